//! A sparse and a dense operand, and reshaping them for a kernel.

use std::ops::Range;

use crate::base::axes::{PerAxis, has, labels_where};
use crate::base::budget::LargeScratch;
use crate::base::choices::{Choice, note};
use crate::base::{memory, scratch};
use crate::index::pattern::projection::Projection;
use crate::kernel::dense::copy;
use crate::kernel::inner::lanes::QUAD;
use crate::kernel::loop_nest::{Axes, Axis, LEFT, fuse, single_stride};
use crate::kernel::unary::regroup::{Columns, regroup};
use crate::kernel::{Dense, Held, Labeled, Prior, Sparse};
use crate::scalar::{Factors, is_built_in};
use crate::{Result, Scalar, tuning};

/// A sparse and a dense operand, each of whose labels is shared or in the result.
pub struct Mixed<'a, T> {
    pub sparse: Labeled<Sparse<'a, T>>,
    pub dense: Labeled<Dense<'a, T>>,
    /// Sparse, then dense.
    pub factors: Factors,
}

impl<T: Scalar> Mixed<'_, T> {
    /// The loops over `labels`, which only the dense operand has, from that to a result with these `strides`.
    pub fn width_axes(&self, labels: &[usize], strides: &[isize]) -> Axes {
        let (dense, axes) = (&self.dense.tensor, self.dense.axes_of(labels));
        let axis = |(&axis, &out): (&usize, _)| Axis {
            extent: dense.shape[axis],
            strides: [dense.strides[axis], 0, out],
        };
        let mut axes: Axes = axes.iter().zip(strides).map(axis).collect();
        fuse(&mut axes);
        axes
    }

    pub fn segments(&self) -> Projection<'_> {
        segments(&self.sparse, &self.dense)
    }

    /// How many of `threads` can each hold the places of the longest row.
    pub fn threads_by_rows(&self, threads: usize) -> Result<usize> {
        let rows = self.sparse.tensor.pattern.offsets.all().steps();
        let longest = || rows.map(|row| row.len()).max().unwrap_or(0);
        Ok(LargeScratch::charge(|| 2 * size_of::<u64>() * longest())?.threads(threads))
    }

    /// The part in which `label`, which only the dense operand has, keeps to `range`.
    pub fn within(&self, label: usize, range: Range<usize>) -> Mixed<'_, T> {
        let Self { sparse, dense, factors } = self;
        let mut part = Labeled::new(dense.tensor.borrowed(), &dense.labels);
        part.tensor.narrow(dense.axes_of(&[label])[0], range);
        let sparse = Labeled::new(sparse.tensor.borrowed(), &sparse.labels);
        Mixed { sparse, dense: part, factors: *factors }
    }

    /// Keeps the cells of a copied dense operand for the next copy, which would otherwise get fresh pages.
    pub fn spare_copy(self) {
        if let Held::Owned(cells) = self.dense.tensor.data {
            scratch::spare(cells);
        }
    }

    pub fn by_rows(self, rows: &[usize]) -> Result<Self> {
        Ok(Self { sparse: by_rows(self.sparse, rows)?, ..self })
    }
}

/// The result labels that the sparse operand has, and those that it lacks.
pub fn rows_and_width<T>(sparse: &Labeled<Sparse<'_, T>>, out: &[usize]) -> [PerAxis; 2] {
    [true, false].map(|wanted| labels_where(out, &|label| sparse.has(label) == wanted))
}

pub fn rows_first(labels: &[usize], rows: &[usize]) -> PerAxis {
    let mut sorted = PerAxis::from_slice(rows);
    sorted.extend(labels_where(labels, &|label| !has(rows, label)));
    sorted
}

/// Reshapes a sparse operand to (`rows` | summed labels).
pub fn by_rows<'a, T: Scalar>(
    sparse: Labeled<Sparse<'a, T>>,
    rows: &[usize],
) -> Result<Labeled<Sparse<'a, T>>> {
    let labels = rows_first(&sparse.labels, rows);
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

/// The cells that a segment of this width takes in a copy: whole vectors, if it is short.
pub fn pitch_for<T: Scalar>(width: usize) -> usize {
    if is_built_in::<T>() && (3..16 * QUAD).contains(&width) {
        width.next_multiple_of(QUAD)
    } else {
        width
    }
}

/// How often the entries are passed over for a width that is not padded.
pub fn passes_for<T: Scalar>(width: usize) -> f64 {
    let narrow = if width < QUAD {
        width.div_ceil(2)
    } else {
        1 + usize::from(pitch_for::<T>(width) > width)
    };
    narrow.max(width / (8 * QUAD)) as f64
}

/// What a product costs by vectors, on data that is cached or not.
pub fn product_cost(bytes_in_use: usize) -> f64 {
    tuning::cell_cost() / if bytes_in_use > tuning::cached_bytes() { 2.5 } else { 5.0 }
}

/// What a copy of so many cells costs. A large one comes fresh from the system.
pub fn copy_cost<T>(cells: usize) -> f64 {
    let is_large = cells.saturating_mul(size_of::<T>()) > tuning::kept_bytes();
    cells as f64 * tuning::cell_cost() * if is_large { 3.0 } else { 1.0 }
        + 4.0 * tuning::call_cost()
}

/// A copy in which `last` runs through consecutive cells, and then zeros up to `pitch`.
pub fn in_segments<'a, T: Scalar>(
    dense: &Labeled<Dense<'_, T>>,
    last: &[usize],
    pitch: usize,
) -> Result<Labeled<Dense<'a, T>>> {
    note(Choice::DenseMadeContiguous);
    let (source, others) = (&dense.tensor, labels_where(&dense.labels, &|label| !has(last, label)));
    let (strides, len) =
        strides_in_segments(&source.shape, [&dense.axes_of(&others), &dense.axes_of(last)], pitch);
    let mut cells = scratch::stale_cells(len)?;
    if len > source.len() {
        memory::fill_with(&mut cells, T::zero)?;
    }
    let axes = (0..strides.len())
        .map(|n| Axis { extent: source.shape[n], strides: [source.strides[n], 0, strides[n]] });
    copy(axes.collect(), [source.origin, 0, 0], source.cells(), &mut cells, Prior::Stale)?;
    let tensor =
        Dense { shape: source.shape.clone(), strides, origin: 0, data: Held::Owned(cells) };
    Ok(Labeled::new(tensor, &dense.labels))
}

/// The strides with which the axes `within` fill segments that are `pitch` apart, and the axes `across` count those.
/// Other axes get none. And the cells of all segments.
pub fn strides_in_segments(
    shape: &[usize],
    [across, within]: [&[usize]; 2],
    pitch: usize,
) -> (PerAxis<isize>, usize) {
    let mut strides = PerAxis::repeated(0, shape.len());
    let mut lay_out = |axes: &[usize], mut stride: usize| {
        for &axis in axes.iter().rev() {
            strides[axis] = stride as isize;
            stride = stride.saturating_mul(shape[axis]);
        }
        stride
    };
    lay_out(within, 1);
    let len = lay_out(across, pitch);
    (strides, len)
}
