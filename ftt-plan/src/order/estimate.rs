//! What can be foreseen of a tensor, and of the step that makes it.

use super::tuning;

/// Sizes stop here, so that their products and quotients stay finite.
pub(super) const VAST: f64 = 1e100;

/// A label of a tensor, and which of its holders went into that tensor.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leg {
    pub label: u32,
    pub holders: u32,
    /// A bit for each of them whose degrees are known.
    pub sampled: u8,
    /// Whether a sparse tensor has all its values wherever it has one, because they come from dense factors.
    pub is_full: bool,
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
    /// Whether it is stored as dense blocks.
    pub in_blocks: bool,
    /// If it is sparse, the label that its entries come sorted by, and the cost of having them by another.
    pub(super) sorted_by: Option<usize>,
    pub(super) resorting: f64,
    /// The share of its entries that neighbouring rows have in common, as those of a mesh or a band do.
    pub(super) locality: f64,
}

impl Estimate {
    /// Its labels, in ascending order.
    pub fn labels(&self) -> impl Iterator<Item = usize> + Clone {
        self.legs.iter().map(|leg| leg.label as usize)
    }

    /// Whether it has this label.
    pub fn has(&self, label: usize) -> bool {
        self.leg(label).is_some()
    }

    pub(super) fn leg(&self, label: usize) -> Option<&Leg> {
        let place = self.legs.binary_search_by_key(&label, |leg| leg.label as usize).ok()?;
        Some(&self.legs[place])
    }

    /// Whether it is better held as a dense tensor.
    pub fn is_dense(&self) -> bool {
        self.entries >= tuning::dense_share() * self.cells
    }

    /// The values that it takes memory for.
    pub fn stored(&self) -> f64 {
        if self.is_dense() && !self.in_blocks { self.cells } else { self.entries }
    }

    /// The cost of having its entries sorted by a label that passes `suits`.
    pub(super) fn sorting(&self, suits: impl Fn(usize) -> bool) -> f64 {
        if self.is_dense() || self.sorted_by.is_none_or(suits) { 0.0 } else { self.resorting }
    }
}

/// What a step takes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    /// Multiplications.
    pub products: f64,
    /// Time, in a unit near a nanosecond.
    pub cost: f64,
    /// The sparse entries that it copies into another order.
    pub sorted: f64,
    /// The part of the cost that grows with the guess at its matches.
    pub(super) guessed: f64,
}
