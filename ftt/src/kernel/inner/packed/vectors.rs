//! Whole vectors of real or complex floats.

use bytemuck::{Pod, cast};
use num_complex::Complex;
use pulp::Simd;

use crate::Scalar;

/// A number of one or two real parts. Its vectors are handled as vectors of those.
pub trait Float: Scalar + Pod {
    type Vector<S: Simd>: Pod;
    const PARTS: usize;

    /// One of the parts, in every lane.
    fn splat<S: Simd>(&self, simd: S, part: usize) -> Self::Vector<S>;

    fn mul_add<S: Simd>(
        simd: S,
        factors: [Self::Vector<S>; 2],
        sum: Self::Vector<S>,
    ) -> Self::Vector<S>;

    fn sum<S: Simd>(simd: S, terms: [Self::Vector<S>; 2]) -> Self::Vector<S>;

    /// A sum of products, from the sums for each part of their left factors.
    fn joined<S: Simd>(simd: S, by_part: [Self::Vector<S>; 2]) -> Self::Vector<S>;
}

macro_rules! floats {
    ($($real:ty: $vector:ident $splat:ident $mul_add:ident $add:ident $conj:ident $swap:ident;)*) => {$(
        floats!(@impl $real, 1, $real: $vector $splat $mul_add $add, |_simd, real, _none| real);
        floats!(@impl Complex<$real>, 2, $real: $vector $splat $mul_add $add, |simd, real, imaginary| {
            simd.$add(real, cast(simd.$swap(simd.$conj(cast(imaginary)))))
        });
    )*};
    (
        @impl $float:ty, $parts:literal, $real:ty: $vector:ident $splat:ident $mul_add:ident $add:ident,
        |$simd:ident, $first:ident, $second:ident| $joined:expr
    ) => {
        impl Float for $float {
            type Vector<S: Simd> = S::$vector;
            const PARTS: usize = $parts;

            #[inline(always)]
            fn splat<S: Simd>(&self, simd: S, part: usize) -> S::$vector {
                simd.$splat(bytemuck::cast_ref::<Self, [$real; $parts]>(self)[part])
            }

            #[inline(always)]
            fn mul_add<S: Simd>(simd: S, [a, b]: [S::$vector; 2], sum: S::$vector) -> S::$vector {
                simd.$mul_add(a, b, sum)
            }

            #[inline(always)]
            fn sum<S: Simd>(simd: S, [a, b]: [S::$vector; 2]) -> S::$vector {
                simd.$add(a, b)
            }

            #[inline(always)]
            fn joined<S: Simd>($simd: S, [$first, $second]: [S::$vector; 2]) -> S::$vector {
                $joined
            }
        }
    };
}
floats! {
    f32: f32s splat_f32s mul_add_f32s add_f32s conj_c32s swap_re_im_c32s;
    f64: f64s splat_f64s mul_add_f64s add_f64s conj_c64s swap_re_im_c64s;
}
