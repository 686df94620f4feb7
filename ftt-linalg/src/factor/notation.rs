//! The labels of a factorization: those of the einsum that undoes it, with its sides exchanged.

use crate::Result;
use crate::error::error;

/// The axes that one factor takes from the tensor.
pub struct Term {
    pub axes: Vec<usize>,
    /// The place of the new axis among them.
    pub bond: usize,
}

/// `has_bond` asks for a new label, once in each term.
pub fn parse(notation: &str, rank: usize, has_bond: bool) -> Result<[Term; 2]> {
    let example = if has_bond { "abc->abk,kc" } else { "abcd->ab,cd" };
    let wrong = |cause: String| error!(Notation, "`{notation}` {cause}; the form is `{example}`");
    let labels = |term: &str| term.chars().filter(|own| !own.is_whitespace()).collect::<Vec<_>>();
    let terms =
        notation.split_once("->").and_then(|(input, rest)| Some((input, rest.split_once(',')?)));
    let (input, (first, second)) = terms.ok_or_else(|| wrong("does not name two sides".into()))?;
    let (input, sides) = (labels(input), [labels(first), labels(second)]);
    let count = |term: &[char], label: char| term.iter().filter(|&&own| own == label).count();
    let mut bond = None;
    for &label in input.iter().chain(sides.iter().flatten()) {
        let counts = [&input, &sides[0], &sides[1]].map(|term| count(term, label));
        match counts {
            _ if !label.is_alphabetic() => {
                return Err(wrong(format!("has `{label}`, which is no letter")));
            }
            [1, 1, 0] | [1, 0, 1] => {}
            [0, 1, 1] if has_bond && *bond.get_or_insert(label) == label => {}
            [0, ..] if has_bond => {
                return Err(wrong("must have one new label, once on each side".into()));
            }
            _ => {
                return Err(wrong(format!(
                    "must have `{label}` once in the tensor, and on one side"
                )));
            }
        }
    }
    if has_bond && bond.is_none() {
        return Err(wrong("has no label for the new axis".into()));
    }
    if input.len() != rank {
        return Err(error!(
            Shape,
            "`{notation}` has {} labels for a tensor of rank {rank}",
            input.len()
        ));
    }
    Ok(sides.map(|side| Term {
        axes: side.iter().filter_map(|label| input.iter().position(|own| own == label)).collect(),
        bond: side.iter().position(|&label| Some(label) == bond).unwrap_or(0),
    }))
}
