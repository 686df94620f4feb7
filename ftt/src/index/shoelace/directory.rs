//! Finding keys in a well-ordered list when they come in no order.

use std::hint::select_unpredictable;

use super::marks;
use crate::base::choices::{Choice, note};
use crate::base::{memory, simd};
use crate::index::keys::check_countable;
use crate::{Result, tuning};

pub enum Directory<'a> {
    /// For keys that lie close: their marks, which reach one past the last.
    Marked {
        words: Vec<u64>,
        beyond: u64,
        absent: u32,
    },
    Binned(Bins<'a>),
}

impl<'a> Directory<'a> {
    /// It is only as large as `searches` repay.
    pub fn new(keys: &'a [u64], searches: usize) -> Result<Self> {
        check_countable(keys.len())?;
        let worthwhile = searches.saturating_mul(tuning::lopsided()) >= keys.len();
        let last = keys.last().map_or(0, |&last| last);
        if !worthwhile || last / marks::PER_WORD > marks::most_words(keys.len(), searches) as u64 {
            return Bins::new(keys, worthwhile).map(Self::Binned);
        }
        note(Choice::DirectoryOfMarks);
        let mut words = memory::zeros(((last + 1) / marks::PER_WORD) as usize + 1)?;
        marks::set(&mut words, keys.iter().copied());
        Ok(Self::Marked { words, beyond: last + 1, absent: keys.len() as u32 })
    }

    /// Finds the place of each `wanted` key, or the length of the list if it is not there.
    pub fn find<K: Copy + Into<u64>>(&self, wanted: &[K], places: &mut [u32]) {
        match self {
            Self::Binned(bins) => bins.find(wanted, places),
            &Self::Marked { ref words, beyond, absent } => simd::vectorized(
                #[inline(always)]
                || {
                    for (place, &key) in places.iter_mut().zip(wanted) {
                        let mark = key.into().min(beyond);
                        *place = select_unpredictable(
                            marks::is_set(words, mark),
                            marks::rank(words, mark),
                            absent,
                        );
                    }
                },
            ),
        }
    }
}

/// A table on the leading bits, which gives each search the narrow start that the shoelace gets from the
/// search before.
pub struct Bins<'a> {
    keys: &'a [u64],
    shift: u32,
    starts: Vec<u32>,
}

impl<'a> Bins<'a> {
    fn new(keys: &'a [u64], worthwhile: bool) -> Result<Self> {
        let key_bits = u64::BITS - keys.last().map_or(0, |&last| last).leading_zeros();
        let table_bits = if worthwhile { (2 * keys.len()).max(2).ilog2() } else { 1 };
        let shift = key_bits.saturating_sub(table_bits);
        let mut starts: Vec<u32> = memory::zeros((1 << (key_bits - shift)) + 1)?;
        if worthwhile {
            note(Choice::DirectoryOfBins);
            keys.iter().for_each(|key| starts[(key >> shift) as usize + 1] += 1);
            let mut total = 0;
            for start in &mut starts {
                total += *start;
                *start = total;
            }
        } else {
            note(Choice::DirectoryOfHalves);
            for (bin, start) in (0..).zip(&mut starts) {
                *start = keys.partition_point(|key| key >> shift < bin) as u32;
            }
        }
        Ok(Self { keys, shift, starts })
    }

    fn find<K: Copy + Into<u64>>(&self, wanted: &[K], places: &mut [u32]) {
        const BATCH: usize = 128;
        let absent = self.keys.len() as u32;
        for (wanted, places) in wanted.chunks(BATCH).zip(places.chunks_mut(BATCH)) {
            // A loop of its own, so that its cache misses do not wait for the searches' branches.
            let mut bins = [[0; 2]; BATCH];
            for (bounds, &key) in bins.iter_mut().zip(wanted) {
                let bin = (key.into() >> self.shift) as usize;
                *bounds = self
                    .starts
                    .get(bin..)
                    .and_then(<[u32]>::first_chunk)
                    .copied()
                    .unwrap_or([0; 2]);
                simd::prefetch(self.keys, bounds[0] as usize);
            }
            for ((place, &key), [start, end]) in places.iter_mut().zip(wanted).zip(bins) {
                let near = &self.keys[start as usize..end as usize];
                *place =
                    near.binary_search(&key.into()).map_or(absent, |place| start + place as u32);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_finds_what_a_search_finds() {
        for (spacing, searches, is_marked) in
            [(1, 999, true), (40, 999, true), (900, 999, false), (1, 1, false)]
        {
            let keys: Vec<u64> =
                (3..700).filter(|n| n % 7 < 4).map(|n| n * spacing / 2 + n).collect();
            let wanted: Vec<_> =
                keys.iter().flat_map(|&key| [key, key + 1]).chain([0, u64::MAX]).collect();
            let (directory, mut places) =
                (Directory::new(&keys, searches).unwrap(), vec![0; wanted.len()]);
            directory.find(&wanted, &mut places);
            assert_eq!(matches!(directory, Directory::Marked { .. }), is_marked);
            for (key, place) in wanted.iter().zip(places) {
                assert_eq!(place as usize, keys.binary_search(key).unwrap_or(keys.len()));
            }
        }
    }
}
