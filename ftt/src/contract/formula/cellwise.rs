//! The terms that sum no label, as one expression that is computed cell by cell.
//!
//! Only dense tensors are multiplied and divided there, since an unstored zero must annihilate NaN and infinity. Any
//! other term, and any part with fewer labels, is computed first and becomes a leaf.

use super::Formula;
use super::tree::{Factor, Product, Role, Sum, Term, labels_in};
use super::value::{Held, Value};
use crate::base::axes::PerAxis;
use crate::base::choices::{Choice, note};
use crate::contract::entrywise::{add_each, multiply_each};
use crate::contract::pointwise::{Node, Pointwise};
use crate::error::error;
use crate::kernel::Labeled;
use crate::{Result, Scalar, TensorView};

/// What knows the formula's terms, and computes those that become leaves.
pub trait Evaluator<'a, T> {
    fn formula(&self) -> &'a Formula<'a, T>;
    fn terms_of(&self, products: &'a [Product<'a>]) -> Vec<Term<'a>>;
    fn text_of(&self, term: &Term<'a>) -> String;
    fn is_cellwise(&self, term: &Term<'a>, labels: &[usize]) -> bool;
    fn leaf_value(&self, term: &Term<'a>, labels: &[usize]) -> Result<Value<'a, T>>;
}

pub struct Cellwise<'e, 'a, T> {
    evaluation: &'e dyn Evaluator<'a, T>,
    /// Those of the result, and their extents as far as the leaves tell.
    pub labels: PerAxis,
    pub shape: PerAxis,
    /// With the term that each stands for, or stands in.
    leaves: Vec<(Value<'a, T>, Term<'a>)>,
}

impl<'e, 'a, T: Scalar> Cellwise<'e, 'a, T> {
    /// The sum of `terms`, with those of `labels` that any has.
    pub fn of(
        evaluation: &'e dyn Evaluator<'a, T>,
        terms: &[Term<'a>],
        labels: &[usize],
    ) -> Result<(Self, Node<'a, T>)> {
        note(Choice::Cellwise);
        let labels = labels_in(terms, labels);
        let mut this = Self {
            evaluation,
            shape: PerAxis::repeated(1, labels.len()),
            labels,
            leaves: Vec::new(),
        };
        let root = this.sum(terms)?;
        Ok((this, root))
    }

    pub fn run<R>(
        &self,
        root: &Node<'a, T>,
        body: impl FnOnce(Pointwise<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let leaves: Vec<_> = self
            .leaves
            .iter()
            .map(|(value, _)| Labeled::new(value.view(), &value.labels))
            .collect();
        body(Pointwise { root, leaves: &leaves })
    }

    fn sum(&mut self, terms: &[Term<'a>]) -> Result<Node<'a, T>> {
        let first = self.term(&terms[0])?;
        terms[1..].iter().try_fold(first, |sum, term| Ok(sum.combined(self.term(term)?, add_each)))
    }

    fn term(&mut self, term: &Term<'a>) -> Result<Node<'a, T>> {
        let evaluation = self.evaluation;
        if !self.labels.iter().all(|&label| term.has(label))
            || !evaluation.is_cellwise(term, &self.labels)
        {
            return self.leaf(evaluation.leaf_value(term, &self.labels)?, term);
        }
        let first = self.factor(term.factors[0])?;
        let product = term.factors[1..].iter().try_fold(first, |product, factor| {
            self.factor(factor).map(|factor| product.combined(factor, multiply_each))
        })?;
        Ok(match evaluation.formula().negation.as_ref().filter(|_| term.is_negative) {
            Some(negation) => Node::Mapped(Box::new(product), &negation.each),
            None => product,
        })
    }

    fn factor(&mut self, factor: &'a Factor<'a>) -> Result<Node<'a, T>> {
        let (evaluation, alone) = (self.evaluation, &Term::alone(factor));
        let formula = evaluation.formula();
        match factor {
            Factor::Number(number) => {
                let tensor =
                    Held::Lent(TensorView::from_slice([], &formula.numbers[*number..=*number]));
                self.leaf(Value { tensor, labels: PerAxis::new() }, alone)
            }
            Factor::Sum(Sum { labels, terms, role, .. }) if labels.len() == self.labels.len() => {
                let mut side = |terms| self.sum(&evaluation.terms_of(terms));
                match *role {
                    Role::Plain => side(terms),
                    Role::Argument(number) => {
                        Ok(Node::Mapped(Box::new(side(terms)?), formula.functions[number]))
                    }
                    Role::Quotient => Ok(side(&terms[..1])?.combined(
                        side(&terms[1..])?,
                        formula.division.expect("it comes with a quotient"),
                    )),
                }
            }
            _ => self.leaf(evaluation.leaf_value(alone, &self.labels)?, alone),
        }
    }

    fn leaf(&mut self, value: Value<'a, T>, term: &Term<'a>) -> Result<Node<'a, T>> {
        for (&label, known) in self.labels.iter().zip(self.shape.iter_mut()) {
            let extent = value.extent(label);
            if *known == 1 {
                *known = extent;
            } else if extent != 1 && extent != *known {
                let earlier = self
                    .leaves
                    .iter()
                    .find(|(own, _)| own.extent(label) == *known)
                    .expect("one has given it");
                let (name, [one, other]) = (
                    self.evaluation.formula().tree.names[label],
                    [&earlier.1, term].map(|term| self.evaluation.text_of(term)),
                );
                return Err(error!(
                    Shape,
                    "label `{name}` has extent {known} in {one}, but {extent} in {other}"
                ));
            }
        }
        self.leaves.push((value, term.clone()));
        Ok(Node::Leaf(self.leaves.len() - 1))
    }
}
