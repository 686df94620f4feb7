//! Positive numbers that are held as their logarithms.

use std::fmt;
use std::ops::{Add, Mul};

use num_traits::{Float, One, Zero};

/// The logarithm of a number: the sum is `ln(exp(a) + exp(b))`, and the product adds. Probabilities and partition
/// functions then neither underflow nor overflow.
///
/// ```
/// use ftt::scalar::LogSumExp;
/// use ftt::{DenseTensor, einsum};
///
/// let tiny = DenseTensor::from_vec([2], vec![LogSumExp(-1000.0); 2])?;
/// assert_eq!(einsum!("i,i->", tiny, tiny), LogSumExp(-2000.0 + f64::ln(2.0)));
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
#[repr(transparent)]
pub struct LogSumExp<T>(pub T);

impl<T: Float> Add for LogSumExp<T> {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let (greater, lesser) = if self.0 < other.0 { (other, self) } else { (self, other) };
        // Two like infinities have no difference.
        if lesser.is_zero() || lesser.0 == T::infinity() && greater.0 == T::infinity() {
            return greater;
        }
        Self(greater.0 + (lesser.0 - greater.0).exp().ln_1p())
    }
}

impl<T: Float> Mul for LogSumExp<T> {
    type Output = Self;

    #[inline]
    #[allow(clippy::suspicious_arithmetic_impl)]
    fn mul(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl<T: Float> Zero for LogSumExp<T> {
    #[inline]
    fn zero() -> Self {
        Self(T::neg_infinity())
    }

    #[inline]
    fn is_zero(&self) -> bool {
        self.0 == T::neg_infinity()
    }
}

impl<T: Float> One for LogSumExp<T> {
    #[inline]
    fn one() -> Self {
        Self(T::zero())
    }
}

impl<T: fmt::Display> fmt::Display for LogSumExp<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
