//! Steps on sparse operands.
//!
//! A `semi_join` first cuts down an operand that is far larger than the other. Then a pair is `elementwise` if one has
//! all the labels, a `hash_join` if both are sorted by a summed label and the result is small, and otherwise the
//! general `product`. `many_way` takes any number of operands at once.

mod add;
mod elementwise;
mod hash_join;
mod link;
mod many_way;
pub mod pair;
mod product;
mod rows;
mod schedule;
mod semi_join;

pub use add::{Sum, add};
pub use many_way::multiply_many;
pub use semi_join::masked;

use self::hash_join::HashJoin;
use self::pair::Pair;
use super::operand::{Labeled, Sparse, Target};
use super::unary::convert::by_cells;
use super::unary::scatter;
use crate::base::progress::Progress;
use crate::{Result, Scalar};

/// Contracts two operands, each of whose labels is shared or in `out`.
pub fn multiply<'a, T: Scalar>(
    pair: Pair<'a, T>,
    out: &[usize],
    shape: &[usize],
    progress: Progress<'_>,
) -> Result<Sparse<'a, T>> {
    let pair = semi_join::cut_to_matches(pair)?;
    if pair.first.tensor.len() == 0 || pair.second.tensor.len() == 0 {
        Ok(Sparse::zeros(shape))
    } else if elementwise::applies(&pair, out) {
        elementwise::multiply(pair, out)
    } else if let Some(segments) = HashJoin::of(&pair, out, shape)? {
        by_cells(shape, out, progress, |target| segments.multiply_into(&pair, target))
    } else {
        product::multiply(pair, out, shape, progress)
    }
}

/// [`multiply`] into a dense destination.
pub fn multiply_into<T: Scalar>(pair: Pair<'_, T>, mut target: Target<'_, T>) -> Result<()> {
    let pair = semi_join::cut_to_matches(pair)?;
    if pair.first.tensor.len() == 0 || pair.second.tensor.len() == 0 {
        target.clear_if_stale()
    } else if elementwise::applies(&pair, target.labels) {
        let product = elementwise::multiply(pair, target.labels)?;
        scatter::sum_into(&Labeled::new(product, target.labels), target)
    } else if let Some(segments) = HashJoin::of(&pair, target.labels, target.shape)? {
        segments.multiply_into(&pair, target)
    } else {
        product::multiply_into(pair, target)
    }
}
