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
use crate::contract::bind::Bound;
use crate::contract::plan::facts::{self, Facts};
use crate::contract::plan::route::Route;
use crate::contract::reporter::Reporter;
use crate::contract::step::output::StepOutput;
use crate::contract::step::single;
use crate::contract::structured::Structures;
use crate::contract::structured::part::{Goal, Outcome, Part, Stored};
use crate::error::error;
use crate::index::pattern::projection::Projection;
use crate::kernel::blocks::operand::Blocks;
use crate::kernel::loop_nest::Axis;
use crate::kernel::unary::convert::dense_zeros;
use crate::kernel::unary::translate;
use crate::kernel::{Cells, Node, Operand, Prior, Target, dense, sparse};
use crate::scalar::is_built_in;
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

/// What the slices have given so far, unless the result is dense.
struct Sum<'a, T: 'static> {
    entries: sparse::Sum<'a, T>,
    blocks: Option<Blocks<'static, T>>,
}

impl<T: Scalar> Sum<'_, T> {
    fn bytes(&self) -> usize {
        self.entries.bytes() + self.blocks.as_ref().map_or(0, Blocks::bytes)
    }
}

pub fn run<'a, T: Scalar>(
    route: &Route,
    bound: &Bound<'a, T>,
    structures: Option<Structures<T>>,
    mut goal: Goal<'_, T>,
    reporter: &Reporter,
) -> Outcome<'a, T> {
    let (mut sum, start) = (Sum { entries: sparse::Sum::default(), blocks: None }, Mark::now());
    let (whole, structures) =
        (Whole { route, bound, structures }, || structures.expect("there are blocks").0);
    // The route counts a dense result, which is charged already.
    let result_bytes = if let Goal::Plain(StepOutput::Dense(target)) = &goal {
        size_of_val(target.data)
    } else {
        0
    };
    let sizes_are_known =
        budget::is_limited() && bound.nodes.iter().all(|node| node.tensor.is_dense());
    let first = Slice {
        starts: vec![0; bound.extents.len()],
        extents: bound.extents.to_vec(),
        halvings: 0,
    };
    let (mut waiting, mut done, labels) = (vec![first], 0.0, goal.labels());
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
            if slice.halvings == 0 {
                return whole.run(&mut goal, progress, &mut step);
            }
            let part = whole.run_slice(&slice, &mut goal, progress, &mut step)?;
            start.settle(|| sum.bytes() + part.as_ref().map_or(0, Stored::bytes));
            let Some(Stored::Blocks(part)) = part else { return Ok(part) };
            // If this is refused, the sum is as it was, and a smaller slice may fit.
            let ranges: PerAxis<_> = labels.iter().map(|&label| slice.range(label)).collect();
            let part = Some((part, &ranges[..]));
            sum.blocks = Some(structures().add_slice(sum.blocks.as_ref(), part, bound, labels)?);
            Ok(None)
        };
        match attempt() {
            Ok(part) if slice.halvings == 0 => return Ok(part),
            Ok(part) => {
                part.map_or(Ok(()), |part| sum.entries.add(part.into_sparse()))?;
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
    start.settle(|| sum.bytes());
    match goal {
        Goal::Plain(StepOutput::Dense(mut target)) => target.clear_if_stale().map(|()| None),
        Goal::Plain(StepOutput::Sparse { shape, .. }) => {
            sum.entries.finish(shape).map(Some).map(Stored::of_result)
        }
        Goal::Blocks(..) => {
            let blocks =
                sum.blocks.map_or_else(|| structures().add_slice(None, None, bound, labels), Ok);
            Ok(Some(Stored::Blocks(blocks?)))
        }
    }
}

/// Where to cut a range: at the median of the largest sparse holder, whose entries may lie anywhere.
fn middle<T>(nodes: &[Node<'_, T>], label: usize, range: Range<usize>) -> usize {
    let holders = nodes.iter().filter_map(|node| match &node.tensor {
        Operand::Sparse(sparse) if sparse.len() > 0 => {
            Some((sparse.layout(), node.axis_of(label)?))
        }
        _ => None,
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

/// The contraction before any slicing.
struct Whole<'w, 'a, T: 'static> {
    route: &'w Route,
    bound: &'w Bound<'a, T>,
    structures: Option<Structures<T>>,
}

impl<'a, T: Scalar> Whole<'_, 'a, T> {
    /// An operand, or its part within a slice.
    fn operand(&self, number: usize, slice: Option<&Slice>) -> Result<Part<'a, T>> {
        let range_of = slice.map(|slice| |label| slice.range(label));
        let Some(Structures(structures)) = self.bound.structure(number).and(self.structures) else {
            let node = self.bound.nodes[number].clone();
            return Ok(match range_of {
                Some(range_of) => single::within(node, &range_of)?,
                None => node,
            }
            .map(Stored::Plain));
        };
        let part = structures.part(self.bound, number)?;
        match range_of {
            Some(range_of) => structures.within(part, &range_of),
            None => Ok(part),
        }
    }

    fn run(
        &self,
        goal: &mut Goal<'_, T>,
        progress: Progress<'_>,
        step: &mut usize,
    ) -> Outcome<'a, T> {
        let Self { route, bound, structures } = *self;
        let operands = (0..bound.nodes.len())
            .map(|number| self.operand(number, None))
            .collect::<Result<_>>()?;
        let repeats = route.repeats.as_ref().filter(|repeats| {
            (is_built_in::<T>() || !repeats.commutes)
                && repeats.tensors == facts::tensors(&Facts::of_each(bound).collect::<Vec<_>>())
        });
        let mut execution = Execution::new(route, &bound.extents, (structures, repeats), operands)?;
        let outcome = execution.run(&route.turns, goal.reporting_to(progress), progress);
        *step = execution.step;
        // A limited call has a result of its own, which the last step may have begun to fill.
        if let (Err(error), Goal::Plain(StepOutput::Dense(target))) = (&outcome, goal)
            && error.kind() == ErrorKind::MemoryLimit
        {
            assert!(target.prior != Prior::Addend);
            target.prior = Prior::Stale;
        }
        outcome
    }

    /// Adds a slice's result to a dense output. Or gives it, if it has any: as its own blocks, or as entries in the shape
    /// of the whole.
    fn run_slice(
        &self,
        slice: &Slice,
        goal: &mut Goal<'_, T>,
        progress: Progress<'_>,
        step: &mut usize,
    ) -> Outcome<'a, T> {
        let (route, mut operands, mark) = (self.route, Vec::new(), Mark::now());
        for number in 0..self.bound.nodes.len() {
            *step = route.consumers[number];
            operands.push(self.operand(number, Some(slice))?);
            if operands[number].tensor.len() == 0 {
                return Ok(None);
            }
        }
        let labels = &labels_where(goal.labels(), &|label| slice.extents[label] > 1)[..];
        let shape = &picked(&slice.extents, labels)[..];
        let mut execution =
            Execution::new(route, &slice.extents, (self.structures, None), operands)?;
        *step = route.steps.len() - 1;
        let mut run = |goal: Goal<'_, T>| {
            execution.run(&route.turns, goal, progress).inspect_err(|_| *step = execution.step)
        };
        let target = match goal {
            Goal::Blocks(..) => return run(Goal::Blocks(labels, progress)),
            Goal::Plain(StepOutput::Dense(target)) => target,
            Goal::Plain(output) => {
                let part = run(Goal::Plain(StepOutput::Sparse { labels, shape, progress }))?;
                let part = part.expect("a sparse output gives a result").into_sparse();
                let part = part.with_unit_axes(&picked(&slice.extents, output.labels()));
                drop(execution);
                mark.settle(|| part.bytes());
                note(Choice::SliceOfEntries);
                let shifts: PerAxis<u64> =
                    output.labels().iter().map(|&label| slice.starts[label] as u64).collect();
                return Ok(Stored::of_result(Some(translate::translate(
                    part,
                    output.shape(),
                    &shifts,
                )?)));
            }
        };

        let mut part = dense_zeros(shape)?;
        run(Goal::Plain(StepOutput::Dense(Target::zeros(&mut part, shape, labels))))?;
        note(Choice::SliceOfCells);
        target.clear_if_stale()?;
        let (from, to) = (row_major_strides(shape), target.strides_of(labels));
        let axes =
            (0..labels.len()).map(|n| Axis { extent: shape[n], strides: [from[n], 0, to[n]] });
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
}
