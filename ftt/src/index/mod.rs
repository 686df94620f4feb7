//! Keys, patterns and their order: everything about where entries are.
//!
//! Most of this is independent of the scalar type, and so is compiled once, in the library.

pub mod assemble;
pub mod bands;
pub mod collector;
pub mod directory;
mod distribute;
pub mod grid;
pub mod group;
pub mod keys;
pub mod lanes;
pub mod matcher;
pub mod nest;
pub mod packing;
mod partition;
pub mod pattern;
pub mod piece;
pub mod projection;
pub mod row_ends;
pub mod shoelace;
pub mod sort;
pub mod tries;
pub mod well_order;

use smallvec::SmallVec;

/// One number for each axis or label; inline at the ranks of most tensors.
pub type PerAxis<T = usize> = SmallVec<[T; INLINE_AXES]>;
pub const INLINE_AXES: usize = 6;

/// The number of cells in a shape, if it fits.
#[inline]
pub fn volume(shape: &[usize]) -> Option<usize> {
    let product = shape.iter().try_fold(1usize, |product, &extent| product.checked_mul(extent));
    product.or_else(|| shape.contains(&0).then_some(0))
}

/// The number of cells in a shape, roughly, however many there are.
pub fn cells(shape: &[usize]) -> f64 {
    if shape.contains(&0) { 0.0 } else { shape.iter().map(|&extent| extent as f64).product() }
}

/// Row-major strides: the paper's modified shape. They wrap only if the shape has no cells, or more
/// than memory holds.
#[inline]
pub fn row_major_strides(shape: &[usize]) -> PerAxis<isize> {
    let mut strides = filled(0, shape.len());
    let mut stride = 1isize;
    for (slot, &extent) in strides.iter_mut().zip(shape).rev() {
        *slot = stride;
        stride = stride.wrapping_mul(extent as isize);
    }
    strides
}

/// Steps `coords` to the next cell in row-major order; false once it has wrapped around.
#[inline]
pub fn advance(coords: &mut [usize], shape: &[usize]) -> bool {
    for (coord, &extent) in coords.iter_mut().zip(shape).rev() {
        *coord += 1;
        if *coord < extent {
            return true;
        }
        *coord = 0;
    }
    false
}

/// `len` times `item`. Small calls make dozens of these, and `from_elem` showed in their profile.
#[inline(always)]
pub fn filled<T: Copy>(item: T, len: usize) -> PerAxis<T> {
    if len <= INLINE_AXES {
        PerAxis::from_buf_and_len([item; INLINE_AXES], len)
    } else {
        PerAxis::from_elem(item, len)
    }
}

/// `items` at `positions`.
#[inline]
pub fn picked<T: Copy>(items: &[T], positions: &[usize]) -> PerAxis<T> {
    let Some(&first) = positions.first() else { return PerAxis::new() };
    let mut picked = filled(items[first], positions.len());
    picked.iter_mut().zip(positions).for_each(|(slot, &position)| *slot = items[position]);
    picked
}
