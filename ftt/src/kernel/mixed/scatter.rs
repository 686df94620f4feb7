//! A sparse operand taken as it lies: each entry is added to its cells of the dense result.

use std::ops::Range;

use super::Mixed;
use crate::index::nest::{Axis, LEFT, OUT, steps, walk};
use crate::index::pattern::Layout;
use crate::index::projection::{KeySource, Projection, padded};
use crate::index::shoelace::gallop;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Cells, Labeled, Sparse, Target};
use crate::parallel::{self, Shared};
use crate::scalar::accumulate;
use crate::tuning::STREAMS;
use crate::{Result, Scalar, tuning};

/// Adds some entries to the result, given the projection to their first cells. No other thread uses
/// the cells of those entries meanwhile.
pub type AddEntries<'a, T> =
    dyn Fn(Range<usize>, &Projection<'_>, &Shared<'_, T>) -> Result<()> + Sync + 'a;

/// Adds `source` to the destination, summed over the labels that the destination lacks.
pub fn sum_into<T: Scalar>(source: &Labeled<Sparse<'_, T>>, target: Target<'_, T>) -> Result<()> {
    let values: &[T] = &source.tensor.values;
    scatter(source.tensor.layout(), &source.labels, 1, target, &|entries, cells, out| {
        if cells.ignores_columns() {
            for (row, part) in source.tensor.pattern.rows_within(entries) {
                let sum = values[part].iter().cloned().fold(T::zero(), T::add);
                // SAFETY: `scatter` gives this row's cell to this thread alone.
                accumulate(unsafe { out.at(cells.of_row(row) as usize) }, sum);
            }
            return Ok(());
        }
        let mut scratch = [0; padded(tuning::BLOCK)];
        for block in parallel::blocks(entries, tuning::BLOCK) {
            let (cells, values) = (cells.fill(block.clone(), &mut scratch), &values[block]);
            // SAFETY: `scatter` gives these cells to this thread alone.
            unsafe { add_terms(cells, |entry| values[entry].clone(), out) };
        }
        Ok(())
    })
}

pub fn multiply_into<T: Scalar>(mixed: &Mixed<'_, T>, target: Target<'_, T>) -> Result<()> {
    let (stretches, width_axes) = (mixed.stretches(), mixed.width_axes(&target));
    let (values, dense) = (&*mixed.sparse.tensor.values, mixed.dense.tensor.cells());
    let add_block = |values: &[T], places: &[u64], cells: &[u64], out: &Shared<'_, T>| {
        let terms = values.iter().zip(places);
        let Some((inner, outer)) = width_axes.split_last() else {
            let (values, places, factors) =
                (&values[..cells.len()], &places[..cells.len()], mixed.factors);
            let products =
                move |entry: usize| factors.product(&values[entry], &dense[places[entry] as usize]);
            // SAFETY: `scatter` gives these cells to this thread alone.
            return unsafe { add_terms(cells, products, out) };
        };
        for corner in walk(outer, [0; 3]) {
            for ((value, &place), &cell) in terms.clone().zip(cells) {
                let at =
                    [corner[LEFT].wrapping_add(place as usize), 0, corner[OUT] + cell as usize];
                // SAFETY: as above, and the cells of a stretch differ only in the dense labels.
                unsafe {
                    add_stretch(inner, at, dense, out, |other| mixed.factors.product(value, other))
                };
            }
        }
    };
    let sparse = &mixed.sparse;
    scatter(
        sparse.tensor.layout(),
        &sparse.labels,
        steps(&width_axes),
        target,
        &|entries, cells, out| {
            if width_axes.is_empty() && stretches.ignores_columns() && cells.keeps_columns() {
                // SAFETY: `scatter` gives these cells to this thread alone.
                unsafe { add_scaled_rows(mixed, entries, [&stretches, cells], out) };
                return Ok(());
            }
            let [for_places, for_cells] = &mut [[0; padded(tuning::BLOCK)]; 2];
            for block in parallel::blocks(entries, tuning::BLOCK) {
                let (places, cells) = (
                    stretches.fill(block.clone(), for_places),
                    cells.fill(block.clone(), for_cells),
                );
                add_block(&values[block], places, cells, out);
            }
            Ok(())
        },
    )
}

/// Each row has one dense factor, and its columns are its cells: a transposed matrix times a vector.
///
/// # Safety
///
/// No other thread may use the cells of `entries`.
unsafe fn add_scaled_rows<T: Scalar>(
    mixed: &Mixed<'_, T>,
    entries: Range<usize>,
    [places, cells]: [&Projection<'_>; 2],
    out: &Shared<'_, T>,
) {
    let pattern = &*mixed.sparse.tensor.pattern;
    let (values, dense) = (&*mixed.sparse.tensor.values, mixed.dense.tensor.cells());
    for (row, part) in pattern.rows_within(entries) {
        let factor = dense[places.of_row(row) as usize].clone();
        let out = out.part(cells.of_row(row) as usize);
        for (&column, value) in pattern.columns[part.clone()].iter().zip(&values[part]) {
            // SAFETY: the caller's promise.
            accumulate(unsafe { out.at(column as usize) }, mixed.factors.product(value, &factor));
        }
    }
}

/// # Safety
///
/// No other thread may use `cells`.
#[inline(always)]
unsafe fn add_terms<T: Scalar>(cells: &[u64], term: impl Fn(usize) -> T, out: &Shared<'_, T>) {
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
    if let Some(cells) = cells.as_array::<{ tuning::BLOCK }>() {
        let share = cells.len() / STREAMS;
        (0..share).for_each(|step| (0..STREAMS).for_each(|stream| add(stream * share + step)));
    } else {
        (0..cells.len()).for_each(add);
    }
}

/// # Safety
///
/// No other thread may use the cells that `axis` reaches from `at`.
#[inline(always)]
unsafe fn add_stretch<T: Scalar>(
    axis: &Axis,
    at: [usize; 3],
    dense: Cells<'_, T>,
    out: &Shared<'_, T>,
    product: impl Fn(&T) -> T,
) {
    if let [1, _, 1] = axis.strides {
        // SAFETY: the caller's promise.
        let slots = unsafe { out.slice(at[OUT], axis.extent) };
        return slots
            .iter_mut()
            .zip(dense.stretch(at[LEFT], axis.extent))
            .for_each(|(slot, other)| accumulate(slot, product(other)));
    }
    for at in (0..axis.extent).map(|step| axis.advanced(at, step)) {
        // SAFETY: the caller's promise.
        accumulate(unsafe { out.at(at[OUT]) }, product(&dense[at[LEFT]]));
    }
}

/// Hands all entries to `add_entries` so that no two threads share a cell: by the first axis if the
/// result has it, and otherwise with a result for each thread.
pub fn scatter<T: Scalar>(
    layout: Layout<'_>,
    labels: &[usize],
    width: usize,
    mut target: Target<'_, T>,
    add_entries: &AddEntries<'_, T>,
) -> Result<()> {
    let len = layout.pattern.len();
    let cells = Projection::strided(layout, 0, &target.strides_of(labels));
    let meter = target.watch.meter(len);
    let add_stretch = |entries: Range<usize>, out: &Shared<'_, T>| {
        parallel::blocks(entries, tuning::PIECE).try_for_each(|block| {
            add_entries(block.clone(), &cells, out)?;
            meter.advance(block.len())
        })
    };
    let work = len.saturating_mul(width + 1);
    let kept = |label| target.labels.contains(label);
    let one_to_one = labels.iter().all(kept);
    let first_is_divisible =
        labels.first().is_some_and(kept) && layout.shape[0] >= tuning::MOST_PARTS;
    if !one_to_one && !first_is_divisible {
        let parts = (work / tuning::WORK_PER_THREAD)
            .min(work / 8 / target.data.len())
            .clamp(1, tuning::MOST_PARTS);
        // A power of two divides evenly among the usual numbers of threads.
        let parts = 1 << parts.ilog2();
        return sum_in_parts(target.data, target.prior, parts, work, &|part, out| {
            add_stretch(parallel::share(len, parts, part), &Shared::new(out))
        });
    }

    target.clear_if_stale()?;
    let first_axis = Projection::packed(layout, &[0][..labels.len().min(1)]);
    let mut start = 0;
    let tasks = std::iter::from_fn(|| {
        let mut end = len.min(start + (tuning::PIECE / width).max(1));
        if !one_to_one && end < len {
            let last = first_axis.key(end - 1);
            end = gallop(end..len, |entry| first_axis.key(entry) == last);
        }
        (start < end).then(|| std::mem::replace(&mut start, end)..end)
    });
    let out = Shared::new(target.data);
    parallel::for_each(parallel::threads_for(work), tasks, |entries| add_stretch(entries, &out))
}
