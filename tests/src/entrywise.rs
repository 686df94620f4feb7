//! Entry by entry and along axes: what the random tests do not draw.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{
    BlockSparseTensor, DenseTensor, ErrorKind, SparseTensor, SymmetricTensor, Symmetry, Tensor,
    TensorView, einsum, tensor, try_einsum,
};

use crate::support::{dense, listed, message, sparse};

#[test]
fn csr_arrays_are_moved_where_their_types_allow() {
    let a = sparse([2, 3], &[0.0, 5.0, 0.0, 6.0, 0.0, 7.0]);
    let address = a.values().as_ptr();
    let (offsets, indices, values) = a.into_csr::<usize, u32>().unwrap();
    assert_eq!((values.as_ptr(), offsets, indices), (address, vec![0, 1, 3], vec![1, 0, 2]));

    let wide = SparseTensor::from_entries([2, 1 << 40], [([1, 1 << 39], 1.0)]).unwrap();
    assert_eq!(wide.clone().into_csr::<u8, u64>().unwrap().1, [1 << 39]);
    assert_eq!(
        message(wide.clone().into_csr::<usize, u32>()),
        "the index 549755813888 does not fit the type u32"
    );
    assert_eq!(wide.into_csc::<usize, u32>().unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(sparse([1], &[1.0]).into_csr::<usize, u32>().unwrap_err().kind(), ErrorKind::Shape);
}

#[test]
fn no_zero_is_stored_after_a_panic_or_a_leak() {
    let mut a = sparse([3], &[1.0, 2.0, 3.0]);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        a.map_in_place(|&value| if value < 3.0 { value - 1.0 } else { panic!("three") })
    }));
    assert!(outcome.is_err());
    assert_eq!(listed(&a), [(vec![1], 1.0), (vec![2], 3.0)]);

    let mut values = a.values_mut();
    values[0] = 0.0;
    std::mem::forget(values);
    assert_eq!((a.shape(), a.nnz()), (&[3][..], 0));
}

#[test]
fn a_prepared_tensor_uses_the_values_that_it_is_given() {
    let mut a = sparse([2, 2], &[1.0, 2.0, 0.0, 3.0]);
    a.prepare();
    assert_eq!(einsum!("ji,jk->ik", a, a), sparse([2, 2], &[1.0, 2.0, 2.0, 13.0]));
    a.values_mut()[2] = 1.0;
    let (gram, trace) = ftt::trace(|| einsum!("ji,jk->ik", a, a));
    assert_eq!(gram, sparse([2, 2], &[1.0, 2.0, 2.0, 5.0]));
    assert!(!trace.to_string().contains("sort"), "{trace}");
    a.values_mut()[1] = 0.0;
    assert_eq!(einsum!("ji,jk->ik", a, a), sparse([2, 2], &[1.0, 0.0, 0.0, 1.0]));
}

#[test]
fn nan_is_the_extreme_of_its_line() {
    let values = [1.0, f64::NAN, 3.0, f64::NAN, -1.0, 0.0, -2.0, 0.0];
    for a in [ftt::AnyTensor::from(dense([2, 4], &values)), sparse([2, 4], &values).into()] {
        assert!(
            a.max_axes([1]).unwrap().get([0]).unwrap().is_nan()
                && a.min_axes([1]).unwrap().get([0]).unwrap().is_nan()
        );
        assert_eq!(a.argmax(1).unwrap().to_dense().unwrap().as_slice(), [1, 1]);
        assert_eq!(a.argmin(1).unwrap().to_dense().unwrap().as_slice(), [1, 2]);
        assert_eq!(a.top_k(1, 1).unwrap().entries().next().unwrap().0, [0, 1]);
    }
}

#[test]
fn softmax_does_not_overflow() {
    let weights = sparse([2, 3], &[1000.0, 0.0, 1000.0, 0.0, -1000.0, 0.0]).softmax(1).unwrap();
    assert_eq!(weights, sparse([2, 3], &[0.5, 0.0, 0.5, 0.0, 1.0, 0.0]));
}

#[test]
fn shapes_and_axes_are_checked() {
    let (a, b) = (sparse([2, 2], &[1.0; 4]), dense([2, 1], &[1.0; 2]));
    assert_eq!(message(a.divide(&b)), "the shapes [2, 2] and [2, 1] differ");
    assert_eq!(message(a.zip_union(&b, |a, b| a + b)), "the shapes [2, 2] and [2, 1] differ");
    assert_eq!(
        message(try_einsum!("ij,jk->ik", a, a, mask = b)),
        "the result has shape [2, 2], but the mask has shape [2, 1]"
    );
    assert_eq!(a.max_axes([0, 0]).unwrap_err().kind(), ErrorKind::Index);
    assert_eq!(a.softmax(2).unwrap_err().kind(), ErrorKind::Index);
}

#[test]
fn a_mask_in_the_macro_takes_any_scalar_and_may_be_the_destination() {
    let a = dense([2, 2], &[1.0, 2.0, 3.0, 4.0]);
    let diagonal = SparseTensor::<u8>::identity(2).unwrap();
    assert_eq!(einsum!("ij,jk->ik", a, a, mask = diagonal), sparse([2, 2], &[7.0, 0.0, 0.0, 22.0]));
    assert_eq!(
        einsum!("ij,jk->ik", a, a, mask = !diagonal, output = dense),
        dense([2, 2], &[0.0, 10.0, 15.0, 0.0])
    );
    let mut seen = sparse([2, 2], &[1.0, 0.0, 1.0, 1.0]);
    einsum!("ij,jk->ik", a, a, mask = !seen, add_to = &mut seen);
    assert_eq!(seen, sparse([2, 2], &[1.0, 10.0, 1.0, 1.0]));
}

#[test]
fn a_stored_zero_times_nan_is_nan_under_a_mask_too() {
    let mut zeros = DenseTensor::from_fn([300], |_| 0.0).unwrap();
    zeros[[0]] = 1.0;
    let nan = SparseTensor::from_entries(
        [300],
        (0..300).map(|at| ([at], if at == 5 { f64::NAN } else { 2.0 })),
    )
    .unwrap();
    let mask = SparseTensor::from_entries([300; 2], [([0, 1], 1.0), ([3, 5], 1.0)]).unwrap();
    for found in [
        einsum!("i,j->ij", zeros, nan, mask = mask),
        einsum!("j,i->ij", nan, zeros, mask = mask),
        einsum!("i,j->ij", zeros, nan.to_dense().unwrap(), mask = mask),
    ] {
        assert_eq!(format!("{:?}", listed(&found)), "[([0, 1], 2.0), ([3, 5], NaN)]");
    }
}

#[test]
fn a_mask_spares_the_cells_outside_it() {
    let x = DenseTensor::from_fn([1 << 18], |at| at[0] as f64).unwrap();
    let mask = SparseTensor::from_entries([1 << 18; 2], [([3, 5], 1.0)]).unwrap();
    assert_eq!(
        listed(&einsum!("i,j->ij", x, x, mask = mask, memory_limit = 1 << 24)),
        [(vec![3, 5], 15.0)]
    );
}

#[test]
fn an_infinity_outside_the_mask_costs_no_memory() {
    let value = |at: &[usize]| if at[0] == 0 { f64::INFINITY } else { at[0] as f64 };
    for size in [2000, 100_000] {
        let x = DenseTensor::from_fn([size], value).unwrap();
        let mask = SparseTensor::from_entries([size; 2], [([3, 5], 1.0)]).unwrap();
        let found = einsum!("i,j->ij", x, x, mask = mask, memory_limit = 1 << 20);
        assert_eq!(listed(&found), [(vec![3, 5], 15.0)]);
    }
}

#[test]
fn a_nan_that_meets_no_block_costs_no_memory() {
    let layout = BlockLayout::new([&[1000][..], &[200, 200]]).unwrap();
    let a = BlockSparseTensor::from_blocks(layout, [([0, 0], vec![1.0; 200_000])]).unwrap();
    let mut b = DenseTensor::from_fn([400, 1000], |_| 2.0).unwrap();
    b[[399, 0]] = f64::NAN;
    let mask = SparseTensor::from_entries([1000; 2], (0..1000).map(|n| ([n, n], 1.0))).unwrap();
    let found = einsum!("ij,jk->ik", a, b, mask = mask, memory_limit = 1 << 21);
    assert_eq!(found.values(), [400.0; 1000]);
}

#[test]
fn a_mask_copies_no_operand_to_look_for_nan() {
    let data = vec![2.0; 2 * 600 * 600];
    let mask = SparseTensor::from_entries([600; 2], (0..600).map(|n| ([n, n], 1.0))).unwrap();
    let upper = (0..600).flat_map(|i| (i..600).map(move |j| ([i, j], 2.0)));
    let symmetry = Symmetry::new().symmetric([1, 0]);
    let symmetric = SymmetricTensor::from_entries([600; 2], symmetry, upper).unwrap();
    let [turned, with_gaps] =
        [[1, 600], [1200, 2]].map(|strides| TensorView::from_strided([600; 2], strides, 0, &data));
    for left in [turned.clone(), with_gaps, symmetric.view()] {
        let found = einsum!("ij,jk->ik", left, turned, mask = mask, memory_limit = 1 << 21);
        assert_eq!(found.values(), [2400.0; 600]);
    }
}

fn charged() -> BlockSparseTensor<f64> {
    let bond = ChargedAxis::new(Direction::Out, [(Charge::u1(0), 2), (Charge::u1(1), 1)]);
    let site = ChargedAxis::new(Direction::Out, [(Charge::u1(0), 1), (Charge::u1(1), 1)]);
    let layout = BlockLayout::charged([bond.clone(), site, bond.dual()], Charge::u1(0)).unwrap();
    BlockSparseTensor::from_fn(layout, |at| (1 + at[0] + 2 * at[1] + 4 * at[2]) as f64).unwrap()
}

#[test]
fn scaling_along_an_axis_keeps_the_charges() {
    let (a, values) = (charged(), dense([3], &[2.0, 4.0, 8.0]));
    let wanted =
        BlockSparseTensor::from_tensor(a.layout().clone(), &einsum!("asm,m->asm", a, values))
            .unwrap();
    for sizes in [&[3][..], &[2, 1], &[1, 1, 1]] {
        let values =
            BlockSparseTensor::from_tensor(BlockLayout::new([sizes]).unwrap(), &values).unwrap();
        assert_eq!(einsum!("asm,m->asm", a, values), wanted);
        let scaled = einsum!("asm,m->asm", a, values);
        assert_eq!(einsum!("asm,asm->", scaled, scaled), wanted.inner(&wanted).unwrap());
        let everywhere = DenseTensor::from_fn(a.shape(), |_| 1.0).unwrap();
        let mut sum = scaled.clone();
        sum += &everywhere;
        assert_eq!((sum.layout().total(), sum.to_dense().unwrap()), (None, everywhere + scaled));
        let conjugate = a.conjugate().unwrap();
        assert_eq!(
            einsum!("asm,m,btm->asbt", a, values, conjugate).layout().total(),
            Some(&Charge::u1(0))
        );
        // The two axes point the same way, so their charges do not cancel.
        assert_eq!(einsum!("asm,m,btm->asbt", a, values, a).layout().total(), None);
    }
    let mut scaled = a.clone();
    tensor!(scaled[a, s, m] *= values[m]);
    assert_eq!(scaled, wanted);
    tensor!(let back[a, s, m] = scaled[a, s, m] / values[m]);
    assert_eq!(back, a);
    tensor!(let turned[m, a, s] = a[a, s, m] / 0.5; let twice[a, s, m] = a[a, s, m] * sqrt.(4.0));
    assert_eq!((turned, &twice), (twice.permute([2, 0, 1]).unwrap(), &(&a * 2.0)));
}

#[test]
fn blocks_keep_their_charges_when_permuted() {
    let (a, turned) = (charged(), charged().permute([2, 0, 1]).unwrap());
    assert_eq!(turned.to_dense().unwrap(), a.to_dense().unwrap().permute([2, 0, 1]).unwrap());
    assert_eq!(turned.layout().charged_axes().unwrap()[0], a.layout().charged_axes().unwrap()[2]);
    assert_eq!(turned.permute([1, 2, 0]).unwrap(), a);
    assert_eq!(a.permute([0, 1]).unwrap_err().kind(), ErrorKind::Index);
    let everywhere = DenseTensor::from_fn(a.shape(), |_| 1.0).unwrap();
    assert_eq!(a.zip_union(&everywhere, |a, b| a + b).unwrap_err().kind(), ErrorKind::Value);
}
