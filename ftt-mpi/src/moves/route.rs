//! Sending entries to ranks by their keys.

use std::ops::Range;

use ftt::__private::pieces::Keyed;
use ftt::SparseTensor;

use super::Traffic;
use super::entries::{Runs, all_of, send};
use crate::placement::{Heavy, Placement, part_at};
use crate::{Cluster, MessageScalar, Result};

/// It cuts a tensor into parts by ranges of a key. Each rank gets one part, and several ranks may get the same.
#[derive(Clone, PartialEq, Hash)]
pub struct Route {
    pub axes: Vec<usize>,
    pub cuts: Vec<u64>,
    /// In ascending order: keys of several parts, with whether an entry goes to just one of them.
    pub heavy: Vec<(Heavy, bool)>,
    /// So many neighbouring ranks get the same part, and after the last part comes the first again.
    pub stride: usize,
}

impl Route {
    pub fn new(axes: Vec<usize>, cuts: Vec<u64>) -> Self {
        Self { axes, cuts, heavy: Vec::new(), stride: 1 }
    }

    pub fn to_all() -> Self {
        Self::new(Vec::new(), Vec::new())
    }

    /// The one that leaves a tensor as it is placed.
    pub fn along(placement: &Placement) -> Option<Self> {
        Some(Self::new(placement.axes.clone(), placement.cuts.clone()?))
    }

    pub fn parts(&self) -> usize {
        self.cuts.len() + 1
    }

    pub fn part_of(&self, rank: usize) -> usize {
        rank / self.stride % self.parts()
    }

    #[inline]
    pub fn parts_for(&self, entry: usize, key: u64) -> Range<usize> {
        let part = match self
            .heavy
            .binary_search_by_key(&key, |heavy| heavy.0.key)
            .map(|n| &self.heavy[n])
        {
            Ok((heavy, false)) => return heavy.span(),
            Ok((heavy, true)) => heavy.part_for(entry),
            Err(_) => part_at(&self.cuts, key),
        };
        part..part + 1
    }

    fn divide<T>(&self, tensor: &SparseTensor<T>) -> Result<Vec<Runs>> {
        if self.parts() == 1 {
            return Ok(vec![all_of(tensor)]);
        }
        let keyed = Keyed::new(tensor, &self.axes);
        if !keyed.key.ascends || !self.heavy.is_empty() {
            return Ok(keyed.divide(self.parts(), |entry, key| self.parts_for(entry, key))?);
        }
        let starts = keyed.entries_of(self.cuts.iter().copied()).map(|entries| entries.start);
        let bounds: Vec<_> = [0].into_iter().chain(starts).chain([keyed.len]).collect();
        Ok(bounds
            .windows(2)
            .map(|bounds| std::iter::once(bounds[0]..bounds[1]).collect())
            .collect())
    }

    /// The sum of this rank's part of every rank's `tensor`, or `None` if that is just its own.
    pub fn send<T: MessageScalar>(
        &self,
        cluster: &Cluster,
        tensor: &SparseTensor<T>,
        traffic: &mut Traffic,
    ) -> Result<Option<SparseTensor<T>>> {
        let parts = cluster.together(|| self.divide(tensor))?;
        send(cluster, tensor, |rank| &parts[self.part_of(rank)], traffic)
    }
}
