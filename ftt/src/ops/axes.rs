//! Cutting and joining tensors along an axis.

use std::ops::Bound;

use crate::base::axes::{PerAxis, picked, row_major_strides};
use crate::error::error;
use crate::kernel::loop_nest::Axis;
use crate::kernel::unary::convert::{dense_zeros, into_dense, into_sparse};
use crate::kernel::unary::translate;
use crate::kernel::{Operand, Prior, Sparse, dense, sparse};
use crate::tensor::cut::{check_coord, extent_of, range_along};
use crate::{AnyTensor, DenseTensor, Result, Scalar, SparseTensor, Tensor, TensorView};

fn sliced<'a, T: Scalar>(
    tensor: &'a TensorView<'_, T>,
    axis: usize,
    range: std::ops::Range<usize>,
) -> Result<Operand<'a, T>> {
    match tensor.in_own_order()? {
        Operand::Sparse(source) => translate::within(&source, axis, range).map(Operand::Sparse),
        Operand::Dense(mut dense) => {
            dense.narrow(axis, range);
            Ok(Operand::Dense(dense))
        }
    }
}

pub fn slice<T: Scalar>(
    tensor: &TensorView<'_, T>,
    axis: usize,
    bounds: (Bound<usize>, Bound<usize>),
) -> Result<AnyTensor<T>> {
    AnyTensor::from_kernel(sliced(tensor, axis, range_along(tensor.shape(), axis, bounds)?)?)
}

pub fn remove<T: Scalar>(
    tensor: &TensorView<'_, T>,
    axis: usize,
    coord: usize,
) -> Result<AnyTensor<T>> {
    check_coord(tensor.shape(), axis, coord)?;
    let kept: PerAxis = (0..tensor.rank()).filter(|&other| other != axis).collect();
    AnyTensor::from_kernel(match sliced(tensor, axis, coord..coord + 1)? {
        Operand::Dense(dense) => Operand::Dense(dense.permuted(&kept)),
        Operand::Sparse(sparse) => {
            Operand::Sparse(sparse.with_unit_axes(&picked(tensor.shape(), &kept)))
        }
    })
}

/// The tensor whose coordinate `n` along `axis` is this one's `coords[n]`.
pub fn select<T: Scalar>(
    tensor: &TensorView<'_, T>,
    axis: usize,
    coords: &[usize],
) -> Result<AnyTensor<T>> {
    let (extent, mut shape) =
        (extent_of(tensor.shape(), axis)?, PerAxis::from_slice(tensor.shape()));
    coords.iter().try_for_each(|&coord| check_coord(&shape, axis, coord))?;
    shape[axis] = coords.len();
    if let Some(cells) = tensor.as_row_major() {
        let mut result = dense_zeros(&shape)?;
        if !result.is_empty() {
            let inner: usize = shape[axis + 1..].iter().product();
            let chosen = cells
                .chunks(extent * inner)
                .flat_map(|slab| coords.iter().map(move |coord| &slab[coord * inner..][..inner]));
            result
                .chunks_mut(inner)
                .zip(chosen)
                .for_each(|(slots, cells)| slots.clone_from_slice(cells));
        }
        return Ok(DenseTensor::from_parts(&shape, result).into());
    }
    let source = into_sparse(tensor.in_own_order()?)?;
    SparseTensor::from_kernel(translate::selected(&source, axis, coords)?).map(Into::into)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Along {
    Existing,
    New,
}

/// The result is dense if any part is.
pub fn join<T: Scalar>(
    parts: &[TensorView<'_, T>],
    axis: usize,
    along: Along,
) -> Result<AnyTensor<T>> {
    let first = parts.first().ok_or_else(|| error!(Shape, "there are no tensors to join"))?.shape();
    if along == Along::Existing || axis > first.len() {
        extent_of(first, axis)?;
    }
    let own_shape = |part: &TensorView<'_, T>| {
        let mut shape = PerAxis::from_slice(part.shape());
        if along == Along::New {
            shape.as_vector().insert(axis, 1);
        }
        shape
    };
    let (mut shape, mut starts) = (own_shape(&parts[0]), Vec::new());
    shape[axis] = 0;
    for (number, part) in (1..).zip(parts) {
        let may_differ = |other: usize| along == Along::Existing && other == axis;
        if part.rank() != first.len()
            || (0..first.len())
                .any(|other| part.shape()[other] != first[other] && !may_differ(other))
        {
            return Err(error!(
                Shape,
                "tensor 1 has shape {first:?}, but tensor {number} has shape {:?}",
                part.shape()
            ));
        }
        starts.push(shape[axis]);
        shape[axis] = shape[axis]
            .checked_add(own_shape(part)[axis])
            .ok_or_else(|| error!(TooLarge, "the extent of axis {axis} overflows"))?;
    }

    if parts.iter().any(|part| part.as_row_major().is_some()) {
        let (mut cells, to) = (dense_zeros(&shape)?, row_major_strides(&shape));
        for (part, start) in parts.iter().zip(starts) {
            let (source, own) = (into_dense(part.in_own_order()?)?, own_shape(part));
            let axes = (0..own.len())
                .zip(row_major_strides(&own))
                .map(|(n, from)| Axis { extent: own[n], strides: [from, 0, to[n]] });
            dense::copy(
                axes.collect(),
                [0, 0, start.wrapping_mul(to[axis] as usize)],
                source.cells(),
                &mut cells,
                Prior::Zeros,
            )?;
        }
        return Ok(DenseTensor::from_parts(&shape, cells).into());
    }
    let mut sum = sparse::Sum::default();
    for (part, start) in parts.iter().zip(starts) {
        let mut shifts = PerAxis::repeated(0, shape.len());
        shifts[axis] = start as u64;
        let source: Sparse<'_, T> =
            into_sparse(part.in_own_order()?)?.with_unit_axes(&own_shape(part));
        sum.add(translate::translate(source, &shape, &shifts)?)?;
    }
    SparseTensor::from_kernel(sum.finish(&shape)?).map(Into::into)
}
