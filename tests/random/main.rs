//! Random contractions against the oracle. Each seed draws a `network`, the storage of each `operand`, the
//! `thresholds`, and one `call` with its settings.
//!
//! `FTT_SEEDS=first..end` picks the seeds, and `FTT_MINUTES` stops a long range.

#![cfg(debug_assertions)]

mod call;
mod draw;
mod entrywise;
mod formulas;
mod gradients;
mod masks;
mod network;
mod operand;
mod operations;
mod reductions;
mod scalars;
mod statements;
mod thresholds;
mod views;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::catch_unwind;
use std::time::Instant;

use ftt::__private::varied::take_counts;
use ftt_oracle::Block;

use num_complex::Complex;
use rand::prelude::*;

use self::draw::weighted;
use self::network::Network;
use self::scalars::Counted;

/// So many seeds must take every path.
const ENOUGH_SEEDS: u64 = 6000;
const USUAL_SEEDS: Range<u64> = 0..if cfg!(feature = "thorough") { ENOUGH_SEEDS } else { 1500 };
const MOST_FAILURES: usize = 12;

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("FTT_SEEDS") else { return USUAL_SEEDS };
    let (first, end) = range.split_once("..").expect("FTT_SEEDS is `first..end` or `first..`");
    first.parse().unwrap()..if end.is_empty() { u64::MAX } else { end.parse().unwrap() }
}

/// Draws networks until the oracle can afford one, and checks that.
fn check(seed: u64) {
    type Check = fn(&Network, u64, &mut StdRng) -> Option<()>;
    type Other = fn(u64, &mut StdRng);
    let rng = &mut StdRng::seed_from_u64(seed);
    if rng.random_bool(0.03) {
        return formulas::check(seed, rng);
    }
    if rng.random_bool(0.03) {
        return operations::check(seed, rng);
    }
    let others = &mut StdRng::seed_from_u64(seed.rotate_left(32));
    let checks: [(Other, f64); 5] = [
        (entrywise::check, 0.05),
        (reductions::check, 0.04),
        (statements::check, 0.03),
        (views::check, 0.02),
        (statements::check_parts, 0.04),
    ];
    for (check, share) in checks {
        if others.random_bool(share) {
            check(seed, others);
        }
    }
    let checks: [(Check, f64); 5] = [
        (gradients::check::<f64>, 0.06),
        (gradients::check::<Complex<f64>>, 0.02),
        (masks::check::<f64>, 0.03),
        (masks::check::<Block>, 0.02),
        (masks::check_nan_beside_zeros, 0.05),
    ];
    for (check, share) in checks {
        if others.random_bool(share) {
            while check(&Network::draw(others), seed, others).is_none() {}
        }
    }
    loop {
        let network = Network::draw(rng);
        // Longer products would round or overflow in 32 bits.
        let narrow = u32::from(network.terms.len() <= 3);
        let checks: &[(Check, u32)] = &[
            (call::check::<f64>, 8),
            (call::check::<Block>, 3),
            (call::check::<Counted>, 4),
            #[cfg(feature = "thorough")]
            (call::check::<i64>, 1),
            #[cfg(feature = "thorough")]
            (call::check::<num_bigint::BigInt>, 1),
            (call::check::<Complex<f64>>, 2),
            (call::check::<f32>, 2 * narrow),
            #[cfg(feature = "thorough")]
            (call::check::<Complex<f32>>, narrow),
            #[cfg(feature = "thorough")]
            (call::check::<i32>, narrow),
        ];
        if weighted(checks, rng)(&network, seed, rng).is_some() {
            return;
        }
    }
}

#[test]
fn every_path_agrees_with_the_oracle() {
    let minutes = std::env::var("FTT_MINUTES").map_or(f64::INFINITY, |text| text.parse().unwrap());
    let (start, mut done, mut failed) = (Instant::now(), 0, Vec::new());
    let mut seeds_by_choice = BTreeMap::<_, u64>::new();
    for seed in seeds().take_while(|_| start.elapsed().as_secs_f64() < 60.0 * minutes) {
        failed.extend(catch_unwind(|| check(seed)).is_err().then_some(seed));
        for (choice, count) in take_counts() {
            *seeds_by_choice.entry(choice).or_default() += count.min(1);
        }
        done += 1;
        if failed.len() == MOST_FAILURES {
            break;
        }
    }
    let mut rarest = Vec::from_iter(seeds_by_choice);
    rarest.sort_by_key(|&(_, seeds)| seeds);
    println!("{done} seeds; the rarest of {} choices: {:?}", rarest.len(), &rarest[..16]);
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    if done >= ENOUGH_SEEDS {
        let exists = |choice: &str| cfg!(target_arch = "x86_64") || !choice.starts_with("Packed");
        rarest.retain(|&(choice, seeds)| seeds == 0 && exists(choice));
        assert!(rarest.is_empty(), "never taken: {rarest:?}");
    }
}
