//! What planning needs to know of the operands, without their scalars.

use crate::Scalar;
use crate::base::axes::PerAxis;
use crate::contract::bind::Bound;
use crate::index::blocks::map::BlockMap;
use crate::index::pattern::Layout;
use crate::kernel::Operand;
use crate::tensor::Structure;

pub struct Facts<'a> {
    pub labels: &'a [usize],
    pub entries: usize,
    pub arrangement: Arrangement<'a>,
    /// Where its values are.
    address: usize,
}

pub enum Arrangement<'a> {
    /// The shape and strides.
    Dense(&'a [usize], &'a [isize]),
    Sparse(Layout<'a>),
    /// With the labels of all its axes, those of extent 1 too.
    Blocks(&'a BlockMap, &'a [usize]),
    Orbits,
}

impl<'a> Facts<'a> {
    pub fn of_each<T: Scalar>(bound: &'a Bound<'_, T>) -> impl Iterator<Item = Self> {
        bound.nodes.iter().enumerate().map(|(number, node)| {
            let structure = bound.structure(number);
            let (arrangement, address) =
                match (structure.map(|own| (own.tensor, &own.labels)), &node.tensor) {
                    (Some((Structure::Blocks { tensor, is_dual }, labels)), _) => (
                        Arrangement::Blocks(tensor.block_map(), labels),
                        // A real tensor's conjugate has its values, but other charges.
                        (&raw const **tensor).addr() + usize::from(*is_dual),
                    ),
                    (Some((Structure::Symmetric(tensor), _)), _) => {
                        (Arrangement::Orbits, (&raw const **tensor).addr())
                    }
                    (None, Operand::Sparse(sparse)) => {
                        (Arrangement::Sparse(sparse.layout()), node.tensor.address())
                    }
                    (None, Operand::Dense(dense)) => {
                        (Arrangement::Dense(&dense.shape, &dense.strides), node.tensor.address())
                    }
                };
            let entries = structure.map_or_else(|| node.tensor.len(), |own| own.tensor.len());
            Self { labels: &node.labels, entries, arrangement, address }
        })
    }

    /// Whether both have the same values at the same coordinates, for all that can be told without reading those.
    fn is_same(&self, other: &Self) -> bool {
        use Arrangement::*;
        self.address == other.address
            && match (&self.arrangement, &other.arrangement) {
                (Dense(shape, strides), Dense(others, other_strides)) => {
                    (shape, strides) == (others, other_strides)
                }
                (Sparse(own), Sparse(other)) => {
                    std::ptr::eq(own.pattern, other.pattern)
                        && (own.shape, own.split) == (other.shape, other.split)
                }
                (Blocks(..), Blocks(..)) | (Orbits, Orbits) => true,
                _ => false,
            }
    }

    /// If it is in blocks, their length along each label as an entry finds it.
    pub fn grains(&self) -> Option<PerAxis<(usize, f64)>> {
        let Arrangement::Blocks(block_map, labels) = self.arrangement else { return None };
        let grain = |(&label, cuts): (&usize, &[usize])| {
            let squares: f64 =
                cuts.windows(2).map(|ends| ((ends[1] - ends[0]) as f64).powi(2)).sum();
            (label, squares / cuts[cuts.len() - 1].max(1) as f64)
        };
        let axes = labels.iter().zip(block_map.cuts.iter().map(|cuts| &**cuts));
        Some(axes.filter(|(label, _)| self.labels.contains(label)).map(grain).collect())
    }
}

/// For each operand, the first that is the same tensor.
pub fn tensors(operands: &[Facts<'_>]) -> Vec<usize> {
    let mut by_address: Vec<_> =
        operands.iter().zip(0..).map(|(own, n)| (own.address as u64, n)).collect();
    by_address.sort_unstable();
    let mut tensors: Vec<_> = (0..operands.len()).collect();
    for equal in by_address.chunk_by(|a, b| a.0 == b.0) {
        // Few views of one buffer differ.
        let mut distinct = PerAxis::<usize>::new();
        for &(_, number) in equal {
            match distinct.iter().take(8).find(|&&first| operands[first].is_same(&operands[number]))
            {
                Some(&first) => tensors[number] = first,
                None => distinct.push(number),
            }
        }
    }
    tensors
}
