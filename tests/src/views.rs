//! Parts of dense tensors, and plain lists, as operands and destinations.

use ftt::{
    DenseTensor, DenseView, DenseViewMut, ErrorKind, Tensor, cuts, einsum, tensor, try_einsum,
};
use ftt_oracle::allocations::measured;

use crate::support::{dense, message, sparse};

#[test]
fn cuts_follow_numpy() {
    let a = DenseTensor::from_fn([4, 5], |at| (10 * at[0] + at[1]) as f64).unwrap();
    let cells = |view: ftt::Result<DenseView<'_, f64>>| view.unwrap().to_dense().unwrap();
    assert_eq!(
        cells(a.part(cuts![1..3, ..;2])),
        dense([2, 3], &[10.0, 12.0, 14.0, 20.0, 22.0, 24.0])
    );
    assert_eq!(cells(a.part(cuts![3, 1..=4;-2])), dense([2], &[34.0, 32.0]));
    assert_eq!(cells(a.part(cuts![2..]).unwrap().part(cuts![1, 4])), dense([], &[34.0]));
    assert_eq!(cells(a.part(cuts![])), a);
    assert_eq!(cells(a.part(cuts![4.., 0..0;-1])).shape(), [0, 0]);
    assert_eq!(message(a.part(cuts![.., 5])), "axis 1 has extent 5, so it has no coordinate 5");
    assert_eq!(message(a.part(cuts![..;0])), "the step along axis 0 is 0");
    assert_eq!(a.part(cuts![.., .., ..]).unwrap_err().kind(), ErrorKind::Index);
    assert_eq!(a.part(cuts![..5]).unwrap_err().kind(), ErrorKind::Index);
}

#[test]
fn lists_are_operands_and_destinations() {
    let (a, x) = (sparse([2, 3], &[1.0, 0.0, 2.0, 0.0, 3.0, 0.0]), vec![1.0, 10.0, 100.0]);
    assert_eq!(einsum!("ij,j->i", a, x), dense([2], &[201.0, 30.0]));
    assert_eq!(einsum!("i,i->", &x[1..], [1.0, 2.0]), 210.0);

    let mut y = vec![0.0; 4];
    einsum!("ij,j->i", a, x, write_to = &mut y[2..]);
    let first: &mut [f64] = &mut y[..2];
    tensor!(first[i] += a[i, j] * x[j] / 3.0);
    tensor!(y[3] *= 2.0);
    assert_eq!(y, [67.0, 10.0, 201.0, 60.0]);
    assert_eq!(
        try_einsum!("ij,j->i", a, x, write_to = &mut y).unwrap_err().kind(),
        ErrorKind::Shape
    );

    einsum!("ij,kj->ik", a, a, write_to = &mut DenseViewMut::from_slice([2, 2], &mut y).unwrap());
    assert_eq!(y, [5.0, 0.0, 0.0, 9.0]);
}

#[test]
fn parts_are_read_and_written_with_no_copy() {
    let mut a = DenseTensor::from_fn([40; 4], |at| at[3] as f64).unwrap();
    let (b, identity) = (a.clone(), DenseTensor::<f64>::identity(38).unwrap());
    let inner = cuts![1..39, 1..39, 1..39, 1..39];
    let ((), usage) = measured(1, || {
        let (from, mut to) = (b.part(inner).unwrap(), a.part_mut(inner).unwrap());
        einsum!("abcd,de->abce", from, identity, add_to = &mut to);
        tensor!(to[a, b, c, d] += from[a, b, c, d]);
        to.apply(&(2.0 * identity), [2]).unwrap();
    });
    assert!(usage.peak < 8 * 38usize.pow(4) / 2, "{}", usage.peak);
    assert_eq!([a[[1, 2, 3, 4]], a[[0, 2, 3, 4]]], [24.0, 4.0]);
}

#[test]
fn an_operator_must_fit_its_axes() {
    let mut state = dense([2, 3], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let reversal = DenseTensor::from_fn([6, 6], |at| f64::from(at[0] + at[1] == 5)).unwrap();
    state.apply(&reversal, [0, 1]).unwrap();
    assert_eq!(state.as_slice(), [6.0, 5.0, 4.0, 3.0, 2.0, 1.0]);
    assert_eq!(state.apply(&reversal, [1]).unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(state.apply(&reversal, [1, 1]).unwrap_err().kind(), ErrorKind::Index);
}
