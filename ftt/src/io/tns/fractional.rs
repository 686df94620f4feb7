//! A scalar that only tells whether a table's numbers are all whole.

use std::ops::{Add, Mul};

use num_traits::Zero;

use crate::io::scalar::whole_digits;
use crate::io::{FileScalar, ScalarKind};

/// Whether a number is other than whole. Whole ones count as zero.
#[derive(Clone)]
pub struct Fractional(bool);

impl Add for Fractional {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 || other.0)
    }
}

impl Mul for Fractional {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self(self.0 && other.0)
    }
}

impl Zero for Fractional {
    fn zero() -> Self {
        Self(false)
    }

    fn is_zero(&self) -> bool {
        !self.0
    }
}

impl FileScalar for Fractional {
    const KIND: ScalarKind = ScalarKind::Real;

    fn parse(real: &str, _: Option<&str>) -> Option<Self> {
        let is_whole = real.parse::<i64>().is_ok()
            || whole_digits(real).is_some_and(|digits| digits.parse::<i64>().is_ok());
        (is_whole || f64::parse(real, None).is_some()).then_some(Self(!is_whole))
    }

    fn format(&self, text: &mut String) {
        text.push_str(if self.0 { "0.5" } else { "0" });
    }
}
