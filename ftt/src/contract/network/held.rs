//! A tensor that waits for its step: its only owner, or one of several steps that gave the same.

use std::ops::Deref;
use std::rc::Rc;

use crate::Scalar;
use crate::contract::structured::part::Stored;

pub enum Held<'a, T> {
    Own(Stored<'a, T>),
    Shared(Rc<Stored<'a, T>>),
}

impl<'a, T: Scalar> Held<'a, T> {
    /// The last to take a shared tensor owns it.
    pub fn claimed(self) -> Self {
        match self {
            Self::Shared(shared) => Rc::try_unwrap(shared).map_or_else(Self::Shared, Self::Own),
            own => own,
        }
    }

    pub fn into_own(self) -> Stored<'a, T> {
        let Self::Own(own) = self else { unreachable!("it was seen to be its own") };
        own
    }

    /// Its share of the memory that the tensor owns.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Own(own) => own.bytes(),
            Self::Shared(shared) => shared.bytes().div_ceil(Rc::strong_count(shared)),
        }
    }
}

impl<'a, T> Deref for Held<'a, T> {
    type Target = Stored<'a, T>;

    fn deref(&self) -> &Stored<'a, T> {
        match self {
            Self::Own(own) => own,
            Self::Shared(shared) => shared,
        }
    }
}
