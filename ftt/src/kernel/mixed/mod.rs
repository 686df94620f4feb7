//! Sparse with dense, in either order: each sparse entry scales a segment of the dense operand.
//!
//! Either the sparse operand is sorted by result rows, and each row is summed in registers (`gather`); or the entries
//! are taken as stored, and added to their cells (`scatter`). The one that is estimated to cost less runs. `several`
//! takes any number of dense operands in one pass, with a `nest` of loops for each entry.

mod full_rows;
mod gather;
mod nest;
pub mod pair;
mod panels;
mod scatter;
mod several;
mod slabs;
mod writer;

use self::full_rows::FullRows;
use self::gather::Destination;
use self::pair::{Mixed, copy_cost, rows_and_width, rows_first};
use self::scatter::Scatter;
use super::loop_nest::steps;
use super::unary::regroup::{Columns, permute, regrouping_cost};
use super::unary::select::without_zeros;
use super::{Labeled, Prior, Sparse, Target, Values};
use crate::base::axes::{picked, row_major_strides};
use crate::base::choices::{Choice, note};
use crate::base::progress::Progress;
use crate::base::{memory, parallel, trace};
use crate::index::pattern::projection::padded;
use crate::{Result, Scalar, tuning};

pub use several::Several;

pub fn multiply_into<T: Scalar>(mixed: Mixed<'_, T>, mut target: Target<'_, T>) -> Result<()> {
    let (sparse, entries) = (&mixed.sparse, mixed.sparse.tensor.len());
    if entries == 0 {
        return target.clear_if_stale();
    }
    let [rows, width_labels] = rows_and_width(sparse, target.labels);
    let width_axes = mixed.width_axes(&width_labels, &target.strides_of(&width_labels));
    let (width, sorting) = (steps(&width_axes), sorting_cost(sparse, &rows));
    let (row_count, segments) =
        (entries.min(target.data.len() / width), mixed.dense.tensor.len() / width);
    let (_, summing) =
        panels::Product { width: &width_axes, segments, entries, rows: row_count }.best::<T>();
    // Threads divide rows and panels; with few of both, only scattering can divide the sums.
    let is_shared = row_count * width.div_ceil(tuning::panel()) >= tuning::fewest_tasks()
        || !parallel::repays_threads(summing as usize);
    let scatter = Scatter::new(&mixed, sparse.labels.first(), (&width_labels, width), &target);
    let gathering = sorting + summing * if is_shared { 1.0 } else { 2.0 };
    // Where the rows give the result's last axis, their sums are moved in any case. Slabs then need only one label sorted.
    let is_across = target.labels.last().is_some_and(|&last| sparse.has(last));
    if is_across && sparse.labels.first() != rows.first() {
        let led = Scatter::new(&mixed, rows.first(), (&width_labels, width), &target);
        if led.is_in_slabs()
            && led.cost + sorting_cost(sparse, &rows[..1]) <= gathering.min(scatter.cost)
        {
            note(Choice::SlabsAfterSorting);
            return led.multiply_into(mixed.by_rows(&rows[..1])?, &width_labels, target);
        }
    }
    let is_ready = sorting == 0.0 && is_shared && !(is_across && scatter.is_in_slabs());
    if is_ready || gathering <= scatter.cost {
        gather::multiply_into(mixed.by_rows(&rows)?, &width_labels, target)
    } else {
        scatter.multiply_into(mixed, &width_labels, target)
    }
}

fn sorting_cost<T: Scalar>(sparse: &Labeled<Sparse<'_, T>>, rows: &[usize]) -> f64 {
    let axes = sparse.axes_of(&rows_first(&sparse.labels, rows));
    let sorting = regrouping_cost(&sparse.tensor, &axes, rows.len(), Columns::Unsorted);
    // A sorted entry has a column beside its value, in memory that scattering does without.
    sorting + if sorting > 0.0 { copy_cost::<T>(3 * sparse.tensor.len() / 2) } else { 0.0 }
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
    let (cells, width_strides) = (&mut result.cells[..], row_major_strides(&width_shape));
    let destination =
        Destination { cells, row_strides: None, width_strides, prior: Prior::Zeros, progress };
    gather::multiply_rows(mixed, &width_labels, destination)?;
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
        let mut scratch = [0; padded(tuning::released::block())];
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
