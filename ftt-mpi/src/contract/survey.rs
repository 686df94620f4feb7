//! What the ranks find out about two operands before they move any entry: a sample of each, with each entry's products.

use ftt::__private::pieces::{self, Key, Keyed};
use ftt::{Scalar, SparseTensor};

use super::side::{Side, places};
use crate::placement::mixed;
use crate::sample::Sample;
use crate::{Cluster, Result};

/// One operand's figures.
pub struct Survey {
    /// The axes that the other operand has too, in an order that both share.
    pub shared: Vec<usize>,
    pub sample: Sample,
    /// The partners of each sampled entry.
    pub partners: Vec<f64>,
    pub entries: f64,
    /// Of an entry in a message.
    pub entry_bytes: f64,
}

impl Survey {
    /// Each sampled entry's key, with the work that it stands for.
    pub fn loads(&self, axes: &[usize]) -> impl Iterator<Item = (u64, f64)> {
        self.sample.keys(axes).into_iter().zip(self.work())
    }

    pub fn work(&self) -> impl Iterator<Item = f64> {
        self.partners.iter().map(|partners| self.sample.weight * (1.0 + partners))
    }

    pub fn products(&self) -> f64 {
        self.sample.weight * self.partners.iter().sum::<f64>()
    }
}

pub fn survey<T: Scalar>(cluster: &Cluster, sides: [Side<'_, T>; 2]) -> Result<[Survey; 2]> {
    // In the order of an operand that is sorted by them, if one is.
    let own = [0, 1].map(|n| sides[n].axes_where(|label| sides[1 - n].labels.contains(label)));
    let leader = usize::from(Key::new(sides[1].tensor.shape(), &own[1]).ascends);
    let shared = sides.map(|side| {
        places(sides[leader].labels, &own[leader], side.labels).expect("both have them")
    });

    let entries = (sides[0].tensor.nnz + sides[1].tensor.nnz) as f64;
    let size = Sample::size_for(cluster, entries);
    let first = sampled(cluster, sides, &shared, size)?;
    match Sample::size_for(cluster, entries + first[0].products()) {
        repaid if repaid > 2 * size => sampled(cluster, sides, &shared, repaid),
        _ => Ok(first),
    }
}

fn sampled<T: Scalar>(
    cluster: &Cluster,
    sides: [Side<'_, T>; 2],
    shared: &[Vec<usize>; 2],
    size: usize,
) -> Result<[Survey; 2]> {
    let bytes = cluster.sum(&sides.map(|side| pieces::written_bytes(&side.tensor.local) as i64));
    let mut surveys = [0, 1].map(|n| {
        let (tensor, entries) = (sides[n].tensor, sides[n].tensor.nnz as f64);
        let sample = Sample::new(cluster, &tensor.local, tensor.nnz, size);
        let entry_bytes = bytes[n] as f64 / entries.max(1.0);
        Survey { shared: shared[n].clone(), sample, partners: Vec::new(), entries, entry_bytes }
    });
    // Partners are counted where a search finds them, or else in the smaller operand.
    let mut is_counted = [0, 1].map(|n| Key::new(sides[n].tensor.shape(), &shared[n]).ascends);
    if is_counted == [false; 2] {
        is_counted[usize::from(surveys[1].entries <= surveys[0].entries)] = true;
    }
    let keys = surveys.each_ref().map(|survey| survey.sample.keys(&survey.shared));
    for n in (0..2).filter(|&n| is_counted[n]) {
        surveys[1 - n].partners = count(cluster, &sides[n].tensor.local, &shared[n], &keys[1 - n])?;
    }
    if let Some(n) = (0..2).find(|&n| !is_counted[n]) {
        surveys[1 - n].partners =
            guess(&surveys[n], &keys[n], &keys[1 - n], surveys[1 - n].sample.weight);
    }
    Ok(surveys)
}

/// The entries on all ranks that have each of `keys` on `axes`.
fn count<T>(
    cluster: &Cluster,
    local: &SparseTensor<T>,
    axes: &[usize],
    keys: &[u64],
) -> Result<Vec<f64>> {
    let mut distinct = keys.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    let own = cluster.together(|| {
        let keyed = Keyed::new(local, axes);
        match keyed.key.ascends {
            true => {
                Ok(keyed.entries_of(distinct.iter().copied()).map(|run| run.len() as i64).collect())
            }
            false => count_in_one_pass(&keyed, &distinct),
        }
    })?;
    let counts = cluster.sum(&own);
    Ok(keys
        .iter()
        .map(|key| counts[distinct.partition_point(|other| other < key)] as f64)
        .collect())
}

fn count_in_one_pass(keyed: &Keyed<'_>, keys: &[u64]) -> Result<Vec<i64>> {
    // So roomy that a key which is not wanted mostly finds an empty slot.
    let mut slots = vec![0u32; (16 * keys.len()).next_power_of_two()];
    let slot_of = |slots: &[u32], key: u64| {
        let mut slot = mixed(key) as usize & (slots.len() - 1);
        while slots[slot] != 0 && keys[slots[slot] as usize - 1] != key {
            slot = (slot + 1) & (slots.len() - 1);
        }
        slot
    };
    for (number, &key) in (1..).zip(keys) {
        let slot = slot_of(&slots, key);
        slots[slot] = number;
    }
    let shares = keyed.gather(vec![0i64; keys.len()], |counts, _, block| {
        for &key in block {
            if let Some(place) = slots[slot_of(&slots, key)].checked_sub(1) {
                counts[place as usize] += 1;
            }
        }
        Ok(())
    })?;
    Ok((0..keys.len()).map(|place| shares.iter().map(|counts| counts[place]).sum()).collect())
}

/// The partners of `keys`, which each stand for `weight` entries, from the `other` sample alone. It shows the hubs, and the
/// remaining products are shared evenly.
fn guess(other: &Survey, other_keys: &[u64], keys: &[u64], weight: f64) -> Vec<f64> {
    let mut sorted = other_keys.to_vec();
    sorted.sort_unstable();
    let at_hub = |&key: &u64| {
        let seen = sorted[sorted.partition_point(|&other| other < key)..]
            .partition_point(|&other| other == key);
        if seen > 1 || other.sample.weight == 1.0 { seen as f64 * other.sample.weight } else { 0.0 }
    };
    let partners: Vec<_> = keys.iter().map(at_hub).collect();
    let rest =
        (other.products() / weight - partners.iter().sum::<f64>()).max(0.0) / keys.len() as f64;
    partners.into_iter().map(|partners| partners + rest).collect()
}
