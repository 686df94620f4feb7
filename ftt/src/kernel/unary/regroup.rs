//! Reshaping: the same entries with their axes in another order, or split at another place.
//!
//! Much of the old order survives a permutation, so only the axes that are out of order are sorted on. It costs from
//! one pass over the keys, if no entry moves, to a partition and a sort of all entries.

use std::ops::{Add, Mul};

use num_traits::Zero;

use super::prepared;
use crate::base::axes::{PerAxis, has, picked};
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::base::scratch::Recycled;
use crate::base::trace;
use crate::index::keys::packing::total_bits;
use crate::index::pattern::assemble::{Job, Worker, assemble};
use crate::index::pattern::memo::Memo;
use crate::index::pattern::projection::{KeySource, Projection, wide_keys};
use crate::index::pattern::{Layout, Pattern, natural_split};
use crate::index::well_order::bucket::split_keys;
use crate::index::well_order::known::Order;
use crate::index::well_order::{well_order, well_order_wide};
use crate::kernel::{HeldPattern, Sparse};
use crate::{Result, Scalar, tuning};

/// Whether the entries within a row must come in order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Columns {
    Sorted,
    /// Any order will do, which saves sorting on them. No axis may be left out.
    Unsorted,
}

/// The tensor whose axis `n` is axis `axes[n]` of `source`, split before axis `split`.
///
/// An axis that is named twice gives a diagonal, and one that is left out is summed.
#[inline(never)]
pub fn regroup<'a, T: Scalar>(
    source: Sparse<'a, T>,
    axes: &[usize],
    split: usize,
    columns: Columns,
) -> Result<Sparse<'a, T>> {
    if split == source.split && is_identity(axes, source.shape.len()) {
        return Ok(source);
    }
    if let Some(memo) = memo_for(&source, axes) {
        let key = [&source.shape[..], &[source.split, split, columns as usize], axes].concat();
        let key: Vec<_> = key.into_iter().chain([axes.len()]).map(|number| number as u64).collect();
        let shape = picked(&source.shape, axes);
        return prepared::regrouped(
            source,
            memo,
            (&key, &|numbers| regroup_anew(numbers, axes, split, columns)),
            (&shape, split),
        );
    }
    let mark = Mark::now().without(|| source.bytes());
    regroup_anew(source, axes, split, columns).inspect(|result| mark.settle(|| result.bytes()))
}

/// A sum's pattern depends on the values, so it cannot be remembered.
#[inline]
fn memo_for<'a, T>(source: &Sparse<'a, T>, axes: &[usize]) -> Option<&'a Memo> {
    source.memo().filter(|_| (0..source.shape.len()).all(|axis| has(axes, axis)))
}

fn regroup_anew<'a, T: Scalar>(
    source: Sparse<'a, T>,
    axes: &[usize],
    split: usize,
    columns: Columns,
) -> Result<Sparse<'a, T>> {
    let _span = trace::span("regroup sparse axes", source.len());
    let shape = picked(&source.shape, axes);
    let Sparse { shape: old_shape, split: old_split, pattern, values } = source;
    let layout = Layout { shape: &old_shape, split: old_split, pattern: &pattern };
    if pattern.len() == 0 {
        return Ok(Sparse::owned(&shape, split, (Pattern::empty(&shape, split), Vec::new())));
    }
    if !Order::is_narrow(&shape, split) {
        let keys = [wide_keys(layout, &axes[..split])?, wide_keys(layout, &axes[split..])?];
        return Ok(Sparse::owned(&shape, split, well_order_wide(&shape, split, keys, values)?));
    }
    let order = order_after(&old_shape, axes, split, columns);
    let keys = Projection::packed(layout, axes);
    if order.moves_entries() {
        return Ok(Sparse::owned(&shape, split, well_order(keys, values, order)?));
    }
    note(Choice::RegroupWithoutMoving);
    Ok(Sparse {
        shape,
        split,
        pattern: HeldPattern::Owned(pattern_alone(&keys, pattern.len(), order)?),
        values,
    })
}

/// What [`regroup`] costs, in nanoseconds.
pub fn regrouping_cost<T>(
    source: &Sparse<'_, T>,
    axes: &[usize],
    split: usize,
    columns: Columns,
) -> f64 {
    if split == source.split && is_identity(axes, source.shape.len()) {
        return 0.0;
    }
    let len = source.len() as f64;
    // The first call pays for the later ones, and takes their way so that it gives their bits.
    if let Some(memo) = memo_for(source, axes) {
        return if source.has_values_of(memo) { 0.0 } else { len * tuning::entry_cost() };
    }
    if !Order::is_narrow(&picked(&source.shape, axes), split) {
        return 2.0 * len * tuning::sort_cost();
    }
    order_after(&source.shape, axes, split, columns).cost(len)
}

/// [`regroup`] for a result, which may be split anywhere.
#[inline(never)]
pub fn permute<'a, T: Scalar>(source: Sparse<'a, T>, axes: &[usize]) -> Result<Sparse<'a, T>> {
    if is_identity(axes, source.shape.len()) {
        return Ok(source);
    }
    let split = natural_split(&picked(&source.shape, axes));
    regroup(source, axes, split, Columns::Sorted)
}

fn is_identity(axes: &[usize], rank: usize) -> bool {
    axes.iter().copied().eq(0..rank)
}

/// How much of a well-ordered tensor's order survives when its axes become `axes`.
pub fn order_after(shape: &[usize], axes: &[usize], split: usize, columns: Columns) -> Order {
    let new_shape = picked(shape, axes);
    let leading = in_order_given(shape.len(), &[], axes);
    let wanted = if columns == Columns::Sorted { axes.len() } else { split };
    let sorted = axes_to_sort(shape.len(), &axes[..wanted]).max(leading);
    Order {
        ascending_from: total_bits(&new_shape[leading..]) as u32,
        settled_below: total_bits(&new_shape[sorted..]) as u32,
        duplicates: !(0..shape.len()).all(|axis| has(axes, axis)),
        ..Order::unknown(&new_shape, split)
    }
}

/// How many of `axes`, from the front, a stable sort must look at to put all of them in order.
fn axes_to_sort(rank: usize, axes: &[usize]) -> usize {
    let suffices =
        |&count: &usize| in_order_given(rank, &axes[..count], &axes[count..]) == axes.len() - count;
    (0..axes.len()).find(suffices).unwrap_or(axes.len())
}

/// How many of `axes` are in order among the entries that agree in the axes `fixed`.
fn in_order_given(rank: usize, fixed: &[usize], axes: &[usize]) -> usize {
    let mut seen = PerAxis::repeated(false, rank);
    fixed.iter().for_each(|&axis| seen[axis] = true);
    let mut first_unseen = 0;
    let in_order = |&&axis: &&usize| {
        while seen.get(first_unseen) == Some(&true) {
            first_unseen += 1;
        }
        std::mem::replace(&mut seen[axis], true) || axis == first_unseen
    };
    axes.iter().take_while(in_order).count()
}

/// The new pattern of entries that stay where they are.
fn pattern_alone(keys: &Projection<'_>, len: usize, order: Order) -> Result<Pattern<'static>> {
    let job = Job::unreported(len.div_ceil(tuning::chunk()), len, order.row_space);
    let assembled = assemble(&job, &|| -> Worker<'_, Present> {
        let mut scratch = Recycled::<Vec<u64>>::default();
        Box::new(move |task, run| {
            let entries = task * tuning::chunk()..len.min((task + 1) * tuning::chunk());
            run.room(entries.len())?;
            run.len = entries.len();
            split_keys(
                keys.keys(entries, &mut scratch)?,
                order.column_bits,
                &mut run.columns,
                &mut run.rows,
            )
        })
    });
    Ok(assembled?.0)
}

/// A value that takes no memory and is never zero.
#[derive(Clone, Copy)]
struct Present;

impl Add for Present {
    type Output = Self;

    fn add(self, _: Self) -> Self {
        self
    }
}

impl Mul for Present {
    type Output = Self;

    fn mul(self, _: Self) -> Self {
        self
    }
}

impl Zero for Present {
    fn zero() -> Self {
        Self
    }

    fn is_zero(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_axes_out_of_order_are_sorted() {
        assert_eq!(axes_to_sort(3, &[0, 1, 2]), 0);
        assert_eq!(axes_to_sort(3, &[2, 0, 1]), 1);
        assert_eq!(axes_to_sort(3, &[2, 1, 0]), 2);
        assert_eq!(axes_to_sort(3, &[0, 2, 1]), 2);
        assert_eq!(axes_to_sort(3, &[0, 0, 1]), 0);
        assert_eq!(axes_to_sort(3, &[1]), 1);
    }
}
