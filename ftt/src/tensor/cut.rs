//! Which coordinates of an axis a view keeps.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use crate::Result;
use crate::base::axes::PerAxis;
use crate::error::error;

/// What a view keeps of one axis: a range, perhaps with a step; or one coordinate, with which the axis leaves the
/// shape. [`cuts!`](crate::cuts) writes a list of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cut(Kept);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kept {
    Coord(usize),
    Range((Bound<usize>, Bound<usize>), isize),
}

impl Cut {
    /// Each `step`th coordinate of `range`. A negative step begins with the last one.
    pub fn stepped(range: impl RangeBounds<usize>, step: isize) -> Self {
        Self(Kept::Range((range.start_bound().cloned(), range.end_bound().cloned()), step))
    }
}

impl From<usize> for Cut {
    fn from(coord: usize) -> Self {
        Self(Kept::Coord(coord))
    }
}

macro_rules! from_ranges {
    ($($range:ty),*) => {$(
        impl From<$range> for Cut {
            fn from(range: $range) -> Self {
                Self::stepped(range, 1)
            }
        }
    )*};
}
from_ranges!(
    Range<usize>,
    RangeFrom<usize>,
    RangeFull,
    RangeInclusive<usize>,
    RangeTo<usize>,
    RangeToInclusive<usize>
);

pub(crate) fn extent_of(shape: &[usize], axis: usize) -> Result<usize> {
    shape.get(axis).copied().ok_or_else(|| {
        error!(Index, "there is no axis {axis} in the shape {shape:?}; axes count from 0")
    })
}

pub(crate) fn check_coord(shape: &[usize], axis: usize, coord: usize) -> Result<()> {
    match extent_of(shape, axis)? {
        extent if coord < extent => Ok(()),
        extent => {
            Err(error!(Index, "axis {axis} has extent {extent}, so it has no coordinate {coord}"))
        }
    }
}

pub(crate) fn range_along(
    shape: &[usize],
    axis: usize,
    (start, end): (Bound<usize>, Bound<usize>),
) -> Result<Range<usize>> {
    let extent = extent_of(shape, axis)? as u128;
    let place = |bound, [included, excluded, unbounded]: [u128; 3]| match bound {
        Bound::Included(coord) => coord as u128 + included,
        Bound::Excluded(coord) => coord as u128 + excluded,
        Bound::Unbounded => unbounded,
    };
    let (start, end) = (place(start, [0, 1, 0]), place(end, [1, 0, extent]));
    if start > end || end > extent {
        return Err(error!(
            Index,
            "axis {axis} has extent {extent}, so it has no range {start}..{end}"
        ));
    }
    Ok(start as usize..end as usize)
}

/// The shape, strides and origin that are left after `cuts`. Axes beyond them stay whole.
pub(super) fn apply(
    (shape, strides, mut origin): (&[usize], &[isize], usize),
    cuts: &[Cut],
) -> Result<(PerAxis, PerAxis<isize>, usize)> {
    let (mut extents, mut steps) = (PerAxis::new(), PerAxis::new());
    cuts.len().checked_sub(1).map(|last| extent_of(shape, last)).transpose()?;
    for (axis, &stride) in strides.iter().enumerate() {
        let first = match cuts.get(axis).map_or(Cut::from(..), |&cut| cut).0 {
            Kept::Coord(coord) => check_coord(shape, axis, coord).map(|()| coord)?,
            Kept::Range(_, 0) => return Err(error!(Index, "the step along axis {axis} is 0")),
            Kept::Range(bounds, step) => {
                let range = range_along(shape, axis, bounds)?;
                let extent = range.len().div_ceil(step.unsigned_abs());
                extents.push(extent);
                steps.push(stride.wrapping_mul(if extent > 1 { step } else { 1 }));
                if step > 0 { range.start } else { range.end.saturating_sub(1) }
            }
        };
        origin = origin.wrapping_add_signed(stride.wrapping_mul(first as isize));
    }
    Ok((extents, steps, origin))
}
