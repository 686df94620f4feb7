//! Dense work that is bound by memory: copies, sums, and products in which no value is used often.
//!
//! Packing would cost as much as such work, so it runs as a plain loop nest, in the order of its largest tensor.
//! Threads divide the result's cells, or the terms of the sums if those cells are few. It costs one pass over that
//! tensor.

use crate::base::choices::{Choice, note};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::parallel::{self, Shared};
use crate::base::{memory, trace};
use crate::kernel::inner::kernels;
use crate::kernel::inner::loops::LoopNest;
use crate::kernel::loop_nest::{
    Axes, Axis, LEFT, OUT, Offsets, RIGHT, Tiling, fuse, sort_for, steps,
};
use crate::kernel::operand::clear_if_stale;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Cells, Prior};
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
    let tiling = Tiling::new(&axes, tuning::nest_task(), |axis, side| {
        Some(side * axis.shortest_step(&[LEFT, OUT])?)
    });
    let out = Shared::new(out);
    parallel::for_each(parallel::threads_for(steps(&axes)), 0..tiling.count(), |index| {
        let mut corner = origin;
        let tile = tiling.tile(index, &mut corner);
        // SAFETY: tiles share no turn, and turns share no cell.
        unsafe { kernels().copy(&tile, corner, source, &out, prior == Prior::Addend) };
        Ok(())
    })
}

/// Whether each of the loops, which are in the output's order, steps over all that the later reach.
fn is_one_to_one(axes: &[Axis]) -> bool {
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
    let size = |tensor: usize| {
        axes.iter().filter(|axis| axis.step(tensor) > 0).map(|axis| axis.extent).product::<usize>()
    };
    let largest = [RIGHT, LEFT, OUT].into_iter().max_by_key(|&tensor| size(tensor)).expect("three");
    sort_for(&mut axes, largest);
    fuse(&mut axes);
    let work = steps(&axes);
    let _span = trace::span("dense loop nest", work);
    let sums = axes.iter().any(|axis| axis.strides[OUT] == 0);
    let run_box = |mut axes: Axes, origin: Offsets, out: &Shared<'_, T>, add: bool| {
        if let [.., outer, inner] = &mut axes[..]
            && inner.extent < tuning::vectorized_turns()
            && outer.extent >= tuning::outer_turns()
        {
            std::mem::swap(outer, inner);
        }
        // SAFETY: all callers give each thread either tiles with cells of their own, or a whole
        // buffer of its own.
        unsafe { kernels().loops(&LoopNest { axes: &axes, origin, left, right }, out, add) };
    };

    let run_tile = |axes: Axes, origin: Offsets, out: &Shared<'_, T>, add: bool| {
        let terms = axes.iter().filter(|axis| axis.strides[OUT] == 0);
        if terms.fold(1, |terms, axis| axis.extent.saturating_mul(terms)) <= longest_run::<T>() {
            run_box(axes, origin, out, add);
            return Ok(());
        }
        let (sums, to_out) = sum_in_runs(axes, origin, largest, &run_box)?;
        // SAFETY: as in `run_box`.
        unsafe { kernels().copy(&to_out, [0, 0, origin[OUT]], Cells::new(&sums), out, add) };
        Ok(())
    };

    let budget = if sums {
        tuning::nest_task().max(work / tuning::most_parts())
    } else {
        tuning::nest_task()
    };
    let span = |axis: &Axis, side: usize| {
        side.saturating_mul(
            axis.shortest_step(&[largest, OUT][..2 - usize::from(sums)]).unwrap_or(1),
        )
    };
    let by_cells = Tiling::new(&axes, budget, |axis, side| {
        let divisible =
            axis.strides[OUT] != 0 && (!sums || span(axis, side) >= 2 * tuning::shortest_stream());
        divisible.then(|| span(axis, side))
    });
    let is_strips = axes.last().is_some_and(|axis| axis.strides[OUT] != 0)
        && size_of_val(out) <= tuning::undivided_bytes();
    if sums
        && (by_cells.count() < tuning::fewest_tasks() || is_strips)
        && work >= tuning::fewest_tasks() * tuning::work_per_thread()
        && work >= tuning::steps_per_part_cell() * tuning::most_parts() * out.len()
    {
        note(Choice::NestInParts);
        let by_terms = Tiling::new(&axes, budget, |axis, side| {
            (axis.strides[OUT] == 0).then(|| span(axis, side))
        });
        return sum_in_parts(out, prior, by_terms.count(), work / 2, &|part, out| {
            let mut corner = origin;
            run_tile(by_terms.tile(part, &mut corner), corner, &Shared::new(out), true)
        });
    }
    note(Choice::NestByCells);
    if sums {
        clear_if_stale(out, prior)?;
    }
    let (out, add) = (Shared::new(out), sums || prior == Prior::Addend);
    parallel::for_each(parallel::threads_for(work / 2), 0..by_cells.count(), |index| {
        let mut corner = origin;
        run_tile(by_cells.tile(index, &mut corner), corner, &out, add)
    })
}

/// Runs the loops from an origin, and adds to the cells or overwrites them.
type RunBox<'a, T> = dyn Fn(Axes, Offsets, &Shared<'_, T>, bool) + 'a;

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
    let runs = Tiling::new(&axes, cells.saturating_mul(longest_run::<T>()), |axis, side| {
        (axis.strides[OUT] == 0).then(|| side.saturating_mul(axis.step(largest).max(1)))
    });
    let mut sums = memory::zeros(cells)?;
    cells_in_pairs(&mut sums, 0..runs.count(), 1, &mut |run, sums| {
        let mut corner = [origin[LEFT], origin[RIGHT], 0];
        run_box(runs.tile(run.start, &mut corner), corner, &Shared::new(sums), true);
        Ok(())
    })?;
    Ok((sums, to_out))
}
