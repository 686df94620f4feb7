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
/// is either kept from one axis or summed over two: nothing else conserves them.
pub fn of_result(
    operands: &[Carrier],
    (out, extents): (&[usize], &[usize]),
    label_name: &dyn Fn(usize) -> String,
    operand_name: &dyn Fn(usize) -> String,
) -> Result<Option<Charges>> {
    let mut holders = vec![(0, Vec::new()); extents.len()];
    for (number, (labels, charges)) in operands.iter().enumerate() {
        for (axis, &label) in labels.iter().enumerate() {
            holders[label].0 += 1;
            holders[label].1.extend(charges.as_ref().map(|charges| (number, &charges.axes[axis])));
        }
    }
    let mut is_conserved = true;
    for (label, (uses, charged)) in holders.iter().enumerate() {
        let kept = out.iter().filter(|&&kept| kept == label).count();
        is_conserved &= charged.len() == *uses && uses + kept == 2;
        for &(number, axis) in charged.iter().skip(1) {
            let names = || [charged[0].0, number].map(operand_name);
            if let Some(problem) = problem([charged[0].1, axis], uses + kept == 2, &names) {
                return Err(error!(Shape, "{} {problem}", label_name(label)));
            }
        }
    }
    // A charged axis broadcasts only against one with no charges, and then nothing is conserved.
    let totals: Option<Vec<_>> =
        operands.iter().map(|(.., charges)| Some(&charges.as_ref()?.total)).collect();
    let totals = totals
        .filter(|totals| is_conserved && totals.iter().all(|total| total.has_group_of(totals[0])));
    Ok(totals.map(|totals| Charges {
        axes: out.iter().map(|&label| holders[label].1[0].1.clone()).collect(),
        total: totals
            .iter()
            .fold(totals[0].neutral(), |sum, total| sum.with(total, Direction::Out)),
    }))
}
