//! Choosing each tensor's last step, with groups of pairs replaced by one fused step where that is cheaper.

use super::common::{Form, Forms};
use super::tree::Tree;
use super::{Estimate, Kernel, Network, Step, Steps, Work, fused, tuning};

/// A tensor, with the best way to it.
#[derive(Clone)]
pub struct Way {
    /// Its inputs are places in the list of ways. A leaf has none.
    step: Step,
    /// The cost of all steps up to it.
    total: f64,
}

impl Way {
    fn leaf(estimate: &Estimate) -> Self {
        let (result, work) = (estimate.clone(), Work::default());
        Self { step: Step { inputs: Vec::new(), kernel: Kernel::Single, result, work }, total: 0.0 }
    }

    /// Takes `inputs` in one step instead, if that is cheaper.
    fn consider(&mut self, network: &Network, ways: &[Self], inputs: &[usize]) {
        let before: f64 = inputs.iter().map(|&input| ways[input].total).sum();
        if before >= self.total {
            return;
        }
        let estimates: Vec<_> = inputs.iter().map(|&input| &ways[input].step.result).collect();
        if let Some((kernel, work)) = fused::step(network, &estimates, &self.step.result)
            && before + work.cost < self.total
        {
            (self.step.inputs, self.step.kernel) = (inputs.to_vec(), kernel);
            (self.step.work, self.total) = (work, before + work.cost);
            self.step.result.in_blocks = false;
        }
    }
}

/// Appends the steps that lead to the last of `ways`. `leaves` has each leaf's place there, and its number as a tensor.
/// Returns the result's number.
pub fn emit(
    steps: &mut Steps<'_>,
    ways: Vec<Way>,
    leaves: impl Iterator<Item = (usize, usize)>,
) -> usize {
    // Depth first and the dearest input first, which keeps few intermediate results alive at once.
    let (mut backwards, mut stack) = (Vec::new(), vec![ways.len() - 1]);
    while let Some(way) = stack.pop() {
        let waiting = stack.len();
        stack.extend(&ways[way].step.inputs);
        stack[waiting..].sort_by(|&a, &b| ways[b].total.total_cmp(&ways[a].total));
        backwards.extend((waiting < stack.len()).then_some(way));
    }
    let mut numbers = vec![0; ways.len()];
    leaves.for_each(|(way, number)| numbers[way] = number);
    for way in backwards.into_iter().rev() {
        let mut step = ways[way].step.clone();
        step.inputs.iter_mut().for_each(|input| *input = numbers[*input]);
        numbers[way] = steps.push(step);
    }
    numbers[ways.len() - 1]
}

/// The way to each node of `tree`: its pair, or that with the dearest pairs below it in one step.
pub fn along(network: &Network, tree: &Tree) -> Vec<Way> {
    let mut ways: Vec<_> = tree.nodes.iter().map(|node| Way::leaf(&node.estimate)).collect();
    let mut top_down = Vec::new();
    tree.list_top_down(&mut top_down);
    for node in top_down.into_iter().rev() {
        let children = |node: usize| tree.nodes[node].children.expect("an inner node");
        let (mut inputs, work) = (children(node).to_vec(), tree.nodes[node].work);
        let result = std::mem::take(&mut ways[node].step.result);
        let mut way = Way {
            total: work.cost + inputs.iter().map(|&input| ways[input].total).sum::<f64>(),
            step: Step { inputs: inputs.clone(), kernel: Kernel::Pair, result, work },
        };
        while network.may_fuse
            && inputs.len() < tuning::most_inputs()
            && way.total >= tuning::worth_fusing()
        {
            let inner = (0..inputs.len()).filter(|&n| inputs[n] >= tree.leaves);
            let Some(dearest) =
                inner.max_by(|&a, &b| ways[inputs[a]].total.total_cmp(&ways[inputs[b]].total))
            else {
                break;
            };
            let opened = inputs.remove(dearest);
            inputs.extend(children(opened));
            way.consider(network, &ways, &inputs);
        }
        ways[node] = way;
    }
    ways
}

/// About the steps of search that [`among_all`] takes.
pub fn steps_among_all(leaves: usize) -> f64 {
    5f64.powi(1 + leaves.min(64) as i32)
}

/// The way to each set of `leaves`, from all its divisions into any number of parts. The best tree of pairs knows nothing of
/// fused steps or of equal parts, and may lie far from those that gain by them.
pub fn among_all(
    network: &Network,
    leaves: &Tree,
    mut numbering: Option<(Vec<Form>, Forms)>,
) -> Vec<Way> {
    let mut ways = vec![Way::leaf(&Estimate::default())];
    let mut forms = vec![Form::default()];
    for set in 1usize..1 << leaves.leaves {
        if set.is_power_of_two() {
            ways.push(Way::leaf(&leaves.nodes[set.ilog2() as usize].estimate));
            forms.extend(numbering.as_ref().map(|(own, _)| own[set.ilog2() as usize].clone()));
            continue;
        }
        let pairs = parts_with_lowest(set).skip(1).map(|left| {
            let (right, mut result) = (set ^ left, Estimate::default());
            let work = network.join(&ways[left].step.result, &ways[right].step.result, &mut result);
            let is_repeat = numbering.is_some() && forms[left].id == forms[right].id;
            Way {
                total: work.cost
                    + ways[left].total
                    + if is_repeat { 0.0 } else { ways[right].total },
                step: Step { inputs: vec![left, right], kernel: Kernel::Pair, result, work },
            }
        });
        let mut way = cheapest(network, pairs.collect());
        if network.may_fuse && way.total >= tuning::worth_fusing() {
            divide(set, &mut Vec::new(), &mut |parts| way.consider(network, &ways, parts));
        }
        if let Some((_, numbering)) = &mut numbering {
            let inputs: Vec<_> = way.step.inputs.iter().map(|&input| &forms[input]).collect();
            forms.push(numbering.of_step(&inputs, &way.step.result));
        }
        ways.push(way);
    }
    ways
}

/// The best of some `ways` to one tensor. They differ in their guesses at its entries, which must not decide.
fn cheapest(network: &Network, ways: Vec<Way>) -> Way {
    let fewest = ways.iter().map(|way| way.step.result.entries).fold(f64::INFINITY, f64::min);
    let cost = |Way { step: Step { result, work, .. }, total }: &Way| {
        total - network.traffic(result) - work.guessed * (1.0 - fewest / result.entries)
    };
    ways.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("a set has a division")
}

/// The subsets that have the lowest member of `set`, from the whole down. Each division is thus seen once.
fn parts_with_lowest(set: usize) -> impl Iterator<Item = usize> {
    let others = set & (set - 1);
    let subsets =
        std::iter::successors(Some(others), move |&subset| Some(subset.checked_sub(1)? & others));
    subsets.map(move |subset| subset | (set ^ others))
}

/// Visits each way to continue `parts` by a division of `rest`, if that gives three or more.
fn divide(rest: usize, parts: &mut Vec<usize>, visit: &mut dyn FnMut(&[usize])) {
    if rest == 0 {
        return if parts.len() > 2 {
            visit(parts)
        };
    }
    for part in parts_with_lowest(rest) {
        parts.push(part);
        divide(rest ^ part, parts, visit);
        parts.pop();
    }
}
