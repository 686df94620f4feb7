//! The surjective map: summing each result row's products so that the row comes out well-ordered.
//!
//! A result row is a sum of rows of the inner operand, one for each entry in a row of the outer
//! operand (Gustavson's order). No one way of summing suits all rows, so each takes its own:
//!
//! | The row | Accumulator |
//! | --- | --- |
//! | has few products | `ranked`, or `inserted` if the whole result is small |
//! | has more, from one term | none: a scaled copy |
//! | spans a range of columns that its products repay | `window` |
//! | is scattered wider | `hashed` |
//!
//! All add a column's products in the order of the outer entries, and none fuses the multiplication,
//! so they give the same bits, and products that should cancel do.
//!
//! Unsafe code relies on a pattern's columns being distinct and within the shape. So only for built-in
//! scalars does `is_zero` tell an unused slot; for others, the slots in use are noted apart.

mod hashed;
mod inserted;
mod ranked;
mod window;

use std::ops::Range;

use super::isa::Isa;
use crate::index::assemble::Run;
use crate::recycle::scratch;
use crate::scalar::{Factors, begin_sum};
use crate::{Result, Scalar, memory, simd, tuning};

/// The direct-intersection of two matrices: which row of the inner one each outer entry meets.
#[derive(Clone, Copy)]
pub struct Intersection<'a> {
    pub outer_offsets: &'a [usize],
    /// For each outer entry an inner row, or the number of inner rows if it meets none.
    pub links: &'a [u32],
    pub inner_offsets: &'a [usize],
    pub inner_columns: &'a [u32],
    /// One more than the largest possible column.
    pub width: usize,
}

impl Intersection<'_> {
    /// The inner entries that meet an outer entry with this link.
    #[inline(always)]
    pub fn partners(&self, link: u32) -> Range<usize> {
        let last = self.inner_offsets.len() - 1;
        self.inner_offsets[last.min(link as usize)]..self.inner_offsets[last.min(link as usize + 1)]
    }
}

pub struct Product<'a, T> {
    pub intersection: Intersection<'a>,
    pub outer_values: &'a [T],
    pub inner_values: &'a [T],
    /// Outer, then inner.
    pub factors: Factors,
    /// The most slots that the whole product repays setting up.
    pub largest_window: usize,
    /// Room for the whole result, if it is so small and thin that its products are best inserted.
    pub inserted_room: usize,
}

/// Some result rows, whole or within a range of columns.
#[derive(Clone, Debug)]
pub struct Task {
    pub rows: Range<usize>,
    pub columns: Option<Range<u64>>,
}

/// An outer entry's first partner, and the products of the task's entries before it.
#[derive(Clone, Copy, Default)]
struct Span {
    start: usize,
    before: usize,
}

pub struct Scratch<T> {
    spans: Vec<Span>,
    ranked: ranked::Ranked<T>,
    window: window::Window<T>,
    hashed: hashed::Hashed<T>,
}

scratch!(Scratch<T> { spans, ranked, window, hashed });

/// Some consecutive outer entries, each with the stretch of an inner row that it multiplies.
struct Terms<'a, T> {
    /// One more than there are entries.
    spans: &'a [Span],
    /// The spans some entries later, whose data is worth asking for.
    upcoming: &'a [Span],
    scales: &'a [T],
    columns: &'a [u32],
    values: &'a [T],
    factors: Factors,
}

impl<'a, T> Terms<'a, T> {
    #[inline(always)]
    fn products(&self) -> usize {
        self.spans[self.scales.len()].before - self.spans[0].before
    }

    #[inline(always)]
    fn stretches(&self) -> impl Iterator<Item = Range<usize>> + use<'a, T> {
        self.spans
            .windows(2)
            .map(|pair| pair[0].start..pair[0].start + (pair[1].before - pair[0].before))
    }

    #[inline(always)]
    fn iter(&self) -> impl Iterator<Item = (&'a T, &'a [u32], &'a [T])> + use<'a, T> {
        let (columns, values) = (self.columns, self.values);
        let parts = move |(scale, stretch): (_, Range<usize>)| {
            (scale, &columns[stretch.clone()], &values[stretch])
        };
        self.scales.iter().zip(self.stretches()).map(parts)
    }

    #[inline(always)]
    fn prefetch_after(&self, term: usize) {
        if let Some(later) = self.upcoming.get(term) {
            simd::prefetch(self.columns, later.start);
            simd::prefetch(self.values, later.start);
            simd::prefetch(self.values, later.start + 7);
        }
    }

    /// The columns from the least to the greatest that the products reach.
    #[inline(always)]
    fn reach(&self) -> Range<usize> {
        let (mut least, mut most) = (u32::MAX, 0);
        for stretch in self.stretches().filter(|stretch| !stretch.is_empty()) {
            least = least.min(self.columns[stretch.start]);
            most = most.max(self.columns[stretch.end - 1]);
        }
        least as usize..most as usize + 1
    }
}

/// A flat loop of its own, so that the cache misses of scattered rows overlap.
fn locate(intersection: &Intersection<'_>, task: &Task, spans: &mut Vec<Span>) -> Result<()> {
    let offsets = intersection.outer_offsets;
    let links = &intersection.links[offsets[task.rows.start]..offsets[task.rows.end]];
    spans.clear();
    memory::reserve(spans, links.len() + 1)?;
    let mut products = 0;
    let mut span = |partners: Range<usize>| {
        let before = products;
        products += partners.end - partners.start;
        Span { start: partners.start, before }
    };
    let partners = links.iter().map(|&link| intersection.partners(link));
    match &task.columns {
        None => spans.extend(partners.map(&mut span)),
        Some(wanted) => spans.extend(partners.map(|partners| {
            let columns = &intersection.inner_columns[partners.clone()];
            let place = |bound| {
                partners.start + columns.partition_point(|&column| u64::from(column) < bound)
            };
            span(place(wanted.start)..place(wanted.end))
        })),
    }
    spans.push(span(0..0));
    Ok(())
}

/// Appends the task's rows to `run`, with their numbers as keys.
pub fn multiply_rows<T: Scalar>(
    isa: impl Isa<T>,
    product: &Product<'_, T>,
    task: &Task,
    scratch: &mut Scratch<T>,
    run: &mut Run<T>,
) -> Result<()> {
    let Intersection { outer_offsets: offsets, inner_columns, width, .. } = product.intersection;
    let mut task = task.clone();
    if product.inserted_room > 0 && task.columns.is_none() {
        task.rows.start = inserted::sum(product, task.rows.clone(), run)?;
        if task.rows.is_empty() {
            return Ok(());
        }
    }
    locate(&product.intersection, &task, &mut scratch.spans)?;
    let (spans, first) = (&scratch.spans[..], offsets[task.rows.start]);
    let out_of_cache = inner_columns.len() > tuning::CACHED_ENTRIES;
    let terms_of = |rows: Range<usize>| Terms {
        spans: &spans[offsets[rows.start] - first..=offsets[rows.end] - first],
        upcoming: spans
            .get(offsets[rows.start] - first + tuning::PREFETCH_DISTANCE..)
            .filter(|_| out_of_cache)
            .unwrap_or_default(),
        scales: &product.outer_values[offsets[rows.start]..offsets[rows.end]],
        columns: inner_columns,
        values: product.inner_values,
        factors: product.factors,
    };
    let most_ranked =
        (width / tuning::RANKED_SPARSENESS).clamp(tuning::ALWAYS_RANKED, tuning::MOST_RANKED);

    let (mut row, mut ends) = (task.rows.start, [0; tuning::RANKED_BATCH / 2]);
    while row < task.rows.end {
        let start = row;
        row += short_rows(
            &offsets[row..=task.rows.end],
            &spans[offsets[row] - first..],
            most_ranked,
            &mut ends,
        );
        if start < row {
            let (terms, ends) = (terms_of(start..row), &ends[..row - start]);
            isa.run(
                #[inline(always)]
                || scratch.ranked.sum(&terms, start, ends, run),
            )?;
            continue;
        }
        row += 1;
        let terms = terms_of(start..row);
        let count = isa.run(
            #[inline(always)]
            || {
                let products = terms.products();
                if terms.scales.len() == 1 {
                    return scaled_copy(&terms, run);
                }
                let reach = if width <= products { 0..width } else { terms.reach() };
                let largest = product.largest_window.max(tuning::SLOTS_PER_PRODUCT * products);
                if reach.len() <= largest.min(products.saturating_mul(tuning::MARKED_SPARSENESS)) {
                    scratch.window.sum(isa, &terms, reach, run)
                } else {
                    scratch.hashed.sum(&terms, products.min(reach.len()), run)
                }
            },
        )?;
        run.commit_row(start as u64, count)?;
    }
    Ok(())
}

/// Counts the leading rows that make one batch to rank, and notes where their products end.
#[inline(always)]
fn short_rows(offsets: &[usize], spans: &[Span], most_ranked: usize, ends: &mut [u32]) -> usize {
    let (mut count, mut products) = (0, 0);
    for (row, slot) in offsets.windows(2).zip(ends) {
        let end = spans[row[1] - offsets[0]].before - spans[0].before;
        let most = if row[1] - row[0] > 1 { most_ranked } else { tuning::ALWAYS_RANKED / 2 };
        if end - products > most || products >= tuning::RANKED_BATCH {
            break;
        }
        (*slot, products) = (end as u32, end);
        count += 1;
    }
    count
}

/// The direct product of one entry and one row.
#[inline(always)]
fn scaled_copy<T: Scalar>(terms: &Terms<'_, T>, run: &mut Run<T>) -> Result<usize> {
    let (scale, columns, values) = terms.iter().next().expect("one term");
    let (out_columns, out_values) = run.room(columns.len())?;
    out_columns[..columns.len()].copy_from_slice(columns);
    let mut any_zero = false;
    for (out, value) in out_values.iter_mut().zip(values) {
        *out = begin_sum(terms.factors.product(scale, value));
        any_zero |= out.is_zero();
    }
    // Underflow and zero divisors are rare enough for a second pass.
    Ok(if any_zero {
        drop_zeros(&mut out_columns[..columns.len()], out_values)
    } else {
        columns.len()
    })
}

/// Moves the non-zero entries to the front, and counts them.
fn drop_zeros<T: Scalar>(columns: &mut [u32], values: &mut [T]) -> usize {
    let mut kept = 0;
    for entry in 0..columns.len() {
        columns[kept] = columns[entry];
        values.swap(kept, entry);
        kept += usize::from(!values[kept].is_zero());
    }
    kept
}
