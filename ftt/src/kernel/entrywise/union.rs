//! Two sparse tensors of one shape, combined wherever either has an entry.

use std::hint::select_unpredictable;

use crate::base::axes::PerAxis;
use crate::index::collector::Collector;
use crate::index::pattern::{Cursor, Layout};
use crate::kernel::Sparse;
use crate::kernel::sparse::by_common_keys;
use crate::{Result, Scalar};

/// For a narrow shape.
pub fn merged<T: Scalar, U: Scalar, V: Scalar>(
    left: &Sparse<'_, T>,
    right: &Sparse<'_, U>,
    combine: &(impl Fn(&T, &U) -> V + Sync),
) -> Result<Sparse<'static, V>> {
    let stored = (&*left.values, &*right.values);
    by_common_keys([left.layout(), right.layout()], &|[left, right], keys, values| {
        let (left, right) = ((left.0, &stored.0[left.1]), (right.0, &stored.1[right.1]));
        let (zeros, mut a, mut b, mut count) = ((T::zero(), U::zero()), 0, 0, 0);
        let mut put = |key: u64, value: V| {
            let is_kept = !value.is_zero();
            (keys[count], values[count]) = (key, value);
            count += usize::from(is_kept);
        };
        while a < left.0.len() && b < right.0.len() {
            let (has_left, has_right) = (left.0[a] <= right.0[b], right.0[b] <= left.0[a]);
            let first = select_unpredictable(has_left, &left.1[a], &zeros.0);
            let second = select_unpredictable(has_right, &right.1[b], &zeros.1);
            put(left.0[a].min(right.0[b]), combine(first, second));
            (a, b) = (a + usize::from(has_left), b + usize::from(has_right));
        }
        (a..left.0.len()).for_each(|a| put(left.0[a], combine(&left.1[a], &zeros.1)));
        (b..right.0.len()).for_each(|b| put(right.0[b], combine(&zeros.0, &right.1[b])));
        count
    })
}

/// The places that either has, by sorting them anew.
pub fn places_of_both(layouts: [Layout<'_>; 2]) -> Result<Sparse<'static, usize>> {
    let (shape, len) = (layouts[0].shape, layouts[0].pattern.len() + layouts[1].pattern.len());
    let (mut places, mut coords) =
        (Collector::with_room(shape, len)?, PerAxis::repeated(0, shape.len()));
    for layout in layouts {
        let mut cursor = Cursor::new(layout, 0);
        for entry in 0..layout.pattern.len() {
            cursor.seek(layout.pattern, entry, &mut coords);
            places.push(&coords, 1)?;
        }
    }
    Ok(Sparse::owned(shape, places.split, places.finish()?))
}
