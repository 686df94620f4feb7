//! Building a tree by summing one label at a time, always the one that looks cheapest.
//!
//! Where each label has two holders this is the usual greedy search over pairs. On hyperedges it is
//! elimination by least degree, which does far better there than any choice of single pairs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::tree::{Random, Tree};
use super::tuning;
use super::{Estimate, Network};

/// How one run scores a label.
#[derive(Clone, Copy)]
pub struct Taste {
    /// How much the tensors that a step removes count against the one that it makes.
    pub relief: f64,
    pub noise: f64,
}

struct Forest<'a> {
    network: &'a Network,
    tree: Tree,
    is_root: Vec<bool>,
    /// For each label, the roots that hold it.
    holders: Vec<Vec<usize>>,
}

impl<'a> Forest<'a> {
    fn new(network: &'a Network, leaves: &Tree) -> Self {
        let mut holders = vec![Vec::new(); network.labels.len()];
        for (leaf, node) in leaves.nodes.iter().enumerate() {
            node.estimate.labels().for_each(|label| holders[label].push(leaf));
        }
        Self { network, tree: leaves.clone(), is_root: vec![true; leaves.leaves], holders }
    }

    fn estimate(&self, node: usize) -> &Estimate {
        &self.tree.nodes[node].estimate
    }

    fn join(&mut self, left: usize, right: usize) -> usize {
        let parent = self.tree.join(self.network, left, right);
        (self.is_root[left], self.is_root[right]) = (false, false);
        self.is_root.push(true);
        self.tree.nodes[parent]
            .estimate
            .labels()
            .for_each(|label| self.holders[label].push(parent));
        parent
    }

    fn holders_of(&mut self, label: usize) -> &[usize] {
        self.holders[label].retain(|&node| self.is_root[node]);
        &self.holders[label]
    }

    fn roots(&self) -> Vec<usize> {
        (0..self.is_root.len()).filter(|&node| self.is_root[node]).collect()
    }

    /// Joins `roots` into one, always the two smallest.
    fn join_all(&mut self, roots: &[usize]) -> usize {
        let ranked = |forest: &Self, node| Reverse((forest.estimate(node).entries.to_bits(), node));
        let mut queue: BinaryHeap<_> = roots.iter().map(|&node| ranked(self, node)).collect();
        loop {
            let Reverse((_, first)) = queue.pop().expect("there is a root");
            let Some(Reverse((_, second))) = queue.pop() else { return first };
            let parent = self.join(first, second);
            queue.push(ranked(self, parent));
        }
    }

    /// The score for joining all holders of a label, if that sums it.
    fn score(
        &mut self,
        label: usize,
        relief: f64,
        [joined, next]: &mut [Estimate; 2],
    ) -> Option<f64> {
        self.holders_of(label);
        let [first, second, others @ ..] = &self.holders[label][..] else { return None };
        self.network.join(self.estimate(*first), self.estimate(*second), joined);
        for &other in others {
            self.network.join(joined, self.estimate(other), next);
            std::mem::swap(joined, next);
        }
        let removed: f64 =
            self.holders[label].iter().map(|&node| self.estimate(node).entries).sum();
        let growth = joined.entries - relief * removed;
        (!joined.has(label)).then(|| growth.signum() * growth.abs().ln_1p())
    }
}

pub fn by_labels(network: &Network, leaves: &Tree, taste: Taste, random: &mut Random) -> Tree {
    let mut forest = Forest::new(network, leaves);
    let labels = network.labels.len();
    // A queued score holds while its label's version does; a crowded label's may be stale.
    let (mut versions, mut is_stale) = (vec![0u32; labels], vec![false; labels]);
    let (mut queue, mut scratch) = (BinaryHeap::new(), Default::default());
    let mut changed: Vec<usize> = (0..labels).collect();
    loop {
        for label in changed.drain(..) {
            (versions[label], is_stale[label]) = (versions[label] + 1, false);
            if let Some(score) = forest.score(label, taste.relief, &mut scratch) {
                let score = ((score + taste.noise * random.unit().ln()) * 1e9) as i64;
                queue.push(Reverse((score, label, versions[label])));
            }
        }
        let Some(Reverse((_, label, version))) = queue.pop() else { break };
        if version != versions[label] {
            continue;
        }
        if is_stale[label] {
            changed.push(label);
            continue;
        }
        let holders = forest.holders_of(label).to_vec();
        if holders.len() < 2 {
            continue;
        }
        let parent = forest.join_all(&holders);
        changed.extend(forest.estimate(parent).labels());
        changed.retain(|&label| {
            is_stale[label] = forest.holders_of(label).len() > tuning::crowded();
            !is_stale[label]
        });
    }
    forest.join_all(&forest.roots());
    forest.tree
}

/// Makes the joins that no good order would regret: those that cost less than `negligible` and give
/// nothing larger than they take. Returns the forest and its roots.
pub fn simplify(network: &Network, leaves: &Tree, negligible: f64) -> (Tree, Vec<usize>) {
    let mut forest = Forest::new(network, leaves);
    let (mut node, mut trial) = (0, Estimate::default());
    while node < forest.is_root.len() {
        let labels: Vec<_> =
            forest.estimate(node).labels().filter(|_| forest.is_root[node]).collect();
        let mut neighbours = Vec::new();
        labels.iter().for_each(|&label| {
            neighbours.extend(forest.holders_of(label).iter().rev().take(tuning::crowded()))
        });
        let harmless = |&other: &usize| {
            let pair = [forest.estimate(node), forest.estimate(other)];
            other != node
                && network.join(pair[0], pair[1], &mut trial).cost <= negligible
                && pair
                    .iter()
                    .any(|part| trial.cells <= part.cells && trial.entries <= part.entries)
        };
        neighbours.sort_by(|&a, &b| forest.estimate(a).cells.total_cmp(&forest.estimate(b).cells));
        if let Some(other) = neighbours.into_iter().find(harmless) {
            forest.join(node, other);
        }
        node += 1;
    }
    let roots = forest.roots();
    (forest.tree, roots)
}
