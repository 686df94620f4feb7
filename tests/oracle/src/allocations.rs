//! An allocator that measures the threads which ask for it, so that tests can run side by side.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

#[derive(Default)]
struct Meter {
    calls: AtomicIsize,
    held: AtomicIsize,
    peak: AtomicIsize,
    cap: Option<isize>,
}

thread_local! {
    static METER: Cell<Option<&'static Meter>> = const { Cell::new(None) };
}

fn record(change: isize) {
    if let Some(meter) = METER.get() {
        meter.calls.fetch_add(isize::from(change > 0), Relaxed);
        meter.peak.fetch_max(meter.held.fetch_add(change, Relaxed) + change, Relaxed);
    }
}

/// Small blocks always come, as they do from the slack of a real heap.
fn is_refused(size: usize, change: isize) -> bool {
    const SMALL: usize = 1 << 20;
    let is_over = |meter: &Meter| {
        meter.cap.is_some_and(|cap| meter.held.load(Relaxed).saturating_add(change) > cap)
    };
    size >= SMALL && change > 0 && METER.get().is_some_and(is_over)
}

struct Metered;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

// SAFETY: every call is refused, or goes to the system allocator as it is.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_refused(layout.size(), layout.size() as isize) {
            return null_mut();
        }
        record(layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_refused(layout.size(), layout.size() as isize) {
            return null_mut();
        }
        record(layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        record(-(layout.size() as isize));
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let change = size as isize - layout.size() as isize;
        if is_refused(size, change) {
            return null_mut();
        }
        record(change);
        // SAFETY: the caller's promise.
        unsafe { System.realloc(block, layout, size) }
    }
}

#[derive(Debug)]
pub struct Usage {
    pub calls: usize,
    /// Bytes that the result holds.
    pub held: usize,
    pub peak: usize,
}

/// Runs `body` in a pool of its own, and reports what it allocated.
pub fn measured<R: Send>(threads: usize, body: impl FnOnce() -> R + Send) -> (R, Usage) {
    capped(threads, None, body)
}

/// Within [`measured`]: runs `body`, and reports how far it raised what is held.
pub fn rise_during<R>(body: impl FnOnce() -> R) -> (R, usize) {
    let meter = METER.get().expect("this thread is measured");
    let before = meter.held.load(Relaxed);
    meter.peak.store(before, Relaxed);
    let result = body();
    (result, (meter.peak.load(Relaxed) - before) as usize)
}

/// [`measured`], where large allocations fail that would take `body` past `cap` bytes.
pub fn capped<R: Send>(
    threads: usize,
    cap: Option<usize>,
    body: impl FnOnce() -> R + Send,
) -> (R, Usage) {
    let meter: &'static Meter =
        Box::leak(Box::new(Meter { cap: cap.map(|cap| cap as isize), ..Meter::default() }));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    // Every thread looks for work once, which sets up its own state.
    pool.broadcast(|_| rayon::yield_now());
    pool.broadcast(|_| METER.set(Some(meter)));
    pool.install(|| {
        [&meter.calls, &meter.held, &meter.peak]
            .iter()
            .for_each(|counter| counter.store(0, Relaxed));
        let result = body();
        let read = |counter: &AtomicIsize| counter.load(Relaxed).max(0) as usize;
        (
            result,
            Usage { calls: read(&meter.calls), held: read(&meter.held), peak: read(&meter.peak) },
        )
    })
}

/// Runs `body` on this thread, which gets no large block beyond `cap` bytes meanwhile.
pub fn capped_here<R>(cap: Option<isize>, body: impl FnOnce() -> R) -> R {
    let outer = METER.replace(Some(Box::leak(Box::new(Meter { cap, ..Meter::default() }))));
    let result = body();
    METER.set(outer);
    result
}
