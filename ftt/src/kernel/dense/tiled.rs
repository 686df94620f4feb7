//! A dense contraction as matrix products, one tile at a time.
//!
//! Permuting whole tensors into matrices would read and write each once more, from main memory, and
//! for many contractions that costs more than the arithmetic. So the loops are cut into boxes that
//! fit the cache. Only an operand that many boxes would copy is permuted beforehand.
//!
//! Beside the products, it costs a copy within the cache of each box that is not contiguous along the vectors.

use super::boxes::{BATCH, COLUMNS, DEPTH, Multiplier, ROWS, SIDES, nearest_step};
use super::loops::{Loops, depth_parts};
use super::streaming;
use crate::base::axes::PerAxis;
use crate::base::budget::LargeScratch;
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::parallel::{self, Shared};
use crate::base::progress::Progress;
use crate::base::{memory, trace};
use crate::kernel::loop_nest::{Axis, LEFT, OUT, Offsets, RIGHT, Tiling, fuse, sort_for, steps};
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Cells, Prior};
use crate::scalar::is_float;
use crate::{Result, Scalar, tuning};

/// The group of loops that vectors run along.
pub enum Direction {
    Columns,
    Rows,
    Depth,
}

/// By the products of whole vectors, and the copies of whatever is not contiguous along those.
pub fn best_direction(loops: &Loops, cell_bytes: usize, has_dots: bool) -> Direction {
    let lanes = (tuning::VECTOR_BYTES / cell_bytes.max(1)).max(1);
    let cells = |axes: &[Axis]| steps(axes) as f64;
    // `others` has each of the other two groups, with the tensor that it shares with this one.
    let cost = |along: &[Axis], others: [(&[Axis], usize); 2], overhead: usize| {
        let copied = |(across, tensor): (&[Axis], usize)| {
            if nearest_step(along, tensor) == 1 { 0.0 } else { cells(along) * cells(across) }
        };
        let vectors = (steps(along).div_ceil(lanes) + overhead) as f64;
        vectors * cells(others[0].0) * cells(others[1].0)
            + (copied(others[0]) + copied(others[1])) * tuning::products_per_copy()
    };
    let Loops { rows, columns, depth, .. } = loops;
    let by_columns = cost(columns, [(depth, RIGHT), (rows, OUT)], 0);
    let by_rows = cost(rows, [(depth, LEFT), (columns, OUT)], 0);
    let by_depth = cost(depth, [(rows, LEFT), (columns, RIGHT)], tuning::products_per_dot());
    if has_dots && by_depth < by_columns.min(by_rows) {
        Direction::Depth
    } else if by_rows < by_columns {
        Direction::Rows
    } else {
        Direction::Columns
    }
}

/// The most steps that a box may take in each group.
fn budgets(extents: [usize; 4], by_dots: bool, longest_run: usize) -> [usize; 4] {
    let [_, rows, columns, depth] = extents;
    let depth = depth.min(longest_run);
    let area = tuning::streamed_tile();
    if by_dots {
        // Long dot products repay adding up their lanes.
        let depth = depth.min(area / rows.max(columns).min(tuning::wide()));
        let side = (area / depth.max(1)).clamp(1, area.isqrt());
        let (rows, columns) = (rows.min(side), columns.min(side));
        return [
            (area / (rows * depth).max(depth * columns).max(1)).max(1),
            rows,
            columns,
            depth.max(1),
        ];
    }
    let square = |extent: usize| extent.min(area.isqrt());
    let columns = columns.min(area / square(rows).max(square(depth)));
    let rows = rows.min(area / columns.max(square(depth)));
    let depth = depth.min(area / rows.max(columns));
    [(area / (rows * depth).max(depth * columns).max(rows * columns)).max(1), rows, columns, depth]
}

/// Smaller tiles, if those of `budgets` are too few for the threads that `work` deserves. The bits of a product
/// may depend on its tile, so this must not ask how many threads there are.
fn shareable(mut budgets: [usize; 4], extents: [usize; 4], work: usize) -> [usize; 4] {
    let wanted =
        (work / tuning::work_per_thread() / tuning::fewest_tasks()).min(tuning::most_parts());
    loop {
        let tiles: usize = [BATCH, ROWS, COLUMNS]
            .iter()
            .map(|&group| extents[group].div_ceil(budgets[group]))
            .product();
        let longer = if budgets[ROWS] >= budgets[COLUMNS] { ROWS } else { COLUMNS };
        // A second thread repays more copies than a further one does.
        let shortest_cut = (tiles.min(2) * tuning::shortest_shared_side()).max(2);
        if tiles >= wanted || budgets[longer] < shortest_cut {
            return budgets;
        }
        budgets[longer] = budgets[longer]
            .div_ceil(2)
            .next_multiple_of(tuning::shortest_shared_side().div_ceil(8));
    }
}

#[inline(never)]
pub fn multiply<T: Scalar>(
    loops: &mut Loops,
    mut origin: Offsets,
    multiplier: Multiplier<'_, T>,
    out: &mut [T],
    prior: Prior,
    progress: Progress<'_>,
) -> Result<()> {
    let extents = loops.groups().map(steps);
    let sizes = SIDES.map(|[a, b]| extents[BATCH] * extents[a] * extents[b]);
    let _span = trace::span("tiled matrix product", sizes[LEFT] + sizes[RIGHT]);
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
    let work = sizes[OUT].saturating_mul(extents[DEPTH])
        / if is_float::<T>() { tuning::products_per_step() } else { 1 };
    let budgets =
        shareable(budgets(extents, multiplier.by_dots, longest_run::<T>()), extents, work);

    note(Choice::Tiled);
    let mut permuted = [None, None];
    for (tensor, other_side) in [(LEFT, COLUMNS), (RIGHT, ROWS)] {
        if extents[other_side] > budgets[other_side]
            && multiplier.in_place(&loops.groups(), tensor).is_none()
        {
            note(Choice::TiledOperandPermuted);
            let (packing, _) = multiplier.packing(&loops.groups(), tensor);
            let mut data = memory::zeros(sizes[tensor])?;
            streaming::copy(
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
        let large: PerAxis = holders(group)
            .filter(|&tensor| sizes[tensor] >= largest / tuning::lopsided())
            .collect();
        Tiling::compact_in(loops.groups()[group], budgets[group], &large)
    });
    let counts = [BATCH, ROWS, COLUMNS, DEPTH].map(|group| tilings[group].count());
    let result_tiles = counts[BATCH] * counts[ROWS] * counts[COLUMNS];

    let meter = progress.meter(result_tiles * counts[DEPTH]);
    let multiplier = Multiplier { inputs, ..multiplier };
    let run_tile =
        |index: usize, depth: std::ops::Range<usize>, out: &Shared<'_, T>, add, scratch: &mut _| {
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
            unsafe {
                multiplier.multiply([&batch, &rows, &columns, &[]], boxes, out, add, scratch)?
            };
            meter.advance(depth.len())
        };

    let copies = LargeScratch::charge(|| {
        let is_copied = |&tensor: &usize| multiplier.in_place(&loops.groups(), tensor).is_none();
        let cells = |tensor: usize| {
            SIDES[tensor]
                .iter()
                .chain(&[BATCH])
                .map(|&group| budgets[group].min(extents[group]))
                .product::<usize>()
        };
        [LEFT, RIGHT, OUT].into_iter().filter(is_copied).map(cells).sum::<usize>() * size_of::<T>()
    })?;
    if let Some(parts) = depth_parts::<T>(result_tiles, counts[DEPTH], sizes) {
        note(Choice::TiledInParts);
        return sum_in_parts(out, prior, parts, work, &|part, out| {
            let mut scratch = Default::default();
            cells_in_pairs(
                out,
                parallel::share(counts[DEPTH], parts, part),
                longest_run::<T>(),
                &mut |depth, out| {
                    let out = Shared::new(out);
                    (0..result_tiles).try_for_each(|index| {
                        run_tile(index, depth.clone(), &out, true, &mut scratch)
                    })
                },
            )
        });
    }
    let (out, add) = (Shared::new(out), prior == Prior::Addend);
    parallel::for_each_with(
        copies.threads(parallel::threads_for(work)),
        0..result_tiles,
        |scratch, index| run_tile(index, 0..counts[DEPTH], &out, add, scratch),
    )
}
