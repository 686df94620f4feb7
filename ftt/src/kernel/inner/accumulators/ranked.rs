//! Rows with few products, many rows at a time.
//!
//! Short rows lose their time to mispredicted branches, so here each stage is one flat loop over a
//! batch of rows. A product's place is the number of its row's products in lower columns, which
//! vector comparisons count without a branch. Equal columns get equal places, and so are summed.
//!
//! It costs the square of a row's products, in comparisons of 16 at a time.

use std::mem;

use super::terms::Terms;
use crate::base::scratch::{self, scratch};
use crate::base::simd::integer_loops::{LANES, rank_in_rows};
use crate::index::pattern::assemble::Run;
use crate::kernel::inner::isa::{GROUP, Isa};
use crate::scalar::{accumulate, is_built_in, take};
use crate::{Result, Scalar, tuning};

/// Room for a batch, its last row and what is written past that. A power of two, so that a mask
/// proves a place in bounds.
const ROOM: usize = (tuning::released::ranked_batch() + tuning::released::most_ranked() + LANES)
    .next_power_of_two();

pub struct Ranked<T> {
    /// The products' columns, their places, and the places' columns.
    numbers: Vec<u32>,
    /// The products, then the places' sums, which are zero between calls.
    values: Vec<T>,
}
scratch!(Ranked<T> { numbers, values });

impl<T: Scalar> Ranked<T> {
    /// Appends rows to `run`. `ends` counts the products up to the end of each.
    #[inline(always)]
    pub fn sum(
        &mut self,
        isa: impl Isa<T>,
        terms: &Terms<'_, T>,
        first_row: usize,
        ends: &[u32],
        run: &mut Run<T>,
    ) -> Result<()> {
        let len = terms.products();
        scratch::pad_to(&mut self.numbers, 3 * ROOM)?;
        scratch::pad_to(&mut self.values, 2 * ROOM)?;
        let ([columns, places, sorted_columns], [products, sums]) =
            (self.numbers.as_chunks_mut::<ROOM>().0, self.values.as_chunks_mut::<ROOM>().0)
        else {
            unreachable!("padded to just these lengths")
        };

        // Before any sum, which a failure would leave behind.
        let (out_columns, out_values) = run.room(ROOM)?;
        let (out_columns, out_values) = (&mut out_columns[..ROOM], &mut out_values[..ROOM]);
        terms.expand(columns, products);
        rank_in_rows(columns, ends, places);
        for ((&place, &column), product) in places[..len].iter().zip(&*columns).zip(products) {
            accumulate(&mut sums[place as usize % ROOM], take(product));
            sorted_columns[place as usize % ROOM] = column;
        }

        if !is_built_in::<T>() {
            let mut is_used = [false; ROOM];
            places[..len].iter().for_each(|&place| is_used[place as usize % ROOM] = true);
            let (kept_before, mut kept) = (places, 0);
            for place in 0..len {
                let sum = mem::replace(&mut sums[place], T::zero());
                let keep = is_used[place] & !sum.is_zero();
                kept_before[place] = kept as u32;
                (out_columns[kept % ROOM], out_values[kept % ROOM]) = (sorted_columns[place], sum);
                kept += usize::from(keep);
            }
            kept_before[len] = kept as u32;
            let ends = ends.iter().map(|&end| kept_before[end as usize % ROOM] as usize);
            return run.commit_rows(first_row, ends);
        }

        // The places that hold a sum are listed a group at a time.
        let (mut kept, mut before_group) = (0, [0; ROOM / GROUP]);
        for (group, sums) in sums.as_chunks_mut().0[..=len / GROUP].iter_mut().enumerate() {
            let room = places[kept..].first_chunk_mut().zip(out_values[kept..].first_chunk_mut());
            let (places, values) = room.expect("room for a group");
            before_group[group] = kept as u32;
            kept += isa.drain(sums, (group * GROUP) as u32, places, values);
        }
        for (column, &place) in out_columns[..kept].iter_mut().zip(&*places) {
            *column = sorted_columns[place as usize % ROOM];
        }
        places[kept..kept + GROUP].fill(ROOM as u32);
        let kept_before = |&end: &u32| {
            let first = before_group[end as usize % ROOM / GROUP] as usize;
            let near: &[u32; GROUP] = places[first..].first_chunk().expect("room for a group");
            first + near.iter().map(|&place| u32::from(place < end)).sum::<u32>() as usize
        };
        run.commit_rows(first_row, ends.iter().map(kept_before))
    }
}
