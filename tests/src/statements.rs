//! The forms of `tensor!` beyond sums of products. The random tests check their values on every storage.

use ftt::{DenseTensor, ErrorKind, SparseTensor, tensor, try_einsum, try_tensor};
use num_complex::Complex;

use crate::support::{dense, listed, message, sparse};

#[test]
fn types_follow_the_dividend_and_what_is_repeated() {
    let (a, d) = (sparse([2, 2], &[49.0, 0.0, 0.0, 6.0]), dense([2], &[49.0, 3.0]));
    tensor! {
        let quotient[i, j] = a[i, j] / d[j];
        let shifted[i, j] = a[i, j] + 1.0;
        let inverse[i] = 1.0 / a[i, i];
        let column[i] = a[i, 1];
        let roots[i, j] = sqrt(a[i, j] * a[i, j]);
    }
    assert_eq!(quotient, sparse([2, 2], &[1.0, 0.0, 0.0, 2.0]));
    assert_eq!(shifted, dense([2, 2], &[50.0, 1.0, 1.0, 7.0]));
    assert_eq!(inverse, dense([2], &[1.0 / 49.0, 1.0 / 6.0]));
    assert_eq!((column, roots), (sparse([2], &[0.0, 6.0]), a));
    assert_eq!(tensor!(d[i] / d[i] + 0.5), 2.5);
}

#[test]
fn beside_a_sparse_factor_only_its_entries_are_computed() {
    const SIZE: usize = 1 << 19;
    let mut a = SparseTensor::from_entries([SIZE; 2], [([3, 5], 30.0), ([7, 7], 2.0)]).unwrap();
    let x = DenseTensor::from_fn([SIZE], |at| at[0] as f64).unwrap();
    tensor!(let near[i, j] = a[i, j] * exp.(x[i] - x[j]), output = sparse);
    assert_eq!(listed(&near), [(vec![3, 5], 30.0 * f64::exp(-2.0)), (vec![7, 7], 2.0)]);
    tensor!(let ratio[i, j] = a[i, j] / (x[i] * x[j]));
    assert_eq!(ratio.values(), [2.0, 2.0 / 49.0]);
    tensor!(a[i, j] *= x[i] + x[j]; a[i, j] *= a[i, j] * x[j]);
    assert_eq!(a.values(), [240.0 * 240.0 * 5.0, 28.0 * 28.0 * 7.0]);
}

#[test]
fn a_call_on_an_indexed_variable_stays_a_number() {
    let (x, weights, n) = (dense([2], &[1.0, 2.0]), [4.0, 9.0], 1);
    let sqrt = |value: f64| -value;
    tensor!(let scaled[i] = sqrt(weights[n]) * (weights[0]) * x[i]);
    assert_eq!(scaled.as_slice(), [-36.0, -72.0]);
    let sum = |values: &[i32]| f64::from(values.iter().sum::<i32>());
    assert_eq!(tensor!((1.0 / sum(&[2, 3])) * x[i] * x[i]), 1.0);
    let two = 2;
    assert_eq!(tensor!((1.0 / sum(&[two, 3])) * x[i] * x[i]), 1.0);
    let first = |values: &mut [i32]| f64::from(values[0]);
    assert_eq!(tensor!((2.0 * first(&mut [3, 4])) * x[i] * x[i]), 30.0);
    assert_eq!(tensor!((2.0 * f64::from(matches!(weights[0], w if w > 1.0))) * x[i] * x[i]), 10.0);
    tensor!(let shifted[i] = {sqrt(weights[n])} * x[i] + 1.0);
    assert_eq!(shifted.as_slice(), [-8.0, -17.0]);
}

#[test]
fn built_in_functions_come_before_the_users() {
    let x = dense([2], &[0.5, 2.0]);
    let ln = |value: f64| -value;
    tensor! {
        let logarithm[i] = ln.(x[i]);
        let sine[i] = sin.(x[i]);
        let cosine[i] = cos.(x[i]);
        let squashed[i] = tanh.(x[i]);
        let own[i] = (ln).(x[i]);
    }
    let expected = [f64::ln, f64::sin, f64::cos, f64::tanh, ln];
    let expected = expected.map(|function| x.map(|&value| function(value)).unwrap());
    assert_eq!([logarithm, sine, cosine, squashed, own], expected);
}

#[test]
fn functions_and_divisors_are_conjugated() {
    let z = DenseTensor::from_vec([1], vec![Complex::new(3.0, 4.0)]).unwrap();
    let turn = |value: Complex<f64>| value * Complex::i();
    tensor!(let w[i] = conj(turn.(z[i])) + abs.(z[i]) * 5.0 / conj(z[i]));
    assert!((w[[0]] - Complex::new(-1.0, 1.0)).norm() < 1e-14, "{w}");
}

#[test]
fn several_statements_stop_at_the_first_error() {
    let (x, mut y) = (dense([2], &[1.0, 2.0]), dense([2], &[0.0; 2]));
    let norm: f64 = tensor!(let twice[i] = 2.0 * x[i]; twice[i] * twice[i]);
    assert_eq!(norm, 20.0);
    let outcome =
        try_tensor!(let twice[i] = 2.0 * x[i]; y[i] += twice[i]; y[2] = x[0]; y[i] += x[i]);
    assert_eq!(message(outcome), "the left side: axis 0 has extent 2, so it has no coordinate 2");
    try_tensor!(y[i] -= x[i]; let last[i] = y[i] + 1.0);
    assert_eq!(last.unwrap(), dense([2], &[2.0, 3.0]));
}

#[test]
fn errors_name_the_variables() {
    let (amplitudes, fock, mut r) =
        (dense([2, 3], &[1.0; 6]), dense([2, 2], &[1.0; 4]), dense([2], &[0.0; 2]));
    try_tensor!(let product[i, a] = amplitudes[i, e] * fock[e, a]);
    assert_eq!(
        message(product),
        "label `e` has extent 3 in `amplitudes[i, e]`, but 2 in `fock[e, a]`"
    );
    assert_eq!(
        message(try_tensor!(r[i] = amplitudes[0, i])),
        "`amplitudes[0, i]` has shape [3], but the left side has shape [2]"
    );
    assert_eq!(
        message(try_tensor!(r[i] += fock[i, 2])),
        "`fock[i, 2]`: axis 1 has extent 2, so it has no coordinate 2"
    );
    assert_eq!(
        message(try_tensor!(r[i] *= amplitudes[1, i])),
        "label `i` has extent 2 on the left side, but 3 on the right"
    );
    try_tensor!(let quotient[i, a] = amplitudes[i, a] / r[a]);
    assert_eq!(message(quotient), "label `a` has extent 3 in `amplitudes[i, a]`, but 2 in `r[a]`");
    assert_eq!(r.as_slice(), [0.0; 2]);
}

#[test]
fn a_memory_limit_holds_for_a_whole_statement() {
    let (x, mut c) = (dense([100], &[1.0; 100]), DenseTensor::zeros([100, 100]).unwrap());
    let refusal = try_einsum!("i,j->ij", x, x, add_to = &mut c, memory_limit = 50_000).unwrap_err();
    assert_eq!((refusal.kind(), c.norm()), (ErrorKind::MemoryLimit, 0.0));
    // The two arguments and the result take 80 kB each.
    let u = dense([100, 2], &[1.0; 200]);
    let run = |limit: usize| {
        try_tensor!(let r[i, j] = exp.(u[i, k] * u[j, k]) * abs.(u[i, l] * u[j, l]), memory_limit = limit);
        r.map(|r| r[[0, 0]]).map_err(|error| error.kind())
    };
    assert_eq!([run(200_000), run(300_000)], [Err(ErrorKind::MemoryLimit), Ok(2.0 * 2f64.exp())]);
}

#[test]
fn a_vector_is_changed_by_its_own_values() {
    let mut v = dense([2], &[3.0, 4.0]);
    tensor!(v[i] += v.norm(); v[i] /= v[0]);
    assert_eq!(v.as_slice(), [1.0, 9.0 / 8.0]);
}

#[test]
fn an_empty_row_is_not_divided() {
    let (a, degree, w) =
        (sparse([2, 2], &[0.0, 0.0, 1.0, 3.0]), dense([2], &[0.0, 4.0]), dense([2], &[4.0, 8.0]));
    tensor!(let walk[i, j] = a[i, j] / degree[i] * w[j]; let twice[i, j] = w[j] * a[i, j] / degree[i] / degree[i] + 1.0);
    assert_eq!(
        (walk.as_slice(), twice.as_slice()),
        (&[0.0, 0.0, 1.0, 6.0][..], &[1.0, 1.0, 1.25, 2.5][..])
    );
}

#[test]
fn a_plain_sum_is_not_cancelled_between_its_terms() {
    let (a, b) = (sparse([2, 2], &[1.0, 0.0, 0.0, 2.0]), sparse([2, 2], &[0.0, 3.0, 0.0, 5.0]));
    let mut c = a.clone();
    let sum = ftt::cancellable(
        || true,
        || {
            tensor!(c[i, j] = a[i, j] - b[i, j]; let sum[i, j] = a[i, j] - b[i, j]);
            sum
        },
    );
    assert_eq!([&c, &sum], [&sparse([2, 2], &[1.0, -3.0, 0.0, -3.0]); 2]);
}
