//! Run-time choice of the instruction set, so that users need no `target-cpu`.

pub mod integer_loops;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

#[cfg(target_arch = "x86_64")]
pub use x86::{Avx2, Avx512};

/// The best instruction set that the processor has and `FTT_SIMD` allows.
#[derive(Clone, Copy, Debug)]
pub enum Level {
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
}

#[inline]
pub fn level() -> Level {
    static LEVEL: LazyLock<Level> =
        LazyLock::new(|| detect(&std::env::var("FTT_SIMD").unwrap_or_default()));
    #[cfg(all(feature = "_varied", debug_assertions))]
    if let Some(level) = varied::level() {
        return level;
    }
    *LEVEL
}

#[cfg(all(feature = "_varied", debug_assertions))]
pub mod varied {
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::{Level, detect};

    /// What `FTT_SIMD` may be.
    pub const CEILINGS: [&str; 3] = ["baseline", "avx2", "avx512"];
    static CEILING: AtomicUsize = AtomicUsize::new(usize::MAX);

    /// Acts as `FTT_SIMD` does, for the whole process and between any two calls.
    pub fn set_ceiling(ceiling: &str) {
        CEILING.store(CEILINGS.iter().take_while(|&&known| known != ceiling).count(), Relaxed);
    }

    pub(super) fn level() -> Option<Level> {
        static LEVELS: LazyLock<[Level; 3]> = LazyLock::new(|| CEILINGS.map(detect));
        LEVELS.get(CEILING.load(Relaxed)).copied()
    }
}

#[cfg(target_arch = "x86_64")]
fn detect(ceiling: &str) -> Level {
    let avx512 = Avx512::detect().filter(|_| !matches!(ceiling, "avx2" | "baseline"));
    let avx2 = Avx2::detect().filter(|_| ceiling != "baseline");
    avx512.map(Level::Avx512).or(avx2.map(Level::Avx2)).unwrap_or(Level::Baseline)
}

#[cfg(not(target_arch = "x86_64"))]
fn detect(_: &str) -> Level {
    Level::Baseline
}

/// Runs `body` compiled for [`level`]. Only code inlined into it gains, so mark the closure
/// `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(body: impl FnOnce() -> R) -> R {
    match level() {
        Level::Baseline => body(),
        #[cfg(target_arch = "x86_64")]
        Level::Avx2(simd) => simd.vectorize(body),
        #[cfg(target_arch = "x86_64")]
        Level::Avx512(simd) => simd.vectorize(body),
    }
}

pub const CACHE_LINE: usize = 64;

/// Asks for `items[index]` to be brought into the cache. The index may be out of bounds.
#[inline(always)]
pub fn prefetch<T>(items: *const [T], index: usize) {
    let _address = items.cast::<T>().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this instruction, and it faults on no address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// [`prefetch`] for the `len` items from `first` on.
#[inline(always)]
pub fn prefetch_segment<T>(items: *const [T], first: usize, len: usize) {
    let per_line = (CACHE_LINE / size_of::<T>().max(1)).max(1);
    for line in 0..len.div_ceil(per_line) {
        prefetch(items, first.wrapping_add(line * per_line));
    }
    prefetch(items, first.wrapping_add(len - 1));
}
