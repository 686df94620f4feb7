//! The tensors that each release stores, and that all later ones must open.

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::num_complex::Complex;
use ftt::scalar::{Boolean, Checked, MaxPlus, MaxTimes, MinPlus, Modular};
use ftt::{AnyTensor, BlockSparseTensor, DenseTensor, SparseTensor, SymmetricTensor, Symmetry};

pub const EXTENSIONS: [&str; 6] = ["mtx", "mtx.gz", "tns", "tns.gz", "npy", "npz"];

pub type Named<T> = Vec<(&'static str, AnyTensor<T>)>;

fn sparse<T: ftt::Scalar, const N: usize>(
    shape: [usize; N],
    entries: &[([usize; N], T)],
) -> AnyTensor<T> {
    SparseTensor::from_entries(shape, entries.iter().cloned()).unwrap().into()
}

pub fn reals() -> Named<f64> {
    let cube =
        DenseTensor::from_fn([2, 3, 2], |at| (at[0] + 2 * at[1]) as f64 / (at[2] + 3) as f64);
    vec![
        ("matrix", sparse([3, 4], &[([0, 1], 0.1), ([1, 0], f64::NEG_INFINITY), ([1, 2], 1e-310)])),
        ("cube", cube.unwrap().into()),
        ("scalar", sparse([], &[([], 2.5)])),
    ]
}

/// Its lines look like the edges of a graph.
pub fn integers() -> Named<i64> {
    vec![("vector", sparse([5], &[([0], 2), ([1], 1), ([2], i64::MAX)]))]
}

pub fn complex() -> Named<Complex<f32>> {
    vec![("complex", sparse([2, 1, 3], &[([1, 0, 1], Complex::new(0.1, -2.0))]))]
}

pub type Scalars = (MinPlus<f64>, MaxPlus<i32>, MaxTimes<f64>, Boolean, Modular<5>, Checked<i64>);

/// One of each form that serde gives.
pub fn serde_forms() -> (Vec<AnyTensor<f64>>, Scalars) {
    let charge = |value| Charge::u1(value).and(Charge::cyclic(value, 2));
    let axis = ChargedAxis::new(Direction::Out, [(charge(-1), 1), (charge(2), 2)]);
    let charged = BlockLayout::charged([axis.clone(), axis.dual()], charge(0)).unwrap();
    let plain = BlockLayout::new([[1, 2]]).unwrap();
    let symmetry = Symmetry::new().antisymmetric([1, 0, 2]);
    let tensors = vec![
        DenseTensor::from_fn([2, 2], |at| (at[0] + 2 * at[1]) as f64).unwrap().into(),
        sparse([2, 1 << 40], &[([1, 1 << 39], 1.5)]),
        BlockSparseTensor::from_blocks(plain, [([1], vec![1.0, 0.0])]).unwrap().into(),
        BlockSparseTensor::from_fn(charged, |at| (1 + at[0] + 3 * at[1]) as f64).unwrap().into(),
        SymmetricTensor::from_entries([2, 2, 3], symmetry, [([1, 0, 2], 3.0)]).unwrap().into(),
    ];
    let scalars = (
        MinPlus(0.5),
        MaxPlus(-3),
        MaxTimes(0.25),
        Boolean(true),
        Modular::new(4),
        Checked::from(7),
    );
    (tensors, scalars)
}
