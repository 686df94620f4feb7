//! Other crates' types as operands, and their traits on ftt's.

use approx::{abs_diff_eq, relative_eq};
use ftt::scalar::{MinPlus, Modular};
use ftt::{AnyTensor, DenseTensor, SparseTensor, Tensor, einsum, tensor, try_einsum};
use ndarray::{Array, Array2, Array3, ArrayD, Axis, array, s};
use rand::distr::OpenClosed01;
use rand::prelude::*;

use crate::support::{dense, listed, message, sparse};
use ftt_oracle::allocations::{measured, rise_during};

const VALUES: [f64; 6] = [1.0, 0.0, 2.0, 0.0, 3.0, 4.0];

#[test]
fn ndarray_views_of_any_strides_are_operands() {
    let cube =
        Array::from_shape_fn((6, 70, 50), |(i, j, k)| ((i * 31 + j * 7 + k * k) % 11) as f64);
    let plane = cube.index_axis(Axis(2), 3);
    let views = [
        cube.view(),
        cube.view().reversed_axes(),
        cube.slice(s![..;-2, 1..;3, ..;-1]),
        plane.broadcast((4, 6, 70)).unwrap(),
        cube.slice(s![.., 3..3, ..]),
    ];
    for view in views {
        let copy = DenseTensor::from_vec(view.shape(), view.iter().copied().collect()).unwrap();
        assert_eq!(einsum!("ijk,ljk->il", view, view), einsum!("ijk,ljk->il", copy, copy));
        assert_eq!(
            einsum!("ijk,ij->jk", view, einsum!("ijk->ij", copy, output = sparse)),
            einsum!("ijk,ijl->jk", copy, copy)
        );
        // The first call may leave its thread a tile of scratch.
        let total = || rise_during(|| einsum!("ijk->", view));
        let ([_, again], _) = measured(1, || [total(), total()]);
        assert_eq!(again, (view.sum(), 0));
    }
    let (dynamic, shared) =
        (ArrayD::<f64>::ones(vec![2, 2]), std::sync::Arc::new(array![1.0, 2.0]));
    assert_eq!(einsum!("ij,j->", &dynamic, shared), 6.0);
    assert!(try_einsum!("i->", dynamic).is_err());
}

#[test]
fn ndarray_arrays_are_destinations() {
    let (a, mut whole) = (sparse([2, 3], &VALUES), Array2::<f64>::ones((2, 6)));
    let (mut even, odd) = whole.multi_slice_mut((s![.., ..;2], s![.., 1..;2]));
    einsum!("ij,ij->ij", a, odd, add_to = &mut even);
    tensor!(even[i, j] += 10.0 * odd[i, j]);
    assert_eq!(whole, array![[12.0, 1.0, 11.0, 1.0, 13.0, 1.0], [11.0, 1.0, 14.0, 1.0, 15.0, 1.0]]);
    let mut transposed = Array2::<f64>::ones((3, 2));
    einsum!("ij->ji", a, write_to = &mut transposed);
    assert_eq!(transposed.t(), Array2::try_from(a.to_dense().unwrap()).unwrap());
    assert!(try_einsum!("ij->ij", a, write_to = &mut transposed).is_err());
    assert!(Array3::try_from(a.to_dense().unwrap()).is_err());
}

#[test]
fn matrix_libraries_convert_both_ways() {
    let (thin, full, x) =
        (sparse([2, 3], &VALUES), dense([2, 3], &VALUES), dense([3], &[1.0, 10.0, 100.0]));
    let wanted = dense([2], &[201.0, 430.0]);

    let (matrix, vector) =
        (nalgebra::DMatrix::try_from(&full).unwrap(), nalgebra::DVector::try_from(&x).unwrap());
    assert_eq!((matrix[(1, 2)], einsum!("ij,j->i", matrix, vector)), (4.0, wanted.clone()));
    assert_eq!(matrix.view((0, 1), (2, 2)).to_dense().unwrap(), full.slice(1, 1..).unwrap());

    let (matrix, vector) = (faer::Mat::try_from(&full).unwrap(), faer::Col::try_from(&x).unwrap());
    assert_eq!(
        (matrix[(1, 2)], einsum!("ji,j->i", matrix.transpose(), vector)),
        (4.0, wanted.clone())
    );
    assert_eq!(einsum!("ij,j->i", matrix.reverse_cols(), vector.reverse_rows()), wanted);
    let (by_columns, by_rows) = (
        faer::sparse::SparseColMat::<u32, _>::try_from(&thin).unwrap(),
        faer::sparse::SparseRowMat::<usize, _>::try_from(&thin).unwrap(),
    );
    assert_eq!((by_columns.to_dense(), by_rows.to_dense()), (matrix.clone(), matrix));
    assert_eq!(
        (ftt::TensorView::from(&by_columns).to_sparse().unwrap(), einsum!("ij->ij", &by_rows)),
        (thin.clone(), thin.clone())
    );

    assert_eq!(einsum!("ij,j->i", by_columns, x), wanted);

    let (matrix, vector) = (
        sprs::CsMat::try_from(&thin).unwrap(),
        sprs::CsVecI::<_, u16>::try_from(&x.to_sparse().unwrap()).unwrap(),
    );
    assert_eq!(einsum!("ij,j->i", matrix.to_csc(), vector, output = dense), wanted);
    assert_eq!(listed(&matrix.slice_outer(1..2)), listed(&thin.slice(0, 1..).unwrap()));
    assert!(
        message(sprs::CsMatI::<f64, u16>::try_from(&SparseTensor::zeros([2, 70_000])))
            .contains("do not fit")
    );
    assert_eq!(
        message(sprs::CsMat::<f64>::try_from(&x.to_sparse().unwrap())),
        "a tensor of rank 2 is needed, but the shape is [3]"
    );
}

#[test]
fn matrices_with_narrow_indices_are_not_copied() {
    let a = SparseTensor::from_fn([100, 1000], |at| (1 + at[0] + at[1]) as f64).unwrap();
    let x = DenseTensor::from_fn([1000], |_| 1.0).unwrap();
    let (first, second) = (
        sprs::CsMatI::<f64, u32>::try_from(&a).unwrap(),
        faer::sparse::SparseRowMat::<u32, f64>::try_from(&a).unwrap(),
    );
    let (found, usage) =
        measured(1, || [einsum!("ij,j->i", first, x), einsum!("ij,j->i", second, x)]);
    assert!(
        found.iter().all(|y| *y == einsum!("ij,j->i", a, x)) && usage.peak < a.nnz() / 10,
        "{usage:?}"
    );
}

#[test]
fn importing_the_trait_hides_no_method_of_theirs() {
    let array = array![[1.0, 2.0]];
    let by_reference: &ndarray::ArrayRef2<f64> = &array;
    assert_eq!(
        (array.view().t().get([1, 0]), by_reference.get([0, 1]), by_reference.view().sum()),
        (Some(&2.0), Some(&2.0), 3.0)
    );
    let shapes: [&[usize]; 2] = [array.shape(), by_reference.shape()];
    assert_eq!(shapes, [[1, 2]; 2]);
    let matrix = nalgebra::Matrix2::new(1.0, 2.0, 3.0, 4.0);
    assert_eq!(
        (matrix.shape(), matrix.get((1, 0)), matrix.view((1, 1), (1, 1))[0]),
        ((2, 2), Some(&3.0), 4.0)
    );
    let matrix = faer::mat![[1.0, 2.0]];
    assert_eq!((matrix.shape(), matrix.get(0, 1), matrix.as_ref().shape()), ((1, 2), &2.0, (1, 2)));
    let matrix =
        faer::sparse::SparseColMat::<usize, f64>::try_from(&sparse([1, 2], &[0.0, 2.0])).unwrap();
    assert_eq!((matrix.shape(), matrix.get(0, 1)), ((1, 2), Some(&2.0)));
    let matrix = sprs::CsMat::<f64>::eye(2);
    assert_eq!(
        (matrix.shape(), matrix.view().get(1, 1), matrix.to_dense()[[0, 0]]),
        ((2, 2), Some(&1.0), 1.0)
    );
}

#[test]
fn serde_has_a_fixed_form_and_validates() {
    let stored = r#"[{"Dense":{"shape":[2],"values":[1.0,0.0]}},{"Sparse":{"shape":[2,3],"coords":[[0,1],[2,0]],"values":[1.5,2.0]}}]"#;
    let tensors: Vec<AnyTensor<f64>> = vec![
        dense([2], &[1.0, 0.0]).into(),
        sparse([2, 3], &[0.0, 0.0, 1.5, 2.0, 0.0, 0.0]).into(),
    ];
    assert_eq!(serde_json::to_string(&tensors).unwrap(), stored);
    assert_eq!(serde_json::from_str::<Vec<AnyTensor<f64>>>(stored).unwrap(), tensors);

    let read = serde_json::from_str::<SparseTensor<f64>>;
    assert_eq!(
        read(r#"{"shape":[3],"coords":[[2,0,2,1]],"values":[1,5,1,0]}"#).unwrap(),
        sparse([3], &[5.0, 0.0, 2.0])
    );
    assert!(
        read(r#"{"shape":[3],"coords":[[3]],"values":[1]}"#)
            .unwrap_err()
            .to_string()
            .contains("out of range")
    );
    assert!(
        serde_json::from_str::<DenseTensor<f64>>(r#"{"shape":[3],"values":[1]}"#)
            .unwrap_err()
            .to_string()
            .contains("has 3 cells")
    );
    assert_eq!(
        serde_json::from_str::<(MinPlus<u8>, Modular<5>)>("[7,4]").unwrap(),
        (MinPlus(7), Modular::new(4))
    );
    assert!(serde_json::from_str::<Modular<5>>("5").is_err());
}

#[test]
fn random_tensors_have_their_density_and_repeat() {
    let random = |shape: &[usize], density, seed| {
        SparseTensor::<f64>::random(shape, density, OpenClosed01, &mut StdRng::seed_from_u64(seed))
    };
    let counts = [
        random(&[30, 40], 0.25, 1),
        random(&[7, 3], 1.0, 1),
        random(&[0, 3], 0.5, 1),
        random(&[1 << 40; 4], 2f64.powi(-150), 1),
    ];
    assert_eq!(counts.map(|tensor| tensor.unwrap().nnz()), [300, 21, 0, 1024]);
    let [first, again, other] = [1, 1, 2].map(|seed| random(&[4, 5000], 0.2, seed).unwrap());
    assert!(first == again && first != other);
    let per_row = first.map(|_| 1.0).unwrap().sum_axes([1]).unwrap();
    assert!(per_row.entries().all(|(_, count)| (880.0..1120.0).contains(&count)));
    assert!(random(&[2], 1.5, 1).is_err() && random(&[1 << 30; 2], 0.5, 1).is_err());
    assert_eq!(
        DenseTensor::<f64>::random([2, 3], OpenClosed01, &mut StdRng::seed_from_u64(1))
            .unwrap()
            .to_sparse()
            .unwrap()
            .nnz(),
        6
    );
}

#[test]
fn approximate_comparison_sees_unstored_zeros() {
    let (a, b) = (sparse([3], &[1.0, 1e-9, 0.0]), sparse([3], &[1.0 + 1e-9, 0.0, -1e-9]));
    assert!(abs_diff_eq!(a, b, epsilon = 1e-8) && !abs_diff_eq!(a, b, epsilon = 1e-10));
    assert!(
        !relative_eq!(a, b, max_relative = 1e-3)
            && !abs_diff_eq!(sparse([1], &[0.0]), sparse([2], &[0.0; 2]))
    );
    assert!(relative_eq!(dense([1], &[1e9]), dense([1], &[1e9 + 1.0]), max_relative = 1e-8));
}

#[test]
fn blocks_and_orbits_have_a_fixed_form_and_validate() {
    use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
    use ftt::{BlockSparseTensor, SymmetricTensor, Symmetry};

    let stored = concat!(
        r#"[{"BlockSparse":{"layout":{"Sizes":[[1,2]]},"blocks":[[[1],[1.0,0.0]]]}},"#,
        r#"{"BlockSparse":{"layout":{"Charged":{"axes":[["Out",[[[[0,2]],1],[[[1,2]],1]]]],"total":[[1,2]]}},"blocks":[[[1],[5.0]]]}},"#,
        r#"{"Symmetric":{"symmetric":[],"antisymmetric":[[1,0]],"minus_one":-1.0,"orbits":{"shape":[2,2],"coords":[[0],[1]],"values":[-3.0]}}}]"#,
    );
    let parity =
        ChargedAxis::new(Direction::Out, [0, 1].map(|value| (Charge::cyclic(value, 2), 1)));
    let tensors: Vec<AnyTensor<f64>> = vec![
        BlockSparseTensor::from_blocks(
            BlockLayout::new([[1, 2]]).unwrap(),
            [([1], vec![1.0, 0.0])],
        )
        .unwrap()
        .into(),
        BlockSparseTensor::from_fn(
            BlockLayout::charged([parity], Charge::cyclic(1, 2)).unwrap(),
            |_| 5.0,
        )
        .unwrap()
        .into(),
        SymmetricTensor::from_entries(
            [2, 2],
            Symmetry::new().antisymmetric([1, 0]),
            [([1, 0], 3.0)],
        )
        .unwrap()
        .into(),
    ];
    assert_eq!(serde_json::to_string(&tensors).unwrap(), stored);
    let read = |text: &str| serde_json::from_str::<Vec<AnyTensor<f64>>>(text);
    assert_eq!(read(stored).unwrap(), tensors);
    for (good, bad, cause) in [
        ("[[[1],[5.0]]]", "[[[0],[5.0]]]", "has the charge 0 mod 2"),
        ("[1.0,0.0]", "[1.0]", "has shape [2]"),
        ("-1.0", "2.0", "must be the scalar -1"),
        ("[[0],[1]]", "[[1],[1]]", "its own negation"),
        (r#"[[0],[1]],"values":[-3.0]"#, r#"[[0,1],[1,0]],"values":[-3,4]"#, "in one orbit"),
    ] {
        assert!(
            read(&stored.replace(good, bad)).unwrap_err().to_string().contains(cause),
            "{cause}"
        );
    }
}
