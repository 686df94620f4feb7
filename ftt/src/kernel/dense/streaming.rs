//! Dense work that is bound by memory: copies, sums, and products in which no value is used often.
//!
//! Packing would cost as much as such work, so it runs as a plain loop nest, in the order of its largest tensor. The
//! others are fitted to that by `lines`. Threads divide the result's cells, or the terms of the sums if those cells are
//! few. It costs one pass over that tensor.

use super::lines::Line;
use crate::base::axes::labels_where;
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::parallel::{self, Shared};
use crate::base::{memory, trace};
use crate::kernel::inner::kernels;
use crate::kernel::inner::loops::LoopNest;
use crate::kernel::loop_nest::{
    Axes, Axis, LEFT, OUT, Offsets, RIGHT, Tiling, cells_in, fuse, sort_for, steps,
};
use crate::kernel::operand::clear_if_stale;
use crate::kernel::parts::{affordable_parts, sum_in_parts};
use crate::kernel::{Cells, Prior};
use crate::scalar::is_built_in;
use crate::{Result, Scalar, tuning};

/// Copies the nest's left input to `out`, in which no two turns may reach one cell.
#[inline(never)]
pub fn copy<T: Scalar>(
    mut axes: Axes,
    origin: Offsets,
    source: Cells<'_, T>,
    out: &mut [T],
    prior: Prior,
) -> Result<()> {
    if steps(&axes) == 0 {
        return Ok(());
    }
    let _span = trace::span("copy dense cells", steps(&axes));
    sort_for(&mut axes, OUT);
    fuse(&mut axes);
    assert!(is_one_to_one(&axes));
    let (out, add) = (Shared::new(out), prior == Prior::Addend);
    if steps(&axes) <= tuning::task_size() {
        // SAFETY: one thread has all of `out`.
        unsafe { kernels().copy(&axes, origin, source, &out, add) };
        return Ok(());
    }
    let tiling = Tiling::new(&axes, tuning::task_size(), &|axis, side| {
        Some(side * axis.shortest_step(&[LEFT, OUT])?)
    });
    parallel::for_each(parallel::threads_for(steps(&axes)), 0..tiling.count(), |index| {
        let mut corner = origin;
        let tile = tiling.tile(index, &mut corner);
        // SAFETY: tiles share no turn, and turns share no cell.
        unsafe { kernels().copy(&tile, corner, source, &out, add) };
        Ok(())
    })
}

/// Whether each of the loops, which are in the output's order, steps over all that the later reach.
pub(super) fn is_one_to_one(axes: &[Axis]) -> bool {
    let reach = |reach: usize, axis: &Axis| {
        (axis.step(OUT) > reach).then(|| reach + axis.step(OUT) * (axis.extent - 1))
    };
    axes.iter().rev().try_fold(0, reach).is_some()
}

/// Runs a nest whose output strides are those of the destination.
#[inline(never)]
pub fn run<T: Scalar>(
    mut axes: Axes,
    origin: Offsets,
    left: Cells<'_, T>,
    right: Option<Cells<'_, T>>,
    out: &mut [T],
    prior: Prior,
) -> Result<()> {
    let sizes = [LEFT, RIGHT, OUT].map(|tensor| cells_in(&axes, tensor));
    let largest =
        [RIGHT, LEFT, OUT].into_iter().max_by_key(|&tensor| sizes[tensor]).expect("three");
    sort_for(&mut axes, largest);
    fuse(&mut axes);
    let work = steps(&axes);
    let _span = trace::span("dense loop nest", work);
    let sums = axes.iter().any(|axis| axis.strides[OUT] == 0);
    let is_large = |tensor: usize| {
        tensor == largest
            || ((!sums || tensor != OUT) && sizes[tensor] >= sizes[largest] / tuning::lopsided())
    };
    let large = labels_where(&[LEFT, RIGHT, OUT], &is_large);
    let span =
        |axis: &Axis, side: usize| side.saturating_mul(axis.shortest_step(&large).unwrap_or(1));
    let budget = tuning::streamed_tile().max(if sums { work / tuning::most_parts() } else { 0 });
    let mut tiling = Tiling::new(&axes, budget, &|axis, side| {
        let divisible =
            axis.strides[OUT] != 0 && (!sums || span(axis, side) >= 2 * tuning::panel());
        divisible.then(|| span(axis, side))
    });
    let is_strips = axes.last().is_some_and(|axis| axis.strides[OUT] != 0)
        && size_of_val(out) <= tuning::cached_bytes() / 8;
    let most_parts = affordable_parts(work as f64 * tuning::cell_cost(), out.len());
    let in_parts = sums
        && most_parts > 1
        && (tiling.count() < most_parts.min(tuning::fewest_tasks()) || is_strips);
    if in_parts {
        tiling = Tiling::new(&axes, work.div_ceil(most_parts), &|axis, side| {
            (axis.strides[OUT] == 0).then(|| span(axis, side))
        });
    }

    let line = is_built_in::<T>().then(|| Line::best(&tiling.tile(0, &mut [0; 3]))).flatten();
    let run_box = |axes: Axes, origin: Offsets, out: &Shared<'_, T>, add: bool| {
        let nest = &LoopNest { axes: &axes, origin, left, right };
        // SAFETY: all callers give each thread either tiles with cells of their own, or a whole
        // buffer of its own.
        unsafe {
            match &line {
                Some(line) => line.run(nest, out, add)?,
                None => kernels().loops(nest, out, add),
            }
        }
        Ok(())
    };
    let run_tile = |index: usize, out: &Shared<'_, T>, add: bool| {
        let mut origin = origin;
        let axes = tiling.tile(index, &mut origin);
        if steps(&axes) / cells_in(&axes, OUT) <= longest_run::<T>() {
            return run_box(axes, origin, out, add);
        }
        let (sums, to_out) = sum_in_runs(axes, origin, largest, &run_box)?;
        // SAFETY: as in `run_box`.
        unsafe { kernels().copy(&to_out, [0, 0, origin[OUT]], Cells::new(&sums), out, add) };
        Ok(())
    };

    if in_parts {
        note(Choice::NestInParts);
        return sum_in_parts(out, prior, tiling.count(), work / 2, &|part, out| {
            run_tile(part, &Shared::new(out), true)
        });
    }
    note(Choice::NestByCells);
    if sums {
        clear_if_stale(out, prior)?;
    }
    let (out, add) = (Shared::new(out), sums || prior == Prior::Addend);
    parallel::for_each(parallel::threads_for(work / 2), 0..tiling.count(), |index| {
        run_tile(index, &out, add)
    })
}

/// Runs the loops from an origin, and adds to the cells or overwrites them.
type RunBox<'a, T> = dyn Fn(Axes, Offsets, &Shared<'_, T>, bool) -> Result<()> + 'a;

/// The sums of a tile that has more terms than a run, in compact cells; and the loops from those to the output.
fn sum_in_runs<T: Scalar>(
    mut axes: Axes,
    origin: Offsets,
    largest: usize,
    run_box: &RunBox<'_, T>,
) -> Result<(Vec<T>, Axes)> {
    note(Choice::LongNest);
    let (mut to_out, mut cells) = (Axes::new(), 1);
    for axis in axes.iter_mut().rev().filter(|axis| axis.strides[OUT] != 0) {
        let out = std::mem::replace(&mut axis.strides[OUT], cells as isize);
        to_out.push(Axis { extent: axis.extent, strides: [cells as isize, 0, out] });
        cells *= axis.extent;
    }
    sort_for(&mut to_out, OUT);
    let runs = Tiling::new(&axes, cells.saturating_mul(longest_run::<T>()), &|axis, side| {
        (axis.strides[OUT] == 0).then(|| side.saturating_mul(axis.step(largest).max(1)))
    });
    let mut sums = memory::zeros(cells)?;
    cells_in_pairs(&mut sums, 0..runs.count(), 1, &mut |run, sums| {
        let mut corner = [origin[LEFT], origin[RIGHT], 0];
        run_box(runs.tile(run.start, &mut corner), corner, &Shared::new(sums), true)
    })?;
    Ok((sums, to_out))
}
