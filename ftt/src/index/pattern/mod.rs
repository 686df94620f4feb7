//! Where a sparse tensor's entries are: compressed rows over two groups of axes.
//!
//! The axes before the split form the row key, which may be of any width. Those after it form the
//! column key, of which each entry stores 32 bits: the key itself or, if it is wider, its rank in a
//! dictionary. A matrix is thus plain CSR, and every kernel works on `u32` alone.

pub mod assemble;
pub mod memo;
pub mod numbers;
pub mod projection;
pub mod row_ends;

use std::ops::Range;
use std::sync::Arc;

use self::memo::Remembered;
use self::numbers::{Columns, Offsets, Stretch};
use super::keys::Keys;
use super::keys::packing::{Packing, key_space, total_bits};
use super::search::gallop;
use crate::base::choices::{Choice, count_work, note};
use crate::base::memory;
use crate::{Result, tuning};

/// The widest column key that an entry stores as it is.
pub const COLUMN_BITS: usize = u32::BITS as usize;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rows {
    /// One row for every key of the key space, empty or not.
    All,
    /// Only the rows that hold entries, well-ordered.
    Listed(Keys),
}

impl Rows {
    /// The list of the rows with these ascending numbers.
    pub fn select(&self, rows: Vec<u64>) -> Result<Self> {
        Ok(Self::Listed(match self {
            Self::All => Keys::narrow(rows),
            Self::Listed(keys) => keys.select(rows.iter().map(|&row| row as usize))?,
        }))
    }

    pub fn try_clone(&self) -> Result<Self> {
        Ok(match self {
            Self::All => Self::All,
            Self::Listed(keys) => {
                Self::Listed(Keys { words: keys.words, data: memory::copied(&keys.data)? })
            }
        })
    }
}

/// Only another crate's CSR arrays are borrowed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern<'a> {
    pub rows: Rows,
    /// Row `r` has the entries `offsets[r]..offsets[r + 1]`.
    pub offsets: Offsets<'a>,
    pub columns: Columns<'a>,
    /// The well-ordered column keys, when they pass [`COLUMN_BITS`].
    pub dictionary: Option<Arc<Keys>>,
    /// A pattern that has a memo is only ever lent, and so never changes.
    pub remembered: Remembered,
}

impl<'a> Pattern<'a> {
    /// With no dictionary.
    #[inline]
    pub fn new(
        rows: Rows,
        offsets: impl Into<Offsets<'a>>,
        columns: impl Into<Columns<'a>>,
    ) -> Self {
        Self {
            rows,
            offsets: offsets.into(),
            columns: columns.into(),
            dictionary: None,
            remembered: Remembered(None),
        }
    }

    pub fn empty(shape: &[usize], split: usize) -> Self {
        let keys = |extents| Keys::new(Packing::new(extents).words);
        let wide = total_bits(&shape[split..]) > COLUMN_BITS;
        let dictionary = wide.then(|| Arc::new(keys(&shape[split..])));
        Self { dictionary, ..Self::new(Rows::Listed(keys(&shape[..split])), vec![0], Vec::new()) }
    }

    /// The same pattern, with its offsets and columns borrowed.
    pub fn lent(&self) -> Result<Pattern<'_>> {
        let lent = Pattern::new(self.rows.try_clone()?, self.offsets.all(), self.columns.all());
        Ok(Pattern { dictionary: self.dictionary.clone(), ..lent })
    }

    pub fn into_owned(self) -> Result<Pattern<'static>> {
        let pattern = Pattern::new(self.rows, self.offsets.into_vec()?, self.columns.into_vec()?);
        Ok(Pattern { dictionary: self.dictionary, ..pattern })
    }

    pub fn try_clone(&self) -> Result<Pattern<'static>> {
        self.lent()?.into_owned()
    }

    /// What it has allocated, without a dictionary that it shares.
    pub fn bytes(&self) -> usize {
        let rows = if let Rows::Listed(keys) = &self.rows { Some(keys) } else { None };
        let dictionary = self.dictionary.as_ref().filter(|keys| Arc::strong_count(keys) == 1);
        let keys = rows.into_iter().chain(dictionary.map(|keys| &**keys));
        keys.map(|keys| memory::bytes_of(&keys.data)).sum::<usize>()
            + self.offsets.bytes()
            + self.columns.bytes()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.columns.len()
    }

    #[inline]
    pub fn row_count(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    pub fn entries_of(&self, row: usize) -> Range<usize> {
        self.entries_in(row..row + 1)
    }

    #[inline(always)]
    pub fn entries_in(&self, rows: Range<usize>) -> Range<usize> {
        self.offsets.at(rows.start)..self.offsets.at(rows.end)
    }

    /// Where each of `rows` begins, and where the last ends.
    #[inline(always)]
    pub fn offsets_of(&self, rows: Range<usize>) -> Stretch<'_, usize> {
        self.offsets.within(rows.start..rows.end + 1)
    }

    /// Where each of `rows` ends.
    #[inline(always)]
    pub fn ends_of(&self, rows: Range<usize>) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.offsets.within(rows.start + 1..rows.end + 1).iter()
    }

    /// The row that holds `entry`.
    pub fn row_of(&self, entry: usize) -> usize {
        self.offsets.all().partition_point(|offset| offset <= entry) - 1
    }

    /// The same, if that is `first` or a later one, and likely near.
    #[inline]
    pub fn row_from(&self, first: usize, entry: usize) -> usize {
        let offsets = self.offsets.all();
        gallop(first..self.row_count(), |row| offsets.at(row + 1) <= entry)
    }

    /// The rows that hold some of `entries`, each with those of them that it holds.
    #[inline]
    pub fn rows_within(
        &self,
        entries: Range<usize>,
    ) -> impl Iterator<Item = (usize, Range<usize>)> {
        let first = self.row_of(entries.start);
        let parts = self.offsets_of(first..self.row_count()).steps();
        let parts = parts.take_while(move |row| row.start < entries.end);
        let parts = parts.map(move |row| row.start.max(entries.start)..row.end.min(entries.end));
        (first..).zip(parts).filter(|(_, part)| !part.is_empty())
    }

    /// Lends the key of `row`.
    #[inline(always)]
    pub fn with_row_key<R>(&self, row: usize, body: impl FnOnce(&[u64]) -> R) -> R {
        let implicit = [row as u64];
        body(match &self.rows {
            Rows::All => &implicit,
            Rows::Listed(keys) => keys.get(row),
        })
    }

    /// Lends the key of a stored column.
    #[inline(always)]
    pub fn with_column_key<R>(&self, column: u32, body: impl FnOnce(&[u64]) -> R) -> R {
        let plain = [column.into()];
        body(self.dictionary.as_ref().map_or(&plain, |keys| keys.get(column as usize)))
    }

    /// All rows, in segments of about `size` entries.
    pub fn row_blocks(
        &self,
        size: usize,
    ) -> impl Iterator<Item = Range<usize>> + Send + Clone + '_ {
        let mut start = 0;
        std::iter::from_fn(move || {
            // Rows count as entries, or a segment of empty ones could be of any length.
            let limit = self.offsets.at(start) + start + size;
            let end = gallop(start..self.row_count(), |row| self.offsets.at(row) + row < limit);
            (start < end).then(|| std::mem::replace(&mut start, end)..end)
        })
    }

    /// The pattern of the entries at the ascending `positions`.
    pub fn subset(&self, positions: &[usize]) -> Result<Pattern<'static>> {
        let most_rows = positions.len().min(self.row_count());
        let (mut rows, mut offsets) =
            (memory::with_capacity(most_rows)?, memory::with_capacity(most_rows + 1)?);
        let (mut row, mut row_end) = (0, 0);
        for (kept, &position) in positions.iter().enumerate() {
            if position >= row_end {
                row = self.row_from(row, position);
                row_end = self.offsets.at(row + 1);
                rows.push(row as u64);
                offsets.push(kept);
            }
        }
        offsets.push(positions.len());
        let columns = memory::collect(positions.iter().map(|&position| self.columns.at(position)))?;
        let mut subset = Pattern::new(self.rows.select(rows)?, offsets, columns);
        subset.adopt_dictionary(self.dictionary.as_ref())?;
        Ok(subset)
    }

    /// Drops the empty rows and unused dictionary keys that should not be kept.
    pub fn tidy(&mut self) -> Result<()> {
        if self.rows != Rows::All
            || !keeps_all_rows(self.row_count(), self.filled_rows(), self.len())
        {
            self.drop_empty_rows()?;
        }
        let dictionary = self.dictionary.take();
        self.adopt_dictionary(dictionary.as_ref())
    }

    /// About the most that [`tidy`](Self::tidy) takes, whichever entries are dropped before it: three numbers for each
    /// row, and with a dictionary as many for each entry.
    pub fn bytes_to_tidy(&self) -> usize {
        let ranked = if self.dictionary.is_some() { self.len() } else { 0 };
        3 * size_of::<u64>() * (self.row_count().min(self.len()) + ranked)
    }

    pub fn filled_rows(&self) -> usize {
        fn ascents<N: Ord>(offsets: &[N]) -> usize {
            offsets.windows(2).filter(|row| row[0] < row[1]).count()
        }
        ascents(self.offsets.all().plain) + ascents(self.offsets.all().lent)
    }

    pub fn drop_empty_rows(&mut self) -> Result<()> {
        let filled = self.filled_rows();
        if filled < self.row_count() {
            let mut rows: Vec<u64> = memory::zeros(filled + 1)?;
            let (mut offsets, mut kept): (Vec<usize>, _) = (memory::zeros(filled + 2)?, 0);
            for (row, entries) in self.offsets.all().steps().enumerate() {
                (rows[kept], offsets[kept + 1]) = (row as u64, entries.end);
                kept += usize::from(!entries.is_empty());
            }
            rows.pop();
            offsets.pop();
            self.offsets = offsets.into();
            self.rows = self.rows.select(rows)?;
        }
        Ok(())
    }

    /// Adopts the dictionary that the columns refer to, without its unused keys if those are most of
    /// it: later costs must follow this pattern's entries, not those of its source.
    pub fn adopt_dictionary(&mut self, dictionary: Option<&Arc<Keys>>) -> Result<()> {
        self.dictionary = match dictionary {
            Some(keys) if keys.len() > 2 * self.len() => {
                note(Choice::DictionaryShrinks);
                let used = memory::collect(self.columns.all().iter().map(u64::from))?;
                let used = Keys::narrow(used).rank()?;
                self.columns = used.ranks.into();
                Some(Arc::new(keys.select(used.distinct.data.iter().map(|&old| old as usize))?))
            }
            other => other.cloned(),
        };
        Ok(())
    }
}

/// Whether to keep a row for every key: that needs no search, and often less memory than a list.
pub fn keeps_all_rows(row_space: usize, filled_rows: usize, entries: usize) -> bool {
    row_space
        <= (tuning::ROWS_PER_FILLED_ROW * filled_rows).max(entries / tuning::ENTRIES_PER_KEPT_ROW)
}

/// Where to split a shape when nothing else decides: as early as leaves the columns narrow.
pub fn natural_split(shape: &[usize]) -> usize {
    let mut bits = 0;
    let narrow_tail = shape.iter().skip(1).rev().take_while(|&&extent| {
        bits += total_bits(&[extent]);
        bits <= COLUMN_BITS
    });
    match (shape.len(), narrow_tail.count()) {
        // The last axis alone needs a dictionary, so neither half may as well be longer.
        (rank, 0) => rank / 2,
        (rank, tail) => rank - tail,
    }
}

/// A pattern together with the axes that it is a pattern of.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub shape: &'a [usize],
    pub split: usize,
    pub pattern: &'a Pattern<'a>,
}

impl<'a> Layout<'a> {
    pub fn row_extents(self) -> &'a [usize] {
        &self.shape[..self.split]
    }

    pub fn column_extents(self) -> &'a [usize] {
        &self.shape[self.split..]
    }

    /// One more than the largest number that a column can have.
    pub fn column_space(self) -> usize {
        match &self.pattern.dictionary {
            Some(keys) => keys.len(),
            None => key_space(self.column_extents()).unwrap_or(usize::MAX),
        }
    }

    /// The entry at `coords`, which are within the shape.
    pub fn find(self, coords: &[usize]) -> Option<usize> {
        let row_key = Packing::new(self.row_extents()).key_of(&coords[..self.split]);
        let column_key = Packing::new(self.column_extents()).key_of(&coords[self.split..]);
        let entries = self.pattern.entries_of(match &self.pattern.rows {
            Rows::All => row_key[0] as usize,
            Rows::Listed(keys) => keys.find(&row_key)?,
        });
        let column = match &self.pattern.dictionary {
            Some(keys) => keys.find(&column_key)? as u32,
            None => column_key[0] as u32,
        };
        Some(entries.start + self.pattern.columns.within(entries).find(column)?)
    }
}

/// Walks a pattern's entries in order, and turns their keys back into tuples.
#[derive(Clone)]
pub struct Cursor {
    row_packing: Packing,
    column_packing: Packing,
    next_row: usize,
    row_end: usize,
}

impl Cursor {
    pub fn new(layout: Layout<'_>, first_entry: usize) -> Self {
        Self {
            row_packing: Packing::new(layout.row_extents()),
            column_packing: Packing::new(layout.column_extents()),
            next_row: layout.pattern.row_of(first_entry),
            row_end: 0,
        }
    }

    /// Updates `coords`, which the last call filled, to those of a later `entry`.
    #[inline(always)]
    pub fn seek(&mut self, pattern: &Pattern<'_>, entry: usize, coords: &mut [usize]) {
        count_work(1);
        let (row_coords, column_coords) = coords.split_at_mut(self.row_packing.fields.len());
        if entry >= self.row_end {
            let row = pattern.row_from(self.next_row, entry);
            (self.next_row, self.row_end) = (row + 1, pattern.offsets.at(row + 1));
            pattern.with_row_key(row, |key| self.row_packing.integer_to_tuple(key, row_coords));
        }
        pattern.with_column_key(pattern.columns.at(entry), |key| {
            self.column_packing.integer_to_tuple(key, column_coords);
        });
    }
}
