//! Times a product of generated tensors, and prints what it moved as a row of a Markdown table.
//!
//! Usage: `mpirun -n RANKS scaling WORKLOAD [SCALE]`. The tensors are the same at any number of ranks.

use std::error::Error;
use std::time::Instant;

use ftt_mpi::mpi::collective::SystemOperation;
use ftt_mpi::mpi::traits::CommunicatorCollectives;
use ftt_mpi::{Cluster, DistributedTensor, Einsum, mpi};

/// A number from 0 to 1 that looks random.
fn chance(seed: usize) -> f64 {
    let mix = |word: u64, factor: u64| (word ^ word >> 31).wrapping_mul(factor);
    let word = [0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb]
        .into_iter()
        .fold(seed as u64, mix);
    (word >> 11) as f64 / (1u64 << 53) as f64
}

/// With a `skew` above 1, the low coordinates are hubs.
fn generated(
    cluster: &Cluster,
    shape: &[usize],
    entries: usize,
    skew: f64,
    seed: usize,
) -> ftt_mpi::Result<DistributedTensor<f64>> {
    let coordinate = |n: usize, axis: usize| {
        (shape[axis] as f64 * chance(16 * n + 4 * axis + seed).powf(skew)) as usize
    };
    let own = (cluster.rank()..entries).step_by(cluster.size());
    let entries =
        own.map(|n| (Vec::from_iter((0..shape.len()).map(|axis| coordinate(n, axis))), 1.0));
    DistributedTensor::from_entries(cluster, shape, entries)
}

/// The most memory that this process has held, in megabytes, on Linux.
fn peak() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    line.and_then(|line| line.trim().strip_suffix(" kB")?.parse().ok()).unwrap_or(0.0) * 1.024e-3
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let name = arguments.next().unwrap_or_default();
    let n = (arguments.next().map_or(Ok(1.0), |scale| scale.parse())? * 50_000.0) as usize;
    let (spec, shape, entries, skew) = match &*name {
        "even" => ("ij,jk->ik", vec![n, n], [50 * n; 2], 1.0),
        "hubs" => ("ij,jk->ik", vec![4 * n, 4 * n], [8 * n; 2], 3.0),
        "lopsided" => ("ij,jk->ik", vec![n, n], [60 * n, n / 2], 1.0),
        "batches" => ("bij,bjk->bik", vec![n / 10, 40, 40], [40 * n; 2], 1.0),
        "gram" => ("ji,jk->ik", vec![4 * n, 100], [40 * n; 2], 1.0),
        _ => return Err("usage: scaling even|hubs|lopsided|batches|gram [SCALE]".into()),
    };
    let (universe, _) =
        mpi::initialize_with_threading(mpi::Threading::Funneled).ok_or("MPI is running already")?;
    let (world, einsum) = (universe.world(), Einsum::new(spec)?);
    let cluster = Cluster::new(&world).unwrap();
    let (a, b) = (
        generated(&cluster, &shape, entries[0], skew, 1)?,
        generated(&cluster, &shape, entries[1], skew, 2)?,
    );

    let (mut best, mut row) = (f64::INFINITY, String::new());
    for _ in 0..3 {
        world.barrier();
        let start = Instant::now();
        let product = einsum.run(&[(&a).into(), (&b).into()])?;
        best = best.min(start.elapsed().as_secs_f64());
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
    let mut most = 0.0;
    world.all_reduce_into(&peak(), &mut most, SystemOperation::max());
    if cluster.rank() == 0 {
        println!(
            "| Workload | Ranks | Entries | Exchange | Stages | Moved, MB | Model, MB | Balance | Seconds | Peak, MB |"
        );
        println!("| `{name}` | {} | {row} | {best:.3} | {most:.0} |", cluster.size());
    }
    Ok(())
}
