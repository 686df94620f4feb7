//! A label for every axis, with ellipses and broadcasting resolved.

use ftt::{Order, Scalar, SparseTensor, Tensor, storage};
use ftt_plan::Term;

use super::{Einsum, Operand, Source};
use crate::Result;

pub struct Bound {
    pub inputs: Vec<Vec<usize>>,
    pub output: Vec<usize>,
    pub extents: Vec<usize>,
    /// Each operand's entries, on all ranks together.
    pub entries: Vec<usize>,
}

impl Bound {
    pub fn new<T: Scalar>(einsum: &Einsum, operands: &[Operand<'_, T>]) -> Result<Self> {
        // With empty tensors for the distributed ones, ftt makes all its checks and computes nothing.
        let empty: Vec<_> =
            operands.iter().map(|operand| SparseTensor::zeros(operand.shape())).collect();
        let views = operands.iter().zip(&empty).map(|(operand, empty)| match &operand.0 {
            Source::Replicated(view) => view.clone(),
            _ => empty.view(),
        });
        let check = einsum.local.clone().order(Order::LeftToRight).output(storage::Sparse);
        let rank = check.run(&views.collect::<Vec<_>>())?.rank();

        let expression = &einsum.expression;
        let count = expression.labels.len() + rank - expression.output.labels.len();
        let labels_of = |term: &Term, rank: usize| {
            let (mut labels, place) = (term.labels.to_vec(), term.ellipsis.unwrap_or(0));
            labels.splice(place..place, count - (rank - term.labels.len())..count);
            labels
        };
        let terms = expression.inputs.iter().zip(operands);
        let mut inputs: Vec<_> =
            terms.map(|(term, operand)| labels_of(term, operand.shape().len())).collect();
        let axes = || operands.iter().flat_map(Operand::shape);
        let mut extents = vec![1; count];
        for (&label, &extent) in
            inputs.iter().flatten().zip(axes()).filter(|&(_, &extent)| extent != 1)
        {
            extents[label] = extent;
        }
        // An axis that broadcasts is as good as one that is summed by itself.
        for (label, &extent) in inputs.iter_mut().flatten().zip(axes()) {
            if extents[*label] != extent {
                *label = extents.len();
                extents.push(1);
            }
        }
        let entries = operands.iter().map(|operand| match &operand.0 {
            Source::Sparse(tensor) => tensor.nnz(),
            Source::Dense(tensor) => tensor.cells(),
            Source::Replicated(view) => view.nnz(),
        });
        Ok(Self {
            inputs,
            output: labels_of(&expression.output, rank),
            extents,
            entries: entries.collect(),
        })
    }
}
