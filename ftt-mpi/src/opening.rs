//! The reduction that opens every collective call.
//!
//! A rank that gives `einsum!` no distributed operand names no cluster. If it is in several, it is astray: the others may
//! wait in any of them, so it answers in each and waits in none. Ranks that open another call pass over that answer. Those
//! with the same expression fail. They may not have been meant, and then contractions would be out of step, so their
//! cluster takes no more of those.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use ftt_plan::Expression;
use mpi::collective::SystemOperation;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::CommunicatorCollectives;

use crate::Result;
use crate::error::error;

/// A call's hash and its complement; the hash of its expression, or 1, if it names the cluster; and that hash if the
/// rank is astray. Each is reduced to its greatest.
type Words = [i64; 4];

/// Above 1.
pub fn hashed(item: impl Hash) -> i64 {
    (BuildHasherDefault::<DefaultHasher>::new().hash_one(item) >> 1) as i64 | 2
}

/// What a rank calls, beyond its description.
#[derive(Clone, Copy)]
pub enum Kind<'a> {
    Contraction(&'a Expression),
    /// A contraction with no distributed operand, on a rank that has one cluster.
    Unnamed,
    Other,
}

/// What one rank knows of a cluster's openings.
#[derive(Default)]
pub struct Openings {
    /// Those that it answered while astray.
    unread: RefCell<VecDeque<Request<'static, Words>>>,
    is_out_of_step: Cell<bool>,
}

impl Openings {
    /// Whether some ranks make another `call`.
    pub fn differ(&self, ranks: &SimpleCommunicator, call: &str, kind: Kind<'_>) -> Result<bool> {
        let named = match kind {
            Kind::Contraction(expression) => hashed(expression.to_string()),
            Kind::Unnamed => 0,
            Kind::Other => 1,
        };
        let own: Words = [hashed(call), !hashed(call), named, 0];
        loop {
            if self.is_out_of_step.get() && !matches!(kind, Kind::Other) {
                return Err(error!(
                    Mismatch,
                    "a rank that is in several clusters gave no distributed operand, so contractions on this one may be out of step; make a new cluster"
                ));
            }
            if let Some(request) = self.unread.borrow_mut().pop_front() {
                self.note(*request.wait_for_data());
                continue;
            }
            let mut all: Words = [0; 4];
            // A blocking reduction would not match that of a rank which is astray.
            mpi::request::scope(|scope| {
                ranks
                    .immediate_all_reduce_into(scope, &own, &mut all, SystemOperation::max())
                    .wait()
            });
            match all {
                [hash, not_least, _, 0] => return Ok(hash != !not_least),
                [_, _, 0, _] => return Ok(false),
                _ => self.note(all),
            }
        }
    }

    pub fn answer_astray(&self, ranks: &SimpleCommunicator, expression: &Expression) {
        if !self.is_out_of_step.get() {
            // MPI may use these for as long as it runs.
            let [own, all] =
                Box::leak(Box::new([[0, 0, 0, hashed(expression.to_string())], [0; 4]]));
            let request =
                ranks.immediate_all_reduce_into(StaticScope, &*own, all, SystemOperation::max());
            self.unread.borrow_mut().push_back(request);
        }
    }

    fn note(&self, [_, _, named, astray]: Words) {
        self.is_out_of_step.set(self.is_out_of_step.get() || named == astray);
    }

    /// Whether this rank has an answer that some rank has not taken. A collective call cannot be cancelled.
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
