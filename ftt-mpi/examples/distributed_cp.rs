//! CP-ALS of a sparse tensor of order 3, in which no rank holds a whole factor.
//!
//! Usage: `mpirun -n RANKS distributed_cp [EXTENT [LIMIT]]`. A rank's MTTKRP takes at most `LIMIT` times its share of a
//! factor: 2 by default, and 0 for no limit.

mod common;

use std::error::Error;
use std::time::Instant;

use ftt_mpi::ftt::DenseTensor;
use ftt_mpi::{Cluster, DistributedDense, Einsum, einsum, ftt, mpi};

const COLUMNS: usize = 16;

/// Of a positive definite matrix, by Gauss-Jordan elimination.
fn inverse(mut matrix: DenseTensor<f64>) -> DenseTensor<f64> {
    for pivot in 0..COLUMNS {
        let scale = std::mem::replace(&mut matrix[[pivot; 2]], 1.0).recip();
        (0..COLUMNS).for_each(|column| matrix[[pivot, column]] *= scale);
        for row in (0..COLUMNS).filter(|&row| row != pivot) {
            let factor = std::mem::take(&mut matrix[[row, pivot]]);
            (0..COLUMNS)
                .for_each(|column| matrix[[row, column]] -= factor * matrix[[pivot, column]]);
        }
    }
    matrix
}

fn gram(factor: &DistributedDense<f64>) -> ftt_mpi::Result<DenseTensor<f64>> {
    einsum!("ir,is->rs", factor, factor, output = dense).replicate()
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut numbers = std::env::args().skip(1).map(|number| number.parse::<usize>());
    let (extent, limit) = (numbers.next().unwrap_or(Ok(2000))?, numbers.next().unwrap_or(Ok(2))?);
    let (universe, _) =
        mpi::initialize_with_threading(mpi::Threading::Funneled).ok_or("MPI is running already")?;
    let cluster = Cluster::new(&universe.world())?;

    let mut x = common::generated(&cluster, &[extent; 3], 4 * extent, 2.0, 1)?;
    x.prepare();
    let start = |axis: usize| {
        DistributedDense::from_fn(&cluster, [extent, COLUMNS], |at| {
            common::chance(3 * (COLUMNS * at[0] + at[1]) + axis)
        })
    };
    let mut factors = [start(0)?, start(1)?, start(2)?];
    let mut grams = [gram(&factors[0])?, gram(&factors[1])?, gram(&factors[2])?];
    let share = (extent.div_ceil(cluster.size()) * COLUMNS * size_of::<f64>()).max(1 << 20);
    let (norm, mut explained): (f64, _) = (einsum!("ijk,ijk->", x, x), 0.0);

    for iteration in 1..=4 {
        let (began, before) = (Instant::now(), explained);
        for (axis, notation) in
            ["ijk,jr,kr->ir", "ijk,kr,ir->jr", "ijk,ir,jr->kr"].into_iter().enumerate()
        {
            let [next, last] = [1, 2].map(|step| (axis + step) % 3);
            let mttkrp = Einsum::new(notation)?.memory_limit(if limit > 0 {
                limit * share
            } else {
                usize::MAX
            });
            let product = mttkrp.run_dense(&[
                (&x).into(),
                (&factors[next]).into(),
                (&factors[last]).into(),
            ])?;
            let solution = inverse(ftt::einsum!("rs,rs->rs", grams[next], grams[last]));
            factors[axis] = einsum!("ir,rs->is", product, solution, output = dense);
            grams[axis] = gram(&factors[axis])?;
            explained = einsum!("ir,ir->", product, factors[axis]);
        }
        assert!(before <= explained && explained <= norm, "each step lowers the error");
        if cluster.rank() == 0 {
            let fit = 1.0 - (1.0 - explained / norm).sqrt();
            println!("iteration {iteration}: fit {fit:.8} in {:.2?}", began.elapsed());
        }
    }
    let peak = common::peak(&universe.world());
    if cluster.rank() == 0 {
        println!("the largest of {} ranks held {peak:.0} MB", cluster.size());
    }
    Ok(())
}
