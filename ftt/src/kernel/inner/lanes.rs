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

/// Adds `values` from lane `first` on, for a vector that reaches back over finished slots.
#[inline(never)]
pub fn add_from<T: Scalar>(first: usize, slots: &mut [T], values: &mut [T]) {
    for lane in first..values.len() {
        accumulate(&mut slots[lane], take(&mut values[lane]));
    }
}
