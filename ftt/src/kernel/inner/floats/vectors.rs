//! Whole vectors of real or complex floats.

use std::ops::Neg;

use bytemuck::{Pod, Zeroable};
use num_complex::Complex;

use crate::Scalar;
use crate::kernel::inner::isa::Baseline;
use crate::kernel::inner::lanes::store_all;

/// A number of one or two real parts. Its vectors are handled as vectors of those.
pub trait Float: Scalar + Pod {
    type Real: Scalar + Pod + Neg<Output = Self::Real>;
    const PARTS: usize = size_of::<Self>() / size_of::<Self::Real>();

    #[inline(always)]
    fn part(&self, part: usize) -> Self::Real {
        bytemuck::cast_slice(std::slice::from_ref(self))[part]
    }
}

impl Float for f32 {
    type Real = f32;
}
impl Float for f64 {
    type Real = f64;
}
impl Float for Complex<f32> {
    type Real = f32;
}
impl Float for Complex<f64> {
    type Real = f64;
}

/// An instruction set's vectors of the real type `R`.
pub trait Vectors<R: Pod + Neg<Output = R>>: Copy {
    type Vector: Pod;

    fn splat(self, value: R) -> Self::Vector;
    fn multiply_add(self, factors: [Self::Vector; 2], sum: Self::Vector) -> Self::Vector;
    fn sum(self, terms: [Self::Vector; 2]) -> Self::Vector;

    /// As many of `values` as fit, and zeros after them.
    #[inline(always)]
    fn load(self, values: &[R]) -> Self::Vector {
        let mut vector = Self::Vector::zeroed();
        let lanes: &mut [R] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut vector));
        for lane in 0..lanes.len() {
            lanes[lane] = values.get(lane).copied().unwrap_or(R::zeroed());
        }
        vector
    }

    /// Writes as many lanes as there are `slots`.
    #[inline(always)]
    fn store(self, vector: Self::Vector, slots: &mut [R]) {
        let lanes: &[R] = bytemuck::cast_slice(std::slice::from_ref(&vector));
        for lane in 0..lanes.len() {
            if let Some(slot) = slots.get_mut(lane) {
                *slot = lanes[lane];
            }
        }
    }

    /// For a vector of complex numbers.
    #[inline(always)]
    fn times_i(self, mut vector: Self::Vector) -> Self::Vector {
        let numbers: &mut [[R; 2]] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut vector));
        for number in numbers {
            *number = [-number[1], number[0]];
        }
        vector
    }
}

macro_rules! portable {
    ($($real:ty: $lanes:literal),*) => {$(
        /// The compiler finds the target's own vectors of 128 bits in these arrays.
        impl Vectors<$real> for Baseline {
            type Vector = [$real; $lanes];

            #[inline(always)]
            fn splat(self, value: $real) -> Self::Vector {
                [value; $lanes]
            }

            #[inline(always)]
            fn multiply_add(self, [a, b]: [Self::Vector; 2], mut sum: Self::Vector) -> Self::Vector {
                // Where the target has no such instruction, `mul_add` is a slow call.
                let is_fused = cfg!(any(target_arch = "aarch64", target_feature = "fma"));
                for n in 0..$lanes {
                    sum[n] = if is_fused { a[n].mul_add(b[n], sum[n]) } else { sum[n] + a[n] * b[n] };
                }
                sum
            }

            #[inline(always)]
            fn sum(self, [mut a, b]: [Self::Vector; 2]) -> Self::Vector {
                store_all(&mut a, b, true);
                a
            }
        }
    )*};
}
portable!(f32: 4, f64: 2);

#[cfg(target_arch = "x86_64")]
macro_rules! x86 {
    ($($isa:ident, $real:ty: $vector:ident $splat:ident $multiply_add:ident $add:ident $load:ident $store:ident;)*) => {$(
        impl Vectors<$real> for crate::base::simd::$isa {
            type Vector = std::arch::x86_64::$vector;

            #[inline(always)]
            fn splat(self, value: $real) -> Self::Vector {
                self.$splat(value)
            }

            #[inline(always)]
            fn multiply_add(self, [a, b]: [Self::Vector; 2], sum: Self::Vector) -> Self::Vector {
                self.$multiply_add(a, b, sum)
            }

            #[inline(always)]
            fn sum(self, [a, b]: [Self::Vector; 2]) -> Self::Vector {
                self.$add(a, b)
            }

            #[inline(always)]
            fn load(self, values: &[$real]) -> Self::Vector {
                self.$load(values)
            }

            #[inline(always)]
            fn store(self, vector: Self::Vector, slots: &mut [$real]) {
                self.$store(vector, slots);
            }
        }
    )*};
}
#[cfg(target_arch = "x86_64")]
x86! {
    Avx2, f32: __m256 _mm256_set1_ps _mm256_fmadd_ps _mm256_add_ps load_f32 store_f32;
    Avx2, f64: __m256d _mm256_set1_pd _mm256_fmadd_pd _mm256_add_pd load_f64 store_f64;
    Avx512, f32: __m512 _mm512_set1_ps _mm512_fmadd_ps _mm512_add_ps load_f32 store_f32;
    Avx512, f64: __m512d _mm512_set1_pd _mm512_fmadd_pd _mm512_add_pd load_f64 store_f64;
}
