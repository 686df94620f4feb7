//! Dense cells with any strides, to change.

use std::ops::Range;

use super::{Cells, Dense, Held};
use crate::base::axes::{PerAxis, picked, row_major_strides};

/// Different coordinates are different cells of `data`: the strides come from a row-major shape by cutting it.
pub struct StridedMut<'a, T> {
    pub shape: PerAxis,
    pub strides: PerAxis<isize>,
    pub origin: usize,
    pub data: &'a mut [T],
}

impl<'a, T> StridedMut<'a, T> {
    pub fn row_major(shape: &[usize], data: &'a mut [T]) -> Self {
        Self { shape: shape.into(), strides: row_major_strides(shape), origin: 0, data }
    }

    pub fn reborrowed(&mut self) -> StridedMut<'_, T> {
        StridedMut {
            shape: self.shape.clone(),
            strides: self.strides.clone(),
            origin: self.origin,
            data: self.data,
        }
    }

    pub fn readable(&self) -> Dense<'_, T> {
        let data = Held::Lent(Cells::new(self.data));
        Dense {
            shape: self.shape.clone(),
            strides: self.strides.clone(),
            origin: self.origin,
            data,
        }
    }

    /// Keeps only a range of one axis.
    pub fn narrow(&mut self, axis: usize, range: Range<usize>) {
        let mut narrowed = self.readable();
        narrowed.narrow(axis, range);
        let Dense { shape, origin, .. } = narrowed;
        (self.shape, self.origin) = (shape, origin);
    }

    pub fn permuted(self, axes: &[usize]) -> Self {
        Self { shape: picked(&self.shape, axes), strides: picked(&self.strides, axes), ..self }
    }

    /// Where its cells are in `data`, if they lie in row-major order.
    pub fn row_major_span(&self) -> Option<Range<usize>> {
        let len = self.readable().as_row_major()?.len();
        Some(if len == 0 { 0..0 } else { self.origin..self.origin + len })
    }
}
