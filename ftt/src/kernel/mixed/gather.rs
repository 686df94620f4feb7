//! Sparse with dense, where the sparse operand is sorted by result rows.
//!
//! Each entry names a segment of the dense operand, and a row's segments are summed in registers, so the result is
//! written once and threads share no cell. A task is some rows of one of the `panels`. It costs the entries times the
//! width, and its time goes to reading scattered segments.

use std::ops::Range;

use super::pair::{Mixed, in_segments, pitch_for, strides_in_segments};
use super::panels::{Product, Reading};
use super::writer::{RowCells, Writer};
use crate::base::axes::{PerAxis, has, labels_where, place_of};
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::base::progress::Progress;
use crate::base::scratch::{self, Recycled};
use crate::base::trace;
use crate::index::pattern::projection::{Projection, fill_runs, padded};
use crate::index::pattern::{Layout, Rows as RowKeys};
use crate::kernel::inner::lanes::{QUAD, zeros};
use crate::kernel::inner::rows::{Rows, Scattered};
use crate::kernel::inner::{CHAINS, kernels};
use crate::kernel::loop_nest::{Axes, Axis, LEFT, OUT, fuse, single_stride, sort_for, steps};
use crate::kernel::{Cells, Prior, Target};
use crate::{Result, Scalar, tuning};

/// Where the rows of a product go.
pub struct Destination<'a, T> {
    pub cells: &'a mut [T],
    /// The strides along the sparse operand's axes. Without them, each stored row has its cells after the last one's.
    pub row_strides: Option<PerAxis<isize>>,
    /// The strides along the dense operand's own labels.
    pub width_strides: PerAxis<isize>,
    pub prior: Prior,
    pub progress: Progress<'a>,
}

pub fn multiply_into<T: Scalar>(
    mixed: Mixed<'_, T>,
    width_labels: &[usize],
    mut target: Target<'_, T>,
) -> Result<()> {
    let layout = mixed.sparse.tensor.layout();
    let rows_are_cells =
        has_every_row(layout) && target.labels.starts_with(&mixed.sparse.labels[..layout.split]);
    if !has_every_row(layout) {
        target.clear_if_stale()?;
    }
    let row_strides = (!rows_are_cells).then(|| target.strides_of(&mixed.sparse.labels));
    let (width_strides, Target { data, prior, progress, .. }) =
        (target.strides_of(width_labels), target);
    multiply_rows(
        mixed,
        width_labels,
        Destination { cells: data, row_strides, width_strides, prior, progress },
    )
}

/// Whether the stored rows are just the tuples of their axes, so that each cell of the result is in one.
fn has_every_row(layout: Layout<'_>) -> bool {
    layout.pattern.rows == RowKeys::All
        && layout.row_extents().iter().skip(1).all(|extent| extent.is_power_of_two())
}

/// Each is taken only if it is needed.
struct Scratch<T: 'static> {
    places: Recycled<Vec<u64>>,
    sums: Recycled<Vec<T>>,
    /// Where the rows' cells start.
    starts: Recycled<Vec<usize>>,
    offsets: Recycled<Vec<usize>>,
    columns: Recycled<Vec<u32>>,
}

impl<T> Default for Scratch<T> {
    fn default() -> Self {
        let (places, sums, starts, offsets, columns) = Default::default();
        Self { places, sums, starts, offsets, columns }
    }
}

fn product_of<'a, T>(Mixed { sparse, dense, .. }: &Mixed<'_, T>, width: &'a [Axis]) -> Product<'a> {
    let (entries, rows) = (sparse.tensor.len(), sparse.tensor.pattern.row_count());
    Product { width, segments: dense.tensor.len() / steps(width), entries, rows }
}

pub fn multiply_rows<T: Scalar>(
    mut mixed: Mixed<'_, T>,
    width_labels: &[usize],
    destination: Destination<'_, T>,
) -> Result<()> {
    let _span = trace::span("gather dense segments by rows", mixed.sparse.tensor.len());
    let axes = mixed.width_axes(width_labels, &destination.width_strides);
    let (reading, cost) = product_of(&mixed, &axes).best::<T>();
    if reading != Reading::FromCopy {
        return by_panels(&mixed, width_labels, (reading, cost), destination);
    }
    mixed.dense = in_segments(&mixed.dense, width_labels, pitch_for::<T>(steps(&axes)))?;
    by_panels(&mixed, width_labels, (reading, cost), destination).map(|()| mixed.spare_copy())
}

fn by_panels<T: Scalar>(
    mixed: &Mixed<'_, T>,
    width_labels: &[usize],
    (reading, cost): (Reading, f64),
    destination: Destination<'_, T>,
) -> Result<()> {
    let Destination { cells, row_strides, width_strides, prior, progress } = destination;
    let axes = mixed.width_axes(width_labels, &width_strides);
    let product @ Product { segments, entries, rows, .. } = product_of(mixed, &axes);
    let (width, panels) = (steps(&axes), product.panels::<T>(reading));
    let widest = steps(&panels.tile(0, &mut [0; 3]));
    let is_padded =
        reading == Reading::PanelByPanel || (reading == Reading::FromCopy && widest == width);
    let pitch = if is_padded { pitch_for::<T>(widest) } else { 0 };

    let layout = mixed.sparse.tensor.layout();
    let copied =
        (reading == Reading::PanelByPanel).then(|| Copied::new(mixed, width_labels, pitch));
    let row_cells = match row_strides {
        None => RowCells::InTurn,
        Some(strides) if layout.split == 1 && has_every_row(layout) => {
            RowCells::Apart(strides[0] as usize)
        }
        Some(strides) => {
            RowCells::ByKeys(Projection::strided(layout, 0, &strides), has_every_row(layout))
        }
    };
    let meter = progress.meter(rows * width);
    let line = axes.iter().map(|axis| axis.step(OUT)).min().unwrap_or(1);
    let (out, add) = (Shared::new(cells), prior == Prior::Addend);
    let writer = Writer { pattern: layout.pattern, row_cells, width, line, out, add };
    let places = copied.as_ref().map_or_else(|| mixed.segments(), |copied| copied.places.clone());
    let row_labels = &mixed.sparse.labels[..layout.split];
    let is_direct = width == 1
        && places.keeps_columns()
        && row_labels.iter().all(|&label| mixed.dense.stride_of(label) == 0);
    let summer = Summer { mixed, places, is_direct, pitch, writer };

    // Columns in another width are converted for each task, and must stay in the cache.
    let is_in_place = is_direct && layout.pattern.columns.all().lent.is_empty();
    let size = if is_in_place {
        tuning::chunk().max(entries / tuning::panel())
    } else {
        8 * tuning::chunk() / widest.clamp(16, 64)
    };
    let blocks = layout.pattern.row_blocks(size.max(1));
    // Threads that shared a panel would each copy it.
    let whole_panels = copied.is_some() && panels.count() >= 2 * tuning::fewest_tasks();
    let tasks = (0..panels.count()).flat_map(|panel| {
        blocks
            .clone()
            .take(if whole_panels { 1 } else { usize::MAX })
            .map(move |rows| (panel, rows))
    });
    let threads = parallel::threads_for(cost as usize);
    parallel::for_each_with(
        if is_in_place { threads } else { mixed.threads_by_rows(threads)? },
        tasks,
        |(scratch, copy, last): &mut (Scratch<T>, Recycled<Vec<T>>, Option<usize>),
         (number, rows)| {
            let mut corner = [0; 3];
            let panel = panels.tile(number, &mut corner);
            let (mut dense, mut shift) = (mixed.dense.tensor.cells(), corner[LEFT]);
            if let Some(copied) = &copied {
                let copy = scratch::aligned(copy, segments * pitch)?;
                if last.replace(number) != Some(number) {
                    copied.fill(mixed, &panel, shift, copy);
                }
                (dense, shift) = (Cells::new(copy), 0);
            }
            let later = blocks.clone().skip(1).take(if whole_panels { usize::MAX } else { 0 });
            for rows in std::iter::once(rows).chain(later) {
                // SAFETY: each row of each panel is in one task.
                unsafe {
                    summer.sum(rows.clone(), (&panel, corner[OUT]), (dense, shift), scratch)?
                };
                meter.advance(rows.len() * steps(&panel))?;
            }
            Ok(())
        },
    )
}

/// The compact copy of a panel.
struct Copied<'a> {
    /// The loops over the segments, from the dense operand to the copy.
    segments: Axes,
    places: Projection<'a>,
}

impl<'a> Copied<'a> {
    fn new<T>(mixed: &'a Mixed<'_, T>, width_labels: &[usize], pitch: usize) -> Self {
        note(Choice::Panels);
        let Mixed { sparse, dense, .. } = mixed;
        let shared =
            dense.axes_of(&labels_where(&dense.labels, &|label| !has(width_labels, label)));
        let (strides, _) = strides_in_segments(&dense.tensor.shape, [&shared, &[]], pitch);
        let axis = |&n: &usize| Axis {
            extent: dense.tensor.shape[n],
            strides: [dense.tensor.strides[n], 0, strides[n]],
        };
        let stride_of =
            |&label: &usize| place_of(&dense.labels, label).map_or(0, |axis| strides[axis]);
        let strides: PerAxis<isize> = sparse.labels.iter().map(stride_of).collect();
        Self {
            segments: shared.iter().map(axis).collect(),
            places: Projection::strided(sparse.tensor.layout(), 0, &strides),
        }
    }

    /// The padding becomes zero, since its products are computed too.
    fn fill<T: Scalar>(&self, mixed: &Mixed<'_, T>, panel: &[Axis], shift: usize, copy: &mut [T]) {
        let (mut axes, mut stride) = (self.segments.clone(), 1);
        for axis in panel.iter().rev() {
            axes.push(Axis { extent: axis.extent, strides: [axis.strides[LEFT], 0, stride] });
            stride *= axis.extent as isize;
        }
        if steps(&axes) < copy.len() {
            copy.fill(T::zero());
        }
        sort_for(&mut axes, OUT);
        fuse(&mut axes);
        let (dense, origin) =
            (mixed.dense.tensor.cells(), mixed.dense.tensor.origin.wrapping_add(shift));
        // SAFETY: the copy is this thread's own.
        unsafe { kernels().copy(&axes, [origin, 0, 0], dense, &Shared::new(copy), false) };
    }
}

struct Summer<'a, T> {
    mixed: &'a Mixed<'a, T>,
    places: Projection<'a>,
    /// Whether a stored column is itself the place, from the dense operand's origin.
    is_direct: bool,
    /// How far a segment can be read, if it is padded.
    pitch: usize,
    writer: Writer<'a, T>,
}

impl<T: Scalar> Summer<'_, T> {
    /// `places` begin with those of the first row.
    fn rows<'s, Place>(
        &'s self,
        offsets: &'s [usize],
        places: &'s [Place],
        dense: Cells<'s, T>,
    ) -> Rows<'s, T, Place> {
        let sparse = &self.mixed.sparse.tensor;
        Rows {
            offsets,
            places,
            values: &sparse.values[offsets[0]..],
            dense,
            factors: self.mixed.factors,
        }
    }

    /// Sums some rows of a panel, whose cells begin at `corner` and whose segments are moved by `shift`.
    ///
    /// # Safety
    ///
    /// No other thread may take these rows of this panel.
    unsafe fn sum(
        &self,
        rows: Range<usize>,
        (panel, corner): (&[Axis], usize),
        (dense, shift): (Cells<'_, T>, usize),
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        let (pattern, writer, columns) =
            (&*self.mixed.sparse.tensor.pattern, &self.writer, steps(panel));
        let (entries, widths) =
            (pattern.entries_in(rows.clone()), [columns, columns.max(self.pitch)]);
        let (offsets, base) =
            (pattern.offsets_of(rows.clone()).read(&mut scratch.offsets)?, rows.start);
        let (mut places, mut direct_places) = (&[][..], &[][..]);
        if self.is_direct {
            // The last row's vectors reach beyond it, and its sum must not depend on where a task ends.
            let read = entries.start..pattern.len().min(entries.end + CHAINS);
            direct_places = pattern.columns.within(read).read(&mut scratch.columns)?;
        } else {
            let projection = self.places.clone().counted_from(shift.wrapping_neg());
            scratch::pad_to(&mut scratch.places, padded(entries.len()))?;
            places = projection.fill(entries.clone(), &mut scratch.places);
        }
        let in_turn = |rows: Range<usize>, out: &mut [T], add: bool| {
            let offsets = &offsets[rows.start - base..=rows.end - base];
            let first = offsets[0] - entries.start;
            if self.is_direct {
                note(Choice::GatherDots);
                let rows = self.rows(
                    offsets,
                    &direct_places[first..],
                    dense.after(self.mixed.dense.tensor.origin),
                );
                return rows
                    .sum_by(1, out, add, |rows, out, add| kernels().dot_rows(rows, out, add));
            }
            let rows = self.rows(offsets, &places[first..], dense);
            if (2..=8 * QUAD).contains(&columns) && rows.are_short() && !rows.has_long_row() {
                return add_by_entries(&rows, columns, out, add);
            }
            rows.sum_by(columns, out, add, |rows, out, add| {
                if columns == 1 {
                    return kernels().dot_rows_at(rows, out, add);
                }
                // SAFETY: this thread has all of `out`.
                unsafe { kernels().combine_rows(rows, widths, (&[], &Shared::new(out)), add) };
            })
        };

        if matches!(writer.row_cells, RowCells::InTurn)
            && columns == writer.width
            && single_stride(panel, OUT).is_some_and(|stride| stride <= 1)
        {
            note(Choice::GatherInPlace);
            // SAFETY: the caller's promise; these are the whole rows.
            let out = unsafe { writer.out.slice(rows.start * columns, rows.len() * columns) };
            return in_turn(rows, out, writer.add);
        }
        let all = self.rows(offsets, places, dense);
        if columns > 1 && single_stride(panel, OUT) == Some(1) && !all.has_long_row() {
            note(Choice::GatherToSegments);
            let starts = writer.starts(rows, corner, &mut scratch.starts)?;
            // SAFETY: the caller's promise, and different rows have different cells.
            unsafe { kernels().combine_rows(&all, widths, (starts, &writer.out), writer.add) };
            return Ok(());
        }
        // A matrix times a vector allocates nothing.
        let mut few: [T; 64] = zeros();
        let most_rows = if columns == 1 {
            few.len()
        } else {
            (4 * tuning::block() / columns).clamp(16, tuning::released::panel())
        };
        let sums = if columns == 1 {
            &mut few[..]
        } else {
            scratch::aligned(&mut scratch.sums, most_rows * columns)?
        };
        let mut first = rows.start;
        while first < rows.end {
            let rows = writer.next_rows(first..rows.end.min(first + most_rows));
            first = rows.end;
            in_turn(rows.clone(), &mut sums[..rows.len() * columns], false)?;
            // SAFETY: the caller's promise.
            unsafe { writer.write(rows, (panel, corner), sums)? };
        }
        Ok(())
    }
}

/// Sums rows of `width` consecutive cells in one flat loop over their entries, which has no row's end to foresee.
fn add_by_entries<T: Scalar>(
    &Rows { offsets, places, values, dense, factors }: &Rows<'_, T, u64>,
    width: usize,
    out: &mut [T],
    add: bool,
) -> Result<()> {
    note(Choice::GatherByEntries);
    let (len, mut cells) =
        (offsets[offsets.len() - 1] - offsets[0], Recycled::<Vec<u64>>::default());
    scratch::pad_to(&mut cells, padded(len))?;
    let ends = offsets[1..].iter().map(|end| end - offsets[0]);
    fill_runs((0..).step_by(width).zip(ends), &mut cells);
    if !add {
        out.fill(T::zero());
    }
    let entries = Scattered { places, cells: &cells, values: &values[..len], dense, factors };
    // SAFETY: this thread has all of `out`.
    unsafe { kernels().add_segments(&entries, width, &Shared::new(out)) };
    Ok(())
}
