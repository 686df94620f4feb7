//! Tuples to integers and back, for a group of axes.
//!
//! The paper multiplies by the modified shape. Here each extent is rounded up to a power of two, so
//! that a coordinate is a bit field and comes back without a division. The order is the same:
//! integers compare as their tuples do. A key that passes 64 bits takes further words, the most
//! significant first.

use crate::base::axes::{PerAxis, has};

/// Where one axis's coordinate lies in a key. No field crosses a word.
#[derive(Clone, Copy, Debug, Default)]
pub struct Field {
    pub word: u32,
    pub shift: u8,
    pub bits: u8,
}

impl Field {
    #[inline(always)]
    pub fn read(self, key: &[u64]) -> u64 {
        (key[self.word as usize] >> self.shift) & low_mask(self.bits.into())
    }
}

/// The bits that the coordinates of an axis need.
#[inline]
pub fn bits_for(extent: usize) -> u32 {
    usize::BITS - extent.saturating_sub(1).leading_zeros()
}

/// The bits that the coordinates of a group of axes need.
#[inline]
pub fn total_bits(extents: &[usize]) -> usize {
    extents.iter().map(|&extent| bits_for(extent) as usize).sum()
}

/// A word with its lowest `bits` set.
#[inline(always)]
pub fn low_mask(bits: u32) -> u64 {
    u64::MAX.checked_shr(u64::BITS - bits).unwrap_or(0)
}

/// How many keys there are from zero to the group's last tuple, if that fits a `usize`.
pub fn key_space(extents: &[usize]) -> Option<usize> {
    if has(extents, 0) {
        return Some(0);
    }
    let fits = total_bits(extents) < usize::BITS as usize;
    fits.then(|| extents.iter().fold(0, |key, &extent| key << bits_for(extent) | (extent - 1)) + 1)
}

/// The key layout of a group of axes.
#[derive(Clone, Debug)]
pub struct Packing {
    pub fields: PerAxis<Field>,
    pub words: usize,
}

impl Packing {
    #[inline]
    pub fn new(extents: &[usize]) -> Self {
        let mut fields = PerAxis::repeated(Field::default(), extents.len());
        let (mut word, mut used) = (0, 0);
        for (field, &extent) in fields.iter_mut().zip(extents).rev() {
            let bits = bits_for(extent);
            if used + bits > u64::BITS {
                (word, used) = (word + 1, 0);
            }
            *field = Field { word, shift: (used % u64::BITS) as u8, bits: bits as u8 };
            used += bits;
        }
        for field in &mut fields {
            field.word = word - field.word;
        }
        Self { fields, words: word as usize + 1 }
    }

    /// Writes `coords` into `key`, which must be zero.
    #[inline]
    pub fn tuple_to_integer(&self, coords: &[usize], key: &mut [u64]) {
        for (field, &coord) in self.fields.iter().zip(coords) {
            key[field.word as usize] |= (coord as u64) << field.shift;
        }
    }

    #[inline]
    pub fn integer_to_tuple(&self, key: &[u64], coords: &mut [usize]) {
        for (field, coord) in self.fields.iter().zip(coords) {
            *coord = field.read(key) as usize;
        }
    }

    /// The key of `coords` in a packing of one word.
    #[inline]
    pub fn narrow_key(&self, coords: &[usize]) -> u64 {
        coords
            .iter()
            .zip(&self.fields)
            .fold(0, |key, (&coord, field)| key | (coord as u64) << field.shift)
    }

    pub fn key_of(&self, coords: &[usize]) -> PerAxis<u64> {
        let mut key = PerAxis::repeated(0, self.words);
        self.tuple_to_integer(coords, &mut key);
        key
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_keep_their_tuples_and_their_order() {
        let extents = [3, usize::MAX, 1, 1 << 40, 1 << 24, 5];
        let packing = Packing::new(&extents);
        let tuples = [
            [0, 0, 0, 0, 0, 4],
            [0, 0, 0, 0, 1, 0],
            [0, 0, 0, (1 << 40) - 1, (1 << 24) - 1, 4],
            [0, usize::MAX - 1, 0, 0, 0, 0],
            [2, 0, 0, 7, 7, 1],
        ];
        let keys = tuples.map(|tuple| packing.key_of(&tuple));
        assert!(keys.is_sorted_by(|a, b| a < b));
        for (key, tuple) in keys.iter().zip(tuples) {
            let mut back = [0; 6];
            packing.integer_to_tuple(key, &mut back);
            assert_eq!(back, tuple);
        }
    }

    #[test]
    fn key_space_ends_at_the_last_tuple() {
        assert_eq!(key_space(&[]), Some(1));
        assert_eq!(key_space(&[3, 5]), Some(2 * 8 + 4 + 1));
        assert_eq!(key_space(&[1 << 40, 1 << 40]), None);
        assert_eq!(key_space(&[1 << 40, 1 << 40, 0]), Some(0));
    }
}
