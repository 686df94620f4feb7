//! How scalars are written in files.

use std::borrow::Cow;

use num_complex::Complex;

use crate::Scalar;
pub(super) use crate::scalar::name_of;
use crate::scalar::{Boolean, LogSumExp, MaxPlus, MaxTimes, MinPlus, Modular, downcast};

/// The kind of number in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ScalarKind {
    /// Whole numbers.
    Integer,
    /// Real numbers.
    Real,
    /// Complex numbers, each written as two real ones.
    Complex,
}

impl ScalarKind {
    /// Its name in the header of a text file.
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Integer => "integer",
            Self::Real => "real",
            Self::Complex => "complex",
        }
    }
}

/// A scalar that files can hold: floats, complex floats, integers, the semirings of [`scalar`](crate::scalar), and
/// your own.
///
/// Text is the meeting point: a number in a binary file reaches a type of your own as the shortest
/// decimal text that gives the same number, and is written as a 64-bit integer, float or complex number
/// if that holds it exactly.
pub trait FileScalar: Scalar {
    /// What a file's header should say of it.
    const KIND: ScalarKind;

    /// Not public: whether it is one of the library's semirings in which the number 0 is an entry.
    #[doc(hidden)]
    const __ZERO_IS_INFINITE: bool = false;

    /// The value with this real part and, if the file gives one, this imaginary part; `None` if
    /// this type has no such value.
    fn parse(real: &str, imaginary: Option<&str>) -> Option<Self>;

    /// Appends text from which [`parse`](Self::parse) gives this very value. A complex number is its
    /// two parts with a space between them.
    fn format(&self, text: &mut String);
}

/// A number in any decimal notation as plain digits, if it is whole and of a sensible size.
pub(super) fn whole_digits(text: &str) -> Option<String> {
    const MOST_DIGITS: usize = 40;
    let (mantissa, exponent) = text.split_once(['e', 'E', 'd', 'D']).unwrap_or((text, "0"));
    let (sign, mantissa) =
        mantissa.split_at_checked(usize::from(mantissa.starts_with(['+', '-'])))?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = Some([whole, fraction].concat())
        .filter(|all| !all.is_empty() && all.bytes().all(|digit| digit.is_ascii_digit()))?;
    let significant = digits.trim_end_matches('0');
    let zeros =
        i64::from(exponent.parse::<i32>().ok()?) + whole.len() as i64 - significant.len() as i64;
    if significant.is_empty() {
        return Some("0".to_owned());
    }
    let zeros = usize::try_from(zeros).ok().filter(|&zeros| zeros <= MOST_DIGITS)?;
    Some([sign, significant, &"0".repeat(zeros)].concat())
}

pub(super) fn text_of<T: FileScalar>(value: &T) -> String {
    let mut text = String::new();
    value.format(&mut text);
    text
}

/// The text of a number's negation.
pub(super) fn negated(text: &str) -> Cow<'_, str> {
    text.strip_prefix('-')
        .map_or_else(|| format!("-{}", text.trim_start_matches('+')).into(), Cow::from)
}

/// The ways between a built-in integer type and a wider one.
pub(super) type Widening<T> = (fn(&T) -> i128, fn(i128) -> Option<T>);

macro_rules! integers {
    ($($narrow:ty),*; $($wide:ty),*) => {
        integers!($($narrow,)* $($wide),*);

        pub(super) fn widening<T: 'static>() -> Option<Widening<T>> {
            None$(.or(downcast::<Widening<$narrow>, _>((|&value| value as i128, |wide| wide.try_into().ok()))))*
        }
    };
    ($($integer:ty),*) => {
        $(impl FileScalar for $integer {
            const KIND: ScalarKind = ScalarKind::Integer;

            #[inline]
            fn parse(real: &str, imaginary: Option<&str>) -> Option<Self> {
                real.parse().ok().or_else(|| whole_digits(real)?.parse().ok()).filter(|_| imaginary.is_none())
            }

            #[inline]
            fn format(&self, text: &mut String) {
                text.push_str(itoa::Buffer::new().format(*self));
            }
        })*
    };
}
integers!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize; i128, u128);

macro_rules! floats {
    ($($float:ty),*) => {$(
        impl FileScalar for $float {
            const KIND: ScalarKind = ScalarKind::Real;

            #[inline(always)]
            fn parse(real: &str, imaginary: Option<&str>) -> Option<Self> {
                let overflows = |value: &Self| value.is_infinite() && real.contains(|digit: char| digit.is_ascii_digit());
                let value = fast_float2::parse(real).ok().or_else(|| real.replace(['d', 'D'], "e").parse().ok());
                value.filter(|value| imaginary.is_none() && !overflows(value))
            }

            #[inline]
            fn format(&self, text: &mut String) {
                text.push_str(zmij::Buffer::new().format(*self));
            }
        }

        impl FileScalar for Complex<$float> {
            const KIND: ScalarKind = ScalarKind::Complex;

            fn parse(real: &str, imaginary: Option<&str>) -> Option<Self> {
                Some(Self::new(<$float>::parse(real, None)?, <$float>::parse(imaginary.unwrap_or("0"), None)?))
            }

            fn format(&self, text: &mut String) {
                self.re.format(text);
                text.push(' ');
                self.im.format(text);
            }
        }
    )*};
}
floats!(f32, f64);

macro_rules! semirings {
    ($($semiring:ident $zero_is_infinite:literal),*) => {$(
        /// As the number that it holds.
        impl<T: FileScalar> FileScalar for $semiring<T>
        where
            Self: Scalar,
        {
            const KIND: ScalarKind = T::KIND;
            const __ZERO_IS_INFINITE: bool = $zero_is_infinite;

            #[inline]
            fn parse(real: &str, imaginary: Option<&str>) -> Option<Self> {
                T::parse(real, imaginary).map(Self)
            }

            #[inline]
            fn format(&self, text: &mut String) {
                self.0.format(text);
            }
        }
    )*};
}
semirings!(LogSumExp true, MaxPlus true, MaxTimes false, MinPlus true);

/// As 0 and 1. Any other number is true, too.
impl FileScalar for Boolean {
    const KIND: ScalarKind = ScalarKind::Integer;

    fn parse(real: &str, imaginary: Option<&str>) -> Option<Self> {
        let number = f64::parse(real, imaginary).filter(|number| !number.is_nan());
        number.map(|number| number != 0.0).or_else(|| real.to_lowercase().parse().ok()).map(Self)
    }

    fn format(&self, text: &mut String) {
        u8::from(self.0).format(text);
    }
}

/// Any integer of 128 bits gives its remainder.
impl<const M: u64> FileScalar for Modular<M> {
    const KIND: ScalarKind = ScalarKind::Integer;

    fn parse(real: &str, imaginary: Option<&str>) -> Option<Self> {
        i128::parse(real, imaginary).map(|number| Self::new(number.rem_euclid(M.into()) as u64))
    }

    fn format(&self, text: &mut String) {
        self.get().format(text);
    }
}
