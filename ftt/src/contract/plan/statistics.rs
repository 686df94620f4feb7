//! Sampling the coordinates of sparse operands, as far as a contraction repays it.

use ftt_plan::order::{Degrees, MOST_SAMPLED, Network, Random, Size, Step};

use super::facts::{Arrangement, Facts};
use crate::base::axes::{PerAxis, has, labels_where, places_of};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, Recycled};
use crate::base::{parallel, trace};
use crate::index::keys::packing::total_bits;
use crate::index::pattern::Layout;
use crate::index::pattern::projection::Projection;
use crate::{Result, tuning};

/// An axis of a sparse operand.
struct Holder<'a> {
    operand: usize,
    layout: Layout<'a>,
    axis: usize,
}

impl Holder<'_> {
    fn size(&self) -> Size {
        let Layout { shape, split, pattern } = self.layout;
        let most = pattern.len().min(shape[self.axis]) as f64;
        // Few stored rows are empty.
        let least =
            if (self.axis, split) == (0, 1) { most.min(pattern.row_count() as f64) } else { 1.0 };
        Size { entries: pattern.len() as f64, values: least..=most }
    }

    /// So many draws show a few agreements even if there are no hubs.
    fn usual_draws(&self) -> f64 {
        2.0 * (self.layout.pattern.len() as f64).sqrt()
    }

    /// A share of the usual draws, but enough to show any hub that would multiply the work.
    fn draws(&self, share: f64) -> f64 {
        (self.usual_draws() * share.min(4.0)).max(self.usual_draws().min(512.0))
    }

    /// Draws entries at random, each operand others, or one tensor that is given twice would always agree.
    fn entries(&self, draws: f64) -> impl Iterator<Item = usize> {
        let (len, mut place) = (self.layout.pattern.len() as f64, 0.0);
        let mut random = Random((self.operand as u64) << 32);
        // With exponential gaps they come in order.
        std::iter::from_fn(move || {
            place -= random.unit().ln() * len / draws;
            (place < len).then_some(place as usize)
        })
    }
}

#[derive(Default, Hash)]
pub struct Statistics {
    /// Each label, the operands that were sampled along it, and what that showed.
    degrees: Vec<(usize, Vec<usize>, Degrees)>,
    /// Each operand that has any, and its [`locality`] in percent.
    localities: Vec<(usize, u8)>,
    /// Pairs of operands, and their [`matches`].
    matches: Vec<([usize; 2], u64)>,
}

impl Statistics {
    pub fn is_empty(&self) -> bool {
        self.degrees.is_empty()
    }

    pub fn refine(self, network: &mut Network) {
        self.degrees
            .into_iter()
            .for_each(|(label, holders, degrees)| network.set_degrees(label, &holders, degrees));
        self.matches.into_iter().for_each(|(pair, count)| network.set_matches(pair, count as f64));
        self.localities
            .into_iter()
            .for_each(|(operand, share)| network.set_locality(operand, f64::from(share) / 100.0));
    }
}

/// The share of a row's columns that the next row has too, beyond chance. A little is taken for noise.
fn locality(layout: Layout<'_>) -> f64 {
    const ROWS: usize = 24;
    const COLUMNS: usize = 32;
    let (pattern, mut shared) = (layout.pattern, 0.0);
    for draw in 0..ROWS {
        let row = pattern
            .row_of(parallel::share(pattern.len(), ROWS + 1, draw).end.min(pattern.len() - 1));
        if row + 1 < pattern.row_count() {
            let [own, next] =
                [row, row + 1].map(|row| pattern.columns.within(pattern.entries_of(row)));
            let some = own.iter().step_by(own.len().div_ceil(COLUMNS));
            shared += some.clone().filter(|&column| next.find(column).is_some()).count() as f64
                / some.len() as f64
                - next.len() as f64 / layout.column_space() as f64;
        }
    }
    Some(shared / ROWS as f64).filter(|&share| share > 0.2).unwrap_or(0.0)
}

/// The pairs of entries that agree in two or more shared labels, if a few searches find some. A symmetric matrix and its
/// transpose, or two tables of the same events, agree far more often than their degrees say.
fn matches(own: &Facts<'_>, searched: &Facts<'_>) -> Option<u64> {
    const DRAWS: usize = 32;
    let (Arrangement::Sparse(layout), Arrangement::Sparse(other)) =
        (&own.arrangement, &searched.arrangement)
    else {
        return None;
    };
    let shared = labels_where(searched.labels, &|label| has(own.labels, label));
    let is_searchable = searched.labels.starts_with(&shared)
        && total_bits(&other.shape[..shared.len()]) < u64::BITS as usize;
    (shared.len() > 1 && is_searchable && own.entries >= DRAWS.max(tuning::block()))
        .then_some(())?;
    let wanted = Projection::packed(*layout, &places_of(own.labels, &shared));
    let (keys, mut found, mut hits) =
        (Projection::packed(*other, &(0..shared.len()).collect::<PerAxis>()), 0, 0);
    for key in wanted.sample((0..DRAWS).map(|draw| parallel::share(own.entries, DRAWS, draw).start))
    {
        let partners = keys.search(key..key + 1, 0).len();
        (found, hits) = (found + partners as u64, hits + usize::from(partners > 0));
    }
    (hits > 2).then(|| found.saturating_mul((own.entries / DRAWS) as u64))
}

/// Samples the `holders` of one label, with that `share` of the usual draws.
fn degrees_of(
    holders: &[Holder<'_>],
    share: f64,
    sample: &mut Vec<(u64, usize)>,
) -> Result<Degrees> {
    sample.clear();
    for (number, holder) in holders.iter().enumerate() {
        let coords = Projection::packed(holder.layout, &[holder.axis]);
        coords
            .sample(holder.entries(holder.draws(share)))
            .try_for_each(|coord| scratch::push(sample, (coord, number)))?;
    }
    sample.sort_unstable();
    Ok(Degrees::new(sample, &holders.iter().map(Holder::size).collect::<Vec<_>>()))
}

/// What is worth sampling for a contraction by about these `steps`.
pub fn sample(
    network: &Network,
    steps: &[Step],
    operands: &[Facts<'_>],
    labels: usize,
) -> Result<Statistics> {
    let is_sparse = |tensor: usize| {
        let estimate = network.operands().get(tensor);
        !estimate.unwrap_or_else(|| &steps[tensor - operands.len()].result).is_dense()
    };
    let matches_entries =
        |step: &Step| step.inputs.iter().filter(|&&input| is_sparse(input)).count() > 1;
    let allowed = tuning::sampling_share() * steps.iter().map(|step| step.work.cost).sum::<f64>();
    // Hubs can make a contraction far dearer than it looks, so large operands that meet are always sampled.
    let is_needed = steps.iter().any(matches_entries)
        && operands.iter().any(|own| own.entries >= tuning::block());
    let has_guesses = steps.iter().any(matches_entries)
        || (operands.len()..operands.len() + steps.len() - 1).any(is_sparse);
    if !is_needed && (allowed < tuning::weighing_cost() || !has_guesses) {
        return Ok(Statistics::default());
    }

    let mut holders: Vec<Vec<Holder<'_>>> = (0..labels).map(|_| Vec::new()).collect();
    for (operand, facts) in operands.iter().enumerate().filter(|&(operand, _)| is_sparse(operand)) {
        let Arrangement::Sparse(layout) = facts.arrangement else { continue };
        for (axis, &label) in facts.labels.iter().enumerate().filter(|_| facts.entries > 0) {
            if network.operands()[operand].has(label) && !has(&facts.labels[..axis], label) {
                holders[label].push(Holder { operand, layout, axis });
            }
        }
    }
    let usual: f64 = holders.iter().flatten().map(Holder::usual_draws).sum();
    let affordable = allowed / (usual * tuning::SAMPLE_COST);
    let fewest_holders = match affordable {
        0.25.. => 1,
        _ if is_needed => 2,
        _ => return Ok(Statistics::default()),
    };
    let _span = trace::span("sample degrees", usual as usize);
    note(Choice::DegreesSampled);
    let labels = holders.iter().enumerate().filter(|(_, own)| own.len() >= fewest_holders);
    let draws: f64 = labels.clone().flat_map(|(_, own)| own).map(|own| own.draws(affordable)).sum();
    let mut found = vec![None; labels.clone().count()];
    parallel::for_each_with(
        parallel::threads_for((draws * tuning::SAMPLE_COST) as usize / 2),
        labels.clone().zip(&mut found),
        |sample: &mut Recycled<_>, ((_, holders), slot)| {
            degrees_of(holders, affordable, sample).map(|degrees| *slot = Some(degrees))
        },
    )?;
    let sampled = labels.zip(found).filter_map(|((label, holders), degrees)| {
        Some((label, holders.iter().map(|holder| holder.operand).collect(), degrees?))
    });
    let localities =
        operands.iter().enumerate().filter_map(|(operand, facts)| match facts.arrangement {
            Arrangement::Sparse(layout)
                if is_sparse(operand) && facts.entries >= tuning::block() =>
            {
                Some((operand, (100.0 * locality(layout)) as u8))
            }
            _ => None,
        });
    let mut pairs = Vec::new();
    for holders in holders.iter().filter(|holders| holders.len() <= MOST_SAMPLED) {
        for (place, second) in holders.iter().enumerate() {
            pairs.extend(
                holders[..place].iter().map(|first| (first.operand as u64, second.operand)),
            );
        }
    }
    pairs.sort_unstable();
    // A pair that is listed twice shares two labels.
    let pairs = pairs.chunk_by(|a, b| a == b).filter(|equal| equal.len() > 1);
    let matches = pairs.map(|equal| [equal[0].0 as usize, equal[0].1]).filter_map(|pair| {
        let [first, second] = pair.map(|operand| &operands[operand]);
        Some((pair, matches(first, second).or_else(|| matches(second, first))?))
    });
    Ok(Statistics {
        degrees: sampled.collect(),
        localities: localities.collect(),
        matches: matches.collect(),
    })
}
