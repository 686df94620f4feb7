//! Operations on each value by itself.

use std::fmt::Display;

use num_complex::{Complex, ComplexFloat};
use num_traits::{Float, NumCast, ToPrimitive, Zero};

use crate::base::{long_sums, memory};
use crate::error::{error, or_panic};
use crate::kernel::unary::convert::store_mapped;
use crate::kernel::unary::select::without_zeros;
use crate::kernel::{Operand, Prior, Sparse, Values};
use crate::scalar::{Conjugate, downcast, is_float, name_of};
use crate::tensor::Structure;
use crate::{AnyTensor, DenseTensor, Result, Scalar, SparseTensor, TensorView, tuning};

/// The values of an owned tensor.
fn stored<'a, T>(operand: &'a Operand<'_, T>) -> &'a [T] {
    match operand {
        Operand::Dense(dense) => dense.as_row_major().expect("an owned tensor is row-major"),
        Operand::Sparse(sparse) => &sparse.values,
    }
}

pub fn map<T: Scalar, U: Scalar>(
    tensor: &TensorView<'_, T>,
    mut map: impl FnMut(&T) -> U,
) -> Result<AnyTensor<U>> {
    with_values(tensor, &mut |stored| memory::collect(stored.iter().map(&mut map)))
}

pub fn try_map<T: Scalar, U: Scalar>(
    tensor: &TensorView<'_, T>,
    map: impl Fn(&T) -> Result<U>,
) -> Result<AnyTensor<U>> {
    with_values(tensor, &mut |stored| memory::try_collect(stored.iter().map(&map)))
}

/// The tensor with the values that `mapped` gives for the stored ones.
fn with_values<T: Scalar, U: Scalar>(
    tensor: &TensorView<'_, T>,
    mapped: &mut dyn FnMut(&[T]) -> Result<Vec<U>>,
) -> Result<AnyTensor<U>> {
    if let Some(Structure::Blocks { tensor, .. }) = tensor.structure() {
        return Ok(tensor.with_values(mapped(tensor.values()?)?).into());
    }
    let operand = tensor.in_own_order()?;
    let values = mapped(stored(&operand))?;
    let Operand::Sparse(Sparse { shape, split, pattern, .. }) = operand else {
        return Ok(DenseTensor::from_parts(tensor.shape(), values).into());
    };
    SparseTensor::from_kernel(without_zeros(Sparse {
        shape,
        split,
        pattern,
        values: Values::Owned(values),
    })?)
    .map(Into::into)
}

/// [`map`] for a map that commutes with negation, and so keeps a symmetry.
pub fn scale<T: Scalar>(
    tensor: &TensorView<'_, T>,
    scale: impl Fn(T) -> T + Send + Sync + 'static,
) -> Result<AnyTensor<T>> {
    match tensor.stored_blocks().filter(|_| is_float::<T>()) {
        Some(blocks) => blocks.scaled(scale).map(Into::into),
        None => scale_now(tensor, scale),
    }
}

fn scale_now<T: Scalar>(
    tensor: &TensorView<'_, T>,
    scale: impl Fn(T) -> T + Sync,
) -> Result<AnyTensor<T>> {
    match tensor.structure() {
        Some(Structure::Symmetric(tensor)) => tensor.mapped(&scale).map(Into::into),
        _ => with_values(tensor, &mut |stored| {
            let mut scaled = memory::any_values(stored.len())?;
            store_mapped(&mut scaled, stored, Prior::Zeros, &scale).map(|()| scaled)
        }),
    }
}

pub fn conjugate<T: Conjugate>(tensor: &TensorView<'_, T>) -> Result<AnyTensor<T>> {
    let mut result = scale_now(tensor, T::conjugate)?;
    if let AnyTensor::BlockSparse(blocks) = &mut result {
        blocks.reverse_directions();
    }
    Ok(result)
}

pub fn cast<T: Scalar + ToPrimitive + Display, U: Scalar + NumCast>(value: &T) -> Result<U> {
    // `NumCast` goes through a real number, which loses the way between the two complex types.
    let between_complex = || {
        let narrow = downcast(value.clone())
            .map(|z: Complex<f32>| Complex::<f64>::new(z.re.into(), z.im.into()));
        let wide = narrow.or_else(|| downcast(value.clone()))?;
        downcast(wide).or_else(|| downcast(Complex::new(wide.re as f32, wide.im as f32)))
    };
    between_complex()
        .or_else(|| U::from(value.clone()))
        .ok_or_else(|| error!(Value, "{value} is not a value of type {}", name_of::<U>()))
}

pub fn norm<T: Scalar + ComplexFloat>(tensor: &TensorView<'_, T>) -> T::Real {
    let of = |values: &[T]| norm_in_pairs(values, &norm_of_part);
    match tensor.structure() {
        Some(Structure::Blocks { tensor, .. }) => of(or_panic(tensor.values())),
        Some(Structure::Symmetric(tensor)) => {
            tensor.classes().iter().fold(Zero::zero(), |so_far, class| {
                let images: T::Real = NumCast::from(class.images.len()).expect("a small number");
                Float::hypot(so_far, Float::sqrt(images) * of(class.entries.parts().1))
            })
        }
        None => of(stored(&tensor.in_own_order().expect("an owned tensor has a view"))),
    }
}

/// Part by part and then in pairs, which keeps the rounding of a long sum small.
fn norm_in_pairs<T, R: Float>(values: &[T], of_part: &dyn Fn(&[T]) -> R) -> R {
    match long_sums::halves(&(0..values.len()), tuning::block()) {
        Some([first, second]) => {
            norm_in_pairs(&values[first], of_part).hypot(norm_in_pairs(&values[second], of_part))
        }
        None => of_part(values),
    }
}

fn norm_of_part<T: ComplexFloat>(values: &[T]) -> T::Real {
    let (zero, square) =
        (<T::Real as Zero>::zero(), |value: T| value.re() * value.re() + value.im() * value.im());
    let ((chunks, rest), mut lanes) = (values.as_chunks::<8>(), [zero; 8]);
    for chunk in chunks {
        lanes.iter_mut().zip(chunk).for_each(|(sum, &value)| *sum = *sum + square(value));
    }
    let squares = lanes
        .into_iter()
        .chain(rest.iter().map(|&value| square(value)))
        .fold(zero, |sum, lane| sum + lane);
    // Then no square has overflowed, and none that matters has underflowed.
    if Float::is_normal(squares * squares) {
        return Float::sqrt(squares);
    }
    let parts = values.iter().flat_map(|value| [value.re(), value.im()]);
    let largest = parts.clone().fold(zero, |largest, part| largest.max(Float::abs(part)));
    if largest.is_zero() || Float::is_infinite(largest) {
        return Float::sqrt(squares);
    }
    Float::sqrt(parts.fold(zero, |sum, part| sum + Float::powi(part / largest, 2))) * largest
}
