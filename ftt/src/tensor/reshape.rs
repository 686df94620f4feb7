//! Reshaping and permuting, on both storages.

use super::{AnyTensor, DenseTensor, SparseTensor, Tensor};
use crate::base::axes::{PerAxis, has, row_major_strides, volume};
use crate::base::memory;
use crate::error::error;
use crate::index::pattern::projection::Projection;
use crate::kernel::Values;
use crate::kernel::unary::convert;
use crate::kernel::unary::regroup::permute;
use crate::{Result, Scalar};

impl<T: Scalar> DenseTensor<T> {
    /// The same cells, in row-major order, in another shape.
    ///
    /// This copies them; `DenseTensor::from_vec(shape, tensor.into_vec())` does not.
    ///
    /// # Errors
    ///
    /// If the shapes differ in their number of cells, or the copy cannot be allocated.
    pub fn reshape(&self, shape: impl AsRef<[usize]>) -> Result<Self> {
        let shape = shape.as_ref();
        check_same_cells(self.shape(), shape)?;
        Ok(Self::from_parts(shape, memory::copied(self.as_slice())?))
    }

    /// The tensor whose axis `n` is this one's axis `axes[n]`, as `numpy.transpose` gives.
    ///
    /// # Errors
    ///
    /// If `axes` does not name each axis once, or the result cannot be allocated.
    pub fn permute(&self, axes: impl AsRef<[usize]>) -> Result<Self> {
        let axes = axes.as_ref();
        check_permutation(self.rank(), axes)?;
        let permuted = self.as_kernel().permuted(axes);
        Ok(Self::from_parts(&permuted.shape.clone(), convert::into_cells(permuted)?))
    }
}

impl<T: Scalar> SparseTensor<T> {
    /// The same cells, in row-major order, in another shape, however many cells there are.
    ///
    /// ```
    /// # use ftt::{SparseTensor, Tensor};
    /// let a = SparseTensor::from_entries([2, 6], [([1, 1], 5.0)])?;
    /// assert_eq!(a.reshape([3, 2, 2])?.get([1, 1, 1]), Some(5.0));
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the shapes differ in their number of cells, or the result cannot be allocated.
    pub fn reshape(&self, shape: impl AsRef<[usize]>) -> Result<Self> {
        let (shape, (layout, values)) = (shape.as_ref(), self.parts());
        check_same_cells(layout.shape, shape)?;
        if volume(shape).is_some_and(|cells| isize::try_from(cells).is_ok()) {
            let places = Projection::strided(layout, 0, &row_major_strides(layout.shape))
                .collect(|place| place)?;
            return Self::from_kernel(convert::from_places(
                shape,
                places,
                Values::Borrowed(values),
            )?);
        }
        let moved = |coords: &[usize]| Integer::from_tuple(coords, layout.shape).into_tuple(shape);
        Self::from_entries(shape, self.entries().map(|(coords, value)| (moved(&coords), value)))
    }

    /// The tensor whose axis `n` is this one's axis `axes[n]`, as `numpy.transpose` gives.
    ///
    /// # Errors
    ///
    /// If `axes` does not name each axis once, or the result cannot be allocated.
    pub fn permute(&self, axes: impl AsRef<[usize]>) -> Result<Self> {
        let axes = axes.as_ref();
        check_permutation(self.rank(), axes)?;
        Self::from_kernel(permute(self.as_kernel(), axes)?)
    }
}

impl<T: Scalar> AnyTensor<T> {
    /// As [`DenseTensor::reshape`] and [`SparseTensor::reshape`].
    ///
    /// # Errors
    ///
    /// If the shapes differ in their number of cells, or the result cannot be allocated.
    pub fn reshape(&self, shape: impl AsRef<[usize]>) -> Result<Self> {
        match self {
            Self::Dense(dense) => dense.reshape(shape).map(Self::Dense),
            Self::Sparse(sparse) => sparse.reshape(shape).map(Self::Sparse),
            other => other.to_sparse()?.reshape(shape).map(Self::Sparse),
        }
    }

    /// As [`DenseTensor::permute`] and [`SparseTensor::permute`].
    ///
    /// # Errors
    ///
    /// If `axes` does not name each axis once, or the result cannot be allocated.
    pub fn permute(&self, axes: impl AsRef<[usize]>) -> Result<Self> {
        match self {
            Self::Dense(dense) => dense.permute(axes).map(Self::Dense),
            Self::Sparse(sparse) => sparse.permute(axes).map(Self::Sparse),
            other => other.to_sparse()?.permute(axes).map(Self::Sparse),
        }
    }
}

pub(crate) fn check_permutation(rank: usize, axes: &[usize]) -> Result<()> {
    if axes.len() == rank && (0..rank).all(|axis| has(axes, axis)) {
        return Ok(());
    }
    Err(error!(
        Index,
        "the axes {axes:?} are not a permutation of the {rank} axes, which count from 0"
    ))
}

fn check_same_cells(old: &[usize], new: &[usize]) -> Result<()> {
    let cells = |shape: &[usize]| {
        shape
            .iter()
            .fold(Integer::default().times_plus(0, 1), |cells, &extent| cells.times_plus(extent, 0))
    };
    if cells(old) == cells(new) {
        return Ok(());
    }
    Err(error!(Shape, "cannot reshape {old:?} to {new:?}: they differ in their number of cells"))
}

/// A row-major place in a shape of any size, as words with the least significant first.
#[derive(Default, PartialEq, Eq)]
struct Integer(PerAxis<u64>);

impl Integer {
    fn from_tuple(coords: &[usize], shape: &[usize]) -> Self {
        coords
            .iter()
            .zip(shape)
            .fold(Self::default(), |place, (&coord, &extent)| place.times_plus(extent, coord))
    }

    fn times_plus(mut self, factor: usize, term: usize) -> Self {
        let mut carry = term as u64;
        for word in &mut self.0 {
            (*word, carry) = word.carrying_mul(factor as u64, carry);
        }
        self.0.push(carry);
        while self.0.last() == Some(&0) {
            self.0.as_vector().pop();
        }
        self
    }

    fn into_tuple(mut self, shape: &[usize]) -> PerAxis {
        let mut coords = PerAxis::repeated(0, shape.len());
        for (coord, &extent) in coords.iter_mut().zip(shape).rev() {
            for word in self.0.iter_mut().rev() {
                let dividend = (*coord as u128) << u64::BITS | u128::from(*word);
                (*word, *coord) =
                    ((dividend / extent as u128) as u64, (dividend % extent as u128) as usize);
            }
        }
        coords
    }
}
