//! Steps on dense operands, with any strides.

mod boxes;
mod gemm;
mod nest;
mod tiled;

use super::{Cells, Dense, Labeled, Prior, Target};
use crate::index::nest::{Axes, Axis, OUT, RIGHT, steps};
use crate::index::row_major_strides;
use crate::watch::Watch;
use crate::{Result, Scalar};
use ftt_plan::Class;

pub use nest::copy;

/// Adds `source` to the destination, summed over the labels that the destination lacks.
pub fn sum_into<T: Scalar>(source: &Labeled<Dense<'_, T>>, target: Target<'_, T>) -> Result<()> {
    let (Dense { shape, strides, origin, .. }, data) = (&source.tensor, source.tensor.cells());
    let out = target.strides_of(&source.labels);
    let axes = (0..shape.len())
        .map(|n| Axis { extent: shape[n], strides: [strides[n], 0, out[n]] })
        .collect();
    add(axes, [*origin, 0, 0], data, target.data, target.prior)
}

/// Puts the nest's left input in `out`, summed over the loops that do not move there.
pub fn add<T: Scalar>(
    axes: Axes,
    origin: [usize; 3],
    source: Cells<'_, T>,
    out: &mut [T],
    prior: Prior,
) -> Result<()> {
    if axes.iter().all(|axis| axis.strides[OUT] != 0) {
        copy(axes, origin, source, out, prior)
    } else {
        nest::run(axes, origin, source, None, out, prior)
    }
}

/// A contraction's loops, by the class of their labels.
#[derive(Clone, Default)]
pub struct Loops {
    batch: Axes,
    /// External labels of the left operand, and of the right one.
    rows: Axes,
    columns: Axes,
    depth: Axes,
}

impl Loops {
    /// Files the loop of a label that is not summed within one operand.
    #[inline]
    pub fn push(&mut self, class: Class, axis: Axis) {
        match class {
            Class::Batch => self.batch.push(axis),
            // A repeating operand has a stride of zero too, and then either side will do.
            Class::External if axis.strides[RIGHT] == 0 => self.rows.push(axis),
            Class::External => self.columns.push(axis),
            Class::Internal => self.depth.push(axis),
            Class::Private => unreachable!("private labels are summed first"),
        }
    }
}

/// Contracts two operands, each of whose labels is shared or in the destination.
pub fn multiply_into<T: Scalar>(
    left: &Labeled<Dense<'_, T>>,
    right: &Labeled<Dense<'_, T>>,
    target: Target<'_, T>,
) -> Result<()> {
    let mut loops = Loops::default();
    let strides = |label, out| [left.stride_of(label), right.stride_of(label), out];
    for ((&label, &extent), out) in
        target.labels.iter().zip(target.shape).zip(row_major_strides(target.shape))
    {
        let class = Class::of(left.has(label) && right.has(label), true);
        loops.push(class, Axis { extent, strides: strides(label, out) });
    }
    for (&label, &extent) in left.labels.iter().zip(&left.tensor.shape) {
        if !target.labels.contains(&label) {
            loops.push(Class::Internal, Axis { extent, strides: strides(label, 0) });
        }
    }
    let origin = [left.tensor.origin, right.tensor.origin, 0];
    multiply_loops(
        &mut loops,
        origin,
        [left.tensor.cells(), right.tensor.cells()],
        target.data,
        target.prior,
        target.watch,
    )
}

/// Runs loops whose output strides are those of the destination. No extent may be zero.
#[inline]
pub fn multiply_loops<T: Scalar>(
    loops: &mut Loops,
    origin: [usize; 3],
    [left, right]: [Cells<'_, T>; 2],
    out: &mut [T],
    prior: Prior,
    watch: Watch<'_>,
) -> Result<()> {
    let sides = [steps(&loops.rows), steps(&loops.columns), steps(&loops.depth)];
    let batch_is_contiguous =
        loops.batch.last().is_some_and(|axis| axis.strides == [1; 3] && axis.extent >= 8);
    let tiny = sides.iter().all(|&side| side <= 8);

    if sides[0].min(sides[1]).min(sides[2]) == 1 || (batch_is_contiguous && tiny) {
        let all = [&loops.batch, &loops.rows, &loops.depth, &loops.columns]
            .into_iter()
            .flatten()
            .copied();
        nest::run(all.collect(), origin, left, Some(right), out, prior)
    } else {
        tiled::multiply(loops, origin, [left, right], out, prior, watch)
    }
}
