//! Seeded block-sparse tensors, and plain loops on dense ones.

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{BlockSparseTensor, DenseTensor, Tensor};
use num_complex::{Complex64, ComplexFloat};
use num_traits::ToPrimitive;
use rand::RngExt;
use rand::rngs::StdRng;

/// A scalar under test. The checks are all in `Complex64`.
pub trait Tested: ftt_linalg::Float {
    const TOLERANCE: f64;

    fn of(value: Complex64) -> Self;

    fn wide(self) -> Complex64 {
        Complex64::new(self.re().to_f64().unwrap(), self.im().to_f64().unwrap())
    }

    fn drawn(rng: &mut StdRng) -> Self {
        Self::of(Complex64::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)))
    }
}

macro_rules! tested {
    ($($scalar:ty: $tolerance:literal, $of:expr;)*) => {$(
        impl Tested for $scalar {
            const TOLERANCE: f64 = $tolerance;

            fn of(value: Complex64) -> Self {
                $of(value)
            }
        }
    )*};
}
tested! {
    f64: 1e-11, Complex64::re;
    f32: 2e-4, |value: Complex64| value.re as f32;
    Complex64: 1e-11, std::convert::identity;
}

pub type Wide = DenseTensor<Complex64>;

pub fn wide<T: Tested>(tensor: &impl Tensor<Scalar = T>) -> Wide {
    tensor.to_dense().unwrap().map(|value| value.wide()).unwrap()
}

fn charge(group: usize, rng: &mut StdRng) -> Charge {
    let value = rng.random_range(-1..=1);
    match group {
        1 => Charge::u1(value),
        2 => Charge::cyclic(value, 3),
        _ => Charge::u1(value).and(Charge::cyclic(rng.random_range(0..2), 2)),
    }
}

/// Plain blocks or charges of three groups. An operator has `rank` axes and then their duals.
pub fn layout(rank: usize, is_operator: bool, rng: &mut StdRng) -> BlockLayout {
    let group = rng.random_range(0..4);
    let axis = |_| {
        let direction = if rng.random() { Direction::In } else { Direction::Out };
        let sectors = 0..rng.random_range(1..4);
        ChargedAxis::new(
            direction,
            sectors.map(|_| (charge(group, rng), rng.random_range(1..4))).collect::<Vec<_>>(),
        )
    };
    let (mut axes, mut total): (Vec<_>, _) = ((0..rank).map(axis).collect(), charge(group, rng));
    if is_operator {
        axes.extend(axes.clone().iter().map(ChargedAxis::dual));
        total = total.clone() - total;
    }
    let sizes =
        axes.iter().map(|axis| axis.sectors().iter().map(|sector| sector.1).collect::<Vec<_>>());
    if group == 0 { BlockLayout::new(sizes) } else { BlockLayout::charged(axes, total) }.unwrap()
}

/// Some blocks are missing; with `has_zeros`, some are zero or of rank 1.
pub fn blocks<T: Tested>(
    layout: BlockLayout,
    has_zeros: bool,
    rng: &mut StdRng,
) -> BlockSparseTensor<T> {
    let full = BlockSparseTensor::from_fn(layout.clone(), |_| T::drawn(rng)).unwrap();
    let share = if rng.random() { 1.0 } else { 0.4 };
    let kept = full.blocks().filter_map(|(at, cells)| {
        let cells = match rng.random_range(0..6) {
            0 if has_zeros => vec![T::zero(); cells.len()],
            1 if has_zeros => vec![cells[0]; cells.len()],
            _ => cells.to_vec(),
        };
        rng.random_bool(share).then_some((at.to_vec(), cells))
    });
    BlockSparseTensor::from_blocks(layout, kept).unwrap()
}

pub fn drawn<T: Tested>(shape: &[usize], rng: &mut StdRng) -> DenseTensor<T> {
    DenseTensor::from_fn(shape, |_| T::drawn(rng)).unwrap()
}

/// The matrix whose rows are the first `split` axes.
pub fn unfolded(tensor: &Wide, split: usize) -> Wide {
    let shape =
        [&tensor.shape()[..split], &tensor.shape()[split..]].map(|side| side.iter().product());
    DenseTensor::from_vec(shape, tensor.as_slice().to_vec()).unwrap()
}

pub fn times(a: &Wide, b: &Wide) -> Wide {
    let ([rows, depth], columns) = ([a.shape()[0], a.shape()[1]], b.shape()[1]);
    let (a, b) = (a.as_slice(), b.as_slice());
    let cell =
        |at: &[usize]| (0..depth).map(|k| a[at[0] * depth + k] * b[k * columns + at[1]]).sum();
    DenseTensor::from_fn([rows, columns], cell).unwrap()
}

pub fn adjoint(a: &Wide) -> Wide {
    DenseTensor::from_fn([a.shape()[1], a.shape()[0]], |at| a[[at[1], at[0]]].conj()).unwrap()
}

pub fn diagonal(values: &[impl ToPrimitive]) -> Wide {
    let cell = |at: &[usize]| (f64::from(at[0] == at[1]) * values[at[0]].to_f64().unwrap()).into();
    DenseTensor::from_fn([values.len(); 2], cell).unwrap()
}

pub fn square(a: &Wide) -> f64 {
    a.as_slice().iter().map(Complex64::norm_sqr).sum()
}

pub fn distance(a: &Wide, b: &Wide) -> f64 {
    assert_eq!(a.shape(), b.shape());
    a.as_slice().iter().zip(b.as_slice()).map(|(a, b)| (a - b).norm_sqr()).sum::<f64>().sqrt()
}

#[track_caller]
pub fn assert_near(a: &Wide, b: &Wide, tolerance: f64) {
    assert!(distance(a, b) <= tolerance * (1.0 + square(b).sqrt()), "{a:?}\nis not\n{b:?}");
}

#[track_caller]
pub fn assert_orthonormal(columns: &Wide, tolerance: f64) {
    assert_near(
        &times(&adjoint(columns), columns),
        &diagonal(&vec![1; columns.shape()[1]]),
        tolerance,
    );
}

/// By many small steps of Taylor's series.
pub fn exponential(a: &Wide) -> Wide {
    let steps = square(a).sqrt().ceil().max(1.0);
    let mut sum = diagonal(&vec![1; a.shape()[0]]);
    let mut term = sum.clone();
    for degree in 1..20 {
        term = times(&term, a).map(|value| value / (steps * f64::from(degree))).unwrap();
        sum = DenseTensor::from_fn(sum.shape(), |at| sum[at] + term[at]).unwrap();
    }
    (1..steps as usize).fold(sum.clone(), |power, _| times(&power, &sum))
}
