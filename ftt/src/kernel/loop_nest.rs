//! Loop nests over strided data: two inputs and an output, walked together and cut into tiles.

use crate::Result;
use crate::base::axes::{PerAxis, volume};
use crate::base::scratch;
use crate::base::sorting::sort_short;

pub const LEFT: usize = 0;
pub const RIGHT: usize = 1;
pub const OUT: usize = 2;

/// A position in each of the three buffers.
pub type Offsets = [usize; 3];

/// One loop. A tensor that lacks its label has a stride of zero.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub extent: usize,
    pub strides: [isize; 3],
}

pub type Axes = PerAxis<Axis>;

impl Axis {
    /// A loop that runs once.
    pub const UNIT: Self = Self { extent: 1, strides: [0; 3] };

    /// `offsets` after `steps` turns of this loop.
    #[inline(always)]
    pub fn advanced(&self, offsets: Offsets, steps: usize) -> Offsets {
        let moved =
            |n: usize| offsets[n].wrapping_add_signed(self.strides[n].wrapping_mul(steps as isize));
        [moved(LEFT), moved(RIGHT), moved(OUT)]
    }

    /// How far one turn moves in `tensor`.
    #[inline(always)]
    pub fn step(&self, tensor: usize) -> usize {
        self.strides[tensor].unsigned_abs()
    }

    /// The shortest move that one turn makes in any of `tensors`.
    pub fn shortest_step(&self, tensors: &[usize]) -> Option<usize> {
        tensors.iter().map(|&tensor| self.step(tensor)).filter(|&step| step > 0).min()
    }

    /// Whether, in `tensor`, this loop just continues where `inner` ends.
    #[inline]
    pub fn continues(&self, inner: &Self, tensor: usize) -> bool {
        self.strides[tensor] == inner.strides[tensor].wrapping_mul(inner.extent as isize)
    }
}

/// The turns of the innermost loop.
#[inline]
pub fn steps(axes: &[Axis]) -> usize {
    axes.iter().fold(1, |steps, axis| steps.saturating_mul(axis.extent))
}

/// Orders loops as `tensor` lies in memory, with those that do not move in it outermost.
#[inline(never)]
pub fn sort_for(axes: &mut [Axis], tensor: usize) {
    sort_short(axes, |axis| std::cmp::Reverse(axis.step(tensor).wrapping_sub(1)));
}

/// Drops loops that run once, and merges neighbours that all tensors see as one.
#[inline(never)]
pub fn fuse(axes: &mut Axes) {
    axes.as_vector().retain(|axis| axis.extent != 1);
    axes.as_vector().dedup_by(|inner, outer| {
        let fusable = [LEFT, RIGHT, OUT].iter().all(|&tensor| outer.continues(inner, tensor));
        if fusable {
            *outer = Axis { extent: outer.extent * inner.extent, strides: inner.strides };
        }
        fusable
    });
}

/// The stride of the one loop that `axes` amount to in `tensor`, if they do.
#[inline]
pub fn single_stride(axes: &[Axis], tensor: usize) -> Option<isize> {
    let mut moving = axes.iter().rev().filter(|axis| axis.extent > 1);
    let Some(innermost) = moving.next() else { return Some(0) };
    moving.try_fold(innermost, |inner, outer| outer.continues(inner, tensor).then_some(outer))?;
    Some(innermost.strides[tensor])
}

/// Whether every turn of `axes` from `origin` is among the first `len` places of `tensor`.
#[inline]
pub fn stays_within(axes: &[Axis], origin: Offsets, tensor: usize, len: usize) -> bool {
    let (mut least, mut most) = (origin[tensor] as i128, origin[tensor] as i128);
    for axis in axes {
        let reach = axis.strides[tensor] as i128 * (axis.extent as i128 - 1);
        (least, most) = (least.saturating_add(reach.min(0)), most.saturating_add(reach.max(0)));
    }
    0 <= least && most < len as i128
}

/// The cells of `tensor` that a nest reaches.
pub fn cells_in(axes: &[Axis], tensor: usize) -> usize {
    axes.iter().filter(|axis| axis.strides[tensor] != 0).map(|axis| axis.extent).product()
}

/// The offsets at every turn of a nest, in order. No extent may be zero.
pub struct Walk<'a> {
    axes: &'a [Axis],
    turns: PerAxis,
    next: Option<Offsets>,
}

#[inline]
pub fn walk(axes: &[Axis], origin: Offsets) -> Walk<'_> {
    Walk { axes, turns: PerAxis::repeated(0, axes.len()), next: Some(origin) }
}

impl Walk<'_> {
    /// Skips the first `turns` of a walk that has not begun.
    pub fn starting_at(mut self, mut turns: usize) -> Self {
        for (axis, turn) in self.axes.iter().zip(self.turns.iter_mut()).rev() {
            (*turn, turns) = (turns % axis.extent, turns / axis.extent);
            self.next = self.next.map(|offsets| axis.advanced(offsets, *turn));
        }
        self
    }
}

impl Iterator for Walk<'_> {
    type Item = Offsets;

    #[inline(always)]
    fn next(&mut self) -> Option<Offsets> {
        let current = self.next.take()?;
        let mut offsets = current;
        for (axis, turn) in self.axes.iter().zip(self.turns.iter_mut()).rev() {
            if *turn + 1 < axis.extent {
                *turn += 1;
                self.next = Some(axis.advanced(offsets, 1));
                break;
            }
            offsets = axis.advanced(offsets, std::mem::take(turn).wrapping_neg());
        }
        Some(current)
    }
}

/// Fills `table` with the offsets at every turn of a nest.
pub fn tabulate<'a>(
    axes: &[Axis],
    origin: Offsets,
    table: &'a mut Vec<Offsets>,
) -> Result<&'a [Offsets]> {
    let (inner, outer) = axes.split_last().unwrap_or((&Axis::UNIT, &[]));
    table.clear();
    scratch::reserve(table, steps(axes))?;
    for corner in walk(outer, origin) {
        table.extend((0..inner.extent).map(|turn| inner.advanced(corner, turn)));
    }
    Ok(table)
}

/// A nest cut into boxes.
#[derive(Clone)]
pub struct Tiling {
    axes: Axes,
    sides: PerAxis,
}

impl Tiling {
    /// Shrinks the box until it has at most `budget` steps, or `cost` refuses every axis.
    ///
    /// `cost` gives the memory that a side of some length spans along an axis. The side that spans
    /// the most is cut first, which leaves every tensor's contiguous segments about equally long.
    pub fn new(axes: &[Axis], budget: usize, cost: &dyn Fn(&Axis, usize) -> Option<usize>) -> Self {
        let mut sides: PerAxis = axes.iter().map(|axis| axis.extent).collect();
        while volume(&sides).is_none_or(|volume| volume > budget) {
            let costs = axes.iter().zip(sides.iter_mut()).filter(|(_, side)| **side > 1);
            let costs = costs.filter_map(|(axis, side)| Some((cost(axis, *side)?, side)));
            let Some((_, side)) = costs.rev().max_by_key(|(cost, _)| *cost) else { break };
            // Whole vectors where the side is long enough to afford them.
            *side = side.div_ceil(2).next_multiple_of(if *side >= 24 { 8 } else { 1 });
        }
        Self { axes: axes.into(), sides }
    }

    /// Boxes whose contiguous segments in `tensors` are as long as they can be.
    pub fn compact_in(axes: &[Axis], budget: usize, tensors: &[usize]) -> Self {
        Self::new(axes, budget, &|axis, side| Some(side * axis.shortest_step(tensors).unwrap_or(1)))
    }

    pub fn count(&self) -> usize {
        self.axes.iter().zip(&self.sides).map(|(axis, &side)| axis.extent.div_ceil(side)).product()
    }

    /// The loops of box `index`; `offsets` move to its corner.
    pub fn tile(&self, mut index: usize, offsets: &mut Offsets) -> Axes {
        let mut tile = self.axes.clone();
        for (axis, &side) in tile.iter_mut().zip(&self.sides).rev() {
            let count = axis.extent.div_ceil(side);
            let start = index % count * side;
            index /= count;
            *offsets = axis.advanced(*offsets, start);
            axis.extent = side.min(axis.extent - start);
        }
        tile
    }
}
