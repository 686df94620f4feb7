//! Sums of scaled contractions, as `tensor!` writes them.

use std::borrow::Cow;

use ftt_plan::{Expression, Term};

use super::bind::Bound;
use super::call::Call;
use super::destination::sealed::{Place, Sealed};
use super::settings::Settings;
use crate::base::memory;
use crate::error::error;
use crate::kernel::Prior;
use crate::tensor::storage::Kind;
use crate::{AnyTensor, BlockSparseTensor, Error, Result, Scalar, Tensor};

/// One term: a contraction, between two optional factors, perhaps negated.
pub struct Summand<'a, T: 'static> {
    /// The product of the term's tensors.
    pub call: Call<'a, T>,
    /// The factors on its left and on its right.
    pub factors: [Option<T>; 2],
    /// The negation, if the term has a minus sign.
    pub negation: Option<fn(T) -> T>,
}

impl<T: Scalar> Summand<'_, T> {
    fn is_plain(&self) -> bool {
        self.factors.iter().all(Option::is_none) && self.negation.is_none()
    }

    fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        let product = self.call.evaluate(storage)?;
        if self.is_plain() {
            return Ok(product);
        }
        let ([left, right], negation) = (&self.factors, self.negation);
        product.map_in_place(&|value| {
            let value = left.iter().fold(value, |value, left| left.clone() * value);
            let value = right.iter().fold(value, |value, right| value * right.clone());
            negation.iter().fold(value, |value, negate| negate(value))
        })
    }

    fn put(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        if self.is_plain() {
            return self.call.evaluate_at(place, prior);
        }
        store(
            self.evaluate(if let Place::Sparse(_) = place { Kind::Sparse } else { Kind::Any })?,
            place,
            prior,
        )
    }
}

/// Checks every term, before any of them runs. Gives the storage of their sum.
fn check<T: Scalar>(
    terms: &[Summand<'_, T>],
    destination: Option<&[usize]>,
    storage: Kind,
) -> Result<Kind> {
    let (mut first_shape, mut kind) = (None, Kind::Blocks);
    for (number, Summand { call, .. }) in (1..).zip(terms) {
        let bound = destination.map_or_else(
            || Bound::new(call.expression, call.operands),
            |shape| call.bound_for(shape),
        );
        let in_term =
            |error: Error| Error::new(error.kind(), format_args!("term {number}: {error}"));
        let (bound, output) = if terms.len() > 1 { bound.map_err(in_term) } else { bound }?;
        let (first, shape) =
            (&first_shape.get_or_insert_with(|| output.shape.clone())[..], &output.shape[..]);
        if first != shape {
            return Err(error!(
                Shape,
                "term 1 has shape {first:?}, but term {number} has shape {shape:?}"
            ));
        }
        kind = kind.min(bound.kind(storage));
    }
    Ok(kind)
}

#[inline(never)]
pub fn evaluate<T: Scalar>(terms: &[Summand<'_, T>], storage: Kind) -> Result<AnyTensor<T>> {
    let storage = check(terms, None, storage)?;
    let mut sum = terms[0].evaluate(storage)?;
    terms[1..]
        .iter()
        .try_for_each(|term| term.put(&mut Sealed::<T>::place(&mut sum), Prior::Addend))?;
    Ok(sum)
}

#[inline(never)]
pub fn evaluate_at<T: Scalar>(
    terms: &[Summand<'_, T>],
    place: &mut Place<'_, T>,
    prior: Prior,
) -> Result<()> {
    if terms.len() > 1 || !terms[0].is_plain() {
        check(terms, Some(place.shape()), Kind::Any)?;
    }
    let put_all = |place: &mut Place<'_, T>| {
        terms[0].put(place, prior)?;
        terms[1..].iter().try_for_each(|term| term.put(place, Prior::Addend))
    };
    // Only its values tell whether charges forbid a term, so blocks change once all terms are in.
    if let (Place::Blocks(destination), 2..) = (&mut *place, terms.len()) {
        let mut staged = match prior {
            Prior::Addend => destination.with_values(memory::copied(destination.values())?),
            _ => BlockSparseTensor::zeros(destination.layout().clone()),
        };
        put_all(&mut Place::Blocks(&mut staged))?;
        **destination = staged;
        return Ok(());
    }
    put_all(place)
}

/// Adds or writes a finished tensor to a destination.
pub fn store<T: Scalar>(
    tensor: impl Tensor<Scalar = T>,
    place: &mut Place<'_, T>,
    prior: Prior,
) -> Result<()> {
    const ALL_AXES: Term = Term { labels: Cow::Borrowed(&[]), ellipsis: Some(0) };
    static COPY: Expression = Expression {
        labels: Cow::Borrowed(&[]),
        inputs: Cow::Borrowed(&[ALL_AXES]),
        output: ALL_AXES,
    };
    Call::new(&COPY, &[tensor.view()], &Settings::default(), None).evaluate_at(place, prior)
}
