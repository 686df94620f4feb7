//! A short list, with one item for each axis or label.
//!
//! The engine makes these at hundreds of places, none of them in an inner loop. Inlined, `SmallVec`'s ways to do so
//! were a sixth of all its code, so here they are calls.

use std::fmt;
use std::ops::{Deref, DerefMut};

use smallvec::SmallVec;

pub const INLINE_AXES: usize = 6;

/// It needs no allocation at the ranks of most tensors.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PerAxis<T = usize>(SmallVec<[T; INLINE_AXES]>);

impl<T> PerAxis<T> {
    #[inline]
    pub fn new() -> Self {
        Self(SmallVec::new())
    }

    /// The first `len` of `items`.
    #[inline(always)]
    pub fn from_front(items: [T; INLINE_AXES], len: usize) -> Self {
        Self(SmallVec::from_buf_and_len(items, len))
    }

    #[inline(never)]
    fn append(&mut self, item: T) {
        self.0.push(item);
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        self.0.push(item);
    }

    /// For the rarer ways to change the length.
    #[inline]
    pub fn as_vector(&mut self) -> &mut SmallVec<[T; INLINE_AXES]> {
        &mut self.0
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        for item in items {
            self.append(item);
        }
    }
}

impl<T: Copy> PerAxis<T> {
    #[inline(never)]
    pub fn from_slice(items: &[T]) -> Self {
        Self(SmallVec::from_slice(items))
    }

    #[inline(never)]
    pub fn repeated(item: T, len: usize) -> Self {
        if len <= INLINE_AXES {
            Self::from_front([item; INLINE_AXES], len)
        } else {
            Self(SmallVec::from_vec(vec![item; len]))
        }
    }
}

impl<T> Default for PerAxis<T> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Copy> Clone for PerAxis<T> {
    fn clone(&self) -> Self {
        Self::from_slice(self)
    }
}

impl<T: Copy> From<&[T]> for PerAxis<T> {
    #[inline]
    fn from(items: &[T]) -> Self {
        Self::from_slice(items)
    }
}

impl<T> FromIterator<T> for PerAxis<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut list = Self::new();
        list.extend(items);
        list
    }
}

impl<T> Deref for PerAxis<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for PerAxis<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T> AsRef<[T]> for PerAxis<T> {
    #[inline]
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<T> IntoIterator for PerAxis<T> {
    type Item = T;
    type IntoIter = smallvec::IntoIter<[T; INLINE_AXES]>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a, T> IntoIterator for &'a PerAxis<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut PerAxis<T> {
    type Item = &'a mut T;
    type IntoIter = std::slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T: fmt::Debug> fmt::Debug for PerAxis<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self[..].fmt(f)
    }
}
