//! Building a sparse result from tasks that each make a segment of it, in one pass.
//!
//! A task cannot know where its entries go until all earlier tasks have counted theirs. Counting
//! first would repeat most of the work, and compacting afterwards would move the result twice. So
//! tasks are claimed in order and fill a [`Run`] that stays in the cache; once the earlier ones are
//! done, which is soon, the run is copied to its final place. A thread that is ahead does not wait:
//! it keeps its run and starts the next.

use std::collections::VecDeque;
use std::mem::{self, MaybeUninit};
use std::sync::Mutex;

use super::Pattern;
use super::row_ends::{RowEnd, join_rows};
use crate::base::budget::{self, LargeScratch, Mark};
use crate::base::choices::{Choice, note};
use crate::base::memory;
use crate::base::parallel::{self, lock};
use crate::base::progress::{Meter, Progress};
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::sorting::sort_long;
use crate::index::search::gallop;
use crate::scalar::take;
use crate::{Result, Scalar, tuning};

/// A well-ordered segment of a result. Its first row may continue the last row of the run before.
pub struct Run<T> {
    /// The rows that hold entries.
    pub rows: Vec<RowEnd>,
    /// The first `len` are entries. The rest is room that kernels may write without a branch.
    pub columns: Vec<u32>,
    pub values: Vec<T>,
    pub len: usize,
}

scratch!(Run<T> { rows, columns, values } and len);

impl<T: Scalar> Run<T> {
    pub fn clear(&mut self) {
        self.rows.clear();
        self.len = 0;
    }

    /// Room for at least `more` entries after the present ones.
    #[inline(always)]
    pub fn room(&mut self, more: usize) -> Result<(&mut [u32], &mut [T])> {
        scratch::pad_to(&mut self.columns, self.len + more)?;
        scratch::pad_to(&mut self.values, self.len + more)?;
        Ok((&mut self.columns[self.len..], &mut self.values[self.len..]))
    }

    /// Makes a row of the next `count` entries in the room.
    #[inline(always)]
    pub fn commit_row(&mut self, key: u64, count: usize) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        self.len += count;
        scratch::push(&mut self.rows, RowEnd { key, end: self.len })
    }

    /// Makes consecutive rows of the next entries in the room, given where each ends there.
    #[inline(always)]
    pub fn commit_rows(
        &mut self,
        first_row: usize,
        ends: impl ExactSizeIterator<Item = usize>,
    ) -> Result<()> {
        let (base, earlier) = (self.len, self.rows.len());
        scratch::reserve(&mut self.rows, ends.len())?;
        self.rows.resize(earlier + ends.len(), RowEnd::default());
        let (rows, mut filled, mut previous) = (&mut self.rows[earlier..], 0, 0);
        for (key, end) in (first_row as u64..).zip(ends) {
            rows[filled] = RowEnd { key, end: base + end };
            filled += usize::from(end > mem::replace(&mut previous, end));
        }
        self.rows.truncate(earlier + filled);
        self.len = base + previous;
        Ok(())
    }

    /// Gives up room that is left from far longer runs, such as those of a task's own intermediate results.
    fn shed_room(&mut self) {
        if self.values.len() > 4 * (self.len + tuning::block()) {
            self.columns.truncate(self.len);
            self.values.truncate(self.len);
            self.rows.shrink_to_fit();
            self.columns.shrink_to_fit();
            self.values.shrink_to_fit();
        }
    }

    /// Only for a run that has its place, since [`Job::charge`] has then counted it.
    fn copy_of_rows(&self) -> Result<Vec<RowEnd>> {
        let _suspended = budget::suspend();
        memory::copied(&self.rows)
    }

    fn move_to(&mut self, slot: Slot<'_, T>) -> Result<()> {
        slot.rows[0] = self.copy_of_rows()?;
        slot.columns.write_copy_of_slice(&self.columns[..self.len]);
        assert_eq!(slot.values.len(), self.len);
        for (to, from) in slot.values.iter_mut().zip(&mut self.values) {
            to.write(take(from));
        }
        Ok(())
    }
}

/// Fills the run of the task with the given number. Each thread has one, with its own scratch.
pub type Worker<'a, T> = Box<dyn FnMut(usize, &mut Run<T>) -> Result<()> + 'a>;

/// What is known of a result before it is made.
pub struct Job<'a> {
    pub tasks: usize,
    pub threads: usize,
    /// A guess at the entries, best a little high; the result grows if it is too low.
    pub expected_entries: usize,
    /// One more than the largest possible row key, if a row may be kept for every key.
    pub row_space: Option<usize>,
    pub progress: Progress<'a>,
    /// No more rows than these hold entries.
    pub most_rows: usize,
    pub scratch: LargeScratch,
}

impl Job<'_> {
    /// A job whose entries are about as many as its operands', and so need no report of progress.
    pub fn unreported(tasks: usize, expected_entries: usize, row_space: Option<usize>) -> Self {
        let (threads, most_rows) =
            (parallel::threads_for(4 * expected_entries), row_space.unwrap_or(usize::MAX));
        Self {
            tasks,
            threads,
            expected_entries,
            row_space,
            progress: Progress::NONE,
            most_rows,
            scratch: LargeScratch::default(),
        }
    }

    /// The most memory that so many entries take until their runs are joined.
    fn bytes_for<T>(&self, entries: usize) -> usize {
        let per_task = size_of::<(Vec<RowEnd>, Option<usize>, Slot<'_, T>)>();
        let rows = entries.min(self.most_rows.saturating_add(self.tasks));
        let bytes = [
            (entries, size_of::<T>() + size_of::<u32>()),
            (rows, size_of::<RowEnd>()),
            (self.tasks, per_task),
        ];
        bytes
            .iter()
            .fold(0, |total, (count, size)| count.saturating_mul(*size).saturating_add(total))
    }

    /// Charges for `likely` entries, or for as many as fit, and returns that number. How the result grows depends
    /// on the threads' timing, so only the entries that are `certain` may lead to a refusal.
    fn charge<T>(&self, start: Mark, certain: usize, likely: usize) -> Result<usize> {
        start.settle(|| 0);
        let Some(room) = budget::room() else { return Ok(likely) };
        let too_many = gallop(certain..likely.saturating_add(1), |entries| {
            self.bytes_for::<T>(entries) <= room
        });
        let entries = if too_many > certain { too_many - 1 } else { likely };
        budget::charge(self.bytes_for::<T>(entries)).map(|()| entries)
    }
}

/// Runs every task and joins the runs. The result has one-word row keys and no dictionary.
#[inline(never)]
pub fn assemble<'a, T: Scalar>(
    job: &Job<'_>,
    new_worker: &(dyn Fn() -> Worker<'a, T> + Sync),
) -> Result<(Pattern<'static>, Vec<T>)> {
    let start = Mark::now();
    let mut result = Assembled { columns: Vec::new(), values: Vec::new(), rows: Vec::new(), start };
    if job.tasks == 1 {
        let mut run = Recycled::<Run<T>>::default();
        run.clear();
        new_worker()(0, &mut run)?;
        result.reserve(job, run.len, run.len)?;
        result.append(&mut run)?;
    } else {
        result.reserve(job, 0, job.expected_entries)?;
        memory::grow_uncharged(&mut result.rows, job.tasks)?;
        let meter = job.progress.meter(job.tasks);
        while result.rows.len() < job.tasks {
            result.round(job, &meter, new_worker)?;
        }
    }
    result.finish(job)
}

struct Assembled<T> {
    columns: Vec<u32>,
    values: Vec<T>,
    /// The rows of each finished task.
    rows: Vec<Vec<RowEnd>>,
    start: Mark,
}

/// The final place of one run's entries.
struct Slot<'a, T> {
    rows: &'a mut [Vec<RowEnd>],
    columns: &'a mut [MaybeUninit<u32>],
    values: &'a mut [MaybeUninit<T>],
}

/// Who has claimed, finished and been given a place for which task.
struct Ledger<'a, T> {
    /// For each claimed task, its entries once it is finished.
    lens: Vec<Option<usize>>,
    /// For each task that has a place, that place until its owner collects it.
    slots: Vec<Option<Slot<'a, T>>>,
    free: Slot<'a, T>,
    /// Set when the room runs out, or a task fails or stalls, to end the round.
    closed: bool,
}

impl<T> Ledger<'_, T> {
    fn claim(&mut self, tasks: usize) -> Option<usize> {
        (!self.closed && self.lens.len() < tasks).then(|| {
            self.lens.push(None);
            self.lens.len() - 1
        })
    }

    fn record(&mut self, task: usize, len: usize) {
        self.lens[task] = Some(len);
        while let Some(&Some(len)) = self.lens.get(self.slots.len()) {
            let columns = self.free.columns.split_off_mut(..len);
            let Some((columns, values)) =
                columns.and_then(|c| Some((c, self.free.values.split_off_mut(..len)?)))
            else {
                self.closed = true;
                return;
            };
            let rows = self.free.rows.split_off_mut(..1).expect("one for each task");
            self.slots.push(Some(Slot { rows, columns, values }));
        }
    }
}

impl<T: Scalar> Assembled<T> {
    /// Makes room for `likely` entries in all, and at least for those that are `certain`.
    fn reserve(&mut self, job: &Job<'_>, certain: usize, likely: usize) -> Result<()> {
        let more = job.charge::<T>(self.start, certain, likely)? - self.columns.len();
        memory::grow_uncharged(&mut self.values, more)?;
        memory::grow_uncharged(&mut self.columns, more)
    }

    fn finish(self, job: &Job<'_>) -> Result<(Pattern<'static>, Vec<T>)> {
        let Self { mut columns, mut values, rows, start } = self;
        // Giving back a little would only keep the allocator from reusing the block for the next call.
        if columns.capacity() > columns.len() + columns.len() / 4 + 64 || budget::is_limited() {
            columns.shrink_to_fit();
            values.shrink_to_fit();
        }
        start.settle(|| {
            let rows: usize =
                rows.iter().map(|rows| memory::bytes_of(rows) + size_of_val(rows)).sum();
            memory::bytes_of(&columns) + memory::bytes_of(&values) + rows
        });
        let (rows, offsets) = join_rows(rows, job.row_space, columns.len())?;
        let pattern = Pattern::new(rows, offsets, columns);
        start.settle(|| pattern.bytes() + memory::bytes_of(&values));
        Ok((pattern, values))
    }

    fn append(&mut self, run: &mut Run<T>) -> Result<()> {
        self.rows.push(run.copy_of_rows()?);
        self.columns.extend_from_slice(&run.columns[..run.len]);
        self.values.extend(run.values[..run.len].iter_mut().map(take));
        Ok(())
    }

    /// Runs tasks until all are done or the reserved room is full, and then makes more room.
    fn round<'a>(
        &mut self,
        job: &Job<'_>,
        meter: &Meter<'_>,
        new_worker: &(dyn Fn() -> Worker<'a, T> + Sync),
    ) -> Result<()> {
        let (first, remaining) = (self.rows.len(), job.tasks - self.rows.len());
        let room = (self.columns.capacity()).min(self.values.capacity()) - self.columns.len();
        let columns = &mut self.columns.spare_capacity_mut()[..room];
        self.rows.resize(job.tasks, Vec::new());
        let values = &mut self.values.spare_capacity_mut()[..room];
        let free = Slot { rows: &mut self.rows[first..], columns, values };
        let (mut lens, mut slots) = (Vec::new(), Vec::new());
        memory::grow_uncharged(&mut lens, remaining)?;
        memory::grow_uncharged(&mut slots, remaining)?;
        let ledger = Mutex::new(Ledger { lens, slots, free, closed: false });
        let unplaced = Mutex::new(Vec::new());
        // Waiting runs are scratch, which a limit does not count.
        let most_waiting = match budget::is_limited() {
            true => tuning::waiting_entries() / 8,
            false => tuning::waiting_entries().max(room / 8 / job.threads),
        };

        parallel::run(job.scratch.threads(job.threads).min(remaining), &|| {
            let mut worker = new_worker();
            let mut fill = |task, run: &mut Run<T>| {
                run.clear();
                worker(first + task, run)?;
                budget::check_cancelled()?;
                meter.advance(1)
            };
            let (mut waiting, mut idle) = (VecDeque::new(), Vec::new());
            let claim = || lock(&ledger).claim(remaining);
            let collect = |task: usize| lock(&ledger).slots.get_mut(task)?.take();
            while let Some(task) = claim() {
                let mut run: Recycled<Run<T>> = idle.pop().unwrap_or_default();
                fill(task, &mut run).inspect_err(|_| lock(&ledger).closed = true)?;
                lock(&ledger).record(task, run.len);
                waiting.push_back((task, run));
                while let Some(slot) = waiting.front().and_then(|&(task, _)| collect(task)) {
                    let (_, mut run) = waiting.pop_front().expect("the front was just seen");
                    run.move_to(slot).inspect_err(|_| lock(&ledger).closed = true)?;
                    idle.push(run);
                }
                // Behind a task that has stalled, finished runs would pile up to a second result.
                if waiting.len() > 2 {
                    waiting.back_mut().expect("there are several").1.shed_room();
                }
                if waiting.iter().map(|(_, run)| run.len + tuning::block()).sum::<usize>()
                    > most_waiting
                {
                    lock(&ledger).closed = true;
                }
            }

            lock(&unplaced).extend(waiting);
            Ok(())
        })?;

        let mut ledger = lock(&ledger);
        let mut unplaced = mem::take(&mut *lock(&unplaced));
        let suspended = budget::suspend();
        sort_long(&mut unplaced, |a, b| a.0.cmp(&b.0))?;
        drop(suspended);
        let overflow =
            unplaced.split_off(unplaced.partition_point(|&(task, _)| task < ledger.slots.len()));
        for (task, mut run) in unplaced {
            run.move_to(ledger.slots[task].take().expect("a place is collected once"))?;
        }
        assert!(ledger.slots.iter().all(Option::is_none));
        let len = room - ledger.free.values.len();
        let placed = ledger.slots.len();
        drop(ledger);
        let len = len + self.columns.len();
        // SAFETY: the slots were cut one after another from the start of the spare capacity, and
        // each was collected and then filled whole by `move_to`. A panic or error in between would
        // have left this function, leaking the values written so far.
        unsafe {
            self.columns.set_len(len);
            self.values.set_len(len);
        }

        self.rows.truncate(first + placed);
        if !overflow.is_empty() {
            note(Choice::ResultGrows);
            let late: usize = overflow.iter().map(|(_, run)| run.len).sum();
            let finished = self.rows.len() + overflow.len();
            let rest = ((len + late) / finished + 1).saturating_mul(job.tasks - finished);
            let likely = (len + late).saturating_add(rest).saturating_add(rest / 4);
            self.reserve(job, len + late, likely)?;
            overflow.into_iter().try_for_each(|(_, mut run)| self.append(&mut run))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{OnceLock, mpsc};

    use super::*;
    use crate::index::pattern::Rows;

    /// Task `t` gives `t % 7` entries to row `t / 2 * 2`, so rows continue across runs or stay empty.
    fn assembled(
        expected_entries: usize,
        row_space: Option<usize>,
    ) -> (Pattern<'static>, Vec<u64>) {
        let job = Job { threads: 3, ..Job::unreported(500, expected_entries, row_space) };
        let worker = || -> Worker<'_, u64> {
            Box::new(|task, run| {
                let (columns, values) = run.room(7)?;
                for n in 0..task % 7 {
                    (columns[n], values[n]) = ((7 * task + n) as u32, task as u64);
                }
                run.commit_row(task as u64 / 2 * 2, task % 7)
            })
        };
        assemble(&job, &worker).unwrap()
    }

    #[test]
    fn runs_do_not_pile_up_behind_a_stalled_task() {
        let tasks = 4 * tuning::waiting_entries() / tuning::block();
        /// Tells when its thread has stopped claiming tasks.
        struct Quitter(mpsc::Sender<usize>, usize);
        impl Drop for Quitter {
            fn drop(&mut self) {
                let _ = self.0.send(self.1);
            }
        }
        let (quit, has_quit) = mpsc::channel();
        let (has_quit, piled) = (Mutex::new(has_quit), OnceLock::new());
        let worker = || -> Worker<'_, u64> {
            let (mut quitter, has_quit, piled) = (Quitter(quit.clone(), 0), &has_quit, &piled);
            Box::new(move |task, run| {
                let whole = &mut quitter;
                whole.1 += 1;
                if task == 0 {
                    piled.set(lock(has_quit).recv().unwrap()).unwrap();
                }
                run.room(1)?.1[0] = task as u64;
                run.commit_row(task as u64, 1)
            })
        };
        let job = Job { threads: 2, ..Job::unreported(tasks, tasks, None) };
        let pool = rayon_core::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        let (_, values) = pool.install(|| assemble(&job, &worker)).unwrap();
        assert!(values.into_iter().eq(0..tasks as u64));
        assert!(piled.get().is_some_and(|&piled| piled <= tasks / 4));
    }

    #[test]
    fn a_divided_row_counts_once() {
        // 250 rows, in 428 parts.
        assert!(assembled(0, Some(750)).0.rows != Rows::All);
    }

    #[test]
    fn runs_join_in_order_whatever_the_guess() {
        let wanted: Vec<_> =
            (0..500).flat_map(|t| (0..t % 7).map(move |n| (t / 2 * 2, 7 * t + n, t))).collect();
        for guess in [0, 1, 700, wanted.len(), 100_000] {
            for row_space in [None, Some(750), Some(500)] {
                let (pattern, values) = assembled(guess, row_space);
                let found: Vec<_> = (0..pattern.len())
                    .map(|entry| {
                        let row = pattern.with_row_key(pattern.row_of(entry), |key| key[0]);
                        (row, u64::from(pattern.columns.at(entry)), values[entry])
                    })
                    .collect();
                assert_eq!(found, wanted);
                assert!(pattern.rows == Rows::All || pattern.row_count() == 250);
            }
        }
    }
}
