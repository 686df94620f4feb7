//! Lists of keys of any width, and numbering them so that kernels need only narrow ones.

pub mod merge_sort;
pub mod packing;
pub mod radix_sort;

use self::radix_sort::Sorter;
use super::search::gallop;
use crate::base::budget::{self, Mark};
use crate::base::{memory, trace};
use crate::error::{Result, error};

/// A list of keys that each take `words` words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Keys {
    pub words: usize,
    pub data: Vec<u64>,
}

/// Each key's place among the distinct keys, and those keys in order.
pub struct Ranking {
    pub ranks: Vec<u32>,
    pub distinct: Keys,
}

impl Keys {
    pub fn new(words: usize) -> Self {
        Self { words, data: Vec::new() }
    }

    pub fn narrow(data: Vec<u64>) -> Self {
        Self { words: 1, data }
    }

    #[inline]
    pub fn len(&self) -> usize {
        if self.words == 1 { self.data.len() } else { self.data.len() / self.words }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &[u64] {
        &self.data[index * self.words..][..self.words]
    }

    /// Appends a zero key, and lends it to be filled in.
    #[inline]
    pub fn push_zero(&mut self) -> Result<&mut [u64]> {
        let start = self.data.len();
        memory::reserve(&mut self.data, self.words)?;
        self.data.resize(start + self.words, 0);
        Ok(&mut self.data[start..])
    }

    /// The place of `key` in a well-ordered list.
    pub fn find(&self, key: &[u64]) -> Option<usize> {
        let place = gallop(0..self.len(), |index| self.get(index) < key);
        (place < self.len() && self.get(place) == key).then_some(place)
    }

    /// The keys at `places`.
    pub fn select(&self, places: impl ExactSizeIterator<Item = usize>) -> Result<Self> {
        let mut data = memory::with_capacity(places.len().saturating_mul(self.words))?;
        for place in places {
            data.extend(self.get(place).iter().copied());
        }
        Ok(Self { words: self.words, data })
    }

    /// Replaces keys by their ranks, which keeps their order and takes at most 32 bits.
    pub fn rank(&self) -> Result<Ranking> {
        let _span = trace::span("rank wide keys by radix sort", self.len());
        let (mark, mut sorter) = (Mark::now(), Sorter::default());
        budget::charge(Sorter::BYTES_PER_KEY.saturating_mul(self.len()))?;
        budget::charge(Sorter::counter_bytes(self.len()))?;
        let order = sorter.order_wide(&self.data, self.words)?;
        let mut ranks = memory::zeros(self.len())?;
        let mut firsts: Vec<usize> = Vec::new();
        for &position in order {
            let position = position as usize;
            let differs = |&first: &usize| self.get(first).iter().ne(self.get(position));
            if firsts.last().is_none_or(differs) {
                memory::push(&mut firsts, position)?;
            }
            ranks[position] = (firsts.len() - 1) as u32;
        }
        check_countable(firsts.len())?;
        let distinct = self.select(firsts.into_iter())?;
        mark.settle(|| memory::bytes_of(&ranks) + memory::bytes_of(&distinct.data));
        Ok(Ranking { ranks, distinct })
    }
}

/// The place of `key` in a hash table whose `slots` are a power of two, and at least two.
#[inline(always)]
pub fn slot_of(key: u64, slots: usize) -> usize {
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - slots.trailing_zeros())) as usize
}

/// Kernels number distinct keys in 32 bits, and keep one number free for "absent".
pub fn check_countable(distinct: usize) -> Result<()> {
    if distinct < u32::MAX as usize {
        return Ok(());
    }
    Err(error!(
        TooLarge,
        "one group of axes has {distinct} distinct coordinates; 2^32 - 2 is the most"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;
    use crate::base::budget::Budget;

    #[test]
    fn ranking_charges_its_counters() {
        let keys = Keys { words: 2, data: vec![7; 2000] };
        let within = |limit| {
            let _entered = Budget::new(Some(limit)).enter();
            keys.rank().map(|ranking| ranking.distinct.len()).map_err(|error| error.kind())
        };
        let without_counters = (Sorter::BYTES_PER_KEY + size_of::<u32>()) * keys.len() + 1000;
        assert_eq!(within(without_counters), Err(ErrorKind::MemoryLimit));
        assert_eq!(within(without_counters + Sorter::counter_bytes(keys.len())), Ok(1));
    }
}
