//! Checking other people's CSR and CSC arrays.

use std::any::TypeId;
use std::borrow::Cow;
use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytemuck::Pod;

use crate::base::{memory, parallel, simd};
use crate::error::error;
use crate::index::collector::Collector;
use crate::index::keys::packing::total_bits;
use crate::index::pattern::{COLUMN_BITS, Pattern, Rows};
use crate::kernel::{HeldPattern, Sparse, Values};
use crate::{Result, Scalar, tuning};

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
        self.check_lent(shape, None, None)
    }

    /// As [`check`](Self::check), with the offsets and indices that are in the kernels' types already. The indices
    /// come with the greatest that is not a negative number's bits.
    fn check_lent(
        &self,
        shape: &[usize],
        offsets: Option<&'v [usize]>,
        indices: Option<(&'v [u32], usize)>,
    ) -> Result<Sparse<'v, T>> {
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
        let len = self.values.len();
        let are_right = |offsets: &&[usize]| {
            offsets.len().checked_sub(1) == Some(shape[0])
                && (offsets[0], offsets[shape[0]], self.indices.len()) == (0, len, len)
                && offsets.is_sorted()
        };
        let offsets = match offsets.filter(are_right) {
            Some(offsets) => Cow::Borrowed(offsets),
            None => Cow::Owned(self.checked_offsets(shape[0], major)?),
        };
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

        if total_bits(&shape[1..]) <= COLUMN_BITS && !parallel::any(self.values, T::is_zero)? {
            let (columns, most) = match indices {
                Some((indices, most)) => (Cow::Borrowed(indices), most),
                None => (
                    memory::try_collect((0..len).map(|entry| Ok(index_at(entry)? as u32)))?.into(),
                    usize::MAX,
                ),
            };
            if are_well_ordered(&offsets, &columns, shape[1].min(most.saturating_add(1)))? {
                let mut pattern = Pattern::new(Rows::All, offsets, columns);
                pattern.tidy()?;
                let (pattern, values) =
                    (HeldPattern::Owned(pattern), Values::Borrowed(self.values));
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
        // With no branch, the usual case is a copy. The loop below finds what is wrong.
        let widened = self.offsets.iter().map(|&offset| offset.try_into().unwrap_or(usize::MAX));
        let mut offsets: Vec<usize> = memory::collect(widened)?;
        let pairs = offsets.iter().zip(&offsets[1..]);
        if (offsets[0], offsets[extent]) == (0, len)
            && pairs.fold(true, |all, (a, b)| all & (a <= b))
        {
            return Ok(offsets);
        }
        offsets.clear();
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

impl<'a, O, I, T> Compressed<'a, 'a, O, I, T>
where
    O: Copy + TryInto<usize> + Display,
    I: Copy + TryInto<usize> + Display,
    T: Scalar,
{
    /// As [`check`](Self::check), and it borrows the offsets and indices too if kernels can read them.
    pub fn borrow(&self, shape: &[usize]) -> Result<Sparse<'a, T>> {
        let signed = as_numbers::<I, i32>(self.indices)
            .map(|indices| (bytemuck::cast_slice(indices), i32::MAX as usize));
        let indices =
            as_numbers::<I, u32>(self.indices).map(|indices| (indices, usize::MAX)).or(signed);
        self.check_lent(shape, as_numbers(self.offsets), indices)
    }
}

/// `items`, if they are of the type `N`. sprs does not promise that its index types are `'static`.
fn as_numbers<X, N: Pod>(items: &[X]) -> Option<&[N]> {
    // SAFETY: the types differ at most in their lifetimes, and plain data has none.
    (typeid::of::<X>() == TypeId::of::<N>())
        .then(|| unsafe { std::slice::from_raw_parts(items.as_ptr().cast(), items.len()) })
}

/// Whether each row's columns ascend, and stay below `extent`.
fn are_well_ordered(offsets: &[usize], columns: &[u32], extent: usize) -> Result<bool> {
    let (rows, all_are) = (offsets.len() - 1, AtomicBool::new(true));
    let work = rows + columns.len() / 4;
    let bands = parallel::blocks(0..rows, rows.div_ceil(work / tuning::task_size() + 1).max(1));
    parallel::for_each(parallel::threads_for(work), bands, |band| {
        let offsets = &offsets[band.start..=band.end];
        let columns = &columns[..offsets[band.len()]];
        all_are.fetch_and(is_band_well_ordered(offsets, columns, extent), Relaxed);
        Ok(())
    })?;
    Ok(all_are.into_inner())
}

/// Descents are counted over all entries at once, which vectors can do, and must all be at the rows' ends.
fn is_band_well_ordered(offsets: &[usize], columns: &[u32], extent: usize) -> bool {
    let own = &columns[offsets[0]..];
    let Some(later) = own.get(1..) else { return true };
    let mut descents: usize = simd::vectorized(
        #[inline(always)]
        || own.iter().zip(later).map(|(column, next)| usize::from(column >= next)).sum(),
    );
    let mut most = 0;
    for row in offsets.windows(2).filter(|row| row[0] < row[1]) {
        let last = columns[row[1] - 1];
        most = most.max(last);
        descents -= usize::from(columns.get(row[1]).is_some_and(|&next| last >= next));
    }
    descents == 0 && (most as usize) < extent
}
