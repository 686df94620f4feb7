//! The order of axes in which an intermediate result suits the step that takes it.

use ftt_plan::order::Kernel;

use super::route::Route;
use crate::base::axes::{PerAxis, has, place_of};
use crate::base::sorting::sort_short;

/// The labels of a tensor that is at hand, and whether it is dense.
pub type Known<'a> = (&'a [usize], bool);

/// The result labels of a step, in the order that costs that step the least.
pub fn natural(route: &Route, step: usize, inputs: &[Known<'_>]) -> PerAxis {
    let step = &route.steps[step];
    let mut inputs = inputs.to_vec();
    // Rows come from a sparse input, and best from one that is not sorted by summed labels.
    sort_short(&mut inputs, |&(labels, is_dense)| {
        (is_dense, labels.first().is_some_and(|&label| !step.result.has(label)))
    });
    let mut labels = PerAxis::new();
    for &label in inputs.iter().flat_map(|(labels, _)| *labels) {
        if step.result.has(label) && !has(&labels, label) {
            labels.push(label);
        }
    }
    if let Kernel::Shoelace(order) = &step.kernel {
        sort_short(&mut labels, |&label| place_of(order, label));
    }
    labels
}

/// Rearranges the `labels` of `tensor` for its consumer. `known` gives the tensors that are at hand.
pub fn suit_consumer<'a>(
    route: &Route,
    tensor: usize,
    labels: &mut [usize],
    out: &[usize],
    known: &dyn Fn(usize) -> Option<Known<'a>>,
) {
    let consumer = &route.steps[route.consumers[tensor]];
    let sibling = match (&consumer.kernel, &consumer.inputs[..]) {
        (Kernel::Shoelace(order), _) => return sort_short(labels, |&label| place_of(order, label)),
        (Kernel::Pair, &[left, right]) => left + right - tensor,
        _ => return,
    };
    let out = if route.consumers[tensor] + 1 == route.steps.len() { out } else { &[] };
    let is_shared = |label: usize| route.estimate(sibling).has(label);
    let (beside, sibling_is_dense) =
        known(sibling).unwrap_or((&[], route.estimate(sibling).is_dense()));
    // A sparse sibling with no label of its own only picks entries. If both lead with one label, they are joined in order.
    if !sibling_is_dense
        && !route.estimate(tensor).is_dense()
        && (2..labels.len()).contains(&beside.len())
        && beside.first() == labels.first()
        && beside.iter().all(|&label| has(labels, label))
    {
        return;
    }
    // A product takes (result | summed labels) from one factor, and (shared | result labels) from the
    // other.
    let gives_rows =
        match (route.estimate(tensor).is_dense(), sibling_is_dense, out.first(), beside.first()) {
            (true, false, ..) => false,
            (false, true, ..) => true,
            (.., Some(first), _) => has(labels, *first),
            (.., None, Some(first)) => has(labels, *first),
            (.., None, None) => labels.first().is_some_and(|&label| !is_shared(label)),
        };
    sort_short(labels, |&label| match (gives_rows, consumer.result.has(label), is_shared(label)) {
        (true, true, _) => (0, place_of(out, label)),
        (true, false, _) => (1, place_of(beside, label)),
        (false, _, true) => (0, place_of(beside, label)),
        (false, _, false) => (1, place_of(out, label)),
    });
}
