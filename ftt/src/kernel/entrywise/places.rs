//! Where a tensor's stored values are, in the order in which they lie.

use std::ops::Range;

use crate::base::axes::{PerAxis, advance, row_major_strides};
use crate::index::blocks::map::BlockMap;
use crate::index::pattern::{Cursor, Layout, Rows};
use crate::kernel::loop_nest::{Axes, Axis, LEFT, fuse, walk};

#[derive(Clone, Copy)]
pub enum Places<'a> {
    /// Every cell of a shape, in row-major order.
    Cells(&'a [usize]),
    Entries(Layout<'a>),
    /// The cells of packed blocks.
    Blocks(&'a BlockMap),
}

/// Consecutive values that lie in one row-major box.
pub struct Segment<'a> {
    /// The block's number along each axis; empty for a dense tensor.
    pub block: &'a [usize],
    corner: &'a [usize],
    extents: &'a [usize],
    /// Their places within the box.
    pub cells: Range<usize>,
}

impl Places<'_> {
    pub fn shape(self) -> PerAxis {
        match self {
            Self::Cells(shape) | Self::Entries(Layout { shape, .. }) => shape.into(),
            Self::Blocks(block_map) => block_map.shape(),
        }
    }

    /// Whether each value stands for the same cell in both.
    pub fn is_same(self, other: Places<'_>) -> bool {
        match (self, other) {
            (Self::Cells(own), Places::Cells(other)) => own == other,
            (Self::Entries(own), Places::Entries(other)) => {
                let is_one = (&raw const *own.pattern).addr() == (&raw const *other.pattern).addr();
                (own.shape, own.split) == (other.shape, other.split)
                    && (is_one || own.pattern == other.pattern)
            }
            (Self::Blocks(own), Places::Blocks(other)) => own == other,
            _ => false,
        }
    }

    /// Divides some values among the boxes that hold them. The entries of a sparse tensor lie in none.
    pub fn segments(self, values: Range<usize>, visit: &mut dyn FnMut(Segment<'_>)) {
        match self {
            Self::Entries(_) => unreachable!("entries lie in no box"),
            _ if values.is_empty() => {}
            Self::Cells(extents) => {
                let corner = &PerAxis::repeated(0, extents.len());
                visit(Segment { block: &[], corner, extents, cells: values });
            }
            Self::Blocks(map) => {
                let first = map.blocks.partition_point(|block| block.origin <= values.start) - 1;
                for block in map.blocks[first..].iter().take_while(|own| own.origin < values.end) {
                    let (corner, extents) =
                        (&map.corner(&block.coords), &map.extents(&block.coords));
                    let cells = values.start.saturating_sub(block.origin)
                        ..map.cells_of(block).min(values.end - block.origin);
                    visit(Segment { block: &block.coords, corner, extents, cells });
                }
            }
        }
    }

    /// Gives each of `slots`, which stand for `values`, to `visit` with its number among them and its coordinates.
    #[inline]
    pub fn visit<S>(
        self,
        values: Range<usize>,
        slots: &mut [S],
        mut visit: impl FnMut(&mut S, usize, &[usize]),
    ) {
        let Self::Entries(layout) = self else {
            let mut done = 0;
            return self.lines(values, &mut |coords, len| {
                let line = slots[done..done + len].iter_mut().zip(done..);
                match *coords {
                    // With the rank known, the coordinates stay in registers.
                    [row, first] => line
                        .zip(first..)
                        .for_each(|((slot, number), column)| visit(slot, number, &[row, column])),
                    _ => line.for_each(|(slot, number)| {
                        visit(slot, number, coords);
                        coords.last_mut().into_iter().for_each(|last| *last += 1);
                    }),
                }
                done += len;
            });
        };
        let (pattern, first) = (layout.pattern, values.start);
        if let ([_, _], 1, None) = (layout.shape, layout.split, &pattern.dictionary) {
            for (row, entries) in pattern.rows_within(values) {
                let row = if let Rows::Listed(keys) = &pattern.rows {
                    keys.data[row] as usize
                } else {
                    row
                };
                let numbers = entries.start - first..entries.end - first;
                let line = slots[numbers.clone()].iter_mut().zip(numbers);
                for ((slot, number), column) in line.zip(pattern.columns.within(entries).iter()) {
                    visit(slot, number, &[row, column as usize]);
                }
            }
            return;
        }
        let mut coords = PerAxis::repeated(0, layout.shape.len());
        let (mut cursor, coords) = (Cursor::new(layout, first), &mut coords[..]);
        for (slot, entry) in slots.iter_mut().zip(values) {
            cursor.seek(pattern, entry, coords);
            visit(slot, entry - first, coords);
        }
    }

    /// The runs along the last axis, each as its first coordinates, which `visit` may change, and its length.
    fn lines(self, values: Range<usize>, visit: &mut dyn FnMut(&mut [usize], usize)) {
        self.segments(values, &mut |Segment { corner, extents, cells, .. }| {
            let Some((&width, outer)) = extents.split_last() else { return visit(&mut [], 1) };
            let strides = row_major_strides(extents);
            let step = |axis: usize| cells.start / strides[axis] as usize % extents[axis];
            let (mut steps, mut coords): (PerAxis, _) =
                ((0..extents.len()).map(step).collect(), PerAxis::from_slice(corner));
            let (steps, coords, mut left) = (&mut steps[..], &mut coords[..], cells.len());
            while left > 0 {
                (0..coords.len()).for_each(|axis| coords[axis] = corner[axis] + steps[axis]);
                let len = left.min(width - std::mem::take(&mut steps[outer.len()]));
                visit(coords, len);
                advance(&mut steps[..outer.len()], outer);
                left -= len;
            }
        });
    }
}

impl Segment<'_> {
    /// Where its cells are in strided data, as runs: each one's first offset, stride and length.
    #[inline]
    pub fn runs(
        &self,
        origin: usize,
        strides: &[isize],
        mut visit: impl FnMut(usize, isize, usize),
    ) {
        let (axes, corner) = self.loops(origin, strides);
        let (inner, outer) = axes.split_last().unwrap_or((&Axis::UNIT, &[]));
        let (mut skipped, mut left) = (self.cells.start % inner.extent, self.cells.len());
        for line in walk(outer, [corner, 0, 0]).starting_at(self.cells.start / inner.extent) {
            let len = left.min(inner.extent - skipped);
            visit(
                inner.advanced(line, std::mem::take(&mut skipped))[LEFT],
                inner.strides[LEFT],
                len,
            );
            left -= len;
            if left == 0 {
                break;
            }
        }
    }

    fn loops(&self, origin: usize, strides: &[isize]) -> (Axes, usize) {
        let axis = |(&extent, &stride)| Axis { extent, strides: [stride, 0, 0] };
        let mut axes: Axes = self.extents.iter().zip(strides).map(axis).collect();
        let moves = axes.iter().zip(self.corner);
        let corner = moves.fold([origin, 0, 0], |at, (axis, &steps)| axis.advanced(at, steps));
        fuse(&mut axes);
        (axes, corner[LEFT])
    }
}
