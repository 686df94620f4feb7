//! Checking that joined axes' charges fit, and finding the result's.

use crate::Result;
use crate::base::axes::PerAxis;
use crate::blocks::{Charge, ChargedAxis, Direction};
use crate::error::error;
use crate::tensor::blocks::Charges;

fn extent_of(axis: &ChargedAxis) -> usize {
    axis.sectors().iter().map(|&(_, size)| size).sum()
}

/// The first coordinate at which the charges of two axes do not `fit`, and those charges.
fn first_misfit(
    axes: [&ChargedAxis; 2],
    fit: impl Fn(&Charge, &Charge) -> bool,
) -> Option<(usize, [&Charge; 2])> {
    let (mut sectors, mut ends, mut coord) = (axes.map(|axis| axis.sectors()), [0; 2], 0);
    loop {
        let [(first, size), (second, other_size)] = [sectors[0].first()?, sectors[1].first()?];
        if !fit(first, second) {
            return Some((coord, [first, second]));
        }
        coord = usize::min(ends[0] + size, ends[1] + other_size);
        for (side, size) in [size, other_size].into_iter().enumerate() {
            if ends[side] + size == coord {
                (ends[side], sectors[side]) = (coord, &sectors[side][1..]);
            }
        }
    }
}

/// What is wrong with joining two axes. In a plain sum over both, their flows must cancel.
fn problem(
    axes: [&ChargedAxis; 2],
    is_plain_sum: bool,
    names: &dyn Fn() -> [String; 2],
) -> Option<String> {
    let extents = axes.map(extent_of);
    let unequal = first_misfit(axes, |first, second| first == second);
    if unequal.is_none() && extents[0] != extents[1] {
        let [one, other] = names();
        return Some(format!(
            "has extent {} in {one}, but {} in {other}, so its charges differ; two charged axes do not broadcast",
            extents[0], extents[1]
        ));
    }
    let unopposed = || first_misfit(axes, |first, second| *first == second.negated());
    let same_way = axes[0].direction() == axes[1].direction();
    let (coord, [first, second]) = match (is_plain_sum, same_way) {
        _ if extents[0] != extents[1] => unequal?,
        (true, false) => unequal?,
        _ => unopposed().and(if is_plain_sum { unequal.or(unopposed()) } else { unequal })?,
    };
    let [one, other] = names();
    Some(if unequal.is_none() {
        let way = if axes[0].direction() == Direction::In { "inward" } else { "outward" };
        format!(
            "points {way} in both {one} and {other}; a sum needs opposite directions, so conjugate one"
        )
    } else {
        format!("has the charge {first} in {one}, but {second} in {other}, at coordinate {coord}")
    })
}

/// An operand's labels and charges.
pub type Carrier = (PerAxis, Option<Charges>);

/// The charges of the result with the labels `out`. It has some if every operand does, and every label
/// is either kept from one axis or summed over two: nothing else conserves them. A vector with no charges only
/// weights its label, and does not count.
pub fn of_result(
    operands: &[Carrier],
    (out, extents): (&[usize], &[usize]),
    label_name: &dyn Fn(usize) -> String,
    operand_name: &dyn Fn(usize) -> String,
) -> Result<Option<Charges>> {
    let is_weight = |(labels, charges): &Carrier| labels.len() == 1 && charges.is_none();
    let are_optional =
        |(_, charges): &Carrier| charges.as_ref().is_some_and(|own| own.are_optional);
    let is_lenient = operands.iter().any(|operand| is_weight(operand) || are_optional(operand));
    let mut holders = vec![(0, 0, Vec::new()); extents.len()];
    for (number, operand @ (labels, charges)) in operands.iter().enumerate() {
        for (axis, &label) in labels.iter().enumerate() {
            let (uses, weights, charged) = &mut holders[label];
            (*uses, *weights) = (*uses + 1, *weights + usize::from(is_weight(operand)));
            charged.extend(charges.as_ref().map(|charges| (number, &charges.axes[axis])));
        }
    }
    let mut is_conserved = true;
    for (label, (uses, weights, charged)) in holders.iter().enumerate() {
        let kept = out.iter().filter(|&&kept| kept == label).count();
        let mut binding = charged.iter().filter(|(number, _)| !are_optional(&operands[*number]));
        if let Some(&(first, own)) = binding.next() {
            for &(number, axis) in binding {
                let names = || [first, number].map(operand_name);
                if let Some(problem) = problem([own, axis], uses + kept == 2, &names) {
                    return Err(error!(Shape, "{} {problem}", label_name(label)));
                }
            }
        }
        is_conserved &= charged.len() + weights == *uses
            && match (&charged[..], kept) {
                ([], 0) => true,
                ([(_, axis)], 1) => extent_of(axis) == extents[label],
                ([(_, first), (_, second)], 0) => {
                    !is_lenient || problem([first, second], true, &Default::default).is_none()
                }
                _ => false,
            };
    }
    let carriers = operands.iter().filter(|operand| !is_weight(operand));
    let totals: Option<Vec<_>> =
        carriers.map(|(.., charges)| Some(&charges.as_ref()?.total)).collect();
    let is_one_group = |totals: &Vec<&Charge>| {
        totals.first().is_some_and(|first| totals.iter().all(|total| total.has_group_of(first)))
    };
    Ok(totals.filter(|totals| is_conserved && is_one_group(totals)).map(|totals| Charges {
        are_optional: is_lenient,
        axes: out.iter().map(|&label| holders[label].2[0].1.clone()).collect(),
        total: totals
            .iter()
            .fold(totals[0].neutral(), |sum, total| sum.with(total, Direction::Out)),
    }))
}
