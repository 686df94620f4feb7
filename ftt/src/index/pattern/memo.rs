//! What the contractions of a prepared tensor have worked out from its pattern.
//!
//! Items are only ever added while the pattern is lent, so each can be borrowed for as long as the pattern is.

use std::any::Any;
use std::panic::AssertUnwindSafe;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Result;
use crate::base::budget;

/// A pattern's memo, if it has one. It is no part of the pattern's value, and a copy has none.
#[derive(Debug, Default)]
pub struct Remembered(pub Option<Box<Memo>>);

impl Remembered {
    /// A memory limit cannot count what outlives the call, so under one nothing is remembered or recalled.
    #[inline]
    pub fn memo(&self) -> Option<&Memo> {
        self.0.as_deref().filter(|_| !budget::is_limited())
    }
}

impl Clone for Remembered {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl PartialEq for Remembered {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Remembered {}

#[derive(Debug)]
pub struct Memo {
    /// No other memo has it.
    pub id: u64,
    /// The id of the latest tensor that the pattern follows from, which holds this memo.
    pub owner: u64,
    /// Where the values are, if the pattern is a tensor's own.
    pub values_at: Option<usize>,
    first: OnceLock<Box<Item>>,
}

#[derive(Debug)]
struct Item {
    key: Vec<u64>,
    /// It is made whole before it is added.
    value: AssertUnwindSafe<Box<dyn Any + Send + Sync>>,
    next: OnceLock<Box<Item>>,
}

impl Memo {
    /// For a tensor's own pattern, or one that follows from that of `owner`.
    pub fn fresh(owner: Option<&Self>) -> Box<Self> {
        static IDS: AtomicU64 = AtomicU64::new(0);
        let id = IDS.fetch_add(1, Relaxed);
        Box::new(Self {
            id,
            owner: owner.map_or(id, |memo| memo.owner),
            values_at: None,
            first: OnceLock::new(),
        })
    }

    /// The item for `key`, which `make` gives if there is none. Threads never wait for each other, so two may both
    /// make it.
    pub fn get_or_make<V: Any + Send + Sync>(
        &self,
        key: &[u64],
        make: impl FnOnce() -> Result<V>,
    ) -> Result<&V> {
        let (mut link, mut make, mut made) = (&self.first, Some(make), None);
        loop {
            if let Some(item) = link.get() {
                match item.value.downcast_ref().filter(|_| item.key == key) {
                    Some(value) => return Ok(value),
                    None => link = &item.next,
                }
                continue;
            }
            if let Some(make) = make.take() {
                made = Some(Box::new(Item {
                    key: key.into(),
                    value: AssertUnwindSafe(Box::new(make()?)),
                    next: OnceLock::new(),
                }));
            }
            made = link.set(made.expect("kept until it is added")).err();
        }
    }

    pub fn for_each_mut<V: Any>(&mut self, mut visit: impl FnMut(&mut V)) {
        let mut link = &mut self.first;
        while let Some(item) = link.get_mut() {
            item.value.0.downcast_mut().into_iter().for_each(&mut visit);
            link = &mut item.next;
        }
    }
}

/// One by one, since a long list would overflow the stack.
impl Drop for Memo {
    fn drop(&mut self) {
        let mut next = self.first.take();
        while let Some(mut item) = next {
            next = item.next.take();
        }
    }
}
