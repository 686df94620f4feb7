//! The forms for AVX2 and AVX-512.

use std::arch::x86_64::{__m256, __m256d, __m256i, __m512i};

use bytemuck::{Pod, cast};
use num_complex::Complex;

use super::{CHAINS, GROUP, Isa, drain_by_lanes, totals_by_lanes, transpose_by_lanes};
use crate::Scalar;
use crate::base::simd::{Avx2, Avx512};
use crate::kernel::inner::lanes::QUAD;

/// A number whose bits vector instructions may handle.
pub trait BuiltIn: Scalar + Pod {
    /// The bits that tell it from zero: all but the signs of floats.
    const SIGNIFICANT: u64 = u64::MAX;
    const IS_FLOAT: bool = false;

    #[inline(always)]
    fn fused(left: Self, right: Self, sum: Self) -> Self {
        sum + left * right
    }
}

impl BuiltIn for i32 {}
impl BuiltIn for i64 {}

macro_rules! float {
    ($float:ty, $significant:expr) => {
        impl BuiltIn for $float {
            const SIGNIFICANT: u64 = $significant;
            const IS_FLOAT: bool = true;

            #[inline(always)]
            fn fused(left: Self, right: Self, sum: Self) -> Self {
                left.mul_add(right, sum)
            }
        }

        impl BuiltIn for Complex<$float> {
            const SIGNIFICANT: u64 = $significant;
            const IS_FLOAT: bool = true;

            #[inline(always)]
            fn fused(a: Self, b: Self, sum: Self) -> Self {
                let re = a.re.mul_add(b.re, (-a.im).mul_add(b.im, sum.re));
                Self::new(re, a.re.mul_add(b.im, a.im.mul_add(b.re, sum.im)))
            }
        }
    };
}
float!(f32, 0x7fff_ffff_7fff_ffff);
float!(f64, 0x7fff_ffff_ffff_ffff);

const fn is_double<T: BuiltIn>() -> bool {
    size_of::<T>() == size_of::<f64>() && T::SIGNIFICANT == f64::SIGNIFICANT
}

/// The same bytes as another type of that size; used only where the sizes are known to agree.
#[inline(always)]
fn bits<A: Pod, B: Pod>(value: &A) -> B {
    bytemuck::pod_read_unaligned(bytemuck::bytes_of(value))
}

#[inline(always)]
fn lane_numbers(simd: Avx2, first: u32) -> __m256i {
    let lanes: __m256i = cast([0u32, 1, 2, 3, 4, 5, 6, 7]);
    simd._mm256_add_epi32(simd._mm256_set1_epi32(first as i32), lanes)
}

/// For each mask, the numbers of its set bits, at the front.
static SET_BITS: [[u8; GROUP]; 256] = set_bits();

const fn set_bits() -> [[u8; GROUP]; 256] {
    let mut table = [[0; GROUP]; 256];
    let mut mask = 0;
    while mask < 256 {
        let (mut rest, mut count) = (mask, 0);
        while rest != 0 {
            table[mask][count] = rest.trailing_zeros() as u8;
            (rest, count) = (rest & (rest - 1), count + 1);
        }
        mask += 1;
    }
    table
}

/// The shuffle that moves the lanes in `mask` to the front.
#[inline(always)]
fn compression(simd: Avx2, mask: u8) -> __m256i {
    let lanes = i64::from_le_bytes(SET_BITS[usize::from(mask)]);
    simd._mm256_cvtepu8_epi32(simd._mm_set1_epi64x(lanes))
}

/// The test of a 16-byte number without the branch that `&&` would take.
#[inline(always)]
fn is_wide_zero<T: BuiltIn>(_lane: usize, value: &T) -> bool {
    let [low, high]: [u64; 2] = bits(value);
    (low | high) & T::SIGNIFICANT == 0
}

/// For numbers of up to 8 bytes.
#[inline(always)]
fn keep_first<T: BuiltIn>(simd: Avx2, lanes: [T; CHAINS], count: usize) -> [T; CHAINS] {
    static ONES_THEN_ZEROS: [[u8; 32]; 2] = [[0xff; 32], [0; 32]];
    let mask = &ONES_THEN_ZEROS.as_flattened()[32 - count.min(CHAINS) * size_of::<T>()..];
    match const { size_of::<T>() } {
        8 => bits(&simd._mm256_and_pd(bits(&lanes), bytemuck::pod_read_unaligned(&mask[..32]))),
        _ => bits(&simd._mm_and_ps(bits(&lanes), bytemuck::pod_read_unaligned(&mask[..16]))),
    }
}

#[inline(always)]
fn transpose_words(simd: Avx2, [a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let (ab_even, ab_odd) = (simd._mm256_unpacklo_epi64(a, b), simd._mm256_unpackhi_epi64(a, b));
    let (cd_even, cd_odd) = (simd._mm256_unpacklo_epi64(c, d), simd._mm256_unpackhi_epi64(c, d));
    [
        simd._mm256_permute2x128_si256::<0x20>(ab_even, cd_even),
        simd._mm256_permute2x128_si256::<0x20>(ab_odd, cd_odd),
        simd._mm256_permute2x128_si256::<0x31>(ab_even, cd_even),
        simd._mm256_permute2x128_si256::<0x31>(ab_odd, cd_odd),
    ]
}

impl<T: BuiltIn> Isa<T> for Avx2 {
    const IS_FLOAT: bool = T::IS_FLOAT;

    type Narrow = Self;
    fn narrow(self) -> Self {
        self
    }

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        self.vectorize(body)
    }

    #[inline(always)]
    fn mul_add(self, left: T, right: T, sum: T) -> T {
        T::fused(left, right, sum)
    }

    #[inline(always)]
    fn keep_first(self, lanes: [T; CHAINS], count: usize) -> [T; CHAINS] {
        keep_first(self, lanes, count)
    }

    #[inline(always)]
    fn totals(self, rows: [[T; QUAD]; QUAD]) -> [T; QUAD] {
        if const { !is_double::<T>() } {
            return totals_by_lanes(rows);
        }
        let [a, b, c, d]: [__m256d; QUAD] = cast(transpose_words(self, bits(&rows)));
        bits(&self._mm256_add_pd(self._mm256_add_pd(a, b), self._mm256_add_pd(c, d)))
    }

    #[inline(always)]
    fn drain(
        self,
        sums: &mut [T; GROUP],
        column: u32,
        columns: &mut [u32; GROUP],
        values: &mut [T; GROUP],
    ) -> usize {
        let (significant, zero) =
            (self._mm256_set1_epi64x(T::SIGNIFICANT as i64), self._mm256_setzero_si256());
        let mut kept = 0;
        match const { size_of::<T>() } {
            8 => {
                for (half, lanes) in bits::<_, [__m256i; 2]>(sums).into_iter().enumerate() {
                    let zeros =
                        self._mm256_cmpeq_epi64(self._mm256_and_si256(lanes, significant), zero);
                    let pairs = !self._mm256_movemask_ps(cast::<_, __m256>(zeros)) as u8;
                    let packed: [T; 4] =
                        bits(&self._mm256_permutevar8x32_epi32(lanes, compression(self, pairs)));
                    values[u8::count_ones(kept).min(4) as usize..][..4].copy_from_slice(&packed);
                    kept |= (15 ^ self._mm256_movemask_pd(cast(zeros)) as u8) << (4 * half);
                }
            }
            4 => {
                let zeros =
                    self._mm256_cmpeq_epi32(self._mm256_and_si256(bits(sums), significant), zero);
                kept = !self._mm256_movemask_ps(cast(zeros)) as u8;
                *values =
                    bits(&self._mm256_permutevar8x32_epi32(bits(sums), compression(self, kept)));
            }
            _ => return drain_by_lanes(sums, column, columns, values, is_wide_zero),
        }
        *columns = cast(
            self._mm256_add_epi32(self._mm256_set1_epi32(column as i32), compression(self, kept)),
        );
        *sums = [T::zero(); GROUP];
        kept.count_ones() as usize
    }

    #[inline(always)]
    fn transpose(self, rows: [&[T; GROUP]; GROUP]) -> [[T; GROUP]; GROUP] {
        if const { size_of::<T>() != 8 } {
            return transpose_by_lanes(rows);
        }
        let mut block = [[self._mm256_setzero_si256(); 2]; GROUP];
        for corner in 0..4 {
            let (down, across) = (corner % 2, corner / 2);
            let half = |n: usize| bits::<_, [__m256i; 2]>(rows[4 * down + n])[across];
            let quarter = transpose_words(self, [half(0), half(1), half(2), half(3)]);
            for n in 0..4 {
                block[4 * across + n][down] = quarter[n];
            }
        }
        bits(&block)
    }
}

impl<T: BuiltIn> Isa<T> for Avx512 {
    const IS_FLOAT: bool = T::IS_FLOAT;

    const REGISTER_BYTES: usize = 2048;

    type Narrow = Avx2;
    fn narrow(self) -> Avx2 {
        self.avx2()
    }

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        self.vectorize(body)
    }

    #[inline(always)]
    fn mul_add(self, left: T, right: T, sum: T) -> T {
        T::fused(left, right, sum)
    }

    #[inline(always)]
    fn keep_first(self, lanes: [T; CHAINS], count: usize) -> [T; CHAINS] {
        keep_first(self.avx2(), lanes, count)
    }

    #[inline(always)]
    fn drain(
        self,
        sums: &mut [T; GROUP],
        column: u32,
        columns: &mut [u32; GROUP],
        values: &mut [T; GROUP],
    ) -> usize {
        let significant = T::SIGNIFICANT as i64;
        let kept = match const { size_of::<T>() } {
            8 => {
                let kept =
                    self._mm512_test_epi64_mask(bits(sums), self._mm512_set1_epi64(significant));
                *values = bits(&self._mm512_maskz_compress_epi64(kept, bits(sums)));
                kept
            }
            4 => {
                let kept = self._mm256_test_epi32_mask(
                    bits(sums),
                    self.avx2()._mm256_set1_epi64x(significant),
                );
                *values = bits(&self._mm256_maskz_compress_epi32(kept, bits(sums)));
                kept
            }
            _ => return drain_by_lanes(sums, column, columns, values, is_wide_zero),
        };
        *columns = cast(self._mm256_maskz_compress_epi32(kept, lane_numbers(self.avx2(), column)));
        *sums = [T::zero(); GROUP];
        kept.count_ones() as usize
    }

    #[inline(always)]
    fn transpose(self, rows: [&[T; GROUP]; GROUP]) -> [[T; GROUP]; GROUP] {
        if const { size_of::<T>() != 8 } {
            return transpose_by_lanes(rows);
        }
        // Three perfect shuffles of the rows' halves are a transposition.
        let picks: [__m512i; 2] =
            cast([[0u64, 8, 1, 9, 2, 10, 3, 11], [4, 12, 5, 13, 6, 14, 7, 15]]);
        let row = |n: usize| bits::<_, __m512i>(rows[n]);
        let mut rows = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)];
        for _ in 0..3 {
            let old = rows;
            for (n, row) in rows.iter_mut().enumerate() {
                *row = self._mm512_permutex2var_epi64(old[n / 2], picks[n % 2], old[n / 2 + 4]);
            }
        }
        bits(&rows)
    }
}
