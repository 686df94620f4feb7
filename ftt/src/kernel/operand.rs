//! The forms in which kernels take tensors and write dense results.

use std::ops::{Deref, Range};

use super::Cells;
use crate::base::axes::{
    PerAxis, cells, has, picked, place_of, places_of, row_major_strides, volume,
};
use crate::base::memory;
use crate::base::progress::Progress;
use crate::index::pattern::{Layout, Pattern, natural_split};
use crate::{Result, Scalar};

/// Values that are borrowed from an operand, or owned by an intermediate result.
#[derive(Clone)]
pub enum Values<'a, T> {
    Borrowed(&'a [T]),
    Owned(Vec<T>),
}

impl<T> Deref for Values<'_, T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Borrowed(values) => values,
            Self::Owned(values) => values,
        }
    }
}

impl<T> AsRef<[T]> for Values<'_, T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<T: Clone> Values<'_, T> {
    pub fn into_vec(self) -> Result<Vec<T>> {
        match self {
            Self::Borrowed(values) => memory::copied(values),
            Self::Owned(values) => Ok(values),
        }
    }
}

/// The same for a pattern.
#[derive(Clone)]
pub enum HeldPattern<'a> {
    Borrowed(&'a Pattern<'a>),
    Owned(Pattern<'a>),
}

impl<'a> Deref for HeldPattern<'a> {
    type Target = Pattern<'a>;

    #[inline]
    fn deref(&self) -> &Pattern<'a> {
        match self {
            Self::Borrowed(pattern) => pattern,
            Self::Owned(pattern) => pattern,
        }
    }
}

impl HeldPattern<'_> {
    pub fn into_owned(self) -> Result<Pattern<'static>> {
        match self {
            Self::Borrowed(pattern) => pattern.try_clone(),
            Self::Owned(pattern) => pattern.into_owned(),
        }
    }
}

/// A sparse tensor, split into rows and columns at any axis.
#[derive(Clone)]
pub struct Sparse<'a, T> {
    pub shape: PerAxis,
    pub split: usize,
    pub pattern: HeldPattern<'a>,
    pub values: Values<'a, T>,
}

impl<T> Sparse<'_, T> {
    pub fn owned(
        shape: &[usize],
        split: usize,
        (pattern, values): (Pattern<'static>, Vec<T>),
    ) -> Self {
        Self {
            shape: shape.into(),
            split,
            pattern: HeldPattern::Owned(pattern),
            values: Values::Owned(values),
        }
    }

    pub fn zeros(shape: &[usize]) -> Self {
        let split = natural_split(shape);
        Self::owned(shape, split, (Pattern::empty(shape, split), Vec::new()))
    }

    #[inline]
    pub fn borrowed(&self) -> Sparse<'_, T> {
        let (pattern, values) =
            (HeldPattern::Borrowed(&self.pattern), Values::Borrowed(&self.values));
        Sparse { shape: self.shape.clone(), split: self.split, pattern, values }
    }

    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        let pattern =
            if let HeldPattern::Owned(pattern) = &self.pattern { pattern.bytes() } else { 0 };
        pattern
            + if let Values::Owned(values) = &self.values { memory::bytes_of(values) } else { 0 }
    }

    #[inline]
    pub fn layout(&self) -> Layout<'_> {
        Layout { shape: &self.shape, split: self.split, pattern: &self.pattern }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn density(&self) -> f64 {
        self.len() as f64 / cells(&self.shape).max(1.0)
    }

    /// The same tensor in a shape that differs only in its axes of extent 1, which take no bits.
    pub fn with_unit_axes(mut self, shape: &[usize]) -> Self {
        if self.len() == 0 {
            return Self::zeros(shape);
        }
        let long_rows = self.shape[..self.split].iter().filter(|&&extent| extent != 1).count();
        self.split =
            (0..shape.len()).filter(|&axis| shape[axis] != 1).nth(long_rows).unwrap_or(shape.len());
        self.shape = shape.into();
        self
    }

    pub fn list_filled_rows(&mut self) -> Result<()> {
        if self.pattern.filled_rows() < self.pattern.row_count() {
            if let HeldPattern::Borrowed(pattern) = self.pattern {
                self.pattern = HeldPattern::Owned(pattern.lent()?);
            }
            if let HeldPattern::Owned(pattern) = &mut self.pattern {
                pattern.drop_empty_rows()?;
            }
        }
        Ok(())
    }

    /// A copy of whatever is borrowed.
    pub fn into_owned(self) -> Result<Sparse<'static, T>>
    where
        T: Clone,
    {
        Ok(Sparse::owned(
            &self.shape,
            self.split,
            (self.pattern.into_owned()?, self.values.into_vec()?),
        ))
    }
}

/// A dense tensor with any strides, all of whose cells lie within `data`.
#[derive(Clone)]
pub struct Dense<'a, T> {
    pub shape: PerAxis,
    pub strides: PerAxis<isize>,
    /// The place of the cell whose coordinates are all zero.
    pub origin: usize,
    pub data: Held<'a, T>,
}

#[derive(Clone)]
pub enum Held<'a, T> {
    Lent(Cells<'a, T>),
    Owned(Vec<T>),
}

impl<T> Held<'_, T> {
    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        if let Self::Owned(vector) = self { memory::bytes_of(vector) } else { 0 }
    }

    #[inline]
    pub fn cells(&self) -> Cells<'_, T> {
        match self {
            Self::Lent(cells) => *cells,
            Self::Owned(vector) => Cells::new(vector),
        }
    }
}

impl<'a, T> Dense<'a, T> {
    #[inline]
    pub fn row_major(shape: &[usize], data: Values<'a, T>) -> Self {
        let data = match data {
            Values::Borrowed(slice) => Held::Lent(Cells::new(slice)),
            Values::Owned(vector) => Held::Owned(vector),
        };
        Self { shape: shape.into(), strides: row_major_strides(shape), origin: 0, data }
    }

    #[inline]
    pub fn cells(&self) -> Cells<'_, T> {
        self.data.cells()
    }

    #[inline]
    pub fn borrowed(&self) -> Dense<'_, T> {
        let data = Held::Lent(self.cells());
        Dense {
            shape: self.shape.clone(),
            strides: self.strides.clone(),
            origin: self.origin,
            data,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        volume(&self.shape).expect("checked when the tensor was made")
    }

    /// Keeps only a range of one axis.
    pub fn narrow(&mut self, axis: usize, range: Range<usize>) {
        self.origin =
            self.origin.wrapping_add_signed(self.strides[axis].wrapping_mul(range.start as isize));
        self.shape[axis] = range.len();
    }

    pub fn permuted(self, axes: &[usize]) -> Self {
        Self { shape: picked(&self.shape, axes), strides: picked(&self.strides, axes), ..self }
    }

    /// The cells in row-major order, if that is how they lie.
    pub fn as_row_major(&self) -> Option<&[T]> {
        let wanted = row_major_strides(&self.shape);
        let agrees = |axis: usize| self.shape[axis] == 1 || self.strides[axis] == wanted[axis];
        match self.len() {
            0 => Some(&[]),
            len => (0..self.shape.len()).all(agrees).then(|| self.cells().slice(self.origin, len)),
        }
    }

    #[inline]
    pub fn at(&self, coords: &[usize]) -> &T {
        let moves =
            coords.iter().zip(&self.strides).map(|(&c, &stride)| stride.wrapping_mul(c as isize));
        &self.cells().slice(moves.fold(self.origin, usize::wrapping_add_signed), 1)[0]
    }
}

#[derive(Clone)]
pub enum Operand<'a, T> {
    Sparse(Sparse<'a, T>),
    Dense(Dense<'a, T>),
}

impl<T> Operand<'_, T> {
    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Sparse(sparse) => sparse.bytes(),
            Self::Dense(dense) => dense.data.bytes(),
        }
    }

    pub fn borrowed(&self) -> Operand<'_, T> {
        match self {
            Self::Sparse(sparse) => Operand::Sparse(sparse.borrowed()),
            Self::Dense(dense) => Operand::Dense(dense.borrowed()),
        }
    }

    /// Where its first value is.
    pub fn address(&self) -> usize {
        match self {
            Self::Sparse(sparse) => sparse.values.as_ptr().addr(),
            Self::Dense(dense) => {
                dense.cells().as_raw().cast::<T>().wrapping_add(dense.origin).addr()
            }
        }
    }

    /// Whether both are views of the same values at the same coordinates.
    pub fn is_same(&self, other: &Operand<'_, T>) -> bool {
        (self.address(), self.shape()) == (other.address(), other.shape())
            && match (self, other) {
                (Self::Dense(own), Operand::Dense(other)) => own.strides == other.strides,
                (Self::Sparse(own), Operand::Sparse(other)) => {
                    own.split == other.split
                        && (&raw const *own.pattern).addr() == (&raw const *other.pattern).addr()
                }
                _ => false,
            }
    }

    pub fn is_dense(&self) -> bool {
        matches!(self, Self::Dense(_))
    }

    #[inline]
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Sparse(sparse) => &sparse.shape,
            Self::Dense(dense) => &dense.shape,
        }
    }

    /// The stored entries.
    pub fn len(&self) -> usize {
        match self {
            Self::Sparse(sparse) => sparse.len(),
            Self::Dense(dense) => dense.len(),
        }
    }
}

/// A tensor with one distinct label for each axis. Kernels see no extent below 2.
#[derive(Clone)]
pub struct Labeled<X> {
    pub tensor: X,
    pub labels: PerAxis,
}

impl<X> Labeled<X> {
    #[inline]
    pub fn new(tensor: X, labels: &[usize]) -> Self {
        Self { tensor, labels: labels.into() }
    }

    pub fn map<Y>(self, map: impl FnOnce(X) -> Y) -> Labeled<Y> {
        Labeled { tensor: map(self.tensor), labels: self.labels }
    }

    #[inline]
    pub fn has(&self, label: usize) -> bool {
        has(&self.labels, label)
    }

    #[inline]
    pub fn axis_of(&self, label: usize) -> Option<usize> {
        place_of(&self.labels, label)
    }

    /// The axes of `labels`, all of which this tensor has.
    pub fn axes_of(&self, labels: &[usize]) -> PerAxis {
        places_of(&self.labels, labels)
    }
}

impl<T> Labeled<Sparse<'_, T>> {
    /// The most entries that can agree in all the labels of `out`.
    pub fn most_terms(&self, out: &[usize]) -> usize {
        let summed =
            self.labels.iter().zip(&self.tensor.shape).filter(|(label, _)| !has(out, **label));
        summed.fold(1, |cells, (_, &extent)| extent.saturating_mul(cells)).min(self.tensor.len())
    }
}

impl<T> Labeled<Dense<'_, T>> {
    /// The stride along `label`; zero if this tensor lacks it.
    #[inline]
    pub fn stride_of(&self, label: usize) -> isize {
        self.axis_of(label).map_or(0, |axis| self.tensor.strides[axis])
    }
}

/// What a dense destination holds before a kernel runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prior {
    Zeros,
    /// Old values, to be replaced.
    Stale,
    /// Values that the result is added to.
    Addend,
}

/// A row-major destination.
pub struct Target<'a, T> {
    pub data: &'a mut [T],
    pub shape: &'a [usize],
    pub labels: &'a [usize],
    pub prior: Prior,
    pub progress: Progress<'a>,
}

impl<'a, T: Scalar> Target<'a, T> {
    /// A destination of zeros whose progress nobody asks for.
    pub fn zeros(data: &'a mut [T], shape: &'a [usize], labels: &'a [usize]) -> Self {
        Self { data, shape, labels, prior: Prior::Zeros, progress: Progress::NONE }
    }

    /// The stride along each of `labels`; zero for those that the result lacks.
    #[inline]
    pub fn strides_of(&self, labels: &[usize]) -> PerAxis<isize> {
        let strides = row_major_strides(self.shape);
        labels
            .iter()
            .map(|&label| place_of(self.labels, label).map_or(0, |axis| strides[axis]))
            .collect()
    }

    /// Readies the destination for a kernel that only adds, or skips some cells.
    pub fn clear_if_stale(&mut self) -> Result<()> {
        clear_if_stale(self.data, self.prior)?;
        if self.prior == Prior::Stale {
            self.prior = Prior::Zeros;
        }
        Ok(())
    }
}

pub fn clear_if_stale<T: Scalar>(cells: &mut [T], prior: Prior) -> Result<()> {
    if prior == Prior::Stale { memory::fill_with(cells, T::zero) } else { Ok(()) }
}

/// An operand or an intermediate result, with its labels.
pub type Node<'a, T> = Labeled<Operand<'a, T>>;
