//! Fusing neighbouring axes of a block-sparse tensor into one, and splitting that again.

use std::collections::HashMap;
use std::ops::Range;

use super::{BlockLayout, BlockSparseTensor, Charge, ChargedAxis, Charges, Direction};
use crate::base::axes::{PerAxis, advance, volume};
use crate::base::memory;
use crate::error::error;
use crate::index::blocks::map::{BlockMap, Cuts};
use crate::{Result, Scalar};

/// How [`fuse_axes`](BlockSparseTensor::fuse_axes) has made one axis of several, so that
/// [`split_axis`](BlockSparseTensor::split_axis) can undo it, on any tensor with that axis or its dual.
#[derive(Clone, Debug)]
pub struct Fusion {
    parts: Side,
    whole: Side,
    /// For each combination of the parts' blocks, in lexicographic order: its block of the fused axis, and its place there.
    homes: Vec<(usize, Range<usize>)>,
}

/// Some axes of a layout.
#[derive(Clone, Debug)]
struct Side {
    cuts: Vec<Cuts>,
    charged: Option<Vec<ChargedAxis>>,
}

impl Side {
    fn of(layout: &BlockLayout, axes: Range<usize>) -> Self {
        let charged = layout.charged_axes().map(|all| all[axes.clone()].to_vec());
        Self { cuts: layout.cuts[axes].to_vec(), charged }
    }

    fn counts(&self) -> PerAxis {
        self.cuts.iter().map(|cuts| cuts.len() - 1).collect()
    }

    /// `layout` with these axes in place of some of its own.
    fn put_in(self, layout: &BlockLayout, axes: Range<usize>) -> BlockLayout {
        let charges = layout.charges.as_ref().zip(self.charged).map(|(charges, own)| Charges {
            axes: spliced(&charges.axes, axes.clone(), &own),
            ..charges.clone()
        });
        BlockLayout::from_cuts(spliced(&layout.cuts, axes, &self.cuts), charges)
    }
}

fn spliced<E: Clone, C: FromIterator<E>>(list: &[E], range: Range<usize>, new: &[E]) -> C {
    list[..range.start].iter().chain(new).chain(&list[range.end..]).cloned().collect()
}

/// The charge of some axes' blocks together, in the first one's direction.
fn joint_charge(axes: &[ChargedAxis], blocks: &[usize]) -> Charge {
    let first = axes[0].sectors()[blocks[0]].0.clone();
    axes.iter().zip(blocks).skip(1).fold(first, |sum, (axis, &block)| {
        let is_along = axis.direction() == axes[0].direction();
        sum.with(&axis.sectors()[block].0, if is_along { Direction::Out } else { Direction::In })
    })
}

impl Fusion {
    /// Sectors come in the order in which they are first met. Unlike an order by charge, that is the same for all axes
    /// that can be summed together.
    fn new(layout: &BlockLayout, axes: Range<usize>) -> Result<Self> {
        let (shape, parts) = (&layout.shape()[axes.clone()], Side::of(layout, axes));
        let counts = parts.counts();
        let combinations = volume(shape).and(volume(&counts));
        let combinations = combinations
            .ok_or_else(|| error!(TooLarge, "the extents {shape:?} overflow as one axis"))?;
        let (mut homes, mut numbers) = (memory::with_capacity(combinations)?, HashMap::new());
        let (mut charges, mut ends) = (Vec::new(), vec![0]);
        let mut blocks = PerAxis::repeated(0, counts.len());
        for _ in 0..combinations {
            let (mut sector, mut charge) = (ends.len() - 1, None);
            if let Some(axes) = &parts.charged {
                let joint = charge.insert(joint_charge(axes, &blocks));
                sector = *numbers.entry(joint.clone()).or_insert(sector);
            }
            if sector == ends.len() - 1 {
                memory::push(&mut ends, 0)?;
                charges.extend(charge);
            }
            let sizes = parts.cuts.iter().zip(&blocks).map(|(cuts, &n)| cuts[n + 1] - cuts[n]);
            let start = ends[sector + 1];
            ends[sector + 1] += sizes.product::<usize>();
            homes.push((sector, start..ends[sector + 1]));
            advance(&mut blocks, &counts);
        }
        let sectors = charges.into_iter().zip(ends[1..].iter().copied());
        let charged =
            parts.charged.as_ref().map(|axes| vec![ChargedAxis::new(axes[0].direction(), sectors)]);
        (1..ends.len()).for_each(|sector| ends[sector] += ends[sector - 1]);
        Ok(Self { parts, whole: Side { cuts: vec![ends.into()], charged }, homes })
    }

    /// The axes that `axis` of `layout` splits into.
    fn parts_of(&self, layout: &BlockLayout, axis: usize) -> Result<Side> {
        let differs =
            || error!(Shape, "axis {axis} has other blocks or charges than the fused one");
        let (own, mut parts) = (Side::of(layout, axis..axis + 1), self.parts.clone());
        match (own.charged.as_deref(), self.whole.charged.as_deref()) {
            _ if own.cuts != self.whole.cuts => return Err(differs()),
            (None, _) => {}
            (Some([own]), Some([whole])) if own == whole => {}
            (Some([own]), Some([whole])) if own.dual() == *whole => {
                parts.charged.iter_mut().flatten().for_each(|axis| *axis = axis.dual());
            }
            _ => return Err(differs()),
        }
        Ok(parts)
    }
}

/// Where the cells of a `piece` of `axis` lie in a row-major block, as runs in their order.
fn runs(
    extents: &[usize],
    axis: usize,
    piece: &Range<usize>,
) -> impl Iterator<Item = Range<usize>> + Clone + use<> {
    let [before, after] =
        [&extents[..axis], &extents[axis + 1..]].map(|side| side.iter().product());
    let (extent, Range { start, end }): (usize, _) = (extents[axis], piece.clone());
    (0..before).map(move |row: usize| (row * extent + start) * after..(row * extent + end) * after)
}

impl<T: Scalar> BlockSparseTensor<T> {
    /// This tensor with neighbouring `axes` as one, and how to [split](Self::split_axis) that again.
    ///
    /// The new axis has the first one's direction, and a block for each charge that the axes add up to; with no charges,
    /// a block for each combination of theirs. So its cells are not in the order of a `reshape`, but in one that follows
    /// from the axes' blocks. Sum two fused axes together only if their parts have the same blocks and matching charges.
    ///
    /// ```
    /// use ftt::BlockSparseTensor;
    /// use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
    ///
    /// let spin = ChargedAxis::new(Direction::Out, [(Charge::u1(-1), 1), (Charge::u1(1), 1)]);
    /// let layout = BlockLayout::charged([spin.clone(), spin], Charge::u1(0))?;
    /// let singlet = BlockSparseTensor::from_fn(layout, |at| [1.0, -1.0][at[0]])?;
    ///
    /// let (pair, fusion) = singlet.fuse_axes(0..2)?;
    /// assert_eq!(pair.block([1]), Some(&[1.0, -1.0][..]));
    /// assert_eq!(pair.split_axis(0, &fusion)?, singlet);
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `axes` is empty or out of range, or the result cannot be allocated.
    pub fn fuse_axes(&self, axes: Range<usize>) -> Result<(Self, Fusion)> {
        let rank = self.shape().len();
        if axes.is_empty() || axes.end > rank {
            return Err(error!(Index, "a tensor of rank {rank} has no axes {axes:?} to fuse"));
        }
        let fusion = Fusion::new(&self.layout, axes.clone())?;
        let (layout, counts) =
            (fusion.whole.clone().put_in(&self.layout, axes.clone()), fusion.parts.counts());
        let home = |coords: &[usize]| {
            let digits = coords[axes.clone()].iter().zip(&counts);
            let (sector, piece) = &fusion.homes[digits.fold(0, |n, (own, count)| n * count + own)];
            (spliced::<_, PerAxis>(coords, axes.clone(), &[*sector]), piece)
        };
        let coords =
            memory::collect(self.block_map.blocks.iter().map(|block| home(&block.coords).0))?;
        let block_map = BlockMap::packed(layout.cuts.clone(), coords)?;
        let mut values = memory::with_capacity(block_map.cells())?;
        values.resize(block_map.cells(), T::zero());
        let mut fused = Self::packed(layout, block_map, values);
        for (coords, mut cells) in self.try_blocks()? {
            let (coords, piece) = home(&coords);
            let extents = fused.block_map.extents(&coords);
            let target = fused.block_mut(&coords[..]).expect("just listed");
            for run in runs(&extents, axes.start, piece) {
                let source = cells.split_off(..run.len()).expect("a cell for each");
                target[run].clone_from_slice(source);
            }
        }
        Ok((fused, fusion))
    }

    /// This tensor with a [fused](Self::fuse_axes) `axis` as the axes that it was made of. Blocks that would hold only
    /// zeros are left out.
    ///
    /// # Errors
    ///
    /// If `axis` is neither that of `fusion` nor its dual, or the result cannot be allocated.
    pub fn split_axis(&self, axis: usize, fusion: &Fusion) -> Result<Self> {
        let rank = self.shape().len();
        if axis >= rank {
            return Err(error!(Index, "a tensor of rank {rank} has no axis {axis}"));
        }
        let layout = fusion.parts_of(&self.layout, axis)?.put_in(&self.layout, axis..axis + 1);
        let counts = fusion.parts.counts();
        let mut members = memory::collect(self.layout.ranges(axis).map(|_| Vec::new()))?;
        let mut blocks = PerAxis::repeated(0, counts.len());
        for (sector, piece) in &fusion.homes {
            memory::push(&mut members[*sector], (blocks.clone(), piece))?;
            advance(&mut blocks, &counts);
        }
        let mut pieces = Vec::new();
        for (coords, cells) in self.try_blocks()? {
            let extents = self.block_map.extents(&coords);
            for (blocks, piece) in &members[coords[axis]] {
                let runs = runs(&extents, axis, piece).map(|run| &cells[run]);
                if runs.clone().flatten().any(|value| !value.is_zero()) {
                    let mut own = memory::with_capacity(cells.len() / extents[axis] * piece.len())?;
                    runs.for_each(|run| own.extend_from_slice(run));
                    let coords: Vec<_> = spliced(&coords, axis..axis + 1, blocks);
                    memory::push(&mut pieces, (coords, own))?;
                }
            }
        }
        Self::from_blocks(layout, pieces)
    }
}
