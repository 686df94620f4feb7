//! Dense work that is bound by memory: ordering its loops, and dividing them among threads.

use crate::index::nest::{Axes, Axis, LEFT, OUT, Offsets, RIGHT, Tiling, fuse, sort_for, steps};
use crate::kernel::inner::kernels;
use crate::kernel::inner::loops::Nest;
use crate::kernel::operand::clear_if_stale;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Cells, Prior};
use crate::parallel::{self, Shared};
use crate::{Result, Scalar, tuning};

/// Copies the nest's left input to `out`, in which no two turns may reach one cell.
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
    sort_for(&mut axes, OUT);
    fuse(&mut axes);
    assert!(is_one_to_one(&axes));
    let tiling = Tiling::new(&axes, tuning::NEST_TASK, |axis, side| {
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
    let sums = axes.iter().any(|axis| axis.strides[OUT] == 0);
    let run_tile = |mut axes: Axes, origin: Offsets, out: &Shared<'_, T>, add: bool| {
        if let [.., outer, inner] = &mut axes[..]
            && inner.extent < tuning::VECTORIZED_TURNS[0]
            && outer.extent >= tuning::VECTORIZED_TURNS[1]
        {
            std::mem::swap(outer, inner);
        }
        // SAFETY: both callers give each thread either tiles with cells of their own, or a whole
        // buffer of its own.
        unsafe { kernels().loops(&Nest { axes: &axes, origin, left, right }, out, add) };
    };

    let budget =
        if sums { tuning::NEST_TASK.max(work / tuning::MOST_PARTS) } else { tuning::NEST_TASK };
    let span = |axis: &Axis, side: usize| {
        side.saturating_mul(
            axis.shortest_step(&[largest, OUT][..2 - usize::from(sums)]).unwrap_or(1),
        )
    };
    let by_cells = Tiling::new(&axes, budget, |axis, side| {
        let divisible =
            axis.strides[OUT] != 0 && (!sums || span(axis, side) >= 2 * tuning::SHORTEST_STREAM);
        divisible.then(|| span(axis, side))
    });
    let is_strips = axes.last().is_some_and(|axis| axis.strides[OUT] != 0)
        && size_of_val(out) <= tuning::UNDIVIDED_BYTES;
    if sums
        && (by_cells.count() < tuning::FEWEST_TASKS || is_strips)
        && work >= tuning::FEWEST_TASKS * tuning::WORK_PER_THREAD
        && work >= tuning::STEPS_PER_PART_CELL * tuning::MOST_PARTS * out.len()
    {
        let by_terms = Tiling::new(&axes, budget, |axis, side| {
            (axis.strides[OUT] == 0).then(|| span(axis, side))
        });
        return sum_in_parts(out, prior, by_terms.count(), work / 2, &|part, out| {
            let mut corner = origin;
            run_tile(by_terms.tile(part, &mut corner), corner, &Shared::new(out), true);
            Ok(())
        });
    }
    if sums {
        clear_if_stale(out, prior)?;
    }
    let (out, add) = (Shared::new(out), sums || prior == Prior::Addend);
    parallel::for_each(parallel::threads_for(work / 2), 0..by_cells.count(), |index| {
        let mut corner = origin;
        run_tile(by_cells.tile(index, &mut corner), corner, &out, add);
        Ok(())
    })
}
