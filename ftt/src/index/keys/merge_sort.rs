//! Sorting numbers that come in a few sorted runs, by merging neighbouring runs until one is left.
//!
//! Each level costs a seventh of what a radix sort does in all, and no skew slows it. A merge has no branch, so each
//! step waits for the load before it. It therefore goes from both ends at once.

use super::packing::bits_for;
use crate::tuning;

/// Each run lies between these, so that no merge need ask where a run ends.
const BOUNDS: [u64; 2] = [0, u64::MAX];

/// The room that each of two buffers needs.
pub const fn room_for(len: usize) -> usize {
    len + BOUNDS.len() * tuning::released::merged_runs()
}

/// Sorts the runs that end at `ends`. `load` is given each run in turn, as its start and the slots for its numbers.
/// Those must all differ, from each other and from the [`BOUNDS`]. The result follows the first slot of the last
/// buffer.
pub fn merge_runs<'a>(
    ends: &mut [usize],
    mut buffers: [&'a mut [u64]; 2],
    load: &mut dyn FnMut(usize, &mut [u64]),
) -> &'a [u64] {
    // Each level goes to the other buffer.
    buffers.rotate_left((bits_for(ends.len()) as usize + 1) % 2);
    let [mut from, mut to] = buffers;
    // Where a run lies with its bounds.
    let place = |run: usize, start: usize, end: usize| start + 2 * run..end + 2 * (run + 1);
    let mut start = 0;
    for (run, &end) in ends.iter().enumerate() {
        load(start, within_bounds(&mut from[place(run, start, end)]));
        start = end;
    }
    let mut runs = ends.len();
    while runs > 1 {
        let mut start = 0;
        for run in (0..runs).step_by(2) {
            let (middle, end) = (ends[run], ends[(run + 1).min(runs - 1)]);
            let first = &from[place(run, start, middle)];
            let second = if run + 1 < runs { &from[place(run + 1, middle, end)] } else { &BOUNDS };
            merge(first, second, within_bounds(&mut to[place(run / 2, start, end)]));
            (ends[run / 2], start) = (end, end);
        }
        (from, to, runs) = (to, from, runs.div_ceil(2));
    }
    &from[1..=ends[0]]
}

#[inline(always)]
fn within_bounds(slots: &mut [u64]) -> &mut [u64] {
    let [first, within @ .., last] = slots else { unreachable!("a run has room for its bounds") };
    [*first, *last] = BOUNDS;
    within
}

#[inline(always)]
fn merge(first: &[u64], second: &[u64], out: &mut [u64]) {
    let (mut low, mut high) = ([1, 1], [first.len() - 2, second.len() - 2]);
    let (front, back) = out.split_at_mut(out.len() / 2);
    for (least, most) in front.iter_mut().zip(back.iter_mut().rev()) {
        let (a, b) = (first[low[0]], second[low[1]]);
        *least = a.min(b);
        low = [low[0] + usize::from(a < b), low[1] + 1 - usize::from(a < b)];
        let (a, b) = (first[high[0]], second[high[1]]);
        *most = a.max(b);
        high = [high[0] - usize::from(b < a), high[1] + usize::from(b < a) - 1];
    }
    if back.len() > front.len() {
        back[0] = first[low[0]].min(second[low[1]]);
    }
}
