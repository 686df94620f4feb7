//! The owned sparse tensor.

use std::fmt::Display;
use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};

use num_complex::ComplexFloat;
use num_traits::One;

use super::compressed::{Compressed, Major};
use super::{Tensor, TensorView, storage};
use crate::base::axes::{PerAxis, advance, volume};
use crate::base::budget::{self, apart};
use crate::base::parallel;
use crate::error::error;
use crate::index::collector::Collector;
use crate::index::pattern::memo::Memo;
use crate::index::pattern::{Layout, Pattern, natural_split};
use crate::kernel::unary::regroup::permute;
use crate::kernel::unary::select::without_zeros;
use crate::kernel::unary::{convert, prepared};
use crate::kernel::{HeldPattern, Operand, Sparse, Values};
use crate::{Result, Scalar, Shape, tuning};

/// A tensor that stores only its non-zero entries.
///
/// It is always *well-ordered*: in lexicographic order, without duplicates, and without stored
/// zeros. Its cost follows its entries, never its shape; any extent that fits a `usize` works.
///
/// ```
/// use ftt::{SparseTensor, Tensor};
///
/// let entries = [([7, 0, 2], 1.5), ([0, 1, 0], 2.0), ([7, 0, 2], 1.0)];
/// let a = SparseTensor::from_entries([1 << 40, 2, 3], entries)?;
/// assert_eq!(a.nnz(), 2);
/// assert_eq!(a.get([7, 0, 2]), Some(2.5));
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct SparseTensor<T> {
    shape: PerAxis,
    split: usize,
    pattern: Pattern<'static>,
    values: Vec<T>,
}

impl<T> SparseTensor<T> {
    /// The extent of each axis.
    #[inline]
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The stored values, in the order of [`entries`](Tensor::entries).
    #[inline]
    pub fn values(&self) -> &[T] {
        &self.values
    }

    #[inline]
    pub(crate) fn as_kernel(&self) -> Sparse<'_, T> {
        let (pattern, values) =
            (HeldPattern::Borrowed(&self.pattern), Values::Borrowed(&self.values));
        Sparse { shape: PerAxis::from_slice(&self.shape), split: self.split, pattern, values }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.pattern.bytes() + crate::base::memory::bytes_of(&self.values)
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        self.values.shrink_to_fit();
        if let Ok(columns) = self.pattern.columns.to_mut() {
            columns.shrink_to_fit();
        }
    }

    pub(crate) fn into_kernel<'a>(mut self) -> Sparse<'a, T> {
        // Kernels change a pattern that they own.
        self.pattern.remembered.0 = None;
        Sparse::owned(&self.shape, self.split, (self.pattern, self.values))
    }

    #[inline]
    pub(crate) fn parts(&self) -> (Layout<'_>, &[T]) {
        (Layout { shape: &self.shape, split: self.split, pattern: &self.pattern }, &self.values)
    }
}

impl<T: Scalar> SparseTensor<T> {
    pub(crate) fn from_kernel(sparse: Sparse<'_, T>) -> Result<Self> {
        let Sparse { shape, split, pattern, values } = sparse;
        Ok(Self { shape, split, pattern: pattern.into_owned()?, values: values.into_vec()? })
    }

    pub(crate) fn from_collector(collector: Collector<T>) -> Result<Self> {
        let (shape, split) = (collector.shape.clone(), collector.split);
        let (pattern, values) = collector.finish()?;
        Ok(Self { shape, split, pattern, values })
    }

    /// Makes the contractions of this tensor remember their work on its pattern, for calls that repeat.
    ///
    /// The tensor is then sorted only once for each order of axes that a contraction needs. A product of two prepared
    /// tensors finds its own pattern only once, and counts as prepared within a network. All that is kept until the
    /// tensor is dropped: about a copy of it for each order, and the pattern of each product.
    ///
    /// The tensor stays prepared as a [`Destination`](crate::Destination) and when its values change in place. If its entries then
    /// lie where they did, it forgets only their values. A clone is not prepared, and a call with a memory limit
    /// remembers nothing.
    ///
    /// ```
    /// use ftt::{SparseTensor, Tensor, einsum};
    ///
    /// let mut a = SparseTensor::from_entries([2, 3], [([0, 1], 2.0), ([1, 1], 3.0)])?;
    /// a.prepare();
    /// assert_eq!(einsum!("ji,jk->ik", a, a).get([1, 1]), Some(13.0));
    ///
    /// let later = SparseTensor::from_entries([2, 3], [([0, 1], 1.0), ([1, 1], 5.0)])?;
    /// einsum!("ij->ij", later, write_to = &mut a);
    /// let (gram, trace) = ftt::trace(|| einsum!("ji,jk->ik", a, a));
    /// assert_eq!(gram.get([1, 1]), Some(26.0));
    /// assert!(!trace.to_string().contains("sort"));
    /// # Ok::<(), ftt::Error>(())
    /// ```
    pub fn prepare(&mut self) {
        if self.pattern.remembered.0.is_none() {
            self.adopt(Memo::fresh(None));
        }
    }

    fn adopt(&mut self, mut memo: Box<Memo>) {
        prepared::set_values(&mut memo, &self.values);
        self.pattern.remembered.0 = Some(memo);
    }

    /// Becomes `new`, and stays prepared if it is.
    pub(crate) fn replace(&mut self, new: Self) {
        let mut old = std::mem::replace(self, new);
        if let Some(memo) = old.pattern.remembered.0.take() {
            let is_same =
                (&old.shape, old.split, &old.pattern) == (&self.shape, self.split, &self.pattern);
            self.adopt(if is_same { memo } else { Memo::fresh(None) });
        }
    }

    /// The stored values, to change. Those that are zero when the result is dropped lose their entries.
    ///
    /// ```
    /// let mut a = ftt::SparseTensor::from_entries([4], [([1], 2.0), ([3], 5.0)])?;
    /// a.values_mut().iter_mut().for_each(|value| *value -= 2.0);
    /// assert_eq!(a.values(), [3.0]);
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Panics
    ///
    /// Dropping the result panics if there is no memory to list the rows that are left.
    pub fn values_mut(&mut self) -> impl DerefMut<Target = [T]> {
        Changing::new(self)
    }

    /// Lets `change` set the values, and drops those that are zero then. It tells whether there are any.
    pub(crate) fn change_values(
        &mut self,
        change: impl FnOnce(Layout<'_>, &mut [T]) -> Result<bool>,
    ) -> Result<()> {
        // Once values have changed, a refusal to drop the zeros would lose the tensor.
        budget::check(self.pattern.bytes_to_tidy() as f64)?;
        let mut changing = Changing::new(self);
        let Self { shape, split, pattern, values } = changing.tensor.as_mut().expect("just taken");
        let has_zeros = change(Layout { shape, split: *split, pattern }, values);
        let _suspended = budget::suspend();
        let finished = changing.finish(!matches!(has_zeros, Ok(false)));
        has_zeros.and(finished)
    }

    /// The tensor with no entries.
    pub fn zeros(shape: impl AsRef<[usize]>) -> Self {
        let shape = shape.as_ref();
        let split = natural_split(shape);
        Self {
            shape: shape.into(),
            split,
            pattern: Pattern::empty(shape, split),
            values: Vec::new(),
        }
    }

    /// The tensor with these pairs of coordinates and value, in any order. Duplicates are summed in
    /// the order given, a run at a time if they are thousands, and zeros are dropped.
    ///
    /// # Errors
    ///
    /// If an entry has the wrong number of coordinates or lies outside the shape, or if the entries
    /// are too many to allocate.
    pub fn from_entries<C: AsRef<[usize]>>(
        shape: impl AsRef<[usize]>,
        entries: impl IntoIterator<Item = (C, T)>,
    ) -> Result<Self> {
        let entries = entries.into_iter().fuse();
        let mut collector = Collector::new(shape.as_ref(), entries.size_hint().0);
        collector.extend(entries)?;
        Self::from_collector(collector)
    }

    /// As [`from_entries`](Self::from_entries), from one list of coordinates for each axis and one
    /// of values: the form that SciPy calls COO.
    ///
    /// # Errors
    ///
    /// If there is not one column for each axis, their lengths differ from that of `values`, or an
    /// entry lies outside the shape.
    pub fn from_coo(
        shape: impl AsRef<[usize]>,
        columns: &[impl AsRef<[usize]>],
        values: &[T],
    ) -> Result<Self> {
        let shape = shape.as_ref();
        let columns: PerAxis<&[usize]> = columns.iter().map(AsRef::as_ref).collect();
        if columns.len() != shape.len() {
            let given = ftt_plan::counted(
                columns.len(),
                "column of coordinates is",
                "columns of coordinates are",
            );
            return Err(error!(
                Shape,
                "the shape {shape:?} has rank {}, but {given} given",
                shape.len()
            ));
        }
        if let Some(axis) = columns.iter().position(|column| column.len() != values.len()) {
            let (coords, values) = (columns[axis].len(), values.len());
            return Err(error!(
                Shape,
                "axis {axis} has {coords} coordinates, but there are {values} values"
            ));
        }
        let mut collector = Collector::new(shape, values.len());
        let mut coords = PerAxis::repeated(0, shape.len());
        for entries in parallel::blocks(0..values.len(), tuning::chunk()) {
            budget::check_cancelled()?;
            for entry in entries {
                coords.iter_mut().zip(&columns).for_each(|(coord, column)| *coord = column[entry]);
                collector.push(&coords, values[entry].clone())?;
            }
        }
        Self::from_collector(collector)
    }

    /// The matrix whose row `r` has the entries `offsets[r]..offsets[r + 1]` of `indices` and
    /// `values`. A row's entries may be in any order; duplicates are summed and zeros dropped.
    ///
    /// ```
    /// use ftt::{SparseTensor, Tensor};
    ///
    /// let a = SparseTensor::from_csr([2, 3], &[0, 1, 3], &[1, 0, 2], &[5.0, 6.0, 7.0])?;
    /// assert_eq!((a.get([0, 1]), a.get([1, 2])), (Some(5.0), Some(7.0)));
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the shape is not a matrix's, the lengths disagree, the offsets do not ascend from zero to
    /// the number of values, or an index is out of range.
    pub fn from_csr<O, I>(
        shape: impl AsRef<[usize]>,
        offsets: &[O],
        indices: &[I],
        values: &[T],
    ) -> Result<Self>
    where
        O: Copy + TryInto<usize> + Display,
        I: Copy + TryInto<usize> + Display,
    {
        Self::from_kernel(
            Compressed { major: Major::Rows, offsets, indices, values }.check(shape.as_ref())?,
        )
    }

    /// As [`from_csr`](Self::from_csr), with offsets for the columns and indices of rows.
    ///
    /// # Errors
    ///
    /// As for [`from_csr`](Self::from_csr).
    pub fn from_csc<O, I>(
        shape: impl AsRef<[usize]>,
        offsets: &[O],
        indices: &[I],
        values: &[T],
    ) -> Result<Self>
    where
        O: Copy + TryInto<usize> + Display,
        I: Copy + TryInto<usize> + Display,
    {
        let transposed =
            Compressed { major: Major::Columns, offsets, indices, values }.check(shape.as_ref())?;
        Self::from_kernel(permute(transposed, &[1, 0])?)
    }

    /// The entries of `tensor` whose absolute value is above `tolerance`; NaN is kept. For other
    /// scalars, or to drop only exact zeros, there is [`Tensor::to_sparse`].
    ///
    /// # Errors
    ///
    /// If the tensor's view could not be built, or the entries are too many to allocate.
    pub fn from_dense(
        tensor: &(impl Tensor<Scalar = T> + ?Sized),
        tolerance: T::Real,
    ) -> Result<Self>
    where
        T: ComplexFloat,
    {
        let negligible = |value: &T| value.is_zero() || value.abs() <= tolerance;
        let view = tensor.view();
        match view.in_own_order()? {
            Operand::Dense(dense) => {
                Self::from_kernel(convert::to_sparse(dense, |value| !negligible(value))?)
            }
            Operand::Sparse(_) => Self::from_entries(
                view.shape(),
                view.entries().filter(|(_, value)| !negligible(value)),
            ),
        }
    }

    /// The tensor with `value(coords)` in each cell where that is not zero. It visits every cell, in
    /// row-major order.
    ///
    /// # Errors
    ///
    /// If the cells are too many to count, or the entries too many to allocate.
    pub fn from_fn(
        shape: impl AsRef<[usize]>,
        mut value: impl FnMut(&[usize]) -> T,
    ) -> Result<Self> {
        let shape = shape.as_ref();
        let cells = volume(shape)
            .ok_or_else(|| error!(TooLarge, "the shape {shape:?} has too many cells to visit"))?;
        let mut collector = Collector::new(shape, 0);
        let mut coords = PerAxis::repeated(0, shape.len());
        for _ in 0..cells {
            collector.push(&coords, value(&coords))?;
            advance(&mut coords, shape);
        }
        Self::from_collector(collector)
    }

    /// The identity matrix with `size` rows.
    ///
    /// # Errors
    ///
    /// If the entries are too many to allocate.
    pub fn identity(size: usize) -> Result<Self>
    where
        T: One,
    {
        // Refused at once, rather than after the entries have filled all memory.
        crate::base::memory::with_capacity::<(u64, T)>(size)?;
        Self::from_entries([size, size], (0..size).map(|n| ([n, n], T::one())))
    }
}

/// A tensor that may hold zeros. Its place is empty meanwhile, so not even a leak can show them.
struct Changing<'a, T: Scalar> {
    place: &'a mut SparseTensor<T>,
    tensor: Option<SparseTensor<T>>,
}

impl<'a, T: Scalar> Changing<'a, T> {
    fn new(place: &'a mut SparseTensor<T>) -> Self {
        let empty = SparseTensor::zeros(&place.shape);
        Self { tensor: Some(std::mem::replace(place, empty)), place }
    }

    fn finish(&mut self, may_have_zeros: bool) -> Result<()> {
        let Some(mut tensor) = self.tensor.take() else { return Ok(()) };
        let (memo, len) = (tensor.pattern.remembered.0.take(), tensor.values.len());
        *self.place = match may_have_zeros {
            true => SparseTensor::from_kernel(without_zeros(tensor.into_kernel())?)?,
            false => tensor,
        };
        if let Some(memo) = memo {
            self.place.adopt(if self.place.values.len() == len { memo } else { Memo::fresh(None) });
        }
        Ok(())
    }
}

impl<T: Scalar> Deref for Changing<'_, T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        self.tensor.as_ref().map_or(&[], SparseTensor::values)
    }
}

impl<T: Scalar> DerefMut for Changing<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        self.tensor.as_mut().map_or(&mut [], |tensor| &mut tensor.values)
    }
}

impl<T: Scalar> Drop for Changing<'_, T> {
    fn drop(&mut self) {
        // A scalar that has panicked may do so again, which would abort.
        match std::thread::panicking() {
            true => drop(catch_unwind(AssertUnwindSafe(|| self.finish(true)))),
            false => apart(|| self.finish(true)),
        }
    }
}

impl<T: Scalar> Tensor for SparseTensor<T> {
    type Scalar = T;
    type Storage = storage::Sparse;
    const __IS_PLAIN: bool = true;

    #[inline]
    fn shape(&self) -> impl Shape {
        self.shape()
    }

    #[inline]
    fn view(&self) -> TensorView<'_, T> {
        TensorView::of_sparse(self)
    }

    fn nnz(&self) -> usize {
        self.values.len()
    }
}

impl<T: Scalar + PartialEq> PartialEq for SparseTensor<T> {
    fn eq(&self, other: &Self) -> bool {
        // Equal tensors may be split at different axes.
        let same_arrays = || self.split == other.split && self.pattern == other.pattern;
        let same_coords = || {
            self.entries().map(|(coords, _)| coords).eq(other.entries().map(|(coords, _)| coords))
        };
        self.shape == other.shape && self.values == other.values && (same_arrays() || same_coords())
    }
}

impl<T: Scalar + Eq> Eq for SparseTensor<T> {}
