//! Moving finished rows of a panel to a result that is not laid out as they are.
//!
//! Rows that are neighbours along the result's last axis are transposed by vectors. Any others cost a store for each
//! cell.

use std::ops::Range;

use crate::base::choices::{Choice, note};
use crate::base::parallel::Shared;
use crate::base::scratch::{self, Recycled};
use crate::index::pattern::Pattern;
use crate::index::pattern::projection::Projection;
use crate::kernel::Cells;
use crate::kernel::inner::kernels;
use crate::kernel::inner::lanes::store;
use crate::kernel::inner::rows::SKIPPED;
use crate::kernel::loop_nest::{Axes, Axis, OUT, fuse, sort_for, steps, walk};
use crate::scalar::take;
use crate::{Result, Scalar, tuning};

/// From this many on, neighbouring rows fill a vector. So do fewer that are a whole line, together with the next lines.
const NEIGHBOURS: usize = 8;

/// Where each row's first cell is.
#[expect(clippy::large_enum_variant, reason = "a step has one, on its stack")]
pub enum RowCells<'a> {
    /// After the last row's cells.
    InTurn,
    /// So far from the last row's first.
    Apart(usize),
    /// With whether empty rows have cells too. If not, their keys need not even be tuples of the shape.
    ByKeys(Projection<'a>, bool),
}

pub struct Writer<'a, T> {
    pub pattern: &'a Pattern<'a>,
    pub row_cells: RowCells<'a>,
    pub width: usize,
    /// The cells that the result's last axes span, as far as those are the rows'.
    pub line: usize,
    pub out: Shared<'a, T>,
    pub add: bool,
}

impl<T: Scalar> Writer<'_, T> {
    #[inline(always)]
    fn first_cell(&self, row: usize) -> Option<usize> {
        match &self.row_cells {
            RowCells::InTurn => Some(row * self.width),
            RowCells::Apart(step) => Some(row * step),
            RowCells::ByKeys(cells, has_all) => (*has_all
                || !self.pattern.entries_of(row).is_empty())
            .then(|| cells.of_row(row) as usize),
        }
    }

    pub fn starts<'s>(
        &self,
        rows: Range<usize>,
        corner: usize,
        starts: &'s mut Vec<usize>,
    ) -> Result<&'s [usize]> {
        starts.clear();
        scratch::reserve(starts, rows.len())?;
        starts.extend(rows.map(|row| self.first_cell(row).map_or(SKIPPED, |cell| cell + corner)));
        Ok(starts)
    }

    /// The first of `rows` that are best written together: up to the end of a line, if they are many.
    pub fn next_rows(&self, rows: Range<usize>) -> Range<usize> {
        let mut cells = rows.clone().filter_map(|row| Some((row, self.first_cell(row)?)));
        let Some((_, first)) = cells.next().filter(|_| self.line >= 2 * NEIGHBOURS) else {
            return rows;
        };
        let line_end = first - first % self.line + self.line;
        let beyond = cells.enumerate().find(|&(_, (_, cell))| cell >= line_end);
        match beyond {
            Some((count, (row, _)))
                if count + 1 >= NEIGHBOURS.min((line_end - first).div_ceil(2)) =>
            {
                rows.start..row
            }
            _ => rows,
        }
    }

    /// `sums` has the cells of `panel` for each of `rows`, of which there are at most a released panel.
    ///
    /// # Safety
    ///
    /// No other thread may write this panel of these rows. Rows with cells have distinct tuples, so those cells of the
    /// row-major destination are distinct too.
    pub unsafe fn write(
        &self,
        rows: Range<usize>,
        (panel, corner): (&[Axis], usize),
        sums: &mut [T],
    ) -> Result<()> {
        let (columns, mut filled, mut count) =
            (steps(panel), [(0, 0); tuning::released::panel()], 0);
        for (n, row) in rows.enumerate() {
            if let Some(cell) = self.first_cell(row) {
                filled[count] = (n * columns, cell);
                count += 1;
            }
        }
        let filled = &filled[..count];
        if let [(from, first), .., (to, last)] = *filled
            && let span = last - first + 1
            && (NEIGHBOURS.min(self.line)..=(2 * count).min(self.line - first % self.line))
                .contains(&span)
        {
            note(Choice::GatherTransposed);
            let (mut spread, mut sums) = (Recycled::<Vec<T>>::default(), &sums[from..]);
            if count < span || to - from != (count - 1) * columns {
                spread.clear();
                scratch::reserve(&mut spread, span * columns)?;
                for &(own, cell) in filled {
                    spread.resize((cell - first) * columns, T::zero());
                    spread.extend_from_slice(&sums[own - from..][..columns]);
                }
                sums = &spread;
            }
            let axes = transposition(panel, span);
            // SAFETY: within one line, the cells between these rows' are those of the rows between them, which are
            // empty or in this task.
            unsafe {
                kernels().copy(&axes, [0, 0, first + corner], Cells::new(sums), &self.out, self.add)
            };
            return Ok(());
        }
        note(Choice::GatherToCells);
        let (inner, outer) = panel
            .split_last()
            .filter(|(last, _)| last.strides[OUT] == 1)
            .unwrap_or((&Axis::UNIT, panel));
        for (number, at) in walk(outer, [0, 0, corner]).enumerate() {
            let (out, sums) = (self.out.part(at[OUT]), &mut sums[number * inner.extent..]);
            if inner.extent == 1 {
                for &(from, cell) in filled {
                    // SAFETY: the caller's promise.
                    store(unsafe { out.at(cell) }, take(&mut sums[from]), self.add);
                }
                continue;
            }
            for &(from, cell) in filled {
                // SAFETY: the caller's promise.
                let slots = unsafe { out.slice(cell, inner.extent) };
                slots
                    .iter_mut()
                    .zip(&mut sums[from..])
                    .for_each(|(slot, sum)| store(slot, take(sum), self.add));
            }
        }
        Ok(())
    }
}

/// The loops from compact rows of `panel` to `span` neighbouring cells for each of its columns.
fn transposition(panel: &[Axis], span: usize) -> Axes {
    let (mut axes, mut stride) = (Axes::new(), 1);
    for axis in panel.iter().rev() {
        axes.push(Axis { extent: axis.extent, strides: [stride, 0, axis.strides[OUT]] });
        stride *= axis.extent as isize;
    }
    axes.push(Axis { extent: span, strides: [stride, 0, 1] });
    sort_for(&mut axes, OUT);
    fuse(&mut axes);
    axes
}
