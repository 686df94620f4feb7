//! Steps on dense operands, with any strides.
//!
//! Work that is bound by memory is `streaming`. The rest is matrix products. They are `packed` where floats are used
//! often enough to repay copying both factors, on a processor with AVX2. Otherwise they are `tiled`, which uses what
//! it can in place.

mod boxes;
pub mod in_place;
mod lines;
pub mod loops;
mod packed;
mod streaming;
mod tiled;

use ftt_plan::Class;

use self::boxes::{Multiplier, nearest_step};
use self::loops::Loops;
use self::tiled::Direction;
use super::inner::floats::{self, Products};
use super::inner::multiply_matrices;
use super::loop_nest::{Axes, Axis, LEFT, OUT, Offsets, RIGHT, steps};
use super::{Cells, Dense, Labeled, Prior, Target};
use crate::base::axes::{has, row_major_strides};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::longest_run;
use crate::base::parallel::Shared;
use crate::base::progress::Progress;
use crate::base::{memory, trace};
use crate::scalar::{Factors, is_float};
use crate::{Result, Scalar, tuning};

pub use streaming::copy;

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
        streaming::run(axes, origin, source, None, out, prior)
    }
}

/// Contracts two operands, each of whose labels is shared or in the destination.
pub fn multiply_into<T: Scalar>(
    left: &Labeled<Dense<'_, T>>,
    right: &Labeled<Dense<'_, T>>,
    target: Target<'_, T>,
) -> Result<()> {
    let (origin, inputs) =
        ([left.tensor.origin, right.tensor.origin, 0], [left.tensor.cells(), right.tensor.cells()]);
    let axis = |label, extent, out| Axis {
        extent,
        strides: [left.stride_of(label), right.stride_of(label), out],
    };
    let kept = target.labels.iter().zip(target.shape).zip(row_major_strides(target.shape));
    let mut kept: Axes = kept.map(|((&label, &extent), out)| axis(label, extent, out)).collect();
    let spread = without_repeats(&mut kept);

    // A stride of zero is as good as no label, so the strides class the loops.
    let mut loops = Loops::default();
    for &axis in &kept {
        loops.push(Class::of(axis.strides[LEFT] != 0 && axis.strides[RIGHT] != 0, true), axis);
    }
    for (&label, &extent) in left.labels.iter().zip(&left.tensor.shape) {
        if !has(target.labels, label) {
            loops.push(Class::Internal, axis(label, extent, 0));
        }
    }
    let Some(spread) = spread else {
        return multiply_loops(
            &mut loops,
            origin,
            inputs,
            target.data,
            target.prior,
            target.progress,
        );
    };
    note(Choice::ResultRepeated);
    let mut distinct = memory::zeros(steps(&kept))?;
    multiply_loops(&mut loops, origin, inputs, &mut distinct, Prior::Zeros, target.progress)?;
    copy(spread, [0; 3], Cells::new(&distinct), target.data, target.prior)
}

/// Drops the result's loops along which neither input moves, if there are any, and makes the others write a compact
/// buffer. Gives the loops from that to the result.
fn without_repeats(kept: &mut Axes) -> Option<Axes> {
    let repeats = |axis: &Axis| axis.strides[..OUT] == [0, 0];
    kept.iter().any(repeats).then_some(())?;
    let (mut spread, mut stride) = (kept.clone(), 1);
    for (axis, spread) in kept.iter_mut().zip(&mut spread).rev().filter(|(axis, _)| !repeats(axis))
    {
        (axis.strides[OUT], spread.strides[LEFT], spread.strides[RIGHT]) = (stride, stride, 0);
        stride *= axis.extent as isize;
    }
    kept.as_vector().retain(|axis| !repeats(axis));
    Some(spread)
}

/// Runs loops whose output strides are those of the destination. No extent may be zero.
#[inline(never)]
pub fn multiply_loops<T: Scalar>(
    loops: &mut Loops,
    origin: [usize; 3],
    [left, right]: [Cells<'_, T>; 2],
    out: &mut [T],
    prior: Prior,
    progress: Progress<'_>,
) -> Result<()> {
    let sides = [steps(&loops.rows), steps(&loops.columns), steps(&loops.depth)];
    let batch_is_contiguous = loops
        .batch
        .last()
        .is_some_and(|axis| axis.strides == [1; 3] && axis.extent >= tuning::tiny_side());
    let tiny = sides.iter().all(|&side| side <= tuning::tiny_side());

    if sides[0].min(sides[1]).min(sides[2]) == 1 || (batch_is_contiguous && tiny) {
        let all = [&loops.batch, &loops.rows, &loops.depth, &loops.columns]
            .into_iter()
            .flatten()
            .copied();
        streaming::run(all.collect(), origin, left, Some(right), out, prior)
    } else {
        as_matrices(loops, origin, [left, right], out, prior, progress)
    }
}

#[inline]
fn as_matrices<T: Scalar>(
    loops: &mut Loops,
    mut origin: Offsets,
    mut inputs: [Cells<'_, T>; 2],
    out: &mut [T],
    prior: Prior,
    progress: Progress<'_>,
) -> Result<()> {
    // Kernels vectorize along columns, so those are best the result's nearer axes.
    let mut factors = Factors::InOrder;
    let mut transpose = |loops: &mut Loops| {
        loops.transpose();
        origin.swap(LEFT, RIGHT);
        inputs.swap(LEFT, RIGHT);
        factors = factors.reversed();
    };
    if nearest_step(&loops.rows, OUT) < nearest_step(&loops.columns, OUT) {
        transpose(loops);
    }
    let [batch, rows, columns, depth] =
        [steps(&loops.batch), steps(&loops.rows), steps(&loops.columns), steps(&loops.depth)];
    let products = rows.saturating_mul(columns).saturating_mul(depth).saturating_mul(batch);
    let is_small = products <= tuning::small_matrix() && depth <= longest_run::<T>();
    let packed = floats::products()
        .and_then(Products::packed)
        .filter(|_| !is_small && packed::applies(loops));
    let mut by_dots = false;
    if !is_small && packed.is_none() {
        match tiled::best_direction(loops, size_of::<T>(), is_float::<T>()) {
            Direction::Columns => {}
            Direction::Rows => {
                note(Choice::TiledTransposed);
                transpose(loops);
            }
            Direction::Depth => {
                note(Choice::TiledByDots);
                by_dots = true;
                // The larger factor gives the rows, of which a tile has more.
                if rows < columns {
                    transpose(loops);
                }
            }
        }
    }

    let multiplier = Multiplier { inputs, factors, by_dots };
    if is_small {
        let _span = trace::span("small matrix product", batch * depth * (rows + columns));
        let out = Shared::new(out);
        if let Some(matrices) = multiplier.as_matrices(&loops.groups(), origin) {
            note(Choice::SmallMatrices);
            // SAFETY: one thread has all of `out`.
            unsafe { multiply_matrices(&matrices, &out, prior == Prior::Addend) };
            return Ok(());
        }
        note(Choice::SmallBox);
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
    match packed {
        Some(product) => packed::multiply(product, loops, origin, inputs, out, prior, progress),
        None => tiled::multiply(loops, origin, multiplier, out, prior, progress),
    }
}
