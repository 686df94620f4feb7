//! Semirings whose sum chooses one of its terms.

use std::fmt;
use std::ops::{Add, Mul};

use num_traits::{One, Zero};

/// Lengths: the sum is the least, and the product adds.
///
/// It is a scalar over floats and integers. For an integer, its greatest value stands for infinity.
///
/// ```
/// use ftt::scalar::MinPlus;
/// use ftt::{SparseTensor, Tensor, einsum};
///
/// let roads = [([0, 1], 5.0), ([1, 3], 5.0), ([0, 2], 7.0), ([2, 3], 1.0)];
/// let roads = SparseTensor::from_entries([4, 4], roads.map(|(ends, km)| (ends, MinPlus(km))))?;
/// assert_eq!(einsum!("ij,jk->ik", roads, roads).get([0, 3]), Some(MinPlus(8.0)));
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
#[repr(transparent)]
pub struct MinPlus<T>(pub T);

/// Scores: the sum is the greatest, and the product adds.
///
/// It is a scalar over floats and signed integers. For an integer, its least value stands for minus
/// infinity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
#[repr(transparent)]
pub struct MaxPlus<T>(pub T);

/// Probabilities: the sum is the greatest, and the product multiplies. No value may be negative.
///
/// It is a scalar over floats and integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
#[repr(transparent)]
pub struct MaxTimes<T>(pub T);

/// Truth values: the sum is *or*, and the product is *and*.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
#[repr(transparent)]
pub struct Boolean(pub bool);

macro_rules! semiring {
    ($semiring:ty: zero $zero:expr, one $one:expr, |$a:ident, $b:ident| sum $sum:expr, product $product:expr) => {
        impl Add for $semiring {
            type Output = Self;

            #[inline]
            #[allow(clippy::suspicious_arithmetic_impl)]
            fn add(self, other: Self) -> Self {
                let (Self($a), Self($b)) = (self, other);
                Self($sum)
            }
        }

        impl Mul for $semiring {
            type Output = Self;

            #[inline]
            #[allow(clippy::suspicious_arithmetic_impl)]
            fn mul(self, other: Self) -> Self {
                let (Self($a), Self($b)) = (self, other);
                Self($product)
            }
        }

        impl Zero for $semiring {
            #[inline]
            fn zero() -> Self {
                Self($zero)
            }

            #[inline]
            fn is_zero(&self) -> bool {
                *self == Self::zero()
            }
        }

        impl One for $semiring {
            #[inline]
            fn one() -> Self {
                Self($one)
            }
        }
    };
}

macro_rules! over_floats {
    ($($float:ty),*) => {$(
        semiring!(MinPlus<$float>: zero <$float>::INFINITY, one 0.0, |a, b| sum if b < a { b } else { a }, product a + b);
        semiring!(MaxPlus<$float>: zero <$float>::NEG_INFINITY, one 0.0, |a, b| sum if b > a { b } else { a }, product a + b);
        semiring!(MaxTimes<$float>: zero 0.0, one 1.0, |a, b| sum if b > a { b } else { a }, product a * b);
    )*};
}
over_floats!(f32, f64);

macro_rules! over_integers {
    (signed $($signed:ty),*; unsigned $($unsigned:ty),*) => {
        $(semiring!(MaxPlus<$signed>: zero <$signed>::MIN, one 0, |a, b|
            sum a.max(b), product if a.min(b) == <$signed>::MIN { a.min(b) } else { a + b });)*
        over_integers!($($signed,)* $($unsigned),*);
    };
    ($($integer:ty),*) => {$(
        semiring!(MinPlus<$integer>: zero <$integer>::MAX, one 0, |a, b|
            sum a.min(b), product if a.max(b) == <$integer>::MAX { a.max(b) } else { a + b });
        semiring!(MaxTimes<$integer>: zero 0, one 1, |a, b| sum a.max(b), product a * b);
    )*};
}
over_integers!(signed i8, i16, i32, i64, i128, isize; unsigned u8, u16, u32, u64, u128, usize);

semiring!(Boolean: zero false, one true, |a, b| sum a | b, product a & b);

macro_rules! shown_as_the_value {
    ($($semiring:ident$(<$value:ident>)?),*) => {$(
        impl$(<$value: fmt::Display>)? fmt::Display for $semiring$(<$value>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&self.0, f)
            }
        }
    )*};
}
shown_as_the_value!(MinPlus<T>, MaxPlus<T>, MaxTimes<T>, Boolean);
