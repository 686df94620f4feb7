//! Adding many terms without losing the later ones.
//!
//! Once an `f32` has counted to 2^24, adding one changes nothing. So no kernel adds more than a
//! [run](longest_run) of terms to one sum; the sums of runs are added in pairs. Runs nest at most four deep,
//! which gives the manual's bound on rounding. Where they begin follows from the data alone.

use std::ops::Range;

use num_complex::Complex;

use super::budget::LargeScratch;
use super::choices::{Choice, note};
use super::scratch;
use super::scratch::{Recycled, scratch};
use crate::scalar::{Boolean, MaxPlus, MaxTimes, MinPlus, accumulate, is, take};
use crate::{Result, Scalar, tuning};

/// The most terms that are added one after another. A scalar that is not known may be a narrow float.
#[inline]
pub fn longest_run<T: 'static>() -> usize {
    macro_rules! is_any {
        ($($scalar:ty),*) => { $(is::<T, $scalar>())||* };
    }
    if is_any!(
        i32,
        i64,
        u32,
        u64,
        usize,
        Boolean,
        MinPlus<f64>,
        MinPlus<f32>,
        MaxPlus<f64>,
        MaxPlus<f32>,
        MaxTimes<f64>,
        MaxTimes<f32>
    ) {
        usize::MAX
    } else if is_any!(f64, Complex<f64>) {
        tuning::longest_double_run()
    } else {
        tuning::longest_run()
    }
}

/// Both halves of `terms`, unless they are few enough.
pub fn halves(terms: &Range<usize>, longest: usize) -> Option<[Range<usize>; 2]> {
    let middle = terms.start.midpoint(terms.end);
    (terms.len() > longest.max(1)).then_some([terms.start..middle, middle..terms.end])
}

/// The sum of `terms`, of which `sum` adds up at most `longest` at a time, from the first to the last.
#[inline(always)]
pub fn in_pairs<T: Scalar>(
    terms: Range<usize>,
    longest: usize,
    mut sum: impl FnMut(Range<usize>) -> Result<T>,
) -> Result<T> {
    fn divided<T: Scalar>(
        terms: Range<usize>,
        longest: usize,
        sum: &mut dyn FnMut(Range<usize>) -> Result<T>,
    ) -> Result<T> {
        let Some([first, second]) = halves(&terms, longest) else { return sum(terms) };
        note(Choice::LongSumOfValues);
        Ok(divided(first, longest, sum)? + divided(second, longest, sum)?)
    }
    if terms.len() <= longest { sum(terms) } else { divided(terms, longest, &mut sum) }
}

/// Adds some terms to cells, which for all but the first terms are zeros of their own.
pub type AddTerms<'a, T> = dyn FnMut(Range<usize>, &mut [T]) -> Result<()> + 'a;

/// [`in_pairs`] for terms that each have a value for every cell of `out`.
#[inline]
pub fn cells_in_pairs<T: Scalar>(
    out: &mut [T],
    terms: Range<usize>,
    longest: usize,
    add: &mut AddTerms<'_, T>,
) -> Result<()> {
    if terms.len() <= longest.max(1) {
        return add(terms, out);
    }
    note(Choice::LongSumOfCells);
    let levels = terms.len().div_ceil(longest.max(1)).next_power_of_two().ilog2() as usize;
    LargeScratch::charge(|| size_of_val(out).saturating_mul(levels))?;
    let mut spare = Recycled::<Spare<T>>::default();
    spare.cells.clear();
    scratch::pad_to(&mut spare.cells, out.len().saturating_mul(levels))?;
    add_halves(out, &mut spare.cells, terms, longest, add)
}

struct Spare<T> {
    cells: Vec<T>,
}
scratch!(Spare<T> { cells });

/// `spare` has zeros for each further level, and has them again afterwards.
fn add_halves<T: Scalar>(
    out: &mut [T],
    spare: &mut [T],
    terms: Range<usize>,
    longest: usize,
    add: &mut AddTerms<'_, T>,
) -> Result<()> {
    let Some([first, second]) = halves(&terms, longest) else { return add(terms, out) };
    add_halves(out, spare, first, longest, add)?;
    let (later, spare) = spare.split_at_mut(out.len());
    add_halves(later, spare, second, longest, add)?;
    out.iter_mut()
        .zip(later)
        .for_each(|(sum, term)| accumulate(sum, std::mem::replace(term, T::zero())));
    Ok(())
}

/// The sum of `values`, which are left valid but unspecified.
pub fn total<T: Scalar>(values: &mut [T]) -> Result<T> {
    in_pairs(0..values.len(), longest_run::<T>(), |run| {
        Ok(values[run].iter_mut().map(take).reduce(T::add).unwrap_or_else(T::zero))
    })
}
