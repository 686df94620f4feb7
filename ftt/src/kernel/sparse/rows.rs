//! The surjective map: summing each result row's products so that the row comes out well-ordered.
//!
//! A result row is a sum of rows of the inner operand, one for each entry in a row of the outer operand
//! (Gustavson's order). No one way of summing suits all rows, so each takes its own accumulator, at a cost that
//! follows its products:
//!
//! | The row | Accumulator |
//! | --- | --- |
//! | has few products | `ranked`, or `inserted` if the whole result is small |
//! | has one term, and many products or neighbours like it | none: a scaled copy |
//! | spans a range of columns that its products repay | `window` |
//! | is scattered wider | `sorted` |
//! | has more terms than a run | `long`, which takes those above for each run |

use std::ops::Range;

use crate::base::choices::{Choice, note};
use crate::base::long_sums::longest_run;
use crate::base::scratch::scratch;
use crate::index::keys::packing::bits_for;
use crate::index::pattern::assemble::Run;
use crate::kernel::inner::accumulators::{
    Intersection, Product, Ranked, Sorted, Span, Task, Terms, Window, drop_zeros, inserted, locate,
    long,
};
use crate::kernel::inner::{Kernels, kernels};
use crate::{Result, Scalar, tuning};

pub struct Scratch<T> {
    spans: Vec<Span>,
    offsets: Vec<usize>,
    ranked: Ranked<T>,
    singly: Singly<T>,
}
scratch!(Scratch<T> { spans, offsets, ranked, singly });

/// The accumulators that take one row at a time.
struct Singly<T> {
    window: Window<T>,
    sorted: Sorted<T>,
    /// Whether most products of the last row shared their columns, as a guess at the next row's.
    shared_columns: bool,
}
scratch!(Singly<T> { window, sorted } and shared_columns);

/// Appends the task's rows to `run`, with their numbers as keys.
#[inline(never)]
pub fn multiply_rows<T: Scalar>(
    product: &Product<'_, T>,
    task: &Task,
    scratch: &mut Scratch<T>,
    run: &mut Run<T>,
) -> Result<()> {
    let Intersection { outer_offsets, inner_columns, width, .. } = product.intersection;
    let (mut task, kernels) = (task.clone(), kernels::<T>());
    if product.inserted_room > 0 && task.columns.is_none() {
        note(Choice::Inserted);
        task.rows.start = inserted::sum(product, task.rows.clone(), run)?;
        if task.rows.is_empty() {
            return Ok(());
        }
    }
    locate(&product.intersection, &task, &mut scratch.spans)?;
    // From here on, rows are counted from the task's first.
    let (base, count, mut room) = (task.rows.start, task.rows.len(), &mut scratch.offsets);
    let offsets = outer_offsets.within(base..base + count + 1).read(&mut room)?;
    let (spans, first) = (&scratch.spans[..], offsets[0]);
    let out_of_cache = inner_columns.len() > tuning::cached_slots() / 2;
    let terms_of = |entries: Range<usize>| Terms {
        spans: &spans[entries.start - first..=entries.end - first],
        upcoming: spans
            .get(entries.start - first + tuning::prefetch_distance()..)
            .filter(|_| out_of_cache)
            .unwrap_or_default(),
        scales: &product.outer_values[entries],
        columns: inner_columns,
        values: product.inner_values,
        factors: product.factors,
    };
    let mut most_ranked = most_ranked(width, offsets, spans, &|entries| terms_of(entries).reach());

    // Then the few others go one by one, so that no batch ranks what is in order already.
    let terms_of_others: usize =
        offsets.windows(2).map(|row| row[1] - row[0]).filter(|&terms| terms > 1).sum();
    let mut are_mostly_single = 4 * terms_of_others < spans.len();

    let (mut row, mut ends) = (0, [0; tuning::released::ranked_batch() / 2]);
    while row < count {
        let start = row;
        if are_mostly_single {
            let (rows, before) = (&offsets[row..], |entry: usize| spans[entry - first].before);
            let is_single = |own: &&[usize]| {
                own[1] - own[0] <= 1 && before(own[0]) - before(rows[0]) < tuning::block()
            };
            let rows = &rows[..=rows.windows(2).take_while(is_single).count()];
            if rows.len() > 1 {
                if !kernels.scaled_copies(&terms_of(rows[0]..rows[rows.len() - 1]), run)? {
                    note(Choice::ScaledCopies);
                    run.commit_rows(
                        base + row,
                        rows[1..].iter().map(|&end| before(end) - before(rows[0])),
                    )?;
                    row += rows.len() - 1;
                    continue;
                }
                are_mostly_single = false;
            }
        }
        row += short_rows(
            &offsets[row..],
            &spans[offsets[row] - first..],
            [most_ranked, longest_run::<T>(), if are_mostly_single { 2 } else { 0 }],
            &mut ends,
        );
        if start < row {
            note(Choice::Ranked);
            let (terms, ends) = (terms_of(offsets[start]..offsets[row]), &ends[..row - start]);
            let before = run.len;
            kernels.sum_ranked(&mut scratch.ranked, &terms, base + start, ends, run)?;
            // Ranking costs the square of a row's products, even if most of them merge.
            if width <= product.largest_window && 3 * (run.len - before) < terms.products() {
                most_ranked = tuning::rarely_ranked();
            }
            continue;
        }
        row += 1;
        let entries = offsets[start]..offsets[row];
        let mut sum_run = |entries: Range<usize>, run: &mut Run<T>| {
            sum_row(kernels, product, &terms_of(entries), &mut scratch.singly, run)
        };
        let len = match entries.len() <= longest_run::<T>() {
            true => sum_run(entries, run)?,
            false => long::sum(entries, run, &mut sum_run)?,
        };
        run.commit_row((base + start) as u64, len)?;
    }
    Ok(())
}

/// Writes the sum of `terms` into the room of `run`, and counts its entries.
#[inline(always)]
fn sum_row<T: Scalar>(
    kernels: &dyn Kernels<T>,
    product: &Product<'_, T>,
    terms: &Terms<'_, T>,
    Singly { window, sorted, shared_columns }: &mut Singly<T>,
    run: &mut Run<T>,
) -> Result<usize> {
    let (products, width) = (terms.products(), product.intersection.width);
    if products == 0 {
        return Ok(0);
    }
    if terms.scales.len() == 1 {
        note(Choice::ScaledCopy);
        let has_zeros = kernels.scaled_copies(terms, run)?;
        // Underflow and zero divisors are rare enough for a second pass.
        let (columns, values) = run.room(products)?;
        return Ok(if has_zeros { drop_zeros(&mut columns[..products], values) } else { products });
    }
    let reach = if width <= products { 0..width as u64 } else { terms.reach() };
    let slots = usize::try_from(reach.end - reach.start).unwrap_or(usize::MAX);
    let largest = product.largest_window.max(products.saturating_mul(tuning::sorted_sparseness()));
    let fits_window = slots <= largest.min(products.saturating_mul(tuning::marked_sparseness()));
    // Each level of merging costs about as much as a window that is one more cache wide.
    let levels = bits_for(terms.scales.len()) as usize;
    let suits_merging = !*shared_columns
        && terms.scales.len() <= tuning::merged_runs()
        && slots / tuning::sorted_sparseness() > products
        && (!fits_window || slots.saturating_mul(size_of::<T>()) > levels * tuning::cached_bytes());
    let count = match (suits_merging, fits_window) {
        (true, _) => sorted.merge(terms, run)?,
        (false, true) => kernels.sum_in_window(window, terms, reach, run)?,
        (false, false) => sorted.hash(terms, run)?,
    };
    *shared_columns = 2 * count < products;
    Ok(count)
}

/// Up to how many products a row is ranked rather than summed in a window. That depends on the columns that such rows
/// reach, which in a banded matrix are far fewer than its `width`.
fn most_ranked(
    width: usize,
    offsets: &[usize],
    spans: &[Span],
    reach: &dyn Fn(Range<usize>) -> Range<u64>,
) -> usize {
    const SAMPLES: usize = 4;
    let most = |slots: usize| match slots <= tuning::scanned_sparseness() * tuning::always_ranked()
    {
        true => tuning::rarely_ranked(),
        false => (slots / tuning::ranked_sparseness())
            .clamp(tuning::always_ranked(), tuning::most_ranked()),
    };
    let sampled = |n: usize| {
        let row = (2 * n + 1) * (offsets.len() - 1) / (2 * SAMPLES);
        let entries = offsets[row]..offsets[row + 1];
        let products =
            spans[entries.end - offsets[0]].before - spans[entries.start - offsets[0]].before;
        let is_typical = entries.len() > 1 && (most(0) + 1..=most(width)).contains(&products);
        is_typical.then(|| reach(entries)).map(|reach| (reach.end - reach.start) as usize)
    };
    most((0..SAMPLES).map(|n| sampled(n).unwrap_or(width)).max().unwrap_or(width))
}

/// Counts the leading rows that make one batch to rank, and notes where their products end.
#[inline(always)]
fn short_rows(
    offsets: &[usize],
    spans: &[Span],
    [most_ranked, longest_run, fewest_terms]: [usize; 3],
    ends: &mut [u32],
) -> usize {
    let (mut count, mut products) = (0, 0);
    for (row, slot) in offsets.windows(2).zip(ends) {
        let end = spans[row[1] - offsets[0]].before - spans[0].before;
        let most = if row[1] - row[0] > 1 { most_ranked } else { tuning::rarely_ranked() };
        if end - products > most
            || !(fewest_terms..=longest_run).contains(&(row[1] - row[0]))
            || products >= tuning::ranked_batch()
        {
            break;
        }
        (*slot, products) = (end as u32, end);
        count += 1;
    }
    count
}
