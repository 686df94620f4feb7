//! The distributed tensor.

use std::fmt;

use ftt::{Scalar, SparseTensor, Tensor};

use crate::error::error;
use crate::moves::Traffic;
use crate::moves::entries::{all_of, send};
use crate::moves::kept::Memory;
use crate::moves::route::Route;
use crate::placement::{Placement, cut_evenly};
use crate::sample::Sample;
use crate::{Cluster, MessageScalar, Result, Step};

/// A sparse tensor of which each rank holds some entries. No two hold the same cell.
///
/// Which rank holds an entry is ftt's choice, and may differ between releases, but see [`placed_by`](Self::placed_by).
#[derive(Clone)]
#[must_use]
pub struct DistributedTensor<T> {
    pub(crate) cluster: Cluster,
    pub(crate) local: SparseTensor<T>,
    pub(crate) placement: Placement,
    pub(crate) memory: Memory<T>,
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
        let all = all_of(&self.local);
        let runs_for = |rank| if rank == root { &all[..] } else { &[] };
        let whole =
            self.or_own(send(cluster, &self.local, runs_for, &mut Traffic::unlimited())?)?;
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
        self.or_own(Route::to_all().send(cluster, &self.local, &mut Traffic::unlimited())?)
    }

    /// The same tensor, with the entries that agree on `axes` on one rank.
    ///
    /// A step that joins on those axes can then leave it where it is, and one that keeps them needs no sum over the ranks.
    /// With no axes, one rank gets all entries.
    ///
    /// # Errors
    ///
    /// If an axis does not exist, or a rank's part is too large for it.
    pub fn placed_by(&self, axes: impl AsRef<[usize]>) -> Result<Self> {
        let (cluster, axes, rank) = (&self.cluster, axes.as_ref(), self.shape().len());
        cluster.begin::<T>(format_args!("`placed_by({axes:?})` on {}", self.summary()))?;
        if let Some(axis) = axes.iter().find(|&&axis| axis >= rank) {
            return Err(error!(Index, "there is no axis {axis} in the shape {:?}", self.shape()));
        }
        let route =
            even_route(&Self::sample(cluster, &self.local), axes.to_vec(), cluster.size()).0;
        let local = self.or_own(route.send(cluster, &self.local, &mut Traffic::unlimited())?)?;
        Ok(Self::from_disjoint(
            cluster,
            local,
            Placement { axes: route.axes, cuts: Some(route.cuts) },
        ))
    }

    /// Makes contractions remember where they move this tensor, so that an entry goes to a rank only once. All ranks
    /// must call this, though it sends nothing.
    ///
    /// A rank keeps what it has received until the tensor is dropped: one part for each way that it is
    /// cut. Those parts and its own are [prepared](SparseTensor::prepare) too. A clone is not prepared, and a call
    /// with a memory limit or a step in stages remembers nothing. Nor does a network of masks that must
    /// place the tensor anew; do that once, by [`placed_by`](Self::placed_by) its first axis.
    pub fn prepare(&mut self) {
        self.local.prepare();
        self.memory.begin();
    }

    fn or_own(&self, arrived: Option<SparseTensor<T>>) -> Result<SparseTensor<T>> {
        self.cluster.together(|| Ok(arrived.map_or_else(|| self.local.to_sparse(), Ok)?))
    }

    /// Enough to tell that the ranks mean different tensors.
    pub(crate) fn summary(&self) -> String {
        format!("{:?} with {}", self.shape(), ftt_plan::counted(self.nnz, "entry", "entries"))
    }

    /// Parts of which no two hold the same cell.
    pub(crate) fn from_disjoint(
        cluster: &Cluster,
        local: SparseTensor<T>,
        placement: Placement,
    ) -> Self {
        let (nnz, memory, steps) = (cluster.total(local.nnz()), Memory::NONE, Vec::new());
        Self { cluster: cluster.clone(), local, placement, memory, nnz, steps }
    }

    pub(crate) fn placed(cluster: &Cluster, term: SparseTensor<T>) -> Result<Self> {
        Self::from_terms(cluster, term, &mut Traffic::unlimited())
    }

    fn sample(cluster: &Cluster, term: &SparseTensor<T>) -> Sample {
        let total = cluster.total(term.nnz());
        // A placement serves many steps.
        Sample::new(cluster, term, total, Sample::size_for(cluster, 16.0 * total as f64))
    }

    /// The sum of every rank's `term`, placed by its first axis, or by all if a slice is heavy.
    pub(crate) fn from_terms(
        cluster: &Cluster,
        term: SparseTensor<T>,
        traffic: &mut Traffic,
    ) -> Result<Self> {
        if cluster.size() == 1 {
            return Ok(Self::from_disjoint(
                cluster,
                term,
                Placement { axes: Vec::new(), cuts: Some(Vec::new()) },
            ));
        }
        let sample = Self::sample(cluster, &term);
        let by_first = |axes: usize| {
            even_route(&sample, (0..term.rank()).take(axes).collect(), cluster.size())
        };
        let route = match by_first(1) {
            (route, false) => route,
            (_, true) => by_first(term.rank()).0,
        };
        let local = route.send(cluster, &term, traffic)?.unwrap_or(term);
        Ok(Self::from_disjoint(
            cluster,
            local,
            Placement { axes: route.axes, cuts: Some(route.cuts) },
        ))
    }
}

/// It gives all ranks as many entries, unless a key is heavy, which it tells.
fn even_route(sample: &Sample, axes: Vec<usize>, ranks: usize) -> (Route, bool) {
    let (cuts, heavy) =
        cut_evenly(sample.keys(&axes).into_iter().map(|key| (key, 1.0)).collect(), ranks);
    (Route::new(axes, cuts), !heavy.is_empty())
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
