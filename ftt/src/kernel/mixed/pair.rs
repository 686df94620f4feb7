//! A sparse and a dense operand, and reshaping them for a kernel.

use crate::base::axes::{PerAxis, has, labels_where};
use crate::base::budget::LargeScratch;
use crate::base::choices::{Choice, note};
use crate::index::pattern::projection::Projection;
use crate::kernel::loop_nest::{Axes, Axis, LEFT, fuse, single_stride};
use crate::kernel::unary::convert;
use crate::kernel::unary::regroup::{Columns, regroup};
use crate::kernel::{Dense, Labeled, Sparse, Target};
use crate::scalar::Factors;
use crate::{Result, Scalar};

/// A sparse and a dense operand, each of whose labels is shared or in the result.
pub struct Mixed<'a, T> {
    pub sparse: Labeled<Sparse<'a, T>>,
    pub dense: Labeled<Dense<'a, T>>,
    /// Sparse, then dense.
    pub factors: Factors,
}

impl<T: Scalar> Mixed<'_, T> {
    /// The loops over the labels that only the dense operand has, which is their left input.
    pub fn width_axes(&self, target: &Target<'_, T>) -> Axes {
        let own = target.labels.iter().zip(target.shape).zip(target.strides_of(target.labels));
        let mut axes: Axes = own
            .filter(|&((&label, _), _)| !self.sparse.has(label))
            .map(|((&label, &extent), stride)| Axis {
                extent,
                strides: [self.dense.stride_of(label), 0, stride],
            })
            .collect();
        fuse(&mut axes);
        axes
    }

    pub fn segments(&self) -> Projection<'_> {
        segments(&self.sparse, &self.dense)
    }

    /// How many of `threads` can each hold the places of the longest row.
    pub fn threads_by_rows(&self, threads: usize) -> Result<usize> {
        let rows = self.sparse.tensor.pattern.offsets.windows(2);
        let longest = || rows.map(|row| row[1] - row[0]).max().unwrap_or(0);
        Ok(LargeScratch::charge(|| 2 * size_of::<u64>() * longest())?.threads(threads))
    }

    pub fn by_rows(self, rows: &[usize]) -> Result<Self> {
        Ok(Self { sparse: by_rows(self.sparse, rows)?, ..self })
    }
}

/// The result labels that the sparse operand has, and those that it lacks.
pub fn rows_and_width<T>(sparse: &Labeled<Sparse<'_, T>>, out: &[usize]) -> [PerAxis; 2] {
    [true, false].map(|wanted| labels_where(out, &|label| sparse.has(label) == wanted))
}

/// Reshapes a sparse operand to (`rows` | summed labels).
pub fn by_rows<'a, T: Scalar>(
    sparse: Labeled<Sparse<'a, T>>,
    rows: &[usize],
) -> Result<Labeled<Sparse<'a, T>>> {
    let mut labels = PerAxis::from_slice(rows);
    labels.extend(labels_where(&sparse.labels, &|label| !has(rows, label)));
    let axes = sparse.axes_of(&labels);
    Ok(Labeled { tensor: regroup(sparse.tensor, &axes, rows.len(), Columns::Unsorted)?, labels })
}

/// Where in the dense data each sparse entry's segment begins.
pub fn segments<'a, T>(
    sparse: &'a Labeled<Sparse<'_, T>>,
    dense: &Labeled<Dense<'_, T>>,
) -> Projection<'a> {
    let strides: PerAxis<isize> =
        sparse.labels.iter().map(|&label| dense.stride_of(label)).collect();
    Projection::strided(sparse.tensor.layout(), dense.tensor.origin, &strides)
}

/// Whether `labels`, in that order, run through consecutive cells.
pub fn is_contiguous<T>(dense: &Labeled<Dense<'_, T>>, labels: &[usize]) -> bool {
    let axis = |axis: usize| Axis {
        extent: dense.tensor.shape[axis],
        strides: [dense.tensor.strides[axis], 0, 0],
    };
    let axes: Axes = dense.axes_of(labels).into_iter().map(axis).collect();
    axes.is_empty() || single_stride(&axes, LEFT) == Some(1)
}

/// The same operand, copied if that is needed to make `last` contiguous.
pub fn contiguous_in<'a, T: Scalar>(
    dense: Labeled<Dense<'a, T>>,
    last: &[usize],
) -> Result<Labeled<Dense<'a, T>>> {
    if is_contiguous(&dense, last) {
        return Ok(dense);
    }
    note(Choice::DenseMadeContiguous);
    let mut labels = labels_where(&dense.labels, &|label| !has(last, label));
    labels.extend(last.iter().copied());
    let axes = dense.axes_of(&labels);
    Ok(Labeled { tensor: convert::row_major(dense.tensor.permuted(&axes))?, labels })
}
