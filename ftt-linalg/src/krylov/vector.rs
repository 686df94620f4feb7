//! Tensors as vectors. Dense ones, and those with the same blocks, change in place.

use ftt::num_complex::Complex64;
use ftt::{AnyTensor, BlockSparseTensor, DenseTensor, SparseTensor, Tensor};

use crate::widen::{Widen, cast};
use crate::{Float, Result};

/// A dense, block-sparse or sparse tensor of floats, or an [`AnyTensor`]. It is sealed, and its hidden items are not public.
pub trait Vector: Tensor<Scalar: Float> + Clone + Arithmetic {}

pub trait Arithmetic: Tensor {
    /// The first is conjugated.
    #[doc(hidden)]
    fn dot(left: &Self, right: &Self) -> Result<Complex64>;
    #[doc(hidden)]
    fn add_scaled(sum: &mut Self, factor: Self::Scalar, term: &Self) -> Result<()>;
    #[doc(hidden)]
    fn scale(vector: &mut Self, factor: Self::Scalar);
}

/// In lanes, in double precision, and in pairs of halves, so that a long sum keeps its digits.
fn dot<T: Float>(left: &[T], right: &[T]) -> Complex64 {
    const LANES: usize = 8;
    if left.len() > 1 << 12 {
        let half = left.len() / 2;
        return dot(&left[..half], &right[..half]) + dot(&left[half..], &right[half..]);
    }
    let add = |sum: Complex64, left: T, right: T| match T::IS_COMPLEX {
        true => sum + left.widened().conj() * right.widened(),
        false => (sum.re + left.widened().re * right.widened().re).into(),
    };
    let ((left, left_rest), (right, right_rest)) =
        (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let mut sums = [Complex64::ZERO; LANES];
    for (left, right) in left.iter().zip(right) {
        sums = std::array::from_fn(|lane| add(sums[lane], left[lane], right[lane]));
    }
    left_rest
        .iter()
        .zip(right_rest)
        .fold(sums.iter().sum(), |sum, (&left, &right)| add(sum, left, right))
}

fn add_scaled<T: Float>(sums: &mut [T], factor: T, terms: &[T]) {
    sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum = *sum + factor * term);
}

/// What a storage can do with no allocation. `None` leaves it to ftt.
trait InPlace<T> {
    fn dot_in_place(&self, _other: &Self) -> Option<Complex64> {
        None
    }

    fn add_in_place(&mut self, _factor: T, _term: &Self) -> Option<()> {
        None
    }
}

impl<T> InPlace<T> for SparseTensor<T> {}

impl<T: Float> InPlace<T> for DenseTensor<T> {
    fn dot_in_place(&self, other: &Self) -> Option<Complex64> {
        (self.shape() == other.shape()).then(|| dot(self.as_slice(), other.as_slice()))
    }

    fn add_in_place(&mut self, factor: T, term: &Self) -> Option<()> {
        (Self::shape(self) == term.shape())
            .then(|| add_scaled(self.as_mut_slice(), factor, term.as_slice()))
    }
}

impl<T: Float> InPlace<T> for BlockSparseTensor<T> {
    fn dot_in_place(&self, other: &Self) -> Option<Complex64> {
        let dots = self.blocks().filter_map(|(at, cells)| Some(dot(cells, other.block(&at[..])?)));
        (self.layout() == other.layout()).then(|| dots.sum())
    }

    fn add_in_place(&mut self, factor: T, term: &Self) -> Option<()> {
        (self.layout() == term.layout()
            && term.blocks().all(|(at, _)| self.block(&at[..]).is_some()))
        .then_some(())?;
        term.blocks().try_for_each(|(at, cells)| {
            self.block_mut(&at[..]).map(|sums| add_scaled(sums, factor, cells))
        })
    }
}

impl<T: Float> InPlace<T> for AnyTensor<T> {
    fn dot_in_place(&self, other: &Self) -> Option<Complex64> {
        match (self, other) {
            (Self::Dense(own), Self::Dense(other)) => own.dot_in_place(other),
            (Self::BlockSparse(own), Self::BlockSparse(other)) => own.dot_in_place(other),
            _ => None,
        }
    }

    fn add_in_place(&mut self, factor: T, term: &Self) -> Option<()> {
        match (self, term) {
            (Self::Dense(own), Self::Dense(term)) => own.add_in_place(factor, term),
            (Self::BlockSparse(own), Self::BlockSparse(term)) => own.add_in_place(factor, term),
            _ => None,
        }
    }
}

macro_rules! vectors {
    ($($tensor:ident),*) => {$(
        impl<T: Float> Vector for $tensor<T> {}

        impl<T: Float> Arithmetic for $tensor<T> {
            fn dot(left: &Self, right: &Self) -> Result<Complex64> {
                left.dot_in_place(right).map_or_else(|| Ok(left.inner(right)?.widened()), Ok)
            }

            fn add_scaled(sum: &mut Self, factor: T, term: &Self) -> Result<()> {
                if sum.add_in_place(factor, term).is_none() {
                    *sum = sum.zip_union(term, |&sum, &term| sum + factor * term)?;
                }
                Ok(())
            }

            fn scale(vector: &mut Self, factor: T) {
                *vector *= factor;
            }
        }
    )*};
}
vectors!(DenseTensor, BlockSparseTensor, SparseTensor, AnyTensor);

/// Scales a vector to length 1, unless it is zero or not finite. Returns the length that it had.
pub fn normalize<A: Vector>(vector: &mut A) -> Result<f64> {
    // Squares may leave the range although the values do not.
    let far = 2f64.powi(if A::Scalar::PRECISION < 1e-10 { 600 } else { 80 });
    let (mut square, mut unit) = (A::dot(vector, vector)?.re, 1.0);
    if !(far.recip()..far).contains(&square) {
        unit = if square < 1.0 { far.recip() } else { far };
        A::scale(vector, cast(unit.recip()));
        square = A::dot(vector, vector)?.re;
    }
    if square > 0.0 && square.is_finite() {
        A::scale(vector, cast(square.sqrt().recip()));
    }
    Ok(square.sqrt() * unit)
}
