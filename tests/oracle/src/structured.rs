//! Random contractions of block-sparse and symmetric tensors, against the oracle.

use std::collections::BTreeMap;
use std::ops::Neg;

use ftt::blocks::BlockLayout;
use ftt::{
    AnyTensor, BlockSparseTensor, Einsum, Order, SymmetricTensor, Symmetry, Tensor, storage,
};
use num_bigint::BigInt;
use num_complex::Complex;
use num_traits::One;
use rand::prelude::*;

use crate::{Block, POOLS, Plain, Sample, all_cells, einsum};

type Operand<T> = (AnyTensor<T>, Plain<T>);
type Value<T> = fn(&mut StdRng) -> T;

/// Blocks of up to `largest` a side, of which this `share` is stored.
pub fn blocks<T: Sample>(
    shape: &[usize],
    largest: usize,
    share: f64,
    value: Value<T>,
    rng: &mut StdRng,
) -> Operand<T> {
    let mut sizes = vec![Vec::new(); shape.len()];
    for (sizes, &extent) in sizes.iter_mut().zip(shape) {
        while let left @ 1.. = extent - sizes.iter().sum::<usize>() {
            sizes.push(rng.random_range(largest.div_ceil(3)..=largest).min(left));
        }
    }
    let (mut entries, mut blocks) = (BTreeMap::new(), Vec::new());
    for block in all_cells(&sizes.iter().map(Vec::len).collect::<Vec<_>>()) {
        if !rng.random_bool(share) {
            continue;
        }
        let extents: Vec<_> = block.iter().zip(&sizes).map(|(&n, sizes)| sizes[n]).collect();
        let cells = all_cells(&extents).map(|at| {
            let at = at
                .iter()
                .enumerate()
                .map(|(axis, step)| step + sizes[axis][..block[axis]].iter().sum::<usize>());
            entries.entry(at.collect()).or_insert(value(rng)).clone()
        });
        let cells = cells.collect();
        blocks.push((block, cells));
    }
    blocks.reverse();
    let tensor = BlockSparseTensor::from_blocks(BlockLayout::new(sizes).unwrap(), blocks).unwrap();
    (tensor.into(), Plain { shape: shape.to_vec(), entries })
}

/// How a scalar declares an antisymmetry, and negates.
type Negation<T> = (fn(Symmetry<T>, Vec<usize>) -> Symmetry<T>, fn(T) -> T);

fn negation<T: One + Neg<Output = T>>() -> Option<Negation<T>> {
    Some((Symmetry::antisymmetric, T::neg))
}

/// Symmetric under some shuffles of equal axes. With a negation, the odd ones may change the sign.
fn symmetric<T: Sample>(
    shape: &[usize],
    negation: Option<Negation<T>>,
    rng: &mut StdRng,
) -> Operand<T> {
    let (negation, mut symmetry, mut generators) =
        (negation.filter(|_| rng.random()), Symmetry::new(), Vec::new());
    for _ in 0..6 {
        let mut axes: Vec<_> = (0..shape.len()).collect();
        axes.shuffle(rng);
        if generators.len() < 2
            && !axes.is_sorted()
            && (0..shape.len()).all(|n| shape[axes[n]] == shape[n])
        {
            let inversions = (0..axes.len())
                .flat_map(|n| (0..n).map(move |m| (m, n)))
                .filter(|&(m, n)| axes[m] > axes[n]);
            let negation = negation.filter(|_| inversions.count() % 2 == 1);
            symmetry = match negation {
                Some((declare, _)) => declare(symmetry, axes.clone()),
                None => symmetry.symmetric(&axes),
            };
            generators.push((
                axes,
                negation.map_or(std::convert::identity as fn(T) -> T, |(_, negate)| negate),
            ));
        }
    }
    let mut entries = BTreeMap::new();
    for at in all_cells(shape) {
        let (mut orbit, mut waiting, mut is_sound) =
            (BTreeMap::new(), vec![(at, T::exact(rng))], rng.random_bool(0.5));
        while let Some((at, value)) = waiting.pop() {
            match orbit.insert(at.clone(), value.clone()) {
                Some(other) => is_sound &= other == value,
                None => waiting.extend(generators.iter().map(|(axes, sign)| {
                    (axes.iter().map(|&n| at[n]).collect(), sign(value.clone()))
                })),
            }
        }
        entries.extend(orbit.into_iter().filter(|(_, value)| is_sound && !value.is_zero()));
    }
    let plain = Plain { shape: shape.to_vec(), entries };
    (SymmetricTensor::from_tensor(symmetry, &plain.to_sparse()).unwrap().into(), plain)
}

#[track_caller]
pub fn assert_values<T: Sample>(wanted: &Plain<T>, found: &AnyTensor<T>, context: &str) {
    wanted.assert_equals(&found.to_sparse().unwrap().into(), context);
    wanted.assert_equals(&found.to_dense().unwrap().into(), context);
    if let AnyTensor::Sparse(_) = found {
        wanted.assert_equals(found, context);
    }
}

fn run<T: Sample>(einsum: &Einsum, operands: &[Operand<T>]) -> AnyTensor<T> {
    einsum.run(&operands.iter().map(|(tensor, _)| tensor.view()).collect::<Vec<_>>()).unwrap()
}

fn random_einsums<T: Sample>(seeds: u64, order: &Order, negation: Option<Negation<T>>) {
    for seed in 0..seeds {
        let rng = &mut StdRng::seed_from_u64(seed);
        let common = rng.random_range(2..=5);
        let extents: BTreeMap<_, _> = ('a'..='e')
            .map(|label| (label, *[common, common, common, 1, 6].choose(rng).unwrap()))
            .collect();
        let mut word = |labels: &[char], most| -> String {
            (0..rng.random_range(0..=most)).filter_map(|_| labels.choose(rng)).collect()
        };
        let terms: Vec<_> =
            (0..1 + seed % 4).map(|_| word(&['a', 'b', 'c', 'd', 'e'], 4)).collect();
        let spec = format!(
            "{}->{}",
            terms.join(","),
            word(&terms.concat().chars().collect::<Vec<_>>(), 4)
        );
        let kinds: &[u8] = [&b"b"[..], b"bbd", b"ssd", b"bsdp"][seed as usize / 4 % 4];
        let operands = terms.iter().map(|term| {
            let broadcast = ('a'..='e').choose(rng).filter(|_| rng.random_bool(0.2));
            let shape: Vec<_> = term
                .chars()
                .map(|label| if Some(label) == broadcast { 1 } else { extents[&label] })
                .collect();
            match *kinds.choose(rng).unwrap() {
                b'b' => blocks(&shape, 3, 0.6, T::exact, rng),
                b's' => symmetric(&shape, negation, rng),
                kind => {
                    let (_, plain) = blocks(&shape, 1, 0.7, T::exact, rng);
                    (plain.stored(kind == b'd'), plain)
                }
            }
        });
        let operands: Vec<_> = operands.collect();
        let context = format!("seed {seed}, {spec}: {operands:?}");
        for (tensor, plain) in &operands {
            assert_values(plain, tensor, &context);
            assert!(
                tensor.nnz() == tensor.entries().count()
                    && tensor.entries().map(|(at, _)| at).is_sorted(),
                "{context}"
            );
            let stored = |at: &Vec<usize>| plain.entries.get(at).cloned().unwrap_or_else(T::zero);
            assert!(
                all_cells(&plain.shape).all(|at| tensor.get(&at) == Some(stored(&at))),
                "{context}"
            );
        }
        let wanted =
            einsum(&spec, &operands.iter().map(|(_, plain)| plain.clone()).collect::<Vec<_>>());
        let call = Einsum::new(&spec).unwrap().order(order.clone());
        let natural = run(&call, &operands);
        let all_blocks =
            operands.iter().all(|(tensor, _)| matches!(tensor, AnyTensor::BlockSparse(_)));
        assert_eq!(matches!(natural, AnyTensor::BlockSparse(_)), all_blocks, "{context}");
        assert_values(&wanted, &natural, &context);
        wanted.assert_equals(&run(&call.clone().output(storage::Sparse), &operands), &context);
        wanted.assert_equals(&run(&call.output(storage::Dense), &operands), &context);
    }
}

/// Small einsums of every form, in every mix of storages, for several kinds of scalar.
pub static RANDOM_EINSUMS: fn() = || {
    random_einsums::<f64>(2000, &Order::Automatic, negation());
    random_einsums::<Complex<f64>>(200, &Order::Automatic, negation());
    random_einsums::<BigInt>(200, &Order::Automatic, negation());
    random_einsums::<Block>(400, &Order::LeftToRight, None);
};

/// A spec, its operands' shapes, their largest blocks, and the share of those that is stored.
pub type Case = (&'static str, &'static [&'static [usize]], usize, f64);

fn check_as<T: Sample>((spec, shapes, largest, share): Case) {
    let operands = |value| {
        let rng = &mut StdRng::seed_from_u64(3);
        shapes
            .iter()
            .map(|shape| blocks::<T>(shape, largest, share, value, rng))
            .collect::<Vec<_>>()
    };
    let (call, exact, rounding) =
        (Einsum::new(spec).unwrap(), operands(T::exact), operands(T::rounding));
    let wanted = einsum(spec, &exact.iter().map(|(_, plain)| plain.clone()).collect::<Vec<_>>());
    assert_values(&wanted, &POOLS[1].install(|| run(&call, &exact)), spec);
    let [alone, two, seven] = [0, 1, 2].map(|pool| POOLS[pool].install(|| run(&call, &rounding)));
    assert!(alone == two && alone == seven, "{spec}: other bits");
}

/// A contraction of blocks at 1, 2 and 7 threads, as floats and as a scalar that does not commute.
pub static CHECK_BLOCKS: fn(Case) = |case| {
    check_as::<f64>(case);
    check_as::<Block>(case);
};
