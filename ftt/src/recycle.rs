//! Scratch that a thread keeps from one call to the next.
//!
//! The allocator gives large freed blocks back to the system, so fresh scratch would cost its page
//! faults in every call: more than all the arithmetic of a product that takes under a millisecond.

use std::any::Any;
use std::cell::{OnceCell, RefCell};
use std::ops::{Deref, DerefMut};

use crate::{Result, Scalar, memory, tuning};

pub trait Scratch: Default + 'static {
    /// The memory that it holds.
    fn bytes(&self) -> usize;
}

impl<T: 'static> Scratch for Vec<T> {
    fn bytes(&self) -> usize {
        // Values with a destructor must not outlive the call that made them.
        if std::mem::needs_drop::<T>() {
            tuning::KEPT_BYTES + 1
        } else {
            self.capacity() * size_of::<T>()
        }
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

        impl$(<$scalar: 'static>)? $crate::recycle::Scratch for $name$(<$scalar>)? {
            fn bytes(&self) -> usize {
                0 $(+ $crate::recycle::Scratch::bytes(&self.$field))*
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

/// Keeps `cells` for [`stale_cells`].
pub fn spare<T: 'static>(cells: Vec<T>) {
    let bytes = cells.bytes();
    keep(Box::new(Spare(cells)), bytes);
}

/// `count` cells with any values: spare ones if some are about that many.
pub fn stale_cells<T: Scalar>(count: usize) -> Result<Vec<T>> {
    let fits = |Spare(cells): &Spare<T>| {
        (count..=count.saturating_add(count / 4)).contains(&cells.capacity())
    };
    let spare = take(&|kept| kept.downcast_ref().is_some_and(fits));
    let Some(Spare(mut cells)) = spare.and_then(|kept| kept.downcast().ok()).map(|kept| *kept)
    else {
        return memory::zeros(count);
    };
    cells.resize(count, T::zero());
    Ok(cells)
}

fn take(wanted: &dyn Fn(&dyn Any) -> bool) -> Option<Box<dyn Any>> {
    let take = |kept: &RefCell<Vec<(Box<dyn Any>, usize)>>| {
        let mut kept = kept.borrow_mut();
        let place = kept.iter().rposition(|(scratch, _)| wanted(&**scratch))?;
        Some(kept.remove(place).0)
    };
    KEPT.try_with(take).ok().flatten()
}

fn keep(scratch: Box<dyn Any>, bytes: usize) {
    const MOST_ITEMS: usize = 32;
    if bytes > tuning::KEPT_BYTES {
        return;
    }
    // Once the thread is ending, there is no store and the scratch is simply dropped.
    let _ = KEPT.try_with(|kept| {
        let mut kept = kept.borrow_mut();
        kept.push((scratch, bytes));
        while kept.len() > MOST_ITEMS
            || kept.iter().map(|(_, bytes)| bytes).sum::<usize>() > tuning::KEPT_BYTES
        {
            kept.remove(0);
        }
    });
}

impl<S: Scratch> Deref for Recycled<S> {
    type Target = S;

    #[inline]
    fn deref(&self) -> &S {
        self.0.get_or_init(|| {
            take(&|kept| kept.is::<S>()).and_then(|kept| kept.downcast().ok()).unwrap_or_default()
        })
    }
}

impl<S: Scratch> DerefMut for Recycled<S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut S {
        let _: &S = self;
        self.0.get_mut().expect("just taken")
    }
}
