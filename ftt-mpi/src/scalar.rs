//! How scalars travel in messages.

use std::num::Wrapping;

use ftt::Scalar;
use ftt::scalar::{Boolean, Checked, LogSumExp, MaxPlus, MaxTimes, MinPlus, Modular};
use num_complex::Complex;

/// A scalar that can be sent to another rank. Its encoding may have any length.
///
/// ```
/// use ftt_mpi::MessageScalar;
///
/// #[derive(Clone, ftt::Scalar)]
/// struct Weight(f64);
///
/// impl MessageScalar for Weight {
///     fn encode(&self, bytes: &mut Vec<u8>) {
///         self.0.encode(bytes);
///     }
///
///     fn decode(bytes: &mut &[u8]) -> Option<Self> {
///         f64::decode(bytes).map(Self)
///     }
/// }
/// ```
pub trait MessageScalar: Scalar {
    /// Appends bytes from which [`decode`](Self::decode) gives this very value.
    fn encode(&self, bytes: &mut Vec<u8>);

    /// Takes one value off the front of `bytes`; `None` if they do not begin with one.
    fn decode(bytes: &mut &[u8]) -> Option<Self>;
}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl MessageScalar for $number {
            #[inline]
            fn encode(&self, bytes: &mut Vec<u8>) {
                bytes.extend_from_slice(&self.to_le_bytes());
            }

            #[inline]
            fn decode(bytes: &mut &[u8]) -> Option<Self> {
                let own;
                (own, *bytes) = bytes.split_first_chunk()?;
                Some(Self::from_le_bytes(*own))
            }
        }
    )*};
}
numbers!(f32, f64, i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

macro_rules! wrappers {
    ($($wrapper:ident),*) => {$(
        impl<T: MessageScalar> MessageScalar for $wrapper<T>
        where
            Self: Scalar,
        {
            fn encode(&self, bytes: &mut Vec<u8>) {
                self.0.encode(bytes);
            }

            fn decode(bytes: &mut &[u8]) -> Option<Self> {
                T::decode(bytes).map(Self)
            }
        }
    )*};
}
wrappers!(Wrapping, LogSumExp, MinPlus, MaxPlus, MaxTimes);

impl<T: MessageScalar> MessageScalar for Complex<T>
where
    Self: Scalar,
{
    fn encode(&self, bytes: &mut Vec<u8>) {
        self.re.encode(bytes);
        self.im.encode(bytes);
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self::new(T::decode(bytes)?, T::decode(bytes)?))
    }
}

impl MessageScalar for Boolean {
    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.push(self.0.into());
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        u8::decode(bytes).map(|byte| Self(byte != 0))
    }
}

impl<const M: u64> MessageScalar for Modular<M> {
    fn encode(&self, bytes: &mut Vec<u8>) {
        self.get().encode(bytes);
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        u64::decode(bytes).map(Self::new)
    }
}

impl<T: MessageScalar> MessageScalar for Checked<T>
where
    Self: Scalar,
{
    fn encode(&self, bytes: &mut Vec<u8>) {
        let value = self.clone().get();
        bytes.push(value.is_some().into());
        value.iter().for_each(|value| value.encode(bytes));
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        if u8::decode(bytes)? == 0 { Some(Self::OVERFLOW) } else { T::decode(bytes).map(Self::new) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn travels<T: MessageScalar + PartialEq + std::fmt::Debug>(value: T) {
        let mut bytes = Vec::new();
        value.encode(&mut bytes);
        assert_eq!(T::decode(&mut &bytes[..bytes.len() - 1]), None);
        bytes.push(9);
        let mut rest = &bytes[..];
        assert_eq!((T::decode(&mut rest), rest), (Some(value), &[9][..]));
    }

    #[test]
    fn values_take_just_their_own_bytes() {
        travels(i128::MIN + 1);
        travels(Complex::new(0.1f32, -2.0));
        travels(Wrapping(200u8));
        travels(MinPlus(f64::INFINITY));
        travels(Boolean(true));
        travels(Modular::<7>::new(12));
        travels(Checked::new(5i16));
        travels(Checked::new(200u8) * Checked::new(2));
    }
}
