//! The values of a block-sparse tensor, which may be a multiple of another's that is not computed yet.
//!
//! `c * &x` is a tensor of its own, yet `z -= c * &x` should be one pass with no temporary. So floats, whose products
//! cannot panic, are shared: the multiple keeps `x`'s values and its factor until something else than a sum reads it.
//! Whoever changes shared values copies them first.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::base::choices::{Choice, note};
use crate::base::{budget, memory, parallel};
use crate::error::or_panic;
use crate::kernel::unary::convert::in_parts;
use crate::scalar::{accumulate, is_float};
use crate::{Result, Scalar};

pub struct Values<T>(Kept<T>);

enum Kept<T> {
    Own(Vec<T>),
    /// Always a `Shared<T>`. Naming it would cost the tensor its variance, and make `Send` ask for `T: Sync`.
    Floats(AssertUnwindSafe<Box<dyn Send + Sync>>),
}

struct Shared<T> {
    computed: OnceLock<Arc<Vec<T>>>,
    /// Until they are computed.
    multiple: Mutex<Option<Arc<dyn Multiple<T>>>>,
    len: usize,
    /// For methods that ask nothing of `T`.
    copied: fn(&[T]) -> Result<Values<T>>,
}

pub trait Multiple<T>: Send + Sync {
    /// On this thread: one that waited in the pool could take a task that wants a lock which it holds.
    fn computed(&self) -> Result<Vec<T>>;

    /// Fills `slots` with its values from `first` on.
    fn write(&self, first: usize, slots: &mut [T]);
}

struct Scaled<T, F> {
    values: Arc<Vec<T>>,
    scale: F,
}

impl<T: Scalar, F: Fn(T) -> T + Send + Sync> Multiple<T> for Scaled<T, F> {
    fn computed(&self) -> Result<Vec<T>> {
        let mut values = parallel::alone(|| memory::any_values(self.values.len()))?;
        self.write(0, &mut values);
        Ok(values)
    }

    fn write(&self, first: usize, slots: &mut [T]) {
        let pairs = slots.iter_mut().zip(&self.values[first..]);
        pairs.for_each(|(slot, value)| *slot = (self.scale)(value.clone()));
    }
}

impl<T: Scalar> Shared<T> {
    fn kept(
        len: usize,
        computed: OnceLock<Arc<Vec<T>>>,
        multiple: Option<Arc<dyn Multiple<T>>>,
    ) -> Values<T> {
        assert!(is_float::<T>());
        let copied = |values: &[T]| {
            let _suspended = budget::suspend();
            memory::copied(values).map(Values::from)
        };
        let shared = Self { computed, multiple: Mutex::new(multiple), len, copied };
        Values(Kept::Floats(AssertUnwindSafe(Box::new(shared))))
    }
}

impl<T> Shared<T> {
    fn multiple(&self) -> Option<Arc<dyn Multiple<T>>> {
        self.multiple.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    #[inline]
    fn computed(&self) -> Result<&Arc<Vec<T>>> {
        self.computed.get().map_or_else(|| self.compute(), Ok)
    }

    #[cold]
    fn compute(&self) -> Result<&Arc<Vec<T>>> {
        let mut pending = self.multiple.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(multiple) = &*pending {
            // They belong to the tensor, not to the call that reads it first.
            let _suspended = budget::suspend();
            let values = multiple.computed()?;
            self.computed.get_or_init(|| Arc::new(values));
            *pending = None;
        }
        Ok(self.computed.get().expect("set before the multiple is let go"))
    }
}

impl<T> Values<T> {
    pub fn none() -> Self {
        Self(Kept::Own(Vec::new()))
    }

    #[inline]
    fn own_or_shared(&self) -> std::result::Result<&Vec<T>, &Shared<T>> {
        match &self.0 {
            Kept::Own(own) => Ok(own),
            // SAFETY: only `Shared::kept` makes this variant, from a `Shared<T>`. There `T` is a float, which has
            // no lifetime, so variance cannot have changed it since.
            Kept::Floats(shared) => Err(unsafe { &*(&raw const *shared.0).cast() }),
        }
    }

    /// It computes nothing.
    pub fn len(&self) -> usize {
        self.own_or_shared().map_or_else(|shared| shared.len, Vec::len)
    }

    /// What they take, or will once they are computed.
    pub fn bytes(&self) -> usize {
        let of_shared = |shared: &Shared<T>| {
            shared.computed.get().map_or(shared.len * size_of::<T>(), |own| memory::bytes_of(own))
        };
        self.own_or_shared().map_or_else(of_shared, memory::bytes_of)
    }

    /// It fails if a multiple finds no memory.
    #[inline]
    pub fn computed(&self) -> Result<&Vec<T>> {
        self.own_or_shared().or_else(|shared| Ok(shared.computed()?))
    }

    pub fn to_mut(&mut self) -> Result<&mut [T]> {
        if let Err(shared) = self.own_or_shared()
            && let values = shared.computed()?
            && Arc::strong_count(values) > 1
        {
            note(Choice::SharedValuesCopied);
            *self = (shared.copied)(values)?;
        }
        Ok(match &mut self.0 {
            Kept::Own(own) => own,
            Kept::Floats(shared) => {
                // SAFETY: as in `own_or_shared`.
                let shared: &mut Shared<T> = unsafe { &mut *(&raw mut *shared.0).cast() };
                let values = shared.computed.get_mut().and_then(Arc::get_mut);
                values.expect("computed, and shared no longer")
            }
        })
    }

    pub fn multiple(&self) -> Option<Arc<dyn Multiple<T>>> {
        self.own_or_shared().err()?.multiple()
    }
}

impl<T: Scalar> Values<T> {
    /// Only floats can be shared.
    pub fn scaled(&self, scale: impl Fn(T) -> T + Send + Sync + 'static) -> Result<Self> {
        let values = match self.own_or_shared() {
            Ok(none) => Arc::new(none.clone()),
            Err(shared) => Arc::clone(shared.computed()?),
        };
        Ok(Shared::kept(values.len(), OnceLock::new(), Some(Arc::new(Scaled { values, scale }))))
    }
}

/// Adds `map` of each value of `multiple` to the slot at the same place. They are computed a few at a time, which stay cached.
pub fn add_multiple<T: Scalar>(
    slots: &mut [T],
    multiple: &dyn Multiple<T>,
    map: impl Fn(T) -> T + Sync,
) -> Result<()> {
    const FEW: usize = 128;
    note(Choice::MultipleAdded);
    in_parts(slots, &|first, slots| {
        let mut values: [T; FEW] = std::array::from_fn(|_| T::zero());
        for (slots, first) in slots.chunks_mut(FEW).zip((first..).step_by(FEW)) {
            multiple.write(first, &mut values);
            slots
                .iter_mut()
                .zip(&values)
                .for_each(|(slot, value)| accumulate(slot, map(value.clone())));
        }
    })
}

impl<T: Scalar> From<Vec<T>> for Values<T> {
    fn from(values: Vec<T>) -> Self {
        match is_float::<T>() {
            true => Shared::kept(values.len(), Arc::new(values).into(), None),
            false => Self(Kept::Own(values)),
        }
    }
}

impl<T: Clone> Clone for Values<T> {
    fn clone(&self) -> Self {
        self.own_or_shared().map_or_else(
            |shared| or_panic(self.computed().and_then(|values| (shared.copied)(values))),
            |own| Self(Kept::Own(own.clone())),
        )
    }
}

impl<T: PartialEq> PartialEq for Values<T> {
    fn eq(&self, other: &Self) -> bool {
        or_panic(self.computed()) == or_panic(other.computed())
    }
}

impl<T: Eq> Eq for Values<T> {}
