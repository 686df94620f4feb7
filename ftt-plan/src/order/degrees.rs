//! How the entries of sparse operands crowd along one label, from a sample of their coordinates.
//!
//! Entry counts alone miss the hubs of real data: the square of a star has a million times more products than that of
//! a path with as many edges. What counts is the chance that entries of some holders all agree in the label, which a
//! sample of about the root of the entries shows, by the birthday paradox. Taking labels to be independent, as in Chung
//! and Lu's random graphs, those chances give the matches of any network, with cycles too.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

use super::tuning::{MOST_SAMPLED, PRIOR_AGREEMENTS};

/// The values that a tensor uses, along one label or several.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    pub used: f64,
    /// So many values, evenly used, would make two entries agree as often.
    pub busy: f64,
}

impl Spread {
    pub const POINT: Self = Self::even(1.0);

    pub const fn even(values: f64) -> Self {
        Self { used: values, busy: values }
    }

    pub fn times(self, other: Self) -> Self {
        Self { used: self.used * other.used, busy: self.busy * other.busy }
    }

    pub fn min(self, other: Self) -> Self {
        Self { used: self.used.min(other.used), busy: self.busy.min(other.busy) }
    }

    /// The values that so many `terms` reach. The first ones collide as often as `busy` says. The more skew there is, the
    /// longer do later ones find new values.
    pub fn reached_by(self, terms: f64) -> f64 {
        let collisions = terms / (2.0 * self.busy);
        let sharing = if self.used > self.busy {
            let skew = 1.0 + 0.4 * (self.used / self.busy).ln();
            (1.0 + collisions * skew).powf(skew.recip())
        } else {
            1.0 + collisions
        };
        (terms / sharing).min(self.used).max(1.0)
    }
}

/// What is known of a label's holder without a sample.
pub struct Size {
    /// Its entries.
    pub entries: f64,
    /// The fewest and the most values of the label that it uses.
    pub values: RangeInclusive<f64>,
}

/// What a sample shows of one label.
#[derive(Clone, Debug)]
pub struct Degrees {
    /// The chance that entries of two different holders agree, over all pairs of holders.
    pub(super) mean_agreement: f64,
    /// For each set of holders, the chance that an entry of each has the same coordinate; and that chance if no hub had
    /// much more than the root of the entries. Empty if there are too many holders.
    pub(super) agreements: Vec<[f64; 2]>,
    pub(super) spreads: Vec<Spread>,
}

impl Degrees {
    /// `sample` has coordinates with the numbers of their holders, drawn independently and then sorted.
    pub fn new(sample: &[(u64, usize)], sizes: &[Size]) -> Self {
        let sets = if sizes.len() <= MOST_SAMPLED { 1 << sizes.len() } else { 0 };
        let (mut tallies, mut agreeing) =
            (vec![Tally::default(); sizes.len()], vec![[0.0; 2]; sets]);
        sample.iter().for_each(|&(_, holder)| tallies[holder].draws += 1.0);
        let (mut counts, mut pairs) = ([[0.0; 2]; MOST_SAMPLED], 0.0);
        for equal in sample.chunk_by(|a, b| a.0 == b.0) {
            let (mut present, mut earlier) = (0usize, 0.0);
            for own in equal.chunk_by(|a, b| a.1 == b.1) {
                let (holder, count) = (own[0].1, own.len() as f64);
                tallies[holder].add(own.len());
                (pairs, earlier) = (pairs + earlier * count, earlier + count);
                if sets > 0 {
                    let tame = 1.0 + tallies[holder].draws / sizes[holder].entries.sqrt();
                    (counts[holder], present) = ([count, count.min(tame)], present | 1 << holder);
                }
            }
            let mut set = if present.is_power_of_two() { 0 } else { present };
            while set > 0 {
                for (kind, sum) in agreeing[set].iter_mut().enumerate() {
                    *sum += members(set).map(|holder| counts[holder][kind]).product::<f64>();
                }
                set = (set - 1) & present;
            }
        }

        let draws = sample.len() as f64;
        let trials =
            (draws * draws - tallies.iter().map(|own| own.draws.powi(2)).sum::<f64>()) / 2.0;
        let mean_agreement = chance(
            pairs,
            trials,
            sizes.iter().fold(1.0, |most, own| own.values.end().max(most)).recip(),
        );
        let spreads: Vec<_> =
            tallies.iter().zip(sizes).map(|(own, size)| own.spread(size)).collect();
        let mut agreements = vec![[1.0; 2]; sets];
        for set in (1..sets).filter(|set| !set.is_power_of_two()) {
            let (last, others) = (set.ilog2() as usize, set ^ 1 << set.ilog2());
            let trials = members(set).map(|holder| tallies[holder].draws).product();
            agreements[set] = [0, 1].map(|kind| {
                let with_last = |other: usize| match others.is_power_of_two() {
                    true => spreads[other].used.max(spreads[last].used).recip(),
                    false => agreements[1 << other | 1 << last][kind],
                };
                let guess =
                    agreements[others][kind] * members(others).map(with_last).fold(0.0, f64::max);
                chance(agreeing[set][kind], trials, guess)
            });
        }
        Self { mean_agreement, agreements, spreads }
    }
}

impl Hash for Degrees {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let spreads = self.spreads.iter().flat_map(|spread| [&spread.used, &spread.busy]);
        for number in spreads.chain(self.agreements.as_flattened()).chain([&self.mean_agreement]) {
            number.to_bits().hash(state);
        }
    }
}

pub(super) fn members(set: usize) -> impl Iterator<Item = usize> {
    (0..MOST_SAMPLED).filter(move |holder| set >> holder & 1 == 1)
}

/// The chance that `trials` show, which stays near the `guess` while they show little.
fn chance(successes: f64, trials: f64, guess: f64) -> f64 {
    // A small sample that has many is not to be outweighed.
    let guess = guess.max((successes - PRIOR_AGREEMENTS) / trials.max(1.0));
    (successes + PRIOR_AGREEMENTS) / (trials + PRIOR_AGREEMENTS / guess)
}

/// One holder's part of a sample.
#[derive(Clone, Default)]
struct Tally {
    draws: f64,
    agreeing_pairs: f64,
    /// The values that were drawn once, twice, and more often.
    values: [f64; 3],
}

impl Tally {
    fn add(&mut self, equal_draws: usize) {
        let count = equal_draws as f64;
        self.agreeing_pairs += count * (count - 1.0) / 2.0;
        self.values[equal_draws.min(3) - 1] += 1.0;
    }

    fn spread(&self, Size { entries, values }: &Size) -> Spread {
        let (least, most) = (*values.start(), *values.end());
        let pairs = self.draws * (self.draws - 1.0) / 2.0;
        let busy = chance(self.agreeing_pairs, pairs, most.recip()).recip().clamp(1.0, most);
        // Chao's estimate of the values that no draw has met is exact for even degrees, and otherwise too low. They are the
        // most if each has one entry.
        let [once, twice, more] = self.values;
        let unseen =
            [once * (once - 1.0) / (2.0 * (twice + 1.0)), once / self.draws.max(1.0) * entries];
        let [low, high] = unseen.map(|unseen| (once + twice + more + unseen).clamp(busy, most));
        Spread { used: (low * high.max(low)).sqrt().max(least), busy }
    }
}
