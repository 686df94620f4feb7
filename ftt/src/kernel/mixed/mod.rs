//! Sparse with dense, in either order: each sparse entry scales a stretch of the dense operand.
//!
//! Where the sparse operand lies by result rows, or the stretches are long enough to repay sorting
//! it so, each row is summed in registers (`gather`), a few columns at a time if they are
//! used often (`panels`). Otherwise the entries are taken as they lie,
//! and added to their cells (`scatter`) or to a tile in the cache (`slabs`).
//! `several` takes any number of dense operands in one pass.

mod gather;
mod panels;
mod scatter;
mod several;
mod slabs;

use super::operand::{entry_bytes, places_of, those};
use super::sparse::{Columns, axes_to_sort, permute, regroup, without_zeros};
use super::{Dense, Labeled, Prior, Sparse, Target, Values, convert};
use crate::index::nest::{Axes, Axis, LEFT, fuse, single_stride, steps};
use crate::index::pattern::{Layout, Rows};
use crate::index::projection::{Projection, padded};
use crate::index::{PerAxis, picked, volume};
use crate::scalar::Factors;
use crate::watch::Watch;
use crate::{Result, Scalar, memory, parallel, tuning};

pub use scatter::sum_into;
pub use several::Several;

/// A sparse and a dense operand, each of whose labels is shared or in the result.
pub struct Mixed<'a, T> {
    pub sparse: Labeled<Sparse<'a, T>>,
    pub dense: Labeled<Dense<'a, T>>,
    /// Sparse, then dense.
    pub factors: Factors,
}

impl<T: Scalar> Mixed<'_, T> {
    /// The result labels that the sparse operand has, and those that only the dense one has.
    fn rows_and_width(&self, out: &[usize]) -> [PerAxis; 2] {
        [true, false].map(|wanted| those(out, |label| self.sparse.has(label) == wanted))
    }

    /// The loops over the labels that only the dense operand has, which is their left input.
    fn width_axes(&self, target: &Target<'_, T>) -> Axes {
        let own = target.labels.iter().zip(target.shape).zip(target.strides_of(target.labels));
        let mut axes: Axes = own
            .filter(|&((&label, _), _)| !self.sparse.has(label))
            .map(|((&label, &extent), stride)| Axis {
                extent,
                strides: [self.dense.stride_of(label), 0, stride],
            })
            .collect();
        fuse(&mut axes);
        axes
    }

    fn stretches(&self) -> Projection<'_> {
        stretches(&self.sparse, &self.dense)
    }

    fn by_rows(self, rows: &[usize]) -> Result<Self> {
        Ok(Self { sparse: by_rows(self.sparse, rows)?, ..self })
    }
}

/// Reshapes a sparse operand to (`rows` | summed labels).
fn by_rows<'a, T: Scalar>(
    sparse: Labeled<Sparse<'a, T>>,
    rows: &[usize],
) -> Result<Labeled<Sparse<'a, T>>> {
    let mut labels = PerAxis::from_slice(rows);
    labels.extend(those(&sparse.labels, |label| !rows.contains(&label)));
    let axes = sparse.axes_of(&labels);
    Ok(Labeled { tensor: regroup(sparse.tensor, &axes, rows.len(), Columns::Unsorted)?, labels })
}

/// Where in the dense data each sparse entry's stretch begins.
fn stretches<'a, T>(
    sparse: &'a Labeled<Sparse<'_, T>>,
    dense: &Labeled<Dense<'_, T>>,
) -> Projection<'a> {
    let strides: PerAxis<isize> =
        sparse.labels.iter().map(|&label| dense.stride_of(label)).collect();
    Projection::strided(sparse.tensor.layout(), dense.tensor.origin, &strides)
}

/// Whether `labels`, in that order, run through consecutive cells.
fn is_contiguous<T>(dense: &Labeled<Dense<'_, T>>, labels: &[usize]) -> bool {
    let axis = |axis: usize| Axis {
        extent: dense.tensor.shape[axis],
        strides: [dense.tensor.strides[axis], 0, 0],
    };
    let axes: Axes = dense.axes_of(labels).into_iter().map(axis).collect();
    axes.is_empty() || single_stride(&axes, LEFT) == Some(1)
}

/// The same operand, copied if that is needed to make `last` contiguous.
fn contiguous_in<'a, T: Scalar>(
    dense: Labeled<Dense<'a, T>>,
    last: &[usize],
) -> Result<Labeled<Dense<'a, T>>> {
    if is_contiguous(&dense, last) {
        return Ok(dense);
    }
    let mut labels = those(&dense.labels, |label| !last.contains(&label));
    labels.extend_from_slice(last);
    let axes = dense.axes_of(&labels);
    Ok(Labeled { tensor: convert::row_major(dense.tensor.permuted(&axes))?, labels })
}

pub fn multiply_into<T: Scalar>(mixed: Mixed<'_, T>, mut target: Target<'_, T>) -> Result<()> {
    if mixed.sparse.tensor.len() == 0 {
        return target.clear_if_stale();
    }
    let [rows, width_labels] = mixed.rows_and_width(target.labels);
    let width = steps(&mixed.width_axes(&target));
    let sparse = &mixed.sparse;
    let lies_by_rows = sparse.labels[..sparse.tensor.split] == rows[..];
    let work = sparse.tensor.len().saturating_mul(width);
    // Threads divide rows and wide panels; with few of either they must divide the sums instead.
    let divisible = (target.data.len() / width).saturating_mul(width.div_ceil(tuning::PANEL))
        >= tuning::MOST_PARTS
        || work < 2 * tuning::WORK_PER_THREAD;
    let readable = is_contiguous(&mixed.dense, &width_labels) || work >= mixed.dense.tensor.len();
    let needs_sort = !lies_by_rows && axes_to_sort(sparse.labels.len(), &sparse.axes_of(&rows)) > 0;
    if needs_sort && readable && slabs::applies(&mixed, width, &target) {
        slabs::multiply_into(mixed, target)
    } else if divisible && readable && (lies_by_rows || width >= tuning::WIDTH_WORTH_SORTING) {
        let mixed = if lies_by_rows { mixed } else { mixed.by_rows(&rows)? };
        gather::multiply_into(mixed, &width_labels, target)
    } else {
        scatter::multiply_into(&mixed, target)
    }
}

/// The product as a sparse tensor. Only the result rows that the sparse operand fills take memory.
pub fn multiply<'a, T: Scalar>(
    mixed: Mixed<'a, T>,
    out: &[usize],
    watch: Watch<'_>,
) -> Result<Sparse<'a, T>> {
    let [rows, width_labels] = mixed.rows_and_width(out);
    if width_labels.is_empty() && rows.len() == mixed.sparse.labels.len() {
        return scaled(mixed, out);
    }
    let width_shape = picked(&mixed.dense.tensor.shape, &mixed.dense.axes_of(&width_labels));
    let mut mixed = mixed.by_rows(&rows)?;
    mixed.sparse.tensor.list_filled_rows()?;
    let mut result = FullRows::new(&mixed.sparse, &width_labels, &width_shape, out, watch)?;
    gather::multiply_rows(mixed, &width_labels, &mut result.cells, Prior::Zeros, watch)?;
    result.finish(out)
}

/// A result that has a value in every column of a sparse operand's rows.
struct FullRows<T> {
    labels: PerAxis,
    shape: PerAxis,
    split: usize,
    rows: Rows,
    cells: Vec<T>,
}

impl<T: Scalar> FullRows<T> {
    fn new(
        sparse: &Labeled<Sparse<'_, T>>,
        width_labels: &[usize],
        width_shape: &[usize],
        out: &[usize],
        watch: Watch<'_>,
    ) -> Result<Self> {
        let Layout { split, pattern, shape } = sparse.tensor.layout();
        let labels: PerAxis = sparse.labels[..split].iter().chain(width_labels).copied().collect();
        let shape = shape[..split].iter().chain(width_shape).copied().collect();
        let len = pattern.row_count().saturating_mul(volume(width_shape).unwrap_or(usize::MAX));
        let copies = if labels[..] == *out { 1.0 } else { 1.0 + tuning::SORTING_COPIES };
        watch.holding(len as f64 * copies * entry_bytes::<T>())?;
        Ok(Self {
            labels,
            shape,
            split,
            rows: pattern.rows.try_clone()?,
            cells: memory::zeros(len)?,
        })
    }

    fn finish<'a>(self, out: &[usize]) -> Result<Sparse<'a, T>> {
        let product = convert::from_full_rows(&self.shape, self.split, self.rows, self.cells)?;
        permute(product, &places_of(&self.labels, out))
    }
}

/// Each entry times the one dense value at its place.
fn scaled<'a, T: Scalar>(mixed: Mixed<'a, T>, out: &[usize]) -> Result<Sparse<'a, T>> {
    let (places, len) = (mixed.stretches(), mixed.sparse.tensor.len());
    let (values, dense) = (&*mixed.sparse.tensor.values, mixed.dense.tensor.cells());
    let mut products = memory::zeros(len)?;
    let tasks = parallel::blocks(0..len, tuning::BLOCK).zip(products.chunks_mut(tuning::BLOCK));
    parallel::for_each(parallel::threads_for(2 * len), tasks, |(entries, products)| {
        let mut scratch = [0; padded(tuning::BLOCK)];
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
