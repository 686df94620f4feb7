//! The best time of repeated calls, and the memory that the first one takes.

use std::fmt;
use std::hint::black_box;
use std::time::{Duration, Instant};

/// A call that takes this long is repeated only once. That is still needed: a virtual machine is slow to hand
/// out memory for the first time.
const LONG: Duration = Duration::from_secs(1);

pub struct Figures {
    best: Duration,
    entries: usize,
    total: f64,
    peak_bytes: usize,
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { best, entries, total, peak_bytes } = self;
        let seconds = best.as_secs_f64();
        write!(
            f,
            r#"{{"seconds": {seconds:e}, "entries": {entries}, "total": {total:e}, "peak": {peak_bytes}}}"#
        )
    }
}

/// `summary` gives a result's number of entries and their sum.
pub fn measure<R, E>(
    budget: Duration,
    call: impl Fn() -> Result<R, E>,
    summary: impl Fn(&R) -> (usize, f64),
) -> Result<Figures, E> {
    // Linux resets the high-water mark on this word; elsewhere the peak reads as zero.
    let _ = std::fs::write("/proc/self/clear_refs", "5");
    let resident = memory_status("VmRSS:");
    let start = Instant::now();
    let first = call()?;
    let mut best = start.elapsed();
    let peak_bytes = memory_status("VmHWM:").saturating_sub(resident);
    let (entries, total) = summary(&first);
    drop(first);

    let (mut calls, began) = (0, Instant::now());
    while calls < if best < LONG { 2 } else { 1 } || began.elapsed() < budget {
        let start = Instant::now();
        let result = black_box(call()?);
        best = best.min(start.elapsed());
        drop(result);
        calls += 1;
    }
    Ok(Figures { best, entries, total, peak_bytes })
}

fn memory_status(field: &str) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix(field)?.trim().strip_suffix(" kB"));
    kilobytes.and_then(|number| number.parse::<usize>().ok()).unwrap_or(0) * 1024
}
