//! Reading a statement in index notation.
//!
//! `a[i, j]` is not a Rust expression, so the tokens are divided at the operators here.

use proc_macro2::{Delimiter, Group, Ident, Spacing, Span, TokenStream, TokenTree};
use quote::quote;
use syn::parse::{ParseStream, Parser};
use syn::{Error, Expr, ExprBlock, LitInt, Result, Token, token};

use super::tree::{
    Atom, Brackets, Callee, Function, Indexed, Item, Label, Product, Role, Term, compact, toggled,
};
use super::{lower, scopes};
use crate::options::{self, Options};

const BUILT_IN: [&str; 7] = ["abs", "cos", "exp", "ln", "sin", "sqrt", "tanh"];

pub enum Left {
    /// The tokens before the `=`, without the labels.
    Let(TokenStream),
    Assign(Expr, Assignment),
    Nothing,
}

#[derive(Clone, Copy)]
pub enum Assignment {
    Write,
    Add,
    Multiply,
    /// With the place of its `/`.
    Divide(Span),
}

/// What a call without a dot is, if it has labels.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Calls {
    Numbers,
    /// One that also reads as Rust, as `f(x[n])` does, is refused. So no edit elsewhere in a statement changes its meaning.
    Functions,
}

pub struct Statement {
    pub left: Left,
    /// Empty for a scalar.
    pub brackets: Brackets,
    pub atoms: Vec<Atom>,
    pub written: Vec<Product>,
    /// With all parentheses multiplied out.
    pub terms: Vec<Term>,
    pub options: Options,
}

pub fn is_punct(token: &TokenTree, symbol: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == symbol)
}

fn stream(tokens: &[TokenTree]) -> TokenStream {
    tokens.iter().cloned().collect()
}

fn parse_brackets(input: ParseStream<'_>) -> Result<Brackets> {
    let mut brackets = Brackets::default();
    while !input.is_empty() {
        if input.peek(LitInt) {
            brackets.coords.push(Some(Expr::Lit(input.parse()?)));
        } else if input.peek(token::Brace) {
            brackets.coords.push(Some(Expr::Block(input.parse::<ExprBlock>()?)));
        } else {
            brackets.labels.push(Label { word: input.parse::<Ident>()?, scope: 0 });
            brackets.coords.push(None);
        }
        if !input.is_empty() {
            input.parse::<Token![,]>()?;
        }
    }
    Ok(brackets)
}

/// The tokens before the labels, and the labels, if the tokens end in brackets.
pub fn split_labels(tokens: &[TokenTree]) -> Result<(&[TokenTree], Option<Brackets>)> {
    let [before @ .., TokenTree::Group(group)] = tokens else { return Ok((tokens, None)) };
    if group.delimiter() != Delimiter::Bracket
        || before.last().is_none_or(|last| is_punct(last, '!'))
    {
        return Ok((tokens, None));
    }
    let brackets = parse_brackets.parse2(group.stream()).map_err(|error| {
        let help = "labels are words, as in `a[row, col]`; a fixed coordinate is a whole number or stands in braces, as in `a[row, {n + 1}]`";
        Error::new(error.span(), format!("this is not a label\nhelp: {help}"))
    })?;
    Ok((before, Some(brackets)))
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

/// The right side, and the options after it.
fn split_options(tokens: &[TokenTree]) -> (&[TokenTree], &[TokenTree]) {
    let starts_options = |&n: &usize| {
        is_punct(&tokens[n], ',') && tokens.get(n + 2).is_none_or(|token| is_punct(token, '='))
    };
    tokens.split_at((0..tokens.len()).find(starts_options).unwrap_or(tokens.len()))
}

/// `a[i] *= b` as `a[i] = a[i] * (b)`, and likewise for `/=`.
pub fn spelled_out(tokens: &[TokenTree]) -> Vec<TokenTree> {
    let (target, sign, right) = split_assignment(tokens).expect("it has been parsed");
    let ((sum, options), mut operand) = (split_options(right), target.to_vec());
    let (place, _) = split_labels(target).expect("it has been parsed");
    // `*a[i]` would read as a product.
    operand.splice(..place.len(), [Group::new(Delimiter::Parenthesis, stream(place)).into()]);
    // The two cancel. Bare parentheses around `v[0]` would make it a Rust expression.
    quote!(#(#target)* = #(#operand)* #sign conj(conj(#(#sum)*)) #(#options)*).into_iter().collect()
}

impl Statement {
    pub fn parse(mut tokens: &[TokenTree], calls: Calls) -> Result<Self> {
        let (mut left, mut brackets, mut minus) = (Left::Nothing, Brackets::default(), None);
        if let Some((target, sign, right)) = split_assignment(tokens) {
            let (place, given) = split_labels(target)?;
            brackets = given.unwrap_or_default();
            let assignment = match sign {
                Some(sign) if is_let(place) => {
                    return Err(Error::new(
                        sign.span(),
                        "this assignment is not possible here\nhelp: `let` takes `=`",
                    ));
                }
                None => Assignment::Write,
                Some(sign) if is_punct(sign, '*') => Assignment::Multiply,
                Some(sign) if is_punct(sign, '/') => Assignment::Divide(sign.span()),
                Some(_) => Assignment::Add,
            };
            left = match is_let(place) {
                true => Left::Let(stream(place)),
                false => Left::Assign(syn::parse2(stream(place))?, assignment),
            };
            (minus, tokens) = (sign.filter(|sign| is_punct(sign, '-')).map(TokenTree::span), right);
        }

        let (sum, rest) = split_options(tokens);
        let known =
            &["output", "order", "memory_limit"][usize::from(matches!(left, Left::Assign(..)))..];
        let parse_options = |input: ParseStream<'_>| {
            let mut options = Options::default();
            while input.parse::<Option<Token![,]>>()?.is_some() && options::is_next(input) {
                options.parse_one(input, known)?;
            }
            Ok(options)
        };
        let (options, mut reader) =
            (parse_options.parse2(stream(rest))?, Reader { atoms: Vec::new(), calls });
        let mut written = reader.sum(sum, Span::call_site())?;
        let mut atoms = reader.atoms;
        written.iter_mut().for_each(|term| term.minus = toggled(term.minus, minus));
        scopes::separate(&written, &brackets.labels, &mut atoms)?;
        lower::lower(&mut written, &brackets.labels, &mut atoms);
        let terms = written.iter().flat_map(Product::multiplied_out).collect();
        Ok(Self { left, brackets, atoms, written, terms, options })
    }
}

fn is_rust(group: &Group) -> bool {
    syn::parse2::<Expr>(quote!(#group)).is_ok()
}

/// Whether index notation stands in these parentheses. `(weights[0])` and `(sum(&[n, 3]))` are Rust expressions.
fn has_labels(group: &Group) -> bool {
    fn has_brackets(group: &Group, counts_fixed: bool) -> bool {
        let tokens = Vec::from_iter(group.stream());
        (0..tokens.len()).any(|n| match &tokens[n] {
            TokenTree::Group(inner) if inner.delimiter() == Delimiter::Parenthesis => {
                has_brackets(inner, counts_fixed)
            }
            _ => {
                matches!(split_labels(&tokens[..=n]), Ok((_, Some(own))) if counts_fixed || !own.has_fixed())
            }
        })
    }
    has_brackets(group, !is_rust(group))
}

struct Reader {
    atoms: Vec<Atom>,
    calls: Calls,
}

impl Reader {
    /// `place` is where to point if there are no tokens.
    fn sum(&mut self, mut tokens: &[TokenTree], mut place: Span) -> Result<Vec<Product>> {
        let (mut sum, mut product, mut divides) = (Vec::new(), Product::default(), None);
        loop {
            while let Some((sign, rest)) =
                tokens.split_first().filter(|(first, _)| is_punct(first, '-'))
            {
                product.minus = toggled(product.minus, Some(sign.span()));
                (place, tokens) = (sign.span(), rest);
            }
            let end = tokens
                .iter()
                .position(|token| "+-*/".chars().any(|symbol| is_punct(token, symbol)));
            let (written, rest) = tokens.split_at(end.unwrap_or(tokens.len()));
            let mut terms = self.factor(written, rest.first().map_or(place, TokenTree::span))?;
            match (divides, &mut terms[..]) {
                (Some(slash), _) => product.items.push(Item::Sum(terms, Role::Divisor(slash))),
                (None, [inner]) => {
                    product.minus = toggled(product.minus, inner.minus);
                    product.items.append(&mut inner.items);
                }
                (None, _) => product.items.push(Item::Sum(terms, Role::Plain)),
            }

            let Some(operator) = rest.first() else {
                sum.push(product);
                return Ok(sum);
            };
            divides = is_punct(operator, '/').then(|| operator.span());
            if divides.is_none() && !is_punct(operator, '*') {
                sum.push(std::mem::take(&mut product));
            }
            (place, tokens) = (operator.span(), &rest[usize::from(!is_punct(operator, '-'))..]);
        }
    }

    fn factor(&mut self, tokens: &[TokenTree], place: Span) -> Result<Vec<Product>> {
        if tokens.is_empty() {
            let help = "write a tensor with its labels, as in `a[i, j]`, or a number";
            return Err(Error::new(place, format!("a factor is missing here\nhelp: {help}")));
        }
        // Two tensors side by side would otherwise read as one that is indexed twice.
        let is_word = |token: &TokenTree| matches!(token, TokenTree::Ident(word) if word != "as");
        if let Some(n) = (1..tokens.len()).find(|&n| {
            is_word(&tokens[n]) && matches!(split_labels(&tokens[..n]), Ok((_, Some(_))))
        }) {
            return Err(Error::new(
                tokens[n].span(),
                "an operator is missing before this\nhelp: write `*` between factors",
            ));
        }
        if let [before @ .., TokenTree::Group(group)] = tokens
            && group.delimiter() == Delimiter::Parenthesis
            && let Some(terms) = self.parenthesized(before, group)?
        {
            return Ok(terms);
        }
        let (expression, brackets) = split_labels(tokens)?;
        let tensor = syn::parse2(stream(expression))?;
        self.atoms.push(match brackets {
            None => Atom::Number(tensor),
            Some(brackets) => {
                let mut labels = brackets.labels.iter();
                let axes = brackets.coords.iter().filter_map(|coord| {
                    coord.as_ref().map(compact).or_else(|| labels.next().map(Label::to_string))
                });
                let text = format!("{}[{}]", compact(&tensor), axes.collect::<Vec<_>>().join(", "));
                let is_cell = brackets.has_fixed() && brackets.labels.is_empty();
                (if is_cell { Atom::Cell } else { Atom::Tensor })(Indexed {
                    tensor,
                    brackets,
                    text,
                })
            }
        });
        Ok(vec![Product::of(Item::of_atom(self.atoms.len() - 1))])
    }

    /// None if these are the parentheses of a Rust expression.
    fn parenthesized(
        &mut self,
        before: &[TokenTree],
        group: &Group,
    ) -> Result<Option<Vec<Product>>> {
        let inner = Vec::from_iter(group.stream());
        let is_called = |word: &str| matches!(before, [TokenTree::Ident(name)] if name == word);
        let dotted =
            before.split_last().filter(|(last, _)| is_punct(last, '.')).map(|(_, callee)| callee);
        let is_notation =
            has_labels(group) && (before.is_empty() || self.calls == Calls::Functions);
        if !is_notation && !is_called("conj") && dotted.is_none() {
            return Ok(None);
        }
        let is_known = before.is_empty() || is_called("conj") || is_called("broadcast");
        if !is_known && dotted.is_none() && is_rust(group) {
            let help = "for a function of a tensor, write a dot before them, as in `f.(x[i])`; for a number, write braces, as in `{f(x[n])}`";
            return Err(Error::new(
                group.span(),
                format!("these parentheses could hold a tensor or a number\nhelp: {help}"),
            ));
        }
        let mut terms = self.sum(&inner, group.span())?;
        if is_called("conj") {
            terms.iter_mut().for_each(|term| term.conjugate(Some(before[0].span())));
        } else if is_called("broadcast") {
            terms.iter_mut().for_each(Product::broadcast);
        } else if !before.is_empty() {
            let callee = match dotted.unwrap_or(before) {
                [TokenTree::Ident(name)] if BUILT_IN.iter().any(|known| name == known) => {
                    Callee::BuiltIn(name.clone())
                }
                [TokenTree::Group(closure)] if closure.delimiter() == Delimiter::Parenthesis => {
                    Callee::Given(syn::parse2(closure.stream())?)
                }
                callee => Callee::Given(syn::parse2(stream(callee))?),
            };
            terms = vec![Product::of(Item::Sum(
                terms,
                Role::Argument(Function { callee, conjugated: None }),
            ))];
        }
        Ok(Some(terms))
    }
}
