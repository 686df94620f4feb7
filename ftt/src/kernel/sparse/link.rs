//! Direct-intersection: for each entry of the outer matrix, the inner row that has its column's key.
//!
//! It is done once, so that the accumulators see only row numbers. If the inner matrix keeps every row, a column is
//! that number, and this costs nothing. Otherwise it costs a look-up for each outer entry.

use std::borrow::Cow;

use crate::base::choices::{Choice, note};
use crate::base::{memory, parallel, trace};
use crate::index::keys::check_countable;
use crate::index::pattern::numbers::Offsets;
use crate::index::pattern::row_ends::carry_over_empty_rows;
use crate::index::pattern::{Layout, Rows};
use crate::index::shoelace::directory::Directory;
use crate::index::shoelace::shoelace;
use crate::kernel::inner::accumulators::Intersection;
use crate::{Result, tuning};

pub struct Links<'a> {
    outer: Layout<'a>,
    inner: Layout<'a>,
    links: Cow<'a, [u32]>,
    /// Where the inner rows of all keys begin, if that is not what the inner matrix has.
    offsets_by_key: Option<Offsets<'a>>,
    inner_columns: &'a [u32],
}

impl<'a> Links<'a> {
    /// The outer matrix's column axes are the inner one's row axes.
    pub fn new(outer: Layout<'a>, inner: Layout<'a>) -> Result<Self> {
        let _span = trace::span("match columns with rows", outer.pattern.len());
        let (columns, rows) = (outer.pattern.columns.whole()?, inner.pattern);
        let (mut links, mut offsets_by_key) = (Cow::Borrowed(columns), None);
        match (&outer.pattern.dictionary, &rows.rows) {
            (None, Rows::All) => note(Choice::LinkDirectly),
            // A row for every key is cheap enough, and then a column is its own link.
            (None, Rows::Listed(keys))
                if outer.column_space()
                    <= tuning::table_sparseness() * (columns.len() + rows.row_count())
                    && keys.len() <= columns.len() =>
            {
                note(Choice::LinkByOffsets);
                let mut offsets = memory::zeros(outer.column_space() + 1)?;
                for (&key, end) in keys.data.iter().zip(rows.ends_of(0..keys.len())) {
                    offsets[key as usize + 1] = end;
                }
                carry_over_empty_rows(&mut offsets);
                offsets_by_key = Some(offsets.into());
            }
            (None, Rows::Listed(keys)) => {
                note(Choice::LinkByDirectory);
                let directory = Directory::new(&keys.data, columns.len())?;
                links =
                    Cow::Owned(mapped(columns, &|columns, links| directory.find(columns, links))?);
            }
            (Some(keys), _) => {
                note(Choice::LinkByDictionary);
                check_countable(rows.row_count())?;
                let mut row_of_key = memory::with_capacity(keys.len())?;
                row_of_key.resize(keys.len(), rows.row_count() as u32);
                let compare = |key, row| rows.with_row_key(row, |row| keys.get(key).cmp(row));
                shoelace(0..keys.len(), 0..rows.row_count(), compare, |key, row| {
                    row_of_key[key] = row as u32
                });
                links = Cow::Owned(mapped(columns, &|columns, links| {
                    links
                        .iter_mut()
                        .zip(columns)
                        .for_each(|(link, &column)| *link = row_of_key[column as usize]);
                })?);
            }
        }
        Ok(Self { outer, inner, links, offsets_by_key, inner_columns: rows.columns.whole()? })
    }

    pub fn intersection(&self) -> Intersection<'_> {
        Intersection {
            outer_offsets: self.outer.pattern.offsets.all(),
            links: &self.links,
            inner_offsets: self
                .offsets_by_key
                .as_ref()
                .unwrap_or(&self.inner.pattern.offsets)
                .all(),
            inner_columns: self.inner_columns,
            width: self.inner.column_space(),
        }
    }
}

fn mapped(columns: &[u32], link: &(dyn Fn(&[u32], &mut [u32]) + Sync)) -> Result<Vec<u32>> {
    let mut links = memory::zeros(columns.len())?;
    let tasks = links.chunks_mut(tuning::chunk()).zip(columns.chunks(tuning::chunk()));
    parallel::for_each(parallel::threads_for(4 * columns.len()), tasks, |(links, columns)| {
        link(columns, links);
        Ok(())
    })?;
    Ok(links)
}
