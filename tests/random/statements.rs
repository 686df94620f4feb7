//! Statements that repeat, divide, apply functions and fix coordinates, against the same cell by cell.

use std::collections::BTreeSet;

use ftt::{AnyTensor, DenseTensor, Tensor, tensor, try_tensor};
use ftt_oracle::Plain;
use rand::prelude::*;

use crate::draw::any_size;
use crate::network::{Label, Network};
use crate::operand::{self, Storage, Stored};
use crate::thresholds;

#[track_caller]
fn assert_close(
    found: &impl Tensor<Scalar = f64>,
    wanted: impl Fn(usize, usize) -> f64,
    context: &str,
) {
    for (at, found) in found.to_dense().unwrap().entries() {
        let wanted = wanted(at[0], at.get(1).copied().unwrap_or(0));
        assert!(
            (found - wanted).abs() <= 1e-10 * wanted.abs().max(1.0),
            "{at:?}: {found} for {wanted}; {context}"
        );
    }
}

/// How many ranges an axis has once it is cut wherever any of these has a block's end.
fn ranges_in_common(storages: &[Storage]) -> usize {
    let mut ends = BTreeSet::new();
    for storage in storages {
        if let Storage::Blocks(layout) = storage {
            ends.extend(layout.ranges(0).chain(layout.ranges(1)).map(|range| range.end));
        }
    }
    ends.len()
}

pub fn check(seed: u64, rng: &mut StdRng) {
    thresholds::set(seed, &[]);
    let size = any_size(2, 24, rng);
    let labels = ['i', 'j'].map(|name| (name, Label { extent: size, used: (0..size).collect() }));
    let terms = ["ij", "ij", "i", "i"].map(|term| term.chars().collect()).into();
    let network =
        Network { terms, output: vec!['i', 'j'], storages: Vec::new(), labels: labels.into() };
    let is_whole = |plain: &Plain<f64>| !plain.shape.contains(&1);
    let mut draws = std::iter::repeat_with(|| operand::draw_all::<f64>(&network, rng));
    let (plain, storages) = draws.find(|(plain, _)| plain.iter().all(is_whole)).unwrap();
    let stored = operand::store(&plain, &storages);
    let Ok([a, b, x, y]) = <[_; 4]>::try_from(operand::views(&stored)) else { unreachable!() };
    let [p, q, u, v] = [0, 1, 2, 3].map(|number| plain[number].to_dense());
    let (fixed, context) = (rng.random_range(0..size), &format!("seed {seed}: {storages:?}"));
    let sum = |term: &dyn Fn(usize) -> f64| (0..size).map(term).sum::<f64>();
    let square = |value: f64| value * value;

    macro_rules! check {
        ($(let $result:ident [$($labels:tt)*] {$($right:tt)*} |$i:pat_param, $j:pat_param| $wanted:expr;)*) => {$(
            tensor!(let $result[$($labels)*] = $($right)*);
            assert_close(&$result, |$i, $j| $wanted, &format!("{}; {context}", stringify!($($right)*)));
        )*};
    }
    check! {
        let r[i, j] {x[i] - y[j] + 0.5} |i, j| u[[i]] - v[[j]] + 0.5;
        let r[i, j] {y[j] - 2.0 * a[j, i] + broadcast(b[i, k] * x[k]) + b[i, j]} |i, j| v[[j]] - 2.0 * p[[j, i]] + sum(&|k| q[[i, k]] * u[[k]]) + q[[i, j]];
        let r[i, i] {x[i] + 1.0} |i, j| if i == j { u[[i]] + 1.0 } else { 0.0 };
        let r[i, j] {a[i, j] / (b[j, i] * b[j, i] + 1.0)} |i, j| p[[i, j]] / (square(q[[j, i]]) + 1.0);
        let r[i, j] {-a[j, i] / (x[i] - y[j] + 0.5) / 3.0} |i, j| -p[[j, i]] / (u[[i]] - v[[j]] + 0.5) / 3.0;
        let r[i, j] {x[i] / (y[j] + 0.5)} |i, j| u[[i]] / (v[[j]] + 0.5);
        let r[i] {a[i, j] * x[j] / (y[j] + 2.5)} |i, _| sum(&|j| p[[i, j]] * u[[j]] / (v[[j]] + 2.5));
        let r[i] {x[j] * y[k] / (a[j, k] + 0.5) * x[i]} |i, _| u[[i]] * sum(&|j| sum(&|k| u[[j]] * v[[k]] / (p[[j, k]] + 0.5)));
        let r[i, j] {exp(a[i, j]) - square.(b[j, i])} |i, j| p[[i, j]].exp() - square(q[[j, i]]);
        let r[i, j] {a[j, i] * cos.(b[i, k] * b[k, j] - x[i])} |i, j| p[[j, i]] * (sum(&|k| q[[i, k]] * q[[k, j]]) - u[[i]]).cos();
        let r[i, j] {b[i, j] * exp.(a[j, i] / (1.0 + abs.(x[i] - y[j])))} |i, j| q[[i, j]] * (p[[j, i]] / (1.0 + (u[[i]] - v[[j]]).abs())).exp();
        let r[i] {(|z| z + 1.0).(a[i, j]) * (b[i, j] - tanh.(x[j]))} |i, _| sum(&|j| (p[[i, j]] + 1.0) * (q[[i, j]] - u[[j]].tanh()));
        let r[i] {a[i, {fixed}] * x[1] - b[0, i] + a[1, 0]} |i, _| p[[i, fixed]] * u[[1]] - q[[0, i]] + p[[1, 0]];
    }

    let (old, storage) = operand::draw_destination::<f64>(&network, &[size; 2], rng);
    let Stored::Owned(start) = Stored::new(&old, &storage) else { unreachable!() };
    let (old, context) = (old.to_dense(), &format!("into {storage:?}, {context}"));
    macro_rules! change {
        ($c:ident; $({$($statement:tt)*} |$i:ident, $j:ident, $old:pat_param| $wanted:expr;)*) => {$(
            let mut $c: AnyTensor<f64> = start.clone();
            tensor!($($statement)*);
            let wanted = |$i: usize, $j: usize| {
                let $old = old[[$i, $j]];
                $wanted
            };
            assert_close(&$c, wanted, &format!("{}; {context}", stringify!($($statement)*)));
            assert_eq!(matches!($c, AnyTensor::Sparse(_)), matches!(storage, Storage::Sparse));
        )*};
    }
    change! { c;
        {c[i, j] -= x[j]} |i, j, old| old - u[[j]];
        {c[i, j] += 0.25} |i, j, old| old + 0.25;
        {c[i, j] = broadcast(a[i, k] * y[k])} |i, j, _| sum(&|k| p[[i, k]] * v[[k]]);
        {c[i, j] = a[j, i] / 4.0} |i, j, _| p[[j, i]] / 4.0;
        {c[i, j] *= a[j, i]} |i, j, old| old * p[[j, i]];
        {c[i, j] *= x[j]} |i, j, old| old * u[[j]];
        {c[i, j] *= a[i, k] * b[k, j] - 1.0} |i, j, old| old * (sum(&|k| p[[i, k]] * q[[k, j]]) - 1.0);
        {c[i, j] /= exp.(x[i] - y[j])} |i, j, old| old / (u[[i]] - v[[j]]).exp();
        {c[i, j] *= c[j, i] + x[i]} |i, j, own| own * (old[[j, i]] + u[[i]]);
        {c[i, {fixed}] = a[i, k] * x[k]} |i, j, old| if j == fixed { sum(&|k| p[[i, k]] * u[[k]]) } else { old };
        {c[{fixed}, j] *= y[j]} |i, j, old| if i == fixed { old * v[[j]] } else { old };
        {c[1, j] += c[j, 0]} |i, j, own| if i == 1 { own + old[[j, 0]] } else { own };
        {c[i, j] -= c[0, j]} |i, j, own| own - old[[0, j]];
        {c[i, j] *= c[1, 0]} |i, j, own| own * old[[1, 0]];
        {c[0, 1] -= x[i] * y[i]} |i, j, old| if [i, j] == [0, 1] { old - sum(&|k| u[[k]] * v[[k]]) } else { old };
    }

    // No slicing spares the whole sum and result, or the lists of their blocks.
    let enough = (1 << 17) + 1024 * ranges_in_common(&storages[..2]).pow(2);
    let limit = any_size(256, 2 * enough, rng);
    try_tensor!(let r[i, j] = a[i, k] * (b[k, l] - a[l, k]) * b[l, j] - a[j, i], memory_limit = limit);
    match r {
        Ok(r) => assert_close(
            &r,
            |i, j| sum(&|k| sum(&|l| p[[i, k]] * (q[[k, l]] - p[[l, k]]) * q[[l, j]])) - p[[j, i]],
            context,
        ),
        Err(error) => assert!(
            error.kind() == ftt::ErrorKind::MemoryLimit && limit < enough,
            "{error}; {context}"
        ),
    }

    let mut under_a_limit = |statement: &dyn Fn(&mut AnyTensor<f64>, usize) -> ftt::Result<()>,
                             wanted: &dyn Fn(usize, usize) -> f64| {
        let (mut c, limit) = (start.clone(), any_size(256, 1 << 21, rng));
        match statement(&mut c, limit) {
            Ok(()) => assert_close(&c, wanted, context),
            Err(error) => assert!(
                error.kind() == ftt::ErrorKind::MemoryLimit && limit < 1 << 20 && c == start,
                "{error}; {context}"
            ),
        }
    };
    under_a_limit(
        &|c, limit| try_tensor!(c[i, { fixed }] -= conj(a[i, k]) * b[k, 0], memory_limit = limit),
        &|i, j| old[[i, j]] - if j == fixed { sum(&|k| p[[i, k]] * q[[k, 0]]) } else { 0.0 },
    );
    under_a_limit(&|c, limit| try_tensor!(c[i, j] *= x[i], memory_limit = limit), &|i, j| {
        old[[i, j]] * u[[i]]
    });
}

/// Each place of a fixed coordinate in an operand of four axes, some of which may have extent 1.
pub fn check_parts(seed: u64, rng: &mut StdRng) {
    thresholds::set(seed, &[]);
    let (names, common) = (['i', 'j', 'k', 'l'], any_size(1, 10, rng));
    let labels = names.map(|name| {
        let extent = if rng.random_bool(0.8) { common } else { any_size(1, 10, rng) };
        (name, Label { extent, used: (0..extent).collect() })
    });
    let network = Network {
        terms: vec![names.into()],
        output: names.into(),
        storages: vec![*['b', 'y', 'y', 's', 'd'].choose(rng).unwrap()],
        labels: labels.into(),
    };
    let (plain, storages) = operand::draw_all::<f64>(&network, rng);
    let stored = operand::store(&plain, &storages);
    let (a, p) = (&operand::views(&stored)[0], plain[0].to_dense());
    let [s, t, u, v] = [0, 1, 2, 3].map(|axis| rng.random_range(0..plain[0].shape[axis]));

    macro_rules! check {
        ($([$($labels:tt)*] = [$($places:tt)*] |$at:ident| $whole:expr;)*) => {$(
            tensor!(let part[$($labels)*] = a[$($places)*]);
            let wanted = DenseTensor::from_fn(part.shape(), |$at| p[$whole]).unwrap();
            let context = format!("seed {seed}: a[{}] of {storages:?}", stringify!($($places)*));
            assert_eq!(part.to_dense().unwrap(), wanted, "{context}");
            if let AnyTensor::Sparse(part) = part {
                assert!(!part.values().contains(&0.0), "{context}");
            }
        )*};
    }
    check! {
        [j, k, l] = [{s}, j, k, l] |at| [s, at[0], at[1], at[2]];
        [i, k, l] = [i, {t}, k, l] |at| [at[0], t, at[1], at[2]];
        [k, j, i] = [i, j, k, {v}] |at| [at[2], at[1], at[0], v];
        [i, l] = [i, {t}, {u}, l] |at| [at[0], t, u, at[1]];
        [k] = [{s}, {t}, k, {v}] |at| [s, t, at[0], v];
    }
}
