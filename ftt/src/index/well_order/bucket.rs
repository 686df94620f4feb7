//! Well-ordering a bucket that fits the cache.

use std::hint::select_unpredictable;

use super::known::Order;
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, scratch};
use crate::base::simd::integer_loops::{LANES, rank_in_rows};
use crate::base::{long_sums, simd};
use crate::index::keys::packing::low_mask;
use crate::index::keys::radix_sort::{Sorter, bounds};
use crate::index::pattern::assemble::Run;
use crate::index::pattern::row_ends::RowEnd;
use crate::index::search::gallop;
use crate::scalar::is_float;
use crate::{Result, Scalar, tuning};

pub struct BucketSorter {
    sorter: Sorter,
    cursors: Vec<u32>,
    sorted_keys: Vec<u64>,
}
scratch!(BucketSorter { sorter, cursors, sorted_keys });

impl BucketSorter {
    /// The scratch that sorting takes: the entries with their keys before and after, and their positions.
    pub const fn bytes_per_entry<T>() -> usize {
        2 * (size_of::<T>() + size_of::<u64>())
            + Sorter::BYTES_PER_KEY
            + size_of::<u32>()
            + size_of::<RowEnd>()
    }

    /// Fills the empty `run` with the given entries in order.
    pub fn sort_into<T: Scalar>(
        &mut self,
        keys: &[u64],
        values: &[T],
        order: Order,
        run: &mut Run<T>,
    ) -> Result<()> {
        let mut len = keys.len();
        let sorted_values = &mut run.room(len)?.1[..len];
        if !order.duplicates && (!order.needs_sort() || tie(bounds(keys), order.settled_below)) {
            sorted_values.clone_from_slice(values);
            run.len = len;
            return split_keys(keys, order.column_bits, &mut run.columns, &mut run.rows);
        }
        scratch::pad_to(&mut self.sorted_keys, len)?;
        let mut start = 0;
        while start < len {
            // Where leading bits allow it, a part for the first-level cache at a time.
            let mut end = len.min(start + tuning::block());
            let last = keys[end - 1];
            end = gallop(end..len, |entry| tie((last, keys[entry]), order.ascending_from));
            self.sort_part(
                start,
                &keys[start..end],
                &values[start..end],
                order,
                &mut sorted_values[start..end],
            )?;
            start = end;
        }
        let sorted_keys = &mut self.sorted_keys[..len];
        if order.duplicates && sorted_keys.windows(2).any(|pair| pair[0] == pair[1]) {
            note(Choice::SumDuplicates);
            len = sum_duplicates(sorted_keys, sorted_values)?;
        }
        run.len = len;
        split_keys(&sorted_keys[..len], order.column_bits, &mut run.columns, &mut run.rows)
    }

    fn sort_part<T: Scalar>(
        &mut self,
        start: usize,
        keys: &[u64],
        values: &[T],
        order: Order,
        sorted_values: &mut [T],
    ) -> Result<()> {
        let (len, shift) = (keys.len(), order.settled_below);
        let sorted_keys = &mut self.sorted_keys[start..][..len];
        let (least, most) = bounds(keys);
        if !order.needs_sort() || tie((least, most), shift) {
            sorted_keys.copy_from_slice(keys);
            sorted_values.clone_from_slice(values);
            return Ok(());
        }
        let (first, last) = (least >> shift, most >> shift);
        if last - first < (tuning::cached_slots() / 4).min(tuning::sorted_sparseness() * len) as u64
            && u32::try_from(len).is_ok()
        {
            note(Choice::SortByCounting);
            let cursors =
                bin_starts(keys, shift, first, (last - first) as usize + 1, &mut self.cursors)?;
            for (&key, value) in keys.iter().zip(values) {
                let cursor = &mut cursors[((key >> shift) - first) as usize];
                let place = *cursor as usize;
                *cursor += 1;
                sorted_keys[place] = key;
                sorted_values[place].clone_from(value);
            }
            return Ok(());
        }
        let runs = few_runs(keys, order);
        // Each group that is merged costs a set-up, and ranking costs the same however many there are.
        let are_long = runs.is_some_and(|runs| runs * tuning::long_run() <= len);
        if !are_long && let Some(places) = rank_in_groups(keys, order, &mut self.cursors)? {
            note(Choice::SortByRanking);
            for ((&place, &key), value) in places.iter().zip(keys).zip(values) {
                sorted_keys[place as usize] = key;
                sorted_values[place as usize].clone_from(value);
            }
            return Ok(());
        }
        let positions = if runs.is_some() {
            note(Choice::SortByMerging);
            self.sorter.merge(keys, shift, order.ascending_from)?
        } else {
            self.sorter.order(keys, shift)?
        };
        for ((key, value), &position) in sorted_keys.iter_mut().zip(sorted_values).zip(positions) {
            *key = keys[position as usize];
            value.clone_from(&values[position as usize]);
        }
        Ok(())
    }
}

/// Whether two keys agree from bit `from` up.
#[inline]
fn tie((a, b): (u64, u64), from: u32) -> bool {
    (a ^ b).checked_shr(from).unwrap_or(0) == 0
}

/// Each key's place, if the groups that agree in the leading bits are so short that comparing all pairs beats sorting.
fn rank_in_groups<'a>(
    keys: &[u64],
    order: Order,
    scratch: &'a mut Vec<u32>,
) -> Result<Option<&'a [u32]>> {
    let (len, longest, Order { ascending_from: bits, settled_below, .. }) =
        (keys.len(), tuning::most_ranked(), order);
    let is_long = |first: usize| {
        keys.get(first + longest / 2).is_some_and(|&key| tie((keys[first], key), bits))
    };
    if bits - settled_below > u32::BITS - u8::BITS
        || bits >= u64::BITS
        || is_long(len / 2)
        || is_long(0)
    {
        return Ok(None);
    }
    scratch::pad_to(scratch, 3 * (len + LANES))?;
    let (tags, rest) = scratch.split_at_mut(len + LANES);
    let (places, ends) = rest.split_at_mut(len + LANES);
    // A key's number in its group breaks ties, which keeps the sort stable.
    let (mask, mut previous, mut groups, mut number, mut numbers) =
        (low_mask(bits), keys[0], 0, u32::MAX, 0);
    for ((tag, &key), end) in tags.iter_mut().zip(keys).zip(1..) {
        let begins = key ^ previous > mask;
        number = select_unpredictable(begins, 0, number.wrapping_add(1));
        (groups, previous, numbers) = (groups + usize::from(begins), key, numbers | number);
        (*tag, ends[groups]) = ((((key & mask) >> settled_below) as u32) << u8::BITS | number, end);
    }
    if numbers > u8::MAX.into() {
        return Ok(None);
    }
    rank_in_rows(tags, &ends[..=groups], places);
    Ok(Some(&places[..len]))
}

/// The sorted runs of the keys, if those are long, and a group that agrees in the leading bits has few.
fn few_runs(keys: &[u64], order: Order) -> Option<usize> {
    let (shift, pairs) = (order.settled_below, keys.iter().zip(&keys[1..]));
    let within_group = low_mask(order.ascending_from);
    simd::vectorized(
        #[inline(always)]
        || {
            let descents = pairs.clone().filter(|&(a, b)| a >> shift > b >> shift).count();
            let groups = || 1 + pairs.filter(|&(a, b)| a ^ b > within_group).count();
            (descents <= keys.len() / tuning::merged_run()
                && descents < tuning::merged_runs_of_group() * groups())
            .then_some(descents + 1)
        },
    )
}

/// Where each bin begins; that of a key is `(key >> shift) - first`.
fn bin_starts<'a>(
    keys: &[u64],
    shift: u32,
    first: u64,
    bins: usize,
    cursors: &'a mut Vec<u32>,
) -> Result<&'a mut [u32]> {
    cursors.clear();
    scratch::pad_to(cursors, bins)?;
    let cursors = &mut cursors[..];
    simd::vectorized(
        #[inline(always)]
        || keys.iter().for_each(|key| cursors[((key >> shift) - first) as usize] += 1),
    );
    let mut total = 0;
    for cursor in cursors.iter_mut() {
        total += std::mem::replace(cursor, total);
    }
    Ok(cursors)
}

/// Moves one sum for each key to the front, unless it is zero; returns how many there are.
fn sum_duplicates<T: Scalar>(keys: &mut [u64], values: &mut [T]) -> Result<usize> {
    let later = keys.get(long_sums::longest_run::<T>()..).unwrap_or_default();
    if is_float::<T>() && keys.iter().zip(later).all(|(key, later)| key != later) {
        // Only for floats is a needless sum both cheap and harmless, which spares a branch.
        let (mut last, mut previous, mut sum, mut any_zero) =
            (0, keys[0], values[0].clone(), false);
        let values = &mut values[..keys.len()];
        for next in 1..keys.len() {
            let (key, value) = (keys[next], values[next].clone());
            last += usize::from(key != previous);
            sum = select_unpredictable(key == previous, sum + value.clone(), value);
            (keys[last], values[last], previous) = (key, sum.clone(), key);
        }
        values[..=last].iter().for_each(|sum| any_zero |= sum.is_zero());
        if !any_zero {
            return Ok(last + 1);
        }
        return sum_runs(&mut keys[..=last], values);
    }
    sum_runs(keys, values)
}

fn sum_runs<T: Scalar>(keys: &mut [u64], values: &mut [T]) -> Result<usize> {
    let (mut kept, mut next) = (0, 0);
    while next < keys.len() {
        let first = next;
        next += 1 + keys[first + 1..].iter().take_while(|&&key| key == keys[first]).count();
        if next > first + 1 {
            values[first] = long_sums::total(&mut values[first..next])?;
        }
        keys[kept] = keys[first];
        values.swap(kept, first);
        kept += usize::from(!values[kept].is_zero());
    }
    Ok(kept)
}

/// Divides keys that ascend in their rows into their columns and those rows.
pub fn split_keys(
    keys: &[u64],
    column_bits: u32,
    columns: &mut [u32],
    rows: &mut Vec<RowEnd>,
) -> Result<()> {
    let (Some(first), Some(last)) = (keys.first(), keys.last()) else { return Ok(()) };
    let mask = low_mask(column_bits);
    let filled = simd::vectorized(
        #[inline(always)]
        || {
            columns.iter_mut().zip(keys).for_each(|(column, key)| *column = (key & mask) as u32);
            if first ^ last <= mask {
                1
            } else {
                1 + keys.iter().zip(&keys[1..]).filter(|&(a, b)| a ^ b > mask).count()
            }
        },
    );
    scratch::reserve(rows, filled)?;
    if filled * tuning::long_run() <= keys.len() {
        note(Choice::SearchRowEnds);
        let mut end = 0;
        rows.extend((0..filled).map(|_| {
            let key = keys[end] >> column_bits;
            end = gallop(end..keys.len(), |entry| keys[entry] >> column_bits == key);
            RowEnd { key, end }
        }));
        return Ok(());
    }
    rows.resize(filled, RowEnd::default());
    simd::vectorized(
        #[inline(always)]
        || {
            let (rows, mut row, mut previous) = (&mut rows[..], 0, first >> column_bits);
            for (entry, key) in keys.iter().enumerate() {
                let key = key >> column_bits;
                row += usize::from(key != previous);
                rows[row] = RowEnd { key, end: entry + 1 };
                previous = key;
            }
        },
    );
    Ok(())
}
