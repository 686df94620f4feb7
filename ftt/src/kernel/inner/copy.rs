//! Copying a box of strided data: the dense permutation.
//!
//! Where the source and the output are contiguous along different axes, square blocks are transposed in registers, so
//! that both are reached by whole vectors. It costs one read and one write of each cell.

use super::isa::{GROUP, Isa};
use super::lanes::{add_from, store, store_all, zeros};
use crate::Scalar;
use crate::base::choices::{Choice, note};
use crate::base::parallel::Shared;
use crate::base::simd;
use crate::kernel::Cells;
use crate::kernel::loop_nest::{Axes, Axis, LEFT, OUT, Offsets, walk};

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

    let (outer, across) = without_nearest(outer, &along);
    let in_blocks = (along.strides[OUT], across.strides[LEFT]) == (1, 1)
        && along.strides[LEFT] != 1
        && along.extent.min(across.extent) >= GROUP;

    for corner in walk(&outer, origin) {
        if const { I::VECTORIZED } && in_blocks {
            note(Choice::TransposeInBlocks);
            // SAFETY: the caller's promise, passed on.
            unsafe { transpose(isa, [across, along], corner, source, out, add) };
            continue;
        }
        for turn in 0..across.extent {
            let [from, _, to] = across.advanced(corner, turn);
            let cell = |step: usize| along.advanced([from, 0, to], step);
            if along.strides[OUT] != 1 {
                for step in 0..along.extent {
                    let [from, _, to] = cell(step);
                    // SAFETY: a cell of the nest.
                    store(unsafe { out.at(to) }, source[from].clone(), add);
                }
                continue;
            }
            // SAFETY: cells of the nest.
            let row = unsafe { out.slice(to, along.extent) };
            if along.strides[LEFT] == 1 {
                let values = source.slice(from, row.len());
                for step in 0..row.len() {
                    store(&mut row[step], values[step].clone(), add);
                }
            } else {
                for step in 0..row.len() {
                    store(&mut row[step], source[cell(step)[LEFT]].clone(), add);
                }
            }
        }
    }
}

/// Takes out the source's nearest axis to go across, so that the lines read for one row serve the next.
#[inline(never)]
fn without_nearest(outer: &[Axis], along: &Axis) -> (Axes, Axis) {
    let distance = |&n: &usize| if along.strides[LEFT] == 1 { 0 } else { outer[n].step(LEFT) };
    let (mut others, nearest) =
        (Axes::from_slice(outer), (0..outer.len()).rev().min_by_key(distance));
    let across = nearest.map_or(Axis::UNIT, |n| others.as_vector().remove(n));
    (others, across)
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
            let mut lines = [source.chunk(corner[LEFT]); GROUP];
            for n in 0..GROUP {
                // The processor does not follow this many lines by itself.
                let first = along.advanced(corner, n)[LEFT];
                simd::prefetch(source.as_raw(), first + 2 * GROUP);
                lines[n] = source.chunk(first);
            }
            let mut block = isa.transpose(lines);
            // SAFETY: cells of the nest, as the caller of `copy` promised.
            let slots = |n: usize| unsafe { out.slice(across.advanced(corner, n)[OUT], GROUP) };
            if add && (row, column) != (new_row, new_column) {
                let mut block = std::hint::black_box(block);
                for n in new_row - row..GROUP {
                    add_from(new_column - column, slots(n), &mut block[n]);
                }
                continue;
            }
            for n in 0..GROUP {
                store_all(slots(n), std::mem::replace(&mut block[n], zeros()), add);
            }
        }
    }
}
