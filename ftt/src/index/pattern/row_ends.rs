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
    // The keys first, freeing each run's as they go: with a row for each entry, rows set the peak.
    let (mut keys, mut ends_of_runs, mut start) =
        (memory::with_capacity(filled)?, memory::with_capacity::<Vec<usize>>(runs.len())?, 0);
    for rows in runs.into_iter().filter(|rows| !rows.is_empty()) {
        if keys.pop_if(|last| *last == rows[0].key).is_some() {
            ends_of_runs.last_mut().and_then(Vec::pop);
        }
        keys.extend(rows.iter().map(|row| row.key));
        let lead = ends_of_runs.is_empty().then_some(0);
        let mut ends = memory::with_capacity(rows.len() + 1)?;
        ends.extend(lead.into_iter().chain(rows.iter().map(|row| start + row.end)));
        ends_of_runs.push(ends);
        start += entries_in(&rows);
    }
    let mut later = ends_of_runs.into_iter();
    let mut offsets = later.next().unwrap_or_else(|| vec![0]);
    let missing = keys.len() + 1 - offsets.len();
    memory::reserve_exact(&mut offsets, missing)?;
    later.for_each(|ends| offsets.extend(ends));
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
