//! Abelian charges, and the axes that carry them.

use std::fmt;
use std::ops::{Add, Neg, Sub};
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

/// An element of U(1), of a cyclic group Z<sub>n</sub>, or of a product of those.
///
/// ```
/// use ftt::blocks::Charge;
///
/// let three_electrons_odd_parity = Charge::u1(3).and(Charge::cyclic(1, 2));
/// assert_eq!(three_electrons_odd_parity.to_string(), "(3, 1 mod 2)");
/// assert_eq!(Charge::u1(2) - Charge::u1(3), -Charge::u1(1));
/// let two = &Charge::cyclic(2, 3);
/// assert_eq!((two + two, two - two, -two), (Charge::cyclic(1, 3), Charge::cyclic(0, 3), Charge::cyclic(1, 3)));
/// ```
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Charge(pub(crate) SmallVec<[Factor; 3]>);

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Factor {
    pub value: i64,
    /// 0 for U(1).
    pub order: u32,
}

impl Factor {
    fn reduced(value: i64, order: u32) -> Self {
        Self { value: if order == 0 { value } else { value.rem_euclid(order.into()) }, order }
    }
}

impl Charge {
    /// A charge of U(1), such as a number of particles or twice a spin.
    pub fn u1(value: i64) -> Self {
        Self(smallvec![Factor { value, order: 0 }])
    }

    /// A charge of Z<sub>`order`</sub>. A representation of the point group D2h is three of order 2.
    ///
    /// # Panics
    ///
    /// If `order` is zero.
    #[track_caller]
    pub fn cyclic(value: i64, order: u32) -> Self {
        assert!(order > 0, "a cyclic group has at least one element");
        Self(smallvec![Factor::reduced(value, order)])
    }

    /// This charge and `other` together, in the product of their groups.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// Its value in each factor of the group.
    pub fn values(&self) -> impl ExactSizeIterator<Item = i64> {
        self.0.iter().map(|factor| factor.value)
    }

    pub(crate) fn has_group_of(&self, other: &Self) -> bool {
        self.0.iter().map(|factor| factor.order).eq(other.0.iter().map(|factor| factor.order))
    }

    pub(crate) fn neutral(&self) -> Self {
        Self(self.0.iter().map(|factor| Factor { value: 0, ..*factor }).collect())
    }

    /// This charge plus `other` if that points out, and minus it otherwise. They have one group.
    pub(crate) fn with(mut self, other: &Self, direction: Direction) -> Self {
        let sign = if direction == Direction::Out { 1 } else { -1 };
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            *own =
                Factor::reduced(own.value.wrapping_add(other.value.wrapping_mul(sign)), own.order);
        }
        self
    }

    #[track_caller]
    fn checked_with(&self, other: &Self, direction: Direction) -> Self {
        assert!(self.has_group_of(other), "the charges {self} and {other} are of different groups");
        self.clone().with(other, direction)
    }

    pub(crate) fn negated(&self) -> Self {
        self.neutral().with(self, Direction::In)
    }
}

macro_rules! sums {
    ($($left:ty, $right:ty;)*) => {$(
        /// It panics if the charges are of different groups.
        impl Add<$right> for $left {
            type Output = Charge;

            #[track_caller]
            fn add(self, other: $right) -> Charge {
                self.checked_with(&other, Direction::Out)
            }
        }

        /// It panics if the charges are of different groups.
        impl Sub<$right> for $left {
            type Output = Charge;

            #[track_caller]
            fn sub(self, other: $right) -> Charge {
                self.checked_with(&other, Direction::In)
            }
        }
    )*};
}
// With `Charge + &Charge` too, `charge + other.into()` could no longer be inferred.
sums! {
    Charge, Charge;
    &Charge, &Charge;
}

impl Neg for Charge {
    type Output = Self;

    fn neg(self) -> Self {
        self.negated()
    }
}

impl Neg for &Charge {
    type Output = Charge;

    fn neg(self) -> Charge {
        self.negated()
    }
}

impl fmt::Display for Charge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |&Factor { value, order }: &Factor| {
            if order == 0 { value.to_string() } else { format!("{value} mod {order}") }
        };
        match &self.0[..] {
            [only] => f.write_str(&shown(only)),
            all => write!(f, "({})", all.iter().map(shown).collect::<Vec<_>>().join(", ")),
        }
    }
}

impl fmt::Debug for Charge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Which way an axis's charges flow. Those that point out, less those that point in, add up to a
/// tensor's total.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Direction {
    /// Into the tensor.
    In,
    /// Out of the tensor.
    Out,
}

/// An axis with a direction, and a charge and a size for each of its blocks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ChargedAxis {
    direction: Direction,
    sectors: Arc<[(Charge, usize)]>,
}

impl ChargedAxis {
    /// The axis with these blocks, in order. Several may have one charge.
    pub fn new(direction: Direction, sectors: impl IntoIterator<Item = (Charge, usize)>) -> Self {
        Self { direction, sectors: sectors.into_iter().collect() }
    }

    /// The axis that this one can be summed with: the same blocks, pointing the other way.
    #[must_use]
    pub fn dual(&self) -> Self {
        let direction =
            if self.direction == Direction::In { Direction::Out } else { Direction::In };
        Self { direction, ..self.clone() }
    }

    /// Which way it points.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// The charge and the size of each block.
    pub fn sectors(&self) -> &[(Charge, usize)] {
        &self.sectors
    }
}
