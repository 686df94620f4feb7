//! The two operands of a sparse product.

use crate::base::axes::{PerAxis, cells};
use crate::kernel::operand::{Labeled, Sparse};
use crate::scalar::Factors;

/// Two operands in the roles that a kernel gives them, which need not be left and right.
pub struct Pair<'a, T> {
    pub first: Labeled<Sparse<'a, T>>,
    pub second: Labeled<Sparse<'a, T>>,
    pub factors: Factors,
}

impl<T> Pair<'_, T> {
    /// The entries of both.
    pub fn len(&self) -> usize {
        self.first.tensor.len() + self.second.tensor.len()
    }

    /// Whether either has no entries.
    pub fn is_empty(&self) -> bool {
        self.first.tensor.len() == 0 || self.second.tensor.len() == 0
    }

    pub fn shared_extents(&self) -> PerAxis {
        let axes = self.first.labels.iter().zip(&self.first.tensor.shape);
        axes.filter(|(label, _)| self.second.has(**label)).map(|(_, &extent)| extent).collect()
    }

    /// The products if the entries were spread evenly. Hubs and common patterns give more.
    pub fn likely_products(&self) -> f64 {
        self.first.tensor.len() as f64 * self.second.tensor.len() as f64
            / cells(&self.shared_extents())
    }

    pub fn swapped(self) -> Self {
        Self { first: self.second, second: self.first, factors: self.factors.reversed() }
    }

    /// The pair with the operand first that `score` rates higher.
    pub fn preferring<S: PartialOrd>(self, score: impl Fn(&Labeled<Sparse<'_, T>>) -> S) -> Self {
        if score(&self.second) > score(&self.first) { self.swapped() } else { self }
    }
}
