//! Choosing the order in which a network of tensors is contracted.
//!
//! [`Network`] estimates what a step costs. `exact` finds the best tree of pairs for a few tensors;
//! beyond that, `greedy` finds a fair one and `anneal` improves it. `fuse` then replaces groups of
//! pairs by single steps where that is cheaper. All effort is counted in steps and all chance is
//! seeded, so one network always gets one order.

mod anneal;
mod exact;
mod fuse;
mod greedy;
mod network;
mod search;
mod tree;
mod tuning;

pub use network::{Estimate, Network, Work};
#[cfg(all(feature = "_varied", debug_assertions))]
pub use tuning::vary;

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
}

impl<'a> Steps<'a> {
    /// No steps yet.
    pub fn new(network: &'a Network) -> Self {
        Self { network, steps: Vec::new() }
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
                let leaves = inputs.iter().map(|&input| self.estimate(input).clone()).collect();
                fuse::emit(self, search::best_tree(self.network, leaves, effort), inputs)
            }
        }
    }

    /// The steps, of which there is at least one.
    pub fn finish(mut self) -> Vec<Step> {
        if self.steps.is_empty() {
            let result = self.estimate(0).clone();
            let work = Work { products: 0.0, cost: result.entries };
            self.push(Step { inputs: vec![0], kernel: Kernel::Single, result, work });
        }
        self.steps
    }
}
