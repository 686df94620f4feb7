//! A tensor whose storage is known only at run time.

use super::{
    BlockSparseTensor, DenseTensor, SparseTensor, SymmetricTensor, Tensor, TensorView, storage,
};
use crate::kernel::Operand;
use crate::kernel::unary::convert;
use crate::{Result, Scalar, Shape};

/// A tensor of any storage: what reading a file or running an [`Einsum`](crate::Einsum) gives.
///
/// Scaling, negation and `conjugate` keep its storage. Methods that a storage lacks give a sparse
/// tensor: `map`, `cast` and `prune` of a symmetric one, and reshaping, cutting or joining of that or
/// of blocks.
///
/// Two are equal if they have the same storage and are equal as that.
#[derive(Clone)]
#[non_exhaustive]
#[must_use]
pub enum AnyTensor<T> {
    /// A dense tensor.
    Dense(DenseTensor<T>),
    /// A sparse tensor.
    Sparse(SparseTensor<T>),
    /// A block-sparse tensor.
    BlockSparse(BlockSparseTensor<T>),
    /// A tensor with a permutation symmetry. It cannot be a destination.
    Symmetric(SymmetricTensor<T>),
}

impl<T> AnyTensor<T> {
    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Dense(dense) => dense.shape(),
            Self::Sparse(sparse) => sparse.shape(),
            Self::BlockSparse(blocks) => blocks.shape(),
            Self::Symmetric(symmetric) => symmetric.shape(),
        }
    }
}

impl<T: Scalar> AnyTensor<T> {
    /// A copy of whatever `operand` borrows.
    pub(crate) fn from_kernel(operand: Operand<'_, T>) -> Result<Self> {
        match operand {
            Operand::Dense(dense) => {
                Ok(DenseTensor::from_parts(&dense.shape.clone(), convert::into_cells(dense)?)
                    .into())
            }
            Operand::Sparse(sparse) => SparseTensor::from_kernel(sparse).map(Self::Sparse),
        }
    }

    /// The memory that a result owns.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Dense(dense) => size_of_val(dense.as_slice()),
            Self::Sparse(sparse) => sparse.bytes(),
            Self::BlockSparse(blocks) => blocks.bytes(),
            Self::Symmetric(_) => unreachable!("no result has orbits"),
        }
    }

    /// Replaces each entry's value, by a map that commutes with negation. A sparse tensor loses those
    /// that become zero.
    pub(crate) fn into_mapped(self, map: &(dyn Fn(T) -> T + Sync)) -> Result<Self> {
        match self {
            Self::Dense(mut dense) => {
                convert::map_values(dense.as_mut_slice(), map).map(|()| dense.into())
            }
            Self::Sparse(sparse) => {
                SparseTensor::from_kernel(convert::map_entries(sparse.into_kernel(), map)?)
                    .map(Self::Sparse)
            }
            Self::BlockSparse(mut blocks) => {
                convert::map_values(blocks.values_mut()?, map).map(|()| Self::BlockSparse(blocks))
            }
            Self::Symmetric(symmetric) => symmetric.mapped(map).map(Into::into),
        }
    }

    /// This tensor as a dense one, with no copy if it is one.
    ///
    /// # Errors
    ///
    /// If the cells are too many to allocate.
    pub fn into_dense(self) -> Result<DenseTensor<T>> {
        match self {
            Self::Dense(dense) => Ok(dense),
            other => other.to_dense(),
        }
    }

    /// This tensor as a sparse one, with no copy if it is one.
    ///
    /// # Errors
    ///
    /// If the entries are too many to allocate.
    pub fn into_sparse(self) -> Result<SparseTensor<T>> {
        match self {
            Self::Sparse(sparse) => Ok(sparse),
            other => other.to_sparse(),
        }
    }
}

impl<T> From<DenseTensor<T>> for AnyTensor<T> {
    fn from(dense: DenseTensor<T>) -> Self {
        Self::Dense(dense)
    }
}

impl<T> From<SparseTensor<T>> for AnyTensor<T> {
    fn from(sparse: SparseTensor<T>) -> Self {
        Self::Sparse(sparse)
    }
}

impl<T> From<BlockSparseTensor<T>> for AnyTensor<T> {
    fn from(blocks: BlockSparseTensor<T>) -> Self {
        Self::BlockSparse(blocks)
    }
}

impl<T> From<SymmetricTensor<T>> for AnyTensor<T> {
    fn from(symmetric: SymmetricTensor<T>) -> Self {
        Self::Symmetric(symmetric)
    }
}

impl<T: Scalar> Tensor for AnyTensor<T> {
    type Scalar = T;
    type Storage = storage::Any;

    fn shape(&self) -> impl Shape {
        self.shape()
    }

    fn view(&self) -> TensorView<'_, T> {
        match self {
            Self::Dense(dense) => dense.view(),
            Self::Sparse(sparse) => sparse.view(),
            Self::BlockSparse(blocks) => blocks.view(),
            Self::Symmetric(symmetric) => symmetric.view(),
        }
    }
}

impl<T: Scalar + PartialEq> PartialEq for AnyTensor<T> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Dense(a), Self::Dense(b)) => a == b,
            (Self::Sparse(a), Self::Sparse(b)) => a == b,
            (Self::BlockSparse(a), Self::BlockSparse(b)) => a == b,
            (Self::Symmetric(a), Self::Symmetric(b)) => a == b,
            _ => false,
        }
    }
}

impl<T: Scalar + Eq> Eq for AnyTensor<T> {}
