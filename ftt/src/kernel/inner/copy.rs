//! Copying a box of strided data: the dense permutation.
//!
//! Rows that are contiguous on both sides are copied as they are. Where the source and the output are contiguous along
//! different axes, square blocks are transposed in registers; a side of a block may span several short axes.
//! Any other cells follow a table of the offsets in the
//! innermost loops, so that short loops cost no more than long ones. It costs one read and one write of each cell.

use super::isa::{GROUP, Isa};
use super::lanes::{store, store_all, store_some, zeros};
use crate::Scalar;
use crate::base::choices::{Choice, note};
use crate::base::parallel::Shared;
use crate::base::simd;
use crate::kernel::Cells;
use crate::kernel::loop_nest::{
    Axes, Axis, LEFT, OUT, Offsets, sort_for, stays_within, steps, walk,
};

/// Copies or adds `source`, which is the nest's left input, to `out`. The loops are in `out`'s order.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the nest reaches.
#[inline(always)]
pub unsafe fn copy<T: Scalar, I: Isa<T>>(
    isa: I,
    axes: &[Axis],
    origin: Offsets,
    source: Cells<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    let (&along, outer) = axes.split_last().unwrap_or((&Axis::UNIT, &[]));
    if along.strides[LEFT] == 1 && along.strides[OUT] == 1 && along.extent >= GROUP {
        let (across, outer) = outer.split_last().unwrap_or((&Axis::UNIT, &[]));
        for corner in walk(outer, origin) {
            for turn in 0..across.extent {
                let [from, _, to] = across.advanced(corner, turn);
                // SAFETY: cells of the nest.
                let row = unsafe { out.slice(to, along.extent) };
                let values = source.slice(from, row.len());
                for step in 0..row.len() {
                    store(&mut row[step], values[step].clone(), add);
                }
            }
        }
    } else if const { I::VECTORIZED }
        && let Some((outer, sides)) = planes(axes)
    {
        for corner in walk(&outer, origin) {
            // SAFETY: the caller's promise, passed on.
            unsafe { transpose(isa, &sides, corner, source, out, add) };
        }
    } else {
        // SAFETY: the caller's promise, passed on.
        unsafe { by_table(axes, origin, source, out, add) };
    }
}

/// The offsets, in the source and in the output, at the first turns of a nest.
struct Table {
    offsets: [[isize; 2]; Self::ROOM],
    /// The outermost loop that it covers, with as many turns as it does, and the offsets for each of those.
    cut: Axis,
    turns: usize,
    per_turn: usize,
    /// The loops around that one, in the source's order.
    outer: Axes,
}

impl Table {
    const ROOM: usize = 64;

    #[inline(never)]
    fn fill(&mut self, mut axes: &[Axis]) {
        // Each offset should serve several cells.
        let room = (steps(axes) / 4).clamp(GROUP, Self::ROOM);
        while let Some(&axis) = axes.split_off_last() {
            self.per_turn *= self.turns;
            (self.cut, self.turns) = (axis, axis.extent.min(room / self.per_turn));
            for place in self.per_turn..self.turns * self.per_turn {
                let [from, to] = self.offsets[place - self.per_turn];
                self.offsets[place] = [from + axis.strides[LEFT], to + axis.strides[OUT]];
            }
            if self.turns < axis.extent || 2 * self.turns * self.per_turn > room {
                break;
            }
        }
        self.outer = axes.into();
        sort_for(&mut self.outer, LEFT);
    }
}

/// # Safety
///
/// As for [`copy`].
#[inline(never)]
unsafe fn by_table<T: Scalar>(
    axes: &[Axis],
    origin: Offsets,
    source: Cells<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    let (source, out) = (source.as_raw(), out.as_raw());
    assert!(
        stays_within(axes, origin, LEFT, source.len())
            && stays_within(axes, origin, OUT, out.len())
    );
    let (offsets, outer) = ([[0; 2]; Table::ROOM], Axes::new());
    let mut table = Table { offsets, cut: Axis::UNIT, turns: 1, per_turn: 1, outer };
    table.fill(axes);
    let Table { offsets, cut, turns, per_turn, outer } = &table;
    for corner in walk(outer, origin) {
        let mut turn = 0;
        while turn < cut.extent {
            let ([from, _, to], count) =
                (cut.advanced(corner, turn), (cut.extent - turn).min(*turns));
            let (from, to) =
                (source.cast::<T>().wrapping_add(from), out.cast::<T>().wrapping_add(to));
            for offsets in &offsets[..count * per_turn] {
                // SAFETY: a turn of the nest, which is within both buffers. Its cell of `out` is the caller's.
                let (value, slot) =
                    unsafe { (&*from.offset(offsets[0]), &mut *to.offset(offsets[1])) };
                store(slot, value.clone(), add);
            }
            turn += count;
        }
    }
}

/// Loops that run through consecutive cells of one tensor, and where those are in the other.
struct Side {
    len: usize,
    /// The cells of all its loops but the outermost, and how far that one moves in the other tensor.
    period: usize,
    stride: isize,
    /// Of its first cells, in the other tensor.
    offsets: [isize; 2 * GROUP],
}

impl Side {
    /// Takes the fewest `axes` that fill a block's side in the tensor `own`.
    fn take(axes: &mut Axes, own: usize, other: usize) -> Option<Self> {
        let mut side = Self { len: 1, period: 1, stride: 0, offsets: [0; 2 * GROUP] };
        while side.len < GROUP {
            let next = axes.iter().rposition(|axis| axis.strides[own] == side.len as isize)?;
            let axis = axes.as_vector().remove(next);
            (side.period, side.stride) = (side.len, axis.strides[other]);
            side.len *= axis.extent;
            for cell in side.period..2 * GROUP {
                side.offsets[cell] = side.offsets[cell - side.period].wrapping_add(side.stride);
            }
        }
        Some(side)
    }

    /// Where the lines of a block begin in the other tensor, if the block begins at the cell `first`.
    #[inline(always)]
    fn lines(&self, first: usize, origin: usize) -> [usize; GROUP] {
        let (turn, phase) =
            if self.period == 1 { (first, 0) } else { (first / self.period, first % self.period) };
        let mut lines =
            [origin.wrapping_add_signed(self.stride.wrapping_mul(turn as isize)); GROUP];
        for n in 0..GROUP {
            lines[n] = lines[n].wrapping_add_signed(self.offsets[phase % GROUP + n]);
        }
        lines
    }
}

/// The loops around the planes that can be transposed, and their sides in the source and in the output.
#[inline(never)]
fn planes(axes: &[Axis]) -> Option<(Axes, [Side; 2])> {
    let mut outer = Axes::from_slice(axes);
    let along = Side::take(&mut outer, OUT, LEFT)?;
    let across = Side::take(&mut outer, LEFT, OUT)?;
    note(match along.period.max(across.period) {
        1 => Choice::TransposeInBlocks,
        _ => Choice::TransposeShortAxes,
    });
    Some((outer, [across, along]))
}

/// For each block of a side, where it starts and where its new part does. The second starts at `lead`,
/// unless that is zero.
#[inline(always)]
fn starts(extent: usize, lead: usize) -> impl Iterator<Item = (usize, usize)> {
    let (mut new, mut next) = (0, 0);
    std::iter::from_fn(move || {
        let block = (new < extent).then_some((next.min(extent - GROUP), new))?;
        new = block.0 + GROUP;
        next = if block.1 == 0 && lead > 0 { lead } else { new };
        Some(block)
    })
}

/// A plane that the source holds by `across` and the output by `along`, in square blocks, which
/// may overlap at the ends of a side.
#[inline(always)]
unsafe fn transpose<T: Scalar>(
    isa: impl Isa<T>,
    [across, along]: &[Side; 2],
    corner: Offsets,
    source: Cells<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    // A store that straddles two cache lines is slower, so blocks start where the output's lines do.
    let lead = out.as_raw().cast::<T>().wrapping_add(corner[OUT]).align_offset(simd::CACHE_LINE);
    let is_regular = across.stride % GROUP as isize == 0 && along.len >= 8 * GROUP;
    let lead = if is_regular && lead < GROUP { lead } else { 0 };
    for (row, new_row) in starts(across.len, 0) {
        let targets = across.lines(row, corner[OUT]);
        for (column, new_column) in starts(along.len, lead) {
            let firsts = along.lines(column, corner[LEFT] + row);
            let mut lines = [source.chunk(firsts[0]); GROUP];
            for n in 0..GROUP {
                // The processor does not follow this many lines by itself.
                simd::prefetch(source.as_raw(), firsts[n] + 2 * GROUP);
                lines[n] = source.chunk(firsts[n]);
            }
            let mut block = isa.transpose(lines);
            // SAFETY: cells of the nest, as the caller of `copy` promised.
            let slots = |n: usize| unsafe { out.slice(targets[n] + column, GROUP) };
            if add && (row, column) != (new_row, new_column) {
                let mut block = std::hint::black_box(block);
                for n in new_row - row..GROUP {
                    let new = new_column - column;
                    store_some(&mut slots(n)[new..], &mut block[n][new..], true);
                }
                continue;
            }
            for n in 0..GROUP {
                store_all(slots(n), std::mem::replace(&mut block[n], zeros()), add);
            }
        }
    }
}
