//! The cells that are summed in registers, and their way into the result.

use bytemuck::{Zeroable, cast};

use super::vectors::{Float, Vectors};
use crate::base::parallel::Shared;
use crate::kernel::inner::lanes::store_all;
use crate::kernel::loop_nest::{OUT, Offsets};

/// The vectors in a row of a whole tile. Its sums then take three quarters of the registers.
pub const VECTORS: usize = 3;

pub struct Tile<'a, T, const ROWS: usize, const LANES: usize> {
    pub rows: &'a [Offsets],
    pub columns: &'a [Offsets],
    pub left: &'a [[T; ROWS]],
    /// A panel for each vector.
    pub right: &'a [[T; LANES]],
}

impl<T: Float, const ROWS: usize, const LANES: usize> Tile<'_, T, ROWS, LANES> {
    /// `fetch` is called for each row, at even intervals: asking for much memory at once stalls the sums.
    ///
    /// # Safety
    ///
    /// Nothing else may use the tile's cells of `out`, in which the columns must ascend.
    #[inline(always)]
    pub unsafe fn multiply<S: Vectors<T::Real>>(
        &self,
        simd: S,
        out: &Shared<'_, T>,
        add: bool,
        fetch: impl Fn(usize),
    ) {
        let sums = match self.columns.len().div_ceil(LANES) {
            1 => self.sums::<S, 1>(simd, fetch),
            2 => self.sums::<S, 2>(simd, fetch),
            _ => self.sums::<S, VECTORS>(simd, fetch),
        };
        // SAFETY: the caller's promise, passed on.
        unsafe { self.store(simd, sums, out, add) };
    }

    #[inline(always)]
    fn sums<S: Vectors<T::Real>, const WIDTH: usize>(
        &self,
        simd: S,
        fetch: impl Fn(usize),
    ) -> [[S::Vector; VECTORS]; ROWS] {
        let (depth, zero) = (self.left.len(), S::Vector::zeroed());
        let mut panels = [self.right; WIDTH];
        for n in 0..WIDTH {
            panels[n] = &self.right[n * depth..][..depth];
        }
        let mut sums = [[[zero; VECTORS]; ROWS]; 2];
        let share = depth.div_ceil(ROWS);
        // If the compiler writes out two turns, one of them keeps a sum in memory.
        let turns = if const { ROWS == 2 } { std::hint::black_box(ROWS) } else { ROWS };
        for turn in 0..turns {
            fetch(turn);
            for step in turn * share..depth.min((turn + 1) * share) {
                let mut right = [zero; WIDTH];
                for n in 0..WIDTH {
                    right[n] = cast(panels[n][step]);
                }
                for row in 0..ROWS {
                    for part in 0..T::PARTS {
                        let sums = &mut sums[part];
                        let left = simd.splat(self.left[step][row].part(part));
                        for n in 0..WIDTH {
                            sums[row][n] = simd.multiply_add([left, right[n]], sums[row][n]);
                        }
                    }
                }
            }
        }
        let [mut whole, second] = sums;
        for row in 0..ROWS * (T::PARTS - 1) {
            for n in 0..WIDTH {
                whole[row][n] = simd.sum([whole[row][n], simd.times_i(second[row][n])]);
            }
        }
        whole
    }

    #[inline(always)]
    unsafe fn store<S: Vectors<T::Real>>(
        &self,
        simd: S,
        sums: [[S::Vector; VECTORS]; ROWS],
        out: &Shared<'_, T>,
        add: bool,
    ) {
        let (vectors, rest) = self.columns.as_chunks::<LANES>();
        let (mut starts, mut are_whole) = ([0; VECTORS], rest.is_empty());
        for n in 0..VECTORS {
            if let Some(lanes) = vectors.get(n) {
                starts[n] = lanes[0][OUT];
                are_whole &= starts[n] + LANES - 1 == lanes[LANES - 1][OUT];
            }
        }
        if are_whole && let Some(rows) = self.rows.as_array::<ROWS>() {
            // Written out, or the compiler keeps the sums in memory.
            macro_rules! rows {
                ($($row:literal)*) => {$(
                    if const { $row < ROWS } {
                        let (row, sums) = (&rows[$row % ROWS], &sums[$row % ROWS]);
                        for n in 0..VECTORS {
                            if n == vectors.len() {
                                break;
                            }
                            // SAFETY: cells of the tile, which the caller has to itself.
                            let slots = unsafe { out.slice(row[OUT] + starts[n], LANES) };
                            let slots: &mut [T; LANES] = slots.as_mut_array().expect("as many");
                            *slots = cast(if add { simd.sum( [cast(*slots), sums[n]]) } else { sums[n] });
                        }
                    }
                )*};
            }
            const { assert!(ROWS <= 8) };
            rows!(0 1 2 3 4 5 6 7);
            return;
        }
        let spilled = std::hint::black_box(sums);
        // SAFETY: the caller's promise, passed on.
        unsafe {
            store_runs(
                [self.rows, self.columns],
                VECTORS * LANES,
                bytemuck::cast_slice(spilled.as_flattened()),
                out,
                add,
            )
        };
    }
}

/// For a tile at an edge, or one whose vectors span more than one run of consecutive cells.
///
/// # Safety
///
/// As for [`Tile::multiply`].
#[inline(never)]
unsafe fn store_runs<T: Float>(
    [rows, columns]: [&[Offsets]; 2],
    width: usize,
    sums: &[T],
    out: &Shared<'_, T>,
    add: bool,
) {
    let mut done = 0;
    for mut run in columns.chunk_by(|a, b| a[OUT] + 1 == b[OUT]) {
        macro_rules! parts {
            ($($len:literal)*) => {$(
                while let Some(([first, ..], rest)) = run.split_first_chunk::<$len>() {
                    for row in 0..rows.len() {
                        // SAFETY: cells of the tile, which the caller has to itself.
                        let slots = unsafe { out.slice(rows[row][OUT] + first[OUT], $len) };
                        let sums = sums[row * width + done..].first_chunk::<$len>();
                        store_all(slots, *sums.expect("within the row"), add);
                    }
                    (run, done) = (rest, done + $len);
                }
            )*};
        }
        parts!(8 4 1);
    }
}
