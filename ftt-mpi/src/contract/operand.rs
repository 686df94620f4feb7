//! An operand of any kind.

use std::fmt;

use ftt::{Tensor, TensorView};

use crate::opening::hashed;
use crate::{Cluster, DistributedDense, DistributedTensor};

/// An operand of [`Einsum::run`](crate::Einsum::run), made with `from` or `into`: a reference to a [`DistributedTensor`], to a
/// [`DistributedDense`], or to any [`Tensor`] of which every rank has an equal copy.
#[derive(Clone)]
pub struct Operand<'a, T>(pub(super) Source<'a, T>);

#[derive(Clone)]
pub(super) enum Source<'a, T> {
    Sparse(&'a DistributedTensor<T>),
    Dense(&'a DistributedDense<T>),
    Replicated(TensorView<'a, T>),
}

impl<'a, T> From<&'a DistributedTensor<T>> for Operand<'a, T> {
    fn from(tensor: &'a DistributedTensor<T>) -> Self {
        Self(Source::Sparse(tensor))
    }
}

impl<'a, T> From<&'a DistributedDense<T>> for Operand<'a, T> {
    fn from(tensor: &'a DistributedDense<T>) -> Self {
        Self(Source::Dense(tensor))
    }
}

impl<'a, X: Tensor + ?Sized> From<&'a X> for Operand<'a, X::Scalar> {
    fn from(tensor: &'a X) -> Self {
        Self(Source::Replicated(tensor.view()))
    }
}

impl<T> Operand<'_, T> {
    pub(super) fn shape(&self) -> &[usize] {
        match &self.0 {
            Source::Sparse(tensor) => tensor.shape(),
            Source::Dense(tensor) => tensor.shape(),
            Source::Replicated(view) => view.shape(),
        }
    }

    pub(super) fn cluster(&self) -> Option<&Cluster> {
        match &self.0 {
            Source::Sparse(tensor) => Some(tensor.cluster()),
            Source::Dense(tensor) => Some(tensor.cluster()),
            Source::Replicated(_) => None,
        }
    }
}

/// The ranks compare this, so it has all that decides which messages they send.
impl<T> fmt::Debug for Operand<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Source::Sparse(tensor) => {
                let (shape, nnz, placement) = (tensor.shape(), tensor.nnz(), &tensor.placement);
                let cuts = hashed(&placement.cuts) as u32;
                write!(
                    f,
                    "distributed {shape:?} with {nnz} entries, placed by {:?} at {cuts:x}",
                    placement.axes
                )?;
                tensor.memory.open().map_or(Ok(()), |kept| {
                    let moves = hashed(kept.routes()) as u32;
                    write!(f, ", prepared with moves {moves:x}")
                })
            }
            Source::Dense(tensor) => write!(f, "distributed dense {:?}", tensor.shape()),
            Source::Replicated(view) => write!(f, "replicated {:?}", view.shape()),
        }
    }
}
