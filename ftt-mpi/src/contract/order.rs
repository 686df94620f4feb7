//! The steps of a network. None takes more than two tensors if two of them are sparse and distributed.

use ftt::Order;
use ftt_plan::order::{Effort, Network, Steps};
use ftt_plan::path;

use super::bind::Bound;
use crate::error::error;
use crate::{Cluster, Result};

/// Each step's inputs, numbered as the operands and then the steps' results.
pub fn steps(
    cluster: &Cluster,
    bound: &Bound,
    is_sparse: &[bool],
    order: &Order,
) -> Result<Vec<Vec<usize>>> {
    // One rank searches, since the search rounds floats, and processors may differ in that.
    let steps = cluster.together(|| {
        if cluster.rank() == 0 { search(bound, is_sparse, order) } else { Ok(Vec::new()) }
    })?;
    let list = cluster.broadcast(0, steps.join(&usize::MAX));
    Ok(list.split(|&number| number == usize::MAX).map(<[usize]>::to_vec).collect())
}

fn search(bound: &Bound, is_sparse: &[bool], order: &Order) -> Result<Vec<Vec<usize>>> {
    let count = bound.inputs.len();
    let groups = match order {
        Order::LeftToRight => {
            (1..count).map(|n| vec![if n == 1 { 0 } else { count + n - 2 }, n]).collect()
        }
        Order::Path(path) => {
            path::to_numbers(path, count).map_err(|(_, problem)| error!(Notation, "{problem}"))?
        }
        _ => vec![(0..count).collect()],
    };
    let effort = if *order == Order::Thorough { Effort::Thorough } else { Effort::Proportional };
    let operands: Vec<_> =
        bound.inputs.iter().map(Vec::as_slice).zip(bound.entries.iter().copied()).collect();
    let mut network = Network::new(&bound.extents, &operands, &bound.output, true);
    loop {
        let (mut steps, mut numbers) = (Steps::new(&network), Vec::from_iter(0..count));
        for group in &groups {
            let inputs: Vec<_> = group.iter().map(|&input| numbers[input]).collect();
            numbers.push(steps.contract(&inputs, effort));
        }
        let steps: Vec<_> = steps.finish().into_iter().map(|step| step.inputs).collect();
        let mut is_sparse = is_sparse.to_vec();
        let can_run = steps.iter().all(|inputs| {
            let sparse = inputs.iter().filter(|&&input| is_sparse[input]).count();
            is_sparse.push(sparse > 0);
            sparse <= 1 || inputs.len() == 2
        });
        if can_run {
            return Ok(steps);
        }
        network.may_fuse = false;
    }
}
