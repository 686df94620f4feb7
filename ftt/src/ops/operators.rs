//! `+`, `-`, and scaling by `*` and `/`. They panic where `try_tensor!` would give an error.

use std::convert::identity;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use num_complex::Complex;

use super::products::same_axes;
use super::{Joined, values};
use crate::base::budget::apart;
use crate::contract::call::{by_labels, store};
use crate::contract::destination::sealed::Place;
use crate::contract::entrywise::map_in_place;
use crate::kernel::Prior;
use crate::kernel::unary::convert::store_mapped;
use crate::scalar::take;
use crate::storage::sealed::Sealed;
use crate::storage::{Kind, Output};
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, Destination, Result, Scalar, SparseTensor, Storage,
    Tensor, TensorView,
};

/// How a term enters a sum: by its values where they lie beside the sum's, and otherwise as a whole.
struct Sign<OfValue, OfView>(OfValue, OfView);

impl<OfValue, OfView> Sign<OfValue, OfView> {
    fn added<'a, T: Scalar>(
        self,
        left: TensorView<'_, T>,
        right: TensorView<'a, T>,
        storage: Kind,
    ) -> Result<AnyTensor<T>>
    where
        OfValue: Fn(T) -> T + Sync,
        OfView: Fn(TensorView<'a, T>) -> TensorView<'a, T>,
    {
        let labels = same_axes(left.shape(), right.shape())?;
        let storage = if storage == Kind::Any { left.kind().min(right.kind()) } else { storage };
        let mut sum = by_labels(&[left], &[&labels], &labels, storage)?;
        self.add_to(&mut sum, right).map(|()| sum)
    }

    fn add_to<'a, T: Scalar>(
        self,
        destination: &mut impl Destination<T>,
        term: TensorView<'a, T>,
    ) -> Result<()>
    where
        OfValue: Fn(T) -> T + Sync,
        OfView: Fn(TensorView<'a, T>) -> TensorView<'a, T>,
    {
        let place = &mut destination.place();
        if let (Place::Blocks(sum), Some(term)) = (&mut *place, term.as_blocks())
            && let Some(outcome) = sum.add_multiple(term, &self.0)
        {
            return outcome;
        }
        if let Some((slots, values)) = place.beside(&term) {
            return store_mapped(slots, values, Prior::Addend, self.0);
        }
        same_axes(place.shape(), term.shape())?;
        store(self.1(term), place, Prior::Addend)
    }
}

/// Maps the values where they are, unless they have a symmetry.
#[track_caller]
fn scale_in_place<X>(tensor: &mut X, scale: impl Fn(X::Scalar) -> X::Scalar + Send + Sync + 'static)
where
    X: Tensor<Storage: Storage<Tensor<X::Scalar> = X>> + Destination<X::Scalar>,
{
    if matches!(tensor.place(), Place::Symmetric(_)) {
        *tensor = scaled(tensor, scale);
        return;
    }
    apart(|| map_in_place(&mut tensor.place(), |value| *value = scale(take(value))));
}

#[track_caller]
fn scaled<X: Tensor>(
    tensor: &X,
    scale: impl Fn(X::Scalar) -> X::Scalar + Send + Sync + 'static,
) -> Own<X> {
    X::Storage::unwrap(apart(|| values::scale(&tensor.view(), scale)))
}

/// The owned tensor with the storage of `X`.
type Own<X> = <<X as Tensor>::Storage as Storage>::Tensor<<X as Tensor>::Scalar>;

macro_rules! sums {
    ($name:ident $method:ident $assign:ident $assign_method:ident, for $tensor:ident where [$($bound:tt)*] $sign:expr) => {
        /// Element by element, with any tensor of the same shape. It panics where
        /// [`try_tensor!`](crate::try_tensor) would give an error.
        impl<T: Scalar $($bound)*, B: Tensor<Scalar = T>> $name<B> for &$tensor<T> {
            type Output = Output<$tensor<T>, B>;

            #[track_caller]
            fn $method(self, other: B) -> Self::Output {
                let sum = || $sign.added(self.view(), other.view(), Joined::<$tensor<T>, B>::KIND);
                Joined::<$tensor<T>, B>::unwrap(apart(sum))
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
                apart(|| $sign.add_to(self, other.view()));
            }
        }
    };
}

macro_rules! scalings {
    ($name:ident $method:ident $assign:ident $assign_method:ident, for $tensor:ident of $value:ty) => {
        /// Each entry with the factor on its right. The unstored zeros of a sparse tensor stay zero.
        /// It panics if the result cannot be allocated.
        ///
        /// The factor is never a tensor: for that there are [`hadamard`](Self::hadamard) and [`einsum!`](crate::einsum).
        impl<T: Scalar> $name<T> for $tensor<$value>
        where
            $value: Scalar + $name<T, Output = $value>,
        {
            type Output = Self;

            #[track_caller]
            fn $method(mut self, factor: T) -> Self {
                $assign::<T>::$assign_method(&mut self, factor);
                self
            }
        }

        impl<T: Scalar> $name<T> for &$tensor<$value>
        where
            $value: Scalar + $name<T, Output = $value>,
        {
            type Output = $tensor<$value>;

            #[track_caller]
            fn $method(self, factor: T) -> $tensor<$value> {
                scaled(self, move |value| $name::<T>::$method(value, factor.clone()))
            }
        }

        impl<T: Scalar> $assign<T> for $tensor<$value>
        where
            $value: Scalar + $name<T, Output = $value>,
        {
            #[track_caller]
            fn $assign_method(&mut self, factor: T) {
                scale_in_place(self, move |value| $name::<T>::$method(value, factor.clone()));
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
        sums!(Add add AddAssign add_assign, for $tensor where [] Sign(identity, identity));
        sums!(Sub sub SubAssign sub_assign, for $tensor where [+ Neg<Output = T>] Sign(T::neg, negated));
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
            fn neg(mut self) -> Self {
                scale_in_place(&mut self, T::neg);
                self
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
