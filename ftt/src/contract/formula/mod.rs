//! A right side of `tensor!` that is more than a plain sum of contractions.
//!
//! `choice` decides which of its sums are formed first. Those, its quotients and its functions become operands in an
//! `evaluation`, and what is left is a plain `sum` of terms. Terms that sum nothing, or lack a label, are
//! combined `cellwise`.

mod cellwise;
mod choice;
mod evaluation;
mod left;
mod summands;
mod tree;
mod value;

pub use left::Finished;
pub use tree::{Factor, Product, Role, Sum, Tree};

pub use super::pointwise::{Function, Operation};

use self::cellwise::Cellwise;
use self::evaluation::{Evaluation, Goal};
use self::left::Left;
use self::tree::{Term, multiplied_out, tensors};
use super::destination::sealed::Place;
use super::settings::Settings;
use super::{entrywise, sum};
use crate::base::axes::places_of;
use crate::base::budget::Budget;
use crate::kernel::{Labeled, Prior};
use crate::storage::Kind;
use crate::{AnyTensor, Result, Scalar, Tensor, TensorView};

/// The tree, and what its numbers stand for.
#[allow(missing_docs)]
pub struct Formula<'a, T> {
    pub tree: &'a Tree<'a>,
    pub tensors: &'a [TensorView<'a, T>],
    /// How each tensor is written.
    pub texts: &'a [&'a str],
    pub numbers: &'a [T],
    pub functions: &'a [Function<'a, T>],
    pub negation: Option<Negation<T>>,
    pub division: Option<Operation<T>>,
    /// The scalar's one, if there is a function, a quotient or an update.
    pub one: Option<T>,
    pub settings: &'a Settings,
    /// The statement's, with the copies among its tensors charged.
    pub budget: &'a Budget,
}

#[allow(missing_docs)]
pub struct Negation<T> {
    pub single: fn(T) -> T,
    pub each: fn(&mut [T]),
}

impl<T: Scalar> Formula<'_, T> {
    #[inline(never)]
    pub(crate) fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        let storage = if storage == Kind::Any { self.natural_kind() } else { storage };
        let evaluation = Evaluation::new(self)?;
        let (terms, out) = (evaluation.terms_of(self.tree.terms), self.tree.output);
        if evaluation.are_contractions(&terms, out) {
            return evaluation
                .with_summands(&terms, Goal::whole(out), |terms| sum::evaluate(terms, storage));
        }
        evaluation
            .value_of_terms(&terms, Goal::whole(&self.left().distinct()))?
            .into_tensor(out, storage)
    }

    #[inline(never)]
    pub(crate) fn evaluate_at(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        let evaluation = Evaluation::new(self)?;
        let (terms, out) = (evaluation.terms_of(self.tree.terms), self.tree.output);
        if evaluation.are_contractions(&terms, out) {
            return evaluation.with_summands(&terms, Goal::whole(out), |terms| {
                sum::evaluate_at(terms, place, prior)
            });
        }
        let labels = self.left().distinct();
        if let Place::Dense(shape, cells) = place
            && labels[..] == *out
            && evaluation.are_cellwise(&terms, out)
        {
            let (cellwise, root) = Cellwise::of(&evaluation, &terms, out)?;
            self.left().check_fit(Labeled::new(&cellwise.shape, &cellwise.labels), shape)?;
            return cellwise.run(&root, |all| all.write((cells, shape), out, prior));
        }
        self.left().store(evaluation.value_of_terms(&terms, Goal::whole(&labels))?, place, prior)
    }

    /// For a destination that it reads. `storage` suits that.
    #[inline(never)]
    pub(crate) fn evaluate_apart(&self, storage: Kind) -> Result<Finished<T>> {
        let has_label =
            |&label: &usize| self.tree.terms.iter().any(|term| Term::of(term).has(label));
        if self.tree.output.iter().all(has_label) {
            return self.evaluate(storage).map(Finished::whole);
        }
        let evaluation = Evaluation::new(self)?;
        let value = evaluation.value_of_terms(
            &evaluation.terms_of(self.tree.terms),
            Goal::whole(&self.left().distinct()),
        )?;
        let labels = value.labels.clone();
        let tensor = value.into_tensor(&labels, Kind::Any)?;
        Ok(Finished::partial(tensor, &labels, self.left()))
    }

    /// Changes each entry of a destination by this right side's value at its place.
    #[inline(never)]
    pub(crate) fn update(&self, place: &mut Place<'_, T>, operation: Operation<T>) -> Result<()> {
        let evaluation = Evaluation::new(self)?;
        let (terms, out) = (evaluation.terms_of(self.tree.terms), self.tree.output);
        let value = match &*place {
            Place::Sparse(sparse) if sparse.rank() == out.len() => {
                evaluation.value_beside(&terms, out, Labeled::new(&sparse.view(), out))?
            }
            _ => evaluation.value_of_terms(&terms, Goal::whole(out))?,
        };
        self.left().check_fit(Labeled::new(value.shape(), &value.labels), place.shape())?;
        entrywise::update(place, (&value.view(), &places_of(out, &value.labels)), &operation)
    }

    fn left(&self) -> Left {
        Left { names: self.tree.names, output: self.tree.output }
    }

    fn check_views(&self) -> Result<()> {
        self.tensors.iter().zip(self.texts).try_for_each(|(view, text)| {
            view.check_built().map_err(|error| error.about(format_args!("`{text}`")))
        })
    }

    /// The storage that the terms would give if they were multiplied out, whatever their sums are formed in. There,
    /// a number between tensors is a dense operand, and so is a term that lacks a label.
    fn natural_kind(&self) -> Kind {
        let is_number = |factor: &&&Factor<'_>| matches!(factor, Factor::Number(_));
        let is_dense = |term: &Term<'_>| {
            let mut from_first_tensor = term.factors.iter().skip_while(is_number);
            (from_first_tensor.find(is_number).is_some()
                && from_first_tensor.any(|factor| !is_number(&factor)))
                || !self.tree.output.iter().all(|&label| term.has(label))
        };
        if multiplied_out(self.tree.terms, &vec![false; self.tree.sums]).iter().any(is_dense) {
            return Kind::Dense;
        }
        self.kind_of(self.tree.terms)
    }

    fn kind_of(&self, products: &[Product<'_>]) -> Kind {
        self.kind_among(products.iter().flat_map(|product| product.factors))
    }

    /// A divisor does not count.
    fn kind_among<'f>(&self, factors: impl Iterator<Item = &'f Factor<'f>>) -> Kind {
        let kinds = factors.filter_map(|factor| match factor {
            Factor::Tensor(number, _) => Some(self.tensors[*number].kind()),
            Factor::Sum(Sum { role: Role::Quotient, terms, .. }) => Some(self.kind_of(&terms[..1])),
            Factor::Sum(sum) => tensors(sum.terms).next().map(|_| self.kind_of(sum.terms)),
            Factor::Number(_) => None,
        });
        kinds.min().unwrap_or(Kind::Dense)
    }
}
