//! Fusing and splitting the axes of block-sparse tensors.

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{BlockSparseTensor, ErrorKind, Tensor, einsum};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::linalg::drawn::{assert_near, blocks, layout, wide};

#[test]
fn fusing_and_splitting_undo_each_other_and_keep_sums() {
    let rng = &mut StdRng::seed_from_u64(1);
    for _ in 0..300 {
        let rank = rng.random_range(1..5);
        let layout = layout(rank, false, rng);
        let [a, b]: [BlockSparseTensor<f64>; 2] =
            [(); 2].map(|()| blocks(layout.clone(), false, rng));
        let first = rng.random_range(0..rank);
        let axes = first..rng.random_range(first + 1..=rank);
        let (fused, fusion) = a.fuse_axes(axes.clone()).unwrap();
        assert_eq!(fused.shape()[first], a.shape()[axes.clone()].iter().product::<usize>());
        assert_eq!(fused.split_axis(first, &fusion).unwrap(), a);
        assert_eq!(
            fused.split_axis(first, &fusion).unwrap().fuse_axes(axes.clone()).unwrap().0,
            fused
        );
        // Its blocks obey its charges.
        assert_eq!(
            BlockSparseTensor::from_tensor(fused.layout().clone(), &fused.to_dense().unwrap())
                .unwrap(),
            fused
        );

        let dual = b.conjugate().unwrap();
        let other = dual.fuse_axes(axes.clone()).unwrap().0;
        assert_eq!(other.split_axis(first, &fusion).unwrap(), dual);
        let all: Vec<_> = axes.collect();
        let whole = a.to_dense().unwrap().tensordot(&b.to_dense().unwrap(), &all, &all).unwrap();
        assert_near(
            &wide(&fused.tensordot(&other, [first], [first]).unwrap()),
            &wide(&whole),
            1e-13,
        );
    }
}

#[test]
fn axes_with_opposite_charges_fuse_alike() {
    let tensor = |sign: i64| {
        let axis =
            ChargedAxis::new(Direction::Out, [(Charge::u1(-sign), 1), (Charge::u1(sign), 2)]);
        let layout = BlockLayout::charged([axis.clone(), axis], Charge::u1(0)).unwrap();
        BlockSparseTensor::from_fn(layout, |at| (3 * at[0] + at[1]) as f64).unwrap()
    };
    let [(a, fusion), (b, _)] = [1, -1].map(|sign| tensor(sign).fuse_axes(0..2).unwrap());
    let sizes: Vec<_> = a.layout().ranges(0).map(|range| range.len()).collect();
    assert_eq!((sizes, einsum!("i,i->", a, b)), (vec![1, 4, 4], 1.0 + 4.0 + 9.0 + 36.0));

    assert_eq!(b.split_axis(0, &fusion).unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(tensor(1).split_axis(0, &fusion).unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(a.split_axis(1, &fusion).unwrap_err().kind(), ErrorKind::Index);
    for axes in [0..0, 1..3] {
        assert_eq!(tensor(1).fuse_axes(axes).unwrap_err().kind(), ErrorKind::Index);
    }
    let huge = BlockSparseTensor::<f64>::zeros(BlockLayout::new([[usize::MAX / 2]; 2]).unwrap());
    assert_eq!(huge.fuse_axes(0..2).unwrap_err().kind(), ErrorKind::TooLarge);
}
