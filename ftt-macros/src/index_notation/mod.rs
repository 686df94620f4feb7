//! `tensor!` and `try_tensor!`.

mod expansion;
mod formula;
mod lower;
mod parse;
mod scopes;
mod statement;
mod tree;
mod validate;

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::quote;
use syn::{Lifetime, Result};

use self::expansion::Expansion;
use self::parse::{Calls, Left, Statement};
use crate::emit::local;

pub fn expand(input: TokenStream) -> TokenStream {
    let tokens = Vec::from_iter(input);
    let [library, mode, tokens @ ..] = &tokens[..] else { unreachable!("ftt's macros pass both") };
    let tokens = tokens
        .split_last()
        .filter(|(last, _)| parse::is_punct(last, ';'))
        .map_or(tokens, |(_, rest)| rest);
    let mut statements: Vec<_> = tokens
        .split(|token| parse::is_punct(token, ';'))
        .map(|own| Expanded::of(own, library))
        .collect();
    let Expanded { binding, result, is_assignment } = statements.pop().expect("a split has a part");
    if mode.to_string() == "panic" {
        let checked = |result| quote!(#library::__private::or_panic(#result));
        let earlier: TokenStream =
            statements.iter().map(|own| own.bound_to(&checked(&own.result))).collect();
        let last = checked(&result);
        // The names stay bound after the macro, unless it is an expression.
        return match binding {
            Some(binding) => quote!(#earlier #binding = #last;),
            None if statements.is_empty() => last,
            None if is_assignment && statements.iter().any(|own| own.binding.is_some()) => {
                quote!(#earlier #last;)
            }
            None => quote!({ #earlier #last }),
        };
    }
    let (label, outcome) =
        (Lifetime::new("'statements", Span::mixed_site()), local("outcome", 0, Span::call_site()));
    let earlier = statements.iter().map(|own| {
        let result = &own.result;
        own.bound_to(&quote!(match #result {
            ::core::result::Result::Ok(#outcome) => #outcome,
            ::core::result::Result::Err(#outcome) => break #label ::core::result::Result::Err(#outcome),
        }))
    });
    let result =
        if statements.is_empty() { result } else { quote!(#label: { #(#earlier)* #result }) };
    binding.map_or(result.clone(), |binding| quote!(#binding = #result;))
}

struct Expanded {
    /// The tokens before the `=` of a `let`.
    binding: Option<TokenStream>,
    /// An expression for its `Result`.
    result: TokenStream,
    is_assignment: bool,
}

impl Expanded {
    fn of(tokens: &[TokenTree], library: &TokenTree) -> Self {
        let expanded = read(tokens).and_then(|statement| {
            let result = Expansion::new(&statement, library).result()?;
            let is_assignment = matches!(statement.left, Left::Assign(..));
            Ok(Self {
                binding: if let Left::Let(binding) = statement.left { Some(binding) } else { None },
                result,
                is_assignment,
            })
        });
        expanded.unwrap_or_else(|error| {
            // The name is bound all the same, so that its uses give no further errors.
            let target = parse::split_assignment(tokens).map(|(target, ..)| target);
            let binding = target.filter(|_| parse::is_let(tokens)).map(|target| {
                parse::split_labels(target)
                    .map_or(&target[..target.len() - 1], |(binding, _)| binding)
            });
            let binding = binding.map(|binding| binding.iter().cloned().collect());
            Self { binding, result: error.into_compile_error(), is_assignment: target.is_some() }
        })
    }

    fn bound_to(&self, value: &TokenStream) -> TokenStream {
        self.binding.as_ref().map_or(quote!(#value;), |binding| quote!(#binding = #value;))
    }
}

/// In a plain sum of products, `f(x[n])` is a number, as in Rust.
fn read(tokens: &[TokenTree]) -> Result<Statement> {
    let checked = |tokens: &[TokenTree], calls| {
        Statement::parse(tokens, calls).and_then(|own| own.validate().map(|()| own))
    };
    if let Some(plain) = checked(tokens, Calls::Numbers).ok().filter(Statement::is_sum_of_products)
    {
        return Ok(plain);
    }
    let statement = checked(tokens, Calls::Functions)?;
    match statement.is_update() && statement.reads_left() {
        true => Statement::parse(&parse::spelled_out(tokens), Calls::Functions),
        false => Ok(statement),
    }
}
