//! Checking other people's CSR and CSC arrays.

use std::borrow::Cow;
use std::fmt::Display;

use crate::base::memory;
use crate::error::error;
use crate::index::collector::Collector;
use crate::index::keys::packing::total_bits;
use crate::index::pattern::{COLUMN_BITS, Pattern, Rows};
use crate::kernel::{Sparse, Values};
use crate::{Result, Scalar};

/// The axis that the offsets run along.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Major {
    Rows,
    Columns,
}

pub struct Compressed<'a, 'v, O, I, T> {
    pub major: Major,
    pub offsets: &'a [O],
    pub indices: &'a [I],
    pub values: &'v [T],
}

impl<'v, O, I, T> Compressed<'_, 'v, O, I, T>
where
    O: Copy + TryInto<usize> + Display,
    I: Copy + TryInto<usize> + Display,
    T: Scalar,
{
    /// The matrix with the major axis first. It borrows the values if they are well-ordered.
    pub fn check(&self, shape: &[usize]) -> Result<Sparse<'v, T>> {
        let (shape, [major, minor]) = match (shape, self.major) {
            (&[rows, columns], Major::Rows) => ([rows, columns], ["row", "column"]),
            (&[rows, columns], Major::Columns) => ([columns, rows], ["column", "row"]),
            _ => {
                return Err(error!(
                    Shape,
                    "compressed arrays hold a matrix, but the shape is {shape:?}"
                ));
            }
        };
        let offsets = self.checked_offsets(shape[0], major)?;
        let index_at = |entry: usize| {
            let (index, extent) = (self.indices[entry], shape[1]);
            let valid = index.try_into().ok().filter(|&index| index < extent);
            valid.ok_or_else(|| {
                error!(
                    Index,
                    "entry {entry} is in {minor} {index}, but there are {extent} {minor}s"
                )
            })
        };

        if total_bits(&shape[1..]) <= COLUMN_BITS && !self.values.iter().any(T::is_zero) {
            let mut columns = memory::with_capacity(self.values.len())?;
            for entry in 0..self.values.len() {
                columns.push(index_at(entry)? as u32);
            }
            if offsets.windows(2).all(|row| columns[row[0]..row[1]].is_sorted_by(|a, b| a < b)) {
                let mut pattern = Pattern { rows: Rows::All, offsets, columns, dictionary: None };
                pattern.tidy()?;
                let (pattern, values) = (Cow::Owned(pattern), Values::Borrowed(self.values));
                return Ok(Sparse { shape: shape[..].into(), split: 1, pattern, values });
            }
        }
        let mut collector = Collector::new(&shape, self.values.len());
        for (row, ends) in offsets.windows(2).enumerate() {
            for entry in ends[0]..ends[1] {
                collector.push(&[row, index_at(entry)?], self.values[entry].clone())?;
            }
        }
        Ok(Sparse::owned(&shape, collector.split, collector.finish()?))
    }

    fn checked_offsets(&self, extent: usize, major: &str) -> Result<Vec<usize>> {
        let (count, len) = (self.offsets.len(), self.values.len());
        if count.checked_sub(1) != Some(extent) {
            return Err(error!(
                Shape,
                "there are {count} offsets for {extent} {major}s; there must be one more than {major}s"
            ));
        }
        if self.indices.len() != len {
            return Err(error!(
                Shape,
                "there are {} indices, but {len} values",
                self.indices.len()
            ));
        }
        let mut offsets = memory::with_capacity(count)?;
        for (place, &offset) in self.offsets.iter().enumerate() {
            let least = if place == extent { len } else { offsets.last().copied().unwrap_or(0) };
            let allowed = least..=if place == 0 { 0 } else { len };
            offsets.push(offset.try_into().ok().filter(|offset| allowed.contains(offset)).ok_or_else(|| {
                error!(Index, "offset {place} is {offset}, but the offsets must ascend from 0 to {len}, the number of values")
            })?);
        }
        Ok(offsets)
    }
}
