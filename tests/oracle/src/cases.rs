//! Contractions described in a line, and their check against the oracle at 1, 2 and 7 threads.

use std::sync::LazyLock;

use ftt::{AnyTensor, Einsum, Tensor, storage};

use num_complex::Complex;
use rand::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use self::Fill::*;
use crate::{self as oracle, Block, Plain, Sample, all_cells};

/// Pools of 1, 2 and 7 threads.
pub static POOLS: LazyLock<[ThreadPool; 3]> = LazyLock::new(|| {
    [1, 2, 7].map(|threads| ThreadPoolBuilder::new().num_threads(threads).build().unwrap())
});

/// Where an operand has values.
#[derive(Clone, Copy)]
pub enum Fill {
    Dense,
    /// Stored densely, but zero in all but so many cells.
    Hollow(usize),
    /// So many entries, anywhere.
    Even(usize),
    /// So many entries, crowded towards the low coordinates.
    Skewed(usize),
    /// So many entries, on only so many distinct coordinates of each axis.
    Few(usize, usize),
}

/// A spec, its extents as `label=extent` (with `*` for the other labels), and each operand's fill.
pub type Case = (&'static str, &'static str, &'static [Fill]);

fn extent_of(extents: &str, label: char) -> usize {
    let listed = extents.split(' ').map(|item| item.split_once('=').unwrap());
    let (_, extent) =
        listed.clone().find(|(labels, _)| labels.contains(label) || *labels == "*").unwrap();
    extent.strip_prefix("2^").map_or_else(
        || extent.parse().unwrap(),
        |bits| usize::MAX >> (64 - bits.parse::<u32>().unwrap()),
    )
}

pub fn operands<T: Sample>(
    (spec, extents, fills): Case,
    value: fn(&mut StdRng) -> T,
) -> Vec<Plain<T>> {
    let rng = &mut StdRng::seed_from_u64(7);
    let operand = |(term, &fill): (&str, &Fill)| {
        let shape: Vec<_> = term.chars().map(|label| extent_of(extents, label)).collect();
        let coordinate = |extent: usize, rng: &mut StdRng| match fill {
            Skewed(_) => (extent as f64 * rng.random::<f64>().powi(5)) as usize,
            Few(_, distinct) => {
                rng.random_range(0..distinct.min(extent)) * (extent / distinct).max(1)
            }
            _ => rng.random_range(0..extent),
        };
        let entries = match fill {
            Dense => all_cells(&shape).map(|at| (at, value(rng))).collect(),
            Hollow(count) | Even(count) | Skewed(count) | Few(count, _) => (0..count)
                .map(|_| {
                    (shape.iter().map(|&extent| coordinate(extent, rng)).collect(), value(rng))
                })
                .collect(),
        };
        Plain { shape, entries }
    };
    spec.split_once("->").unwrap().0.split(',').zip(fills).map(operand).collect()
}

pub fn stored<T: Sample>(operands: &[Plain<T>], fills: &[Fill]) -> Vec<AnyTensor<T>> {
    operands
        .iter()
        .zip(fills)
        .map(|(operand, fill)| operand.stored(matches!(fill, Dense | Hollow(_))))
        .collect()
}

fn with_rounding_values<T: Sample>(operands: &[Plain<T>]) -> Vec<Plain<T>> {
    let (mut operands, rng) = (operands.to_vec(), &mut StdRng::seed_from_u64(7));
    let values = operands.iter_mut().flat_map(|operand| operand.entries.values_mut());
    values.for_each(|value| *value = T::rounding(rng));
    operands
}

fn check_as<T: Sample>(case @ (spec, extents, fills): Case) {
    let context = format!("{spec} {extents} as {}", std::any::type_name::<T>());
    let exact = operands::<T>(case, T::exact);
    let wanted = oracle::einsum(spec, &exact);
    let einsum = Einsum::new(spec).unwrap();
    let fits_dense = wanted.shape.iter().map(|&extent| extent as f64).product::<f64>() <= 3e6;
    let einsums = [einsum.clone().output(storage::Sparse), einsum.output(storage::Dense)];
    let run = |einsum: &Einsum, tensors: &[AnyTensor<T>], pool: usize| {
        POOLS[pool]
            .install(|| einsum.run(&tensors.iter().map(Tensor::view).collect::<Vec<_>>()).unwrap())
    };
    let (exact, rounding) = (stored(&exact, fills), stored(&with_rounding_values(&exact), fills));
    for einsum in &einsums[..1 + usize::from(fits_dense)] {
        wanted.assert_equals(&run(einsum, &exact, 1), &context);
        let alone = run(einsum, &rounding, 0);
        assert!(
            alone == run(einsum, &rounding, 1) && alone == run(einsum, &rounding, 2),
            "{context}: other bits"
        );
    }
}

/// For a scalar that has the same kernels on every processor, and so needs no second run under a ceiling.
fn check_portable<T: Sample>(case: Case) {
    if std::env::var_os("FTT_SIMD").is_none() {
        check_as::<T>(case);
    }
}

/// Every case runs as `f64`, and in turn as each other kind of scalar.
pub fn check(cases: &[Case], others: &[fn(Case)]) {
    for (number, &case) in cases.iter().enumerate() {
        check_as::<f64>(case);
        others[number % others.len()](case);
    }
}

/// The check for a scalar whose product does not commute.
pub static NOT_COMMUTING: fn(Case) = check_portable::<Block>;

/// The checks for the other kinds of scalar.
pub static COMMUTING: &[fn(Case)] = &[
    check_as::<f32>,
    check_as::<Complex<f64>>,
    #[cfg(feature = "thorough")]
    check_as::<i64>,
    #[cfg(feature = "thorough")]
    check_portable::<num_bigint::BigInt>,
    #[cfg(feature = "thorough")]
    check_as::<i32>,
    #[cfg(feature = "thorough")]
    check_as::<Complex<f32>>,
];

/// The checks for the scalars that have matrix products of their own.
pub static FLOATS: &[fn(Case)] = &[
    check_as::<f64>,
    check_as::<f32>,
    check_as::<Complex<f64>>,
    #[cfg(feature = "thorough")]
    check_as::<Complex<f32>>,
];
