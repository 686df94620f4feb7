//! What is known of the order of some keys, and so need not be sorted on.

use crate::index::keys::packing::{key_space, total_bits};
use crate::index::pattern::COLUMN_BITS;

/// How a one-word key divides into row and column, and what is known of the keys' present order.
#[derive(Clone, Copy)]
pub struct Order {
    pub column_bits: u32,
    pub row_space: Option<usize>,
    /// The keys already ascend in the bits from this one up.
    pub ascending_from: u32,
    /// The bits below this one need no sort: they are in order where the rest ties, or do not matter.
    pub settled_below: u32,
    /// Whether a key may occur twice.
    pub duplicates: bool,
}

impl Order {
    /// Whether both groups' keys fit one word, with plain columns.
    pub fn is_narrow(shape: &[usize], split: usize) -> bool {
        total_bits(shape) <= u64::BITS as usize && total_bits(&shape[split..]) <= COLUMN_BITS
    }

    /// Keys of a narrow shape, in no known order.
    pub fn unknown(shape: &[usize], split: usize) -> Self {
        Self {
            column_bits: total_bits(&shape[split..]) as u32,
            row_space: key_space(&shape[..split]),
            ascending_from: u64::BITS,
            settled_below: 0,
            duplicates: true,
        }
    }

    pub fn needs_sort(self) -> bool {
        self.settled_below < self.ascending_from
    }

    /// Whether any entry changes its place or its value.
    pub fn moves_entries(self) -> bool {
        self.needs_sort() || self.duplicates
    }
}
