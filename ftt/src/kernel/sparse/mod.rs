//! Steps on sparse operands.

mod add;
mod as_they_lie;
mod elementwise;
mod link;
mod many_way;
mod product;
mod regroup;
mod schedule;
mod select;
mod translate;

pub use add::{Sum, add};
pub use many_way::multiply_many;
pub use regroup::{Columns, axes_to_sort, permute, regroup};
pub use select::{intra_intersect, masked, without_zeros};
pub use translate::{translate, within};

use self::as_they_lie::Stretches;
use super::convert::by_cells;
use super::operand::{Labeled, Sparse, Target};

use crate::scalar::Factors;
use crate::watch::Watch;
use crate::{Result, Scalar};

/// Two operands in the roles that a kernel gives them, which need not be left and right.
pub struct Pair<'a, T> {
    pub first: Labeled<Sparse<'a, T>>,
    pub second: Labeled<Sparse<'a, T>>,
    pub factors: Factors,
}

impl<T> Pair<'_, T> {
    fn swapped(self) -> Self {
        Self { first: self.second, second: self.first, factors: self.factors.reversed() }
    }

    /// The pair with the operand first that `score` rates higher.
    fn preferring<S: PartialOrd>(self, score: impl Fn(&Labeled<Sparse<'_, T>>) -> S) -> Self {
        if score(&self.second) > score(&self.first) { self.swapped() } else { self }
    }
}

/// Contracts two operands, each of whose labels is shared or in `out`.
pub fn multiply<'a, T: Scalar>(
    pair: Pair<'a, T>,
    out: &[usize],
    shape: &[usize],
    watch: Watch<'_>,
) -> Result<Sparse<'a, T>> {
    let pair = select::cut_to_matches(pair)?;
    if pair.first.tensor.len() == 0 || pair.second.tensor.len() == 0 {
        Ok(Sparse::zeros(shape))
    } else if elementwise::applies(&pair, out) {
        elementwise::multiply(pair, out)
    } else if let Some(stretches) = Stretches::of(&pair, out, shape)? {
        by_cells(shape, out, watch, |target| stretches.multiply_into(&pair, target))
    } else {
        product::multiply(pair, out, shape, watch)
    }
}

/// [`multiply`] into a dense destination.
pub fn multiply_into<T: Scalar>(pair: Pair<'_, T>, mut target: Target<'_, T>) -> Result<()> {
    let pair = select::cut_to_matches(pair)?;
    if pair.first.tensor.len() == 0 || pair.second.tensor.len() == 0 {
        target.clear_if_stale()
    } else if elementwise::applies(&pair, target.labels) {
        let product = elementwise::multiply(pair, target.labels)?;
        super::mixed::sum_into(&Labeled::new(product, target.labels), target)
    } else if let Some(stretches) = Stretches::of(&pair, target.labels, target.shape)? {
        stretches.multiply_into(&pair, target)
    } else {
        product::multiply_into(pair, target)
    }
}
