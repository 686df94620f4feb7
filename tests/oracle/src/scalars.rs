//! Scalars to test with.

use std::fmt::Debug;
use std::ops::{Add, Mul};

use num_bigint::BigInt;
use num_complex::Complex;
use num_traits::{One, Zero};
use rand::prelude::*;

pub trait Sample: ftt::Scalar + PartialEq + Debug {
    /// A small whole value, with which nothing rounds and many sums cancel.
    fn exact(rng: &mut StdRng) -> Self;

    /// A value whose sums show any change in their order, if this type can round.
    fn rounding(rng: &mut StdRng) -> Self {
        Self::exact(rng)
    }
}

fn small(rng: &mut StdRng) -> i8 {
    rng.random_range(-2..=2)
}

macro_rules! samples {
    (whole: $($whole:ty),*; float: $($float:ty),*) => {
        $(impl Sample for $whole {
            fn exact(rng: &mut StdRng) -> Self {
                small(rng).into()
            }
        })*
        $(impl Sample for $float {
            fn exact(rng: &mut StdRng) -> Self {
                small(rng).into()
            }

            fn rounding(rng: &mut StdRng) -> Self {
                rng.random_range(-1.0..1.0)
            }
        })*
    };
}
samples!(whole: i32, i64, BigInt; float: f32, f64);

impl<T: Sample + num_traits::Num> Sample for Complex<T> {
    fn exact(rng: &mut StdRng) -> Self {
        Self::new(T::exact(rng), T::exact(rng))
    }

    fn rounding(rng: &mut StdRng) -> Self {
        Self::new(T::rounding(rng), T::rounding(rng))
    }
}

/// A 2 x 2 matrix: its product does not commute, and two non-zero ones can give zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Block(pub [i32; 4]);

impl Add for Block {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self([0, 1, 2, 3].map(|n| self.0[n] + other.0[n]))
    }
}

impl Mul for Block {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let (Self([a, b, c, d]), Self([e, f, g, h])) = (self, other);
        Self([a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h])
    }
}

impl Zero for Block {
    fn zero() -> Self {
        Self([0; 4])
    }

    fn is_zero(&self) -> bool {
        self.0 == [0; 4]
    }
}

impl One for Block {
    fn one() -> Self {
        Self([1, 0, 0, 1])
    }
}

impl Sample for Block {
    fn exact(rng: &mut StdRng) -> Self {
        Self([(); 4].map(|()| i32::from(small(rng) / 2)))
    }
}
