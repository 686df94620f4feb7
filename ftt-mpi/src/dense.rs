//! The distributed dense tensor.

use std::fmt;
use std::ops::Range;

use ftt::__private::pieces::share;
use ftt::DenseTensor;

use crate::error::error;
use crate::moves::Traffic;
use crate::moves::values::{trade, trade_lists};
use crate::{Cluster, MessageScalar, Result, Step};

/// A dense tensor of which each rank holds an equal share of the *rows*: the slices along its first axis.
///
/// As an operand, each rank fetches only the rows that its entries of a sparse tensor meet. It is also the result of
/// `output = dense` and of [`Einsum::run_dense`](crate::Einsum::run_dense).
///
/// ```
/// use ftt_mpi::{DistributedDense, DistributedTensor, Result, einsum};
///
/// fn mttkrp(x: &DistributedTensor<f64>, rank: usize) -> Result<DistributedDense<f64>> {
///     let factor = |axis: usize| DistributedDense::from_fn(x.cluster(), [x.shape()[axis], rank], |at| at[1] as f64);
///     Ok(einsum!("ijk,jr,kr->ir", x, factor(1)?, factor(2)?, output = dense))
/// }
/// ```
#[derive(Clone)]
#[must_use]
pub struct DistributedDense<T> {
    cluster: Cluster,
    shape: Vec<usize>,
    pub(crate) local: DenseTensor<T>,
    pub(crate) steps: Vec<Step>,
}

impl<T> DistributedDense<T> {
    /// The ranks that hold it.
    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The rows on this rank. They follow from their number and the cluster's size alone.
    pub fn rows(&self) -> Range<usize> {
        self.rows_of(self.cluster.rank())
    }

    /// This rank's rows, counted from its first.
    pub fn local(&self) -> &DenseTensor<T> {
        &self.local
    }

    /// The cells of [`local`](Self::local) in row-major order, to change.
    pub fn local_as_mut_slice(&mut self) -> &mut [T] {
        self.local.as_mut_slice()
    }

    /// What each step moved in the contraction that gave this tensor; none for any other.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub(crate) fn rows_of(&self, rank: usize) -> Range<usize> {
        share(self.shape[0], self.cluster.size(), rank)
    }

    pub(crate) fn from_local(cluster: &Cluster, rows: usize, local: DenseTensor<T>) -> Self {
        let shape = with_rows(local.shape(), rows);
        Self { cluster: cluster.clone(), shape, local, steps: Vec::new() }
    }

    pub(crate) fn cells(&self) -> usize {
        self.shape[0].saturating_mul(self.width())
    }

    /// The cells of a row.
    pub(crate) fn width(&self) -> usize {
        self.shape[1..].iter().fold(1, |width, &extent| extent.saturating_mul(width))
    }

    /// Each rank's part of some ascending rows.
    fn by_holder<'a>(&self, rows: &'a [u64]) -> Vec<&'a [u64]> {
        let below = |bound: usize| rows.partition_point(|&row| row < bound as u64);
        let held = (0..self.cluster.size()).map(|rank| self.rows_of(rank));
        held.map(|held| &rows[below(held.start)..below(held.end)]).collect()
    }
}

pub fn with_rows(shape: &[usize], rows: usize) -> Vec<usize> {
    [&[rows], &shape[1..]].concat()
}

/// `cells` in consecutive parts of these lengths.
fn divided<T>(
    mut cells: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |len| cells.split_off_mut(..len).expect("the lengths add up"))
}

impl<T: MessageScalar> DistributedDense<T> {
    /// The tensor with `value(coords)` in each cell. A rank calls that for its own cells only, in row-major order.
    ///
    /// # Errors
    ///
    /// If the shape has no axis, the ranks give different shapes, or a rank's rows cannot be allocated.
    pub fn from_fn(
        cluster: &Cluster,
        shape: impl AsRef<[usize]>,
        mut value: impl FnMut(&[usize]) -> T,
    ) -> Result<Self> {
        let shape = shape.as_ref();
        cluster.begin::<T>(format_args!("`from_fn` with the shape {shape:?}"))?;
        let &rows = shape
            .first()
            .ok_or_else(|| error!(Shape, "a distributed dense tensor needs an axis"))?;
        let (own, mut coords) = (share(rows, cluster.size(), cluster.rank()), shape.to_vec());
        let moved = |at: &[usize]| {
            coords.copy_from_slice(at);
            coords[0] += own.start;
            value(&coords)
        };
        let local =
            cluster.together(|| Ok(DenseTensor::from_fn(with_rows(shape, own.len()), moved)?))?;
        Ok(Self::from_local(cluster, rows, local))
    }

    /// The whole tensor on every rank.
    ///
    /// # Errors
    ///
    /// If the tensor is too large for a rank.
    pub fn replicate(&self) -> Result<DenseTensor<T>> {
        self.cluster.begin::<T>(format_args!("`replicate` on dense {:?}", self.shape))?;
        self.whole(&mut Traffic::unlimited())
    }

    pub(crate) fn whole(&self, traffic: &mut Traffic) -> Result<DenseTensor<T>> {
        let (cluster, own) = (&self.cluster, self.local.as_slice());
        let mut whole = cluster.together(|| Ok(DenseTensor::zeros(&self.shape)?))?;
        let lengths = (0..cluster.size()).map(|rank| self.rows_of(rank).len() * self.width());
        let lists =
            divided(whole.as_mut_slice(), lengths).map(|slots| (std::iter::once(own), slots));
        trade(cluster, lists, traffic)?;
        Ok(whole)
    }

    /// Some ascending rows, which may be others on each rank.
    pub(crate) fn fetch(&self, rows: &[u64], traffic: &mut Traffic) -> Result<DenseTensor<T>> {
        let (cluster, wanted) = (&self.cluster, self.by_holder(rows));
        let requests = trade_lists(cluster, &wanted, traffic)?;
        let mut fetched =
            cluster.together(|| Ok(DenseTensor::zeros(with_rows(&self.shape, rows.len()))?))?;
        let (own, first, width) = (self.local.as_slice(), self.rows().start, self.width());
        let cells = move |&row: &u64| &own[(row as usize - first) * width..][..width];
        let slots = divided(fetched.as_mut_slice(), wanted.iter().map(|rows| rows.len() * width));
        trade(cluster, requests.iter().map(|rows| rows.iter().map(cells)).zip(slots), traffic)?;
        Ok(fetched)
    }

    /// Adds every rank's `cells`, which are those of some ascending rows.
    pub(crate) fn add(
        &mut self,
        rows: &[u64],
        mut cells: Vec<T>,
        traffic: &mut Traffic,
    ) -> Result<()> {
        let (cluster, first, width) = (&self.cluster, self.rows().start, self.width());
        let (mut given, own) = (self.by_holder(rows), cluster.rank());
        let lengths = given.iter().map(|rows| rows.len() * width);
        let mut parts: Vec<&[T]> = divided(&mut cells, lengths).map(|part| &*part).collect();
        let staying = (std::mem::take(&mut given[own]), std::mem::take(&mut parts[own]));
        let (rows, terms) =
            (trade_lists(cluster, &given, traffic)?, trade_lists(cluster, &parts, traffic)?);
        let sums = self.local.as_mut_slice();
        cluster.together(|| {
            let arrived = rows.iter().zip(&terms).map(|(rows, terms)| (&rows[..], &terms[..]));
            for (rows, terms) in arrived.chain([staying]) {
                for (&row, terms) in rows.iter().zip(terms.chunks(width.max(1))) {
                    for (sum, term) in sums[(row as usize - first) * width..].iter_mut().zip(terms)
                    {
                        *sum = std::mem::replace(sum, T::zero()) + term.clone();
                    }
                }
            }
            Ok(())
        })
    }
}

impl<T> fmt::Debug for DistributedDense<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DistributedDense")
            .field("shape", &self.shape)
            .field("rows", &self.rows())
            .finish_non_exhaustive()
    }
}
