//! Short arrays of scalars, which the compiler keeps in the lanes of vector registers.
//!
//! The inner loops are compiled for each scalar, instruction set and width, and so is every closure and iterator
//! in them. These helpers are compiled once for each scalar and width, and the loops count by plain indices.

use crate::Scalar;
use crate::scalar::{accumulate, take};

#[inline(always)]
pub fn zeros<T: Scalar, const LANES: usize>() -> [T; LANES] {
    std::array::from_fn(|_| T::zero())
}

#[inline(always)]
pub fn zero_rows<T: Scalar, const ROWS: usize, const LANES: usize>() -> [[T; LANES]; ROWS] {
    std::array::from_fn(|_| zeros())
}

#[inline(always)]
pub fn store<T: Scalar>(slot: &mut T, value: T, add: bool) {
    if add { accumulate(slot, value) } else { *slot = value }
}

/// Adds or writes `values` to the first of `slots`.
#[inline(always)]
pub fn store_all<T: Scalar, const LANES: usize>(
    slots: &mut [T],
    mut values: [T; LANES],
    add: bool,
) {
    let slots = &mut slots[..LANES];
    for lane in 0..LANES {
        store(&mut slots[lane], take(&mut values[lane]), add);
    }
}

/// Adds or writes as many `values` as there are `slots`, for a vector that reaches beyond those.
#[inline(never)]
pub fn store_some<T: Scalar>(slots: &mut [T], values: &mut [T], add: bool) {
    for (slot, value) in slots.iter_mut().zip(values) {
        store(slot, take(value), add);
        // These are too few to repay the set-up of a vectorized loop.
        std::hint::black_box(());
    }
}

/// The narrowest vector that rows of a dense operand are read by.
pub const QUAD: usize = 4;

/// Where a panel of `LANES` begins, if it is the one for the columns from `done` to `width`. Each segment can be read
/// up to `reach`. A panel may go back over finished columns or on into padding, which saves narrower passes.
#[inline(always)]
pub fn panel_start<const LANES: usize>(
    done: usize,
    [width, reach]: [usize; 2],
    may_waste: bool,
) -> Option<usize> {
    let wasted = if may_waste && LANES >= QUAD { QUAD.max(LANES / 4) - 1 } else { 0 };
    (LANES <= reach && width - done + wasted >= LANES).then(|| done.min(reach - LANES))
}

/// Stores the lanes of a panel from `start` on that are neither `done` nor padding. Returns how many are done then.
#[inline(always)]
pub fn store_panel<T: Scalar, const LANES: usize>(
    slots: &mut [T],
    sums: [T; LANES],
    [start, done]: [usize; 2],
    add: bool,
) -> usize {
    if start + LANES <= slots.len() && (start == done || !add) {
        store_all(&mut slots[start..], sums, add);
    } else {
        store_some(&mut slots[done..], &mut std::hint::black_box(sums)[done - start..], add);
    }
    slots.len().min(start + LANES)
}
