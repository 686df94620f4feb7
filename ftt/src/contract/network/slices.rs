//! Staying within a memory limit, by cutting the ranges of labels into slices.
//!
//! Every step checks its real sizes before it allocates. When one would pass the limit, the slice is
//! halved along the label that frees the most memory there, and each half is tried in turn. With
//! dense operands all sizes are known beforehand, and no work is lost.

use std::ops::Range;

use super::Route;
use super::progress::Reporter;
use super::steps::Execution;
use crate::contract::Node;
use crate::contract::bind::{Bound, without_unit_axes};
use crate::contract::sink::{Sink, Sunk};
use crate::error::error;
use crate::index::nest::Axis;
use crate::index::projection::Projection;
use crate::index::{cells, picked, row_major_strides};
use crate::kernel::convert::dense_zeros;
use crate::kernel::operand::{entry_bytes, those};
use crate::kernel::{Cells, Operand, Prior, Target, dense, sparse};
use crate::watch::Watch;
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
    mut sink: Sink<'_, T>,
    watch: Watch<'_>,
    reporter: &Reporter<'_>,
) -> Sunk<'a, T> {
    // The result's memory: its cells, or its entries so far with room to add them up.
    let (mut sum, mut result_bytes) = (sparse::Sum::default(), 0.0);
    if let Sink::Dense(Target { data, prior: Prior::Zeros, .. }) = &sink {
        result_bytes = size_of_val(*data) as f64;
    }
    let sizes_are_known =
        watch.limit.is_finite() && bound.nodes.iter().all(|node| node.tensor.is_dense());
    let whole = Slice {
        starts: vec![0; bound.extents.len()],
        extents: bound.extents.to_vec(),
        halvings: 0,
    };
    let (mut waiting, mut done) = (vec![whole], 0.0);
    while let Some(slice) = waiting.pop() {
        let report = |share: f64| reporter.report(done + share * slice.share());
        let watch = Watch { report: reporter.is_wanted().then_some(&report), ..watch }
            .holding(result_bytes)?;
        let mut step = 0;
        let mut attempt = || {
            if sizes_are_known {
                let bytes;
                (step, bytes) = route.peak(&slice.extents);
                watch.holding(if slice.halvings == 0 { bytes - result_bytes } else { bytes })?;
            }
            if slice.halvings > 0 {
                return run_slice(route, &bound.nodes, &slice, &mut sink, watch, &mut step);
            }
            let mut execution = Execution::new(route, &slice.extents, bound.nodes.iter().cloned());
            execution.run(sink.watched(watch), watch).inspect_err(|_| step = execution.step)
        };
        match attempt() {
            Ok(part) if slice.halvings == 0 => return Ok(part),
            Ok(part) => {
                if let Some(part) = part {
                    sum.add(part)?;
                    result_bytes = 2.0 * sum.len() as f64 * entry_bytes::<T>();
                }
                done += slice.share();
            }
            Err(error) if error.kind() == ErrorKind::MemoryLimit => {
                let label = route
                    .label_to_halve(step, &slice.extents)
                    .filter(|_| slice.halvings < tuning::MOST_HALVINGS);
                let label = label.ok_or_else(|| {
                    error!(MemoryLimit, "even in {} slices, {error}", 1 << slice.halvings)
                })?;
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
    match sink {
        Sink::Dense(_) => Ok(None),
        Sink::Sparse { shape, .. } => sum.finish(shape).map(Some),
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
        let sample = (0..layout.pattern.len()).step_by((layout.pattern.len() >> 16) | 1);
        let mut sample: Vec<_> = coords
            .sample(sample)
            .map(|coord| coord as usize)
            .filter(|coord| range.contains(coord))
            .collect();
        sample.sort_unstable();
        middle = sample.get(sample.len() / 2).copied().unwrap_or(middle);
    }
    middle.clamp(range.start + 1, range.end - 1)
}

/// The part of an operand that lies in a slice.
fn restricted<'a, T: Scalar>(
    mut node: Node<'a, T>,
    slice: &Slice,
    watch: &mut Watch<'_>,
) -> Result<Node<'a, T>> {
    let mut bytes = 0.0;
    for (axis, &label) in node.labels.iter().enumerate() {
        match &mut node.tensor {
            tensor if tensor.shape()[axis] == slice.extents[label] => {}
            Operand::Dense(dense) => dense.narrow(axis, slice.range(label)),
            Operand::Sparse(tensor) => {
                *tensor = sparse::within(tensor, axis, slice.range(label), *watch)?;
                bytes = node.tensor.bytes();
            }
        }
    }
    *watch = watch.holding(bytes)?;
    Ok(without_unit_axes(node))
}

/// Adds a slice's result to a dense sink, or gives it in the shape of a sparse one.
fn run_slice<'a, T: Scalar>(
    route: &Route,
    nodes: &[Node<'a, T>],
    slice: &Slice,
    sink: &mut Sink<'_, T>,
    mut watch: Watch<'_>,
    step: &mut usize,
) -> Sunk<'a, T> {
    let mut operands = Vec::new();
    for (operand, node) in nodes.iter().enumerate() {
        *step = route.consumers[operand];
        operands.push(restricted(node.clone(), slice, &mut watch)?);
    }
    let labels = &those(sink.labels(), |label| slice.extents[label] > 1)[..];
    let shape = &picked(&slice.extents, labels)[..];
    let mut execution = Execution::new(route, &slice.extents, operands.into_iter());
    *step = route.steps.len() - 1;
    let Sink::Dense(target) = sink else {
        let part = execution
            .run(Sink::Sparse { labels, shape, watch }, watch)
            .inspect_err(|_| *step = execution.step)?;
        let part = part
            .expect("a sparse sink gives a result")
            .with_unit_axes(&picked(&slice.extents, sink.labels()));
        watch.holding(2.0 * part.len() as f64 * entry_bytes::<T>())?;
        return sparse::translate(part, sink.shape(), &picked(&slice.starts, sink.labels()))
            .map(Some);
    };

    let watch = watch.holding(cells(shape) * size_of::<T>() as f64)?;
    let mut part = dense_zeros(shape)?;
    execution
        .run(Sink::Dense(Target::zeros(&mut part, shape, labels)), watch)
        .inspect_err(|_| *step = execution.step)?;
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
