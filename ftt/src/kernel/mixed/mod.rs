//! Sparse with dense, in either order: each sparse entry scales a segment of the dense operand.
//!
//! Where the sparse operand is sorted by result rows, or the segments are long enough to repay sorting
//! it so, each row is summed in registers (`gather`), a few columns at a time if they are
//! used often (`panels`). Otherwise the entries are taken as stored,
//! and added to their cells (`scatter`) or to a tile in the cache (`slabs`).
//! `several` takes any number of dense operands in one pass.

mod full_rows;
mod gather;
pub mod pair;
mod panels;
mod scatter;
mod several;
mod slabs;

use self::full_rows::FullRows;
use self::pair::{Mixed, is_contiguous, rows_and_width};
use super::loop_nest::steps;
use super::unary::regroup::{axes_to_sort, permute};
use super::unary::select::without_zeros;
use super::{Prior, Sparse, Target, Values};
use crate::base::axes::picked;
use crate::base::choices::{Choice, note};
use crate::base::progress::Progress;
use crate::base::{memory, parallel, trace};
use crate::index::pattern::projection::padded;
use crate::{Result, Scalar, tuning};

pub use several::Several;

pub fn multiply_into<T: Scalar>(mixed: Mixed<'_, T>, mut target: Target<'_, T>) -> Result<()> {
    if mixed.sparse.tensor.len() == 0 {
        return target.clear_if_stale();
    }
    let [rows, width_labels] = rows_and_width(&mixed.sparse, target.labels);
    let width = steps(&mixed.width_axes(&target));
    let sparse = &mixed.sparse;
    let is_by_rows = sparse.labels[..sparse.tensor.split] == rows[..];
    let work = sparse.tensor.len().saturating_mul(width);
    // Threads divide rows and wide panels; with few of either they must divide the sums instead.
    let divisible = (target.data.len() / width).saturating_mul(width.div_ceil(tuning::panel()))
        >= tuning::most_parts()
        || work < tuning::shared_work();
    let readable = is_contiguous(&mixed.dense, &width_labels) || work >= mixed.dense.tensor.len();
    let needs_sort = !is_by_rows && axes_to_sort(sparse.labels.len(), &sparse.axes_of(&rows)) > 0;
    if needs_sort && readable && slabs::applies(&mixed, width, &target) {
        note(Choice::Slabs);
        slabs::multiply_into(mixed, target)
    } else if divisible && readable && (is_by_rows || width >= tuning::width_worth_sorting()) {
        let mixed = if is_by_rows { mixed } else { mixed.by_rows(&rows)? };
        gather::multiply_into(mixed, &width_labels, target)
    } else {
        scatter::multiply_into(&mixed, target)
    }
}

/// The product as a sparse tensor. Only the result rows that the sparse operand fills take memory.
pub fn multiply<'a, T: Scalar>(
    mixed: Mixed<'a, T>,
    out: &[usize],
    progress: Progress<'_>,
) -> Result<Sparse<'a, T>> {
    let [rows, width_labels] = rows_and_width(&mixed.sparse, out);
    if width_labels.is_empty() && rows.len() == mixed.sparse.labels.len() {
        note(Choice::ScaledEntries);
        return scaled(mixed, out);
    }
    let width_shape = picked(&mixed.dense.tensor.shape, &mixed.dense.axes_of(&width_labels));
    let mut mixed = mixed.by_rows(&rows)?;
    mixed.sparse.tensor.list_filled_rows()?;
    note(Choice::FullRows);
    let mut result = FullRows::new(&mixed.sparse, &width_labels, &width_shape)?;
    gather::multiply_rows(mixed, &width_labels, &mut result.cells, Prior::Zeros, progress)?;
    result.finish(out)
}

/// Each entry times the one dense value at its place.
fn scaled<'a, T: Scalar>(mixed: Mixed<'a, T>, out: &[usize]) -> Result<Sparse<'a, T>> {
    let _span = trace::span("scale entries", mixed.sparse.tensor.len());
    let (places, len) = (mixed.segments(), mixed.sparse.tensor.len());
    let (values, dense) = (&*mixed.sparse.tensor.values, mixed.dense.tensor.cells());
    let mut products = memory::zeros(len)?;
    let tasks = parallel::blocks(0..len, tuning::block()).zip(products.chunks_mut(tuning::block()));
    parallel::for_each(parallel::threads_for(2 * len), tasks, |(entries, products)| {
        let mut scratch = [0; padded(tuning::LARGEST_BLOCK)];
        let terms = values[entries.clone()].iter().zip(places.fill(entries, &mut scratch));
        for (product, (value, &place)) in products.iter_mut().zip(terms) {
            *product = mixed.factors.product(value, &dense[place as usize]);
        }
        Ok(())
    })?;
    let axes = mixed.sparse.axes_of(out);
    permute(
        without_zeros(Sparse { values: Values::Owned(products), ..mixed.sparse.tensor })?,
        &axes,
    )
}
