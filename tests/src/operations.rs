//! The operations around a contraction, on both storages, against their definitions cell by cell.

use ftt::{AnyTensor, DenseTensor, SparseBuilder, SparseTensor, Tensor};
use ftt_oracle::all_cells;
use num_complex::Complex;

use crate::support::{dense, listed, message, sparse};

fn cell(seed: usize, at: &[usize]) -> f64 {
    let mixed = at.iter().fold(seed, |mixed, coord| mixed * 7 + coord * coord + 1);
    (mixed % 5) as f64 - 2.0
}

/// The same tensor, sparse and dense.
fn both(seed: usize, shape: &[usize]) -> [AnyTensor<f64>; 2] {
    [
        SparseTensor::from_fn(shape, |at| cell(seed, at)).unwrap().into(),
        DenseTensor::from_fn(shape, |at| cell(seed, at)).unwrap().into(),
    ]
}

fn is_dense<T>(tensor: &AnyTensor<T>) -> bool {
    matches!(tensor, AnyTensor::Dense(_))
}

#[track_caller]
fn check(
    found: ftt::Result<AnyTensor<f64>>,
    dense: bool,
    shape: &[usize],
    value: impl Fn(&[usize]) -> f64,
) {
    let wanted: AnyTensor<_> = if dense {
        DenseTensor::from_fn(shape, value).unwrap().into()
    } else {
        SparseTensor::from_fn(shape, value).unwrap().into()
    };
    assert_eq!(found.unwrap(), wanted);
}

#[test]
fn operators() {
    let shape = &[3, 1, 4];
    for a in both(1, shape) {
        let own = is_dense(&a);
        check(Ok(-(2.0 * &a * 3.0) / 4.0), own, shape, |at| -1.5 * cell(1, at));
        check(Ok(-&a * 0.0), own, shape, |_| 0.0);
        for b in both(2, shape) {
            check(Ok(&a + &b), own || is_dense(&b), shape, |at| cell(1, at) + cell(2, at));
            check(Ok(a.clone() - &b), own || is_dense(&b), shape, |at| cell(1, at) - cell(2, at));
            let mut c = a.clone();
            c -= &b;
            c *= 2.0;
            c += &a;
            check(Ok(c), own, shape, |at| 3.0 * cell(1, at) - 2.0 * cell(2, at));
        }
    }
    let typed: DenseTensor<f64> = sparse([2], &[1.0, 0.0]) + dense([2], &[1.0, 2.0]);
    assert_eq!(typed, dense([2], &[2.0, 2.0]));
}

#[test]
#[should_panic = "the shapes [2] and [1] differ"]
fn a_sum_does_not_broadcast() {
    let _ = dense([2], &[1.0, 2.0]) + dense([1], &[1.0]);
}

#[test]
fn products() {
    for a in both(1, &[2, 3, 4]) {
        check(a.sum_axes([2, 0]), is_dense(&a), &[3], |at| {
            all_cells(&[2, 4]).map(|s| cell(1, &[s[0], at[0], s[1]])).sum()
        });
        for (same, other) in both(2, &[2, 3, 4]).iter().zip(both(3, &[4, 2])) {
            let dense = is_dense(&a) || is_dense(same);
            check(a.hadamard(same), dense, &[2, 3, 4], |at| cell(1, at) * cell(2, at));
            assert_eq!(
                a.inner(same).unwrap(),
                all_cells(&[2, 3, 4]).map(|at| cell(1, &at) * cell(2, &at)).sum::<f64>()
            );
            check(a.tensordot(&other, [2], [0]), dense, &[2, 3, 2], |at| {
                (0..4).map(|k| cell(1, &[at[0], at[1], k]) * cell(3, &[k, at[2]])).sum()
            });
            check(a.kron(&other), dense, &[2, 12, 8], |at| {
                cell(1, &[at[0], at[1] / 4, at[2] / 2]) * cell(3, &[at[1] % 4, at[2] % 2])
            });
            assert!(message(a.tensordot(&other, [1], [0])).contains("have extents [3]"));
            assert_eq!(message(a.hadamard(&other)), "the shapes [2, 3, 4] and [4, 2] differ");
        }
        assert!(message(a.sum_axes([1, 1])).contains("not distinct axes"));
    }
}

#[test]
fn cutting_and_joining() {
    let with =
        |at: &[usize], axis: usize, coord: usize| [&at[..axis], &[coord], &at[axis + 1..]].concat();
    let shape = [4, 5, 3];
    for (a, b) in both(1, &shape).iter().zip(&both(2, &shape)) {
        for (axis, dense) in (0..3).map(|axis| (axis, is_dense(a))) {
            let extent = shape[axis];
            check(a.slice(axis, 1..=2), dense, &with(&shape, axis, 2), |at| {
                cell(1, &with(at, axis, at[axis] + 1))
            });
            check(a.slice(axis, extent..), dense, &with(&shape, axis, 0), |_| 0.0);
            check(a.select(axis, [2, 0, 2]), dense, &with(&shape, axis, 3), |at| {
                cell(1, &with(at, axis, [2, 0, 2][at[axis]]))
            });
            assert_eq!(
                a.remove_axis(axis, 2).unwrap().insert_axis(axis).unwrap(),
                a.slice(axis, 2..3).unwrap()
            );
            let parts = [a, &a.slice(axis, ..0).unwrap(), b];
            check(
                AnyTensor::concatenate(axis, parts),
                dense,
                &with(&shape, axis, 2 * extent),
                |at| cell(1 + at[axis] / extent, &with(at, axis, at[axis] % extent)),
            );
            let stacked = AnyTensor::stack(axis + 1, [a, b]).unwrap();
            assert_eq!(
                [
                    &stacked.remove_axis(axis + 1, 0).unwrap(),
                    &stacked.remove_axis(axis + 1, 1).unwrap()
                ],
                [a, b]
            );
        }
        assert_eq!(message(a.slice(0, 2..5)), "axis 0 has extent 4, so it has no range 2..5");
        assert_eq!(message(a.select(2, [3])), "axis 2 has extent 3, so it has no coordinate 3");
        assert!(a.remove_axis(3, 0).is_err() && a.insert_axis(4).is_err());
        assert!(
            message(AnyTensor::stack(0, [a, &b.slice(1, 1..).unwrap()]))
                .ends_with("tensor 2 has shape [4, 4, 3]")
        );
    }
}

#[test]
fn cutting_and_joining_cost_entries_not_shape() {
    const FAR: usize = 1 << 60;
    let a = SparseTensor::from_entries([FAR; 3], [([5, FAR - 1, 7], 1.0), ([FAR - 1, 0, 9], 2.0)])
        .unwrap();
    assert_eq!(listed(&a.slice(1, 3..).unwrap()), [(vec![5, FAR - 4, 7], 1.0)]);
    assert_eq!(listed(&a.remove_axis(0, FAR - 1).unwrap()), [(vec![0, 9], 2.0)]);
    let twice = SparseTensor::concatenate(2, [&a, &a]).unwrap();
    assert_eq!((twice.nnz(), twice.slice(2, FAR..).unwrap()), (4, a.clone()));
    assert!(a.kron(&a).is_err());
}

#[test]
fn values() {
    let z = SparseTensor::from_entries(
        [3],
        [([0], Complex::new(3.0, -4.0)), ([2], Complex::new(1e-9, 0.0))],
    )
    .unwrap();
    assert_eq!(
        listed(&z.prune(1e-9).unwrap().conjugate().unwrap()),
        [(vec![0], Complex::new(3.0, 4.0))]
    );
    assert_eq!((z.norm(), z.inner(&z).unwrap()), (5.0, 25.0.into()));
    assert_eq!(z.cast::<Complex<f32>>().unwrap().get([0]), Some(Complex::new(3.0, -4.0)));
    assert_eq!(message(z.cast::<f64>()), "3-4i is not a value of type f64");
    assert_eq!(listed(&sparse([3], &[0.5, 0.0, -2.5]).cast::<i8>().unwrap()), [(vec![2], -2)]);
    assert_eq!(message(dense([1], &[300.0]).cast::<i8>()), "300 is not a value of type i8");
    assert_eq!(dense([2], &[0.0, 1.0]).map(|value| value + 1.0).unwrap(), dense([2], &[1.0, 2.0]));
    for scale in [2f64.powi(-700), 2f64.powi(700)] {
        assert_eq!(dense([2], &[3.0 * scale, -4.0 * scale]).norm(), 5.0 * scale);
    }
    assert!(dense([2], &[f64::NAN, 0.0]).norm().is_nan());
}

#[test]
fn indexing_and_building() {
    let mut a = dense([2, 2], &[1.0, 2.0, 3.0, 4.0]);
    a[[1, 0]] += a[vec![0, 1]];
    assert_eq!(a.as_slice(), [1.0, 2.0, 5.0, 4.0]);
    assert!(std::panic::catch_unwind(|| a[[0, 2]]).is_err());

    let mut builder = SparseBuilder::new([3]);
    assert_eq!(
        [[2], [3], [0], [2]].map(|at| builder.push(at, 1.0).is_ok()),
        [true, false, true, true]
    );
    assert_eq!(builder.build().unwrap(), sparse([3], &[1.0, 0.0, 2.0]));
}

#[test]
fn a_tensor_of_any_storage_scales_and_reshapes() {
    let skew = ftt::Symmetry::new().antisymmetric([1, 0]);
    let of = |value| {
        ftt::AnyTensor::from(
            ftt::SymmetricTensor::from_entries([2, 2], skew.clone(), [([0, 1], value)]).unwrap(),
        )
    };
    let a = of(3.0);
    assert_eq!([-&a, -a.clone(), &a * -1.0, &a / -1.0], [(); 4].map(|()| of(-3.0)));
    assert_eq!(a.conjugate().unwrap(), a);
    for a in [a.to_dense().unwrap().into(), a.to_sparse().unwrap().into(), a] {
        let flat = a.permute([1, 0]).unwrap().reshape([4]).unwrap();
        assert_eq!(flat.into_dense().unwrap().as_slice(), [0.0, -3.0, 3.0, 0.0]);
    }
}

#[test]
fn a_real_factor_scales_a_complex_tensor() {
    let of = |re: f64, im| {
        ftt::DenseTensor::from_vec([1], vec![num_complex::Complex::new(re, im)]).unwrap()
    };
    let mut psi = of(3.0, 4.0);
    assert_eq!([&psi / psi.norm(), 2.0 * &psi], [of(0.6, 0.8), of(6.0, 8.0)]);
    psi *= -1.0;
    assert_eq!(psi, of(-3.0, -4.0));
}

#[test]
fn a_generic_shape_prints_and_makes_a_tensor() {
    fn zeros_like<A: Tensor>(a: &A) -> (String, ftt::SparseTensor<A::Scalar>) {
        (format!("{:?}", a.shape()), ftt::SparseTensor::zeros(a.shape()))
    }
    let zeros = ftt::SparseTensor::<f64>::zeros([2, 3]);
    assert_eq!(zeros_like(&zeros.to_dense().unwrap()), ("[2, 3]".to_owned(), zeros));
}

/// A second `Mul`, even one that only named `hadamard` in an error, would stop these from compiling.
#[test]
fn a_factors_type_is_inferred() {
    let a = DenseTensor::from_vec([2], vec![1.0f64, 2.0]).unwrap();
    assert_eq!((&a * a.as_slice().iter().sum()).as_slice(), [3.0, 6.0]);
    assert_eq!((&a * 2u8.into()).as_slice(), [2.0, 4.0]);
}
