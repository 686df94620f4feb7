//! The cheapest tree over a few tensors, by dynamic programming over their subsets.

use super::tree::{Node, Tree};
use super::{Estimate, Network};

/// About the steps that [`cheapest`] takes.
pub fn steps(leaves: &Tree) -> f64 {
    3f64.powi(leaves.leaves.min(64) as i32) * leaves.size() as f64 / leaves.leaves as f64
}

pub fn cheapest(network: &Network, leaves: &Tree, is_cancelled: &dyn Fn() -> bool) -> Tree {
    // For each subset: its best last step, with subsets as children, and the cost of all its steps.
    let unsolved = Node { children: None, estimate: Estimate::default(), work: Default::default() };
    let mut best = vec![(unsolved, f64::INFINITY); 1 << leaves.leaves];
    for (leaf, node) in leaves.nodes.iter().enumerate() {
        best[1 << leaf] = (node.clone(), 0.0);
    }
    let mut trial = Estimate::default();
    for set in (1..best.len()).filter(|set| !set.is_power_of_two()) {
        let (smaller, [(node, total), ..]) = best.split_at_mut(set) else {
            unreachable!("in range")
        };
        // The lowest leaf stays on the left, so that each division is seen once.
        let others = set & (set - 1);
        let mut right = others;
        // Any one division will then do.
        let is_hurried = set.count_ones() > 6 && is_cancelled();
        while right > 0 && !(is_hurried && node.children.is_some()) {
            let ((left_node, left_cost), (right_node, right_cost)) =
                (&smaller[set ^ right], &smaller[right]);
            if left_cost + right_cost < *total {
                let cost = left_cost
                    + right_cost
                    + network.join(&left_node.estimate, &right_node.estimate, &mut trial).cost;
                if cost < *total {
                    (node.children, *total) = (Some([set ^ right, right]), cost);
                    std::mem::swap(&mut node.estimate, &mut trial);
                }
            }
            right = (right - 1) & others;
        }
    }
    let mut tree = leaves.clone();
    build(network, &best, best.len() - 1, &mut tree);
    tree
}

fn build(network: &Network, best: &[(Node, f64)], set: usize, tree: &mut Tree) -> usize {
    let Some(children) = best[set].0.children else { return set.trailing_zeros() as usize };
    let [left, right] = children.map(|child| build(network, best, child, tree));
    tree.join(network, left, right)
}
