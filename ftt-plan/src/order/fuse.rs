//! Turning a tree into steps, with groups of pairs replaced by one fused step where that is cheaper.

use super::tree::Tree;
use super::tuning;
use super::{Estimate, Kernel, Network, Step, Steps, Work};

/// The last step of a node, whose inputs are nodes.
struct Choice {
    inputs: Vec<usize>,
    kernel: Kernel,
    work: Work,
}

/// Appends the steps of `tree`, whose leaves are the tensors `leaves`. Returns its result's number.
pub fn emit(steps: &mut Steps<'_>, mut tree: Tree, leaves: &[usize]) -> usize {
    let mut top_down = Vec::new();
    tree.list_top_down(&mut top_down);
    let mut choices: Vec<Option<Choice>> = tree.nodes.iter().map(|_| None).collect();
    let mut totals = vec![0.0; tree.nodes.len()];
    for &node in top_down.iter().rev() {
        let (choice, total) = choose(steps.network, &tree, node, &totals);
        (choices[node], totals[node]) = (Some(choice), total);
    }

    // Depth first and the dearest input first, which keeps few intermediate results alive at once.
    let (mut backwards, mut stack) = (Vec::new(), vec![tree.root()]);
    while let Some(node) = stack.pop() {
        let Some(choice) = choices[node].take() else { continue };
        let waiting = stack.len();
        stack.extend(&choice.inputs);
        stack[waiting..].sort_by(|&a, &b| totals[b].total_cmp(&totals[a]));
        backwards.push((node, choice));
    }
    let mut numbers = leaves.to_vec();
    numbers.resize(tree.nodes.len(), 0);
    for (node, Choice { mut inputs, kernel, work }) in backwards.into_iter().rev() {
        inputs.iter_mut().for_each(|input| *input = numbers[*input]);
        let result = std::mem::take(&mut tree.nodes[node].estimate);
        numbers[node] = steps.push(Step { inputs, kernel, result, work });
    }
    numbers[tree.root()]
}

/// The best last step for `node`, and the cost of all steps up to it.
fn choose(network: &Network, tree: &Tree, node: usize, totals: &[f64]) -> (Choice, f64) {
    let total = |choice: &Choice| {
        choice.work.cost + choice.inputs.iter().map(|&input| totals[input]).sum::<f64>()
    };
    let (result, mut inputs) =
        (&tree.nodes[node].estimate, tree.nodes[node].children.expect("an inner node").to_vec());
    let mut best =
        Choice { inputs: inputs.clone(), kernel: Kernel::Pair, work: tree.nodes[node].work };
    while network.may_fuse
        && inputs.len() < tuning::most_inputs()
        && total(&best) >= tuning::worth_fusing()
    {
        let inner = (0..inputs.len()).filter(|&n| inputs[n] >= tree.leaves);
        let Some(dearest) = inner.max_by(|&a, &b| totals[inputs[a]].total_cmp(&totals[inputs[b]]))
        else {
            break;
        };
        let opened = inputs.remove(dearest);
        inputs.extend(tree.nodes[opened].children.expect("an inner node"));
        let estimates: Vec<_> = inputs.iter().map(|&input| &tree.nodes[input].estimate).collect();
        let fused = match estimates.iter().filter(|input| !input.is_dense()).count() {
            0 => None,
            1 => Some(several_dense(network, &estimates, result)),
            _ => shoelace(network, &estimates, result),
        };
        let fused = fused.map(|(kernel, work)| Choice { inputs: inputs.clone(), kernel, work });
        best = fused.filter(|fused| total(fused) < total(&best)).unwrap_or(best);
    }
    let total = total(&best);
    (best, total)
}

fn all_labels(inputs: &[&Estimate]) -> Vec<usize> {
    let mut labels: Vec<_> = inputs.iter().flat_map(|input| input.labels()).collect();
    labels.sort_unstable();
    labels.dedup();
    labels
}

fn several_dense(network: &Network, inputs: &[&Estimate], result: &Estimate) -> (Kernel, Work) {
    let position = inputs.iter().position(|input| !input.is_dense()).expect("one is sparse");
    let sparse = inputs[position];
    let free = all_labels(inputs).into_iter().filter(|&label| !sparse.has(label));
    let extents = free.map(|label| network.labels[label].extent);
    let (width, lanes) = (extents.clone().product::<f64>(), extents.fold(1.0, f64::max));
    let lookups = sparse.entries * (inputs.len() - 1) as f64;
    let products = lookups * width;
    let each = (2.0 * tuning::vectorized_product()).max(network.dense_product) + lanes.recip();
    let traffic: f64 = inputs.iter().chain([&result]).map(|tensor| network.traffic(tensor)).sum();
    (Kernel::SeveralDense(position), Work { products, cost: products * each + lookups + traffic })
}

/// Orders the labels so that few partial matches are alive, the result's labels first.
fn shoelace(network: &Network, inputs: &[&Estimate], result: &Estimate) -> Option<(Kernel, Work)> {
    let mut unbound =
        Some(all_labels(inputs)).filter(|labels| labels.len() <= tuning::MOST_LABELS)?;
    let tries: f64 = inputs.iter().map(|input| input.stored() * input.legs.len() as f64).sum();
    let mut cost = tries * tuning::sparse_entry();
    let (mut order, mut alive) = (Vec::new(), 1.0);
    while !unbound.is_empty() {
        let any_kept = unbound.iter().any(|&label| result.has(label));
        let eligible = unbound.iter().filter(|&&label| result.has(label) == any_kept);
        let levels: Vec<_> =
            eligible.map(|&label| (label, Level::new(network, inputs, &order, label))).collect();
        let fewest = levels.iter().map(|(_, level)| level.matches).fold(f64::INFINITY, f64::min);
        // Near ties go to the label written first, by which operands are most likely sorted.
        let (label, level) = levels.into_iter().find(|(_, level)| level.matches <= 2.0 * fewest)?;
        cost += alive * (tuning::intersection() + level.probes + 2.0 * level.matches);
        alive = (alive * level.matches).max(1.0);
        unbound.retain(|&other| other != label);
        order.push(label);
    }
    cost += result.entries.min(alive) * tuning::listed_entry();
    Some((Kernel::Shoelace(order), Work { products: alive * (inputs.len() - 1) as f64, cost }))
}

/// What binding one more label takes and gives, for each partial match.
struct Level {
    probes: f64,
    matches: f64,
}

impl Level {
    fn new(network: &Network, inputs: &[&Estimate], bound: &[usize], label: usize) -> Self {
        let distinct = network.labels[label].distinct;
        let (mut shortest, mut matches, mut lists, mut skewed_lists) = (distinct, distinct, 0.0, 0);
        let mut least_skew = f64::INFINITY;
        for input in inputs.iter().filter(|input| input.has(label)) {
            let prefix = bound
                .iter()
                .filter(|&&other| input.has(other))
                .map(|&other| &network.labels[other]);
            let prefixes: f64 = prefix.clone().map(|facts| facts.distinct).product();
            let length = input.entries.min(prefixes * distinct) / input.entries.min(prefixes);
            // From the third label on, partial matches crowd at the values that have long lists.
            let skew = prefix.map(|facts| facts.distinct / facts.matching).reduce(f64::max);
            if let Some(skew) = skew.filter(|_| bound.len() >= 2) {
                (least_skew, skewed_lists) = (least_skew.min(skew), skewed_lists + 1);
            }
            (shortest, matches, lists) =
                (shortest.min(length), matches * length / distinct, lists + 1.0);
        }
        // Of two skewed lists, the shorter is far less so.
        let skew = match skewed_lists {
            0 => 1.0,
            1 => least_skew,
            _ => least_skew.sqrt(),
        };
        let shortest = (shortest * skew).min(distinct);
        Self {
            probes: shortest * lists,
            matches: (matches * least_skew.min(skew * skew)).min(shortest),
        }
    }
}
