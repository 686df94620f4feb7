//! A random tensor along some of its axes.

use std::collections::BTreeMap;

use ftt::{AnyTensor, ErrorKind, Tensor};
use ftt_oracle::Plain;
use rand::prelude::*;

use crate::call::on_threads;
use crate::draw::any_size;
use crate::entrywise::draw_alike;
use crate::operand::cells;
use crate::thresholds;

type Line<'a> = Vec<(&'a Vec<usize>, f64)>;

fn without(at: &[usize], axes: &[usize]) -> Vec<usize> {
    (0..at.len()).filter(|axis| !axes.contains(axis)).map(|axis| at[axis]).collect()
}

fn lines<'a>(plain: &'a Plain<f64>, axes: &[usize]) -> BTreeMap<Vec<usize>, Line<'a>> {
    let mut lines = BTreeMap::<_, Line<'_>>::new();
    plain
        .entries
        .iter()
        .for_each(|(at, &value)| lines.entry(without(at, axes)).or_default().push((at, value)));
    lines
}

fn each_line<V>(plain: &Plain<f64>, axes: &[usize], value: impl Fn(&Line<'_>) -> V) -> Plain<V> {
    let entries = lines(plain, axes).into_iter().map(|(at, line)| (at, value(&line))).collect();
    Plain { shape: without(&plain.shape, axes), entries }
}

pub fn check(seed: u64, rng: &mut StdRng) {
    thresholds::set(seed, &[]);
    let (plain, storages, tensor) = draw_alike(1, rng);
    let (plain, rank) = (&plain[0], tensor.rank());
    let mut axes: Vec<_> = (0..rank).filter(|_| rng.random()).collect();
    axes.shuffle(rng);
    let (axis, count) = (rng.random_range(0..rank.max(1)), any_size(0, 20, rng));
    let context = &format!(
        "seed {seed}: {:?}, {axes:?}, {axis}, {:.100}",
        plain.shape,
        format!("{storages:?}")
    );
    on_threads(rng.random_range(0..4), || {
        along_axes(plain, &tensor, &axes, context);
        if rank > 0 && plain.shape[axis] > 0 {
            along_axis(plain, &tensor, axis, count, context);
        }
    });
}

fn along_axes(plain: &Plain<f64>, tensor: &AnyTensor<f64>, axes: &[usize], context: &str) {
    let shifted =
        each_line(plain, axes, |line| line.iter().map(|(_, value)| value + 1.0).sum::<f64>() - 1.0);
    shifted.assert_equals(&tensor.reduce_axes(axes, |a, b| a + b + 1.0).unwrap(), context);
    let len = cells(&axes.iter().map(|&axis| plain.shape[axis]).collect::<Vec<_>>());
    for (found, choose) in [
        (tensor.max_axes(axes), f64::max as fn(f64, f64) -> f64),
        (tensor.min_axes(axes), f64::min),
    ] {
        if len == 0.0 {
            assert_eq!(found.unwrap_err().kind(), ErrorKind::Shape, "{context}");
            continue;
        }
        let extreme = |line: &Line<'_>| {
            line.iter()
                .map(|entry| entry.1)
                .chain((len > line.len() as f64).then_some(0.0))
                .reduce(choose)
                .unwrap()
        };
        each_line(plain, axes, extreme).assert_equals(&found.unwrap(), context);
    }
}

fn along_axis(
    plain: &Plain<f64>,
    tensor: &AnyTensor<f64>,
    axis: usize,
    count: usize,
    context: &str,
) {
    for (found, sign) in [(tensor.argmax(axis), 1.0), (tensor.argmin(axis), -1.0)] {
        let place = |line: &Line<'_>| {
            let mut values: BTreeMap<_, _> =
                line.iter().map(|(at, value)| (at[axis], sign * value)).collect();
            values.extend(
                (0..plain.shape[axis])
                    .find(|coord| !values.contains_key(coord))
                    .map(|gap| (gap, 0.0)),
            );
            let best = values.values().copied().fold(f64::MIN, f64::max);
            values.into_iter().find(|&(_, value)| value == best).unwrap().0
        };
        each_line(plain, &[axis], place).assert_equals(&found.unwrap(), context);
    }

    let (mut greatest, mut weights) = (BTreeMap::new(), BTreeMap::new());
    for mut line in lines(plain, &[axis]).into_values() {
        line.sort_by(|a, b| b.1.partial_cmp(&a.1).unwrap());
        greatest.extend(line.iter().take(count).map(|&(at, value)| (at.clone(), value)));
        let sum: f64 = line.iter().map(|(_, value)| value.exp()).sum();
        weights.extend(line.iter().map(|&(at, value)| (at, value.exp() / sum)));
    }
    Plain { shape: plain.shape.clone(), entries: greatest }
        .assert_equals(&tensor.top_k(axis, count).unwrap().into(), context);
    let softmax = tensor.softmax(axis).unwrap();
    assert_eq!(softmax.nnz(), weights.len(), "{context}");
    for ((at, found), (place, wanted)) in softmax.entries().zip(weights) {
        assert!(
            at[..] == place[..] && (found / wanted - 1.0).abs() < 1e-12,
            "{at:?}: {found} for {wanted}; {context}"
        );
    }
}
