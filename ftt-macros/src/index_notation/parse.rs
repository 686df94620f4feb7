//! Reading a statement in index notation.
//!
//! `a[i, j]` is not a Rust expression, so the tokens are divided at the operators here.

use proc_macro2::{Delimiter, Ident, Spacing, Span, TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, Result, Token};

use super::scopes;
use super::tree::{Atom, Factor, Indexed, Item, Label, Product, Term, toggled};
use crate::options::{self, Options};

pub enum Left {
    /// The tokens before the `=`, without the labels.
    Let(TokenStream),
    Assign {
        place: Expr,
        adds: bool,
    },
    Nothing,
}

pub struct Statement {
    pub left: Left,
    /// `None` for a scalar.
    pub labels: Option<Vec<Label>>,
    pub atoms: Vec<Atom>,
    pub written: Vec<Product>,
    /// With all parentheses multiplied out.
    pub terms: Vec<Term>,
    pub options: Options,
}

fn is_punct(token: &TokenTree, symbol: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == symbol)
}

fn stream(tokens: &[TokenTree]) -> TokenStream {
    tokens.iter().cloned().collect()
}

/// The tokens before the labels, and the labels, if the tokens end in brackets.
pub fn split_labels(tokens: &[TokenTree]) -> Result<(&[TokenTree], Option<Vec<Label>>)> {
    let [before @ .., TokenTree::Group(group)] = tokens else { return Ok((tokens, None)) };
    if group.delimiter() != Delimiter::Bracket
        || before.last().is_none_or(|last| is_punct(last, '!'))
    {
        return Ok((tokens, None));
    }
    let labels = Punctuated::<Ident, Token![,]>::parse_terminated.parse2(group.stream()).map_err(|error| {
        let help = "labels are words, as in `a[row, col]`; put a number that you index in braces, as in `{weights[0]}`";
        Error::new(error.span(), format!("this is not a label\nhelp: {help}"))
    })?;
    Ok((before, Some(labels.into_iter().map(|word| Label { word, scope: 0 }).collect())))
}

/// The left side without its operator, that operator's sign if it has one, and the right side.
pub fn split_assignment(
    tokens: &[TokenTree],
) -> Option<(&[TokenTree], Option<&TokenTree>, &[TokenTree])> {
    let end = tokens.iter().position(|token| is_punct(token, '=') || is_punct(token, ','))?;
    let sign = tokens[..end].last().filter(|last| matches!(last, TokenTree::Punct(punct) if punct.spacing() == Spacing::Joint && "+-*/".contains(punct.as_char())));
    is_punct(&tokens[end], '=')
        .then(|| (&tokens[..end - usize::from(sign.is_some())], sign, &tokens[end + 1..]))
}

pub fn is_let(tokens: &[TokenTree]) -> bool {
    matches!(tokens.first(), Some(TokenTree::Ident(word)) if word == "let")
}

impl Statement {
    pub fn parse(mut tokens: &[TokenTree]) -> Result<Self> {
        tokens = tokens
            .split_last()
            .filter(|(last, _)| is_punct(last, ';'))
            .map_or(tokens, |(_, rest)| rest);
        let (mut left, mut labels, mut minus) = (Left::Nothing, None, None);
        if let Some((target, sign, right)) = split_assignment(tokens) {
            let (place, given) = split_labels(target)?;
            if let Some(sign) =
                sign.filter(|sign| is_let(place) || is_punct(sign, '*') || is_punct(sign, '/'))
            {
                return Err(Error::new(
                    sign.span(),
                    "this assignment is not possible here\nhelp: use `let ... =`, `=`, `+=` or `-=`",
                ));
            }
            left = match is_let(place) {
                true => Left::Let(stream(place)),
                false => Left::Assign { place: syn::parse2(stream(place))?, adds: sign.is_some() },
            };
            (labels, minus, tokens) =
                (given, sign.filter(|sign| is_punct(sign, '-')).map(TokenTree::span), right);
        }

        let starts_options = |&n: &usize| {
            is_punct(&tokens[n], ',') && tokens.get(n + 2).is_none_or(|token| is_punct(token, '='))
        };
        let (sum, rest) =
            tokens.split_at((0..tokens.len()).find(starts_options).unwrap_or(tokens.len()));
        let known: &[_] =
            if matches!(left, Left::Assign { .. }) { &["order"] } else { &["output", "order"] };
        let parse_options = |input: ParseStream<'_>| {
            let mut options = Options::default();
            while input.parse::<Option<Token![,]>>()?.is_some() && options::is_next(input) {
                options.parse_one(input, known)?;
            }
            Ok(options)
        };
        let (options, mut atoms) = (parse_options.parse2(stream(rest))?, Vec::new());
        let mut written = parse_sum(sum, Span::call_site(), &mut atoms)?;
        written.iter_mut().for_each(|term| term.minus = toggled(term.minus, minus));
        scopes::separate(&written, labels.as_deref().unwrap_or_default(), &mut atoms);
        let terms = written.iter().flat_map(Product::multiplied_out).collect();
        Ok(Self { left, labels, atoms, written, terms, options })
    }
}

/// `place` is where to point if there are no tokens.
fn parse_sum(
    mut tokens: &[TokenTree],
    mut place: Span,
    atoms: &mut Vec<Atom>,
) -> Result<Vec<Product>> {
    let (mut sum, mut product) = (Vec::new(), Product::default());
    loop {
        while let Some((sign, rest)) =
            tokens.split_first().filter(|(first, _)| is_punct(first, '-'))
        {
            product.minus = toggled(product.minus, Some(sign.span()));
            (place, tokens) = (sign.span(), rest);
        }
        let end =
            tokens.iter().position(|token| "+-*/".chars().any(|symbol| is_punct(token, symbol)));
        let (written, rest) = tokens.split_at(end.unwrap_or(tokens.len()));
        let factor = parse_factor(written, rest.first().map_or(place, TokenTree::span), atoms)?;
        match <[Product; 1]>::try_from(factor) {
            Ok([inner]) => {
                product.minus = toggled(product.minus, inner.minus);
                product.items.extend(inner.items);
            }
            Err(terms) => product.items.push(Item::Sum(terms)),
        }

        let Some(operator) = rest.first() else {
            sum.push(product);
            return Ok(sum);
        };
        if is_punct(operator, '/') {
            return Err(Error::new(
                operator.span(),
                "terms cannot be divided\nhelp: multiply by the inverse, as in `(1.0 / n) * a[i]`; that of a tensor is `d.map(|x| 1.0 / x)?`",
            ));
        }
        if !is_punct(operator, '*') {
            sum.push(std::mem::take(&mut product));
        }
        (place, tokens) = (operator.span(), &rest[usize::from(!is_punct(operator, '-'))..]);
    }
}

/// Whether labels stand in these tokens, or in parentheses among them.
fn has_labels(tokens: &[TokenTree]) -> bool {
    (0..tokens.len()).any(|n| match &tokens[n] {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Parenthesis => {
            has_labels(&Vec::from_iter(group.stream()))
        }
        _ => matches!(split_labels(&tokens[..=n]), Ok((_, Some(_)))),
    })
}

fn parse_factor(tokens: &[TokenTree], place: Span, atoms: &mut Vec<Atom>) -> Result<Vec<Product>> {
    let (conjugated, group) = match tokens {
        [] => {
            return Err(Error::new(
                place,
                "a factor is missing here\nhelp: write a tensor with its labels, as in `a[i, j]`, or a number",
            ));
        }
        [TokenTree::Ident(name), TokenTree::Group(group)] if name == "conj" => {
            (Some(name.span()), Some(group))
        }
        [TokenTree::Group(group)] if has_labels(tokens) => (None, Some(group)),
        _ => (None, None),
    };
    if let Some(group) = group.filter(|group| group.delimiter() == Delimiter::Parenthesis) {
        let mut terms = parse_sum(&Vec::from_iter(group.stream()), group.span(), atoms)?;
        terms.iter_mut().for_each(|term| term.conjugate(conjugated));
        return Ok(terms);
    }
    // Two tensors side by side would otherwise read as one that is indexed twice.
    let is_word = |token: &TokenTree| matches!(token, TokenTree::Ident(word) if word != "as");
    if let Some(n) = (1..tokens.len())
        .find(|&n| is_word(&tokens[n]) && matches!(split_labels(&tokens[..n]), Ok((_, Some(_)))))
    {
        return Err(Error::new(
            tokens[n].span(),
            "an operator is missing before this\nhelp: write `*` between factors",
        ));
    }
    let (expression, labels) = split_labels(tokens)?;
    let expression = syn::parse2(stream(expression))?;
    atoms.push(match labels {
        Some(labels) => Atom::Tensor(Indexed { tensor: expression, labels }),
        None => Atom::Number(expression),
    });
    let factor = Factor { atom: atoms.len() - 1, conjugated: None };
    Ok(vec![Product { minus: None, items: vec![Item::Factor(factor)] }])
}
