//! A sparse operand that shares its first label with the result, but is not sorted by result rows: a
//! product along an inner mode.
//!
//! Sorting the entries would cost as much as their products. If the result's slab for one coordinate
//! fits the cache, they are added to a tile as stored, with the dense labels last. That then goes to
//! its place.
//!
//! It costs the entries times the width within the cache, and one copy of the result.

use super::pair::Mixed;
use crate::base::axes::{PerAxis, place_of};
use crate::base::long_sums::longest_run;
use crate::base::parallel::{self, Shared};
use crate::base::scratch::{self, Recycled};
use crate::base::trace;
use crate::index::pattern::projection::{KeySource, Projection, padded};
use crate::index::search::gallop;
use crate::kernel::inner::kernels;
use crate::kernel::inner::rows::Scattered;
use crate::kernel::loop_nest::{Axes, LEFT};
use crate::kernel::{Cells, Target, dense};
use crate::{Result, Scalar, tuning};

pub fn applies<T: Scalar>(mixed: &Mixed<'_, T>, width: usize, target: &Target<'_, T>) -> bool {
    let (sparse, bytes) = (&mixed.sparse, size_of_val(target.data));
    sparse.labels.first().is_some_and(|first| target.labels.first() == Some(first))
        && width > 1
        && bytes / target.shape[0] <= tuning::cached_bytes()
        && bytes > tuning::cached_bytes()
        && sparse.most_terms(target.labels) <= longest_run::<T>()
}

/// `moves` are the loops from a copy of the result, in which each segment has `lanes` cells, to the result.
pub fn multiply_into<T: Scalar>(
    mixed: &Mixed<'_, T>,
    lanes: usize,
    moves: Axes,
    target: Target<'_, T>,
) -> Result<()> {
    let _span = trace::span("add segments to cached slabs", mixed.sparse.tensor.len());
    let (sparse, slab, tile_slab) =
        (&mixed.sparse, target.data.len() / target.shape[0], moves[0].step(LEFT));
    let stride_of =
        |&label: &usize| place_of(target.labels, label).map_or(0, |axis| moves[axis].strides[LEFT]);
    let strides: PerAxis<isize> = sparse.labels.iter().map(stride_of).collect();

    let (layout, segments) = (sparse.tensor.layout(), mixed.segments());
    let (first_axis, len) = (Projection::packed(layout, &[0]), sparse.tensor.len());
    let (slabs, mut end) = (tuning::streamed_tile().div_ceil(tile_slab), 0);
    let meter = target.progress.meter(target.data.len());
    let threads = parallel::threads_for(
        len.saturating_mul(lanes.div_ceil(4)).saturating_add(target.data.len()),
    );
    let tasks =
        target.data.chunks_mut(slabs * slab).zip((0..).step_by(slabs)).map(|(out, first)| {
            let start = end;
            end = gallop(start..len, |entry| (first_axis.key(entry) as usize) < first + slabs);
            (out, first, start..end)
        });
    parallel::for_each_with(threads, tasks, |tile: &mut Recycled<Vec<T>>, (out, first, entries)| {
        let mut moves = moves.clone();
        moves[0].extent = out.len() / slab;
        let tile = scratch::aligned(tile, moves[0].extent * tile_slab)?;
        tile.fill(T::zero());
        let cells = Projection::strided(layout, 0, &strides).counted_from(first * tile_slab);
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
        parallel::alone(|| dense::copy(moves, [0; 3], Cells::new(tile), out, target.prior))?;
        meter.advance(out.len())
    })
}
