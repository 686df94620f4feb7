//! Whether a stored zero annihilates values, as an unstored one does. NaN and infinity survive it.

use std::cmp::Reverse;

use crate::base::axes::PerAxis;
use crate::base::choices::count_work;
use crate::base::parallel;
use crate::base::sorting::sort_short;
use crate::kernel::loop_nest::{Axes, Axis, LEFT, Tiling, fuse, walk};
use crate::kernel::{Dense, Operand};
use crate::{Result, Scalar, tuning};

#[inline]
fn survives<T: Scalar>(x: &T) -> bool {
    !((T::zero() * x.clone()).is_zero() & (x.clone() * T::zero()).is_zero())
}

#[inline(never)]
pub fn are_finite<T: Scalar>(values: &[T]) -> Result<bool> {
    count_work(values.len());
    Ok(!parallel::any(values, survives)?)
}

/// It copies nothing, whatever the strides.
pub fn is_finite<T: Scalar>(operand: &Operand<'_, T>) -> Result<bool> {
    match operand {
        Operand::Sparse(sparse) => are_finite(&sparse.values),
        Operand::Dense(dense) => are_cells_finite(dense),
    }
}

fn are_cells_finite<T: Scalar>(dense: &Dense<'_, T>) -> Result<bool> {
    // Along a stride of zero, one cell stands for all.
    let moves = |&axis: &usize| dense.strides[axis] != 0 || dense.shape[axis] == 0;
    let mut moving: PerAxis = (0..dense.shape.len()).filter(moves).collect();
    sort_short(&mut moving, |&axis| Reverse(dense.strides[axis].unsigned_abs()));
    let dense = dense.borrowed().permuted(&moving);
    if let Some(values) = dense.as_row_major() {
        return are_finite(values);
    }
    count_work(dense.len());
    let axis = |n: usize| Axis { extent: dense.shape[n], strides: [dense.strides[n], 0, 0] };
    let mut axes: Axes = (0..moving.len()).map(axis).collect();
    fuse(&mut axes);
    let (tiling, cells) = (Tiling::compact_in(&axes, tuning::task_size(), &[LEFT]), dense.cells());
    let threads = parallel::threads_for(dense.len() / 2);
    let found = parallel::any_task(threads, tiling.count(), &|number| {
        let mut corner = [dense.origin, 0, 0];
        let tile = tiling.tile(number, &mut corner);
        let (line, outer) = tile.split_last().unwrap_or((&Axis::UNIT, &[]));
        walk(outer, corner).any(|start| match line.strides[LEFT] {
            1 => parallel::any_in_chunk(cells.slice(start[LEFT], line.extent), survives),
            _ => (0..line.extent).any(|step| survives(&cells[line.advanced(start, step)[LEFT]])),
        })
    })?;
    Ok(!found)
}
