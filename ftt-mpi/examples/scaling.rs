//! Times a product, and prints what it moved as a row of a Markdown table.
//!
//! Usage: `mpirun -n RANKS scaling WORKLOAD [SCALE]` for generated tensors, or `scaling NOTATION FILE` for the product of a
//! file's tensor with itself.

mod common;

use std::error::Error;
use std::time::Instant;

use ftt_mpi::mpi::traits::CommunicatorCollectives;
use ftt_mpi::{Cluster, DistributedTensor, Einsum, mpi};

type Outcome<T> = Result<T, Box<dyn Error>>;

fn workload(
    cluster: &Cluster,
    name: &str,
    detail: &str,
) -> Outcome<(Einsum, [DistributedTensor<f64>; 2])> {
    if name.contains("->") {
        let read = || DistributedTensor::read(cluster, detail);
        return Ok((Einsum::new(name)?, [read()?, read()?]));
    }
    let n = (detail.parse::<f64>()? * 50_000.0) as usize;
    let (spec, shape, entries, skew) =
        match name {
            "even" => ("ij,jk->ik", vec![n, n], [50 * n; 2], 1.0),
            "hubs" => ("ij,jk->ik", vec![4 * n, 4 * n], [8 * n; 2], 3.0),
            "lopsided" => ("ij,jk->ik", vec![n, n], [60 * n, n / 2], 1.0),
            "batches" => ("bij,bjk->bik", vec![n / 10, 40, 40], [40 * n; 2], 1.0),
            "gram" => ("ji,jk->ik", vec![4 * n, 100], [40 * n; 2], 1.0),
            _ => return Err(
                "usage: scaling even|hubs|lopsided|batches|gram [SCALE], or scaling NOTATION FILE"
                    .into(),
            ),
        };
    let operand = |side: usize| common::generated(cluster, &shape, entries[side], skew, side + 1);
    Ok((Einsum::new(spec)?, [operand(0)?, operand(1)?]))
}

fn main() -> Outcome<()> {
    let mut arguments = std::env::args().skip(1);
    let (name, detail) =
        (arguments.next().unwrap_or_default(), arguments.next().unwrap_or("1".into()));
    let (universe, _) =
        mpi::initialize_with_threading(mpi::Threading::Funneled).ok_or("MPI is running already")?;
    let world = universe.world();
    let cluster = Cluster::new(&world)?;
    let (einsum, [a, b]) = workload(&cluster, &name, &detail)?;

    let (mut best, mut row, mut entries) = (f64::INFINITY, String::new(), 0);
    // All ranks must make as many calls, so the clock cannot decide.
    for call in 0..200 {
        if call >= 3 && entries > 100_000_000 {
            break;
        }
        world.barrier();
        let start = Instant::now();
        let product = einsum.run(&[(&a).into(), (&b).into()])?;
        best = best.min(start.elapsed().as_secs_f64());
        entries += a.nnz() + b.nnz() + product.nnz();
        let step = &product.steps()[0];
        let exchange = step.exchange.map_or("none".to_owned(), |exchange| format!("{exchange:?}"));
        let (moved, predicted) =
            (step.bytes as f64 / 1e6, step.predicted_bytes.unwrap_or(0.0) / 1e6);
        row = format!(
            "{} | {exchange} | {} | {moved:.1} | {predicted:.1} | {:.2}",
            product.nnz(),
            step.stages,
            step.balance
        );
    }
    let peak = common::peak(&world);
    if cluster.rank() == 0 {
        println!(
            "| Workload | Ranks | Entries | Exchange | Stages | Moved, MB | Model, MB | Balance | Seconds | Peak, MB |"
        );
        println!("| `{name}` | {} | {row} | {best:.5} | {peak:.0} |", cluster.size());
    }
    Ok(())
}
