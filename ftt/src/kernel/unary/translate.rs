//! Moving a sparse tensor's entries into another shape, all by the same distance: slicing and joining.
//!
//! The order stays, so it costs one pass that packs the keys anew. Keys of more than a word are ranked again.

use std::ops::Range;

use super::select::{positions_where, subset};
use crate::base::axes::PerAxis;
use crate::base::trace;
use crate::index::pattern::natural_split;
use crate::index::pattern::projection::{Projection, moved_wide_keys, packing_weights};
use crate::index::well_order::known::Order;
use crate::index::well_order::{well_order, well_order_wide};
use crate::kernel::Sparse;
use crate::{Result, Scalar};

/// The tensor of `shape` with the entries of `source`, each moved by `shifts`, which wrap in 64 bits. All of
/// them must land within the shape.
#[inline(never)]
pub fn translate<T: Scalar>(
    source: Sparse<'_, T>,
    shape: &[usize],
    shifts: &[u64],
) -> Result<Sparse<'static, T>> {
    let _span = trace::span("shift entries", source.len());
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
#[inline(never)]
pub fn within<T: Scalar>(
    source: &Sparse<'_, T>,
    axis: usize,
    range: Range<usize>,
) -> Result<Sparse<'static, T>> {
    let (mut shape, mut shifts) = (source.shape.clone(), PerAxis::repeated(0, source.shape.len()));
    (shape[axis], shifts[axis]) = (range.len(), (range.start as u64).wrapping_neg());
    let weights = packing_weights(&source.shape, &[axis]);
    let positions =
        positions_where(source.layout(), &weights, |coord| range.contains(&(coord as usize)))?;

    translate(subset(source, &positions)?, &shape, &shifts)
}
