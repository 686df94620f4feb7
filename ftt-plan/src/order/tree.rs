//! An order of pairs, as a binary tree over some tensors.

use super::{Estimate, Network, Work};

#[derive(Clone)]
pub struct Node {
    /// None for a leaf.
    pub children: Option<[usize; 2]>,
    pub estimate: Estimate,
    pub work: Work,
}

/// The leaves come first, and the root last. While a tree is built, it is a forest.
#[derive(Clone)]
pub struct Tree {
    pub nodes: Vec<Node>,
    pub leaves: usize,
}

impl Tree {
    pub fn new(leaves: impl IntoIterator<Item = Estimate>) -> Self {
        let leaf = |estimate| Node { children: None, estimate, work: Work::default() };
        let nodes: Vec<_> = leaves.into_iter().map(leaf).collect();
        Self { leaves: nodes.len(), nodes }
    }

    pub fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    pub fn cost(&self) -> f64 {
        self.nodes[self.leaves..].iter().map(|node| node.work.cost).sum()
    }

    pub fn has_zeros(&self) -> bool {
        self.nodes[..self.leaves].iter().any(|leaf| leaf.estimate.entries < leaf.estimate.cells)
    }

    /// About the steps that it takes to estimate every node once.
    pub fn size(&self) -> usize {
        self.nodes.iter().map(|node| steps_to_estimate(&node.estimate)).sum()
    }

    pub fn join(&mut self, network: &Network, left: usize, right: usize) -> usize {
        let mut estimate = Estimate::default();
        let work =
            network.join(&self.nodes[left].estimate, &self.nodes[right].estimate, &mut estimate);
        self.nodes.push(Node { children: Some([left, right]), estimate, work });
        self.root()
    }

    /// Lists the inner nodes, each before its children.
    pub fn list_top_down(&self, list: &mut Vec<usize>) {
        list.clear();
        list.extend(Some(self.root()).filter(|&root| root >= self.leaves));
        let mut next = 0;
        while let Some(&node) = list.get(next) {
            list.extend(
                self.nodes[node]
                    .children
                    .into_iter()
                    .flatten()
                    .filter(|&child| child >= self.leaves),
            );
            next += 1;
        }
    }

    /// Estimates the nodes of a top-down list anew, from the leaves up.
    pub fn refresh(&mut self, network: &Network, top_down: &[usize]) {
        for &node in top_down.iter().rev() {
            let [left, right] = self.nodes[node].children.expect("an inner node");
            let mut estimate = std::mem::take(&mut self.nodes[node].estimate);
            self.nodes[node].work = network.join(
                &self.nodes[left].estimate,
                &self.nodes[right].estimate,
                &mut estimate,
            );
            self.nodes[node].estimate = estimate;
        }
    }

    /// Joins `roots` of this forest as `upper` joins its leaves.
    pub fn graft(&mut self, network: &Network, upper: &Self, roots: &[usize]) {
        let (mut numbers, mut top_down) = (roots.to_vec(), Vec::new());
        numbers.resize(upper.nodes.len(), 0);
        upper.list_top_down(&mut top_down);
        for node in top_down.into_iter().rev() {
            let [left, right] = upper.nodes[node].children.expect("an inner node");
            numbers[node] = self.join(network, numbers[left], numbers[right]);
        }
    }
}

/// The unit in which searches count their effort: about three nanoseconds.
pub fn steps_to_estimate(estimate: &Estimate) -> usize {
    estimate.legs.len() + 4
}

/// SplitMix64. An order must never change with another crate's choice of generator.
pub struct Random(pub u64);

impl Random {
    /// The next number.
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    /// A number above 0 and up to 1.
    pub fn unit(&mut self) -> f64 {
        ((self.bits() >> 11) + 1) as f64 / (1u64 << 53) as f64
    }
}
