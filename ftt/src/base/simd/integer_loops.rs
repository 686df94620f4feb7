//! Two loops over integers that the compiler does not vectorize well by itself.

use super::{Level, level};

/// Columns that are ranked at once; lists are padded by this many.
pub const LANES: usize = 16;
/// Marks that are tested at once.
pub const MARKS: usize = 64;

/// Gives each column its place: its row's start, plus the number of lower columns in its row.
///
/// The rows are the segments up to each of `ends`. Places past the last end are overwritten.
pub fn rank_in_rows(columns: &[u32], ends: &[u32], places: &mut [u32]) {
    match level() {
        #[cfg(target_arch = "x86_64")]
        Level::Avx512(simd) => simd.vectorize(
            #[inline(always)]
            || rank_with(simd, columns, ends, places),
        ),
        #[cfg(target_arch = "x86_64")]
        Level::Avx2(simd) => simd.vectorize(
            #[inline(always)]
            || rank_with(simd, columns, ends, places),
        ),
        Level::Baseline => rank_with(Portable, columns, ends, places),
    }
}

/// Lists the places of the set `marks`, each plus `first`, and clears them. Returns their number.
///
/// A mark is 0 or 1, and `list` has room for [`MARKS`] more places than are set.
pub fn take_marks(marks: &mut [[u8; MARKS]], first: u32, list: &mut [u32]) -> usize {
    match level() {
        #[cfg(target_arch = "x86_64")]
        Level::Avx512(simd) => simd.vectorize(
            #[inline(always)]
            || take_with(simd, marks, first, list),
        ),
        #[cfg(target_arch = "x86_64")]
        Level::Avx2(simd) => simd.vectorize(
            #[inline(always)]
            || take_with(simd, marks, first, list),
        ),
        Level::Baseline => take_with(Portable, marks, first, list),
    }
}

#[inline(always)]
fn rank_with(lanes: impl IntegerVectors, columns: &[u32], ends: &[u32], places: &mut [u32]) {
    let mut start = 0;
    for &end in ends {
        let (row, mut first) = (&columns[start..end as usize], start);
        loop {
            let own = columns[first..].first_chunk().expect("padded");
            places[first..first + LANES].copy_from_slice(&lanes.count_lower(
                own,
                row,
                start as u32,
            ));
            first += LANES;
            if first >= end as usize {
                break;
            }
        }
        start = end as usize;
    }
}

#[inline(always)]
fn take_with(
    lanes: impl IntegerVectors,
    marks: &mut [[u8; MARKS]],
    mut first: u32,
    list: &mut [u32],
) -> usize {
    let mut count = 0;
    for marks in marks {
        let bits = lanes.marked(marks);
        if bits != 0 {
            *marks = [0; MARKS];
            lanes.list_bits(bits, first, list[count..].first_chunk_mut().expect("padded"));
            count += bits.count_ones() as usize;
        }
        first += MARKS as u32;
    }
    count
}

trait IntegerVectors: Copy {
    /// For each of `own`, `base` plus the number of `others` below it.
    #[inline(always)]
    fn count_lower(self, own: &[u32; LANES], others: &[u32], base: u32) -> [u32; LANES] {
        let mut counts = [base; LANES];
        for (count, own) in counts.iter_mut().zip(own).take(others.len()) {
            *count += others.iter().map(|other| u32::from(other < own)).sum::<u32>();
        }
        counts
    }

    #[inline(always)]
    fn marked(self, marks: &[u8; MARKS]) -> u64 {
        // The product gathers the lowest bit of each byte in the top byte.
        let bits =
            |word: &[u8; 8]| u64::from_le_bytes(*word).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        marks.as_chunks().0.iter().rev().fold(0, |all, word| all << 8 | bits(word))
    }

    /// Puts the places of the set `bits`, each plus `first`, at the front of `list`.
    #[inline(always)]
    fn list_bits(self, mut bits: u64, first: u32, list: &mut [u32; MARKS]) {
        // Four at a time without asking whether there are as many, which spares branches.
        for slots in list.as_chunks_mut::<4>().0 {
            for slot in slots {
                *slot = first + bits.trailing_zeros();
                bits &= bits.wrapping_sub(1);
            }
            if bits == 0 {
                break;
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Portable;

impl IntegerVectors for Portable {}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256i, __m512i};

    use bytemuck::cast;

    use super::{IntegerVectors, LANES, MARKS};
    use crate::base::simd::{Avx2, Avx512};

    impl IntegerVectors for Avx2 {
        #[inline(always)]
        fn count_lower(self, own: &[u32; LANES], others: &[u32], base: u32) -> [u32; LANES] {
            // The comparison is signed, so both sides have their top bits flipped.
            let flip = self._mm256_set1_epi32(i32::MIN);
            let [low, high]: [__m256i; 2] = cast(*own);
            let own = [self._mm256_xor_si256(low, flip), self._mm256_xor_si256(high, flip)];
            let mut counts = [self._mm256_set1_epi32(base as i32); 2];
            for &other in others {
                let other = self._mm256_xor_si256(self._mm256_set1_epi32(other as i32), flip);
                for half in 0..2 {
                    counts[half] = self
                        ._mm256_sub_epi32(counts[half], self._mm256_cmpgt_epi32(own[half], other));
                }
            }
            cast(counts)
        }

        #[inline(always)]
        fn marked(self, marks: &[u8; MARKS]) -> u64 {
            let [low, high]: [__m256i; 2] = cast(*marks);
            let low = self._mm256_movemask_epi8(self._mm256_slli_epi16::<7>(low));
            let high = self._mm256_movemask_epi8(self._mm256_slli_epi16::<7>(high));
            u64::from(low as u32) | u64::from(high as u32) << 32
        }
    }

    impl IntegerVectors for Avx512 {
        #[inline(always)]
        fn count_lower(self, own: &[u32; LANES], others: &[u32], base: u32) -> [u32; LANES] {
            let (own, one) = (cast(*own), self._mm512_set1_epi32(1));
            let mut counts = self._mm512_set1_epi32(base as i32);
            for &other in others {
                let lower = self._mm512_cmplt_epu32_mask(self._mm512_set1_epi32(other as i32), own);
                counts = self._mm512_mask_add_epi32(counts, lower, counts, one);
            }
            cast(counts)
        }

        #[inline(always)]
        fn marked(self, marks: &[u8; MARKS]) -> u64 {
            self._mm512_test_epi8_mask(cast(*marks), cast(*marks))
        }

        #[inline(always)]
        fn list_bits(self, bits: u64, first: u32, list: &mut [u32; MARKS]) {
            let lanes: __m512i = cast([0u32, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
            let mut count = 0;
            for quarter in 0..4 {
                let set = (bits >> (16 * quarter)) as u16;
                let places = self
                    ._mm512_add_epi32(lanes, self._mm512_set1_epi32((first + 16 * quarter) as i32));
                let places: [u32; LANES] = cast(self._mm512_maskz_compress_epi32(set, places));
                list[count..count + LANES].copy_from_slice(&places);
                count += set.count_ones() as usize;
            }
        }
    }
}
