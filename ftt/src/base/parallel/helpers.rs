//! Helpers from the pool, for a caller that is outside it.
//!
//! Waking a thread takes longer than many steps do. So the caller starts at once and never waits for a
//! helper that has not begun, and a helper stays a moment for the caller's next step. A rayon scope
//! allows neither.

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Instant;

use super::lock;
use crate::tuning;

type Job<'a> = &'a (dyn Fn() + Sync);

thread_local! {
    /// Empty while a job runs, so that a call from within that job gets helpers of its own.
    static HELPERS: Cell<Option<Arc<Helpers>>> = const { Cell::new(None) };
}

/// The counters change only under the lock. They are atomic so that they can be read without it.
#[derive(Default)]
struct Helpers {
    board: Mutex<Board>,
    posted: AtomicUsize,
    working: AtomicUsize,
    finished: Condvar,
}

#[derive(Default)]
struct Board {
    job: Option<Job<'static>>,
    /// How many more helpers may take the job.
    seats: usize,
    /// Those that have been asked for and have not left.
    helpers: usize,
    /// The caller drops these, since that may panic too.
    panics: Vec<Box<dyn Any + Send>>,
}

/// Runs `own` on this thread, and `job` on up to `helpers` others if they come before that is done.
pub fn run(helpers: usize, job: Job<'_>, own: &mut dyn FnMut()) {
    let team = HELPERS.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        // SAFETY: only the lifetime changes. Whether this closure returns or unwinds, `withdraw` then
        // takes the job off the board and waits for each helper that has taken it.
        let lent = unsafe { std::mem::transmute::<Job<'_>, Job<'static>>(job) };
        for _ in 0..team.post(lent, helpers) {
            let team = Arc::clone(&team);
            rayon_core::spawn(move || team.help());
        }
        own();
    }));
    if let Some(panic) = team.withdraw().pop().or(outcome.err()) {
        resume_unwind(panic);
    }
    let _ = HELPERS.try_with(|slot| slot.set(Some(team)));
}

/// Waits a moment for `is_done`, without sleeping.
fn linger(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() && start.elapsed() < tuning::LINGERING {
        std::thread::yield_now();
    }
}

impl Helpers {
    /// Returns how many helpers must be asked for.
    fn post(&self, job: Job<'static>, seats: usize) -> usize {
        let mut board = lock(&self.board);
        let missing = seats.saturating_sub(board.helpers);
        (board.job, board.seats, board.helpers) = (Some(job), seats, board.helpers + missing);
        self.posted.fetch_add(1, Relaxed);
        missing
    }

    /// Returns once no helper has the job, with the panics of those that had it.
    fn withdraw(&self) -> Vec<Box<dyn Any + Send>> {
        lock(&self.board).job = None;
        let is_idle = || self.working.load(Relaxed) == 0;
        linger(is_idle);
        let mut board = lock(&self.board);
        while !is_idle() {
            board = self.finished.wait(board).unwrap_or_else(|poisoned| poisoned.into_inner());
        }
        std::mem::take(&mut board.panics)
    }

    fn help(&self) {
        let (start, mut board) = (Instant::now(), lock(&self.board));
        loop {
            let posted = self.posted.load(Relaxed);
            if let Some(job) = board.job.filter(|_| board.seats > 0) {
                board.seats -= 1;
                self.working.fetch_add(1, Relaxed);
                drop(board);
                let outcome = catch_unwind(AssertUnwindSafe(job));
                board = lock(&self.board);
                board.panics.extend(outcome.err());
                self.working.fetch_sub(1, Relaxed);
            }
            // Leaving now and then gives the pool's other work its turn.
            let must_leave = start.elapsed() > tuning::LONGEST_STAY;
            board.helpers -= usize::from(must_leave);
            drop(board);
            self.finished.notify_one();
            if must_leave {
                return;
            }
            let has_news = || self.posted.load(Relaxed) != posted;
            linger(has_news);
            board = lock(&self.board);
            if !has_news() {
                board.helpers -= 1;
                return;
            }
        }
    }
}
