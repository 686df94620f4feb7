//! The few greatest values of each line.

use std::cmp::Ordering;
use std::ops::Range;

use crate::base::scratch::{self, Recycled};
use crate::base::{memory, parallel, trace};
use crate::{Result, tuning};

/// Whether a value compares with nothing, as NaN does.
#[inline(always)]
pub fn is_unordered<T: PartialOrd>(value: &T) -> bool {
    value.partial_cmp(value).is_none()
}

/// The ascending numbers of the `count` greatest values in each of so many `lines`, which follow one another. NaN is
/// the greatest, and of equal values the first.
pub fn greatest<T: PartialOrd + Sync>(
    values: &[T],
    (lines, start_of): (usize, &(dyn Fn(usize) -> usize + Sync)),
    count: usize,
) -> Result<Vec<usize>> {
    let _span = trace::span("choose the greatest values", values.len());
    if count == 0 {
        return Ok(Vec::new());
    }
    let tasks =
        parallel::blocks(0..lines, lines / values.len().div_ceil(tuning::task_size()).max(1));
    let mut chosen = memory::repeated(Vec::new(), tasks.len())?;
    parallel::for_each_with(
        parallel::threads_for(2 * values.len()),
        tasks.zip(&mut chosen),
        |candidates: &mut Recycled<Vec<usize>>, (lines, chosen)| {
            for line in lines {
                choose(values, start_of(line)..start_of(line + 1), count, candidates)?;
                memory::reserve(chosen, candidates.len())?;
                chosen.extend_from_slice(candidates);
            }
            Ok(())
        },
    )?;
    let mut all = memory::with_capacity(chosen.iter().map(Vec::len).sum())?;
    chosen.iter().for_each(|chosen| all.extend_from_slice(chosen));
    Ok(all)
}

/// Candidates pile up to twice `count` and are then halved, so that most values cost one comparison.
fn choose<T: PartialOrd>(
    values: &[T],
    mut line: Range<usize>,
    count: usize,
    candidates: &mut Vec<usize>,
) -> Result<()> {
    let room = line.len().min(count.saturating_mul(2));
    candidates.clear();
    scratch::reserve(candidates, room)?;
    candidates.extend(line.by_ref().take(room));
    if room <= count {
        return Ok(());
    }
    let greatest_first = |&a: &usize, &b: &usize| {
        let unordered = || is_unordered(&values[b]).cmp(&is_unordered(&values[a]));
        values[b].partial_cmp(&values[a]).unwrap_or_else(unordered).then(a.cmp(&b))
    };
    while candidates.len() > count {
        let least = &values[*candidates.select_nth_unstable_by(count - 1, greatest_first).1];
        candidates.truncate(count);
        let beats = |&number: &usize| values[number].partial_cmp(least).is_none_or(Ordering::is_gt);
        candidates.extend(line.by_ref().filter(beats).take(room - count));
    }
    candidates.sort_unstable();
    Ok(())
}
