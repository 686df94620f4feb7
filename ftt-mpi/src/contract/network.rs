//! Running a network's steps in turn.

use std::borrow::Cow;

use ftt::{AnyTensor, Order, Tensor, TensorView};

use super::bind::Bound;
use super::product::{Runner, bytes_of};
use super::side::Side;
use super::{Einsum, Operand, Source, order};
use crate::{Cluster, DistributedTensor, MessageScalar, Result};

enum Held<'a, T: Clone> {
    Distributed(Cow<'a, DistributedTensor<T>>),
    Replicated(TensorView<'a, T>),
    /// A product of replicated operands, which every rank computes.
    Computed(AnyTensor<T>),
}

struct Node<'a, T: Clone> {
    held: Held<'a, T>,
    labels: Vec<usize>,
    /// The earliest operand that went into it, which decides the left factor.
    first: usize,
}

impl<T: MessageScalar> Node<'_, T> {
    fn view(&self) -> TensorView<'_, T> {
        match &self.held {
            Held::Distributed(tensor) => tensor.local.view(),
            Held::Replicated(view) => view.view(),
            Held::Computed(tensor) => tensor.view(),
        }
    }

    fn side(&self) -> Option<Side<'_, T>> {
        let Held::Distributed(tensor) = &self.held else { return None };
        Some(Side { tensor, labels: &self.labels })
    }

    /// The memory that the call has taken for it.
    fn bytes(&self) -> usize {
        match &self.held {
            Held::Distributed(Cow::Owned(tensor)) => bytes_of(&tensor.local),
            Held::Computed(tensor) => bytes_of(tensor),
            _ => 0,
        }
    }
}

/// The `labels` that are `wanted`, each once.
fn distinct<'a>(
    labels: impl IntoIterator<Item = &'a usize>,
    wanted: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let mut kept = Vec::new();
    for &label in labels {
        if wanted(label) && !kept.contains(&label) {
            kept.push(label);
        }
    }
    kept
}

pub fn run<T: MessageScalar>(
    einsum: &Einsum,
    cluster: &Cluster,
    operands: &[Operand<'_, T>],
    bound: &Bound,
) -> Result<DistributedTensor<T>> {
    let is_distributed: Vec<_> =
        operands.iter().map(|operand| operand.distributed().is_some()).collect();
    // With one distributed operand, each rank does best to run the whole network on its own part.
    let (steps, order) = if is_distributed.iter().filter(|&&is| is).count() == 1 {
        (vec![(0..operands.len()).collect()], einsum.order.clone())
    } else {
        (order::steps(cluster, bound, &is_distributed, &einsum.order)?, Order::Automatic)
    };
    let nodes = operands.iter().zip(&bound.inputs).enumerate().map(|(first, (operand, labels))| {
        let held = match &operand.0 {
            Source::Distributed(tensor) => Held::Distributed(Cow::Borrowed(*tensor)),
            Source::Replicated(view) => Held::Replicated(view.clone()),
        };
        Some(Node { held, labels: labels.clone(), first })
    });
    let mut nodes: Vec<_> = nodes.collect();
    let mut holders = vec![0usize; bound.extents.len()];
    bound.inputs.iter().flatten().chain(&bound.output).for_each(|&label| holders[label] += 1);

    let mut runner = Runner::new(cluster, &bound.extents, einsum, order);
    for (number, inputs) in (1..).zip(&steps) {
        let mut taken: Vec<_> = inputs.iter().filter_map(|&input| nodes[input].take()).collect();
        taken.sort_by_key(|node| node.first);
        let labels = || taken.iter().flat_map(|node| &node.labels);
        labels().for_each(|&label| holders[label] -= 1);
        let out = if number == steps.len() {
            bound.output.clone()
        } else {
            distinct(labels(), |label| holders[label] > 0)
        };
        out.iter().for_each(|&label| holders[label] += 1);
        nodes.push(Some(step(&mut runner, taken, out)?));
    }
    match nodes.pop().flatten().map(|node| node.held) {
        Some(Held::Distributed(Cow::Owned(result))) => {
            Ok(DistributedTensor { steps: runner.steps, ..result })
        }
        _ => unreachable!("a step on a distributed tensor gives a new one"),
    }
}

fn step<'a, T: MessageScalar>(
    runner: &mut Runner<'_>,
    mut inputs: Vec<Node<'a, T>>,
    out: Vec<usize>,
) -> Result<Node<'a, T>> {
    let is_pair = inputs.iter().filter_map(Node::side).count() == 2;
    if is_pair {
        // Diagonals and sums within one operand go first, since they leave less to send.
        let [right, left] = [(); 2].map(|()| inputs.pop().expect("there are two"));
        let kept = [(&left, &right), (&right, &left)].map(|(own, other)| {
            distinct(&own.labels, |label| out.contains(&label) || other.labels.contains(&label))
        });
        for (node, kept) in [left, right].into_iter().zip(kept) {
            inputs.push(if kept == node.labels { node } else { step(runner, vec![node], kept)? });
        }
    }
    let sides: Vec<_> = inputs.iter().filter_map(Node::side).collect();
    let factors: Vec<_> = inputs.iter().map(|node| (node.view(), &node.labels[..])).collect();
    let held = match sides[..] {
        [] => Held::Computed(runner.replicated(&factors, &out)?),
        [side] => Held::Distributed(Cow::Owned(runner.in_place(side, &factors, &out)?)),
        [left, right] => Held::Distributed(Cow::Owned(runner.pair([left, right], &out)?)),
        _ => unreachable!("the order has no such step"),
    };
    let result = Node { held, labels: out, first: inputs[0].first };
    runner.held = runner.held + result.bytes() - inputs.iter().map(Node::bytes).sum::<usize>();
    Ok(result)
}
