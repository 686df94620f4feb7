//! Sparse with dense, with the sparse operand taken as stored: each entry is added to its cells of the result.
//!
//! For a narrow dense side, sorting the entries would cost more than their products. This costs the entries times the
//! width, and reads and writes the result once for each product.

use std::ops::Range;

use super::pair::Mixed;
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::index::pattern::projection::{Projection, padded};
use crate::kernel::loop_nest::{Axis, LEFT, OUT, steps, walk};
use crate::kernel::unary::scatter::{self, add_terms};
use crate::kernel::{Cells, Target};
use crate::scalar::accumulate;
use crate::{Result, Scalar, tuning};

pub fn multiply_into<T: Scalar>(mixed: &Mixed<'_, T>, target: Target<'_, T>) -> Result<()> {
    let (segments, width_axes) = (mixed.segments(), mixed.width_axes(&target));
    let (values, dense) = (&*mixed.sparse.tensor.values, mixed.dense.tensor.cells());
    let add_block = |values: &[T], places: &[u64], cells: &[u64], out: &Shared<'_, T>| {
        let terms = values.iter().zip(places);
        let Some((inner, outer)) = width_axes.split_last() else {
            let (values, places, factors) =
                (&values[..cells.len()], &places[..cells.len()], mixed.factors);
            let products =
                move |entry: usize| factors.product(&values[entry], &dense[places[entry] as usize]);
            // SAFETY: `scatter` gives these cells to this thread alone.
            return unsafe { add_terms(cells, products, out) };
        };
        note(Choice::ScatterSegments);
        for corner in walk(outer, [0; 3]) {
            for ((value, &place), &cell) in terms.clone().zip(cells) {
                let at =
                    [corner[LEFT].wrapping_add(place as usize), 0, corner[OUT] + cell as usize];
                // SAFETY: as above, and the cells of a segment differ only in the dense labels.
                unsafe {
                    add_segment(inner, at, dense, out, |other| mixed.factors.product(value, other))
                };
            }
        }
    };
    scatter::scatter(&mixed.sparse, [steps(&width_axes), 1], target, &|entries, cells, out| {
        if width_axes.is_empty() && segments.ignores_columns() && cells.keeps_columns() {
            // SAFETY: `scatter` gives these cells to this thread alone.
            unsafe { add_scaled_rows(mixed, entries, [&segments, cells], out) };
            return Ok(());
        }
        let [for_places, for_cells] = &mut [[0; padded(tuning::LARGEST_BLOCK)]; 2];
        for block in parallel::blocks(entries, tuning::block()) {
            let (places, cells) =
                (segments.fill(block.clone(), for_places), cells.fill(block.clone(), for_cells));
            add_block(&values[block], places, cells, out);
        }
        Ok(())
    })
}

/// Each row has one dense factor, and its columns are its cells: a transposed matrix times a vector.
///
/// # Safety
///
/// No other thread may use the cells of `entries`.
unsafe fn add_scaled_rows<T: Scalar>(
    mixed: &Mixed<'_, T>,
    entries: Range<usize>,
    [places, cells]: [&Projection<'_>; 2],
    out: &Shared<'_, T>,
) {
    note(Choice::ScatterScaledRows);
    let pattern = &*mixed.sparse.tensor.pattern;
    let (values, dense) = (&*mixed.sparse.tensor.values, mixed.dense.tensor.cells());
    for (row, part) in pattern.rows_within(entries) {
        let factor = dense[places.of_row(row) as usize].clone();
        let out = out.part(cells.of_row(row) as usize);
        for (&column, value) in pattern.columns[part.clone()].iter().zip(&values[part]) {
            // SAFETY: the caller's promise.
            accumulate(unsafe { out.at(column as usize) }, mixed.factors.product(value, &factor));
        }
    }
}

/// # Safety
///
/// No other thread may use the cells that `axis` reaches from `at`.
#[inline(always)]
unsafe fn add_segment<T: Scalar>(
    axis: &Axis,
    at: [usize; 3],
    dense: Cells<'_, T>,
    out: &Shared<'_, T>,
    product: impl Fn(&T) -> T,
) {
    if let [1, _, 1] = axis.strides {
        // SAFETY: the caller's promise.
        let slots = unsafe { out.slice(at[OUT], axis.extent) };
        return slots
            .iter_mut()
            .zip(dense.slice(at[LEFT], axis.extent))
            .for_each(|(slot, other)| accumulate(slot, product(other)));
    }
    for at in (0..axis.extent).map(|step| axis.advanced(at, step)) {
        // SAFETY: the caller's promise.
        accumulate(unsafe { out.at(at[OUT]) }, product(&dense[at[LEFT]]));
    }
}
