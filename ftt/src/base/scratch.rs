//! Scratch: what a thread reuses from task to task, and keeps from one call to the next. Its growth is not
//! charged to the memory limit, since it depends on which tasks the thread happens to get.
//!
//! The allocator gives large freed blocks back to the system, so fresh scratch would cost its page
//! faults in every call: more than all the arithmetic of a product that takes under a millisecond.

use std::any::Any;
use std::cell::{OnceCell, RefCell};
use std::ops::{Deref, DerefMut};

use super::simd::CACHE_LINE;
use super::{budget, memory};
use crate::{Result, Scalar, tuning};

/// Makes room for `more` further elements, growing geometrically.
#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    if vector.capacity() - vector.len() < more {
        memory::grow_uncharged(vector, more.max(vector.len()).max(4))?;
    }
    Ok(())
}

#[inline]
pub fn push<T>(vector: &mut Vec<T>, item: T) -> Result<()> {
    reserve(vector, 1)?;
    vector.push(item);
    Ok(())
}

/// Makes a scratch vector a copy of `items`.
pub fn assign<T: Clone>(vector: &mut Vec<T>, items: &[T]) -> Result<()> {
    vector.clear();
    reserve(vector, items.len())?;
    vector.extend_from_slice(items);
    Ok(())
}

/// Pads a scratch vector with zeros until it has at least `len` elements.
#[inline]
pub fn pad_to<T: Scalar>(vector: &mut Vec<T>, len: usize) -> Result<()> {
    #[inline(never)]
    fn grow<T: Scalar>(vector: &mut Vec<T>, len: usize) -> Result<()> {
        reserve(vector, len - vector.len())?;
        vector.resize(len, T::zero());
        Ok(())
    }
    if vector.len() < len { grow(vector, len) } else { Ok(()) }
}

/// `len` elements of a scratch vector, with any values. They begin where a cache line does, if their size
/// allows it, since a vector that straddles two lines is read twice as slowly.
#[inline]
pub fn aligned<T: Scalar>(vector: &mut Vec<T>, len: usize) -> Result<&mut [T]> {
    let slack = CACHE_LINE / size_of::<T>().max(1);
    pad_to(vector, len.saturating_add(slack))?;
    let lead = vector.as_ptr().align_offset(CACHE_LINE).min(slack);
    Ok(&mut vector[lead..][..len])
}

pub trait Scratch: Default + 'static {
    /// The memory that it holds.
    fn bytes(&self) -> usize;
}

impl<T: 'static> Scratch for Vec<T> {
    fn bytes(&self) -> usize {
        // Values with a destructor must not outlive the call that made them.
        if std::mem::needs_drop::<T>() { tuning::kept_bytes() + 1 } else { memory::bytes_of(self) }
    }
}

/// Implements [`Scratch`] and `Default` for a struct whose fields are all scratch.
macro_rules! scratch {
    ($name:ident $(<$scalar:ident>)? { $($field:ident),* } $(and $plain:ident)?) => {
        impl$(<$scalar>)? Default for $name$(<$scalar>)? {
            fn default() -> Self {
                Self { $($field: Default::default(),)* $($plain: Default::default())? }
            }
        }

        impl$(<$scalar: 'static>)? $crate::base::scratch::Scratch for $name$(<$scalar>)? {
            fn bytes(&self) -> usize {
                0 $(+ $crate::base::scratch::Scratch::bytes(&self.$field))*
            }
        }
    };
}
pub(crate) use scratch;

thread_local! {
    /// Each with its size, the most recently used last.
    static KEPT: RefCell<Vec<(Box<dyn Any>, usize)>> = const { RefCell::new(Vec::new()) };
}

/// Scratch on loan from this thread's store, from its first use on. It holds whatever its last user
/// left in it.
pub struct Recycled<S: Scratch>(OnceCell<Box<S>>);

impl<S: Scratch> Default for Recycled<S> {
    fn default() -> Self {
        Self(OnceCell::new())
    }
}

impl<S: Scratch> Drop for Recycled<S> {
    #[inline(never)]
    fn drop(&mut self) {
        // A panic may have left an accumulator half filled.
        if let Some(scratch) = self.0.take().filter(|_| !std::thread::panicking()) {
            let bytes = scratch.bytes();
            keep(scratch, bytes);
        }
    }
}

/// The cells of a finished intermediate result.
struct Spare<T>(Vec<T>);

/// Keeps `cells` for [`stale_cells`], which takes none under a limit.
pub fn spare<T: 'static>(cells: Vec<T>) {
    if !budget::is_limited() {
        let bytes = cells.bytes();
        keep(Box::new(Spare(cells)), bytes);
    }
}

/// `count` cells with any values: spare ones if some are about that many.
pub fn stale_cells<T: Scalar>(count: usize) -> Result<Vec<T>> {
    let fits = |Spare(cells): &Spare<T>| {
        (count..=count.saturating_add(count / 4)).contains(&cells.capacity())
    };
    let spare = take(&|kept| !budget::is_limited() && kept.downcast_ref().is_some_and(fits));
    let Some(Spare(mut cells)) = spare.and_then(|kept| kept.downcast().ok()).map(|kept| *kept)
    else {
        return memory::zeros(count);
    };
    cells.resize(count, T::zero());
    Ok(cells)
}

#[inline(never)]
fn take(wanted: &dyn Fn(&dyn Any) -> bool) -> Option<Box<dyn Any>> {
    let take = |kept: &RefCell<Vec<(Box<dyn Any>, usize)>>| {
        let mut kept = kept.borrow_mut();
        let place = kept.iter().rposition(|(scratch, _)| wanted(&**scratch))?;
        Some(kept.remove(place).0)
    };
    KEPT.try_with(take).ok().flatten()
}

#[inline(never)]
fn keep(scratch: Box<dyn Any>, bytes: usize) {
    const MOST_ITEMS: usize = 32;
    if bytes > tuning::kept_bytes() {
        return;
    }
    // Once the thread is ending, there is no store and the scratch is simply dropped.
    let _ = KEPT.try_with(|kept| {
        let mut kept = kept.borrow_mut();
        kept.push((scratch, bytes));
        while kept.len() > MOST_ITEMS
            || kept.iter().map(|(_, bytes)| bytes).sum::<usize>() > tuning::kept_bytes()
        {
            kept.remove(0);
        }
    });
}

#[inline(never)]
fn kept_or_new<S: Scratch>() -> Box<S> {
    take(&|kept| kept.is::<S>()).and_then(|kept| kept.downcast().ok()).unwrap_or_default()
}

impl<S: Scratch> Deref for Recycled<S> {
    type Target = S;

    #[inline]
    fn deref(&self) -> &S {
        self.0.get_or_init(kept_or_new)
    }
}

impl<S: Scratch> DerefMut for Recycled<S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut S {
        let _: &S = self;
        self.0.get_mut().expect("just taken")
    }
}
