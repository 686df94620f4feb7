//! The expansion of a right side that has sums in parentheses. Whether each is formed or multiplied out
//! depends on the operands' sizes, so the library gets the whole tree.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::tree::{Atom, Item, Label, Product};
use super::{Expansion, scopes};
use crate::emit;

pub fn expand<'v>(
    expansion: &Expansion<'_>,
    view_of: &dyn Fn(usize) -> &'v Ident,
    first_view: &Ident,
) -> TokenStream {
    let (statement, private, free) =
        (expansion.statement, &expansion.private, expansion.free_labels());
    // If all signs cancel, the scalar need have no negation.
    let minus = statement.terms.iter().find_map(|term| term.minus);
    let mut tree = Tree {
        expansion,
        view_of,
        first_view,
        has_signs: minus.is_some(),
        labels: scopes::labels_of(&statement.atoms, 0..statement.atoms.len()),
        tensors: Vec::new(),
        numbers: Vec::new(),
        sums: 0,
    };
    let (terms, output) = (tree.terms(&statement.written, free), tree.numbered(free));
    let Tree { labels, tensors, numbers, sums, .. } = tree;
    let names = labels.iter().map(ToString::to_string);
    let (negation, settings) = (
        Expansion::negation(minus, first_view),
        emit::settings(expansion.library, statement.options.order.as_ref()),
    );
    quote!(&#private::formula::Formula {
        tree: &#private::formula::Tree { names: &[#(#names),*], output: #output, terms: #terms, sums: #sums },
        tensors: &[#(#tensors),*],
        numbers: &[#(#numbers),*],
        negation: #negation,
        settings: &#settings,
    })
}

struct Tree<'a, 'v> {
    expansion: &'a Expansion<'a>,
    view_of: &'a dyn Fn(usize) -> &'v Ident,
    first_view: &'a Ident,
    has_signs: bool,
    labels: Vec<Label>,
    tensors: Vec<TokenStream>,
    numbers: Vec<TokenStream>,
    sums: usize,
}

impl Tree<'_, '_> {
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
            quote!(#private::formula::Product { is_negative: #is_negative, factors: &[#(#factors),*] })
        });
        quote!(&[#(#terms),*])
    }

    fn factor(&mut self, term: &Product, number: usize, keeps: &[Label]) -> TokenStream {
        let (private, atoms) = (&self.expansion.private, &self.expansion.statement.atoms);
        let variant = match &term.items[number] {
            Item::Factor(factor) if matches!(atoms[factor.atom], Atom::Number(_)) => {
                let number = self.numbers.len();
                self.numbers.push(self.expansion.number(factor, self.first_view));
                quote!(Number(#number))
            }
            Item::Factor(factor) => {
                let (number, labels) =
                    (self.tensors.len(), self.numbered(atoms[factor.atom].labels()));
                self.tensors.push(Expansion::operand(factor, (self.view_of)(factor.atom)));
                quote!(Tensor(#number, #labels))
            }
            Item::Sum(terms) => {
                let (open, number) = (scopes::open_labels(atoms, term, number, keeps), self.sums);
                self.sums += 1;
                let (labels, terms) = (self.numbered(&open), self.terms(terms, &open));
                quote!(Sum(#private::formula::Sum { number: #number, labels: #labels, terms: #terms }))
            }
        };
        quote!(#private::formula::Factor::#variant)
    }
}
