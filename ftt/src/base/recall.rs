//! What a thread has worked out lately, so that a call which repeats does not search again.
//!
//! A key has all that the search is given. What is recalled is thus what it would find, and gives the same bits.

use std::cell::RefCell;
use std::sync::Arc;

use super::choices::{Choice, note};
use crate::Result;

/// Room for the routes of an iteration of coupled cluster, and for keys of some thousand operands in all.
const MOST_ITEMS: usize = 128;
const MOST_WORDS: usize = 1 << 15;

/// The most recently used last.
pub type Recent<R> = RefCell<Vec<(Vec<u64>, Arc<R>)>>;

pub trait Recalled {
    const CHOICE: Choice;

    /// The memory that it takes, as far as its key's length does not bound that.
    fn words(&self) -> usize {
        0
    }
}

/// What `key` stood for last time, or else what `search` finds.
pub fn recall<R: Recalled>(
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
        note(R::CHOICE);
        return Ok(found);
    }
    let found = Arc::new(search()?);
    if key.len() + found.words() > MOST_WORDS {
        return Ok(found);
    }
    // Once the thread is ending, nothing is kept.
    let _ = recent.try_with(|recent| {
        let mut recent = recent.borrow_mut();
        recent.push((key.into(), Arc::clone(&found)));
        let mut words: usize = recent.iter().map(|(key, own)| key.len() + own.words()).sum();
        while recent.len() > MOST_ITEMS || words > MOST_WORDS {
            let (key, oldest) = recent.remove(0);
            words -= key.len() + oldest.words();
        }
    });
    Ok(found)
}
