//! A right side of `tensor!` that has sums in parentheses.
//!
//! `choice` decides which are formed first. Those become operands, and what is left is a plain `sum` of terms.

mod choice;
mod tree;

use std::cell::OnceCell;
use std::fmt;

use ftt_plan::Expression;
pub use tree::{Factor, Product, Sum, Tree};

use self::choice::{Chooser, Facts};
use self::tree::{Term, all_factors, multiplied_out, tensors};
use super::bind::Bound;
use super::call::Call;
use super::destination::sealed::{Place, Sealed};
use super::network::Planner;
use super::settings::Settings;
use super::sum::Summand;
use super::{Order, sum};
use crate::base::axes::{PerAxis, has, labels_where, picked, place_of, row_major_strides};
use crate::base::choices::{Choice, note};
use crate::kernel::Prior;
use crate::storage::Kind;
use crate::{AnyTensor, DenseTensor, Result, Scalar, Tensor, TensorView};

/// The tree, and what its numbers stand for.
#[allow(missing_docs)]
pub struct Formula<'a, T> {
    pub tree: &'a Tree<'a>,
    pub tensors: &'a [TensorView<'a, T>],
    pub numbers: &'a [T],
    pub negation: Option<fn(T) -> T>,
    pub settings: &'a Settings,
}

/// A label's number and its word.
#[derive(PartialEq, Eq, Hash)]
struct Named<'a>(usize, &'a str);

impl fmt::Display for Named<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.1.fmt(f)
    }
}

impl<T: Scalar> Formula<'_, T> {
    #[inline(never)]
    pub(crate) fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        let storage = if storage == Kind::Any { self.natural_kind() } else { storage };
        Evaluation::new(self).whole(|terms| sum::evaluate(terms, storage))
    }

    #[inline(never)]
    pub(crate) fn evaluate_at(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        Evaluation::new(self).whole(|terms| sum::evaluate_at(terms, place, prior))
    }

    /// The storage that the terms would give if they were multiplied out, whatever their sums are formed in. There,
    /// a number between tensors is a dense operand.
    fn natural_kind(&self) -> Kind {
        let is_number = |factor: &&&Factor<'_>| matches!(factor, Factor::Number(_));
        let has_inner_number = |term: &Term<'_>| {
            let mut from_first_tensor = term.factors.iter().skip_while(is_number);
            from_first_tensor.find(is_number).is_some()
                && from_first_tensor.any(|factor| !is_number(&factor))
        };
        let terms = || multiplied_out(self.tree.terms, &vec![false; self.tree.sums]);
        if !self.numbers.is_empty() && terms().iter().any(has_inner_number) {
            return Kind::Dense;
        }
        self.kind_of(self.tree.terms)
    }

    fn kind_of(&self, products: &[Product<'_>]) -> Kind {
        tensors(products)
            .map(|(number, _)| self.tensors[number].kind())
            .min()
            .unwrap_or(Kind::Dense)
    }
}

struct Evaluation<'a, T> {
    formula: &'a Formula<'a, T>,
    /// Empty if a view could not be built.
    facts: Vec<Facts<'a>>,
    /// For each sum: whether it is formed, and its value once that has been needed.
    formed: Vec<bool>,
    values: Vec<OnceCell<AnyTensor<T>>>,
}

impl<'a, T: Scalar> Evaluation<'a, T> {
    fn new(formula: &'a Formula<'a, T>) -> Self {
        let Tree { names, output, terms, sums } = *formula.tree;
        let facts = |view: &'a TensorView<'a, T>| {
            view.failure().is_none().then(|| Facts {
                shape: view.shape(),
                entries: view.nnz(),
                is_dense: view.kind() == Kind::Dense,
            })
        };
        let facts: Vec<_> =
            formula.tensors.iter().map(facts).collect::<Option<_>>().unwrap_or_default();
        let mut this =
            Self { formula, facts, formed: vec![false; sums], values: vec![OnceCell::new(); sums] };
        let mut formed = this.formed.clone();
        // Where the operands do not fit, the terms that are multiplied out will tell.
        for term in terms.chunks(1).filter(|_| !this.facts.is_empty()) {
            let Some(extents) = &choice::extents(term, &this.facts, names.len()) else { continue };
            for factor in all_factors(term) {
                if let Factor::Sum(sum) = factor {
                    formed[sum.number] = this.can_form(sum);
                }
            }
            Chooser { term, output, facts: &this.facts, extents }.choose(&mut formed);
        }
        if formed.contains(&false) {
            note(Choice::SumMultipliedOut);
        }
        this.formed = formed;
        this
    }

    /// A path counts the tensors of the terms that are multiplied out. And blocks hold a sum only if its terms
    /// have the same charges.
    fn can_form(&self, sum: &'a Sum<'a>) -> bool {
        let is_one_tensor = |term: &Product<'_>| matches!(term.factors, [Factor::Tensor(..)]);
        if matches!(self.formula.settings.order, Order::Path(_))
            && !sum.terms.iter().all(is_one_tensor)
        {
            return false;
        }
        if self.formula.kind_of(sum.terms) != Kind::Blocks {
            return true;
        }
        let terms = multiplied_out(sum.terms, &self.formed);
        let have_one_layout = |terms: &[Summand<'_, T>]| {
            let layouts = terms.iter().map(|Summand { call, .. }| {
                let (bound, output) = Bound::new(call.expression, call.operands)?;
                Ok((output.shape, bound.structured.and_then(|structured| structured.charges)))
            });
            Ok(layouts.collect::<Result<Vec<_>>>()?.windows(2).all(|pair| pair[0] == pair[1]))
        };
        terms.iter().all(|term| {
            sum.labels.iter().all(|&label| term.has(label))
                && term.factors.iter().any(|factor| matches!(factor, Factor::Tensor(..)))
        }) && self
            .with_summands(&terms, sum.labels, self.formula.settings, have_one_layout)
            .unwrap_or(false)
    }

    fn whole<R>(&self, finish: impl FnOnce(&[Summand<'_, T>]) -> Result<R>) -> Result<R> {
        let Formula { tree, settings, .. } = self.formula;
        self.with_summands(&multiplied_out(tree.terms, &self.formed), tree.output, settings, finish)
    }

    fn value_of(&self, sum: &'a Sum<'a>) -> Result<&AnyTensor<T>> {
        if let Some(value) = self.values[sum.number].get() {
            return Ok(value);
        }
        let value = self.form(sum)?;
        Ok(self.values[sum.number].get_or_init(|| value))
    }

    fn form(&self, sum: &'a Sum<'a>) -> Result<AnyTensor<T>> {
        let settings = &match &self.formula.settings.order {
            Order::Path(_) => Settings::new(Order::LeftToRight),
            order => Settings::new(order.clone()),
        };
        let extents_in = |products| {
            choice::extents(products, &self.facts, self.formula.tree.names.len()).expect("they fit")
        };
        let (terms, extents) = (multiplied_out(sum.terms, &self.formed), extents_in(sum.terms));
        let is_whole = |term: &Term<'a>| {
            sum.labels.iter().all(|&label| {
                term.factors.iter().any(|factor| match factor {
                    Factor::Tensor(number, labels) => place_of(labels, label)
                        .is_some_and(|axis| self.facts[*number].shape[axis] == extents[label]),
                    Factor::Sum(inner) => {
                        has(inner.labels, label) && extents_in(inner.terms)[label] == extents[label]
                    }
                    Factor::Number(_) => false,
                })
            })
        };
        if terms.iter().all(is_whole) {
            note(Choice::SumFormed);
            let storage = self.formula.kind_of(sum.terms);
            return self.with_summands(&terms, sum.labels, settings, |terms| {
                sum::evaluate(terms, storage)
            });
        }

        note(Choice::SumBroadcast);
        let shape = picked(&extents, sum.labels);
        let mut whole = DenseTensor::zeros(&shape)?;
        for term in terms.chunks(1) {
            let own = labels_where(sum.labels, &|label| term[0].has(label));
            let part = self
                .with_summands(term, &own, settings, |term| sum::evaluate(term, Kind::Dense))?
                .into_dense()?;
            let strides = row_major_strides(part.shape());
            let stride = |&label| {
                place_of(&own, label)
                    .filter(|&axis| part.shape()[axis] > 1)
                    .map_or(0, |axis| strides[axis])
            };
            let strides: PerAxis<_> = sum.labels.iter().map(stride).collect();
            let repeated = TensorView::from_strided(&shape, strides, 0, part.as_slice());
            sum::store(repeated, &mut Sealed::<T>::place(&mut whole), Prior::Addend)?;
        }
        Ok(whole.into())
    }

    /// Hands `terms` to `finish` as contractions, having formed the sums among their factors.
    fn with_summands<R>(
        &self,
        terms: &[Term<'a>],
        out: &[usize],
        settings: &Settings,
        finish: impl FnOnce(&[Summand<'_, T>]) -> Result<R>,
    ) -> Result<R> {
        let parts =
            terms.iter().map(|term| self.parts_of(term, out)).collect::<Result<Vec<_>>>()?;
        let summands =
            parts.iter().zip(terms).map(|((expression, operands, factors), term)| Summand {
                call: Call::new(
                    expression,
                    operands,
                    settings,
                    (operands.len() > 2).then(Planner::new),
                ),
                factors: factors.clone(),
                negation: self.formula.negation.filter(|_| term.is_negative),
            });
        finish(&summands.collect::<Vec<_>>())
    }

    /// A term's expression and operands, and the numbers at either end. One between tensors is an operand, to keep
    /// its place.
    #[expect(clippy::type_complexity, reason = "the parts of a `Summand`")]
    fn parts_of(
        &self,
        term: &Term<'a>,
        out: &[usize],
    ) -> Result<(Expression, Vec<TensorView<'_, T>>, [Option<T>; 2])> {
        let (Formula { tree, tensors, numbers, .. }, factors) = (self.formula, &term.factors);
        let number = |factor: &&Factor<'_>| {
            if let Factor::Number(number) = factor { Some(numbers[*number].clone()) } else { None }
        };
        let is_operand = |factor: &&Factor<'_>| !matches!(factor, Factor::Number(_));
        let (first, last) = (
            factors.iter().position(is_operand).unwrap_or(0),
            factors.iter().rposition(is_operand).unwrap_or(0),
        );
        let ends = [&factors[..first], &factors[last + 1..]]
            .map(|end| end.iter().filter_map(number).reduce(T::mul));
        let operands = factors[first..=last].iter().map(|factor| match factor {
            Factor::Tensor(number, _) => Ok(tensors[*number].clone()),
            Factor::Number(number) => Ok(TensorView::from_slice([], &numbers[*number..=*number])),
            Factor::Sum(sum) => self.value_of(sum).map(Tensor::view),
        });
        let named = |labels: &[usize]| {
            labels.iter().map(|&label| Named(label, tree.names[label])).collect::<Vec<_>>()
        };
        let inputs: Vec<_> =
            factors[first..=last].iter().map(|factor| named(factor.labels())).collect();
        let inputs: Vec<_> = inputs.iter().map(|labels| (&labels[..], None)).collect();
        let expression = Expression::new(&inputs, (&named(out), None))
            .expect("the macro has checked the labels");
        Ok((expression, operands.collect::<Result<_>>()?, ends))
    }
}
