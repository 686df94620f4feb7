//! What is known of the order of some keys, and so need not be sorted on.

use crate::index::keys::packing::{bits_for, key_space, total_bits};
use crate::index::pattern::COLUMN_BITS;
use crate::tuning;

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

    /// Whether one pass straight into place suffices: only the rows are out of order, and they are few.
    pub fn is_counted(self, entries: usize) -> bool {
        let most_rows =
            tuning::cached_slots().min(tuning::table_sparseness().saturating_mul(entries));
        self.needs_sort()
            && !self.duplicates
            && self.settled_below >= self.column_bits
            && self.row_space.is_some_and(|space| space <= most_rows)
    }

    /// What well-ordering so many entries costs, in nanoseconds.
    pub fn cost(self, entries: f64) -> f64 {
        let sorting = match self.needs_sort() {
            false => 0.0,
            true if self.is_counted(entries as usize) => 0.4,
            true if self
                .row_space
                .is_some_and(|space| self.ascending_from < self.column_bits + bits_for(space)) =>
            {
                0.6
            }
            true => 1.0,
        };
        entries
            * (sorting * tuning::sort_cost()
                + tuning::entry_cost() * if self.duplicates { 3.0 } else { 1.5 })
    }

    /// Whether any entry changes its place or its value.
    pub fn moves_entries(self) -> bool {
        self.needs_sort() || self.duplicates
    }
}
