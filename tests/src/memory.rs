//! What tensors hold, and what calls take while they run.

use ftt::{DenseTensor, SparseTensor, Tensor, einsum};
use rand::prelude::*;

use ftt_oracle::allocations::measured;

pub fn random<const N: usize>(shape: [usize; N], count: usize) -> (SparseTensor<f64>, usize) {
    let rng = &mut StdRng::seed_from_u64(count as u64);
    let entries: Vec<_> =
        (0..count).map(|_| (shape.map(|extent| rng.random_range(0..extent)), 1.0)).collect();
    let tensor = SparseTensor::from_entries(shape, entries).unwrap();
    // Building leaves scratch with the thread, which a copy does not.
    let (tensor, usage) = measured(1, || tensor.clone());
    (tensor, usage.held)
}

#[test]
fn a_matrix_takes_twelve_bytes_an_entry_and_its_offsets() {
    let (matrix, bytes) = random([50_000, 50_000], 400_000);
    assert!((12 * matrix.nnz()..12 * 400_000 + 8 * 50_001 + 1000).contains(&bytes), "{bytes}");
}

#[test]
fn the_peak_stays_near_the_result_and_the_operands() {
    const SCRATCH_PER_THREAD: usize = 4 << 20;
    macro_rules! check {
        ($($spec:literal $shape:expr, $count:expr;)*) => {$(
            let ((a, a_bytes), (b, b_bytes)) = (random($shape, $count), random($shape, $count + 1));
            let (_, usage) = measured(1, || einsum!($spec, a, b));
            let allowed = usage.held * 3 / 2 + 2 * (a_bytes + b_bytes) + SCRATCH_PER_THREAD;
            assert!(usage.peak <= allowed, "{}: {usage:?}, but {allowed} allowed", $spec);
        )*};
    }
    check! {
        "ij,jk->ik" [600, 600], 90_000;
        "ij,jk->ik" [700, 700], 300_000;
        "ij,jk->ik" [20_000, 20_000], 300_000;
        "ji,kj->ik" [500_000, 500_000], 900_000;
        "ij,jk->ik" [1 << 31, 1 << 31], 500_000;
        "ij,ji->ij" [5000, 5000], 900_000;
        "ABab,BCcd->ACabcd" [20; 4], 9000;
        "hrt,hst->rs" [3000, 50, 3000], 900_000;
        "abcd,cdef->abef" [1 << 40; 4], 300_000;
        "acbd,decf->abef" [1 << 40; 4], 300_000;
    }
}

#[test]
fn a_matrix_times_a_vector_into_a_reused_destination_allocates_nothing() {
    let x = DenseTensor::from_fn([700], |at| at[0] as f64).unwrap();
    let (full, thin, thinner) = (
        DenseTensor::identity(700).unwrap(),
        random([700, 700], 90_000).0,
        random([700, 700], 50).0,
    );
    for threads in [1, 2] {
        for matrix in [full.view(), thin.view(), thinner.view()] {
            let mut y = DenseTensor::zeros([700]).unwrap();
            let (_, usage) = measured(threads, || einsum!("ij,j->i", matrix, x, write_to = &mut y));
            assert_eq!((usage.calls, &y), (0, &einsum!("ij,j->i", matrix, x)));
        }
    }
}
