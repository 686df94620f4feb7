//! Running a route's steps on one slice of the operands.

use std::rc::Rc;

use ftt_plan::order::{Kernel, Stream};

use super::held::Held;
use super::masks::Masks;
use super::product::{self, filled, thinned};
use super::spares::Spares;
use super::stream::{self, Ranges};
use crate::base::axes::{PerAxis, cells, labels_where, picked};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::base::memory;
use crate::base::progress::Progress;
use crate::base::sorting::sort_short;
use crate::contract::plan::axes;
use crate::contract::plan::repeats::Repeats;
use crate::contract::plan::route::Route;
use crate::contract::step::output::{StepOutput, StepResult};
use crate::contract::step::single;
use crate::contract::structured::part::{Goal, Outcome, Part, Stored};
use crate::contract::structured::{PlainStep, Steps, Structures};
use crate::kernel::{Labeled, Node, Operand, Target};
use crate::scalar::is_built_in;
use crate::{Result, Scalar, tuning};

pub struct Execution<'r, 'a, T: 'static> {
    route: &'r Route,
    extents: &'r [usize],
    structures: Option<Structures<T>>,
    /// The route's, if they hold for these operands.
    repeats: Option<&'r Repeats>,
    /// Within a stream, its label.
    streamed: Option<usize>,
    /// By number; a tensor leaves when its step takes it.
    tensors: Vec<Option<Labeled<Held<'a, T>>>>,
    /// For each of them, whether the masks have been applied to it.
    is_masked: Vec<bool>,
    masks: Masks<'a, T>,
    spares: Spares<T>,
    /// The step that runs, or that failed.
    pub step: usize,
}

/// One step, or all those of a stream.
#[derive(Clone, Copy)]
struct Turn<'r> {
    last: usize,
    ranges: Option<Ranges<'r>>,
    /// The numbers of the tensors that it takes.
    inputs: &'r [usize],
}

impl<'r, 'a, T: Scalar> Execution<'r, 'a, T> {
    pub fn new(
        route: &'r Route,
        extents: &'r [usize],
        (structures, repeats): (Option<Structures<T>>, Option<&'r Repeats>),
        operands: Vec<Part<'a, T>>,
    ) -> Result<Self> {
        let masks = Masks::new(operands.iter().filter(|_| route.steps.len() > 2), extents.len())?;
        let plain = Self::with_tensors(route, extents, operands.into_iter().enumerate());
        Ok(Self { structures, repeats, masks, ..plain })
    }

    fn with_tensors(
        route: &'r Route,
        extents: &'r [usize],
        given: impl Iterator<Item = (usize, Part<'a, T>)>,
    ) -> Self {
        let count = route.operand_count() + route.steps.len();
        let mut tensors: Vec<_> = (0..count).map(|_| None).collect();
        given.for_each(|(number, part)| tensors[number] = Some(part.map(Held::Own)));
        let (is_masked, masks) = (vec![false; count], Masks::default());
        Self {
            route,
            extents,
            structures: None,
            repeats: None,
            streamed: None,
            tensors,
            is_masked,
            masks,
            spares: Spares::none(),
            step: 0,
        }
    }

    fn structures(&self) -> &'static dyn Steps<T> {
        self.structures.expect("only plain tensors say that they are plain").0
    }

    /// The memory of the tensors that are at hand.
    fn bytes(&self) -> usize {
        self.tensors.iter().flatten().map(|held| held.tensor.bytes()).sum::<usize>()
            + self.masks.bytes()
    }

    /// Runs `steps`, the last of which meets the goal.
    pub fn run(
        &mut self,
        mut steps: &[usize],
        mut goal: Goal<'_, T>,
        whole: Progress<'_>,
    ) -> Outcome<'a, T> {
        let route = self.route;
        let total = whole.report.map_or(1.0, |_| route.cost().max(1.0));
        let (mut done, start) = (0.0, Mark::now().without(|| self.bytes()));
        loop {
            let is_run = self.repeats.is_none_or(|repeats| repeats.is_run[steps[0]]);
            let mut streams = route.streams.iter().filter(|_| is_run && self.streamed.is_none());
            let ranges = streams.find(|stream| stream.steps[0] == steps[0]);
            let ranges = ranges.and_then(|stream| self.ranges_for(stream));
            let own = steps
                .split_off(..ranges.map_or(1, |ranges| ranges.stream.steps.len()))
                .expect("a step");
            let cost: f64 = own.iter().map(|&step| route.steps[step].work.cost).sum();
            let report = |share: f64| {
                whole.report.map_or(Ok(()), |report| report((done + share * cost) / total))
            };
            let progress = Progress { report: whole.report.and(Some(&report)) };
            self.step = own[own.len() - 1];
            if is_run {
                let numbers = stream::inputs_of(route, own);
                let inputs =
                    numbers.iter().map(|&input| self.take(input)).collect::<Result<Vec<_>>>()?;
                if inputs.iter().any(|input| input.tensor.is_plain() && input.tensor.len() == 0) {
                    return goal.into_plain().zeros().map(Stored::of_result);
                }
                let turn = Turn { last: self.step, ranges, inputs: &numbers };
                let (out, last) =
                    (goal.labels(), steps.is_empty().then(|| goal.reporting_to(progress)));
                let result = self.on_held(turn, inputs, last, (out, progress))?;
                if steps.is_empty() {
                    return Ok(result.map(|part| part.tensor));
                }
                self.keep(result.expect("an intermediate result"));
                start.settle(|| self.bytes());
                report(1.0)?;
            }
            done += cost;
        }
    }

    /// A step's input. An operand has its diagonals taken and its private labels summed.
    fn take(&mut self, input: usize) -> Result<Labeled<Held<'a, T>>> {
        let (route, held) =
            (self.route, self.tensors[input].take().expect("a tensor is taken once"));
        if input >= route.operand_count() {
            return Ok(held.map(Held::claimed));
        }
        let (part, needed) = (held.map(Held::into_own), |label| route.estimate(input).has(label));
        let prepared = match (part.tensor.is_plain(), &route.steps[self.step].kernel) {
            (true, Kernel::Single) => single::intra_intersect(part.into_node())?.map(Stored::Plain),
            (true, _) => single::prepared(part.into_node(), needed)?.map(Stored::Plain),
            (false, _) => self.structures().prepared(part, &needed)?,
        };
        Ok(prepared.map(Held::Own))
    }

    /// Keeps the result of the step that has run, for each step that would give it too.
    fn keep(&mut self, result: Part<'a, T>) {
        let first = self.route.operand_count();
        let Some(repeats) = self.repeats.filter(|repeats| repeats.is_repeated(self.step)) else {
            return self.tensors[first + self.step] = Some(result.map(Held::Own));
        };
        note(Choice::StepRepeated);
        let Labeled { tensor, labels } = result.map(Rc::new);
        let is_taken = repeats.is_run[self.route.consumers[first + self.step]];
        for (step, labels) in
            repeats.copies(self.step, &labels).chain(is_taken.then(|| (self.step, labels.clone())))
        {
            self.tensors[first + step] =
                Some(Labeled { tensor: Held::Shared(Rc::clone(&tensor)), labels });
        }
    }

    /// Into which ranges a stream is divided, if it suits the tensors that it would get.
    fn ranges_for(&self, stream: &'r Stream) -> Option<Ranges<'r>> {
        let inputs = stream::inputs_of(self.route, &stream.steps);
        let inputs = inputs.iter().map(|&input| match &*self.tensors[input].as_ref()?.tensor {
            Stored::Plain(operand) => Some(operand),
            _ => None,
        });
        let is_masked = |&step: &usize| self.masks.meet(&self.route.steps[step].result);
        (!stream.steps[..stream.steps.len() - 1].iter().any(is_masked)).then_some(())?;
        Ranges::new(self.route, stream, self.extents, &inputs.collect::<Option<Vec<_>>>()?)
    }

    /// A result may borrow from an operand, but not from a tensor that another step has yet to take.
    fn on_held(
        &mut self,
        turn: Turn<'_>,
        inputs: Vec<Labeled<Held<'a, T>>>,
        goal: Option<Goal<'_, T>>,
        context: (&[usize], Progress<'_>),
    ) -> Result<Option<Part<'a, T>>> {
        if inputs.iter().all(|input| matches!(input.tensor, Held::Own(_))) {
            let inputs = inputs.into_iter().map(|input| input.map(Held::into_own));
            return self.on_parts(turn, inputs.collect(), goal, context);
        }
        note(Choice::SharedInputLent);
        let lent = inputs.iter().map(|input| Part::new(input.tensor.borrowed(), &input.labels));
        let result = self.on_parts(turn, lent.collect(), goal, context)?;
        result
            .map(|Part { tensor, labels }| Ok(Part { tensor: tensor.into_owned()?, labels }))
            .transpose()
    }

    /// Meets the `goal`, or without one gives an intermediate result. `out` are the labels of the last step's.
    fn on_parts<'s>(
        &mut self,
        turn: Turn<'_>,
        inputs: Vec<Part<'s, T>>,
        goal: Option<Goal<'_, T>>,
        (out, progress): (&[usize], Progress<'_>),
    ) -> Result<Option<Part<'s, T>>> {
        let is_structured =
            inputs.len() <= 2 && inputs.iter().any(|input| !input.tensor.is_plain());
        if goal.is_some() || !keeps_spares(&inputs) {
            self.spares = Spares::none();
        }
        let result = match (goal, is_structured) {
            (Some(goal), true) => self.structures().last(inputs, goal)?,
            (Some(goal), false) => {
                Stored::of_result(self.multiply(turn, inputs, goal.into_plain())?)
            }
            (None, true) => {
                let needed = |label| self.route.steps[turn.last].result.has(label);
                return self
                    .structures()
                    .intermediate(inputs, &needed, self.extents, progress)
                    .map(Some);
            }
            (None, false) => return self.intermediate(turn, inputs, out, progress).map(Some),
        };
        Ok(result.map(|tensor| Part::new(tensor, out)))
    }

    fn multiply<'s>(
        &self,
        turn: Turn<'_>,
        inputs: Vec<Part<'s, T>>,
        output: StepOutput<'_, T>,
    ) -> StepResult<'s, T> {
        let (route, kernel) = (self.route, &self.route.steps[turn.last].kernel);
        if inputs.iter().any(|input| !input.tensor.is_plain()) {
            let in_images =
                if let Kernel::SeveralDense(sparse) = kernel { Some(*sparse) } else { None };
            let step: &PlainStep<'_, T> = &|nodes, output| product::multiply(kernel, nodes, output);
            return self.structures().fused(inputs, in_images, self.extents, step, output);
        }
        let nodes = inputs.into_iter().map(Part::into_node).collect();
        match (turn.ranges, self.streamed) {
            (Some(ranges), _) => {
                ranges.run(turn.inputs, nodes, output, &|extents, nodes, output| {
                    let given = turn
                        .inputs
                        .iter()
                        .copied()
                        .zip(nodes.into_iter().map(|node| node.map(Stored::Plain)));
                    let (streamed, progress) = (Some(ranges.stream.label), output.progress());
                    let mut range =
                        Execution { streamed, ..Execution::with_tensors(route, extents, given) };
                    Ok(range
                        .run(&ranges.stream.steps, Goal::Plain(output), progress)?
                        .map(Stored::into_sparse))
                })
            }
            (None, Some(label)) => stream::multiply(kernel, label, nodes, output),
            (None, None) => product::multiply(kernel, nodes, output),
        }
    }

    fn intermediate<'s>(
        &mut self,
        turn: Turn<'_>,
        inputs: Vec<Part<'s, T>>,
        out: &[usize],
        progress: Progress<'_>,
    ) -> Result<Part<'s, T>> {
        let number = self.route.operand_count() + turn.last;
        let known: Vec<_> =
            inputs.iter().map(|input| (&input.labels[..], input.tensor.is_dense())).collect();
        let mut labels = axes::natural(self.route, turn.last, &known);
        let at_hand = |tensor: usize| {
            self.tensors[tensor].as_ref().map(|held| (&held.labels[..], held.tensor.is_dense()))
        };
        axes::suit_consumer(self.route, number, &mut labels, out, &at_hand);
        if let Some(leading) = self.streamed.or(turn.ranges.map(|ranges| ranges.stream.label)) {
            sort_short(&mut labels, |&label| label != leading);
        }
        let shape = picked(self.extents, &labels);

        let masked_inputs =
            inputs.iter().zip(turn.inputs).filter(|&(_, &input)| self.is_masked[input]);
        let applied: Vec<_> = masked_inputs.map(|(part, _)| part.labels.clone()).collect();

        let mark = Mark::now().without(|| inputs.iter().map(|part| part.tensor.bytes()).sum());
        let mut tensor = if self.may_fill(&inputs, &labels)
            >= tuning::dense_enough() * cells(&shape)
        {
            let (mut data, prior) = self.spares.cells(&shape)?;
            let output = StepOutput::Dense(Target {
                data: &mut data,
                shape: &shape,
                labels: &labels,
                prior,
                progress,
            });
            if keeps_spares(&inputs) {
                let lent =
                    inputs.iter().map(|input| Part::new(input.tensor.borrowed(), &input.labels));
                self.multiply(turn, lent.collect(), output)?;
                inputs.into_iter().for_each(|input| self.spares.keep(input.tensor));
            } else {
                self.multiply(turn, inputs, output)?;
            }
            mark.settle(|| memory::bytes_of(&data));
            thinned(&shape, data)?
        } else {
            let result = self.multiply(
                turn,
                inputs,
                StepOutput::Sparse { labels: &labels, shape: &shape, progress },
            )?;
            let result = result.expect("a sparse output gives a result");
            mark.settle(|| result.bytes());
            Operand::Sparse(result)
        };
        // Under other labels, other masks would hold.
        let is_shared = self.repeats.is_some_and(|repeats| repeats.is_shared[turn.last]);
        let is_masked =
            !tensor.is_dense() && tensor.len() >= tuning::smallest_masked() && !is_shared;
        self.is_masked[number] = is_masked;
        if let Operand::Sparse(sparse) = tensor {
            tensor = filled(if is_masked {
                self.masks.apply(sparse, &labels, &applied)?
            } else {
                sparse
            })?;
        }
        Ok(Node { tensor, labels }.map(Stored::Plain))
    }

    /// A number of cells that a dense result may have without wasting memory or time.
    fn may_fill(&self, inputs: &[Part<'_, T>], labels: &[usize]) -> f64 {
        let sparse: PerAxis<_> = inputs.iter().filter(|part| !part.tensor.is_dense()).collect();
        match sparse[..] {
            [] => f64::INFINITY,
            [only] => {
                only.tensor.len() as f64
                    * cells(&picked(self.extents, &labels_where(labels, &|label| !only.has(label))))
            }
            _ => {
                sparse.iter().map(|part| part.tensor.len() as f64).sum::<f64>()
                    * tuning::dense_enough()
            }
        }
    }
}

/// Other steps allocate much that spares cannot serve, and a limit would have to count them.
fn keeps_spares<T: Scalar>(inputs: &[Part<'_, T>]) -> bool {
    is_built_in::<T>()
        && inputs.iter().all(|input| input.tensor.is_dense())
        && !budget::is_limited()
}
