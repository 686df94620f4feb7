//! Building a sparse result from tasks that each make a stretch of it, in one pass.
//!
//! A task cannot know where its entries go until all earlier tasks have counted theirs. Counting
//! first would repeat most of the work, and compacting afterwards would move the result twice. So
//! tasks are claimed in order and fill a [`Run`] that stays in the cache; once the earlier ones are
//! done, which is soon, the run is copied to its final place. A thread that is ahead does not wait:
//! it keeps its run and starts the next.

use std::collections::VecDeque;
use std::mem::{self, MaybeUninit};
use std::sync::Mutex;

use super::pattern::Pattern;
use super::row_ends::{RowEnd, entries_in, join_rows};
use crate::parallel::{self, lock};
use crate::recycle::{Recycled, scratch};
use crate::scalar::take;
use crate::watch::{Meter, Watch};
use crate::{Result, Scalar, memory, tuning};

/// A well-ordered stretch of a result. Its first row may continue the last row of the run before.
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
        memory::pad_to(&mut self.columns, self.len + more)?;
        memory::pad_to(&mut self.values, self.len + more)?;
        Ok((&mut self.columns[self.len..], &mut self.values[self.len..]))
    }

    /// Makes a row of the next `count` entries in the room.
    #[inline(always)]
    pub fn commit_row(&mut self, key: u64, count: usize) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        self.len += count;
        memory::push(&mut self.rows, RowEnd { key, end: self.len })
    }

    fn move_to(&mut self, slot: Slot<'_, T>) {
        slot.columns.write_copy_of_slice(&self.columns[..self.len]);
        assert_eq!(slot.values.len(), self.len);
        for (to, from) in slot.values.iter_mut().zip(&mut self.values) {
            to.write(take(from));
        }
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
    pub watch: Watch<'a>,
    /// The memory that each entry will take, in this step and those that must follow it.
    pub entry_bytes: f64,
}

impl Job<'_> {
    /// A job whose entries are about as many as its operands', and so need no watching.
    pub fn unwatched(tasks: usize, expected_entries: usize, row_space: Option<usize>) -> Self {
        let threads = parallel::threads_for(4 * expected_entries);
        Self { tasks, threads, expected_entries, row_space, watch: Watch::NONE, entry_bytes: 1.0 }
    }

    /// How many entries to make room for, if `certain` are needed and `likely` are expected.
    fn room(&self, certain: usize, likely: usize) -> Result<usize> {
        let allowed = self.watch.room_for(self.entry_bytes);
        if certain > allowed {
            self.watch.holding(likely as f64 * self.entry_bytes)?;
        }
        Ok(likely.min(allowed).max(certain))
    }
}

/// Runs every task and joins the runs. The result has one-word row keys and no dictionary.
pub fn assemble<'a, T: Scalar>(
    job: &Job<'_>,
    new_worker: &(dyn Fn() -> Worker<'a, T> + Sync),
) -> Result<(Pattern, Vec<T>)> {
    let mut result = Assembled { columns: Vec::new(), values: Vec::new(), rows: Vec::new() };
    if job.tasks == 1 {
        let mut run = Recycled::<Run<T>>::default();
        run.clear();
        new_worker()(0, &mut run)?;
        result.reserve(job.room(run.len, run.len)?)?;
        result.append(&mut run);
        return finish(job, result.columns, result.values, vec![memory::copied(&run.rows)?]);
    }
    result.reserve(job.room(0, job.expected_entries)?)?;
    let meter = job.watch.meter(job.tasks);
    while result.rows.len() < job.tasks {
        result.round(job, &meter, new_worker)?;
    }
    finish(job, result.columns, result.values, result.rows)
}

struct Assembled<T> {
    columns: Vec<u32>,
    values: Vec<T>,
    /// The rows of each finished task.
    rows: Vec<Vec<RowEnd>>,
}

/// The final place of one run's entries.
struct Slot<'a, T> {
    columns: &'a mut [MaybeUninit<u32>],
    values: &'a mut [MaybeUninit<T>],
}

/// Who has claimed, finished and been given a place for which task.
struct Ledger<'a, T> {
    /// For each claimed task, its rows once it is finished.
    rows: Vec<Option<Vec<RowEnd>>>,
    /// For each task that has a place, that place until its owner collects it.
    slots: Vec<Option<Slot<'a, T>>>,
    free: Slot<'a, T>,
    /// Set when the room runs out, or a task fails or stalls, to end the round.
    closed: bool,
}

impl<T> Ledger<'_, T> {
    fn claim(&mut self, tasks: usize) -> Option<usize> {
        (!self.closed && self.rows.len() < tasks).then(|| {
            self.rows.push(None);
            self.rows.len() - 1
        })
    }

    fn record(&mut self, task: usize, rows: Vec<RowEnd>) {
        self.rows[task] = Some(rows);
        while let Some(Some(rows)) = self.rows.get(self.slots.len()) {
            let len = entries_in(rows);
            let columns = self.free.columns.split_off_mut(..len);
            let Some((columns, values)) =
                columns.and_then(|c| Some((c, self.free.values.split_off_mut(..len)?)))
            else {
                self.closed = true;
                return;
            };
            self.slots.push(Some(Slot { columns, values }));
        }
    }
}

impl<T: Scalar> Assembled<T> {
    fn reserve(&mut self, more: usize) -> Result<()> {
        memory::reserve_exact(&mut self.values, more)?;
        memory::reserve_exact(&mut self.columns, more)
    }

    fn append(&mut self, run: &mut Run<T>) {
        self.columns.extend_from_slice(&run.columns[..run.len]);
        self.values.extend(run.values[..run.len].iter_mut().map(take));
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
        let free = Slot { columns, values: &mut self.values.spare_capacity_mut()[..room] };
        let (rows, slots) = (memory::with_capacity(remaining)?, memory::with_capacity(remaining)?);
        let ledger = Mutex::new(Ledger { rows, slots, free, closed: false });
        let unplaced = Mutex::new(Vec::new());
        let most_waiting = (room / 8 / job.threads).max(tuning::WAITING_ENTRIES);

        parallel::run(job.threads.min(remaining), &|| {
            let mut worker = new_worker();
            let mut fill = |task, run: &mut Run<T>| {
                run.clear();
                worker(first + task, run)?;
                meter.advance(1)?;
                memory::copied(&run.rows)
            };
            let (mut waiting, mut idle) = (VecDeque::new(), Vec::new());
            let claim = || lock(&ledger).claim(remaining);
            let collect = |task: usize| lock(&ledger).slots.get_mut(task)?.take();
            while let Some(task) = claim() {
                let mut run: Recycled<Run<T>> = idle.pop().unwrap_or_default();
                let rows = fill(task, &mut run).inspect_err(|_| lock(&ledger).closed = true)?;
                lock(&ledger).record(task, rows);
                waiting.push_back((task, run));
                while let Some(slot) = waiting.front().and_then(|&(task, _)| collect(task)) {
                    let (_, mut run) = waiting.pop_front().expect("the front was just seen");
                    run.move_to(slot);
                    idle.push(run);
                }
                // Behind a task that has stalled, finished runs would pile up to a second result.
                if waiting.iter().map(|(_, run)| run.len + tuning::BLOCK).sum::<usize>()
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
        unplaced.sort_unstable_by_key(|&(task, _)| task);
        let overflow =
            unplaced.split_off(unplaced.partition_point(|&(task, _)| task < ledger.slots.len()));
        for (task, mut run) in unplaced {
            run.move_to(ledger.slots[task].take().expect("a place is collected once"));
        }
        assert!(ledger.slots.iter().all(Option::is_none));
        let len = room - ledger.free.values.len();
        let rows = mem::take(&mut ledger.rows);
        drop(ledger);
        let len = len + self.columns.len();
        // SAFETY: the slots were cut one after another from the start of the spare capacity, and
        // each was collected and then filled whole by `move_to`. A panic or error in between would
        // have left this function, leaking the values written so far.
        unsafe {
            self.columns.set_len(len);
            self.values.set_len(len);
        }

        self.rows.extend(rows.into_iter().map(|rows| rows.expect("every claimed task finished")));
        if !overflow.is_empty() {
            let late: usize = overflow.iter().map(|(_, run)| run.len).sum();
            let per_task = (len + late) / self.rows.len() + 1;
            let rest = per_task.saturating_mul(job.tasks - self.rows.len());
            let likely = (len + late).saturating_add(rest).saturating_add(rest / 4);
            self.reserve(job.room(len + late, likely)? - len)?;
            overflow.into_iter().for_each(|(_, mut run)| self.append(&mut run));
        }
        Ok(())
    }
}

fn finish<T>(
    job: &Job<'_>,
    mut columns: Vec<u32>,
    mut values: Vec<T>,
    runs: Vec<Vec<RowEnd>>,
) -> Result<(Pattern, Vec<T>)> {
    // Giving back a little would only keep the allocator from reusing the block for the next call.
    if columns.capacity() > columns.len() + columns.len() / 4 + 64 {
        columns.shrink_to_fit();
        values.shrink_to_fit();
    }
    let (rows, offsets) = join_rows(runs, job.row_space, columns.len())?;
    Ok((Pattern { rows, offsets, columns, dictionary: None }, values))
}

#[cfg(test)]
mod tests {
    use std::sync::{OnceLock, mpsc};

    use super::*;
    use crate::index::pattern::Rows;

    /// Task `t` gives `t % 7` entries to row `t / 2 * 2`, so rows continue across runs or stay empty.
    fn assembled(expected_entries: usize, row_space: Option<usize>) -> (Pattern, Vec<u64>) {
        let job = Job { threads: 3, ..Job::unwatched(500, expected_entries, row_space) };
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
        const TASKS: usize = 4 * tuning::WAITING_ENTRIES / tuning::BLOCK;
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
        let job = Job { threads: 2, ..Job::unwatched(TASKS, TASKS, None) };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        let (_, values) = pool.install(|| assemble(&job, &worker)).unwrap();
        assert!(values.into_iter().eq(0..TASKS as u64));
        assert!(piled.get().is_some_and(|&piled| piled <= TASKS / 4));
    }

    #[test]
    fn a_divided_row_counts_once() {
        // 250 rows, in 428 pieces.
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
                        (row, u64::from(pattern.columns[entry]), values[entry])
                    })
                    .collect();
                assert_eq!(found, wanted);
                assert!(pattern.rows == Rows::All || pattern.row_count() == 250);
            }
        }
    }
}
