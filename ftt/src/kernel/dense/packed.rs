//! Dividing a contraction of floats into tasks for the product on packed panels.
//!
//! A task is a tile of the result, which it sums layer by layer. No operand is permuted beforehand.

use std::ops::Range;

use super::boxes::nearest_step;
use super::{Loops, depth_parts, is_uneven};
use crate::index::PerAxis;
use crate::index::nest::{
    Axis, LEFT, OUT, Offsets, RIGHT, Tiling, fuse, sort_for, steps, tabulate, walk,
};
use crate::kernel::inner::PackedProduct;
use crate::kernel::inner::matrices::Tabulated;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Cells, Prior};
use crate::parallel::{self, Shared};
use crate::recycle::Recycled;
use crate::watch::Watch;
use crate::{Result, Scalar, tuning};

/// Whether packing both factors pays. The right one can be packed by vectors only if it is contiguous in the
/// depth or in the result's last axis; any other must be used many times.
pub fn applies(loops: &Loops) -> bool {
    let [rows, columns, depth] =
        [&loops.rows, &loops.columns, &loops.depth].map(|axes| steps(axes));
    let Some(last) = loops
        .columns
        .iter()
        .find(|axis| axis.strides[OUT] == 1 && axis.extent >= tuning::PACKED_RUN)
    else {
        return false;
    };
    let by_vectors = last.strides[RIGHT] == 1 || nearest_step(&loops.depth, RIGHT) == 1;
    columns >= tuning::PACKED_COLUMNS
        && rows >= tuning::PACKED_ROWS[usize::from(!by_vectors)]
        && (rows * columns).saturating_mul(depth) >= tuning::PACKED_PRODUCTS
}

#[inline(never)]
pub fn multiply<T: Scalar>(
    product: PackedProduct<T>,
    loops: &mut Loops,
    origin: Offsets,
    inputs: [Cells<'_, T>; 2],
    out: &mut [T],
    prior: Prior,
    watch: Watch<'_>,
) -> Result<()> {
    let [batch, rows, columns, depth] = loops.groups().map(steps);
    let work = (batch * rows * columns).saturating_mul(depth) / tuning::PRODUCTS_PER_STEP;
    let boxes = Boxes::new(loops, size_of::<T>());
    let (tiles, layers) = (batch * boxes.tiles_per_item(), boxes.layers.count());
    // A large tile is shared among threads, and so counts as several.
    let shareable = tiles.max(batch * rows * columns / tuning::SHARED_CELLS);
    let parts = depth_parts(shareable, layers, [rows * depth, depth * columns, rows * columns]);
    let threads = parallel::threads_for(work);
    let shares = if parts == 1 && is_uneven(tiles, threads) { threads } else { 1 };

    let meter = watch.meter(tiles * shares * layers);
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
    if parts > 1 {
        return sum_in_parts(out, prior, parts, work, &|part, out| {
            let (out, mut tables) = (Shared::new(out), Tables::default());
            (0..tiles).try_for_each(|tile| {
                run(&mut tables, tile, parallel::share(layers, parts, part), &out, true)
            })
        });
    }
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
        let row_tensor =
            if depth.min(tuning::LAYER) * tuning::SCATTERED_PACKING >= columns.min(tuning::LAYER) {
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
                (side >= rows.max(columns) / tuning::MINOR_TENSOR).then_some(tensor)
            })
            .collect();
        let side = depth.min(tuning::LAYER) * tuning::PACKED_SIDE_PER_DEPTH;
        let most_rows = rows.min(side).min(tuning::PACKED_TILE[0] * 8 / cell_bytes.max(8));
        let most_columns = columns.min(side * side / most_rows).min(tuning::PACKED_TILE[1]);
        Self {
            batch: &loops.batch,
            rows: Tiling::compact_in(&loops.rows, most_rows, &[row_tensor]),
            columns: Tiling::compact_in(&loops.columns, most_columns, &[OUT]),
            layers: Tiling::compact_in(&loops.depth, tuning::LAYER, &large),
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
