//! `+`, `-`, and scaling by `*` and `/`. They panic where `try_tensor!` would give an error.

use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use num_complex::Complex;

use super::products::same_axes;
use super::{Joined, values};
use crate::contract::call::by_labels;
use crate::contract::sum;
use crate::error::or_panic;
use crate::kernel::Prior;
use crate::storage::sealed::Sealed;
use crate::storage::{Kind, Output};
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, Destination, Result, Scalar, SparseTensor, Tensor,
    TensorView,
};

fn added<T: Scalar>(
    left: TensorView<'_, T>,
    right: TensorView<'_, T>,
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let labels = same_axes(left.shape(), right.shape())?;
    let storage = if storage == Kind::Any { left.kind().min(right.kind()) } else { storage };
    let mut sum = by_labels(&[left], &[&labels], &labels, storage)?;
    add_to(&mut sum, right).map(|()| sum)
}

fn add_to<T: Scalar>(destination: &mut impl Destination<T>, term: TensorView<'_, T>) -> Result<()> {
    let place = &mut destination.place();
    same_axes(place.shape(), term.shape())?;
    sum::store(term, place, Prior::Addend)
}

#[track_caller]
fn mapped<X: Tensor + Into<AnyTensor<X::Scalar>>>(
    tensor: X,
    map: impl Fn(X::Scalar) -> X::Scalar + Sync,
) -> Own<X> {
    X::Storage::unwrap(or_panic(tensor.into().map_in_place(&map)))
}

#[track_caller]
fn scaled<X: Tensor>(tensor: &X, scale: impl Fn(X::Scalar) -> X::Scalar + Sync) -> Own<X> {
    X::Storage::unwrap(or_panic(values::scale(&tensor.view(), scale)))
}

/// The owned tensor with the storage of `X`.
type Own<X> = <<X as Tensor>::Storage as crate::Storage>::Tensor<<X as Tensor>::Scalar>;

macro_rules! sums {
    ($name:ident $method:ident $assign:ident $assign_method:ident, for $tensor:ident where [$($bound:tt)*] $term:expr) => {
        /// Element by element, with any tensor of the same shape. It panics where
        /// [`try_tensor!`](crate::try_tensor) would give an error.
        impl<T: Scalar $($bound)*, B: Tensor<Scalar = T>> $name<B> for &$tensor<T> {
            type Output = Output<$tensor<T>, B>;

            #[track_caller]
            fn $method(self, other: B) -> Self::Output {
                let sum = added(self.view(), $term(other.view()), Joined::<$tensor<T>, B>::KIND);
                Joined::<$tensor<T>, B>::unwrap(or_panic(sum))
            }
        }

        impl<T: Scalar $($bound)*, B: Tensor<Scalar = T>> $name<B> for $tensor<T> {
            type Output = Output<Self, B>;

            #[track_caller]
            fn $method(self, other: B) -> Self::Output {
                $name::$method(&self, other)
            }
        }

        /// The tensor keeps its storage, as a [`Destination`] does. It panics where
        /// [`try_tensor!`](crate::try_tensor) would give an error.
        impl<T: Scalar $($bound)*, B: Tensor<Scalar = T>> $assign<B> for $tensor<T> {
            #[track_caller]
            fn $assign_method(&mut self, other: B) {
                or_panic(add_to(self, $term(other.view())));
            }
        }
    };
}

macro_rules! scalings {
    ($name:ident $method:ident $assign:ident $assign_method:ident, for $tensor:ident of $value:ty) => {
        /// Each entry with the factor on its right. The unstored zeros of a sparse tensor stay zero.
        /// It panics if the result cannot be allocated.
        impl<T: Scalar> $name<T> for $tensor<$value>
        where
            $value: Scalar + $name<T, Output = $value>,
        {
            type Output = Self;

            #[track_caller]
            fn $method(self, factor: T) -> Self {
                mapped(self, |value| $name::<T>::$method(value, factor.clone()))
            }
        }

        impl<T: Scalar> $name<T> for &$tensor<$value>
        where
            $value: Scalar + $name<T, Output = $value>,
        {
            type Output = $tensor<$value>;

            #[track_caller]
            fn $method(self, factor: T) -> $tensor<$value> {
                scaled(self, |value| $name::<T>::$method(value, factor.clone()))
            }
        }

        impl<T: Scalar> $assign<T> for $tensor<$value>
        where
            $value: Scalar + $name<T, Output = $value>,
        {
            #[track_caller]
            fn $assign_method(&mut self, factor: T) {
                *self = scaled(self, |value| $name::<T>::$method(value, factor.clone()));
            }
        }
    };
}

macro_rules! factors_on_the_left {
    ($tensor:ident: $($factor:ty => $value:ty),*) => {$(
        impl Mul<$tensor<$value>> for $factor {
            type Output = $tensor<$value>;

            #[inline]
            #[track_caller]
            fn mul(self, tensor: $tensor<$value>) -> $tensor<$value> {
                tensor * self
            }
        }

        impl Mul<&$tensor<$value>> for $factor {
            type Output = $tensor<$value>;

            #[inline]
            #[track_caller]
            fn mul(self, tensor: &$tensor<$value>) -> $tensor<$value> {
                tensor * self
            }
        }
    )*};
}

fn negated<T: Scalar + Neg<Output = T>>(view: TensorView<'_, T>) -> TensorView<'_, T> {
    view.mapped(&T::neg)
}

macro_rules! operators {
    ($($tensor:ident),*) => {$(
        sums!(Add add AddAssign add_assign, for $tensor where [] std::convert::identity);
        sums!(Sub sub SubAssign sub_assign, for $tensor where [+ Neg<Output = T>] negated);
        scalings!(Mul mul MulAssign mul_assign, for $tensor of T);
        scalings!(Div div DivAssign div_assign, for $tensor of T);
        scalings!(Mul mul MulAssign mul_assign, for $tensor of Complex<T>);
        scalings!(Div div DivAssign div_assign, for $tensor of Complex<T>);
        factors_on_the_left!($tensor: f32 => f32, f64 => f64, i32 => i32, i64 => i64);
        factors_on_the_left!($tensor: f32 => Complex<f32>, Complex<f32> => Complex<f32>);
        factors_on_the_left!($tensor: f64 => Complex<f64>, Complex<f64> => Complex<f64>);

        impl<T: Scalar + Neg<Output = T>> Neg for $tensor<T> {
            type Output = Self;

            #[track_caller]
            fn neg(self) -> Self {
                mapped(self, T::neg)
            }
        }

        impl<T: Scalar + Neg<Output = T>> Neg for &$tensor<T> {
            type Output = $tensor<T>;

            #[track_caller]
            fn neg(self) -> $tensor<T> {
                scaled(self, T::neg)
            }
        }
    )*};
}
operators!(DenseTensor, SparseTensor, BlockSparseTensor, AnyTensor);
