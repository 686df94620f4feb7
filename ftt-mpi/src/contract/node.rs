//! The tensors of a network.

use std::borrow::Cow;

use ftt::{AnyTensor, Scalar, Tensor, TensorView};

use super::side::Side;
use crate::moves::entries::bytes_of;
use crate::placement::Placement;
use crate::{DistributedDense, DistributedTensor};

pub enum Held<'a, T: Clone> {
    Sparse(Cow<'a, DistributedTensor<T>>),
    Dense(Cow<'a, DistributedDense<T>>),
    Replicated(TensorView<'a, T>),
    /// A product of replicated operands, which every rank computes.
    Computed(AnyTensor<T>),
}

pub struct Node<'a, T: Clone> {
    pub held: Held<'a, T>,
    pub labels: Vec<usize>,
    /// The earliest operand that went into it, which decides the left factor.
    pub first: usize,
}

impl<T: Scalar> Node<'_, T> {
    /// What this rank has of it.
    pub fn view(&self) -> TensorView<'_, T> {
        match &self.held {
            Held::Sparse(tensor) => tensor.local.view(),
            Held::Dense(tensor) => tensor.local.view(),
            Held::Replicated(view) => view.view(),
            Held::Computed(tensor) => tensor.view(),
        }
    }

    pub fn side(&self) -> Option<Side<'_, T>> {
        let Held::Sparse(tensor) = &self.held else { return None };
        Some(Side { tensor, labels: &self.labels })
    }

    pub fn dense(&self) -> Option<&DistributedDense<T>> {
        if let Held::Dense(tensor) = &self.held { Some(tensor) } else { None }
    }

    /// None if it is replicated.
    pub fn placement(&self) -> Option<Placement> {
        if let Some(dense) = self.dense() {
            let starts = (1..dense.cluster().size()).map(|rank| dense.rows_of(rank).start as u64);
            return Some(Placement { axes: vec![0], cuts: Some(starts.collect()) });
        }
        Some(self.side()?.tensor.placement.clone())
    }

    /// Those of a distributed tensor, on all ranks together.
    pub fn entries(&self) -> f64 {
        match &self.held {
            Held::Sparse(tensor) => tensor.nnz as f64,
            Held::Dense(tensor) => tensor.cells() as f64,
            _ => 0.0,
        }
    }

    /// The memory that the call has taken for it.
    pub fn bytes(&self) -> usize {
        match &self.held {
            Held::Sparse(Cow::Owned(tensor)) => bytes_of(&tensor.local),
            Held::Dense(Cow::Owned(tensor)) => size_of_val(tensor.local.as_slice()),
            Held::Computed(tensor) => bytes_of(tensor),
            _ => 0,
        }
    }
}
