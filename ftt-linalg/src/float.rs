//! The four scalars.

use std::fmt::Debug;

use ftt::num_complex::{Complex32, Complex64, ComplexFloat};
use ftt::scalar::Conjugate;

use crate::matrix::Wide;
use crate::widen::{Widen, cast};

/// `f64`, `f32`, or a complex number of either. It is sealed, and its hidden items are not public.
pub trait Float: ComplexFloat<Real: Debug + Send + Sync> + Conjugate + Debug + Factorized {}

pub trait Factorized: Widen {
    /// The scalar of its matrices. With none for single precision, faer is compiled half as often.
    #[doc(hidden)]
    type Wide: Wide;
}

macro_rules! floats {
    ($($scalar:ty: $wide:ty),*) => {$(
        impl Float for $scalar {}

        impl Factorized for $scalar {
            type Wide = $wide;
        }
    )*};
}
floats!(f64: f64, f32: f64, Complex64: Complex64, Complex32: Complex64);

pub fn real<T: Float>(value: f64) -> T::Real {
    cast::<_, T>(value).re()
}
