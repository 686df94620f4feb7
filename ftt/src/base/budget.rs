//! The memory limit of the call that this thread works for, and whether that is still wanted.
//!
//! `memory` charges every allocation here, so no kernel can forget to. Nothing sees a vector being dropped,
//! so charges only add up, until the code that ran a step [settles](Mark::settle) on what is left of it.
//!
//! A refusal leads to slicing, which changes the order of sums. So whether a call is refused must follow from
//! the data alone. A sum of charges does, in whatever order threads make them. A thread's `scratch` does not,
//! and is not charged: thresholds bound it, or else its kernel names its size beforehand.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::error;
use crate::{Error, ErrorKind, Result, tuning};

struct Ledger {
    limit: usize,
    held: AtomicUsize,
}

/// Fails once its call is cancelled.
pub type Watch = dyn Fn() -> Result<()> + Send + Sync;

/// What a call may spend. It goes with the call's tasks to other threads.
#[derive(Clone, Default)]
pub struct Budget {
    /// A limit, with what is charged against it.
    ledger: Option<Arc<Ledger>>,
    watch: Option<Arc<Watch>>,
}

thread_local! {
    static CURRENT: RefCell<Budget> = const { RefCell::new(Budget { ledger: None, watch: None }) };
}

/// Puts the thread's earlier budget back.
pub struct Entered(Budget);

impl Budget {
    #[inline]
    pub(crate) fn new(limit: Option<usize>) -> Self {
        let ledger = limit.map(|limit| Arc::new(Ledger { limit, held: AtomicUsize::new(0) }));
        Self { ledger, watch: None }
    }

    pub(crate) fn watched(self, watch: Arc<Watch>) -> Self {
        Self { watch: Some(watch), ..self }
    }

    pub(crate) fn current() -> Self {
        CURRENT.try_with(|budget| budget.borrow().clone()).unwrap_or_default()
    }

    /// Makes this the thread's budget, while the result lives.
    #[inline]
    pub fn enter(self) -> Entered {
        Entered(self.swap_in())
    }

    /// Finishes a result under this budget, and leaves only its `bytes` charged. The budget comes back, for storing it.
    #[inline]
    pub fn finish<R>(
        self,
        make: impl FnOnce() -> Result<R>,
        bytes: impl FnOnce(&R) -> usize,
    ) -> Result<(R, Self)> {
        let _entered = self.clone().enter();
        let mark = Mark::now();
        let result = make()?;
        mark.settle(|| bytes(&result));
        Ok((result, self))
    }

    #[inline(never)]
    fn swap_in(self) -> Self {
        CURRENT.try_with(|budget| budget.replace(self)).unwrap_or_default()
    }
}

impl Drop for Entered {
    #[inline(never)]
    fn drop(&mut self) {
        std::mem::take(&mut self.0).swap_in();
    }
}

/// Nothing is charged while the result lives: for scratch, and for code that is not the call's.
#[inline(never)]
pub fn suspend() -> Entered {
    Budget::default().enter()
}

/// Runs an operation that panics where another would fail. A scalar may use it in the midst of a call whose limit or
/// cancelling is none of its concern.
#[inline]
#[track_caller]
pub fn apart<R>(operation: impl FnOnce() -> Result<R>) -> R {
    let _suspended = suspend();
    crate::error::or_panic(operation())
}

/// Runs `body`, in which building a sparse tensor from COO arrays, and reading or writing a file, soon fail with
/// [`ErrorKind::Cancelled`] once `is_cancelled` gives true. It is asked often, and from any thread. For a
/// contraction there is [`Einsum::progress`](crate::Einsum::progress).
///
/// ```
/// use ftt::{ErrorKind, SparseTensor};
///
/// let build = || SparseTensor::from_coo([9, 9], &[[1, 2], [3, 4]], &[1.0, 2.0]);
/// assert!(ftt::cancellable(|| false, build).is_ok());
/// assert_eq!(ftt::cancellable(|| true, build).unwrap_err().kind(), ErrorKind::Cancelled);
/// ```
///
/// Any other call within it that returns a `Result` may fail in that way too, so use the macros' `try_` forms there.
/// Within another `cancellable`, only the inner one is asked: on a thread of a pool, the outer may be another job's.
pub fn cancellable<R>(
    is_cancelled: impl Fn() -> bool + Send + Sync + 'static,
    body: impl FnOnce() -> R,
) -> R {
    let watch = move || match is_cancelled() {
        true => Err(error!(Cancelled, "the call was cancelled")),
        false => Ok(()),
    };
    let _entered = Budget::current().watched(Arc::new(watch)).enter();
    body()
}

/// Fails if the call has been cancelled. It is for long work that reports no progress.
#[inline(never)]
pub fn check_cancelled() -> Result<()> {
    let watch = CURRENT.try_with(|budget| budget.borrow().watch.clone());
    watch.ok().flatten().map_or(Ok(()), |watch| watch())
}

fn with_ledger<R>(body: impl FnOnce(&Ledger) -> R) -> Option<R> {
    CURRENT.try_with(|budget| budget.borrow().ledger.as_deref().map(body)).ok().flatten()
}

impl Ledger {
    #[cold]
    fn refusal(&self, more: f64) -> Error {
        let (needed, limit) =
            (Bytes(self.held.load(Relaxed) as f64 + more), Bytes(self.limit as f64));
        error!(
            MemoryLimit,
            "the contraction needs {needed} or more, but the memory limit is {limit}"
        )
    }
}

/// The bytes that are left, if there is a limit.
#[inline(never)]
pub fn room() -> Option<usize> {
    with_ledger(|ledger| ledger.limit.saturating_sub(ledger.held.load(Relaxed)))
}

#[inline]
pub fn is_limited() -> bool {
    room().is_some()
}

#[inline(never)]
pub fn charge(bytes: usize) -> Result<()> {
    let charge = |ledger: &Ledger| {
        let add = |held: usize| held.checked_add(bytes).filter(|&held| held <= ledger.limit);
        ledger
            .held
            .try_update(Relaxed, Relaxed, add)
            .map(drop)
            .map_err(|_| ledger.refusal(bytes as f64))
    };
    with_ledger(charge).unwrap_or(Ok(()))
}

/// Fails as charging `bytes` would, but charges nothing.
#[inline(never)]
pub fn check(bytes: f64) -> Result<()> {
    let is_over = room().is_some_and(|room| bytes > room as f64);
    with_ledger(|ledger| is_over.then(|| ledger.refusal(bytes))).flatten().map_or(Ok(()), Err)
}

/// Scratch of a size that follows from the data. One thread's is charged, as far as it is more than any
/// thread may keep.
#[derive(Clone, Copy, Default)]
pub struct LargeScratch(usize);

impl LargeScratch {
    /// `bytes` is asked only under a limit.
    #[inline]
    pub fn charge(bytes: impl FnOnce() -> usize) -> Result<Self> {
        let excess = if is_limited() { bytes().saturating_sub(tuning::kept_bytes()) } else { 0 };
        charge(excess).map(|()| Self(excess))
    }

    /// How many of `threads` have room for it. Their tasks must charge next to nothing.
    pub fn threads(self, threads: usize) -> usize {
        room()
            .and_then(|room| room.checked_div(self.0))
            .map_or(threads, |others| threads.min(others.saturating_add(1)))
    }
}

/// Memory for tasks that run side by side and each charge a limit of their own, so that no refusal depends on the others.
#[derive(Clone, Copy)]
pub struct Shares {
    each: Option<usize>,
    /// So many tasks may run at once.
    pub count: usize,
}

impl Shares {
    /// Charges half of what is left, and divides it among as many tasks as can have the `wanted` bytes.
    pub fn charge(wanted: usize) -> Result<Self> {
        let Some(room) = room() else { return Ok(Self { each: None, count: usize::MAX }) };
        let count = (room / 2 / wanted.max(1)).clamp(1, tuning::most_parts());
        charge(room / 2).map(|()| Self { each: Some(room / 2 / count), count })
    }

    pub fn bytes_each(self) -> usize {
        self.each.unwrap_or(0)
    }

    /// Runs one task. If that is refused, the error names the call's limit.
    pub fn run<R>(self, task: impl FnOnce() -> Result<R>) -> Result<R> {
        let entered = Budget::new(self.each).enter();
        let outcome = task();
        drop(entered);
        outcome.map_err(|error| match (error.kind(), room()) {
            (ErrorKind::MemoryLimit, Some(room)) => {
                check((room + self.bytes_each()) as f64).err().unwrap_or(error)
            }
            _ => error,
        })
    }
}

/// What was charged at some moment.
#[derive(Clone, Copy)]
pub struct Mark(Option<usize>);

impl Mark {
    #[inline(never)]
    pub fn now() -> Self {
        Self(with_ledger(|ledger| ledger.held.load(Relaxed)))
    }

    /// The mark before `bytes` were charged, for work that is about to free them.
    #[inline]
    pub fn without(self, bytes: impl FnOnce() -> usize) -> Self {
        Self(self.0.map(|held| held.saturating_sub(bytes())))
    }

    /// Notes that all that was charged since the mark has been freed, but for `alive` bytes. No other thread may
    /// be working under this budget.
    #[inline]
    pub fn settle(self, alive: impl FnOnce() -> usize) {
        if let Some(held) = self.0.map(|held| held + alive()) {
            set_held(held);
        }
    }
}

#[inline(never)]
fn set_held(bytes: usize) {
    with_ledger(|ledger| ledger.held.store(bytes, Relaxed));
}

/// An amount of memory, to show to people.
pub struct Bytes(pub f64);

impl std::fmt::Display for Bytes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        const UNITS: [&str; 5] = ["kB", "MB", "GB", "TB", "PB"];
        let thousands = (self.0.log10() / 3.0) as usize;
        match thousands.checked_sub(1).map(|unit| UNITS.get(unit)) {
            None => write!(f, "{:.0} B", self.0),
            Some(Some(unit)) => write!(f, "{:.1} {unit}", self.0 / 1000f64.powi(thousands as i32)),
            Some(None) => write!(f, "{:.1e} B", self.0),
        }
    }
}
