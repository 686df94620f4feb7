//! Statements with sums in parentheses, or with terms that have parts in common, on random operands of any storage.

use ftt::tensor;
use ftt_oracle::{Plain, einsum};
use rand::prelude::*;

use crate::draw::any_size;
use crate::network::{Label, Network};
use crate::operand;
use crate::thresholds;

pub fn check(seed: u64, rng: &mut StdRng) {
    thresholds::set(seed, &[]);
    let extent = any_size(2, 24, rng);
    let labels = ['i', 'j'].map(|name| (name, Label { extent, used: (0..extent).collect() }));
    let terms = ["ij", "ij", "ij", "i", "i"].map(|term| term.chars().collect()).into();
    let network =
        Network { terms, output: Vec::new(), storages: Vec::new(), labels: labels.into() };
    let is_whole = |plain: &Plain<f64>| !plain.shape.contains(&1);
    let mut draws = std::iter::repeat_with(|| operand::draw_all::<f64>(&network, rng));
    let (plain, storages) = draws.find(|(plain, _)| plain.iter().all(is_whole)).unwrap();
    let stored = operand::store(&plain, &storages);
    let Ok([a, b, c, x, y]) = <[_; 5]>::try_from(operand::views(&stored)) else { unreachable!() };

    // Each statement is multiplied out by hand, with the operands numbered in this order.
    let sum = |terms: &[(f64, &str, &[usize])]| -> f64 {
        let value = |&(factor, spec, operands): &(f64, &str, &[usize])| {
            let operands: Vec<_> = operands.iter().map(|&number| plain[number].clone()).collect();
            factor * einsum(&format!("{spec}->"), &operands).entries.values().sum::<f64>()
        };
        terms.iter().map(value).sum()
    };
    let found = [
        tensor!((a[i, j] * x[j] - y[i]) * (a[i, j] * x[j] - y[i])),
        tensor!(c[i, j] * (x[i] * y[j] - 2.0 * a[j, i])),
        tensor!(a[i, j] * (b[i, j] + x[i] - 3.0) * c[i, j]),
        tensor!(x[i] * ((a[i, j] - b[j, i]) * c[j, k] - b[i, k]) * y[k]),
        tensor!(a[i, j] * b[j, k] * c[k, i] - 2.0 * c[i, k] * a[i, j] * b[j, k] + a[i, j] * b[k, j] * c[k, i]),
        tensor!(x[i] * (a[i, j] * b[j, k] - a[k, j] * b[j, i]) * c[i, k]),
    ];
    let wanted = [
        sum(&[
            (1.0, "ij,j,ik,k", &[0, 3, 0, 3]),
            (-2.0, "ij,j,i", &[0, 3, 4]),
            (1.0, "i,i", &[4, 4]),
        ]),
        sum(&[(1.0, "ij,i,j", &[2, 3, 4]), (-2.0, "ij,ji", &[2, 0])]),
        sum(&[
            (1.0, "ij,ij,ij", &[0, 1, 2]),
            (1.0, "ij,i,ij", &[0, 3, 2]),
            (-3.0, "ij,ij", &[0, 2]),
        ]),
        sum(&[
            (1.0, "i,ij,jk,k", &[3, 0, 2, 4]),
            (-1.0, "i,ji,jk,k", &[3, 1, 2, 4]),
            (-1.0, "i,ik,k", &[3, 1, 4]),
        ]),
        sum(&[
            (1.0, "ij,jk,ki", &[0, 1, 2]),
            (-2.0, "ij,jk,ik", &[0, 1, 2]),
            (1.0, "ij,kj,ki", &[0, 1, 2]),
        ]),
        sum(&[(1.0, "i,ij,jk,ik", &[3, 0, 1, 2]), (-1.0, "i,kj,ji,ik", &[3, 0, 1, 2])]),
    ];
    assert_eq!(found, wanted, "seed {seed}: {storages:?}");
}
