//! A set of numbers as one bit each, which also tells each number's rank.

use crate::base::simd;
use crate::tuning;

/// The lower half of a word holds this many marks, and the upper half counts those in the words before.
pub const PER_WORD: u64 = u32::BITS as u64;

/// The most words that so many `keys`, and `searches` for them, repay.
pub fn most_words(keys: usize, searches: usize) -> usize {
    keys.saturating_mul(tuning::sorted_sparseness()).saturating_add(searches / 4)
}

/// Sets fewer than 2^32 different `marks` in `words` that are zero, and counts them.
#[inline(always)]
pub fn set(words: &mut [u64], marks: impl Iterator<Item = u64>) -> usize {
    marks.for_each(|mark| words[(mark / PER_WORD) as usize] |= 1 << (mark % PER_WORD));
    count(words)
}

#[inline(never)]
fn count(words: &mut [u64]) -> usize {
    simd::vectorized(
        #[inline(always)]
        || {
            let mut before = 0;
            for word in words {
                (*word, before) =
                    (*word | before << PER_WORD, before + u64::from(word.count_ones()));
            }
            before as usize
        },
    )
}

#[inline(always)]
pub fn is_set(words: &[u64], mark: u64) -> bool {
    words[(mark / PER_WORD) as usize] as u32 >> (mark % PER_WORD) & 1 == 1
}

/// A bit for each of up to 64 `keys`: whether its mark is set.
#[inline(always)]
pub fn which_are_set(words: &[u64], keys: &[u64], mark: impl Fn(u64) -> u64) -> u64 {
    // Clamping to the last word spares a check, so that vectors can do the loop.
    let Some(last) = words.len().checked_sub(1) else { return 0 };
    let mut set = 0;
    for (number, &key) in keys.iter().enumerate() {
        let mark = mark(key);
        set |= (words[((mark / PER_WORD) as usize).min(last)] >> (mark % PER_WORD) & 1) << number;
    }
    set
}

/// How many marks come before this one.
#[inline(always)]
pub fn rank(words: &[u64], mark: u64) -> u32 {
    let word = words[(mark / PER_WORD) as usize];
    (word >> PER_WORD) as u32 + (word as u32 & ((1 << (mark % PER_WORD)) - 1)).count_ones()
}
