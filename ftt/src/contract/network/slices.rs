//! Staying within a memory limit, by cutting the ranges of labels into slices.
//!
//! Every allocation is charged to the limit. When one would pass the limit, the slice is
//! halved along the label that frees the most memory there, and each half is tried in turn. With
//! dense operands all sizes are known beforehand, and no work is lost.

use std::ops::Range;

use super::steps::Execution;
use crate::base::axes::{PerAxis, labels_where, picked, row_major_strides};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::base::progress::Progress;
use crate::contract::bind::{Bound, without_unit_axes};
use crate::contract::plan::route::Route;
use crate::contract::reporter::Reporter;
use crate::contract::step::output::{StepOutput, StepResult};
use crate::error::error;
use crate::index::pattern::projection::Projection;
use crate::kernel::loop_nest::Axis;
use crate::kernel::unary::convert::dense_zeros;
use crate::kernel::unary::translate;
use crate::kernel::{Cells, Node, Operand, Prior, Target, dense, sparse};
use crate::{ErrorKind, Result, Scalar, tuning};

#[derive(Clone)]
struct Slice {
    starts: Vec<usize>,
    extents: Vec<usize>,
    halvings: u32,
}

impl Slice {
    fn range(&self, label: usize) -> Range<usize> {
        self.starts[label]..self.starts[label] + self.extents[label]
    }

    fn share(&self) -> f64 {
        0.5f64.powi(self.halvings as i32)
    }

    fn halves(&self, label: usize, middle: usize) -> [Self; 2] {
        [self.starts[label]..middle, middle..self.range(label).end].map(|range| {
            let mut half = Self { halvings: self.halvings + 1, ..self.clone() };
            (half.starts[label], half.extents[label]) = (range.start, range.len());
            half
        })
    }
}

pub fn run<'a, T: Scalar>(
    route: &Route,
    bound: Bound<'a, T>,
    mut output: StepOutput<'_, T>,
    reporter: &Reporter<'_>,
) -> StepResult<'a, T> {
    let (mut sum, start) = (sparse::Sum::default(), Mark::now());
    // The route counts a dense result, which is charged already.
    let result_bytes =
        if let StepOutput::Dense(target) = &output { size_of_val(target.data) } else { 0 };
    let sizes_are_known =
        budget::is_limited() && bound.nodes.iter().all(|node| node.tensor.is_dense());
    let whole = Slice {
        starts: vec![0; bound.extents.len()],
        extents: bound.extents.to_vec(),
        halvings: 0,
    };
    let (mut waiting, mut done) = (vec![whole], 0.0);
    while let Some(slice) = waiting.pop() {
        let report = |share: f64| reporter.report(done + share * slice.share());
        let progress = Progress { report: reporter.is_wanted().then_some(&report) };
        start.settle(|| sum.bytes());
        let mut step = 0;
        let mut attempt = || {
            if sizes_are_known {
                let bytes;
                (step, bytes) = route.peak(&slice.extents);
                budget::check(if slice.halvings == 0 {
                    bytes - result_bytes as f64
                } else {
                    bytes
                })?;
            }
            if slice.halvings > 0 {
                return run_slice(route, &bound.nodes, &slice, &mut output, progress, &mut step);
            }
            let mut execution = Execution::new(route, &slice.extents, bound.nodes.iter().cloned())?;
            let outcome = execution
                .run(output.reporting_to(progress), progress)
                .inspect_err(|_| step = execution.step);
            // A limited call has a result of its own, which the last step may have begun to fill.
            if let (Err(error), StepOutput::Dense(target)) = (&outcome, &mut output)
                && error.kind() == ErrorKind::MemoryLimit
            {
                assert!(target.prior != Prior::Addend);
                target.prior = Prior::Stale;
            }
            outcome
        };
        match attempt() {
            Ok(part) if slice.halvings == 0 => return Ok(part),
            Ok(part) => {
                if let Some(part) = part {
                    start.settle(|| sum.bytes() + part.bytes());
                    sum.add(part)?;
                }
                done += slice.share();
            }
            Err(error) if error.kind() == ErrorKind::MemoryLimit => {
                let label = route
                    .label_to_halve(step, &slice.extents)
                    .filter(|_| slice.halvings < tuning::most_halvings());
                let label = label.ok_or_else(|| {
                    error!(MemoryLimit, "even in {} slices, {error}", 1 << slice.halvings)
                })?;
                note(Choice::SliceHalved);
                waiting.extend(
                    slice
                        .halves(label, middle(&bound.nodes, label, slice.range(label)))
                        .into_iter()
                        .rev(),
                );
            }
            Err(error) => return Err(error),
        }
    }
    match output {
        StepOutput::Dense(mut target) => target.clear_if_stale().map(|()| None),
        StepOutput::Sparse { shape, .. } => {
            start.settle(|| sum.bytes());
            sum.finish(shape).map(Some)
        }
    }
}

/// Where to cut a range: at the median of the largest sparse holder, whose entries may lie anywhere.
fn middle<T>(nodes: &[Node<'_, T>], label: usize, range: Range<usize>) -> usize {
    let holders = nodes.iter().filter_map(|node| match &node.tensor {
        Operand::Sparse(sparse) => Some((sparse.layout(), node.axis_of(label)?)),
        Operand::Dense(_) => None,
    });
    let mut middle = range.start.midpoint(range.end);
    if let Some((layout, axis)) = holders.max_by_key(|(layout, _)| layout.pattern.len()) {
        let coords = Projection::packed(layout, &[axis]);
        let probes = (0..layout.pattern.len()).step_by((layout.pattern.len() >> 16) | 1);
        let inside = || {
            let probed = coords.sample(probes.clone()).map(|coord| coord as usize);
            probed.filter(|coord| range.contains(coord))
        };
        // Few are kept, since this runs when memory is short.
        let mut sample: Vec<_> = inside().step_by(inside().count() / 256 + 1).collect();
        sample.sort_unstable();
        middle = sample.get(sample.len() / 2).copied().unwrap_or(middle);
    }
    middle.clamp(range.start + 1, range.end - 1)
}

/// The part of an operand that lies in a slice.
fn restricted<'a, T: Scalar>(mut node: Node<'a, T>, slice: &Slice) -> Result<Node<'a, T>> {
    let mark = Mark::now();
    for (axis, &label) in node.labels.iter().enumerate() {
        match &mut node.tensor {
            tensor if tensor.shape()[axis] == slice.extents[label] => {}
            Operand::Dense(dense) => dense.narrow(axis, slice.range(label)),
            Operand::Sparse(tensor) => {
                *tensor = translate::within(tensor, axis, slice.range(label))?;
                mark.settle(|| tensor.bytes());
            }
        }
    }

    Ok(without_unit_axes(node))
}

/// Adds a slice's result to a dense output, or gives it, if it has any, in the shape of a sparse one.
fn run_slice<'a, T: Scalar>(
    route: &Route,
    nodes: &[Node<'a, T>],
    slice: &Slice,
    output: &mut StepOutput<'_, T>,
    progress: Progress<'_>,
    step: &mut usize,
) -> StepResult<'a, T> {
    let (mut operands, mark) = (Vec::new(), Mark::now());
    for (operand, node) in nodes.iter().enumerate() {
        *step = route.consumers[operand];
        operands.push(restricted(node.clone(), slice)?);
        if operands[operand].tensor.len() == 0 {
            return Ok(None);
        }
    }
    let labels = &labels_where(output.labels(), &|label| slice.extents[label] > 1)[..];
    let shape = &picked(&slice.extents, labels)[..];
    let mut execution = Execution::new(route, &slice.extents, operands.into_iter())?;
    *step = route.steps.len() - 1;
    let StepOutput::Dense(target) = output else {
        let part = execution
            .run(StepOutput::Sparse { labels, shape, progress }, progress)
            .inspect_err(|_| *step = execution.step)?;
        let part = part
            .expect("a sparse output gives a result")
            .with_unit_axes(&picked(&slice.extents, output.labels()));
        drop(execution);
        mark.settle(|| part.bytes());
        note(Choice::SliceOfEntries);
        let shifts: PerAxis<u64> =
            output.labels().iter().map(|&label| slice.starts[label] as u64).collect();
        return translate::translate(part, output.shape(), &shifts).map(Some);
    };

    let mut part = dense_zeros(shape)?;
    execution
        .run(StepOutput::Dense(Target::zeros(&mut part, shape, labels)), progress)
        .inspect_err(|_| *step = execution.step)?;
    note(Choice::SliceOfCells);
    target.clear_if_stale()?;
    let (from, to) = (row_major_strides(shape), target.strides_of(labels));
    let axes = (0..labels.len()).map(|n| Axis { extent: shape[n], strides: [from[n], 0, to[n]] });
    let corner = target
        .labels
        .iter()
        .zip(row_major_strides(target.shape))
        .map(|(&label, stride)| slice.starts[label] * stride as usize);
    dense::copy(
        axes.collect(),
        [0, 0, corner.sum()],
        Cells::new(&part),
        target.data,
        Prior::Addend,
    )?;
    Ok(None)
}
