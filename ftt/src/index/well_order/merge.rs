//! The sum of two well-ordered lists of entries.

use crate::Scalar;

/// Writes the entries that do not cancel to the front of `keys` and `values`, and counts them.
pub fn merge<K: Copy + Ord, T: Scalar>(
    left: (&[K], &[T]),
    right: (&[K], &[T]),
    keys: &mut [K],
    values: &mut [T],
) -> usize {
    let (mut a, mut b, mut count) = (0, 0, 0);
    while a < left.0.len() && b < right.0.len() {
        let (left_key, right_key) = (left.0[a], right.0[b]);
        keys[count] = left_key.min(right_key);
        values[count] = match left_key == right_key {
            true => left.1[a].clone() + right.1[b].clone(),
            false => std::hint::select_unpredictable(left_key < right_key, &left.1[a], &right.1[b])
                .clone(),
        };
        count += usize::from(!values[count].is_zero());
        a += usize::from(left_key <= right_key);
        b += usize::from(right_key <= left_key);
    }
    for (rest_keys, rest_values) in [(&left.0[a..], &left.1[a..]), (&right.0[b..], &right.1[b..])] {
        keys[count..][..rest_keys.len()].copy_from_slice(rest_keys);
        values[count..][..rest_keys.len()].clone_from_slice(rest_values);
        count += rest_keys.len();
    }
    count
}
