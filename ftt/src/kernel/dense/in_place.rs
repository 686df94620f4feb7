//! A small matrix applied to some axes of dense cells, where they lie.
//!
//! The cells that differ only in those axes form a fibre. Each fibre is read whole, multiplied and written back.

use std::array;

use super::streaming::is_one_to_one;
use crate::base::axes::has;
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::base::scratch::{self, Recycled};
use crate::base::{memory, simd, trace};
use crate::kernel::loop_nest::{Axes, Axis, OUT, fuse, sort_for, steps, walk};
use crate::kernel::strided::StridedMut;
use crate::scalar::{accumulate, take};
use crate::{Result, Scalar, tuning};

/// `matrix` is row-major, with a row and a column for each tuple of the distinct `axes`. It is the left factor.
#[inline(never)]
pub fn apply<T: Scalar>(cells: StridedMut<'_, T>, matrix: &[T], axes: &[usize]) -> Result<()> {
    let along =
        |axis: usize| Axis { extent: cells.shape[axis], strides: [0, 0, cells.strides[axis]] };
    let mut all: Axes = (0..cells.shape.len()).map(along).collect();
    let len = steps(&all);
    if len == 0 {
        return Ok(());
    }
    let _span = trace::span("apply an operator in place", len);
    sort_for(&mut all, OUT);
    fuse(&mut all);
    all.iter_mut().for_each(|axis| axis.strides[OUT] = axis.strides[OUT].wrapping_abs());
    assert!(is_one_to_one(&all));

    let within: Axes = axes.iter().map(|&axis| along(axis)).collect();
    let fibre = &memory::gather(walk(&within, [0; 3]).map(|offsets| offsets[OUT]))?[..];
    let mut others: Axes =
        (0..cells.shape.len()).filter(|&axis| !has(axes, axis)).map(along).collect();
    sort_for(&mut others, OUT);
    fuse(&mut others);
    // A short innermost loop would cost more than its arithmetic, so the longer of the last two goes inside.
    if let [.., outer, inner] = &mut others[..]
        && inner.extent < outer.extent.min(2 * tuning::LONG_LINE)
    {
        std::mem::swap(outer, inner);
    }
    let fibres = steps(&others);
    assert!(steps(&within).checked_mul(fibres) == Some(len));
    let (inner, outer) = others.split_last().unwrap_or((&Axis::UNIT, &[]));
    let width = inner.extent.min((tuning::block() / fibre.len()).max(tuning::LONG_LINE));
    let runs_per_line = inner.extent.div_ceil(width);
    let tasks = parallel::blocks(
        0..steps(outer) * runs_per_line,
        tuning::task_size() / (width * fibre.len()),
    );
    let (threads, origin) =
        (parallel::threads_for(len.saturating_mul(fibre.len()) / 2), [0, 0, cells.origin]);
    let data = Shared::new(cells.data);
    note(if matches!(fibre.len(), 2 | 4) {
        Choice::OperatorOnCells
    } else {
        Choice::OperatorOnPanels
    });
    parallel::for_each_with(threads, tasks, |panel: &mut Recycled<Vec<T>>, runs| {
        let mut lines = walk(outer, origin).starting_at(runs.start / runs_per_line);
        let (mut line, mut first) =
            (lines.next().expect("a line"), runs.start % runs_per_line * width);
        for _ in runs {
            if first >= inner.extent {
                (line, first) = (lines.next().expect("a line for each run"), 0);
            }
            let (start, stride) = (inner.advanced(line, first)[OUT], inner.strides[OUT]);
            let run =
                Run { data: &data, fibre, start, stride, len: width.min(inner.extent - first) };
            // SAFETY: by the assertions, the fibres share no cell; and each is in one run.
            unsafe {
                match fibre.len() {
                    2 => run.by_cells::<2>(matrix),
                    4 => run.by_cells::<4>(matrix),
                    _ => run.by_panel(matrix, panel)?,
                }
            }
            first += width;
        }
        Ok(())
    })
}

/// Fibres at equal distances.
struct Run<'a, T> {
    data: &'a Shared<'a, T>,
    fibre: &'a [usize],
    start: usize,
    stride: isize,
    len: usize,
}

impl<T: Scalar> Run<'_, T> {
    #[inline(always)]
    fn place(&self, step: usize, offset: usize) -> usize {
        self.start.wrapping_add(offset).wrapping_add_signed(self.stride * step as isize)
    }

    /// # Safety
    ///
    /// Nothing else may use the run's cells.
    #[inline(always)]
    unsafe fn by_cells<const SIZE: usize>(&self, matrix: &[T]) {
        let rows: [[T; SIZE]; SIZE] =
            array::from_fn(|row| array::from_fn(|column| matrix[row * SIZE + column].clone()));
        let (fibre, data): ([usize; SIZE], _) =
            (array::from_fn(|n| self.fibre[n]), self.data.part(0));
        for step in 0..self.len {
            // SAFETY: the caller's promise, and each reference ends before the next begins.
            let old = fibre.map(|offset| unsafe { data.at(self.place(step, offset)) }.clone());
            for (row, offset) in rows.iter().zip(fibre) {
                let term = |n: usize| row[n].clone() * old[n].clone();
                let new = (1..SIZE).fold(term(0), |sum, n| sum + term(n));
                // SAFETY: likewise.
                *unsafe { data.at(self.place(step, offset)) } = new;
            }
        }
    }

    /// # Safety
    ///
    /// Nothing else may use the run's cells.
    unsafe fn by_panel(&self, matrix: &[T], scratch: &mut Vec<T>) -> Result<()> {
        let (size, data) = (self.fibre.len(), self.data.part(0));
        let (sums, panel) =
            scratch::aligned(scratch, (size + 1) * self.len)?.split_at_mut(self.len);
        for (line, &offset) in panel.chunks_exact_mut(self.len).zip(self.fibre) {
            for (step, slot) in line.iter_mut().enumerate() {
                // SAFETY: the caller's promise, and each reference ends before the next begins.
                slot.clone_from(unsafe { data.at(self.place(step, offset)) });
            }
        }
        for (row, &offset) in matrix.chunks_exact(size).zip(self.fibre) {
            simd::vectorized(
                #[inline(always)]
                || {
                    sums.fill_with(T::zero);
                    for (factor, line) in row.iter().zip(panel.chunks_exact(self.len)) {
                        sums.iter_mut().zip(line).for_each(|(sum, value)| {
                            accumulate(sum, factor.clone() * value.clone())
                        });
                    }
                },
            );
            for (step, sum) in sums.iter_mut().enumerate() {
                // SAFETY: likewise.
                *unsafe { data.at(self.place(step, offset)) } = take(sum);
            }
        }
        Ok(())
    }
}
