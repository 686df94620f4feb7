//! A batch of matrix products for scalars that are not floats.
//!
//! A tile of the result is summed in registers, so that each value that is loaded serves several products. It costs
//! the products, and copies nothing.

use super::isa::Isa;
use super::lanes::{store_all, zero_rows, zeros};
use crate::Scalar;
use crate::base::parallel::Shared;
use crate::kernel::Cells;
use crate::kernel::loop_nest::{Axis, LEFT, OUT, Offsets, RIGHT};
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
    /// For floats: the depth is contiguous in both inputs. Otherwise the columns are, in `second` and in `out`.
    pub by_dots: bool,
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
                    // Beside vectors, a needless row costs less than the code for single ones.
                    let whole = if I::VECTORIZED { rows.extent } else { rows.extent / 4 * 4 };
                    let mut row = 0;
                    while row < whole {
                        let (corner, count) = (rows.advanced(corner, row), whole - row);
                        // SAFETY: those rows of the tile lie within the matrices.
                        unsafe { tile::<T, 4, $lanes>(isa, matrices, corner, count, out, add) };
                        row += 4;
                    }
                    if const { !I::VECTORIZED } {
                        for row in whole..rows.extent {
                            // SAFETY: the tile lies within the matrices.
                            unsafe { tile::<T, 1, $lanes>(isa, matrices, rows.advanced(corner, row), 1, out, add) };
                        }
                    }
                    column += $lanes;
                }
            )*};
        }
        if I::VECTORIZED {
            if const { 4 * 16 * size_of::<T>() <= I::REGISTER_BYTES / 2 } {
                panels!(16);
            }
            panels!(8);
        }
        panels!(4 1);
    }
}

/// Rows beyond the first `count` repeat the last of those, and are not stored.
#[inline(always)]
unsafe fn tile<T: Scalar, const ROWS: usize, const LANES: usize>(
    isa: impl Isa<T>,
    matrices: &Matrices<'_, T>,
    corner: Offsets,
    count: usize,
    out: &Shared<'_, T>,
    add: bool,
) {
    let Matrices { rows, depth, first, second, factors, .. } = *matrices;
    let mut sums: [[T; LANES]; ROWS] = zero_rows();
    let mut starts = [0; ROWS];
    for row in 0..ROWS {
        starts[row] = rows.advanced([0; 3], row.min(count - 1))[LEFT];
    }
    for step in 0..depth.extent {
        let at = depth.advanced(corner, step);
        let segment: &[T; LANES] = second.chunk(at[RIGHT]);
        for row in 0..ROWS {
            let scale = &first[at[LEFT].wrapping_add(starts[row])];
            for lane in 0..LANES {
                let (left, right) = factors.arrange(scale, &segment[lane]);
                sums[row][lane] = isa.mul_add(left, right, take(&mut sums[row][lane]));
            }
        }
    }
    for row in 0..ROWS {
        if row < count {
            // SAFETY: cells of the tile, which the caller has to itself.
            let slots = unsafe { out.slice(rows.advanced(corner, row)[OUT], LANES) };
            store_all(slots, std::mem::replace(&mut sums[row], zeros()), add);
        }
    }
}
