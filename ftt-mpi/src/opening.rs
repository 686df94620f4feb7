//! The reduction that opens every collective call.
//!
//! A rank that gives `einsum!` no distributed operand names no cluster. If it is in several, the others may wait in any
//! of them, so it answers in each and waits in none. Where all ranks were astray like that, nothing has happened. Where
//! only some were, nobody knows whether their calls are still in step, and the cluster takes no more.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use mpi::collective::SystemOperation;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::CommunicatorCollectives;

use crate::Result;
use crate::error::error;

/// A call's hash, its complement, whether the call names the cluster, and whether the rank is astray. Each is reduced
/// to its greatest.
type Words = [i64; 4];

/// What the ranks of a cluster have called.
#[derive(PartialEq, Eq)]
pub enum Calls {
    Same,
    Different,
    /// None names the cluster, and some do not wait.
    Astray,
}

/// What one rank knows of a cluster's openings.
#[derive(Default)]
pub struct Openings {
    /// Those that it answered while astray.
    unread: RefCell<VecDeque<Request<'static, Words>>>,
    is_out_of_step: Cell<bool>,
}

impl Openings {
    pub fn open(
        &self,
        ranks: &SimpleCommunicator,
        hash: u64,
        names_cluster: bool,
    ) -> Result<Calls> {
        self.check_in_step()?;
        while let Some(request) = self.unread.borrow_mut().pop_front() {
            self.read(*request.wait_for_data())?;
        }
        let (own, mut all): (Words, Words) =
            ([hash as i64, !hash as i64, names_cluster.into(), 0], [0; 4]);
        // A blocking reduction would not match that of a rank which is astray.
        mpi::request::scope(|scope| {
            ranks.immediate_all_reduce_into(scope, &own, &mut all, SystemOperation::max()).wait()
        });
        self.read(all)
    }

    pub fn answer_astray(&self, ranks: &SimpleCommunicator) {
        if !self.is_out_of_step.get() {
            // MPI may write there for as long as it runs.
            let all = Box::leak(Box::new([0; 4]));
            let request = ranks.immediate_all_reduce_into(
                StaticScope,
                &[0i64, 0, 0, 1],
                all,
                SystemOperation::max(),
            );
            self.unread.borrow_mut().push_back(request);
        }
    }

    fn read(&self, [hash, not_least, is_named, is_astray]: Words) -> Result<Calls> {
        self.is_out_of_step.set(is_named > 0 && is_astray > 0);
        self.check_in_step()?;
        Ok(match (is_astray > 0, hash == !not_least) {
            (true, _) => Calls::Astray,
            (false, true) => Calls::Same,
            (false, false) => Calls::Different,
        })
    }

    fn check_in_step(&self) -> Result<()> {
        if !self.is_out_of_step.get() {
            return Ok(());
        }
        Err(error!(
            Mismatch,
            "a rank that is in several clusters gave no distributed operand, so the calls on this one may be out of step; make a new cluster"
        ))
    }

    /// Whether MPI may yet use the communicator. A collective call cannot be cancelled.
    pub fn abandon(&mut self) -> bool {
        let is_running = !mpi::environment::is_finalized();
        let mut is_in_use = false;
        for request in self.unread.take() {
            let unfinished = if is_running { request.test().err() } else { Some(request) };
            is_in_use |= unfinished.map(std::mem::forget).is_some();
        }
        is_in_use
    }
}
