//! Which rank holds an entry.
//!
//! Each rank has a range of keys, cut so that all have the same load. Neighbours thus stay together, rows travel in runs,
//! and a tensor that is placed again by the same axes mostly stays where it is.

use std::hash::{Hash, Hasher};
use std::ops::Range;

use crate::tuning;

#[derive(Clone, PartialEq)]
pub struct Placement {
    /// Entries that agree on these are on one rank.
    pub axes: Vec<usize>,
    /// If the ranks hold ranges of the key of those axes: where each but the first begins.
    pub cuts: Option<Vec<u64>>,
}

impl Placement {
    /// Whether a rank's entries follow those of the rank before.
    pub fn is_in_order(&self) -> bool {
        self.cuts.is_some() && self.axes.iter().copied().eq(0..self.axes.len())
    }
}

/// The range that a key falls in.
#[inline]
pub fn part_at(cuts: &[u64], key: u64) -> usize {
    cuts.partition_point(|&cut| cut <= key)
}

/// The keys of a range.
pub fn keys_in(cuts: &[u64], part: usize) -> Range<u128> {
    let start = part.checked_sub(1).map_or(0, |before| cuts[before].into());
    start..cuts.get(part).map_or(1 << u64::BITS, |&cut| cut.into())
}

/// One step of SplitMix64.
#[inline]
pub fn mixed(word: u64) -> u64 {
    let word = word.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

/// A key whose load should go to several parts.
#[derive(Clone, PartialEq)]
pub struct Heavy {
    pub key: u64,
    /// Part `n` has the stretch from `n` to `n + 1`.
    stretch: [f64; 2],
    parts: usize,
}

impl Hash for Heavy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}

impl Heavy {
    fn part_at(&self, fraction: f64) -> usize {
        let [start, end] = self.stretch;
        ((start + fraction * (end - start)) as usize).min(self.parts - 1)
    }

    pub fn span(&self) -> Range<usize> {
        self.part_at(0.0)..self.part_at(1.0) + 1
    }

    /// One part of the span, as by chance.
    pub fn part_for(&self, entry: usize) -> usize {
        self.part_at((mixed(entry as u64) >> 11) as f64 / (1u64 << 53) as f64)
    }
}

/// Cuts that give `parts` ranges the same load, as far as they can with each key whole; and the keys that spoil that.
pub fn cut_evenly(mut loads: Vec<(u64, f64)>, parts: usize) -> (Vec<u64>, Vec<Heavy>) {
    loads.sort_by_key(|load| load.0);
    let scale = parts as f64 / loads.iter().map(|load| load.1).sum::<f64>();
    let (mut cuts, mut heavy, mut start) = (Vec::new(), Vec::new(), 0.0);
    for same in loads.chunk_by(|a, b| a.0 == b.0) {
        let end = start + scale * same.iter().map(|load| load.1).sum::<f64>();
        let own = Heavy { key: same[0].0, stretch: [start, end], parts };
        cuts.resize(own.part_at(0.5), own.key);
        if end - start > tuning::HEAVY_SHARE && own.span().len() > 1 {
            heavy.push(own);
        }
        start = end;
    }
    cuts.resize(parts - 1, u64::MAX);
    (cuts, heavy)
}
