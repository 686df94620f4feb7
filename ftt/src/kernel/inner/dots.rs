//! Entries that each scale the dot product of two or three dense segments, as in a sampled product.
//!
//! Four entries go side by side, so that their reads and their additions overlap, and one tree of additions sums the
//! lanes of all four. It costs a read of each factor's segment for each entry.

use super::factors::{Factor, Terms};
use super::isa::Isa;
use super::lanes::{QUAD, zero_rows, zeros};
use crate::Scalar;
use crate::base::parallel::Shared;
use crate::base::simd::{self, CACHE_LINE};
use crate::scalar::{accumulate, take};

/// # Safety
///
/// Nothing else may use the cells of the entries.
pub unsafe fn add_dots<T: Scalar, I: Isa<T>, const FACTORS: usize>(
    isa: I,
    terms: &Terms<'_, T>,
    out: &Shared<'_, T>,
) {
    let &Terms { scales, factors, width, cells, .. } = terms;
    let factors: &[_; FACTORS] = factors.as_array().expect("so many factors");
    isa.run(
        #[inline(always)]
        move || {
            let (mut factors, cells, out) = (*factors, &cells[..scales.len()], out.part(0));
            for n in 0..FACTORS {
                factors[n].places = &factors[n].places[..scales.len()];
            }
            let mut first = 0;
            while first < scales.len() {
                let mut dots = four_dots(isa, &factors, first, width);
                for entry in 0..QUAD {
                    if first + entry < scales.len() {
                        let term = scales[first + entry].clone() * take(&mut dots[entry]);
                        // SAFETY: the caller's promise.
                        accumulate(unsafe { out.at(cells[first + entry] as usize) }, term);
                    }
                }
                first += QUAD;
            }
        },
    );
}

/// The dot products of the entries from `first` on, as far as there are any.
#[inline(always)]
fn four_dots<T: Scalar, I: Isa<T>, const FACTORS: usize>(
    isa: I,
    factors: &[Factor<'_, T>; FACTORS],
    first: usize,
    width: usize,
) -> [T; QUAD] {
    let (mut segments, mut later) = ([[&[][..]; FACTORS]; QUAD], [None; FACTORS]);
    for n in 0..FACTORS {
        let Factor { data, places, offset, upcoming } = factors[n];
        let places = match places[first..].first_chunk() {
            Some(places) => places,
            None => &last_repeated(&places[first..]),
        };
        for entry in 0..QUAD {
            segments[entry][n] = data.slice((places[entry] as usize).wrapping_add(offset), width);
        }
        later[n] = upcoming.as_chunks().0.get(first / QUAD);
    }
    let (mut dots, mut done) = (zeros(), 0);
    if I::VECTORIZED && width >= QUAD {
        let mut sums: [[T; QUAD]; QUAD] = zero_rows();
        for panel in 0..width / QUAD {
            // Asking for whole segments at once would stall the arithmetic until most had come.
            if (panel * size_of::<[T; QUAD]>()).is_multiple_of(CACHE_LINE) {
                prefetch_column(factors, later, panel * QUAD);
            }
            for entry in 0..QUAD {
                let mut panels = [&[][..]; FACTORS];
                for n in 0..FACTORS {
                    panels[n] = &segments[entry][n].as_chunks::<QUAD>().0[panel];
                }
                for lane in 0..QUAD {
                    sums[entry][lane] = with_term(isa, &panels, lane, &mut sums[entry][lane]);
                }
            }
        }
        (dots, done) = (isa.totals(sums), width / QUAD * QUAD);
    }
    // A segment may end in a further cache line, or have had no panel.
    prefetch_column(factors, later, width.wrapping_sub(1));
    for column in done..width {
        for entry in 0..QUAD {
            // An unknown scalar's products may be too dear to make in vain.
            if I::VECTORIZED || first + entry < factors[0].places.len() {
                dots[entry] = with_term(isa, &segments[entry], column, &mut dots[entry]);
            }
        }
    }
    dots
}

#[cold]
#[inline(never)]
fn last_repeated(places: &[u64]) -> [u64; QUAD] {
    std::array::from_fn(|entry| places[entry.min(places.len() - 1)])
}

#[inline(always)]
fn prefetch_column<T, const FACTORS: usize>(
    factors: &[Factor<'_, T>; FACTORS],
    places: [Option<&[u64; QUAD]>; FACTORS],
    column: usize,
) {
    for n in 0..FACTORS {
        let Some(places) = places[n] else { continue };
        let (data, offset) = (factors[n].data.as_raw(), factors[n].offset.wrapping_add(column));
        for entry in 0..QUAD {
            simd::prefetch(data, offset.wrapping_add(places[entry] as usize));
        }
    }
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
