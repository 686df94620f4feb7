//! One box of a dense contraction as matrix products. Where a tensor's part of it is a strided matrix it is
//! used in place; otherwise just that part is copied.

use crate::base::parallel::Shared;
use crate::base::scratch::{self, Recycled, scratch};
use crate::kernel::Cells;
use crate::kernel::inner::matrices::Matrices;
use crate::kernel::inner::{kernels, multiply_matrices};
use crate::kernel::loop_nest::{
    Axes, Axis, LEFT, OUT, Offsets, RIGHT, fuse, single_stride, sort_for, steps,
};
use crate::scalar::Factors;
use crate::{Result, Scalar};

pub const BATCH: usize = 0;
pub const ROWS: usize = 1;
pub const COLUMNS: usize = 2;
pub const DEPTH: usize = 3;

/// The loops of a box: batch, rows, columns and depth.
pub type Groups<'a> = [&'a [Axis]; 4];

/// The two groups, beside the batch, that each tensor has.
pub const SIDES: [[usize; 2]; 3] = [[ROWS, DEPTH], [DEPTH, COLUMNS], [ROWS, COLUMNS]];

/// A thread's copies of the parts of a box that are not matrices as stored.
pub struct Copies<T> {
    first_copy: Vec<T>,
    second_copy: Vec<T>,
    out_copy: Vec<T>,
}
scratch!(Copies<T> { first_copy, second_copy, out_copy });

/// What every box of one contraction shares.
#[derive(Clone, Copy)]
pub struct Multiplier<'a, T> {
    pub inputs: [Cells<'a, T>; 2],
    pub factors: Factors,
    /// Whether the vectors run along the depth rather than along the columns.
    pub by_dots: bool,
}

pub fn nearest_step(axes: &[Axis], tensor: usize) -> usize {
    axes.iter()
        .filter(|axis| axis.extent > 1)
        .map(|axis| axis.step(tensor))
        .min()
        .unwrap_or(usize::MAX)
}

impl<T: Scalar> Multiplier<'_, T> {
    /// The whole contraction, if it is a plain batch of matrices that the kernel takes as they are.
    #[inline]
    pub fn as_matrices(&self, groups: &Groups<'_>, origin: Offsets) -> Option<Matrices<'_, T>> {
        let (batch @ ([] | [_]), &[rows], &[columns], &[depth]) =
            (groups[BATCH], groups[ROWS], groups[COLUMNS], groups[DEPTH])
        else {
            return None;
        };
        let ([first, second], batch) = (self.inputs, batch.first().copied().unwrap_or(Axis::UNIT));
        (columns.strides == [0, 1, 1]).then_some(Matrices {
            batch,
            rows,
            columns,
            depth,
            origin,
            first,
            second,
            factors: self.factors,
            by_dots: self.by_dots,
        })
    }

    /// The stride of each group in `tensor`, if the kernel can use its part of the box as stored.
    #[inline]
    pub fn in_place(&self, groups: &Groups<'_>, tensor: usize) -> Option<[isize; 4]> {
        let [a, b] = SIDES[tensor];
        let mut strides = [0; 4];
        for group in [BATCH, a, b] {
            strides[group] = single_stride(groups[group], tensor)?;
        }
        let usable = match self.by_dots {
            true => tensor == OUT || strides[DEPTH] == 1,
            false => tensor == LEFT || strides[COLUMNS] == 1,
        };
        usable.then_some(strides)
    }

    /// The order of groups in a copy: where it is free, the one that keeps the copy contiguous.
    pub fn packed_order(&self, groups: &Groups<'_>, tensor: usize) -> [usize; 3] {
        let [a, b] = SIDES[tensor];
        let swaps = match self.by_dots {
            true => tensor == RIGHT,
            false => {
                tensor == LEFT && nearest_step(groups[a], tensor) < nearest_step(groups[b], tensor)
            }
        };
        if swaps { [BATCH, b, a] } else { [BATCH, a, b] }
    }

    /// The loops from `tensor`, as left input, to a compact copy; and each group's stride in that.
    pub fn packing(&self, groups: &Groups<'_>, tensor: usize) -> (Axes, [isize; 4]) {
        let (mut axes, mut strides, mut stride) = (Axes::new(), [0; 4], 1);
        for group in self.packed_order(groups, tensor).into_iter().rev() {
            strides[group] = stride;
            for axis in groups[group].iter().rev() {
                axes.push(Axis { extent: axis.extent, strides: [axis.strides[tensor], 0, stride] });
                stride *= axis.extent as isize;
            }
        }
        axes.reverse();
        (axes, strides)
    }

    /// An input's part of a box as matrices: its data, their origin, and each group's stride.
    #[inline(never)]
    fn input<'s>(
        &'s self,
        groups: &Groups<'_>,
        tensor: usize,
        origin: usize,
        copy: &'s mut Vec<T>,
    ) -> Result<(Cells<'s, T>, usize, [isize; 4])> {
        if let Some(strides) = self.in_place(groups, tensor) {
            return Ok((self.inputs[tensor], origin, strides));
        }
        let (mut axes, strides) = self.packing(groups, tensor);
        scratch::pad_to(copy, steps(&axes))?;
        fuse(&mut axes);
        // SAFETY: the copy is this thread's own.
        unsafe {
            kernels().copy(&axes, [origin, 0, 0], self.inputs[tensor], &Shared::new(copy), false)
        };
        Ok((Cells::new(copy), 0, strides))
    }

    /// Computes the result tile of `groups` from `boxes`, each of which is some depth and its corner.
    ///
    /// # Safety
    ///
    /// Nothing else may use the tile's cells of `out`, and they must be distinct.
    pub unsafe fn multiply(
        &self,
        groups: Groups<'_>,
        boxes: impl Iterator<Item = (impl AsRef<[Axis]>, Offsets)>,
        out: &Shared<'_, T>,
        add: bool,
        copies: &mut Recycled<Copies<T>>,
    ) -> Result<()> {
        let Copies { first_copy, second_copy, out_copy } = &mut **copies;
        let in_place = self.in_place(&groups, OUT);
        if in_place.is_none() {
            scratch::pad_to(
                out_copy,
                steps(groups[BATCH]) * steps(groups[ROWS]) * steps(groups[COLUMNS]),
            )?;
        }
        let out_strides = in_place.unwrap_or_else(|| self.packing(&groups, OUT).1);
        let mut out_origin = 0;
        for (index, (depth, corner)) in boxes.enumerate() {
            let groups = [groups[BATCH], groups[ROWS], groups[COLUMNS], depth.as_ref()];
            let (first, first_origin, first_strides) =
                self.input(&groups, LEFT, corner[LEFT], first_copy)?;
            let (second, second_origin, second_strides) =
                self.input(&groups, RIGHT, corner[RIGHT], second_copy)?;
            let [batch, rows, columns, depth] = [BATCH, ROWS, COLUMNS, DEPTH].map(|group| Axis {
                extent: steps(groups[group]),
                strides: [first_strides[group], second_strides[group], out_strides[group]],
            });
            out_origin = corner[OUT];
            let origin =
                [first_origin, second_origin, if in_place.is_some() { out_origin } else { 0 }];
            let matrices = Matrices {
                batch,
                rows,
                columns,
                depth,
                origin,
                first,
                second,
                factors: self.factors,
                by_dots: self.by_dots,
            };
            let own = Shared::new(out_copy);
            let (out, add) =
                if in_place.is_some() { (out, add || index > 0) } else { (&own, index > 0) };
            // SAFETY: the tile's cells, by the caller's promise, or this thread's own copy of them.
            unsafe { multiply_matrices(&matrices, out, add) };
        }
        if in_place.is_none() {
            let (mut axes, _) = self.packing(&groups, OUT);
            axes.iter_mut().for_each(|axis| axis.strides.swap(LEFT, OUT));
            sort_for(&mut axes, OUT);
            fuse(&mut axes);
            // SAFETY: the tile's cells, by the caller's promise.
            unsafe { kernels().copy(&axes, [0, 0, out_origin], Cells::new(out_copy), out, add) };
        }
        Ok(())
    }
}
