//! Entries that each scale the element-wise product of several dense stretches.

use std::array;
use std::ops::Range;

use super::isa::Isa;
use super::loops::sum_in_lanes;
use crate::kernel::Cells;
use crate::parallel::Shared;
use crate::scalar::{accumulate, take};
use crate::{Scalar, simd};

/// One dense operand: entry `n` has the stretch that starts at `places[n] + offset`, which wraps.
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
    fn stretch(&self, entry: usize, first: usize, len: usize) -> &'a [T] {
        // The entries of a row often share their stretch.
        if let Some(&[before, later, ..]) = self.upcoming.get(entry..)
            && before != later
        {
            simd::prefetch_stretch(
                self.data.as_raw(),
                (later as usize).wrapping_add(self.offset) + first,
                len.min(64),
            );
        }
        self.data.stretch(self.place(entry) + first, len)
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
    match *terms.factors {
        // SAFETY: the caller's promise, passed on.
        [first, second] if I::VECTORIZED => unsafe { add_with(isa, terms, &[first, second], out) },
        // SAFETY: the caller's promise, passed on.
        _ => unsafe { add_with(isa, terms, terms.factors, out) },
    }
}

#[inline(always)]
unsafe fn add_with<T: Scalar, I: Isa<T>>(
    isa: I,
    terms: &Terms<'_, T>,
    factors: &[Factor<'_, T>],
    out: &Shared<'_, T>,
) {
    let (&Terms { scales, width, cells, is_summed, .. }, mut start) = (terms, 0);
    if let (true, [first, second]) = (is_summed, factors) {
        for (entry, (&cell, scale)) in cells.iter().zip(scales).enumerate() {
            let dot = sum_in_lanes(
                first.stretch(entry, 0, width),
                second.stretch(entry, 0, width),
                #[inline(always)]
                |a, b, sum| isa.mul_add(a.clone(), b.clone(), sum),
            );
            // SAFETY: the caller's promise.
            accumulate(unsafe { out.at(cell as usize) }, scale.clone() * dot);
        }
        return;
    }
    for run in cells.chunk_by(|a, b| a == b) {
        let (entries, mut done) = (start..start + run.len(), 0);
        start = entries.end;
        // SAFETY: the caller's promise.
        let slots = unsafe { out.slice(run[0] as usize, if is_summed { 1 } else { width }) };
        macro_rules! panels {
            ($($lanes:literal)*) => {$(
                while width - done >= $lanes {
                    let sums = panel::<T, $lanes>(isa, scales, factors, entries.clone(), done);
                    if is_summed {
                        let total = sum_in_lanes(&sums, &sums, #[inline(always)] |term, _, sum| sum + term.clone());
                        accumulate(&mut slots[0], total);
                    } else {
                        slots[done..done + $lanes].iter_mut().zip(sums).for_each(|(slot, sum)| accumulate(slot, sum));
                    }
                    done += $lanes;
                }
            )*};
        }
        if I::VECTORIZED {
            if factors.len() == 2 && 32 * size_of::<T>() <= I::REGISTER_BYTES / 2 {
                panels!(32);
            }
            panels!(16);
        }
        panels!(4 1);
    }
}

/// The sum over `entries` in each column from `first` on.
#[inline(always)]
fn panel<T: Scalar, const LANES: usize>(
    isa: impl Isa<T>,
    scales: &[T],
    factors: &[Factor<'_, T>],
    entries: Range<usize>,
    first: usize,
) -> [T; LANES] {
    let (last, others) = factors.split_last().expect("there is a factor");
    let mut sums: [T; LANES] = array::from_fn(|_| T::zero());
    for entry in entries {
        let (scale, last) = (&scales[entry], last.stretch(entry, first, LANES));
        if let [other] = others {
            let other = other.stretch(entry, first, LANES);
            for lane in 0..LANES {
                sums[lane] = isa.mul_add(
                    scale.clone() * other[lane].clone(),
                    last[lane].clone(),
                    take(&mut sums[lane]),
                );
            }
            continue;
        }
        let mut products: [T; LANES] = array::from_fn(|_| scale.clone());
        for other in others {
            let other = other.stretch(entry, first, LANES);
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
