//! A batch of matrix products in register tiles: for small matrices, and for any scalar.

use std::array;

use super::isa::Isa;
use super::rows::store;
use crate::Scalar;
use crate::index::nest::{Axis, LEFT, OUT, Offsets, RIGHT};
use crate::kernel::Cells;
use crate::parallel::Shared;
use crate::scalar::{Factors, take};

/// `out[batch, row, column] = Σ first[batch, row, depth] · second[batch, depth, column]`.
pub struct Matrices<'a, T> {
    pub batch: Axis,
    pub rows: Axis,
    pub columns: Axis,
    pub depth: Axis,
    pub origin: Offsets,
    pub first: Cells<'a, T>,
    pub second: Cells<'a, T>,
    pub factors: Factors,
}

/// One product whose rows and columns are listed. A place is the sum of `origin` and the offsets of its row,
/// column and depth.
pub struct Tabulated<'a, T> {
    pub rows: &'a [Offsets],
    /// Ascending in the result.
    pub columns: &'a [Offsets],
    pub depth: &'a [Axis],
    pub origin: Offsets,
    pub inputs: [Cells<'a, T>; 2],
}

/// The columns must be contiguous in `second` and in `out`.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the matrices cover.
#[inline(always)]
pub unsafe fn multiply<T: Scalar, I: Isa<T>>(
    isa: I,
    matrices: &Matrices<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    let Matrices { batch, rows, columns, .. } = *matrices;
    assert!(columns.extent == 1 || (columns.strides[RIGHT], columns.strides[OUT]) == (1, 1));
    for item in 0..batch.extent {
        let origin = batch.advanced(matrices.origin, item);
        let mut column = 0;
        macro_rules! panels {
            ($($lanes:literal)*) => {$(
                while columns.extent - column >= $lanes {
                    let corner = columns.advanced(origin, column);
                    let whole = rows.extent / 4 * 4;
                    for row in (0..whole).step_by(4) {
                        // SAFETY: the tile lies within the matrices.
                        unsafe { tile::<T, 4, $lanes>(isa, matrices, rows.advanced(corner, row), out, add) };
                    }
                    for row in whole..rows.extent {
                        // SAFETY: the tile lies within the matrices.
                        unsafe { tile::<T, 1, $lanes>(isa, matrices, rows.advanced(corner, row), out, add) };
                    }
                    column += $lanes;
                }
            )*};
        }
        if I::VECTORIZED {
            if 4 * 16 * size_of::<T>() <= I::REGISTER_BYTES / 2 {
                panels!(16);
            }
            panels!(8);
        }
        panels!(4 1);
    }
}

#[inline(always)]
unsafe fn tile<T: Scalar, const ROWS: usize, const LANES: usize>(
    isa: impl Isa<T>,
    matrices: &Matrices<'_, T>,
    corner: Offsets,
    out: &Shared<'_, T>,
    add: bool,
) {
    let Matrices { rows, depth, first, second, factors, .. } = *matrices;
    let mut sums: [[T; LANES]; ROWS] = array::from_fn(|_| array::from_fn(|_| T::zero()));
    for step in 0..depth.extent {
        let at = depth.advanced(corner, step);
        let stretch: &[T; LANES] = second.chunk(at[RIGHT]);
        for (row, sums) in sums.iter_mut().enumerate() {
            let scale = &first[rows.advanced(at, row)[LEFT]];
            for lane in 0..LANES {
                let (left, right) = factors.arrange(scale, &stretch[lane]);
                sums[lane] = isa.mul_add(left, right, take(&mut sums[lane]));
            }
        }
    }
    for (row, sums) in sums.into_iter().enumerate() {
        // SAFETY: cells of the tile, which the caller has to itself.
        let slots = unsafe { out.slice(rows.advanced(corner, row)[OUT], LANES) };
        slots.iter_mut().zip(sums).for_each(|(slot, sum)| store(slot, sum, add));
    }
}
