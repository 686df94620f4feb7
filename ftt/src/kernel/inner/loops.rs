//! A plain loop nest, for dense work in which no value is used often enough to repay packing:
//! sums, element-wise, outer and inner products, and a matrix times a vector.

use std::array;

use super::isa::Isa;
use super::rows::store;
use crate::Scalar;
use crate::index::nest::{Axis, LEFT, OUT, Offsets, RIGHT, walk};
use crate::kernel::Cells;
use crate::parallel::Shared;
use crate::scalar::{accumulate, take};
use crate::tuning::STREAMS;

const LANES: usize = 8;

pub struct Nest<'a, T> {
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
#[inline(always)]
pub unsafe fn run<T: Scalar, I: Isa<T>>(
    isa: I,
    nest: &Nest<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    // SAFETY: the caller's promise, passed on.
    unsafe {
        match nest.right {
            Some(right) => run_with(
                I::VECTORIZED,
                nest,
                right,
                out,
                add,
                #[inline(always)]
                |l, r, sum| isa.mul_add(l.clone(), r.clone(), sum),
            ),
            None => run_with(
                I::VECTORIZED,
                nest,
                nest.left,
                out,
                add,
                #[inline(always)]
                |l, _, sum| sum + l.clone(),
            ),
        }
    }
}

#[inline(always)]
unsafe fn run_with<T: Scalar>(
    in_streams: bool,
    nest: &Nest<'_, T>,
    right: Cells<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
    term: impl Fn(&T, &T, T) -> T + Copy,
) {
    let left = nest.left;
    let (&inner, outer) = nest.axes.split_last().unwrap_or((&Axis::UNIT, &[]));
    let (&middle, outer) = outer.split_last().unwrap_or((&Axis::UNIT, &[]));
    let len = inner.extent;
    let update =
        |slot: &mut T, l: &T, r: &T| *slot = term(l, r, if add { take(slot) } else { T::zero() });
    for corner in walk(outer, nest.origin) {
        let mut first_turn = 0;
        while in_streams && len >= 4 * LANES && middle.extent - first_turn >= STREAMS {
            let at: [Offsets; STREAMS] =
                array::from_fn(|n| middle.advanced(corner, first_turn + n));
            // SAFETY: called only where the output's stride is 1, so these are cells of the nest.
            let row = || unsafe { out.slice(corner[OUT], len) };
            match (inner.strides, add && middle.strides[OUT] == 0) {
                ([1, 0, 1], true) => add_lines(
                    row(),
                    at.map(|[l, r, _]| (left.stretch(l, len), right[r].clone())),
                    term,
                ),
                ([0, 1, 1], true) => add_lines(
                    row(),
                    at.map(|[l, r, _]| (right.stretch(r, len), left[l].clone())),
                    #[inline(always)]
                    |r, l, sum| term(l, r, sum),
                ),
                ([1, 1, 0], _) => {
                    let sums = sum_lines(
                        at.map(|[l, r, _]| [left.stretch(l, len), right.stretch(r, len)]),
                        term,
                    );
                    // SAFETY: cells of the nest.
                    at.iter()
                        .zip(sums)
                        .for_each(|(at, sum)| store(unsafe { out.at(at[OUT]) }, sum, add));
                }
                _ => break,
            }
            first_turn += STREAMS;
        }
        for turn in first_turn..middle.extent {
            let at @ [l, r, o] = middle.advanced(corner, turn);
            let cells = (0..len).map(|step| inner.advanced(at, step));
            if inner.strides[OUT] == 0 {
                let total = match inner.strides {
                    [1, 1, _] => sum_in_lanes(left.stretch(l, len), right.stretch(r, len), term),
                    [1, 0, _] if nest.right.is_none() => {
                        sum_in_lanes(left.stretch(l, len), left.stretch(l, len), term)
                    }
                    _ => cells.fold(T::zero(), |sum, [l, r, _]| term(&left[l], &right[r], sum)),
                };
                // SAFETY: a cell of the nest.
                store(unsafe { out.at(o) }, total, add);
                continue;
            }
            // SAFETY: called only where the output's stride is 1, so these are cells of the nest.
            let row = || unsafe { out.slice(o, len) }.iter_mut();
            match inner.strides {
                [1, 1, 1] => row()
                    .zip(left.stretch(l, len))
                    .zip(right.stretch(r, len))
                    .for_each(|((slot, l), r)| update(slot, l, r)),
                [1, 0, 1] => {
                    let r = right[r].clone();
                    row().zip(left.stretch(l, len)).for_each(|(slot, l)| update(slot, l, &r));
                }
                [0, 1, 1] => {
                    let l = left[l].clone();
                    row().zip(right.stretch(r, len)).for_each(|(slot, r)| update(slot, &l, r));
                }
                _ => cells.for_each(|at| {
                    // SAFETY: a cell of the nest.
                    update(unsafe { out.at(at[OUT]) }, &left[at[LEFT]], &right[at[RIGHT]])
                }),
            }
        }
    }
}

/// Adds each of some lines, times its own factor, to `slots`.
#[inline(always)]
fn add_lines<T: Scalar>(
    slots: &mut [T],
    lines: [(&[T], T); STREAMS],
    term: impl Fn(&T, &T, T) -> T,
) {
    let [(a, w), (b, x), (c, y), (d, z)] = lines;
    for ((((slot, a), b), c), d) in slots.iter_mut().zip(a).zip(b).zip(c).zip(d) {
        *slot = term(d, &z, term(c, &y, term(b, &x, term(a, &w, take(slot)))));
    }
}

/// [`sum_in_lanes`] for several pairs of lines of one length, side by side.
#[inline(always)]
fn sum_lines<T: Scalar>(
    lines: [[&[T]; 2]; STREAMS],
    term: impl Fn(&T, &T, T) -> T + Copy,
) -> [T; STREAMS] {
    let chunks = lines[0][0].len() / LANES;
    let whole = lines.map(|pair| pair.map(|line| &line.as_chunks::<LANES>().0[..chunks]));
    let mut sums: [[T; LANES]; STREAMS] = array::from_fn(|_| array::from_fn(|_| T::zero()));
    for chunk in 0..chunks {
        for (sums, [left, right]) in sums.iter_mut().zip(whole) {
            for (lane, sum) in sums.iter_mut().enumerate() {
                *sum = term(&left[chunk][lane], &right[chunk][lane], take(sum));
            }
        }
    }
    let mut totals = sums.map(
        #[inline(always)]
        |lanes| total(lanes),
    );
    for (total, [left, right]) in totals.iter_mut().zip(lines) {
        left.iter()
            .zip(right)
            .skip(chunks * LANES)
            .for_each(|(l, r)| *total = term(l, r, take(total)));
    }
    totals
}

#[inline(always)]
fn total<T: Scalar>(lanes: [T; LANES]) -> T {
    // If the compiler sees this tree of scalar sums, it narrows the vectors before it to two lanes.
    let [a, b, c, d, e, f, g, h] = std::hint::black_box(lanes);
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// A sum in independent lanes, which the compiler may not arrange by itself for floats.
#[inline(always)]
pub fn sum_in_lanes<T: Scalar>(left: &[T], right: &[T], term: impl Fn(&T, &T, T) -> T + Copy) -> T {
    let mut sum = T::zero();
    let ((mut left_chunks, left_rest), (mut right_chunks, right_rest)) =
        (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    if !left_chunks.is_empty() {
        let zeros = || -> [T; LANES] { array::from_fn(|_| T::zero()) };
        let add_chunk = |sums: &mut [T; LANES], left: &[T; LANES], right: &[T; LANES]| {
            for lane in 0..LANES {
                sums[lane] = term(&left[lane], &right[lane], take(&mut sums[lane]));
            }
        };
        let (mut even, mut odd) = (zeros(), zeros());
        while let ([l0, l1, left @ ..], [r0, r1, right @ ..]) = (left_chunks, right_chunks) {
            add_chunk(&mut even, l0, r0);
            add_chunk(&mut odd, l1, r1);
            (left_chunks, right_chunks) = (left, right);
        }
        if let ([left], [right]) = (left_chunks, right_chunks) {
            add_chunk(&mut even, left, right);
        }
        even.iter_mut().zip(odd).for_each(|(sum, other)| accumulate(sum, other));
        sum = total(even);
    }
    left_rest.iter().zip(right_rest).fold(sum, |sum, (l, r)| term(l, r, sum))
}
