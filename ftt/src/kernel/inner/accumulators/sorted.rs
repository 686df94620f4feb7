//! A list that is sorted, for a row scattered over far more columns than it has products.
//!
//! A window over those columns would miss the cache on every product. A few terms are sorted runs, which are merged: a
//! step for each product and level. Otherwise a hash table sums the products, at a probe each, and a radix sort orders
//! the sums.

use super::terms::{Terms, drop_zeros};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, scratch};
use crate::index::keys::merge_sort::{merge_runs, room_for};
use crate::index::keys::radix_sort::Sorter;
use crate::index::keys::slot_of;
use crate::index::pattern::assemble::Run;
use crate::scalar::{accumulate, begin_sum, take};
use crate::{Result, Scalar, tuning};

pub struct Sorted<T> {
    /// A place in `columns` plus one, or zero for a free slot.
    table: Vec<u32>,
    /// The columns of the sums, or both buffers of a merge.
    columns: Vec<u64>,
    sums: Vec<T>,
    sorter: Sorter,
}

scratch!(Sorted<T> { table, columns, sums, sorter });

impl<T: Scalar> Sorted<T> {
    /// Writes a row of few terms, and fewer than 2^32 products, into the room of `run`, and counts its entries.
    #[inline(never)]
    pub fn merge(&mut self, terms: &Terms<'_, T>, run: &mut Run<T>) -> Result<usize> {
        note(Choice::Merged);
        let (products, room) = (terms.products(), room_for(terms.products()));
        scratch::pad_to(&mut self.columns, 2 * room)?;
        scratch::pad_to(&mut self.sums, products)?;
        let (mut ends, mut runs) = ([0; tuning::released::merged_runs()], 0);
        for pair in terms.spans.windows(2).filter(|pair| pair[1].before > pair[0].before) {
            (ends[runs], runs) = (pair[1].before - terms.spans[0].before, runs + 1);
        }
        let (mut filled, sums) =
            (terms.iter().filter(|term| !term.2.is_empty()), &mut self.sums[..]);
        let (first, second) = self.columns.split_at_mut(room);
        // A number is a column over a place that counts from one.
        let merged = merge_runs(&mut ends[..runs], [first, second], &mut |start, slots| {
            let (scale, columns, values) = filled.next().expect("a term for each run");
            let (values, sums) = (&values[..slots.len()], &mut sums[start..][..slots.len()]);
            for entry in 0..slots.len() {
                slots[entry] =
                    u64::from(columns.at(entry)) << u32::BITS | (start + entry + 1) as u64;
                sums[entry] = terms.factors.product(scale, &values[entry]);
            }
        });

        let (columns, values) = run.room(products)?;
        let (mut count, mut previous, mut has_zeros) = (0, u64::MAX, false);
        for &number in merged {
            let (column, product) =
                (number >> u32::BITS, take(&mut sums[number as u32 as usize - 1]));
            if column == previous {
                accumulate(&mut values[count - 1], product);
            } else {
                (columns[count], values[count], previous) =
                    (column as u32, begin_sum(product), column);
                count += 1;
            }
            has_zeros |= values[count - 1].is_zero();
        }
        Ok(if has_zeros { drop_zeros(&mut columns[..count], values) } else { count })
    }

    /// [`merge`](Self::merge) for a row of any terms.
    #[inline(never)]
    pub fn hash(&mut self, terms: &Terms<'_, T>, run: &mut Run<T>) -> Result<usize> {
        note(Choice::Hashed);
        let (products, slots) = (terms.products(), (4 * terms.products()).next_power_of_two());
        scratch::pad_to(&mut self.table, slots)?;
        scratch::pad_to(&mut self.columns, products)?;
        scratch::pad_to(&mut self.sums, products)?;
        let (table, mut listed) = (&mut self.table[..slots], 0);
        let (columns, sums) = (&mut self.columns[..products], &mut self.sums[..products]);
        table.fill(0);
        for (scale, own_columns, values) in terms.iter() {
            for (column, value) in own_columns.iter().zip(values) {
                let (column, product) = (u64::from(column), terms.factors.product(scale, value));
                let mut slot = slot_of(column, slots);
                while table[slot] != 0 && columns[table[slot] as usize - 1] != column {
                    slot = (slot + 1) & (slots - 1);
                }
                if table[slot] == 0 {
                    (columns[listed], sums[listed]) = (column, begin_sum(product));
                    listed += 1;
                    table[slot] =
                        u32::try_from(listed).expect("so long a row is summed in a window");
                } else {
                    accumulate(&mut sums[table[slot] as usize - 1], product);
                }
            }
        }

        let ((out_columns, values), mut count) = (run.room(listed)?, 0);
        for &place in self.sorter.order(&columns[..listed], 0)? {
            out_columns[count] = columns[place as usize] as u32;
            values[count] = take(&mut sums[place as usize]);
            count += usize::from(!values[count].is_zero());
        }
        Ok(count)
    }
}
