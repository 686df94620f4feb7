//! Direct-intersection: for each entry of the outer matrix, the inner row that has its column's key.
//!
//! It is done once, so that the accumulators see only row numbers. If the inner matrix keeps every row, a column is
//! that number, and this costs nothing. Otherwise it costs a look-up for each outer entry.

use crate::base::choices::{Choice, note};
use crate::base::{memory, parallel, trace};
use crate::index::keys::check_countable;
use crate::index::pattern::numbers::{Columns, Offsets, Stretch};
use crate::index::pattern::row_ends::carry_over_empty_rows;
use crate::index::pattern::{Layout, Rows};
use crate::index::shoelace::directory::Directory;
use crate::index::shoelace::shoelace;
use crate::kernel::inner::accumulators::Intersection;
use crate::{Result, tuning};

pub struct Links<'a> {
    outer: Layout<'a>,
    inner: Layout<'a>,
    links: Columns<'a>,
    /// Where the inner row of each link begins.
    inner_offsets: Offsets<'a>,
}

impl<'a> Links<'a> {
    /// The outer matrix's column axes are the inner one's row axes.
    pub fn new(outer: Layout<'a>, inner: Layout<'a>) -> Result<Self> {
        let _span = trace::span("match columns with rows", outer.pattern.len());
        let (columns, rows) = (outer.pattern.columns.all(), inner.pattern);
        let (mut links, mut inner_offsets) = (columns.into(), rows.offsets.all().into());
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
                inner_offsets = offsets.into();
            }
            (None, Rows::Listed(keys)) => {
                note(Choice::LinkByDirectory);
                let directory = Directory::new(&keys.data, columns.len())?;
                links = mapped(columns, &|columns, links| directory.find(columns, links))?;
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
                links = mapped(columns, &|columns, links| {
                    links
                        .iter_mut()
                        .zip(columns)
                        .for_each(|(link, &column)| *link = row_of_key[column as usize]);
                })?;
            }
        }
        Ok(Self { outer, inner, links, inner_offsets })
    }

    pub fn intersection(&self) -> Intersection<'_> {
        Intersection {
            outer_offsets: self.outer.pattern.offsets.all(),
            links: self.links.all(),
            inner_offsets: self.inner_offsets.all(),
            inner_columns: self.inner.pattern.columns.all(),
            width: self.inner.column_space(),
        }
    }
}

fn mapped(
    columns: Stretch<'_, u32>,
    link: &(dyn Fn(&[u32], &mut [u32]) + Sync),
) -> Result<Columns<'static>> {
    let mut links = memory::zeros(columns.len())?;
    let tasks =
        links.chunks_mut(tuning::chunk()).zip(parallel::blocks(0..columns.len(), tuning::chunk()));
    parallel::for_each(parallel::threads_for(4 * columns.len()), tasks, |(links, own)| {
        columns
            .within(own)
            .by_blocks(|first, columns| link(columns, &mut links[first..][..columns.len()]));
        Ok(())
    })?;
    Ok(links.into())
}
