//! Walking a tensor's entries in lexicographic order.

use std::fmt;
use std::ops::Deref;

use super::TensorView;
use super::view::Readable;
use crate::Scalar;
use crate::base::axes::{INLINE_AXES, PerAxis, advance};
use crate::index::pattern::Cursor;

/// The coordinates of one entry. It dereferences to `[usize]`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Coords(PerAxis);

impl Deref for Coords {
    type Target = [usize];

    #[inline]
    fn deref(&self) -> &[usize] {
        &self.0
    }
}

impl AsRef<[usize]> for Coords {
    #[inline]
    fn as_ref(&self) -> &[usize] {
        self
    }
}

impl std::borrow::Borrow<[usize]> for Coords {
    #[inline]
    fn borrow(&self) -> &[usize] {
        self
    }
}

impl From<&[usize]> for Coords {
    #[inline]
    fn from(coords: &[usize]) -> Self {
        Self(PerAxis::from_slice(coords))
    }
}

impl<const N: usize> PartialEq<[usize; N]> for Coords {
    fn eq(&self, other: &[usize; N]) -> bool {
        self.0[..] == other[..]
    }
}

impl fmt::Debug for Coords {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0[..].fmt(f)
    }
}

pub struct Entries<'a, T> {
    view: TensorView<'a, T>,
    remaining: std::ops::Range<usize>,
    rank: usize,
    /// Padded, since a copy of fixed size is far quicker.
    coords: PerAxis,
    cursor: Option<Cursor>,
}

impl<'a, T: Scalar> Entries<'a, T> {
    #[track_caller]
    pub fn new(view: TensorView<'a, T>) -> Self {
        let view = view.ordered();
        Self {
            remaining: 0..view.len(),
            rank: view.shape().len(),
            coords: PerAxis::repeated(0, view.shape().len().max(INLINE_AXES)),
            cursor: None,
            view,
        }
    }

    #[inline(always)]
    fn current(&self) -> Coords {
        match self.coords.as_array() {
            Some(&padded) => Coords(PerAxis::from_front(padded, self.rank)),
            None => self.coords[..].into(),
        }
    }
}

impl<T: Scalar> Iterator for Entries<'_, T> {
    type Item = (Coords, T);

    #[inline(always)]
    fn next(&mut self) -> Option<(Coords, T)> {
        let entry = self.remaining.next()?;
        let value = match self.view.readable() {
            Readable::Sparse(layout, values) => {
                let cursor = self.cursor.get_or_insert_with(|| Cursor::new(layout, entry));
                cursor.seek(layout.pattern, entry, &mut self.coords[..self.rank]);
                return Some((self.current(), values[entry].clone()));
            }
            Readable::RowMajor(cells) => &cells[entry],
            Readable::Strided(dense) => dense.at(&self.coords[..self.rank]),
        };
        let coords = self.current();
        advance(&mut self.coords[..self.rank], self.view.shape());
        Some((coords, value.clone()))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.remaining.size_hint()
    }
}
