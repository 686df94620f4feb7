//! Running a network's steps in turn.

use std::borrow::Cow;

use ftt::{Order, Tensor};

use super::anchored::Anchored;
use super::anchoring::Anchoring;
use super::bind::Bound;
use super::node::{Held, Node};
use super::runner::{Runner, Tally};
use super::{Einsum, Operand, Source, order, pair};
use crate::{Cluster, ErrorKind, MessageScalar, Result, Step};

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

pub fn run<'a, T: MessageScalar>(
    einsum: &Einsum,
    cluster: &Cluster,
    (operands, bound): (&[Operand<'a, T>], &Bound),
    is_dense: bool,
) -> Result<(Held<'a, T>, Vec<Step>)> {
    let nodes = || {
        let nodes =
            operands.iter().zip(&bound.inputs).enumerate().map(|(first, (operand, labels))| {
                let held = match &operand.0 {
                    Source::Sparse(tensor) => Held::Sparse(Cow::Borrowed(*tensor)),
                    Source::Dense(tensor) => Held::Dense(Cow::Borrowed(*tensor)),
                    Source::Replicated(view) => Held::Replicated(view.clone()),
                };
                Node { held, labels: labels.clone(), first }
            });
        nodes.collect::<Vec<_>>()
    };
    let runner = |order| Runner {
        cluster,
        extents: &bound.extents,
        einsum,
        order,
        held: 0,
        steps: Vec::new(),
    };
    let (mut whole, inputs, out) = (runner(einsum.order.clone()), nodes(), &bound.output);
    // Each rank does best to run the whole network on its own part. A mask then acts before any product is stored.
    if inputs.iter().filter_map(Node::side).count() <= 1 {
        return Ok((step(&mut whole, inputs, out.clone(), is_dense)?.held, whole.steps));
    }
    let at_once = ready_to_meet(&mut whole, inputs, out, is_dense).and_then(|inputs| {
        inputs.map(|inputs| step(&mut whole, inputs, out.clone(), is_dense)).transpose()
    });
    match at_once {
        Ok(Some(result)) => return Ok((result.held, whole.steps)),
        Err(error) if error.kind() != ErrorKind::MemoryLimit => return Err(error),
        _ => {}
    }
    let mut runner = runner(Order::Automatic);
    Ok((in_steps(&mut runner, nodes(), bound, is_dense)?.held, runner.steps))
}

/// The operands, placed anew if need be, if the sparse ones mask each other and can all meet in one step.
fn ready_to_meet<'a, T: MessageScalar>(
    runner: &mut Runner<'_>,
    inputs: Vec<Node<'a, T>>,
    out: &[usize],
    is_dense: bool,
) -> Result<Option<Vec<Node<'a, T>>>> {
    let sparse = || inputs.iter().filter_map(Node::side);
    // Along a chain, steps of two move far less.
    let is_closed = sparse()
        .flat_map(|side| side.labels)
        .all(|label| sparse().filter(|side| side.labels.contains(label)).count() > 1);
    let is_free = runner.einsum.exchange.is_none()
        && matches!(runner.einsum.order, Order::Automatic | Order::Thorough);
    if inputs.len() == 2 || !is_closed || !is_free {
        return Ok(None);
    }
    let is_frugal = |runner: &Runner<'_>, inputs: &[Node<'_, T>]| {
        Anchoring::cheapest(runner, inputs, out, is_dense).is_some_and(|plan| plan.is_frugal)
    };
    if is_frugal(runner, &inputs) {
        return Ok(Some(inputs));
    }
    let inputs =
        inputs.into_iter().map(|node| in_order(runner, node)).collect::<Result<Vec<_>>>()?;
    Ok(is_frugal(runner, &inputs).then_some(inputs))
}

/// Slices can be fetched, and rows be made dense, only from a tensor that is placed in the order of its entries.
fn in_order<'a, T: MessageScalar>(
    runner: &mut Runner<'_>,
    mut node: Node<'a, T>,
) -> Result<Node<'a, T>> {
    if let Some(side) = node.side().filter(|side| !side.tensor.placement.is_in_order()) {
        let (copy, before) =
            (runner.cluster.together(|| Ok(side.tensor.local.to_sparse()?))?, node.bytes());
        node.held = Held::Sparse(Cow::Owned(runner.finish(copy, None, Tally::new())?));
        runner.held = runner.held + node.bytes() - before;
    }
    Ok(node)
}

fn in_steps<'a, T: MessageScalar>(
    runner: &mut Runner<'_>,
    nodes: Vec<Node<'a, T>>,
    bound: &Bound,
    is_dense: bool,
) -> Result<Node<'a, T>> {
    let is_sparse: Vec<_> = nodes.iter().map(|node| node.side().is_some()).collect();
    let steps = order::steps(runner.cluster, bound, &is_sparse, &runner.einsum.order)?;
    let mut nodes: Vec<_> = nodes.into_iter().map(Some).collect();
    let mut holders = vec![0usize; bound.extents.len()];
    bound.inputs.iter().flatten().chain(&bound.output).for_each(|&label| holders[label] += 1);

    for (number, inputs) in (1..).zip(&steps) {
        let mut taken: Vec<_> = inputs.iter().filter_map(|&input| nodes[input].take()).collect();
        taken.sort_by_key(|node| node.first);
        let labels = || taken.iter().flat_map(|node| &node.labels);
        labels().for_each(|&label| holders[label] -= 1);
        let (out, is_dense) = if number == steps.len() {
            (bound.output.clone(), is_dense)
        } else {
            let out = distinct(labels(), |label| holders[label] > 0);
            let is_small = runner.cells(&out) <= 2.0 * taken.iter().map(Node::entries).sum::<f64>();
            let is_dense =
                is_small && !out.is_empty() && taken.iter().any(|node| node.dense().is_some());
            (out, is_dense)
        };
        out.iter().for_each(|&label| holders[label] += 1);
        nodes.push(Some(step(runner, taken, out, is_dense)?));
    }
    Ok(nodes.pop().flatten().expect("the last step gives the result"))
}

fn step<'a, T: MessageScalar>(
    runner: &mut Runner<'_>,
    inputs: Vec<Node<'a, T>>,
    out: Vec<usize>,
    is_dense: bool,
) -> Result<Node<'a, T>> {
    let ranks = runner.cluster.size();
    let is_pair = inputs.len() == 2 && inputs.iter().all(|node| node.side().is_some()) && ranks > 1;
    let inputs = simplified(runner, inputs, &out, is_pair, is_dense)?;
    let plan = if is_pair { None } else { Anchoring::cheapest(runner, &inputs, &out, is_dense) };
    if is_dense && (is_pair || plan.as_ref().is_some_and(|plan| plan.cuts_rows)) {
        let product = step(runner, inputs, distinct(&out, |_| true), false)?;
        let product = in_order(runner, product)?;
        return runner.in_any_order(|runner| step(runner, vec![product], out, true));
    }
    let held = match (&inputs.iter().filter_map(Node::side).collect::<Vec<_>>()[..], plan) {
        (&[left, right], _) if is_pair => {
            Held::Sparse(Cow::Owned(pair::run(runner, [left, right], &out)?))
        }
        (_, Some(plan)) => {
            Anchored { inputs: &inputs, plan: &plan, out: &out, is_dense }.run(runner)?
        }
        (_, None) => {
            let factors: Vec<_> =
                inputs.iter().map(|node| (node.view(), &node.labels[..])).collect();
            Held::Computed(runner.cluster.together(|| runner.multiply(&factors, (&out, None), 0))?)
        }
    };
    let result = Node { held, labels: out, first: inputs[0].first };
    runner.held = runner.held + result.bytes() - inputs.iter().map(Node::bytes).sum::<usize>();
    Ok(result)
}

/// Diagonals and sums within one sparse operand go first where they leave less to send, or rows are to be numbered.
fn simplified<'a, T: MessageScalar>(
    runner: &mut Runner<'_>,
    inputs: Vec<Node<'a, T>>,
    out: &[usize],
    is_pair: bool,
    is_dense: bool,
) -> Result<Vec<Node<'a, T>>> {
    let has_rows = is_dense || inputs.iter().any(|node| node.dense().is_some());
    let kept = |(own, node): (usize, &Node<'_, T>)| {
        let in_other = |label| {
            inputs
                .iter()
                .enumerate()
                .any(|(other, node)| other != own && node.labels.contains(&label))
        };
        let kept =
            distinct(&node.labels, |label| !is_pair || out.contains(&label) || in_other(label));
        ((is_pair || has_rows) && node.side().is_some() && kept != node.labels).then_some(kept)
    };
    let kept: Vec<_> = inputs.iter().enumerate().map(kept).collect();
    let simplify = |(node, kept)| match kept {
        Some(kept) => runner.in_any_order(|runner| step(runner, vec![node], kept, false)),
        None => Ok(node),
    };
    inputs.into_iter().zip(kept).map(simplify).collect()
}
