//! Calls from many threads at once, and from within the caller's own tasks and callbacks.

use std::ops::ControlFlow;
use std::sync::{Arc, LazyLock, Mutex};

use ftt::{AnyTensor, Einsum, Tensor};
use ftt_oracle::Fill::*;
use ftt_oracle::{Case, POOLS, Sample, operands, stored};
use rayon::prelude::*;

/// A call that is large enough for threads, and its result on one.
struct Call {
    einsum: Einsum,
    operands: Vec<AnyTensor<f64>>,
    alone: AnyTensor<f64>,
}

fn run(einsum: &Einsum, operands: &[AnyTensor<f64>]) -> AnyTensor<f64> {
    einsum.run(&operands.iter().map(Tensor::view).collect::<Vec<_>>()).unwrap()
}

impl Call {
    fn repeat(&self) {
        assert!(run(&self.einsum, &self.operands) == self.alone, "{}", self.einsum);
    }
}

static CALLS: LazyLock<[Call; 6]> = LazyLock::new(|| {
    let cases: [Case; 6] = [
        ("ij,jk->ik", "*=3000", &[Skewed(5000), Skewed(5000)]),
        ("ji,kj->ik", "*=9000", &[Even(30_000), Even(30_000)]),
        ("pqr,qi->pir", "*=40", &[Even(12_000), Dense]),
        ("ij,jk->ik", "*=150", &[Dense, Dense]),
        ("aebf,dfce->abcd", "*=11", &[Dense, Dense]),
        ("ij,jk,ik->i", "*=500", &[Even(9000), Even(9000), Even(9000)]),
    ];
    cases.map(|case| {
        let (einsum, operands) =
            (Einsum::new(case.0).unwrap(), stored(&operands(case, f64::rounding), case.2));
        Call { alone: POOLS[0].install(|| run(&einsum, &operands)), einsum, operands }
    })
});

#[test]
fn many_threads_call_at_once() {
    std::thread::scope(|scope| {
        for first in 0..8 {
            scope.spawn(move || CALLS.iter().cycle().skip(first).take(12).for_each(Call::repeat));
        }
    });
}

#[test]
fn tasks_of_any_pool_call() {
    let calls = &*CALLS;
    let in_tasks = || (0..30).into_par_iter().for_each(|turn| calls[turn % calls.len()].repeat());
    in_tasks();
    POOLS.iter().for_each(|pool| pool.install(in_tasks));
}

#[test]
fn a_callback_calls_in_the_middle_of_a_step() {
    let Call { einsum, operands, alone } = &CALLS[0];
    let seen = Arc::new(Mutex::new(Vec::new()));
    let shares = Arc::clone(&seen);
    let einsum = einsum.clone().progress(move |done| {
        CALLS[0].repeat();
        shares.lock().unwrap().push(done);
        ControlFlow::Continue(())
    });
    assert!(run(&einsum, operands) == *alone);
    assert!(seen.lock().unwrap().iter().any(|&done| 0.0 < done && done < 1.0));
}
