//! Improving a tree by simulated annealing over rotations: `(a b) c` becomes `(a c) b`.
//!
//! A rotation changes one intermediate result and two steps. It is judged by the ratio of those
//! steps' old and new costs, not by the whole tree's, so that the cheap parts of a tree keep their
//! shape too (Kalachev, Panteleev and Yung, arXiv 2108.05665).

use std::mem;

use super::tree::{Random, Tree, steps_to_estimate};
use super::tuning;
use super::{Estimate, Network};

/// The best tree seen in about `steps` steps, which start at `coldness`.
pub fn anneal(
    network: &Network,
    start: &Tree,
    steps: f64,
    coldness: f64,
    random: &mut Random,
    is_cancelled: &dyn Fn() -> bool,
) -> Tree {
    let children_of = |tree: &Tree| tree.nodes.iter().map(|node| node.children).collect::<Vec<_>>();
    let (mut tree, mut best, mut least) = (start.clone(), children_of(start), start.cost());
    let is_sparse = tree.has_zeros();
    let (mut top_down, mut scratch, mut spent) = (Vec::new(), Default::default(), 0);
    tree.list_top_down(&mut top_down);
    while (spent as f64) < steps && !is_cancelled() {
        let done = spent as f64 / steps;
        let coldness = if done > 1.0 - tuning::QUENCH {
            f64::INFINITY
        } else {
            coldness + done * (tuning::FINAL_COLDNESS - coldness)
        };
        for &node in &top_down {
            spent += rotate(network, &mut tree, node, coldness, random, &mut scratch);
        }
        // The entries of a sparse result depend on the order below it.
        if is_sparse {
            tree.list_top_down(&mut top_down);
            tree.refresh(network, &top_down);
            spent += tree.size();
        }
        if tree.cost() < least {
            (best, least) = (children_of(&tree), tree.cost());
        }
    }
    tree.nodes.iter_mut().zip(best).for_each(|(node, children)| node.children = children);
    tree.list_top_down(&mut top_down);
    tree.refresh(network, &top_down);
    tree
}

/// Tries one rotation under `top`, and returns the steps that took.
fn rotate(
    network: &Network,
    tree: &mut Tree,
    top: usize,
    coldness: f64,
    random: &mut Random,
    [new_inner, new_top]: &mut [Estimate; 2],
) -> usize {
    let (nodes, choice) = (&mut tree.nodes, random.bits() as usize);
    let children = nodes[top].children.expect("an inner node");
    let side = (choice & 1) ^ usize::from(nodes[children[choice & 1]].children.is_none());
    let (inner, sinking) = (children[side], children[1 - side]);
    let Some(below) = nodes[inner].children else { return 1 };
    let (staying, rising) = (below[choice >> 1 & 1], below[!choice >> 1 & 1]);

    let old_cost = nodes[top].work.cost + nodes[inner].work.cost;
    let allowed = old_cost * random.unit().powf(-coldness.recip());
    let inner_work = network.join(&nodes[staying].estimate, &nodes[sinking].estimate, new_inner);
    let steps = steps_to_estimate(new_inner) + 8;
    if inner_work.cost > allowed {
        return steps;
    }
    let top_work = network.join(new_inner, &nodes[rising].estimate, new_top);
    if inner_work.cost + top_work.cost <= allowed {
        (nodes[inner].children, nodes[inner].work) = (Some([staying, sinking]), inner_work);
        (nodes[top].children, nodes[top].work) = (Some([inner, rising]), top_work);
        mem::swap(&mut nodes[inner].estimate, new_inner);
        mem::swap(&mut nodes[top].estimate, new_top);
    }
    2 * steps
}
