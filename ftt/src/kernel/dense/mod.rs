//! Steps on dense operands, with any strides.
//!
//! Work that is bound by memory is a loop `nest`. The rest is matrix products. They are `packed` where floats
//! are used often enough to repay copying both factors, on a processor with AVX2. Otherwise they are `tiled`,
//! which uses what it can in place, and hands all but small products of floats to `gemm`.

mod boxes;
mod gemm;
mod nest;
mod packed;
mod tiled;

use ftt_plan::Class;

use self::boxes::{Groups, Multiplier, nearest_step};
use super::inner::{kernels, packed_product};
use super::{Cells, Dense, Labeled, Prior, Target};
use crate::index::nest::{Axes, Axis, LEFT, OUT, Offsets, RIGHT, steps};
use crate::index::row_major_strides;
use crate::parallel::Shared;
use crate::scalar::{Factors, is_float};
use crate::watch::Watch;
use crate::{Result, Scalar, tuning};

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

    #[inline]
    fn groups(&self) -> Groups<'_> {
        [&self.batch, &self.rows, &self.columns, &self.depth]
    }

    fn groups_mut(&mut self) -> [&mut Axes; 4] {
        [&mut self.batch, &mut self.rows, &mut self.columns, &mut self.depth]
    }

    /// Exchanges the operands.
    fn transpose(&mut self) {
        std::mem::swap(&mut self.rows, &mut self.columns);
        self.groups_mut().into_iter().flatten().for_each(|axis| axis.strides.swap(LEFT, RIGHT));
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
    let batch_is_contiguous = loops
        .batch
        .last()
        .is_some_and(|axis| axis.strides == [1; 3] && axis.extent >= tuning::TINY_SIDE);
    let tiny = sides.iter().all(|&side| side <= tuning::TINY_SIDE);

    if sides[0].min(sides[1]).min(sides[2]) == 1 || (batch_is_contiguous && tiny) {
        let all = [&loops.batch, &loops.rows, &loops.depth, &loops.columns]
            .into_iter()
            .flatten()
            .copied();
        nest::run(all.collect(), origin, left, Some(right), out, prior)
    } else {
        as_matrices(loops, origin, [left, right], out, prior, watch)
    }
}

#[inline]
fn as_matrices<T: Scalar>(
    loops: &mut Loops,
    mut origin: Offsets,
    mut inputs: [Cells<'_, T>; 2],
    out: &mut [T],
    prior: Prior,
    watch: Watch<'_>,
) -> Result<()> {
    // Kernels vectorize along columns, so those must be the result's nearer axes.
    let mut factors = Factors::InOrder;
    if nearest_step(&loops.rows, OUT) < nearest_step(&loops.columns, OUT) {
        loops.transpose();
        origin.swap(LEFT, RIGHT);
        inputs.swap(LEFT, RIGHT);
        factors = Factors::Swapped;
    }
    let [batch, rows, columns, depth] =
        [steps(&loops.batch), steps(&loops.rows), steps(&loops.columns), steps(&loops.depth)];
    let per_matrix = rows.saturating_mul(columns).saturating_mul(depth);
    let multiplier = Multiplier {
        inputs,
        factors,
        by_gemm: is_float::<T>() && per_matrix > tuning::SMALL_MATRIX && gemm::suits_processor(),
        threads: 1,
    };
    if per_matrix.saturating_mul(batch) <= tuning::SMALL_MATRIX {
        let out = Shared::new(out);
        if let Some(matrices) = multiplier.as_matrices(&loops.groups(), origin) {
            // SAFETY: one thread has all of `out`.
            unsafe { kernels().matrices(&matrices, &out, prior == Prior::Addend) };
            return Ok(());
        }
        let boxes = std::iter::once((&loops.depth, origin));
        // SAFETY: one box, on one thread.
        return unsafe {
            multiplier.multiply(
                loops.groups(),
                boxes,
                &out,
                prior == Prior::Addend,
                &mut Default::default(),
            )
        };
    }
    if let Some(product) = packed_product().filter(|_| packed::applies(loops)) {
        return packed::multiply(product, loops, origin, inputs, out, prior, watch);
    }
    tiled::multiply(loops, origin, multiplier, out, prior, watch)
}

/// Into how many parts the `layers` of the depth are divided, for a result of too few `tiles` to keep threads
/// busy. The parts' results must stay well below the operands, by the `sizes` of all three.
fn depth_parts(tiles: usize, layers: usize, sizes: [usize; 3]) -> usize {
    let affordable = (sizes[LEFT] + sizes[RIGHT]) / tuning::OPERANDS_PER_PART_CELL / sizes[OUT];
    let parts = layers.min(tuning::MOST_PARTS).min(affordable);
    if tiles < tuning::MOST_PARTS && parts >= tuning::FEWEST_TASKS { 1 << parts.ilog2() } else { 1 }
}

/// Whether the tiles are too few to share out evenly. Each is then shared by all threads instead.
fn is_uneven(tiles: usize, threads: usize) -> bool {
    tiles < tuning::FEWEST_TASKS * threads && !tiles.is_multiple_of(threads)
}
