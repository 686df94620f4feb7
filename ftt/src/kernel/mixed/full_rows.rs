//! A sparse result whose stored rows are full, which is computed in dense cells.

use crate::base::axes::{PerAxis, places_of, volume};
use crate::base::memory;
use crate::index::pattern::{Layout, Rows};
use crate::kernel::unary::convert;
use crate::kernel::unary::regroup::permute;
use crate::kernel::{Labeled, Sparse};
use crate::{Result, Scalar};

/// A result that has a value in every column of a sparse operand's rows.
pub struct FullRows<T> {
    labels: PerAxis,
    shape: PerAxis,
    split: usize,
    rows: Rows,
    pub cells: Vec<T>,
}

impl<T: Scalar> FullRows<T> {
    pub fn new(
        sparse: &Labeled<Sparse<'_, T>>,
        width_labels: &[usize],
        width_shape: &[usize],
    ) -> Result<Self> {
        let Layout { split, pattern, shape } = sparse.tensor.layout();
        let labels: PerAxis = sparse.labels[..split].iter().chain(width_labels).copied().collect();
        let shape = shape[..split].iter().chain(width_shape).copied().collect();
        let len = pattern.row_count().saturating_mul(volume(width_shape).unwrap_or(usize::MAX));

        Ok(Self {
            labels,
            shape,
            split,
            rows: pattern.rows.try_clone()?,
            cells: memory::zeros(len)?,
        })
    }

    pub fn finish<'a>(self, out: &[usize]) -> Result<Sparse<'a, T>> {
        let product = convert::from_full_rows(&self.shape, self.split, self.rows, self.cells)?;
        permute(product, &places_of(&self.labels, out))
    }
}
