//! Some of a distributed tensor's entries, which every rank knows.

use ftt::__private::pieces::{self, Key};
use ftt::{Scalar, SparseTensor, Tensor};

use crate::placement::mixed;
use crate::{Cluster, tuning};

pub struct Sample {
    shape: Vec<usize>,
    coords: Vec<usize>,
    /// The rank of each.
    pub holders: Vec<usize>,
    /// The entries that each stands for.
    pub weight: f64,
}

impl Sample {
    /// The size that so much work repays.
    pub fn size_for(cluster: &Cluster, work: f64) -> usize {
        let [least, most] = tuning::SAMPLES_PER_RANK.map(|each| each * cluster.size());
        // Every rank goes through the whole sample.
        let repaid = work / tuning::WORK_PER_SAMPLE / cluster.size() as f64;
        (repaid as usize).clamp(least, most).min(tuning::MOST_SAMPLES)
    }

    /// About `size` of the `total` entries on all ranks.
    pub fn new<T: Scalar>(
        cluster: &Cluster,
        local: &SparseTensor<T>,
        total: usize,
        size: usize,
    ) -> Self {
        let stride = total.div_ceil(size).max(1);
        // Any place in each stretch, so that a pattern's period cannot bias it.
        let place = |start: usize| {
            start + (mixed((start + cluster.rank()) as u64) % stride as u64) as usize
        };
        let entries =
            (0..local.nnz()).step_by(stride).map(place).filter(|&entry| entry < local.nnz());
        let lists = cluster.all_gather(
            &[vec![entries.clone().count()], pieces::coords_of(local, entries)].concat(),
        );
        let holders =
            lists.iter().enumerate().flat_map(|(rank, list)| std::iter::repeat_n(rank, list[0]));
        Self {
            shape: local.shape().to_vec(),
            coords: lists.iter().flat_map(|list| &list[1..]).copied().collect(),
            holders: holders.collect(),
            weight: stride as f64,
        }
    }

    pub fn keys(&self, axes: &[usize]) -> Vec<u64> {
        let (key, rank) = (Key::new(&self.shape, axes), self.shape.len());
        (0..self.holders.len()).map(|n| key.of(&self.coords[n * rank..][..rank])).collect()
    }
}
