//! The product of two prepared matrices, whose pattern is found only once.
//!
//! With each row's columns known, nothing is linked, ranked, searched or counted: the products are added in a window,
//! and read out at those columns. It costs an addition for each product, and a read for each entry of the result.

use std::ops::Range;

use super::link::Links;
use crate::base::choices::{Choice, note};
use crate::base::long_sums::longest_run;
use crate::base::progress::Progress;
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::{memory, parallel, trace};
use crate::index::keys::Keys;
use crate::index::pattern::memo::Memo;
use crate::index::pattern::{Layout, Pattern, Rows};
use crate::index::shoelace::directory::Directory;
use crate::kernel::unary::select::without_zeros;
use crate::kernel::{HeldPattern, Sparse, Values};
use crate::scalar::{Factors, accumulate};
use crate::{Result, Scalar, tuning};

/// All that follows from the two patterns.
struct Known {
    result: Pattern<'static>,
    /// For each outer row, where its entries begin in the result; and where the last ends.
    offsets: Vec<usize>,
    /// For each outer entry, its first partner and the end of those.
    partners: Vec<[u32; 2]>,
    /// If the columns are too many for a window: the ranks of the inner matrix's, and of the result's.
    ranks: Option<[Vec<u32>; 2]>,
    slots: usize,
    tasks: Vec<Range<usize>>,
    work: usize,
    longest_row: usize,
}

/// Multiplies the two matrices with other values.
pub type Multiply<'m> = dyn Fn([Sparse<'_, f64>; 2]) -> Result<Pattern<'static>> + 'm;

impl Known {
    fn new(
        layouts @ [outer, inner]: [Layout<'_>; 2],
        holder: &Memo,
        multiply: &Multiply<'_>,
    ) -> Result<Self> {
        // Products of ones never cancel, and the kernels for `f64` are compiled with the library.
        let ones = memory::repeated(1.0, outer.pattern.len().max(inner.pattern.len()))?;
        let mut result = multiply(layouts.map(|Layout { shape, split, pattern }| {
            let (pattern, values) =
                (HeldPattern::Borrowed(pattern), Values::Borrowed(&ones[..pattern.len()]));
            Sparse { shape: shape.into(), split, pattern, values }
        }))?;
        result.remembered.0 = Some(Memo::fresh(Some(holder)));

        let links = Links::new(outer, inner)?;
        let partners =
            links.intersection().links.iter().map(|link| links.intersection().partners(link));
        let partners = memory::collect(partners.map(|own| [own.start as u32, own.end as u32]))?;
        let (mut offsets, mut tasks) =
            (memory::with_capacity(outer.pattern.row_count() + 1)?, Vec::new());
        let (mut next_row, mut first, mut work, mut done, mut longest_row) = (0, 0, 0, 0, 0);
        offsets.push(0);
        for row in 0..outer.pattern.row_count() {
            let own = &partners[outer.pattern.entries_of(row)];
            let products: usize = own.iter().map(|[start, end]| (end - start) as usize).sum();
            if products > 0 && result.rows == Rows::All {
                next_row = outer.pattern.with_row_key(row, |key| key[0] as usize);
            }
            next_row += usize::from(products > 0);
            offsets.push(result.offsets.at(next_row));
            (work, longest_row) = (work + products + own.len() + 1, longest_row.max(own.len()));
            if work - done >= 2 * tuning::task_size() || row + 1 == outer.pattern.row_count() {
                memory::push(&mut tasks, first..row + 1)?;
                (first, done) = (row + 1, work);
            }
        }

        let (mut slots, mut ranks) = (inner.column_space(), None);
        if slots > tuning::cached_slots().max(inner.pattern.len()) {
            note(Choice::KnownByRanks);
            let ranking =
                Keys::narrow(memory::collect(inner.pattern.columns.all().iter().map(u64::from))?)
                    .rank()?;
            let mut own = memory::zeros(result.len())?;
            Directory::new(&ranking.distinct.data, result.len())?
                .find(result.columns.whole()?, &mut own);
            (slots, ranks) = (ranking.distinct.len(), Some([ranking.ranks, own]));
        }
        Ok(Self { result, offsets, partners, ranks, slots, tasks, work, longest_row })
    }
}

/// It is zero between rows.
struct Window<T> {
    sums: Vec<T>,
}
scratch!(Window<T> { sums });

/// The product, which has `shape`, if both matrices are prepared and it suits this kernel.
#[inline(never)]
pub fn multiply<'a, T: Scalar>(
    [outer, inner]: [&Sparse<'a, T>; 2],
    (factors, shape): (Factors, &[usize]),
    multiply: &Multiply<'_>,
    progress: Progress<'_>,
) -> Result<Option<Sparse<'a, T>>> {
    let (Some(first), Some(second), None) = (outer.memo(), inner.memo(), &inner.pattern.dictionary)
    else {
        return Ok(None);
    };
    // With the later tensor, so that an old one does not collect the products of partners that are gone.
    let holder = if first.owner >= second.owner { first } else { second };
    let key = [first.id, second.id, outer.split as u64, inner.split as u64];
    let known: &Known = holder
        .get_or_make(&key, || Known::new([outer.layout(), inner.layout()], holder, multiply))?;
    if known.longest_row > longest_run::<T>() {
        return Ok(None);
    }
    let _span = trace::span("sum on a known pattern", known.result.len());
    note(Choice::KnownPattern);
    let [inner_slots, own_slots]: [&[u32]; 2] = match &known.ranks {
        Some([inner, own]) => [inner, own],
        None => [inner.pattern.columns.whole()?, known.result.columns.whole()?],
    };
    let mut values: Vec<T> = memory::any_values(known.result.len())?;
    let (meter, mut rest) = (progress.meter(known.tasks.len()), &mut values[..]);
    let tasks = known.tasks.iter().map(|rows| {
        (
            rows.clone(),
            rest.split_off_mut(..known.offsets[rows.end] - known.offsets[rows.start])
                .expect("a value each"),
        )
    });
    parallel::for_each_with(
        parallel::threads_for(2 * known.work),
        tasks,
        |window: &mut Recycled<Window<T>>, (rows, mut out)| {
            scratch::pad_to(&mut window.sums, known.slots)?;
            let (sums, offsets) = (&mut window.sums[..], outer.pattern.offsets.whole()?);
            let (scales, others) = (&outer.values[..], &inner.values[..inner_slots.len()]);
            for row in rows {
                let entries = offsets[row]..offsets[row + 1];
                for (scale, &[start, end]) in
                    scales[entries.clone()].iter().zip(&known.partners[entries])
                {
                    let partners = start as usize..end as usize;
                    for (&slot, other) in
                        inner_slots[partners.clone()].iter().zip(&others[partners])
                    {
                        accumulate(&mut sums[slot as usize], factors.product(scale, other));
                    }
                }
                let slots = &own_slots[known.offsets[row]..known.offsets[row + 1]];
                for (value, &slot) in
                    out.split_off_mut(..slots.len()).expect("a value each").iter_mut().zip(slots)
                {
                    *value = std::mem::replace(&mut sums[slot as usize], T::zero());
                }
            }
            meter.advance(1)
        },
    )?;
    let (pattern, values) = (HeldPattern::Borrowed(&known.result), Values::Owned(values));
    without_zeros(Sparse { shape: shape.into(), split: outer.split, pattern, values }).map(Some)
}
