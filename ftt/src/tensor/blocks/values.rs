//! The values of a block-sparse tensor, which may be a multiple of another's that is not computed yet.
//!
//! `c * &x` is a tensor of its own, yet `z -= c * &x` should be one pass with no temporary. So floats, whose products
//! cannot panic, are shared: the multiple keeps `x`'s values and its factor until something else than a sum reads it.
//! Whoever changes shared values copies them first.

use std::ops::{Deref, DerefMut};
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::base::choices::{Choice, note};
use crate::base::{budget, memory};
use crate::error::or_panic;
use crate::kernel::Prior;
use crate::kernel::unary::convert::{in_parts, store_mapped};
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
    copied: fn(&[T]) -> Values<T>,
}

pub trait Multiple<T>: Send + Sync {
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
        let mut values = memory::any_values(self.values.len())?;
        in_parts(&mut values, &|first, slots| self.write(first, slots)).map(|()| values)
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
        let copied = |values: &[T]| budget::apart(|| memory::copied(values)).into();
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

    /// Under no lock: a thread that waits in the pool could take a task that reads the same tensor.
    #[cold]
    fn compute(&self) -> Result<&Arc<Vec<T>>> {
        if let Some(multiple) = self.multiple() {
            // They belong to the tensor, not to the call that reads it first.
            let _suspended = budget::suspend();
            let values = multiple.computed()?;
            self.computed.get_or_init(|| Arc::new(values));
            *self.multiple.lock().unwrap_or_else(PoisonError::into_inner) = None;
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

    /// Reading them otherwise panics where this fails: if a multiple finds no memory.
    #[inline]
    pub fn computed(&self) -> Result<&Vec<T>> {
        self.own_or_shared().or_else(|shared| Ok(shared.computed()?))
    }

    pub fn multiple(&self) -> Option<Arc<dyn Multiple<T>>> {
        self.own_or_shared().err()?.multiple()
    }
}

impl<T: Scalar> Values<T> {
    pub fn scaled(&self, scale: impl Fn(T) -> T + Send + Sync + 'static) -> Result<Self> {
        match self.own_or_shared() {
            Err(shared) if is_float::<T>() => {
                let scaled = Scaled { values: Arc::clone(shared.computed()?), scale };
                Ok(Shared::kept(shared.len, OnceLock::new(), Some(Arc::new(scaled))))
            }
            _ => {
                let mut scaled = memory::any_values(self.len())?;
                store_mapped(&mut scaled, self, Prior::Zeros, scale).map(|()| scaled.into())
            }
        }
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

impl<T> Deref for Values<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        or_panic(self.computed()).as_slice()
    }
}

impl<T> DerefMut for Values<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        if let Err(shared) = self.own_or_shared()
            && let values = or_panic(shared.computed())
            && Arc::strong_count(values) > 1
        {
            note(Choice::SharedValuesCopied);
            *self = (shared.copied)(values);
        }
        match &mut self.0 {
            Kept::Own(own) => own,
            Kept::Floats(shared) => {
                // SAFETY: as in `own_or_shared`.
                let shared: &mut Shared<T> = unsafe { &mut *(&raw mut *shared.0).cast() };
                let values = shared.computed.get_mut().and_then(Arc::get_mut);
                values.expect("computed, and shared no longer")
            }
        }
    }
}

impl<T: Clone> Clone for Values<T> {
    fn clone(&self) -> Self {
        self.own_or_shared()
            .map_or_else(|shared| (shared.copied)(self), |own| Self(Kept::Own(own.clone())))
    }
}

impl<T: PartialEq> PartialEq for Values<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Eq> Eq for Values<T> {}
