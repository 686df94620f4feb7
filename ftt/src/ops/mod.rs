//! The operations around a contraction, as methods of every owned tensor.
//!
//! Each is written once, on views, in terms of the kernels; macros give them their types.

pub(crate) mod axes;
mod entrywise;
mod folds;
mod in_place;
mod operators;
mod products;
mod reductions;
mod values;

use std::ops::RangeBounds;

use num_complex::ComplexFloat;
use num_traits::{NumCast, ToPrimitive};

use crate::scalar::Conjugate;
use crate::storage::sealed::Sealed;
use crate::storage::{Kind, Output, Storage};
use crate::{AnyTensor, BlockSparseTensor, DenseTensor, Result, Scalar, SparseTensor, Tensor};

/// The storage of a result whose operands have the types `A` and `B`.
type Joined<A, B> = <<A as Tensor>::Storage as Storage>::Join<<B as Tensor>::Storage>;

macro_rules! operations {
    ($($tensor:ident),*) => {$(
        /// Operations on values.
        impl<T: Scalar> $tensor<T> {
            /// The tensor with `map` applied to each entry, in order. The unstored zeros of a sparse
            /// tensor stay zero.
            ///
            /// # Errors
            ///
            /// If the result cannot be allocated.
            pub fn map<U: Scalar>(&self, map: impl FnMut(&T) -> U) -> Result<$tensor<U>> {
                values::map(&self.view(), map).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The tensor with its values in another type of number. As with `as`, a float is cut
            /// to a whole number and a wide float is rounded.
            ///
            /// # Errors
            ///
            /// If a value is out of the range of an integer `U`, or is complex and `U` is real; or
            /// if the result cannot be allocated.
            pub fn cast<U: Scalar + NumCast>(&self) -> Result<$tensor<U>>
            where
                T: ToPrimitive + std::fmt::Display,
            {
                values::try_map(&self.view(), values::cast).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The complex conjugate. Charged axes turn round, and the total charge changes its sign.
            ///
            /// # Errors
            ///
            /// If the result cannot be allocated.
            pub fn conjugate(&self) -> Result<Self>
            where
                T: Conjugate,
            {
                values::conjugate(&self.view()).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The tensor with zero for each value whose absolute value is at most `tolerance`.
            ///
            /// # Errors
            ///
            /// If the result cannot be allocated.
            pub fn prune(&self, tolerance: T::Real) -> Result<Self>
            where
                T: ComplexFloat,
            {
                self.map(|&value| if value.abs() <= tolerance { T::zero() } else { value })
            }

            /// The Frobenius norm: the root of the sum of the squared absolute values. The squares
            /// do not overflow or underflow.
            pub fn norm(&self) -> T::Real
            where
                T: ComplexFloat,
            {
                values::norm(&self.view())
            }
        }

        /// Sums and products. The other operand may be any tensor. Beside the errors that each lists,
        /// they fail if its view could not be built, or if charges do not fit.
        impl<T: Scalar> $tensor<T> {
            /// The sum over `axes`, which leave the shape.
            ///
            /// # Errors
            ///
            /// If `axes` are not distinct axes of this tensor, or the result cannot be allocated.
            pub fn sum_axes(&self, axes: impl AsRef<[usize]>) -> Result<Self> {
                products::sum_axes(self.view(), axes.as_ref(), Kind::Any).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The sum over all cells of the conjugate of this tensor times `other`: NumPy's `vdot`.
            ///
            /// # Errors
            ///
            /// If the shapes differ.
            pub fn inner(&self, other: &(impl Tensor<Scalar = T> + ?Sized)) -> Result<T>
            where
                T: Conjugate,
            {
                products::inner([self.view(), other.view()])
            }

            /// The element-wise product.
            ///
            /// # Errors
            ///
            /// If the shapes differ, or the result cannot be allocated.
            #[doc(alias = "*", alias = "multiply")]
            pub fn hadamard<B: Tensor<Scalar = T> + ?Sized>(&self, other: &B) -> Result<Output<Self, B>> {
                products::hadamard([self.view(), other.view()], Joined::<Self, B>::KIND).map(Joined::<Self, B>::unwrap)
            }

            /// The contraction of each of `axes` with the one of `other_axes` at the same place. The
            /// result has the remaining axes of this tensor, then those of `other`.
            ///
            /// # Errors
            ///
            /// If the lists are not distinct axes of their tensors, differ in length, or pair
            /// different extents; or if the result cannot be allocated.
            pub fn tensordot<B: Tensor<Scalar = T> + ?Sized>(
                &self,
                other: &B,
                axes: impl AsRef<[usize]>,
                other_axes: impl AsRef<[usize]>,
            ) -> Result<Output<Self, B>> {
                let (operands, axes) = ([self.view(), other.view()], [axes.as_ref(), other_axes.as_ref()]);
                products::tensordot(operands, axes, Joined::<Self, B>::KIND).map(Joined::<Self, B>::unwrap)
            }
        }
    )*};
}
operations!(DenseTensor, SparseTensor, BlockSparseTensor, AnyTensor);

/// Those that would cut across blocks.
macro_rules! reshapings {
    ($($tensor:ident),*) => {$(
        impl<T: Scalar> $tensor<T> {
            /// The Kronecker product, each of whose extents is the product of the two tensors'. The
            /// one of lower rank gets leading axes of extent 1.
            ///
            /// # Errors
            ///
            /// If an extent overflows, or the result cannot be allocated.
            pub fn kron<B: Tensor<Scalar = T> + ?Sized>(&self, other: &B) -> Result<Output<Self, B>> {
                products::kron([self.view(), other.view()], Joined::<Self, B>::KIND).map(Joined::<Self, B>::unwrap)
            }
        }

        /// Operations along an axis. Each gives a copy.
        impl<T: Scalar> $tensor<T> {
            /// The part whose coordinates along `axis` are in `range`.
            ///
            /// # Errors
            ///
            /// If the axis or the range is out of bounds, or the result cannot be allocated.
            pub fn slice(&self, axis: usize, range: impl RangeBounds<usize>) -> Result<Self> {
                let bounds = (range.start_bound().cloned(), range.end_bound().cloned());
                axes::slice(&self.view(), axis, bounds).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The tensor whose coordinate `n` along `axis` is this one's `coords[n]`. They may repeat.
            ///
            /// # Errors
            ///
            /// If the axis or a coordinate is out of bounds, or the result cannot be allocated.
            pub fn select(&self, axis: usize, coords: impl AsRef<[usize]>) -> Result<Self> {
                axes::select(&self.view(), axis, coords.as_ref()).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The tensor with a new axis of extent 1 at the place `axis`.
            ///
            /// # Errors
            ///
            /// If `axis` is greater than the rank, or the result cannot be allocated.
            pub fn insert_axis(&self, axis: usize) -> Result<Self> {
                Self::stack(axis, [self])
            }

            /// The part at `coord` along `axis`, without that axis.
            ///
            /// # Errors
            ///
            /// If the axis or the coordinate is out of bounds, or the result cannot be allocated.
            pub fn remove_axis(&self, axis: usize, coord: usize) -> Result<Self> {
                axes::remove(&self.view(), axis, coord).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The tensors one after another along `axis`.
            ///
            /// # Errors
            ///
            /// If there are none, the axis is out of bounds, the shapes differ in another axis, or
            /// the result cannot be allocated.
            pub fn concatenate<'a>(axis: usize, tensors: impl IntoIterator<Item = &'a Self>) -> Result<Self> {
                let views: Vec<_> = tensors.into_iter().map(Tensor::view).collect();
                axes::join(&views, axis, axes::Along::Existing).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The tensors side by side along a new axis at the place `axis`.
            ///
            /// # Errors
            ///
            /// If there are none, `axis` is greater than their rank, their shapes differ, or the
            /// result cannot be allocated.
            pub fn stack<'a>(axis: usize, tensors: impl IntoIterator<Item = &'a Self>) -> Result<Self> {
                let views: Vec<_> = tensors.into_iter().map(Tensor::view).collect();
                axes::join(&views, axis, axes::Along::New).map(<Self as Tensor>::Storage::unwrap)
            }
        }
    )*};
}
reshapings!(DenseTensor, SparseTensor, AnyTensor);

impl<T: Scalar> BlockSparseTensor<T> {
    /// The tensor whose axis `n` is this one's axis `axes[n]`, with its blocks and charges.
    ///
    /// # Errors
    ///
    /// If `axes` does not name each axis once, or the result cannot be allocated.
    pub fn permute(&self, axes: impl AsRef<[usize]>) -> Result<Self> {
        products::permute(self.view(), axes.as_ref()).map(<Self as Tensor>::Storage::unwrap)
    }
}
