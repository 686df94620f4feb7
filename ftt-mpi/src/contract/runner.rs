//! What all steps share: the memory limit, the local product, and the sum of the ranks' products.

use std::sync::MutexGuard;

use ftt::{AnyTensor, Order, Scalar, SparseTensor, Tensor, TensorView, storage, try_einsum};

use super::Einsum;
use crate::error::error;
use crate::moves::Traffic;
use crate::moves::entries::bytes_of;
use crate::moves::kept::Kept;
use crate::placement::Placement;
use crate::{Cluster, DistributedTensor, Exchange, MessageScalar, Result, Step};

/// A tensor on this rank, with its labels.
pub type Factor<'a, T> = (TensorView<'a, T>, &'a [usize]);

pub struct Runner<'a> {
    pub cluster: &'a Cluster,
    pub extents: &'a [usize],
    pub einsum: &'a Einsum,
    /// Within a step.
    pub order: Order,
    /// The bytes of the intermediate results on this rank.
    pub held: usize,
    pub steps: Vec<Step>,
}

/// What one rank has done in a step.
pub struct Tally {
    pub traffic: Traffic,
    pub entries: usize,
    pub stages: usize,
    /// With the bytes that it was expected to send.
    pub exchange: Option<(Exchange, f64)>,
}

impl Tally {
    pub fn new() -> Self {
        Self { traffic: Traffic::unlimited(), entries: 0, stages: 1, exchange: None }
    }
}

impl Runner<'_> {
    /// Runs steps that the caller's order does not name.
    pub fn in_any_order<R>(&mut self, steps: impl FnOnce(&mut Self) -> R) -> R {
        let order = std::mem::replace(&mut self.order, Order::Automatic);
        let result = steps(self);
        self.order = order;
        result
    }

    pub fn is_limited(&self) -> bool {
        self.einsum.memory_limit != usize::MAX
    }

    /// What the memory limit leaves beside `more` bytes.
    pub fn room(&self, more: usize) -> usize {
        self.einsum.memory_limit.saturating_sub(self.held.saturating_add(more))
    }

    pub fn shape_of(&self, labels: &[usize]) -> Vec<usize> {
        labels.iter().map(|&label| self.extents[label]).collect()
    }

    pub fn cells(&self, labels: &[usize]) -> f64 {
        labels.iter().map(|&label| self.extents[label] as f64).product()
    }

    /// What a tensor keeps of its moves, if this call may use that.
    pub fn kept<'t, T>(&self, tensor: &'t DistributedTensor<T>) -> Option<MutexGuard<'t, Kept<T>>> {
        tensor.memory.open().filter(|_| !self.is_limited())
    }

    /// The product on this rank, while it holds `beside` more bytes.
    pub fn multiply<T: Scalar>(
        &self,
        factors: &[Factor<'_, T>],
        (out, is_dense): (&[usize], Option<bool>),
        beside: usize,
    ) -> Result<AnyTensor<T>> {
        let mut einsum = ftt::Einsum::from_labels(factors.iter().map(|factor| factor.1), out)?
            .order(self.order.clone());
        einsum = match is_dense {
            Some(true) => einsum.output(storage::Dense),
            Some(false) => einsum.output(storage::Sparse),
            None => einsum,
        };
        if self.is_limited() {
            einsum = einsum.memory_limit(self.room(beside));
        }
        Ok(einsum.run(&factors.iter().map(|factor| factor.0.clone()).collect::<Vec<_>>())?)
    }

    /// Adds a stage's product to those before it.
    pub fn add<T: Scalar>(&self, sum: &mut SparseTensor<T>, term: SparseTensor<T>) -> Result<()> {
        let needed = 2 * (bytes_of(sum) + bytes_of(&term));
        if sum.nnz() == 0 {
            *sum = term;
        } else if needed > self.room(0) {
            return Err(error!(
                MemoryLimit,
                "summing the stages takes {needed} bytes, but the memory limit leaves {}",
                self.room(0)
            ));
        } else {
            try_einsum!("...->...", term, add_to = sum)?;
        }
        Ok(())
    }

    /// With no `placement` the ranks' products overlap, and are summed.
    pub fn finish<T: MessageScalar>(
        &mut self,
        product: SparseTensor<T>,
        placement: Option<Placement>,
        mut tally: Tally,
    ) -> Result<DistributedTensor<T>> {
        (tally.entries, tally.traffic.room) =
            (tally.entries + product.nnz(), self.room(bytes_of(&product)));
        let result = match placement {
            Some(placement) => DistributedTensor::from_disjoint(self.cluster, product, placement),
            None => DistributedTensor::from_terms(self.cluster, product, &mut tally.traffic)?,
        };
        self.record(&tally);
        Ok(result)
    }

    pub fn record(&mut self, tally: &Tally) {
        self.steps.push(Step {
            exchange: tally.exchange.map(|chosen| chosen.0),
            stages: tally.stages,
            bytes: self.cluster.total(tally.traffic.sent),
            predicted_bytes: tally.exchange.map(|chosen| chosen.1),
            balance: self.cluster.balance(tally.entries as i64),
        });
    }
}
