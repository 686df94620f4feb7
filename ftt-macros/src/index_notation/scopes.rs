//! Which labels are summed inside a parenthesized sum.

use syn::{Error, Result};

use super::tree::{Atom, Item, Label, Product, Role, Term};

/// Gives each label that a term in parentheses sums by itself a scope of its own.
pub fn separate(terms: &[Product], free: &[Label], atoms: &mut [Atom]) -> Result<()> {
    let mut scopes = Scopes { atoms, count: 0 };
    for term in terms {
        scopes.close_partial_labels(term, free);
        check_unshadowed(term, scopes.atoms)?;
        scopes.close_unshared_labels(term, free);
    }
    Ok(())
}

/// In `r[j] / (r[j] * r[j] + 1.0)`, the rule for parentheses sums `j` within the divisor, and few would mean that.
fn check_unshadowed(product: &Product, atoms: &[Atom]) -> Result<()> {
    for (number, item) in product.items.iter().enumerate() {
        let Item::Sum(terms, role) = item else { continue };
        terms.iter().try_for_each(|term| check_unshadowed(term, atoms))?;
        let others = product.items.iter().enumerate().filter(|&(other, _)| other != number);
        let beside = labels_of(atoms, others.flat_map(|(_, item)| item.atoms()));
        let is_shadowing = |own: &Label| {
            beside.iter().any(|other| other.word == own.word && other.scope == 0 && own.scope != 0)
        };
        if let Some(label) = labels_of(atoms, item.atoms())
            .into_iter()
            .find(is_shadowing)
            .filter(|_| !matches!(role, Role::Plain))
        {
            let problem = format!(
                "label `{label}` would be summed within these parentheses, but it also stands beside them"
            );
            let help = "to sum it there, give it another word; to keep it, compute the parentheses in a statement of their own";
            return Err(Error::new(label.span(), format!("{problem}\nhelp: {help}")));
        }
    }
    Ok(())
}

/// The distinct labels of some atoms, in order.
pub fn labels_of(atoms: &[Atom], numbers: impl IntoIterator<Item = usize>) -> Vec<Label> {
    let mut labels = Vec::new();
    for label in numbers.into_iter().flat_map(|atom| atoms[atom].labels()) {
        if !labels.contains(label) {
            labels.push(label.clone());
        }
    }
    labels
}

/// The labels of item `number` of a product that its other items have too, or that it `keeps`.
pub fn open_labels(
    atoms: &[Atom],
    product: &Product,
    number: usize,
    keeps: &[Label],
) -> Vec<Label> {
    let others = product.items.iter().enumerate().filter(|&(other, _)| other != number);
    let beside = labels_of(atoms, others.flat_map(|(_, item)| item.atoms()));
    let mut labels = labels_of(atoms, product.items[number].atoms());
    labels.retain(|label| keeps.contains(label) || beside.contains(label));
    labels
}

struct Scopes<'a> {
    atoms: &'a mut [Atom],
    count: usize,
}

impl Scopes<'_> {
    fn close(&mut self, label: &Label, term: &Product) {
        self.count += 1;
        for atom in term.atoms() {
            if let Atom::Tensor(indexed) = &mut self.atoms[atom] {
                indexed
                    .brackets
                    .labels
                    .iter_mut()
                    .filter(|own| *own == label)
                    .for_each(|own| own.scope = self.count);
            }
        }
    }

    /// A label that only some terms of a sum have is their own wherever they sum it, even if the same word
    /// stands outside.
    fn close_partial_labels(&mut self, product: &Product, free: &[Label]) {
        for item in &product.items {
            let Item::Sum(terms, _) = item else { continue };
            terms.iter().for_each(|term| self.close_partial_labels(term, free));
            let labels: Vec<_> =
                terms.iter().map(|term| labels_of(self.atoms, term.atoms())).collect();
            let is_partial = |label: &&Label| {
                !free.contains(label) && !labels.iter().all(|own| own.contains(label))
            };
            for (term, own) in terms.iter().zip(&labels) {
                for label in own.iter().filter(is_partial) {
                    let uses = |term: &Term| {
                        term.factors
                            .iter()
                            .flat_map(|factor| self.atoms[factor.atom].labels())
                            .filter(|own| *own == label)
                            .count()
                    };
                    if term.multiplied_out().iter().all(|term| uses(term) != 1) {
                        self.close(label, term);
                    }
                }
            }
        }
    }

    /// A label that nothing outside a sum has may have another extent in each term.
    fn close_unshared_labels(&mut self, product: &Product, keeps: &[Label]) {
        for (number, item) in product.items.iter().enumerate() {
            let Item::Sum(terms, _) = item else { continue };
            let open = open_labels(self.atoms, product, number, keeps);
            for term in terms {
                for label in
                    labels_of(self.atoms, term.atoms()).iter().filter(|label| !open.contains(label))
                {
                    self.close(label, term);
                }
                self.close_unshared_labels(term, &open);
            }
        }
    }
}
