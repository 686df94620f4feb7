//! The shoelace search: the matches of two well-ordered lists, found by searching each in turn for
//! the other's next key.
//!
//! Every search starts where the last one ended and gallops, so a short list skips most of a long
//! one, and two lists of one size cost no more than a merge.

pub mod directory;
pub mod join;
pub mod key_index;
mod marks;
pub mod matcher;
pub mod tries;

use std::cmp::Ordering;
use std::ops::Range;

use super::search::gallop;
use crate::base::choices::{Choice, note};
use crate::base::scratch;
use crate::{Result, tuning};

/// Calls `matched` for each pair of places in `left` and `right` whose keys `compare` equal. Neither
/// list may repeat a key.
#[inline(always)]
pub fn shoelace(
    mut left: Range<usize>,
    mut right: Range<usize>,
    compare: impl Fn(usize, usize) -> Ordering,
    mut matched: impl FnMut(usize, usize),
) {
    let like_length =
        left.len().max(right.len()) <= tuning::lopsided().div_ceil(2) * left.len().min(right.len());
    note(if like_length { Choice::ShoelaceBySteps } else { Choice::ShoelaceByGalloping });
    while left.start < left.end && right.start < right.end {
        let (l, r) = (left.start, right.start);
        let order = compare(l, r);
        match order {
            Ordering::Less | Ordering::Greater if like_length => {
                left.start += usize::from(order.is_lt());
                right.start += usize::from(order.is_gt());
            }
            Ordering::Less => left.start = gallop(l + 1..left.end, |l| compare(l, r).is_lt()),
            Ordering::Greater => right.start = gallop(r + 1..right.end, |r| compare(l, r).is_gt()),
            Ordering::Equal => {
                matched(l, r);
                left.start += 1;
                right.start += 1;
            }
        }
    }
}

/// The places of a list's keys, for keys in a range that is short enough for a table: a look-up
/// then needs no search and no branch.
///
/// Each list's places continue those of the one before. The table thus needs no clearing: a stale place is out of range.
#[derive(Default)]
pub struct Table {
    places: Vec<u32>,
    /// The numbers that stand for the places of the present list.
    first: u32,
    len: u32,
}

impl Table {
    /// Enters fewer than 2^32 - 1 `keys` in place of the last ones.
    #[inline]
    pub fn enter(&mut self, keys: &[u32], key_space: usize) -> Result<()> {
        scratch::pad_to(&mut self.places, key_space)?;
        (self.first, self.len) = ((self.first + self.len).max(1), keys.len() as u32);
        if self.first.checked_add(self.len).is_none() {
            self.places.fill(0);
            self.first = 1;
        }
        keys.iter().zip(self.first..).for_each(|(&key, place)| self.places[key as usize] = place);
        Ok(())
    }

    /// Lists each place in `wanted` whose key is here, with its place here. Counts them.
    #[inline]
    pub fn matches(&self, wanted: &[u32], found: &mut [[u32; 2]]) -> usize {
        let (places, first, len) = (&self.places[..], self.first, self.len);
        let mut count = 0;
        for (number, &key) in (0..).zip(wanted) {
            let place = places[key as usize].wrapping_sub(first);
            found[count] = [number, place];
            count += usize::from(place < len);
        }
        count
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_table_forgets_its_earlier_lists_when_its_numbers_run_out() {
        let (mut table, found) = (Table::default(), &mut [[0; 2]; 4]);
        table.enter(&[0, 3], 4).unwrap();
        table.first = u32::MAX - 3;
        table.enter(&[1, 2], 4).unwrap();
        assert_eq!(table.matches(&[0, 1, 2, 3], found), 2);
        assert_eq!(found[..2], [[1, 0], [2, 1]]);
    }

    #[test]
    fn a_short_list_skips_a_long_one() {
        let short = [7, 500_001, 900_000, 5_000_000];
        let comparisons = Cell::new(0);
        let mut matches = Vec::new();
        let compare = |l: usize, r: usize| {
            comparisons.set(comparisons.get() + 1);
            short[l].cmp(&(3 * r))
        };
        shoelace(0..4, 0..1_000_000, compare, |l, r| matches.push((l, r)));
        assert_eq!(matches, [(1, 166_667), (2, 300_000)]);
        assert!(comparisons.get() < 160, "{} comparisons", comparisons.get());
    }
}
