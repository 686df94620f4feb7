//! What happens to one operand by itself: intra-intersection, private sums and permutation.

use std::ops::Range;

use crate::base::axes::{PerAxis, labels_where, picked, place_of};
use crate::base::budget::Mark;
use crate::contract::bind::without_unit_axes;
use crate::kernel::unary::convert::{dense_zeros, from_full_cells, suits_cells, to_sparse};
use crate::kernel::unary::{regroup, scatter, select, translate};
use crate::kernel::{Dense, Labeled, Node, Operand, Sparse, Target, Values, dense};
use crate::{Result, Scalar, tuning};

/// The label of a sparse axis that only repeats another; it is summed like a private one.
const REDUNDANT: usize = usize::MAX;

/// Takes the diagonal of each repeated label.
pub fn intra_intersect<T: Scalar>(node: Node<'_, T>) -> Result<Node<'_, T>> {
    let twin_of = |axis: usize| place_of(&node.labels[..axis], node.labels[axis]);
    if (0..node.labels.len()).all(|axis| twin_of(axis).is_none()) {
        return Ok(node);
    }
    let twins: PerAxis<_> = (0..node.labels.len()).map(twin_of).collect();
    match node.tensor {
        Operand::Sparse(tensor) => {
            let tensor = Operand::Sparse(select::intra_intersect(tensor, &node.labels)?);
            let labels = node
                .labels
                .iter()
                .zip(&twins)
                .map(|(&label, twin)| twin.map_or(label, |_| REDUNDANT));
            Ok(Node { tensor, labels: labels.collect() })
        }
        Operand::Dense(mut tensor) => {
            for (axis, twin) in
                twins.iter().enumerate().filter_map(|(axis, &twin)| Some((axis, twin?)))
            {
                tensor.strides[twin] = tensor.strides[twin].wrapping_add(tensor.strides[axis]);
            }
            let kept: PerAxis = (0..twins.len()).filter(|&axis| twins[axis].is_none()).collect();
            Ok(Node {
                tensor: Operand::Dense(tensor.permuted(&kept)),
                labels: picked(&node.labels, &kept),
            })
        }
    }
}

/// Sums the labels that are not `needed` later. The storage stays what it is.
fn sum_private<'a, T: Scalar>(
    node: Node<'a, T>,
    needed: &dyn Fn(usize) -> bool,
) -> Result<Node<'a, T>> {
    let is_kept = |label| label != REDUNDANT && needed(label);
    if node.labels.iter().all(|&label| is_kept(label)) {
        return Ok(node);
    }
    let labels = labels_where(&node.labels, &is_kept);
    let shape = picked(node.tensor.shape(), &node.axes_of(&labels));
    let tensor = match node.tensor {
        Operand::Sparse(_) => Operand::Sparse(to_sparse_result(node, &labels)?),
        Operand::Dense(_) => Operand::Dense(Dense::row_major(
            &shape,
            Values::Owned(to_cells(node, &labels, &shape)?),
        )),
    };
    Ok(Node { tensor, labels })
}

fn to_cells<T: Scalar>(node: Node<'_, T>, labels: &[usize], shape: &[usize]) -> Result<Vec<T>> {
    let mut data = dense_zeros(shape)?;
    into_dense(node, Target::zeros(&mut data, shape, labels))?;
    Ok(data)
}

pub fn into_dense<T: Scalar>(node: Node<'_, T>, target: Target<'_, T>) -> Result<()> {
    let Node { tensor, labels } = node;
    match tensor {
        Operand::Sparse(tensor) => scatter::sum_into(&Labeled { tensor, labels }, target),
        Operand::Dense(tensor) => dense::sum_into(&Labeled { tensor, labels }, target),
    }
}

/// The node with the labels `out`, summed over its others.
pub fn to_sparse_result<'a, T: Scalar>(node: Node<'a, T>, out: &[usize]) -> Result<Sparse<'a, T>> {
    let axes = node.axes_of(out);
    let shape = picked(node.tensor.shape(), &axes);
    // Where many entries meet in few cells, adding them in place beats sorting them.
    let has_few_cells =
        suits_cells::<T>(&shape, node.tensor.len() as f64 * tuning::few_cells_beside_sorted());
    if out.len() < node.labels.len() && (has_few_cells || node.tensor.is_dense()) {
        return from_full_cells(&shape, to_cells(node, out, &shape)?);
    }
    match node.tensor {
        Operand::Sparse(tensor) => regroup::permute(tensor, &axes),
        Operand::Dense(tensor) => to_sparse(tensor.permuted(&axes), |value| !value.is_zero()),
    }
}

/// An operand as steps take it: its diagonals taken, and the labels that are not `needed` summed.
pub fn prepared<T: Scalar>(
    node: Node<'_, T>,
    needed: impl Fn(usize) -> bool,
) -> Result<Node<'_, T>> {
    let mark = Mark::now().without(|| node.tensor.bytes());
    sum_private(intra_intersect(node)?, &needed).inspect(|node| mark.settle(|| node.tensor.bytes()))
}

/// What lies within the range of each label, counted from its start, and without axes of extent 1.
pub fn within<'a, T: Scalar>(
    mut node: Node<'a, T>,
    range_of: &dyn Fn(usize) -> Range<usize>,
) -> Result<Node<'a, T>> {
    let mark = Mark::now();
    for (axis, &label) in node.labels.iter().enumerate() {
        match &mut node.tensor {
            tensor if tensor.shape()[axis] == range_of(label).len() => {}
            Operand::Dense(dense) => dense.narrow(axis, range_of(label)),
            Operand::Sparse(tensor) => {
                *tensor = translate::within(tensor, axis, range_of(label))?;
                mark.settle(|| tensor.bytes());
            }
        }
    }
    Ok(without_unit_axes(node))
}
