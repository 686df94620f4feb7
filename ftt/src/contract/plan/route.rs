//! The steps of a contraction, and the memory that they are expected to take.

use std::cell::OnceCell;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use ftt_plan::order::{Effort, Estimate, Network, Step, Steps, Stream, streams};
use ftt_plan::{path, thresholds};

use super::facts::{self, Arrangement, Facts};
use super::repeats::Repeats;
use super::statistics;
use crate::base::choices::Choice;
use crate::base::recall::{Recalled, Recent, recall};
use crate::base::{budget, trace};
use crate::contract::bind::Bound;
use crate::error::error;
use crate::scalar::is_built_in;
use crate::{Error, Order, Result, Scalar, tuning};

#[derive(Clone)]
pub struct Route {
    network: Network,
    pub steps: Vec<Step>,
    /// The steps' numbers in the order in which they run. Those of a stream come together.
    pub turns: Vec<usize>,
    pub streams: Vec<Stream>,
    pub repeats: Option<Repeats>,
    pub extents: Vec<usize>,
    /// For each tensor but the result, the step that takes it.
    pub consumers: Vec<usize>,
    scalar_bytes: f64,
}

impl Recalled for Route {
    const CHOICE: Choice = Choice::RouteRecalled;
}

thread_local! {
    static RECENT: Recent<Route> = const { Recent::new(Vec::new()) };
}

/// All that a route follows from, but for the operands' degrees.
struct Question<'a> {
    operands: &'a [Facts<'a>],
    extents: &'a [usize],
    out: &'a [usize],
    order: &'a Order,
    /// Whether the scalar has vector arithmetic. Only then is it known to commute.
    is_built_in: bool,
    scalar_bytes: usize,
}

impl Question<'_> {
    fn key(&self, tensors: &[usize]) -> Vec<u64> {
        let mut key = Vec::with_capacity(16 + self.extents.len() + 8 * self.operands.len());
        let mut add =
            |list: &[usize]| key.extend(list.iter().chain(&[list.len()]).map(|&word| word as u64));
        let (order, path) = match self.order {
            Order::Automatic => (0, &[][..]),
            Order::Thorough => (1, &[][..]),
            Order::LeftToRight => (2, &[][..]),
            Order::Path(path) => (3, &path[..]),
        };
        path.iter().for_each(|step| add(step));
        for operand in self.operands {
            let grains = operand.grains();
            add(operand.labels);
            grains.iter().flatten().for_each(|&(_, grain)| add(&[grain as usize]));
            add(&[operand.entries, usize::from(grains.is_some())]);
        }
        [tensors, self.extents, self.out].into_iter().for_each(&mut add);
        add(&[order, path.len(), usize::from(self.is_built_in), self.scalar_bytes]);
        key.push(thresholds::generation());
        key
    }

    fn network(&self, tensors: &[usize]) -> Network {
        let sizes: Vec<_> = self.operands.iter().map(|own| (own.labels, own.entries)).collect();
        let mut network = Network::new(self.extents, &sizes, self.out, self.is_built_in);
        for (number, operand) in self.operands.iter().enumerate() {
            let Some(mut grains) = operand.grains() else { continue };
            grains.iter_mut().for_each(|(_, grain)| *grain = grain.floor());
            network.set_blocks(number, operand.entries, &grains);
        }
        // A fused step would lose the result its blocks.
        network.may_fuse =
            !self.operands.iter().all(|own| matches!(own.arrangement, Arrangement::Blocks(..)));
        if tensors.iter().enumerate().any(|(operand, &first)| first != operand) {
            let named: Vec<_> = tensors
                .iter()
                .zip(self.operands)
                .map(|(&first, own)| (first, own.labels))
                .collect();
            network.set_tensors(&named, self.is_built_in);
        }
        network
    }

    fn route(&self, samples: bool) -> Result<Arc<Route>> {
        let tensors = &facts::tensors(self.operands);
        let mut key = self.key(tensors);
        let rough = recall(&RECENT, &key, || self.search(self.network(tensors), tensors))?;
        if !samples {
            return Ok(rough);
        }
        let sampled =
            statistics::sample(&rough.network, &rough.steps, self.operands, self.extents.len())?;
        if sampled.is_empty() {
            return Ok(rough);
        }
        key.push(BuildHasherDefault::<DefaultHasher>::new().hash_one(&sampled));
        recall(&RECENT, &key, || {
            let mut network = rough.network.clone();
            sampled.refine(&mut network);
            self.search(network, tensors)
        })
    }

    fn search(&self, network: Network, tensors: &[usize]) -> Result<Route> {
        let _span = trace::span("choose the order", self.operands.len());
        let steps = choose_steps(&network, self.order)?;
        let mut consumers = vec![0; self.operands.len() + steps.len() - 1];
        for (number, step) in steps.iter().enumerate() {
            step.inputs.iter().for_each(|&input| consumers[input] = number);
        }
        let forms = network.forms_of(&steps).map(|(forms, _)| forms);
        let streams = streams(&network, &steps, forms.as_deref().unwrap_or_default());
        let mut turns: Vec<_> = (0..steps.len()).map(|step| (step as u64, step)).collect();
        for Stream { steps, .. } in &streams {
            steps.iter().for_each(|&step| turns[step].0 = steps[steps.len() - 1] as u64);
        }
        turns.sort_unstable();
        Ok(Route {
            repeats: forms.and_then(|forms| {
                Repeats::find((tensors, self.is_built_in), (&steps, &consumers), &streams, forms)
            }),
            network,
            steps,
            turns: turns.into_iter().map(|(_, step)| step).collect(),
            streams,
            extents: self.extents.to_vec(),
            consumers,
            scalar_bytes: self.scalar_bytes as f64,
        })
    }
}

impl Route {
    pub fn new<T: Scalar>(bound: &Bound<'_, T>, out: &[usize], order: &Order) -> Result<Arc<Self>> {
        Self::find(bound, out, order, true)
    }

    /// A route from the numbers of entries alone.
    pub fn unsampled<T: Scalar>(
        bound: &Bound<'_, T>,
        out: &[usize],
        order: &Order,
    ) -> Result<Arc<Self>> {
        Self::find(bound, out, order, false)
    }

    fn find<T: Scalar>(
        bound: &Bound<'_, T>,
        out: &[usize],
        order: &Order,
        samples: bool,
    ) -> Result<Arc<Self>> {
        let (operands, extents) = (&Facts::of_each(bound).collect::<Vec<_>>(), &bound.extents);
        let (is_built_in, scalar_bytes) = (is_built_in::<T>(), size_of::<T>());
        Question { operands, extents, out, order, is_built_in, scalar_bytes }.route(samples)
    }

    /// Whether a step runs, on operands that are the same tensors as those that were planned for.
    pub fn is_run(&self, step: usize) -> bool {
        self.repeats.as_ref().is_none_or(|repeats| repeats.is_run[step])
    }

    /// The stream through which a step's result passes, and is never whole.
    pub fn passing(&self, step: usize) -> Option<&Stream> {
        self.streams.iter().find(|stream| stream.steps[..stream.steps.len() - 1].contains(&step))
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

    /// The share of a tensor that is left when the labels are cut down to `extents`.
    pub fn share(&self, tensor: usize, extents: &[usize]) -> f64 {
        let labels = self.estimate(tensor).labels();
        labels.map(|label| extents[label] as f64 / self.extents[label].max(1) as f64).product()
    }

    /// The memory of that share.
    pub fn bytes(&self, tensor: usize, extents: &[usize]) -> f64 {
        let estimate = self.estimate(tensor);
        let index_bytes =
            if estimate.is_dense() || estimate.in_blocks { 0 } else { size_of::<u32>() };
        estimate.stored() * self.share(tensor, extents) * (self.scalar_bytes + index_bytes as f64)
    }

    /// For each step: the intermediate results that are alive, its copies of its inputs, and its result.
    pub fn memory(&self, extents: &[usize]) -> impl Iterator<Item = f64> {
        let held = move |tensor: usize| match tensor.checked_sub(self.operand_count()) {
            Some(step) if self.is_run(step) => {
                let ranges =
                    self.passing(step).map_or(1, |stream| stream.ranges / tuning::fewest_tasks());
                self.bytes(tensor, extents) / ranges.max(1) as f64
            }
            _ => 0.0,
        };
        let mut alive = 0.0;
        self.steps.iter().zip(self.operand_count()..).map(move |(step, result)| {
            let inputs = || step.inputs.iter().copied();
            let is_dense =
                |input| self.estimate(input).is_dense() && !self.estimate(input).in_blocks;
            let copies = match inputs().all(is_dense) {
                true => inputs().map(|input| self.bytes(input, extents)).sum(),
                false => {
                    let share =
                        inputs().map(|input| self.share(input, extents)).fold(0.0, f64::max);
                    step.work.sorted
                        * share
                        * tuning::SORTING_COPIES
                        * (self.scalar_bytes + size_of::<u32>() as f64)
                }
            };
            let peak = alive + held(result);
            alive = f64::max(peak - inputs().map(held).sum::<f64>(), 0.0);
            peak + copies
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

fn choose_steps(network: &Network, order: &Order) -> Result<Vec<Step>> {
    let cancelled = OnceCell::new();
    let is_cancelled = || {
        cancelled.get().is_some()
            || budget::check_cancelled().is_err_and(|error| cancelled.set(error).is_ok())
    };
    let (mut steps, count) = (Steps::new(network).until(&is_cancelled), network.operands().len());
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
    cancelled.get().map_or_else(|| Ok(steps.finish()), |error| Err(Error::new(error.kind(), error)))
}
