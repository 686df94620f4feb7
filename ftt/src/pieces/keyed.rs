//! One word for an entry's coordinates on some axes.

use std::ops::Range;

use crate::base::axes::{PerAxis, picked};
use crate::base::{memory, parallel};
use crate::index::keys::packing::total_bits;
use crate::index::pattern::projection::{Projection, packing_weights, padded};
use crate::index::pattern::{Pattern, Rows};
use crate::index::search::gallop;
use crate::{Result, SparseTensor, tuning};

/// The coordinates side by side if they fit, and else a hash of them. It follows from their extents alone, so it is the
/// same in any tensor that has these axes.
pub struct Key {
    weights: PerAxis<u64>,
    /// All keys are below 2 to this power.
    pub bits: u32,
    /// Whether the keys of a sparse tensor's entries never fall.
    pub ascends: bool,
}

impl Key {
    pub fn new(shape: &[usize], axes: &[usize]) -> Self {
        let bits = total_bits(&picked(shape, axes));
        if bits <= u64::BITS as usize {
            let ascends = axes.iter().copied().eq(0..axes.len());
            return Self { weights: packing_weights(shape, axes), bits: bits as u32, ascends };
        }
        let (mut weights, mut factor) = (PerAxis::repeated(0u64, shape.len()), 1u64);
        for &axis in axes {
            factor = factor.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            weights[axis] = weights[axis].wrapping_add(factor);
        }
        Self { weights, bits: u64::BITS, ascends: false }
    }

    #[inline]
    pub fn of(&self, coords: &[usize]) -> u64 {
        let terms = self.weights.iter().zip(coords);
        terms.fold(0, |sum, (weight, &coord)| sum.wrapping_add(weight.wrapping_mul(coord as u64)))
    }
}

/// The keys of a tensor's entries.
pub struct Keyed<'a> {
    pub key: Key,
    pub len: usize,
    projection: Projection<'a>,
    /// The pattern, if the keys are those of its rows.
    rows: Option<&'a Pattern<'a>>,
}

impl<'a> Keyed<'a> {
    pub fn new<T>(tensor: &'a SparseTensor<T>, axes: &[usize]) -> Self {
        let (layout, key) = (tensor.parts().0, Key::new(tensor.shape(), axes));
        let (projection, len) = (Projection::new(layout, &key.weights), layout.pattern.len());
        let rows = (key.ascends && axes.len() == layout.split).then_some(layout.pattern);
        Self { key, len, projection, rows }
    }

    /// For each of some ascending keys, its entries. They are where they would be, if there are none.
    pub fn entries_of(
        &self,
        keys: impl Iterator<Item = u64>,
    ) -> impl Iterator<Item = Range<usize>> {
        assert!(self.key.ascends);
        // The row or the entry at which the next search begins.
        let mut first = 0;
        keys.map(move |key| {
            let Some(pattern) = self.rows else {
                let entries = self.projection.search(key..key.saturating_add(1), first);
                first = entries.start;
                return first..if key == u64::MAX { self.len } else { entries.end };
            };
            let count = pattern.row_count();
            first = match &pattern.rows {
                Rows::All => key.min(count as u64) as usize,
                Rows::Listed(own) => gallop(first..count, |row| own.data[row] < key),
            };
            let is_there = first < count && pattern.with_row_key(first, |own| own[0] == key);
            pattern.entries_in(first..first + usize::from(is_there))
        })
    }

    /// Shows `visit` the keys of `entries` a block at a time, with the number of the block's first entry.
    pub(super) fn visit(
        &self,
        entries: Range<usize>,
        mut visit: impl FnMut(usize, &[u64]) -> Result<()>,
    ) -> Result<()> {
        let mut scratch = [0; padded(tuning::released::block())];
        parallel::blocks(entries, tuning::block())
            .try_for_each(|block| visit(block.start, self.projection.fill(block, &mut scratch)))
    }

    /// Each thread visits a share of the entries, and gathers what it finds in a copy of `start`. Those are in order.
    pub fn gather<Found: Clone + Send>(
        &self,
        start: Found,
        visit: impl Fn(&mut Found, usize, &[u64]) -> Result<()> + Sync,
    ) -> Result<Vec<Found>> {
        let threads = parallel::threads_for(self.len);
        let mut all = memory::repeated(start, threads)?;
        parallel::for_each(threads, all.iter_mut().enumerate(), |(thread, found)| {
            let share = parallel::share(self.len, threads, thread);
            self.visit(share, |first, keys| visit(found, first, keys))
        })?;
        Ok(all)
    }

    /// For each of `parts`, the runs of entries whose numbers and keys `parts_of` gives to it.
    pub fn divide(
        &self,
        parts: usize,
        parts_of: impl Fn(usize, u64) -> Range<usize> + Sync,
    ) -> Result<Vec<Vec<Range<usize>>>> {
        let shares =
            self.gather(vec![Vec::<Range<usize>>::new(); parts], |lists, first, keys| {
                for (entry, &key) in (first..).zip(keys) {
                    for runs in &mut lists[parts_of(entry, key)] {
                        match runs.last_mut() {
                            Some(run) if run.end == entry => run.end += 1,
                            _ => memory::push(runs, entry..entry + 1)?,
                        }
                    }
                }
                Ok(())
            })?;
        let mut shares = shares.into_iter();
        let mut lists = shares.next().expect("there is a thread");
        for (part, runs) in shares.flat_map(|lists| lists.into_iter().enumerate()) {
            memory::reserve_exact(&mut lists[part], runs.len())?;
            lists[part].extend(runs);
        }
        Ok(lists)
    }
}
