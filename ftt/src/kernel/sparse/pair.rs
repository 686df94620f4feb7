//! The two operands of a sparse product.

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

    pub fn swapped(self) -> Self {
        Self { first: self.second, second: self.first, factors: self.factors.reversed() }
    }

    /// The pair with the operand first that `score` rates higher.
    pub fn preferring<S: PartialOrd>(self, score: impl Fn(&Labeled<Sparse<'_, T>>) -> S) -> Self {
        if score(&self.second) > score(&self.first) { self.swapped() } else { self }
    }
}
