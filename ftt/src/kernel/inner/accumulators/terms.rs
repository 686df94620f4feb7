//! The terms of a result row: each an outer entry, and the part of an inner row that it multiplies.

use std::ops::Range;

use crate::base::simd;
use crate::index::pattern::assemble::Run;
use crate::scalar::{Factors, begin_sum};
use crate::{Result, Scalar};

/// An outer entry's first partner, and the products of the task's entries before it.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub start: usize,
    pub before: usize,
}

/// Some consecutive outer entries, each with the segment of an inner row that it multiplies.
pub struct Terms<'a, T> {
    /// One more than there are entries.
    pub spans: &'a [Span],
    /// The spans some entries later, whose data is worth asking for.
    pub upcoming: &'a [Span],
    pub scales: &'a [T],
    pub columns: &'a [u32],
    pub values: &'a [T],
    pub factors: Factors,
}

impl<'a, T> Terms<'a, T> {
    #[inline(always)]
    pub fn products(&self) -> usize {
        self.spans[self.scales.len()].before - self.spans[0].before
    }

    #[inline(always)]
    pub fn segments(&self) -> impl Iterator<Item = Range<usize>> + use<'a, T> {
        self.spans
            .windows(2)
            .map(|pair| pair[0].start..pair[0].start + (pair[1].before - pair[0].before))
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (&'a T, &'a [u32], &'a [T])> + use<'a, T> {
        let (columns, values) = (self.columns, self.values);
        let parts = move |(scale, segment): (_, Range<usize>)| {
            (scale, &columns[segment.clone()], &values[segment])
        };
        self.scales.iter().zip(self.segments()).map(parts)
    }

    #[inline(always)]
    pub fn prefetch_after(&self, term: usize) {
        if let Some(later) = self.upcoming.get(term) {
            simd::prefetch(self.columns, later.start);
            simd::prefetch(self.values, later.start);
            simd::prefetch(self.values, later.start + 7);
        }
    }

    /// The columns from the least to the greatest that the products reach.
    #[inline(always)]
    pub fn reach(&self) -> Range<u64> {
        let (mut least, mut most) = (u32::MAX, 0);
        for segment in self.segments().filter(|segment| !segment.is_empty()) {
            least = least.min(self.columns[segment.start]);
            most = most.max(self.columns[segment.end - 1]);
        }
        least.into()..u64::from(most) + 1
    }
}

impl<T: Scalar> Terms<'_, T> {
    /// The direct product of one entry and one row.
    #[inline(always)]
    pub fn scaled_copy(&self, run: &mut Run<T>) -> Result<usize> {
        let (scale, columns, values) = self.iter().next().expect("one term");
        let (out_columns, out_values) = run.room(columns.len())?;
        out_columns[..columns.len()].copy_from_slice(columns);
        let mut any_zero = false;
        for (out, value) in out_values.iter_mut().zip(values) {
            *out = begin_sum(self.factors.product(scale, value));
            any_zero |= out.is_zero();
        }
        // Underflow and zero divisors are rare enough for a second pass.
        Ok(if any_zero {
            drop_zeros(&mut out_columns[..columns.len()], out_values)
        } else {
            columns.len()
        })
    }
}

/// Moves the non-zero entries to the front, and counts them.
pub fn drop_zeros<T: Scalar>(columns: &mut [u32], values: &mut [T]) -> usize {
    let mut kept = 0;
    for entry in 0..columns.len() {
        columns[kept] = columns[entry];
        values.swap(kept, entry);
        kept += usize::from(!values[kept].is_zero());
    }
    kept
}
