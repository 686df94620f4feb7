//! nalgebra's matrices and vectors as operands.

use nalgebra::{DMatrix, DVector, Dim, Matrix, Storage};

use super::matrices::extents;
use crate::base::axes::PerAxis;
use crate::base::memory;
use crate::{DenseTensor, Error, Result, Scalar, Shape, Tensor, TensorView, storage};

/// A type with one column is a vector, of rank 1. Any other has rank 2.
impl<T: Scalar + nalgebra::Scalar, R: Dim, C: Dim, S: Storage<T, R, C>> Tensor
    for Matrix<T, R, C, S>
{
    type Scalar = T;
    type Storage = storage::Dense;

    fn shape(&self) -> impl Shape {
        PerAxis::from_slice(
            &[self.nrows(), self.ncols()][..if C::try_to_usize() == Some(1) { 1 } else { 2 }],
        )
    }

    fn view(&self) -> TensorView<'_, T> {
        let (rank, (rows, columns), (down, across)) =
            (Tensor::rank(self), self.data.shape(), self.data.strides());
        let (shape, strides) =
            ([rows.value(), columns.value()], [down.value() as isize, across.value() as isize]);
        // SAFETY: `Storage` is an unsafe trait, which promises elements at these strides that are
        // readable while it is borrowed.
        unsafe { TensorView::from_raw(&shape[..rank], &strides[..rank], self.data.ptr()) }
    }
}

/// It fails unless the tensor has rank 2.
impl<T: Scalar + nalgebra::Scalar> TryFrom<&DenseTensor<T>> for DMatrix<T> {
    type Error = Error;

    fn try_from(tensor: &DenseTensor<T>) -> Result<Self> {
        let [rows, columns] = extents(tensor.shape())?;
        Ok(Self::from_vec(rows, columns, tensor.permute([1, 0])?.into_vec()))
    }
}

/// It fails unless the tensor has rank 1.
impl<T: Scalar + nalgebra::Scalar> TryFrom<&DenseTensor<T>> for DVector<T> {
    type Error = Error;

    fn try_from(tensor: &DenseTensor<T>) -> Result<Self> {
        extents::<1>(tensor.shape())?;
        memory::copied(tensor.as_slice()).map(Self::from_vec)
    }
}
