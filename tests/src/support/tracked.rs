//! A scalar that knows which of its values are alive, and can panic at any operation. The counts are
//! global, so only one test may use it.

use std::ops::{Add, Mul};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use num_traits::Zero;

static IS_ALIVE: LazyLock<Vec<AtomicBool>> =
    LazyLock::new(|| (0..1 << 25).map(|_| AtomicBool::new(false)).collect());
static MADE: AtomicUsize = AtomicUsize::new(0);
static DROPPED: AtomicUsize = AtomicUsize::new(0);
static MISUSES: AtomicUsize = AtomicUsize::new(0);
static FUSE: AtomicUsize = AtomicUsize::new(usize::MAX);

pub fn operations() -> usize {
    MADE.load(Relaxed)
}

pub fn alive() -> usize {
    MADE.load(Relaxed) - DROPPED.load(Relaxed)
}

/// Uses and drops of values that were dropped already, or never made.
pub fn misuses() -> usize {
    MISUSES.load(Relaxed)
}

pub fn panic_after(more: usize) {
    FUSE.store(operations() + more, Relaxed);
}

pub struct Tracked {
    value: i64,
    number: usize,
}

impl Tracked {
    pub fn new(value: i64) -> Self {
        let number = MADE.fetch_add(1, Relaxed);
        IS_ALIVE[number].store(true, Relaxed);
        let tracked = Self { value, number };
        if number == FUSE.load(Relaxed) {
            // This skips the hook, and so prints nothing.
            std::panic::resume_unwind(Box::new(()));
        }
        tracked
    }

    pub fn get(&self) -> i64 {
        if !IS_ALIVE.get(self.number).is_some_and(|is_alive| is_alive.load(Relaxed)) {
            MISUSES.fetch_add(1, Relaxed);
        }
        self.value
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.get();
        IS_ALIVE[self.number].store(false, Relaxed);
        DROPPED.fetch_add(1, Relaxed);
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl Add for Tracked {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.get() + other.get())
    }
}

impl Mul for Tracked {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::new(self.get() * other.get())
    }
}

impl Zero for Tracked {
    fn zero() -> Self {
        Self::new(0)
    }

    fn is_zero(&self) -> bool {
        self.get() == 0
    }
}
