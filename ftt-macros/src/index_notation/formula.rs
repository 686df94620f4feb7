//! The expansion of a right side that is more than a plain sum of products. Whether a sum in parentheses is formed or
//! multiplied out depends on the operands' sizes, so the library gets the whole tree.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;

use super::expansion::{Expansion, at};
use super::scopes;
use super::tree::{Atom, Callee, Formed, Function, Item, Label, Product, text_of_sum};

pub fn expand(expansion: &Expansion<'_>) -> TokenStream {
    let (statement, private, free) =
        (expansion.statement, &expansion.private, expansion.free_labels());
    let formed = || {
        statement
            .atoms
            .iter()
            .filter_map(|atom| if let Atom::Formed(formed) = atom { Some(formed) } else { None })
    };
    // If all signs cancel, the scalar need have no negation.
    let inner = formed().flat_map(|formed| &formed.terms).flat_map(Product::multiplied_out);
    let minus = statement.terms.iter().cloned().chain(inner).find_map(|term| term.minus);
    let mut labels = scopes::labels_of(&statement.atoms, 0..statement.atoms.len());
    labels.extend(free.iter().cloned());
    let mut tree =
        Tree { expansion, has_signs: minus.is_some(), labels, lists: Lists::default(), sums: 0 };
    let (terms, output) = (tree.terms(&statement.written, free), tree.numbered(free));
    let Tree { labels, lists: Lists { tensors, texts, numbers, functions }, sums, .. } = tree;
    let names = labels.iter().map(ToString::to_string);
    let Expansion { settings, budget, .. } = expansion;
    let optional = |place: Option<Span>, function: TokenStream| {
        place.map_or(quote!(::core::option::Option::None), |place| {
            let value = expansion.of_scalar_type(place, function);
            quote!(::core::option::Option::Some(#value))
        })
    };
    let negation = optional(minus, quote!(negations));
    let division = optional(formed().find_map(|formed| formed.slash), quote!(division));
    let one = optional(
        (formed().next().is_some() || statement.is_update()).then(Span::call_site),
        quote!(one),
    );
    quote!(&#private::formula::Formula {
        tree: &#private::formula::Tree { names: &[#(#names),*], output: #output, terms: #terms, sums: #sums },
        tensors: &[#(#tensors),*],
        texts: &[#(#texts),*],
        numbers: &[#(#numbers),*],
        functions: &[#(&#functions),*],
        negation: #negation,
        division: #division,
        one: #one,
        settings: &#settings,
        budget: &#budget,
    })
}

#[derive(Default)]
struct Lists {
    tensors: Vec<TokenStream>,
    texts: Vec<String>,
    numbers: Vec<TokenStream>,
    functions: Vec<TokenStream>,
}

struct Tree<'a> {
    expansion: &'a Expansion<'a>,
    has_signs: bool,
    labels: Vec<Label>,
    lists: Lists,
    sums: usize,
}

impl Tree<'_> {
    fn numbered(&self, labels: &[Label]) -> TokenStream {
        let number =
            |label| self.labels.iter().position(|other| other == label).expect("validated");
        let numbers = labels.iter().map(number);
        quote!(&[#(#numbers),*])
    }

    fn terms(&mut self, terms: &[Product], keeps: &[Label]) -> TokenStream {
        let (private, has_signs) = (&self.expansion.private, self.has_signs);
        let terms = terms.iter().map(|term| {
            let is_negative = has_signs && term.minus.is_some();
            let factors: Vec<_> = (0..term.items.len()).map(|number| self.factor(term, number, keeps)).collect();
            quote!(#private::formula::Product { is_negative: #is_negative, factors: &[#(#private::formula::Factor::#factors),*] })
        });
        quote!(&[#(#terms),*])
    }

    fn factor(&mut self, term: &Product, number: usize, keeps: &[Label]) -> TokenStream {
        let (expansion, atoms) = (self.expansion, &self.expansion.statement.atoms);
        let factor = match &term.items[number] {
            Item::Factor(factor) => factor,
            Item::Sum(terms, _) => {
                let text = format!("({})", text_of_sum(terms, atoms));
                return self.sum(
                    terms,
                    &scopes::open_labels(atoms, term, number, keeps),
                    quote!(Plain),
                    &text,
                );
            }
        };
        let (atom, tensor) = (&atoms[factor.atom], self.lists.tensors.len());
        // A cell is among the tensors too, so that the library reports its errors.
        if let Some(indexed) = atom.indexed() {
            self.lists.tensors.push(expansion.operand(factor));
            self.lists.texts.push(indexed.text.clone());
        }
        match atom {
            Atom::Tensor(_) => {
                let labels = self.numbered(atom.labels());
                quote!(Tensor(#tensor, #labels))
            }
            Atom::Formed(Formed { function, terms, labels, .. }) => {
                let number = self.lists.functions.len();
                self.lists
                    .functions
                    .extend(function.iter().map(|function| expand_function(expansion, function)));
                let role =
                    if function.is_some() { quote!(Argument(#number)) } else { quote!(Quotient) };
                self.sum(terms, labels, role, &atom.text(atoms))
            }
            Atom::Cell(_) | Atom::Number(_) | Atom::One(_) => {
                let number = self.lists.numbers.len();
                self.lists.numbers.push(expansion.number(factor));
                quote!(Number(#number))
            }
        }
    }

    fn sum(
        &mut self,
        terms: &[Product],
        open: &[Label],
        role: TokenStream,
        text: &str,
    ) -> TokenStream {
        let (private, number) = (&self.expansion.private, self.sums);
        self.sums += 1;
        let (labels, terms) = (self.numbered(open), self.terms(terms, open));
        quote!(Sum(#private::formula::Sum { number: #number, labels: #labels, terms: #terms, role: #private::formula::Role::#role, text: #text }))
    }
}

fn expand_function(
    expansion: &Expansion<'_>,
    Function { callee, conjugated }: &Function,
) -> TokenStream {
    let (place, private) = at(match callee {
        Callee::Given(function) => function.span(),
        Callee::BuiltIn(name) => name.span(),
    });
    let callee = match callee {
        Callee::Given(function) if matches!(**function, syn::Expr::Closure(_)) => quote!(#function),
        Callee::Given(function) => quote_spanned!(place=> &(#function)),
        Callee::BuiltIn(name) => quote_spanned!(place=> #private::functions::#name),
    };
    let view = expansion.first_view();
    let function = quote_spanned!(place=> #private::function(&#view, #callee));
    conjugated.map_or(function.clone(), |place| {
        let (place, private) = at(place);
        quote_spanned!(place=> #private::then_conjugate(#function))
    })
}
