//! Sparse rows that use each segment of a large dense operand many times.
//!
//! Summing whole rows would stream all of that operand for every row. Here the rows take one panel of its
//! columns at a time, from a compact copy that stays in the second-level cache.
//!
//! It costs one more pass over the sparse entries for each panel, and each thread's copy of it.

use super::pair::Mixed;
use crate::base::axes::PerAxis;
use crate::base::parallel::{self, Shared};
use crate::base::progress::Progress;
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::trace;
use crate::index::pattern::projection::{KeySource, Projection};
use crate::kernel::Cells;
use crate::kernel::inner::kernels;
use crate::kernel::inner::rows::Rows;
use crate::scalar::is_built_in;
use crate::{Result, Scalar, tuning};

/// The columns in a panel, if panels pay. The dense operand's own labels must be contiguous.
pub fn columns_for<T: Scalar>(mixed: &Mixed<'_, T>, width: usize) -> Option<usize> {
    let (sparse, cells) = (&mixed.sparse.tensor, mixed.dense.tensor.as_row_major()?);
    let segments = cells.len() / width;
    let columns = (tuning::cached_bytes() / size_of::<T>().max(1) / segments)
        .checked_ilog2()
        .map(|bits| 1 << bits)?;
    let pays = is_built_in::<T>()
        && columns >= tuning::narrowest_panel()
        && width >= tuning::fewest_panels() * columns
        && sparse.len() >= tuning::panel_reuse() * segments.max(sparse.pattern.row_count());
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
    progress: Progress<'_>,
) -> Result<()> {
    let _span = trace::span("gather from cached panels", mixed.sparse.tensor.len());
    let (sparse, dense) =
        (&mixed.sparse.tensor, mixed.dense.tensor.as_row_major().expect("panels pay"));
    let stride = |&label| mixed.dense.stride_of(label) / width as isize * panel_width as isize;
    let strides: PerAxis<isize> = mixed.sparse.labels.iter().map(stride).collect();
    let segments = Projection::strided(sparse.layout(), 0, &strides);

    let (meter, out) = (progress.meter(out.len()), Shared::new(out));
    let tasks = parallel::blocks(0..width, panel_width).flat_map(|columns| {
        sparse.pattern.row_blocks(tuning::chunk() / 2).map(move |rows| (rows, columns.clone()))
    });
    parallel::for_each_with(
        mixed.threads_by_rows(parallel::threads_for(sparse.len().saturating_mul(width / 8)))?,
        tasks,
        |(scratch, copied): &mut (Recycled<Scratch<T>>, Option<usize>), (rows, columns)| {
            let Scratch { panel, places } = &mut **scratch;
            let panel = scratch::aligned(panel, dense.len() / width * panel_width)?;
            if copied.replace(columns.start) != Some(columns.start) {
                for (copy, segment) in
                    panel.chunks_exact_mut(panel_width).zip(dense.chunks_exact(width))
                {
                    copy[..columns.len()].clone_from_slice(&segment[columns.clone()]);
                }
            }
            let first = sparse.pattern.offsets[rows.start];
            let places = segments.keys(first..sparse.pattern.offsets[rows.end], places)?;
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
                entries.sum_by(columns.len(), slots, add, |rows, out, add| {
                    kernels().combine_rows(rows, columns.len(), out, add)
                })?;
            }
            meter.advance(rows.len() * columns.len())
        },
    )
}
