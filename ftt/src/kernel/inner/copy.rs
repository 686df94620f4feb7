//! Copying a box of strided data: the dense permutation.

use std::array;

use super::isa::{GROUP, Isa};
use super::rows::store;
use crate::index::nest::{Axes, Axis, LEFT, OUT, Offsets, walk};
use crate::kernel::Cells;
use crate::parallel::Shared;
use crate::{Scalar, simd};

/// Copies or adds `source`, which is the nest's left input, to `out`. The loops are in `out`'s order.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the nest reaches.
#[inline(always)]
pub unsafe fn copy<T: Scalar, I: Isa<T>>(
    isa: I,
    axes: &[Axis],
    origin: Offsets,
    source: Cells<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    let (&along, outer) = axes.split_last().unwrap_or((&Axis::UNIT, &[]));
    // Across goes the source's nearest axis, so that the lines read for one row serve the next.
    let mut outer = Axes::from_slice(outer);
    let nearest = (0..outer.len())
        .rev()
        .min_by_key(|&n| if along.strides[LEFT] == 1 { 0 } else { outer[n].step(LEFT) });
    let across = nearest.map_or(Axis::UNIT, |n| outer.remove(n));
    let in_blocks = I::VECTORIZED
        && (along.strides[OUT], across.strides[LEFT]) == (1, 1)
        && along.strides[LEFT] != 1
        && along.extent.min(across.extent) >= GROUP;

    for corner in walk(&outer, origin) {
        if in_blocks {
            // SAFETY: the caller's promise, passed on.
            unsafe { transpose(isa, [across, along], corner, source, out, add) };
            continue;
        }
        for turn in 0..across.extent {
            let [from, _, to] = across.advanced(corner, turn);
            let cell = |step: usize| along.advanced([from, 0, to], step);
            if along.strides[OUT] != 1 {
                for [from, _, to] in (0..along.extent).map(cell) {
                    // SAFETY: a cell of the nest.
                    store(unsafe { out.at(to) }, source[from].clone(), add);
                }
                continue;
            }
            // SAFETY: cells of the nest.
            let row = unsafe { out.slice(to, along.extent) }.iter_mut();
            if along.strides[LEFT] == 1 {
                row.zip(source.stretch(from, along.extent))
                    .for_each(|(slot, value)| store(slot, value.clone(), add));
            } else {
                row.enumerate()
                    .for_each(|(step, slot)| store(slot, source[cell(step)[LEFT]].clone(), add));
            }
        }
    }
}

/// For each block of a side, where it starts and where its new part does. The second starts at `lead`,
/// unless that is zero.
#[inline(always)]
fn starts(extent: usize, lead: usize) -> impl Iterator<Item = (usize, usize)> {
    let (mut new, mut next) = (0, 0);
    std::iter::from_fn(move || {
        let block = (new < extent).then_some((next.min(extent - GROUP), new))?;
        new = block.0 + GROUP;
        next = if block.1 == 0 && lead > 0 { lead } else { new };
        Some(block)
    })
}

/// A plane that the source holds by `across` and the output by `along`, in square blocks, which
/// may overlap at the ends of a side.
#[inline(always)]
unsafe fn transpose<T: Scalar>(
    isa: impl Isa<T>,
    [across, along]: [Axis; 2],
    corner: Offsets,
    source: Cells<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    // A store that straddles two cache lines is slower, so blocks start where the output's lines do.
    let lead = out.as_raw().cast::<T>().wrapping_add(corner[OUT]).align_offset(64);
    let is_regular = across.step(OUT).is_multiple_of(GROUP) && along.extent >= 8 * GROUP;
    let lead = if is_regular && lead < GROUP { lead } else { 0 };
    for (row, new_row) in starts(across.extent, 0) {
        for (column, new_column) in starts(along.extent, lead) {
            let corner = along.advanced(across.advanced(corner, row), column);
            let block = isa.transpose(array::from_fn(
                #[inline(always)]
                |n| {
                    // The processor does not follow this many lines by itself.
                    let first = along.advanced(corner, n)[LEFT];
                    simd::prefetch(source.as_raw(), first + 2 * GROUP);
                    source.chunk(first)
                },
            ));
            for (n, values) in block.into_iter().enumerate() {
                // SAFETY: cells of the nest, as the caller of `copy` promised.
                let slots = unsafe { out.slice(across.advanced(corner, n)[OUT], GROUP) }
                    .iter_mut()
                    .zip(values);
                if !add {
                    slots.for_each(|(slot, value)| *slot = value);
                } else if row + n >= new_row {
                    slots
                        .skip(new_column - column)
                        .for_each(|(slot, value)| store(slot, value, true));
                }
            }
        }
    }
}
