//! Matrix products of real and complex floats, on explicit `vectors`: the compiler does not find those by itself.
//!
//! A large product is `packed`, given AVX2. A small or thin one would not repay the copies, and runs `in_place`.

#![cfg_attr(not(target_arch = "x86_64"), allow(unused, reason = "nothing is packed there"))]

mod in_place;
mod packed;
mod panels;
mod tile;
mod vectors;

use num_complex::Complex;

use super::isa::Baseline;
use super::matrices::{Matrices, Tabulated};
use crate::base::parallel::Shared;
use crate::base::simd::{Level, level};
use crate::scalar::{downcast, is};
use crate::{Result, Scalar};

/// Each adds or writes a product. Nothing else may use the cells of the result that it covers.
pub struct Products<T> {
    packed: PackedProduct<T>,
    pub in_place: unsafe fn(&Matrices<'_, T>, &Shared<'_, T>, bool),
}

impl<T> Products<T> {
    /// With narrow vectors the copies gain too little to be worth their build time.
    pub fn packed(&self) -> Option<PackedProduct<T>> {
        (!matches!(level(), Level::Baseline)).then_some(self.packed)
    }
}

pub type PackedProduct<T> = unsafe fn(&Tabulated<'_, T>, &Shared<'_, T>, bool) -> Result<()>;

/// Calls a product for this processor, with the rows of its tile and the lanes of its vectors.
macro_rules! for_level {
    ($module:ident($baseline:expr): $rows:literal or $wide_rows:literal x $lanes:literal, $($argument:expr),*) => {
        match level() {
            Level::Baseline => $baseline,
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(simd) => $module::multiply::<_, $rows, { 2 * $lanes }>(simd, $($argument),*),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(simd) => $module::multiply::<_, $wide_rows, { 4 * $lanes }>(simd, $($argument),*),
        }
    };
}

/// The products for `T`, if it is a float.
#[inline]
pub fn products<T: Scalar>() -> Option<&'static Products<T>> {
    macro_rules! floats {
        ($($float:ty: $rows:literal or $wide_rows:literal x $lanes:literal;)*) => {$(
            if is::<T, $float>() {
                // A static is not generic, and so is compiled with the library.
                static PRODUCTS: Products<$float> = Products { packed, in_place };
                unsafe fn packed(product: &Tabulated<'_, $float>, out: &Shared<'_, $float>, add: bool) -> Result<()> {
                    // SAFETY: the caller's promise, passed on.
                    unsafe { for_level!(packed(unreachable!("it has no packed product")): $rows or $wide_rows x $lanes, product, out, add) }
                }
                unsafe fn in_place(product: &Matrices<'_, $float>, out: &Shared<'_, $float>, add: bool) {
                    let baseline = in_place::multiply::<_, $rows, $lanes>;
                    // SAFETY: the caller's promise, passed on.
                    unsafe { for_level!(in_place(baseline(Baseline, product, out, add)): $rows or 4 x $lanes, product, out, add) }
                }
                return downcast(&PRODUCTS);
            }
        )*};
    }
    floats! {
        f64: 4 or 8 x 2;
        f32: 4 or 8 x 4;
        Complex<f64>: 2 or 4 x 1;
        Complex<f32>: 2 or 4 x 2;
    }
    None
}
