//! A plain loop nest, for dense work in which no value is used often enough to repay packing:
//! sums, element-wise, outer and inner products, and a matrix times a vector.
//!
//! It costs one read of each input, so it waits for memory. Four lines go side by side where they can, which keeps
//! more reads under way.

use super::isa::Isa;
use super::lanes::{store, store_all, zero_rows, zeros};
use crate::Scalar;
use crate::base::choices::{Choice, note};
use crate::base::parallel::Shared;
use crate::base::simd;
use crate::kernel::Cells;
use crate::kernel::loop_nest::{Axis, LEFT, OUT, Offsets, RIGHT, walk};
use crate::scalar::take;
use crate::tuning::{self, LONG_LINE, STREAMS};

const LANES: usize = 8;

pub struct LoopNest<'a, T> {
    /// The last is the one to vectorize.
    pub axes: &'a [Axis],
    pub origin: Offsets,
    pub left: Cells<'a, T>,
    /// Without a right factor, the left values are summed as they are.
    pub right: Option<Cells<'a, T>>,
}

/// Adds every term to its cell of `out`; or, if each cell has one term, may replace the cell.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the nest reaches.
pub unsafe fn run<T: Scalar, I: Isa<T>>(
    isa: I,
    nest: &LoopNest<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    // SAFETY: the caller's promise, passed on.
    isa.run(
        #[inline(always)]
        || unsafe {
            match nest.right {
                Some(right) => run_with::<T, I, true>(isa, nest, [nest.left, right], out, add),
                None => run_with::<T, I, false>(isa, nest, [nest.left; 2], out, add),
            }
        },
    );
}

/// `sum` with one more term.
#[inline(always)]
fn term<T: Scalar, const MULTIPLIES: bool>(isa: impl Isa<T>, left: &T, right: &T, sum: T) -> T {
    if const { MULTIPLIES } {
        isa.mul_add(left.clone(), right.clone(), sum)
    } else {
        sum + left.clone()
    }
}

#[inline(always)]
unsafe fn run_with<T: Scalar, I: Isa<T>, const MULTIPLIES: bool>(
    isa: I,
    nest: &LoopNest<'_, T>,
    [mut left, mut right]: [Cells<'_, T>; 2],
    out: &Shared<'_, T>,
    add: bool,
) {
    let (&(mut inner), outer) = nest.axes.split_last().unwrap_or((&Axis::UNIT, &[]));
    let (&(mut middle), outer) = outer.split_last().unwrap_or((&Axis::UNIT, &[]));
    // Scalars that have vector forms commute, so one form serves a scale on either side.
    let swaps = const { I::VECTORIZED && MULTIPLIES } && inner.strides == [0, 1, 1];
    if swaps {
        (left, right, inner.strides) = (right, left, [1, 0, 1]);
        middle.strides.swap(LEFT, RIGHT);
    }
    let len = inner.extent;
    let update = |slot: &mut T, l: &T, r: &T| {
        *slot = term::<T, MULTIPLIES>(isa, l, r, if add { take(slot) } else { T::zero() });
    };
    for mut corner in walk(outer, nest.origin) {
        if swaps {
            corner.swap(LEFT, RIGHT);
        }
        let mut first_turn = 0;
        while const { I::VECTORIZED }
            && len >= LONG_LINE * LANES
            && middle.extent - first_turn >= STREAMS
        {
            // Far apart, each stream reads on where its last line ended, which the processor foresees.
            let (turn, apart) = (first_turn / STREAMS, middle.extent / STREAMS);
            let at = |stream: usize| middle.advanced(corner, turn + stream * apart);
            let at: [Offsets; STREAMS] = [at(0), at(1), at(2), at(3)];
            if inner.strides == [1, 0, 1] && add && middle.strides[OUT] == 0 {
                // SAFETY: the output's stride is 1, so these are cells of the nest.
                let row = unsafe { out.slice(corner[OUT], len) };
                add_lines::<T, MULTIPLIES>(isa, row, [left, right], &at);
            } else if const { MULTIPLIES } && inner.strides == [1, 1, 0] {
                let mut sums = sum_lines(isa, [left, right], &at, len);
                for stream in 0..STREAMS {
                    // SAFETY: a cell of the nest.
                    store(unsafe { out.at(at[stream][OUT]) }, take(&mut sums[stream]), add);
                }
            } else {
                break;
            }
            first_turn += STREAMS;
        }

        for turn in first_turn..middle.extent {
            let at @ [l, r, o] = middle.advanced(corner, turn);
            if inner.strides[OUT] == 0 {
                let mut total = T::zero();
                if inner.strides[LEFT] == 1 && (inner.strides[RIGHT] == 1 || !MULTIPLIES) {
                    let others = right.slice(if MULTIPLIES { r } else { l }, len);
                    total = sum_in_lanes::<T, MULTIPLIES>(isa, left.slice(l, len), others);
                } else if inner.strides == [0; 3] && len > 1 {
                    total = repeated(term::<T, MULTIPLIES>(isa, &left[l], &right[r], total), len);
                } else {
                    for step in 0..len {
                        let [l, r, _] = inner.advanced(at, step);
                        total = term::<T, MULTIPLIES>(isa, &left[l], &right[r], total);
                    }
                }
                // SAFETY: a cell of the nest.
                store(unsafe { out.at(o) }, total, add);
                continue;
            }
            // SAFETY: called only where the output's stride is 1, so these are cells of the nest.
            let row = || unsafe { out.slice(o, len) };
            if const { MULTIPLIES } && inner.strides == [1, 1, 1] {
                let (row, left, right) = (row(), left.slice(l, len), right.slice(r, len));
                for step in 0..len {
                    update(&mut row[step], &left[step], &right[step]);
                }
            } else if inner.strides == [1, 0, 1] {
                let (row, left, scale) = (row(), left.slice(l, len), right[r].clone());
                for step in 0..len {
                    update(&mut row[step], &left[step], &scale);
                }
            } else if const { MULTIPLIES && !I::VECTORIZED } && inner.strides == [0, 1, 1] {
                let (row, scale, right) = (row(), left[l].clone(), right.slice(r, len));
                for step in 0..len {
                    update(&mut row[step], &scale, &right[step]);
                }
            } else {
                for step in 0..len {
                    let [l, r, o] = inner.advanced(at, step);
                    // SAFETY: a cell of the nest.
                    update(unsafe { out.at(o) }, &left[l], &right[r]);
                }
            }
        }
    }
}

/// The sum along a broadcast axis, by doubling. One term after another would round the same way each time.
#[inline(never)]
fn repeated<T: Scalar>(term: T, count: usize) -> T {
    note(Choice::SumAlongBroadcast);
    (0..count.ilog2()).rev().fold(term.clone(), |sum, bit| {
        let twice = sum.clone() + sum;
        if count >> bit & 1 == 1 { twice + term.clone() } else { twice }
    })
}

/// Adds a line of `left` for each stream, times its own factor of `right`, to `slots`.
#[inline(always)]
fn add_lines<T: Scalar, const MULTIPLIES: bool>(
    isa: impl Isa<T>,
    slots: &mut [T],
    [left, right]: [Cells<'_, T>; 2],
    at: &[Offsets; STREAMS],
) {
    let len = slots.len();
    let line =
        |stream: usize| (left.slice(at[stream][LEFT], len), right[at[stream][RIGHT]].clone());
    let lines: [_; STREAMS] = [line(0), line(1), line(2), line(3)];
    for step in 0..len {
        let mut sum = take(&mut slots[step]);
        for (line, scale) in &lines {
            sum = term::<T, MULTIPLIES>(isa, &line[step], scale, sum);
        }
        slots[step] = sum;
    }
}

/// [`sum_in_lanes`] for a pair of lines in each stream, side by side.
#[inline(always)]
fn sum_lines<T: Scalar>(
    isa: impl Isa<T>,
    [left, right]: [Cells<'_, T>; 2],
    at: &[Offsets; STREAMS],
    len: usize,
) -> [T; STREAMS] {
    let chunks = len / LANES;
    let pair = |stream: usize| {
        let (left, right) =
            (left.slice(at[stream][LEFT], len), right.slice(at[stream][RIGHT], len));
        [&left.as_chunks::<LANES>().0[..chunks], &right.as_chunks().0[..chunks]]
    };
    let whole: [_; STREAMS] = [pair(0), pair(1), pair(2), pair(3)];
    let mut sums: [[T; LANES]; STREAMS] = zero_rows();
    for chunk in 0..chunks {
        for stream in 0..STREAMS {
            let [left, right] = whole[stream];
            simd::prefetch(left.as_flattened(), (chunk + tuning::prefetch_distance()) * LANES);
            simd::prefetch(right.as_flattened(), (chunk + tuning::prefetch_distance()) * LANES);
            add_chunk::<T, true>(isa, &mut sums[stream], &left[chunk], &right[chunk]);
        }
    }
    // If the compiler sees the tree of scalar sums, it narrows the vectors before it to two lanes.
    let (mut sums, mut totals) = (std::hint::black_box(sums), zeros());
    for stream in 0..STREAMS {
        let mut sum = total(&mut sums[stream]);
        for step in chunks * LANES..len {
            sum = term::<T, true>(
                isa,
                &left[at[stream][LEFT] + step],
                &right[at[stream][RIGHT] + step],
                sum,
            );
        }
        totals[stream] = sum;
    }
    totals
}

#[inline(always)]
fn add_chunk<T: Scalar, const MULTIPLIES: bool>(
    isa: impl Isa<T>,
    sums: &mut [T; LANES],
    left: &[T; LANES],
    right: &[T; LANES],
) {
    for lane in 0..LANES {
        sums[lane] = term::<T, MULTIPLIES>(isa, &left[lane], &right[lane], take(&mut sums[lane]));
    }
}

#[inline(always)]
fn total<T: Scalar>([a, b, c, d, e, f, g, h]: &mut [T; LANES]) -> T {
    ((take(a) + take(e)) + (take(c) + take(g))) + ((take(b) + take(f)) + (take(d) + take(h)))
}

/// A sum in independent lanes, which the compiler may not arrange by itself for floats.
#[inline(always)]
fn sum_in_lanes<T: Scalar, const MULTIPLIES: bool>(isa: impl Isa<T>, left: &[T], right: &[T]) -> T {
    let (mut sum, right) = (T::zero(), &right[..left.len()]);
    let (mut left_chunks, mut right_chunks) = (left.as_chunks().0, right.as_chunks().0);
    if !left_chunks.is_empty() {
        let (mut even, mut odd) = (zeros(), zeros());
        while let ([l0, l1, left @ ..], [r0, r1, right @ ..]) = (left_chunks, right_chunks) {
            add_chunk::<T, MULTIPLIES>(isa, &mut even, l0, r0);
            add_chunk::<T, MULTIPLIES>(isa, &mut odd, l1, r1);
            (left_chunks, right_chunks) = (left, right);
        }
        if let ([left], [right]) = (left_chunks, right_chunks) {
            add_chunk::<T, MULTIPLIES>(isa, &mut even, left, right);
        }
        store_all(&mut even, odd, true);
        // As in `sum_lines`.
        sum = total(&mut std::hint::black_box(even));
    }
    for step in left.len() / LANES * LANES..left.len() {
        sum = term::<T, MULTIPLIES>(isa, &left[step], &right[step], sum);
    }
    sum
}
