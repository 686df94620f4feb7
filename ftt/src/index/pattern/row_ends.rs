//! Turning the rows of a result's runs into the rows and offsets of its pattern.

use super::{Rows, keeps_all_rows};
use crate::Result;
use crate::base::{memory, parallel};
use crate::index::keys::Keys;

/// A row's key, and the place in its run at which the row ends.
#[derive(Clone, Copy, Default)]
pub struct RowEnd {
    pub key: u64,
    pub end: usize,
}

fn entries_in(rows: &[RowEnd]) -> usize {
    rows.last().map_or(0, |row| row.end)
}

/// `row_space` is one more than the largest possible key, if a row may be kept for every key.
pub fn join_rows(
    runs: Vec<Vec<RowEnd>>,
    row_space: Option<usize>,
    entries: usize,
) -> Result<(Rows, Vec<usize>)> {
    // A row counts once, however the threads have divided it.
    let bounds = runs.iter().filter_map(|rows| Some((rows.first()?.key, rows.last()?.key)));
    let continued =
        bounds.clone().zip(bounds.skip(1)).filter(|(run, next)| run.1 == next.0).count();
    let filled = runs.iter().map(Vec::len).sum::<usize>() - continued;
    if let Some(space) = row_space.filter(|&space| keeps_all_rows(space, filled, entries)) {
        return Ok((Rows::All, offsets_of_all_rows(&runs, space)?));
    }
    listed_rows(runs, filled)
}

/// Each run is freed once it is read: with a row for each entry, rows set the peak.
fn listed_rows(mut runs: Vec<Vec<RowEnd>>, filled: usize) -> Result<(Rows, Vec<usize>)> {
    runs.retain(|rows| !rows.is_empty());
    let (mut keys, mut offsets): (Vec<u64>, Vec<usize>) =
        (memory::zeros(filled)?, memory::zeros(filled + 1)?);
    let (threads, mut runs) =
        (parallel::threads_for(2 * filled).min(runs.len()), runs.into_iter().peekable());
    let (mut later_keys, mut later_ends, mut start) = (&mut keys[..], &mut offsets[1..], 0);
    let tasks = std::iter::from_fn(|| {
        let rows = runs.next()?;
        // A row that the next run continues is that one's.
        let count = rows.len()
            - usize::from(runs.peek().is_some_and(|next| next[0].key == rows[rows.len() - 1].key));
        let before = start;
        start += entries_in(&rows);
        Some((later_keys.split_off_mut(..count)?, later_ends.split_off_mut(..count)?, before, rows))
    });
    parallel::for_each(threads, tasks, |(keys, ends, start, rows)| {
        for ((key, end), row) in keys.iter_mut().zip(ends).zip(rows) {
            (*key, *end) = (row.key, start + row.end);
        }
        Ok(())
    })?;
    Ok((Rows::Listed(Keys::narrow(keys)), offsets))
}

fn offsets_of_all_rows(runs: &[Vec<RowEnd>], space: usize) -> Result<Vec<usize>> {
    let mut offsets: Vec<usize> = memory::zeros(space + 1)?;
    let mut filled = runs.iter().filter(|rows| !rows.is_empty()).peekable();
    let (mut rest, mut first, mut start) = (&mut offsets[1..], 0, 0);
    // Each run sets the ends of the rows before the next run's first, which that one may continue.
    let tasks = std::iter::from_fn(|| {
        let rows = filled.next()?;
        let next = filled.peek().map_or(space, |rows| rows[0].key as usize);
        let task = (rest.split_off_mut(..next - first)?, first, start, rows);
        (first, start) = (next, start + entries_in(rows));
        Some(task)
    });
    parallel::for_each(
        parallel::threads_for(space).min(runs.len()),
        tasks,
        |(ends, first, start, rows)| {
            for row in rows {
                if let Some(end) = ends.get_mut(row.key as usize - first) {
                    *end = start + row.end;
                }
            }
            carry_over_empty_rows(ends);
            Ok(())
        },
    )?;
    Ok(offsets)
}

/// Completes offsets in which only the rows that hold entries have their ends set.
pub fn carry_over_empty_rows(offsets: &mut [usize]) {
    let mut end = 0;
    for offset in offsets {
        end = end.max(*offset);
        *offset = end;
    }
}
