//! The owned dense tensor.

use std::ops::{Index, IndexMut};

use num_traits::One;

use super::{Tensor, TensorView, storage};
use crate::base::axes::{PerAxis, advance, contains, volume};
use crate::error::error;
use crate::kernel::unary::convert::dense_zeros;
use crate::kernel::{Dense, Values};
use crate::{Result, Scalar, Shape};

/// A tensor that stores every cell, in row-major order.
///
/// ```
/// use ftt::{DenseTensor, Tensor};
///
/// let a = DenseTensor::from_vec([2, 3], vec![1, 2, 3, 4, 5, 6])?;
/// assert_eq!(a.get([1, 0]), Some(4));
/// assert_eq!(a.to_string(), "[[1, 2, 3],\n [4, 5, 6]]");
///
/// let odd = a.slice(1, 1..)?.map(|value| value % 2)?;
/// assert_eq!(odd.as_slice(), [0, 1, 1, 0]);
/// assert_eq!(odd.tensordot(&a, [1], [0])?.as_slice(), [4, 5, 6, 1, 2, 3]);
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
#[must_use]
pub struct DenseTensor<T> {
    shape: PerAxis,
    cells: Vec<T>,
}

impl<T> DenseTensor<T> {
    #[inline]
    pub(crate) fn from_parts(shape: &[usize], cells: Vec<T>) -> Self {
        // Kernels rely on it: different tuples are different cells.
        assert!(volume(shape) == Some(cells.len()));
        Self { shape: PerAxis::from_slice(shape), cells }
    }

    /// The extent of each axis.
    #[inline]
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The cells in row-major order.
    #[inline]
    pub fn as_slice(&self) -> &[T] {
        &self.cells
    }

    /// The cells in row-major order, to change.
    #[inline]
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.cells
    }

    /// The cells in row-major order, without a copy.
    #[must_use]
    pub fn into_vec(self) -> Vec<T> {
        self.cells
    }

    #[inline]
    pub(crate) fn as_kernel(&self) -> Dense<'_, T> {
        Dense::row_major(&self.shape, Values::Borrowed(&self.cells))
    }

    #[inline]
    pub(crate) fn parts_mut(&mut self) -> (&[usize], &mut [T]) {
        (&self.shape, &mut self.cells)
    }
}

impl<T: Scalar> DenseTensor<T> {
    /// The tensor with these `values` in row-major order: the last axis changes fastest.
    ///
    /// # Errors
    ///
    /// If there is not exactly one value for each cell.
    pub fn from_vec(shape: impl AsRef<[usize]>, values: Vec<T>) -> Result<Self> {
        let shape = shape.as_ref();
        check_cell_count(shape, values.len())?;
        Ok(Self::from_parts(shape, values))
    }

    /// The tensor whose cells are all zero.
    ///
    /// # Errors
    ///
    /// If the cells are too many to allocate.
    pub fn zeros(shape: impl AsRef<[usize]>) -> Result<Self> {
        let shape = shape.as_ref();
        Ok(Self::from_parts(shape, dense_zeros(shape)?))
    }

    /// The tensor with `value(coords)` in each cell, called in row-major order.
    ///
    /// # Errors
    ///
    /// If the cells are too many to allocate.
    pub fn from_fn(
        shape: impl AsRef<[usize]>,
        mut value: impl FnMut(&[usize]) -> T,
    ) -> Result<Self> {
        let mut tensor = Self::zeros(shape)?;
        let mut coords = PerAxis::repeated(0, tensor.shape.len());
        for cell in &mut tensor.cells {
            *cell = value(&coords);
            advance(&mut coords, &tensor.shape);
        }
        Ok(tensor)
    }

    /// The identity matrix with `size` rows.
    ///
    /// # Errors
    ///
    /// If the cells are too many to allocate.
    pub fn identity(size: usize) -> Result<Self>
    where
        T: One,
    {
        let mut matrix = Self::zeros([size, size])?;
        matrix.cells.iter_mut().step_by(size + 1).for_each(T::set_one);
        Ok(matrix)
    }
}

impl<T> DenseTensor<T> {
    #[inline]
    #[track_caller]
    fn place_of(&self, coords: &[usize]) -> usize {
        let shape = self.shape();
        assert!(
            contains(shape, coords),
            "the coordinates {coords:?} are outside the shape {shape:?}"
        );
        coords.iter().zip(shape).fold(0, |place, (coord, extent)| place * extent + coord)
    }
}

/// The cell at some coordinates, as in `a[[1, 2]]`. It panics if they are outside the shape.
impl<T, C: AsRef<[usize]>> Index<C> for DenseTensor<T> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, coords: C) -> &T {
        &self.cells[self.place_of(coords.as_ref())]
    }
}

impl<T, C: AsRef<[usize]>> IndexMut<C> for DenseTensor<T> {
    #[inline]
    #[track_caller]
    fn index_mut(&mut self, coords: C) -> &mut T {
        let place = self.place_of(coords.as_ref());
        &mut self.cells[place]
    }
}

/// The number of cells, if strides can reach them all.
pub(crate) fn addressable_cells(shape: &[usize]) -> Result<usize> {
    let cells = volume(shape).filter(|&cells| isize::try_from(cells).is_ok());
    cells.ok_or_else(|| {
        error!(TooLarge, "the shape {shape:?} has too many cells for a dense tensor")
    })
}

pub(super) fn check_cell_count(shape: &[usize], values: usize) -> Result<()> {
    let given = || ftt_plan::counted(values, "value is", "values are");
    match volume(shape) {
        Some(cells) if cells == values => Ok(()),
        Some(cells) => {
            Err(error!(Shape, "the shape {shape:?} has {cells} cells, but {} given", given()))
        }
        None => Err(error!(
            Shape,
            "the shape {shape:?} has more cells than memory holds, but {} given",
            given()
        )),
    }
}

impl<T: Scalar> Tensor for DenseTensor<T> {
    type Scalar = T;
    type Storage = storage::Dense;
    const __IS_PLAIN: bool = true;

    #[inline]
    fn shape(&self) -> impl Shape {
        self.shape()
    }

    #[inline]
    fn view(&self) -> TensorView<'_, T> {
        TensorView::of_dense(self)
    }

    fn nnz(&self) -> usize {
        self.cells.len()
    }
}
