//! Which kernels, sorts and copies a call ran, and how long each took.
//!
//! A [`span`] notes a line while it lives. Only the calling thread does so, and not within a kernel's tasks, so a
//! trace has the same lines at any thread count. With no trace asked for, a span reads one flag of its thread.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::time::{Duration, Instant};

thread_local! {
    static IS_ON: Cell<bool> = const { Cell::new(false) };
    static LOG: RefCell<Log> = const { RefCell::new(Log { lines: Vec::new(), open: Vec::new() }) };
}

/// The steps, kernels, sorts and copies that [`trace`] saw, with their times. It prints as a table.
///
/// The table is for people: its words follow the kernels, and change with them.
#[derive(Clone, Debug)]
pub struct Trace(Vec<Line>);

#[derive(Clone, Debug)]
struct Line {
    what: String,
    depth: usize,
    /// Equal neighbours share a line.
    repeats: usize,
    size: usize,
    threads: usize,
    time: Duration,
}

#[derive(Default)]
struct Log {
    lines: Vec<Line>,
    /// The lines whose spans live, and when those began.
    open: Vec<(usize, Instant)>,
}

/// Runs `body`, and tells what its calls of ftt on this thread did.
///
/// ```
/// use ftt::{SparseTensor, einsum};
///
/// let a = SparseTensor::from_entries([2, 3], [([0, 1], 2.0), ([1, 2], 3.0)])?;
/// let (gram, trace) = ftt::trace(|| einsum!("ij,kj->ik", a, a));
/// println!("{trace}");
/// assert!(trace.to_string().contains("row-by-row product"));
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// Inside `ThreadPool::install`, put `trace` innermost. Nothing is noted outside it, which costs no time.
pub fn trace<R>(body: impl FnOnce() -> R) -> (R, Trace) {
    /// What an enclosing trace has so far.
    struct Outer(Log);
    impl Drop for Outer {
        fn drop(&mut self) {
            LOG.set(std::mem::take(&mut self.0));
        }
    }
    let _outer = (Outer(LOG.take()), Switched(IS_ON.replace(true)));
    (body(), Trace(LOG.take().lines))
}

/// Puts the thread's flag back.
pub struct Switched(bool);

impl Drop for Switched {
    #[inline]
    fn drop(&mut self) {
        IS_ON.set(self.0);
    }
}

/// Notes that tasks begin on so many threads. Nothing more is noted while the result lives.
#[inline]
pub fn tasks_on(threads: usize) -> Switched {
    let was_on = IS_ON.replace(false);
    if was_on {
        note_threads(threads);
    }
    Switched(was_on)
}

#[cold]
fn note_threads(threads: usize) {
    LOG.with_borrow_mut(|Log { lines, open }| {
        open.iter().for_each(|&(line, _)| lines[line].threads = threads.max(lines[line].threads));
    });
}

/// A line of the trace, whose time runs until this is dropped.
#[must_use]
pub struct Span(bool);

/// `size` is the entries or cells that are taken in.
#[inline]
pub fn span(what: &'static str, size: usize) -> Span {
    if IS_ON.get() { open(&what, size) } else { Span(false) }
}

/// [`span`] for a line whose words depend on the call.
#[inline]
pub fn described(what: &dyn fmt::Display, size: impl FnOnce() -> usize) -> Span {
    if IS_ON.get() { open(what, size()) } else { Span(false) }
}

#[cold]
#[inline(never)]
fn open(what: &dyn fmt::Display, size: usize) -> Span {
    let what = what.to_string();
    LOG.with_borrow_mut(|Log { lines, open }| {
        lines.push(Line {
            what,
            depth: open.len(),
            repeats: 1,
            size,
            threads: 1,
            time: Duration::ZERO,
        });
        open.push((lines.len() - 1, Instant::now()));
    });
    Span(true)
}

impl Drop for Span {
    #[inline]
    fn drop(&mut self) {
        if self.0 {
            close();
        }
    }
}

#[cold]
#[inline(never)]
fn close() {
    LOG.with_borrow_mut(|Log { lines, open }| {
        let Some((number, start)) = open.pop() else { return };
        lines[number].time = start.elapsed();
        if number + 1 == lines.len()
            && let [.., earlier, line] = &mut lines[..]
            && (earlier.depth, &earlier.what) == (line.depth, &line.what)
        {
            (earlier.repeats, earlier.size) =
                (earlier.repeats + 1, earlier.size.saturating_add(line.size));
            (earlier.threads, earlier.time) =
                (earlier.threads.max(line.threads), earlier.time + line.time);
            lines.pop();
        }
    });
}

/// A line's time includes that of the lines indented below it. Its size is the entries or cells that it takes in.
impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:>10} {:>7} {:>11}  what", "ms", "threads", "size")?;
        for Line { what, depth, repeats, size, threads, time } in &self.0 {
            let (ms, indent) = (time.as_secs_f64() * 1e3, 2 * depth);
            write!(f, "\n{ms:10.3} {threads:7} {size:11}  {:indent$}{what}", "")?;
            if *repeats > 1 {
                write!(f, ", {repeats} times")?;
            }
        }
        Ok(())
    }
}
