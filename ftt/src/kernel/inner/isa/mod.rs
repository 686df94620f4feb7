//! The few operations that differ between instruction sets. The compiler vectorizes the rest.

use std::mem;

use super::lanes::{QUAD, zero_rows};
use crate::Scalar;

/// The lanes of an accumulator that are read out together.
pub const GROUP: usize = 8;
/// The entries of a sparse row that are multiplied together.
pub const CHAINS: usize = 4;

pub trait Isa<T: Scalar>: Copy + Sync + 'static {
    /// Whether wide register tiles are worth their code size.
    const VECTORIZED: bool = true;
    /// Whether `T` is known to be a float, which needs no generic matrix product.
    const IS_FLOAT: bool = false;
    /// What all vector registers hold together.
    const REGISTER_BYTES: usize = 512;

    /// The instruction set for loops that wait for memory, which wider vectors would only make longer to compile.
    type Narrow: Isa<T>;
    fn narrow(self) -> Self::Narrow;

    /// Runs `body` compiled for this instruction set; it must be `#[inline(always)]`.
    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        body()
    }

    /// `sum + left * right`, perhaps rounded only once.
    #[inline(always)]
    fn mul_add(self, left: T, right: T, sum: T) -> T {
        sum + left * right
    }

    /// `lanes` with zeros after the first `count`.
    #[inline(always)]
    fn keep_first(self, mut lanes: [T; CHAINS], count: usize) -> [T; CHAINS] {
        lanes[count.min(CHAINS)..].fill(T::zero());
        lanes
    }

    /// The sum of each row.
    #[inline(always)]
    fn totals(self, rows: [[T; QUAD]; QUAD]) -> [T; QUAD] {
        totals_by_lanes(rows)
    }

    /// Moves the non-zero `sums`, the first of which is in `column`, to the front of `columns` and
    /// `values`, and counts them. All `sums` are zero afterwards.
    #[inline(always)]
    fn drain(
        self,
        sums: &mut [T; GROUP],
        column: u32,
        columns: &mut [u32; GROUP],
        values: &mut [T; GROUP],
    ) -> usize {
        drain_by_lanes(sums, column, columns, values, |_, sum| sum.is_zero())
    }

    #[inline(always)]
    fn transpose(self, rows: [&[T; GROUP]; GROUP]) -> [[T; GROUP]; GROUP] {
        transpose_by_lanes(rows)
    }
}

/// [`Isa::drain`], with a test that takes a lane and its sum.
#[inline(always)]
pub fn drain_by_lanes<T: Scalar>(
    sums: &mut [T; GROUP],
    column: u32,
    columns: &mut [u32; GROUP],
    values: &mut [T; GROUP],
    is_zero: impl Fn(usize, &T) -> bool,
) -> usize {
    let mut count = 0;
    for (sum, lane) in sums.iter_mut().zip(0..) {
        let sum = mem::replace(sum, T::zero());
        let keep = !is_zero(lane as usize, &sum);
        (columns[count % GROUP], values[count % GROUP]) = (column.wrapping_add(lane), sum);
        count += usize::from(keep);
    }
    count
}

#[inline(always)]
fn totals_by_lanes<T: Scalar>(rows: [[T; QUAD]; QUAD]) -> [T; QUAD] {
    // If the compiler sees these sums, it narrows the vectors before them.
    std::hint::black_box(rows).map(|[a, b, c, d]| (a + b) + (c + d))
}

#[inline(always)]
fn transpose_by_lanes<T: Scalar>(rows: [&[T; GROUP]; GROUP]) -> [[T; GROUP]; GROUP] {
    let mut block = zero_rows();
    for column in 0..GROUP {
        for row in 0..GROUP {
            block[column][row] = rows[row][column].clone();
        }
    }
    block
}

/// What every processor of the target has.
#[derive(Clone, Copy)]
pub struct Baseline;

impl<T: Scalar> Isa<T> for Baseline {
    const VECTORIZED: bool = false;

    type Narrow = Self;
    fn narrow(self) -> Self {
        self
    }
}

/// The same for real floats, with tiles for the vectors of 128 bits that nearly every target has.
#[derive(Clone, Copy)]
pub struct Vectors128;

macro_rules! in_128_bits {
    ($($float:ty),*) => {$(
        impl Isa<$float> for Vectors128 {
            const IS_FLOAT: bool = true;
            const REGISTER_BYTES: usize = 256;

            type Narrow = Self;
            fn narrow(self) -> Self {
                self
            }

            #[inline(always)]
            fn keep_first(self, lanes: [$float; CHAINS], count: usize) -> [$float; CHAINS] {
                let masks = &[!0, !0, !0, !0, 0, 0, 0, 0][CHAINS - count.min(CHAINS)..];
                std::array::from_fn(|lane| <$float>::from_bits(lanes[lane].to_bits() & masks[lane]))
            }
        }
    )*};
}
in_128_bits!(f32, f64);

#[cfg(target_arch = "x86_64")]
pub use x86::BuiltIn;

#[cfg(target_arch = "x86_64")]
mod x86;
