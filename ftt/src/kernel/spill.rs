//! Long sums whose terms come in no order.
//!
//! Few cells of such a result get more than a run of terms, so no second result is kept. Terms are counted
//! instead, and a cell that has had a run is moved aside and begins again from zero.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::loop_nest::{Axis, OUT, walk};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{in_pairs, longest_run};
use crate::base::memory;
use crate::base::parallel::Shared;
use crate::base::sorting::sort_long;
use crate::scalar::{accumulate, take};
use crate::{Result, Scalar};

/// The terms that each cell has had. Threads that share no cell can share this.
pub struct TermCounts(Vec<AtomicU32>);

impl TermCounts {
    /// `None` if the `most_terms` that any of the `cells` can get make one run.
    pub fn if_long<T: Scalar>(cells: usize, most_terms: usize) -> Result<Option<Self>> {
        let counts = || memory::collect((0..cells).map(|_| AtomicU32::new(0))).map(Self);
        (most_terms > longest_run::<T>()).then(counts).transpose()
    }

    /// For one task. The cells that `width` reaches from a counted one get their terms along with it.
    pub fn spill<'a, T>(&'a self, width: &'a [Axis]) -> Spill<'a, T> {
        Spill { counts: &self.0, width, moved: Vec::new() }
    }
}

pub struct Spill<'a, T> {
    counts: &'a [AtomicU32],
    width: &'a [Axis],
    /// Each cell with the sum of one of its runs.
    moved: Vec<(usize, T)>,
}

impl<T: Scalar> Spill<'_, T> {
    /// Notes that each of `cells` has had so many more `terms`.
    ///
    /// # Safety
    ///
    /// No other thread may use these cells, or those in their width, until they are restored.
    #[inline]
    pub unsafe fn count(&mut self, cells: &[u64], terms: usize, out: &Shared<'_, T>) -> Result<()> {
        for equal in cells.chunk_by(|a, b| a == b) {
            let (cell, count) = (equal[0] as usize, &self.counts[equal[0] as usize]);
            let had = count.load(Relaxed) as usize + equal.len() * terms;
            count.store(had as u32, Relaxed);
            if had >= longest_run::<T>() {
                // SAFETY: the caller's promise, passed on.
                unsafe { self.move_aside(cell, out)? };
            }
        }
        Ok(())
    }

    #[cold]
    unsafe fn move_aside(&mut self, first: usize, out: &Shared<'_, T>) -> Result<()> {
        note(Choice::LongSumSpilled);
        self.counts[first].store(0, Relaxed);
        for at in walk(self.width, [first; 3]) {
            // SAFETY: the promise of `count`'s caller.
            let sum = std::mem::replace(unsafe { out.at(at[OUT]) }, T::zero());

            memory::push(&mut self.moved, (at[OUT], sum))?;
        }
        Ok(())
    }

    /// Adds what was moved aside to its cells again.
    ///
    /// # Safety
    ///
    /// As for [`count`](Self::count), with the same `out`.
    pub unsafe fn restore(mut self, out: &Shared<'_, T>) -> Result<()> {
        sort_long(&mut self.moved, |a, b| a.0.cmp(&b.0))?;
        for runs in self.moved.chunk_by_mut(|a, b| a.0 == b.0) {
            let sum = in_pairs(0..runs.len(), 1, |run| Ok(take(&mut runs[run.start].1)))?;
            // SAFETY: the caller's promise.
            accumulate(unsafe { out.at(runs[0].0) }, sum);
        }
        Ok(())
    }
}
