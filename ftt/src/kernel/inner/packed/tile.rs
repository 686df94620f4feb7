//! The cells that are summed in registers, and their way into the result.

use bytemuck::{Zeroable, cast};
use pulp::Simd;

use super::Float;
use crate::index::nest::{OUT, Offsets};
use crate::kernel::inner::rows::store;
use crate::parallel::Shared;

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
    pub unsafe fn multiply<S: Simd>(
        &self,
        simd: S,
        out: &Shared<'_, T>,
        add: bool,
        fetch: impl Fn(usize),
    ) {
        // SAFETY: the caller's promise, passed on.
        unsafe {
            match self.columns.len().div_ceil(LANES) {
                1 => self.store(simd, self.sums::<S, 1>(simd, fetch), out, add),
                2 => self.store(simd, self.sums::<S, 2>(simd, fetch), out, add),
                _ => self.store(simd, self.sums::<S, VECTORS>(simd, fetch), out, add),
            }
        }
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "a step indexes every panel")]
    fn sums<S: Simd, const WIDTH: usize>(
        &self,
        simd: S,
        fetch: impl Fn(usize),
    ) -> [[T::Vector<S>; WIDTH]; ROWS] {
        let (depth, zero) = (self.left.len(), T::Vector::<S>::zeroed());
        let mut panels = [self.right; WIDTH];
        for (n, panel) in panels.iter_mut().enumerate() {
            *panel = &panel[n * depth..][..depth];
        }
        let mut sums = [[[zero; WIDTH]; ROWS]; 2];
        let share = depth.div_ceil(ROWS);
        for turn in 0..ROWS {
            fetch(turn);
            for step in turn * share..depth.min((turn + 1) * share) {
                let mut right = [zero; WIDTH];
                for n in 0..WIDTH {
                    right[n] = cast(panels[n][step]);
                }
                for row in 0..ROWS {
                    for (part, sums) in sums[..T::PARTS].iter_mut().enumerate() {
                        let left = self.left[step][row].splat(simd, part);
                        for n in 0..WIDTH {
                            sums[row][n] = T::mul_add(simd, [left, right[n]], sums[row][n]);
                        }
                    }
                }
            }
        }
        let [mut whole, second] = sums;
        for row in 0..ROWS {
            for n in 0..WIDTH {
                whole[row][n] = T::joined(simd, [whole[row][n], second[row][n]]);
            }
        }
        whole
    }

    #[inline(always)]
    unsafe fn store<S: Simd, const WIDTH: usize>(
        &self,
        simd: S,
        sums: [[T::Vector<S>; WIDTH]; ROWS],
        out: &Shared<'_, T>,
        add: bool,
    ) {
        let (vectors, _) = self.columns.as_chunks::<LANES>();
        if let (Some(rows), Some(vectors)) =
            (self.rows.as_array::<ROWS>(), vectors.as_array::<WIDTH>())
            && vectors.iter().all(|lanes| lanes[0][OUT] + LANES - 1 == lanes[LANES - 1][OUT])
        {
            let mut starts = [0; WIDTH];
            for n in 0..WIDTH {
                starts[n] = vectors[n][0][OUT];
            }
            // Written out, or the compiler keeps the sums in memory.
            macro_rules! rows {
                ($($row:literal)*) => {$(
                    if let (Some(row), Some(sums)) = (rows.get($row), sums.get($row)) {
                        for n in 0..WIDTH {
                            // SAFETY: cells of the tile, which the caller has to itself.
                            let slots = unsafe { out.slice(row[OUT] + starts[n], LANES) };
                            let slots: &mut [T; LANES] = slots.as_mut_array().expect("as many");
                            *slots = cast(if add { T::sum(simd, [cast(*slots), sums[n]]) } else { sums[n] });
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
        unsafe { self.store_runs(bytemuck::cast_slice(spilled.as_flattened()), out, add) };
    }

    /// For a tile at an edge, or one whose vectors span more than one run of consecutive cells.
    #[inline(always)]
    unsafe fn store_runs(&self, sums: &[T], out: &Shared<'_, T>, add: bool) {
        let (width, mut done) = (sums.len() / ROWS, 0);
        for mut run in self.columns.chunk_by(|a, b| a[OUT] + 1 == b[OUT]) {
            macro_rules! pieces {
                ($($len:literal)*) => {$(
                    while let Some(([first, ..], rest)) = run.split_first_chunk::<$len>() {
                        for (row, sums) in self.rows.iter().zip(sums.chunks_exact(width)) {
                            // SAFETY: cells of the tile, which the caller has to itself.
                            let slots = unsafe { out.slice(row[OUT] + first[OUT], $len) };
                            let sums: [T; $len] = *sums[done..].first_chunk().expect("within the row");
                            slots.iter_mut().zip(sums).for_each(|(slot, sum)| store(slot, sum, add));
                        }
                        (run, done) = (rest, done + $len);
                    }
                )*};
            }
            pieces!(8 4 1);
        }
    }
}
