//! Making contractions of terms, whose sums, quotients and functions are formed as operands.

use std::fmt;

use ftt_plan::Expression;

use super::Formula;
use super::evaluation::{Evaluation, Goal};
use super::tree::{Factor, Role, Sum, Term};
use super::value::Value;
use crate::base::axes::PerAxis;
use crate::contract::call::Call;
use crate::contract::network::Planner;
use crate::contract::sum::Summand;
use crate::kernel::Labeled;
use crate::{Order, Result, Scalar, Tensor, TensorView};

/// A label's number and its word.
#[derive(PartialEq, Eq, Hash)]
struct Named<'a>(usize, &'a str);

impl fmt::Display for Named<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.1.fmt(f)
    }
}

impl<'a, T: Scalar> Evaluation<'a, T> {
    /// Hands `terms` to `finish` as contractions, having formed the sums among their factors.
    pub fn with_summands<R>(
        &self,
        terms: &[Term<'a>],
        goal: Goal<'_, T>,
        finish: impl FnOnce(&[Summand<'_, T>]) -> Result<R>,
    ) -> Result<R> {
        let mut settings = self.formula.settings.as_part();
        if goal.is_inner && matches!(settings.order, Order::Path(_)) {
            settings.order = Order::LeftToRight;
        }
        let sampled = terms
            .iter()
            .map(|term| self.sampled_factors(term, goal))
            .collect::<Result<Vec<_>>>()?;
        let parts = terms
            .iter()
            .zip(&sampled)
            .map(|(term, sampled)| self.parts_of(term, sampled, goal))
            .collect::<Result<Vec<_>>>()?;
        let is_limited = settings.memory_limit.is_some();
        let summands = parts.iter().zip(terms).map(
            |(Parts { expression, operands, names, factors }, term)| Summand {
                call: Call::new(
                    expression,
                    operands,
                    &settings,
                    (operands.len() > 2 || is_limited).then(Planner::new),
                ),
                factors: factors.clone(),
                negation: self
                    .formula
                    .negation
                    .as_ref()
                    .filter(|_| term.is_negative)
                    .map(|own| own.single),
                names,
            },
        );
        finish(&summands.collect::<Vec<_>>())
    }

    /// For each factor, its value if that is sampled.
    fn sampled_factors(
        &self,
        term: &Term<'a>,
        goal: Goal<'_, T>,
    ) -> Result<Vec<Option<Value<'a, T>>>> {
        let tensors = term.factors.iter().filter_map(|factor| match **factor {
            Factor::Tensor(number, labels) => {
                Some(Labeled::new(&self.formula.tensors[number], labels))
            }
            _ => None,
        });
        let sampled = |&factor: &&'a Factor<'a>| {
            let Factor::Sum(sum) = factor else { return Ok(None) };
            let fits = |own: &Labeled<&TensorView<'_, T>>| {
                self.is_sample(own, sum.labels, std::iter::once(factor))
            };
            if let Some(ones) = goal.sample.filter(|&ones| fits(&Labeled::new(ones, goal.labels))) {
                return self
                    .form(factor, Goal { sample: Some(ones), ..Goal::inner(goal.labels) })
                    .map(Some);
            }
            let sample = tensors
                .clone()
                .filter(|own| sum.role != Role::Plain && fits(own))
                .min_by_key(|own| own.tensor.nnz());
            let Some(Labeled { tensor, labels }) = sample else { return Ok(None) };
            self.form(factor, Goal { sample: Some(&self.ones(tensor)?), ..Goal::inner(&labels) })
                .map(Some)
        };
        term.factors.iter().map(sampled).collect()
    }

    pub fn whole_value(&self, factor: &'a Factor<'a>, sum: &Sum<'_>) -> Result<&Value<'a, T>> {
        if let Some(value) = self.values[sum.number].get() {
            return Ok(value);
        }
        let value = self.form(factor, Goal::inner(sum.labels))?;
        Ok(self.values[sum.number].get_or_init(|| value))
    }

    /// The numbers at either end of a term scale it. One between tensors is an operand, to keep its place.
    fn parts_of<'p>(
        &'p self,
        term: &Term<'a>,
        sampled: &'p [Option<Value<'a, T>>],
        goal: Goal<'p, T>,
    ) -> Result<Parts<'p, T>> {
        let (Formula { tree, tensors, numbers, .. }, factors) = (self.formula, &term.factors);
        // A function of numbers would be a dense operand, and cost blocks their layout.
        let has_labels = factors.iter().any(|factor| !factor.labels().is_empty());
        let is_operand = |factor: &&Factor<'_>| match factor {
            Factor::Sum(sum) if sum.role != Role::Plain && sum.labels.is_empty() => !has_labels,
            other => !matches!(other, Factor::Number(_)),
        };
        let first = factors.iter().position(is_operand).unwrap_or(factors.len());
        let end = factors.iter().rposition(is_operand).map_or(first, |last| last + 1);
        let named = |labels: &[usize]| {
            labels.iter().map(|&label| Named(label, tree.names[label])).collect::<Vec<_>>()
        };
        let (mut inputs, mut operands, mut names) = (Vec::new(), Vec::new(), Vec::new());
        if let Some(ones) = goal.sample {
            (inputs, operands, names) =
                (vec![named(goal.labels)], vec![ones.clone()], vec!["the sparse tensor beside it"]);
        }
        for (factor, sampled) in factors[first..end].iter().zip(&sampled[first..]) {
            let (view, labels): (_, PerAxis) = match factor {
                Factor::Tensor(number, labels) => (tensors[*number].view(), (*labels).into()),
                Factor::Number(number) => {
                    (TensorView::from_slice([], &numbers[*number..=*number]), PerAxis::new())
                }
                Factor::Sum(sum) => {
                    let value =
                        sampled.as_ref().map_or_else(|| self.whole_value(factor, sum), Ok)?;
                    (value.view(), value.labels.clone())
                }
            };
            inputs.push(named(&labels));
            operands.push(view);
            names.push(self.text_of_factor(factor).unwrap_or("a number"));
        }
        let inputs: Vec<_> = inputs.iter().map(|labels| (&labels[..], None)).collect();
        let expression = Expression::new(&inputs, (&named(goal.labels), None))
            .expect("the term has all the labels");
        let factors = [
            self.product_of_numbers(&factors[..first])?,
            self.product_of_numbers(&factors[end..])?,
        ];
        Ok(Parts { expression, operands, names, factors })
    }
}

/// What a [`Summand`] borrows.
struct Parts<'a, T> {
    expression: Expression,
    operands: Vec<TensorView<'a, T>>,
    names: Vec<&'a str>,
    factors: [Option<T>; 2],
}
