//! Sums of scaled contractions, as `tensor!` writes them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ftt_plan::Expression;

use super::bind::Bound;
use super::call::{Call, store};
use super::common_parts::CommonPart;
use super::destination::sealed::{Place, Sealed};
use crate::base::axes::PerAxis;
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::base::memory;
use crate::error::error;
use crate::kernel::Prior;
use crate::kernel::unary::convert::store_mapped;
use crate::scalar::{downcast, is_float};
use crate::tensor::storage::Kind;
use crate::{AnyTensor, BlockSparseTensor, Result, Scalar, Tensor, TensorView};

/// One term: a contraction, between two optional factors, perhaps negated.
pub struct Summand<'a, T: 'static> {
    /// The product of the term's tensors.
    pub call: Call<'a, T>,
    /// The factors on its left and on its right.
    pub factors: [Option<T>; 2],
    /// The negation, if the term has a minus sign.
    pub negation: Option<fn(T) -> T>,
    /// How its operands are written, for errors.
    pub names: &'a [&'a str],
}

impl<T: Scalar> Summand<'_, T> {
    fn is_plain(&self) -> bool {
        self.factors.iter().all(Option::is_none) && self.negation.is_none()
    }

    /// A value of the product with the factors and the sign.
    #[inline]
    fn scaled(&self, value: T) -> T {
        let [left, right] = &self.factors;
        let value = left.iter().fold(value, |value, left| left.clone() * value);
        let value = right.iter().fold(value, |value, right| value * right.clone());
        self.negation.iter().fold(value, |value, negate| negate(value))
    }

    /// For floats, one moderate number that does what [`scaled`](Self::scaled) does.
    fn coefficient(&self) -> Option<T> {
        let factor = match &self.factors {
            [Some(factor), None] | [None, Some(factor)] => factor.clone(),
            [Some(left), Some(right)] if is_float::<T>() => left.clone() * right.clone(),
            // A complex one would turn an infinity into NaN.
            _ => downcast(1f64).or(downcast(1f32))?,
        };
        let signed = || self.negation.iter().fold(factor, |factor, negate| negate(factor));
        is_float::<T>().then(signed).filter(|factor| has_power(factor, 1))
    }

    fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        let product = self.call.evaluate(storage)?;
        if self.is_plain() { Ok(product) } else { product.into_mapped(&|value| self.scaled(value)) }
    }

    fn put(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        let (Call { expression, operands, .. }, coefficient) = (&self.call, self.coefficient());
        if let ([term], [operand]) = (&expression.inputs[..], operands)
            && (&term.labels, term.ellipsis)
                == (&expression.output.labels, expression.output.ellipsis)
            && term.labels.len() == operand.shape().len()
            && expression.labels.iter().all(|label| !label.diagonal)
            && let Some((slots, values)) = place.beside(operand)
        {
            note(Choice::ValuesSideBySide);
            return match coefficient.filter(|_| !self.is_plain()) {
                Some(factor) => {
                    store_mapped(slots, values, prior, move |value| factor.clone() * value)
                }
                None => store_mapped(slots, values, prior, |value| self.scaled(value)),
            };
        }
        if self.is_plain() {
            return self.call.evaluate_at(place, prior);
        }
        if let (Some(factor), Place::Dense(_, cells)) = (coefficient, &*place)
            && let Some(outcome) = self.put_with_factor(factor, cells.len(), place, prior)
        {
            return outcome;
        }
        let storage = if let Place::Sparse(_) = place { Kind::Sparse } else { Kind::Any };
        store(self.evaluate(storage)?, place, prior)
    }

    /// Lets the contraction apply `factor`, so that its result goes straight to the `cells` of `place`: as a second
    /// operand, or within the smallest one.
    fn put_with_factor(
        &self,
        factor: T,
        cells: usize,
        place: &mut Place<'_, T>,
        prior: Prior,
    ) -> Option<Result<()>> {
        let Call { expression, operands, settings, .. } = self.call;
        let (planner, structures) = (self.call.planner, self.call.structures);
        if let ([term], [operand], None) = (&expression.inputs[..], operands, planner) {
            note(Choice::FactorAsOperand);
            let (terms, out) =
                ([(&term.labels[..], term.ellipsis), (&[], None)], &expression.output);
            let expression = &Expression::new(&terms, (&out.labels, out.ellipsis)).ok()?;
            let operands =
                &[operand.view(), TensorView::from_slice([], std::slice::from_ref(&factor))];
            return Some(
                Call { expression, operands, settings, planner, structures }
                    .evaluate_at(place, prior),
            );
        }
        let smallest = (0..operands.len())
            .min_by_key(|&n| operands[n].nnz())
            .filter(|&n| operands[n].nnz() <= cells)?;
        // Intermediate results carry the factor too, and are not checked.
        has_power(&factor, 3).then_some(())?;
        note(Choice::FactorInOperand);
        let (mut operands, leaves_range) =
            (Vec::from_iter(operands.iter().map(Tensor::view)), AtomicBool::new(false));
        operands[smallest] = operands[smallest].mapped(&|value| {
            let scaled = factor.clone() * value.clone();
            if !has_power(&scaled, 1) && !value.is_zero() {
                leaves_range.store(true, Relaxed);
            }
            scaled
        });
        let call = Call { expression, operands: &operands, settings, planner, structures };
        (!leaves_range.into_inner()).then(|| call.evaluate_at(place, prior))
    }
}

/// Whether a float can be squared so often and be neither zero, nor infinite, nor NaN: it is far from the ends of its
/// range.
fn has_power<T: Scalar>(value: &T, squarings: usize) -> bool {
    let power = (0..squarings).fold(value.clone(), |power, _| power.clone() * power);
    !power.is_zero() && (T::zero() * power).is_zero()
}

/// Checks every term, before any of them runs. Gives the storage of their sum.
fn check<T: Scalar>(
    terms: &[Summand<'_, T>],
    destination: Option<&[usize]>,
    storage: Kind,
) -> Result<Kind> {
    let (mut first_shape, mut kind) = (None, Kind::Blocks);
    let spelled = |term: &Summand<'_, T>| term.names.join(" * ");
    for term @ Summand { call, names, .. } in terms {
        let (bound, output) = Bound::named(call.expression, call.operands, names)?;
        if let Some(wanted) = destination.filter(|&wanted| *wanted != output.shape[..]) {
            let (term, shape) = (spelled(term), &output.shape[..]);
            return Err(error!(
                Shape,
                "`{term}` has shape {shape:?}, but the left side has shape {wanted:?}"
            ));
        }
        let (first, shape) =
            (&first_shape.get_or_insert_with(|| output.shape.clone())[..], &output.shape[..]);
        if first != shape {
            let [one, other] = [&terms[0], term].map(spelled);
            return Err(error!(
                Shape,
                "`{one}` has shape {first:?}, but `{other}` has shape {shape:?}"
            ));
        }
        kind = kind.min(bound.kind(storage));
    }
    Ok(kind)
}

#[inline(never)]
pub fn evaluate<T: Scalar>(terms: &[Summand<'_, T>], storage: Kind) -> Result<AnyTensor<T>> {
    let storage = check(terms, None, storage)?;
    let mut sum = None;
    with_common_parts(terms, &mut |terms| {
        let mark = Mark::now();
        let sum = sum.insert(terms[0].evaluate(storage)?);
        terms[1..].iter().try_for_each(|term| {
            term.put(&mut Sealed::<T>::place(sum), Prior::Addend)?;
            mark.settle(|| sum.bytes());
            Ok(())
        })
    })?;
    Ok(sum.expect("there is a first term"))
}

/// Gives `run` terms with the same values, whose common parts are computed already.
fn with_common_parts<T: Scalar>(
    terms: &[Summand<'_, T>],
    run: &mut dyn FnMut(&[Summand<'_, T>]) -> Result<()>,
) -> Result<()> {
    let calls: PerAxis<_> = terms.iter().map(|term| &term.call).collect();
    let Some(common) = CommonPart::of(&calls)? else { return run(terms) };
    let shortened: Vec<_> =
        calls.iter().enumerate().map(|(term, call)| common.put_in(term, call)).collect();
    let terms =
        terms.iter().zip(&shortened).map(|(Summand { call, factors, negation, .. }, shortened)| {
            let (expression, operands) = shortened
                .as_ref()
                .map_or((call.expression, call.operands), |(own, operands)| (own, operands));
            let call = Call { expression, operands, ..call.for_operands(operands.len()) };
            Summand { call, factors: factors.clone(), negation: *negation, names: &[] }
        });
    with_common_parts(&terms.collect::<Vec<_>>(), run)
}

#[inline(never)]
pub fn evaluate_at<T: Scalar>(
    terms: &[Summand<'_, T>],
    place: &mut Place<'_, T>,
    prior: Prior,
) -> Result<()> {
    if let [term] = terms
        && term.is_plain()
    {
        // It checks itself, but knows no names.
        let outcome = term.put(place, prior);
        return outcome
            .or_else(|error| check(terms, Some(place.shape()), Kind::Any).and(Err(error)));
    }
    check(terms, Some(place.shape()), Kind::Any)?;
    let put_all = |place: &mut Place<'_, T>| {
        with_common_parts(terms, &mut |terms| {
            // The arrays that one term gives the destination are held while the next is computed. The values of
            // staged blocks are charged already.
            let mark = Mark::now().without(|| {
                if let Place::Blocks(staged) = place { staged.len() * size_of::<T>() } else { 0 }
            });
            let priors = std::iter::once(prior).chain(std::iter::repeat(Prior::Addend));
            terms.iter().zip(priors).try_for_each(|(term, prior)| {
                term.put(place, prior)?;
                mark.settle(|| place.replaced_bytes());
                Ok(())
            })
        })
    };
    // Only its values tell whether charges forbid a term, so blocks change once all terms are in.
    if let (Place::Blocks(destination), 2..) = (&mut *place, terms.len()) {
        let mut staged = match prior {
            Prior::Addend => destination.with_values(memory::copied(destination.values()?)?),
            _ => BlockSparseTensor::zeros(destination.layout().clone()),
        };
        put_all(&mut Place::Blocks(&mut staged))?;
        **destination = staged;
        return Ok(());
    }
    put_all(place)
}
