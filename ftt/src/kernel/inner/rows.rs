//! Sparse rows times dense data: each result row is summed in registers and written once.
//!
//! A wide row goes in panels of as many columns as the registers hold, and reads its entries once for each panel. The
//! time goes to reading the dense data, so that is asked for ahead.

use std::ops::Range;

use super::isa::{CHAINS, Isa};
use super::lanes::{QUAD, panel_start, store, store_panel, zeros};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::parallel::Shared;
use crate::base::simd;
use crate::kernel::Cells;
use crate::scalar::{Factors, take};
use crate::{Result, Scalar, tuning};

/// Consecutive sparse rows, whose entries each name a place in `dense`.
pub struct Rows<'a, T, Place> {
    /// One more than there are rows. The first is the entry that `places` and `values` start with.
    pub offsets: &'a [usize],
    pub places: &'a [Place],
    pub values: &'a [T],
    pub dense: Cells<'a, T>,
    /// Sparse, then dense.
    pub factors: Factors,
}

impl<T: Scalar, Place> Rows<'_, T, Place> {
    pub fn has_long_row(&self) -> bool {
        self.offsets[self.offsets.len() - 1] - self.offsets[0] > longest_run::<T>()
            && self.offsets.windows(2).any(|row| row[1] - row[0] > longest_run::<T>())
    }

    /// Whether they have so few entries that each row's end is hard to foresee, and costs as much as its sums.
    #[inline(always)]
    pub fn are_short(&self) -> bool {
        self.offsets[self.offsets.len() - 1] - self.offsets[0] <= 2 * (self.offsets.len() - 1)
    }

    /// Has `kernel` add or write `width` cells of `out` for each row. It gets a long row a run at a time.
    #[inline]
    pub fn sum_by(
        &self,
        width: usize,
        out: &mut [T],
        add: bool,
        kernel: impl Fn(&Rows<'_, T, Place>, &mut [T], bool),
    ) -> Result<()> {
        if self.offsets[self.offsets.len() - 1] - self.offsets[0] <= longest_run::<T>() {
            kernel(self, out, add);
            return Ok(());
        }
        self.sum_in_runs(width, out, add, &kernel)
    }

    #[expect(clippy::type_complexity, reason = "the kernel of `sum_by`")]
    fn sum_in_runs(
        &self,
        width: usize,
        mut out: &mut [T],
        add: bool,
        kernel: &dyn Fn(&Rows<'_, T, Place>, &mut [T], bool),
    ) -> Result<()> {
        let run = |offsets: &[usize], out: &mut [T], add| {
            let skipped = offsets[0] - self.offsets[0];
            kernel(
                &Rows {
                    offsets,
                    places: &self.places[skipped..],
                    values: &self.values[skipped..],
                    ..*self
                },
                out,
                add,
            );
        };
        let mut offsets = self.offsets;
        while let Some(short) =
            offsets.windows(2).position(|row| row[1] - row[0] > longest_run::<T>())
        {
            note(Choice::LongGatheredRow);
            let (earlier, own) = out
                .split_off_mut(..(short + 1) * width)
                .expect("a row each")
                .split_at_mut(short * width);
            run(&offsets[..=short], earlier, add);
            let row = offsets[short]..offsets[short + 1];
            cells_in_pairs(own, row.clone(), longest_run::<T>(), &mut |entries, out| {
                run(&[entries.start, entries.end], out, add || entries.start > row.start);
                Ok(())
            })?;
            offsets = &offsets[short + 1..];
        }
        run(offsets, out, add);
        Ok(())
    }
}

/// One number for each row: its dot product with `dense`.
pub fn dot_rows<T: Scalar>(
    isa: impl Isa<T>,
    rows: &Rows<'_, T, impl Copy + Into<u64>>,
    out: &mut [T],
    add: bool,
) {
    isa.run(
        #[inline(always)]
        || dot_each(isa, rows, out, add),
    );
}

#[inline(always)]
fn dot_each<T: Scalar, I: Isa<T>, Place: Copy + Into<u64>>(
    isa: I,
    rows: &Rows<'_, T, Place>,
    out: &mut [T],
    add: bool,
) {
    const STREAMED_AHEAD: usize = 512;
    // A copy stays in registers.
    let rows = &Rows { ..*rows };
    let Rows { offsets, places, values, dense, factors } = *rows;
    let total_of = |[a, b, c, d]: [T; CHAINS]| (a + c) + (b + d);
    let (mut places, mut values) = (places, &values[..places.len()]);
    for (row, slot) in offsets.windows(2).zip(out) {
        let (len, mut done, mut total) = (row[1] - row[0], 0, T::zero());
        simd::prefetch(values, STREAMED_AHEAD);
        simd::prefetch(places, STREAMED_AHEAD);
        // Rows of uneven lengths lose their time to mispredicted branches. So a row's last chunk is a whole
        // one too, with blanks for what belongs to the next row.
        let blanks = I::VECTORIZED && size_of::<T>() <= 8 && len + CHAINS <= places.len();
        let mut sums: [T; CHAINS] = zeros();
        // For the same reason, a row of one chunk is summed as one of two is.
        if blanks
            && len <= 2 * CHAINS
            && let ([first, second, ..], [early, late, ..]) =
                (places.as_chunks().0, values.as_chunks().0)
        {
            add_chunk(isa, rows, &mut sums, (early, first), Some(len));
            add_chunk(isa, rows, &mut sums, (late, second), Some(len.saturating_sub(CHAINS)));
            (done, total) = (len, total_of(sums));
        } else if blanks || len >= tuning::LONG_LINE * CHAINS {
            done = len.saturating_sub(1) / CHAINS * CHAINS;
            for (places, values) in
                places[..done].as_chunks().0.iter().zip(values[..done].as_chunks::<CHAINS>().0)
            {
                simd::prefetch(values, STREAMED_AHEAD + CHAINS);
                add_chunk(isa, rows, &mut sums, (values, places), None);
            }
            if let (true, Some(places), Some(values)) =
                (blanks, places[done..].first_chunk(), values[done..].first_chunk::<CHAINS>())
            {
                add_chunk(isa, rows, &mut sums, (values, places), Some(len - done));
                done = len;
            }
            total = total_of(sums);
        }
        for entry in done..len {
            let (left, right) =
                factors.arrange(&values[entry], &dense[places[entry].into() as usize]);
            total = isa.mul_add(left, right, total);
        }
        store(slot, total, add);
        (places, values) = (&places[len..], &values[len..]);
    }
}

/// Adds the products of some entries to a sum each, or only those of the `first` few. As a closure it might not be
/// inlined, and so lose the instruction set.
#[inline(always)]
fn add_chunk<T: Scalar, Place: Copy + Into<u64>>(
    isa: impl Isa<T>,
    &Rows { dense, factors, .. }: &Rows<'_, T, Place>,
    sums: &mut [T; CHAINS],
    (values, places): (&[T; CHAINS], &[Place; CHAINS]),
    first: Option<usize>,
) {
    let cell = |chain: usize| dense[places[chain].into() as usize].clone();
    let (mut values, mut others) = (values.clone(), [cell(0), cell(1), cell(2), cell(3)]);
    if let Some(count) = first {
        (values, others) = (isa.keep_first(values, count), isa.keep_first(others, count));
    }
    for chain in 0..CHAINS {
        let (left, right) = factors.arrange(&values[chain], &others[chain]);
        sums[chain] = isa.mul_add(left, right, take(&mut sums[chain]));
    }
}

/// The start of a row that has no cells.
pub const SKIPPED: usize = usize::MAX;

/// `width` numbers for each row: the sum of its values times the segments of `dense` they name, which can be read up
/// to `reach`. The rows' cells begin at `starts`, or if that is empty, one after another.
///
/// # Safety
///
/// Nothing else may use those cells.
#[inline(always)]
pub unsafe fn combine_rows<T: Scalar, I: Isa<T>>(
    isa: I,
    rows: &Rows<'_, T, u64>,
    widths @ [width, reach]: [usize; 2],
    (starts, out): (&[usize], &Shared<'_, T>),
    add: bool,
) {
    let scattered = rows.dense.len() * size_of::<T>() > 4 * tuning::cached_bytes();
    let upcoming = rows
        .places
        .get(tuning::prefetch_distance() / 2..)
        .filter(|_| scattered)
        .unwrap_or_default();
    let (count, first_entry) = (rows.offsets.len() - 1, rows.offsets[0]);
    // Choosing the panels would cost a narrow or short row as much as its sums do, so all share one choice.
    let group = if width <= if rows.are_short() { 8 * QUAD } else { 4 * QUAD } { count } else { 1 };
    for first_row in (0..count).step_by(group.max(1)) {
        let mut done = 0;
        macro_rules! panels {
            ($($lanes:literal)*) => {$(
                while let Some(start) = panel_start::<$lanes>(done, widths, I::VECTORIZED) {
                    // The next row overwrites the padding, so whole vectors can be stored.
                    let is_overwritten = !add && starts.is_empty() && (done == 0 || group == 1);
                    for number in first_row..first_row + group {
                        let first = starts.get(number).copied().unwrap_or(number * width);
                        if first == SKIPPED {
                            continue;
                        }
                        let len = if is_overwritten && first + reach <= count * width { reach } else { width };
                        // SAFETY: the caller's promise, since those are cells of this row or the next ones.
                        let slots = unsafe { out.slice(first, len) };
                        let entries = rows.offsets[number] - first_entry..rows.offsets[number + 1] - first_entry;
                        store_panel(slots, panel::<T, $lanes>(isa, rows, entries, upcoming, start), [start, done], add);
                    }
                    done = width.min(start + $lanes);
                }
            )*};
        }
        if I::VECTORIZED {
            if const { 64 * size_of::<T>() <= I::REGISTER_BYTES / 2 } {
                panels!(64);
            }
            if const { 32 * size_of::<T>() <= I::REGISTER_BYTES / 2 } {
                panels!(32);
            }
            panels!(16 12);
        }
        panels!(8 4);
        if I::VECTORIZED {
            panels!(2);
        }
        panels!(1);
    }
}

#[inline(always)]
fn panel<T: Scalar, const LANES: usize>(
    isa: impl Isa<T>,
    rows: &Rows<'_, T, u64>,
    entries: Range<usize>,
    upcoming: &[u64],
    start: usize,
) -> [T; LANES] {
    let mut sums: [T; LANES] = zeros();
    let (places, values) = (&rows.places[..entries.end], &rows.values[..entries.end]);
    for entry in entries {
        let (place, value) = (places[entry], &values[entry]);
        if let Some(&later) = upcoming.get(entry) {
            simd::prefetch_segment(rows.dense.as_raw(), later as usize + start, LANES);
        }
        let segment: &[T; LANES] = rows.dense.chunk(place as usize + start);
        for lane in 0..LANES {
            let (left, right) = rows.factors.arrange(value, &segment[lane]);
            sums[lane] = isa.mul_add(left, right, take(&mut sums[lane]));
        }
    }
    sums
}

/// Entries that each name a segment of `dense`, and the first of as many cells.
pub struct Scattered<'a, T> {
    pub places: &'a [u64],
    pub cells: &'a [u64],
    pub values: &'a [T],
    pub dense: Cells<'a, T>,
    /// Sparse, then dense.
    pub factors: Factors,
}

/// Adds each entry's value times its segment to its `width` cells.
///
/// # Safety
///
/// Nothing else may use those cells.
pub unsafe fn add_segments<T: Scalar>(
    isa: impl Isa<T>,
    entries: &Scattered<'_, T>,
    width: usize,
    out: &Shared<'_, T>,
) {
    // SAFETY: the caller's promise, passed on.
    isa.run(
        #[inline(always)]
        || unsafe { add_by_panels(isa, entries, width, out) },
    );
}

#[inline(always)]
unsafe fn add_by_panels<T: Scalar, I: Isa<T>>(
    isa: I,
    entries: &Scattered<'_, T>,
    width: usize,
    out: &Shared<'_, T>,
) {
    let (&Scattered { places, cells, values, dense, factors }, mut done) = (entries, 0);
    let (places, cells) = (&places[..values.len()], &cells[..values.len()]);
    macro_rules! panels {
        ($($lanes:literal)*) => {$(
            while width - done >= $lanes {
                let (out, dense) = (out.part(done), dense.after(done));
                for entry in 0..values.len() {
                    if let (true, Some(&later)) = (const { $lanes > 4 }, cells.get(entry + tuning::prefetch_distance())) {
                        simd::prefetch_segment(out.as_raw(), later as usize, $lanes);
                    }
                    let others: &[T; $lanes] = dense.chunk(places[entry] as usize);
                    // SAFETY: the caller's promise.
                    let sums = unsafe { out.slice(cells[entry] as usize, $lanes) };
                    let sums: &mut [T; $lanes] = sums.as_mut_array().expect("as many");
                    let mut new: [T; $lanes] = zeros();
                    for lane in 0..$lanes {
                        let (left, right) = factors.arrange(&values[entry], &others[lane]);
                        new[lane] = isa.mul_add(left, right, take(&mut sums[lane]));
                    }
                    *sums = new;
                }
                done += $lanes;
            }
        )*};
    }
    if I::VECTORIZED {
        panels!(16 12 8 4 2);
    }
    panels!(1);
}
