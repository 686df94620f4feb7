//! Passing progress on to the caller's callback: in order, one call at a time, and not too often.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::Result;
use crate::base::budget::{self, Budget, Entered};
use crate::error::error;

const LEAST_ADVANCE: f64 = 0.01;
const LONGEST_SILENCE: Duration = Duration::from_millis(100);

pub struct Reporter(Option<Arc<Listener>>);

struct Listener {
    callback: Arc<ProgressCallback>,
    state: Mutex<State>,
}

struct State {
    /// The last share reported, and when; or else when the call began.
    share: Option<f64>,
    at: Instant,
    is_cancelled: bool,
}

impl Reporter {
    pub fn new(callback: Option<&Arc<ProgressCallback>>) -> Self {
        Self(callback.map(|callback| {
            let state = Mutex::new(State { share: None, at: Instant::now(), is_cancelled: false });
            Arc::new(Listener { callback: Arc::clone(callback), state })
        }))
    }

    pub fn is_wanted(&self) -> bool {
        self.0.is_some()
    }

    /// While the result lives, a sort or a search repeats the last share now and then, so that it can be cancelled.
    ///
    /// Not so for a scalar that owns memory. It may hold tensors, whose operations could not pass an error on.
    #[inline]
    pub fn watch<T>(&self) -> Option<Entered> {
        if std::mem::needs_drop::<T>() { None } else { self.watched() }
    }

    fn watched(&self) -> Option<Entered> {
        let listener = Arc::clone(self.0.as_ref()?);
        Some(Budget::current().watched(Arc::new(move || listener.report(None))).enter())
    }

    pub fn report(&self, share: f64) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), |listener| listener.report(Some(share)))
    }

    /// With the result at hand, it is too late to cancel.
    pub fn finish(&self) {
        let _suspended = budget::suspend();
        let _ = self.0.as_ref().map(|listener| (listener.callback)(1.0));
    }
}

impl Listener {
    fn report(&self, share: Option<f64>) -> Result<()> {
        // A thread that finds the callback busy goes on working, even if it was called from there.
        let Ok(mut state) = self.state.try_lock() else { return Ok(()) };
        let has_advanced =
            share.is_some_and(|share| state.share.is_none_or(|last| share >= last + LEAST_ADVANCE));
        if !state.is_cancelled && (has_advanced || state.at.elapsed() >= LONGEST_SILENCE) {
            // A slice that is begun anew must not move the share back, and 1 is kept for the end.
            let share = share.unwrap_or(0.0).clamp(state.share.unwrap_or(0.0), 1f64.next_down());
            let _suspended = budget::suspend();
            state.is_cancelled = (self.callback)(share).is_break();
            (state.share, state.at) = (Some(share), Instant::now());
        }
        if state.is_cancelled {
            Err(error!(Cancelled, "the contraction was cancelled"))
        } else {
            Ok(())
        }
    }
}

pub type ProgressCallback = dyn Fn(f64) -> ControlFlow<()> + Send + Sync;
