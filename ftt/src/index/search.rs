//! Galloping search, which costs the logarithm of the distance that it goes rather than of the list.

use std::ops::Range;

/// The first place in `range` that is not `before` the wanted key: the paper's insertion point.
#[inline(always)]
pub fn gallop(range: Range<usize>, before: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut step) = (range.start, 1);
    while step <= range.end - low && before(low + step - 1) {
        low += step;
        step *= 2;
    }
    let mut high = (low + step - 1).min(range.end);
    while low < high {
        let middle = low + (high - low) / 2;
        if before(middle) { low = middle + 1 } else { high = middle }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gallop_finds_every_insertion_point() {
        for end in 3..40 {
            for wanted in 0..45 {
                assert_eq!(gallop(3..end, |place| place < wanted), wanted.clamp(3, end));
            }
        }
    }
}
