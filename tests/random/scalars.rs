//! What the random test must know of a scalar, and one that counts its own additions.

use std::ops::{Add, Mul};

use ftt::Symmetry;
use ftt_oracle::{Block, Sample};
use num_bigint::BigInt;
use num_complex::Complex;
use num_traits::Zero;
use rand::prelude::*;

pub trait Tested: Sample {
    const COMMUTES: bool = true;
    const COUNTS_ADDITIONS: bool = false;

    /// A value that spoils any sum.
    fn garbage() -> Self;

    /// Only floats have one.
    fn nan() -> Option<Self> {
        None
    }

    fn minus_one() -> Option<Self> {
        None
    }

    fn antisymmetric(_axes: &[usize]) -> Symmetry<Self> {
        unreachable!("it has no negation")
    }

    /// The most additions that any term has passed through between two multiplications.
    fn longest_chain(&self) -> u32 {
        0
    }
}

macro_rules! signed {
    ($($scalar:ty: $from:expr, $nan:expr;)*) => {$(
        impl Tested for $scalar {
            fn garbage() -> Self {
                $from(99i8.into())
            }

            fn nan() -> Option<Self> {
                $nan
            }

            fn minus_one() -> Option<Self> {
                Some($from((-1i8).into()))
            }

            fn antisymmetric(axes: &[usize]) -> Symmetry<Self> {
                Symmetry::new().antisymmetric(axes)
            }
        }
    )*};
}
signed! {
    i32: std::convert::identity, None;
    i64: std::convert::identity, None;
    BigInt: std::convert::identity, None;
    f32: std::convert::identity, Some(f32::NAN);
    f64: std::convert::identity, Some(f64::NAN);
    Complex<f32>: <Self as From<f32>>::from, Some(f32::NAN.into());
    Complex<f64>: <Self as From<f64>>::from, Some(f64::NAN.into());
}

impl Tested for Block {
    const COMMUTES: bool = false;

    fn garbage() -> Self {
        Self([99; 4])
    }
}

/// An integer that knows how often a float would have been rounded on the way to it.
#[derive(Clone, Debug)]
pub struct Counted {
    value: i64,
    /// The additions since the last multiplication, and the most that there have been.
    chain: u32,
    longest: u32,
}

impl Counted {
    fn new(value: i64) -> Self {
        Self { value, chain: 0, longest: 0 }
    }
}

impl PartialEq for Counted {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl Add for Counted {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let chain = self.chain.max(other.chain) + u32::from(!self.is_zero() && !other.is_zero());
        Self {
            value: self.value + other.value,
            chain,
            longest: chain.max(self.longest).max(other.longest),
        }
    }
}

impl Mul for Counted {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self { value: self.value * other.value, chain: 0, longest: self.longest.max(other.longest) }
    }
}

impl Zero for Counted {
    fn zero() -> Self {
        Self::new(0)
    }

    fn is_zero(&self) -> bool {
        self.value == 0
    }
}

impl Sample for Counted {
    fn exact(rng: &mut StdRng) -> Self {
        Self::new(i64::exact(rng))
    }
}

impl Tested for Counted {
    const COUNTS_ADDITIONS: bool = true;

    fn garbage() -> Self {
        Self::new(99)
    }

    fn longest_chain(&self) -> u32 {
        self.longest
    }
}
