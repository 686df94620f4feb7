//! Spending the effort that a contraction deserves on finding its tree.

use super::greedy::{self, Taste};
use super::tree::{Random, Tree};
use super::tuning;
use super::{Effort, Network, anneal, exact, fuse};

impl Effort {
    /// The steps of search that a contraction of this cost deserves.
    fn budget(self, tree: &Tree) -> f64 {
        let cost = tree.cost();
        match self {
            // Rough estimates do not repay a long search.
            Self::Proportional if tree.has_zeros() => (cost / 25.0).min(5e7),
            Self::Proportional => (cost / 25.0).min(1.5e8),
            Self::Thorough => (cost * 100.0).min(2.5e9),
        }
    }
}

/// Whether the tensors of `tree` may gain by fused steps or equal parts, and are few enough to try every way.
pub fn affords_all_ways(network: &Network, tree: &Tree, effort: Effort) -> bool {
    ((network.may_fuse && tree.has_zeros()) || network.forms.is_some())
        && tree.leaves <= tuning::most_divided()
        && fuse::steps_among_all(tree.leaves) <= effort.budget(tree)
}

pub fn best_tree(
    network: &Network,
    leaves: &Tree,
    effort: Effort,
    is_cancelled: &dyn Fn() -> bool,
) -> Tree {
    if leaves.leaves <= tuning::always_exact() {
        return exact::cheapest(network, leaves, is_cancelled);
    }
    let random = &mut Random(1);
    let first = greedy::by_labels(network, leaves, Taste { relief: 1.0, noise: 0.0 }, random);
    let second = greedy::by_labels(network, leaves, Taste { relief: 0.0, noise: 0.0 }, random);
    let fair = cheaper(first, second);
    let affords_exact = |leaves: &Tree| {
        leaves.leaves <= tuning::most_exact() && exact::steps(leaves) <= effort.budget(&fair)
    };
    if affords_exact(leaves) {
        return exact::cheapest(network, leaves, is_cancelled);
    }
    if effort.budget(&fair) < tuning::GREEDY_STEPS * fair.size() as f64 {
        return fair;
    }

    // A fair order can be far dearer than the best, so what counts as negligible is set well below it.
    let negligible = fair.cost().sqrt().min(fair.cost() / (100 * leaves.leaves) as f64);
    let (mut whole, roots) = greedy::simplify(network, leaves, negligible);
    let core = Tree::new(roots.iter().map(|&root| whole.nodes[root].estimate.clone()));
    let upper = if core.leaves <= tuning::always_exact() || affords_exact(&core) {
        exact::cheapest(network, &core, is_cancelled)
    } else {
        in_rounds(network, &core, effort, random, is_cancelled)
    };
    whole.graft(network, &upper, &roots);
    cheaper(fair, whole)
}

fn cheaper(first: Tree, second: Tree) -> Tree {
    if second.cost() < first.cost() { second } else { first }
}

/// Restarts and annealing in rounds of growing length, until the best tree deserves no more.
fn in_rounds(
    network: &Network,
    leaves: &Tree,
    effort: Effort,
    random: &mut Random,
    is_cancelled: &dyn Fn() -> bool,
) -> Tree {
    let mut best = greedy::by_labels(network, leaves, Taste { relief: 1.0, noise: 0.0 }, random);
    let (mut round, mut spent) = (tuning::ANNEALING_STEPS * best.size() as f64, 0.0);
    while spent < effort.budget(&best) && !is_cancelled() {
        let budget = effort.budget(&best);
        round = round.min(budget / 4.0).min(budget - spent).max(best.size() as f64);
        let restarts = round / 8.0 / (tuning::GREEDY_STEPS * best.size() as f64);
        let mut restart = || {
            let taste = Taste {
                relief: (3.0 * random.unit() - 1.0).max(0.0),
                noise: random.unit().powi(3),
            };
            greedy::by_labels(network, leaves, taste, random)
        };
        let mut start = (0..restarts.min(256.0) as usize)
            .take_while(|_| !is_cancelled())
            .fold(restart(), |start, _| cheaper(start, restart()));
        // A long round can afford to melt its start; a short one only polishes the best so far.
        let sweeps = round / best.size() as f64;
        if sweeps < 1000.0 {
            start = cheaper(start, best.clone());
        }
        let coldness = (16.0 - 4.0 * sweeps.log10()).max(2.0);
        best =
            cheaper(best, anneal::anneal(network, &start, round, coldness, random, is_cancelled));
        spent += round + tuning::GREEDY_STEPS * best.size() as f64 * (1.0 + restarts.min(256.0));
        round *= 3.0;
    }
    best
}
