//! Building, reading, reshaping and printing tensors.

use std::collections::BTreeMap;

use ftt::{DenseTensor, SparseTensor, Tensor, TensorView, einsum};
use ftt_oracle::POOLS;
use num_complex::Complex;
use rand::prelude::*;

use crate::support::{dense, listed, sparse};

#[test]
fn entries_in_any_order_become_well_ordered() {
    let shapes: [&[usize]; 7] = [
        &[],
        &[9],
        &[300, 300],
        &[1 << 30, 1 << 30],
        &[1 << 40],
        &[50, 1 << 20, 1 << 20],
        &[usize::MAX; 4],
    ];
    for (shape, count) in shapes.into_iter().flat_map(|shape| [(shape, 40), (shape, 90_000)]) {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut coordinate =
            |extent: usize| rng.random_range(0..extent.min(200)) * (extent / 200).max(1);
        let mut entries: Vec<(Vec<usize>, i64)> = (0..count)
            .map(|n| (shape.iter().map(|&extent| coordinate(extent)).collect(), n % 5 - 2))
            .collect();
        let mut wanted = BTreeMap::new();
        entries.iter().for_each(|(at, value)| *wanted.entry(at.clone()).or_insert(0) += value);
        let nonzero: Vec<_> = wanted.clone().into_iter().filter(|(_, value)| *value != 0).collect();

        for pool in &*POOLS {
            let tensor =
                pool.install(|| SparseTensor::from_entries(shape, entries.clone())).unwrap();
            assert!(listed(&tensor) == nonzero && tensor.nnz() == nonzero.len(), "{shape:?}");
            assert!(wanted.iter().take(500).all(|(at, value)| tensor.get(at) == Some(*value)));
            // The later rounds start from entries that are partly, then wholly, in order.
            entries.sort_by_key(|(at, _)| at.first().copied());
            assert_eq!(SparseTensor::from_entries(shape, tensor.entries()).unwrap(), tensor);
        }
    }
}

#[test]
fn every_constructor_gives_the_same_matrix() {
    let cells = [0.0, 2.0, 0.0, 3.0, 0.0, 4.0];
    let wanted = [(vec![0, 1], 2.0), (vec![1, 0], 3.0), (vec![1, 2], 4.0)];
    for tensor in [
        SparseTensor::from_coo([2, 3], &[[1, 0, 1], [2, 1, 0]], &[4.0, 2.0, 3.0]),
        SparseTensor::from_csr([2, 3], &[0usize, 1, 3], &[1u32, 0, 2], &[2.0, 3.0, 4.0]),
        SparseTensor::from_csr([2, 3], &[0, 2, 5], &[1i64, 0, 2, 0, 2], &[2.0, 0.0, 1.0, 3.0, 3.0]),
        SparseTensor::from_csc([2, 3], &[0, 1, 2, 3], &[1, 0, 1], &[3.0, 2.0, 4.0]),
        SparseTensor::from_fn([2, 3], |at| cells[at[0] * 3 + at[1]]),
        SparseTensor::from_dense(&dense([2, 3], &[1e-9, 2.0, -1e-9, 3.0, 0.0, 4.0]), 1e-9),
        SparseTensor::from_dense(&sparse([2, 3], &[0.5, 2.0, 0.0, 3.0, 0.0, 4.0]), 1.0),
    ] {
        let tensor = tensor.unwrap();
        assert_eq!(listed(&tensor), wanted);
        assert_eq!((tensor.rank(), tensor.nnz(), tensor.density()), (2, 3, 0.5));
        assert_eq!(tensor.to_dense().unwrap().as_slice(), cells);
        assert_eq!([[1, 2], [1, 1], [2, 0]].map(|at| tensor.get(at)), [Some(4.0), Some(0.0), None]);
        assert_eq!(tensor.get([1]), None);
    }
    assert_eq!(SparseTensor::identity(2).unwrap(), sparse([2, 2], &[1.0, 0.0, 0.0, 1.0]));
    assert_eq!(DenseTensor::<i64>::identity(2).unwrap().into_vec(), [1, 0, 0, 1]);
    assert_eq!(SparseTensor::<f64>::zeros([4, 0]).density(), 0.0);
}

#[test]
fn a_tolerance_keeps_nan_and_measures_complex_numbers() {
    assert_eq!(SparseTensor::from_dense(&dense([2], &[f64::NAN, 0.1]), 1.0).unwrap().nnz(), 1);
    let complex =
        DenseTensor::from_vec([2], vec![Complex::new(0.8, 0.8), Complex::new(0.0, -0.9)]).unwrap();
    assert_eq!(
        listed(&SparseTensor::from_dense(&complex, 1.0).unwrap()),
        [(vec![0], Complex::new(0.8, 0.8))]
    );
}

#[test]
fn views_read_and_contract_as_their_tensors_do() {
    let wanted = dense([2, 3], &[0.0, 2.0, 0.0, 3.0, 0.0, 4.0]);
    for (view, nnz) in [
        (TensorView::from_slice([2, 3], wanted.as_slice()), 6),
        (TensorView::from_strided([2, 3], [1, -2], 5, &[9.0, 0.0, 4.0, 2.0, 0.0, 0.0, 3.0]), 6),
        (TensorView::from_csr([2, 3], &[0, 1, 3], &[1, 0, 2], &[2.0, 3.0, 4.0]), 3),
        (TensorView::from_csc([2, 3], &[0, 1, 2, 3], &[1, 0, 1], &[3.0, 2.0, 4.0]), 3),
        (TensorView::from_entries([2, 3], wanted.entries()), 3),
    ] {
        assert_eq!((view.to_dense().unwrap(), view.nnz()), (wanted.clone(), nnz));
        assert_eq!(view.to_sparse().unwrap(), wanted.to_sparse().unwrap());
        assert!(view.entries().map(|(at, _)| at).is_sorted());
        assert!(
            view.entries()
                .all(|(at, value)| wanted.get(&at) == Some(value) && view.get(&at) == Some(value))
        );
        assert_eq!(
            einsum!("ij,kj->ik", view, view, output = dense),
            dense([2, 2], &[4.0, 0.0, 0.0, 25.0])
        );
    }
}

#[test]
fn reversed_and_repeating_strides_reach_every_dense_kernel() {
    let data: Vec<f64> = (0..3600).map(|n| f64::from(n % 7)).collect();
    let mask = SparseTensor::from_fn([60, 60], |at| f64::from((at[0] + at[1]) % 5 == 0)).unwrap();
    for (strides, origin) in
        [([-60, -1], 3599), ([0, 1], 9), ([1, 0], 9), ([-1, 60], 59), ([0, 0], 3)]
    {
        let view = TensorView::from_strided([60, 60], strides, origin, &data);
        let place = |at: &[usize]| {
            origin as isize + at[0] as isize * strides[0] + at[1] as isize * strides[1]
        };
        let copy = DenseTensor::from_fn([60, 60], |at| data[place(at) as usize]).unwrap();
        macro_rules! same {
            ($($spec:literal),*) => {$(
                assert_eq!(einsum!($spec, view, view, output = dense), einsum!($spec, copy, copy), $spec);
                assert_eq!(einsum!($spec, mask, view, output = dense), einsum!($spec, mask, copy), $spec);
            )*};
        }
        same!("ij,jk->ik", "ij,kj->ki", "ij,ij->i", "ij,ji->ij", "ij,jj->i", "ij,kl->ik");
        assert_eq!(view.to_dense().unwrap(), copy);
    }
}

#[test]
fn reshape_and_permute_agree_between_the_storages() {
    let cube = DenseTensor::from_fn([4, 6, 5], |at| {
        ((at[0] * 30 + at[1] * 5 + at[2]) % 3 * (at[1] + 1)) as f64
    })
    .unwrap();
    let thin = cube.to_sparse().unwrap();
    for shape in [&[120][..], &[8, 15], &[1, 2, 3, 1, 20]] {
        assert_eq!(cube.reshape(shape).unwrap().as_slice(), cube.as_slice());
        assert_eq!(thin.reshape(shape).unwrap().to_dense().unwrap(), cube.reshape(shape).unwrap());
    }
    let permuted =
        DenseTensor::from_fn([5, 4, 6], |at| cube.get([at[1], at[2], at[0]]).unwrap()).unwrap();
    assert_eq!(cube.permute([2, 0, 1]).unwrap(), permuted);
    assert_eq!(thin.permute([2, 0, 1]).unwrap(), permuted.to_sparse().unwrap());
}

#[test]
fn reshape_works_past_128_bits() {
    let (b, m) = (1_000_000_000_000_000, 100_000);
    let wide = SparseTensor::from_entries([b; 3], [([7, b - 1, m + 2], 1.5)]).unwrap();
    let reshaped = wide.reshape([b / m, m * m, b / m, m * m, m]).unwrap();
    assert_eq!(listed(&reshaped), [(vec![0, 8 * m - 1, b / m - 1, 1, 2], 1.5)]);
    assert_eq!(reshaped.reshape([b; 3]).unwrap(), wide);
    let long = SparseTensor::from_entries([b], [([b - 2], 1.5)]).unwrap();
    assert_eq!(listed(&long.reshape([5, b / 5]).unwrap()), [(vec![4, b / 5 - 2], 1.5)]);
}

#[test]
fn equality_looks_at_shape_places_and_values() {
    let a = sparse([2, 2], &[1.0, 0.0, 0.0, 2.0]);
    assert_ne!(a, sparse([2, 2], &[0.0, 1.0, 0.0, 2.0]));
    assert_ne!(a, sparse([2, 2], &[1.0, 0.0, 0.0, 3.0]));
    assert_ne!(a, sparse([4], &[1.0, 0.0, 0.0, 2.0]));
    let b = sparse([2], &[1.0, 2.0]);
    assert_eq!(
        einsum!("ij,k->ijk", a, b),
        sparse([2, 2, 2], &[1.0, 2.0, 0.0, 0.0, 0.0, 0.0, 2.0, 4.0])
    );
}

#[test]
fn display_abbreviates_large_tensors() {
    assert_eq!(
        format!("{:.1}", dense([2, 1, 2], &[1.0, 2.0, 3.0, 4.0])),
        "[[[1.0, 2.0]],\n\n [[3.0, 4.0]]]"
    );
    assert_eq!(dense([], &[1.5]).to_string(), "1.5");
    assert_eq!(dense([2, 0], &[]).to_string(), "[] of shape [2, 0]");
    assert_eq!(
        DenseTensor::from_fn([1000], |at| at[0]).unwrap().to_string(),
        "[0, 1, 2, ..., 997, 998, 999]"
    );
    assert_eq!(
        sparse([2, 2], &[0.0, 1.5, 0.0, 0.0]).to_string(),
        "sparse tensor of shape [2, 2] with 1 entry\n  [0, 1]: 1.5"
    );
    let identity = SparseTensor::<i64>::identity(100).unwrap().to_string();
    assert!(
        identity.ends_with("[2, 2]: 1\n  ...\n  [97, 97]: 1\n  [98, 98]: 1\n  [99, 99]: 1"),
        "{identity}"
    );
    for shape in [&[2; 18][..], &[20; 4], &[500, 500]] {
        let text = DenseTensor::<i64>::zeros(shape).unwrap().to_string();
        assert!(text.len() < 8000 && text.contains("..."), "{text}");
    }
}

#[test]
fn the_width_of_borrowed_indices_changes_no_bit() {
    let rows = 30_000;
    let offsets = Vec::from_iter((0..=rows).map(|row| 4 * row));
    let (narrow, wide) = ([0u32, 1, 2, 3].repeat(rows), [0i64, 1, 2, 3].repeat(rows));
    let (values, ones) =
        ([1e16, 1.0, -1e16, 1.0].repeat(rows), DenseTensor::from_fn([4], |_| 1.0).unwrap());
    let narrow = TensorView::borrow_csr([rows, 4], &offsets, &narrow, &values);
    let wide = TensorView::borrow_csr([rows, 4], &offsets, &wide, &values);
    assert_eq!(ftt::einsum!("ij,j->i", wide, ones), ftt::einsum!("ij,j->i", narrow, ones));
}

#[test]
fn borrowed_arrays_are_checked_as_copied_ones_are() {
    let cases: [(&[usize], &[i32], &[f64]); 9] = [
        (&[0, 1, 3], &[1, 0, 2], &[2.0, 3.0, 4.0]),
        (&[0, 1, 3], &[1, 2, 0], &[2.0, 3.0, 4.0]),
        (&[0, 1, 3], &[1, 2, 2], &[2.0, 3.0, 4.0]),
        (&[0, 0, 3], &[0, 1, 2], &[2.0, 0.0, 4.0]),
        (&[0, 1, 3], &[1, 0, -1], &[2.0, 3.0, 4.0]),
        (&[0, 4, 3], &[1, 0, 2], &[2.0, 3.0, 4.0]),
        (&[0, 1, 3], &[1, 0], &[2.0, 3.0, 4.0]),
        (&[], &[], &[]),
        (&[0, 0, 0], &[], &[]),
    ];
    let shown = |view: TensorView<'_, f64>| view.to_sparse().map_err(|error| error.to_string());
    let mut refused = 0;
    for (offsets, indices, values) in cases {
        for extent in [2, 3, u32::MAX as usize] {
            let wanted = shown(TensorView::from_csr([2, extent], offsets, indices, values));
            assert_eq!(
                shown(TensorView::borrow_csr([2, extent], offsets, indices, values)),
                wanted
            );
            let narrow = Vec::from_iter(offsets.iter().map(|&offset| offset as i32));
            let wide = Vec::from_iter(indices.iter().map(|&index| i64::from(index)));
            assert_eq!(shown(TensorView::borrow_csr([2, extent], &narrow, &wide, values)), wanted);
            let transposed = shown(TensorView::borrow_csc([extent, 2], offsets, indices, values));
            assert_eq!(
                transposed.ok(),
                wanted.clone().ok().map(|matrix| ftt::einsum!("ij->ji", matrix))
            );
            refused += usize::from(wanted.is_err());
        }
    }
    assert_eq!(refused, 16);
    // Neither may pass for a valid number once it has 32 bits.
    let (high, values) = ([(1i64 << 32) + 1], [2.0]);
    let message = shown(TensorView::borrow_csr([1, 3], &[0i32, 1], &high, &values)).unwrap_err();
    assert_eq!(message, "entry 0 is in column 4294967297, but there are 3 columns");
    let message =
        shown(TensorView::borrow_csr([2, 3], &[0i32, -1, 1], &[1i32], &values)).unwrap_err();
    assert!(message.starts_with("offset 1 is -1,"), "{message}");
}

#[test]
#[should_panic(expected = "the tensor has rank 2, but arrays of 3 coordinates are asked for")]
fn arrays_of_coordinates_need_the_rank() {
    let _ = ftt::SparseTensor::<f64>::identity(3).unwrap().array_entries::<3>();
}
