//! Dividing a long sum with a small result among threads.
//!
//! Such a result has too few cells to share out, so each part of the sum gets a copy of it. That costs the result's
//! size for each part, which callers keep small beside the terms.

use super::Prior;
use super::operand::clear_if_stale;
use crate::base::{memory, parallel};
use crate::scalar::accumulate;
use crate::{Result, Scalar, tuning};

/// Into how many parts a sum may be divided that takes `cost` nanoseconds and has so many `cells`. Parts save less
/// the more there are, and each costs a pass over the cells. A power of two divides evenly among the usual threads.
pub fn affordable_parts(cost: f64, cells: usize) -> usize {
    let balanced = (cost / (cells as f64 * tuning::entry_cost())).sqrt().round() as usize;
    1 << balanced
        .min(cost as usize / tuning::work_per_thread())
        .clamp(1, tuning::most_parts())
        .ilog2()
}

/// Lets `add_part` add each of `parts` shares of a sum to a result of its own, and adds those up in
/// order. `parts` must follow from the data alone, so that the thread count cannot change the bits.
#[inline(never)]
pub fn sum_in_parts<T: Scalar>(
    out: &mut [T],
    prior: Prior,
    parts: usize,
    work: usize,
    add_part: &(dyn Fn(usize, &mut [T]) -> Result<()> + Sync),
) -> Result<()> {
    clear_if_stale(out, prior)?;
    let len = out.len();
    if parts <= 1 {
        return add_part(0, out);
    }
    // Apart by more than a cache line, or threads with tiny results would fight over one.
    let stride = len + 16;
    let mut later: Vec<T> = memory::zeros((parts - 1) * stride)?;
    let results =
        std::iter::once(&mut *out).chain(later.chunks_mut(stride).map(|part| &mut part[..len]));
    parallel::for_each(parallel::threads_for(work), results.enumerate(), |(part, out)| {
        add_part(part, out)
    })?;
    let (later, size) = (&later[..], tuning::task_size());
    parallel::for_each(
        parallel::threads_for(len * parts / 2),
        out.chunks_mut(size).enumerate(),
        |(number, totals)| {
            for part in later.chunks(stride) {
                totals
                    .iter_mut()
                    .zip(&part[number * size..])
                    .for_each(|(total, term)| accumulate(total, term.clone()));
            }
            Ok(())
        },
    )
}
