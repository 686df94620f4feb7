//! The notation and the rules of arithmetic, on values that can be checked by eye.

use std::num::Wrapping;

use ftt::{AnyTensor, DenseTensor, Einsum, SparseTensor, Tensor, einsum, storage};
use num_rational::Ratio;

use crate::support::{dense, listed, sparse};

#[test]
fn implicit_output_is_in_code_point_order() {
    let a = dense([1, 2], &[1.0, 2.0]);
    assert_eq!(einsum!("aB", a), dense([2, 1], &[1.0, 2.0]));
    assert_eq!(einsum!(" a b , a b ", a, a), 5.0);
}

#[test]
fn ellipses_of_unequal_rank_line_up_from_the_right() {
    let a = sparse([2, 1, 2], &[1.0, 2.0, 0.0, 3.0]);
    let b = sparse([2, 3], &[1.0, 2.0, 3.0, 10.0, 20.0, 30.0]);
    assert_eq!(einsum!("...i,i...", a, b), sparse([2, 3], &[21.0, 42.0, 63.0, 30.0, 60.0, 90.0]));
    assert_eq!(einsum!("i...j->j...i", a), sparse([2, 1, 2], &[1.0, 0.0, 2.0, 3.0]));
    assert_eq!(einsum!("ij...->i", b), sparse([2], &[6.0, 60.0]));
}

#[test]
fn an_extent_of_one_broadcasts_against_any_other() {
    let (one, three) = (dense([1], &[2.0]), sparse([3], &[1.0, 0.0, 4.0]));
    assert_eq!(einsum!("i,i->i", one, three), dense([3], &[2.0, 0.0, 8.0]));
    assert_eq!(einsum!("i,i->", three, one), 10.0);
    assert_eq!(einsum!("i,i->i", one, dense([0], &[])).shape(), [0]);
    assert_eq!(einsum!("i,i->", dense([1], &[f64::NAN]), dense([0], &[])), 0.0);
}

#[test]
fn repeated_output_labels_build_a_diagonal() {
    assert_eq!(einsum!("i->ii", dense([2], &[1.0, 2.0])), dense([2, 2], &[1.0, 0.0, 0.0, 2.0]));
    assert_eq!(einsum!("λ->λλ", sparse([2], &[1.0, 2.0])), sparse([2, 2], &[1.0, 0.0, 0.0, 2.0]));
}

#[test]
fn labels_and_operands_have_no_small_cap() {
    let shift =
        SparseTensor::from_entries([7, 7], (0..7).map(|n| ([n, (n + 1) % 7], 1i64))).unwrap();
    let chain = Einsum::from_labels((0..300).map(|n| [n, n + 1]), [0, 300]).unwrap();
    assert_eq!(chain.run(&vec![shift.view(); 300]).unwrap().get([0, 300 % 7]), Some(1));

    let ones = |place: usize| (0..200).map(|axis| usize::from(axis == place)).collect::<Vec<_>>();
    let many = SparseTensor::from_entries([2; 200], [(ones(3), 5i64), (ones(150), 7)]).unwrap();
    let reversed =
        Einsum::from_labels([Vec::from_iter(0..200)], Vec::from_iter((0..200).rev())).unwrap();
    assert_eq!(listed(&reversed.run(&[many.view()]).unwrap()), [(ones(196), 5), (ones(49), 7)]);
}

#[test]
fn result_storage_follows_from_types() {
    let (d, s) = (dense([2], &[1.0, 0.0]), sparse([2], &[3.0, 4.0]));
    let (any_dense, any_sparse) = (AnyTensor::from(d.clone()), AnyTensor::from(s.clone()));
    let _: [DenseTensor<f64>; 3] = [
        einsum!("i,i->i", s, d),
        einsum!("i,i->i", any_sparse, d),
        einsum!("i,i->i", s, s, output = dense),
    ];
    let _: [SparseTensor<f64>; 2] =
        [einsum!("i,i->i", s, s), einsum!("i,i->i", d, any_dense, output = sparse)];
    assert_eq!(einsum!("i,i->i", s, any_dense), dense([2], &[3.0, 0.0]).into());
    assert_eq!(einsum!("i,i->i", any_sparse, s), sparse([2], &[9.0, 16.0]).into());
    let run_time = Einsum::new("i->i").unwrap();
    assert_eq!(run_time.run(&[d.view()]).unwrap(), any_dense);
    assert_eq!(
        run_time.output(storage::Sparse).run(&[d.view()]).unwrap(),
        sparse([2], &[1.0, 0.0]).into()
    );
}

#[test]
fn a_sparse_result_does_not_pass_through_a_dense_one() {
    let mut long = DenseTensor::zeros([3_000_000]).unwrap();
    long.as_mut_slice()[17] = 2.0;
    assert_eq!(listed(&einsum!("i,j->ij", long, long, output = sparse)), [(vec![17, 17], 4.0)]);
    let tall = SparseTensor::from_entries([1 << 50, 2], [([1 << 49, 1], 3.0)]).unwrap();
    let product = einsum!("ij,jk->ik", tall, dense([2, 2], &[1.0, 2.0, 0.0, 4.0]), output = sparse);
    assert_eq!(listed(&product), [(vec![1 << 49, 1], 12.0)]);
}

/// Sizes and densities that take the sparse, mixed and GEMM kernels.
#[test]
fn an_unstored_entry_annihilates_nan_and_infinity() {
    for (size, keep_one_in) in [(3, 1), (80, 1), (80, 9)] {
        let pattern = |at: &[usize]| (at[0] * 7 + at[1]).is_multiple_of(keep_one_in);
        let a =
            SparseTensor::from_fn([size, size], |at| f64::from(at[1] != 0 && pattern(at))).unwrap();
        let mut b = DenseTensor::from_fn([size, size], |_| 1.0).unwrap();
        let wanted = einsum!("ij,jk->ik", a, b);
        b.as_mut_slice()[..2].copy_from_slice(&[f64::NAN, f64::INFINITY]);
        let b_sparse = b.to_sparse().unwrap();
        assert_eq!(einsum!("ij,jk->ik", a, b), wanted);
        assert_eq!(einsum!("jk,ij->ik", b, a, output = sparse), wanted.to_sparse().unwrap());
        assert_eq!(einsum!("ij,jk->ik", a, b_sparse), wanted.to_sparse().unwrap());
        assert_eq!(einsum!("jk,ij->ik", b_sparse, a, output = dense), wanted);

        let stored_zeros = a.to_dense().unwrap();
        for product in [
            einsum!("ij,jk->ik", stored_zeros, b, output = sparse),
            einsum!("ij,jk->ik", stored_zeros, b_sparse, output = sparse),
        ] {
            assert_eq!(product.entries().filter(|(_, value)| value.is_nan()).count(), 2 * size);
        }
    }
}

#[test]
fn sums_that_cancel_and_products_that_underflow_are_not_stored() {
    let (a, b) =
        (sparse([2, 2], &[0.1, 0.3, 1e-200, 0.0]), sparse([2, 2], &[0.3, 1e-200, -0.1, 0.0]));
    assert_eq!(
        listed(&einsum!("ij,jk->ik", a, b)),
        [(vec![0, 1], 0.1 * 1e-200), (vec![1, 0], 1e-200 * 0.3)]
    );
    let tiny = sparse([50], &[1e-200; 50]);
    assert_eq!(einsum!("i,j->ij", tiny, tiny).nnz(), 0);
}

#[test]
fn other_scalars_work_as_they_are() {
    let thirds = DenseTensor::from_vec([2], vec![Ratio::new(1, 3), Ratio::new(2, 3)]).unwrap();
    assert_eq!(einsum!("i,i->", thirds, thirds), Ratio::new(5, 9));
    let bytes =
        SparseTensor::from_entries([2], [([0], Wrapping(16u8)), ([1], Wrapping(17))]).unwrap();
    assert_eq!(listed(&einsum!("i,i->i", bytes, bytes)), [(vec![1], Wrapping(33))]);
}

#[test]
#[cfg(debug_assertions)]
#[should_panic = "overflow"]
fn integers_overflow_as_rusts_do() {
    let large = DenseTensor::from_vec([2], vec![i64::MAX, 1]).unwrap();
    einsum!("i,i->", large, large);
}

#[test]
fn a_value_that_is_not_finite_stays_in_its_own_row() {
    let entries = (0..20).map(|n| ([n, n], if n == 5 { f64::NAN } else { 2.0 }));
    let a = SparseTensor::from_entries([20, 20], entries).unwrap();
    let x = DenseTensor::from_fn([20], |at| if at[0] == 9 { f64::INFINITY } else { 3.0 }).unwrap();
    let mut wanted = ["6.0"; 20];
    (wanted[5], wanted[9]) = ("NaN", "inf");
    let wanted = format!("[{}]", wanted.join(", "));
    assert_eq!(format!("{:?}", einsum!("ij,j->i", a, x).as_slice()), wanted);
    let (a, x) = (a.cast::<f32>().unwrap(), x.cast::<f32>().unwrap());
    assert_eq!(format!("{:?}", einsum!("ij,j->i", a, x).as_slice()), wanted);
}
