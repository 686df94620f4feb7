//! How a running step reports its progress, and learns that it is cancelled.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::Result;

/// Takes the share of a step that is done; an error cancels the step.
pub type Report<'a> = dyn Fn(f64) -> Result<()> + Sync + 'a;

#[derive(Clone, Copy)]
pub struct Progress<'a> {
    pub report: Option<&'a Report<'a>>,
}

impl<'a> Progress<'a> {
    pub const NONE: Self = Self { report: None };

    /// A count of the step's work, of which there is `total`.
    pub fn meter(self, total: usize) -> Meter<'a> {
        Meter { report: self.report, done: AtomicUsize::new(0), total }
    }
}

pub struct Meter<'a> {
    report: Option<&'a Report<'a>>,
    done: AtomicUsize,
    total: usize,
}

impl Meter<'_> {
    pub fn is_wanted(&self) -> bool {
        self.report.is_some()
    }

    #[inline]
    pub fn advance(&self, work: usize) -> Result<()> {
        let Some(report) = self.report else { return Ok(()) };
        report(
            (self.done.fetch_add(work, Ordering::Relaxed) + work) as f64 / self.total.max(1) as f64,
        )
    }
}
