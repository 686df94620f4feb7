//! The scalar types that the engine is compiled for, by their names on the Python side.

use ftt::Scalar;
use ftt::num_complex::{Complex32, Complex64};
use ftt::scalar::{Boolean, LogSumExp, MaxPlus, MaxTimes, MinPlus};

/// A scalar that lies in NumPy arrays.
///
/// # Safety
///
/// It has the layout and the valid values of `Stored`.
pub unsafe trait Number: Scalar + Copy {
    type Stored: numpy::Element + Copy;
}

macro_rules! numbers {
    ($($scalar:ty: $stored:ty),*) => {$(
        // SAFETY: it is that type, or a `repr(transparent)` struct with that as its public field.
        unsafe impl Number for $scalar {
            type Stored = $stored;
        }
    )*};
}
numbers!(
    f64: f64, f32: f32, Complex64: Complex64, Complex32: Complex32, i64: i64, i32: i32, u32: u32, usize: usize, Boolean: bool,
    MinPlus<f64>: f64, MaxPlus<f64>: f64, MaxTimes<f64>: f64, LogSumExp<f64>: f64
);

/// Calls a macro with its own arguments, and then the name and the type of each of the floats, the numbers or all.
macro_rules! scalars {
    (floats $call:ident!($($first:tt)*) $($more:tt)*) => {
        $call!(
            $($first)* "float64": f64, "float32": f32, "complex128": ftt::num_complex::Complex64,
            "complex64": ftt::num_complex::Complex32 $($more)*
        )
    };
    (numbers $call:ident!$first:tt $($more:tt)*) => {
        $crate::number::scalars!(floats $call!$first, "int64": i64, "int32": i32, "bool": ftt::scalar::Boolean $($more)*)
    };
    (all $call:ident!$first:tt) => {
        $crate::number::scalars!(
            numbers $call!$first, "min_plus": ftt::scalar::MinPlus<f64>, "max_plus": ftt::scalar::MaxPlus<f64>,
            "max_times": ftt::scalar::MaxTimes<f64>, "log_sum_exp": ftt::scalar::LogSumExp<f64>
        )
    };
}
pub(crate) use scalars;

/// Evaluates `$body` with `$scalar` as the type that has this name, in a group of [`scalars`].
macro_rules! with_scalar {
    (@among $name:expr, $scalar:ident => $body:expr, $($known:literal: $type:ty),*) => {
        match $name {
            $($known => {
                type $scalar = $type;
                $body
            })*
            other => Err(pyo3::exceptions::PyTypeError::new_err(format!("this call does not take {other}"))),
        }
    };
    ($group:ident $name:expr, $scalar:ident => $body:expr) => {
        $crate::number::scalars!($group with_scalar!(@among $name, $scalar => $body,))
    };
}
pub(crate) use with_scalar;
