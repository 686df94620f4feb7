//! The *support* of a sparse tensor in a contraction: an operand's entries, or the cells that products of entries reach,
//! even if they cancel.

use super::tape::{Tape, contract};
use crate::base::axes::labels_where;
use crate::kernel::Labeled;
use crate::storage::Kind;
use crate::{AnyTensor, Result, Scalar, Tensor, TensorView};

/// For each result that has been asked for: positive numbers on its support, which cannot cancel. They have only the
/// labels of sparse operands.
pub struct Supports(Vec<Option<Labeled<AnyTensor<f64>>>>);

impl Supports {
    pub fn new(tensors: usize) -> Self {
        Self(vec![None; tensors])
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().flatten().map(|support| support.tensor.bytes()).sum()
    }

    /// The support of `tensor` along those of `labels` that it has. None if it is all cells.
    pub fn projected<T: Scalar>(
        &mut self,
        tape: &Tape<'_, T>,
        tensor: usize,
        labels: &[usize],
    ) -> Result<Option<Labeled<AnyTensor<f64>>>> {
        let mut missing = vec![tensor];
        let mut next = 0;
        while let Some(&tensor) = missing.get(next) {
            let is_missing = |&&input: &&usize| {
                input >= tape.operands.len()
                    && tape.storages[input] != Kind::Dense
                    && self.0[input].is_none()
            };
            if self.0[tensor].is_none() {
                missing.extend(tape.inputs_of(tensor).iter().filter(is_missing));
            }
            next += 1;
        }
        for &result in missing[1..].iter().rev() {
            self.0[result] = self.product(tape, tape.inputs_of(result), &tape.labels[result])?;
        }
        match self.0[tensor].take() {
            Some(support) => Ok(Some(support)),
            None if tensor < tape.operands.len() => self.product(tape, &[tensor], labels),
            None => self.product(tape, tape.inputs_of(tensor), labels),
        }
    }

    fn product<T: Scalar>(
        &self,
        tape: &Tape<'_, T>,
        inputs: &[usize],
        out: &[usize],
    ) -> Result<Option<Labeled<AnyTensor<f64>>>> {
        let mut factors = Vec::new();
        for &input in inputs.iter().filter(|&&input| tape.storages[input] != Kind::Dense) {
            factors.extend(match tape.operands.get(input) {
                Some(operand) => Some(Labeled::new(operand.filled_with(1.0)?, &tape.labels[input])),
                None => {
                    self.0[input].as_ref().map(|own| Labeled::new(own.tensor.view(), &own.labels))
                }
            });
        }
        let labels = labels_where(out, &|label| factors.iter().any(|factor| spans(factor, label)));
        if labels.is_empty() {
            return Ok(None);
        }
        // Counts of paths would overflow in a long network, and infinity times a stored zero is no zero.
        let support = contract(&factors, &labels, Kind::Sparse)?.into_mapped(&|_| 1.0)?;
        Ok(Some(Labeled::new(support, &labels)))
    }
}

/// Whether `factor` varies along `label`.
pub fn spans<T>(factor: &Labeled<TensorView<'_, T>>, label: usize) -> bool {
    factor.axis_of(label).is_some_and(|axis| factor.tensor.shape()[axis] != 1)
}
