//! sprs's matrices and vectors as operands.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::Deref;

use sprs::{CsMatBase, CsMatI, CsVecBase, CsVecI, SpIndex};

use super::matrices::{compressed, extents};
use crate::__private::facts::{HasAtLeast, HasRank};
use crate::base::axes::PerAxis;
use crate::error::error;
use crate::{Error, Result, Scalar, Shape, SparseTensor, Tensor, TensorView, storage};

impl<T, I, O, Offsets, Indices, Values> Tensor for CsMatBase<T, I, Offsets, Indices, Values, O>
where
    T: Scalar,
    I: SpIndex + TryInto<usize> + Display,
    O: SpIndex + TryInto<usize> + Display,
    Offsets: Deref<Target = [O]>,
    Indices: Deref<Target = [I]>,
    Values: Deref<Target = [T]>,
{
    type Scalar = T;
    type Storage = storage::Sparse;

    fn shape(&self) -> impl Shape {
        PerAxis::from_slice(&[self.rows(), self.cols()])
    }

    fn view(&self) -> TensorView<'_, T> {
        let (shape, indices, values) = ([self.rows(), self.cols()], self.indices(), self.data());
        // The offsets of a slice of rows do not begin at zero, and so are copied.
        match (self.proper_indptr(), self.is_csr()) {
            (Cow::Borrowed(offsets), true) => {
                TensorView::borrow_csr(shape, offsets, indices, values)
            }
            (Cow::Borrowed(offsets), false) => {
                TensorView::borrow_csc(shape, offsets, indices, values)
            }
            (offsets, true) => TensorView::from_csr(shape, &offsets, indices, values),
            (offsets, false) => TensorView::from_csc(shape, &offsets, indices, values),
        }
    }
}

impl<T, I: SpIndex, O: SpIndex, A, B, C> HasRank<2> for CsMatBase<T, I, A, B, C, O>
where
    A: Deref<Target = [O]>,
    B: Deref<Target = [I]>,
    C: Deref<Target = [T]>,
{
}

impl<T, I: SpIndex, O: SpIndex, A, B, C, const LABELS: usize> HasAtLeast<LABELS>
    for CsMatBase<T, I, A, B, C, O>
where
    A: Deref<Target = [O]>,
    B: Deref<Target = [I]>,
    C: Deref<Target = [T]>,
{
}

impl<T, I, Indices, Values> Tensor for CsVecBase<Indices, Values, T, I>
where
    T: Scalar,
    I: SpIndex,
    Indices: Deref<Target = [I]>,
    Values: Deref<Target = [T]>,
{
    type Scalar = T;
    type Storage = storage::Sparse;

    fn shape(&self) -> impl Shape {
        PerAxis::from_slice(&[self.dim()])
    }

    fn view(&self) -> TensorView<'_, T> {
        TensorView::from_entries(
            [self.dim()],
            self.iter().map(|(index, value)| ([index], value.clone())),
        )
    }
}

/// In CSR. It fails unless the tensor has rank 2 and fits the index types.
impl<T: Scalar, I: SpIndex, O: SpIndex> TryFrom<&SparseTensor<T>> for CsMatI<T, I, O> {
    type Error = Error;

    fn try_from(tensor: &SparseTensor<T>) -> Result<Self> {
        let ([rows, columns], (offsets, indices, values)) =
            (extents(tensor.shape())?, compressed(tensor, O::try_from_usize, I::try_from_usize)?);
        Self::try_new((rows, columns), offsets, indices, values)
            .map_err(|(.., problem)| error!(TooLarge, "sprs refuses the matrix: {problem}"))
    }
}

/// It fails unless the tensor has rank 1 and fits the index type.
impl<T: Scalar, I: SpIndex> TryFrom<&SparseTensor<T>> for CsVecI<T, I> {
    type Error = Error;

    fn try_from(tensor: &SparseTensor<T>) -> Result<Self> {
        let [len] = extents(tensor.shape())?;
        let (_, indices, values) = compressed(&tensor.insert_axis(0)?, Some, I::try_from_usize)?;
        Ok(Self::new(len, indices, values))
    }
}
