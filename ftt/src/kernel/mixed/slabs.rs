//! A sparse operand that is sorted by one label of the result, but not by whole rows of it.
//!
//! Sorting the entries further would cost as much as their products. If the result's slab for a few coordinates of
//! that label fits the cache, they are added to a tile as they come, with the dense labels last. That then goes to
//! its place, along whichever axis of the result the label has.
//!
//! It costs the entries times the width within the cache, and one copy of the result.

use super::pair::Mixed;
use crate::base::axes::{PerAxis, place_of};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::longest_run;
use crate::base::parallel::{self, Shared};
use crate::base::scratch::{self, Recycled};
use crate::base::trace;
use crate::index::pattern::projection::{KeySource, Projection, padded};
use crate::index::search::gallop;
use crate::kernel::inner::kernels;
use crate::kernel::inner::rows::Scattered;
use crate::kernel::loop_nest::{Axes, LEFT, OUT, fuse};
use crate::kernel::{Cells, Prior, Target};
use crate::{Result, Scalar, tuning};

/// The coordinates of the result's `axis` that a tile takes, if entries that are sorted by it suit slabs.
pub fn side<T: Scalar>(mixed: &Mixed<'_, T>, axis: usize, target: &Target<'_, T>) -> Option<usize> {
    let (extent, bytes) = (target.shape[axis], size_of_val(target.data));
    // A tile must fill several cache lines of the result in a row.
    let least = tuning::wide().div_ceil(target.shape[axis + 1..].iter().product()).min(extent);
    let fitting = tuning::streamed_tile().div_ceil(target.data.len() / extent);
    (bytes / extent * least <= tuning::cached_bytes()
        && bytes > tuning::cached_bytes()
        && mixed.sparse.most_terms(target.labels) <= longest_run::<T>())
    .then(|| fitting.clamp(least, extent))
}

/// `moves` are the loops from a copy of the result, in which each segment has `lanes` cells, to the result.
pub fn multiply_into<T: Scalar>(
    mixed: &Mixed<'_, T>,
    [side, lanes]: [usize; 2],
    moves: Axes,
    target: Target<'_, T>,
) -> Result<()> {
    let _span = trace::span("add segments to cached slabs", mixed.sparse.tensor.len());
    let sparse = &mixed.sparse;
    let axes: PerAxis<_> =
        sparse.labels.iter().map(|&label| place_of(target.labels, label)).collect();
    let strides: PerAxis<isize> =
        axes.iter().map(|axis| axis.map_or(0, |axis| moves[axis].strides[LEFT])).collect();
    let lead = axes[0].expect("the result has the first label");
    let (extent, slab) = (moves[lead].extent, moves[lead].step(LEFT));

    let (layout, segments) = (sparse.tensor.layout(), mixed.segments());
    let (first_axis, len, mut end) = (Projection::packed(layout, &[0]), sparse.tensor.len(), 0);
    let meter = target.progress.meter(extent);
    let threads = parallel::threads_for(
        len.saturating_mul(lanes.div_ceil(4)).saturating_add(target.data.len()),
    );
    let tasks = parallel::blocks(0..extent, side).map(|own| {
        let start = end;
        end = gallop(start..len, |entry| (first_axis.key(entry) as usize) < own.end);
        (own, start..end)
    });
    let (out, add) = (Shared::new(target.data), target.prior == Prior::Addend);
    parallel::for_each_with(threads, tasks, |tile: &mut Recycled<Vec<T>>, (own, entries)| {
        let tile = scratch::aligned(tile, own.len() * slab)?;
        tile.fill(T::zero());
        let cells = Projection::strided(layout, 0, &strides).counted_from(own.start * slab);
        let [for_places, for_cells] = &mut [[0; padded(tuning::released::block())]; 2];
        for block in parallel::blocks(entries, tuning::block()) {
            let entries = Scattered {
                places: segments.fill(block.clone(), for_places),
                cells: cells.fill(block.clone(), for_cells),
                values: &sparse.tensor.values[block],
                dense: mixed.dense.tensor.cells(),
                factors: mixed.factors,
            };
            // SAFETY: the tile is this thread's own.
            unsafe { kernels().add_segments(&entries, lanes, &Shared::new(tile)) };
        }
        if lead > 0 {
            note(Choice::SlabsOfInnerAxis);
        }
        let (corner, mut moves) = ([0, 0, own.start * moves[lead].step(OUT)], moves.clone());
        moves[lead].extent = own.len();
        fuse(&mut moves);
        // SAFETY: the result is row-major, and no other task has these coordinates of its axis.
        unsafe { kernels().copy(&moves, corner, Cells::new(tile), &out, add) };
        meter.advance(own.len())
    })
}
