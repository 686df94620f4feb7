//! Giving a loop nest a long, contiguous innermost loop.
//!
//! Vectors need one, but the largest tensor's last axis may be short, or lie across another tensor. So several loops
//! are taken together as one *line*. A tensor that is neither contiguous nor constant along it is copied, a tile at a
//! time, into that form. The copy serves every turn of the loops that the tensor lacks, so for a small tensor it costs
//! little, and for a large one about as much as a strided loop would.

use crate::base::axes::{PerAxis, has, labels_where, picked};
use crate::base::choices::{Choice, note};
use crate::base::parallel::Shared;
use crate::base::scratch::{self, Recycled};
use crate::base::sorting::sort_short;
use crate::kernel::Cells;
use crate::kernel::inner::kernels;
use crate::kernel::inner::loops::LoopNest;
use crate::kernel::loop_nest::{
    Axes, Axis, LEFT, OUT, RIGHT, Tiling, cells_in, fuse, single_stride, sort_for, steps,
};
use crate::{Result, Scalar, tuning};

/// Which loops of a nest make its line, from the outermost, and which stay around it.
pub struct Line {
    along: PerAxis,
    across: PerAxis,
}

fn is_copied(line: &[Axis], tensor: usize) -> bool {
    !matches!(single_stride(line, tensor), Some(0 | 1))
}

impl Line {
    /// The cheapest line, unless that is the last loop as it is.
    #[inline(never)]
    pub fn best(axes: &[Axis]) -> Option<Self> {
        let last = axes.len().checked_sub(1)?;
        let (all, work): (PerAxis, _) = ((0..axes.len()).collect(), steps(axes) as f64);
        let cost = |along: &[usize]| {
            let line = picked(axes, along);
            let len = steps(&line);
            // A copy is used only as often as a tile has lines.
            let share = |tensor: usize| {
                let reuse = work / len as f64 * cells_in(&line, tensor) as f64
                    / cells_in(axes, tensor) as f64;
                1.0 / reuse.min(tuning::streamed_tile().isqrt().div_ceil(4) as f64)
            };
            let copied = [LEFT, RIGHT, OUT].into_iter().filter(|&tensor| is_copied(&line, tensor));
            let starts = 1.0 / len.min(tuning::panel()) as f64;
            starts * tuning::loop_cost() + copied.map(share).sum::<f64>() * tuning::cell_cost()
        };
        // What setting up the copies costs, and the search too.
        let set_up = 8.0 * tuning::call_cost() / work;
        let is_plain = [LEFT, RIGHT, OUT].iter().all(|&tensor| !is_copied(&axes[last..], tensor));
        let mut least = cost(&[last]) + if is_plain { 0.0 } else { tuning::cell_cost() } - set_up;
        let mut best = None;
        for tensor in [LEFT, RIGHT, OUT] {
            let mut moving = labels_where(&all, &|axis| axes[axis].strides[tensor] != 0);
            sort_short(&mut moving, |&axis| std::cmp::Reverse(axes[axis].step(tensor)));
            for along in (0..moving.len()).rev().map(|first| &moving[first..]) {
                if least <= 0.0 {
                    break;
                }
                // A small gain would be lost to the copy's traffic.
                let own = 1.25 * cost(along);
                if own < least {
                    (least, best) = (own, Some(PerAxis::from_slice(along)));
                }
                if steps(&picked(axes, along)) >= tuning::panel() {
                    break;
                }
            }
        }
        best.map(|along| Self { across: labels_where(&all, &|axis| !has(&along, axis)), along })
    }

    /// Tiles of the line, and of the loops around it.
    #[inline(never)]
    fn tilings(&self, axes: &[Axis]) -> [Tiling; 2] {
        let (line, mut across) = (picked(axes, &self.along), picked(axes, &self.across));
        let copied = [LEFT, RIGHT, OUT].map(|tensor| is_copied(&line, tensor));
        if copied[OUT] {
            sort_short(&mut across, |axis| axis.strides[OUT] == 0);
        }
        // A loop that no copy has costs no room, and each of its turns uses the copies again.
        let takes_room =
            |axis: &Axis| (0..3).any(|tensor| copied[tensor] && axis.strides[tensor] != 0);
        let (lines, reuses) =
            across.iter().fold((1, 1), |(lines, reuses), axis| match takes_room(axis) {
                true => (lines * axis.extent, reuses),
                false => (lines, reuses * axis.extent),
            });
        let longest = (tuning::task_size() / 4 / lines).max(2 * tuning::panel());
        // The outermost loop of the line is cut first.
        let outermost = line[0].strides;
        let along = Tiling::new(&line, longest, &|axis, side| {
            Some(if axis.strides == outermost { usize::MAX } else { side })
        });
        let len = steps(&along.tile(0, &mut [0; 3]));
        // Long sides are worth most where they reuse one of two copies, or continue what a line has read.
        let span = |axis: &Axis, tensor: usize| match (copied[tensor], axis.step(tensor)) {
            (true, step) => step.max(1),
            (false, 0) => usize::MAX,
            (false, step) => step.div_ceil(len).saturating_mul(4),
        };
        let across = Tiling::new(
            &across,
            tuning::task_size().div_ceil(len).saturating_mul(reuses),
            &|axis, side| {
                takes_room(axis).then(|| {
                    side.saturating_mul(
                        span(axis, LEFT).min(span(axis, RIGHT)).min(span(axis, OUT)),
                    )
                })
            },
        );
        [along, across]
    }

    /// As [`Kernels::loops`](crate::kernel::inner::Kernels::loops), for a nest with the loops that this was made for.
    ///
    /// # Safety
    ///
    /// Nothing else may use the cells of `out` that the nest reaches.
    pub unsafe fn run<T: Scalar>(
        &self,
        nest: &LoopNest<'_, T>,
        out: &Shared<'_, T>,
        add: bool,
    ) -> Result<()> {
        let [along, across] = self.tilings(nest.axes);
        let (lines, mut copies) = (along.count(), <[Recycled<Vec<T>>; 3]>::default());
        let [left_copy, right_copy, out_copy] = &mut copies;
        for index in 0..across.count() * lines {
            let mut origin = nest.origin;
            let tile = Tile::new(
                across.tile(index / lines, &mut origin),
                &along.tile(index % lines, &mut origin),
            );
            let mut inputs = [Some(nest.left), nest.right];
            for (tensor, copy) in [(LEFT, &mut *left_copy), (RIGHT, &mut *right_copy)] {
                if let (Some(axes), Some(source)) = (&tile.copies[tensor], inputs[tensor]) {
                    note(Choice::LineOfInputCopied);
                    let (copy, from) =
                        (scratch::aligned(copy, steps(axes))?, std::mem::take(&mut origin[tensor]));
                    // SAFETY: the copy is this thread's own.
                    unsafe {
                        kernels().copy(axes, [from, 0, 0], source, &Shared::new(copy), false)
                    };
                    inputs[tensor] = Some(Cells::new(copy));
                }
            }
            let mut nest = LoopNest {
                axes: &tile.axes,
                origin,
                left: inputs[LEFT].unwrap_or(nest.left),
                right: inputs[RIGHT],
            };
            let Some(axes) = &tile.copies[OUT] else {
                // SAFETY: the caller's promise, passed on.
                unsafe { kernels().loops(&nest, out, add) };
                continue;
            };
            note(Choice::LineOfResultCopied);
            let (sums, to) =
                (scratch::aligned(out_copy, steps(axes))?, std::mem::take(&mut nest.origin[OUT]));
            let has_sums = sums.len() < steps(&tile.axes);
            if has_sums {
                sums.fill(T::zero());
            }
            // SAFETY: first this thread's own copy, then the caller's promise.
            unsafe {
                kernels().loops(&nest, &Shared::new(sums), has_sums);
                kernels().copy(axes, [0, 0, to], Cells::new(sums), out, add);
            }
        }
        Ok(())
    }
}

struct Tile {
    /// The loops over the copies and the tensors that have none. The last is the line.
    axes: Axes,
    /// For each tensor, the loops to its copy; for the result, from it.
    copies: [Option<Axes>; 3],
}

impl Tile {
    #[inline(never)]
    fn new(mut axes: Axes, line: &[Axis]) -> Self {
        let (mut whole, mut copies) =
            (Axis { extent: steps(line), strides: [1; 3] }, [None, None, None]);
        for tensor in [LEFT, RIGHT, OUT] {
            if let Some(stride @ (0 | 1)) = single_stride(line, tensor) {
                whole.strides[tensor] = stride;
                continue;
            }
            let (mut copy, mut stride) = (Axes::new(), 1);
            let mut next = |axis: &Axis| {
                let own = axis.strides[tensor];
                let strides = if tensor == OUT { [stride, 0, own] } else { [own, 0, stride] };
                copy.push(Axis { extent: axis.extent, strides });
                let after = stride * axis.extent as isize;
                std::mem::replace(&mut stride, after)
            };
            line.iter().rev().for_each(|axis| _ = next(axis));
            for axis in axes.iter_mut().rev().filter(|axis| axis.strides[tensor] != 0) {
                axis.strides[tensor] = next(axis);
            }
            sort_for(&mut copy, OUT);
            fuse(&mut copy);
            copies[tensor] = Some(copy);
        }
        fuse(&mut axes);
        axes.push(whole);
        Self { axes, copies }
    }
}
