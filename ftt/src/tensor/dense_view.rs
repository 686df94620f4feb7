//! Parts of a dense tensor that borrow its cells.

use std::fmt;

use super::cut::{self, Cut};
use super::dense::check_cell_count;
use super::{DenseTensor, Tensor, TensorView, check_permutation, storage};
use crate::kernel::Dense;
use crate::kernel::strided::StridedMut;
use crate::{Result, Scalar, Shape};

/// Some cells of a dense tensor, with no copy. It is an operand as a [`DenseTensor`] is.
///
/// ```
/// use ftt::{DenseTensor, Tensor, cuts, einsum};
///
/// let mut a = DenseTensor::from_fn([4, 4], |at| 10 * at[0] + at[1])?;
/// let corners = a.part(cuts![..;3, ..;3])?.permute([1, 0])?;
/// assert_eq!(corners.to_dense()?.as_slice(), [0, 30, 3, 33]);
///
/// let sums = einsum!("ij->i", corners);
/// einsum!("i->i", sums, write_to = &mut a.part_mut(cuts![1..3, 0])?);
/// assert_eq!((a[[1, 0]], a[[2, 0]]), (30, 36));
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct DenseView<'a, T>(Dense<'a, T>);

/// A [`DenseView`] that is also a [`Destination`](crate::Destination).
///
/// A contraction of one or two dense or sparse operands is written to it with a few megabytes of scratch. Any other
/// is computed whole and then copied, unless the view has no gaps.
#[must_use]
pub struct DenseViewMut<'a, T>(StridedMut<'a, T>);

impl<T: Scalar> DenseTensor<T> {
    /// The cells that `cuts` keep, one cut for each axis. Axes beyond them stay whole.
    ///
    /// # Errors
    ///
    /// If there are more cuts than axes, one is out of bounds, or a step is 0.
    pub fn part(&self, cuts: impl AsRef<[Cut]>) -> Result<DenseView<'_, T>> {
        DenseView(self.as_kernel()).part(cuts)
    }

    /// As [`part`](Self::part), to change them.
    ///
    /// # Errors
    ///
    /// As for [`part`](Self::part).
    pub fn part_mut(&mut self, cuts: impl AsRef<[Cut]>) -> Result<DenseViewMut<'_, T>> {
        let (shape, cells) = self.parts_mut();
        DenseViewMut(StridedMut::row_major(shape, cells)).into_part(cuts.as_ref())
    }
}

impl<'a, T> DenseView<'a, T> {
    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.0.shape
    }

    /// As [`DenseTensor::part`].
    ///
    /// # Errors
    ///
    /// As there.
    pub fn part(&self, cuts: impl AsRef<[Cut]>) -> Result<Self>
    where
        T: Clone,
    {
        let (shape, strides, origin) =
            cut::apply((&self.0.shape, &self.0.strides, self.0.origin), cuts.as_ref())?;
        Ok(Self(Dense { shape, strides, origin, data: self.0.data.clone() }))
    }

    /// The view whose axis `n` is this one's axis `axes[n]`.
    ///
    /// # Errors
    ///
    /// If `axes` does not name each axis once.
    pub fn permute(self, axes: impl AsRef<[usize]>) -> Result<Self> {
        check_permutation(self.0.shape.len(), axes.as_ref())
            .map(|()| Self(self.0.permuted(axes.as_ref())))
    }
}

impl<'a, T> DenseViewMut<'a, T> {
    /// The tensor whose cells are `data` in row-major order. To read a slice, there is [`TensorView::from_slice`].
    ///
    /// # Errors
    ///
    /// If there is not exactly one value for each cell.
    pub fn from_slice(shape: impl AsRef<[usize]>, data: &'a mut [T]) -> Result<Self> {
        let shape = shape.as_ref();
        check_cell_count(shape, data.len()).map(|()| Self(StridedMut::row_major(shape, data)))
    }

    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.0.shape
    }

    /// As [`DenseTensor::part_mut`].
    ///
    /// # Errors
    ///
    /// As there.
    pub fn part_mut(&mut self, cuts: impl AsRef<[Cut]>) -> Result<DenseViewMut<'_, T>> {
        self.reborrowed().into_part(cuts.as_ref())
    }

    /// As [`DenseView::permute`].
    ///
    /// # Errors
    ///
    /// As there.
    pub fn permute(self, axes: impl AsRef<[usize]>) -> Result<Self> {
        check_permutation(self.0.shape.len(), axes.as_ref())
            .map(|()| Self(self.0.permuted(axes.as_ref())))
    }

    fn into_part(self, cuts: &[Cut]) -> Result<Self> {
        let (shape, strides, origin) =
            cut::apply((&self.0.shape, &self.0.strides, self.0.origin), cuts)?;
        Ok(Self(StridedMut { shape, strides, origin, data: self.0.data }))
    }

    pub(crate) fn reborrowed(&mut self) -> DenseViewMut<'_, T> {
        DenseViewMut(self.0.reborrowed())
    }

    pub(crate) fn as_kernel_mut(&mut self) -> StridedMut<'_, T> {
        self.0.reborrowed()
    }
}

macro_rules! views {
    ($($view:ident by $cells:ident),*) => {$(
        impl<T: Scalar> Tensor for $view<'_, T> {
            type Scalar = T;
            type Storage = storage::Dense;
            const __IS_PLAIN: bool = true;

            fn shape(&self) -> impl Shape {
                self.shape()
            }

            fn view(&self) -> TensorView<'_, T> {
                TensorView::of_kernel(crate::kernel::Operand::Dense(self.0.$cells()))
            }
        }

        impl<T> fmt::Debug for $view<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($view)).field("shape", &$view::shape(self)).finish_non_exhaustive()
            }
        }
    )*};
}
views!(DenseView by borrowed, DenseViewMut by readable);
