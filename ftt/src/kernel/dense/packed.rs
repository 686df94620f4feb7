//! Dividing a contraction of floats into tasks for the product on packed panels.
//!
//! A task is a tile of the result, which it sums layer by layer. No operand is permuted beforehand.
//!
//! Beside the products, it costs a copy of each factor for each tile that uses it, so tiles are as large as their
//! panels allow.

use std::ops::Range;

use super::boxes::nearest_step;
use super::loops::{Loops, depth_parts};
use crate::base::axes::PerAxis;
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::parallel::{self, Shared};
use crate::base::progress::Progress;
use crate::base::scratch::Recycled;
use crate::base::trace;
use crate::kernel::inner::floats::PackedProduct;
use crate::kernel::inner::lanes::QUAD;
use crate::kernel::inner::matrices::Tabulated;
use crate::kernel::loop_nest::{
    Axis, LEFT, OUT, Offsets, RIGHT, Tiling, fuse, sort_for, steps, tabulate, walk,
};
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Cells, Prior};
use crate::{Result, Scalar, tuning};

/// Whether the faster products repay packing both factors. The right one can be packed by vectors only if it is
/// contiguous in the depth or in the result's last axis, and the result written so only if that axis fills one.
pub fn applies(loops: &Loops) -> bool {
    let [rows, columns, depth] =
        [&loops.rows, &loops.columns, &loops.depth].map(|axes| steps(axes) as f64);
    let last = loops.columns.iter().min_by_key(|axis| axis.step(OUT)).expect("there are columns");
    let writes_vectors = last.strides[OUT] == 1 && last.extent >= QUAD;
    let by_vectors = last.strides[RIGHT] == 1 || nearest_step(&loops.depth, RIGHT) == 1;
    let cells = rows * depth / 2.0
        + depth * columns * if by_vectors { 0.1 } else { 1.0 }
        + if writes_vectors { 0.0 } else { rows * columns / 3.0 };
    cells * tuning::cell_cost() + 16.0 * tuning::call_cost()
        <= rows * columns * depth * tuning::packing_gain()
}

#[inline(never)]
pub fn multiply<T: Scalar>(
    product: PackedProduct<T>,
    loops: &mut Loops,
    origin: Offsets,
    inputs: [Cells<'_, T>; 2],
    out: &mut [T],
    prior: Prior,
    progress: Progress<'_>,
) -> Result<()> {
    let [batch, rows, columns, depth] = loops.groups().map(steps);
    let work = (batch * rows * columns).saturating_mul(depth) / tuning::products_per_step();
    let _span = trace::span("packed matrix product", batch * depth * (rows + columns));
    let boxes = Boxes::new(loops, size_of::<T>());
    let (tiles, layers) = (batch * boxes.tiles_per_item(), boxes.layers.count());
    // A large tile is shared among threads, and so counts as several.
    let shareable = tiles.max(batch * rows * columns / tuning::task_size());
    let parts =
        depth_parts::<T>(shareable, layers, [rows * depth, depth * columns, rows * columns]);
    let threads = parallel::threads_for(work);
    // Tiles that are too few to share out evenly are each shared by all threads instead.
    let is_uneven = tiles < tuning::fewest_tasks() * threads && !tiles.is_multiple_of(threads);
    let shares = if parts.is_none() && is_uneven { threads } else { 1 };

    let meter = progress.meter(tiles * shares * layers);
    let run = |tables: &mut Tables,
               task: usize,
               layers: Range<usize>,
               out: &Shared<'_, T>,
               add: bool| {
        let (corner, [mut rows, mut columns]) = boxes.tile(task / shares, origin, tables)?;
        let longer = if rows.len() >= columns.len() { &mut rows } else { &mut columns };
        *longer = share_of(longer, shares, task % shares);
        for layer in layers {
            let mut origin = corner;
            let depth = &boxes.layers.tile(layer, &mut origin);
            // SAFETY: both callers give each thread either tasks of its own, which share no cell of the
            // row-major destination, or a whole buffer of its own.
            unsafe {
                product(&Tabulated { rows, columns, depth, origin, inputs }, out, add || layer > 0)?
            };
            meter.advance(1)?;
        }
        Ok(())
    };
    if let Some(parts) = parts {
        note(Choice::PackedInParts);
        return sum_in_parts(out, prior, parts, work, &|part, out| {
            let mut tables = Tables::default();
            cells_in_pairs(
                out,
                parallel::share(layers, parts, part),
                longest_run::<T>(),
                &mut |layers, out| {
                    let out = Shared::new(out);
                    (0..tiles)
                        .try_for_each(|tile| run(&mut tables, tile, layers.clone(), &out, true))
                },
            )
        });
    }
    note(if shares > 1 { Choice::PackedSharingTiles } else { Choice::PackedByTiles });
    let out = Shared::new(out);
    parallel::for_each_with(threads, 0..tiles * shares, |tables, task| {
        run(tables, task, 0..layers, &out, prior == Prior::Addend)
    })
}

/// The offsets of a tile's rows, and of its columns.
type Tables = [Recycled<Vec<Offsets>>; 2];

struct Boxes<'a> {
    batch: &'a [Axis],
    rows: Tiling,
    columns: Tiling,
    layers: Tiling,
}

impl<'a> Boxes<'a> {
    fn new(loops: &'a mut Loops, cell_bytes: usize) -> Self {
        let [_, rows, columns, depth] = loops.groups().map(steps);
        // The rows follow whichever of their two tensors costs more to reach.
        let row_tensor = if depth.min(tuning::layer()) * tuning::scattered_packing()
            >= columns.min(tuning::layer())
        {
            LEFT
        } else {
            OUT
        };
        for (axes, tensor) in loops.groups_mut().into_iter().zip([OUT, row_tensor, OUT, LEFT]) {
            sort_for(axes, tensor);
            fuse(axes);
        }
        let large: PerAxis = [(LEFT, rows), (RIGHT, columns)]
            .into_iter()
            .filter_map(|(tensor, side)| {
                (side >= rows.max(columns) / tuning::lopsided()).then_some(tensor)
            })
            .collect();
        let side = depth.min(tuning::layer()) * tuning::packed_side_per_depth();
        // The rows' panels, with the columns' and the tables, are scratch that a thread keeps.
        let kept_rows = tuning::kept_bytes() * 3 / 4 / tuning::layer() / cell_bytes.max(8);
        let most_rows = rows.min(side).min(kept_rows.max(2));
        let most_columns = columns.min(side * side / most_rows).min(tuning::chunk());
        Self {
            batch: &loops.batch,
            rows: Tiling::compact_in(&loops.rows, most_rows, &[row_tensor]),
            columns: Tiling::compact_in(&loops.columns, most_columns, &[OUT]),
            layers: Tiling::compact_in(&loops.depth, tuning::layer(), &large),
        }
    }

    fn tiles_per_item(&self) -> usize {
        self.rows.count() * self.columns.count()
    }

    /// A tile's corner, and its rows and columns from there.
    fn tile<'t>(
        &self,
        index: usize,
        origin: Offsets,
        [rows, columns]: &'t mut Tables,
    ) -> Result<(Offsets, [&'t [Offsets]; 2])> {
        let (item, index) = (index / self.tiles_per_item(), index % self.tiles_per_item());
        let mut corner =
            walk(self.batch, origin).starting_at(item).next().expect("within the batch");
        let rows =
            tabulate(&self.rows.tile(index / self.columns.count(), &mut corner), [0; 3], rows)?;
        let columns = tabulate(
            &self.columns.tile(index % self.columns.count(), &mut corner),
            [0; 3],
            columns,
        )?;
        Ok((corner, [rows, columns]))
    }
}

/// One of `count` shares of a tile's lines, in whole vectors. It may be empty.
fn share_of(lines: &[Offsets], count: usize, index: usize) -> &[Offsets] {
    const VECTOR: usize = 8;
    let vectors = parallel::share(lines.len().div_ceil(VECTOR), count, index);
    let [start, end] = [vectors.start, vectors.end].map(|vector| lines.len().min(VECTOR * vector));
    &lines[start..end]
}
