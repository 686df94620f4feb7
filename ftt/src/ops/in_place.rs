//! An operator applied to a dense tensor where it lies.

use super::products::other_axes;
use crate::base::axes::{picked, volume};
use crate::error::error;
use crate::kernel::dense::in_place;
use crate::kernel::strided::StridedMut;
use crate::{DenseTensor, DenseViewMut, Result, Scalar, Tensor, TensorView};

impl<T: Scalar> DenseTensor<T> {
    /// Multiplies this tensor by `operator` along `axes`, with no second copy, as a quantum gate acts on a state.
    ///
    /// The operator is a square matrix with a row for each tuple of those axes, or has their extents twice: first
    /// those of the result, then the summed ones. It is used as a dense one, and should be small: with more than
    /// about a hundred rows, [`einsum!`](crate::einsum) is faster.
    ///
    /// ```
    /// use ftt::DenseTensor;
    ///
    /// let mut state = DenseTensor::from_vec([2, 2], vec![1.0, 2.0, 3.0, 4.0])?;
    /// let flip = DenseTensor::from_vec([2, 2], vec![0.0, 1.0, 1.0, 0.0])?;
    /// state.apply(&flip, [1])?;
    /// assert_eq!(state.as_slice(), [2.0, 1.0, 4.0, 3.0]);
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `axes` are not distinct axes of this tensor, the operator has another shape, its view could not be built, or
    /// a dense copy of it cannot be allocated.
    pub fn apply(
        &mut self,
        operator: &(impl Tensor<Scalar = T> + ?Sized),
        axes: impl AsRef<[usize]>,
    ) -> Result<()> {
        let (shape, cells) = self.parts_mut();
        apply(StridedMut::row_major(shape, cells), &operator.view(), axes.as_ref())
    }
}

impl<T: Scalar> DenseViewMut<'_, T> {
    /// As [`DenseTensor::apply`]. On the part where some axes are 1, that is a controlled gate.
    ///
    /// # Errors
    ///
    /// As there.
    pub fn apply(
        &mut self,
        operator: &(impl Tensor<Scalar = T> + ?Sized),
        axes: impl AsRef<[usize]>,
    ) -> Result<()> {
        apply(self.as_kernel_mut(), &operator.view(), axes.as_ref())
    }
}

fn apply<T: Scalar>(
    cells: StridedMut<'_, T>,
    operator: &TensorView<'_, T>,
    axes: &[usize],
) -> Result<()> {
    other_axes(&cells.shape, axes)?;
    let (extents, shape) = (picked(&cells.shape, axes), operator.shape());
    let is_matrix =
        matches!(*shape, [rows, columns] if rows == columns && volume(&extents) == Some(rows));
    if !is_matrix && !shape.iter().eq(extents.iter().chain(&extents)) {
        return Err(error!(
            Shape,
            "the axes {axes:?} have extents {:?}, but the operator has shape {shape:?}; it needs those extents twice, or their product twice",
            &extents[..]
        ));
    }
    match operator.as_row_major() {
        Some(matrix) => in_place::apply(cells, matrix, axes),
        None => in_place::apply(cells, operator.to_dense()?.as_slice(), axes),
    }
}
