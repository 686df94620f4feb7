//! Running some steps on one range of a label after another, so that what passes between them is never stored whole.
//!
//! The inputs that have the label are cut into its ranges, and the others are arranged once for look-ups. Each range is a
//! task, whose steps are those of any other contraction. It costs what the steps would, within the cache.

use std::ops::Range;

use ftt_plan::order::{Kernel, Stream};

use super::product;
use crate::base::axes::{PerAxis, has, labels_where, picked, place_of, places_of};
use crate::base::budget::{self, LargeScratch, Shares};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::cells_in_pairs;
use crate::base::progress::{Meter, Progress};
use crate::base::scratch::Recycled;
use crate::base::sorting::sort_short;
use crate::base::{memory, parallel, trace};
use crate::contract::plan::route::Route;
use crate::contract::step::output::{StepOutput, StepResult};
use crate::index::keys::packing::total_bits;
use crate::index::pattern::assemble::{Job, Worker, assemble};
use crate::index::pattern::projection::{KeySource, Projection, packing_weights};
use crate::index::pattern::{COLUMN_BITS, natural_split};
use crate::index::well_order::bucket::split_keys;
use crate::index::well_order::known::Order;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::unary::convert::{by_cells, into_sparse, row_major, suits_cells};
use crate::kernel::unary::regroup::{Columns, permute, regroup};
use crate::kernel::unary::translate::rows_within;
use crate::kernel::{Node, Operand, Prior, Sparse, Target};
use crate::{Result, Scalar, tuning};

/// The tensors that `steps` take from elsewhere.
pub fn inputs_of(route: &Route, steps: &[usize]) -> PerAxis {
    let is_given = |input: &usize| {
        input.checked_sub(route.operand_count()).is_none_or(|step| !has(steps, step))
    };
    steps.iter().flat_map(|&step| &route.steps[step].inputs).copied().filter(is_given).collect()
}

/// Runs a stream's steps with these extents and inputs.
type Steps<'f, T> =
    dyn for<'n> Fn(&[usize], Vec<Node<'n, T>>, StepOutput<'_, T>) -> StepResult<'n, T> + Sync + 'f;

/// A stream, and about how many ranges it has.
#[derive(Clone, Copy)]
pub struct Ranges<'r> {
    pub stream: &'r Stream,
    route: &'r Route,
    extents: &'r [usize],
    count: usize,
}

impl<'r> Ranges<'r> {
    /// `None` if the steps had better run whole.
    pub fn new<T: Scalar>(
        route: &'r Route,
        stream: &'r Stream,
        extents: &'r [usize],
        inputs: &[&Operand<'_, T>],
    ) -> Option<Self> {
        let (last, first) =
            (stream.steps[stream.steps.len() - 1], route.operand_count() + stream.steps[0]);
        let count = ((stream.ranges as f64 * route.share(first, extents)) as usize)
            .min(extents[stream.label] / 2);
        let result = &route.steps[last].result;
        let shape: PerAxis = result.labels().map(|label| extents[label]).collect();
        let suits_result = match result.has(stream.label) {
            true => {
                total_bits(&shape) <= u64::BITS as usize
                    && shape.iter().all(|&extent| total_bits(&[extent]) <= COLUMN_BITS)
            }
            false => suits_cells::<T>(&shape, inputs.iter().map(|input| input.len() as f64).sum()),
        };
        // Prepared tensors gain more by what they remember of whole steps.
        let is_prepared =
            |input: &&Operand<'_, T>| matches!(input, Operand::Sparse(own) if own.memo().is_some());
        (count > 1 && suits_result && !inputs.iter().any(is_prepared)).then_some(Self {
            stream,
            route,
            extents,
            count,
        })
    }

    /// `inputs` are the tensors with these `numbers`. If the result has the label, that is its first.
    pub fn run<'a, T: Scalar>(
        self,
        numbers: &[usize],
        inputs: Vec<Node<'_, T>>,
        output: StepOutput<'_, T>,
        steps: &Steps<'_, T>,
    ) -> StepResult<'a, T> {
        let _span = trace::span(
            "steps on ranges of a label",
            inputs.iter().map(|node| node.tensor.len()).sum(),
        );
        let (Self { stream, route, .. }, labels) = (self, output.labels());
        let arranged =
            numbers.iter().zip(inputs).map(|(&number, node)| self.arranged(number, node, labels));
        let inputs = &arranged.collect::<Result<Vec<_>>>()?;
        if inputs.iter().any(|input| input.tensor.len() == 0) {
            return output.zeros();
        }
        let results =
            stream.steps.iter().map(|step| route.bytes(route.operand_count() + step, self.extents));
        // Hubs make some ranges far larger than the mean.
        let shares = Shares::charge(
            (16.0 * results.sum::<f64>() / self.count as f64) as usize + tuning::cached_bytes(),
        )?;
        if budget::is_limited() {
            note(Choice::StreamUnderLimit);
        }
        let cost: f64 = stream.steps.iter().map(|&step| route.steps[step].work.cost).sum();
        let work = (cost as usize).min(shares.count.saturating_mul(tuning::work_per_thread()));
        let bounds = self.bounds(inputs)?;
        let work = if bounds.len() > tuning::fewest_tasks() { work } else { 0 };
        let tasks = Tasks {
            label: stream.label,
            extents: self.extents,
            inputs,
            meter: output.progress().meter(bounds.len() - 1),
            bounds,
            steps,
            shares,
            work,
        };
        match (output, has(labels, stream.label)) {
            (StepOutput::Dense(target), true) => tasks.into_rows(target).map(|()| None),
            (StepOutput::Dense(target), false) => tasks.into_sum(target).map(|()| None),
            (StepOutput::Sparse { shape, .. }, true) => tasks.into_entries(labels, shape).map(Some),
            (StepOutput::Sparse { shape, progress, .. }, false) => {
                by_cells(shape, labels, progress, |target| tasks.into_sum(target)).map(Some)
            }
        }
    }

    /// An input with the label first if it has that; or else with the labels first by which a sparse one looks it up.
    fn arranged<'n, T: Scalar>(
        &self,
        number: usize,
        node: Node<'n, T>,
        out: &[usize],
    ) -> Result<Node<'n, T>> {
        let (label, mut labels) = (self.stream.label, node.labels.clone());
        let consumer = &self.route.steps[self.route.consumers[number]];
        if let Kernel::Shoelace(order) = &consumer.kernel {
            sort_short(&mut labels, |&own| place_of(order, own));
            let axes = node.axes_of(&labels);
            return Ok(Node {
                tensor: Operand::Sparse(permute(into_sparse(node.tensor)?, &axes)?),
                labels,
            });
        }
        let others = consumer.inputs.iter();
        let holders =
            others.map(|&input| self.route.estimate(input)).filter(|other| other.has(label));
        let searcher = holders.clone().find(|other| !other.is_dense());
        let is_own =
            |own: usize| searcher.or(holders.clone().next()).is_some_and(|other| !other.has(own));
        match node.has(label) {
            true => sort_short(&mut labels, |&other| other != label),
            false => sort_short(&mut labels, |&own| is_own(own).then(|| place_of(out, own))),
        }
        let (axes, shared) =
            (node.axes_of(&labels), labels.iter().filter(|&&own| !is_own(own)).count());
        let tensor = match (node.has(label), node.tensor) {
            (true, Operand::Sparse(sparse)) => Operand::Sparse(permute(sparse, &axes)?),
            (false, Operand::Sparse(sparse)) => {
                Operand::Sparse(regroup(sparse, &axes, shared, Columns::Sorted)?)
            }
            (false, Operand::Dense(dense))
                if searcher.is_some()
                    && shared < axes.len()
                    && dense.strides[axes[axes.len() - 1]] != 1 =>
            {
                Operand::Dense(row_major(dense.permuted(&axes))?)
            }
            (_, Operand::Dense(dense)) => Operand::Dense(dense.permuted(&axes)),
        };
        Ok(Node { tensor, labels })
    }

    /// Where the ranges begin, and where the last ends. They share the entries of the largest sparse input evenly, and
    /// none is shorter than 2.
    fn bounds<T: Scalar>(&self, inputs: &[Node<'_, T>]) -> Result<Vec<usize>> {
        let extent = self.extents[self.stream.label];
        let cut =
            inputs.iter().filter(|node| node.has(self.stream.label)).filter_map(|node| match &node
                .tensor
            {
                Operand::Sparse(sparse) => {
                    Some((Projection::packed(sparse.layout(), &[0]), sparse.len()))
                }
                Operand::Dense(_) => None,
            });
        let (largest, mut bounds) = (cut.max_by_key(|&(_, len)| len), vec![0]);
        let count = largest.as_ref().map_or(self.count, |&(_, len)| len.min(self.count));
        for number in 1..count {
            let bound = match &largest {
                Some((coords, len)) => {
                    coords.key(parallel::share(*len, count, number).start) as usize
                }
                None => parallel::share(extent, count, number).start,
            };
            if (bounds[bounds.len() - 1] + 2..=extent - 2).contains(&bound) {
                memory::push(&mut bounds, bound)?;
            }
        }
        memory::push(&mut bounds, extent).map(|()| bounds)
    }
}

struct Tasks<'t, 'n, T> {
    label: usize,
    extents: &'t [usize],
    inputs: &'t [Node<'n, T>],
    bounds: Vec<usize>,
    steps: &'t Steps<'t, T>,
    shares: Shares,
    /// What the ranges share out among threads. With none, each range has all threads in turn.
    work: usize,
    /// It counts the ranges that are done.
    meter: Meter<'t>,
}

impl<T: Scalar> Tasks<'_, '_, T> {
    fn count(&self) -> usize {
        self.bounds.len() - 1
    }

    fn range(&self, number: usize) -> Range<usize> {
        self.bounds[number]..self.bounds[number + 1]
    }

    /// Runs the steps on one range, into dense `cells` if there are any.
    fn run(
        &self,
        number: usize,
        labels: &[usize],
        cells: Option<(&mut [T], Prior)>,
    ) -> StepResult<'_, T> {
        let (range, mut extents) = (self.range(number), self.extents.to_vec());
        extents[self.label] = range.len();
        // A range may take long, and must hear of a cancellation.
        let (shape, report) = (&picked(&extents, labels)[..], |_| self.meter.advance(0));
        let progress = Progress { report: self.meter.is_wanted().then_some(&report) };
        let output = match cells {
            Some((data, prior)) => {
                StepOutput::Dense(Target { data, shape, labels, prior, progress })
            }
            None => StepOutput::Sparse { labels, shape, progress },
        };
        let inputs = self.inputs.iter().map(|node| {
            let tensor = match (&node.tensor, node.has(self.label)) {
                (whole, false) => whole.borrowed(),
                (Operand::Sparse(sparse), true) => {
                    Operand::Sparse(rows_within(sparse, range.clone())?)
                }
                (Operand::Dense(dense), true) => {
                    let mut part = dense.borrowed();
                    part.narrow(0, range.clone());
                    Operand::Dense(part)
                }
            };
            Ok(Node::new(tensor, &node.labels))
        });
        let steps = || (self.steps)(&extents, inputs.collect::<Result<_>>()?, output);
        let result =
            self.shares.run(|| if self.work > 0 { parallel::alone(steps) } else { steps() })?;
        self.meter.advance(1).map(|()| result)
    }

    fn into_rows(self, target: Target<'_, T>) -> Result<()> {
        note(Choice::StreamOfCells);
        let Target { data: mut rest, shape, labels, prior, .. } = target;
        let row = rest.len() / shape[0];
        let tasks = (0..self.count())
            .map(|n| (n, rest.split_off_mut(..self.range(n).len() * row).expect("a row each")));
        parallel::for_each(parallel::threads_for(self.work), tasks, |(number, cells)| {
            self.run(number, labels, Some((cells, prior))).map(drop)
        })
    }

    fn into_sum(self, target: Target<'_, T>) -> Result<()> {
        note(Choice::StreamSummed);
        let parts = self.count().min(tuning::most_parts());
        sum_in_parts(target.data, target.prior, parts, self.work, &|part, cells| {
            // The parts take the ranges by turns, since hubs often lie together.
            cells_in_pairs(
                cells,
                0..(self.count() - part).div_ceil(parts),
                1,
                &mut |turns, cells| {
                    self.run(
                        turns.start * parts + part,
                        target.labels,
                        Some((cells, Prior::Addend)),
                    )
                    .map(drop)
                },
            )
        })
    }

    fn into_entries<'a>(self, labels: &[usize], shape: &[usize]) -> Result<Sparse<'a, T>> {
        note(Choice::StreamOfEntries);
        let (split, axes): (_, PerAxis) = (natural_split(shape), (0..shape.len()).collect());
        let (order, weights) = (Order::unknown(shape, split), packing_weights(shape, &axes));
        // The result grows to what the first ranges promise.
        let expected = self
            .inputs
            .iter()
            .filter(|node| node.has(self.label))
            .map(|node| node.tensor.len())
            .max();
        let job = Job {
            threads: parallel::threads_for(self.work),
            scratch: LargeScratch::charge(|| self.shares.bytes_each() / 2)?,
            ..Job::unreported(self.count(), expected.unwrap_or(0), order.row_space)
        };
        let result = assemble(&job, &|| -> Worker<'_, T> {
            let mut scratch = Recycled::<Vec<u64>>::default();
            let (this, weights) = (&self, &weights);
            Box::new(move |number, run| {
                let part = this.run(number, labels, None)?.expect("a sparse output gives a result");
                let keys = Projection::moved(part.layout(), weights, &[this.bounds[number] as u64]);
                run.room(part.len())?.1[..part.len()].clone_from_slice(&part.values);
                run.len = part.len();
                split_keys(
                    keys.keys(0..part.len(), &mut scratch)?,
                    order.column_bits,
                    &mut run.columns,
                    &mut run.rows,
                )
            })
        })?;
        Ok(Sparse::owned(shape, split, result))
    }
}

/// One step within a stream over `label`. A sparse input that lacks that is never sorted again: the result is instead.
pub fn multiply<'a, T: Scalar>(
    kernel: &Kernel,
    label: usize,
    inputs: Vec<Node<'a, T>>,
    output: StepOutput<'_, T>,
) -> StepResult<'a, T> {
    let whole = inputs.iter().position(|node| !node.tensor.is_dense() && !node.has(label));
    let Some(whole) = whole.filter(|_| *kernel == Kernel::Pair) else {
        return product::multiply(kernel, inputs, output);
    };
    let (cut, whole) = (&inputs[1 - whole], &inputs[whole]);
    let mut labels = labels_where(output.labels(), &|own| cut.has(own));
    labels.extend(labels_where(&whole.labels, &|own| !cut.has(own)));
    if labels[..] == *output.labels() {
        return product::multiply(kernel, inputs, output);
    }
    note(Choice::StreamReordered);
    let shape = &picked(output.shape(), &places_of(output.labels(), &labels));
    let product = product::multiply(
        kernel,
        inputs,
        StepOutput::Sparse { labels: &labels, shape, progress: output.progress() },
    )?;
    match product.filter(|product| product.len() > 0) {
        Some(product) => output.single(Node::new(Operand::Sparse(product), &labels)),
        None => output.zeros(),
    }
}
