//! Two random tensors of one shape, entry by entry.

use std::collections::BTreeSet;

use ftt::{AnyTensor, SparseTensor, Tensor};
use ftt_oracle::Plain;
use rand::prelude::*;

use crate::call::on_threads;
use crate::network::Network;
use crate::operand::{self, Storage, Stored};
use crate::thresholds;

/// As [`Plain::assert_equals`], and the result must have the storage that `source` gives.
#[track_caller]
pub fn assert_like(
    wanted: &Plain<f64>,
    found: AnyTensor<f64>,
    source: &AnyTensor<f64>,
    context: &str,
) {
    match (source, &found) {
        (AnyTensor::Dense(_), AnyTensor::Dense(_))
        | (AnyTensor::Sparse(_) | AnyTensor::Symmetric(_), AnyTensor::Sparse(_)) => {
            wanted.assert_equals(&found, context);
        }
        (AnyTensor::BlockSparse(source), AnyTensor::BlockSparse(blocks))
            if source.layout() == blocks.layout() =>
        {
            wanted.assert_equals(&found.into_sparse().unwrap().into(), context);
        }
        _ => panic!("another storage; {context}"),
    }
}

/// Operands of one shape, of which the first is owned.
pub fn draw_alike(
    count: usize,
    rng: &mut StdRng,
) -> (Vec<Plain<f64>>, Vec<Storage>, AnyTensor<f64>) {
    loop {
        let mut network = Network::draw(rng);
        let term = network.terms.swap_remove(0);
        let distinct = (0..term.len()).filter(|&n| !term[..n].contains(&term[n])).map(|n| term[n]);
        (network.terms, network.storages) = (vec![distinct.collect(); count], Vec::new());
        let (plain, storages) = operand::draw_all::<f64>(&network, rng);
        if let Stored::Owned(first) = Stored::new(&plain[0], &storages[0])
            && plain.iter().all(|own| own.shape == plain[0].shape)
        {
            return (plain, storages, first);
        }
    }
}

pub fn check(seed: u64, rng: &mut StdRng) {
    thresholds::set(seed, &[]);
    let (mut plain, mut storages, a) = draw_alike(2, rng);
    if let (Storage::Blocks(layout), true) = (&storages[0], rng.random()) {
        // The same cuts, with a part of the blocks.
        let block = |at: &[usize]| {
            (0..at.len())
                .map(|axis| {
                    layout.ranges(axis).position(|range| range.contains(&at[axis])).unwrap()
                })
                .sum::<usize>()
        };
        plain[1] = plain[0].clone();
        plain[1].entries.retain(|at, _| block(at) % 2 == 0);
        storages[1] = storages[0].clone();
    }
    let context = &format!("seed {seed}: {:?}, {:.300}", plain[0].shape, format!("{storages:?}"));
    let stored = operand::store(&plain, &storages);
    let b = &operand::views(&stored)[1];
    let [left, right] = [&plain[0].entries, &plain[1].entries];
    let places: BTreeSet<_> = left.keys().chain(right.keys()).collect();
    type Rule<'a> = &'a dyn Fn(&[usize], Option<f64>, Option<f64>) -> Option<f64>;
    let check = |name: &str, found: ftt::Result<AnyTensor<f64>>, rule: Rule<'_>| {
        let entry = |&at: &&Vec<usize>| {
            Some((at.clone(), rule(at, left.get(at).copied(), right.get(at).copied())?))
        };
        let wanted = Plain {
            shape: plain[0].shape.clone(),
            entries: places.iter().filter_map(entry).collect(),
        };
        assert_like(&wanted, found.unwrap(), &a, &format!("{name}, {context}"));
    };
    let weight =
        |at: &[usize]| at.iter().zip(1..).map(|(coord, n)| coord % 5 * n).sum::<usize>() as f64;
    let is_set = |value: Option<f64>| value.is_some_and(|value| value != 0.0);
    let combine = |x: &f64, y: &f64| 2.0 * x - y + 1.0;
    on_threads(rng.random_range(0..4), || {
        check("indexed", a.map_indexed(|at, x| weight(at) + x), &|at, x, _| Some(weight(at) + x?));
        check("filter", a.filter(|at, &x| weight(at) > 3.0 * x), &|at, x, _| {
            x.filter(|x| weight(at) > 3.0 * x)
        });
        check("mask", a.mask(b), &|_, x, y| x.filter(|_| is_set(y)));
        check("mask out", a.mask_out(b), &|_, x, y| x.filter(|_| !is_set(y)));
        check("intersection", a.zip_intersection(b, combine), &|_, x, y| Some(combine(&x?, &y?)));
        let mut changed = a.clone();
        changed.map_in_place(|x| x + 1.0);
        check("in place", Ok(changed.clone()), &|_, x, _| Some(x? + 1.0));
        let positive = a.map(|x| x.abs() + 1.0).unwrap();
        check("divide", positive.divide(b), &|_, x, y| Some((x?.abs() + 1.0) / y.unwrap_or(0.0)));
        // Blocks around scattered entries may be vast.
        if !matches!(&storages[0], Storage::Blocks(_)) || operand::cells(&plain[0].shape) < 1e6 {
            check("union", a.zip_union(b, combine), &|_, x, y| {
                Some(combine(&x.unwrap_or(0.0), &y.unwrap_or(0.0)))
            });
        }
    });
    arrays(&plain[0].to_sparse(), context);
}

fn arrays(tensor: &SparseTensor<f64>, context: &str) {
    let (columns, values) = tensor.clone().into_coo().unwrap();
    let listed = values
        .iter()
        .enumerate()
        .map(|(n, &value)| (columns.iter().map(|column| column[n]).collect::<Vec<_>>(), value));
    assert!(listed.eq(tensor.entries().map(|(at, value)| (at.to_vec(), value))), "{context}");
    let &[rows, columns] = tensor.shape() else { return };
    if rows < 1 << 21 {
        let (offsets, indices, values) = tensor.clone().into_csr::<usize, u64>().unwrap();
        assert_eq!(
            &SparseTensor::from_csr([rows, columns], &offsets, &indices, &values).unwrap(),
            tensor,
            "{context}"
        );
    }
    if columns < 1 << 21 && rows <= u32::MAX as usize {
        let (offsets, indices, values) = tensor.clone().into_csc::<i32, u32>().unwrap();
        assert_eq!(
            &SparseTensor::from_csc([rows, columns], &offsets, &indices, &values).unwrap(),
            tensor,
            "{context}"
        );
    }
}
