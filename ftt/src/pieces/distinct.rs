//! The keys that a tensor's entries have.

use std::ops::Range;

use super::Keyed;
use crate::base::{memory, simd};
use crate::{Result, tuning};

pub struct Distinct {
    /// In ascending order.
    pub keys: Vec<u64>,
    /// Unless that would outweigh the entries: a bit for each possible key, and the keys before each word of them.
    marks: Vec<(u64, usize)>,
}

impl Distinct {
    /// Those that are not `known`.
    pub fn new(keyed: &Keyed<'_>, known: Range<u64>) -> Result<Self> {
        let words = 1u64 << keyed.key.bits.saturating_sub(6);
        let is_marked = words <= (keyed.len / tuning::ENTRIES_PER_KEPT_ROW) as u64;
        let mut marks = memory::repeated((0u64, 0), if is_marked { words as usize } else { 0 })?;
        let (mut keys, span) = (Vec::new(), known.end.saturating_sub(known.start));
        let is_new = |key: u64| key.wrapping_sub(known.start) >= span;
        let mut new = [0; tuning::released::block()];
        keyed.visit(0..keyed.len, |_, block| {
            let has_new = simd::vectorized(
                #[inline(always)]
                || block.iter().fold(false, |any, &key| any | is_new(key)),
            );
            if has_new && is_marked {
                // Neighbours often share a word, and would wait for each other's stores.
                let mut count = 0;
                for &key in block {
                    new[count % tuning::released::block()] = key;
                    count += usize::from(is_new(key));
                }
                new[..count]
                    .iter()
                    .for_each(|&key| marks[(key / 64) as usize].0 |= 1 << (key % 64));
            } else if has_new {
                memory::reserve(&mut keys, block.len())?;
                keys.extend(block.iter().filter(|&&key| is_new(key)));
            }
            Ok(())
        })?;
        keys.sort_unstable();
        keys.dedup();
        keys.shrink_to_fit();
        let marked = marks.iter().map(|word| word.0.count_ones() as usize).sum();
        memory::reserve_exact(&mut keys, marked)?;
        for (first, (bits, before)) in (0u64..).step_by(64).zip(&mut marks) {
            *before = keys.len();
            let mut rest = *bits;
            while rest != 0 {
                keys.push(first + u64::from(rest.trailing_zeros()));
                rest &= rest - 1;
            }
        }
        Ok(Self { keys, marks })
    }

    /// The place of one of the keys.
    #[inline]
    pub fn place_of(&self, key: u64) -> usize {
        match self.marks.get((key / 64) as usize) {
            Some(&(bits, before)) => {
                before + (bits & ((1 << (key % 64)) - 1)).count_ones() as usize
            }
            None => self.keys.partition_point(|&other| other < key),
        }
    }
}
