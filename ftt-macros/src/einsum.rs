//! `einsum!` and `try_einsum!`.

use ftt_plan::{Expression, Term};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Error, Expr, Ident, LitStr, Result, Token};

use crate::checks::{Holder, Use, checks};
use crate::emit::{self, Views};
use crate::options::{self, Options, ResultOption};

/// A validated call.
pub struct Call {
    library: TokenTree,
    panics: bool,
    expression: Expression,
    operands: Vec<Expr>,
    options: Options,
}

impl Parse for Call {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        let (library, mode): (TokenTree, Ident) = (input.parse()?, input.parse()?);
        let string: LitStr = input.parse().map_err(|error| {
            let help = "write one, such as \"ij,jk->ik\"; for a string known only at run time, use `Einsum::new`";
            Error::new(error.span(), format!("the first argument must be a string literal\nhelp: {help}"))
        })?;
        let notation =
            ftt_plan::parse(&string.value()).map_err(|error| Error::new(string.span(), error))?;
        let (operands, options) = parse_arguments(input)?;

        notation.check_operand_count(operands.len()).map_err(|error| {
            operands.get(notation.expression.inputs.len()).map_or_else(
                || Error::new(string.span(), &error),
                |extra| Error::new_spanned(extra, &error),
            )
        })?;
        options.order.as_ref().map_or(Ok(()), |order| order.check(operands.len()))?;
        options.check_scalar(notation.expression.is_scalar())?;
        Ok(Self {
            library,
            panics: mode == "panic",
            expression: notation.expression,
            operands,
            options,
        })
    }
}

fn parse_arguments(input: ParseStream<'_>) -> Result<(Vec<Expr>, Options)> {
    let (mut operands, mut options) = (Vec::new(), Options::default());
    let mut in_options = false;
    while !input.is_empty() {
        input.parse::<Token![,]>()?;
        if options::is_next(input) {
            options.parse_one(
                input,
                &["output", "add_to", "write_to", "order", "mask", "memory_limit"],
            )?;
            in_options = true;
        } else if in_options && !input.is_empty() {
            let message = "an operand after an option\nhelp: put all operands first";
            return Err(Error::new_spanned(input.parse::<Expr>()?, message));
        } else if !input.is_empty() {
            operands.push(input.parse()?);
        }
    }
    Ok((operands, options))
}

impl Call {
    pub fn expand(&self) -> TokenStream {
        let Self { library, operands, .. } = self;
        let private = quote!(#library::__private);
        let names: Vec<_> = operands
            .iter()
            .enumerate()
            .map(|(n, operand)| emit::local("operand", n, operand.span()))
            .collect();
        let Views { statements, views, markers } = emit::views(&private, &names);
        let storage = emit::joined(&private, &markers);
        let structures = names.iter().fold(
            quote!(::core::option::Option::None),
            |earlier, name| quote!(#private::structures_for(#name, #earlier)),
        );
        let made = emit::call(library, &self.expression, &views, &self.options, &structures);
        let call = emit::local("call", 0, Span::call_site());

        let mut terms: Vec<_> = names.iter().zip(&*self.expression.inputs).collect();
        let check = |terms: &[(&Ident, &Term)]| {
            let holders = terms.iter().map(|&(variable, term)| {
                let letter = |label: usize| self.expression.labels[label].name.chars().next();
                let labels = term.labels.iter().map(|&label| Use {
                    label,
                    letter: letter(label),
                    place: variable.span(),
                });
                Holder { variable, labels: labels.collect(), ellipsis: term.ellipsis }
            });
            checks(&private, &holders.collect::<Vec<_>>())
        };

        let mut checked = check(&terms);
        let masked = self.options.mask.as_ref().map(|(_, mask, inside)| {
            let place = Span::mixed_site().located_at(mask.span());
            let (private, variable) = (emit::private_at(place), emit::local("mask", 0, place));
            let fits = check(&[&terms[..], &[(&variable, &self.expression.output)]].concat());
            checked = TokenStream::new();
            let (function, storage) = match &self.options.result {
                Some((_, ResultOption::Destination(..))) => ("masked", quote!()),
                Some((_, ResultOption::Output(marker))) => ("masked_to_tensor", quote!(#library::storage::#marker)),
                None => ("masked_to_tensor", quote!(#library::storage::Sparse)),
            };
            let function = Ident::new(function, place);
            quote_spanned!(place=> match &(#mask) {
                #variable => {
                    #fits
                    let tensor = #private::operand((&&&&#private::Probe(#variable)).find_tensor()).0;
                    #private::#function(&#call, &#private::Mask { tensor, inside: #inside }, #storage)
                }
            })
        });
        let mut result = match &self.options.result {
            Some((_, ResultOption::Destination(function, destination))) => {
                let place = Span::mixed_site().located_at(destination.span());
                let (private, target) = (emit::private_at(place), emit::local("target", 0, place));
                let function = Ident::new(&function.to_string(), place);
                terms.push((&target, &self.expression.output));
                let all_checked = check(&terms);
                checked = TokenStream::new();
                let (adds, result) = (function == "add_to", emit::local("result", 0, place));
                let (first, last) = match masked {
                    // It is finished first, so that the destination may be the mask.
                    Some(masked) => (
                        quote!(let #result = #masked;),
                        quote_spanned!(place=> #private::masked_to(#result, #target, #adds)),
                    ),
                    None => (
                        TokenStream::new(),
                        quote_spanned!(place=> #private::#function(&#call, #target)),
                    ),
                };
                quote_spanned!(place=> {
                    #first
                    match #private::destination(#destination) {
                        #target => {
                            #all_checked
                            #last
                        }
                    }
                })
            }
            _ if masked.is_some() => quote!(#masked),
            Some((_, ResultOption::Output(marker))) => {
                quote!(#private::to_tensor(&#call, #library::storage::#marker))
            }
            None if self.expression.is_scalar() => quote!(#private::to_scalar(&#call)),
            None => quote!(#private::to_tensor(&#call, #storage)),
        };
        if self.panics {
            result = quote!(#private::or_panic(#result));
        }
        // As a `match`, so that temporaries among the operands live to the end of the call.
        quote! {
            match (#(&(#operands),)*) {
                (#(#names,)*) => {
                    #statements
                    #checked

                    let #call = #made;
                    #result
                }
            }
        }
    }
}
