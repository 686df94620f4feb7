//! What the macros expand to, and what ftt-mpi needs.
//!
//! Not a public interface: any release may change it.

#![allow(missing_docs)]

pub mod facts;
pub mod foreign;
mod statements;

use std::ops::Deref;

pub use std::borrow::Cow;
pub use std::vec;

pub use ftt_macros::{einsum, tensor};
pub use ftt_plan::{Class, Expression, Label, Term};
pub use num_traits::{One, Zero};

pub use self::statements::*;
use crate::contract::call;
pub use crate::contract::call::Call;
pub use crate::contract::destination::sealed::{Place, Sealed};
pub use crate::contract::formula;
pub use crate::contract::masked::Mask;
pub use crate::contract::network::Planner;
pub use crate::contract::settings::Settings;
pub use crate::contract::structured::Structures;
pub use crate::contract::sum::Summand;
use crate::error::error;
pub use crate::error::or_panic;
pub use crate::io::part::Part;
use crate::kernel::Prior;
pub use crate::precompiled::{Addresses, engine, entry_points};
pub use crate::scalar::Conjugate;
use crate::storage::Storage;
use crate::{Destination, Result, Scalar, SparseTensor, Tensor, TensorView};

pub use crate::storage::Any;

pub mod pieces {
    pub use crate::pieces::*;
}

/// What the random tests set and read.
#[cfg(all(feature = "_varied", debug_assertions))]
pub mod varied {
    pub use ftt_plan::order::vary as vary_search;

    pub use crate::base::choices::{take_counts, take_work};
    pub use crate::base::simd::varied::{CEILINGS, set_ceiling};
    pub use crate::tuning::vary;
}

/// Finds the tensor in an operand by method resolution: the operand itself, or what it dereferences
/// to.
pub struct Probe<'a, X: ?Sized>(pub &'a X);

macro_rules! probe {
    ($name:ident for $receiver:ty => $found:ty  where [$($bounds:tt)*]) => {
        pub trait $name<'a> {
            type Found: ?Sized;
            fn find_tensor(&self) -> &'a Self::Found;
        }

        impl<'a, X: ?Sized> $name<'a> for $receiver where $($bounds)* {
            type Found = $found;

            #[inline]
            fn find_tensor(&self) -> &'a Self::Found {
                self.0
            }
        }
    };
}

pub mod probes {
    use bytemuck::TransparentWrapper as _;

    use super::foreign::{Foreign, ForeignOperand, Vector, VectorOperand};
    use super::{Deref, Probe, Tensor};
    use crate::DenseTensor;

    probe!(Itself for &&&Probe<'a, X> => X where [X: Tensor]);
    probe!(Once for &&Probe<'a, X> => X::Target where [X: Deref<Target: Tensor>]);
    probe!(Twice for &Probe<'a, X> => <X::Target as Deref>::Target where [X: Deref<Target: Deref<Target: Tensor>>]);

    pub trait Wrapped<'a, X> {
        fn find_tensor(&self) -> &'a Foreign<X>;
    }

    impl<'a, X: ForeignOperand> Wrapped<'a, X> for &Probe<'a, X> {
        fn find_tensor(&self) -> &'a Foreign<X> {
            Foreign::wrap_ref(self.0)
        }
    }

    pub trait Listed<'a, X: VectorOperand + ?Sized> {
        fn find_tensor(&self) -> &'a Vector<X::Scalar>;
    }

    impl<'a, X: VectorOperand + ?Sized> Listed<'a, X> for &Probe<'a, X> {
        fn find_tensor(&self) -> &'a Vector<X::Scalar> {
            Vector::wrap_ref(self.0.values())
        }
    }

    /// Nothing implements this: it is asked of an operand only once every probe has failed.
    #[diagnostic::on_unimplemented(
        message = "`{Self}` is not a tensor",
        label = "every operand must be a tensor",
        note = "make one with `DenseTensor::from_vec` or `SparseTensor::from_entries`, or implement `ftt::Tensor`",
        note = "a `Result` needs its `?` first",
        note = "the types of ndarray, nalgebra, faer and sprs need ftt's feature of that name"
    )]
    pub trait Operand {}

    pub trait Neither<'a, X: ?Sized> {
        /// Its result fits whatever follows, so that there is no second error.
        fn find_tensor<T>(&self) -> &'a DenseTensor<T>
        where
            X: Operand,
        {
            unreachable!("nothing meets the bound")
        }
    }

    impl<'a, X: ?Sized> Neither<'a, X> for Probe<'a, X> {}
}

#[inline]
pub fn operand<X: Tensor + ?Sized>(tensor: &X) -> (TensorView<'_, X::Scalar>, X::Storage) {
    let (view, shape) = (tensor.view(), tensor.shape());
    let agree = view.shape().iter().eq(&*shape) || view.failure().is_some();
    (if agree { view } else { inconsistent(&shape, view.shape()) }, X::Storage::default())
}

#[cold]
fn inconsistent<'a, T: Scalar>(claimed: &[usize], viewed: &[usize]) -> TensorView<'a, T> {
    TensorView::failed(
        claimed,
        error!(Shape, "its `shape()` is {claimed:?}, but its `view()` has shape {viewed:?}"),
    )
}

/// On `()`, so that either scalar type can be inferred from the other.
#[diagnostic::on_unimplemented(
    message = "the operands have different scalar types: `{First}` and `{This}`",
    label = "this operand holds `{This}`, but the first holds `{First}`",
    note = "convert one of them with `cast` or `map`, so that all operands hold the same type"
)]
pub trait SameScalar<First, This> {
    fn same(view: TensorView<'_, This>) -> TensorView<'_, First>;
}

#[diagnostic::do_not_recommend]
impl<T> SameScalar<T, T> for () {
    #[inline]
    fn same(view: TensorView<'_, T>) -> TensorView<'_, T> {
        view
    }
}

/// The first operand and a later one. With a method, both types are known before the bound is tried.
pub struct Beside<'f, 'a, First, This>(pub &'f TensorView<'f, First>, pub TensorView<'a, This>);

impl<'a, First, This> Beside<'_, 'a, First, This> {
    #[inline]
    pub fn same_scalar(self) -> TensorView<'a, First>
    where
        (): SameScalar<First, This>,
    {
        <()>::same(self.1)
    }
}

#[inline]
pub fn planner<T: Scalar>() -> Option<Planner<T>> {
    Some(Planner::new())
}

#[inline]
pub fn structures<T: Scalar>() -> Option<Structures<T>> {
    Some(Structures::new())
}

/// What the `earlier` operands need, or what this one does.
#[inline]
pub fn structures_for<T: Scalar, X: Tensor + ?Sized>(
    _: &X,
    earlier: Option<Structures<T>>,
) -> Option<Structures<T>> {
    if const { X::__IS_PLAIN } { earlier } else { structures() }
}

#[inline]
pub fn join<A: Storage, B: Storage>(_: A, _: B) -> A::Join<B> {
    Default::default()
}

#[inline]
pub fn to_tensor<T: Scalar, S: Storage>(call: &Call<'_, T>, _: S) -> Result<S::Tensor<T>> {
    call.evaluate(S::KIND).map(S::unwrap)
}

#[inline]
pub fn to_scalar<T: Scalar>(call: &Call<'_, T>) -> Result<T> {
    let mut scalar = T::zero();
    call.evaluate_into(&mut scalar, Prior::Zeros)?;
    Ok(scalar)
}

/// `&mut` a place, or what the place refers to if it is a `&mut` itself, as a method call borrows.
pub trait Borrow {
    #[inline]
    fn borrow_destination(&mut self) -> &mut Self {
        self
    }
}

impl<D: ?Sized> Borrow for D {}

/// Borrows a destination anew, as passing it to any function does.
#[inline]
pub fn destination<D: ?Sized>(destination: &mut D) -> &mut D {
    destination
}

#[inline]
pub fn add_to<T: Scalar, D: Destination<T> + ?Sized>(
    call: &Call<'_, T>,
    destination: &mut D,
) -> Result<()> {
    call.evaluate_into(destination, Prior::Addend)
}

#[inline]
pub fn write_to<T: Scalar, D: Destination<T> + ?Sized>(
    call: &Call<'_, T>,
    destination: &mut D,
) -> Result<()> {
    call.evaluate_into(destination, Prior::Stale)
}

#[inline]
pub fn masked<T: Scalar + One, U: Scalar>(
    call: &Call<'_, T>,
    mask: &Mask<'_, U>,
) -> Result<(SparseTensor<T>, Budget)> {
    call.finish_masked(mask)
}

#[inline]
pub fn masked_to_tensor<T: Scalar + One, U: Scalar, S: Storage>(
    call: &Call<'_, T>,
    mask: &Mask<'_, U>,
    _: S,
) -> Result<S::Tensor<T>> {
    call.evaluate_masked(mask, S::KIND).map(S::unwrap)
}

#[inline]
pub fn masked_to<T: Scalar, D: Destination<T> + ?Sized>(
    result: Result<(SparseTensor<T>, Budget)>,
    destination: &mut D,
    add: bool,
) -> Result<()> {
    let (result, budget) = result?;
    let _entered = budget.enter();
    call::store(result, &mut destination.place(), statements::prior(add))
}

/// Gives a closure in `#[scalar(...)]` its types.
#[inline(always)]
pub fn apply<F>(operation: impl FnOnce(F, F) -> F, left: F, right: F) -> F {
    operation(left, right)
}

#[inline(always)]
pub fn test<F>(predicate: impl FnOnce(&F) -> bool, value: &F) -> bool {
    predicate(value)
}
