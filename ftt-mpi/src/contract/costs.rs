//! The cost model: what the moves of two operands would send, and how evenly they would share the work.
//!
//! Every rank evaluates it, so it uses only operations that all processors round alike.

use std::ops::Range;

use super::side::Side;
use super::survey::Survey;
use crate::moves::fetch::Fetch;
use crate::moves::kept::Move;
use crate::moves::route::Route;
use crate::{Exchange, tuning};

/// All that is known of a step on two operands.
pub struct Situation<'a, T> {
    pub sides: [Side<'a, T>; 2],
    pub surveys: [Survey; 2],
    /// The routes along which each has been moved already.
    pub kept: [Vec<Route>; 2],
    pub out: &'a [usize],
    pub result_shape: Vec<usize>,
    pub result_cells: f64,
    pub ranks: usize,
}

impl<T> Situation<'_, T> {
    pub fn products(&self) -> f64 {
        (self.surveys[0].products() + self.surveys[1].products()) / 2.0
    }
}

pub struct Costs {
    /// The copies of each operand's entries that all ranks together receive or keep anew.
    pub copies: [f64; 2],
    pub bytes: f64,
    pub balance: f64,
    /// In bytes. While one rank works off its surplus, all others wait.
    pub total: f64,
}

impl Costs {
    pub fn new<T>(
        step: &Situation<'_, T>,
        exchange: Exchange,
        moves: &[Move; 2],
        needs_sum: bool,
    ) -> Self {
        let parts = [0, 1].map(|side| parts_of(&step.surveys[side], &moves[side]));
        let [left, right] = [0, 1].map(|side| match &moves[side] {
            Move::Stay => [0.0; 2],
            Move::Along(route) if step.kept[side].contains(route) => [0.0; 2],
            Move::Along(route) => routed(&step.surveys[side], route, &parts[side], step.ranks),
            Move::Fetch(fetch) => fetched(step, side, fetch, (&moves[1 - side], &parts[1 - side])),
        });
        let mut bytes = left[1] + right[1];
        if needs_sum {
            // Each rank's products fill the result's cells at random.
            let each = step.products() / step.ranks as f64;
            let entries = each / (1.0 + each / step.result_cells.max(1.0));
            let rows = entries.min(step.result_shape.first().map_or(1.0, |&rows| rows as f64));
            bytes +=
                (step.ranks - 1) as f64 * (entries * (4 + size_of::<T>()) as f64 + 12.0 * rows);
        }
        let balances = [0, 1].map(|side| match &moves[side] {
            Move::Stay => balance(&step.surveys[side], &parts[side], step.ranks),
            Move::Along(route) => balance(&step.surveys[side], &parts[side], route.parts()),
            Move::Fetch(_) => 1.0,
        });
        let balance = match exchange {
            Exchange::Grid { .. } => balances[0] * balances[1],
            _ => balances[0].max(balances[1]),
        };
        let work = step.surveys[0].entries + step.surveys[1].entries + step.products();
        let total = bytes
            + (left[0] + right[0]) * tuning::BYTES_PER_COPY
            + (balance - 1.0) * work * tuning::BYTES_PER_PRODUCT;
        Self { copies: [left[0], right[0]], bytes, balance, total }
    }
}

/// The parts that each sampled entry is in after a move. Those of an operand that stays are the ranks.
fn parts_of(survey: &Survey, own: &Move) -> Vec<Range<usize>> {
    match own {
        Move::Stay => survey.sample.holders.iter().map(|&rank| rank..rank + 1).collect(),
        Move::Along(route) => {
            let keys = survey.sample.keys(&route.axes).into_iter().enumerate();
            keys.map(|(entry, key)| route.parts_for(entry, key)).collect()
        }
        Move::Fetch(_) => Vec::new(),
    }
}

/// The greatest load of any part over the mean.
fn balance(survey: &Survey, parts: &[Range<usize>], count: usize) -> f64 {
    let mut loads = vec![0.0; count];
    for (parts, work) in parts.iter().zip(survey.work()) {
        loads[parts.clone()].iter_mut().for_each(|load| *load += work / parts.len() as f64);
    }
    let mean = loads.iter().sum::<f64>() / count as f64;
    loads.into_iter().fold(1.0, |most, load| f64::max(most, load / mean))
}

/// The copies that a route makes, and the bytes of those that change their rank.
fn routed(survey: &Survey, route: &Route, parts: &[Range<usize>], ranks: usize) -> [f64; 2] {
    let copies = parts.iter().map(Range::len).sum::<usize>() * (ranks / route.parts());
    let holders = parts.iter().zip(&survey.sample.holders);
    let staying = holders.filter(|&(parts, &rank)| parts.contains(&route.part_of(rank))).count();
    [copies as f64, (copies - staying) as f64 * survey.entry_bytes]
        .map(|figure| figure * survey.sample.weight)
}

/// The same for a fetch, given the anchor's move and the rank that it gives each sampled entry.
fn fetched<T>(
    step: &Situation<'_, T>,
    side: usize,
    fetch: &Fetch,
    (anchor_move, ranks): (&Move, &[Range<usize>]),
) -> [f64; 2] {
    let (own, anchor) = (&step.surveys[side], &step.surveys[1 - side]);
    // A slice may be more than an entry's partners.
    let slices: f64 = step.sides[side].tensor.shape()[..fetch.anchor_axes.len()]
        .iter()
        .map(|&extent| extent as f64)
        .product();
    let least = if fetch.anchor_axes.len() < own.shared.len() {
        own.entries / slices.max(1.0)
    } else {
        0.0
    };
    // If the anchor lies by the same slices, the entries of one ask together.
    let placed_by = match anchor_move {
        Move::Along(route) => &route.axes,
        _ => &step.sides[1 - side].tensor.placement.axes,
    };
    let is_sliced_alike = placed_by.starts_with(&fetch.anchor_axes);
    let together = if is_sliced_alike { (anchor.entries / slices).max(1.0) } else { 1.0 };
    // For each rank: its entries that meet another's slices, and the entries of those.
    let mut asked = vec![[0.0; 2]; step.ranks];
    for ((key, ranks), partners) in
        anchor.sample.keys(&fetch.anchor_axes).iter().zip(ranks).zip(&anchor.partners)
    {
        let [requests, entries] = &mut asked[ranks.start];
        if !fetch.held_by(ranks.start).contains(key) {
            *requests += anchor.sample.weight / together;
            *entries += anchor.sample.weight / together * partners.max(least);
        }
    }
    // A slice is asked for only once.
    let others = 1.0 - (step.ranks as f64).recip();
    let distinct = |draws: f64, all: f64| {
        draws / (1.0 + draws * draws / (others * all * others * all).max(1.0)).sqrt()
    };
    let [requests, arriving] = [(0, slices), (1, own.entries)]
        .map(|(n, all)| asked.iter().map(|asked| distinct(asked[n], all)).sum::<f64>());
    [own.entries + arriving, arriving * own.entry_bytes + requests * size_of::<u64>() as f64]
}
