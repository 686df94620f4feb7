//! Products of floats on packed panels, straight from and into tensors of any strides.
//!
//! A fast matrix product copies its factors into `panels` in any case. Doing that through tables of
//! places makes a tensor's permutation part of that copy. A panel of rows then stays in the first-level
//! cache, while a strip of columns streams from the second through a register `tile`.
//!
//! It costs the products at nearly the processor's peak, and one copy of each factor for each tile.

use super::panels::{Layer, pack};
use super::tile::{Tile, VECTORS};
use super::vectors::Vectors;
use crate::base::parallel::Shared;
use crate::base::scratch::{Recycled, scratch};
use crate::base::simd::prefetch;
use crate::kernel::inner::isa::Isa;
use crate::kernel::inner::matrices::Tabulated;
use crate::kernel::loop_nest::{LEFT, OUT, Offsets, RIGHT};
use crate::{Result, tuning};

pub use super::vectors::Float;

struct Panels<T> {
    rows: Vec<T>,
    columns: Vec<T>,
    steps: Vec<Offsets>,
}
scratch!(Panels<T> { rows, columns, steps });

/// A vector holds `LANES` of `T`, and the registers hold `ROWS` rows of a tile. Each cell's sum is the
/// same however the rows and columns are divided among calls.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the product covers.
pub unsafe fn multiply<T: Float, const ROWS: usize, const LANES: usize>(
    simd: impl Vectors<T::Real> + Isa<T>,
    product: &Tabulated<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) -> Result<()> {
    let Tabulated { rows, columns, depth, origin, inputs } = *product;
    if rows.is_empty() {
        return Ok(());
    }
    // So a vector's cells are consecutive if its first and last are that far apart.
    assert!(columns.is_sorted_by(|a, b| a[OUT] < b[OUT]));
    let mut panels = Recycled::<Panels<T>>::default();
    let Panels { rows: row_store, columns: column_store, steps } = &mut *panels;
    let layer = Layer::new(inputs[LEFT], LEFT, origin, depth, steps)?;
    let row_panels = pack::<T, ROWS>(simd, &layer, rows, row_store)?;
    let layer = Layer::new(inputs[RIGHT], RIGHT, origin, depth, steps)?;
    let (out, depth, width) = (out.part(origin[OUT]), layer.depth(), VECTORS * LANES);

    let cached_vectors = (tuning::cached_bytes() * 3 / 4).div_ceil(tuning::VECTOR_BYTES);
    for strip in columns.chunks(cached_vectors.div_ceil(depth * VECTORS) * width) {
        let column_panels = pack::<T, LANES>(simd, &layer, strip, column_store)?;
        let tiles = strip.chunks(width).zip(column_panels.chunks(VECTORS * depth));
        let steps_ahead = depth.div_ceil(tiles.len() * ROWS);
        for (panel, (panel_rows, left)) in
            rows.chunks(ROWS).zip(row_panels.chunks_exact(depth)).enumerate()
        {
            simd.run(
                #[inline(always)]
                || {
                    for (number, (columns, right)) in tiles.clone().enumerate() {
                        let (first_row, next) = match strip.get((number + 1) * width..) {
                            Some(next @ [_, ..]) => (panel * ROWS, next),
                            _ => ((panel + 1) * ROWS, strip),
                        };
                        let cell = |column: usize| next[column.min(next.len() - 1)][OUT];
                        let next = [cell(0), cell(LANES), cell(2 * LANES), cell(width - 1)];
                        let tile = Tile { rows: panel_rows, columns, left, right };
                        // SAFETY: cells of the product, which the caller has to itself.
                        unsafe {
                            tile.multiply(
                                simd,
                                &out,
                                add,
                                #[inline(always)]
                                |turn| {
                                    if let Some(row) = rows.get(first_row + turn) {
                                        for column in &next {
                                            prefetch(out.as_raw(), row[OUT] + column);
                                        }
                                    }
                                    let first =
                                        (panel + 1) * depth + (number * ROWS + turn) * steps_ahead;
                                    for step in first..first + steps_ahead {
                                        prefetch(row_panels, step);
                                    }
                                },
                            )
                        };
                    }
                },
            );
        }
    }
    Ok(())
}
