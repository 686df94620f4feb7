//! Writing a result to cells that are not in row-major order.
//!
//! Kernels write consecutive cells, with the axes in any order. Where there are gaps, a step is halved until a part
//! has none or fits the cache, from where it is copied to its place.

use super::output::{StepOutput, run_step};
use super::single::{prepared, within};
use crate::base::axes::{PerAxis, has, labels_where, picked, place_of, row_major_strides};
use crate::base::choices::{Choice, note};
use crate::base::scratch;
use crate::base::sorting::sort_short;
use crate::contract::bind::Output;
use crate::kernel::loop_nest::Axis;
use crate::kernel::strided::StridedMut;
use crate::kernel::unary::convert::dense_zeros;
use crate::kernel::{Cells, Labeled, Node, Operand, Prior, Target, dense};
use crate::{Result, Scalar, tuning};

/// `nodes` are the operands if they are one or two plain ones, none empty. `run` computes the whole result.
pub fn write<T: Scalar>(
    mut cells: StridedMut<'_, T>,
    output: &Output,
    prior: Prior,
    nodes: Option<&[Node<'_, T>]>,
    run: impl FnOnce(StepOutput<'_, T>) -> Result<()>,
) -> Result<()> {
    let all: PerAxis = (0..output.shape.len()).collect();
    let mut long = labels_where(&all, &|axis| output.shape[axis] != 1);
    if long.len() == output.distinct.len() {
        sort_short(&mut long, |&axis| std::cmp::Reverse(cells.strides[axis].unsigned_abs()));
        let mut cells =
            Labeled::new(cells.reborrowed().permuted(&long), &picked(&output.labels, &long));
        if let Some(target) = as_target(&mut cells, prior) {
            note(Choice::DestinationPermuted);
            return run(StepOutput::Dense(target));
        }
        if let Some(nodes) = nodes {
            let is_shared = |label| nodes.iter().filter(|node| node.has(label)).count() > 1;
            let prepare =
                |node| prepared(borrowed(node), |label| cells.has(label) || (is_shared(label)));
            return in_parts(&nodes.iter().map(prepare).collect::<Result<Vec<_>>>()?, cells, prior);
        }
    }
    note(Choice::DestinationFromCopy);
    let mut whole = dense_zeros(&output.shape)?;
    output.write(&mut whole, Prior::Zeros, |output| run(output).map(|()| None))?;
    copy(&row_major_strides(&output.shape), 0, Cells::new(&whole), cells, prior)
}

fn borrowed<'a, T>(node: &'a Node<'_, T>) -> Node<'a, T> {
    Labeled::new(node.tensor.borrowed(), &node.labels)
}

fn as_target<'a, T: Scalar>(
    cells: &'a mut Labeled<StridedMut<'_, T>>,
    prior: Prior,
) -> Option<Target<'a, T>> {
    let (span, StridedMut { shape, data, .. }) =
        (cells.tensor.row_major_span()?, &mut cells.tensor);
    Some(Target { prior, ..Target::zeros(&mut data[span], shape, &cells.labels) })
}

/// The axes of `cells` lie in the order of their strides.
fn in_parts<T: Scalar>(
    nodes: &[Node<'_, T>],
    mut cells: Labeled<StridedMut<'_, T>>,
    prior: Prior,
) -> Result<()> {
    if has(&cells.tensor.shape, 1) {
        let long: PerAxis =
            (0..cells.labels.len()).filter(|&axis| cells.tensor.shape[axis] != 1).collect();
        cells = Labeled::new(cells.tensor.permuted(&long), &picked(&cells.labels, &long));
    }
    let run = |target: Target<'_, T>| match nodes.iter().any(|node| node.tensor.len() == 0) {
        true => StepOutput::Dense(target).zeros().map(drop),
        false => run_step(nodes.iter().map(borrowed), StepOutput::Dense(target)).map(drop),
    };
    if let Some(target) = as_target(&mut cells, prior) {
        return run(target);
    }
    let (labels, shape) = (&cells.labels, cells.tensor.shape.clone());
    if let [node @ Node { tensor: Operand::Dense(source), .. }] = nodes {
        let strides = picked(&source.strides, &node.axes_of(labels));
        return copy(&strides, source.origin, source.cells(), cells.tensor, prior);
    }
    let len: usize = shape.iter().product();
    if len * size_of::<T>() <= tuning::kept_bytes() / 2 || len <= tuning::block() {
        note(Choice::DestinationInParts);
        let mut part = scratch::stale_cells(len)?;
        run(Target { prior: Prior::Stale, ..Target::zeros(&mut part, &shape, labels) })?;
        copy(&row_major_strides(&shape), 0, Cells::new(&part), cells.tensor, prior)?;
        scratch::spare(part);
        return Ok(());
    }
    let axis = (0..shape.len()).rev().max_by_key(|&axis| shape[axis]).expect("there are cells");
    for half in [0..shape[axis] / 2, shape[axis] / 2..shape[axis]] {
        let cut = |node| {
            let node: Node<'_, T> = borrowed(node);
            let (own, extents) = (node.labels.clone(), PerAxis::from_slice(node.tensor.shape()));
            let whole = |label| 0..place_of(&own, label).map_or(0, |axis| extents[axis]);
            within(node, &|label| if label == labels[axis] { half.clone() } else { whole(label) })
        };
        let mut part = cells.tensor.reborrowed();
        part.narrow(axis, half.clone());
        in_parts(
            &nodes.iter().map(cut).collect::<Result<Vec<_>>>()?,
            Labeled::new(part, labels),
            prior,
        )?;
    }
    Ok(())
}

fn copy<T: Scalar>(
    strides: &[isize],
    origin: usize,
    source: Cells<'_, T>,
    cells: StridedMut<'_, T>,
    prior: Prior,
) -> Result<()> {
    let mut corner = [origin, 0, cells.origin];
    let axes = (0..strides.len()).map(|n| {
        let axis = Axis { extent: cells.shape[n], strides: [strides[n], 0, cells.strides[n]] };
        if cells.strides[n] >= 0 {
            return axis;
        }
        // The kernel writes forwards.
        corner = axis.advanced(corner, axis.extent.saturating_sub(1));
        Axis { strides: axis.strides.map(isize::wrapping_neg), ..axis }
    });
    dense::copy(axes.collect(), corner, source, cells.data, prior)
}
