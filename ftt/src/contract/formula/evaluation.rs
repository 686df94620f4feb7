//! Forming the sums, quotients and functions of a right side.
//!
//! A quotient or a function cannot be multiplied out, and is often full. So beside a sparse factor with all its labels
//! it is *sampled*: each of its terms gets a factor of ones at that one's entries.

use std::cell::OnceCell;

use super::Formula;
use super::cellwise::{Cellwise, Evaluator};
use super::choice::{self, Chooser, Facts};
use super::tree::{Factor, Product, Role, Sum, Term, Tree, all_factors, labels_in, multiplied_out};
use super::value::{Held, Value};
use crate::base::axes::{has, labels_where, place_of};
use crate::base::choices::{Choice, note};
use crate::contract::bind::Bound;
use crate::contract::sum::{self, Summand};
use crate::error::error;
use crate::kernel::Labeled;
use crate::storage::Kind;
use crate::{DenseTensor, Order, Result, Scalar, Tensor, TensorView};

/// What is wanted of some terms.
pub struct Goal<'g, T> {
    pub labels: &'g [usize],
    /// Ones with those labels, at the only cells that are wanted.
    pub sample: Option<&'g TensorView<'g, T>>,
    /// Whether the terms are in parentheses, where no path holds.
    pub is_inner: bool,
}

impl<T> Clone for Goal<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Goal<'_, T> {}

impl<'g, T> Goal<'g, T> {
    pub fn whole(labels: &'g [usize]) -> Self {
        Self { labels, sample: None, is_inner: false }
    }

    pub fn inner(labels: &'g [usize]) -> Self {
        Self { labels, sample: None, is_inner: true }
    }
}

pub struct Evaluation<'a, T> {
    pub formula: &'a Formula<'a, T>,
    /// For each sum: whether it is formed, and its whole value once that has been needed.
    formed: Vec<bool>,
    pub values: Vec<OnceCell<Value<'a, T>>>,
}

impl<'a, T: Scalar> Evaluation<'a, T> {
    pub fn new(formula: &'a Formula<'a, T>) -> Result<Self> {
        formula.check_views()?;
        let Tree { names, output, terms, sums } = *formula.tree;
        let facts = |view: &'a TensorView<'a, T>| Facts {
            shape: view.shape(),
            entries: view.nnz(),
            is_dense: view.kind() == Kind::Dense,
        };
        let facts: &Vec<_> = &formula.tensors.iter().map(facts).collect();
        let mut this = Self {
            formula,
            formed: vec![false; sums],
            values: (0..sums).map(|_| OnceCell::new()).collect(),
        };
        let mut formed = this.formed.clone();
        // Where the operands do not fit, the terms that are multiplied out will tell.
        for term in terms.chunks(1) {
            let Some(extents) = &choice::extents(term, facts, names.len()) else { continue };
            for factor in all_factors(term) {
                if let Factor::Sum(sum) = factor {
                    formed[sum.number] = sum.role != Role::Plain || this.can_form(sum);
                }
            }
            if all_factors(term)
                .iter()
                .any(|factor| matches!(factor, Factor::Sum(sum) if sum.role == Role::Plain))
            {
                let output = &labels_where(output, &|label| Term::of(&term[0]).has(label));
                Chooser { term, output, facts, extents }.choose(&mut formed);
            }
        }
        if formed.contains(&false) {
            note(Choice::SumMultipliedOut);
        }
        this.formed = formed;
        Ok(this)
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
        let terms = self.terms_of(sum.terms);
        let have_one_layout = |terms: &[Summand<'_, T>]| {
            let layouts = terms.iter().map(|Summand { call, .. }| {
                let (bound, output) = Bound::new(call.expression, call.operands)?;
                Ok((output.shape, bound.structured.and_then(|structured| structured.charges)))
            });
            Ok(layouts.collect::<Result<Vec<_>>>()?.windows(2).all(|pair| pair[0] == pair[1]))
        };
        terms.iter().all(|term| term.is_contraction(sum.labels))
            && self.with_summands(&terms, Goal::whole(sum.labels), have_one_layout).unwrap_or(false)
    }

    pub fn terms_of(&self, products: &'a [Product<'a>]) -> Vec<Term<'a>> {
        multiplied_out(products, &self.formed)
    }

    /// Whether `terms` are best given to a plain sum. A lone quotient or function is its own result.
    pub fn are_contractions(&self, terms: &[Term<'a>], out: &[usize]) -> bool {
        terms.iter().all(|term| term.is_contraction(out))
            && !matches!(terms, [term] if term.lone_factor(out).is_some() && term.has_function_of(out))
            && !self.are_dense_functions(terms, out)
    }

    /// Whether the value of `terms` is best computed cell by cell.
    pub fn are_cellwise(&self, terms: &[Term<'a>], labels: &[usize]) -> bool {
        let labels = &labels_in(terms, labels);
        self.are_dense_functions(terms, labels)
            || (terms.len() > 1 && !self.have_one_shape(terms, labels))
    }

    /// Whether `term` only multiplies dense tensors that have no label but some of `labels`.
    fn is_cellwise(&self, term: &Term<'a>, labels: &[usize]) -> bool {
        term.factors.iter().all(|&factor| {
            factor.sums_nothing(labels)
                && match factor {
                    Factor::Number(_) => true,
                    Factor::Tensor(number, own) => {
                        let tensor = &self.formula.tensors[*number];
                        tensor.kind() == Kind::Dense && tensor.rank() == own.len()
                    }
                    Factor::Sum(sum) => {
                        self.formula.kind_among(std::iter::once(factor)) == Kind::Dense
                            && !self.has_sparse_dividend(sum)
                    }
                }
        })
    }

    /// Whether it is cellwise all through, but for parts with fewer labels. Only then may it be computed at a few cells.
    fn is_cellwise_within(&self, term: &Term<'a>, labels: &[usize]) -> bool {
        let is_within = |factor: &&'a Factor<'a>| match factor {
            Factor::Sum(sum) if sum.labels.len() == labels.len() => {
                self.terms_of(sum.terms).iter().all(|term| self.is_cellwise_within(term, labels))
            }
            _ => true,
        };
        !labels.iter().all(|&label| term.has(label))
            || (self.is_cellwise(term, labels) && term.factors.iter().all(is_within))
    }

    /// Whether a function or a quotient can be spared a tensor of its own.
    fn are_dense_functions(&self, terms: &[Term<'a>], labels: &[usize]) -> bool {
        terms.iter().any(|term| term.has_function_of(labels))
            && terms.iter().all(|term| self.is_cellwise(term, labels))
    }

    /// The sum of `terms`, with those of the goal's labels that any has.
    pub fn value_of_terms(&self, terms: &[Term<'a>], goal: Goal<'_, T>) -> Result<Value<'a, T>> {
        let labels = &labels_in(terms, goal.labels);
        match goal.sample {
            Some(sample)
                if labels.len() == goal.labels.len()
                    && terms.iter().all(|term| self.is_cellwise_within(term, labels)) =>
            {
                let (cellwise, root) = Cellwise::of(self, terms, labels)?;
                let fits = |(&own, &extent): (&usize, &usize)| own == 1 || own == extent;
                match cellwise.shape.iter().zip(sample.shape()).all(fits) {
                    true => Ok(Value::made(
                        cellwise.run(&root, |all| all.at_entries(sample, labels))?,
                        labels,
                    )),
                    // That tells what does not fit.
                    false => self.contracted(terms, goal),
                }
            }
            Some(_) => self.contracted(terms, goal),
            None if self.are_cellwise(terms, labels) => {
                let (cellwise, root) = Cellwise::of(self, terms, labels)?;
                Ok(Value::made(
                    cellwise.run(&root, |all| all.to_dense(labels, &cellwise.shape))?,
                    labels,
                ))
            }
            None => match terms {
                [term] => self.value_of_term(term, goal),
                _ => self.contracted(terms, Goal { labels, ..goal }),
            },
        }
    }

    /// As [`value_of_terms`](Self::value_of_terms), where only the entries of `partner` matter. It has the labels `out`.
    pub fn value_beside(
        &self,
        terms: &[Term<'a>],
        out: &[usize],
        partner: Labeled<&TensorView<'_, T>>,
    ) -> Result<Value<'a, T>> {
        let is_stored =
            matches!(terms, [term] if matches!(term.lone_factor(out), Some(Factor::Tensor(..))));
        let own = labels_in(terms, out);
        let factors = terms.iter().flat_map(|term| term.factors.iter().copied());
        if is_stored || !self.is_sample(&partner, &own, factors) {
            return self.value_of_terms(terms, Goal::inner(out));
        }
        let ones = self.ones(partner.tensor)?;
        self.value_of_terms(terms, Goal { sample: Some(&ones), ..Goal::inner(&partner.labels) })
    }

    /// Whether `partner` is sparse and has just the `labels`, each once and with no less an extent than `factors` have.
    pub fn is_sample(
        &self,
        partner: &Labeled<&TensorView<'_, T>>,
        labels: &[usize],
        factors: impl Iterator<Item = &'a Factor<'a>> + Clone,
    ) -> bool {
        let shape = TensorView::shape(partner.tensor);
        let fits = |label: usize| {
            partner.axis_of(label).is_some_and(|axis| {
                shape[axis] != 1 || factors.clone().all(|own| self.extent_in(own, label) == 1)
            })
        };
        partner.tensor.kind() == Kind::Sparse
            && !labels.is_empty()
            && [partner.labels.len(), shape.len()] == [labels.len(); 2]
            && labels.iter().all(|&label| fits(label))
            && self.formula.one.is_some()
    }

    pub fn ones<'v>(&self, sample: &'v TensorView<'_, T>) -> Result<TensorView<'v, T>> {
        note(Choice::ValueSampled);
        sample.filled_with(self.formula.one.clone().expect("checked for each sample"))
    }

    /// The first extent other than 1 that a tensor in `factor` has for `label`.
    fn extent_in(&self, factor: &Factor<'_>, label: usize) -> usize {
        match factor {
            Factor::Tensor(number, labels) => place_of(labels, label)
                .and_then(|axis| self.formula.tensors[*number].shape().get(axis).copied())
                .unwrap_or(1),
            Factor::Sum(sum) => {
                self.extent_among(sum.terms.iter().flat_map(|term| term.factors), label)
            }
            Factor::Number(_) => 1,
        }
    }

    fn extent_among<'f>(
        &self,
        factors: impl Iterator<Item = &'f Factor<'f>>,
        label: usize,
    ) -> usize {
        factors.map(|factor| self.extent_in(factor, label)).find(|&extent| extent != 1).unwrap_or(1)
    }

    fn have_one_shape(&self, terms: &[Term<'a>], labels: &[usize]) -> bool {
        let extent =
            |term: &Term<'a>, label| self.extent_among(term.factors.iter().copied(), label);
        terms.iter().all(|term| {
            term.is_contraction(labels)
                && labels.iter().all(|&label| extent(term, label) == extent(&terms[0], label))
        })
    }

    pub fn value_of_term(&self, term: &Term<'a>, goal: Goal<'_, T>) -> Result<Value<'a, T>> {
        let labels = &labels_where(goal.labels, &|label| term.has(label));
        match term.lone_factor(labels) {
            Some(&Factor::Tensor(number, own))
                if own.len() == self.formula.tensors[number].rank() =>
            {
                return Ok(Value {
                    tensor: Held::Lent(self.formula.tensors[number].view()),
                    labels: own.into(),
                });
            }
            Some(factor @ Factor::Sum(sum)) => return self.form(factor, Goal::inner(sum.labels)),
            _ => {}
        }
        if term.is_contraction(labels) {
            return self.contracted(std::slice::from_ref(term), Goal { labels, ..goal });
        }
        let number = self.product_of_numbers(&term.factors)?.expect("a term has a factor");
        let number = self
            .formula
            .negation
            .as_ref()
            .filter(|_| term.is_negative)
            .map_or(number.clone(), |negation| (negation.single)(number));
        Ok(Value::made(DenseTensor::from_parts(&[], vec![number]).into(), &[]))
    }

    fn contracted(&self, terms: &[Term<'a>], goal: Goal<'_, T>) -> Result<Value<'a, T>> {
        note(Choice::SumFormed);
        let storage = if goal.sample.is_some() {
            Kind::Sparse
        } else {
            self.formula.kind_among(terms.iter().flat_map(|term| term.factors.iter().copied()))
        };
        // A function may have filled in what was blocks.
        let storage = if storage == Kind::Blocks { Kind::Any } else { storage };
        Ok(Value::made(
            self.with_summands(terms, goal, |terms| sum::evaluate(terms, storage))?,
            goal.labels,
        ))
    }

    /// `factor` is a sum.
    pub fn form(&self, factor: &'a Factor<'a>, goal: Goal<'_, T>) -> Result<Value<'a, T>> {
        let (Factor::Sum(sum), alone) = (factor, Term::alone(factor)) else {
            unreachable!("only sums are formed")
        };
        let is_cellwise =
            match goal.sample {
                Some(sample) => {
                    self.is_cellwise_within(&alone, goal.labels)
                        && goal.labels.iter().zip(sample.shape()).all(|(&label, &extent)| {
                            has(&[1, extent], self.extent_in(factor, label))
                        })
                }
                None => self.is_cellwise(&alone, goal.labels),
            };
        if sum.role != Role::Plain && is_cellwise {
            return self.value_of_terms(&[alone], goal);
        }
        let function = match sum.role {
            Role::Plain => return self.value_of_terms(&self.terms_of(sum.terms), goal),
            Role::Quotient => return self.quotient(sum, goal),
            Role::Argument(number) => self.formula.functions[number],
        };
        let argument = self.value_of_terms(&self.terms_of(sum.terms), goal)?;
        let mut of_zero = [T::zero()];
        if argument.view().nnz()
            < argument.shape().iter().fold(1usize, |cells, &extent| cells.saturating_mul(extent))
        {
            function(&mut of_zero);
        }
        match goal.sample {
            _ if of_zero[0].is_zero() => argument.mapped(function),
            None => argument.into_dense()?.mapped(function),
            Some(ones) => argument.mapped_at(ones, function),
        }
    }

    fn quotient(&self, sum: &'a Sum<'a>, goal: Goal<'_, T>) -> Result<Value<'a, T>> {
        let division = self.formula.division.expect("the macro gives it with a quotient");
        let [dividend, divisor] = [0, 1].map(|side| self.terms_of(&sum.terms[side..=side]));
        let own =
            match self.has_sparse_dividend(sum) && goal.sample.is_none() && dividend.len() == 1 {
                true => {
                    let labels = &labels_where(goal.labels, &|label| dividend[0].has(label));
                    let entries = self.with_summands(&dividend, Goal::inner(labels), |terms| {
                        sum::evaluate(terms, Kind::Sparse)
                    });
                    Value::made(entries?, labels)
                }
                false => self.value_of_terms(&dividend, goal)?,
            };
        let other = match sum.labels.iter().all(|&label| has(&own.labels, label)) {
            true => {
                self.value_beside(&divisor, goal.labels, Labeled::new(&own.view(), &own.labels))?
            }
            false => self.value_of_terms(&divisor, Goal::inner(goal.labels))?,
        };
        self.check_extents(&own, &other, || {
            [&dividend, &divisor].map(|terms| self.text_of(&terms[0]))
        })?;
        match own.covers(&other) {
            true => own.updated(&other, division),
            false => own.divided_into_more(
                &other,
                goal.labels,
                (division, self.formula.one.as_ref().expect("it comes with division")),
            ),
        }
    }

    /// Whether `sum` is a quotient whose dividend is a dense product, but lies on the entries of one factor. The other
    /// cells must not be divided.
    pub fn has_sparse_dividend(&self, sum: &'a Sum<'a>) -> bool {
        let covers = |term: &Term<'a>, factor: &'a Factor<'a>| {
            sum.labels.iter().all(|&label| !term.has(label) || has(factor.labels(), label))
                && match factor {
                    Factor::Tensor(number, _) => {
                        self.formula.tensors[*number].kind() != Kind::Dense
                    }
                    Factor::Sum(inner) => {
                        self.has_sparse_dividend(inner)
                            || self.formula.kind_among(std::iter::once(factor)) != Kind::Dense
                    }
                    Factor::Number(_) => false,
                }
        };
        sum.role == Role::Quotient
            && self.formula.kind_of(&sum.terms[..1]) == Kind::Dense
            && self
                .terms_of(&sum.terms[..1])
                .iter()
                .all(|term| term.factors.iter().any(|factor| covers(term, factor)))
    }

    fn check_extents(
        &self,
        first: &Value<'_, T>,
        second: &Value<'_, T>,
        texts: impl FnOnce() -> [String; 2],
    ) -> Result<()> {
        let extents = |label: usize| [first.extent(label), second.extent(label)];
        let differs =
            |&&label: &&usize| extents(label)[0] != extents(label)[1] && !has(&extents(label), 1);
        let Some(&label) = first.labels.iter().find(differs) else { return Ok(()) };
        let (name, [one, other], texts) = (self.formula.tree.names[label], extents(label), texts());
        Err(error!(
            Shape,
            "label `{name}` has extent {one} in {}, but {other} in {}", texts[0], texts[1]
        ))
    }

    pub fn text_of_factor(&self, factor: &'a Factor<'a>) -> Option<&'a str> {
        match factor {
            Factor::Tensor(number, _) => Some(self.formula.texts[*number]),
            Factor::Sum(sum) => Some(sum.text),
            Factor::Number(_) => None,
        }
    }

    pub fn text_of(&self, term: &Term<'a>) -> String {
        format!(
            "`{}`",
            term.factors
                .iter()
                .filter_map(|factor| self.text_of_factor(factor))
                .collect::<Vec<_>>()
                .join(" * ")
        )
    }

    /// None of `factors` has a label.
    pub fn product_of_numbers(&self, factors: &[&'a Factor<'a>]) -> Result<Option<T>> {
        let number = |&factor: &&'a Factor<'a>| match factor {
            Factor::Number(number) => Ok(self.formula.numbers[*number].clone()),
            Factor::Sum(sum) => {
                Ok(self.whole_value(factor, sum)?.view().get([]).expect("it has no axes"))
            }
            Factor::Tensor(..) => unreachable!("a tensor is an operand"),
        };
        Ok(factors.iter().map(number).collect::<Result<Vec<_>>>()?.into_iter().reduce(T::mul))
    }
}

impl<'a, T: Scalar> Evaluator<'a, T> for Evaluation<'a, T> {
    fn formula(&self) -> &'a Formula<'a, T> {
        self.formula
    }

    fn terms_of(&self, products: &'a [Product<'a>]) -> Vec<Term<'a>> {
        self.terms_of(products)
    }

    fn text_of(&self, term: &Term<'a>) -> String {
        self.text_of(term)
    }

    fn is_cellwise(&self, term: &Term<'a>, labels: &[usize]) -> bool {
        self.is_cellwise(term, labels)
    }

    fn leaf_value(&self, term: &Term<'a>, labels: &[usize]) -> Result<Value<'a, T>> {
        self.value_of_term(term, Goal::inner(labels))
    }
}
