//! Views of a caller's arrays, and the checks that those must pass.

use std::fmt::Display;

use super::{Source, TensorView};
use crate::error::error;
use crate::kernel::{Cells, Dense, Held, Values};
use crate::tensor::SparseTensor;
use crate::tensor::compressed::{Compressed, Major};
use crate::tensor::dense::{addressable_cells, check_cell_count};
use crate::{Result, Scalar};

impl<'a, T: Scalar> TensorView<'a, T> {
    /// A dense tensor whose cells are `data` in row-major order.
    pub fn from_slice(shape: impl AsRef<[usize]>, data: &'a [T]) -> Self {
        let shape = shape.as_ref();
        let checked = check_cell_count(shape, data.len());
        Self::or_failed(
            shape,
            checked.map(|()| Source::Strided(Dense::row_major(shape, Values::Borrowed(data)))),
        )
    }

    /// A dense tensor whose cell at `coords` is `data[origin + Σ coords[n] * strides[n]]`.
    ///
    /// Strides count elements. They may be negative or zero, as long as every cell lies in `data`.
    pub fn from_strided(
        shape: impl AsRef<[usize]>,
        strides: impl AsRef<[isize]>,
        origin: usize,
        data: &'a [T],
    ) -> Self {
        let (shape, strides) = (shape.as_ref(), strides.as_ref());
        let source = check_strides(shape, strides, origin, data.len()).map(|()| {
            Source::Strided(Dense {
                shape: shape.into(),
                strides: strides.into(),
                origin,
                data: Held::Lent(Cells::new(data)),
            })
        });
        Self::or_failed(shape, source)
    }

    /// A sparse matrix in CSR arrays, as for [`SparseTensor::from_csr`].
    ///
    /// The offsets and indices are checked into a private copy. The values are borrowed if the rows
    /// are sorted and hold no duplicates or zeros.
    pub fn from_csr<O, I>(
        shape: impl AsRef<[usize]>,
        offsets: &[O],
        indices: &[I],
        values: &'a [T],
    ) -> Self
    where
        O: Copy + TryInto<usize> + Display,
        I: Copy + TryInto<usize> + Display,
    {
        let shape = shape.as_ref();
        let stored = Compressed { major: Major::Rows, offsets, indices, values }.check(shape);
        Self::built(shape, stored, false)
    }

    /// As [`from_csr`](Self::from_csr), with offsets for the columns and indices of rows.
    pub fn from_csc<O, I>(
        shape: impl AsRef<[usize]>,
        offsets: &[O],
        indices: &[I],
        values: &'a [T],
    ) -> Self
    where
        O: Copy + TryInto<usize> + Display,
        I: Copy + TryInto<usize> + Display,
    {
        let shape = shape.as_ref();
        let stored = Compressed { major: Major::Columns, offsets, indices, values }.check(shape);
        Self::built(shape, stored, true)
    }

    /// As [`from_csr`](Self::from_csr), and it also borrows offsets and indices that are integers of 32 or 64 bits.
    /// A stored zero, a duplicate or a row out of order has it copy everything.
    ///
    /// The arrays are still checked, in one pass, so keep the view for a loop of calls. A join of three or more sparse
    /// tensors at once, as for triangles, has the view keep indices of 64 bits in 32. No memory limit counts that list.
    pub fn borrow_csr<O, I>(
        shape: impl AsRef<[usize]>,
        offsets: &'a [O],
        indices: &'a [I],
        values: &'a [T],
    ) -> Self
    where
        O: Copy + TryInto<usize> + Display,
        I: Copy + TryInto<usize> + Display,
    {
        let shape = shape.as_ref();
        Self::built(
            shape,
            Compressed { major: Major::Rows, offsets, indices, values }.borrow(shape),
            false,
        )
    }

    /// As [`borrow_csr`](Self::borrow_csr), with offsets for the columns and indices of rows.
    pub fn borrow_csc<O, I>(
        shape: impl AsRef<[usize]>,
        offsets: &'a [O],
        indices: &'a [I],
        values: &'a [T],
    ) -> Self
    where
        O: Copy + TryInto<usize> + Display,
        I: Copy + TryInto<usize> + Display,
    {
        let shape = shape.as_ref();
        Self::built(
            shape,
            Compressed { major: Major::Columns, offsets, indices, values }.borrow(shape),
            true,
        )
    }

    /// A sparse tensor that owns a copy of these entries, as for [`SparseTensor::from_entries`].
    pub fn from_entries<C: AsRef<[usize]>>(
        shape: impl AsRef<[usize]>,
        entries: impl IntoIterator<Item = (C, T)>,
    ) -> Self {
        let shape = shape.as_ref();
        Self::built(
            shape,
            SparseTensor::from_entries(shape, entries).map(SparseTensor::into_kernel),
            false,
        )
    }

    /// Another crate's dense array.
    ///
    /// # Safety
    ///
    /// With these strides from `first`, every cell lies in one allocation, is initialized, and is
    /// not written for `'a`.
    #[cfg(any(feature = "faer", feature = "nalgebra", feature = "ndarray"))]
    pub(crate) unsafe fn from_raw(shape: &[usize], strides: &[isize], first: *const T) -> Self {
        if !addressable_cells(shape).is_ok_and(|cells| cells > 0) {
            return Self::from_strided(shape, strides, 0, &[]);
        }
        let reaches =
            shape.iter().zip(strides).map(|(&extent, &stride)| (extent as isize - 1) * stride);
        let origin = reaches.clone().map(|reach| reach.min(0).unsigned_abs()).sum();
        let len = 1 + reaches.map(isize::unsigned_abs).sum::<usize>();
        // SAFETY: these are the elements from the lowest cell to the highest, by the caller's promise.
        let data = Held::Lent(unsafe { Cells::with_gaps(first.wrapping_sub(origin), len) });
        Self(Source::Strided(Dense { shape: shape.into(), strides: strides.into(), origin, data }))
    }
}

fn check_strides(shape: &[usize], strides: &[isize], origin: usize, len: usize) -> Result<()> {
    if strides.len() != shape.len() {
        return Err(error!(
            Shape,
            "the shape {shape:?} and the strides {strides:?} differ in rank"
        ));
    }
    if addressable_cells(shape)? == 0 {
        return Ok(());
    }
    let reaches =
        shape.iter().zip(strides).map(|(&extent, &stride)| (extent as i128 - 1) * stride as i128);
    let least = origin as i128 + reaches.clone().map(|reach| reach.min(0)).sum::<i128>();
    let most = origin as i128 + reaches.map(|reach| reach.max(0)).sum::<i128>();
    if least < 0 || most >= len as i128 {
        return Err(error!(
            Index,
            "the shape {shape:?} with strides {strides:?} and origin {origin} reaches elements {least} to {most}, but the data has {len}"
        ));
    }
    Ok(())
}
