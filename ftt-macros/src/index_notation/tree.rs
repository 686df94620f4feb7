//! The right side as it is written, and the same with its parentheses multiplied out.

use std::fmt;

use proc_macro2::{Ident, Span};
use syn::Expr;

/// Within a parenthesized sum, a word may stand for a label of its own, which has another `scope` than 0.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Label {
    pub word: Ident,
    pub scope: usize,
}

impl Label {
    pub fn span(&self) -> Span {
        self.word.span()
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.word.fmt(f)
    }
}

/// An expression with labels after it.
pub struct Indexed {
    pub tensor: Expr,
    pub labels: Vec<Label>,
}

/// Something that is evaluated once, and may stand in several terms.
pub enum Atom {
    Tensor(Indexed),
    Number(Expr),
}

impl Atom {
    pub fn expression(&self) -> &Expr {
        match self {
            Self::Tensor(indexed) => &indexed.tensor,
            Self::Number(number) => number,
        }
    }

    pub fn labels(&self) -> &[Label] {
        if let Self::Tensor(indexed) = self { &indexed.labels } else { &[] }
    }
}

#[derive(Clone, Copy)]
pub struct Factor {
    pub atom: usize,
    /// Where `conj` is written, if it is conjugated.
    pub conjugated: Option<Span>,
}

/// Two signs or conjugations cancel.
pub fn toggled(state: Option<Span>, again: Option<Span>) -> Option<Span> {
    state.xor(again)
}

/// A product with no sum in it.
#[derive(Clone, Default)]
pub struct Term {
    /// Where the minus is written, if it is negative.
    pub minus: Option<Span>,
    pub factors: Vec<Factor>,
}

/// A product as it is written.
#[derive(Default)]
pub struct Product {
    pub minus: Option<Span>,
    pub items: Vec<Item>,
}

pub enum Item {
    Factor(Factor),
    /// Two or more terms in parentheses.
    Sum(Vec<Product>),
}

impl Item {
    pub fn atoms(&self) -> Vec<usize> {
        match self {
            Self::Factor(factor) => vec![factor.atom],
            Self::Sum(terms) => terms.iter().flat_map(Product::atoms).collect(),
        }
    }
}

impl Product {
    pub fn atoms(&self) -> Vec<usize> {
        self.items.iter().flat_map(Item::atoms).collect()
    }

    pub fn has_sums(&self) -> bool {
        self.items.iter().any(|item| matches!(item, Item::Sum(_)))
    }

    pub fn conjugate(&mut self, place: Option<Span>) {
        for item in &mut self.items {
            match item {
                Item::Factor(factor) => factor.conjugated = toggled(factor.conjugated, place),
                Item::Sum(terms) => terms.iter_mut().for_each(|term| term.conjugate(place)),
            }
        }
    }

    pub fn multiplied_out(&self) -> Vec<Term> {
        let times = |left: &Term, right: &Term| Term {
            minus: toggled(left.minus, right.minus),
            factors: [&left.factors[..], &right.factors].concat(),
        };
        self.items.iter().fold(
            vec![Term { minus: self.minus, factors: Vec::new() }],
            |terms, item| {
                let factors = match item {
                    &Item::Factor(factor) => vec![Term { minus: None, factors: vec![factor] }],
                    Item::Sum(terms) => terms.iter().flat_map(Self::multiplied_out).collect(),
                };
                terms
                    .iter()
                    .flat_map(|left| factors.iter().map(|right| times(left, right)))
                    .collect()
            },
        )
    }
}
