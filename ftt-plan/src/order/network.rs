//! What is known of a network before it runs, and how many entries that predicts.

use super::common::{Form, Forms};
use super::degrees::{Degrees, Spread, members};
use super::estimate::{Estimate, Leg, VAST};
use super::{Step, tuning};

#[derive(Clone, Debug)]
pub(super) struct LabelFacts {
    pub extent: f64,
    /// How many of its values are in use, at most.
    pub distinct: f64,
    /// The length of the blocks along it, as an entry finds them.
    pub grain: f64,
    /// The operands that hold it, and one more if the result does.
    pub holders: u32,
    degrees: Option<Box<Degrees>>,
    /// Two sampled holders that share further labels, and how much more often than by chance they agree in all.
    bonds: Vec<(u8, f64)>,
}

impl LabelFacts {
    /// The chance that entries of two sparse tensors agree in it, given the sampled holders within each.
    pub fn agreement(&self, left: u8, right: u8) -> f64 {
        match &self.degrees {
            Some(degrees) if left != 0 && right != 0 => {
                let chance = |kind: usize| {
                    let of = |set: u8| degrees.agreements[usize::from(set)][kind];
                    of(left | right) / (of(left) * of(right))
                };
                let bonds =
                    self.bonds.iter().filter(|(pair, _)| pair & left != 0 && pair & right != 0);
                // An intermediate result may have lost the largest hubs, and then meets what the other values do.
                chance(0).max(chance(1)).min(1.0) * bonds.fold(1.0, |most, bond| bond.1.max(most))
            }
            Some(degrees) if degrees.spreads.len() > 1 => degrees.mean_agreement,
            _ => self.distinct.recip(),
        }
    }

    /// The share of the agreements among these holders that is left without their largest hubs.
    pub fn share_without_hubs(&self, sampled: u8) -> f64 {
        let agreements =
            self.degrees.as_ref().and_then(|degrees| degrees.agreements.get(usize::from(sampled)));
        agreements.map_or(1.0, |[all, tame]| tame / all)
    }

    pub fn spread(&self, sampled: u8) -> Spread {
        let unknown = Spread::even(self.distinct);
        let Some(degrees) = &self.degrees else { return unknown };
        members(sampled.into()).map(|holder| degrees.spreads[holder]).fold(unknown, Spread::min)
    }
}

/// The operands of one contraction, each after its own diagonals and sums.
#[derive(Clone, Debug)]
pub struct Network {
    /// Whether a step may take more than two tensors.
    pub may_fuse: bool,
    pub(super) labels: Vec<LabelFacts>,
    operands: Vec<Estimate>,
    /// The cost of a product of dense factors.
    pub(super) dense_product: f64,
    /// The labels of the result. The holder of the first gives a sparse product its rows.
    pub(super) output: Vec<usize>,
    /// Only if a tensor is given more than once: each operand's form, and their numbering.
    pub(super) forms: Option<(Vec<Form>, Forms)>,
}

impl Network {
    /// Each operand is the labels of its axes and its number of entries. `vectorized` says whether
    /// dense products of this scalar type are much faster than sparse ones.
    pub fn new(
        extents: &[usize],
        operands: &[(&[usize], usize)],
        output: &[usize],
        vectorized: bool,
    ) -> Self {
        let facts = |&extent: &usize| {
            let extent = extent.max(1) as f64;
            LabelFacts {
                extent,
                distinct: 1.0,
                grain: extent,
                holders: 0,
                degrees: None,
                bonds: Vec::new(),
            }
        };
        let mut labels: Vec<_> = extents.iter().map(facts).collect();
        output.iter().for_each(|&label| labels[label].holders = 1);
        let mut estimates = Vec::with_capacity(operands.len());
        for &(axes, entries) in operands {
            let leg = |&label: &usize| Leg {
                label: label as u32,
                holders: 1,
                sampled: 0,
                is_full: false,
            };
            let mut legs: Vec<_> = axes.iter().map(leg).collect();
            legs.sort_unstable_by_key(|leg| leg.label);
            legs.dedup_by_key(|leg| leg.label);
            let entries = entries.max(1) as f64;
            for leg in &legs {
                let facts = &mut labels[leg.label as usize];
                facts.holders += 1;
                facts.distinct = facts.distinct.max(entries.min(facts.extent));
            }
            estimates.push(Estimate { legs, entries, ..Estimate::default() });
        }
        for (estimate, (axes, _)) in estimates.iter_mut().zip(operands) {
            estimate.legs.retain(|leg| labels[leg.label as usize].holders > 1);
            estimate.cells =
                estimate.labels().map(|label| labels[label].extent).product::<f64>().min(VAST);
            estimate.entries = estimate.entries.min(estimate.cells);
            if estimate.is_dense() {
                estimate.entries = estimate.cells
                    * (estimate.entries / estimate.cells).powf(tuning::TRUST_IN_FEW_ZEROS);
            }
            // A sum over the first axis leaves the entries in whatever order is wanted.
            estimate.sorted_by = axes.first().copied().filter(|&label| estimate.has(label));
            estimate.resorting = estimate.entries * tuning::sorted_entry();
        }
        Self {
            may_fuse: true,
            labels,
            operands: estimates,
            dense_product: if vectorized { tuning::vectorized_product() } else { 1.0 },
            output: output.into(),
            forms: None,
        }
    }

    /// The operands, in the order given.
    pub fn operands(&self) -> &[Estimate] {
        &self.operands
    }

    /// Notes what a sample of these `holders` of a label has shown.
    pub fn set_degrees(&mut self, label: usize, holders: &[usize], degrees: Degrees) {
        for (number, &operand) in holders.iter().enumerate().take(degrees.agreements.len()) {
            let mut legs = self.operands[operand].legs.iter_mut();
            legs.find(|leg| leg.label as usize == label).expect("a holder").sampled = 1 << number;
        }
        self.labels[label].degrees = Some(Box::new(degrees));
    }

    /// Notes how many pairs of entries of two operands agree in all the labels that they share. Their degrees must be set.
    pub fn set_matches(&mut self, operands: [usize; 2], matches: f64) {
        let [left, right] = operands.map(|operand| &self.operands[operand]);
        let excess = matches / (left.entries * right.entries * self.agreement(left, right));
        let sampled = |own: &Leg| {
            Some((own.label as usize, [own.sampled, right.leg(own.label as usize)?.sampled]))
        };
        if let Some((label, [own, other])) =
            left.legs.iter().rev().find_map(sampled).filter(|_| excess > 2.0)
        {
            self.labels[label].bonds.push((own | other, excess));
        }
    }

    /// The chance that entries of two sparse tensors agree in all the labels that they share.
    pub(super) fn agreement(&self, left: &Estimate, right: &Estimate) -> f64 {
        let chance = |own: &Leg| {
            let other = right.leg(own.label as usize)?;
            Some(self.labels[own.label as usize].agreement(own.sampled, other.sampled))
        };
        left.legs.iter().filter_map(chance).product()
    }

    /// Notes the share of an operand's entries that neighbouring rows have in common, beyond chance.
    pub fn set_locality(&mut self, operand: usize, share: f64) {
        self.operands[operand].locality = share;
    }

    /// Notes that an operand's `entries` are in dense blocks, and their length along each of its labels.
    pub fn set_blocks(&mut self, operand: usize, entries: usize, grains: &[(usize, f64)]) {
        let estimate = &mut self.operands[operand];
        estimate.in_blocks = true;
        estimate.entries = (entries.max(1) as f64).min(estimate.cells);
        for &(label, grain) in grains {
            self.labels[label].grain = self.labels[label].grain.min(grain.max(1.0));
        }
    }

    /// Notes which operands are one tensor. Each comes with a number for that, and with the labels of its axes.
    pub fn set_tensors(&mut self, operands: &[(usize, &[usize])], commutes: bool) {
        let mut forms = Forms::new(commutes);
        let own = operands.iter().zip(&self.operands);
        let own = own.map(|(&(tensor, axes), estimate)| forms.of_operand(tensor, axes, estimate));
        self.forms = Some((own.collect(), forms));
    }

    /// The form of each operand and of each step's result, with their numbering, if a tensor is given twice.
    pub fn forms_of(&self, steps: &[Step]) -> Option<(Vec<Form>, Forms)> {
        let (mut forms, mut numbering) = self.forms.clone()?;
        numbering.extend(&mut forms, steps);
        Some((forms, numbering))
    }

    /// How a tensor's entries spread over the labels that pass `test`.
    pub(super) fn spread(&self, tensor: &Estimate, test: impl Fn(usize) -> bool) -> Spread {
        let legs = tensor.legs.iter().filter(|leg| test(leg.label as usize));
        let spreads = legs.map(|leg| self.labels[leg.label as usize].spread(leg.sampled));
        spreads.fold(Spread::POINT, Spread::times).min(Spread::even(tensor.entries))
    }

    /// The tuples of the labels that pass `test` at which a tensor has entries.
    pub(super) fn tuples(&self, tensor: &Estimate, test: impl Fn(usize) -> bool) -> f64 {
        // The cells of the full labels that are dropped and kept, and of the others that are dropped.
        let (mut full, mut dropped, mut spread) = ([1.0; 2], 1.0, Spread::POINT);
        for leg in &tensor.legs {
            let facts = &self.labels[leg.label as usize];
            match (leg.is_full, test(leg.label as usize)) {
                (true, is_kept) => full[usize::from(is_kept)] *= facts.extent,
                (false, true) => spread = spread.times(facts.spread(leg.sampled)),
                (false, false) => dropped *= facts.extent,
            }
        }
        let points = (tensor.entries / (full[0] * full[1])).max(1.0);
        let reached = match dropped > 1.0 {
            true => spread.min(Spread::even(VAST)).reached_by(points).max(points / dropped),
            false => points,
        };
        (reached * full[1]).min(tensor.entries)
    }

    /// The order that a sparse `result` must have: the output's if it is that, or else none.
    pub(super) fn order_of(&self, result: &Estimate) -> &[usize] {
        let is_complete = |leg: &Leg| leg.holders + 1 == self.labels[leg.label as usize].holders;
        let is_output = !result.is_dense()
            && result.legs.len() == self.output.len()
            && result.legs.iter().all(is_complete)
            && self.output.iter().all(|&label| result.has(label));
        if is_output { &self.output } else { &[] }
    }

    /// The cost of sorting a result into its order, if it is made with the labels of `rows` first.
    pub(super) fn ordering(&self, result: &Estimate, rows: &Estimate) -> f64 {
        let is_in_order = self.order_of(result).is_sorted_by_key(|&label| !rows.has(label));
        if is_in_order { 0.0 } else { result.entries * tuning::sorted_entry() }
    }

    /// The cost of reading or writing a tensor once.
    pub(super) fn traffic(&self, tensor: &Estimate) -> f64 {
        if tensor.is_dense() || tensor.in_blocks {
            tensor.stored() * tuning::dense_cell().max(self.dense_product)
        } else {
            tensor.entries * tuning::sparse_entry()
        }
    }
}
