//! The rows of some runs of entries, and a pattern's rows from such.

use std::ops::Range;

use crate::Result;
use crate::base::memory;
use crate::index::keys::Keys;
use crate::index::keys::packing::{Packing, key_space};
use crate::index::pattern::{Pattern, Rows, keeps_all_rows};

/// Each of the ascending `runs`, with the rows that it lies in.
pub fn with_rows<'a>(
    pattern: &'a Pattern<'_>,
    runs: &'a [Range<usize>],
) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + Clone {
    runs.iter().filter(|run| !run.is_empty()).scan(0, move |last, run| {
        let first = pattern.row_from(*last, run.start);
        *last = pattern.row_from(first, run.end - 1);
        Some((run.clone(), first..*last + 1))
    })
}

/// Shows `visit` the key of each of `rows` that holds entries of `run`, and their number. Unlike
/// [`Pattern::rows_within`] it searches for no row, which would cost a short run more than its copy.
#[inline]
pub fn for_each_row(
    pattern: &Pattern<'_>,
    (run, rows): (Range<usize>, Range<usize>),
    mut visit: impl FnMut(&[u64], usize),
) {
    let mut start = run.start;
    for (row, end) in rows.clone().zip(pattern.ends_of(rows)) {
        let end = end.min(run.end);
        if end > start {
            pattern.with_row_key(row, |key| visit(key, end - start));
        }
        start = end;
    }
}

/// Rows, given in ascending order and perhaps in parts.
pub struct RowList {
    rows: Rows,
    /// The number of keys, if there is a row for each.
    space: usize,
    offsets: Vec<usize>,
    entries: usize,
}

impl RowList {
    pub fn listed(extents: &[usize]) -> Self {
        let rows = Rows::Listed(Keys::new(Packing::new(extents).words));
        Self { rows, space: 0, offsets: Vec::new(), entries: 0 }
    }

    /// With room for so many rows of so many entries.
    pub fn with_room(extents: &[usize], rows: usize, entries: usize) -> Result<Self> {
        let mut list = Self::listed(extents);
        match key_space(extents).filter(|&space| keeps_all_rows(space, rows, entries)) {
            Some(space) => {
                (list.rows, list.space) = (Rows::All, space);
                list.offsets = memory::with_capacity(space + 1)?;
            }
            None => list.reserve(rows)?,
        }
        Ok(list)
    }

    pub fn reserve(&mut self, rows: usize) -> Result<()> {
        let Rows::Listed(keys) = &mut self.rows else { return Ok(()) };
        memory::reserve(&mut keys.data, rows.saturating_mul(keys.words))?;
        memory::reserve(&mut self.offsets, rows + 1)
    }

    #[inline(always)]
    pub fn push(&mut self, key: &[u64], entries: usize) {
        match &mut self.rows {
            Rows::All if self.offsets.len() == key[0] as usize => self.offsets.push(self.entries),
            Rows::All => self.offsets.resize(key[0] as usize + 1, self.entries),
            Rows::Listed(keys) => {
                if keys.data.last() != key.last() || !keys.data.ends_with(key) {
                    key.iter().for_each(|&word| keys.data.push(word));
                    self.offsets.push(self.entries);
                }
            }
        }
        self.entries += entries;
    }

    /// Adds the rows of a run of another pattern's entries.
    pub fn append(&mut self, pattern: &Pattern<'_>, (run, rows): (Range<usize>, Range<usize>)) {
        if self.rows != Rows::All || pattern.rows != Rows::All {
            return for_each_row(pattern, (run, rows), |key, entries| self.push(key, entries));
        }
        let (before, starts) = (self.entries, pattern.offsets.within(rows.start + 1..rows.end));
        self.push(&[rows.start as u64], run.len());
        starts.by_blocks(|_, starts| {
            self.offsets.extend(starts.iter().map(|start| start - run.start + before))
        });
    }

    pub fn finish(mut self, columns: Vec<u32>) -> Pattern<'static> {
        let rows = if let Rows::Listed(keys) = &self.rows { keys.len() } else { self.space };
        self.offsets.resize(rows + 1, self.entries);
        Pattern::new(self.rows, self.offsets, columns)
    }
}
