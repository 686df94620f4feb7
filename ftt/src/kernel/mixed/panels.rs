//! Sparse rows that use each stretch of a large dense operand many times.
//!
//! Summing whole rows would stream all of that operand for every row. Here the rows take one panel of its
//! columns at a time, from a compact copy that stays in the second-level cache.

use super::Mixed;
use crate::index::PerAxis;
use crate::index::projection::{KeySource, Projection};
use crate::kernel::Cells;
use crate::kernel::inner::kernels;
use crate::kernel::inner::rows::Rows;
use crate::parallel::{self, Shared};
use crate::recycle::{Recycled, scratch};
use crate::scalar::is_built_in;
use crate::watch::Watch;
use crate::{Result, Scalar, memory, tuning};

/// The columns in a panel, if panels pay. The dense operand's own labels must be contiguous.
pub fn columns_for<T: Scalar>(mixed: &Mixed<'_, T>, width: usize) -> Option<usize> {
    let (sparse, cells) = (&mixed.sparse.tensor, mixed.dense.tensor.as_row_major()?);
    let stretches = cells.len() / width;
    let columns = (tuning::CACHED_BYTES / size_of::<T>().max(1) / stretches)
        .checked_ilog2()
        .map(|bits| 1 << bits)?;
    let pays = is_built_in::<T>()
        && columns >= tuning::NARROWEST_PANEL
        && width >= 2 * columns
        && sparse.len() >= tuning::PANEL_REUSE * stretches.max(sparse.pattern.row_count());
    pays.then_some(columns)
}

struct Scratch<T> {
    panel: Vec<T>,
    places: Vec<u64>,
}
scratch!(Scratch<T> { panel, places });

/// Fills `out`, which has `width` cells for each stored row of the sparse operand.
pub fn multiply_rows<T: Scalar>(
    mixed: &Mixed<'_, T>,
    [width, panel_width]: [usize; 2],
    out: &mut [T],
    add: bool,
    watch: Watch<'_>,
) -> Result<()> {
    let (sparse, dense) =
        (&mixed.sparse.tensor, mixed.dense.tensor.as_row_major().expect("panels pay"));
    let stride = |&label| mixed.dense.stride_of(label) / width as isize * panel_width as isize;
    let strides: PerAxis<isize> = mixed.sparse.labels.iter().map(stride).collect();
    let stretches = Projection::strided(sparse.layout(), 0, &strides);

    let (meter, out) = (watch.meter(out.len()), Shared::new(out));
    let tasks = parallel::blocks(0..width, panel_width).flat_map(|columns| {
        sparse.pattern.row_blocks(tuning::PIECE / 2).map(move |rows| (rows, columns.clone()))
    });
    parallel::for_each_with(
        parallel::threads_for(sparse.len().saturating_mul(width / 8)),
        tasks,
        |(scratch, copied): &mut (Recycled<Scratch<T>>, Option<usize>), (rows, columns)| {
            let Scratch { panel, places } = &mut **scratch;
            let panel = memory::aligned(panel, dense.len() / width * panel_width)?;
            if copied.replace(columns.start) != Some(columns.start) {
                for (copy, stretch) in
                    panel.chunks_exact_mut(panel_width).zip(dense.chunks_exact(width))
                {
                    copy[..columns.len()].clone_from_slice(&stretch[columns.clone()]);
                }
            }
            let first = sparse.pattern.offsets[rows.start];
            let places = stretches.keys(first..sparse.pattern.offsets[rows.end], places)?;
            for row in rows.clone() {
                let offsets = &sparse.pattern.offsets[row..row + 2];
                let (places, values) =
                    (&places[offsets[0] - first..], &sparse.values[offsets[0]..]);
                let entries = Rows {
                    offsets,
                    places,
                    values,
                    dense: Cells::new(panel),
                    factors: mixed.factors,
                };
                // SAFETY: each row and column is in one task.
                let slots = unsafe { out.slice(row * width + columns.start, columns.len()) };
                kernels().combine_rows(&entries, columns.len(), slots, add);
            }
            meter.advance(rows.len() * columns.len())
        },
    )
}
