//! Steps on sparse operands.
//!
//! A `semi_join` first cuts down an operand that is far larger than the other. Then a pair is either sorted, for the
//! `elementwise` or the general `product`, or left as it is for a `hash_join`: whichever is estimated to cost less.
//! `many_way` takes any number of operands at once, and spends its time in the `last_level`.

mod add;
mod elementwise;
mod hash_join;
mod known;
mod last_level;
mod link;
mod many_way;
pub mod pair;
mod product;
mod rows;
mod schedule;
mod semi_join;
mod used_columns;

pub use add::{Sum, add, by_common_keys};
pub use many_way::multiply_many;
pub use semi_join::masked;

use self::hash_join::HashJoin;
use self::pair::Pair;
use self::product::ByRows;
use self::semi_join::Means;
use super::operand::{Labeled, Sparse, Target};
use super::unary::convert::by_cells;
use super::unary::scatter;
use crate::base::progress::Progress;
use crate::index::shoelace::join::Listed;
use crate::{Result, Scalar, tuning};

/// How a pair is multiplied once it is sorted.
enum Sorted {
    Elementwise,
    ByRows(ByRows),
}

/// The kernel that sorts the operands, and the hash join if that costs less, with the other's cost.
fn choose<T: Scalar>(
    pair: &Pair<'_, T>,
    out: &[usize],
    shape: &[usize],
    is_dense: bool,
) -> (Sorted, Option<(HashJoin, f64)>) {
    if pair.len() as f64 * tuning::sort_cost() < tuning::weighing_cost() {
        return (Sorted::ByRows(ByRows::at_a_glance(pair, out)), None);
    }
    let (cost, sorted) =
        elementwise::cost(pair, out).map(|cost| (cost, Sorted::Elementwise)).unwrap_or_else(|| {
            let way = ByRows::best(pair, out, !is_dense, 0);
            (way.cost, Sorted::ByRows(way))
        });
    // Only by rows can a product's pattern be remembered.
    let is_known = !is_dense && pair.first.tensor.memo().and(pair.second.tensor.memo()).is_some();
    (
        sorted,
        HashJoin::best(pair, out, shape, is_dense)
            .filter(|join| join.cost < cost && !is_known)
            .zip(Some(cost)),
    )
}

/// Contracts two operands, each of whose labels is shared or in `out`.
pub fn multiply<'a, T: Scalar>(
    pair: Pair<'a, T>,
    out: &[usize],
    shape: &[usize],
    progress: Progress<'_>,
) -> Result<Sparse<'a, T>> {
    let pair = semi_join::cut_to_matches(pair, out, Means::Search)?;
    if pair.is_empty() {
        return Ok(Sparse::zeros(shape));
    }
    let (sorted, join) = choose(&pair, out, shape, false);
    let mut least_products = 0;
    if let Some((join, rival_cost)) = join {
        let Some(order) = join.listed else {
            return by_cells(shape, out, progress, |target| join.multiply_into(&pair, target));
        };
        match join.multiply(&pair, (order, rival_cost), (out, shape), progress)? {
            Listed::All(product) => return Ok(product),
            Listed::TooMany(products) => least_products = products,
        }
    }
    let (entries, fewer) = (pair.len(), pair.first.tensor.len().min(pair.second.tensor.len()));
    match (semi_join::cut_to_matches(pair, out, Means::Scan)?, sorted) {
        (pair, _) if pair.is_empty() => Ok(Sparse::zeros(shape)),
        (pair, Sorted::Elementwise) => elementwise::multiply(pair, out),
        (pair, Sorted::ByRows(mut way)) => {
            // What is left of the large operand is cheap to sort, and each of its entries has a product.
            if pair.len() < entries {
                least_products = least_products.max(pair.len() - fewer);
            }
            if least_products > 0 {
                way = ByRows::best(&pair, out, true, least_products);
            }
            product::multiply(pair, way, out, shape, progress)
        }
    }
}

/// [`multiply`] into a dense destination.
pub fn multiply_into<T: Scalar>(pair: Pair<'_, T>, mut target: Target<'_, T>) -> Result<()> {
    let pair = semi_join::cut_to_matches(pair, target.labels, Means::Search)?;
    if pair.is_empty() {
        return target.clear_if_stale();
    }
    let (sorted, join) = choose(&pair, target.labels, target.shape, true);
    if let Some((join, _)) = join {
        return join.multiply_into(&pair, target);
    }
    match (semi_join::cut_to_matches(pair, target.labels, Means::Scan)?, sorted) {
        (pair, _) if pair.is_empty() => target.clear_if_stale(),
        (pair, Sorted::Elementwise) => {
            let product = elementwise::multiply(pair, target.labels)?;
            scatter::sum_into(&Labeled::new(product, target.labels), target)
        }
        (pair, Sorted::ByRows(way)) => product::multiply_into(pair, way, target),
    }
}
