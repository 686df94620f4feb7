//! Arithmetic that is the same for all four scalars.

use ftt::num_complex::{Complex32, Complex64};

/// Each scalar is computed with as a `Complex64`, whose imaginary part the compiler drops for a real one.
pub trait Widen: Copy {
    #[doc(hidden)]
    const IS_COMPLEX: bool;
    #[doc(hidden)]
    const PRECISION: f64;

    #[doc(hidden)]
    fn widened(self) -> Complex64;
    #[doc(hidden)]
    fn narrowed(value: Complex64) -> Self;
}

macro_rules! floats {
    ($($real:ty, $complex:ty);*) => {$(
        impl Widen for $real {
            const IS_COMPLEX: bool = false;
            const PRECISION: f64 = <$real>::EPSILON as f64;

            #[inline]
            fn widened(self) -> Complex64 {
                f64::from(self).into()
            }

            #[inline]
            fn narrowed(value: Complex64) -> Self {
                value.re as Self
            }
        }

        impl Widen for $complex {
            const IS_COMPLEX: bool = true;
            const PRECISION: f64 = <$real>::PRECISION;

            #[inline]
            fn widened(self) -> Complex64 {
                Complex64::new(self.re.into(), self.im.into())
            }

            #[inline]
            fn narrowed(value: Complex64) -> Self {
                Self::new(value.re as $real, value.im as $real)
            }
        }
    )*};
}
floats!(f64, Complex64; f32, Complex32);

pub fn cast<T: Widen, U: Widen>(value: T) -> U {
    U::narrowed(value.widened())
}

pub fn scaled<T: Widen>(value: T, factor: f64) -> T {
    T::narrowed(value.widened().scale(factor))
}

/// The larger magnitude of its parts, which is infinite for a NaN too.
pub fn size<T: Widen>(value: T) -> f64 {
    let Complex64 { re, im } = value.widened();
    if re.is_nan() || im.is_nan() { f64::INFINITY } else { re.abs().max(im.abs()) }
}

pub fn largest_size<'a, T: Widen + 'a>(values: impl IntoIterator<Item = &'a T>) -> f64 {
    values.into_iter().fold(0.0, |most, &value| size(value).max(most))
}

/// A power of two near `size`, whose inverse is finite. Dividing by it is exact, and keeps squares in range.
pub fn unit_near(size: f64) -> f64 {
    if size > 0.0 { size.log2().floor().clamp(-1022.0, 1022.0).exp2() } else { 1.0 }
}
