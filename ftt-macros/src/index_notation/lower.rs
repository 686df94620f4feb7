//! Making atoms of functions and quotients.
//!
//! A divisor divides its whole term if no label of its own is summed there. Otherwise it divides the nearest factor
//! that has all its labels, or else the number one.

use proc_macro2::Span;

use super::scopes::{labels_of, open_labels};
use super::tree::{Atom, Factor, Formed, Item, Label, Product, Role};

/// `keeps` are the labels that the terms do not sum.
pub fn lower(terms: &mut [Product], keeps: &[Label], atoms: &mut Vec<Atom>) {
    terms.iter_mut().for_each(|term| lower_product(term, keeps, atoms));
}

fn lower_product(product: &mut Product, keeps: &[Label], atoms: &mut Vec<Atom>) {
    let is_divisor = |item: &Item| matches!(item, Item::Sum(_, Role::Divisor(_)));
    while let Some(last) = product.items.iter().rposition(is_divisor) {
        let own = open_labels(atoms, product, last, keeps);
        let Item::Sum(mut terms, Role::Divisor(place)) = product.items.remove(last) else {
            unreachable!("just found")
        };
        let divisor = if terms.len() == 1 {
            terms.remove(0)
        } else {
            Product::of(Item::Sum(terms, Role::Plain))
        };
        if own.iter().all(|label| keeps.contains(label)) {
            let dividend = Product { minus: None, items: std::mem::take(&mut product.items) };
            product.items = vec![quotient([dividend, divisor], place, keeps, atoms)];
            continue;
        }
        let covers = |&number: &usize| {
            let labels = labels_of(atoms, product.items[number].atoms());
            !is_divisor(&product.items[number]) && own.iter().all(|label| labels.contains(label))
        };
        let (at, dividend) = match (0..last).rev().find(covers) {
            Some(number) => (number, product.items.remove(number)),
            None => {
                atoms.push(Atom::One(place));
                (last, Item::of_atom(atoms.len() - 1))
            }
        };
        let outside = [keeps, &own, &labels_of(atoms, product.atoms())].concat();
        product
            .items
            .insert(at, quotient([Product::of(dividend), divisor], place, &outside, atoms));
    }
    for number in 0..product.items.len() {
        let labels = open_labels(atoms, product, number, keeps);
        let Item::Sum(terms, role) = &mut product.items[number] else { continue };
        lower(terms, &labels, atoms);
        if let Role::Argument(function) = role {
            let formed = Formed {
                function: Some(function.clone()),
                slash: None,
                terms: std::mem::take(terms),
                labels,
            };
            product.items[number] = added(formed, atoms);
        }
    }
}

fn quotient(
    mut terms: [Product; 2],
    slash: Span,
    outside: &[Label],
    atoms: &mut Vec<Atom>,
) -> Item {
    let mut labels = labels_of(atoms, terms.iter().flat_map(Product::atoms));
    labels.retain(|label| outside.contains(label));
    lower(&mut terms, &labels, atoms);
    added(Formed { function: None, slash: Some(slash), terms: terms.into(), labels }, atoms)
}

fn added(formed: Formed, atoms: &mut Vec<Atom>) -> Item {
    let terms = formed.terms.iter().flat_map(Product::multiplied_out);
    let is_broadcast = terms
        .flat_map(|term| term.factors)
        .all(|factor| factor.is_broadcast || atoms[factor.atom].is_number());
    atoms.push(Atom::Formed(formed));
    Item::Factor(Factor { atom: atoms.len() - 1, conjugated: None, is_broadcast })
}
