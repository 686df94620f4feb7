//! Each rank asks for the slices of a sparse tensor that the entries of another, the *anchor*, can meet.

use std::ops::Range;

use ftt::__private::pieces::{Distinct, Key, Keyed};
use ftt::SparseTensor;

use super::Traffic;
use super::entries::{Runs, all_of, send};
use super::values::trade_lists;
use crate::error::reserve;
use crate::placement::{Placement, keys_in};
use crate::{Cluster, MessageScalar, Result, tuning};

#[derive(Clone, PartialEq)]
pub struct Fetch {
    /// The anchor's axes for those that name a slice, which are the fetched tensor's first.
    pub anchor_axes: Vec<usize>,
    /// Of the fetched tensor's placement, whose key has so many bits after a slice's.
    cuts: Vec<u64>,
    low_bits: u32,
}

impl Fetch {
    /// If the tensor of `shape` lies in the order of its entries, and the anchor has an axis for the first.
    pub fn new(
        shape: &[usize],
        placement: &Placement,
        in_anchor: impl Fn(usize) -> Option<usize>,
    ) -> Option<Self> {
        let (key, axes) = (Key::new(shape, &placement.axes), &placement.axes);
        let anchor_axes: Vec<_> = axes.iter().map_while(|&axis| in_anchor(axis)).collect();
        let low_bits = key.bits - Key::new(shape, &axes[..anchor_axes.len()]).bits;
        let cuts = placement.cuts.clone()?;
        (key.ascends && !anchor_axes.is_empty()).then_some(Self { anchor_axes, cuts, low_bits })
    }

    /// The slices that `rank` may hold some of.
    fn shared_by(&self, rank: usize) -> Range<u128> {
        let Range { start, end } = keys_in(&self.cuts, rank);
        start >> self.low_bits..end.div_ceil(1 << self.low_bits)
    }

    /// Slices that no other rank has a share of.
    pub fn held_by(&self, rank: usize) -> Range<u64> {
        let Range { start, end } = keys_in(&self.cuts, rank);
        let narrow = |key: u128| u64::try_from(key).unwrap_or(u64::MAX);
        narrow(start.div_ceil(1 << self.low_bits))..narrow(end >> self.low_bits)
    }

    /// The slices that this rank needs of others, in ascending order.
    pub fn needs<T>(&self, cluster: &Cluster, anchor: &SparseTensor<T>) -> Result<Vec<u64>> {
        let own = self.held_by(cluster.rank());
        cluster.together(|| Ok(Distinct::new(&Keyed::new(anchor, &self.anchor_axes), own)?.keys))
    }

    /// The other ranks' entries in the `wanted` slices, and with `keeps_own` a few between those and all of this rank's. `None` if that is just
    /// `tensor`.
    pub fn slices<T: MessageScalar>(
        &self,
        cluster: &Cluster,
        tensor: &SparseTensor<T>,
        (wanted, keeps_own): (&[u64], bool),
        traffic: &mut Traffic,
    ) -> Result<Option<SparseTensor<T>>> {
        let below = |bound: u128| wanted.partition_point(|&key| u128::from(key) < bound);
        let request = |rank: usize| {
            let keys = if rank == cluster.rank() { 0..0 } else { self.shared_by(rank) };
            &wanted[below(keys.start)..below(keys.end)]
        };
        let requests =
            trade_lists(cluster, &Vec::from_iter((0..cluster.size()).map(request)), traffic)?;
        // What is added to earlier slices must not repeat them.
        let gap = if keeps_own { tuning::BRIDGED_ENTRIES } else { 0 };
        let mut runs = cluster.together(|| {
            let keyed = Keyed::new(tensor, &Vec::from_iter(0..self.anchor_axes.len()));
            requests.into_iter().map(|keys| runs_of(&keyed, keys, gap)).collect::<Result<Vec<_>>>()
        })?;
        if keeps_own {
            runs[cluster.rank()] = all_of(tensor);
        }
        send(cluster, tensor, |rank| &runs[rank], traffic)
    }
}

fn runs_of(keyed: &Keyed<'_>, keys: Vec<u64>, gap: usize) -> Result<Runs> {
    let mut runs = Runs::new();
    reserve(&mut runs, keys.len())?;
    for entries in keyed.entries_of(keys.into_iter()) {
        match runs.last_mut() {
            Some(run) if entries.start <= run.end + gap => run.end = entries.end,
            _ => runs.push(entries),
        }
    }
    Ok(runs)
}
