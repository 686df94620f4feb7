//! Building a sparse tensor an entry at a time.

use std::fmt;

use super::SparseTensor;
use crate::index::collector::Collector;
use crate::{Result, Scalar};

/// Collects the entries of a [`SparseTensor`] in any order, as finite-element assembly gives them.
///
/// ```
/// use ftt::{SparseBuilder, Tensor};
///
/// let mut stiffness = SparseBuilder::new([3, 3]);
/// for element in 0..2 {
///     for (row, column, value) in [(0, 0, 1.0), (0, 1, -1.0), (1, 0, -1.0), (1, 1, 1.0)] {
///         stiffness.push([element + row, element + column], value)?;
///     }
/// }
/// assert_eq!(stiffness.build()?.get([1, 1]), Some(2.0));
/// # Ok::<(), ftt::Error>(())
/// ```
pub struct SparseBuilder<T>(Collector<T>);

impl<T: Scalar> SparseBuilder<T> {
    /// A builder with no entries yet.
    pub fn new(shape: impl AsRef<[usize]>) -> Self {
        Self(Collector::new(shape.as_ref(), 0))
    }

    /// Adds `value` to the cell at `coords`. Each call takes memory until [`build`](Self::build).
    ///
    /// # Errors
    ///
    /// If `coords` lie outside the shape, or no memory is left. The builder then stays as it was.
    #[inline]
    pub fn push(&mut self, coords: impl AsRef<[usize]>, value: T) -> Result<()> {
        self.0.push(coords.as_ref(), value)
    }

    /// The tensor, with each cell's values summed in the order given, a run at a time if they are
    /// thousands.
    ///
    /// # Errors
    ///
    /// If the entries are too many to sort in memory.
    pub fn build(self) -> Result<SparseTensor<T>> {
        SparseTensor::from_collector(self.0)
    }
}

impl<T: Scalar> fmt::Debug for SparseBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SparseBuilder")
            .field("shape", &self.0.shape)
            .field("entries", &self.0.values().len())
            .finish()
    }
}
