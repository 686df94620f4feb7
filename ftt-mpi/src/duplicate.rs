//! A cluster's own communicator, and when it is freed.
//!
//! A rank that is astray may have sent an answer that this rank never takes. If this rank freed the communicator, MPI
//! could hand that message to a later one. So it is kept until all ranks report that they left no answer behind. They can
//! do so only when the same ranks and threads make another cluster, and MPI has few communicators, so only some are kept.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::panic::AssertUnwindSafe;
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};

use mpi::collective::SystemOperation;
use mpi::topology::{CommunicatorRelation, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives};

use crate::opening::Openings;
use crate::tuning;

/// A tensor or a thread may outlive MPI, which aborts on any call after its end. So dropping this frees nothing.
type Handle = ManuallyDrop<SimpleCommunicator>;

thread_local! {
    static IN_USE: RefCell<Vec<Weak<Duplicate>>> = const { RefCell::new(Vec::new()) };
    /// Those that this rank is done with, from the oldest on, each with its number.
    static RELEASED: RefCell<Vec<(i64, Handle)>> = const { RefCell::new(Vec::new()) };
}

static NEXT_NUMBER: AtomicI64 = AtomicI64::new(1);
/// How many have been released and not freed, by all threads.
static KEPT: AtomicUsize = AtomicUsize::new(0);

pub struct Duplicate {
    handle: Option<Handle>,
    /// Its first rank gives it, so no two of the same ranks have one number.
    number: i64,
    /// No code that can panic runs while they are half changed.
    pub openings: AssertUnwindSafe<Openings>,
}

impl Duplicate {
    /// All ranks must call this.
    pub fn of(communicator: &impl Communicator) -> Rc<Self> {
        let ranks = communicator.duplicate();
        let own = if ranks.rank() == 0 { NEXT_NUMBER.fetch_add(1, Relaxed) } else { 0 };
        let [number] = greatest(&ranks, [own]);
        // Freeing drops the user's attributes, which may release more.
        let mut earlier = RELEASED.take();
        free_where_all_agree(&ranks, &mut earlier);
        RELEASED.with_borrow_mut(|later| drop(later.splice(..0, earlier)));
        let handle = Some(ManuallyDrop::new(ranks));
        let duplicate = Rc::new(Self { handle, number, openings: Default::default() });
        IN_USE.with_borrow_mut(|all| {
            all.retain(|other| other.strong_count() > 0);
            all.push(Rc::downgrade(&duplicate));
        });
        duplicate
    }

    /// Those that this thread can use.
    pub fn all() -> Vec<Rc<Self>> {
        if mpi::environment::is_finalized() {
            return Vec::new();
        }
        IN_USE.with_borrow(|all| all.iter().filter_map(Weak::upgrade).collect())
    }

    pub fn communicator(&self) -> &SimpleCommunicator {
        self.handle.as_ref().expect("it is taken only when dropped")
    }
}

impl Drop for Duplicate {
    fn drop(&mut self) {
        let is_in_use = self.openings.abandon();
        let Some(handle) = self.handle.take() else { return };
        if is_in_use || mpi::environment::is_finalized() {
            return;
        }
        let is_surplus = KEPT.fetch_add(1, Relaxed) >= tuning::KEPT_COMMUNICATORS;
        let mut oldest = Some((self.number, handle));
        // This fails only as the thread ends.
        _ = RELEASED.try_with(|released| {
            let mut released = released.borrow_mut();
            released.extend(oldest.take());
            oldest = is_surplus.then(|| released.remove(0));
        });
        if let Some((_, handle)) = oldest.filter(|_| is_surplus) {
            free(handle);
        }
    }
}

fn free(released: Handle) {
    drop(ManuallyDrop::into_inner(released));
    KEPT.fetch_sub(1, Relaxed);
}

fn greatest<const N: usize>(ranks: &SimpleCommunicator, own: [i64; N]) -> [i64; N] {
    let mut all = [0; N];
    ranks.all_reduce_into(&own[..], &mut all[..], SystemOperation::max());
    all
}

/// Frees those of just these `ranks` that all of them have released, from the latest down.
fn free_where_all_agree(ranks: &SimpleCommunicator, released: &mut Vec<(i64, Handle)>) {
    let mut at_most = i64::MAX;
    while at_most > 0 {
        let candidates = released.iter().enumerate().filter(|(_, (number, handle))| {
            *number <= at_most && ranks.compare(&**handle) == CommunicatorRelation::Congruent
        });
        let (own, place) = candidates.map(|(place, own)| (own.0, place)).max().unwrap_or((0, 0));
        let [most, not_least] = greatest(ranks, [own, !own]);
        at_most = !not_least;
        if most == at_most && most > 0 {
            free(released.remove(place).1);
        }
    }
}
