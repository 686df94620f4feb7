//! The thresholds and the instruction set of one seed.

use std::ops::RangeInclusive;

use ftt::__private::varied;
use rand::prelude::*;

use crate::draw::{any_size, weighted};

/// Sets them for the whole process. Those that are `fixed` get that value, or their released one.
pub fn set(seed: u64, fixed: &[(&str, Option<f64>)]) {
    let rng = &mut StdRng::seed_from_u64(!seed);
    varied::set_ceiling(varied::CEILINGS.choose(rng).unwrap());
    let share = weighted(&[(0.0, 1), (0.5, 3), (0.92, 8)], rng);
    // A path that lies behind several thresholds is seldom reached unless they are low together.
    let lowest_share = weighted(&[(0.05, 3), (0.5, 1)], rng);
    let mut draw = |name: &str, range: RangeInclusive<f64>| {
        let (least, most) = range.into_inner();
        let drawn = match least.fract() == 0.0 {
            _ if rng.random_bool(lowest_share) => least,
            true => any_size(least as usize, most as usize, rng) as f64,
            false => rng.random_range(least.ln()..=most.ln()).exp(),
        };
        let drawn = rng.random_bool(share).then_some(drawn);
        fixed.iter().find(|(other, _)| *other == name).map_or(drawn, |&(_, value)| value)
    };
    varied::vary(&mut draw);
    varied::vary_search(&mut draw);
}
