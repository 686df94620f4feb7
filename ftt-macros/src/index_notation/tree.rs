//! The right side as it is written, and the same with its parentheses multiplied out.

use std::fmt;

use proc_macro2::{Ident, Span};
use quote::ToTokens;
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

/// What stands in the brackets after a tensor.
#[derive(Clone, Default)]
pub struct Brackets {
    pub labels: Vec<Label>,
    /// For each axis, its coordinate if that is fixed.
    pub coords: Vec<Option<Expr>>,
}

impl Brackets {
    pub fn has_fixed(&self) -> bool {
        self.labels.len() < self.coords.len()
    }
}

/// An expression with labels after it.
pub struct Indexed {
    pub tensor: Expr,
    pub brackets: Brackets,
    /// How it is written.
    pub text: String,
}

#[derive(Clone)]
pub struct Function {
    pub callee: Callee,
    /// Where `conj` is written, if its result is conjugated.
    pub conjugated: Option<Span>,
}

#[derive(Clone)]
pub enum Callee {
    Given(Box<Expr>),
    BuiltIn(Ident),
}

/// A function or a quotient. To the term around it, it is one tensor.
pub struct Formed {
    /// None for a quotient, whose first term is divided by its second.
    pub function: Option<Function>,
    /// The place of a quotient's `/`.
    pub slash: Option<Span>,
    pub terms: Vec<Product>,
    /// Those that anything outside it has too.
    pub labels: Vec<Label>,
}

/// Something that is evaluated once, and may stand in several terms.
pub enum Atom {
    Tensor(Indexed),
    /// One cell of a tensor.
    Cell(Indexed),
    Number(Expr),
    /// What a divisor divides if nothing else will do.
    One(Span),
    Formed(Formed),
}

impl Atom {
    pub fn expression(&self) -> Option<&Expr> {
        match self {
            Self::Tensor(indexed) | Self::Cell(indexed) => Some(&indexed.tensor),
            Self::Number(number) => Some(number),
            Self::One(_) | Self::Formed(_) => None,
        }
    }

    pub fn indexed(&self) -> Option<&Indexed> {
        if let Self::Tensor(indexed) | Self::Cell(indexed) = self { Some(indexed) } else { None }
    }

    pub fn labels(&self) -> &[Label] {
        match self {
            Self::Tensor(indexed) => &indexed.brackets.labels,
            Self::Formed(formed) => &formed.labels,
            _ => &[],
        }
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Self::Cell(_) | Self::Number(_) | Self::One(_))
    }
}

#[derive(Clone, Copy)]
pub struct Factor {
    pub atom: usize,
    /// Where `conj` is written, if it is conjugated.
    pub conjugated: Option<Span>,
    /// Whether it stands within `broadcast(...)`.
    pub is_broadcast: bool,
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
    Sum(Vec<Product>, Role),
}

/// Once the labels have their scopes, all but plain sums become [`Formed`] atoms.
pub enum Role {
    /// Two or more terms in parentheses.
    Plain,
    Argument(Function),
    /// With the place of its `/`.
    Divisor(Span),
}

impl Item {
    pub fn of_atom(atom: usize) -> Self {
        Self::Factor(Factor { atom, conjugated: None, is_broadcast: false })
    }

    pub fn atoms(&self) -> Vec<usize> {
        match self {
            Self::Factor(factor) => vec![factor.atom],
            Self::Sum(terms, _) => terms.iter().flat_map(Product::atoms).collect(),
        }
    }
}

impl Product {
    pub fn of(item: Item) -> Self {
        Self { minus: None, items: vec![item] }
    }

    pub fn atoms(&self) -> Vec<usize> {
        self.items.iter().flat_map(Item::atoms).collect()
    }

    pub fn has_sums(&self) -> bool {
        self.items.iter().any(|item| matches!(item, Item::Sum(..)))
    }

    pub fn conjugate(&mut self, place: Option<Span>) {
        for item in &mut self.items {
            match item {
                Item::Factor(Factor { conjugated, .. })
                | Item::Sum(_, Role::Argument(Function { conjugated, .. })) => {
                    *conjugated = toggled(*conjugated, place);
                }
                Item::Sum(terms, _) => terms.iter_mut().for_each(|term| term.conjugate(place)),
            }
        }
    }

    pub fn broadcast(&mut self) {
        for item in &mut self.items {
            match item {
                Item::Factor(factor) => factor.is_broadcast = true,
                Item::Sum(terms, _) => terms.iter_mut().for_each(Self::broadcast),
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
                    Item::Sum(terms, _) => terms.iter().flat_map(Self::multiplied_out).collect(),
                };
                terms
                    .iter()
                    .flat_map(|left| factors.iter().map(|right| times(left, right)))
                    .collect()
            },
        )
    }

    /// How it is written, but for its sign.
    pub fn text(&self, atoms: &[Atom]) -> String {
        let text = |item: &Item| match item {
            Item::Factor(factor) => atoms[factor.atom].text(atoms),
            Item::Sum(terms, _) => format!("({})", text_of_sum(terms, atoms)),
        };
        self.items.iter().map(text).collect::<Vec<_>>().join(" * ")
    }
}

pub fn text_of_sum(terms: &[Product], atoms: &[Atom]) -> String {
    let signed = |(number, term): (usize, &Product)| {
        [["", "-"], [" + ", " - "]][number.min(1)][usize::from(term.minus.is_some())].to_owned()
            + &term.text(atoms)
    };
    terms.iter().enumerate().map(signed).collect()
}

/// Tokens without the blanks that printing puts between them.
pub fn compact(tokens: &impl ToTokens) -> String {
    let text = tokens.to_token_stream().to_string();
    [" .", ". ", " (", " [", " ::", ":: ", "& ", "* "]
        .iter()
        .fold(text, |text, spaced| text.replace(spaced, spaced.trim()))
}

impl Atom {
    pub fn text(&self, atoms: &[Self]) -> String {
        match self {
            Self::Tensor(indexed) | Self::Cell(indexed) => indexed.text.clone(),
            Self::Number(number) => compact(number),
            Self::One(_) => "1".to_owned(),
            Self::Formed(Formed { function: None, terms, .. }) => {
                format!("{} / {}", terms[0].text(atoms), terms[1].text(atoms))
            }
            Self::Formed(Formed { function: Some(Function { callee, .. }), terms, .. }) => {
                let name = match callee {
                    Callee::Given(function) => compact(function),
                    Callee::BuiltIn(name) => name.to_string(),
                };
                format!("{name}.({})", text_of_sum(terms, atoms))
            }
        }
    }
}
