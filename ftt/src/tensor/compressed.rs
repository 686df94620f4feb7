//! Checking other people's CSR and CSC arrays.

use std::alloc::Layout;
use std::any::TypeId;
use std::borrow::Cow;
use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytemuck::Pod;

use crate::base::scratch::Recycled;
use crate::base::{memory, parallel, simd};
use crate::error::error;
use crate::index::collector::Collector;
use crate::index::keys::packing::total_bits;
use crate::index::pattern::numbers::{Numbers, Width};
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

impl<'a, 'v, O, I, T> Compressed<'a, 'v, O, I, T>
where
    O: Copy + TryInto<usize> + Display,
    I: Copy + TryInto<usize> + Display,
    T: Scalar,
{
    /// The matrix with the major axis first. It borrows the values if they are well-ordered.
    pub fn check(&self, shape: &[usize]) -> Result<Sparse<'v, T>> {
        self.matrix(shape, |pattern| pattern.into_owned())
    }

    fn matrix(
        &self,
        shape: &[usize],
        hold: fn(Pattern<'a>) -> Result<Pattern<'v>>,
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
            let offsets = match lent(self.offsets, len + 1) {
                Some(offsets) if self.indices.len() == len => offsets,
                _ => self.checked_offsets(shape[0], major)?.into(),
            };
            let columns = match lent(self.indices, shape[1]) {
                Some(columns) => columns,
                None => {
                    memory::try_collect((0..len).map(|entry| Ok(index_at(entry)? as u32)))?.into()
                }
            };
            let mut pattern = Pattern::new(Rows::All, offsets, columns);
            if is_well_ordered(&pattern, shape)? {
                pattern.tidy()?;
                let (pattern, values) =
                    (HeldPattern::Owned(hold(pattern)?), Values::Borrowed(self.values));
                return Ok(Sparse { shape: shape[..].into(), split: 1, pattern, values });
            }
        }
        let mut collector = Collector::new(&shape, len);
        for (row, ends) in self.checked_offsets(shape[0], major)?.windows(2).enumerate() {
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
        let mut offsets: Vec<usize> = memory::with_capacity(count)?;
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
    /// As [`check`](Self::check), and it borrows the offsets and indices too if they have 32 or 64 bits.
    pub fn borrow(&self, shape: &[usize]) -> Result<Sparse<'a, T>> {
        self.matrix(shape, Ok)
    }
}

/// `items` where they lie, if kernels can read them. They must yet be checked to be below `bound`.
fn lent<X, N: Width<Lent: Pod> + Pod>(
    items: &[X],
    bound: usize,
) -> Option<Numbers<'_, N, N::Lent>> {
    let plain = bits_of(items, bound).map(|plain| Numbers::Plain(Cow::Borrowed(plain)));
    plain.or_else(|| bits_of(items, bound).map(Numbers::lent))
}

/// `items`, if they are built-in integers as wide as `N`, and no negative one could pass for an `N` below `bound`.
fn bits_of<X, N: Pod>(items: &[X], bound: usize) -> Option<&[N]> {
    // sprs does not promise that its index types are `'static`.
    let is_one_of = |types: [TypeId; 3]| types.contains(&typeid::of::<X>());
    let is_unsigned = is_one_of([TypeId::of::<u32>(), TypeId::of::<u64>(), TypeId::of::<usize>()]);
    let is_signed = is_one_of([TypeId::of::<i32>(), TypeId::of::<i64>(), TypeId::of::<isize>()]);
    let is_integer = is_unsigned || is_signed && bound as u64 <= 1 << (8 * size_of::<X>() - 1);
    // SAFETY: an integer has no padding, the layouts agree, and any bits are an `N`.
    (is_integer && Layout::new::<X>() == Layout::new::<N>())
        .then(|| unsafe { std::slice::from_raw_parts(items.as_ptr().cast(), items.len()) })
}

/// Whether the offsets ascend from 0 to the number of entries, and each row's columns ascend within the `shape`.
fn is_well_ordered(pattern: &Pattern<'_>, [rows, extent]: [usize; 2]) -> Result<bool> {
    if pattern.offsets.len().checked_sub(1) != Some(rows)
        || pattern.entries_in(0..rows) != (0..pattern.len())
    {
        return Ok(false);
    }
    let (work, all_are) = (rows + pattern.len() / 4, AtomicBool::new(true));
    let bands = parallel::blocks(0..rows, rows.div_ceil(work / tuning::task_size() + 1).max(1));
    let columns = pattern.columns.all();
    parallel::for_each_with(
        parallel::threads_for(work),
        bands,
        |scratch: &mut Recycled<_>, band| {
            let offsets = pattern.offsets_of(band).read(scratch)?;
            let is_right = match columns.lent {
                [] => is_band_well_ordered(offsets, columns.plain, extent),
                lent => is_band_well_ordered(offsets, lent, extent),
            };
            all_are.fetch_and(is_right, Relaxed);
            Ok(())
        },
    )?;
    Ok(all_are.into_inner())
}

/// Descents are counted over all entries at once, which vectors can do, and must all be at the rows' ends.
fn is_band_well_ordered<I: Copy + Ord + Into<u64>>(
    offsets: &[usize],
    columns: &[I],
    extent: usize,
) -> bool {
    let (first, end) = (offsets[0], offsets[offsets.len() - 1]);
    let Some(own) = columns.get(first..end) else { return false };
    let later = own.get(1..).unwrap_or_default();
    let (offsets_ascend, mut descents): (bool, usize) = simd::vectorized(
        #[inline(always)]
        || {
            let rows = offsets.iter().zip(&offsets[1..]);
            let pairs = own.iter().zip(later);
            (
                rows.fold(true, |all, (start, end)| all & (start <= end)),
                pairs.map(|(column, next)| usize::from(column >= next)).sum(),
            )
        },
    );
    if !offsets_ascend {
        return false;
    }
    let (columns, mut bound) = (&columns[..end], 0);
    for row in offsets.windows(2).filter(|row| row[0] < row[1]) {
        let last = columns[row[1] - 1];
        bound = bound.max(last.into().saturating_add(1));
        descents -= usize::from(columns.get(row[1]).is_some_and(|&next| last >= next));
    }
    descents == 0 && bound <= extent as u64
}
