//! The ranks that work together, and how they agree.
//!
//! No rank may leave a collective call alone. So whatever can fail runs within [`Cluster::together`],
//! and all decisions follow from figures that every rank has.

use std::fmt;
use std::rc::Rc;

use ftt::__private::pieces;
use ftt_plan::Expression;
use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence, Root};

use crate::duplicate::Duplicate;
use crate::error::{caught, error};
use crate::opening::Kind;
use crate::{Error, Result, tuning};

/// The ranks that tensors are spread over. Clones are cheap, and are the same cluster.
///
/// It and its tensors stay on the thread that made them. All ranks must drop them for the duplicate communicator to be
/// freed. Up to 64 of those wait until the same ranks make another cluster.
#[derive(Clone)]
pub struct Cluster {
    duplicate: Rc<Duplicate>,
    rank: usize,
    size: usize,
    round_bytes: usize,
    allows_threads: bool,
}

impl Cluster {
    /// The ranks of an intra-communicator, all of which must call this. The communicator is
    /// duplicated, so ftt's messages never meet the caller's.
    ///
    /// If MPI gives only [`Threading::Single`], which forbids other threads, this one does all the work.
    ///
    /// # Errors
    ///
    /// If it is an inter-communicator.
    pub fn new(communicator: &impl Communicator) -> Result<Self> {
        if communicator.test_inter() {
            return Err(error!(
                Value,
                "a cluster needs an intra-communicator; merge the two groups first"
            ));
        }
        Ok(Self::around(Duplicate::of(communicator)))
    }

    fn around(duplicate: Rc<Duplicate>) -> Self {
        let communicator = duplicate.communicator();
        let (rank, size) = (communicator.rank() as usize, communicator.size() as usize);
        Self {
            duplicate,
            rank,
            size,
            round_bytes: (size * tuning::BYTES_PER_PEER).min(tuning::USUAL_ROUND),
            allows_threads: mpi::environment::threading_support() != Threading::Single,
        }
    }

    /// Keeps the other ranks from waiting for ever for a call that names no cluster.
    pub(crate) fn report_unnamed<T>(
        call: fmt::Arguments<'_>,
        expression: &Expression,
    ) -> Result<()> {
        let clusters: Vec<Self> = Duplicate::all().into_iter().map(Self::around).collect();
        if let [only] = &clusters[..] {
            return only.open::<T>(call, Kind::Unnamed);
        }
        clusters.iter().for_each(|cluster| {
            cluster.duplicate.openings.answer_astray(cluster.communicator(), expression)
        });
        Ok(())
    }

    /// Sets the most that a rank sends, and that it receives, in one round of an exchange. Its
    /// buffers take about four times that.
    ///
    /// The default is 256 KiB for each rank, up to 64 MiB. At least a byte for each rank is used, and
    /// at most 1 GiB.
    #[must_use]
    pub fn with_round_bytes(mut self, bytes: usize) -> Self {
        self.round_bytes = bytes.min(tuning::LARGEST_ROUND);
        self
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn communicator(&self) -> &SimpleCommunicator {
        self.duplicate.communicator()
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.duplicate, &other.duplicate)
    }

    /// The most that one rank sends to another in a round.
    pub(crate) fn quota(&self) -> usize {
        (self.round_bytes / self.size).max(1)
    }

    /// Opens every collective call, and checks that all ranks make the same one, on scalars `T`.
    pub(crate) fn begin<T>(&self, call: fmt::Arguments<'_>) -> Result<()> {
        self.open::<T>(call, Kind::Other)
    }

    /// As [`begin`](Self::begin), for a call of any `kind`.
    pub(crate) fn open<T>(&self, call: fmt::Arguments<'_>, kind: Kind<'_>) -> Result<()> {
        let call = format!("{call}, on {}", std::any::type_name::<T>());
        // MPI aborts on any call after its end.
        if mpi::environment::is_finalized() {
            return Err(error!(
                Value,
                "MPI has ended, since its universe was dropped, before {call}"
            ));
        }
        if !self.duplicate.openings.differ(self.communicator(), &call, kind)? {
            return Ok(());
        }
        let first = self.broadcast(0, call.clone().into_bytes());
        let first = String::from_utf8_lossy(&first);
        self.together(|| {
            if first == call {
                Ok(())
            } else {
                Err(error!(Mismatch, "this rank calls {call}; but rank 0 calls {first}"))
            }
        })
    }

    /// The first place at which the ranks' lists differ.
    pub(crate) fn first_difference(&self, own: &[u64]) -> Option<usize> {
        let own: Vec<_> = own.iter().flat_map(|&word| [word as i64, !word as i64]).collect();
        self.max(&own).as_chunks().0.iter().position(|&[most, not_least]| most != !not_least)
    }

    /// Runs local work, on the threads that MPI allows. The caller must see that all ranks learn of a failure.
    pub(crate) fn locally<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        if self.allows_threads { caught(work) } else { pieces::alone(|| caught(work)) }
    }

    /// Runs local work. If it fails or panics on any rank, all get the lowest such rank's error.
    pub(crate) fn together<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let outcome = self.locally(work);
        self.agree(outcome.as_ref().err()).and(outcome)
    }

    fn agree(&self, failure: Option<&Error>) -> Result<()> {
        let ranks_from_here = failure.map_or(0, |_| self.size - self.rank) as i64;
        let first = self.size - self.max(&[ranks_from_here])[0] as usize;
        if first == self.size {
            return Ok(());
        }
        let own = failure.map(Error::to_bytes).unwrap_or_default();
        let bytes = self.broadcast(first, own.clone());
        let is_local = self.max(&[i64::from(bytes != own)])[0] > 0;
        Err(Error::from_bytes(&bytes, is_local.then_some(first)))
    }

    /// Integers, since MPI need not round a sum of floats alike on every rank.
    pub(crate) fn sum(&self, own: &[i64]) -> Vec<i64> {
        self.reduce(own, SystemOperation::sum())
    }

    pub(crate) fn max(&self, own: &[i64]) -> Vec<i64> {
        self.reduce(own, SystemOperation::max())
    }

    pub(crate) fn total(&self, own: usize) -> usize {
        self.sum(&[own as i64])[0] as usize
    }

    /// The greatest load of any rank over the mean.
    pub(crate) fn balance(&self, load: i64) -> f64 {
        let (most, total) = (self.max(&[load])[0], self.sum(&[load])[0]);
        if total > 0 { most as f64 * self.size as f64 / total as f64 } else { 1.0 }
    }

    fn reduce(&self, own: &[i64], operation: SystemOperation) -> Vec<i64> {
        let mut all = vec![0; own.len()];
        self.communicator().all_reduce_into(own, &mut all[..], operation);
        all
    }

    /// The list that `root` gives.
    pub(crate) fn broadcast<X: Equivalence + Clone + Default>(
        &self,
        root: usize,
        mut list: Vec<X>,
    ) -> Vec<X> {
        let (root, mut len) = (self.communicator().process_at_rank(root as i32), list.len());
        root.broadcast_into(&mut len);
        list.resize(len, X::default());
        root.broadcast_into(&mut list[..]);
        list
    }

    /// The number that each rank has for this one.
    pub(crate) fn all_to_all(&self, own: &[usize]) -> Vec<usize> {
        let mut theirs = vec![0; self.size];
        self.communicator().all_to_all_into(own, &mut theirs[..]);
        theirs
    }

    /// Every rank's list. Together they must be short.
    pub(crate) fn all_gather(&self, own: &[usize]) -> Vec<Vec<usize>> {
        let (mut counts, mut total) = (vec![0; self.size], 0);
        self.communicator().all_gather_into(&(own.len() as i32), &mut counts[..]);
        let starts: Vec<i32> = counts.iter().map(|count| (total, total += count).0).collect();
        let mut all = vec![0; total as usize];
        let mut places = PartitionMut::new(&mut all[..], &counts[..], &starts[..]);
        self.communicator().all_gather_varcount_into(own, &mut places);
        let lists = starts.iter().zip(&counts);
        lists.map(|(&start, &count)| all[start as usize..][..count as usize].to_vec()).collect()
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster")
            .field("rank", &self.rank)
            .field("size", &self.size)
            .field("round_bytes", &self.round_bytes)
            .finish()
    }
}
