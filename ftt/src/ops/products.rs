//! Operations that are einsums whose labels follow from the ranks.

use crate::base::axes::{PerAxis, has, picked};
use crate::base::long_sums::{in_pairs, longest_run};
use crate::contract::call::by_labels;
use crate::contract::entrywise::check_same_shape;
use crate::error::error;
use crate::scalar::{Conjugate, is};
use crate::storage::Kind;
use crate::tensor::check_permutation;
use crate::{AnyTensor, DenseTensor, Result, Scalar, Tensor, TensorView};

/// The axes of `shape` that are not among `axes`.
pub fn other_axes(shape: &[usize], axes: &[usize]) -> Result<PerAxis> {
    let others: PerAxis = (0..shape.len()).filter(|axis| !has(axes, *axis)).collect();
    if others.len() + axes.len() == shape.len() {
        return Ok(others);
    }
    if let [axis] = axes {
        return Err(error!(Index, "the shape {shape:?} has no axis {axis}; axes count from 0"));
    }
    Err(error!(Index, "{axes:?} are not distinct axes of the shape {shape:?}, which count from 0"))
}

/// The labels for two tensors of one shape.
pub fn same_axes(left: &[usize], right: &[usize]) -> Result<PerAxis> {
    check_same_shape(left, right).map(|()| (0..left.len()).collect())
}

pub fn sum_axes<T: Scalar>(
    tensor: TensorView<'_, T>,
    axes: &[usize],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let (all, kept): (PerAxis, _) =
        ((0..tensor.rank()).collect(), other_axes(tensor.shape(), axes)?);
    by_labels(&[tensor], &[&all], &kept, storage)
}

pub fn permute<T: Scalar>(tensor: TensorView<'_, T>, axes: &[usize]) -> Result<AnyTensor<T>> {
    check_permutation(tensor.rank(), axes)?;
    by_labels(&[tensor], &[&(0..axes.len()).collect::<PerAxis>()], axes, Kind::Any)
}

/// The left operand is conjugated.
pub fn inner<T: Conjugate>([left, right]: [TensorView<'_, T>; 2]) -> Result<T> {
    let labels = same_axes(left.shape(), right.shape())?;
    let blocks =
        left.as_blocks().zip(right.as_blocks()).filter(|(left, right)| left.has_blocks_of(right));
    let values = left
        .as_row_major()
        .zip(right.as_row_major())
        .or(blocks.and_then(|(left, right)| left.values().ok().zip(right.values().ok())));
    // The conjugate of a real operand is no copy, and the kernels have threads.
    if let Some((left, right)) = values.filter(|_| !is::<T, f64>() && !is::<T, f32>()) {
        return in_pairs(0..left.len(), longest_run::<T>(), |run| {
            Ok(conjugate_dot(&left[run.clone()], &right[run]))
        });
    }
    Ok(by_labels(&[left.conjugated(), right], &[&labels, &labels], &[], Kind::Dense)?
        .get([])
        .expect("a scalar"))
}

/// In two sums, so that one addition need not wait for the last.
fn conjugate_dot<T: Conjugate>(left: &[T], right: &[T]) -> T {
    let term = |left: &T, right: &T| left.clone().conjugate() * right.clone();
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<2>(), right.as_chunks::<2>());
    let first = left_rest
        .iter()
        .zip(right_rest)
        .fold(T::zero(), |sum, (left, right)| sum + term(left, right));
    let add = |[even, odd]: [T; 2], ([a, b], [c, d]): (&[T; 2], &[T; 2])| {
        [even + term(a, c), odd + term(b, d)]
    };
    let [even, odd] = left.iter().zip(right).fold([first, T::zero()], add);
    even + odd
}

pub fn hadamard<T: Scalar>(
    operands: [TensorView<'_, T>; 2],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let labels = same_axes(operands[0].shape(), operands[1].shape())?;
    by_labels(&operands, &[&labels, &labels], &labels, storage)
}

pub fn tensordot<T: Scalar>(
    operands: [TensorView<'_, T>; 2],
    axes: [&[usize]; 2],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let [left, right] = [operands[0].shape(), operands[1].shape()];
    let (mut output, kept) = (other_axes(left, axes[0])?, other_axes(right, axes[1])?);
    let [first, second] = [picked(left, axes[0]), picked(right, axes[1])];
    if first != second {
        return Err(error!(
            Shape,
            "the axes {:?} have extents {first:?}, but the axes {:?} of the other tensor have {second:?}",
            axes[0],
            axes[1]
        ));
    }
    let (left_labels, mut right_labels): (PerAxis, PerAxis) =
        ((0..left.len()).collect(), (left.len()..left.len() + right.len()).collect());
    output.extend(picked(&right_labels, &kept));
    axes[0].iter().zip(axes[1]).for_each(|(&axis, &other)| right_labels[other] = axis);
    by_labels(&operands, &[&left_labels, &right_labels], &output, storage)
}

pub fn kron<T: Scalar>(operands: [TensorView<'_, T>; 2], storage: Kind) -> Result<AnyTensor<T>> {
    let shapes = [operands[0].shape(), operands[1].shape()];
    let rank = shapes[0].len().max(shapes[1].len());
    // The two factors of each axis get neighbouring labels, so that sorting interleaves them.
    let labels = [0, 1].map(|side| {
        (rank - shapes[side].len()..rank).map(|axis| 2 * axis + side).collect::<PerAxis>()
    });
    let (mut output, mut shape) =
        ([&labels[0][..], &labels[1]].concat(), PerAxis::repeated(1usize, rank));
    for (&label, &extent) in output.iter().zip(shapes.into_iter().flatten()) {
        let product = shape[label / 2].checked_mul(extent);
        shape[label / 2] = product.ok_or_else(|| {
            error!(
                TooLarge,
                "an extent of the Kronecker product of {:?} and {:?} overflows",
                shapes[0],
                shapes[1]
            )
        })?;
    }
    output.sort_unstable();
    match by_labels(&operands, &[&labels[0], &labels[1]], &output, storage)? {
        AnyTensor::Dense(dense) => DenseTensor::from_vec(shape, dense.into_vec()).map(Into::into),
        other => other.into_sparse()?.reshape(shape).map(Into::into),
    }
}
