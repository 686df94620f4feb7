//! What `tensor!` expands to.

use std::ops::Div;

use num_complex::Complex;
use num_traits::{Inv, One, Zero};

pub use crate::base::budget::Budget;
use crate::contract::destination::sealed::{Place, Sealed};
use crate::contract::entrywise::{divide_each, multiply_each};
use crate::contract::fixed::{self, Fixed};
use crate::contract::formula::{Finished, Formula, Negation, Operation};
use crate::contract::sum;
use crate::contract::sum::Summand;
use crate::kernel::Prior;
use crate::scalar::{Conjugate, take};
use crate::storage::{Kind, Storage};
use crate::{AnyTensor, Destination, Result, Scalar, TensorView};

/// The right side of a `tensor!`. Only one that is more than a plain sum compiles the code for formulas.
pub trait Terms<T> {
    /// That of the whole statement. The other methods run under it.
    fn budget(&self) -> Budget;
    fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>>;
    fn evaluate_at(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()>;
    fn evaluate_apart(&self, storage: Kind) -> Result<Finished<T>>;
}

impl<T: Scalar, const N: usize> Terms<T> for [Summand<'_, T>; N] {
    /// A plain sum has no limit. A scalar may form one in the midst of a call whose limit or cancelling is none of its
    /// concern.
    fn budget(&self) -> Budget {
        Budget::default()
    }

    fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        sum::evaluate(self, storage)
    }

    fn evaluate_at(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        sum::evaluate_at(self, place, prior)
    }

    fn evaluate_apart(&self, storage: Kind) -> Result<Finished<T>> {
        sum::evaluate(self, storage).map(Finished::whole)
    }
}

impl<T: Scalar> Terms<T> for Formula<'_, T> {
    fn budget(&self) -> Budget {
        self.budget.clone()
    }

    fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        Self::evaluate(self, storage)
    }

    fn evaluate_at(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        Self::evaluate_at(self, place, prior)
    }

    fn evaluate_apart(&self, storage: Kind) -> Result<Finished<T>> {
        Self::evaluate_apart(self, storage)
    }
}

#[inline]
pub fn sum_to_tensor<T: Scalar, S: Storage>(terms: &impl Terms<T>, _: S) -> Result<S::Tensor<T>> {
    let _entered = terms.budget().enter();
    terms.evaluate(S::KIND).map(S::unwrap)
}

#[inline]
pub fn sum_to_scalar<T: Scalar>(terms: &impl Terms<T>) -> Result<T> {
    let (_entered, mut scalar) = (terms.budget().enter(), T::zero());
    terms.evaluate_at(&mut scalar.place(), Prior::Zeros)?;
    Ok(scalar)
}

/// For a sum that reads its own destination, and so is finished first. `own` is that destination as an operand.
#[inline]
pub fn sum_apart<T: Scalar>(
    terms: &impl Terms<T>,
    own: Option<&TensorView<'_, T>>,
) -> Result<(Finished<T>, Budget)> {
    let is_sparse = own.is_some_and(|own| own.kind() == Kind::Sparse);
    let storage = if is_sparse { Kind::Sparse } else { Kind::Any };
    terms.budget().finish(|| terms.evaluate_apart(storage), Finished::bytes)
}

/// A destination, or the part of it at some fixed coordinates.
pub struct Left<'a, T>(Place<'a, T>, Option<Fixed<'a>>);

#[inline]
pub fn left<'a, T: Scalar, D: Destination<T> + ?Sized>(
    destination: &'a mut D,
    fixed: Option<Fixed<'a>>,
) -> Left<'a, T> {
    Left(destination.place(), fixed)
}

impl<T: Scalar> Left<'_, T> {
    #[inline]
    fn change(
        mut self,
        budget: Budget,
        mut change: impl FnMut(&mut Place<'_, T>) -> Result<()>,
    ) -> Result<()> {
        let _entered = budget.enter();
        match self.1 {
            None => change(&mut self.0),
            Some(fixed) => fixed::destination(&mut self.0, fixed, &mut change),
        }
    }
}

#[inline]
pub fn sum_to<T: Scalar>(terms: &impl Terms<T>, left: Left<'_, T>, add: bool) -> Result<()> {
    left.change(terms.budget(), |place| terms.evaluate_at(place, prior(add)))
}

#[inline]
pub fn update<T: Scalar>(
    formula: &Formula<'_, T>,
    left: Left<'_, T>,
    operation: Operation<T>,
) -> Result<()> {
    left.change(formula.budget(), |place| formula.update(place, operation))
}

#[inline]
pub fn store<T: Scalar>(
    sum: Result<(Finished<T>, Budget)>,
    left: Left<'_, T>,
    add: bool,
) -> Result<()> {
    let (sum, budget) = sum?;
    left.change(budget, |place| sum.store(place, prior(add)))
}

#[inline]
pub(super) fn prior(add: bool) -> Prior {
    if add { Prior::Addend } else { Prior::Stale }
}

pub fn fixed<'a, T: Scalar>(
    view: &'a TensorView<'a, T>,
    fixed: Fixed<'_>,
    budget: &Budget,
) -> TensorView<'a, T> {
    fixed::operand(view, fixed, budget)
}

/// The value of an operand whose coordinates are all fixed. If its view has failed, the formula says so.
pub fn only_value<T: Scalar>(view: &TensorView<'_, T>) -> T {
    view.as_row_major().map_or_else(T::zero, |cells| cells[0].clone())
}

/// Stands for the scalar type where there is no tensor, until the destination tells it.
pub fn no_view<'a, T: Scalar>() -> TensorView<'a, T> {
    TensorView::from_slice([0], &[])
}

/// Gives a closure its types, and a loop to run in.
#[inline]
pub fn function<T: Scalar, F: Fn(T) -> T + Sync>(
    _view: &TensorView<'_, T>,
    function: F,
) -> impl Fn(&mut [T]) + Sync + use<T, F> {
    move |values| values.iter_mut().for_each(|value| *value = function(take(value)))
}

#[inline]
pub fn then_conjugate<T: Conjugate>(
    function: impl Fn(&mut [T]) + Sync,
) -> impl Fn(&mut [T]) + Sync {
    move |values| {
        function(values);
        values.iter_mut().for_each(|value| *value = take(value).conjugate());
    }
}

/// The functions that need no definition.
pub mod functions {
    use num_complex::ComplexFloat;

    pub fn abs<T: ComplexFloat + From<T::Real>>(value: T) -> T {
        value.abs().into()
    }

    macro_rules! forward {
        ($($function:ident),*) => {$(
            #[inline]
            pub fn $function<T: ComplexFloat>(value: T) -> T {
                value.$function()
            }
        )*};
    }
    forward!(cos, exp, ln, sin, sqrt, tanh);
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` has no exact division",
    label = "this divides by a `{Self}`",
    note = "`/` needs a scalar that implements `std::ops::Div` and `num_traits::Inv`, as floats and fractions do",
    note = "a quotient of integers depends on where it is taken; use the method `divide`, or the operator on a whole tensor"
)]
pub trait Divide: Scalar + Div<Output = Self> {}

#[diagnostic::do_not_recommend]
impl<T: Scalar + Div<Output = T> + Inv> Divide for T {}

#[inline]
pub fn division<T: Divide>(_view: &TensorView<'_, T>) -> Operation<T> {
    divide_each
}

#[inline]
pub fn multiplication<T: Scalar>(_view: &TensorView<'_, T>) -> Operation<T> {
    multiply_each
}

#[inline]
pub fn one<T: One>(_view: &TensorView<'_, T>) -> T {
    T::one()
}

pub fn conjugated<'a, T: Conjugate>(
    view: &TensorView<'a, T>,
    budget: &Budget,
) -> TensorView<'a, T> {
    let _entered = budget.clone().enter();
    view.conjugated()
}

#[diagnostic::on_unimplemented(
    message = "a factor of type `{Self}` cannot scale tensors of `{T}`",
    label = "this is not a `{T}`",
    note = "a factor without labels must have the tensors' scalar type; a tensor needs its labels, as in `a[i, j]`"
)]
pub trait Factor<T> {
    fn into_scalar(self) -> T;
}

#[diagnostic::do_not_recommend]
impl<T> Factor<T> for T {
    fn into_scalar(self) -> T {
        self
    }
}

#[diagnostic::do_not_recommend]
impl<R: Zero> Factor<Complex<R>> for R {
    fn into_scalar(self) -> Complex<R> {
        Complex::new(self, R::zero())
    }
}

/// A factor as the scalar type of `view`.
#[inline]
pub fn factor<T, F: Factor<T> + Clone>(_view: &TensorView<'_, T>, factor: &F) -> T {
    factor.clone().into_scalar()
}

#[inline]
pub fn scalar_view<T: Scalar>(value: &T) -> TensorView<'_, T> {
    TensorView::from_slice([], std::slice::from_ref(value))
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` has no negation",
    label = "this needs to negate a `{Self}`",
    note = "a minus sign needs a scalar that implements `std::ops::Neg`"
)]
pub trait Negate {
    fn negate(self) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: std::ops::Neg<Output = T>> Negate for T {
    fn negate(self) -> Self {
        -self
    }
}

#[inline]
pub fn negations<T: Negate + Scalar>(_view: &TensorView<'_, T>) -> Negation<T> {
    Negation {
        single: T::negate,
        each: |values| values.iter_mut().for_each(|value| *value = take(value).negate()),
    }
}

#[inline]
pub fn negation<T: Negate>(_view: &TensorView<'_, T>) -> Option<fn(T) -> T> {
    Some(T::negate)
}
