//! A row with more outer entries than a run: each run is summed as a row of its own, and those are merged in
//! pairs.

use std::ops::Range;

use crate::base::choices::{Choice, note};
use crate::base::long_sums::{halves, longest_run};
use crate::index::pattern::assemble::Run;
use crate::index::well_order::merge::merge;
use crate::{Result, Scalar};

/// Writes the sum for some outer entries into the room of a run, and counts its entries.
type SumRun<'a, T> = dyn FnMut(Range<usize>, &mut Run<T>) -> Result<usize> + 'a;

/// As `sum_run`, for any number of `entries`.
#[cold]
pub fn sum<T: Scalar>(
    entries: Range<usize>,
    run: &mut Run<T>,
    sum_run: &mut SumRun<'_, T>,
) -> Result<usize> {
    let Some([first, second]) = halves(&entries, longest_run::<T>()) else {
        return sum_run(entries, run);
    };
    note(Choice::LongSparseRow);
    // The room is a stack: both halves' sums, and then their merger, which moves down.
    let (start, first) = (run.len, sum(first, run, sum_run)?);
    run.len += first;
    let second = sum(second, run, sum_run);
    run.len = start;
    let both = first + second?;
    let (columns, values) = run.room(2 * both)?;
    let ((columns, new_columns), (values, new_values)) =
        (columns.split_at_mut(both), values.split_at_mut(both));
    let count = merge(
        (&columns[..first], &values[..first]),
        (&columns[first..], &values[first..]),
        new_columns,
        new_values,
    );
    columns[..count].copy_from_slice(&new_columns[..count]);
    values[..count].swap_with_slice(&mut new_values[..count]);
    Ok(count)
}
