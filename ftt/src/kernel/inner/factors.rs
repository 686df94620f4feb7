//! Entries that each scale the element-wise product of several dense segments.
//!
//! Entries that share their cells are summed in registers and written once. It costs a read of each factor's segment
//! for each entry. Two factors, the commonest case, have a form of their own.

use std::ops::Range;

use super::isa::Isa;
use super::lanes::{QUAD, panel_start, store_panel, zero_rows, zeros};
use crate::base::parallel::Shared;
use crate::base::simd;
use crate::kernel::Cells;
use crate::scalar::{accumulate, take};
use crate::{Scalar, tuning};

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
        // The entries of a row often share their segment.
        if let Some(&[before, later, ..]) = self.upcoming.get(entry..)
            && before != later
        {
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
        return unsafe { add_with::<T, I, true>(isa, terms, &[*first, *second], out) };
    }
    // SAFETY: the caller's promise, passed on.
    unsafe { add_with::<T, I, false>(isa, terms, terms.factors, out) }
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

/// [`add_terms`] for two or three factors whose products are summed. Four entries go side by side, so that their reads
/// overlap and one tree of additions sums the lanes of all.
///
/// # Safety
///
/// Nothing else may use the cells of the entries.
pub unsafe fn add_dots<T: Scalar, I: Isa<T>, const FACTORS: usize>(
    isa: I,
    terms: &Terms<'_, T>,
    out: &Shared<'_, T>,
) {
    let &Terms { scales, factors, width, cells, .. } = terms;
    let mut factors: [_; FACTORS] = *factors.as_array().expect("so many factors");
    let (out, cells, chunks) =
        (out.part(0), &cells[..scales.len()], if I::VECTORIZED { width / QUAD } else { 0 });
    // The processor reaches ahead by itself over a few cache lines.
    let is_wide = width * size_of::<T>() >= tuning::LONG_LINE * tuning::VECTOR_BYTES;
    isa.run(
        #[inline(always)]
        move || {
            for factor in &mut factors {
                factor.places = &factor.places[..cells.len()];
            }
            for start in (0..cells.len()).step_by(QUAD) {
                // The last entry stands in for those that are missing.
                let mut segments = [[&[][..]; FACTORS]; QUAD];
                for n in 0..QUAD {
                    let entry = (start + n).min(cells.len() - 1);
                    for (segment, factor) in segments[n].iter_mut().zip(&factors) {
                        *segment = match is_wide {
                            true => factor.slice(entry, 0, width),
                            false => factor.data.slice(factor.place(entry), width),
                        };
                    }
                }
                let mut dots: [T; QUAD] = zeros();
                if const { I::VECTORIZED } && chunks > 0 {
                    let mut sums: [[T; QUAD]; QUAD] = zero_rows();
                    for chunk in 0..chunks {
                        for n in 0..QUAD {
                            let mut quads = [&[][..]; FACTORS];
                            for factor in 0..FACTORS {
                                quads[factor] = &segments[n][factor].as_chunks::<QUAD>().0[chunk];
                            }
                            for lane in 0..QUAD {
                                sums[n][lane] = with_term(isa, &quads, lane, &mut sums[n][lane]);
                            }
                        }
                    }
                    dots = isa.totals(sums);
                }
                for column in chunks * QUAD..width {
                    for n in 0..QUAD {
                        dots[n] = with_term(isa, &segments[n], column, &mut dots[n]);
                    }
                }
                for n in 0..QUAD {
                    if let Some(&cell) = cells.get(start + n) {
                        let term = scales[start + n].clone() * take(&mut dots[n]);
                        // SAFETY: the caller's promise.
                        accumulate(unsafe { out.at(cell as usize) }, term);
                    }
                }
            }
        },
    );
}

/// `sum` and the product of all `segments` in one column.
#[inline(always)]
fn with_term<T: Scalar, const FACTORS: usize>(
    isa: impl Isa<T>,
    segments: &[&[T]; FACTORS],
    column: usize,
    sum: &mut T,
) -> T {
    let mut product = segments[0][column].clone();
    for factor in 1..FACTORS - 1 {
        product = product * segments[factor][column].clone();
    }
    isa.mul_add(product, segments[FACTORS - 1][column].clone(), take(sum))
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
