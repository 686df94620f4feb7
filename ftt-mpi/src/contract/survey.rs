//! What the ranks find out about two operands before they move any entry.
//!
//! Counting each key's partners exactly would cost as much as the exchange. A count sketch estimates
//! them: every key adds its sign to its bin, so that other keys in that bin cancel on average.

use ftt::{Scalar, Tensor};

use super::side::Side;
use crate::placement::{bin, bin_count, hash};
use crate::{Cluster, Result};

/// The axes of one operand that make up each key, in an order that both operands share.
pub struct Keys {
    /// Of labels that the other operand has.
    pub shared: Vec<usize>,
    /// Of those that the result has too.
    pub batch: Vec<usize>,
    /// Of labels that the result has.
    pub kept: Vec<usize>,
}

/// Figures for each bin of one key.
#[derive(Default)]
pub struct Bins {
    /// The entries on this rank.
    pub own: Vec<i64>,
    /// On all ranks: the entries, and an estimate of their products.
    pub entries: Vec<i64>,
    pub products: Vec<i64>,
}

impl Bins {
    pub fn loads(&self) -> impl Iterator<Item = f64> {
        self.entries
            .iter()
            .zip(&self.products)
            .map(|(&entries, &products)| entries as f64 + products as f64)
    }
}

/// One operand's figures.
pub struct Survey {
    pub keys: Keys,
    pub shared: Bins,
    pub batch: Bins,
    pub kept: Bins,
    /// How evenly its entries and their products lie where they are.
    pub balance: f64,
}

fn sign(hash: u64) -> i64 {
    1 - 2 * (hash & 1) as i64
}

pub fn survey<T: Scalar>(
    cluster: &Cluster,
    sides: [Side<'_, T>; 2],
    out: &[usize],
) -> Result<[Survey; 2]> {
    let bins = bin_count(sides[0].tensor.nnz() + sides[1].tensor.nnz(), cluster.size());
    let shared = || sides[0].labels.iter().filter(|label| sides[1].labels.contains(label));
    let [left_keys, right_keys] = sides.map(|side| Keys {
        shared: side.axes_of(shared()),
        batch: side.axes_of(shared().filter(|label| out.contains(label))),
        kept: side.axes_of(side.labels.iter().filter(|label| out.contains(label))),
    });
    let sketch = |side: Side<'_, T>, keys: &Keys| {
        let mut signs = vec![0; bins];
        cluster
            .together(|| {
                let hashes =
                    side.tensor.local.entries().map(|(coords, _)| hash(&coords, &keys.shared));
                hashes.for_each(|hash| signs[bin(hash, bins)] += sign(hash));
                Ok(())
            })
            .map(|()| cluster.sum(&signs))
    };
    let (left_signs, right_signs) = (sketch(sides[0], &left_keys)?, sketch(sides[1], &right_keys)?);
    Ok([
        weigh(cluster, sides[0], left_keys, &right_signs)?,
        weigh(cluster, sides[1], right_keys, &left_signs)?,
    ])
}

/// Sums the entries, and their partners in the other operand's sketch, by each key.
fn weigh<T: Scalar>(
    cluster: &Cluster,
    side: Side<'_, T>,
    keys: Keys,
    partners: &[i64],
) -> Result<Survey> {
    let bins = partners.len();
    let mut sums = [(); 3].map(|()| vec![[0i64; 2]; bins]);
    cluster.together(|| {
        for (coords, _) in side.tensor.local.entries() {
            let hashes = [
                hash(&coords, &keys.shared),
                hash(&coords, &keys.batch),
                hash(&coords, &keys.kept),
            ];
            let products = sign(hashes[0]) * partners[bin(hashes[0], bins)];
            for (sums, hash) in sums.iter_mut().zip(hashes) {
                let sum = &mut sums[bin(hash, bins)];
                *sum = [sum[0] + 1, sum[1].saturating_add(products)];
            }
        }
        Ok(())
    })?;
    let balance = cluster
        .balance(sums[0].as_flattened().iter().fold(0, |load, &part| part.saturating_add(load)));
    let [shared, batch, kept] = sums.map(|sums| {
        let (own, products): (Vec<_>, Vec<_>) = sums.into_iter().map(<(_, _)>::from).unzip();
        Bins { entries: cluster.sum(&own), products: cluster.sum(&products), own }
    });
    Ok(Survey { keys, shared, batch, kept, balance })
}
