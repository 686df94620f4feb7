//! Handing out tasks on the current rayon pool.

mod helpers;
mod shared;

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use shared::Shared;

use super::budget::Budget;
use super::sorting::sort_long;
use super::{budget, trace};
use crate::{Result, tuning};

thread_local! {
    static IS_ALONE: Cell<bool> = const { Cell::new(false) };
}

/// How many threads a job of `work` steps deserves. Small jobs never touch the pool.
#[inline(never)]
pub fn threads_for(work: usize) -> usize {
    if !repays_threads(work) || IS_ALONE.get() {
        return 1;
    }
    (work / tuning::work_per_thread()).min(rayon_core::current_num_threads())
}

/// Whether a job of `work` steps deserves more than one thread, however many there are.
pub fn repays_threads(work: usize) -> bool {
    work / tuning::work_per_thread() > 1
}

/// The threads of the current pool.
pub fn pool_size() -> usize {
    rayon_core::current_num_threads()
}

/// Runs `body` with no helpers, for a task that is one of many.
pub fn alone<R>(body: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_ALONE.set(self.0);
        }
    }
    let _restore = Restore(IS_ALONE.replace(true));
    body()
}

/// A poisoned lock means that a scalar panicked, and that panic is already on its way to the caller.
#[inline(never)]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `worker` on up to `threads` threads at once, and returns an error if any of them does.
#[inline(never)]
pub fn run(threads: usize, worker: &(dyn Fn() -> Result<()> + Sync)) -> Result<()> {
    let _untraced = trace::tasks_on(threads);
    if threads <= 1 {
        return worker();
    }
    // While this thread waits in the pool, it may run tasks that are not this call's.
    let (budget, _suspended) = (Budget::current(), budget::suspend());
    let worker = &|| {
        let _entered = budget.clone().enter();
        worker()
    };
    if rayon_core::current_thread_index().is_some() {
        return fork(threads, worker);
    }
    let outcome = Mutex::new(Ok(()));
    let job = || {
        if let Err(error) = worker() {
            *lock(&outcome) = Err(error);
        }
    };
    helpers::run(threads - 1, &job, &mut || job());
    outcome.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// Within the pool, forking allocates nothing.
fn fork(threads: usize, worker: &(dyn Fn() -> Result<()> + Sync)) -> Result<()> {
    if threads <= 1 {
        return worker();
    }
    let (first, second) =
        rayon_core::join(|| fork(threads / 2, worker), || fork(threads.div_ceil(2), worker));
    first.and(second)
}

/// Runs `body` on every task. Each thread has one `Scratch` of its own.
pub fn for_each_with<Scratch: Default, Task>(
    threads: usize,
    mut tasks: impl Iterator<Item = Task> + Send,
    body: impl Fn(&mut Scratch, Task) -> Result<()> + Sync,
) -> Result<()> {
    let threads = threads.min(tasks.size_hint().1.unwrap_or(usize::MAX));
    let mut next = || tasks.next();
    let queue: &Queue<'_, Task> = &Mutex::new(Some(&mut next));
    run(threads, &|| {
        let (mut scratch, mut is_first) = (Scratch::default(), true);
        while let Some(task) = claim(queue) {
            if !std::mem::take(&mut is_first) {
                budget::check_cancelled().inspect_err(|_| close(queue))?;
            }
            body(&mut scratch, task).inspect_err(|_| close(queue))?;
        }
        Ok(())
    })
}

/// Behind `dyn`, so that the locking is compiled once for each type of task rather than for each caller.
type Queue<'a, Task> = Mutex<Option<&'a mut (dyn FnMut() -> Option<Task> + Send + 'a)>>;

#[inline(never)]
fn claim<Task>(queue: &Queue<'_, Task>) -> Option<Task> {
    lock(queue).as_mut()?()
}

#[cold]
#[inline(never)]
fn close<Task>(queue: &Queue<'_, Task>) {
    *lock(queue) = None;
}

pub fn for_each<Task>(
    threads: usize,
    tasks: impl Iterator<Item = Task> + Send,
    body: impl Fn(Task) -> Result<()> + Sync,
) -> Result<()> {
    for_each_with(threads, tasks, |(): &mut (), task| body(task))
}

/// Runs tasks, each given with its work, that can use threads themselves. Those too large to share
/// out get all threads in turn; the others get one each, the largest first.
pub fn for_each_uneven<Scratch: Default, Task: Send>(
    mut tasks: Vec<(usize, Task)>,
    body: impl Fn(&mut Scratch, Task) -> Result<()> + Sync,
) -> Result<()> {
    let total = tasks.iter().fold(0, |total: usize, task| total.saturating_add(task.0));
    let threads = threads_for(total);
    if threads > 1 {
        let _suspended = budget::suspend();
        sort_long(&mut tasks, |a, b| b.0.cmp(&a.0))?;
    }
    let is_large = |task: &(usize, Task)| task.0 > total / threads / 2 && threads > 1;
    let large = tasks.partition_point(is_large);
    let mut tasks = tasks.into_iter().map(|(_, task)| task);
    for_each_with(1, tasks.by_ref().take(large), &body)?;
    for_each_with(threads, tasks, |scratch, task| alone(|| body(scratch, task)))
}

/// Maps `tasks` on the pool's threads, in order, while this thread first runs `own`, which need not
/// be `Send`: reading or writing a stream.
pub fn map_beside<Task: Send, R: Send>(
    tasks: Vec<Task>,
    body: impl Fn(Task) -> R + Sync,
    own: impl FnOnce() -> Result<()>,
) -> Result<Vec<R>> {
    let mut results: Vec<Option<R>> = tasks.iter().map(|_| None).collect();
    let helpers =
        if tasks.len() > 1 { rayon_core::current_num_threads().min(tasks.len()) - 1 } else { 0 };
    let _untraced = trace::tasks_on(helpers + 1);
    let queue = Mutex::new(tasks.into_iter().zip(&mut results));
    let work = || {
        std::iter::from_fn(|| lock(&queue).next()).for_each(|(task, slot)| *slot = Some(body(task)))
    };
    let (mut own, mut outcome) = (Some(own), Ok(()));
    let mut lead = || outcome = own.take().expect("it runs once")().map(|()| work());
    if helpers == 0 {
        lead();
    } else if rayon_core::current_thread_index().is_some() {
        // Within the pool, this thread runs itself whatever no other has taken, and perhaps other calls' tasks.
        let (budget, _suspended) = (Budget::current(), budget::suspend());
        rayon_core::in_place_scope(|scope| {
            (0..helpers).for_each(|_| scope.spawn(|_| work()));
            let _entered = budget.enter();
            lead();
        });
    } else {
        helpers::run(helpers, &work, &mut lead);
    }
    outcome?;
    drop(queue);
    Ok(results.into_iter().flatten().collect())
}

/// Whether any of `items` passes `test`, which is as cheap as reading one.
pub fn any<T: Sync>(items: &[T], test: impl Fn(&T) -> bool + Sync) -> Result<bool> {
    let size = tuning::task_size();
    any_task(threads_for(items.len() / 2), items.len().div_ceil(size), &|number| {
        let rest = &items[number * size..];
        any_in_chunk(&rest[..size.min(rest.len())], &test)
    })
}

/// It has no early exit, so that the loop vectorizes.
#[inline]
pub fn any_in_chunk<T>(chunk: &[T], test: impl Fn(&T) -> bool) -> bool {
    chunk.iter().fold(false, |any, item| any | test(item))
}

/// Whether any of `count` tasks finds what it looks for. None begins after that.
#[inline(never)]
pub fn any_task(
    threads: usize,
    count: usize,
    finds: &(dyn Fn(usize) -> bool + Sync),
) -> Result<bool> {
    let found = AtomicBool::new(false);
    for_each(threads, (0..count).take_while(|_| !found.load(Ordering::Relaxed)), |number| {
        if finds(number) {
            found.store(true, Ordering::Relaxed);
        }
        Ok(())
    })?;
    Ok(found.into_inner())
}

/// `range` in consecutive parts of at most `size`.
pub fn blocks(
    range: Range<usize>,
    size: usize,
) -> impl ExactSizeIterator<Item = Range<usize>> + Clone {
    let end = range.end;
    range.step_by(size.max(1)).map(move |start| start..start.saturating_add(size.max(1)).min(end))
}

/// Part `index` of `0..len` cut into `count` nearly equal parts.
pub fn share(len: usize, count: usize, index: usize) -> Range<usize> {
    let cut = |index: usize| len / count * index + index.min(len % count);
    cut(index)..cut(index + 1)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::AtomicUsize;

    use super::*;
    use crate::ErrorKind;
    use crate::base::budget::Budget;
    use crate::error::error;

    #[test]
    fn a_job_that_is_taken_while_waiting_is_not_cancelled() {
        let pool = rayon_core::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        let (taken, is_taken) = std::sync::mpsc::channel();
        let (is_taken, both) = (Mutex::new(is_taken), std::sync::Barrier::new(2));
        let outcomes = pool.install(|| {
            let watch = Arc::new(|| Err(error!(Cancelled, "cancelled")));
            let (_entered, caller) =
                (Budget::default().watched(watch).enter(), std::thread::current().id());
            // The helper keeps its task until the caller, which has none left, has run a stranger's job.
            let body = |()| {
                both.wait();
                (std::thread::current().id() != caller).then(|| {
                    let taken = taken.clone();
                    pool.spawn(move || taken.send(budget::check_cancelled().is_ok()).unwrap());
                    lock(&is_taken).recv().unwrap()
                })
            };
            map_beside(vec![(); 2], body, || Ok(())).unwrap()
        });
        assert_eq!(Vec::from_iter(outcomes.into_iter().flatten()), [true]);
    }

    #[test]
    fn each_thread_stops_after_one_task_of_a_cancelled_call() {
        let watch = Arc::new(|| Err(error!(Cancelled, "cancelled")));
        let _entered = Budget::default().watched(watch).enter();
        let done = AtomicUsize::new(0);
        let outcome = for_each(2, 0..1000, |_| {
            done.fetch_add(1, Ordering::Relaxed);
            Ok(())
        });
        assert_eq!(outcome.map_err(|error| error.kind()), Err(ErrorKind::Cancelled));
        assert!(done.into_inner() <= 2);
    }
}
