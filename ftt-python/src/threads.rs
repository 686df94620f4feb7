//! Where a call runs, so that it is a good guest of the interpreter.
//!
//! A tiny call keeps the GIL, since giving it up can cost milliseconds. A short one runs on its caller's thread without
//! the GIL, helped by rayon's global pool. A long one runs in a pool of our own, while its caller watches for signals. So
//! does a short one where the global pool is of no use: that can be neither resized, nor started again after a fork.

use std::num::NonZero;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use rayon_core::{ThreadPool, ThreadPoolBuilder};

use crate::errors::to_python;

/// With less work, in sparse products, no kernel asks for a second thread.
const TINY: f64 = 2048.0;
/// With less, a call ends within about a tenth of a second.
const SHORT: f64 = 8e6;
/// How often a caller looks for signals.
const GLANCE: Duration = Duration::from_millis(20);

/// It is locked only under the GIL, and so never at a fork.
static POOLS: Mutex<Pools> = Mutex::new(Pools { threads: None, global: None, own: None });

/// Each pool comes with the process and the number of threads that it was started for.
struct Pools {
    threads: Option<usize>,
    global: Option<(u32, usize)>,
    own: Option<((u32, usize), Arc<ThreadPool>)>,
}

impl Pools {
    fn lock(_py: Python<'_>) -> MutexGuard<'static, Self> {
        POOLS.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wanted(&mut self) -> (u32, usize) {
        let by_default = || {
            let set = std::env::var("RAYON_NUM_THREADS").ok().and_then(|text| text.parse().ok());
            set.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get)
        };
        (std::process::id(), *self.threads.get_or_insert_with(by_default))
    }

    fn global_serves(&mut self) -> bool {
        let wanted = self.wanted();
        let start = || {
            ThreadPoolBuilder::new()
                .num_threads(wanted.1)
                .build_global()
                .map_or((0, 0), |()| wanted)
        };
        *self.global.get_or_insert_with(start) == wanted
    }

    fn own(&mut self) -> PyResult<Arc<ThreadPool>> {
        let wanted = self.wanted();
        let pool = match self.own.take() {
            Some((had, pool)) if had == wanted => pool,
            other => {
                // A parent's pool has no threads here, and its locks may be held for good.
                std::mem::forget(other.filter(|(had, _)| had.0 != wanted.0));
                let pool = ThreadPoolBuilder::new().num_threads(wanted.1).build();
                Arc::new(pool.map_err(|error| {
                    PyOSError::new_err(format!("cannot start threads: {error}"))
                })?)
            }
        };
        Ok(Arc::clone(&self.own.insert((wanted, pool)).1))
    }
}

/// The number of threads that a call may use.
#[pyfunction]
pub fn get_num_threads(py: Python<'_>) -> usize {
    Pools::lock(py).wanted().1
}

/// Sets the number of threads that later calls may use. By default it is `RAYON_NUM_THREADS`, or one for each core.
#[pyfunction]
pub fn set_num_threads(py: Python<'_>, count: isize) -> PyResult<()> {
    if count < 1 {
        return Err(PyValueError::new_err(format!(
            "a call needs at least one thread, not {count}"
        )));
    }
    Pools::lock(py).threads = Some(count.unsigned_abs());
    Ok(())
}

/// What a long call and its caller tell each other.
#[derive(Default)]
pub struct Watch {
    is_cancelled: AtomicBool,
    /// The bits of the share that is done.
    done: AtomicU64,
}

impl Watch {
    pub fn report(&self, done: f64) -> ControlFlow<()> {
        self.done.store(done.to_bits(), Relaxed);
        if self.is_cancelled.load(Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Waits for the call, and passes its progress on. An exception from that or from a signal cancels it.
    fn wait<R: Send>(
        &self,
        py: Python<'_>,
        mut end: Receiver<R>,
        borrows: bool,
        progress: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<R> {
        let mut glance = || {
            let end = &mut end;
            py.detach(move || end.recv_timeout(GLANCE).ok())
        };
        loop {
            if let Some(outcome) = glance() {
                return Ok(outcome);
            }
            let done = f64::from_bits(self.done.load(Relaxed));
            let tell = || progress.map_or(Ok(()), |progress| progress.call1((done,)).map(drop));
            // PyO3 resumes a panic that comes back through Python.
            let told = catch_unwind(AssertUnwindSafe(|| py.check_signals().and_then(|()| tell())));
            if !matches!(told, Ok(Ok(()))) {
                self.is_cancelled.store(true, Relaxed);
                // A job that borrows NumPy's memory must end first: its caller may unmap or change that next.
                while glance().is_none() && borrows {}
            }
            told.unwrap_or_else(|panic| resume_unwind(panic))?;
        }
    }
}

/// Runs a `job` of at most so much `work`. A long one gets a watch to report to.
///
/// The job is only borrowed, so that the arrays which it holds are let go under the GIL. Without it PyO3 takes a lock, which
/// the child of a fork could inherit.
pub fn run<R: Send + 'static>(
    py: Python<'_>,
    work: f64,
    progress: Option<&Bound<'_, PyAny>>,
    job: impl Fn(Option<Arc<Watch>>) -> ftt::Result<R> + Send + Sync + 'static,
) -> PyResult<R> {
    let outcome = if work < TINY {
        job(None)
    } else if work < SHORT && Pools::lock(py).global_serves() {
        py.detach(|| job(None))
    } else {
        let job = Arc::new(job);
        let lent = Arc::clone(&job);
        in_own_pool(py, true, progress, move |watch| lent((work >= SHORT).then_some(watch)))?
    };
    outcome.map_err(to_python)
}

/// Runs a `job` that borrows no array. After a signal, it is cancelled but not waited for.
pub fn run_unattached<R: Send + 'static>(
    py: Python<'_>,
    job: impl FnOnce() -> ftt::Result<R> + Send + 'static,
) -> PyResult<R> {
    // It may be blocked on a pipe for good, so later calls get other threads.
    let retire_pool = |_: &PyErr| Pools::lock(py).own = None;
    in_own_pool(py, false, None, |_| job()).inspect_err(retire_pool)?.map_err(to_python)
}

fn in_own_pool<R: Send + 'static>(
    py: Python<'_>,
    borrows: bool,
    progress: Option<&Bound<'_, PyAny>>,
    job: impl FnOnce(Arc<Watch>) -> R + Send + 'static,
) -> PyResult<R> {
    let (pool, watch, (sender, end)) =
        (Pools::lock(py).own()?, Arc::<Watch>::default(), sync_channel(1));
    let (own, asked) = (Arc::clone(&watch), Arc::clone(&watch));
    let job = || ftt::cancellable(move || asked.is_cancelled.load(Relaxed), || job(own));
    pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(job)))));
    Ok(watch.wait(py, end, borrows, progress)?.unwrap_or_else(|panic| resume_unwind(panic)))
}
