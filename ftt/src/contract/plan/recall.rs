//! The routes that a thread has planned lately, so that a call which repeats does not search again.
//!
//! A key has all that the search is given. A recalled route is thus the one that it would find, and gives the same bits.

use std::cell::RefCell;
use std::sync::Arc;

use crate::Result;
use crate::base::choices::{Choice, note};

/// Room for the routes of an iteration of coupled cluster, and for keys of some thousand operands in all.
const MOST_ROUTES: usize = 128;
const MOST_WORDS: usize = 1 << 15;

/// The most recently used last.
pub type Recent<R> = RefCell<Vec<(Vec<u64>, Arc<R>)>>;

/// What `key` stood for last time, or else what `search` finds.
pub fn recall<R>(
    recent: &'static std::thread::LocalKey<Recent<R>>,
    key: &[u64],
    search: impl FnOnce() -> Result<R>,
) -> Result<Arc<R>> {
    let find = |recent: &Recent<R>| {
        let mut recent = recent.borrow_mut();
        let place = recent.iter().rposition(|(other, _)| other == key)?;
        recent[place..].rotate_left(1);
        recent.last().map(|(_, found)| Arc::clone(found))
    };
    if let Ok(Some(found)) = recent.try_with(find) {
        note(Choice::RouteRecalled);
        return Ok(found);
    }
    let found = Arc::new(search()?);
    // Once the thread is ending, nothing is kept.
    let _ = recent.try_with(|recent| {
        let mut recent = recent.borrow_mut();
        recent.push((key.into(), Arc::clone(&found)));
        while recent.len() > MOST_ROUTES
            || recent.iter().map(|(key, _)| key.len()).sum::<usize>() > MOST_WORDS
        {
            recent.remove(0);
        }
    });
    Ok(found)
}
