//! `tensor!` and `try_tensor!`.

mod formula;
mod parse;
mod scopes;
mod tree;
mod validate;

use ftt_plan::Expression;
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Expr};

use self::parse::{Left, Statement};
use self::tree::{Atom, Factor, Label, Product, Term};
use crate::checks::{Holder, Use, checks};
use crate::emit::{self, Views, local, private_at};
use crate::options::ResultOption;

pub fn expand(input: TokenStream) -> TokenStream {
    let tokens = Vec::from_iter(input);
    let [library, mode, tokens @ ..] = &tokens[..] else { unreachable!("ftt's macros pass both") };
    let expanded = Statement::parse(tokens).and_then(|statement| {
        statement.validate()?;
        Expansion { statement: &statement, library, private: quote!(#library::__private) }
            .whole(mode.to_string() == "panic")
    });
    expanded.unwrap_or_else(|error| {
        // The name is bound all the same, so that its uses give no further errors.
        let target = parse::split_assignment(tokens)
            .filter(|_| parse::is_let(tokens))
            .map(|(target, ..)| target);
        let binding = target.map(|target| {
            parse::split_labels(target).map_or(&target[..target.len() - 1], |(binding, _)| binding)
        });
        let error = error.into_compile_error();
        binding.map_or(error.clone(), |binding| quote!(#(#binding)* = #error;))
    })
}

struct Expansion<'a> {
    statement: &'a Statement,
    library: &'a TokenTree,
    private: TokenStream,
}

impl Expansion<'_> {
    fn variable(&self, atom: usize) -> Ident {
        local("atom", atom, self.statement.atoms[atom].expression().span())
    }

    fn free_labels(&self) -> &[Label] {
        self.statement.labels.as_deref().unwrap_or_default()
    }

    fn whole(&self, panics: bool) -> Result<TokenStream, Error> {
        let (Statement { left, atoms, written, terms, options, .. }, private) =
            (self.statement, &self.private);
        let tensors: Vec<_> =
            (0..atoms.len()).filter(|&atom| matches!(atoms[atom], Atom::Tensor(_))).collect();
        let Views { statements, views, storage } = emit::views(
            private,
            &tensors.iter().map(|&atom| self.variable(atom)).collect::<Vec<_>>(),
        );
        let view_of = |atom: usize| &views[tensors.partition_point(|&other| other < atom)];
        let summands = terms
            .iter()
            .map(|term| self.summand(term, &view_of, &views[0]))
            .collect::<Result<Vec<_>, _>>()?;
        let summands = match written.iter().any(Product::has_sums) {
            true => formula::expand(self, &view_of, &views[0]),
            false => quote!(&[#(#summands),*]),
        };

        let reads =
            |place: &Expr| atoms.iter().any(|atom| root_of(atom.expression()) == root_of(place));
        let (mut checked, mut then_store) = (self.checks(None), None);
        let sum = match (left, &options.result) {
            (Left::Assign { place, adds }, _) => {
                let at = Span::mixed_site().located_at(place.span());
                let (private, target) = (private_at(at), local("target", 0, at));
                let borrowed = quote_spanned!(at=> { use #private::Borrow as _; (#place).borrow_destination() });
                if reads(place) {
                    then_store = Some((at, borrowed, adds));
                    quote!(#private::sum_to_tensor(#summands, #private::Any))
                } else {
                    let all_checked = self.checks(Some(&target));
                    checked = TokenStream::new();
                    quote_spanned!(at=> match #borrowed {
                        #target => {
                            #all_checked
                            #private::sum_to(#summands, #target, #adds)
                        }
                    })
                }
            }
            (_, Some((_, ResultOption::Output(marker)))) => {
                let library = self.library;
                quote!(#private::sum_to_tensor(#summands, #library::storage::#marker))
            }
            _ if self.free_labels().is_empty() => quote!(#private::sum_to_scalar(#summands)),
            _ => quote!(#private::sum_to_tensor(#summands, #storage)),
        };
        let (expressions, variables) =
            (atoms.iter().map(Atom::expression), (0..atoms.len()).map(|atom| self.variable(atom)));
        let sum_variable = local("sum", 0, Span::call_site());
        let mut result = quote! {
            match (#(&(#expressions),)*) {
                (#(#variables,)*) => {
                    #statements
                    #checked
                    let #sum_variable = #sum;
                    #sum_variable
                }
            }
        };
        if let Some((at, borrowed, adds)) = then_store {
            let (import, private) = (emit::import(private), private_at(at));
            result = quote_spanned!(at=> { #import let #sum_variable = #result; #private::store(#sum_variable, #borrowed, #adds) });
        }
        if panics {
            result = quote!(#private::or_panic(#result));
        }
        Ok(if let Left::Let(binding) = left { quote!(#binding = #result;) } else { result })
    }

    /// For each term, the checks of its operands and of the destination.
    fn checks(&self, target: Option<&Ident>) -> TokenStream {
        let of_term = |term: &Term| {
            let tensors = self
                .statement
                .tensors(term)
                .map(|(atom, indexed)| (self.variable(atom), &indexed.labels[..]));
            let holders: Vec<_> =
                tensors.chain(target.map(|target| (target.clone(), self.free_labels()))).collect();
            let all: Vec<&Label> = holders.iter().flat_map(|(_, labels)| *labels).collect();
            let use_of = |label: &Label| Use {
                label: all.iter().position(|&other| other == label).expect("one of all"),
                letter: None,
                place: label.span(),
            };
            let holders = holders.iter().map(|(variable, labels)| Holder {
                variable,
                labels: labels.iter().map(use_of).collect(),
                ellipsis: None,
            });
            checks(&self.private, &holders.collect::<Vec<_>>())
        };
        self.statement.terms.iter().map(of_term).collect()
    }

    fn number(&self, factor: &Factor, first_view: &Ident) -> TokenStream {
        let variable = self.variable(factor.atom);
        let (place, private) = at(variable.span());
        let value = quote_spanned!(place=> #private::factor(&#first_view, #variable));
        factor.conjugated.map_or(value.clone(), |place| {
            let (place, private) = at(place);
            quote_spanned!(place=> #private::Conjugate::conjugate(#value))
        })
    }

    fn operand(factor: &Factor, view: &Ident) -> TokenStream {
        factor.conjugated.map_or(quote!(::core::clone::Clone::clone(&#view)), |place| {
            let (place, private) = at(place);
            quote_spanned!(place=> #private::conjugated(&#view))
        })
    }

    fn negation(minus: Option<Span>, first_view: &Ident) -> TokenStream {
        minus.map_or(quote!(::core::option::Option::None), |place| {
            let (place, private) = at(place);
            let view = Ident::new(&first_view.to_string(), first_view.span().located_at(place));
            quote_spanned!(place=> #private::negation(&#view))
        })
    }

    fn summand<'v>(
        &self,
        term: &Term,
        view_of: &dyn Fn(usize) -> &'v Ident,
        first_view: &Ident,
    ) -> Result<TokenStream, Error> {
        let (atoms, private) = (&self.statement.atoms, &self.private);
        let number = |factor: &Factor| self.number(factor, first_view);
        // Numbers at either end scale the result. One between tensors is an operand, to keep its place.
        let is_tensor = |factor: &Factor| matches!(atoms[factor.atom], Atom::Tensor(_));
        let first = term.factors.iter().position(is_tensor).expect("validated");
        let end = term.factors.iter().rposition(is_tensor).expect("validated") + 1;
        let ends = [&term.factors[..first], &term.factors[end..]].map(|factors| {
            match factors.iter().map(number).collect::<Vec<_>>()[..] {
                [] => quote!(::core::option::Option::None),
                [ref first, ref others @ ..] => {
                    quote!(::core::option::Option::Some(#first #(* #others)*))
                }
            }
        });

        let (mut operands, mut inputs) = (Vec::new(), Vec::new());
        for factor in &term.factors[first..end] {
            let Atom::Tensor(indexed) = &atoms[factor.atom] else {
                let number = number(factor);
                operands.push(quote!(#private::scalar_view(&#number)));
                inputs.push((&[][..], None));
                continue;
            };
            operands.push(Self::operand(factor, view_of(factor.atom)));
            inputs.push((&indexed.labels[..], None));
        }
        let order = self.statement.options.order.as_ref();
        order.map_or(Ok(()), |order| order.check(operands.len()))?;
        let expression = Expression::new(&inputs, (self.free_labels(), None)).expect("validated");
        let call = emit::call(
            self.library,
            &expression,
            &operands,
            order,
            &quote!(#private::structures()),
        );
        let negation = Self::negation(term.minus, first_view);
        Ok(quote!(#private::Summand { call: #call, factors: [#(#ends),*], negation: #negation }))
    }
}

/// A span that reports at `place`, and the hidden module's name there.
fn at(place: Span) -> (Span, Ident) {
    (Span::mixed_site().located_at(place), private_at(place))
}

/// The variable that an expression starts from, such as `x` in `(*x).field[0]`.
fn root_of(mut expression: &Expr) -> String {
    loop {
        expression = match expression {
            Expr::Field(inner) if root_of(&inner.base) != "self" => &inner.base,
            Expr::Group(inner) => &inner.expr,
            Expr::Index(inner) => &inner.expr,
            Expr::MethodCall(inner) => &inner.receiver,
            Expr::Paren(inner) => &inner.expr,
            Expr::Reference(inner) => &inner.expr,
            Expr::Unary(inner) => &inner.expr,
            other => return other.to_token_stream().to_string(),
        };
    }
}
