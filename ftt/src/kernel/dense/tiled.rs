//! A dense contraction as matrix products, one tile at a time.
//!
//! Permuting whole tensors into matrices would read and write each once more, from main memory, and
//! for many contractions that costs more than the arithmetic. So the loops are cut into boxes that
//! fit the cache. Only an operand that many boxes would copy is permuted beforehand.

use super::boxes::{BATCH, COLUMNS, DEPTH, Multiplier, ROWS, SIDES};
use super::{Loops, depth_parts, is_uneven, nest};
use crate::index::nest::{LEFT, OUT, Offsets, RIGHT, Tiling, fuse, sort_for, steps};
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Cells, Prior};
use crate::parallel::{self, Shared};
use crate::scalar::is_float;
use crate::watch::Watch;
use crate::{Result, Scalar, memory, tuning};

/// The most steps that a box may take in each group.
fn budgets(extents: [usize; 4], by_gemm: bool) -> [usize; 4] {
    let [_, rows, columns, depth] = extents;
    // The less each value is used, the more it matters that a box stays in the cache.
    let reuse = if by_gemm { rows.min(columns).min(depth).min(tuning::TILE_SIDE) } else { 0 };
    let area = tuning::STREAMED_TILE.max(reuse * tuning::TILE_SIDE);
    let square = |extent: usize| extent.min(area.isqrt());
    let columns = columns.min(area / square(rows).max(square(depth)));
    let rows = rows.min(area / columns.max(square(depth)));
    let depth = depth.min(area / rows.max(columns));
    [(area / (rows * depth).max(depth * columns).max(rows * columns)).max(1), rows, columns, depth]
}

#[inline(never)]
pub fn multiply<T: Scalar>(
    loops: &mut Loops,
    mut origin: Offsets,
    multiplier: Multiplier<'_, T>,
    out: &mut [T],
    prior: Prior,
    watch: Watch<'_>,
) -> Result<()> {
    let extents = loops.groups().map(steps);
    let sizes = SIDES.map(|[a, b]| extents[BATCH] * extents[a] * extents[b]);
    let holders = |group: usize| {
        [LEFT, RIGHT, OUT]
            .into_iter()
            .filter(move |&tensor| group == BATCH || SIDES[tensor].contains(&group))
    };
    for (group, axes) in loops.groups_mut().into_iter().enumerate() {
        sort_for(
            axes,
            holders(group).max_by_key(|&tensor| sizes[tensor]).expect("every group is in two"),
        );
        fuse(axes);
    }
    let budgets = budgets(extents, multiplier.by_gemm);

    let mut permuted = [None, None];
    for (tensor, other_side) in [(LEFT, COLUMNS), (RIGHT, ROWS)] {
        if extents[other_side] > budgets[other_side]
            && multiplier.in_place(&loops.groups(), tensor).is_none()
        {
            let (packing, _) = multiplier.packing(&loops.groups(), tensor);
            let mut data = memory::zeros(sizes[tensor])?;
            nest::copy(
                packing.clone(),
                [origin[tensor], 0, 0],
                multiplier.inputs[tensor],
                &mut data,
                Prior::Zeros,
            )?;
            let mut packed = packing.iter();
            for group in multiplier.packed_order(&loops.groups(), tensor) {
                let axes = loops.groups_mut().into_iter().nth(group).expect("four groups");
                axes.iter_mut()
                    .zip(&mut packed)
                    .for_each(|(axis, packed)| axis.strides[tensor] = packed.strides[OUT]);
            }
            (origin[tensor], permuted[tensor]) = (0, Some(data));
        }
    }
    let inputs = [LEFT, RIGHT]
        .map(|tensor| permuted[tensor].as_deref().map_or(multiplier.inputs[tensor], Cells::new));

    let tilings: [Tiling; 4] = std::array::from_fn(|group| {
        let largest = holders(group).map(|tensor| sizes[tensor]).max().unwrap_or(0);
        let large: crate::index::PerAxis = holders(group)
            .filter(|&tensor| sizes[tensor] >= largest / tuning::MINOR_TENSOR)
            .collect();
        Tiling::compact_in(loops.groups()[group], budgets[group], &large)
    });
    let counts = [BATCH, ROWS, COLUMNS, DEPTH].map(|group| tilings[group].count());
    let result_tiles = counts[BATCH] * counts[ROWS] * counts[COLUMNS];
    let work = sizes[OUT].saturating_mul(extents[DEPTH])
        / if is_float::<T>() { tuning::PRODUCTS_PER_STEP } else { 1 };

    let meter = watch.meter(result_tiles * counts[DEPTH]);
    let run_tile = |multiplier: &Multiplier<'_, T>,
                    index: usize,
                    depth: std::ops::Range<usize>,
                    out: &Shared<'_, T>,
                    add,
                    scratch: &mut _| {
        let mut corner = origin;
        let columns = tilings[COLUMNS].tile(index % counts[COLUMNS], &mut corner);
        let rows = tilings[ROWS].tile(index / counts[COLUMNS] % counts[ROWS], &mut corner);
        let batch = tilings[BATCH].tile(index / counts[COLUMNS] / counts[ROWS], &mut corner);
        let boxes = depth.clone().map(|index| {
            let mut corner = corner;
            (tilings[DEPTH].tile(index, &mut corner), corner)
        });
        // SAFETY: both callers give each thread either result tiles of its own, which share no cell
        // of the row-major destination, or a whole buffer of its own.
        unsafe { multiplier.multiply([&batch, &rows, &columns, &[]], boxes, out, add, scratch)? };
        meter.advance(depth.len())
    };

    let multiplier = Multiplier { inputs, ..multiplier };
    let parts = depth_parts(result_tiles, counts[DEPTH], sizes);
    if parts > 1 {
        return sum_in_parts(out, prior, parts, work, &|part, out| {
            let (out, mut scratch) = (Shared::new(out), Default::default());
            let depth = parallel::share(counts[DEPTH], parts, part);
            (0..result_tiles).try_for_each(|index| {
                run_tile(&multiplier, index, depth.clone(), &out, true, &mut scratch)
            })
        });
    }
    let threads = parallel::threads_for(work);

    let is_uneven = multiplier.by_gemm && is_uneven(result_tiles, threads);
    let (outer_threads, threads) = if is_uneven { (1, threads) } else { (threads, 1) };
    let multiplier = Multiplier { threads, ..multiplier };
    let (out, add) = (Shared::new(out), prior == Prior::Addend);
    let run = || {
        parallel::for_each_with(outer_threads, 0..result_tiles, |scratch, index| {
            run_tile(&multiplier, index, 0..counts[DEPTH], &out, add, scratch)
        })
    };
    // GEMM forks many times, which is cheap only from within the pool.
    if is_uneven { rayon::scope(|_| run()) } else { run() }
}
