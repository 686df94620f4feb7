//! The product of two block-sparse tensors.
//!
//! Each pair of supernodes that meet is a task, with result blocks of its own. Large blocks multiply where
//! they lie. Small ones are copied side by side, so that one matrix product does them all.
//!
//! It costs the products of matching blocks, and a fixed set-up for each product or copy, which decides between the
//! two.

use std::borrow::Cow;

use ftt_plan::Class;

use super::operand::{Blocks, divided};
use crate::base::axes::{PerAxis, has, labels_where, places_of};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::progress::Progress;
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::{memory, parallel, trace};
use crate::index::blocks::map::{Block, BlockMap};
use crate::index::blocks::pairing::Pairing;
use crate::index::blocks::supernodes::{Side, Supernode};
use crate::kernel::dense::loops::Loops;
use crate::kernel::dense::{copy, multiply_loops};
use crate::kernel::loop_nest::{Axes, Axis, LEFT, OUT, RIGHT};
use crate::kernel::{Cells, Held, Labeled, Prior};
use crate::scalar::is_float;
use crate::{Result, Scalar, tuning};

/// Contracts two operands, each of whose labels is shared or in `out`. The result is packed.
pub fn multiply<T: Scalar>(
    [mut left, mut right]: [Labeled<Blocks<'_, T>>; 2],
    out: &[usize],
    progress: Progress<'_>,
) -> Result<Blocks<'static, T>> {
    let _span = trace::described(&"block-by-block product", || {
        left.tensor.block_map.cells() + right.tensor.block_map.cells()
    });
    left.cut_like(&right)?;
    right.cut_like(&left)?;
    let batch = labels_where(out, &|label| left.has(label) && right.has(label));
    let own = [
        labels_where(out, &|label| !right.has(label)),
        labels_where(out, &|label| !left.has(label)),
    ];
    let depth = labels_where(&left.labels, &|label| !has(out, label));
    let sides = [(&left, &own[LEFT]), (&right, &own[RIGHT])].map(|(operand, own)| Side {
        block_map: &operand.tensor.block_map,
        batch: operand.axes_of(&batch),
        own: operand.axes_of(own),
        depth: operand.axes_of(&depth),
    });
    let source = |&label: &usize| {
        left.axis_of(label).map_or_else(|| (RIGHT, right.axes_of(&[label])[0]), |axis| (LEFT, axis))
    };
    let sources: PerAxis<_> = out.iter().map(source).collect();
    let (pairing, block_map) = Pairing::of(&sides, &sources)?;
    let mut data = scratch::stale_cells(block_map.cells())?;

    let mut cells = divided(&block_map, &mut data)?;
    let mut homes = pairing
        .homes
        .iter()
        .map(|&number| (&block_map.blocks[number], std::mem::take(&mut cells[number])));
    let tasks = pairing.meetings.iter().map(|meeting| {
        let supernodes = pairing.supernodes_of(meeting);
        let homes = memory::collect(
            homes.by_ref().take(supernodes[LEFT].lines().len() * supernodes[RIGHT].lines().len()),
        )?;
        let moved = homes.iter().map(|(_, cells)| cells.len() + product_cost() as usize).sum();
        let work = (meeting.products
            / if is_float::<T>() { 2 * tuning::products_per_step() } else { 1 })
        .saturating_add(moved);
        Ok((work, (work, supernodes, homes)))
    });
    let tasks = memory::try_collect(tasks)?;
    let meter = progress.meter(tasks.iter().fold(0, |total, task| task.0.saturating_add(total)));
    let multiplier = Multiplier {
        inputs: [left.tensor.data.cells(), right.tensor.data.cells()],
        batch: places_of(out, &batch),
        own: [places_of(out, &own[LEFT]), places_of(out, &own[RIGHT])],
        sides,
    };
    let run = |(matches, panels): &mut (Vec<_>, Recycled<Panels<T>>),
               (work, supernodes, mut homes): Task<'_, T>| {
        supernodes[LEFT].matches(supernodes[RIGHT], matches);
        if multiplier.fusing_pays(supernodes, matches) {
            note(Choice::BlocksFused);
            multiplier.fused(supernodes, matches, &mut homes, panels)?;
        } else {
            note(Choice::BlocksInPlace);
            multiplier.in_place(supernodes, matches, &mut homes)?;
        }
        meter.advance(work)
    };
    // A product may copy its blocks. For small ones that is scratch; large ones are charged, one after another.
    let is_large = |block_map: &BlockMap| {
        block_map
            .blocks
            .iter()
            .any(|block| block_map.cells_of(block) * size_of::<T>() > tuning::kept_bytes() / 4)
    };
    if budget::is_limited()
        && [&*left.tensor.block_map, &*right.tensor.block_map, &block_map].into_iter().any(is_large)
    {
        parallel::for_each_with(1, tasks.into_iter().map(|(_, task)| task), run)?;
    } else {
        let _suspended = budget::suspend();
        parallel::for_each_uneven(tasks, run)?;
    }
    for held in [left.tensor.data, right.tensor.data] {
        if let Held::Owned(cells) = held {
            scratch::spare(cells);
        }
    }
    Ok(Blocks { block_map: Cow::Owned(block_map), data: Held::Owned(data) })
}

struct Panels<T> {
    left: Vec<T>,
    right: Vec<T>,
    product: Vec<T>,
}
scratch!(Panels<T> { left, right, product });

/// A task's result blocks with their cells, by rows and then columns.
type Homes<'a, T> = [(&'a Block, &'a mut [T])];

/// Its work, its two supernodes, and their result blocks.
type Task<'a, T> = (usize, [&'a Supernode; 2], Vec<(&'a Block, &'a mut [T])>);

struct Multiplier<'a, T> {
    sides: [Side<'a>; 2],
    inputs: [Cells<'a, T>; 2],
    /// The result's axes for the batch, and for each operand's own.
    batch: PerAxis,
    own: [PerAxis; 2],
}

impl<T: Scalar> Multiplier<'_, T> {
    fn block(&self, side: usize, number: usize) -> &Block {
        &self.sides[side].block_map.blocks[number]
    }

    /// The cells in depth of one match.
    fn depth_of(&self, rows: &Supernode, [place, _]: [usize; 2]) -> usize {
        let (side, line) =
            (&self.sides[LEFT], rows.lines().next().expect("a supernode has a line"));
        side.block_map.cells_along(&side.depth, &self.block(LEFT, line[place]).coords)
    }

    /// How many of `matches` are sure to make no more than a run.
    fn matches_in_a_run(&self, rows: &Supernode, matches: &[[usize; 2]]) -> usize {
        let deepest = matches.iter().map(|&found| self.depth_of(rows, found)).max();
        longest_run::<T>() / deepest.unwrap_or(1)
    }

    fn fusing_pays(&self, supernodes: [&Supernode; 2], matches: &[[usize; 2]]) -> bool {
        let depths = matches.iter().map(|&found| self.depth_of(supernodes[LEFT], found));
        let longest =
            depths.clone().chain(supernodes.map(|supernode| supernode.width)).max().unwrap_or(0);
        if !self.batch.is_empty() || longest > tuning::largest_fused_side() {
            return false;
        }
        let cells =
            [supernodes[LEFT].width, supernodes[RIGHT].width, depths.sum()].map(|n| n as f64);
        let blocks =
            [supernodes[LEFT].lines().len(), supernodes[RIGHT].lines().len(), matches.len()]
                .map(|n| n as f64);
        // Each of the three matrices lacks one side, and is used once for each block along that.
        let (mut in_place, mut fused) =
            (product_cost() * blocks.iter().product::<f64>(), product_cost());
        for [a, b, lacking] in [[0, 1, 2], [1, 2, 0], [2, 0, 1]] {
            in_place += cells[a] * cells[b] * blocks[lacking] * tuning::cell_cost();
            fused += cells[a] * cells[b] * 2.0 * tuning::cell_cost()
                + blocks[a] * blocks[b] * tuning::call_cost();
        }
        fused < in_place
    }

    fn in_place(
        &self,
        supernodes: [&Supernode; 2],
        matches: &[[usize; 2]],
        homes: &mut Homes<'_, T>,
    ) -> Result<()> {
        let pairs = supernodes[LEFT]
            .lines()
            .flat_map(|row| supernodes[RIGHT].lines().map(move |column| [row, column]));
        let run = self.matches_in_a_run(supernodes[LEFT], matches);
        for (lines, (home, cells)) in pairs.zip(homes) {
            let whole = Mark::now();
            cells_in_pairs(cells, 0..matches.len(), run, &mut |numbers, cells| {
                for (number, places) in numbers.clone().zip(&matches[numbers]) {
                    let blocks =
                        [LEFT, RIGHT].map(|side| self.block(side, lines[side][places[side]]));
                    let prior = if number == 0 { Prior::Stale } else { Prior::Addend };
                    let origin = [blocks[LEFT].origin, blocks[RIGHT].origin, 0];
                    let mark = Mark::now();
                    multiply_loops(
                        &mut self.loops(blocks, home),
                        origin,
                        self.inputs,
                        cells,
                        prior,
                        Progress::NONE,
                    )?;
                    mark.settle(|| 0);
                }
                Ok(())
            })?;
            whole.settle(|| 0);
        }
        Ok(())
    }

    fn loops(&self, blocks: [&Block; 2], home: &Block) -> Loops {
        let ([left, right], mut loops) = (&self.sides, Loops::default());
        let mut push = |class, axes: [Option<usize>; 3]| {
            let side = usize::from(axes[LEFT].is_none());
            let extent = self.sides[side]
                .block_map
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
            let extent = self.sides[side].block_map.extent(axis, &block.coords);
            if extent > 1 {
                loops.push(Axis { extent, strides: [strides(n), 0, (step * cells) as isize] });
            }
            cells *= extent;
        }
        cells
    }

    /// Copies a supernode's blocks at `matches` into a panel with these steps across and in depth.
    fn pack(
        &self,
        side: usize,
        supernode: &Supernode,
        matches: &[[usize; 2]],
        steps: [usize; 2],
        panel: &mut [T],
    ) -> Result<()> {
        let (Side { own, depth, .. }, mut across) = (&self.sides[side], 0);
        for line in supernode.lines() {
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
        supernodes: [&Supernode; 2],
        matches: &[[usize; 2]],
        homes: &mut Homes<'_, T>,
        panels: &mut Panels<T>,
    ) -> Result<()> {
        let [rows, columns] = supernodes.map(|supernode| supernode.width);
        scratch::pad_to(&mut panels.product, rows * columns)?;
        let Panels { left, right, product } = panels;
        let (product, run) =
            (&mut product[..rows * columns], self.matches_in_a_run(supernodes[LEFT], matches));
        cells_in_pairs(product, 0..matches.len(), run, &mut |numbers, product| {
            let prior = if numbers.start == 0 { Prior::Stale } else { Prior::Addend };
            self.add_layers(supernodes, &matches[numbers], [left, right], product, prior)
        })?;
        self.unpack(supernodes, product, homes)
    }

    /// Multiplies the supernodes' blocks at `matches`, as much depth at a time as fits the panels.
    fn add_layers(
        &self,
        supernodes: [&Supernode; 2],
        mut matches: &[[usize; 2]],
        [left, right]: [&mut Vec<T>; 2],
        product: &mut [T],
        mut prior: Prior,
    ) -> Result<()> {
        let [rows, columns] = supernodes.map(|supernode| supernode.width);
        while !matches.is_empty() {
            let (mut count, mut depth) = (0, 0);
            while count < matches.len() && depth < tuning::fused_side() {
                (count, depth) =
                    (count + 1, depth + self.depth_of(supernodes[LEFT], matches[count]));
            }
            let layer = matches.split_off(..count).expect("just counted");
            scratch::pad_to(left, rows * depth)?;
            scratch::pad_to(right, depth * columns)?;
            self.pack(LEFT, supernodes[LEFT], layer, [depth, 1], left)?;
            self.pack(RIGHT, supernodes[RIGHT], layer, [1, columns], right)?;
            let mut loops = Loops::default();
            let all = [
                (Class::External, rows, [depth, 0, columns]),
                (Class::External, columns, [0, 1, 1]),
                (Class::Internal, depth, [1, columns, 0]),
            ];
            for (class, extent, strides) in all.into_iter().filter(|&(_, extent, _)| extent > 1) {
                loops.push(class, Axis { extent, strides: strides.map(|stride| stride as isize) });
            }
            let mark = Mark::now();
            multiply_loops(
                &mut loops,
                [0; 3],
                [Cells::new(left), Cells::new(right)],
                product,
                prior,
                Progress::NONE,
            )?;
            mark.settle(|| 0);
            prior = Prior::Addend;
        }
        Ok(())
    }

    fn unpack(
        &self,
        supernodes: [&Supernode; 2],
        product: &[T],
        homes: &mut Homes<'_, T>,
    ) -> Result<()> {
        let (mut homes, mut first_row, columns) = (homes.iter_mut(), 0, supernodes[RIGHT].width);
        for row in supernodes[LEFT].lines() {
            let (mut first_column, mut sizes) = (0, [0; 2]);
            for (column, (home, cells)) in supernodes[RIGHT].lines().zip(&mut homes) {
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

/// A product sets up three matrices.
fn product_cost() -> f64 {
    3.0 * tuning::call_cost()
}
