//! Adding a sparse tensor's entries, as stored, to the cells of a dense result.
//!
//! With the cells at hand, nothing need be sorted. It costs a scattered addition for each entry. Threads divide the
//! first axis if the result has it, and otherwise each part of the entries has a copy of the result.

use std::ops::Range;

use crate::base::axes::has;
use crate::base::choices::{Choice, note};
use crate::base::long_sums::longest_run;
use crate::base::parallel::{self, Shared};
use crate::base::scratch::Recycled;
use crate::base::trace;
use crate::index::pattern::projection::{KeySource, Projection, padded};
use crate::index::search::gallop;
use crate::kernel::loop_nest::{Axes, Axis};
use crate::kernel::parts::{affordable_parts, sum_in_parts};
use crate::kernel::spill::TermCounts;
use crate::kernel::{Labeled, Sparse, Target};
use crate::scalar::accumulate;
use crate::tuning::STREAMS;
use crate::{Result, Scalar, tuning};

/// Adds some entries to the result, given the projection to their first cells. No other thread uses
/// the cells of those entries meanwhile.
pub type AddEntries<'a, T> =
    dyn Fn(Range<usize>, &Projection<'_>, &Shared<'_, T>) -> Result<()> + Sync + 'a;

/// Adds `source` to the destination, summed over the labels that the destination lacks.
#[inline(never)]
pub fn sum_into<T: Scalar>(source: &Labeled<Sparse<'_, T>>, target: Target<'_, T>) -> Result<()> {
    let values: &[T] = &source.tensor.values;
    scatter(source, [1, 1], target, &|entries, cells, out| {
        if cells.ignores_columns() {
            note(Choice::ScatterRowSums);
            for (row, part) in source.tensor.pattern.rows_within(entries) {
                let sum = values[part].iter().cloned().fold(T::zero(), T::add);
                // SAFETY: `scatter` gives this row's cell to this thread alone.
                accumulate(unsafe { out.at(cells.of_row(row) as usize) }, sum);
            }
            return Ok(());
        }
        let mut scratch = [0; padded(tuning::released::block())];
        for block in parallel::blocks(entries, tuning::block()) {
            let (cells, values) = (cells.fill(block.clone(), &mut scratch), &values[block]);
            // SAFETY: `scatter` gives these cells to this thread alone.
            unsafe { add_terms(cells, |entry| values[entry].clone(), out) };
        }
        Ok(())
    })
}

/// # Safety
///
/// No other thread may use `cells`.
#[inline(always)]
pub unsafe fn add_terms<T: Scalar>(cells: &[u64], term: impl Fn(usize) -> T, out: &Shared<'_, T>) {
    // Through memory, each addition to one cell would wait for the store before it. So those to a single
    // cell stay in a register, and otherwise distant entries take turns.
    let (Some(&first), out) = (cells.first(), out.part(0)) else { return };
    if cells.iter().all(|&cell| cell == first) {
        // SAFETY: the caller's promise.
        return accumulate(
            unsafe { out.at(first as usize) },
            (0..cells.len()).map(term).fold(T::zero(), T::add),
        );
    }
    // SAFETY: the caller's promise.
    let add = |entry: usize| accumulate(unsafe { out.at(cells[entry] as usize) }, term(entry));
    if cells.len() == tuning::block() {
        let share = cells.len() / STREAMS;
        (0..share).for_each(|step| (0..STREAMS).for_each(|stream| add(stream * share + step)));
        (share * STREAMS..cells.len()).for_each(add);
    } else {
        (0..cells.len()).for_each(add);
    }
}

fn cost(entries: usize, width: usize) -> f64 {
    entries as f64 * (tuning::entry_cost() + width as f64 * tuning::cell_cost() / 2.0)
}

/// The parts that [`scatter`] can afford to divide the entries into.
pub fn parts(entries: usize, width: usize, cells: usize) -> usize {
    affordable_parts(cost(entries, width), cells)
}

/// Hands all entries to `add_entries` so that no two threads share a cell: by the first axis if the
/// result has it, and otherwise with a result for each thread. An entry has `width` products, and adds at most
/// a run of `terms` to any one cell.
#[inline(never)]
pub fn scatter<T: Scalar>(
    sparse: &Labeled<Sparse<'_, T>>,
    [width, terms]: [usize; 2],
    mut target: Target<'_, T>,
    add_entries: &AddEntries<'_, T>,
) -> Result<()> {
    let _span = trace::span("scatter entries into cells", sparse.tensor.len());
    let (layout, labels, len) = (sparse.tensor.layout(), &sparse.labels, sparse.tensor.len());
    let cells = Projection::strided(layout, 0, &target.strides_of(labels));
    let meter = target.progress.meter(len);
    let most_terms = sparse.most_terms(target.labels).saturating_mul(terms);
    let run = if most_terms > longest_run::<T>() {
        (longest_run::<T>() / terms).max(1)
    } else {
        usize::MAX
    };
    let own = target.labels.iter().zip(target.shape).zip(target.strides_of(target.labels));
    let width_axes: Axes = own
        .filter(|((label, _), _)| !has(labels, **label))
        .map(|((_, &extent), stride)| Axis { extent, strides: [0, 0, stride] })
        .collect();
    let add_segment = |entries: Range<usize>, counts: Option<&TermCounts>, out: &Shared<'_, T>| {
        let mut spill = counts
            .filter(|_| entries.len() > run)
            .map(|counts| (counts.spill(&width_axes), Recycled::<Vec<u64>>::default()));
        for block in parallel::blocks(entries, tuning::chunk().min(run)) {
            add_entries(block.clone(), &cells, out)?;
            if let Some((spill, keys)) = &mut spill {
                // SAFETY: both callers give the cells of a segment to one thread alone.
                unsafe { spill.count(cells.keys(block.clone(), keys)?, terms, out)? };
            }
            meter.advance(block.len())?;
        }
        // SAFETY: as above.
        spill.map_or(Ok(()), |(spill, _)| unsafe { spill.restore(out) })
    };
    let (work, parts) = (cost(len, width) as usize, parts(len, width, target.data.len()));
    let kept = |label: &usize| has(target.labels, *label);
    let one_to_one = labels.iter().all(kept);
    // Threads that divided a small result would fight over its cache lines.
    let first_is_divisible =
        labels.first().is_some_and(kept) && parts < tuning::fewest_tasks().max(2);
    if !one_to_one && !first_is_divisible {
        note(Choice::ScatterInParts);
        return sum_in_parts(target.data, target.prior, parts, work, &|part, out| {
            let counts = TermCounts::if_long::<T>(
                out.len(),
                most_terms.min(len.div_ceil(parts).saturating_mul(terms)),
            )?;
            add_segment(parallel::share(len, parts, part), counts.as_ref(), &Shared::new(out))
        });
    }

    target.clear_if_stale()?;
    note(Choice::ScatterByFirstAxis);
    let first_axis = Projection::packed(layout, &[0][..labels.len().min(1)]);
    let mut start = 0;
    let tasks = std::iter::from_fn(|| {
        let mut end = len.min(start + (tuning::chunk() / width.div_ceil(16)).min(run / 2).max(1));
        if !one_to_one && end < len {
            let last = first_axis.key(end - 1);
            end = gallop(end..len, |entry| first_axis.key(entry) == last);
        }
        (start < end).then(|| std::mem::replace(&mut start, end)..end)
    });
    let counts = TermCounts::if_long::<T>(target.data.len(), most_terms)?;
    let out = Shared::new(target.data);
    parallel::for_each(parallel::threads_for(work), tasks, |entries| {
        add_segment(entries, counts.as_ref(), &out)
    })
}
