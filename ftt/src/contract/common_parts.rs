//! Contractions that several terms of a sum have in common, because their operands are the same tensors.
//!
//! Each term is planned as if it stood alone. A step that the routes of two terms share is then computed once, and
//! becomes an operand of both.

use std::sync::Arc;

use ftt_plan::Expression;
use ftt_plan::order::{Form, Forms};

use super::bind::Bound;
use super::call::Call;
use super::plan::facts::{self, Facts};
use super::plan::route::Route;
use crate::base::axes::{PerAxis, has};
use crate::base::choices::{Choice, note};
use crate::scalar::is_built_in;
use crate::tensor::storage::Kind;
use crate::{AnyTensor, Order, Result, Scalar, Tensor, TensorView, tuning};

/// Where one term has the common part.
struct Place {
    term: usize,
    /// Ascending.
    operands: Vec<usize>,
    /// The term's labels for the part's axes.
    labels: Vec<usize>,
}

pub struct CommonPart<T> {
    places: Vec<Place>,
    value: AnyTensor<T>,
}

impl<T: Scalar> CommonPart<T> {
    /// The dearest one, if there is any that is worth keeping. The calls must have been checked.
    pub fn of(calls: &[&Call<'_, T>]) -> Result<Option<Self>> {
        let is_simple = |call: &Call<'_, T>| {
            calls.len().min(call.operands.len()) > 1
                && call.settings.memory_limit.is_none()
                && !matches!(call.settings.order, Order::Path(_))
                && call.expression.inputs.iter().all(|term| term.ellipsis.is_none())
                && call
                    .operands
                    .iter()
                    .all(|operand| operand.shape().iter().all(|&extent| extent > 1))
                && call.operands.iter().fold(0, |sum, own| own.nnz().saturating_add(sum))
                    >= tuning::block()
        };
        let terms: PerAxis = (0..calls.len()).filter(|&term| is_simple(calls[term])).collect();
        if terms.len() < 2 {
            return Ok(None);
        }
        let bound =
            terms.iter().map(|&term| Bound::new(calls[term].expression, calls[term].operands));
        let bound = bound.collect::<Result<Vec<_>>>()?;
        let operands: Vec<_> = bound.iter().flat_map(|(bound, _)| Facts::of_each(bound)).collect();
        let counts: Vec<_> = bound.iter().map(|(bound, _)| bound.nodes.len()).collect();
        let route = |n: usize| {
            Route::new(&bound[n].0, &bound[n].1.distinct, &calls[terms[n]].settings.order)
        };
        let Some((mut places, is_dense)) = find(&operands, &counts, is_built_in::<T>(), &route)?
        else {
            return Ok(None);
        };
        note(Choice::PartOfSeveralTerms);
        places.iter_mut().for_each(|place| place.term = terms[place.term]);

        let (first, call) = (&places[0], calls[places[0].term]);
        let inputs =
            first.operands.iter().map(|&operand| &call.expression.inputs[operand].labels[..]);
        let expression = &expression(inputs, &first.labels);
        let operands: Vec<_> =
            first.operands.iter().map(|&operand| call.operands[operand].view()).collect();
        let storage = match operands.iter().all(|operand| operand.kind() == Kind::Blocks) {
            true => Kind::Blocks,
            false if is_dense && operands.iter().any(|operand| operand.kind() == Kind::Dense) => {
                Kind::Dense
            }
            false => Kind::Sparse,
        };
        let value = Call { expression, operands: &operands, ..call.for_operands(operands.len()) }
            .evaluate(storage)?;
        Ok(Some(Self { places, value }))
    }

    /// The expression and operands of a term with this part in place of its operands, if the term has it.
    pub fn put_in<'v>(
        &'v self,
        term: usize,
        call: &Call<'v, T>,
    ) -> Option<(Expression, Vec<TensorView<'v, T>>)> {
        let place = self.places.iter().find(|place| place.term == term)?;
        let kept = (0..call.operands.len()).filter(|&operand| !has(&place.operands[1..], operand));
        let (inputs, operands): (Vec<_>, _) = kept
            .map(|operand| match operand == place.operands[0] {
                true => (&place.labels[..], self.value.view()),
                false => {
                    (&call.expression.inputs[operand].labels[..], call.operands[operand].view())
                }
            })
            .unzip();
        Some((expression(inputs.into_iter(), &call.expression.output.labels), operands))
    }
}

fn expression<'l>(inputs: impl Iterator<Item = &'l [usize]>, output: &[usize]) -> Expression {
    let terms: Vec<_> = inputs.map(|labels| (labels, None)).collect();
    Expression::new(&terms, (output, None)).expect("the output's labels are the inputs'")
}

/// The places of the dearest step that two terms share, and whether its result is dense. Each term has so many of the
/// `operands` as `counts` says.
fn find(
    operands: &[Facts<'_>],
    counts: &[usize],
    commutes: bool,
    route: &dyn Fn(usize) -> Result<Arc<Route>>,
) -> Result<Option<(Vec<Place>, bool)>> {
    let (tensors, mut start) = (facts::tensors(operands), 0);
    let ranges = counts.iter().map(|count| {
        start += count;
        start - count..start
    });
    let ranges: Vec<_> = ranges.collect();
    let shares_a_pair = |term: usize, other: usize| {
        let own = tensors[ranges[term].clone()].iter();
        term != other
            && own.filter(|&&tensor| has(&tensors[ranges[other].clone()], tensor)).count() > 1
    };
    let (mut numbering, mut found) =
        (Forms::new(commutes), Vec::<(usize, f64, bool, Place)>::new());
    for term in
        (0..counts.len()).filter(|&term| (0..counts.len()).any(|other| shares_a_pair(term, other)))
    {
        let route = route(term)?;
        let of_operand = |(own, number): (usize, usize)| {
            numbering.of_operand(tensors[number], operands[number].labels, route.estimate(own))
        };
        let mut forms: Vec<_> = ranges[term].clone().enumerate().map(of_operand).collect();
        numbering.extend(&mut forms, &route.steps);
        // For each tensor, the operands in it and the cost of its steps.
        let mut beneath: Vec<_> = (0..counts[term]).map(|operand| (vec![operand], 0.0)).collect();
        for (number, (step, Form { id, ports })) in
            route.steps.iter().zip(forms.split_off(counts[term])).enumerate()
        {
            let mut operands: Vec<_> =
                step.inputs.iter().flat_map(|&input| beneath[input].0.clone()).collect();
            let cost =
                step.work.cost + step.inputs.iter().map(|&input| beneath[input].1).sum::<f64>();
            beneath.push((operands.clone(), cost));
            // The part is computed with its operands as they are written.
            if !commutes && !operands.is_sorted() {
                continue;
            }
            operands.sort_unstable();
            // A whole term would go straight to the destination, and now takes a pass.
            let adding = if operands.len() == counts[term] {
                step.result.stored() * tuning::entry_cost()
            } else {
                0.0
            };
            let is_new =
                !found.iter().any(|(other, _, _, place)| (*other, place.term) == (id, term));
            if cost > adding + tuning::weighing_cost() && route.passing(number).is_none() && is_new
            {
                found.push((
                    id,
                    cost,
                    step.result.is_dense(),
                    Place { term, operands, labels: ports },
                ));
            }
        }
    }
    let shared =
        found.iter().filter(|own| found.iter().filter(|other| other.0 == own.0).count() > 1);
    let Some(&(id, _, is_dense, _)) = shared.max_by(|a, b| a.1.total_cmp(&b.1)) else {
        return Ok(None);
    };
    Ok(Some((found.into_iter().filter(|own| own.0 == id).map(|own| own.3).collect(), is_dense)))
}
