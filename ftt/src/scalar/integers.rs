//! Integers that do not overflow silently.

use std::fmt;
use std::ops::{Add, Mul, Neg, Sub};

use num_traits::{CheckedAdd, CheckedMul, CheckedNeg, CheckedSub, One, Zero};

/// An integer modulo `M`, which must not be zero.
///
/// ```
/// use ftt::scalar::Modular;
///
/// type Hour = Modular<12>;
/// assert_eq!((Hour::new(9) + Hour::new(5) * Hour::new(2)).get(), 7);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Modular<const M: u64>(u64);

impl<const M: u64> Modular<M> {
    /// The remainder of `value`.
    #[inline]
    pub const fn new(value: u64) -> Self {
        Self(value % const { std::num::NonZero::new(M).expect("the modulus is not zero").get() })
    }

    /// The value, from 0 to `M - 1`.
    #[inline]
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl<const M: u64> Add for Modular<M> {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self - Self(M - other.0)
    }
}

impl<const M: u64> Sub for Modular<M> {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        let (difference, borrowed) = self.0.overflowing_sub(other.0);
        Self(if borrowed { difference.wrapping_add(M) } else { difference })
    }
}

impl<const M: u64> Neg for Modular<M> {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self(0) - self
    }
}

impl<const M: u64> Mul for Modular<M> {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        // A remainder of 128 bits is a call; one of 64 bits by a constant is two multiplications.
        if M <= 1 << 32 {
            return Self::new(self.0 * other.0);
        }
        Self((u128::from(self.0) * u128::from(other.0) % u128::from(M)) as u64)
    }
}

impl<const M: u64> Zero for Modular<M> {
    #[inline]
    fn zero() -> Self {
        Self::new(0)
    }

    #[inline]
    fn is_zero(&self) -> bool {
        self.0 == 0
    }
}

impl<const M: u64> One for Modular<M> {
    #[inline]
    fn one() -> Self {
        Self::new(1)
    }
}

impl<const M: u64> fmt::Display for Modular<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An integer whose overflow shows in every result that depends on it.
///
/// A result that is not marked is exact. An overflow times zero is zero, as the true number would be.
///
/// ```
/// use ftt::scalar::Checked;
/// use ftt::{DenseTensor, einsum};
///
/// let x = DenseTensor::from_vec([2], vec![Checked::new(10u8), Checked::new(20)])?;
/// let squares = einsum!("i,i->i", x, x).into_vec();
/// assert_eq!([squares[0].get(), squares[1].get()], [Some(100), None]);
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
pub struct Checked<T>(Option<T>);

impl<T> Checked<T> {
    /// What a sum or product is once an overflow has reached it.
    pub const OVERFLOW: Self = Self(None);

    /// This value, not overflowed.
    #[inline]
    pub const fn new(value: T) -> Self {
        Self(Some(value))
    }

    /// The value, or `None` after an overflow.
    #[inline]
    pub fn get(self) -> Option<T> {
        self.0
    }

    #[inline]
    fn with(self, other: Self, operation: impl FnOnce(&T, &T) -> Option<T>) -> Self {
        Self(self.0.zip(other.0).and_then(|(left, right)| operation(&left, &right)))
    }
}

impl<T> From<T> for Checked<T> {
    #[inline]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for Checked<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: CheckedAdd> Add for Checked<T> {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self.with(other, T::checked_add)
    }
}

impl<T: CheckedSub> Sub for Checked<T> {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.with(other, T::checked_sub)
    }
}

impl<T: CheckedNeg> Neg for Checked<T> {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self(self.0.as_ref().and_then(T::checked_neg))
    }
}

impl<T: CheckedAdd + CheckedMul + Zero> Mul for Checked<T> {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        if self.is_zero() || other.is_zero() {
            Self::zero()
        } else {
            self.with(other, T::checked_mul)
        }
    }
}

impl<T: CheckedAdd + Zero> Zero for Checked<T> {
    #[inline]
    fn zero() -> Self {
        Self::new(T::zero())
    }

    #[inline]
    fn is_zero(&self) -> bool {
        self.0.as_ref().is_some_and(T::is_zero)
    }
}

impl<T: CheckedAdd + CheckedMul + Zero + One> One for Checked<T> {
    #[inline]
    fn one() -> Self {
        Self::new(T::one())
    }
}

impl<T: fmt::Display> fmt::Display for Checked<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(value) => value.fmt(f),
            None => f.pad("overflow"),
        }
    }
}
