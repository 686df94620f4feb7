//! Scalars beyond the ordinary numbers: semirings, modular and checked integers.
//!
//! | Type | Sum | Product | Zero | A matrix product gives |
//! | --- | --- | --- | --- | --- |
//! | [`MinPlus`] | least | `+` | +∞ | shortest paths |
//! | [`MaxPlus`] | greatest | `+` | −∞ | longest paths |
//! | [`MaxTimes`] | greatest | `×` | 0 | most probable paths |
//! | [`LogSumExp`] | `ln(eᵃ + eᵇ)` | `+` | −∞ | logarithms of probabilities |
//! | [`Boolean`] | or | and | false | reachability |
//! | [`Modular`] | `+` modulo a constant | `×` likewise | 0 | counts modulo that constant |
//! | [`Checked`] | `+` | `×` | 0 | exact counts, or the news of an overflow |
//!
//! A sparse tensor leaves out the *semiring's* zero: in a `MinPlus` matrix a missing entry is
//! infinitely far, and `MinPlus(0.0)` is stored. For a semiring of your own, derive
//! [`Scalar`](macro@crate::Scalar).

mod integers;
mod log_sum_exp;
mod semirings;

use std::any::{Any, TypeId};
use std::mem;
use std::num::Wrapping;
use std::ops::Mul;

use num_complex::Complex;
use num_traits::Zero;

pub use integers::{Checked, Modular};
pub use log_sum_exp::LogSumExp;
pub use semirings::{Boolean, MaxPlus, MaxTimes, MinPlus};

/// A value that tensors can hold: anything with a zero, a sum and a product.
///
/// It is implemented for every type that meets the bounds, so floats, integers, `Complex`, `BigInt`,
/// `Ratio` and types of your own work as they are. The sum must be associative and commutative (up to
/// rounding), and the product must distribute over it; the product need not commute.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a tensor's scalar",
    note = "a scalar implements `Clone`, `num_traits::Zero` and `Mul`, and is `Send + Sync + 'static`"
)]
pub trait Scalar: Clone + Zero + Mul<Output = Self> + Send + Sync + 'static {}

impl<T: Clone + Zero + Mul<Output = T> + Send + Sync + 'static> Scalar for T {}

/// A scalar with a complex conjugate. That of a real number is itself.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no complex conjugate",
    note = "implement `ftt::scalar::Conjugate` for it"
)]
pub trait Conjugate: Scalar {
    /// The complex conjugate.
    #[must_use]
    fn conjugate(self) -> Self;
}

macro_rules! real {
    ($([$($parameters:tt)*] $real:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($parameters)*> Conjugate for $real where Self: Scalar {
            #[inline]
            fn conjugate(self) -> Self {
                self
            }
        }
    )*};
    ($($real:ty),*) => {
        real!($([] $real),*);
    };
}
real!(f32, f64, i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize, Boolean);
real!([T] LogSumExp<T>, [T] MinPlus<T>, [T] MaxPlus<T>, [T] MaxTimes<T>, [T] Checked<T>, [T] Wrapping<T>, [const M: u64] Modular<M>);

#[diagnostic::do_not_recommend]
impl<T: Scalar + num_traits::Num + std::ops::Neg<Output = T>> Conjugate for Complex<T> {
    #[inline]
    fn conjugate(self) -> Self {
        self.conj()
    }
}

/// Moves the value out of `slot`, which is left valid but unspecified.
#[inline(always)]
pub(crate) fn take<T: Scalar>(slot: &mut T) -> T {
    // Cloning plain data costs no store; cloning a `BigInt` would cost an allocation.
    if mem::needs_drop::<T>() { mem::replace(slot, T::zero()) } else { slot.clone() }
}

/// `*slot += term`, for scalars that have only `Add`.
#[inline(always)]
pub(crate) fn accumulate<T: Scalar>(slot: &mut T, term: T) {
    *slot = take(slot) + term;
}

/// A sum of one term. Adding to zero can change it: the sign of a part that is zero, or a NaN in a minimum. So a kernel
/// that stores its first term must do the same, to give the bits of one that adds it.
#[inline(always)]
pub(crate) fn begin_sum<T: Scalar>(term: T) -> T {
    if is::<T, f64>() || is::<T, f32>() { term } else { T::zero() + term }
}

/// Which of a kernel's two inputs is the left factor, for scalars that do not commute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Factors {
    InOrder,
    Swapped,
}

impl Factors {
    pub fn reversed(self) -> Self {
        if self == Self::InOrder { Self::Swapped } else { Self::InOrder }
    }

    /// The two inputs' values as (left factor, right factor).
    #[inline(always)]
    pub fn arrange<T: Scalar>(self, first: &T, second: &T) -> (T, T) {
        // Known to commute, built-in numbers keep this branch out of their inner loops.
        if is_built_in::<T>() || self == Self::InOrder {
            (first.clone(), second.clone())
        } else {
            (second.clone(), first.clone())
        }
    }

    #[inline(always)]
    pub fn product<T: Scalar>(self, first: &T, second: &T) -> T {
        let (left, right) = self.arrange(first, second);
        left * right
    }
}

#[inline]
pub(crate) fn is<T: 'static, U: 'static>() -> bool {
    TypeId::of::<T>() == TypeId::of::<U>()
}

/// Whether `T` is a real or complex floating-point type.
#[inline]
pub(crate) fn is_float<T: 'static>() -> bool {
    is::<T, f64>() || is::<T, f32>() || is::<T, Complex<f64>>() || is::<T, Complex<f32>>()
}

/// Whether `T` has kernels of its own in the library. These types commute, and their zero is all
/// zero bits.
#[inline]
pub(crate) fn is_built_in<T: 'static>() -> bool {
    is_float::<T>() || is::<T, i64>() || is::<T, i32>()
}

/// Whether `T` is one of the common types whose product is known to commute.
pub(crate) fn is_known_to_commute<T: 'static>() -> bool {
    macro_rules! is_over {
        ($($number:ty),*) => {
            false $(|| is::<T, $number>() || is::<T, MinPlus<$number>>() || is::<T, MaxPlus<$number>>()
                || is::<T, MaxTimes<$number>>() || is::<T, LogSumExp<$number>>())*
        };
    }
    is_built_in::<T>() || is::<T, Boolean>() || is_over!(f32, f64, i32, i64, u8, u32, u64, usize)
}

/// A type's name without the paths of its modules.
pub(crate) fn name_of<T>() -> String {
    let name = std::any::type_name::<T>().split_inclusive(['<', '>', ' ', ',']);
    name.map(|part| part.rsplit("::").next().unwrap_or(part)).collect()
}

/// `value` as a `U`, if that is its type.
#[inline]
pub(crate) fn downcast<T: 'static, U: 'static>(value: T) -> Option<U> {
    (&mut Some(value) as &mut dyn Any).downcast_mut::<Option<U>>()?.take()
}
