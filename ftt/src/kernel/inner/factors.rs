//! Entries that each scale the element-wise product of several dense segments.
//!
//! Entries that share their cells are summed in registers and written once. It costs a read of each factor's segment
//! for each entry. Two factors, the commonest case, have a form of their own.

use std::ops::Range;

use super::isa::Isa;
use super::lanes::{panel_start, store_panel, zeros};
use crate::Scalar;
use crate::base::choices::{Choice, note};
use crate::base::parallel::Shared;
use crate::base::simd;
use crate::kernel::Cells;
use crate::scalar::{accumulate, take};

/// One dense operand: entry `n` has the segment that starts at `places[n] + offset`, which wraps.
pub struct Factor<'a, T> {
    pub data: Cells<'a, T>,
    pub places: &'a [u64],
    pub offset: usize,
    /// The places some entries later, if they are worth asking for.
    pub upcoming: &'a [u64],
}

impl<T> Clone for Factor<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Factor<'_, T> {}

impl<'a, T> Factor<'a, T> {
    #[inline(always)]
    pub fn slice(&self, entry: usize, first: usize, len: usize) -> &'a [T] {
        if let Some(&later) = self.upcoming.get(entry) {
            simd::prefetch_segment(
                self.data.as_raw(),
                (later as usize).wrapping_add(self.offset) + first,
                len.min(64),
            );
        }
        self.data.slice(self.place(entry) + first, len)
    }

    /// The same without the entries before `first`.
    pub fn skipping(&self, first: usize) -> Self {
        Self {
            places: &self.places[first..],
            upcoming: self.upcoming.get(first..).unwrap_or_default(),
            ..*self
        }
    }

    #[inline(always)]
    pub fn place(&self, entry: usize) -> usize {
        (self.places[entry] as usize).wrapping_add(self.offset)
    }
}

pub struct Terms<'a, T> {
    pub scales: &'a [T],
    /// At least one. They must commute.
    pub factors: &'a [Factor<'a, T>],
    pub width: usize,
    /// How far each segment can be read. It has zeros beyond its width.
    pub reach: usize,
    /// The first cell of each entry.
    pub cells: &'a [u64],
    /// Whether an entry's `width` products add up in its one cell, or go to consecutive cells.
    pub is_summed: bool,
}

/// # Safety
///
/// Nothing else may use the cells of the entries.
#[inline(always)]
pub unsafe fn add_terms<T: Scalar, I: Isa<T>>(isa: I, terms: &Terms<'_, T>, out: &Shared<'_, T>) {
    if const { I::VECTORIZED }
        && let ([first, second], false) = (terms.factors, terms.is_summed)
    {
        // SAFETY: the caller's promise, passed on.
        return unsafe {
            match terms.width {
                2 => add_two_wide(isa, terms, [*first, *second], out),
                _ => add_with::<T, I, true>(isa, terms, &[*first, *second], out),
            }
        };
    }
    // SAFETY: the caller's promise, passed on.
    unsafe { add_with::<T, I, false>(isa, terms, terms.factors, out) }
}

/// Segments of two cells are not padded to a vector. One flat loop then beats finding the entries that share their cells.
///
/// # Safety
///
/// Nothing else may use the cells of the entries.
#[inline(always)]
unsafe fn add_two_wide<T: Scalar>(
    isa: impl Isa<T>,
    terms: &Terms<'_, T>,
    [first, second]: [Factor<'_, T>; 2],
    out: &Shared<'_, T>,
) {
    note(Choice::TermsTwoWide);
    let (scales, out) = (terms.scales, out.part(0));
    let [cells, firsts, seconds] =
        [terms.cells, first.places, second.places].map(|list| &list[..scales.len()]);
    for entry in 0..scales.len() {
        let left: &[T; 2] = first.data.chunk((firsts[entry] as usize).wrapping_add(first.offset));
        let right: &[T; 2] =
            second.data.chunk((seconds[entry] as usize).wrapping_add(second.offset));
        // SAFETY: the caller's promise.
        let sums: &mut [T; 2] =
            unsafe { out.slice(cells[entry] as usize, 2) }.as_mut_array().expect("as many");
        let mut new: [T; 2] = zeros();
        for lane in 0..2 {
            let product = scales[entry].clone() * left[lane].clone();
            new[lane] = isa.mul_add(product, right[lane].clone(), take(&mut sums[lane]));
        }
        *sums = new;
    }
}

#[inline(always)]
unsafe fn add_with<T: Scalar, I: Isa<T>, const IS_PAIR: bool>(
    isa: I,
    terms: &Terms<'_, T>,
    factors: &[Factor<'_, T>],
    out: &Shared<'_, T>,
) {
    let (&Terms { scales, width, reach, cells, is_summed, .. }, mut start) = (terms, 0);
    for run in cells.chunk_by(|a, b| a == b) {
        let (entries, mut done) = (start..start + run.len(), 0);
        start = entries.end;
        // SAFETY: the caller's promise.
        let slots = unsafe { out.slice(run[0] as usize, if is_summed { 1 } else { width }) };
        macro_rules! panels {
            ($($lanes:literal)*) => {$(
                while let Some(start) = panel_start::<$lanes>(done, [width, reach], IS_PAIR) {
                    let sums = panel::<T, $lanes, IS_PAIR>(isa, scales, factors, entries.clone(), start);
                    if const { !IS_PAIR } && is_summed {
                        add_total(&mut slots[0], &mut std::hint::black_box(sums));
                        done += $lanes;
                    } else {
                        done = store_panel(slots, sums, [start, done], true);
                    }
                }
            )*};
        }
        if I::VECTORIZED {
            if const { IS_PAIR && 32 * size_of::<T>() <= I::REGISTER_BYTES / 2 } {
                panels!(32);
            }
            panels!(16);
            if const { IS_PAIR } {
                panels!(12 8);
            }
        }
        panels!(4 1);
    }
}

/// Adds up lanes, whose number is a power of two, by halves.
#[inline(never)]
fn add_total<T: Scalar>(slot: &mut T, mut lanes: &mut [T]) {
    while lanes.len() > 1 {
        let later;
        (lanes, later) = lanes.split_at_mut(lanes.len() / 2);
        lanes.iter_mut().zip(later).for_each(|(sum, term)| accumulate(sum, take(term)));
    }
    accumulate(slot, take(&mut lanes[0]));
}

/// The sum over `entries` in each column from `first` on.
#[inline(always)]
fn panel<T: Scalar, const LANES: usize, const IS_PAIR: bool>(
    isa: impl Isa<T>,
    scales: &[T],
    factors: &[Factor<'_, T>],
    entries: Range<usize>,
    first: usize,
) -> [T; LANES] {
    let (last, others) = factors.split_last().expect("there is a factor");
    let mut sums: [T; LANES] = zeros();
    for entry in entries {
        let (scale, last) = (&scales[entry], last.slice(entry, first, LANES));
        if const { IS_PAIR } {
            let other = others[0].slice(entry, first, LANES);
            for lane in 0..LANES {
                let product = scale.clone() * other[lane].clone();
                sums[lane] = isa.mul_add(product, last[lane].clone(), take(&mut sums[lane]));
            }
            continue;
        }
        let mut products: [T; LANES] = zeros();
        products.fill(scale.clone());
        for other in others {
            let other = other.slice(entry, first, LANES);
            for lane in 0..LANES {
                products[lane] = take(&mut products[lane]) * other[lane].clone();
            }
        }
        for lane in 0..LANES {
            sums[lane] =
                isa.mul_add(take(&mut products[lane]), last[lane].clone(), take(&mut sums[lane]));
        }
    }
    sums
}
