//! Block-sparse tensors without charges.

use std::panic::UnwindSafe;

use ftt::blocks::BlockLayout;
use ftt::num_complex::Complex;
use ftt::{
    AnyTensor, BlockSparseTensor, DenseTensor, Einsum, ErrorKind, SparseTensor, Tensor, einsum,
    storage, tensor,
};
use ftt_oracle::structured;

use crate::support::{dense, listed, message, sparse};

fn layout(sizes: &[&[usize]]) -> BlockLayout {
    BlockLayout::new(sizes).unwrap()
}

/// `[[0, 1, 0], [3, 0, 0], [4, 0, 0]]`
fn corners() -> BlockSparseTensor<f64> {
    BlockSparseTensor::from_blocks(
        layout(&[&[1, 2], &[1, 2]]),
        [([1, 0], vec![3.0, 4.0]), ([0, 1], vec![1.0, 0.0])],
    )
    .unwrap()
}

#[test]
fn random_einsums_of_blocks_and_orbits_agree_with_the_oracle() {
    structured::RANDOM_EINSUMS();
}

#[test]
fn every_way_to_multiply_blocks_agrees_with_the_oracle() {
    let cases: [structured::Case; 9] = [
        // Fused: several bands, several layers in depth, and axes that interleave.
        ("ij,jk->ik", &[&[300, 12], &[12, 280]], 6, 1.0),
        ("ij,kj->ki", &[&[20, 700], &[24, 700]], 5, 1.0),
        ("iakc,kcjb->ijab", &[&[9; 4], &[9; 4]], 3, 1.0),
        // In place: a random pattern, a batch, blocks for GEMM, and one block for all threads.
        ("ij,jk->ik", &[&[200, 150], &[150, 220]], 8, 0.2),
        ("bij,bjk->bik", &[&[12, 30, 30], &[12, 30, 30]], 9, 0.6),
        ("ij,jk->ik", &[&[100, 90], &[90, 110]], 70, 0.8),
        ("ij,jk->ik", &[&[1500, 4], &[4, 100]], 3000, 1.0),
        ("ijk->ki", &[&[60, 50, 70]], 25, 0.7),
        ("iji->j", &[&[50, 60, 50]], 20, 0.7),
    ];
    cases.into_iter().for_each(structured::CHECK_BLOCKS);
}

#[test]
fn blocks_are_entries_even_where_they_hold_zeros() {
    let mut a = corners();
    assert_eq!(
        listed(&a),
        [([0, 1], 1.0), ([0, 2], 0.0), ([1, 0], 3.0), ([2, 0], 4.0)]
            .map(|(at, value)| (at.to_vec(), value))
    );
    assert_eq!(
        (a.nnz(), a.to_sparse().unwrap().nnz(), a.get([2, 2]), a.get([3, 0])),
        (4, 3, Some(0.0), None)
    );
    assert_eq!(
        a.to_string(),
        "block-sparse tensor of shape [3, 3] with 2 blocks\nblock [0, 1]:\n[[1, 0]]\nblock [1, 0]:\n[[3],\n [4]]"
    );

    let poison = sparse([3], &[0.0, 0.0, f64::NAN]);
    let by_sparse: SparseTensor<f64> = einsum!("ij,j->i", a, poison);
    let by_dense: DenseTensor<f64> = einsum!("ij,j->i", a, poison.to_dense().unwrap());
    assert!(by_sparse.nnz() == 1 && by_sparse.get([0]).unwrap().is_nan());
    assert!(by_dense[[0]].is_nan() && by_dense.as_slice()[1..] == [0.0; 2]);

    a.block_mut([0, 1]).unwrap()[1] = 2.0;
    assert_eq!((a.get([0, 2]), a.block([0, 0]), a.block([7])), (Some(2.0), None, None));
}

#[test]
fn cuts_that_disagree_are_refined() {
    let other = BlockSparseTensor::from_fn(layout(&[&[2, 1], &[3]]), |_| 1.0).unwrap();
    let product = einsum!("ij,ij->ij", corners(), other);
    assert_eq!(product.layout(), &layout(&[&[1, 1, 1], &[1, 2]]));
    assert_eq!(einsum!("ij,jk->ik", corners(), other).layout(), &layout(&[&[1, 2], &[3]]));
}

#[test]
fn any_storage_converts_to_blocks() {
    let (a, coarse) = (corners(), layout(&[&[2, 1], &[2, 1]]));
    let sources: [AnyTensor<f64>; 3] =
        [a.clone().into(), a.to_dense().unwrap().into(), a.to_sparse().unwrap().into()];
    for source in sources {
        let b = BlockSparseTensor::from_tensor(coarse.clone(), &source).unwrap();
        let blocks: Vec<_> = b.blocks().map(|(block, cells)| (block.to_vec(), cells)).collect();
        assert_eq!(blocks, [(vec![0, 0], &[0.0, 1.0, 3.0, 0.0][..]), (vec![1, 0], &[4.0, 0.0])]);
    }
    let x = dense([2], &[1.0, 2.0]);
    let whole = Einsum::new("i->i").unwrap().output(storage::BlockSparse).run(&[x.view()]).unwrap();
    assert_eq!(
        whole,
        BlockSparseTensor::from_blocks(layout(&[&[2]]), [([0], vec![1.0, 2.0])]).unwrap().into()
    );
}

#[test]
fn sums_and_destinations_keep_blocks() {
    let a = corners();
    tensor!(let mut b[i, j] = a[i, j] - 2.0 * a[i, k] * a[k, j]);
    let _: &BlockSparseTensor<f64> = &b;
    assert_eq!(
        b.to_dense().unwrap(),
        dense([3, 3], &[-6.0, 1.0, 0.0, 3.0, -6.0, 0.0, 4.0, -8.0, 0.0])
    );
    einsum!(
        "ij->ji",
        sparse([3, 3], &[6.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]),
        add_to = &mut b
    );
    assert_eq!((b.get([0, 0]), b.get([2, 2]), b.layout()), (Some(0.0), Some(1.0), a.layout()));
    einsum!("ij->ij", a, write_to = &mut b);
    assert_eq!(b, a);
    assert_eq!((&a + &a * 2.0 - &a) / 2.0, a);
    assert_eq!(
        (a.norm(), a.inner(&a).unwrap(), a.sum_axes([1]).unwrap().get([2])),
        (26f64.sqrt(), 26.0, Some(4.0))
    );
    let mixed: SparseTensor<f64> = &a + SparseTensor::identity(3).unwrap();
    assert_eq!(mixed.nnz(), 6);
}

#[test]
fn cost_follows_blocks_not_the_shape() {
    let vast = layout(&[&[2, 1 << 60, 2], &[2, 1 << 60, 2]]);
    let a = BlockSparseTensor::from_blocks(
        vast.clone(),
        [([0, 2], vec![1.0; 4]), ([2, 0], vec![2.0; 4])],
    )
    .unwrap();
    assert_eq!(einsum!("ij,jk,kl,li->", a, a, a, a), 128.0);
    assert_eq!(einsum!("ij,kl->ijkl", a, a).nnz(), 64);
    assert_eq!(BlockSparseTensor::from_fn(vast, |_| 1.0).unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn plans_limits_and_progress_apply() {
    let a =
        BlockSparseTensor::from_fn(layout(&[&[20; 5], &[20; 5]]), |at| f64::from(at[0] == at[1]))
            .unwrap();
    let (views, chain) = ([a.view(), a.view(), a.view()], Einsum::new("ij,jk,kl->il").unwrap());
    let plan = chain.plan(&views).unwrap();
    assert_eq!(
        (plan.to_string().matches("block by block").count(), plan.run(&views).unwrap()),
        (2, a.clone().into())
    );
    assert_eq!(
        chain.clone().memory_limit(100_000).run(&views).unwrap_err().kind(),
        ErrorKind::MemoryLimit
    );
    assert!(chain.clone().memory_limit(200_000).run(&views).is_ok());
    let halfway = |done| {
        if done < 0.4 {
            std::ops::ControlFlow::Continue(())
        } else {
            std::ops::ControlFlow::Break(())
        }
    };
    assert_eq!(chain.progress(halfway).run(&views).unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn bad_blocks_are_refused_with_their_cause() {
    let make = |blocks: &[(&[usize], usize)]| {
        message(BlockSparseTensor::from_blocks(
            layout(&[&[1, 2], &[3]]),
            blocks.iter().map(|&(at, len)| (at, vec![1.0; len])),
        ))
    };
    assert_eq!(make(&[(&[0, 1], 3)]), "there is no block [0, 1]: the axes have [2, 1] blocks");
    assert_eq!(
        make(&[(&[1, 0], 3)]),
        "block [1, 0] has shape [2, 3], but the number of its values is 3"
    );
    assert_eq!(make(&[(&[0, 0], 3), (&[0, 0], 3)]), "block [0, 0] is given twice");
    assert_eq!(message(BlockLayout::new([[1, 0]])), "block 1 of axis 0 has size 0");
    assert_eq!(message(BlockLayout::new([[1, usize::MAX]])), "the extent of axis 0 overflows");
    assert_eq!(
        message(BlockSparseTensor::from_tensor(layout(&[&[3]]), &corners())),
        "the tensor has shape [3, 3], but the blocks cover [3]"
    );
}

#[test]
fn an_earlier_call_leaves_nothing_in_a_later_result() {
    for sizes in [&[1, 2, 3][..], &[40, 1, 30], &[2; 12]] {
        for round in 1..4 {
            let value = |at: &[usize]| ((round * at[0] + at[1]) % 5) as f64 - 2.0;
            let a = BlockSparseTensor::from_fn(layout(&[sizes, sizes]), value).unwrap();
            let plain = a.to_dense().unwrap();
            assert_eq!(
                einsum!("ij,kj,kl,lm->im", a, a, a, a).to_dense().unwrap(),
                einsum!("ij,kj,kl,lm->im", plain, plain, plain, plain)
            );
        }
    }
}

#[test]
fn the_memory_limit_counts_what_many_small_blocks_take() {
    let x = BlockSparseTensor::from_fn(layout(&[&[1; 3000]]), |_| 1.0).unwrap();
    let outer = Einsum::new("i,j->ij").unwrap().memory_limit(100 << 20);
    assert_eq!(outer.run(&[x.view(), x.view()]).unwrap_err().kind(), ErrorKind::MemoryLimit);
}

#[test]
fn a_small_block_is_moved_in_under_400_bytes() {
    let sizes: &[usize] = &[1; 40];
    let x = BlockSparseTensor::from_fn(layout(&[sizes, sizes]), |at| (1 + at[0]) as f64).unwrap();
    let transpose = Einsum::new("ij->ji").unwrap().memory_limit(400 * 1600);
    assert_eq!(transpose.run(&[x.view()]).unwrap().get([3, 7]), Some(8.0));
}

#[test]
fn a_product_of_blocks_is_refused_only_after_slicing() {
    let sizes: &[usize] = &[1; 16];
    let x = BlockSparseTensor::from_fn(layout(&[sizes, sizes]), |_| 1.0).unwrap();
    let fits = [60, 80, 100, 120, 140, 160, 300].map(|kilobytes| {
        let square = Einsum::new("ij,jk->ik").unwrap().memory_limit(kilobytes * 1000);
        let outcome = square.run(&[x.view(), x.view()]);
        match &outcome {
            Ok(found) => assert_eq!(found.to_dense().unwrap().as_slice(), [16.0; 256]),
            Err(error) => assert!(error.to_string().starts_with("even in"), "{error}"),
        }
        outcome.is_ok()
    });
    assert!(fits.is_sorted() && !fits[0] && fits[6], "{fits:?}");
}

#[test]
fn a_multiple_is_a_tensor_of_its_own() {
    let mut x = corners();
    let (early, late, unread) = (2.0 * &x, -&x, &x / 4.0);
    assert_eq!(early.block([1, 0]), Some(&[6.0, 8.0][..]));
    x.block_mut([1, 0]).unwrap()[0] = 30.0;
    assert_eq!((x.get([1, 0]), late.clone().get([1, 0])), (Some(30.0), Some(-3.0)));

    x -= 0.5 * &x;
    x += unread;
    x -= 3.0 * &(2.0 * &late);
    assert_eq!(x.block([1, 0]), Some(&[15.0 + 0.75 + 18.0, 2.0 + 1.0 + 24.0][..]));

    let mut changed = 2.0 * &late;
    changed.block_mut([0, 1]).unwrap()[1] = 7.0;
    assert_eq!((changed.block([0, 1]), late.get([0, 2])), (Some(&[-2.0, 7.0][..]), Some(0.0)));

    // Other blocks than its own.
    let mut sum = BlockSparseTensor::zeros(x.layout().clone());
    sum -= 2.0 * &late;
    assert_eq!(sum, early);
}

#[test]
fn a_multiple_has_the_same_bits_however_it_is_read() {
    let value = |at: &[usize]| match at {
        [7, 7] => Complex::new(f32::INFINITY, 1.0),
        _ => Complex::new(0.1 * at[0] as f32, 1.0 / (1 + at[1]) as f32),
    };
    let x = BlockSparseTensor::from_fn(layout(&[&[301, 200], &[9, 400]]), value).unwrap();
    let (mut fused, mut apart, read) = (x.conjugate().unwrap(), x.conjugate().unwrap(), -0.3 * &x);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert_eq!(read.get([500, 408]), Some(value(&[500, 408]) * -0.3)));
        }
    });
    fused -= -0.3 * &x;
    apart -= read;
    assert_eq!(fused, apart);
    assert_eq!(fused.get([7, 7]), Some(Complex::new(f32::INFINITY, -1.0 + 0.3)));
}

#[test]
#[should_panic = "overflow"]
fn a_multiple_of_integers_overflows_at_once() {
    let _ = i32::MAX * &corners().cast::<i32>().unwrap();
}

/// It compiles only if the tensor has the variance and the auto traits of a `Vec`.
fn _is_like_a_vec<'a, T: Send + UnwindSafe>(
    texts: BlockSparseTensor<&'static str>,
    any: BlockSparseTensor<T>,
) -> (BlockSparseTensor<&'a str>, impl Send + UnwindSafe) {
    (texts, any)
}
