//! The steps of a contraction, and the memory that they are expected to take.

use ftt_plan::order::{Effort, Estimate, Network, Step, Steps};
use ftt_plan::path;

use super::statistics;
use super::statistics::Holder;
use crate::base::axes::has;
use crate::base::choices::{Choice, note};
use crate::base::trace;
use crate::contract::bind::Bound;
use crate::error::error;
use crate::index::pattern::Layout;
use crate::kernel::Operand;
use crate::scalar::is_built_in;
use crate::{Order, Result, Scalar, tuning};

pub struct Route {
    network: Network,
    pub steps: Vec<Step>,
    pub extents: Vec<usize>,
    /// For each tensor but the result, the step that takes it.
    pub consumers: Vec<usize>,
    scalar_bytes: f64,
}

/// What planning needs of an operand: its labels, its entries, and their pattern if it is sparse.
type Facts<'a> = (&'a [usize], usize, Option<Layout<'a>>);

impl Route {
    pub fn new<T: Scalar>(bound: &Bound<'_, T>, out: &[usize], order: &Order) -> Result<Self> {
        let facts = bound.nodes.iter().enumerate().map(|(number, node)| {
            if let Some(structure) = bound.structure(number) {
                return (&node.labels[..], structure.len(), None);
            }
            let layout = if let Operand::Sparse(sparse) = &node.tensor {
                Some(sparse.layout())
            } else {
                None
            };
            (&node.labels[..], node.tensor.len(), layout)
        });
        Self::from_facts(
            &facts.collect::<Vec<_>>(),
            &bound.extents,
            out,
            order,
            bound.structured.is_none(),
            is_built_in::<T>(),
            size_of::<T>(),
        )
    }

    fn from_facts(
        operands: &[Facts<'_>],
        extents: &[usize],
        out: &[usize],
        order: &Order,
        may_fuse: bool,
        vectorized: bool,
        scalar_bytes: usize,
    ) -> Result<Self> {
        let _span = trace::span("choose the order", operands.len());
        let sizes: Vec<_> =
            operands.iter().map(|&(labels, entries, _)| (labels, entries)).collect();
        let mut network = Network::new(extents, &sizes, out, vectorized);
        network.may_fuse = may_fuse;
        let mut steps = choose_steps(&network, order)?;
        if sample_degrees(&mut network, operands, extents.len(), &steps) {
            steps = choose_steps(&network, order)?;
        }
        let mut consumers = vec![0; operands.len() + steps.len() - 1];
        for (number, step) in steps.iter().enumerate() {
            step.inputs.iter().for_each(|&input| consumers[input] = number);
        }
        Ok(Self {
            network,
            steps,
            extents: extents.to_vec(),
            consumers,
            scalar_bytes: scalar_bytes as f64,
        })
    }

    pub fn operand_count(&self) -> usize {
        self.network.operands().len()
    }

    /// An operand or a step's result, by its number.
    pub fn estimate(&self, tensor: usize) -> &Estimate {
        self.network
            .operands()
            .get(tensor)
            .unwrap_or_else(|| &self.steps[tensor - self.operand_count()].result)
    }

    pub fn cost(&self) -> f64 {
        self.steps.iter().map(|step| step.work.cost).sum()
    }

    /// The memory of a tensor when the labels are cut down to `extents`.
    pub fn bytes(&self, tensor: usize, extents: &[usize]) -> f64 {
        let estimate = self.estimate(tensor);
        let share: f64 = estimate
            .labels()
            .map(|label| extents[label] as f64 / self.extents[label].max(1) as f64)
            .product();
        let index_bytes = if estimate.is_dense() { 0 } else { size_of::<u32>() };
        estimate.stored() * share * (self.scalar_bytes + index_bytes as f64)
    }

    /// For each step: the intermediate results that are alive, its copies of its inputs, and its result.
    pub fn memory(&self, extents: &[usize]) -> impl Iterator<Item = f64> {
        let mut alive = 0.0;
        self.steps.iter().zip(self.operand_count()..).map(move |(step, result)| {
            let copies = |&input: &usize| {
                self.bytes(input, extents) * copies(self.estimate(input).is_dense())
            };
            alive += self.bytes(result, extents);
            let peak = alive + step.inputs.iter().map(copies).sum::<f64>();
            let freed = step.inputs.iter().filter(|&&input| input >= self.operand_count());
            alive =
                f64::max(alive - freed.map(|&input| self.bytes(input, extents)).sum::<f64>(), 0.0);
            peak
        })
    }

    /// The step that takes the most memory, and that memory.
    pub fn peak(&self, extents: &[usize]) -> (usize, f64) {
        self.memory(extents)
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .expect("there is a step")
    }

    /// The label whose halving frees the most memory at `step`, and repeats the least work.
    pub fn label_to_halve(&self, step: usize, extents: &[usize]) -> Option<usize> {
        let (result, mut relief) = (self.operand_count() + step, vec![0.0; extents.len()]);
        let waiting =
            (self.operand_count()..result).filter(|&tensor| self.consumers[tensor] > step);
        for tensor in waiting.chain(self.steps[step].inputs.iter().copied()).chain([result]) {
            let bytes = self.bytes(tensor, extents);
            self.estimate(tensor).labels().for_each(|label| relief[label] += bytes);
        }
        let score = |label: usize| {
            let lacks =
                |step: &&Step| !step.inputs.iter().any(|&input| self.estimate(input).has(label));
            let repeated: f64 = self.steps.iter().filter(lacks).map(|step| step.work.cost).sum();
            relief[label] / (self.cost() + repeated)
        };
        let candidates =
            (0..extents.len()).filter(|&label| extents[label] > 1 && relief[label] > 0.0);
        candidates
            .map(|label| (label, score(label)))
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(label, _)| label)
    }
}

/// The most copies that a step makes of an input while it reshapes it.
fn copies(is_dense: bool) -> f64 {
    if is_dense { 1.0 } else { tuning::SORTING_COPIES }
}

fn choose_steps(network: &Network, order: &Order) -> Result<Vec<Step>> {
    let (mut steps, count) = (Steps::new(network), network.operands().len());
    match order {
        Order::Automatic | Order::Thorough => {
            let effort =
                if *order == Order::Thorough { Effort::Thorough } else { Effort::Proportional };
            steps.contract(&(0..count).collect::<Vec<_>>(), effort);
        }
        Order::LeftToRight => {
            _ = (1..count)
                .fold(0, |left, right| steps.contract(&[left, right], Effort::Proportional))
        }
        Order::Path(path) => {
            // For each tensor of the path: the earliest operand in it, and its number here.
            let mut tensors: Vec<_> = (0..count).map(|operand| (operand, operand)).collect();
            for inputs in path::to_numbers(path, count)
                .map_err(|(_, problem)| error!(Notation, "{problem}"))?
            {
                let mut inputs: Vec<_> = inputs.iter().map(|&input| tensors[input]).collect();
                inputs.sort_unstable();
                let numbers: Vec<_> = inputs.iter().map(|&(_, number)| number).collect();
                tensors.push((inputs[0].0, steps.contract(&numbers, Effort::Proportional)));
            }
        }
    }
    Ok(steps.finish())
}

/// Refines the network's chances of matching, if `steps` rest on them and are dear enough to repay
/// that. Returns whether any has changed.
fn sample_degrees(
    network: &mut Network,
    operands: &[Facts<'_>],
    labels: usize,
    steps: &[Step],
) -> bool {
    let is_sparse = |tensor: usize| {
        !network
            .operands()
            .get(tensor)
            .unwrap_or_else(|| &steps[tensor - operands.len()].result)
            .is_dense()
    };
    let matches_entries =
        |step: &Step| step.inputs.iter().filter(|&&input| is_sparse(input)).count() > 1;
    if !steps.iter().any(matches_entries) {
        return false;
    }
    let mut holders: Vec<Vec<Holder<'_>>> = vec![Vec::new(); labels];
    for (_, &(labels, _, layout)) in
        operands.iter().enumerate().filter(|&(operand, _)| is_sparse(operand))
    {
        let axes = labels.iter().enumerate().filter(|&(axis, label)| !has(&labels[..axis], *label));
        axes.for_each(|(axis, &label)| holders[label].extend(layout.map(|layout| (layout, axis))));
    }
    let shared = || holders.iter().enumerate().filter(|(_, holders)| holders.len() > 1);
    let allowed = tuning::sampling_share() * steps.iter().map(|step| step.work.cost).sum::<f64>();
    let cost: f64 = shared().map(|(_, holders)| statistics::cost(holders)).sum();
    // Hubs can make a contraction far dearer than it looks, so large operands are always sampled.
    if cost > allowed && operands.iter().all(|&(_, entries, _)| entries < tuning::block()) {
        return false;
    }
    note(Choice::DegreesSampled);
    let chances = shared()
        .filter_map(|(label, holders)| Some((label, statistics::chance_of_matching(holders)?)));
    chances.map(|(label, chance)| network.set_chance_of_matching(label, chance)).count() > 0
}
