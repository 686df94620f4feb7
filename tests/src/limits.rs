//! A call stays within its memory limit, whether or not it can give a result.

use ftt::blocks::BlockLayout;
use ftt::{
    AnyTensor, BlockSparseTensor, DenseTensor, Einsum, ErrorKind, SparseTensor, Tensor, TensorView,
    storage,
};
use ftt_oracle::allocations::{capped, measured};

const MB: usize = 1_000_000;
/// The thorough tests take operands that are so many times as long.
const SCALE: usize = if cfg!(feature = "thorough") { 5 } else { 1 };

#[track_caller]
fn within(
    limit: usize,
    einsum: Einsum,
    operands: &[TensorView<'_, f64>],
) -> Result<AnyTensor<f64>, ErrorKind> {
    const SCRATCH: usize = MB;
    let einsum = einsum.memory_limit(limit);
    let (found, usage) = measured(1, || einsum.run(operands));
    assert!(usage.peak <= limit + SCRATCH, "{usage:?}");
    found.map_err(|error| error.kind())
}

fn einsum(spec: &str) -> Einsum {
    Einsum::new(spec).unwrap()
}

#[test]
fn full_blocks_by_a_sparse_vector() {
    let layout = BlockLayout::new([[200 * SCALE; 3]; 2]).unwrap();
    let blocks = BlockSparseTensor::from_fn(layout, |at| (at[0] + at[1]) as f64).unwrap();
    let x = SparseTensor::from_entries([600 * SCALE], [([7], 2.0)]).unwrap();
    let y = within(MB, einsum("ij,j->i"), &[blocks.view(), x.view()]).unwrap();
    assert!((0..600 * SCALE).all(|i| y.get([i]) == Some(2.0 * (i + 7) as f64)));
}

#[test]
fn one_block_of_a_fine_layout_by_a_dense_matrix() {
    let layout = BlockLayout::new([vec![1; 65536], vec![1; 32]]).unwrap();
    let blocks = BlockSparseTensor::from_blocks(layout, [([9, 3], vec![2.0])]).unwrap();
    let ones = DenseTensor::from_fn([65536, 32], |_| 1.5).unwrap();
    match within(MB, einsum("ij,ij->"), &[blocks.view(), ones.view()]) {
        Ok(sum) => assert_eq!(sum.get([]), Some(3.0)),
        Err(kind) => assert_eq!(kind, ErrorKind::MemoryLimit),
    }
}

#[test]
fn a_sparse_matrix_by_a_view_that_repeats_one_value() {
    let a = SparseTensor::from_entries([4, 4000], (0..4000).map(|j| ([j % 4, j], 1.0))).unwrap();
    let threes = TensorView::from_strided([4000, 4000], [0, 0], 0, &[3.0]);
    let found = within(4 * MB, einsum("ij,kj->ik"), &[a.view(), threes]).unwrap();
    assert_eq!(found.into_dense().unwrap().as_slice(), [3000.0; 16_000]);
}

#[test]
fn a_dense_transpose_into_a_sparse_result() {
    let a = DenseTensor::from_fn([600 * SCALE; 2], |at| (1 + at[0]) as f64).unwrap();
    let transpose = |limit| within(limit, einsum("ij->ji").output(storage::Sparse), &[a.view()]);
    assert_eq!(transpose(4 * MB * SCALE.pow(2)).unwrap_err(), ErrorKind::MemoryLimit);
    assert_eq!(transpose(6 * MB * SCALE.pow(2)).unwrap().get([3, 5]), Some(6.0));
}

#[test]
fn an_outer_product_with_wide_keys() {
    let a =
        SparseTensor::from_entries([1 << 40; 2], (0..400 * SCALE).map(|n| ([n << 28, n * n], 2.0)))
            .unwrap();
    let product = |limit| within(limit, einsum("ab,cd->acbd"), &[a.view(), a.view()]);
    assert_eq!(product(4 * MB * SCALE.pow(2)).unwrap_err(), ErrorKind::MemoryLimit);
    let barely = product(8 * MB * SCALE.pow(2)).map(|found| found.nnz());
    assert!([Ok(a.nnz().pow(2)), Err(ErrorKind::MemoryLimit)].contains(&barely));
    assert_eq!(product(40 * MB * SCALE.pow(2)).unwrap().nnz(), a.nnz().pow(2));
}

#[test]
fn a_selection_that_cannot_fit_fails_before_it_grows() {
    let row = SparseTensor::from_fn([1, 100_000], |_| 1.0).unwrap();
    let picks = vec![0; 100_000];
    let (found, usage) =
        capped(1, Some(1 << 30), || row.select(0, &picks).map(|tensor| tensor.nnz()));
    assert_eq!(found.unwrap_err().kind(), ErrorKind::TooLarge);
    assert!(usage.peak < 16 * MB, "{usage:?}");
}
