//! Values that prove an instruction set to be present, with its instructions as safe methods.
//!
//! The `pulp` crate has these for every instruction, and for that reason takes a tenth of the first build.

use std::arch::x86_64::*;

macro_rules! instruction_set {
    (
        $name:ident in $module:ident has [$($feature:tt)*];
        $(fn $method:ident $(<$constant:ident>)? ($($argument:ident: $type:ty),*) -> $result:ty;)*
    ) => {
        pub use $module::$name;

        // The compiler divides its work by modules, and so can compile the sets side by side.
        mod $module {
            use super::*;

            #[derive(Clone, Copy, Debug)]
            pub struct $name(pub(super) ());

            impl $name {
                pub fn detect() -> Option<Self> {
                    ($(is_x86_feature_detected!($feature))&&*).then_some(Self(()))
                }

                /// Runs `body` compiled for this instruction set. Only code inlined into it gains.
                #[inline(always)]
                pub fn vectorize<R>(self, body: impl FnOnce() -> R) -> R {
                    $(#[target_feature(enable = $feature)])*
                    fn enabled<R>(body: impl FnOnce() -> R) -> R {
                        body()
                    }
                    // SAFETY: this value exists only once `detect` has found these features.
                    unsafe { enabled(body) }
                }

                $(
                    #[inline(always)]
                    pub fn $method $(<const $constant: i32>)? (self, $($argument: $type),*) -> $result {
                        // SAFETY: as in `vectorize`; none of these instructions touches memory.
                        unsafe { $method $(::<$constant>)? ($($argument),*) }
                    }
                )*
            }
        }
    };
}

instruction_set! {
    Avx2 in avx2 has ["avx2" "fma" "bmi1" "bmi2" "lzcnt" "popcnt"];
    fn _mm_and_ps(a: __m128, b: __m128) -> __m128;
    fn _mm_set1_epi64x(a: i64) -> __m128i;
    fn _mm256_add_epi32(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_add_pd(a: __m256d, b: __m256d) -> __m256d;
    fn _mm256_add_ps(a: __m256, b: __m256) -> __m256;
    fn _mm256_and_pd(a: __m256d, b: __m256d) -> __m256d;
    fn _mm256_and_si256(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_cmpeq_epi32(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_cmpeq_epi64(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_cmpgt_epi32(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_cvtepu8_epi32(a: __m128i) -> __m256i;
    fn _mm256_fmadd_pd(a: __m256d, b: __m256d, c: __m256d) -> __m256d;
    fn _mm256_fmadd_ps(a: __m256, b: __m256, c: __m256) -> __m256;
    fn _mm256_movemask_epi8(a: __m256i) -> i32;
    fn _mm256_movemask_pd(a: __m256d) -> i32;
    fn _mm256_movemask_ps(a: __m256) -> i32;
    fn _mm256_permute2x128_si256<HALVES>(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_permutevar8x32_epi32(a: __m256i, picks: __m256i) -> __m256i;
    fn _mm256_set1_epi32(a: i32) -> __m256i;
    fn _mm256_set1_epi64x(a: i64) -> __m256i;
    fn _mm256_set1_pd(a: f64) -> __m256d;
    fn _mm256_set1_ps(a: f32) -> __m256;
    fn _mm256_setzero_si256() -> __m256i;
    fn _mm256_slli_epi16<BITS>(a: __m256i) -> __m256i;
    fn _mm256_sub_epi32(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_unpackhi_epi64(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_unpacklo_epi64(a: __m256i, b: __m256i) -> __m256i;
    fn _mm256_xor_si256(a: __m256i, b: __m256i) -> __m256i;
}

instruction_set! {
    Avx512 in avx512 has [
        "avx2" "fma" "bmi1" "bmi2" "lzcnt" "popcnt" "avx512f" "avx512bw" "avx512cd" "avx512dq" "avx512vl"
    ];
    fn _mm256_maskz_compress_epi32(mask: u8, a: __m256i) -> __m256i;
    fn _mm256_test_epi32_mask(a: __m256i, b: __m256i) -> u8;
    fn _mm512_add_epi32(a: __m512i, b: __m512i) -> __m512i;
    fn _mm512_add_pd(a: __m512d, b: __m512d) -> __m512d;
    fn _mm512_add_ps(a: __m512, b: __m512) -> __m512;
    fn _mm512_cmplt_epu32_mask(a: __m512i, b: __m512i) -> u16;
    fn _mm512_fmadd_pd(a: __m512d, b: __m512d, c: __m512d) -> __m512d;
    fn _mm512_fmadd_ps(a: __m512, b: __m512, c: __m512) -> __m512;
    fn _mm512_mask_add_epi32(others: __m512i, mask: u16, a: __m512i, b: __m512i) -> __m512i;
    fn _mm512_maskz_compress_epi32(mask: u16, a: __m512i) -> __m512i;
    fn _mm512_maskz_compress_epi64(mask: u8, a: __m512i) -> __m512i;
    fn _mm512_permutex2var_epi64(a: __m512i, picks: __m512i, b: __m512i) -> __m512i;
    fn _mm512_set1_epi32(a: i32) -> __m512i;
    fn _mm512_set1_epi64(a: i64) -> __m512i;
    fn _mm512_set1_pd(a: f64) -> __m512d;
    fn _mm512_set1_ps(a: f32) -> __m512;
    fn _mm512_test_epi64_mask(a: __m512i, b: __m512i) -> u8;
    fn _mm512_test_epi8_mask(a: __m512i, b: __m512i) -> u64;
}

impl Avx512 {
    #[inline(always)]
    pub fn avx2(self) -> Avx2 {
        Avx2(())
    }
}

/// Loads and stores of as many lanes as a slice has. With a constant length, the mask compiles to nothing.
macro_rules! masked {
    ($($name:ident: $load:ident, $store:ident of $lanes:literal $real:ty as $vector:ty:
        |$count:ident| $mask:expr, |$from:ident, $load_mask:ident| $loaded:expr, $masked_store:ident;)*) => {$(
        impl $name {
            #[inline(always)]
            pub fn $load(self, values: &[$real]) -> $vector {
                let ($count, $from) = (values.len().min($lanes), values.as_ptr());
                // SAFETY: the instruction is present, and reads only the lanes of the mask, which the slice has.
                unsafe {
                    let $load_mask = $mask;
                    $loaded
                }
            }

            #[inline(always)]
            pub fn $store(self, vector: $vector, slots: &mut [$real]) {
                match slots.first_chunk_mut::<$lanes>() {
                    // Some processors take ten times as long for a masked store.
                    Some(whole) => *whole = bytemuck::cast(vector),
                    None => {
                        let $count = slots.len();
                        // SAFETY: as for the load.
                        unsafe { $masked_store(slots.as_mut_ptr(), $mask, vector) }
                    }
                }
            }
        }
    )*};
}

/// The mask of AVX2 for the first `count` of eight lanes.
#[inline(always)]
fn first_lanes(count: usize) -> __m256i {
    const ONES_THEN_ZEROS: &[i32; 16] = &[-1, -1, -1, -1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0];
    bytemuck::cast(*ONES_THEN_ZEROS[8 - count..].first_chunk::<8>().expect("eight at most"))
}

masked! {
    Avx2: load_f32, store_f32 of 8 f32 as __m256:
        |count| first_lanes(count), |from, mask| _mm256_maskload_ps(from, mask), _mm256_maskstore_ps;
    Avx2: load_f64, store_f64 of 4 f64 as __m256d:
        |count| first_lanes(2 * count), |from, mask| _mm256_maskload_pd(from, mask), _mm256_maskstore_pd;
    Avx512: load_f32, store_f32 of 16 f32 as __m512:
        |count| ((1u32 << count) - 1) as u16, |from, mask| _mm512_maskz_loadu_ps(mask, from), _mm512_mask_storeu_ps;
    Avx512: load_f64, store_f64 of 8 f64 as __m512d:
        |count| ((1u32 << count) - 1) as u8, |from, mask| _mm512_maskz_loadu_pd(mask, from), _mm512_mask_storeu_pd;
}
