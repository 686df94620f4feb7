//! Moving a sparse tensor's entries into another shape, all by the same distance.

use std::ops::Range;

use super::select::{positions_where, subset};
use crate::index::PerAxis;
use crate::index::pattern::natural_split;
use crate::index::projection::{Projection, moved_wide_keys, packing_weights};
use crate::index::well_order::{Order, well_order, well_order_wide};
use crate::kernel::Sparse;
use crate::kernel::operand::entry_bytes;
use crate::watch::Watch;
use crate::{Result, Scalar, tuning};

/// The tensor of `shape` with the entries of `source`, each moved by `shifts`, which wrap. All of
/// them must land within the shape.
pub fn translate<T: Scalar>(
    source: Sparse<'_, T>,
    shape: &[usize],
    shifts: &[usize],
) -> Result<Sparse<'static, T>> {
    if source.len() == 0 {
        return Ok(Sparse::zeros(shape));
    }
    let (layout, split, values) = (source.layout(), natural_split(shape), &*source.values);
    let axes: PerAxis = (0..shape.len()).collect();
    if !Order::is_narrow(shape, split) {
        let keys_of = |axes| moved_wide_keys(layout, axes, shape, shifts);
        let keys = [keys_of(&axes[..split])?, keys_of(&axes[split..])?];
        return Ok(Sparse::owned(shape, split, well_order_wide(shape, split, keys, values)?));
    }
    let keys = Projection::moved(layout, &packing_weights(shape, &axes), shifts);
    let order = Order { ascending_from: 0, duplicates: false, ..Order::unknown(shape, split) };
    Ok(Sparse::owned(shape, split, well_order(keys, values, order)?))
}

/// The entries whose coordinate along `axis` is in `range`, counted from its start.
pub fn within<T: Scalar>(
    source: &Sparse<'_, T>,
    axis: usize,
    range: Range<usize>,
    watch: Watch<'_>,
) -> Result<Sparse<'static, T>> {
    let (mut shape, mut shifts) = (source.shape.clone(), PerAxis::from_elem(0, source.shape.len()));
    (shape[axis], shifts[axis]) = (range.len(), range.start.wrapping_neg());
    let weights = packing_weights(&source.shape, &[axis]);
    let positions =
        positions_where(source.layout(), &weights, |coord| range.contains(&(coord as usize)))?;
    watch.holding(positions.len() as f64 * (1.0 + tuning::SORTING_COPIES) * entry_bytes::<T>())?;
    translate(subset(source, &positions)?, &shape, &shifts)
}
