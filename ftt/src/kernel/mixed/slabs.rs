//! A sparse operand that shares its first label with the result, but is not sorted by result rows: a
//! product along an inner mode.
//!
//! Sorting the entries would cost as much as their products. If the result's slab for one coordinate
//! fits the cache, they are added to a tile as stored, with the dense labels last. That then goes to
//! its place.
//!
//! It costs the entries times the width within the cache, and one copy of the result.

use super::pair::{Mixed, contiguous_in, rows_and_width};
use crate::base::axes::{PerAxis, place_of, row_major_strides};
use crate::base::long_sums::longest_run;
use crate::base::scratch::{self, Recycled};
use crate::base::{parallel, trace};
use crate::index::pattern::projection::{KeySource, Projection, padded};
use crate::index::search::gallop;
use crate::kernel::inner::kernels;
use crate::kernel::inner::rows::Scattered;
use crate::kernel::loop_nest::{Axes, Axis};
use crate::kernel::{Cells, Target, dense};
use crate::{Result, Scalar, tuning};

/// A segment in a tile begins at a multiple of this, so that no vector straddles two cache lines.
const ALIGNMENT: usize = 8;

pub fn applies<T: Scalar>(mixed: &Mixed<'_, T>, width: usize, target: &Target<'_, T>) -> bool {
    let sparse = &mixed.sparse;
    sparse.labels.first().is_some_and(|first| target.labels.first() == Some(first))
        && (tuning::width_worth_sorting()..=tuning::widest_slab()).contains(&width)
        && size_of_val(target.data) / target.shape[0] <= tuning::cached_bytes()
        && sparse.tensor.len() >= target.data.len() / width / tuning::slab_sparseness()
        && sparse.most_terms(target.labels) <= longest_run::<T>()
}

/// How a tile holds the result's slabs.
struct Tile {
    /// The loops from the tile to the result.
    axes: Axes,
    /// The cells of one slab, with their padding.
    slab: usize,
    /// The cells of one segment, without it.
    width: usize,
}

impl Tile {
    fn new<T>(target: &Target<'_, T>, rows: &[usize], width_labels: &[usize]) -> Self {
        let in_result = target.shape.iter().zip(row_major_strides(target.shape));
        let mut axes: Axes =
            in_result.map(|(&extent, out)| Axis { extent, strides: [0, 0, out] }).collect();
        let mut lay_out = |labels: &[usize], mut stride: usize| {
            for &label in labels.iter().rev() {
                let axis = place_of(target.labels, label).expect("a label of the result");
                axes[axis].strides[0] = stride as isize;
                stride *= if axis == 0 { 1 } else { axes[axis].extent };
            }
            stride
        };
        let width = lay_out(width_labels, 1);
        let slab = lay_out(rows, width.next_multiple_of(ALIGNMENT));
        Self { axes, slab, width }
    }
}

pub fn multiply_into<T: Scalar>(mut mixed: Mixed<'_, T>, target: Target<'_, T>) -> Result<()> {
    let _span = trace::span("add segments to cached slabs", mixed.sparse.tensor.len());
    let [rows, width_labels] = rows_and_width(&mixed.sparse, target.labels);
    mixed.dense = contiguous_in(mixed.dense, &width_labels)?;
    let (sparse, slab) = (&mixed.sparse, target.data.len() / target.shape[0]);

    let Tile { axes, slab: tile_slab, width } = Tile::new(&target, &rows, &width_labels);
    let axis_of = |label| place_of(target.labels, label);
    let strides: PerAxis<isize> = sparse
        .labels
        .iter()
        .map(|&label| axis_of(label).map_or(0, |axis| axes[axis].strides[0]))
        .collect();

    let (layout, segments) = (sparse.tensor.layout(), mixed.segments());
    let (first_axis, len) = (Projection::packed(layout, &[0]), sparse.tensor.len());
    let (slabs, mut end) = (tuning::streamed_tile().div_ceil(tile_slab), 0);
    let meter = target.progress.meter(target.data.len());
    let tasks =
        target.data.chunks_mut(slabs * slab).zip((0..).step_by(slabs)).map(|(out, first)| {
            let start = end;
            end = gallop(start..len, |entry| (first_axis.key(entry) as usize) < first + slabs);
            (out, first, start..end)
        });
    let threads = parallel::threads_for(len.saturating_mul(width / 4));
    parallel::for_each_with(threads, tasks, |tile: &mut Recycled<Vec<T>>, (out, first, entries)| {
        let mut axes = axes.clone();
        axes[0].extent = out.len() / slab;
        let tile = scratch::aligned(tile, axes[0].extent * tile_slab)?;
        tile.fill(T::zero());
        let cells = Projection::strided(layout, 0, &strides).counted_from(first * tile_slab);
        let [for_places, for_cells] = &mut [[0; padded(tuning::LARGEST_BLOCK)]; 2];
        for block in parallel::blocks(entries, tuning::block()) {
            let entries = Scattered {
                places: segments.fill(block.clone(), for_places),
                cells: cells.fill(block.clone(), for_cells),
                values: &sparse.tensor.values[block],
                dense: mixed.dense.tensor.cells(),
                factors: mixed.factors,
            };
            kernels().add_segments(&entries, width, tile);
        }
        parallel::alone(|| dense::copy(axes, [0; 3], Cells::new(tile), out, target.prior))?;
        meter.advance(out.len())
    })
}
