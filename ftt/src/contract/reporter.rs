//! Passing progress on to the caller's callback: in order, one call at a time, and not too often.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::Result;
use crate::base::budget;
use crate::error::error;

const LEAST_ADVANCE: f64 = 0.01;
const LONGEST_SILENCE: Duration = Duration::from_millis(100);

pub struct Reporter<'a> {
    callback: Option<&'a ProgressCallback>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The last share reported, and when.
    last: Option<(f64, Instant)>,
    is_cancelled: bool,
}

impl<'a> Reporter<'a> {
    pub fn new(callback: Option<&'a ProgressCallback>) -> Self {
        Self { callback, state: Mutex::default() }
    }

    pub fn is_wanted(&self) -> bool {
        self.callback.is_some()
    }

    pub fn report(&self, share: f64) -> Result<()> {
        let Some(callback) = self.callback else { return Ok(()) };
        // A thread that finds the callback busy goes on working, even if it was called from there.
        let Ok(mut state) = self.state.try_lock() else { return Ok(()) };
        let is_due = |(last, at): (f64, Instant)| {
            share >= last + LEAST_ADVANCE || at.elapsed() >= LONGEST_SILENCE
        };
        if !state.is_cancelled && state.last.is_none_or(is_due) {
            // A slice that is begun anew must not move the share back, and 1 is kept for the end.
            let share = share.clamp(state.last.map_or(0.0, |(last, _)| last), 1f64.next_down());
            let _suspended = budget::suspend();
            state.is_cancelled = callback(share).is_break();
            state.last = Some((share, Instant::now()));
        }
        if state.is_cancelled {
            Err(error!(Cancelled, "the contraction was cancelled"))
        } else {
            Ok(())
        }
    }

    /// With the result at hand, it is too late to cancel.
    pub fn finish(&self) {
        let _suspended = budget::suspend();
        let _ = self.callback.map(|callback| callback(1.0));
    }
}

pub type ProgressCallback = dyn Fn(f64) -> ControlFlow<()> + Send + Sync;
