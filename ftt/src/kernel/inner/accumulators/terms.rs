//! The terms of a result row: each an outer entry, and the part of an inner row that it multiplies.

use std::ops::Range;

use crate::base::simd;
use crate::index::pattern::assemble::Run;
use crate::index::pattern::numbers::Stretch;
use crate::kernel::inner::lanes::zeros;
use crate::scalar::{Factors, begin_sum, is_float, take};
use crate::{Result, Scalar};

/// A segment up to this long is copied at this length, and the next one overwrites the excess.
pub const SHORT: usize = 8;

/// A column in either width that it may be lent in.
#[inline(always)]
pub fn narrow(column: impl Into<u64>) -> u32 {
    column.into() as u32
}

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
    pub columns: Stretch<'a, u32>,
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
    pub fn iter(&self) -> impl Iterator<Item = (&'a T, Stretch<'a, u32>, &'a [T])> + use<'a, T> {
        let (columns, values) = (self.columns, self.values);
        let parts = move |(scale, segment): (_, Range<usize>)| {
            (scale, columns.within(segment.clone()), &values[segment])
        };
        self.scales.iter().zip(self.segments()).map(parts)
    }

    /// `columns` is whichever list of theirs is not empty.
    #[inline(always)]
    pub fn prefetch_after<C>(&self, term: usize, columns: &[C]) {
        if let Some(later) = self.upcoming.get(term) {
            simd::prefetch(columns, later.start);
            simd::prefetch(self.values, later.start);
            simd::prefetch(self.values, later.start + 7);
        }
    }

    /// The columns from the least to the greatest that the products reach.
    #[inline(always)]
    pub fn reach(&self) -> Range<u64> {
        let (mut least, mut most) = (u32::MAX, 0);
        for segment in self.segments().filter(|segment| !segment.is_empty()) {
            least = least.min(self.columns.at(segment.start));
            most = most.max(self.columns.at(segment.end - 1));
        }
        least.into()..u64::from(most) + 1
    }
}

impl<T: Scalar> Terms<'_, T> {
    /// Writes each product and its column, term after term. There must be room for [`SHORT`] more.
    #[inline(always)]
    pub fn expand(&self, columns: &mut [u32], products: &mut [T]) {
        match self.columns.lent {
            [] => self.expand_from(self.columns.plain, columns, products),
            lent => self.expand_from(lent, columns, products),
        }
    }

    #[inline(always)]
    fn expand_from<C: Copy + Into<u64>>(
        &self,
        inner_columns: &[C],
        columns: &mut [u32],
        products: &mut [T],
    ) {
        let Terms { spans, scales, values, factors, .. } = *self;
        let (values, products) = (&values[..inner_columns.len()], &mut products[..columns.len()]);
        let first = spans[0].before;
        for ((scale, pair), entry) in scales.iter().zip(spans.windows(2)).zip(0..) {
            self.prefetch_after(entry, inner_columns);
            let (start, at, len) =
                (pair[0].start, pair[0].before - first, pair[1].before - pair[0].before);
            // Only for floats is a needless product both cheap and harmless.
            if is_float::<T>() && len <= SHORT && start < inner_columns.len().saturating_sub(SHORT)
            {
                let (own, values) =
                    (&inner_columns[start..start + SHORT], &values[start..start + SHORT]);
                let (mut scaled, mut narrowed): ([T; SHORT], _) = (zeros(), [0; SHORT]);
                for lane in 0..SHORT {
                    scaled[lane] = factors.product(scale, &values[lane]);
                    narrowed[lane] = narrow(own[lane]);
                }
                products[at..at + SHORT].clone_from_slice(&scaled);
                columns[at..at + SHORT].copy_from_slice(&narrowed);
                continue;
            }
            let slots = columns[at..at + len].iter_mut().zip(&mut products[at..at + len]);
            for ((column, product), (&inner_column, value)) in
                slots.zip(inner_columns[start..].iter().zip(&values[start..]))
            {
                (*column, *product) = (narrow(inner_column), factors.product(scale, value));
            }
        }
    }

    /// [`expand`](Self::expand) into the room of `run`, for rows of one term each. Tells whether a product is zero.
    #[inline(always)]
    pub fn scaled_copies(&self, run: &mut Run<T>) -> Result<bool> {
        let (len, (columns, values)) = (self.products(), run.room(self.products() + SHORT)?);
        self.expand(&mut columns[..len + SHORT], values);
        let mut has_zeros = false;
        for value in &mut values[..len] {
            *value = begin_sum(take(value));
            has_zeros |= value.is_zero();
        }
        Ok(has_zeros)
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
