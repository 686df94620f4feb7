//! The places at which each key occurs in a list that is in no order.
//!
//! Each key sets one bit of a table, its mark, and a key's slot is the number of marks before its own. So the table is
//! small enough to have a bit for every key of a wide range, and then keys in order are looked up in order. Keys that lie
//! further apart are hashed. The places are counted into the slots, so those of one key are consecutive and stay in order.

use super::marks;
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, scratch};
use crate::base::simd;
use crate::index::keys::radix_sort::bounds;
use crate::{Result, Scalar};

/// A place in the list of wanted keys, and one in the index's list.
pub type Match = [u32; 2];
pub type VisitMatches<'a> = dyn FnMut(&[Match]) -> Result<()> + 'a;

/// Keys, and then matches, that are handled at a time. Each table has a loop of its own over those, so that its cache
/// misses overlap.
const BATCH: usize = 256;
/// The places of a slot that are read without asking whether it has as many. The lists are padded by that.
const AT_ONCE: usize = 2;

#[derive(Clone, Copy, Default)]
struct Hash {
    least: u64,
    factor: u64,
    shift: u32,
    /// The mark of all keys that are out of range.
    beyond: u64,
}

impl Hash {
    #[inline(always)]
    fn mark(self, key: u64) -> u64 {
        (key.wrapping_sub(self.least).wrapping_mul(self.factor) >> self.shift).min(self.beyond)
    }
}

pub struct KeyIndex {
    hash: Hash,
    words: Vec<u64>,
    /// Where each slot begins in `places`, unless each has one key and one place.
    starts: Vec<u32>,
    places: Vec<u32>,
    /// The key of each of those, if they are hashed.
    keys: Vec<u64>,
}
scratch!(KeyIndex { words, starts, places, keys } and hash);

fn zeroed<T: Scalar>(list: &mut Vec<T>, len: usize) -> Result<&mut [T]> {
    list.clear();
    scratch::pad_to(list, len).map(|()| &mut list[..])
}

impl KeyIndex {
    /// The most scratch that an index of so many `keys` takes.
    pub fn bytes_for(keys: usize, searches: usize) -> usize {
        // The marks, and two words for each key, in vectors that may have doubled.
        let words = marks::most_words(keys, searches).saturating_add(2 * (keys + AT_ONCE + 1));
        words.saturating_mul(2 * size_of::<u64>())
    }

    /// Whether so many `keys`, which lie this far apart, are their own marks rather than hashed.
    pub fn keeps_order(spread: u64, keys: usize, searches: usize) -> bool {
        spread / marks::PER_WORD <= marks::most_words(keys, searches) as u64
    }

    /// Makes this the index of `keys`. Their places count from `first`, and must fit 32 bits.
    pub fn fill(&mut self, keys: &[u64], first: usize, searches: usize) -> Result<()> {
        let (least, most) = if keys.is_empty() { (0, 0) } else { bounds(keys) };
        let is_direct = Self::keeps_order(most - least, keys.len(), searches);
        note(if is_direct { Choice::KeysAsMarks } else { Choice::KeysHashed });
        let words = (keys.len() / 2).max((searches / 32).min(BATCH));
        let bits = words.next_power_of_two().ilog2() + marks::PER_WORD.ilog2();
        let hash = match is_direct {
            true => Hash { least, factor: 1, shift: 0, beyond: most - least + 1 },
            false => Hash {
                least,
                factor: 0x9e37_79b9_7f4a_7c15,
                shift: u64::BITS - bits,
                beyond: 1 << bits,
            },
        };
        self.hash = hash;
        let words = zeroed(&mut self.words, (hash.beyond / marks::PER_WORD) as usize + 1)?;
        let slots = marks::set(words, keys.iter().map(|&key| hash.mark(key)));
        let are_single = is_direct && slots == keys.len();
        let starts = zeroed(&mut self.starts, if are_single { 0 } else { slots + 1 })?;
        if are_single && keys.is_sorted() {
            note(Choice::KeysInOrder);
            self.keys.clear();
            self.places.clear();
            scratch::reserve(&mut self.places, keys.len())?;
            self.places.extend((first..first + keys.len()).map(|place| place as u32));
            return Ok(());
        }
        let places = zeroed(&mut self.places, keys.len() + AT_ONCE)?;
        let own = zeroed(&mut self.keys, if is_direct { 0 } else { keys.len() + AT_ONCE })?;
        let mut homes = [0; BATCH];
        if !are_single {
            for keys in keys.chunks(BATCH) {
                find_slots(hash, words, keys, &mut homes);
                homes[..keys.len()].iter().for_each(|&slot| starts[slot as usize] += 1);
            }
            let mut total = 0;
            for end in &mut *starts {
                total += *end;
                *end = total;
            }
        }
        for (number, keys) in keys.chunks(BATCH).enumerate().rev() {
            find_slots(hash, words, keys, &mut homes);
            for home in homes[..if are_single { 0 } else { keys.len() }].iter_mut().rev() {
                starts[*home as usize] -= 1;
                *home = starts[*home as usize];
            }
            for ((&home, &key), place) in homes.iter().zip(keys).zip(first + number * BATCH..) {
                places[home as usize] = place as u32;
                if let Some(slot) = own.get_mut(home as usize) {
                    *slot = key;
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn slot(&self, key: u64) -> std::ops::Range<usize> {
        let mark = self.hash.mark(key);
        if !marks::is_set(&self.words, mark) {
            return 0..0;
        }
        let slot = marks::rank(&self.words, mark) as usize;
        self.starts
            .get(slot..slot + 2)
            .map_or(slot..slot + 1, |ends| ends[0] as usize..ends[1] as usize)
    }

    /// At least as many as `key` has, and seldom more.
    pub fn most_places(&self, key: u64) -> usize {
        self.slot(key).len()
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
        let Self { hash, words, starts, places, keys } = self;
        let (starts, places, keys) = (&starts[..], &places[..], &keys[..]);
        let (mut found, mut count) = ([[0; 2]; BATCH + AT_ONCE], 0);
        let (mut marked, mut slots) = ([[0; 2]; BATCH], [[0; 2]; BATCH]);
        for (wanted, first) in wanted.chunks(BATCH).zip((first..).step_by(BATCH)) {
            let (room, words) = (&mut marked, &words[..]);
            let candidates = simd::vectorized(
                #[inline(always)]
                move || {
                    let hash =
                        if IS_DIRECT { Hash { factor: 1, shift: 0, ..*hash } } else { *hash };
                    let mut candidates = 0;
                    for (group, keys) in wanted.chunks(u64::BITS as usize).enumerate() {
                        let mut set = marks::which_are_set(words, keys, |key| hash.mark(key));
                        while set != 0 {
                            room[candidates % BATCH][0] =
                                group as u32 * u64::BITS + set.trailing_zeros();
                            (candidates, set) = (candidates + 1, set & (set - 1));
                        }
                    }
                    for [number, slot] in &mut room[..candidates] {
                        *slot = marks::rank(words, hash.mark(wanted[*number as usize]));
                        *number += first;
                    }
                    candidates
                },
            );
            let marked = &mut marked[..candidates];
            if starts.is_empty() {
                marked.iter_mut().for_each(|[_, slot]| *slot = places[*slot as usize]);
                visit(marked)?;
                continue;
            }
            for (slot, &[_, number]) in slots.iter_mut().zip(&*marked) {
                *slot = *starts[number as usize..].first_chunk().expect("an end");
                if !IS_DIRECT {
                    simd::prefetch(keys, slot[0] as usize);
                }
                simd::prefetch(places, slot[0] as usize);
            }
            for (slot, &[number, _]) in slots.iter().zip(&*marked) {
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
                        let (key, keys) =
                            (wanted[(number - first) as usize], &keys[next..next + AT_ONCE]);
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

#[inline(never)]
fn find_slots(hash: Hash, words: &[u64], keys: &[u64], slots: &mut [u32]) {
    simd::vectorized(
        #[inline(always)]
        move || {
            slots
                .iter_mut()
                .zip(keys)
                .for_each(|(slot, &key)| *slot = marks::rank(words, hash.mark(key)))
        },
    );
}
