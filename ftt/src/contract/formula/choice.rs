//! Which sums of a term are formed, and which multiplied out.
//!
//! A difference that is formed keeps its digits, where the products of its terms would cancel. So a sum is
//! multiplied out only if that saves most of the work, as where a sparse factor samples a dense term.

use ftt_plan::order::{Effort, Network, Steps};

use super::tree::{Factor, Product, Role, Sum, Term, all_factors, multiplied_out, tensors};
use crate::base::axes::{cells, has, picked, place_of};
use crate::tuning;

/// What the choice knows of a tensor.
pub struct Facts<'a> {
    pub shape: &'a [usize],
    pub entries: usize,
    pub is_dense: bool,
}

/// The extent of each label in `products`, unless their tensors do not fit together.
pub fn extents(products: &[Product<'_>], facts: &[Facts<'_>], labels: usize) -> Option<Vec<usize>> {
    let mut extents = vec![1; labels];
    for (number, labels) in tensors(products) {
        (labels.len() == facts[number].shape.len()).then_some(())?;
        for (&label, &extent) in
            labels.iter().zip(facts[number].shape).filter(|&(_, &extent)| extent != 1)
        {
            (extents[label] == 1 || extents[label] == extent).then_some(())?;
            extents[label] = extent;
        }
    }
    Some(extents)
}

pub struct Chooser<'a> {
    pub term: &'a [Product<'a>],
    pub output: &'a [usize],
    pub facts: &'a [Facts<'a>],
    pub extents: &'a [usize],
}

impl Chooser<'_> {
    /// Sets `formed` for this term's sums. So far it holds whether each can be formed.
    pub fn choose(&self, formed: &mut [bool]) {
        if cells(self.extents) <= tuning::always_formed() {
            return;
        }
        let all_terms = multiplied_out(self.term, &vec![false; formed.len()]);
        let is_free = |factor: &Factor<'_>| match factor {
            Factor::Sum(sum)
                if sum.role == Role::Plain
                    && formed[sum.number]
                    && !self.loses_extent(&all_terms, sum) =>
            {
                Some(sum.number)
            }
            _ => None,
        };
        let free: Vec<_> = all_factors(self.term).into_iter().filter_map(is_free).collect();
        let cost = |formed: &[bool]| {
            self.estimate(self.term, self.output, formed, &mut vec![None; formed.len()]).0
        };
        let as_written = cost(formed);
        if as_written <= tuning::always_formed() {
            return;
        }
        free.iter().for_each(|&sum| formed[sum] = false);
        let affordable = tuning::multiplying_out_gain() * cost(formed);
        for &sum in &free {
            formed[sum] = true;
            formed[sum] = as_written <= affordable || cost(formed) <= affordable;
        }
    }

    /// Whether one of `terms` has one of the sum's labels only with extent 1. By itself, it would not know how often
    /// to repeat.
    fn loses_extent(&self, terms: &[Term<'_>], sum: &Sum<'_>) -> bool {
        let is_lost =
            |&label: &usize| terms.iter().any(|term| term.has(label) && !self.spans(term, label));
        sum.labels.iter().any(is_lost)
    }

    fn spans(&self, term: &Term<'_>, label: usize) -> bool {
        term.factors.iter().any(|factor| match factor {
            Factor::Tensor(number, labels) => place_of(labels, label)
                .is_some_and(|axis| self.facts[*number].shape[axis] == self.extents[label]),
            _ => has(factor.labels(), label),
        })
    }

    /// The products and entries that `products` take, and the entries of their sum. `known` has those of the sums
    /// that are formed already.
    fn estimate(
        &self,
        products: &[Product<'_>],
        out: &[usize],
        formed: &[bool],
        known: &mut [Option<f64>],
    ) -> (f64, f64) {
        let (all, mut cost, mut entries) = (cells(&picked(self.extents, out)), 0.0, 0.0);
        for term in multiplied_out(products, formed) {
            let mut operands = Vec::new();
            for factor in &term.factors {
                let entries = match factor {
                    Factor::Number(_) => continue,
                    Factor::Tensor(number, _) => self.facts[*number].entries as f64,
                    Factor::Sum(sum) => known[sum.number].unwrap_or_else(|| {
                        let (forming, entries) =
                            self.estimate(sum.terms, sum.labels, formed, known);
                        cost += forming + entries;
                        *known[sum.number].insert(entries)
                    }),
                };
                operands.push((factor.labels(), entries as usize));
            }
            let (work, filled) = self.contraction(&operands, out);
            (cost, entries) =
                (cost + work, entries + if self.fills_all(&term, out) { all } else { filled });
        }
        (cost, f64::min(entries, all))
    }

    fn fills_all(&self, term: &Term<'_>, out: &[usize]) -> bool {
        let is_dense = |factor: &&Factor<'_>| matches!(factor, Factor::Tensor(number, _) if self.facts[*number].is_dense);
        term.factors.iter().any(is_dense) || !out.iter().all(|&label| self.spans(term, label))
    }

    /// The work of one term, and the entries of its result. A dense operand costs only where it is read.
    fn contraction(&self, operands: &[(&[usize], usize)], out: &[usize]) -> (f64, f64) {
        if operands.is_empty() {
            return (1.0, 1.0);
        }
        let network = Network::new(self.extents, operands, out, true);
        let mut steps = Steps::new(&network);
        steps.contract(&(0..operands.len()).collect::<Vec<_>>(), Effort::Proportional);
        let steps = steps.finish();
        let work = steps.iter().map(|step| step.work.products + step.result.stored()).sum();
        (work, steps[steps.len() - 1].result.entries)
    }
}
