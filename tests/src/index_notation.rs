//! `tensor!` and `try_tensor!`.

use std::cell::RefCell;

use ftt::{AnyTensor, DenseTensor, Scalar, SparseTensor, Tensor, tensor, try_tensor};
use ftt_oracle::Block;
use num_complex::Complex;

use crate::support::{dense, message, sparse};

#[test]
fn sums_of_products_follow_the_storage_rule() {
    let (a, x) = (sparse([2, 2], &[1.0, 2.0, 0.0, 3.0]), dense([2], &[1.0, 10.0]));
    tensor!(let commutator[i, k] = a[i, j] * a[k, j] - a[j, i] * a[j, k]);
    assert_eq!(commutator, sparse([2, 2], &[4.0, 4.0, 4.0, -4.0]));
    tensor!(let nothing[i, j] = a[i, j] - 0.5 * a[i, j] * 2.0);
    assert_eq!(nothing.nnz(), 0);
    tensor!(let mixed[i, j] = -a[j, i] + x[i] * x[j]);
    assert_eq!(mixed, dense([2, 2], &[0.0, 10.0, 8.0, 97.0]));
    let any = AnyTensor::from(x.clone());
    tensor!(let either[i, i] = a[i, i] + any[i]);
    assert_eq!(either, dense([2, 2], &[2.0, 0.0, 0.0, 13.0]).into());
    tensor!(let forced[row] = x[row] - a[row, row], output = sparse);
    assert_eq!(forced, sparse([2], &[0.0, 7.0]));
}

#[test]
fn operands_in_parentheses_are_evaluated_once() {
    let order = RefCell::new(String::new());
    let noted = |name, values: [f64; 2]| (order.borrow_mut().push(name), dense([2], &values)).1;
    let (weights, n) = ([2.0, 5.0], 1);
    let value = tensor!(
        (noted('a', [1.0, 2.0])[i] - { weights[n] } * noted('b', [0.0, 1.0])[i])
            * -(1.0 / 2.0)
            * noted('c', [4.0, 8.0])[i]
    );
    assert_eq!((value, &**order.borrow()), (10.0, "abc"));
}

#[test]
fn a_label_that_only_some_terms_sum_is_summed_inside_the_parentheses() {
    let (a, x, b) = (dense([1, 2], &[1.0, 1.0]), dense([2], &[1.0, 2.0]), dense([1], &[3.0]));
    assert_eq!(tensor!((a[i, j] * x[j] - b[i]) * (a[i, j] * x[j] - b[i])), 0.0);
    assert_eq!(tensor!((a[i, j] * x[j] + b[i]) * b[i] * x[j] * x[j]), 90.0);
    assert_eq!(
        tensor!((2.0 * (a[i, j] * x[j] + a[i, j] * a[i, j]) - b[i]) * (a[i, j] * x[j] + b[i])),
        42.0
    );

    // One that is on the left, stands once, or is in every term or in a plain product reaches outside.
    tensor!(let kept[i, j] = (a[i, j] * x[j] + b[i]) * x[j]);
    assert_eq!(kept.as_slice(), [4.0, 10.0]);
    assert_eq!(tensor!((a[i, j] + b[i]) * b[i] * x[j] * x[j]), 60.0);
    assert_eq!(tensor!((x[j] * x[j] + x[j] * x[j]) * x[j]), 18.0);
    assert_eq!(tensor!((x[j] * x[j]) * (x[j] * x[j])), 17.0);
}

#[test]
fn a_sum_in_parentheses_is_formed_first() {
    for len in [1, 200_000] {
        let [p, q] = [1e8 + 1.0, 1e8].map(|value| dense([len], &vec![value; len]));
        assert_eq!(tensor!((p[i] - q[i]) * (p[i] - q[i])), len as f64);
        let (p, q) = (p.to_sparse().unwrap(), q.to_sparse().unwrap());
        assert_eq!(tensor!((p[i] - q[i]) * (p[i] - q[i]), order = [(0, 1)]), len as f64);
    }
}

#[test]
fn a_dense_term_that_a_sparse_factor_samples_is_never_formed() {
    const N: usize = 1 << 20;
    let seen = SparseTensor::from_entries([N, N], [([1, 2], 1.0), ([N - 1, 5], 1.0)]).unwrap();
    let (ratings, u) =
        (&seen * 5.0, DenseTensor::from_fn([N, 2], |at| (1 + at[1]) as f64).unwrap());
    let v = &u * 2.0;
    let loss = tensor!(seen[i, j] * (u[i, r] * v[j, r] - ratings[i, j]) * (u[i, r] * v[j, r] - ratings[i, j]));
    assert_eq!(loss, 50.0);
}

#[test]
fn terms_in_parentheses_broadcast_and_keep_the_storage_rule() {
    let (x, one) = (AnyTensor::from(sparse([2], &[1.0, 2.0])), dense([1], &[10.0]));
    tensor!(let shifted[i] = (1.0 + x[i]) * x[i]);
    assert_eq!(shifted, sparse([2], &[2.0, 6.0]).into());
    assert_eq!(tensor!((x[i] + one[i]) * one[i]), 230.0);
    assert_eq!(
        tensor!(x[i] * (2.0 * x[i] * x[i] + x[i] * 3.0 * x[i]) * x[i] * (-x[i] - x[i])),
        -330.0
    );
    let three = dense([3], &[1.0; 3]);
    assert!(message(try_tensor!((x[i] + three[i]) * x[i])).contains("label `i` has extent 3"));
}

#[test]
fn assignments() {
    fn update<T: Scalar>(y: &mut DenseTensor<T>, a: &impl Tensor<Scalar = T>, scale: T) {
        tensor!(y[i] += scale * a[i, j] * y[j]);
    }
    let (a, mut y) = (sparse([2, 2], &[0.0, 1.0, 1.0, 0.0]), dense([2], &[1.0, 2.0]));
    update(&mut y, &a, 10.0);
    assert_eq!(y, dense([2], &[21.0, 12.0]));

    let mut c = sparse([2, 2], &[7.0, 1.0, 0.0, 0.0]);
    tensor!(c[i, j] -= a[i, j]);
    assert_eq!(c, sparse([2, 2], &[7.0, 0.0, -1.0, 0.0]));
    tensor!(c[i, j] = c[j, i] + 2.0 * a[i, j];);
    assert_eq!(c, sparse([2, 2], &[7.0, 1.0, 2.0, 0.0]));

    let mut energy = 1.0;
    tensor!(energy -= c[i, i] + y[i] * a[i, j] * y[j]);
    tensor!(let trace: f64 = c[i, i]);
    assert_eq!((energy, trace), (-510.0, 7.0));
}

#[test]
fn conjugation() {
    let i = Complex::<f64>::I;
    let x = DenseTensor::from_vec([2], vec![i, 2.0 * i + 1.0]).unwrap();
    let a = SparseTensor::from_entries([2, 2], [([0, 1], i)]).unwrap();
    assert_eq!(tensor!(2.0 * conj(x[n]) * x[n]), 12.0.into());
    assert_eq!(tensor!(conj(i * x[n] * conj(x[n]))), -6.0 * i);
    tensor!(let hermitian[p, q] = a[p, q] + conj(a[q, p]));
    assert_eq!((hermitian.get([0, 1]), hermitian.get([1, 0])), (Some(i), Some(-i)));
}

#[test]
fn factors_keep_their_places() {
    let [p, q, r, s, t] =
        [[1, 2, 0, 1], [1, 0, 3, 1], [0, 1, 1, 1], [2, 1, 1, 0], [1, 1, 0, 2]].map(Block);
    let vector = |block: &Block| DenseTensor::from_vec([1], vec![block.clone()]).unwrap();
    let found = tensor!(p * vector(&q)[i] * r * vector(&s)[i] * t, order = left_to_right);
    assert_eq!(found, p * q * r * s * t);
}

#[test]
fn all_terms_are_checked_before_the_destination_changes() {
    let (two, three, mut y) = (dense([2], &[1.0; 2]), dense([3], &[1.0; 3]), dense([2], &[5.0; 2]));
    let error = message(try_tensor!(y[i] = two[i] + three[i]));
    assert_eq!(error, "`three[i]` has shape [3], but the left side has shape [2]");
    assert_eq!(y, dense([2], &[5.0; 2]));
    try_tensor!(let sum[i] = two[i] + three[i]);
    assert_eq!(message(sum), "`two[i]` has shape [2], but `three[i]` has shape [3]");
    assert_eq!(
        message(try_tensor!(two[site] * three[site])),
        "label `site` has extent 2 in `two[site]`, but 3 in `three[site]`"
    );
}

#[test]
fn a_sparse_factor_samples_a_sum_that_broadcasts() {
    let n = 1 << 18;
    let s = SparseTensor::from_entries([2, n, n], [([1, 5, 7], 2.0)]).unwrap();
    let u = DenseTensor::from_fn([1, n], |at| at[1] as f64).unwrap();
    let v = DenseTensor::from_fn([2, n], |at| (10 * at[0] * at[1]) as f64).unwrap();
    tensor!(let r[b, i, j] = s[b, i, j] * (u[b, i] + v[b, j]), output = sparse);
    assert_eq!((r.nnz(), r.get([1, 5, 7])), (1, Some(150.0)));
    let once = SparseTensor::from_entries([1, n, n], [([0, 5, 7], 3.0)]).unwrap();
    assert_eq!(tensor!((once[b, i, j] + s[b, i, j]) * v[b, j] * u[b, i]), 1750.0);
}

#[test]
fn forming_a_sum_does_not_change_the_storage_of_the_result() {
    let s = ftt::AnyTensor::from(SparseTensor::<f64>::identity(2).unwrap());
    tensor!(let formed[i, k] = (s[i, j] + s[j, i]) * 2.0 * s[j, k]);
    tensor!(let multiplied_out[i, k] = s[i, j] * 2.0 * s[j, k] + s[j, i] * 2.0 * s[j, k]);
    assert_eq!(formed, multiplied_out);
    tensor!(let formed[i, k] = 2.0 * (s[i, j] + s[j, i]) * s[j, k]);
    tensor!(let multiplied_out[i, k] = 2.0 * s[i, j] * s[j, k] + 2.0 * s[j, i] * s[j, k]);
    assert_eq!(formed, multiplied_out);
}

#[test]
fn a_factor_that_would_take_an_operand_out_of_range_scales_the_result() {
    let (a, b) = (dense([2], &[1e200, 1e-200]), dense([2], &[1e-250, 1e250]));
    for (factor, wanted) in [(1e200, [1e150, 1e250]), (1e-200, [1e-250, 1e-150])] {
        let mut c = dense([2], &[0.0; 2]);
        tensor!(c[i] += factor * a[i] * b[i]);
        assert!((0..2).all(|i| (c[[i]] / wanted[i] - 1.0f64).abs() < 1e-12), "{c}");
    }
    let (tiny, huge, mut c) =
        (dense([2], &[1e-321; 2]), dense([2], &[1e300; 2]), dense([2], &[0.0; 2]));
    tensor!(c[i] += 0.3 * tiny[i] * huge[i]);
    assert_eq!(c[[0]], 0.3 * (1e-321 * 1e300));
    let (ones, small) = (dense([2], &[1.0; 2]), dense([2], &[1e-300; 2]));
    tensor!(c[i] = 1e100 * ones[i] * huge[i] * small[i], order = left_to_right);
    assert_eq!(c[[0]], 1e100 * (1e300 * 1e-300));

    let (mut c, none, one) =
        (dense([2], &[1.0; 2]), dense([2], &[f64::NAN; 2]), sparse([2], &[0.0, 1.0]));
    tensor!(c[i] += 0.0 * one[i] * none[i]);
    assert!(c[[0]] == 1.0 && c[[1]].is_nan());
}

#[test]
fn a_lone_term_has_as_many_labels_as_axes() {
    let (a, mut c) = (dense([2, 1, 2], &[1.0; 4]), dense([2, 1, 2], &[0.0; 4]));
    assert!(message(try_tensor!(c[i, j] += a[i, j])).contains("has 2 labels"));
    assert_eq!(c.as_slice(), [0.0; 4]);
}
