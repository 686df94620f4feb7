//! The expansion of one statement.

use ftt_plan::Expression;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Expr};

use super::expansion::{Expansion, at, coords};
use super::formula;
use super::parse::{Assignment, Left, Statement};
use super::tree::{Atom, Brackets, Factor, Label, Product, Term, compact};
use crate::checks::{Holder, Use, checks};
use crate::emit::{self, local, private_at};
use crate::options::ResultOption;

impl Statement {
    /// Whether the right side may read the destination.
    pub fn reads_left(&self) -> bool {
        let Left::Assign(place, _) = &self.left else { return false };
        self.atoms.iter().filter_map(Atom::expression).any(|own| root_of(own) == root_of(place))
    }
}

impl Expansion<'_> {
    /// An expression for the statement's `Result`.
    pub fn result(&self) -> Result<TokenStream, Error> {
        let (statement @ Statement { left, atoms, written, terms, options, brackets }, private) =
            (self.statement, &self.private);
        let summands = match statement.is_sum_of_products() {
            true => {
                let summands =
                    terms.iter().map(|term| self.summand(term)).collect::<Result<Vec<_>, _>>()?;
                if written.iter().any(Product::has_sums) {
                    formula::expand(self)
                } else {
                    quote!(&[#(#summands),*])
                }
            }
            false => formula::expand(self),
        };

        let (mut checked, mut then_store, mut first) =
            (self.checks(None), None, TokenStream::new());
        let sum = match (left, &options.result) {
            (Left::Assign(place, assignment), _) => {
                let (at, private) = at(place.span());
                let (target, fixed) = (local("target", 0, at), local("fixed", 0, at));
                let borrowed = quote_spanned!(at=> { use #private::Borrow as _; (#place).borrow_destination() });
                let mut part = quote!(::core::option::Option::None);
                if brackets.has_fixed() {
                    let coords = coords(brackets);
                    (first, part) = (
                        quote!(let #fixed = #coords;),
                        quote!(::core::option::Option::Some(&#fixed)),
                    );
                }
                let adds = matches!(assignment, Assignment::Add);
                if statement.reads_left() {
                    then_store =
                        Some((at, quote_spanned!(at=> #private::left(#borrowed, #part)), adds));
                    let own = self.destination_as_operand(place);
                    quote!(#private::sum_apart(#summands, #own))
                } else {
                    let (function, how) = match *assignment {
                        Assignment::Write | Assignment::Add => {
                            (quote_spanned!(at=> sum_to), quote!(#adds))
                        }
                        Assignment::Multiply => (
                            quote_spanned!(at=> update),
                            self.of_scalar_type(at, quote!(multiplication)),
                        ),
                        Assignment::Divide(slash) => (
                            quote_spanned!(at=> update),
                            self.of_scalar_type(slash, quote!(division)),
                        ),
                    };
                    let all_checked = self.checks(Some(&target));
                    checked = TokenStream::new();
                    quote_spanned!(at=> match #borrowed {
                        #target => {
                            #all_checked
                            #private::#function(#summands, #private::left(#target, #part), #how)
                        }
                    })
                }
            }
            (_, Some((_, ResultOption::Output(marker)))) => {
                let library = self.library;
                quote!(#private::sum_to_tensor(#summands, #library::storage::#marker))
            }
            _ if self.free_labels().is_empty() => quote!(#private::sum_to_scalar(#summands)),
            _ => {
                let storage = self.storage();
                quote!(#private::sum_to_tensor(#summands, #storage))
            }
        };
        let evaluated = (0..atoms.len())
            .filter_map(|atom| Some((atoms[atom].expression()?, statement.variable(atom))));
        let (expressions, variables): (Vec<_>, Vec<_>) = evaluated.unzip();
        let (statements, sum_variable) =
            (&self.views.statements, local("sum", 0, Span::call_site()));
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
        if let Some((at, left, adds)) = then_store {
            let (import, private) = (emit::import(private), private_at(at));
            result = quote_spanned!(at=> { #import let #sum_variable = #result; #private::store(#sum_variable, #left, #adds) });
        }
        Ok(if first.is_empty() { result } else { quote!({ #first #result }) })
    }

    /// The view of the destination, if that is an operand as it stands. Its storage then suits the result.
    fn destination_as_operand(&self, place: &Expr) -> TokenStream {
        let text = |expression: &Expr| compact(expression).replace(['(', ')'], "");
        let is_left = |&&atom: &&usize| matches!(&self.statement.atoms[atom], Atom::Tensor(own) if text(&own.tensor) == text(place));
        self.viewed.iter().find(is_left).map_or(quote!(::core::option::Option::None), |&atom| {
            let view = &self.views.views[self.view_number(atom)];
            quote!(::core::option::Option::Some(&#view))
        })
    }

    /// The marker of a new result's storage. Divisors do not count, and a term that is repeated is dense.
    fn storage(&self) -> TokenStream {
        let (statement, library) = (self.statement, self.library);
        let tensors_of =
            |term: &Term| statement.tensors(term.factors.iter().map(|factor| factor.atom), false);
        if statement
            .terms
            .iter()
            .any(|term| !statement.is_whole(term) || tensors_of(term).is_empty())
        {
            return quote!(#library::storage::Dense);
        }
        let tensors = statement.tensors(statement.written.iter().flat_map(Product::atoms), false);
        let mut markers: Vec<_> = tensors
            .iter()
            .map(|&(atom, _)| self.views.markers[self.view_number(atom)].to_token_stream())
            .collect();
        // A part of blocks has no blocks.
        markers.extend(
            tensors
                .iter()
                .any(|(_, own)| own.brackets.has_fixed())
                .then(|| quote!(#library::storage::Sparse)),
        );
        emit::joined(&self.private, &markers)
    }

    /// For each term, the checks of its operands and of the destination.
    fn checks(&self, target: Option<&Ident>) -> TokenStream {
        let statement = self.statement;
        let of_term = |term: &Term| {
            let tensors = statement.tensors(term.factors.iter().map(|factor| factor.atom), true);
            let tensors = tensors
                .into_iter()
                .map(|(atom, indexed)| (statement.variable(atom), &indexed.brackets));
            let holders: Vec<_> =
                tensors.chain(target.map(|target| (target.clone(), &statement.brackets))).collect();
            let all: Vec<&Label> =
                holders.iter().flat_map(|(_, brackets)| &brackets.labels).collect();
            let mut unlabeled = all.len()..;
            let mut uses = |Brackets { labels, coords }: &Brackets| {
                let mut labels = labels.iter();
                let of_axis = |coord: &Option<Expr>| match coord {
                    Some(coord) => Use {
                        label: unlabeled.next().expect("endless"),
                        letter: None,
                        place: coord.span(),
                    },
                    None => {
                        let label = labels.next().expect("one for each axis that is not fixed");
                        Use {
                            label: all
                                .iter()
                                .position(|&other| other == label)
                                .expect("one of all"),
                            letter: None,
                            place: label.span(),
                        }
                    }
                };
                coords.iter().map(of_axis).collect()
            };
            let holders = holders.iter().map(|(variable, brackets)| Holder {
                variable,
                labels: uses(brackets),
                ellipsis: None,
            });
            checks(&self.private, &holders.collect::<Vec<_>>())
        };
        statement.terms.iter().map(of_term).collect()
    }

    fn negation(&self, minus: Option<Span>) -> TokenStream {
        minus.map_or(quote!(::core::option::Option::None), |place| {
            self.of_scalar_type(place, quote!(negation))
        })
    }

    fn summand(&self, term: &Term) -> Result<TokenStream, Error> {
        let (Statement { atoms, options, .. }, private) = (self.statement, &self.private);
        // Numbers at either end scale the result. One between tensors is an operand, to keep its place.
        let is_tensor = |factor: &Factor| matches!(atoms[factor.atom], Atom::Tensor(_));
        let first = term.factors.iter().position(is_tensor).expect("validated");
        let end = term.factors.iter().rposition(is_tensor).expect("validated") + 1;
        let ends = [&term.factors[..first], &term.factors[end..]].map(|factors| {
            match factors.iter().map(|factor| self.number(factor)).collect::<Vec<_>>()[..] {
                [] => quote!(::core::option::Option::None),
                [ref first, ref others @ ..] => {
                    quote!(::core::option::Option::Some(#first #(* #others)*))
                }
            }
        });

        let factors = &term.factors[first..end];
        let operand = |factor: &Factor| match is_tensor(factor) {
            true => self.operand(factor),
            false => {
                let number = self.number(factor);
                quote!(#private::scalar_view(&#number))
            }
        };
        let operands: Vec<_> = factors.iter().map(operand).collect();
        let inputs: Vec<_> =
            factors.iter().map(|factor| (atoms[factor.atom].labels(), None)).collect();
        let names = factors.iter().map(|factor| atoms[factor.atom].text(atoms));
        options.order.as_ref().map_or(Ok(()), |order| order.check(operands.len()))?;
        let expression = Expression::new(&inputs, (self.free_labels(), None)).expect("validated");
        let call = emit::call(
            self.library,
            &expression,
            &operands,
            options,
            &quote!(#private::structures()),
        );
        let negation = self.negation(term.minus);
        Ok(
            quote!(#private::Summand { call: #call, factors: [#(#ends),*], negation: #negation, names: &[#(#names),*] }),
        )
    }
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
