//! The steps of a contraction with their results kept, for a pass that goes back through them.

use std::sync::Arc;

use super::bind::{Bound, Output, labels_of_operands};
use super::call::of_labeled;
use super::plan::axes;
use super::plan::route::Route;
use super::reporter::Reporter;
use crate::base::axes::{PerAxis, labels_where};
use crate::kernel::Labeled;
use crate::storage::Kind;
use crate::{AnyTensor, Einsum, Result, Scalar, Tensor, TensorView};

/// Tensors have the route's numbers: the operands, and then each step's result.
pub struct Tape<'a, T> {
    pub route: Arc<Route>,
    pub operands: &'a [TensorView<'a, T>],
    pub output: Output,
    /// Those of every axis of each tensor. A result has none of extent 1.
    pub labels: Vec<PerAxis>,
    /// Whether each tensor is dense, in blocks or sparse.
    pub storages: Vec<Kind>,
    results: Vec<Option<AnyTensor<T>>>,
    reporter: &'a Reporter,
}

impl<'a, T: Scalar> Tape<'a, T> {
    /// It has run no step yet.
    pub fn new(
        einsum: &Einsum,
        operands: &'a [TensorView<'a, T>],
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let (bound, output) = Bound::new(&einsum.expression, operands)?;
        let route = einsum.settings.route_for(&bound, &output.distinct)?;
        let mut labels = labels_of_operands(&einsum.expression, operands)?;
        let mut storages: Vec<_> = operands.iter().map(TensorView::kind).collect();
        for (number, step) in route.steps.iter().enumerate() {
            let known = |&input: &usize| (&labels[input][..], storages[input] == Kind::Dense);
            let own = match number + 1 == route.steps.len() {
                true => output.distinct.clone(),
                false => axes::natural(
                    &route,
                    number,
                    &step.inputs.iter().map(known).collect::<PerAxis<_>>(),
                ),
            };
            labels.push(labels_where(&own, &|label| route.extents[label] != 1));
            let all = |kind| step.inputs.iter().all(|&input| storages[input] == kind);
            storages.push(match () {
                () if all(Kind::Blocks) => Kind::Blocks,
                () if all(Kind::Dense) || step.result.is_dense() => Kind::Dense,
                () => Kind::Sparse,
            });
        }
        let results = vec![None; route.steps.len()];
        Ok(Self { route, operands, output, labels, storages, results, reporter })
    }

    pub fn root(&self) -> usize {
        self.labels.len() - 1
    }

    pub fn inputs_of(&self, tensor: usize) -> &[usize] {
        tensor.checked_sub(self.operands.len()).map_or(&[], |step| &self.route.steps[step].inputs)
    }

    pub fn view(&self, tensor: usize) -> Labeled<TensorView<'_, T>> {
        let view = match tensor.checked_sub(self.operands.len()) {
            None => self.operands[tensor].view(),
            Some(step) => {
                self.results[step].as_ref().expect("it is recorded and not yet released").view()
            }
        };
        Labeled::new(view, &self.labels[tensor])
    }

    /// Runs the steps whose results are `needed`, and those beneath them. That is the first third of the work.
    pub fn record(&mut self, mut needed: Vec<bool>) -> Result<()> {
        for tensor in (0..needed.len()).rev() {
            if needed[tensor] {
                self.inputs_of(tensor).iter().for_each(|&input| needed[input] = true);
            }
        }
        for tensor in (self.operands.len()..needed.len()).filter(|&tensor| needed[tensor]) {
            self.reporter.report(self.share_before(tensor) / 3.0)?;
            let inputs: Vec<_> =
                self.inputs_of(tensor).iter().map(|&input| self.view(input)).collect();
            let result = contract(&inputs, &self.labels[tensor], self.storages[tensor])?;
            self.results[tensor - self.operands.len()] = Some(result);
        }
        Ok(())
    }

    /// Tells that the way back has come to the step that gives `tensor`.
    pub fn report_back_at(&self, tensor: usize) -> Result<()> {
        self.reporter.report(1.0 - self.share_before(tensor + 1) / 1.5)
    }

    fn share_before(&self, tensor: usize) -> f64 {
        (tensor - self.operands.len()) as f64 / self.results.len() as f64
    }

    /// Frees the inputs of the step that gives `tensor`, and counts their bytes.
    pub fn release_inputs(&mut self, tensor: usize) -> usize {
        let count = self.operands.len();
        let steps = self.route.steps[tensor - count]
            .inputs
            .iter()
            .filter_map(|input| input.checked_sub(count));
        steps.filter_map(|step| self.results[step].take()).map(|result| result.bytes()).sum()
    }

    pub fn finish(self) {
        self.reporter.finish();
    }
}

pub fn contract<T: Scalar>(
    inputs: &[Labeled<TensorView<'_, T>>],
    out: &[usize],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let inputs: smallvec::SmallVec<[_; 3]> =
        inputs.iter().map(|own| Labeled::new(&own.tensor, &own.labels)).collect();
    of_labeled(&inputs, out, storage)
}
