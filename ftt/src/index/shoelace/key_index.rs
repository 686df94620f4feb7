//! The places at which each key occurs in a list that is in no order.
//!
//! The places are counted into slots, so those of one key are consecutive and stay in order. A finer table of marks
//! turns most absent keys away without a branch. Keys that lie close are their own slots.

use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, scratch};
use crate::base::simd;
use crate::base::simd::integer_loops::{MARKS, take_marks};
use crate::index::keys::radix_sort::bounds;
use crate::{Result, Scalar, tuning};

/// A place in the list of wanted keys, and one in the index's list.
pub type Match = [u32; 2];
pub type VisitMatches<'a> = dyn FnMut(&[Match]) -> Result<()> + 'a;

/// Keys, and then matches, that are handled at a time. Each table has a loop of its own over those, so that its cache
/// misses overlap.
const BATCH: usize = 256;
/// A slot of hashed keys has so many marks, as a power of two.
const MARK_BITS: u32 = 3;
/// The places of a slot that are read without asking whether it has as many. The lists are padded by that.
const AT_ONCE: usize = 2;

#[derive(Clone, Copy, Default)]
struct Hash {
    least: u64,
    factor: u64,
    shift: u32,
    /// The mark of all keys that are out of range.
    beyond: u64,
    mark_bits: u32,
}

impl Hash {
    #[inline(always)]
    fn mark(self, key: u64) -> usize {
        (key.wrapping_sub(self.least).wrapping_mul(self.factor) >> self.shift).min(self.beyond)
            as usize
    }
}

pub struct KeyIndex {
    hash: Hash,
    marks: Vec<u8>,
    /// Where each slot begins in `places`.
    starts: Vec<u32>,
    places: Vec<u32>,
    /// The key of each of those, unless a slot has only one.
    keys: Vec<u64>,
}
scratch!(KeyIndex { marks, starts, places, keys } and hash);

fn zeroed<T: Scalar>(list: &mut Vec<T>, len: usize) -> Result<&mut [T]> {
    list.clear();
    scratch::pad_to(list, len).map(|()| &mut list[..])
}

impl KeyIndex {
    /// The most scratch that an index of so many `keys` takes.
    pub fn bytes_for(keys: usize, searches: usize) -> usize {
        let direct = (size_of::<u8>() + size_of::<u32>()) * (Self::most_slots(keys, searches) + 2);
        2 * (direct.max(36 * keys + 24 * BATCH) + 12 * (keys + AT_ONCE))
    }

    /// The more `searches`, the larger a table they repay.
    fn most_slots(keys: usize, searches: usize) -> usize {
        2 * tuning::table_sparseness() * keys + searches / 4
    }

    /// Makes this the index of `keys`. Their places count from `first`, and must fit 32 bits.
    pub fn fill(&mut self, keys: &[u64], first: usize, searches: usize) -> Result<()> {
        let (least, most) = if keys.is_empty() { (0, 0) } else { bounds(keys) };
        let is_direct = most - least <= Self::most_slots(keys.len(), searches) as u64;
        note(if is_direct { Choice::KeysAsSlots } else { Choice::KeysHashed });
        let slots = (keys.len() + keys.len() / 2).max((searches / 8).min(2 * BATCH));
        let bits = slots.next_power_of_two().ilog2() + MARK_BITS;
        let hash = match is_direct {
            true => Hash { least, factor: 1, shift: 0, beyond: most - least + 1, mark_bits: 0 },
            false => Hash {
                least,
                factor: 0x9e37_79b9_7f4a_7c15,
                shift: u64::BITS - bits,
                beyond: 1 << bits,
                mark_bits: MARK_BITS,
            },
        };
        let marks = zeroed(&mut self.marks, hash.beyond as usize + 1)?;
        let starts = zeroed(&mut self.starts, (hash.beyond >> hash.mark_bits) as usize + 2)?;
        for &key in keys {
            let mark = hash.mark(key);
            marks[mark] = 1;
            starts[mark >> hash.mark_bits] += 1;
        }
        let mut total = 0;
        for end in &mut *starts {
            total += *end;
            *end = total;
        }
        let places = zeroed(&mut self.places, keys.len() + AT_ONCE)?;
        let own = zeroed(&mut self.keys, if is_direct { 0 } else { keys.len() + AT_ONCE })?;
        for (number, keys) in keys.chunks(BATCH).enumerate().rev() {
            let mut homes = [0; BATCH];
            for (home, &key) in homes.iter_mut().zip(keys).rev() {
                let start = &mut starts[hash.mark(key) >> hash.mark_bits];
                *start -= 1;
                *home = *start;
            }
            for ((&home, &key), place) in homes.iter().zip(keys).zip(first + number * BATCH..) {
                places[home as usize] = place as u32;
                if let Some(slot) = own.get_mut(home as usize) {
                    *slot = key;
                }
            }
        }
        self.hash = hash;
        Ok(())
    }

    #[inline(always)]
    fn slot(&self, key: u64) -> std::ops::Range<usize> {
        let ends = &self.starts[self.hash.mark(key) >> self.hash.mark_bits..][..2];
        ends[0] as usize..ends[1] as usize
    }

    /// At least as many as `key` has, and seldom more.
    pub fn most_places(&self, key: u64) -> usize {
        let mark = self.hash.mark(key);
        if self.marks[mark] == 1 { self.slot(key).len() } else { 0 }
    }

    #[inline]
    pub fn places_of(&self, key: u64) -> impl Iterator<Item = usize> {
        let own =
            self.slot(key).filter(move |&n| self.keys.get(n).is_none_or(|&other| other == key));
        own.map(|n| self.places[n] as usize)
    }

    /// Visits all matches of the `wanted` keys, in order. Those count from `first`.
    pub fn matches(&self, wanted: &[u64], first: u32, visit: &mut VisitMatches<'_>) -> Result<()> {
        match self.keys.is_empty() {
            true => self.matches_by::<true>(wanted, first, visit),
            false => self.matches_by::<false>(wanted, first, visit),
        }
    }

    #[inline(never)]
    fn matches_by<const IS_DIRECT: bool>(
        &self,
        wanted: &[u64],
        first: u32,
        visit: &mut VisitMatches<'_>,
    ) -> Result<()> {
        let Self { hash, marks, starts, places, keys } = self;
        let (marks, starts, places, keys) = (&marks[..], &starts[..], &places[..], &keys[..]);
        let hash = if IS_DIRECT {
            Hash { factor: 1, shift: 0, mark_bits: 0, ..*hash }
        } else {
            Hash { mark_bits: MARK_BITS, ..*hash }
        };
        let hash =
            Hash { beyond: marks.len().checked_sub(1).expect("one is beyond") as u64, ..hash };
        let (mut found, mut count) = ([[0; 2]; BATCH + AT_ONCE], 0);
        let (mut flags, mut marked, mut slots) =
            ([[0; MARKS]; BATCH / MARKS], [0; BATCH + MARKS], [[0; 2]; BATCH]);
        for (wanted, first) in wanted.chunks(BATCH).zip((first..).step_by(BATCH)) {
            for (flag, &key) in flags.as_flattened_mut().iter_mut().zip(wanted) {
                *flag = marks[hash.mark(key)];
            }
            let candidates = take_marks(&mut flags, 0, &mut marked);
            for (slot, &number) in slots.iter_mut().zip(&marked[..candidates]) {
                *slot = *starts[hash.mark(wanted[number as usize]) >> hash.mark_bits..]
                    .first_chunk()
                    .expect("an end");
                if !IS_DIRECT {
                    simd::prefetch(keys, slot[0] as usize);
                }
                simd::prefetch(places, slot[0] as usize);
            }
            for (slot, &number) in slots.iter().zip(&marked[..candidates]) {
                let (key, number) = (wanted[number as usize], first + number);
                let (mut next, end) = (slot[0] as usize, slot[1] as usize);
                loop {
                    if count >= BATCH {
                        visit(&found[..count])?;
                        count = 0;
                    }
                    let places = &places[next..next + AT_ONCE];
                    if IS_DIRECT {
                        (found[count], found[count + 1]) =
                            ([number, places[0]], [number, places[1]]);
                        count += (end - next).min(AT_ONCE);
                    } else {
                        let keys = &keys[next..next + AT_ONCE];
                        found[count] = [number, places[0]];
                        count += usize::from(keys[0] == key);
                        found[count] = [number, places[1]];
                        count += usize::from((keys[1] == key) & (next + 1 < end));
                    }
                    next += AT_ONCE;
                    if next >= end {
                        break;
                    }
                }
            }
        }
        visit(&found[..count])
    }
}
