//! Moving blocks into other blocks or into dense cells, with their axes permuted or summed.

use std::borrow::Cow;

use super::{Blocks, divided};
use crate::index::grid::{Block, Cuts, Grid};
use crate::index::nest::{Axes, Axis, OUT};
use crate::index::{PerAxis, picked, row_major_strides};
use crate::kernel::{Held, Labeled, Prior, Target, dense};
use crate::{Result, Scalar, memory, parallel};

/// Adds a block to `out`, whose axis `n` has `strides[n]` and takes the block's `axes[n]`.
fn put<T: Scalar>(
    (source, block): (&Blocks<'_, T>, &Block),
    axes: &[usize],
    (strides, corner): (&[isize], &[usize]),
    out: &mut [T],
    prior: Prior,
) -> Result<()> {
    let (extents, own_corner) =
        (source.grid.extents(&block.coords), source.grid.corner(&block.coords));
    let mut loops: Axes = extents
        .iter()
        .zip(&block.strides)
        .map(|(&extent, &from)| Axis { extent, strides: [from, 0, 0] })
        .collect();
    let mut first = 0;
    for (n, &axis) in axes.iter().enumerate() {
        loops[axis].strides[OUT] += strides[n];
        first += (own_corner[axis] - corner[n]) * strides[n] as usize;
    }
    loops.retain(|axis| axis.extent > 1);
    dense::add(loops, [block.origin, 0, first], source.data.cells(), out, prior)
}

/// The sum of `sources` as packed blocks under `cuts`, none of which may cross a source's block.
/// Axis `n` of the result is their `axes[n]`, and their other axes are summed.
pub fn collect<T: Scalar>(
    sources: &[&Blocks<'_, T>],
    axes: &[usize],
    cuts: Vec<Cuts>,
) -> Result<Blocks<'static, T>> {
    let empty = Grid { cuts, blocks: Vec::new() };
    let mut parts =
        memory::with_capacity(sources.iter().map(|source| source.grid.blocks.len()).sum())?;
    for &source in sources {
        let home = |block: &Block| empty.around(&picked(&source.grid.corner(&block.coords), axes));
        parts.extend(source.grid.blocks.iter().map(|block| (home(block), (source, block))));
    }
    parts.sort_by(|a, b| a.0.cmp(&b.0));
    let groups = parts.chunk_by(|a, b| a.0 == b.0);
    let grid = Grid::packed(empty.cuts, groups.clone().map(|group| group[0].0.clone()).collect())?;
    let mut data = memory::zeros(grid.cells())?;
    let tasks =
        groups.zip(&grid.blocks).zip(divided(&grid, &mut data)?).map(|task @ ((group, _), _)| {
            (group.iter().map(|(_, (source, block))| source.grid.cells_of(block)).sum(), task)
        });
    parallel::for_each_uneven(tasks.collect(), |(): &mut (), ((group, home), out)| {
        let corner = grid.corner(&home.coords);
        group.iter().enumerate().try_for_each(|(number, &(_, part))| {
            let prior = if number == 0 { Prior::Zeros } else { Prior::Addend };
            put(part, axes, (&home.strides, &corner), out, prior)
        })
    })?;
    Ok(Blocks { grid: Cow::Owned(grid), data: Held::Owned(data) })
}

/// Adds `source`, which has just the destination's labels, to the destination.
pub fn put_in_cells<T: Scalar>(
    source: &Labeled<Blocks<'_, T>>,
    mut target: Target<'_, T>,
) -> Result<()> {
    target.clear_if_stale()?;
    let (axes, strides) = (source.axes_of(target.labels), row_major_strides(target.shape));
    let corner = PerAxis::from_elem(0, axes.len());
    source.tensor.grid.blocks.iter().try_for_each(|block| {
        put((&source.tensor, block), &axes, (&strides, &corner), target.data, target.prior)
    })
}
