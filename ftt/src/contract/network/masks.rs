//! Dropping the entries of an intermediate result that a later operand would annihilate.
//!
//! An order takes each operand once, but its zeros hold wherever its labels meet. Applied in every
//! such place, they keep the intermediate results of a network of constraints small, whichever of
//! many equal-looking orders is taken.

use ftt_plan::order::Estimate;

use crate::base::axes::{PerAxis, has};
use crate::base::budget::{self, Mark};
use crate::contract::structured::part::{Part, Stored};
use crate::kernel::{Labeled, Operand, Sparse, sparse};
use crate::{Result, Scalar, tuning};

pub struct Masks<'a, T> {
    /// The small sparse operands that have zeros, by their first labels.
    by_label: Vec<Vec<Labeled<Sparse<'a, T>>>>,
}

impl<T> Default for Masks<'_, T> {
    fn default() -> Self {
        Self { by_label: Vec::new() }
    }
}

impl<'a, T: Scalar> Masks<'a, T> {
    pub fn new<'n>(operands: impl Iterator<Item = &'n Part<'a, T>>, labels: usize) -> Result<Self>
    where
        'a: 'n,
    {
        let mut by_label = Vec::new();
        for node in operands {
            if let (Stored::Plain(Operand::Sparse(tensor)), Some(&first)) =
                (&node.tensor, node.labels.first())
                && tensor.len() <= tuning::largest_mask()
                && tensor.density() < 1.0
            {
                by_label.resize(labels, Vec::new());
                budget::charge(tensor.bytes())?;
                by_label[first].push(Labeled::new(tensor.clone(), &node.labels));
            }
        }
        Ok(Self { by_label })
    }

    /// The memory that its copies own.
    pub fn bytes(&self) -> usize {
        self.by_label.iter().flatten().map(|mask| mask.tensor.bytes()).sum()
    }

    /// Whether any lies within `result`.
    pub fn meet(&self, result: &Estimate) -> bool {
        let mut candidates = result.labels().filter_map(|label| self.by_label.get(label)).flatten();
        candidates.any(|mask| mask.labels.iter().all(|&label| result.has(label)))
    }

    /// Applies the masks whose labels `result` has, but for those that lie within one of `applied`.
    pub fn apply<'r>(
        &self,
        mut result: Sparse<'r, T>,
        labels: &[usize],
        applied: &[PerAxis],
    ) -> Result<Sparse<'r, T>> {
        let candidates = labels.iter().filter_map(|&label| self.by_label.get(label)).flatten();
        let lies_in = |mask: &Labeled<_>, labels: &[usize]| {
            mask.labels.iter().all(|label| has(labels, *label))
        };
        for mask in candidates.filter(|mask| {
            lies_in(mask, labels) && !applied.iter().any(|input| lies_in(mask, input))
        }) {
            let mark = Mark::now().without(|| result.bytes());
            result = sparse::masked(result, labels, mask)?;
            mark.settle(|| result.bytes());
        }
        Ok(result)
    }
}
