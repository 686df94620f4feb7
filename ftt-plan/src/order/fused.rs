//! What a step on three or more tensors takes.

use super::estimate::VAST;
use super::{Estimate, Kernel, Network, Work, tuning};

/// The kernel that makes `result` from all `inputs` at once, if there is one.
pub fn step(network: &Network, inputs: &[&Estimate], result: &Estimate) -> Option<(Kernel, Work)> {
    let (kernel, mut work) = match inputs.iter().filter(|input| !input.is_dense()).count() {
        0 => return None,
        1 => several_dense(network, inputs, result),
        _ => shoelace(network, inputs, result)?,
    };
    work.cost += inputs.iter().map(|input| network.unpacking(input)).sum::<f64>();
    Some((kernel, work))
}

fn all_labels(inputs: &[&Estimate]) -> Vec<usize> {
    let mut labels: Vec<_> = inputs.iter().flat_map(|input| input.labels()).collect();
    labels.sort_unstable();
    labels.dedup();
    labels
}

fn several_dense(network: &Network, inputs: &[&Estimate], result: &Estimate) -> (Kernel, Work) {
    let position = inputs.iter().position(|input| !input.is_dense()).expect("one is sparse");
    let (sparse, extent) = (inputs[position], |label: usize| network.labels[label].extent);
    let mut free = all_labels(inputs);
    free.retain(|&label| !sparse.has(label));
    let widest = |test: &dyn Fn(usize) -> bool| {
        free.iter().copied().filter(|&label| test(label)).max_by_key(|&label| extent(label) as u64)
    };
    // One label runs in the lanes of vectors. One more can give the rows of a small matrix product.
    let lanes = widest(&|label| result.has(label)).or_else(|| widest(&|_| true));
    let span = |label: Option<usize>| label.map_or(1.0, extent);
    let rows = widest(&|label| {
        let meets_lanes =
            |input: &&Estimate| input.has(label) && lanes.is_some_and(|own| input.has(own));
        result.has(label)
            && !inputs.iter().any(meets_lanes)
            && extent(label) * span(lanes) >= tuning::SMALLEST_OUTER_PRODUCT
    });
    let turns = free.iter().map(|&label| extent(label)).product::<f64>() / span(lanes) / span(rows);

    let dense = inputs.iter().filter(|input| input.is_dense());
    let read: f64 = dense
        .clone()
        .map(|input| span(lanes.into_iter().chain(rows).find(|&label| input.has(label))))
        .sum();
    let outer = rows.map_or(0.0, |rows| extent(rows) * span(lanes));
    // Factors that are all in lanes have loops of their own.
    let in_lanes = dense.clone().all(|input| lanes.is_some_and(|label| input.has(label)));
    let slowness = if in_lanes { 0.7 } else { 1.5 };
    let each_turn = read * (slowness * tuning::mixed_product()).max(network.dense_product)
        + rows.map_or(0.0, |_| outer * network.dense_product + 2.0 * tuning::fetched_row())
        + inputs.len() as f64 * tuning::scanned_entry();
    let summing = sparse.entries * turns * each_turn;

    let sorting = sparse.sorting(|label| result.has(label) || result.legs.is_empty());
    let sorts = !result.is_dense() || sorting < summing / 2.0;
    let traffic: f64 = dense.map(|input| network.traffic(input).min(summing)).sum();
    let work = Work {
        products: sparse.entries * turns * (read + outer),
        cost: summing
            + traffic
            + network.traffic(result)
            + network.ordering(result, sparse)
            + if sorts { sorting } else { sorting.min(summing / 2.0) },
        sorted: if sorts && sorting > 0.0 { sparse.entries } else { 0.0 },
        guessed: 0.0,
    };
    (Kernel::SeveralDense(position), work)
}

/// Orders the labels so that few partial matches are alive, the result's labels first.
fn shoelace(network: &Network, inputs: &[&Estimate], result: &Estimate) -> Option<(Kernel, Work)> {
    let mut unbound =
        Some(all_labels(inputs)).filter(|labels| labels.len() <= tuning::MOST_LABELS)?;
    let (mut order, mut alive, mut cost) = (Vec::new(), 1.0, 0.0);
    // How many more partial matches there are than chance would give.
    let mut excess = 1.0;
    while !unbound.is_empty() {
        let any_kept = unbound.iter().any(|&label| result.has(label));
        let eligible = unbound.iter().filter(|&&label| result.has(label) == any_kept);
        let options: Vec<_> =
            eligible.map(|&label| (label, matches(network, inputs, &order, label, None))).collect();
        let fewest = options.iter().map(|&(_, count)| count).fold(f64::INFINITY, f64::min);
        // Near ties go to the label written first; at the top, to that by which the most entries are sorted.
        let sorted_by = |label: usize| -> f64 {
            let sorted = inputs.iter().filter(|own| own.sorted_by == Some(label));
            sorted.map(|input| input.entries).sum()
        };
        let ties = options.into_iter().filter(|&(_, count)| count <= 2.0 * fewest);
        let (label, by_chance) = match order.is_empty() {
            true => ties.rev().max_by(|a, b| sorted_by(a.0).total_cmp(&sorted_by(b.0))),
            false => { ties }.next(),
        }?;
        let (probes, [each, most]) = lists(network, inputs, &order, label);
        cost += alive * tuning::intersection() + excess * probes;
        alive = (excess * by_chance).max(alive * each).min(excess * most).min(VAST);
        let is_tied =
            |input: &&Estimate| input.has(label) && order.iter().any(|&own| input.has(own));
        if !order.is_empty() && !inputs.iter().any(is_tied) {
            cost += alive * tuning::intersection() * tuning::UNTIED_RISK;
        }
        // A list that is short here says nothing of the later levels.
        excess = (alive / by_chance).max(1.0);
        // The matches of all lists but the last two are listed and multiplied one by one.
        let holders = inputs.iter().filter(|input| input.has(label)).count();
        cost += alive * holders.saturating_sub(2) as f64 * tuning::listed_entry();
        unbound.retain(|&other| other != label);
        order.push(label);
    }
    let mut sorted = 0.0;
    for input in inputs {
        let first = order.iter().find(|&&label| input.has(label));
        let sorting = input.sorting(|label| Some(&label) == first);
        cost += trie(network, input) + sorting;
        sorted += if sorting > 0.0 || input.legs.len() != 2 { input.stored() } else { 0.0 };
    }
    // The result is the same every way, so a lower guess at its entries here must not decide.
    cost += result.entries * tuning::listed_entry();
    Some((
        Kernel::Shoelace(order),
        Work { products: alive * (inputs.len() - 1) as f64, cost, sorted, guessed: 0.0 },
    ))
}

/// The cost of making an input ready for the shoelace. A matrix needs only a list of its rows, and its tasks.
pub fn trie(network: &Network, input: &Estimate) -> f64 {
    match input.labels().next() {
        Some(first) if input.legs.len() == 2 && !input.is_dense() => {
            let rows = input.entries.min(network.labels[input.sorted_by.unwrap_or(first)].extent);
            2.0 * rows * tuning::scanned_entry() + input.entries.min(tuning::MOST_TASK_COST)
        }
        // Its later labels are as likely out of order as not.
        _ => {
            input.stored()
                * (input.legs.len() as f64 * tuning::scanned_entry() + tuning::sorted_entry() / 2.0)
        }
    }
}

/// The look-ups that binding `label` takes, the matches that locality gives each partial one, and the most
/// matches in all. The list that is known last is
/// passed over, unless another is short enough to be searched for in that.
fn lists(
    network: &Network,
    inputs: &[&Estimate],
    bound: &[usize],
    label: usize,
) -> (f64, [f64; 2]) {
    let holders = (0..inputs.len()).filter(|&input| inputs[input].has(label));
    let known_at = |&input: &usize| bound.iter().rposition(|&other| inputs[input].has(other));
    let (last, mut probes) = (holders.clone().max_by_key(known_at), f64::INFINITY);
    let (mut shortest, mut locality, mut tied) = (f64::INFINITY, 1.0, 0);
    let mut mean_length = f64::INFINITY;
    for input in holders {
        let length = matches(network, inputs, bound, label, Some(input));
        probes = probes.min(
            length
                * if Some(input) == last {
                    tuning::sparse_product() / 2.0
                } else {
                    tuning::sorted_entry()
                },
        );
        if known_at(&input).is_some() {
            let lists = network.tuples(inputs[input], |other| bound.contains(&other));
            mean_length = mean_length.min(inputs[input].entries / lists);
            (shortest, locality, tied) =
                (shortest.min(length), locality * inputs[input].locality, tied + 1);
        }
    }
    (probes, [if tied > 1 { mean_length * locality } else { 0.0 }, shortest])
}

/// The tuples of the `bound` labels and of `label` that all inputs allow; or, for `label`, `only` one.
fn matches(
    network: &Network,
    inputs: &[&Estimate],
    bound: &[usize],
    label: usize,
    only: Option<usize>,
) -> f64 {
    let binds = |input: usize, other: usize| {
        bound.contains(&other) || (other == label && only.is_none_or(|only| only == input))
    };
    // An input with a single bound label of several says no more than which values are in use.
    let ties = |input: usize| {
        let labels = inputs[input].labels().filter(|&other| binds(input, other));
        labels.count() >= inputs[input].legs.len().clamp(1, 2)
    };
    let tying: Vec<_> = (0..inputs.len()).map(ties).collect();
    // In logarithms, since many large factors meet as many small ones.
    let (mut count, mut links) = (0.0, 0);
    let (mut hubless, mut least_hubless) = (0.0, 0.0f64);
    for input in (0..inputs.len()).filter(|&input| tying[input]) {
        count += network.tuples(inputs[input], |other| binds(input, other)).ln();
    }
    for &other in bound.iter().chain([&label]) {
        let (facts, mut earlier, mut factor, mut within) = (&network.labels[other], None, 1.0, 1.0);
        let holders = (0..inputs.len()).filter(|&input| binds(input, other));
        let holders = holders.filter_map(|input| Some((input, inputs[input].leg(other)?.sampled)));
        let agreement = |input: usize, earlier: Option<u8>, sampled: u8| match earlier {
            Some(earlier) if !inputs[input].is_dense() => facts.agreement(earlier, sampled),
            _ => facts.distinct.recip(),
        };
        for (input, sampled) in holders.clone().filter(|&(input, _)| tying[input]) {
            if earlier.is_some() {
                (factor, links) = (factor * agreement(input, earlier, sampled), links + 1);
            }
            earlier = Some(earlier.unwrap_or(0) | sampled);
            within *= facts.share_without_hubs(sampled);
        }
        for (input, sampled) in holders.filter(|&(input, _)| !tying[input]) {
            factor *= (inputs[input].entries * agreement(input, earlier, sampled)).min(1.0);
        }
        // The hubs within one input count as its own estimate has counted them.
        let share = (facts.share_without_hubs(earlier.unwrap_or(0)) / within).min(1.0).ln();
        (hubless, least_hubless) = (hubless + share, least_hubless.min(share));
        count += (factor * if earlier.is_none() { facts.distinct } else { 1.0 }).ln();
    }
    // Chance would join two large hubs many times over, but a cycle can pass between them only once. So it has just one.
    if links >= tying.iter().filter(|&&ties| ties).count() {
        count += hubless - least_hubless;
    }
    count.exp().clamp(1.0, VAST)
}
