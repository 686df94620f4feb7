//! Shapes, strides and lists of labels: one number for each axis.

mod list;

pub use list::{INLINE_AXES, PerAxis};

/// The number of cells in a shape, if it fits.
#[inline]
pub fn volume(shape: &[usize]) -> Option<usize> {
    let product = shape.iter().try_fold(1usize, |product, &extent| product.checked_mul(extent));
    product.or_else(|| has(shape, 0).then_some(0))
}

/// The number of cells in a shape, roughly, however many there are.
#[inline(never)]
pub fn cells(shape: &[usize]) -> f64 {
    if has(shape, 0) { 0.0 } else { shape.iter().map(|&extent| extent as f64).product() }
}

/// Row-major strides: the paper's modified shape. They wrap only if the shape has no cells, or more
/// than memory holds.
#[inline(never)]
pub fn row_major_strides(shape: &[usize]) -> PerAxis<isize> {
    let mut strides = PerAxis::repeated(0, shape.len());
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

/// `items` at `positions`.
#[inline(never)]
pub fn picked<T: Copy>(items: &[T], positions: &[usize]) -> PerAxis<T> {
    let Some(&first) = positions.first() else { return PerAxis::new() };
    let mut picked = PerAxis::repeated(items[first], positions.len());
    picked.iter_mut().zip(positions).for_each(|(slot, &position)| *slot = items[position]);
    picked
}

#[inline(never)]
pub fn place_of(labels: &[usize], label: usize) -> Option<usize> {
    labels.iter().position(|&other| other == label)
}

/// The place in `labels` of each of `wanted`.
#[inline(never)]
pub fn places_of(labels: &[usize], wanted: &[usize]) -> PerAxis {
    let mut places = PerAxis::from_slice(wanted);
    for place in &mut places {
        *place = labels.iter().position(|label| label == place).expect("a label of this tensor");
    }
    places
}

/// The `labels` that pass `test`, in order.
#[inline(never)]
pub fn labels_where(labels: &[usize], test: &dyn Fn(usize) -> bool) -> PerAxis {
    let mut passed = PerAxis::new();
    labels.iter().filter(|&&label| test(label)).for_each(|&label| passed.push(label));
    passed
}

/// Whether `wanted` is among some labels or extents. `contains` would inline a loop that is made for long lists.
#[inline]
pub fn has(list: &[usize], wanted: usize) -> bool {
    place_of(list, wanted).is_some()
}

/// Whether `coords` name a cell of `shape`.
#[inline]
pub fn contains(shape: &[usize], coords: &[usize]) -> bool {
    coords.len() == shape.len() && coords.iter().zip(shape).all(|(coord, extent)| coord < extent)
}
