//! Cutting a random operand, and adding it to a tensor with the same cells.

use ftt::{AnyTensor, Tensor, tensor};
use ftt_oracle::Plain;
use rand::prelude::*;

use crate::draw::any_size;
use crate::network::Network;
use crate::operand::{self, Stored};
use crate::thresholds;

pub fn check(seed: u64, rng: &mut StdRng) {
    thresholds::set(seed, &[]);
    let network = Network::draw(rng);
    let (plain, storages) = operand::draw_all::<f64>(&network, rng);
    for (plain, storage) in plain.iter().zip(&storages) {
        let Stored::Owned(tensor) = Stored::new(plain, storage) else { continue };
        let context = &format!("seed {seed}: {:?}, {storage:?}", plain.shape);
        for axis in (0..plain.shape.len()).filter(|&axis| plain.shape[axis] > 0) {
            cut(plain, &tensor, axis, context, rng);
        }
        if !matches!(tensor, AnyTensor::Symmetric(_)) {
            add(plain, &tensor, context);
        }
    }
}

/// The tensor with `extent` along `axis`, in which each entry is at the coordinates that `moves` gives for its own.
fn moved(
    plain: &Plain<f64>,
    (axis, extent): (usize, usize),
    moves: impl Fn(usize) -> Vec<usize>,
) -> Plain<f64> {
    let with = |at: &[usize], coord: usize| [&at[..axis], &[coord], &at[axis + 1..]].concat();
    let entries = plain.entries.iter().flat_map(|(at, &value)| {
        moves(at[axis]).into_iter().map(move |new| (with(at, new), value))
    });
    Plain { shape: with(&plain.shape, extent), entries: entries.collect() }
}

fn cut(plain: &Plain<f64>, tensor: &AnyTensor<f64>, axis: usize, context: &str, rng: &mut StdRng) {
    let used: Vec<_> = plain.entries.keys().map(|at| at[axis]).collect();
    let coord = |rng: &mut StdRng| match used.choose(rng).filter(|_| rng.random_bool(0.8)) {
        Some(&coord) => coord,
        None => rng.random_range(0..plain.shape[axis]),
    };
    let picks: Vec<_> = (0..any_size(0, 12, rng)).map(|_| coord(rng)).collect();
    let wanted = moved(plain, (axis, picks.len()), |old| {
        (0..picks.len()).filter(|&new| picks[new] == old).collect()
    });
    wanted.assert_equals(&tensor.select(axis, &picks).unwrap(), context);

    let ends = [coord(rng), coord(rng) + 1];
    let range = ends[0].min(ends[1])..ends[0].max(ends[1]);
    let wanted = moved(plain, (axis, range.len()), |old| {
        Vec::from_iter(range.contains(&old).then(|| old - range.start))
    });
    wanted.assert_equals(&tensor.slice(axis, range).unwrap(), context);
}

fn add(plain: &Plain<f64>, tensor: &AnyTensor<f64>, context: &str) {
    let mut sum = tensor * 5.0;
    sum -= tensor;
    sum *= 2.0;
    let once = &sum / 8.0;
    sum += tensor;
    sum += tensor;
    sum -= once;
    match tensor.rank() {
        2 => tensor!(sum[i, j] -= 2.0 * tensor[i, j]),
        _ => sum -= 2.0 * tensor,
    }
    let entries = plain.entries.iter().map(|(at, value)| (at.clone(), 7.0 * value)).collect();
    let wanted = Plain { shape: plain.shape.clone(), entries };
    wanted.assert_equals(&sum.into_sparse().unwrap().into(), context);
}
