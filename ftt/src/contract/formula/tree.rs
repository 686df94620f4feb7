//! A right side as `tensor!` emits it, with numbers for its labels and operands.

#![allow(missing_docs)]

use crate::base::axes::{PerAxis, has, labels_where};

pub struct Tree<'a> {
    /// Each label's word. Those that are summed inside parentheses have numbers of their own.
    pub names: &'static [&'static str],
    pub output: &'static [usize],
    pub terms: &'a [Product<'a>],
    /// How many sums in parentheses there are.
    pub sums: usize,
}

pub struct Product<'a> {
    pub is_negative: bool,
    pub factors: &'a [Factor<'a>],
}

pub enum Factor<'a> {
    Tensor(usize, &'a [usize]),
    Number(usize),
    Sum(Sum<'a>),
}

pub struct Sum<'a> {
    /// An outer sum comes before those in it.
    pub number: usize,
    /// Those that anything outside it has too. A term that lacks one is constant along it.
    pub labels: &'a [usize],
    pub terms: &'a [Product<'a>],
    pub role: Role,
    /// How it is written, for errors.
    pub text: &'a str,
}

/// Only a plain sum can be multiplied out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Plain,
    /// The function with this number is applied to each of its values.
    Argument(usize),
    /// Its first term is divided by its second.
    Quotient,
}

/// A product whose only sums are formed ones.
#[derive(Clone)]
pub struct Term<'a> {
    pub is_negative: bool,
    pub factors: Vec<&'a Factor<'a>>,
}

impl<'a> Factor<'a> {
    pub(super) fn labels(&self) -> &'a [usize] {
        match self {
            Self::Tensor(_, labels) | Self::Sum(Sum { labels, .. }) => labels,
            Self::Number(_) => &[],
        }
    }

    /// Whether its labels are distinct and among `out`.
    pub(super) fn sums_nothing(&self, out: &[usize]) -> bool {
        let labels = self.labels();
        (0..labels.len()).all(|axis| has(out, labels[axis]) && !has(&labels[..axis], labels[axis]))
    }
}

impl<'a> Term<'a> {
    /// With all its sums formed.
    pub(super) fn of(product: &'a Product<'a>) -> Self {
        Self { is_negative: product.is_negative, factors: product.factors.iter().collect() }
    }

    pub(super) fn alone(factor: &'a Factor<'a>) -> Self {
        Self { is_negative: false, factors: vec![factor] }
    }

    /// Whether it has an operand, and all the labels `out`.
    pub(super) fn is_contraction(&self, out: &[usize]) -> bool {
        self.factors.iter().any(|factor| !matches!(factor, Factor::Number(_)))
            && out.iter().all(|&label| self.has(label))
    }

    /// Whether it has a function or a quotient with as many labels as `out`.
    pub(super) fn has_function_of(&self, out: &[usize]) -> bool {
        self.factors.iter().any(|factor| matches!(factor, Factor::Sum(sum) if sum.role != Role::Plain && sum.labels.len() == out.len()))
    }

    /// Its factor, if it is nothing but one whose labels are distinct and among `out`.
    pub(super) fn lone_factor(&self, out: &[usize]) -> Option<&'a Factor<'a>> {
        let (&[factor], false) = (&self.factors[..], self.is_negative) else { return None };
        factor.sums_nothing(out).then_some(factor)
    }

    pub(super) fn has(&self, label: usize) -> bool {
        self.factors.iter().any(|factor| has(factor.labels(), label))
    }
}

/// Those of `labels` that any of `terms` has.
pub fn labels_in(terms: &[Term<'_>], labels: &[usize]) -> PerAxis {
    labels_where(labels, &|label| terms.iter().any(|term| term.has(label)))
}

/// Every factor of `products` at any depth, in the order written.
pub fn all_factors<'a>(products: &'a [Product<'a>]) -> Vec<&'a Factor<'a>> {
    let within = |factor: &'a Factor<'a>| {
        let inner = if let Factor::Sum(sum) = factor { all_factors(sum.terms) } else { Vec::new() };
        std::iter::once(factor).chain(inner)
    };
    products.iter().flat_map(|product| product.factors).flat_map(within).collect()
}

/// The number and the labels of each tensor in `products`.
pub fn tensors<'a>(products: &'a [Product<'a>]) -> impl Iterator<Item = (usize, &'a [usize])> {
    all_factors(products).into_iter().filter_map(|factor| match *factor {
        Factor::Tensor(number, labels) => Some((number, labels)),
        _ => None,
    })
}

/// The terms of `products`, with each sum multiplied out that is not `formed`.
pub fn multiplied_out<'a>(products: &'a [Product<'a>], formed: &[bool]) -> Vec<Term<'a>> {
    let times = |left: &Term<'a>, right: &Term<'a>| Term {
        is_negative: left.is_negative != right.is_negative,
        factors: [&left.factors[..], &right.factors].concat(),
    };
    let of_product = |product: &'a Product<'a>| {
        let sign = Term { is_negative: product.is_negative, factors: Vec::new() };
        product.factors.iter().fold(vec![sign], |terms, factor| {
            let factors = match factor {
                Factor::Sum(sum) if sum.role == Role::Plain && !formed[sum.number] => {
                    multiplied_out(sum.terms, formed)
                }
                _ => vec![Term::alone(factor)],
            };
            terms.iter().flat_map(|left| factors.iter().map(|right| times(left, right))).collect()
        })
    };
    products.iter().flat_map(of_product).collect()
}
