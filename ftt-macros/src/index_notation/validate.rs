//! The mistakes that index notation can show before any type is known.

use proc_macro2::Span;
use syn::{Error, Result};

use super::parse::{Assignment, Left, Statement};
use super::scopes::labels_of;
use super::tree::{Atom, Formed, Indexed, Label, Product, Term};
use crate::options::suggestion;

impl Statement {
    /// The tensors among some atoms, and within them. One with all coordinates fixed is not among them.
    pub fn tensors(
        &self,
        atoms: impl IntoIterator<Item = usize>,
        with_divisors: bool,
    ) -> Vec<(usize, &Indexed)> {
        let within = |atom: usize| match &self.atoms[atom] {
            Atom::Tensor(indexed) => vec![(atom, indexed)],
            Atom::Formed(Formed { function, terms, .. }) => {
                let terms = if function.is_none() && !with_divisors { &terms[..1] } else { terms };
                self.tensors(terms.iter().flat_map(Product::atoms), with_divisors)
            }
            _ => Vec::new(),
        };
        atoms.into_iter().flat_map(within).collect()
    }

    /// The labels of a term, as often as they are written. Those of a function count once.
    fn uses(&self, term: &Term) -> Vec<Label> {
        let of_atom = |atom: &Atom| match atom {
            Atom::Formed(Formed { function: None, terms, labels, .. }) => {
                let sides = terms.iter().flat_map(|side| labels_of(&self.atoms, side.atoms()));
                sides.filter(|label| labels.contains(label)).collect()
            }
            other => other.labels().to_vec(),
        };
        term.factors.iter().flat_map(|factor| of_atom(&self.atoms[factor.atom])).collect()
    }

    /// Whether a term has a tensor, and all the labels of the left side.
    pub fn is_whole(&self, term: &Term) -> bool {
        let used = self.uses(term);
        term.factors.iter().any(|factor| !self.atoms[factor.atom].is_number())
            && self.brackets.labels.iter().all(|label| used.contains(label))
    }

    /// Whether it is a sum of contractions, with nothing else but parentheses.
    pub fn is_sum_of_products(&self) -> bool {
        let is_plain = |atom: &Atom| match atom {
            Atom::Tensor(indexed) => !indexed.brackets.has_fixed(),
            other => matches!(other, Atom::Number(_)),
        };
        self.atoms.iter().all(is_plain)
            && self.terms.iter().all(|term| self.is_whole(term))
            && !self.brackets.has_fixed()
            && self.options.memory_limit.is_none()
            && !self.is_update()
    }

    pub fn is_update(&self) -> bool {
        matches!(self.left, Left::Assign(_, Assignment::Multiply | Assignment::Divide(_)))
    }

    pub fn validate(&self) -> Result<()> {
        let free = &self.brackets.labels;
        self.options.check_scalar(free.is_empty())?;
        let (makes, replaces) = (
            !matches!(self.left, Left::Assign(..)),
            matches!(self.left, Left::Assign(_, Assignment::Write)),
        );
        if let Some(coord) = self.brackets.coords.iter().flatten().next().filter(|_| makes) {
            return Err(Error::new_spanned(
                coord,
                "a new tensor has no coordinate to fix\nhelp: make it first, then assign to this part",
            ));
        }
        if let Some(n) = (0..free.len()).find(|&n| self.is_update() && free[..n].contains(&free[n]))
        {
            return Err(Error::new(
                free[n].span(),
                "`*=` and `/=` take each label once\nhelp: to change a diagonal, use `+=`",
            ));
        }
        if makes && self.atoms.iter().all(|atom| atom.indexed().is_none()) {
            let problem =
                "this statement has no tensor\nhelp: give each tensor its labels, as in `a[i, j]`";
            let first = self.atoms.iter().find_map(Atom::expression);
            return Err(first.map_or_else(
                || Error::new(Span::call_site(), problem),
                |first| Error::new_spanned(first, problem),
            ));
        }
        self.validate_terms(&self.terms, free, "on the left")?;
        let used: Vec<_> = self.terms.iter().flat_map(|term| self.uses(term)).collect();
        let is_meant = |term: &Term| {
            term.factors
                .iter()
                .all(|factor| factor.is_broadcast || self.atoms[factor.atom].is_number())
        };
        if let Some(label) = free
            .iter()
            .find(|label| !used.contains(label))
            .filter(|_| makes || (replaces && !self.terms.iter().all(is_meant)))
        {
            let help = if makes {
                "a new tensor gets each extent from the right side"
            } else {
                "to repeat the right side along it, write `broadcast(...)`"
            };
            return Err(Error::new(
                label.span(),
                format!("label `{label}` is on the left, but not on the right\nhelp: {help}"),
            ));
        }
        for atom in &self.atoms {
            let Atom::Formed(Formed { function, terms, labels, .. }) = atom else { continue };
            for side in terms.chunks(if function.is_some() { terms.len() } else { 1 }) {
                let mut own = labels_of(&self.atoms, side.iter().flat_map(Product::atoms));
                own.retain(|label| labels.contains(label));
                let place = format!("in `{}`", atom.text(&self.atoms));
                self.validate_terms(
                    &side.iter().flat_map(Product::multiplied_out).collect::<Vec<_>>(),
                    &own,
                    &place,
                )?;
            }
        }
        Ok(())
    }

    /// `place` says where the `free` labels are.
    fn validate_terms(&self, terms: &[Term], free: &[Label], place: &str) -> Result<()> {
        for (number, term) in (1..).zip(terms) {
            let used = self.uses(term);
            let is_lonely = |label: &&Label| {
                !free.contains(label) && used.iter().filter(|other| other == label).count() == 1
            };
            let missing: Vec<&Label> = free.iter().filter(|label| !used.contains(label)).collect();
            if let Some(label) = used.iter().find(is_lonely) {
                let partners = missing
                    .iter()
                    .copied()
                    .chain(used.iter().filter(|other| *other != label && is_lonely(other)));
                return Err(lonely(label, &partners.map(ToString::to_string).collect::<Vec<_>>()));
            }
            if let Some(label) = missing.first().filter(|_| !self.may_repeat(term, free)) {
                let tensors = term
                    .factors
                    .iter()
                    .map(|factor| &self.atoms[factor.atom])
                    .filter(|atom| !atom.is_number());
                let spelled =
                    tensors.map(|atom| atom.text(&self.atoms)).collect::<Vec<_>>().join(" * ");
                let problem =
                    format!("label `{label}` is {place}, but not in term {number}, `{spelled}`");
                let help = "only a number or a single tensor is repeated along a label that it lacks; to repeat this, write `broadcast(...)`";
                return Err(Error::new(label.span(), format!("{problem}\nhelp: {help}")));
            }
        }
        Ok(())
    }

    /// A slip in a label leaves it twice in a tensor or a product, or once where it does not belong. So a single tensor
    /// with distinct `free` labels is no slip.
    fn may_repeat(&self, term: &Term, free: &[Label]) -> bool {
        let tensors: Vec<_> =
            term.factors.iter().filter(|factor| !self.atoms[factor.atom].is_number()).collect();
        let used = self.uses(term);
        let are_distinct =
            (0..used.len()).all(|n| free.contains(&used[n]) && !used[..n].contains(&used[n]));
        let is_single = |atom: usize| {
            !matches!(self.atoms[atom], Atom::Formed(Formed { function: None, .. }))
                || self.tensors([atom], true).len() <= 1
        };
        tensors.iter().any(|factor| factor.is_broadcast)
            || (tensors.len() <= 1
                && are_distinct
                && tensors.iter().all(|factor| is_single(factor.atom)))
    }
}

fn lonely(label: &Label, partners: &[String]) -> Error {
    let partners: Vec<&str> = partners.iter().map(String::as_str).collect();
    let help = match partners[..] {
        [] => format!(
            "add it to the left side, or write `{{{label}}}` if it is a variable; to sum one tensor over an axis, use `einsum!`"
        ),
        [only] => format!("did you mean `{only}`?"),
        _ => suggestion(&label.to_string(), &partners, "perhaps it should be"),
    };
    Error::new(
        label.span(),
        format!(
            "label `{label}` is used only once in its term, and is not on the left\nhelp: {help}"
        ),
    )
}
