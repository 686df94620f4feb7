//! A hash table of sums, for a row scattered over far more columns than it has products.
//!
//! A window over those columns would miss the cache on every product. This costs a probe for each product, and a
//! radix sort of the row's entries.

use super::terms::Terms;
use crate::base::scratch::{self, scratch};
use crate::index::keys::radix_sort::Sorter;
use crate::index::keys::slot_of;
use crate::index::pattern::assemble::Run;
use crate::scalar::{accumulate, begin_sum, take};
use crate::{Result, Scalar};

pub struct Hashed<T> {
    /// A place in `columns` plus one, or zero for a free slot.
    table: Vec<usize>,
    columns: Vec<u64>,
    sums: Vec<T>,
    sorter: Sorter,
}

scratch!(Hashed<T> { table, columns, sums, sorter });

impl<T: Scalar> Hashed<T> {
    /// Writes the row, which has at most `most` entries, into the room of `run` and counts them.
    #[inline(never)]
    pub fn sum(&mut self, terms: &Terms<'_, T>, most: usize, run: &mut Run<T>) -> Result<usize> {
        let slots = (4 * most).next_power_of_two();
        scratch::pad_to(&mut self.table, slots)?;
        let table = &mut self.table[..slots];
        table.fill(0);
        self.columns.clear();
        self.sums.clear();
        scratch::reserve(&mut self.columns, most)?;
        scratch::reserve(&mut self.sums, most)?;

        for (scale, columns, values) in terms.iter() {
            for (&column, value) in columns.iter().zip(values) {
                let (column, product) = (u64::from(column), terms.factors.product(scale, value));
                let mut slot = slot_of(column, slots);
                while table[slot] != 0 && self.columns[table[slot] - 1] != column {
                    slot = (slot + 1) & (slots - 1);
                }
                if table[slot] == 0 {
                    self.columns.push(column);
                    self.sums.push(begin_sum(product));
                    table[slot] = self.columns.len();
                } else {
                    accumulate(&mut self.sums[table[slot] - 1], product);
                }
            }
        }

        let (columns, values) = run.room(self.columns.len())?;
        let mut count = 0;
        for &place in self.sorter.order(&self.columns, 0)? {
            columns[count] = self.columns[place as usize] as u32;
            values[count] = take(&mut self.sums[place as usize]);
            count += usize::from(!values[count].is_zero());
        }
        Ok(count)
    }
}
