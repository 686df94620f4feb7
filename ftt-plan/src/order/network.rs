//! What is known of a network before it runs, and what that predicts for a step.
//!
//! Costs are rough nanoseconds on one thread. Entries are taken to be independent, except that each
//! label has a chance of matching of its own, which carries the skew of real degrees.

use std::cmp::Ordering;

use super::tuning;

/// Sizes stop here, so that their products and quotients stay finite.
const VAST: f64 = 1e100;

#[derive(Clone, Copy, Debug)]
pub(super) struct LabelFacts {
    pub extent: f64,
    /// How many of its values are in use, at most.
    pub distinct: f64,
    /// Two entries of different sparse holders agree in it once in this many tries.
    pub matching: f64,
    /// The operands that hold it, and one more if the result does.
    pub holders: u32,
}

/// A label of a tensor, and how many of its holders went into that tensor.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leg {
    pub label: u32,
    pub holders: u32,
}

/// An operand or an intermediate result, as far as it can be foreseen.
#[derive(Clone, Debug, Default)]
pub struct Estimate {
    /// In ascending order of labels.
    pub(super) legs: Vec<Leg>,
    /// The product of its extents.
    pub cells: f64,
    /// Its non-zero cells.
    pub entries: f64,
}

impl Estimate {
    /// Its labels, in ascending order.
    pub fn labels(&self) -> impl Iterator<Item = usize> + Clone {
        self.legs.iter().map(|leg| leg.label as usize)
    }

    /// Whether it has this label.
    pub fn has(&self, label: usize) -> bool {
        self.legs.binary_search_by_key(&label, |leg| leg.label as usize).is_ok()
    }

    /// Whether it is better held as a dense tensor.
    pub fn is_dense(&self) -> bool {
        self.entries >= tuning::dense_share() * self.cells
    }

    /// The values that it takes memory for.
    pub fn stored(&self) -> f64 {
        if self.is_dense() { self.cells } else { self.entries }
    }
}

/// What a step takes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    /// Multiplications.
    pub products: f64,
    /// Time, in a unit near a nanosecond.
    pub cost: f64,
}

/// The operands of one contraction, each after its own diagonals and sums.
#[derive(Clone, Debug)]
pub struct Network {
    /// Whether a step may take more than two tensors.
    pub may_fuse: bool,
    pub(super) labels: Vec<LabelFacts>,
    operands: Vec<Estimate>,
    /// The cost of a product of dense factors.
    pub(super) dense_product: f64,
    /// The first label of the result. Its holder gives a sparse product its rows.
    leading: Option<usize>,
}

impl Network {
    /// Each operand is the labels of its axes and its number of entries. `vectorized` says whether
    /// dense products of this scalar type are much faster than sparse ones.
    pub fn new(
        extents: &[usize],
        operands: &[(&[usize], usize)],
        output: &[usize],
        vectorized: bool,
    ) -> Self {
        let facts = |&extent: &usize| LabelFacts {
            extent: extent.max(1) as f64,
            distinct: 1.0,
            matching: 1.0,
            holders: 0,
        };
        let mut labels: Vec<_> = extents.iter().map(facts).collect();
        output.iter().for_each(|&label| labels[label].holders = 1);
        let mut estimates = Vec::with_capacity(operands.len());
        for &(axes, entries) in operands {
            let mut legs: Vec<_> =
                axes.iter().map(|&label| Leg { label: label as u32, holders: 1 }).collect();
            legs.sort_unstable_by_key(|leg| leg.label);
            legs.dedup_by_key(|leg| leg.label);
            let entries = entries.max(1) as f64;
            for leg in &legs {
                let facts = &mut labels[leg.label as usize];
                facts.holders += 1;
                facts.distinct = facts.distinct.max(entries.min(facts.extent));
                facts.matching = facts.distinct;
            }
            estimates.push(Estimate { legs, cells: 1.0, entries });
        }
        for estimate in &mut estimates {
            estimate.legs.retain(|leg| labels[leg.label as usize].holders > 1);
            estimate.cells =
                estimate.labels().map(|label| labels[label].extent).product::<f64>().min(VAST);
            estimate.entries = estimate.entries.min(estimate.cells);
            if estimate.is_dense() {
                estimate.entries = estimate.cells
                    * (estimate.entries / estimate.cells).powf(tuning::TRUST_IN_FEW_ZEROS);
            }
        }
        Self {
            may_fuse: true,
            labels,
            operands: estimates,
            dense_product: if vectorized { tuning::vectorized_product() } else { 1.0 },
            leading: output.first().copied(),
        }
    }

    /// The operands, in the order given.
    pub fn operands(&self) -> &[Estimate] {
        &self.operands
    }

    /// Notes that entries of two sparse holders of `label` agree in it with this chance.
    pub fn set_chance_of_matching(&mut self, label: usize, chance: f64) {
        let facts = &mut self.labels[label];
        // A smaller difference may be the sample's noise.
        if chance * facts.distinct > 2.0 {
            facts.matching = chance.recip().max(1.0);
        }
    }

    /// Estimates the product of two tensors into `result`.
    pub(super) fn join(&self, left: &Estimate, right: &Estimate, result: &mut Estimate) -> Work {
        let (mut left_only, mut right_only, mut shared, mut batch, mut matching) =
            (1.0, 1.0, 1.0, 1.0, 1.0);
        let (mut lefts, mut rights) = (&left.legs[..], &right.legs[..]);
        let extent = |leg: &Leg| self.labels[leg.label as usize].extent;
        result.legs.clear();
        while let ([l, later_lefts @ ..], [r, later_rights @ ..]) = (lefts, rights) {
            match l.label.cmp(&r.label) {
                Ordering::Less => {
                    (left_only, lefts) = (left_only * extent(l), later_lefts);
                    result.legs.push(*l);
                }
                Ordering::Greater => {
                    (right_only, rights) = (right_only * extent(r), later_rights);
                    result.legs.push(*r);
                }
                Ordering::Equal => {
                    let (facts, holders) = (&self.labels[l.label as usize], l.holders + r.holders);
                    (shared, matching) = (shared * facts.extent, matching * facts.matching);
                    (lefts, rights) = (later_lefts, later_rights);
                    if holders < facts.holders {
                        batch *= facts.extent;
                        result.legs.push(Leg { label: l.label, holders });
                    }
                }
            }
        }
        left_only *= lefts.iter().map(extent).product::<f64>();
        right_only *= rights.iter().map(extent).product::<f64>();
        result.legs.extend(lefts.iter().chain(rights));
        result.cells = (left_only * right_only * batch).min(VAST);

        let (left_is_dense, right_is_dense) = (left.is_dense(), right.is_dense());
        let tries = if left_is_dense || right_is_dense { shared } else { matching }.min(VAST);
        let most = (left.entries * right_only).min(right.entries * left_only).min(VAST);
        // A result that is thought to be empty would make all later steps look free.
        let products = (left.entries * right.entries / tries).min(most).max(1.0);
        result.entries = products.min(result.cells);

        let (products, each) = match (left_is_dense, right_is_dense) {
            (true, true) => ((left.cells * right_only).min(VAST), self.dense_product),
            (true, false) => (
                (right.entries * left_only).min(VAST),
                tuning::mixed_product().max(self.dense_product),
            ),
            (false, true) => (
                (left.entries * right_only).min(VAST),
                tuning::mixed_product().max(self.dense_product),
            ),
            (false, false) => (products, tuning::sparse_product()),
        };
        let mut cost = products * each + self.traffic(left) + self.traffic(right);
        if !left_is_dense && !right_is_dense {
            // Some products meet in one cell well before the cells run out.
            if batch < shared {
                result.entries =
                    (products / (1.0 + 0.25 * products / result.cells)).clamp(1.0, result.cells);
            }
            // Each entry of the factor that gives the rows fetches a row of the other.
            let outer = [left, right]
                .into_iter()
                .find(|factor| self.leading.is_some_and(|label| factor.has(label)));
            cost += outer.map_or(left.entries.max(right.entries), |outer| outer.entries)
                * tuning::sparse_entry();
        }
        Work { products, cost: cost + self.traffic(result) }
    }

    /// The cost of reading or writing a tensor once.
    pub(super) fn traffic(&self, tensor: &Estimate) -> f64 {
        if tensor.is_dense() {
            tensor.cells * self.dense_product
        } else {
            tensor.entries * tuning::sparse_entry()
        }
    }
}
