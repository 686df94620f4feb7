//! The product of two block-sparse tensors.
//!
//! Each pair of bands that meet is a task, with result blocks of its own. Large blocks multiply where
//! they lie. Small ones are copied side by side, so that one matrix product does them all.

use std::borrow::Cow;

use ftt_plan::Class;

use super::{Blocks, divided};
use crate::index::PerAxis;
use crate::index::bands::{Band, Side, intersect};
use crate::index::grid::{Block, Grid};
use crate::index::nest::{Axes, Axis, LEFT, OUT, RIGHT};
use crate::kernel::dense::{Loops, copy, multiply_loops};
use crate::kernel::operand::{places_of, those};
use crate::kernel::{Cells, Held, Labeled, Prior};
use crate::recycle::{self, Recycled, scratch};
use crate::scalar::is_float;
use crate::watch::Watch;
use crate::{Result, Scalar, memory, parallel, tuning};

/// Contracts two operands, each of whose labels is shared or in `out`. The result is packed.
pub fn multiply<T: Scalar>(
    [mut left, mut right]: [Labeled<Blocks<'_, T>>; 2],
    out: &[usize],
    watch: Watch<'_>,
) -> Result<Blocks<'static, T>> {
    left.tensor.refine(|axis| Some(&right.tensor.grid.cuts[right.axis_of(left.labels[axis])?]))?;
    right.tensor.refine(|axis| Some(&left.tensor.grid.cuts[left.axis_of(right.labels[axis])?]))?;
    let batch = those(out, |label| left.has(label) && right.has(label));
    let own = [those(out, |label| !right.has(label)), those(out, |label| !left.has(label))];
    let depth = those(&left.labels, |label| !out.contains(&label));
    let sides = [(&left, &own[LEFT]), (&right, &own[RIGHT])].map(|(operand, own)| Side {
        grid: &operand.tensor.grid,
        batch: operand.axes_of(&batch),
        own: operand.axes_of(own),
        depth: operand.axes_of(&depth),
    });
    let (bands, meetings) = intersect(&sides)?;

    let source = |&label: &usize| {
        left.axis_of(label).map_or_else(|| (RIGHT, right.axes_of(&[label])[0]), |axis| (LEFT, axis))
    };
    let sources: PerAxis<_> = out.iter().map(source).collect();
    let pair = |numbers: [usize; 2]| [LEFT, RIGHT].map(|side| &bands[side][numbers[side]]);
    let count = meetings.iter().fold(0, |count: usize, meeting| {
        count.saturating_add(pair(meeting.bands).iter().map(|band| band.lines().len()).product())
    });
    let watch = watch.holding(count as f64 * tuning::BOOKKEEPING_BYTES)?;
    let mut coords: Vec<PerAxis> = memory::with_capacity(count)?;
    for [rows, columns] in meetings.iter().map(|meeting| pair(meeting.bands)) {
        for lines in rows.lines().flat_map(|row| columns.lines().map(move |column| [row, column])) {
            coords.push(
                sources
                    .iter()
                    .map(|&(side, axis)| sides[side].grid.blocks[lines[side][0]].coords[axis])
                    .collect(),
            );
        }
    }
    let cuts = sources.iter().map(|&(side, axis)| sides[side].grid.cuts[axis].clone()).collect();
    let grid = Grid::packed(cuts, memory::copied(&coords)?)?;
    watch.holding(grid.cells() as f64 * size_of::<T>() as f64)?;
    let mut data = recycle::stale_cells(grid.cells())?;

    let mut cells = divided(&grid, &mut data)?;
    let mut homes = coords.iter().map(|coords| {
        let number = grid.find(coords).expect("just listed");
        (&grid.blocks[number], std::mem::take(&mut cells[number]))
    });
    let tasks = meetings.iter().map(|meeting| {
        let bands = pair(meeting.bands);
        let homes = memory::collect(
            homes.by_ref().take(bands[LEFT].lines().len() * bands[RIGHT].lines().len()),
        )?;
        let moved =
            homes.iter().map(|(_, cells)| cells.len() + tuning::PRODUCT_START as usize).sum();
        let work = (meeting.products / if is_float::<T>() { 16 } else { 1 }).saturating_add(moved);
        Ok((work, (work, bands, homes)))
    });
    let tasks = memory::try_collect(tasks)?;
    let meter = watch.meter(tasks.iter().fold(0, |total, task| task.0.saturating_add(total)));
    let multiplier = Multiplier {
        inputs: [left.tensor.data.cells(), right.tensor.data.cells()],
        batch: places_of(out, &batch),
        own: [places_of(out, &own[LEFT]), places_of(out, &own[RIGHT])],
        sides,
    };
    parallel::for_each_uneven(
        tasks,
        |(matches, panels): &mut (Vec<_>, Recycled<Panels<T>>), (work, bands, mut homes)| {
            bands[LEFT].matches(bands[RIGHT], matches);
            if multiplier.fusing_pays(bands, matches) {
                multiplier.fused(bands, matches, &mut homes, panels)?;
            } else {
                multiplier.in_place(bands, matches, &mut homes)?;
            }
            meter.advance(work)
        },
    )?;
    for held in [left.tensor.data, right.tensor.data] {
        if let Held::Owned(cells) = held {
            recycle::spare(cells);
        }
    }
    Ok(Blocks { grid: Cow::Owned(grid), data: Held::Owned(data) })
}

struct Panels<T> {
    left: Vec<T>,
    right: Vec<T>,
    product: Vec<T>,
}
scratch!(Panels<T> { left, right, product });

/// A task's result blocks with their cells, by rows and then columns.
type Homes<'a, T> = [(&'a Block, &'a mut [T])];

struct Multiplier<'a, T> {
    sides: [Side<'a>; 2],
    inputs: [Cells<'a, T>; 2],
    /// The result's axes for the batch, and for each operand's own.
    batch: PerAxis,
    own: [PerAxis; 2],
}

impl<T: Scalar> Multiplier<'_, T> {
    fn block(&self, side: usize, number: usize) -> &Block {
        &self.sides[side].grid.blocks[number]
    }

    /// The cells in depth of one match.
    fn depth_of(&self, rows: &Band, [place, _]: [usize; 2]) -> usize {
        let (side, line) = (&self.sides[LEFT], rows.lines().next().expect("a band has a line"));
        side.grid.cells_along(&side.depth, &self.block(LEFT, line[place]).coords)
    }

    fn fusing_pays(&self, bands: [&Band; 2], matches: &[[usize; 2]]) -> bool {
        let depths = matches.iter().map(|&found| self.depth_of(bands[LEFT], found));
        let longest = depths.clone().chain(bands.map(|band| band.width)).max().unwrap_or(0);
        if !self.batch.is_empty() || longest > 2 * tuning::FUSED_SIDE {
            return false;
        }
        let cells = [bands[LEFT].width, bands[RIGHT].width, depths.sum()].map(|n| n as f64);
        let blocks = [bands[LEFT].lines().len(), bands[RIGHT].lines().len(), matches.len()]
            .map(|n| n as f64);
        // Each of the three matrices lacks one side, and is used once for each block along that.
        let (mut in_place, mut fused) =
            (tuning::PRODUCT_START * blocks.iter().product::<f64>(), tuning::PRODUCT_START);
        for [a, b, lacking] in [[0, 1, 2], [1, 2, 0], [2, 0, 1]] {
            in_place += cells[a] * cells[b] * blocks[lacking] * tuning::CELL_USE;
            fused += cells[a] * cells[b] * (tuning::CELL_USE + tuning::CELL_COPY)
                + blocks[a] * blocks[b] * tuning::COPY_START;
        }
        fused < in_place
    }

    fn in_place(
        &self,
        bands: [&Band; 2],
        matches: &[[usize; 2]],
        homes: &mut Homes<'_, T>,
    ) -> Result<()> {
        let pairs = bands[LEFT]
            .lines()
            .flat_map(|row| bands[RIGHT].lines().map(move |column| [row, column]));
        for (lines, (home, cells)) in pairs.zip(homes) {
            for (number, places) in matches.iter().enumerate() {
                let blocks = [LEFT, RIGHT].map(|side| self.block(side, lines[side][places[side]]));
                let prior = if number == 0 { Prior::Stale } else { Prior::Addend };
                let origin = [blocks[LEFT].origin, blocks[RIGHT].origin, 0];
                multiply_loops(
                    &mut self.loops(blocks, home),
                    origin,
                    self.inputs,
                    cells,
                    prior,
                    Watch::NONE,
                )?;
            }
        }
        Ok(())
    }

    fn loops(&self, blocks: [&Block; 2], home: &Block) -> Loops {
        let ([left, right], mut loops) = (&self.sides, Loops::default());
        let mut push = |class, axes: [Option<usize>; 3]| {
            let side = usize::from(axes[LEFT].is_none());
            let extent = self.sides[side]
                .grid
                .extent(axes[side].expect("an operand has it"), &blocks[side].coords);
            let holders = [blocks[LEFT], blocks[RIGHT], home];
            let strides =
                [LEFT, RIGHT, OUT].map(|n| axes[n].map_or(0, |axis| holders[n].strides[axis]));
            if extent > 1 {
                loops.push(class, Axis { extent, strides });
            }
        };
        (0..self.batch.len()).for_each(|n| {
            push(Class::Batch, [left.batch[n], right.batch[n], self.batch[n]].map(Some))
        });
        (0..left.own.len()).for_each(|n| {
            push(Class::External, [Some(left.own[n]), None, Some(self.own[LEFT][n])])
        });
        (0..right.own.len()).for_each(|n| {
            push(Class::External, [None, Some(right.own[n]), Some(self.own[RIGHT][n])])
        });
        (0..left.depth.len())
            .for_each(|n| push(Class::Internal, [Some(left.depth[n]), Some(right.depth[n]), None]));
        loops
    }

    /// Adds the loops that lay `axes` of an operand's block along a line of a panel, `step` apart.
    /// `strides` gives each one's stride on the other end of the copy. Returns their cells.
    fn lay(
        &self,
        (side, block): (usize, &Block),
        axes: &[usize],
        strides: impl Fn(usize) -> isize,
        step: usize,
        loops: &mut Axes,
    ) -> usize {
        let mut cells = 1;
        for (n, &axis) in axes.iter().enumerate().rev() {
            let extent = self.sides[side].grid.extent(axis, &block.coords);
            if extent > 1 {
                loops.push(Axis { extent, strides: [strides(n), 0, (step * cells) as isize] });
            }
            cells *= extent;
        }
        cells
    }

    /// Copies a band's blocks at `matches` into a panel with these steps across and in depth.
    fn pack(
        &self,
        side: usize,
        band: &Band,
        matches: &[[usize; 2]],
        steps: [usize; 2],
        panel: &mut [T],
    ) -> Result<()> {
        let (Side { own, depth, .. }, mut across) = (&self.sides[side], 0);
        for line in band.lines() {
            let (mut deep, mut width) = (0, 0);
            for block in matches.iter().map(|places| self.block(side, line[places[side]])) {
                let (mut loops, first) = (Axes::new(), across * steps[0] + deep * steps[1]);
                width =
                    self.lay((side, block), own, |n| block.strides[own[n]], steps[0], &mut loops);
                deep += self.lay(
                    (side, block),
                    depth,
                    |n| block.strides[depth[n]],
                    steps[1],
                    &mut loops,
                );
                copy(loops, [block.origin, 0, first], self.inputs[side], panel, Prior::Zeros)?;
            }
            across += width;
        }
        Ok(())
    }

    fn fused(
        &self,
        bands: [&Band; 2],
        mut matches: &[[usize; 2]],
        homes: &mut Homes<'_, T>,
        panels: &mut Panels<T>,
    ) -> Result<()> {
        let ([rows, columns], mut prior) = (bands.map(|band| band.width), Prior::Stale);
        memory::pad_to(&mut panels.product, rows * columns)?;
        let product = &mut panels.product[..rows * columns];
        while !matches.is_empty() {
            let (mut count, mut depth) = (0, 0);
            while count < matches.len() && depth < tuning::FUSED_SIDE {
                (count, depth) = (count + 1, depth + self.depth_of(bands[LEFT], matches[count]));
            }
            let layer = matches.split_off(..count).expect("just counted");
            memory::pad_to(&mut panels.left, rows * depth)?;
            memory::pad_to(&mut panels.right, depth * columns)?;
            self.pack(LEFT, bands[LEFT], layer, [depth, 1], &mut panels.left)?;
            self.pack(RIGHT, bands[RIGHT], layer, [1, columns], &mut panels.right)?;
            let mut loops = Loops::default();
            let all = [
                (Class::External, rows, [depth, 0, columns]),
                (Class::External, columns, [0, 1, 1]),
                (Class::Internal, depth, [1, columns, 0]),
            ];
            for (class, extent, strides) in all.into_iter().filter(|&(_, extent, _)| extent > 1) {
                loops.push(class, Axis { extent, strides: strides.map(|stride| stride as isize) });
            }
            multiply_loops(
                &mut loops,
                [0; 3],
                [Cells::new(&panels.left), Cells::new(&panels.right)],
                product,
                prior,
                Watch::NONE,
            )?;
            prior = Prior::Addend;
        }
        self.unpack(bands, product, homes)
    }

    fn unpack(&self, bands: [&Band; 2], product: &[T], homes: &mut Homes<'_, T>) -> Result<()> {
        let (mut homes, mut first_row, columns) = (homes.iter_mut(), 0, bands[RIGHT].width);
        for row in bands[LEFT].lines() {
            let (mut first_column, mut sizes) = (0, [0; 2]);
            for (column, (home, cells)) in bands[RIGHT].lines().zip(&mut homes) {
                let mut loops = Axes::new();
                sizes = [(LEFT, row, columns), (RIGHT, column, 1)].map(|(side, line, step)| {
                    let strides = |n: usize| home.strides[self.own[side][n]];
                    self.lay(
                        (side, self.block(side, line[0])),
                        &self.sides[side].own,
                        strides,
                        step,
                        &mut loops,
                    )
                });
                loops.iter_mut().for_each(|axis| axis.strides.swap(LEFT, OUT));
                copy(
                    loops,
                    [first_row * columns + first_column, 0, 0],
                    Cells::new(product),
                    cells,
                    Prior::Stale,
                )?;
                first_column += sizes[RIGHT];
            }
            first_row += sizes[LEFT];
        }
        Ok(())
    }
}
