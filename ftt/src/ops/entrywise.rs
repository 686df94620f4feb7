//! The methods that work entry by entry, with a closure or with another tensor.

use std::ops::Div;

use crate::base::budget::apart;
use crate::contract::destination::sealed::Sealed as _;
use crate::contract::entrywise::{self, Own, masked, united};
use crate::storage::sealed::Sealed;
use crate::{AnyTensor, BlockSparseTensor, DenseTensor, Result, Scalar, SparseTensor, Tensor};

macro_rules! entrywise {
    ($($tensor:ident),*) => {$(
        /// Entry by entry. The [entries](Tensor::entries) of a dense tensor or a stored block are all its cells; the
        /// unstored zeros of any other stay zero. Closures run on several threads, in any order.
        ///
        /// Another tensor may have any storage, and must have this one's shape; the result has this one's storage, or is
        /// sparse if that is symmetric.
        /// They fail if the shapes differ, the other's view could not be built, or the result cannot be allocated.
        impl<T: Scalar> $tensor<T> {
            /// The tensor with `map(coords, value)` for each entry.
            pub fn map_indexed<U: Scalar>(&self, map: impl Fn(&[usize], &T) -> U + Sync) -> Result<$tensor<U>> {
                Own::of(&self.view())?.indexed(map).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The entries for which `keep(coords, value)` holds. `|at, _| at[0] > at[1]` gives a lower triangle.
            pub fn filter(&self, keep: impl Fn(&[usize], &T) -> bool + Sync) -> Result<Self> {
                self.map_indexed(|coords, value| if keep(coords, value) { value.clone() } else { T::zero() })
            }

            /// The entries at which `mask` is not zero. Within a product, `mask =` of [`einsum!`](crate::einsum)
            /// can spare the work on the others.
            pub fn mask(&self, mask: &(impl Tensor + ?Sized)) -> Result<Self> {
                masked(&self.view(), &mask.view(), true).map(<Self as Tensor>::Storage::unwrap)
            }

            /// The entries at which `mask` is zero.
            pub fn mask_out(&self, mask: &(impl Tensor + ?Sized)) -> Result<Self> {
                masked(&self.view(), &mask.view(), false).map(<Self as Tensor>::Storage::unwrap)
            }

            /// `combine` of the two values wherever either tensor has an entry, with zero for one that has none.
            /// It also fails for a value that this tensor's charges forbid.
            pub fn zip_union<B: Tensor + ?Sized, U: Scalar>(
                &self,
                other: &B,
                combine: impl Fn(&T, &B::Scalar) -> U + Sync,
            ) -> Result<$tensor<U>> {
                united(&self.view(), &other.view(), combine).map(<Self as Tensor>::Storage::unwrap)
            }

            /// `combine` of the two values wherever both tensors have an entry, and zero elsewhere.
            pub fn zip_intersection<B: Tensor + ?Sized, U: Scalar>(
                &self,
                other: &B,
                combine: impl Fn(&T, &B::Scalar) -> U + Sync,
            ) -> Result<$tensor<U>> {
                let (view, other) = (self.view(), other.view());
                let own = Own::of(&view)?;
                let where_both = |own: &T, other: &B::Scalar, is_stored| if is_stored { combine(own, other) } else { U::zero() };
                own.joined(&own.partner(&other)?, where_both).map(<Self as Tensor>::Storage::unwrap)
            }

            /// Each entry divided by the value of `other` at its place, be that stored or zero.
            ///
            /// # Panics
            ///
            /// Where `/` does: for integers, if an entry meets a zero.
            pub fn divide(&self, other: &(impl Tensor<Scalar = T> + ?Sized)) -> Result<Self>
            where
                T: Div<Output = T>,
            {
                let (view, other) = (self.view(), other.view());
                let own = Own::of(&view)?;
                let quotient = |own: &T, other: &T, _| own.clone() / other.clone();
                own.joined(&own.partner(&other)?, quotient).map(<Self as Tensor>::Storage::unwrap)
            }
        }
    )*};
}
entrywise!(DenseTensor, SparseTensor, BlockSparseTensor, AnyTensor);

macro_rules! in_place {
    ($($tensor:ident),*) => {$(
        impl<T: Scalar> $tensor<T> {
            /// As [`map`](Self::map), with no copy, on several threads and in any order.
            ///
            /// # Panics
            ///
            /// If a sparse tensor loses entries, and there is no memory to list the rows that are left.
            #[track_caller]
            pub fn map_in_place(&mut self, map: impl Fn(&T) -> T + Sync) {
                apart(|| entrywise::map_in_place::<T>(&mut self.place(), |value| *value = map(value)));
            }
        }
    )*};
}
in_place!(DenseTensor, SparseTensor, BlockSparseTensor);

impl<T: Scalar> AnyTensor<T> {
    /// As [`SparseTensor::map_in_place`]. A symmetric tensor becomes a sparse one.
    ///
    /// # Panics
    ///
    /// If there is no memory for that, or to list the rows that are left of a sparse tensor.
    #[track_caller]
    pub fn map_in_place(&mut self, map: impl Fn(&T) -> T + Sync) {
        if let Self::Symmetric(symmetric) = self {
            *self = apart(|| symmetric.to_sparse()).into();
        }
        apart(|| entrywise::map_in_place::<T>(&mut self.place(), |value| *value = map(value)));
    }
}
