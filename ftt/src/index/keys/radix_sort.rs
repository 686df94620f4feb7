//! A stable radix sort that yields positions, for buckets that fit the cache.
//!
//! It looks only at the bits in which the keys differ, and at no more of those than it takes to tell
//! most keys apart. The few that still tie are then sorted among themselves in the same way.

use super::merge_sort;
use super::packing::{bits_for, low_mask};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, scratch};
use crate::base::{memory, simd};
use crate::index::search::gallop;
use crate::{Result, tuning};

/// An item is a position, under a tag of the key's leading bits while a pass runs.
const POSITION_BITS: u32 = 40;
const POSITION: u64 = (1 << POSITION_BITS) - 1;

pub struct Sorter {
    items: Vec<u64>,
    counters: Vec<usize>,
}
scratch!(Sorter { items, counters });

impl Sorter {
    pub const BYTES_PER_KEY: usize = 2 * size_of::<u64>();

    /// The most that its counters take for so many `keys`.
    pub fn counter_bytes(keys: usize) -> usize {
        size_of::<usize>() * 4 * keys.min(1 << tuning::digit_bits())
    }

    /// The positions of `keys` in stable order of `key >> ignored_bits`.
    pub fn order(&mut self, keys: &[u64], ignored_bits: u32) -> Result<&[u64]> {
        let (items, spare, counters) = self.start(keys.len())?;
        if ignored_bits < u64::BITS {
            simd::vectorized(
                #[inline(always)]
                || spare.iter_mut().zip(keys).for_each(|(slot, key)| *slot = key >> ignored_bits),
            );
            sort_loaded(items, spare, counters, &|position| keys[position] >> ignored_bits);
        }
        Ok(items)
    }

    /// As [`order`](Self::order), for keys in long sorted runs. They already ascend from the bit `ascending_from` up.
    pub fn merge(
        &mut self,
        keys: &[u64],
        ignored_bits: u32,
        ascending_from: u32,
    ) -> Result<&[u64]> {
        let room = merge_sort::room_for(keys.len());
        scratch::pad_to(&mut self.items, 2 * room)?;
        let ((items, spare), counters) = (self.items.split_at_mut(room), &mut self.counters);
        let number = |items: &mut [u64], first: usize| {
            items.iter_mut().zip(first as u64..).for_each(|(item, position)| *item = position);
        };
        let leading = |position: usize| keys[position].checked_shr(ascending_from);
        let (mut done, mut end) = (0, end_of_run(keys, 0, ignored_bits));
        // Only a group of keys that agree in the leading bits can hold the end of a run.
        while end < keys.len() {
            let own = leading(end);
            let start = gallop(done..end, |position| leading(position) != own);
            number(&mut items[done..start], done);
            done = gallop(end..keys.len(), |position| leading(position) == own);
            let (mut ends, mut runs) = ([0; tuning::released::merged_runs()], 0);
            while end < done {
                ends[runs.min(ends.len() - 1)] = end - start;
                (runs, end) = (runs + 1, end_of_run(keys, end, ignored_bits));
            }
            let (group, items) = (&keys[start..done], &mut items[start..]);
            let (least, most) = bounds(group);
            let (least, most) = (least >> ignored_bits, most >> ignored_bits);
            let position_bits = bits_for(group.len());
            if runs >= tuning::merged_runs() || (most - least).leading_zeros() < position_bits + 2 {
                note(Choice::MergingGivenUp);
                let items = &mut items[..group.len()];
                number(items, start);
                sort(items, spare, counters, &|position| keys[position] >> ignored_bits);
                continue;
            }
            ends[runs] = group.len();
            // The items that are not numbered yet are one buffer.
            merge_sort::merge_runs(&mut ends[..=runs], [items, spare], &mut |first, slots| {
                for ((slot, key), position) in
                    slots.iter_mut().zip(&group[first..]).zip(first as u64..)
                {
                    *slot = ((key >> ignored_bits) - least + 1) << position_bits | position;
                }
            });
            for (item, tagged) in items.iter_mut().zip(&spare[1..=group.len()]) {
                *item = start as u64 + (tagged & low_mask(position_bits));
            }
        }
        number(&mut items[done..keys.len()], done);
        Ok(&items[..keys.len()])
    }

    /// The positions of `keys`, which each take some `words`, in stable order.
    pub fn order_wide(&mut self, keys: &[u64], words: usize) -> Result<&[u64]> {
        let len = keys.len() / words;
        let (items, spare, counters) = self.start(len)?;
        let mut ties = vec![(0..len, 0)];
        while let Some((range, word)) = ties.pop() {
            let key = |position: usize| keys[position * words + word];
            sort(&mut items[range.clone()], spare, counters, &key);
            if word + 1 == words {
                continue;
            }
            let mut start = range.start;
            for run in items[range].chunk_by(|&a, &b| key(a as usize) == key(b as usize)) {
                if run.len() > 1 {
                    memory::push(&mut ties, (start..start + run.len(), word + 1))?;
                }
                start += run.len();
            }
        }
        Ok(items)
    }

    fn start(&mut self, len: usize) -> Result<(&mut [u64], &mut [u64], &mut Vec<usize>)> {
        assert!(len as u64 <= POSITION, "more entries than any memory holds");
        scratch::pad_to(&mut self.items, 2 * len)?;
        let (items, spare) = self.items.split_at_mut(len);
        simd::vectorized(
            #[inline(always)]
            || items.iter_mut().zip(0..).for_each(|(item, position)| *item = position),
        );
        Ok((items, spare, &mut self.counters))
    }
}

/// Where the sorted run ends that begins at `start`.
fn end_of_run(keys: &[u64], start: usize, ignored_bits: u32) -> usize {
    const STEP: usize = 16;
    let descends = |(a, b): (&u64, &u64)| a >> ignored_bits > b >> ignored_bits;
    let sorted_to = simd::vectorized(
        #[inline(always)]
        || {
            let mut first = start;
            while let Some(next) = keys[first..].first_chunk::<{ STEP + 1 }>()
                && !next.iter().zip(&next[1..]).fold(false, |any, pair| any | descends(pair))
            {
                first += STEP;
            }
            first
        },
    );
    let rest = &keys[sorted_to..];
    let last = rest.iter().zip(rest.iter().skip(1)).position(descends);
    last.map_or(keys.len(), |last| sorted_to + last + 1)
}

fn sort(
    items: &mut [u64],
    spare: &mut [u64],
    counters: &mut Vec<usize>,
    key: &impl Fn(usize) -> u64,
) {
    spare.iter_mut().zip(&*items).for_each(|(slot, &item)| *slot = key(item as usize));
    sort_loaded(items, spare, counters, key);
}

/// The least and the greatest of `keys`.
pub fn bounds(keys: &[u64]) -> (u64, u64) {
    simd::vectorized(
        #[inline(always)]
        || keys.iter().fold((u64::MAX, 0), |(least, most), &key| (least.min(key), most.max(key))),
    )
}

/// [`sort`], once `spare` holds the items' keys.
fn sort_loaded(
    items: &mut [u64],
    spare: &mut [u64],
    counters: &mut Vec<usize>,
    key: &impl Fn(usize) -> u64,
) {
    let spare = &mut spare[..items.len()];
    if items.len() <= tuning::insertion_sorted() {
        note(Choice::SortByInsertion);
        return insertion_sort(items, spare);
    }

    if spare.is_sorted() {
        return;
    }
    let (least, most) = bounds(spare);
    let differing = u64::BITS - (most - least).leading_zeros();
    let useful = items.len().ilog2() + 1;
    let one_pass = differing <= (useful + 1).min(tuning::digit_bits() + 2);
    let tag_bits =
        if one_pass { differing } else { differing.min(useful + 6).min(2 * tuning::digit_bits()) };
    let untagged = differing - tag_bits;
    simd::vectorized(
        #[inline(always)]
        || {
            for (slot, &item) in spare.iter_mut().zip(&*items) {
                *slot = (*slot - least) >> untagged << POSITION_BITS | item;
            }
        },
    );
    if one_pass {
        note(Choice::SortByOneDigit);
        return counting_pass(spare, items, counters, 0..tag_bits, POSITION);
    }
    note(Choice::SortByTwoDigits);
    counting_pass(spare, items, counters, 0..tag_bits / 2, u64::MAX);
    counting_pass(items, spare, counters, tag_bits / 2..tag_bits, u64::MAX);
    for (item, &tagged) in items.iter_mut().zip(&*spare) {
        *item = tagged & POSITION;
    }

    let mut start = 0;
    while untagged > 0 && start + 1 < items.len() {
        let tag = spare[start] >> POSITION_BITS;
        let run = spare[start..].iter().take_while(|&&item| item >> POSITION_BITS == tag).count();
        if run > 1 {
            note(Choice::SortTies);
            sort(&mut items[start..][..run], &mut spare[start..], counters, key);
        }
        start += run;
    }
}

fn counting_pass(
    from: &[u64],
    to: &mut [u64],
    counters: &mut Vec<usize>,
    tag_bits: std::ops::Range<u32>,
    kept: u64,
) {
    let (shift, mask) = (POSITION_BITS + tag_bits.start, low_mask(tag_bits.len() as u32) as usize);
    let digit = |item: u64| (item >> shift) as usize & mask;
    counters.clear();
    counters.resize(mask + 1, 0);
    let counters = &mut counters[..=mask];
    for &item in from {
        counters[digit(item)] += 1;
    }
    let mut total = 0;
    for counter in counters.iter_mut() {
        total += std::mem::replace(counter, total);
    }
    for &item in from {
        let counter = &mut counters[digit(item)];
        to[*counter] = item & kept;
        *counter += 1;
    }
}

fn insertion_sort(items: &mut [u64], keys: &mut [u64]) {
    for next in 1..items.len() {
        let (item, key) = (items[next], keys[next]);
        let mut place = next;
        while place > 0 && keys[place - 1] > key {
            (items[place], keys[place]) = (items[place - 1], keys[place - 1]);
            place -= 1;
        }
        (items[place], keys[place]) = (item, key);
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn order_is_the_stable_one() {
        let mut rng = StdRng::seed_from_u64(1);
        let mut sorter = Sorter::default();
        for len in [0, 1, 2, 20, 21, 300, 50_000] {
            for bits in [1, 7, 13, 23, 40, 64] {
                // Every third key is far smaller, which leaves long ties for the second round.
                let mut draw =
                    |n| rng.random::<u64>() & low_mask(if n % 3 == 0 { bits / 3 } else { bits });
                let keys: Vec<u64> = (0..len).map(&mut draw).collect();
                for ignored in [0, 5] {
                    let mut wanted: Vec<u64> = (0..len).collect();
                    wanted.sort_by_key(|&position| keys[position as usize] >> ignored);
                    assert_eq!(sorter.order(&keys, ignored).unwrap(), wanted);
                    assert_eq!(sorter.merge(&keys, ignored, 64).unwrap(), wanted);
                }
            }
        }
    }

    #[test]
    fn groups_of_runs_merge_stably() {
        let (mut rng, mut sorter) = (StdRng::seed_from_u64(3), Sorter::default());
        for most_runs in [1, 2, 3, 7, 64, 70] {
            let mut keys = Vec::new();
            for group in 0..5 {
                for _ in 0..rng.random_range(most_runs / 2..=most_runs) {
                    let first = keys.len();
                    keys.extend(
                        (0..rng.random_range(1..40))
                            .map(|_| group << 9 | rng.random_range(0..512u64)),
                    );
                    keys[first..].sort_by_key(|key| key >> 2);
                }
            }
            let mut wanted: Vec<u64> = (0..keys.len() as u64).collect();
            wanted.sort_by_key(|&position| keys[position as usize] >> 2);
            assert_eq!(sorter.merge(&keys, 2, 9).unwrap(), wanted);
        }
    }

    #[test]
    fn wide_keys_compare_word_by_word() {
        let mut rng = StdRng::seed_from_u64(2);
        let keys: Vec<u64> = (0..9000).map(|_| rng.random_range(0..9u64) << 60).collect();

        let mut wanted: Vec<u64> = (0..3000).collect();
        wanted.sort_by_key(|&position| &keys[3 * position as usize..][..3]);
        assert_eq!(Sorter::default().order_wide(&keys, 3).unwrap(), wanted);
    }
}
