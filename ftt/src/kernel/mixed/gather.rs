//! Sparse with dense, where the sparse operand is sorted by result rows.
//!
//! Each entry names a segment of the dense operand, and a row's segments are summed in registers, so the result is
//! written once and threads share no cell. It costs the entries times the width, and its time goes to reading
//! scattered segments. A result in another order takes finished rows from a small buffer.

use std::ops::Range;

use super::pair::{Mixed, contiguous_in};
use super::panels;
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::base::progress::Progress;
use crate::base::scratch::{self, Recycled};
use crate::base::trace;
use crate::index::pattern::Rows as RowKeys;
use crate::index::pattern::projection::{KeySource, Projection};
use crate::kernel::inner::kernels;
use crate::kernel::inner::lanes::store;
use crate::kernel::inner::rows::Rows;
use crate::kernel::loop_nest::{Axes, Axis, OUT, single_stride, steps, walk};
use crate::kernel::{Cells, Prior, Target};
use crate::scalar::take;
use crate::{Result, Scalar, tuning};

fn with_contiguous_width<'a, T: Scalar>(
    mut mixed: Mixed<'a, T>,
    width_labels: &[usize],
) -> Result<(Mixed<'a, T>, usize)> {
    mixed.dense = contiguous_in(mixed.dense, width_labels)?;
    let width = mixed
        .dense
        .axes_of(width_labels)
        .iter()
        .map(|&axis| mixed.dense.tensor.shape[axis])
        .product();
    Ok((mixed, width))
}

pub fn multiply_into<T: Scalar>(
    mixed: Mixed<'_, T>,
    width_labels: &[usize],
    mut target: Target<'_, T>,
) -> Result<()> {
    let layout = mixed.sparse.tensor.layout();
    let row_labels = &mixed.sparse.labels[..layout.split];
    let rows_are_cells = layout.pattern.rows == RowKeys::All
        && layout.row_extents().iter().skip(1).all(|extent| extent.is_power_of_two());
    if rows_are_cells && target.labels.starts_with(row_labels) {
        return multiply_rows(mixed, width_labels, target.data, target.prior, target.progress);
    }
    let _span = trace::span("gather dense segments by rows", mixed.sparse.tensor.len());
    target.clear_if_stale()?;
    let (mixed, width) = with_contiguous_width(mixed, width_labels)?;
    let (sparse, width_axes) = (&mixed.sparse, mixed.width_axes(&target));
    let cells = Projection::strided(sparse.tensor.layout(), 0, &target.strides_of(&sparse.labels));
    let writer =
        Writer { width_axes, out: Shared::new(target.data), add: target.prior == Prior::Addend };

    let summer = Summer::new(&mixed);
    if width == 1
        && let Some(dense) = summer.direct
    {
        // Row by row and with no scratch, so that a matrix times a vector allocates nothing.
        note(Choice::GatherDots);
        return parallel::for_each(summer.threads(1), summer.row_blocks(1), |rows| {
            let mut sums: [T; 64] = std::array::from_fn(|_| T::zero());
            for rows in parallel::blocks(rows, sums.len()) {
                summer.dot(dense, rows.clone(), &mut sums, false)?;
                // SAFETY: each row is in one task.
                unsafe { writer.write(&mixed, &cells, rows, 0..1, &mut sums) };
            }
            Ok(())
        });
    }
    let meter = target.progress.meter(sparse.tensor.pattern.row_count() * width);
    let panel = width.min(tuning::panel());
    let tasks = parallel::blocks(0..width, panel)
        .flat_map(|columns| summer.row_blocks(panel).map(move |rows| (rows, columns.clone())));
    parallel::for_each_with(
        mixed.threads_by_rows(summer.threads(width))?,
        tasks,
        |(places, sums): &mut (Recycled<Vec<u64>>, Recycled<Vec<T>>), (rows, columns)| {
            let block = (4 * tuning::block() / columns.len()).clamp(1, tuning::panel());
            scratch::pad_to(sums, block * columns.len())?;
            let summer = summer.prepared(rows.clone(), places)?;
            for rows in parallel::blocks(rows.clone(), block) {
                summer.combine(rows.clone(), columns.clone(), sums, false)?;
                // SAFETY: each row and column is in one task.
                unsafe { writer.write(&mixed, &cells, rows, columns.clone(), sums) };
            }
            meter.advance(rows.len() * columns.len())
        },
    )
}

/// Fills `out`, which has one row of cells for each stored row of the sparse operand.
pub fn multiply_rows<T: Scalar>(
    mixed: Mixed<'_, T>,
    width_labels: &[usize],
    out: &mut [T],
    prior: Prior,
    progress: Progress<'_>,
) -> Result<()> {
    let (mixed, width) = with_contiguous_width(mixed, width_labels)?;
    let (summer, add) = (Summer::new(&mixed), prior == Prior::Addend);
    if let Some(columns) = panels::columns_for(&mixed, width) {
        note(Choice::Panels);
        return panels::multiply_rows(&mixed, [width, columns], out, add, progress);
    }
    let _span = trace::span("gather dense segments by rows", mixed.sparse.tensor.len());
    note(Choice::GatherInPlace);
    let meter = progress.meter(out.len());
    let (dots, threads) = (summer.direct.filter(|_| width == 1), summer.threads(width));
    let threads = if dots.is_some() { threads } else { mixed.threads_by_rows(threads)? };
    let mut rest = out;
    let tasks = summer
        .row_blocks(width)
        .map(|rows| (rest.split_off_mut(..rows.len() * width).expect("a row each"), rows));
    parallel::for_each_with(threads, tasks, |places: &mut Recycled<Vec<u64>>, (out, rows)| {
        match dots {
            Some(dense) => summer.dot(dense, rows, out, add),
            None => summer.prepared(rows.clone(), places)?.combine(rows, 0..width, out, add),
        }?;
        meter.advance(out.len())
    })
}

struct Summer<'a, T> {
    mixed: &'a Mixed<'a, T>,
    segments: Projection<'a>,
    /// The dense data, if a stored column is itself the place in it.
    direct: Option<Cells<'a, T>>,
}

impl<'a, T: Scalar> Summer<'a, T> {
    fn new(mixed: &'a Mixed<'a, T>) -> Self {
        let (segments, dense) = (mixed.segments(), &mixed.dense.tensor);
        let row_labels = &mixed.sparse.labels[..mixed.sparse.tensor.split];
        let direct = segments.keeps_columns()
            && row_labels.iter().all(|&label| mixed.dense.stride_of(label) == 0);
        Self { mixed, segments, direct: direct.then(|| dense.cells().after(dense.origin)) }
    }

    fn threads(&self, width: usize) -> usize {
        parallel::threads_for(self.mixed.sparse.tensor.len().saturating_mul(width.div_ceil(8)))
    }

    fn row_blocks(&self, width: usize) -> impl Iterator<Item = Range<usize>> + Send + use<'a, T> {
        let pattern = &self.mixed.sparse.tensor.pattern;
        let size =
            if self.direct.is_some() && width == 1 { pattern.len() / tuning::panel() } else { 0 };
        pattern.row_blocks((tuning::chunk() / width.div_ceil(8)).max(size).max(8))
    }

    fn rows<'s, Place>(
        &'s self,
        rows: Range<usize>,
        places: &'s [Place],
        dense: Cells<'s, T>,
    ) -> Rows<'s, T, Place> {
        let sparse = &self.mixed.sparse.tensor;
        let offsets = &sparse.pattern.offsets[rows.start..=rows.end];
        Rows {
            offsets,
            places,
            values: &sparse.values[offsets[0]..],
            dense,
            factors: self.mixed.factors,
        }
    }

    fn dot(&self, dense: Cells<'_, T>, rows: Range<usize>, out: &mut [T], add: bool) -> Result<()> {
        let pattern = &self.mixed.sparse.tensor.pattern;
        let places = &pattern.columns[pattern.offsets[rows.start]..];
        self.rows(rows, places, dense)
            .sum_by(1, out, add, |rows, out, add| kernels().dot_rows(rows, out, add))
    }

    fn prepared<'s>(
        &'s self,
        rows: Range<usize>,
        scratch: &'s mut Vec<u64>,
    ) -> Result<Prepared<'s, T>> {
        let offsets = &self.mixed.sparse.tensor.pattern.offsets;
        let first = offsets[rows.start];
        Ok(Prepared {
            summer: self,
            first,
            places: self.segments.keys(first..offsets[rows.end], scratch)?,
        })
    }
}

/// Some rows, with the places of their entries' segments worked out.
struct Prepared<'a, T> {
    summer: &'a Summer<'a, T>,
    first: usize,
    places: &'a [u64],
}

impl<T: Scalar> Prepared<'_, T> {
    fn combine(
        &self,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [T],
        add: bool,
    ) -> Result<()> {
        let mixed = self.summer.mixed;
        let places = &self.places[mixed.sparse.tensor.pattern.offsets[rows.start] - self.first..];
        let rows = self.summer.rows(rows, places, mixed.dense.tensor.cells().after(columns.start));
        rows.sum_by(columns.len(), out, add, |rows, out, add| {
            kernels().combine_rows(rows, columns.len(), out, add)
        })
    }
}

/// Moves finished rows to cells that are not laid out as they are.
struct Writer<'a, T> {
    width_axes: Axes,
    out: Shared<'a, T>,
    add: bool,
}

impl<T: Scalar> Writer<'_, T> {
    /// # Safety
    ///
    /// No other thread may write these `columns` of these `rows`. Filled rows have distinct tuples,
    /// so their cells in the row-major destination are distinct too.
    unsafe fn write(
        &self,
        mixed: &Mixed<'_, T>,
        cells: &Projection<'_>,
        rows: Range<usize>,
        columns: Range<usize>,
        sums: &mut [T],
    ) {
        let pattern = &mixed.sparse.tensor.pattern;
        // An empty row's key need not even be a tuple of the shape.
        let (mut filled, mut count) = ([(0, 0); tuning::WIDEST_PANEL], 0);
        for (n, row) in rows.enumerate() {
            filled[count] = (n * columns.len(), cells.of_row(row) as usize);
            count += usize::from(!pattern.entries_of(row).is_empty());
        }
        if steps(&self.width_axes) >= tuning::shortest_segment()
            && single_stride(&self.width_axes, OUT) == Some(1)
        {
            note(Choice::GatherToSegments);
            for &(from, cell) in &filled[..count] {
                // SAFETY: the caller's promise.
                let slots = unsafe { self.out.slice(cell + columns.start, columns.len()) };
                slots
                    .iter_mut()
                    .zip(&mut sums[from..])
                    .for_each(|(slot, sum)| store(slot, take(sum), self.add));
            }
            return;
        }
        if let ([across], [(_, first), .., (_, last)]) = (&self.width_axes[..], &filled[..count])
            && let (span, line) = (last.wrapping_sub(*first) + 1, across.step(OUT))
            && span <= (2 * count).min(line - first % line)
            && columns.len() >= tuning::shortest_segment()
        {
            // With the empty rows filled in, this is a plain transposition.
            note(Choice::GatherTransposed);
            let mut tile = Recycled::<Vec<T>>::default();
            tile.clear();
            for &(from, cell) in &filled[..count] {
                tile.resize((cell - first) * columns.len(), T::zero());
                tile.extend_from_slice(&sums[from..][..columns.len()]);
            }
            let axes = [
                Axis { extent: columns.len(), strides: [1, 0, line as isize] },
                Axis { extent: span, strides: [columns.len() as isize, 0, 1] },
            ];
            // SAFETY: within one line, the cells between these rows' are those of the rows between
            // them, which are empty or in this task.
            return unsafe {
                kernels().copy(
                    &axes,
                    [0, 0, first + columns.start * line],
                    Cells::new(&tile),
                    &self.out,
                    self.add,
                )
            };
        }
        note(Choice::GatherToCells);
        for (column, at) in walk(&self.width_axes, [0; 3])
            .starting_at(columns.start)
            .take(columns.len())
            .enumerate()
        {
            let (out, sums) = (self.out.part(at[OUT]), &mut sums[column..]);
            // SAFETY: the caller's promise.
            let slot = |cell| unsafe { out.at(cell) };
            if self.add {
                filled[..count]
                    .iter()
                    .for_each(|&(from, cell)| store(slot(cell), take(&mut sums[from]), true));
            } else {
                filled[..count]
                    .iter()
                    .for_each(|&(from, cell)| *slot(cell) = take(&mut sums[from]));
            }
        }
    }
}
