//! Random operands: their values for the oracle, and the same in some storage for ftt.

use std::collections::{BTreeMap, BTreeSet};

use ftt::blocks::BlockLayout;
use ftt::{AnyTensor, BlockSparseTensor, SymmetricTensor, Symmetry, Tensor, TensorView};
use ftt_oracle::{Plain, all_cells};
use rand::prelude::*;

use crate::draw::{any_size, weighted};
use crate::network::{Label, Network};
use crate::scalars::Tested;

const MOST_CELLS: f64 = 3e4;
const MOST_ENTRIES: usize = 12_000;

#[derive(Clone, Debug)]
pub enum Storage {
    Dense,
    /// The strides, the origin and the length of the data.
    Strided(Vec<isize>, usize, usize),
    Sparse,
    /// CSR or CSC arrays, by the axis that the offsets run along.
    Compressed(usize),
    Blocks(BlockLayout),
    /// The two axes that may be exchanged, and whether that negates.
    Symmetric([usize; 2], bool),
    /// The very tensor of an earlier operand.
    Same(usize),
}

impl Storage {
    /// Whether one stored value stands for both cells.
    pub fn shares_value(&self, cell: &[usize], other: &[usize]) -> bool {
        match *self {
            Self::Strided(ref strides, origin, _) => {
                place(cell, strides, origin) == place(other, strides, origin)
            }
            Self::Symmetric([a, b], _) => {
                let mut image = cell.to_vec();
                image.swap(a, b);
                cell == other || image == other
            }
            _ => cell == other,
        }
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Dense,
    Sparse,
    Blocks,
    Symmetric,
}

pub fn cells(shape: &[usize]) -> f64 {
    shape.iter().map(|&extent| extent as f64).product()
}

/// Each operand's values and storage. The entries are just those that are not structural zeros.
pub fn draw_all<T: Tested>(network: &Network, rng: &mut StdRng) -> (Vec<Plain<T>>, Vec<Storage>) {
    let mixes = [
        ([0, 1, 0, 0], 6),
        ([1, 0, 0, 0], 3),
        ([1, 1, 0, 0], 2),
        ([1, 0, 4, 0], 2),
        ([2, 2, 1, 2], 2),
    ];
    let one_sparse = rng.random_bool(0.25).then(|| weighted(&[(0, 3), (1, 1)], rng));
    let weights = weighted(&mixes, rng);
    let kinds = [Kind::Dense, Kind::Sparse, Kind::Blocks, Kind::Symmetric].into_iter().zip(weights);
    let kinds: Vec<_> = kinds.collect();
    let unit = Label { extent: 1, used: vec![0] };
    let operand = |(number, term): (usize, &Vec<char>)| {
        let broadcast = term.choose(rng).filter(|_| rng.random_bool(0.04));
        let label = |name| if Some(name) == broadcast { &unit } else { &network.labels[name] };
        let axes = Axes { names: term, labels: term.iter().map(label).collect() };
        let kind = match (network.storages.get(number), one_sparse) {
            (Some('d'), _) => Kind::Dense,
            (Some('b'), _) => Kind::Blocks,
            (Some('y'), _) => Kind::Symmetric,
            (Some(_), _) => Kind::Sparse,
            (None, Some(sparse)) if sparse == number => Kind::Sparse,
            (None, Some(_)) => Kind::Dense,
            (None, None) => weighted(&kinds, rng),
        };
        match kind {
            Kind::Dense if axes.may_be_dense(MOST_CELLS) => axes.dense(rng),
            Kind::Blocks => axes.blocks(rng),
            Kind::Symmetric => axes.symmetric(rng),
            _ => axes.sparse(rng),
        }
    };
    let (mut plain, mut storages): (Vec<Plain<T>>, Vec<_>) =
        network.terms.iter().enumerate().map(operand).unzip();
    let share = weighted(&[(0.0, 3), (0.8, 1)], rng);
    for number in 1..plain.len() {
        let is_wanted = network
            .storages
            .get(number)
            .map_or_else(|| rng.random_bool(share), |&storage| storage == '=');
        if let Some(earlier) =
            (0..number).rfind(|&earlier| is_wanted && plain[earlier].shape == plain[number].shape)
        {
            (plain[number], storages[number]) = (plain[earlier].clone(), Storage::Same(earlier));
        }
    }
    (plain, storages)
}

/// Values and a storage that can be the destination of a result of this shape.
pub fn draw_destination<T: Tested>(
    network: &Network,
    shape: &[usize],
    rng: &mut StdRng,
) -> (Plain<T>, Storage) {
    let unit = Label { extent: 1, used: vec![0] };
    let label = |(name, &extent)| if extent == 1 { &unit } else { &network.labels[name] };
    let axes = Axes {
        names: &network.output,
        labels: network.output.iter().zip(shape).map(label).collect(),
    };
    match rng.random_range(0..6) {
        0 if cells(shape) <= MOST_CELLS => axes.blocks(rng),
        1..5 if axes.may_be_dense(10.0 * MOST_CELLS) => (axes.sparse(rng).0, Storage::Dense),
        _ => (axes.sparse(rng).0, Storage::Sparse),
    }
}

struct Axes<'a> {
    names: &'a [char],
    labels: Vec<&'a Label>,
}

impl Axes<'_> {
    fn shape(&self) -> Vec<usize> {
        self.labels.iter().map(|label| label.extent).collect()
    }

    fn may_be_dense(&self, most_cells: f64) -> bool {
        self.labels.iter().map(|label| label.extent.max(1) as f64).product::<f64>() <= most_cells
    }

    /// Some cells, with repeats. Half of them lie on the diagonal of any repeated label.
    fn some_cells(&self, most: usize, rng: &mut StdRng) -> Vec<Vec<usize>> {
        let room = cells(&self.labels.iter().map(|label| label.used.len()).collect::<Vec<_>>());
        let most = most.min((2.0 * room) as usize);
        let least = weighted(&[(0, 1), (most / 30, 3), (most / 4, 2)], rng);
        let (count, skew) = (any_size(least, most, rng), weighted(&[(1, 3), (4, 1)], rng));
        let cell = |_| {
            let coord = |label: &&Label| {
                label.used[(label.used.len() as f64 * rng.random::<f64>().powi(skew)) as usize]
            };
            let at: Vec<_> = self.labels.iter().map(coord).collect();
            let twin = |name| at[self.names.iter().position(|other| other == name).unwrap()];
            if rng.random() { self.names.iter().map(twin).collect() } else { at }
        };
        (0..count).map(cell).collect()
    }

    fn sparse<T: Tested>(&self, rng: &mut StdRng) -> (Plain<T>, Storage) {
        let (shape, cells) = (self.shape(), self.some_cells(MOST_ENTRIES, rng));
        let entries = cells.into_iter().map(|at| (at, T::exact(rng)));
        let entries = entries.filter(|(_, value)| !value.is_zero()).collect();
        let major = rng.random_range(0..8);
        let is_compressed =
            shape.len() == 2 && major < 2 && shape[major] < 1 << 16 && shape[1 - major] < 1 << 31;
        (
            Plain { shape, entries },
            if is_compressed { Storage::Compressed(major) } else { Storage::Sparse },
        )
    }

    fn dense<T: Tested>(&self, rng: &mut StdRng) -> (Plain<T>, Storage) {
        let shape = self.shape();
        let is_strided = rng.random_bool(0.35);
        let mut order: Vec<_> = (0..shape.len()).rev().collect();
        if is_strided && rng.random() {
            order.shuffle(rng);
        }
        let (mut strides, mut origin, mut len) = (vec![0; shape.len()], 0, 1);
        for axis in order {
            let factor =
                if is_strided { weighted(&[(1, 6), (2, 1), (-1, 1), (0, 2)], rng) } else { 1 };
            strides[axis] = factor * len as isize;
            let reach = strides[axis].unsigned_abs() * shape[axis].saturating_sub(1);
            origin += if factor < 0 { reach } else { 0 };
            len += reach + usize::from(is_strided && rng.random_bool(0.1));
        }
        let share = weighted(&[(1.0, 4), (0.2, 1), (0.01, 1)], rng);
        let value = |_| if rng.random_bool(share) { T::exact(rng) } else { T::zero() };
        let data: Vec<_> = (0..len).map(value).collect();
        let entries = all_cells(&shape).map(|at| (data[place(&at, &strides, origin)].clone(), at));
        let entries = entries.map(|(value, at)| (at, value)).collect();
        (
            Plain { shape, entries },
            if is_strided { Storage::Strided(strides, origin, len) } else { Storage::Dense },
        )
    }

    fn blocks<T: Tested>(&self, rng: &mut StdRng) -> (Plain<T>, Storage) {
        let shape = self.shape();
        let largest = any_size(1, 1000f64.powf(1.0 / shape.len().max(2) as f64) as usize, rng);
        let sizes = self.labels.iter().map(|label| {
            // Small blocks around the coordinates in use, and long ones between those.
            let (mut cuts, mut end) = (BTreeSet::from([0, label.extent]), 0);
            for &coord in BTreeSet::from_iter(&label.used) {
                if coord >= end {
                    end = coord
                        .saturating_add(rng.random_range(largest.div_ceil(2)..=largest))
                        .min(label.extent);
                    cuts.extend([coord, end]);
                }
            }
            cuts.iter().zip(cuts.iter().skip(1)).map(|(start, end)| end - start).collect::<Vec<_>>()
        });
        let layout = BlockLayout::new(sizes.collect::<Vec<_>>()).unwrap();
        let ranges: Vec<Vec<_>> =
            (0..shape.len()).map(|axis| layout.ranges(axis).collect()).collect();
        let mut entries = BTreeMap::new();
        for at in self.some_cells(MOST_ENTRIES / 4, rng) {
            if entries.len() > MOST_ENTRIES || entries.contains_key(&at) {
                continue;
            }
            let around = |axis: usize| {
                &ranges[axis][ranges[axis].partition_point(|range| range.end <= at[axis])]
            };
            let block: Vec<_> = (0..at.len()).map(around).collect();
            for steps in all_cells(&block.iter().map(|range| range.len()).collect::<Vec<_>>()) {
                let cell = steps.iter().zip(&block).map(|(step, range)| range.start + step);
                entries.insert(cell.collect(), T::exact(rng));
            }
        }
        (Plain { shape, entries }, Storage::Blocks(layout))
    }

    fn symmetric<T: Tested>(&self, rng: &mut StdRng) -> (Plain<T>, Storage) {
        let (mut plain, storage) = self.sparse::<T>(rng);
        let pairs = (0..plain.shape.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
        let Some([a, b]) = pairs.filter(|&[a, b]| plain.shape[a] == plain.shape[b]).choose(rng)
        else {
            return (plain, storage);
        };
        let sign = T::minus_one().filter(|_| rng.random());
        plain.entries.retain(|at, _| at[a] < at[b] || (at[a] == at[b] && sign.is_none()));
        for (mut at, value) in plain.entries.clone() {
            at.swap(a, b);
            plain.entries.insert(at, sign.iter().fold(value, |value, sign| sign.clone() * value));
        }
        (plain, Storage::Symmetric([a, b], sign.is_some()))
    }
}

fn place(at: &[usize], strides: &[isize], origin: usize) -> usize {
    origin.strict_add_signed(
        at.iter().zip(strides).map(|(&coord, stride)| coord as isize * stride).sum(),
    )
}

/// An operand as a user would hold it.
pub enum Stored<T> {
    Owned(AnyTensor<T>),
    Same(usize),
    Strided {
        shape: Vec<usize>,
        strides: Vec<isize>,
        origin: usize,
        data: Vec<T>,
    },
    Compressed {
        shape: Vec<usize>,
        major: usize,
        /// Each in both widths.
        offsets: (Vec<usize>, Vec<i32>),
        indices: (Vec<i32>, Vec<i64>),
        values: Vec<T>,
    },
}

pub fn store<T: Tested>(plain: &[Plain<T>], storages: &[Storage]) -> Vec<Stored<T>> {
    plain.iter().zip(storages).map(|(plain, storage)| Stored::new(plain, storage)).collect()
}

pub fn views<T: Tested>(stored: &[Stored<T>]) -> Vec<TensorView<'_, T>> {
    let mut views = Vec::new();
    stored.iter().for_each(|operand| views.push(operand.view(&views)));
    views
}

impl<T: Tested> Stored<T> {
    pub fn new(plain: &Plain<T>, storage: &Storage) -> Self {
        let shape = plain.shape.clone();
        Self::Owned(match storage {
            &Storage::Same(earlier) => return Self::Same(earlier),
            Storage::Dense => plain.stored(true),
            Storage::Sparse => plain.stored(false),
            &Storage::Strided(ref strides, origin, len) => {
                // What lies in the gaps must never be read.
                let mut data = vec![T::nan().unwrap_or_else(T::garbage); len];
                plain
                    .entries
                    .iter()
                    .for_each(|(at, value)| data[place(at, strides, origin)] = value.clone());
                return Self::Strided { shape, strides: strides.clone(), origin, data };
            }
            &Storage::Compressed(major) => {
                let mut entries = Vec::from_iter(&plain.entries);
                entries.sort_by_key(|(at, _)| at[major]);
                let offsets = (0..=shape[major])
                    .map(|line| entries.partition_point(|(at, _)| at[major] < line));
                let offsets = offsets.map(|offset| (offset, offset as i32)).unzip();
                let (indices, values) = entries
                    .iter()
                    .map(|&(at, value)| {
                        ((at[1 - major] as i32, at[1 - major] as i64), value.clone())
                    })
                    .unzip();
                return Self::Compressed { shape, major, offsets, indices, values };
            }
            Storage::Blocks(layout) => {
                let ends = |axis| layout.ranges(axis).map(|range| range.end).collect::<Vec<_>>();
                let ends: Vec<_> = (0..shape.len()).map(ends).collect();
                let mut blocks = BTreeMap::<Vec<_>, Vec<_>>::new();
                for (at, value) in &plain.entries {
                    let block = at
                        .iter()
                        .zip(&ends)
                        .map(|(coord, ends)| ends.partition_point(|end| end <= coord));
                    blocks.entry(block.collect()).or_default().push(value.clone());
                }
                BlockSparseTensor::from_blocks(layout.clone(), blocks).unwrap().into()
            }
            &Storage::Symmetric([a, b], negates) => {
                let mut axes: Vec<_> = (0..shape.len()).collect();
                axes.swap(a, b);
                let symmetry =
                    if negates { T::antisymmetric(&axes) } else { Symmetry::new().symmetric(axes) };
                SymmetricTensor::from_tensor(symmetry, &plain.to_sparse()).unwrap().into()
            }
        })
    }

    /// `earlier` are the views of the operands before this one.
    fn view<'a>(&'a self, earlier: &[TensorView<'a, T>]) -> TensorView<'a, T> {
        match self {
            Self::Same(number) => earlier[*number].clone(),
            Self::Owned(tensor) => tensor.view(),
            Self::Strided { shape, strides, origin, data } => {
                TensorView::from_strided(shape, strides, *origin, data)
            }
            Self::Compressed { shape, major, offsets, indices, values } => {
                macro_rules! borrow {
                    ($offsets:expr, $indices:expr) => {
                        match major {
                            0 => TensorView::borrow_csr(shape, &$offsets, &$indices, values),
                            _ => TensorView::borrow_csc(shape, &$offsets, &$indices, values),
                        }
                    };
                }
                match values.len() % 4 {
                    0 => borrow!(offsets.0, indices.0),
                    1 => borrow!(offsets.0, indices.1),
                    2 => borrow!(offsets.1, indices.0),
                    _ => borrow!(offsets.1, indices.1),
                }
            }
        }
    }
}
