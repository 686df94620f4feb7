//! faer's dense and sparse matrices as operands.
//!
//! The sparse ones get their `shape` by dereferencing, so a `Tensor` impl would hide it from anyone
//! who imports the trait. The macros wrap them in a `Foreign` instead.

use std::convert::identity;

use bytemuck::cast_slice;
use faer::sparse::{
    SparseColMat, SparseColMatRef, SparseRowMat, SparseRowMatRef, SymbolicSparseColMat,
    SymbolicSparseRowMat,
};
use faer::traits::SignedIndex;
use faer::{Col, ColMut, ColRef, Index, Mat, MatMut, MatRef};

use super::matrices::{compressed, extents};
use crate::__private::facts::{HasAtLeast, HasRank};
use crate::__private::foreign::ForeignOperand;
use crate::base::axes::PerAxis;
use crate::{DenseTensor, Error, Result, Scalar, Shape, SparseTensor, Tensor, TensorView, storage};

fn dense_view<T: Scalar>(matrix: MatRef<'_, T>, rank: usize) -> TensorView<'_, T> {
    let (shape, strides) =
        ([matrix.nrows(), matrix.ncols()], [matrix.row_stride(), matrix.col_stride()]);
    // SAFETY: a `MatRef` promises elements at these strides that are readable for its lifetime.
    unsafe { TensorView::from_raw(&shape[..rank], &strides[..rank], matrix.as_ptr()) }
}

fn columns_view<'a, I: Index, T: Scalar>(matrix: SparseColMatRef<'a, I, T>) -> TensorView<'a, T> {
    let shape = [matrix.nrows(), matrix.ncols()];
    let (offsets, indices) = (matrix.col_ptr(), matrix.row_idx());
    // A matrix may keep room between its columns.
    if matrix.col_nnz().is_none() && offsets[0].zx() == 0 && offsets[shape[1]].zx() == indices.len()
    {
        return match size_of::<I>() {
            4 => TensorView::borrow_csc::<u32, u32>(
                shape,
                cast_slice(offsets),
                cast_slice(indices),
                matrix.val(),
            ),
            _ => TensorView::borrow_csc::<usize, usize>(
                shape,
                cast_slice(offsets),
                cast_slice(indices),
                matrix.val(),
            ),
        };
    }
    TensorView::from_entries(
        shape,
        matrix.triplet_iter().map(|entry| ([entry.row, entry.col], entry.val.clone())),
    )
}

fn rows_view<'a, I: Index, T: Scalar>(matrix: SparseRowMatRef<'a, I, T>) -> TensorView<'a, T> {
    columns_view(matrix.transpose()).transposed()
}

macro_rules! dense_operands {
    ($($rank:literal $matrix:ty => $as_matrix:expr;)*) => {$(
        impl<T: Scalar> Tensor for $matrix {
            type Scalar = T;
            type Storage = storage::Dense;

            fn shape(&self) -> impl Shape {
                PerAxis::from_slice(&[self.nrows(), self.ncols()][..$rank])
            }

            fn view(&self) -> TensorView<'_, T> {
                dense_view($as_matrix(self.as_ref()), $rank)
            }
        }

        impl<T> HasRank<$rank> for $matrix {}
        impl<T, const LABELS: usize> HasAtLeast<LABELS> for $matrix {}
    )*};
}
dense_operands! {
    2 Mat<T> => identity;
    2 MatRef<'_, T> => identity;
    2 MatMut<'_, T> => identity;
    1 Col<T> => ColRef::as_mat;
    1 ColRef<'_, T> => ColRef::as_mat;
    1 ColMut<'_, T> => ColRef::as_mat;
}

macro_rules! sparse_operands {
    ($($matrix:ty => $view:ident;)*) => {$(
        impl<'a, I: Index, T: Scalar> From<&'a $matrix> for TensorView<'a, T> {
            fn from(matrix: &'a $matrix) -> Self {
                $view(matrix.as_ref())
            }
        }

        impl<I: Index, T: Scalar> ForeignOperand for $matrix {
            type Scalar = T;

            fn extents(&self) -> [usize; 2] {
                [self.nrows(), self.ncols()]
            }

            fn as_view(&self) -> TensorView<'_, T> {
                self.into()
            }
        }
    )*};
}
sparse_operands! {
    SparseColMat<I, T> => columns_view;
    SparseColMatRef<'_, I, T> => columns_view;
    SparseRowMat<I, T> => rows_view;
    SparseRowMatRef<'_, I, T> => rows_view;
}

/// It fails unless the tensor has rank 2.
impl<T: Scalar> TryFrom<&DenseTensor<T>> for Mat<T> {
    type Error = Error;

    fn try_from(tensor: &DenseTensor<T>) -> Result<Self> {
        let [rows, columns] = extents(tensor.shape())?;
        Ok(Self::from_fn(rows, columns, |row, column| tensor[[row, column]].clone()))
    }
}

/// It fails unless the tensor has rank 1.
impl<T: Scalar> TryFrom<&DenseTensor<T>> for Col<T> {
    type Error = Error;

    fn try_from(tensor: &DenseTensor<T>) -> Result<Self> {
        let [rows] = extents(tensor.shape())?;
        Ok(Self::from_fn(rows, |row| tensor[[row]].clone()))
    }
}

fn index<I: Index>(number: usize) -> Option<I> {
    (number <= I::Signed::MAX.zx()).then(|| I::truncate(number))
}

/// It fails unless the tensor has rank 2 and fits the index type.
impl<T: Scalar, I: Index> TryFrom<&SparseTensor<T>> for SparseRowMat<I, T> {
    type Error = Error;

    fn try_from(tensor: &SparseTensor<T>) -> Result<Self> {
        let ([rows, columns], (offsets, indices, values)) =
            (extents(tensor.shape())?, compressed(tensor, index, index)?);
        Ok(Self::new(
            SymbolicSparseRowMat::new_checked(rows, columns, offsets, None, indices),
            values,
        ))
    }
}

/// It fails unless the tensor has rank 2 and fits the index type.
impl<T: Scalar, I: Index> TryFrom<&SparseTensor<T>> for SparseColMat<I, T> {
    type Error = Error;

    fn try_from(tensor: &SparseTensor<T>) -> Result<Self> {
        let [rows, columns] = extents(tensor.shape())?;
        let (offsets, indices, values) = compressed(&tensor.permute([1, 0])?, index, index)?;
        Ok(Self::new(
            SymbolicSparseColMat::new_checked(rows, columns, offsets, None, indices),
            values,
        ))
    }
}
