//! Direct-intersection of two tensors' blocks, grouped into products of dense matrices.
//!
//! Seen as matrices of blocks, the left operand has rows and the right one columns; call both lines.
//! Lines that have blocks at just the same depths form a supernode. Two supernodes multiply as two dense
//! matrices over the depths that they share, with no zero filled in. Under a conservation law a supernode
//! is a charge sector, and in a random pattern it is a single line.

use super::map::BlockMap;
use crate::base::axes::{PerAxis, picked};
use crate::base::memory;
use crate::base::sorting::sort_long;
use crate::index::keys::packing::Packing;
use crate::index::keys::{Keys, Ranking};
use crate::index::shoelace::shoelace;
use crate::{Result, tuning};

/// An operand's block map, with its axes by their role. Both operands' `batch` and `depth` correspond.
pub struct Side<'a> {
    pub block_map: &'a BlockMap,
    pub batch: PerAxis,
    pub own: PerAxis,
    pub depth: PerAxis,
}

impl Side<'_> {
    /// The blocks, numbered by their coordinates along the batch and `axes`.
    fn ranked(&self, axes: &[usize]) -> Result<Ranking> {
        let axes = [&self.batch[..], axes].concat();
        let packing = Packing::new(
            &axes.iter().map(|&axis| self.block_map.cuts[axis].len()).collect::<PerAxis>(),
        );
        let mut keys = Keys::new(packing.words);
        for block in &self.block_map.blocks {
            packing.tuple_to_integer(&picked(&block.coords, &axes), keys.push_zero()?);
        }
        keys.rank()
    }

    /// `depths` has each block's depth, if the other operand has that too.
    fn supernodes(&self, depths: impl Iterator<Item = Option<u32>>) -> Result<Vec<Supernode>> {
        let ranks = self.ranked(&self.own)?.ranks;
        let mut blocks = memory::with_capacity(ranks.len())?;
        blocks.extend(
            depths.enumerate().filter_map(|(block, depth)| Some((ranks[block], depth?, block))),
        );
        blocks.sort_unstable();
        let mut lines = memory::gather(blocks.chunk_by(|a, b| a.0 == b.0))?;
        let depths_of = |line| <[(u32, u32, usize)]>::iter(line).map(|&(_, depth, _)| depth);
        sort_long(&mut lines, |&a, &b| depths_of(a).cmp(depths_of(b)))?;

        let mut supernodes: Vec<Supernode> = Vec::new();
        for line in lines {
            let width =
                self.block_map.cells_along(&self.own, &self.block_map.blocks[line[0].2].coords);
            let fits = |supernode: &Supernode| {
                supernode.width + width <= tuning::fused_side()
                    && depths_of(line).eq(supernode.depths.iter().copied())
            };
            if !supernodes.last().is_some_and(fits) {
                memory::push(
                    &mut supernodes,
                    Supernode {
                        depths: memory::collect(depths_of(line))?,
                        blocks: Vec::new(),
                        width: 0,
                    },
                )?;
            }
            let supernode = supernodes.last_mut().expect("just made sure");
            memory::reserve(&mut supernode.blocks, line.len())?;
            supernode.blocks.extend(line.iter().map(|&(.., block)| block));
            supernode.width += width;
        }
        Ok(supernodes)
    }
}

pub struct Supernode {
    depths: Vec<u32>,
    /// For each line, its block at each of the depths.
    blocks: Vec<usize>,
    /// The cells across all its lines.
    pub width: usize,
}

impl Supernode {
    pub fn lines(&self) -> std::slice::ChunksExact<'_, usize> {
        self.blocks.chunks_exact(self.depths.len())
    }

    /// Lists the places in a line of this supernode, and in one of `other`, that have the same depth.
    pub fn matches(&self, other: &Self, found: &mut Vec<[usize; 2]>) {
        found.clear();
        let (own, theirs) = (&self.depths, &other.depths);
        shoelace(
            0..own.len(),
            0..theirs.len(),
            |a, b| own[a].cmp(&theirs[b]),
            |a, b| found.push([a, b]),
        );
    }
}

/// Two supernodes that share a depth.
pub struct Meeting {
    pub supernodes: [usize; 2],
    pub products: usize,
}

/// The supernodes of both operands, and every pair that meets.
pub fn intersect(sides: &[Side<'_>; 2]) -> Result<([Vec<Supernode>; 2], Vec<Meeting>)> {
    if sides.iter().any(|side| side.block_map.blocks.is_empty()) {
        return Ok(Default::default());
    }
    let ranked = [sides[0].ranked(&sides[0].depth)?, sides[1].ranked(&sides[1].depth)?];
    let [left, right] = [&ranked[0].distinct, &ranked[1].distinct];
    let (mut shared, mut count) =
        ([memory::repeated(None, left.len())?, memory::repeated(None, right.len())?], 0);
    shoelace(
        0..left.len(),
        0..right.len(),
        |a, b| left.get(a).cmp(right.get(b)),
        |a, b| {
            (shared[0][a], shared[1][b], count) = (Some(count), Some(count), count + 1);
        },
    );
    let supernodes_of = |side: usize| {
        sides[side].supernodes(ranked[side].ranks.iter().map(|&rank| shared[side][rank as usize]))
    };
    let (rows, columns) = (supernodes_of(0)?, supernodes_of(1)?);

    let mut holders = memory::repeated(Vec::new(), count as usize)?;
    for (number, supernode) in columns.iter().enumerate() {
        supernode
            .depths
            .iter()
            .try_for_each(|&depth| memory::push(&mut holders[depth as usize], number))?;
    }
    let Side { block_map, batch, depth, .. } = &sides[0];
    let (mut meetings, mut latest) =
        (Vec::<Meeting>::new(), memory::repeated(usize::MAX, columns.len())?);
    for (row, supernode) in rows.iter().enumerate() {
        for (&at, &block) in supernode.depths.iter().zip(&supernode.blocks) {
            let coords = &block_map.blocks[block].coords;
            let cells = supernode.width
                * block_map.cells_along(batch, coords)
                * block_map.cells_along(depth, coords);
            for &column in &holders[at as usize] {
                if meetings.get(latest[column]).is_none_or(|meeting| meeting.supernodes[0] != row) {
                    latest[column] = meetings.len();
                    memory::push(
                        &mut meetings,
                        Meeting { supernodes: [row, column], products: 0 },
                    )?;
                }
                let products = &mut meetings[latest[column]].products;
                *products = products.saturating_add(cells.saturating_mul(columns[column].width));
            }
        }
    }
    Ok(([rows, columns], meetings))
}
