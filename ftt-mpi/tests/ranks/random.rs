//! Drawn networks, in drawn storages and placements, with drawn settings. All ranks draw the same.

use ftt::{AnyTensor, Order};
use ftt_mpi::{Cluster, DistributedDense, DistributedTensor, Einsum, ErrorKind, Operand};
use ftt_oracle::{self as oracle, Plain};
use rand::prelude::*;

use crate::contractions::{assert_equals, exchanges};
use crate::spread;

enum Stored {
    Sparse(DistributedTensor<i64>),
    Dense(DistributedDense<i64>),
    Replicated(AnyTensor<i64>),
}

fn plain(rng: &mut StdRng, shape: Vec<usize>) -> Plain<i64> {
    let (count, skew) = (*[0, 3, 30, 120].choose(rng).unwrap(), *[1, 1, 4].choose(rng).unwrap());
    let mut entry = |_| {
        let coord = |&extent: &usize| match extent {
            0..=999 => (extent as f64 * rng.random::<f64>().powi(skew)) as usize,
            _ => extent / 6 * rng.random_range(0..6),
        };
        (shape.iter().map(coord).collect(), *[-2, -1, 1, 2, 3].choose(rng).unwrap())
    };
    let entries = (0..if shape.contains(&0) { 0 } else { count }).map(&mut entry).collect();
    Plain { shape, entries }
}

fn is_small(shape: &[usize]) -> bool {
    shape.iter().map(|&extent| extent.max(1) as f64).product::<f64>() < 5000.0
}

fn store(cluster: &Cluster, rng: &mut StdRng, plain: &Plain<i64>, may_replicate: bool) -> Stored {
    let (rank, is_small) = (plain.shape.len(), is_small(&plain.shape));
    match rng.random_range(0..8) {
        0 if may_replicate => Stored::Replicated(plain.stored(is_small && rng.random())),
        1 | 2 if is_small && rank > 0 => {
            let value = |at: &[usize]| plain.entries.get(at).copied().unwrap_or(0);
            Stored::Dense(DistributedDense::from_fn(cluster, &plain.shape, value).unwrap())
        }
        kind => {
            let mut tensor = spread(cluster, plain);
            if kind == 3 {
                let count = rng.random_range(0..=rank);
                tensor = tensor.placed_by((0..rank).sample(rng, count)).unwrap();
            }
            if rng.random_bool(0.4) {
                tensor.prepare();
            }
            Stored::Sparse(tensor)
        }
    }
}

/// Returns the most stages of a step.
fn check(cluster: &Cluster, seed: u64) -> usize {
    let rng = &mut StdRng::seed_from_u64(seed);
    let cluster = &cluster.clone().with_round_bytes(*[150, 3000, 1 << 20].choose(rng).unwrap());
    let sizes = [0, 1, 2, 5, 5, 9, 9, 14, 14, 14, 40, 40, 1 << 20, usize::MAX];
    let extents: Vec<_> =
        (0..rng.random_range(2..=4)).map(|_| *sizes.choose(rng).unwrap()).collect();
    let term = |rng: &mut StdRng| -> Vec<usize> {
        let rank = *[0, 1, 2, 2, 2, 2, 3, 3].choose(rng).unwrap();
        let mut labels = (0..extents.len()).sample(rng, rank);
        labels.shuffle(rng);
        labels.extend(labels.first().copied().filter(|_| rng.random_bool(0.08)));
        labels
    };
    let terms: Vec<_> = (0..*[1, 2, 2, 2, 3, 3].choose(rng).unwrap()).map(|_| term(rng)).collect();
    let mut out = term(rng);
    out.retain(|label| terms.iter().flatten().any(|own| own == label));
    let word = |labels: &Vec<usize>| {
        labels.iter().map(|&label| (b'a' + label as u8) as char).collect::<String>()
    };
    let spec = format!("{}->{}", terms.iter().map(word).collect::<Vec<_>>().join(","), word(&out));
    let shape = |labels: &Vec<usize>| labels.iter().map(|&label| extents[label]).collect();
    let mut plains: Vec<_> = terms.iter().map(|term| plain(rng, shape(term))).collect();
    let mut tensors: Vec<_> = plains
        .iter()
        .enumerate()
        .map(|(n, plain)| store(cluster, rng, plain, n + 1 < terms.len()))
        .collect();

    let mut most_stages = 1;
    // What a prepared operand keeps must serve other partners and settings too.
    for turn in 0..3 {
        let mut einsum = Einsum::new(&spec).unwrap();
        let is_limited = rng.random_bool(0.25);
        if is_limited {
            einsum = einsum.memory_limit(rng.random_range(2000..30_000));
        }
        einsum = match rng.random_range(0..6) {
            0 => einsum.order(Order::LeftToRight),
            1 | 2 => einsum.exchange(*exchanges(cluster.size()).choose(rng).unwrap()),
            _ => einsum,
        };
        let operands = tensors.iter().map(|tensor| match tensor {
            Stored::Sparse(tensor) => Operand::from(tensor),
            Stored::Dense(tensor) => tensor.into(),
            Stored::Replicated(tensor) => tensor.into(),
        });
        let (operands, wanted) = (operands.collect::<Vec<_>>(), oracle::einsum(&spec, &plains));
        let context = &format!("seed {seed}, turn {turn}: {einsum:?} with {operands:?}");
        let steps = if !out.is_empty() && is_small(&wanted.shape) && rng.random_bool(0.4) {
            einsum.run_dense(&operands).map(|found| {
                wanted.assert_equals(&found.replicate().unwrap().into(), context);
                found.steps().to_vec()
            })
        } else {
            einsum.run(&operands).map(|found| {
                assert_equals(&found, &wanted, context);
                check_placement(&found, &wanted, rng, context);
                found.steps().to_vec()
            })
        };
        match steps {
            Ok(steps) => {
                most_stages = steps.iter().fold(most_stages, |most, step| most.max(step.stages))
            }
            Err(error) => {
                assert!(is_limited && error.kind() == ErrorKind::MemoryLimit, "{context}: {error}")
            }
        }
        let changed = rng.random_range(0..terms.len());
        plains[changed] = plain(rng, shape(&terms[changed]));
        tensors[changed] = store(cluster, rng, &plains[changed], changed + 1 < terms.len());
    }
    most_stages
}

/// A later step relies on what a result says of its placement.
fn check_placement(
    found: &DistributedTensor<i64>,
    wanted: &Plain<i64>,
    rng: &mut StdRng,
    context: &str,
) {
    let labels = &"wxyz"[..wanted.shape.len()];
    let kept: String = labels.chars().filter(|_| rng.random()).collect();
    let (spec, other) = (format!("{labels},{labels}->{kept}"), spread(found.cluster(), wanted));
    let next = Einsum::new(&spec).unwrap().run(&[found.into(), (&other).into()]).unwrap();
    assert_equals(&next, &oracle::einsum(&spec, &[wanted.clone(), wanted.clone()]), context);
}

/// `FTT_SEEDS=400..9000` draws others.
pub fn networks_agree_with_the_oracle(cluster: &Cluster) {
    let own = 1000 * cluster.size() as u64;
    let seeds =
        std::env::var("FTT_SEEDS").map_or(own..own + 1000 / cluster.size() as u64, |seeds| {
            let (start, end) = seeds.split_once("..").unwrap();
            start.parse().unwrap()..end.parse().unwrap()
        });
    let most_stages = seeds.map(|seed| check(cluster, seed)).max().unwrap();
    assert!(cluster.size() == 1 || most_stages > 1);
}
