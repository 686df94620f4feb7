//! A dense accumulator over the columns that one row reaches.
//!
//! Reading it from left to right gives the row in order, with no sort. If the products are too few
//! to repay reading every slot, each also marks its group of slots, and only marked groups are read.
//! The slots form a ring whose size is a power of two: one mask then finds a column's slot and
//! proves it in bounds.
//!
//! It costs an addition for each product, and a read of each slot or of each marked group.

use std::mem;
use std::ops::Range;

use super::terms::{Terms, narrow};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, scratch};
use crate::base::simd::integer_loops::{MARKS, take_marks};
use crate::index::pattern::assemble::Run;
use crate::kernel::inner::isa::{GROUP, Isa, drain_by_lanes};
use crate::scalar::{accumulate, is_built_in};
use crate::{Result, Scalar, tuning};

/// The columns whose marks are tested at once.
const PAGE: usize = MARKS * GROUP;

/// Sums, marks and uses are zero between rows.
pub struct Window<T> {
    sums: Vec<T>,
    marks: Vec<u8>,
    /// Whether each slot has had a product; empty for built-in scalars.
    uses: Vec<u8>,
    marked_groups: Vec<u32>,
    /// The entries of the last row, as a guess at those of the next.
    last_count: usize,
}
scratch!(Window<T> { sums, marks, uses, marked_groups } and last_count);

impl<T: Scalar> Window<T> {
    /// Writes the row into the room of `run`, and counts its entries.
    #[inline(always)]
    pub fn sum(
        &mut self,
        isa: impl Isa<T>,
        terms: &Terms<'_, T>,
        reach: Range<u64>,
        run: &mut Run<T>,
    ) -> Result<usize> {
        let (products, slots) = (terms.products(), (reach.end - reach.start) as usize);
        let likely_entries = self.last_count.saturating_mul(2).clamp(products / 4, products);
        let by_marks = slots > likely_entries * tuning::scanned_sparseness();
        note(if by_marks { Choice::WindowMarked } else { Choice::WindowScanned });
        // The end may be 2^32, which not every `usize` holds.
        let unit = if by_marks { PAGE } else { GROUP };
        let units = (reach.start / unit as u64) as usize..reach.end.div_ceil(unit as u64) as usize;
        let groups = units.start * (unit / GROUP)..units.end * (unit / GROUP);
        let ring = groups.len().next_power_of_two();

        let sums = scratch::aligned(&mut self.sums, ring * GROUP)?;
        let (columns, values) = run.room(products.min(slots) + GROUP)?;
        let noted = if is_built_in::<T>() { 0 } else { sums.len() };
        scratch::pad_to(&mut self.uses, noted)?;
        let mut out = Drained { columns, values, uses: &mut self.uses[..noted], count: 0 };

        if !by_marks {
            add_products(
                terms,
                sums,
                out.uses,
                #[inline(always)]
                |_| {},
            );
            let sums = &mut sums.as_chunks_mut().0[..ring];
            for group in groups {
                out.drain(isa, group, &mut sums[group & (ring - 1)]);
            }
            self.last_count = out.count;
            return Ok(out.count);
        }

        scratch::pad_to(&mut self.marks, ring)?;
        scratch::pad_to(&mut self.marked_groups, groups.len().min(products) + MARKS)?;
        let last = ring - 1;
        let marks = &mut self.marks[..=last];
        add_products(
            terms,
            sums,
            out.uses,
            #[inline(always)]
            |column| marks[(column / GROUP) & last] = 1,
        );

        let (wrapped, straight) =
            marks.as_chunks_mut().0.split_at_mut((groups.start & last) / MARKS);
        let pages = groups.len() / MARKS;
        let (unwrapped, list) = (pages.min(straight.len()), &mut self.marked_groups);
        let mut count = take_marks(&mut straight[..unwrapped], groups.start as u32, list);
        if unwrapped < pages {
            note(Choice::WindowWrapped);
            let first = groups.start + unwrapped * MARKS;
            count +=
                take_marks(&mut wrapped[..pages - unwrapped], first as u32, &mut list[count..]);
        }
        let sums = &mut sums.as_chunks_mut().0[..=last];
        for &group in &list[..count] {
            out.drain(isa, group as usize, &mut sums[group as usize & last]);
        }
        self.last_count = out.count;
        Ok(out.count)
    }
}

/// The entries read out so far.
struct Drained<'a, T> {
    columns: &'a mut [u32],
    values: &'a mut [T],
    uses: &'a mut [u8],
    count: usize,
}

impl<T: Scalar> Drained<'_, T> {
    #[inline(always)]
    fn drain(&mut self, isa: impl Isa<T>, group: usize, sums: &mut [T; GROUP]) {
        let room = self.count..self.count + GROUP;
        let columns = self.columns[room.clone()].first_chunk_mut().expect("a group long");
        let values = self.values[room].first_chunk_mut().expect("a group long");
        let first = group * GROUP;
        if is_built_in::<T>() {
            self.count += isa.drain(sums, first as u32, columns, values);
            return;
        }
        let start = first & (self.uses.len() - 1);
        let uses: [u8; GROUP] =
            mem::take(self.uses[start..].first_chunk_mut().expect("a group long"));
        self.count += drain_by_lanes(sums, first as u32, columns, values, |lane, sum| {
            (uses[lane] == 0) | sum.is_zero()
        });
    }
}

#[inline(always)]
fn add_products<T: Scalar>(
    terms: &Terms<'_, T>,
    ring: &mut [T],
    uses: &mut [u8],
    mark: impl FnMut(usize),
) {
    match terms.columns.lent {
        [] => add_products_at(terms, terms.columns.plain, ring, uses, mark),
        lent => add_products_at(terms, lent, ring, uses, mark),
    }
}

#[inline(always)]
fn add_products_at<T: Scalar, C: Copy + Into<u64>>(
    terms: &Terms<'_, T>,
    inner_columns: &[C],
    ring: &mut [T],
    uses: &mut [u8],
    mut mark: impl FnMut(usize),
) {
    const UNROLLED: usize = 4;
    let Some(last) = ring.len().checked_sub(1) else { return };
    let uses = if is_built_in::<T>() { uses } else { &mut uses[..=last] };
    for (term, (scale, segment)) in terms.scales.iter().zip(terms.segments()).enumerate() {
        let (columns, values) = (&inner_columns[segment.clone()], &terms.values[segment]);
        terms.prefetch_after(term, inner_columns);
        let scale = scale.clone();
        let mut add = |column: C, value: &T| {
            let column = narrow(column) as usize;
            accumulate(&mut ring[column & last], terms.factors.product(&scale, value));
            mark(column);
            if !is_built_in::<T>() {
                uses[column & last] = 1;
            }
        };
        // Aggregations and permutations have one entry in each row.
        if let ([column], [value]) = (columns, values) {
            add(*column, value);
            continue;
        }
        let ((column_chunks, column_rest), (value_chunks, value_rest)) =
            (columns.as_chunks::<UNROLLED>(), values.as_chunks::<UNROLLED>());
        for (columns, values) in column_chunks.iter().zip(value_chunks) {
            let columns = *columns;
            for lane in 0..UNROLLED {
                add(columns[lane], &values[lane]);
            }
        }
        for (&column, value) in column_rest.iter().zip(value_rest) {
            add(column, value);
        }
    }
}
