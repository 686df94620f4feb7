//! Moving blocks into other blocks or into dense cells, with their axes permuted or summed.
//!
//! The sources are grouped by the block that they go to, so that tasks share no cell. It costs a sort of the blocks and
//! one pass over their cells.

use std::borrow::Cow;

use super::operand::{Blocks, divided};
use crate::base::axes::{PerAxis, picked, row_major_strides};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::sorting::sort_long;
use crate::base::{budget, memory, parallel, trace};
use crate::index::blocks::map::{Block, BlockMap, Cuts, heap_bytes};
use crate::kernel::loop_nest::{Axes, Axis, OUT};
use crate::kernel::unary::convert::dense_zeros;
use crate::kernel::{Held, Labeled, Prior, Target, dense};
use crate::{Result, Scalar};

/// Adds a block to `out`, whose axis `n` has `strides[n]` and takes the block's `axes[n]`.
fn put<T: Scalar>(
    (source, block): (&Blocks<'_, T>, &Block),
    axes: &[usize],
    (strides, corner): (&[isize], &[usize]),
    out: &mut [T],
    prior: Prior,
) -> Result<()> {
    let (extents, own_corner) =
        (source.block_map.extents(&block.coords), source.block_map.corner(&block.coords));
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
    loops.as_vector().retain(|axis| axis.extent > 1);
    dense::add(loops, [block.origin, 0, first], source.data.cells(), out, prior)
}

/// The sum of `sources` as packed blocks under `cuts`, none of which may cross a source's block.
/// Axis `n` of the result is their `axes[n]`, and their other axes are summed.
pub fn collect<T: Scalar>(
    sources: &[&Blocks<'_, T>],
    axes: &[usize],
    cuts: Vec<Cuts>,
) -> Result<Blocks<'static, T>> {
    let _span = trace::described(&"copy blocks", || {
        sources.iter().map(|source| source.block_map.cells()).sum()
    });
    let empty = BlockMap { cuts, blocks: Vec::new() };
    let mut parts =
        memory::with_capacity(sources.iter().map(|source| source.block_map.blocks.len()).sum())?;
    for &source in sources {
        let home =
            |block: &Block| empty.around(&picked(&source.block_map.corner(&block.coords), axes));
        budget::charge(source.block_map.blocks.len() * heap_bytes(axes.len()))?;
        parts.extend(source.block_map.blocks.iter().map(|block| (home(block), (source, block))));
    }
    sort_long(&mut parts, |a, b| a.0.cmp(&b.0))?;
    let groups = parts.chunk_by(|a, b| a.0 == b.0);
    // Lists that grew would be charged up to four times their size, which for tiny blocks is most of the call's memory.
    let mut homes = memory::with_capacity(groups.clone().count())?;
    homes.extend(groups.clone().map(|group| group[0].0.clone()));
    let block_map = BlockMap::packed(empty.cuts, homes)?;
    let mut data = memory::zeros(block_map.cells())?;
    let mut tasks = memory::with_capacity(block_map.blocks.len())?;
    tasks.extend(groups.zip(&block_map.blocks).zip(divided(&block_map, &mut data)?).map(
        |task @ ((group, _), _)| {
            (group.iter().map(|(_, (source, block))| source.block_map.cells_of(block)).sum(), task)
        },
    ));
    let distinct: PerAxis =
        (0..axes.len()).filter(|&n| !axes[..n].contains(&axes[n])).map(|n| axes[n]).collect();
    parallel::for_each_uneven(tasks, |(): &mut (), ((group, home), out)| {
        let corner = block_map.corner(&home.coords);
        let terms = |(source, block): (&Blocks<'_, T>, &Block)| {
            source
                .block_map
                .cells_of(block)
                .div_ceil(source.block_map.cells_along(&distinct, &block.coords))
        };
        let run =
            longest_run::<T>() / group.iter().map(|&(_, part)| terms(part)).max().unwrap_or(1);
        cells_in_pairs(out, 0..group.len(), run, &mut |mut numbers, out| {
            numbers.try_for_each(|number| {
                let prior = if number == 0 { Prior::Zeros } else { Prior::Addend };
                put(group[number].1, axes, (&home.strides, &corner), out, prior)
            })
        })
    })?;
    Ok(Blocks { block_map: Cow::Owned(block_map), data: Held::Owned(data) })
}

/// Adds `source`, which has just the destination's labels, to the destination.
pub fn put_in_cells<T: Scalar>(
    source: &Labeled<Blocks<'_, T>>,
    mut target: Target<'_, T>,
) -> Result<()> {
    target.clear_if_stale()?;
    let (axes, strides) = (source.axes_of(target.labels), row_major_strides(target.shape));
    let corner = PerAxis::repeated(0, axes.len());
    source.tensor.block_map.blocks.iter().try_for_each(|block| {
        put((&source.tensor, block), &axes, (&strides, &corner), target.data, target.prior)
    })
}

pub fn blocks_to_cells<T: Scalar>(source: Blocks<'_, T>) -> Result<Vec<T>> {
    let shape = source.block_map.shape();
    let (mut data, labels): (_, PerAxis) = (dense_zeros(&shape)?, (0..shape.len()).collect());
    put_in_cells(&Labeled::new(source, &labels), Target::zeros(&mut data, &shape, &labels))?;
    Ok(data)
}
