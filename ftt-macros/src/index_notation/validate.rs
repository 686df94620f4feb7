//! The mistakes that index notation can show before any type is known.

use quote::ToTokens;
use syn::{Error, Result};

use super::parse::Statement;
use super::tree::{Atom, Indexed, Label, Term};
use crate::options::suggestion;

impl Statement {
    /// The tensors of a term.
    pub fn tensors<'a>(
        &'a self,
        term: &'a Term,
    ) -> impl Iterator<Item = (usize, &'a Indexed)> + Clone {
        term.factors.iter().filter_map(|factor| match &self.atoms[factor.atom] {
            Atom::Tensor(indexed) => Some((factor.atom, indexed)),
            Atom::Number(_) => None,
        })
    }

    pub fn validate(&self) -> Result<()> {
        let free = self.labels.as_deref().unwrap_or_default();
        self.options.check_scalar(free.is_empty())?;
        for (number, term) in (1..).zip(&self.terms) {
            if let (0, Atom::Number(first)) =
                (self.tensors(term).count(), &self.atoms[term.factors[0].atom])
            {
                let help = "give each tensor its labels, as in `a[i, j]`";
                return Err(Error::new_spanned(
                    first,
                    format!("this term has no tensor\nhelp: {help}"),
                ));
            }
            let used: Vec<&Label> =
                self.tensors(term).flat_map(|(_, indexed)| &indexed.labels).collect();
            let is_lonely = |label: &Label| {
                !free.contains(label) && used.iter().filter(|&&other| other == label).count() == 1
            };
            let missing: Vec<&Label> = free.iter().filter(|label| !used.contains(label)).collect();
            if let Some(&label) = used.iter().find(|label| is_lonely(label)) {
                let partners = missing
                    .iter()
                    .chain(used.iter().filter(|&&other| other != label && is_lonely(other)));
                return Err(lonely(label, &partners.map(ToString::to_string).collect::<Vec<_>>()));
            }
            if let Some(label) = missing.first() {
                let spell = |(_, Indexed { tensor, labels }): (usize, &Indexed)| {
                    format!(
                        "{}[{}]",
                        tensor.to_token_stream(),
                        labels.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
                    )
                };
                let spelled = self.tensors(term).map(spell).collect::<Vec<_>>().join(" * ");
                let problem = format!(
                    "label `{label}` is on the left, but not in term {number}, `{spelled}`"
                );
                return Err(Error::new(
                    label.span(),
                    format!(
                        "{problem}\nhelp: every term must have all the labels of the left side"
                    ),
                ));
            }
        }
        Ok(())
    }
}

fn lonely(label: &Label, partners: &[String]) -> Error {
    let partners: Vec<&str> = partners.iter().map(String::as_str).collect();
    let help = match partners[..] {
        [] => "add it to the left side; to sum one tensor over an axis, use `einsum!`".to_owned(),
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
