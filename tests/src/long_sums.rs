//! Added one after another, `f32` ones stall at 2^24.

use ftt::{DenseTensor, SparseTensor, Tensor, TensorView, einsum};

const LEN: usize = 1 << 25;

fn assert_all_are_len(product: &impl Tensor<Scalar = f32>) {
    assert!(product.nnz() > 0);
    product.entries().for_each(|(at, sum)| assert_eq!(sum, LEN as f32, "{at:?}"));
}

#[test]
fn ones_of_any_storage_sum_past_two_to_the_24() {
    let dense = DenseTensor::from_vec([2, LEN], vec![1f32; 2 * LEN]).unwrap();
    assert_all_are_len(&einsum!("ij,kj->ik", dense, dense));
    assert_all_are_len(&einsum!("ij->i", dense));
    let sparse = dense.to_sparse().unwrap();
    assert_all_are_len(&einsum!("ij,kj->ik", sparse, dense));
    drop(dense);
    assert_all_are_len(&einsum!("ij,kj->ik", sparse, sparse));
    assert_all_are_len(&einsum!("ij,ij->i", sparse, sparse));
    assert_all_are_len(&einsum!("ij->i", sparse));
}

#[test]
fn so_do_the_products_of_a_tall_view() {
    let ones = TensorView::from_strided([LEN, 3], [0, 1], 0, &[1f32; 3]);
    assert_all_are_len(&einsum!("ji,jk->ik", ones, ones));
}

#[test]
fn so_do_duplicate_entries() {
    assert_all_are_len(&SparseTensor::from_entries([3], (0..LEN).map(|_| ([1], 1f32))).unwrap());
}
