//! Choosing the order in which a network of tensors is contracted.
//!
//! [`Network`] estimates entries, from `degrees`, and what `pairs` and `fused` steps cost. `exact` finds the best tree
//! of pairs for a few tensors; beyond that, `greedy` finds a fair one and `anneal` improves it. `fuse` then chooses
//! steps of more than two tensors where those are cheaper. Among the steps, `common` finds those that repeat, and
//! `streams` those whose results need not be stored. All effort is counted in steps and all chance is seeded, so one
//! network always gets one order.

mod anneal;
mod common;
mod degrees;
mod estimate;
mod exact;
mod fuse;
mod fused;
mod greedy;
mod network;
mod pairs;
mod search;
mod streams;
mod tree;
mod tuning;

pub use common::{Form, Forms};
pub use degrees::{Degrees, Size};
pub use estimate::{Estimate, Work};
pub use network::Network;
pub use streams::{Stream, streams};
pub use tree::Random;
pub use tuning::MOST_SAMPLED;
#[cfg(all(feature = "_varied", debug_assertions))]
pub use tuning::vary;

use self::tree::Tree;

/// How a step runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kernel {
    /// One operand, summed and permuted.
    Single,
    /// The product of two tensors.
    Pair,
    /// The many-way shoelace, which binds these labels one after another.
    Shoelace(Vec<usize>),
    /// One pass over the sparse input at this position; all others are dense.
    SeveralDense(usize),
}

/// One step of an order.
#[derive(Clone, Debug)]
pub struct Step {
    /// The numbers of its tensors; see [`path`](crate::path).
    pub inputs: Vec<usize>,
    /// How it runs.
    pub kernel: Kernel,
    /// What it gives.
    pub result: Estimate,
    /// What it takes.
    pub work: Work,
}

/// How long a search may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// A fraction of the contraction's own time, and at most about a second.
    Proportional,
    /// Many times the contraction's own time, and at most about a minute.
    Thorough,
}

/// An order under construction.
pub struct Steps<'a> {
    network: &'a Network,
    steps: Vec<Step>,
    is_cancelled: &'a dyn Fn() -> bool,
}

impl<'a> Steps<'a> {
    /// No steps yet.
    pub fn new(network: &'a Network) -> Self {
        Self { network, steps: Vec::new(), is_cancelled: &|| false }
    }

    /// Has a long search end with any order once `is_cancelled` is true.
    pub fn until(self, is_cancelled: &'a dyn Fn() -> bool) -> Self {
        Self { is_cancelled, ..self }
    }

    fn estimate(&self, number: usize) -> &Estimate {
        let operands = self.network.operands();
        operands.get(number).unwrap_or_else(|| &self.steps[number - operands.len()].result)
    }

    fn push(&mut self, step: Step) -> usize {
        self.steps.push(step);
        self.network.operands().len() + self.steps.len() - 1
    }

    /// Adds the steps that contract the tensors `inputs` into one, and returns its number. Of two
    /// tensors, the first is the left factor.
    pub fn contract(&mut self, inputs: &[usize], effort: Effort) -> usize {
        match *inputs {
            [only] => only,
            [left, right] => {
                let mut result = Estimate::default();
                let work =
                    self.network.join(self.estimate(left), self.estimate(right), &mut result);
                self.push(Step { inputs: inputs.to_vec(), kernel: Kernel::Pair, result, work })
            }
            _ => {
                let leaves = Tree::new(inputs.iter().map(|&input| self.estimate(input).clone()));
                let (network, numbers) = (self.network, inputs.iter().copied());
                let tree = search::best_tree(network, &leaves, effort, self.is_cancelled);
                if !search::affords_all_ways(network, &tree, effort) {
                    return fuse::emit(self, fuse::along(network, &tree), numbers.enumerate());
                }
                let forms = network.forms_of(&self.steps).map(|(all, numbering)| {
                    (inputs.iter().map(|&input| all[input].clone()).collect(), numbering)
                });
                let sets = numbers.enumerate().map(|(leaf, number)| (1 << leaf, number));
                fuse::emit(self, fuse::among_all(network, &leaves, forms), sets)
            }
        }
    }

    /// The steps, of which there is at least one.
    pub fn finish(mut self) -> Vec<Step> {
        if self.steps.is_empty() {
            let result = self.estimate(0).clone();
            let work = Work { cost: result.entries, ..Work::default() };
            self.push(Step { inputs: vec![0], kernel: Kernel::Single, result, work });
        }
        self.steps
    }
}
