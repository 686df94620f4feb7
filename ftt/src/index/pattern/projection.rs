//! Tuples to integers, for whole blocks of entries: a weighted sum of each entry's coordinates.
//!
//! With powers of two as weights the sum is the key in another order of axes; with strides it is an
//! offset into dense data; with opposite weights it is zero just on a diagonal.

use std::ops::Range;

use super::{Layout, Pattern, Rows};
use crate::base::axes::{PerAxis, picked};
use crate::base::choices::count_work;
use crate::base::scratch::Recycled;
use crate::base::{memory, parallel, scratch, simd};
use crate::index::keys::Keys;
use crate::index::keys::packing::{Field, Packing, bits_for, low_mask, total_bits};
use crate::index::search::gallop;
use crate::{Result, tuning};

/// Short rows are filled by one store of this many keys, which spares a mispredicted loop.
const OVERWRITE: usize = 8;

/// One key for each entry of something, produced a block at a time.
pub trait KeySource: Sync {
    /// The keys of `entries`, either borrowed or computed into `scratch`.
    fn keys<'a>(&'a self, entries: Range<usize>, scratch: &'a mut Vec<u64>) -> Result<&'a [u64]>;

    /// The key of one entry.
    fn key(&self, entry: usize) -> u64;
}

impl KeySource for Vec<u64> {
    fn keys<'a>(&'a self, entries: Range<usize>, _: &'a mut Vec<u64>) -> Result<&'a [u64]> {
        Ok(&self[entries])
    }

    fn key(&self, entry: usize) -> u64 {
        self[entry]
    }
}

/// A weighted sum of the coordinates in one key. Arithmetic wraps, so weights may be negative.
#[derive(Clone, Default)]
struct Weighted(PerAxis<(Field, u64)>);

impl Weighted {
    fn new(extents: &[usize], weights: &[u64]) -> Self {
        let mut terms: PerAxis<(Field, u64)> = PerAxis::new();
        if weights.iter().take(extents.len()).all(|&weight| weight == 0) {
            return Self(terms);
        }
        for (&field, &weight) in Packing::new(extents).fields.iter().zip(weights).rev() {
            match terms.last_mut() {
                _ if field.bits == 0 || weight == 0 => {}
                // Neighbours that stay neighbours move as one field.
                Some((low, low_weight))
                    if (low.word, low.shift + low.bits) == (field.word, field.shift)
                        && *low_weight << low.bits == weight =>
                {
                    low.bits += field.bits;
                }
                _ => terms.push((field, weight)),
            }
        }
        Self(terms)
    }

    #[inline(always)]
    fn of(&self, key: &[u64]) -> u64 {
        let term = |&(field, weight): &(Field, u64)| field.read(key).wrapping_mul(weight);
        self.0.iter().map(term).fold(0, u64::wrapping_add)
    }

    /// Adds the sum for each of the plain `columns` to its slot in `sums`.
    #[inline(never)]
    fn add_columns(&self, columns: &[u32], sums: &mut [u64]) {
        let mut terms = &self.0[..];
        while let Some(&(field, weight)) = terms.first() {
            let taken = if let Some(pair) = terms.first_chunk().and_then(Narrow::<2>::of) {
                pair.add(columns, sums)
            } else if let Some(single) = Narrow::of(&[(field, weight)]) {
                single.add(columns, sums)
            } else {
                for (sum, &column) in sums.iter_mut().zip(columns) {
                    *sum = sum.wrapping_add(field.read(&[column.into()]).wrapping_mul(weight));
                }
                1
            };
            terms = &terms[taken..];
        }
    }
}

/// Some terms whose sum is a number of 32 bits, shifted. Vectors hold twice as many of those, and can multiply them.
struct Narrow<const TERMS: usize> {
    /// The shift, mask and weight of each.
    terms: [[u32; 3]; TERMS],
    shift: u32,
}

impl<const TERMS: usize> Narrow<TERMS> {
    #[inline]
    fn of(terms: &[(Field, u64); TERMS]) -> Option<Self> {
        let shift = terms.iter().fold(0, |all, term| all | term.1).trailing_zeros();
        let (mut narrow, mut most) = (Self { terms: [[0; 3]; TERMS], shift }, 0u32);
        for (slot, (field, weight)) in narrow.terms.iter_mut().zip(terms) {
            let (mask, weight) =
                (low_mask(field.bits.into()) as u32, u32::try_from(weight >> shift).ok()?);
            most = most.checked_add(mask.checked_mul(weight)?)?;
            *slot = [field.shift.into(), mask, weight];
        }
        Some(narrow)
    }

    /// Returns the number of terms.
    #[inline]
    fn add(self, columns: &[u32], sums: &mut [u64]) -> usize {
        simd::vectorized(
            #[inline(always)]
            move || {
                for (sum, &column) in sums.iter_mut().zip(columns) {
                    let mut part = 0u32;
                    for [shift, mask, weight] in self.terms {
                        part = part.wrapping_add((column >> shift & mask).wrapping_mul(weight));
                    }
                    *sum = sum.wrapping_add(u64::from(part) << self.shift);
                }
            },
        );
        TERMS
    }
}

/// The weights that pack `axes` of `shape`, in that order, into one word.
pub fn packing_weights(shape: &[usize], axes: &[usize]) -> PerAxis<u64> {
    let mut weights = PerAxis::repeated(0, shape.len());
    let mut shift = 0;
    for &axis in axes.iter().rev().filter(|&&axis| shape[axis] > 1) {
        weights[axis] += 1 << shift;
        shift += bits_for(shape[axis]);
    }
    weights
}

/// A weighted sum of the coordinates of each entry of a pattern.
#[derive(Clone)]
pub struct Projection<'a> {
    pattern: &'a Pattern<'a>,
    origin: u64,
    row: Weighted,
    column: Weighted,
    column_bits: u8,
}

impl<'a> Projection<'a> {
    pub fn new(layout: Layout<'a>, weights: &[u64]) -> Self {
        Self {
            pattern: layout.pattern,
            origin: 0,
            row: Weighted::new(layout.row_extents(), weights),
            column: Weighted::new(layout.column_extents(), &weights[layout.split..]),
            column_bits: total_bits(layout.column_extents()).min(u8::MAX.into()) as u8,
        }
    }

    /// The key of `axes`, in that order; it must fit one word.
    pub fn packed(layout: Layout<'a>, axes: &[usize]) -> Self {
        Self::new(layout, &packing_weights(layout.shape, axes))
    }

    /// The weighted sum of the coordinates after `shifts` are added to them, which wrap in 64 bits.
    pub fn moved(layout: Layout<'a>, weights: &[u64], shifts: &[u64]) -> Self {
        let terms = weights.iter().zip(shifts).map(|(weight, &shift)| weight.wrapping_mul(shift));
        Self { origin: terms.fold(0, u64::wrapping_add), ..Self::new(layout, weights) }
    }

    /// The offset into dense data with these strides.
    pub fn strided(layout: Layout<'a>, origin: usize, strides: &[isize]) -> Self {
        let weights: PerAxis<u64> = strides.iter().map(|&stride| stride as u64).collect();
        Self { origin: origin as u64, ..Self::new(layout, &weights) }
    }

    /// The same sums, counted from `first`.
    pub fn counted_from(self, first: usize) -> Self {
        Self { origin: self.origin.wrapping_sub(first as u64), ..self }
    }

    /// Whether all entries of a row have the same sum.
    pub fn ignores_columns(&self) -> bool {
        self.column.0.is_empty()
    }

    /// Whether the part of the sum that a stored column gives is that column.
    pub fn keeps_columns(&self) -> bool {
        matches!(self.column.0[..], [(Field { shift: 0, bits, .. }, 1)] if bits == self.column_bits)
            && self.pattern.dictionary.is_none()
    }

    /// The part of the sum that all entries of `row` share.
    #[inline(always)]
    pub fn of_row(&self, row: usize) -> u64 {
        self.pattern.with_row_key(row, |key| self.row.of(key)).wrapping_add(self.origin)
    }

    /// The part of the sum that a stored column gives.
    #[inline(always)]
    pub fn of_column(&self, column: u32) -> u64 {
        self.pattern.with_column_key(column, |key| self.column.of(key))
    }

    /// Adds the part that each of `columns` gives to its slot in `sums`.
    pub fn add_columns(&self, columns: &[u32], sums: &mut [u64]) {
        match &self.pattern.dictionary {
            None => self.column.add_columns(columns, sums),
            Some(_) if self.column.0.is_empty() || columns.is_empty() => {}
            Some(keys) => {
                for &(field, weight) in &self.column.0 {
                    let (words, mask) =
                        (&keys.data[field.word as usize..], low_mask(field.bits.into()));
                    for (sum, &column) in sums.iter_mut().zip(columns) {
                        let coord = words[column as usize * keys.words] >> field.shift & mask;
                        *sum = sum.wrapping_add(coord.wrapping_mul(weight));
                    }
                }
            }
        }
    }

    /// The entries whose sums are in `wanted`, if the sums number the tuples of some leading axes in order. The search
    /// begins at the entry `first`.
    pub fn search(&self, wanted: Range<u64>, first: usize) -> Range<usize> {
        let (pattern, mut next_row) = (self.pattern, self.pattern.row_of(first));
        // The key of an empty row need not be a tuple, so the next row with entries stands for it.
        let begins_below = |row: usize, key: u64| {
            let entries = pattern.entries_of(row);
            let filled = if entries.is_empty() { pattern.row_of(entries.start) } else { row };
            filled < pattern.row_count() && self.of_row(filled) < key
        };
        let mut first_from = |key: u64| {
            next_row = gallop(next_row..pattern.row_count(), |row| begins_below(row, key));
            // Only the last row that begins below the key can reach it.
            let Some(row) = next_row.checked_sub(1) else { return first };
            gallop(pattern.entries_of(row), |entry| self.of_entry(row, entry) < key).max(first)
        };
        first_from(wanted.start)..first_from(wanted.end)
    }

    /// The sums of some ascending `entries`. Each search for a row starts at the last one's.
    pub fn sample(&self, entries: impl Iterator<Item = usize>) -> impl Iterator<Item = u64> {
        let (pattern, mut row) = (self.pattern, 0);
        entries.map(move |entry| {
            if !self.row.0.is_empty() {
                row = pattern.row_from(row, entry);
            }
            self.of_entry(row, entry)
        })
    }

    #[inline]
    fn of_entry(&self, row: usize, entry: usize) -> u64 {
        // Loading the column misses the cache.
        let column =
            if self.ignores_columns() { 0 } else { self.of_column(self.pattern.columns.at(entry)) };
        self.of_row(row).wrapping_add(column)
    }

    /// Every entry's sum.
    pub fn collect_all(&self) -> Result<Vec<u64>> {
        self.collect(|sum| sum)
    }

    /// Every entry's sum, passed through `narrow`.
    pub fn collect<K: crate::Scalar>(&self, narrow: impl Fn(u64) -> K + Sync) -> Result<Vec<K>> {
        let mut all = memory::zeros(self.pattern.len())?;
        let threads = parallel::threads_for(all.len());
        let tasks =
            parallel::blocks(0..all.len(), tuning::block()).zip(all.chunks_mut(tuning::block()));
        parallel::for_each_with(
            threads,
            tasks,
            |scratch: &mut Recycled<Vec<u64>>, (entries, slots)| {
                slots
                    .iter_mut()
                    .zip(self.keys(entries, scratch)?)
                    .for_each(|(slot, &sum)| *slot = narrow(sum));
                Ok(())
            },
        )?;
        Ok(all)
    }

    /// The sums of `entries`, computed into the [`padded`] `scratch`.
    pub fn fill<'s>(&self, entries: Range<usize>, scratch: &'s mut [u64]) -> &'s [u64] {
        let columns = self.pattern.columns.within(entries.clone());
        count_work(columns.len());
        simd::vectorized(
            #[inline(always)]
            || {
                if self.row.0.is_empty() || entries.is_empty() {
                    scratch[..columns.len()].fill(self.origin);
                } else {
                    self.fill_rows(entries, scratch);
                }
            },
        );
        columns.by_blocks(|first, columns| self.add_columns(columns, &mut scratch[first..]));
        &scratch[..columns.len()]
    }

    #[inline(always)]
    fn fill_rows(&self, entries: Range<usize>, sums: &mut [u64]) {
        let rows = self.pattern.row_of(entries.start)..self.pattern.row_of(entries.end - 1) + 1;
        let ends =
            self.pattern.ends_of(rows.clone()).map(|end| end.min(entries.end) - entries.start);
        match (&self.pattern.rows, &self.row.0[..]) {
            // The row key moves whole, as in every matrix.
            (keys, &[(Field { word: 0, shift, bits }, weight)]) => {
                let mask = low_mask(bits.into());
                let part =
                    |key: u64| (key >> shift & mask).wrapping_mul(weight).wrapping_add(self.origin);
                match keys {
                    Rows::All => fill_runs(rows.map(|row| part(row as u64)).zip(ends), sums),
                    Rows::Listed(keys) => {
                        fill_runs(rows.map(|row| part(keys.data[row * keys.words])).zip(ends), sums)
                    }
                }
            }
            _ => fill_runs(rows.map(|row| self.of_row(row)).zip(ends), sums),
        }
    }
}

/// Fills `slots` with runs, each given as its value and its end. It writes past the last end.
#[inline(always)]
pub fn fill_runs(runs: impl Iterator<Item = (u64, usize)>, slots: &mut [u64]) {
    let mut start = 0;
    for (value, end) in runs {
        loop {
            slots[start..start + OVERWRITE].fill(value);
            start += OVERWRITE;
            if start >= end {
                break;
            }
        }
        start = end;
    }
}

/// The scratch that [`fill_runs`] needs for `len` slots.
pub const fn padded(len: usize) -> usize {
    len + OVERWRITE
}

impl KeySource for Projection<'_> {
    fn keys<'a>(&'a self, entries: Range<usize>, scratch: &'a mut Vec<u64>) -> Result<&'a [u64]> {
        scratch::pad_to(scratch, padded(entries.len()))?;
        Ok(self.fill(entries, scratch))
    }

    fn key(&self, entry: usize) -> u64 {
        self.of_entry(if self.row.0.is_empty() { 0 } else { self.pattern.row_of(entry) }, entry)
    }
}

/// Places that divide two lists of ascending keys at the same keys, into parts that fit the cache unless
/// one key fills them.
pub fn common_cuts(keys: &[Projection<'_>; 2], lens: [usize; 2]) -> Result<Vec<[usize; 2]>> {
    let (mut cuts, mut at) = (vec![[0, 0]], [0, 0]);
    while at != lens {
        let last = |side: usize| {
            (at[side] + tuning::chunk() < lens[side])
                .then(|| keys[side].key(at[side] + tuning::chunk()))
        };
        at = match last(0).into_iter().chain(last(1)).min() {
            Some(last) => [0, 1]
                .map(|side| gallop(at[side]..lens[side], |entry| keys[side].key(entry) <= last)),
            None => lens,
        };
        memory::push(&mut cuts, at)?;
    }
    Ok(cuts)
}

/// Every entry's key over `axes`, however wide.
pub fn wide_keys(layout: Layout<'_>, axes: &[usize]) -> Result<Keys> {
    moved_wide_keys(layout, axes, layout.shape, &[])
}

/// [`wide_keys`] in another shape, after `shifts` are added to the coordinates.
pub fn moved_wide_keys(
    layout: Layout<'_>,
    axes: &[usize],
    shape: &[usize],
    shifts: &[u64],
) -> Result<Keys> {
    let packing = Packing::new(&picked(shape, axes));
    let (len, words) = (layout.pattern.len(), packing.words);
    let mut weights = vec![PerAxis::repeated(0, layout.shape.len()); words];
    for (field, &axis) in packing.fields.iter().zip(axes).filter(|(field, _)| field.bits > 0) {
        weights[field.word as usize][axis] += 1 << field.shift;
    }
    let projections: Vec<_> =
        weights.iter().map(|weights| Projection::moved(layout, weights, shifts)).collect();
    let mut data = memory::zeros(len.saturating_mul(words))?;
    let threads = parallel::threads_for(data.len());
    let tasks =
        parallel::blocks(0..len, tuning::block()).zip(data.chunks_mut(tuning::block() * words));
    parallel::for_each_with(threads, tasks, |scratch, (entries, keys)| {
        for (word, projection) in projections.iter().enumerate() {
            let slots = keys[word..].iter_mut().step_by(words);
            slots
                .zip(projection.keys(entries.clone(), scratch)?)
                .for_each(|(slot, &part)| *slot = part);
        }
        Ok(())
    })?;
    Ok(Keys { words, data })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_passes_over_rows_whose_keys_are_no_tuples() {
        // The rows are those of [2, 5], eight for each first coordinate.
        let offsets = vec![0, 0, 2, 2, 2, 3, 3, 3, 3, 5, 5, 6, 6, 6];
        let pattern = Pattern::new(Rows::All, offsets, vec![0, 2, 1, 0, 1, 2]);
        let layout = Layout { shape: &[2, 5, 3], split: 2, pattern: &pattern };
        let (cells, own) = (Projection::strided(layout, 0, &[15, 3, 1]), [3, 5, 13, 15, 16, 23]);
        for (start, end) in (0..31).flat_map(|start| (start..31).map(move |end| (start, end))) {
            let below = |bound: u64| own.partition_point(|&cell| cell < bound);
            assert_eq!(cells.search(start..end, 0), below(start)..below(end));
            assert_eq!(cells.search(start..end, 3), below(start).max(3)..below(end).max(3));
        }
    }
}
