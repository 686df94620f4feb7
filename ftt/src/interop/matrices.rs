//! What the matrix libraries' conversions share.

use crate::Result;
use crate::error::error;

/// `shape`, if it has `RANK` axes.
pub fn extents<const RANK: usize>(shape: &[usize]) -> Result<[usize; RANK]> {
    shape
        .try_into()
        .map_err(|_| error!(Shape, "a tensor of rank {RANK} is needed, but the shape is {shape:?}"))
}

/// The offsets, indices and values of a matrix that is compressed by rows.
#[cfg(any(feature = "faer", feature = "sprs"))]
pub fn compressed<T: crate::Scalar, O, I>(
    matrix: &crate::SparseTensor<T>,
    offset: impl Fn(usize) -> Option<O>,
    index: impl Fn(usize) -> Option<I>,
) -> Result<(Vec<O>, Vec<I>, Vec<T>)> {
    let ([rows, columns], len) = (extents(matrix.shape())?, matrix.values().len());
    if offset(len.max(rows)).is_none() || index(rows.max(columns)).is_none() {
        return Err(error!(
            TooLarge,
            "{len} entries in the shape {:?} do not fit the matrix's index type",
            matrix.shape()
        ));
    }
    crate::tensor::arrays::Arrays::of(matrix.as_kernel(), [0, 1])?.converted(offset, index)
}
