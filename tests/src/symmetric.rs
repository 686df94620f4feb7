//! Tensors with a permutation symmetry. Random einsums on them are in `blocks`.

use ftt::{
    AnyTensor, DenseTensor, SparseTensor, SymmetricTensor, Symmetry, Tensor, einsum, tensor,
    try_einsum,
};
use ftt_oracle::{POOLS, Plain, all_cells};
use num_complex::Complex;

use crate::data::data;
use crate::support::{dense, message};
use ftt_oracle::allocations::measured;

fn eightfold() -> Symmetry<f64> {
    Symmetry::new().symmetric([1, 0, 2, 3]).symmetric([2, 3, 0, 1])
}

fn skew() -> Symmetry<f64> {
    Symmetry::new().antisymmetric([1, 0])
}

#[test]
fn one_entry_stands_for_its_orbit() {
    let alternating = Symmetry::new().antisymmetric([1, 0, 2]).antisymmetric([0, 2, 1]);
    let epsilon = SymmetricTensor::from_entries([3; 3], alternating, [([2, 1, 0], -1.0)]).unwrap();
    assert_eq!(
        (epsilon.nnz(), epsilon.get([1, 2, 0]), epsilon.get([1, 1, 0]), epsilon.get([3, 0, 0])),
        (6, Some(1.0), Some(0.0), None)
    );
    assert_eq!(
        epsilon.to_string(),
        "symmetric tensor of shape [3, 3, 3] with 6 entries\norbits of 6: sparse tensor of shape [3, 3, 3] with 1 entry\n  [0, 1, 2]: 1"
    );

    let (x, y) = (dense([3], &[1.0, 2.0, 3.0]), dense([3], &[4.0, 5.0, 7.0]));
    assert_eq!(einsum!("ijk,j,k->i", epsilon, x, y), dense([3], &[-1.0, 5.0, -3.0]));
    let doubled: SparseTensor<f64> = einsum!("ijk,ijl->kl", epsilon, epsilon);
    assert_eq!(doubled, SparseTensor::<f64>::identity(3).unwrap() * 2.0);
    tensor!(let mut turned[i, j] = -epsilon[i, j, k] * x[k]);
    einsum!("ijk,k->ij", epsilon, x, add_to = &mut turned);
    assert_eq!(turned, DenseTensor::zeros([3, 3]).unwrap());

    let mut any = AnyTensor::from(epsilon.clone());
    assert_eq!(((-any.clone()).get([0, 1, 2]), any.norm()), (Some(-1.0), 6f64.sqrt()));
    assert!(
        message(try_einsum!("ijk->ijk", epsilon, write_to = &mut any))
            .contains("cannot be a destination")
    );
}

#[test]
fn input_that_breaks_the_symmetry_is_refused() {
    let from = |entries: &[([usize; 2], f64)]| {
        SymmetricTensor::from_entries([2, 2], skew(), entries.iter().copied())
    };
    assert_eq!(from(&[([0, 1], 1.0), ([1, 0], -1.0)]).unwrap(), from(&[([1, 0], -1.0)]).unwrap());
    let cause = "the values at [0, 1] and [1, 0] must be opposite under the permutation [1, 0], but are not";
    assert_eq!(message(from(&[([0, 1], 1.0), ([1, 0], 1.0)])), cause);
    assert_eq!(
        message(SymmetricTensor::from_tensor(skew(), &dense([2, 2], &[0.0, 1.0, 0.0, 0.0]))),
        cause
    );
    assert_eq!(
        message(from(&[([1, 1], 1.0)])),
        "the entry at [1, 1] must be zero, since the permutation [1, 0] negates it"
    );

    let rounded = dense([2, 2], &[1e-12, 1.0, -1.0 + 1e-12, 0.0]);
    assert_eq!(
        SymmetricTensor::from_rounded(skew(), &rounded, 1e-10).unwrap(),
        from(&[([0, 1], 1.0)]).unwrap()
    );
    assert!(SymmetricTensor::from_rounded(skew(), &rounded, 1e-13).is_err());

    let empty = |shape: &[usize], symmetry| {
        message(SymmetricTensor::from_tensor(symmetry, &SparseTensor::<f64>::zeros(shape)))
    };
    assert_eq!(
        empty(&[2, 3], skew()),
        "the permutation [1, 0] exchanges different extents of the shape [2, 3]"
    );
    assert!(empty(&[2, 2], Symmetry::new().symmetric([0, 1])).contains("moves no axis"));
    assert_eq!(empty(&[2], skew()), "[1, 0] is not a permutation of the axes of the shape [2]");
    assert!(empty(&[2, 2], skew().symmetric([1, 0])).contains("both symmetric and antisymmetric"));
    let all = Symmetry::new()
        .symmetric([1, 2, 3, 4, 5, 6, 7, 8, 0])
        .symmetric([1, 0, 2, 3, 4, 5, 6, 7, 8]);
    assert_eq!(empty(&[2; 9], all), "a symmetry may have at most 40320 permutations");
}

#[test]
fn large_contractions_expand_nothing_and_keep_their_bits() {
    let value =
        |at: &[usize]| ((at.iter().sum::<usize>() + at[0] * at[1] + at[2] * at[3]) % 5) as f64;
    let plain = |shape: &[usize], value: &dyn Fn(&[usize]) -> f64| Plain {
        shape: shape.to_vec(),
        entries: all_cells(shape).map(|at| (at.clone(), value(&at))).collect(),
    };
    let operands = [plain(&[20; 4], &value), plain(&[20; 2], &|at| (at[0] * 2 % 7 + at[1]) as f64)];
    let (eri, density) = (
        SymmetricTensor::from_tensor(eightfold(), &operands[0].to_sparse()).unwrap(),
        operands[1].to_dense(),
    );
    let (exchange, usage) = measured(2, || einsum!("ikjl,kl->ij", eri, density));
    assert_eq!(exchange, ftt_oracle::einsum("ikjl,kl->ij", &operands).to_dense());
    assert!(usage.peak < eri.nnz(), "{} bytes", usage.peak);

    let rounding = density.map(|value| value / 7.0).unwrap();
    let [alone, two, seven] =
        [0, 1, 2].map(|pool| POOLS[pool].install(|| einsum!("ijkl,kl->ij", eri, rounding)));
    assert!(alone == two && alone == seven);
}

#[test]
#[ignore = "needs FTT_TEST_DATA"]
fn real_integrals_take_a_fifth_of_the_memory() {
    let plain =
        ftt::io::read::<f64>(data("tensors/c2h2-integrals.tns.gz")).unwrap().into_sparse().unwrap();
    let eri = SymmetricTensor::from_rounded(eightfold(), &plain, 1e-10).unwrap();
    let (whole, part) = (measured(1, || plain.clone()).1.held, measured(1, || eri.clone()).1.held);
    println!("{part} bytes instead of {whole}");
    assert!(5 * part <= whole);
    let density =
        DenseTensor::from_fn([36; 2], |at| (at[0] as f64 - 0.3 * at[1] as f64).cos()).unwrap();
    assert!(
        (einsum!("ikjl,kl->ij", eri, density) - einsum!("ikjl,kl->ij", plain, density)).norm()
            < 1e-8
    );
}

#[test]
fn a_slice_that_has_only_a_negated_image_keeps_its_sign() {
    let entries = (0..300).map(|n| ([n, 300 + n], 1.0));
    let a = SymmetricTensor::from_entries([600; 2], Symmetry::new().antisymmetric([1, 0]), entries)
        .unwrap();
    let ones = DenseTensor::from_fn([600, 40], |_| 1.0).unwrap();
    let sliced = ftt::Einsum::new("ij,jk,ik->i")
        .unwrap()
        .order(ftt::Order::LeftToRight)
        .memory_limit(120_000);
    let found = sliced.run(&[a.view(), ones.view(), ones.view()]).unwrap().into_dense().unwrap();
    assert_eq!(found.as_slice(), [[40.0; 300], [-40.0; 300]].concat());
}

#[test]
fn a_fixed_coordinate_keeps_the_bits_of_the_values() {
    let below = Complex::new(-4.0f64, -0.0);
    let entries = [([0, 1], below), ([1, 1], Complex::new(1.0, 0.0))];
    let a =
        SymmetricTensor::from_entries([2, 2], Symmetry::new().symmetric([1, 0]), entries).unwrap();
    tensor!(let part[i] = a[i, 1]);
    assert_eq!(part.get([0]).unwrap().im.to_bits(), below.im.to_bits());
}
