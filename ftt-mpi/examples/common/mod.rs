//! Generated tensors, which are the same at any number of ranks, and the memory that the ranks have held.

use ftt_mpi::mpi::collective::SystemOperation;
use ftt_mpi::mpi::traits::CommunicatorCollectives;
use ftt_mpi::{Cluster, DistributedTensor};

/// A number from 0 to 1 that looks random.
pub fn chance(seed: usize) -> f64 {
    let mix = |word: u64, factor: u64| (word ^ word >> 31).wrapping_mul(factor);
    let word = [0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb]
        .into_iter()
        .fold(seed as u64, mix);
    (word >> 11) as f64 / (1u64 << 53) as f64
}

/// With a `skew` above 1, the low coordinates are hubs.
pub fn generated(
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

/// The most memory that any rank has held, in megabytes, on Linux.
pub fn peak(world: &impl CommunicatorCollectives) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let own = line.and_then(|line| line.trim().strip_suffix(" kB")?.parse().ok()).unwrap_or(0.0);
    let mut most = 0.0;
    world.all_reduce_into(&(own * 1.024e-3), &mut most, SystemOperation::max());
    most
}
