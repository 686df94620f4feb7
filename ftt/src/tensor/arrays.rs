//! A sparse tensor as the arrays that other libraries take.

use std::mem::take;
use std::sync::Arc;

use super::SparseTensor;
use crate::base::memory;
use crate::error::error;
use crate::index::keys::Keys;
use crate::index::pattern::projection::Projection;
use crate::index::pattern::row_ends::carry_over_empty_rows;
use crate::index::pattern::{Pattern, Rows};
use crate::kernel::Sparse;
use crate::kernel::unary::regroup::{Columns, regroup};
use crate::scalar::{downcast, is, name_of};
use crate::{Result, Scalar};

impl<T: Scalar> SparseTensor<T> {
    /// The offsets, indices and values that [`from_csr`](Self::from_csr) takes, with each row in order.
    ///
    /// The values are moved. So are the offsets and indices, if the tensor happens to hold them in the types asked for.
    ///
    /// ```
    /// let a = ftt::SparseTensor::from_entries([2, 3], [([0, 1], 5.0), ([1, 0], 6.0), ([1, 2], 7.0)])?;
    /// assert_eq!(a.into_csr::<usize, u32>()?, (vec![0, 1, 3], vec![1, 0, 2], vec![5.0, 6.0, 7.0]));
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If this is not a matrix, an offset or an index does not fit its type, or an array cannot be allocated.
    pub fn into_csr<O, I>(self) -> Result<(Vec<O>, Vec<I>, Vec<T>)>
    where
        O: TryFrom<usize> + 'static,
        I: TryFrom<usize> + 'static,
    {
        Arrays::of(self.into_kernel(), [0, 1])?.moved()
    }

    /// As [`into_csr`](Self::into_csr), with offsets for the columns and indices of rows. It sorts the entries anew.
    ///
    /// # Errors
    ///
    /// As for [`into_csr`](Self::into_csr).
    pub fn into_csc<O, I>(self) -> Result<(Vec<O>, Vec<I>, Vec<T>)>
    where
        O: TryFrom<usize> + 'static,
        I: TryFrom<usize> + 'static,
    {
        Arrays::of(self.into_kernel(), [1, 0])?.moved()
    }

    /// The lists that [`from_coo`](Self::from_coo) takes, in lexicographic order. The values are moved.
    ///
    /// # Errors
    ///
    /// If the coordinates cannot be allocated.
    pub fn into_coo(self) -> Result<(Vec<Vec<usize>>, Vec<T>)> {
        let source = self.into_kernel();
        let along =
            |axis| Projection::packed(source.layout(), &[axis]).collect(|coord| coord as usize);
        Ok(((0..source.shape.len()).map(along).collect::<Result<_>>()?, source.values.into_vec()?))
    }
}

/// A matrix with an offset for each coordinate of one axis.
pub(crate) struct Arrays<T> {
    offsets: Vec<usize>,
    columns: Vec<u32>,
    dictionary: Option<Arc<Keys>>,
    values: Vec<T>,
}

impl<T: Scalar> Arrays<T> {
    /// The offsets run along the first of `axes`.
    pub fn of(matrix: Sparse<'_, T>, axes: [usize; 2]) -> Result<Self> {
        if matrix.shape.len() != 2 {
            return Err(error!(
                Shape,
                "a tensor of rank 2 is needed, but the shape is {:?}",
                &matrix.shape[..]
            ));
        }
        let Sparse { shape, pattern, values, .. } = regroup(matrix, &axes, 1, Columns::Sorted)?;
        let Pattern { rows, offsets, columns, dictionary, .. } = pattern.into_owned()?;
        let offsets = match rows {
            Rows::All => offsets.into_vec()?,
            Rows::Listed(keys) => {
                let mut all = memory::zeros(shape[0].saturating_add(1))?;
                keys.data
                    .iter()
                    .zip(&offsets.whole()?[1..])
                    .for_each(|(&row, &end)| all[row as usize + 1] = end);
                carry_over_empty_rows(&mut all);
                all
            }
        };
        Ok(Self { offsets, columns: columns.into_vec()?, dictionary, values: values.into_vec()? })
    }

    /// The offsets, indices and values.
    pub fn converted<O, I>(
        self,
        offset: impl Fn(usize) -> Option<O>,
        index: impl Fn(usize) -> Option<I>,
    ) -> Result<(Vec<O>, Vec<I>, Vec<T>)> {
        let indices = match &self.dictionary {
            None => converted(&self.columns, |&column| column as usize, index, "index")?,
            Some(keys) => converted(
                &self.columns,
                |&column| keys.data[column as usize] as usize,
                index,
                "index",
            )?,
        };
        Ok((converted(&self.offsets, |&offset| offset, offset, "offset")?, indices, self.values))
    }

    /// As [`converted`](Self::converted), with no copy of an array that has its type already.
    fn moved<O, I>(mut self) -> Result<(Vec<O>, Vec<I>, Vec<T>)>
    where
        O: TryFrom<usize> + 'static,
        I: TryFrom<usize> + 'static,
    {
        let own_offsets = is::<O, usize>().then(|| take(&mut self.offsets)).and_then(downcast);
        let own_indices = (is::<I, u32>() && self.dictionary.is_none())
            .then(|| take(&mut self.columns))
            .and_then(downcast);
        let (offsets, indices, values) =
            self.converted(|offset| offset.try_into().ok(), |index| index.try_into().ok())?;
        Ok((own_offsets.unwrap_or(offsets), own_indices.unwrap_or(indices), values))
    }
}

fn converted<X, Y>(
    items: &[X],
    number_of: impl Fn(&X) -> usize,
    convert: impl Fn(usize) -> Option<Y>,
    what: &str,
) -> Result<Vec<Y>> {
    let largest = items.iter().map(&number_of).max().unwrap_or(0);
    if convert(largest).is_none() {
        return Err(error!(
            TooLarge,
            "the {what} {largest} does not fit the type {}",
            name_of::<Y>()
        ));
    }
    memory::collect(items.iter().map(|item| convert(number_of(item)).expect("a larger one fits")))
}
