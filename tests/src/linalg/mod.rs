//! The crate `ftt-linalg`.

mod als;
pub mod drawn;
mod factors;
mod lanczos;

use ftt_linalg::{ErrorKind, Result};

#[track_caller]
fn assert_fails<R>(result: Result<R>, kind: ErrorKind, text: &str) {
    let error = result.err().expect("it should fail");
    assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
}

fn on_threads<R: Send>(threads: usize, body: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(body)
}
