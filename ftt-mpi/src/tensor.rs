//! The distributed tensor.

use std::fmt;

use ftt::{Scalar, SparseTensor, Tensor};

use crate::error::error;
use crate::placement::{Line, Ranks, bin, bin_count, hash};
use crate::rounds::shuffle;
use crate::{Cluster, MessageScalar, Result, Step};

/// A sparse tensor of which each rank holds some entries. No two hold the same cell.
///
/// Which rank holds an entry is ftt's choice, and may differ between releases.
#[derive(Clone)]
#[must_use]
pub struct DistributedTensor<T> {
    pub(crate) cluster: Cluster,
    pub(crate) local: SparseTensor<T>,
    /// Entries that agree on these axes are on one rank.
    pub(crate) split: Vec<usize>,
    pub(crate) nnz: usize,
    pub(crate) steps: Vec<Step>,
}

impl<T> DistributedTensor<T> {
    /// The ranks that hold it.
    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        self.local.shape()
    }

    /// The number of entries on all ranks together.
    pub fn nnz(&self) -> usize {
        self.nnz
    }

    /// This rank's entries, in a tensor of the whole shape.
    pub fn local(&self) -> &SparseTensor<T> {
        &self.local
    }

    /// What each step moved in the contraction that gave this tensor; none for any other.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }
}

impl<T: MessageScalar> DistributedTensor<T> {
    /// The sum of all ranks' entries. Each rank gives the whole shape, and any entries in any order.
    ///
    /// # Errors
    ///
    /// If the ranks give different shapes, and as for [`SparseTensor::from_entries`].
    pub fn from_entries<C: AsRef<[usize]>>(
        cluster: &Cluster,
        shape: impl AsRef<[usize]>,
        entries: impl IntoIterator<Item = (C, T)>,
    ) -> Result<Self> {
        let shape = shape.as_ref();
        cluster.begin::<T>(format_args!("`from_entries` with the shape {shape:?}"))?;
        Self::placed(cluster, cluster.together(|| Ok(SparseTensor::from_entries(shape, entries)?))?)
    }

    /// The whole tensor on the rank `root`, and `None` on the others.
    ///
    /// # Errors
    ///
    /// If there is no such rank, or the tensor is too large for it.
    pub fn gather(&self, root: usize) -> Result<Option<SparseTensor<T>>> {
        let cluster = &self.cluster;
        cluster.begin::<T>(format_args!("`gather({root})` on {}", self.summary()))?;
        if root >= cluster.size() {
            return Err(error!(
                Index,
                "there is no rank {root}; the last is {}",
                cluster.size() - 1
            ));
        }
        let whole = shuffle(cluster, &self.local, &|_| Ranks::one(root), usize::MAX, &mut 0)?;
        Ok((cluster.rank() == root).then_some(whole))
    }

    /// The whole tensor on every rank.
    ///
    /// # Errors
    ///
    /// If the tensor is too large for a rank.
    pub fn replicate(&self) -> Result<SparseTensor<T>> {
        let cluster = &self.cluster;
        cluster.begin::<T>(format_args!("`replicate` on {}", self.summary()))?;
        shuffle(cluster, &self.local, &|_| Ranks::all(cluster.size()), usize::MAX, &mut 0)
    }

    /// Enough to tell that the ranks mean different tensors.
    pub(crate) fn summary(&self) -> String {
        format!("{:?} with {}", self.shape(), ftt_plan::counted(self.nnz, "entry", "entries"))
    }

    /// Parts of which no two hold the same cell.
    pub(crate) fn from_disjoint(
        cluster: &Cluster,
        local: SparseTensor<T>,
        split: Vec<usize>,
    ) -> Self {
        Self {
            cluster: cluster.clone(),
            nnz: cluster.total(local.nnz()),
            local,
            split,
            steps: Vec::new(),
        }
    }

    pub(crate) fn placed(cluster: &Cluster, term: SparseTensor<T>) -> Result<Self> {
        Self::from_terms(cluster, term, usize::MAX, &mut 0)
    }

    /// The sum of every rank's `term`, placed by its first axis, with heavy slices divided.
    pub(crate) fn from_terms(
        cluster: &Cluster,
        term: SparseTensor<T>,
        room: usize,
        sent: &mut usize,
    ) -> Result<Self> {
        if cluster.size() == 1 {
            return Ok(Self::from_disjoint(cluster, term, Vec::new()));
        }
        let mut split: Vec<_> = (0..term.rank()).take(1).collect();
        let mut counts = vec![0; bin_count(cluster.total(term.nnz()), cluster.size())];
        let bins = counts.len();
        let bin_of = |coords: &[usize]| bin(hash(coords, &split), bins);
        cluster.together(|| {
            term.entries().for_each(|(coords, _)| counts[bin_of(&coords)] += 1);
            Ok(())
        })?;
        let line =
            Line::new(cluster.sum(&counts).into_iter().map(|count| count as f64), cluster.size());
        let route = |coords: &[usize]| Ranks::one(line.spread(bin_of(coords), coords));
        let local = shuffle(cluster, &term, &route, room, sent)?;
        if line.divides_a_bin() {
            split = (0..term.rank()).collect();
        }
        Ok(Self::from_disjoint(cluster, local, split))
    }
}

impl<T: Scalar> fmt::Debug for DistributedTensor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DistributedTensor")
            .field("shape", &self.shape())
            .field("nnz", &self.nnz)
            .field("local_nnz", &self.local.nnz())
            .finish_non_exhaustive()
    }
}
