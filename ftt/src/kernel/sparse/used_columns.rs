//! Numbering the columns that the inner matrix uses, for a product that reads it many times over.
//!
//! Its few entries may lie in a vast range of columns, where a result row would have to be merged or hashed. Their ranks
//! fit a window that stays cached. It costs a sort of the inner entries, and a look-up for each entry of the result.

use std::ops::Range;

use crate::base::choices::{Choice, note};
use crate::base::{budget, memory};
use crate::index::keys::{Keys, Ranking};
use crate::index::pattern::numbers::Stretch;
use crate::kernel::inner::accumulators::Intersection;
use crate::{Result, tuning};

pub struct UsedColumns(Ranking);

impl UsedColumns {
    /// `None` unless so many `products` repay them. No sum depends on that.
    pub fn new(intersection: &Intersection<'_>, products: usize) -> Result<Option<Self>> {
        let Intersection { outer_offsets, links, inner_columns: columns, width, .. } =
            *intersection;
        let rows = (outer_offsets.len() - 1).min(links.len()).max(1);
        let are_summed_in_windows =
            2 * links.len() > 3 * rows && products / rows > tuning::always_ranked();
        let is_scattered = width / tuning::sorted_sparseness() > columns.len().max(products / rows);
        if products / tuning::lopsided() < columns.len()
            || !(are_summed_in_windows && is_scattered)
            || budget::is_limited()
        {
            return Ok(None);
        }
        note(Choice::ColumnsRanked);
        let keys = Keys::narrow(memory::collect(columns.iter().map(u64::from))?);
        keys.rank().map(Self).map(Some)
    }

    pub fn in_ranks<'a>(&'a self, intersection: Intersection<'a>) -> Intersection<'a> {
        Intersection {
            inner_columns: Stretch { plain: &self.0.ranks, lent: &[] },
            width: self.0.distinct.len(),
            ..intersection
        }
    }

    pub fn ranks_within(&self, columns: &Range<u64>) -> Range<u64> {
        let below = |bound| self.0.distinct.data.partition_point(|&column| column < bound) as u64;
        below(columns.start)..below(columns.end)
    }

    /// Turns ranks back into columns.
    pub fn restore(&self, ranks: &mut [u32]) {
        let columns = &self.0.distinct.data[..];
        ranks.iter_mut().for_each(|rank| *rank = columns[*rank as usize] as u32);
    }
}
