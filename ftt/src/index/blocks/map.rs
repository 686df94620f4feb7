//! Where the blocks of a block-sparse tensor are: in the tensor, and in its data.
//!
//! A block is a strided box, so cutting blocks finer or taking a diagonal moves no value.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::base::axes::{INLINE_AXES, PerAxis, advance, picked, row_major_strides, volume};
use crate::base::{budget, memory};
use crate::error::error;
use crate::index::collector::Collector;
use crate::index::pattern::Pattern;

/// The first coordinate of each block along an axis, and then the extent.
pub type Cuts = Arc<[usize]>;

/// The cuts of an axis that is one block.
pub fn whole(extent: usize) -> Cuts {
    [0, extent][..1 + usize::from(extent > 0)].into()
}

/// Every cut that either has.
pub fn common(first: &Cuts, second: &Cuts) -> Result<Cuts> {
    if first == second {
        return Ok(Arc::clone(first));
    }
    budget::charge(2 * size_of::<usize>() * (first.len() + second.len()))?;
    let mut cuts = [&first[..], second].concat();
    cuts.sort_unstable();
    cuts.dedup();
    Ok(cuts.into())
}

/// The block that holds `coord`.
#[inline]
pub fn block_of(cuts: &[usize], coord: usize) -> usize {
    cuts.partition_point(|&cut| cut <= coord) - 1
}

#[derive(Clone, PartialEq, Eq)]
pub struct Block {
    /// Its number along each axis.
    pub coords: PerAxis,
    pub strides: PerAxis<isize>,
    pub origin: usize,
}

impl Block {
    /// The place in the data of the cell that is `steps` from the block's corner.
    #[inline]
    pub fn place(&self, steps: impl IntoIterator<Item = usize>) -> usize {
        let moves = steps
            .into_iter()
            .zip(&self.strides)
            .map(|(step, stride)| stride.wrapping_mul(step as isize));
        moves.fold(self.origin, usize::wrapping_add_signed)
    }
}

/// What a block of this rank holds on the heap.
pub fn heap_bytes(rank: usize) -> usize {
    if rank > INLINE_AXES { 2 * rank.next_power_of_two() * size_of::<usize>() } else { 0 }
}

#[derive(Clone, PartialEq, Eq)]
pub struct BlockMap {
    pub cuts: Vec<Cuts>,
    pub blocks: Vec<Block>,
}

impl BlockMap {
    /// Row-major blocks one after another, in lexicographic order. `coords` may repeat.
    pub fn packed(cuts: Vec<Cuts>, mut coords: Vec<PerAxis>) -> Result<Self> {
        coords.sort_unstable();
        coords.dedup();
        budget::charge(coords.len() * heap_bytes(cuts.len()))?;
        let (mut block_map, mut origin) =
            (Self { cuts, blocks: memory::with_capacity(coords.len())? }, 0usize);
        for coords in coords {
            let extents = block_map.extents(&coords);
            let end = volume(&extents).and_then(|cells| origin.checked_add(cells));
            let end = end.ok_or_else(|| {
                error!(TooLarge, "cannot allocate a block of shape {:?}", &extents[..])
            })?;
            block_map.blocks.push(Block { coords, strides: row_major_strides(&extents), origin });
            origin = end;
        }
        Ok(block_map)
    }

    pub fn try_clone(&self) -> Result<Self> {
        budget::charge(self.blocks.len() * heap_bytes(self.cuts.len()))?;
        Ok(Self { cuts: self.cuts.clone(), blocks: memory::copied(&self.blocks)? })
    }

    /// What it has allocated, without the cuts that it shares.
    pub fn bytes(&self) -> usize {
        let cuts = self
            .cuts
            .iter()
            .filter(|cuts| Arc::strong_count(cuts) == 1)
            .map(|cuts| size_of_val(&**cuts));
        memory::bytes_of(&self.blocks)
            + self.blocks.len() * heap_bytes(self.cuts.len())
            + cuts.sum::<usize>()
    }

    pub fn shape(&self) -> PerAxis {
        self.cuts.iter().map(|cuts| cuts[cuts.len() - 1]).collect()
    }

    #[inline]
    pub fn extent(&self, axis: usize, coords: &[usize]) -> usize {
        self.cuts[axis][coords[axis] + 1] - self.cuts[axis][coords[axis]]
    }

    pub fn extents(&self, coords: &[usize]) -> PerAxis {
        (0..coords.len()).map(|axis| self.extent(axis, coords)).collect()
    }

    /// The cells of a block along `axes`.
    #[inline]
    pub fn cells_along(&self, axes: &[usize], coords: &[usize]) -> usize {
        axes.iter().map(|&axis| self.extent(axis, coords)).product()
    }

    pub fn cells_of(&self, block: &Block) -> usize {
        (0..self.cuts.len()).map(|axis| self.extent(axis, &block.coords)).product()
    }

    pub fn cells(&self) -> usize {
        self.blocks.iter().map(|block| self.cells_of(block)).sum()
    }

    /// The coordinates of a block's first cell.
    pub fn corner(&self, coords: &[usize]) -> PerAxis {
        coords.iter().zip(&self.cuts).map(|(&block, cuts)| cuts[block]).collect()
    }

    /// The coordinates of the block around a cell.
    pub fn around(&self, cell: &[usize]) -> PerAxis {
        cell.iter().zip(&self.cuts).map(|(&coord, cuts)| block_of(cuts, coord)).collect()
    }

    /// The number of a block in a packed block map.
    pub fn find(&self, coords: &[usize]) -> Option<usize> {
        self.blocks.binary_search_by(|block| block.coords[..].cmp(coords)).ok()
    }

    /// The place of a cell in the data of a packed block map.
    pub fn place_of(&self, cell: &[usize]) -> Option<usize> {
        let block = &self.blocks[self.find(&self.around(cell))?];
        Some(
            block.place(
                cell.iter().zip(self.corner(&block.coords)).map(|(coord, start)| coord - start),
            ),
        )
    }

    /// The same cells under `cuts`, which include this block map's own.
    pub fn refined(&self, cuts: Vec<Cuts>) -> Result<Self> {
        let mut finer = Self { cuts, blocks: Vec::new() };
        for block in &self.blocks {
            let (corner, extents) = (self.corner(&block.coords), self.extents(&block.coords));
            let first = finer.around(&corner);
            let count = |axis: usize| {
                block_of(&finer.cuts[axis], corner[axis] + extents[axis] - 1) - first[axis] + 1
            };
            let counts: PerAxis = (0..first.len()).map(count).collect();
            let mut part = PerAxis::repeated(0, first.len());
            loop {
                let coords: PerAxis =
                    first.iter().zip(&part).map(|(first, part)| first + part).collect();
                let origin = block.place(
                    finer.corner(&coords).iter().zip(&corner).map(|(own, start)| own - start),
                );
                budget::charge(heap_bytes(first.len()))?;
                memory::push(
                    &mut finer.blocks,
                    Block { coords, origin, strides: block.strides.clone() },
                )?;
                if !advance(&mut part, &counts) {
                    break;
                }
            }
        }
        Ok(finer)
    }

    /// For a block map that is one block: just its parts that meet a block of `other`. `partners` has the axis there of
    /// each axis here.
    pub fn parts_meeting(&self, other: &Self, partners: &[Option<usize>]) -> Result<Self> {
        let cuts = partners
            .iter()
            .zip(&self.cuts)
            .map(|(partner, own)| partner.map_or(own, |axis| &other.cuts[axis]));
        let mut parts = Self { cuts: cuts.cloned().collect(), blocks: Vec::new() };
        budget::charge(other.blocks.len() * heap_bytes(partners.len()))?;
        let mut met = memory::collect(other.blocks.iter().map(|block| {
            partners
                .iter()
                .map(|partner| partner.map_or(0, |axis| block.coords[axis]))
                .collect::<PerAxis>()
        }))?;
        met.sort_unstable();
        met.dedup();
        let whole = &self.blocks[0];
        parts.blocks = memory::collect(met.into_iter().map(|coords| Block {
            origin: whole.place(parts.corner(&coords)),
            strides: whole.strides.clone(),
            coords,
        }))?;
        Ok(parts)
    }

    pub fn is_one_block(&self) -> bool {
        self.blocks.len() == 1 && self.cuts.iter().all(|cuts| cuts.len() == 2)
    }

    /// The diagonal on which each axis agrees with its entry in `twins`, the first axis like it.
    pub fn diagonal(&self, twins: &[usize]) -> Result<Self> {
        let mut cuts = self.cuts.clone();
        for (axis, &twin) in twins.iter().enumerate() {
            cuts[twin] = common(&cuts[twin], &cuts[axis])?;
        }
        let mut block_map =
            self.refined(twins.iter().map(|&twin| Arc::clone(&cuts[twin])).collect())?;
        block_map.blocks.retain(|block| picked(&block.coords, twins) == block.coords);
        for block in &mut block_map.blocks {
            for (axis, &twin) in twins.iter().enumerate().filter(|&(axis, &twin)| axis != twin) {
                block.strides[twin] = block.strides[twin].wrapping_add(block.strides[axis]);
            }
        }
        Ok(block_map
            .keeping(&(0..twins.len()).filter(|&axis| twins[axis] == axis).collect::<PerAxis>()))
    }

    /// The block map of `axes` alone.
    pub fn keeping(mut self, axes: &[usize]) -> Self {
        for block in &mut self.blocks {
            (block.coords, block.strides) =
                (picked(&block.coords, axes), picked(&block.strides, axes));
        }
        Self { cuts: axes.iter().map(|&axis| Arc::clone(&self.cuts[axis])).collect(), ..self }
    }

    /// What lies within `ranges`, counted from their starts. Only a whole axis may be empty.
    pub fn within(&self, ranges: &[Range<usize>]) -> Result<Self> {
        let cuts = self.cuts.iter().zip(ranges).map(|(cuts, range)| {
            let inner = cuts.iter().filter(|&&cut| range.start < cut && cut < range.end);
            let end = (!range.is_empty()).then_some(&range.end);
            memory::gather(
                [&range.start].into_iter().chain(inner).chain(end).map(|cut| cut - range.start),
            )
        });
        let cuts = cuts.map(|cuts| cuts.map(Cuts::from)).collect::<Result<_>>()?;
        let mut part = Self { cuts, blocks: Vec::new() };
        for block in &self.blocks {
            let (corner, extents) = (self.corner(&block.coords), self.extents(&block.coords));
            let first: PerAxis =
                corner.iter().zip(ranges).map(|(&own, range)| own.max(range.start)).collect();
            if (0..first.len())
                .all(|axis| first[axis] < ranges[axis].end.min(corner[axis] + extents[axis]))
            {
                let origin =
                    block.place(first.iter().zip(&corner).map(|(first, corner)| first - corner));
                let at: PerAxis =
                    first.iter().zip(ranges).map(|(first, range)| first - range.start).collect();
                let block =
                    Block { coords: part.around(&at), origin, strides: block.strides.clone() };
                budget::charge(heap_bytes(first.len()))?;
                memory::push(&mut part.blocks, block)?;
            }
        }
        Ok(part)
    }

    /// The same blocks at `ranges` of a tensor whose axes end where the `whole` cuts do.
    pub fn placed(mut self, ranges: &[Range<usize>], whole: &[Cuts]) -> Self {
        for (axis, (range, whole)) in ranges.iter().zip(whole).enumerate() {
            let moved = self.cuts[axis].iter().map(|cut| cut + range.start);
            let mut cuts: Vec<_> =
                [0].into_iter().chain(moved).chain([whole[whole.len() - 1]]).collect();
            cuts.dedup();
            self.cuts[axis] = cuts.into();
            self.blocks
                .iter_mut()
                .for_each(|block| block.coords[axis] += usize::from(range.start > 0));
        }
        self
    }

    /// A packed block map with the axes of extent 1 that `shape` has. Its data lies as before.
    pub fn with_unit_axes(&self, shape: &[usize]) -> Result<Self> {
        fn spread<X: Clone>(shape: &[usize], long: &[X], unit: X) -> impl Iterator<Item = X> {
            let mut long = long.iter();
            shape.iter().map(move |&extent| {
                if extent == 1 { &unit } else { long.next().expect("an axis each") }.clone()
            })
        }
        let coords =
            self.blocks.iter().map(|block| spread(shape, &block.coords, 0).collect::<PerAxis>());
        Self::packed(spread(shape, &self.cuts, whole(1)).collect(), memory::collect(coords)?)
    }

    /// Visits a block's cells in order, with their coordinates and places, while `visit` is true.
    pub fn all_cells(&self, block: &Block, mut visit: impl FnMut(&[usize], usize) -> bool) -> bool {
        let (corner, extents) = (self.corner(&block.coords), self.extents(&block.coords));
        let (mut steps, mut cell) = (PerAxis::repeated(0, corner.len()), corner.clone());
        while visit(&cell, block.place(steps.iter().copied())) {
            if !advance(&mut steps, &extents) {
                return true;
            }
            (0..cell.len()).for_each(|axis| cell[axis] = corner[axis] + steps[axis]);
        }
        false
    }

    /// All cells as a sparse pattern: its split, itself, and one more than the place of each entry.
    pub fn pattern(&self) -> Result<(usize, Pattern<'static>, Vec<usize>)> {
        let (mut entries, mut outcome) =
            (Collector::with_room(&self.shape(), self.cells())?, Ok(()));
        self.blocks.iter().all(|block| {
            self.all_cells(block, |cell, place| {
                outcome = entries.push(cell, place + 1);
                outcome.is_ok()
            })
        });
        let split = entries.split;
        outcome.and_then(|()| entries.finish()).map(|(pattern, places)| (split, pattern, places))
    }
}
