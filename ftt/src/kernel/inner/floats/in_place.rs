//! A batch of matrix products of floats, with no copy.
//!
//! A tile of the result is summed in registers. Each step of depth loads up to three vectors of the right factor,
//! and spreads one cell of the left factor for each row. So the left factor may have any strides, and a narrow
//! result costs what one full vector does. Where both factors are contiguous in a long depth instead, the vectors
//! run along that, and each cell of the tile is a dot product.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::tile::VECTORS;
use super::vectors::{Float, Vectors};
use crate::base::parallel::Shared;
use crate::base::simd::{CACHE_LINE, prefetch};
use crate::kernel::Cells;
use crate::kernel::inner::isa::Isa;
use crate::kernel::inner::lanes::store;
use crate::kernel::inner::matrices::Matrices;
use crate::kernel::loop_nest::{LEFT, OUT, Offsets, RIGHT, stays_within};

/// A vector holds `LANES` of `T`.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the matrices cover.
pub unsafe fn multiply<T: Float, const ROWS: usize, const LANES: usize>(
    simd: impl Vectors<T::Real> + Isa<T>,
    matrices: &Matrices<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    let Matrices { batch, rows, columns, depth, origin, first, second, by_dots, .. } = *matrices;
    let contiguous = match by_dots {
        true => depth.extent == 1 || depth.strides[..OUT] == [1, 1],
        false => columns.extent == 1 || columns.strides[RIGHT..] == [1, 1],
    };
    let fits = |tensor, len| stays_within(&[batch, rows, columns, depth], origin, tensor, len);
    assert!(contiguous && fits(LEFT, first.len()) && fits(RIGHT, second.len()));
    let product = Product { simd, matrices, out, add };
    simd.run(
        #[inline(always)]
        || {
            for item in 0..batch.extent {
                let mut column = 0;
                while column < columns.extent {
                    let (corner, left) = (
                        columns.advanced(batch.advanced(origin, item), column),
                        columns.extent - column,
                    );
                    // SAFETY: the caller's promise; the inputs are checked, and these columns are the matrices'.
                    column += unsafe {
                        if by_dots {
                            product.dots::<ROWS, LANES>(corner, left.min(2))
                        } else if left <= LANES {
                            product.strip::<ROWS, LANES, 1>(corner, left)
                        } else if left == VECTORS * LANES || left > 4 * LANES {
                            product.strip::<ROWS, LANES, VECTORS>(corner, VECTORS * LANES)
                        } else {
                            product.strip::<ROWS, LANES, 2>(corner, left.min(2 * LANES))
                        }
                    };
                }
            }
        },
    );
}

/// The parts of `len` cells from `first` on.
///
/// # Safety
///
/// They are cells of a factor whose bounds have been checked.
#[inline(always)]
unsafe fn parts<T: Float>(factor: Cells<'_, T>, first: usize, len: usize) -> &[T::Real] {
    // SAFETY: the caller's promise, and a `Float` is an array of its parts.
    unsafe {
        std::slice::from_raw_parts(factor.as_raw().cast::<T>().add(first).cast(), len * T::PARTS)
    }
}

/// The methods are as unsafe as [`multiply`], rely on its checks, and take only columns of the matrices. They
/// return the number of those.
struct Product<'a, T, S> {
    simd: S,
    matrices: &'a Matrices<'a, T>,
    out: &'a Shared<'a, T>,
    add: bool,
}

impl<T: Float, S: Vectors<T::Real>> Product<'_, T, S> {
    /// Where the left factor's rows begin. Those past the first `count` repeat the last, and are not stored.
    #[inline(always)]
    fn row_starts<const ROWS: usize>(&self, count: usize) -> [usize; ROWS] {
        let mut starts = [0; ROWS];
        for row in 0..ROWS {
            starts[row] = self.matrices.rows.advanced([0; 3], row.min(count - 1))[LEFT];
        }
        starts
    }

    /// All rows of `width` columns, which take `WIDTH` vectors.
    #[inline(always)]
    unsafe fn strip<const ROWS: usize, const LANES: usize, const WIDTH: usize>(
        &self,
        corner: Offsets,
        width: usize,
    ) -> usize {
        let (rows, mut row) = (self.matrices.rows, 0);
        while row < rows.extent {
            let (corner, count) = (rows.advanced(corner, row), rows.extent - row);
            // SAFETY: the caller's promise, passed on.
            unsafe {
                if const { ROWS > 2 } && count <= 2 {
                    self.tile::<2, LANES, WIDTH>(corner, count, width);
                } else {
                    self.tile::<ROWS, LANES, WIDTH>(corner, count, width);
                }
            }
            row += ROWS;
        }
        width
    }

    #[inline(always)]
    unsafe fn tile<const ROWS: usize, const LANES: usize, const WIDTH: usize>(
        &self,
        corner: Offsets,
        count: usize,
        width: usize,
    ) {
        let (&Matrices { rows, depth, first, second, .. }, simd) = (self.matrices, self.simd);
        // The widest tile has no register left for a mask.
        let last_lanes =
            if WIDTH == VECTORS { LANES } else { (width - (WIDTH - 1) * LANES).min(LANES) };
        let lanes = |vector: usize| if vector + 1 < WIDTH { LANES } else { last_lanes };
        let (starts, line) = (self.row_starts::<ROWS>(count), CACHE_LINE / size_of::<T>());
        let mut sums = [[[S::Vector::zeroed(); WIDTH]; ROWS]; 2];
        for step in 0..depth.extent {
            let (at, mut right) = (depth.advanced(corner, step), [S::Vector::zeroed(); WIDTH]);
            // The processor does not foresee the next tile of a factor that is read across its order.
            prefetch(first.as_raw(), at[LEFT] + 2 * line);
            for ahead in 0..(WIDTH * LANES).div_ceil(line) {
                prefetch(second.as_raw(), at[RIGHT] + WIDTH * LANES + (ahead + 1) * line);
            }
            for n in 0..WIDTH {
                // SAFETY: cells of the right factor.
                right[n] = simd.load(unsafe { parts(second, at[RIGHT] + n * LANES, lanes(n)) });
            }
            for row in 0..ROWS {
                // SAFETY: a cell of the left factor.
                let cell = unsafe { parts(first, at[LEFT].wrapping_add(starts[row]), 1) };
                for part in 0..T::PARTS {
                    let (left, sums) = (simd.splat(cell[part]), &mut sums[part][row]);
                    for n in 0..WIDTH {
                        sums[n] = simd.multiply_add([left, right[n]], sums[n]);
                    }
                }
            }
        }
        for row in 0..ROWS {
            if row < count {
                let start = rows.advanced(corner, row)[OUT];
                // SAFETY: cells of the matrices, which the caller has to itself.
                let slots = unsafe { self.out.slice(start, (WIDTH - 1) * LANES + last_lanes) };
                let slots: &mut [T::Real] = cast_slice_mut(slots);
                for n in 0..WIDTH {
                    let mut sum = sums[0][row][n];
                    if const { T::PARTS > 1 } {
                        sum = simd.sum([sum, simd.times_i(sums[1][row][n])]);
                    }
                    let slots = &mut slots[n * LANES * T::PARTS..][..lanes(n) * T::PARTS];
                    simd.store(
                        if self.add { simd.sum([simd.load(slots), sum]) } else { sum },
                        slots,
                    );
                }
            }
        }
    }

    /// All rows of one or two columns, with the vectors along the depth.
    #[inline(always)]
    unsafe fn dots<const ROWS: usize, const LANES: usize>(
        &self,
        corner: Offsets,
        width: usize,
    ) -> usize {
        let (&Matrices { rows, columns, depth, .. }, zero) = (self.matrices, S::Vector::zeroed());
        let mut first_row = 0;
        while first_row < rows.extent {
            let (corner, count) = (rows.advanced(corner, first_row), rows.extent - first_row);
            let (starts, mut sums) = (self.row_starts::<ROWS>(count), [[[zero; 2]; 2]; ROWS]);

            let lines = [corner, columns.advanced(corner, width - 1)];
            let whole = depth.extent / LANES;
            for vector in 0..whole {
                // SAFETY: these steps are within the depth.
                unsafe { self.add_dots(&mut sums, starts, lines, vector * LANES, LANES) };
            }
            if whole * LANES < depth.extent {
                // SAFETY: these steps are within the depth.
                unsafe {
                    self.add_dots(&mut sums, starts, lines, whole * LANES, depth.extent % LANES)
                };
            }
            let sums = std::hint::black_box(sums);
            for row in 0..count.min(ROWS) {
                for n in 0..width {
                    let cell = columns.advanced(rows.advanced(corner, row), n)[OUT];
                    // SAFETY: a cell of the matrices, which the caller has to itself.
                    store(unsafe { self.out.at(cell) }, total(cast_slice(&sums[row][n])), self.add);
                }
            }
            first_row += ROWS;
        }
        width
    }

    /// Adds `lanes` steps of depth from `step` on, for the two columns at `lines`.
    #[inline(always)]
    unsafe fn add_dots<const ROWS: usize>(
        &self,
        sums: &mut [[[S::Vector; 2]; 2]; ROWS],
        starts: [usize; ROWS],
        lines: [Offsets; 2],
        step: usize,
        lanes: usize,
    ) {
        let (&Matrices { first, second, .. }, simd, zero) =
            (self.matrices, self.simd, S::Vector::zeroed());
        let mut right = [[zero; 2]; 2];
        for n in 0..2 {
            // SAFETY: cells of the right factor.
            right[n][0] = simd.load(unsafe { parts(second, lines[n][RIGHT] + step, lanes) });
            right[n][1] = if const { T::PARTS > 1 } { simd.times_i(right[n][0]) } else { zero };
        }
        for row in 0..ROWS {
            // SAFETY: cells of the left factor.
            let left = simd.load(unsafe {
                parts(first, lines[0][LEFT].wrapping_add(starts[row]) + step, lanes)
            });
            for n in 0..2 {
                for part in 0..T::PARTS {
                    sums[row][n][part] =
                        simd.multiply_add([left, right[n][part]], sums[row][n][part]);
                }
            }
        }
    }
}

/// A dot product from two vectors. For complex numbers, they hold the parts' products with the right factor, and
/// with `i` times that.
#[inline(always)]
fn total<T: Float>(vectors: &[T::Real]) -> T {
    let mut number = T::zeroed();
    let parts: &mut [T::Real] = cast_slice_mut(std::slice::from_mut(&mut number));
    for (part, vector) in vectors.chunks(vectors.len() / 2).enumerate().take(T::PARTS) {
        let sum = |first: usize| {
            vector[first..].iter().step_by(2).fold(T::Real::zeroed(), |sum, &lane| sum + lane)
        };
        // Negating a difference instead would give a zero the wrong sign.
        parts[part] = if T::PARTS > 1 { sum(part) + -sum(1 - part) } else { sum(0) + sum(1) };
    }
    number
}
