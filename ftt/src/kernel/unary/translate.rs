//! Moving a sparse tensor's entries into another shape: slicing, selecting and joining.
//!
//! Along the first axis the entries are found by searching, and along any other by one pass. If all move by the same
//! distance, the order stays, so it costs one more pass that packs their keys anew.

use std::ops::Range;

use super::select::{positions_where, subset, without_zeros};
use crate::base::axes::PerAxis;
use crate::base::choices::{Choice, note};
use crate::base::{memory, trace};
use crate::index::collector::Collector;
use crate::index::keys::{Keys, check_countable};
use crate::index::pattern::projection::{Projection, moved_wide_keys, packing_weights};
use crate::index::pattern::{Cursor, Pattern, Rows, natural_split};
use crate::index::shoelace::key_index::KeyIndex;
use crate::index::well_order::known::Order;
use crate::index::well_order::{well_order, well_order_wide};
use crate::kernel::{HeldPattern, Sparse, Values};
use crate::{Result, Scalar, tuning};

/// The tensor of `shape` with the entries of `source`, each moved by `shifts`, which wrap in 64 bits. All of
/// them must land within the shape.
#[inline(never)]
pub fn translate<T: Scalar>(
    source: Sparse<'_, T>,
    shape: &[usize],
    shifts: &[u64],
) -> Result<Sparse<'static, T>> {
    let _span = trace::span("shift entries", source.len());
    if source.len() == 0 {
        return Ok(Sparse::zeros(shape));
    }
    let (layout, split, values) = (source.layout(), natural_split(shape), &*source.values);
    let axes: PerAxis = (0..shape.len()).collect();
    if !Order::is_narrow(shape, split) {
        let keys_of = |axes| moved_wide_keys(layout, axes, shape, shifts);
        let keys = [keys_of(&axes[..split])?, keys_of(&axes[split..])?];
        return Ok(Sparse::owned(shape, split, well_order_wide(shape, split, keys, values)?));
    }
    let keys = Projection::moved(layout, &packing_weights(shape, &axes), shifts);
    let order = Order { ascending_from: 0, duplicates: false, ..Order::unknown(shape, split) };
    Ok(Sparse::owned(shape, split, well_order(keys, values, order)?))
}

/// The entries whose coordinate along `axis` is in `range`, counted from its start.
#[inline(never)]
pub fn within<T: Scalar>(
    source: &Sparse<'_, T>,
    axis: usize,
    range: Range<usize>,
) -> Result<Sparse<'static, T>> {
    let (mut shape, mut shifts) = (source.shape.clone(), PerAxis::repeated(0, source.shape.len()));
    (shape[axis], shifts[axis]) = (range.len(), (range.start as u64).wrapping_neg());
    let (layout, wanted) = (source.layout(), range.start as u64..range.end as u64);
    let positions = match axis {
        0 => memory::collect(Projection::packed(layout, &[0]).search(wanted, 0))?,
        _ => positions_where(layout, &packing_weights(layout.shape, &[axis]), |coord| {
            wanted.contains(&coord)
        })?,
    };
    translate(subset(source, &positions)?, &shape, &shifts)
}

/// [`within`] along the first axis. If that is the rows' only one, the entries are borrowed.
pub fn rows_within<'a, T: Scalar>(
    source: &'a Sparse<'_, T>,
    range: Range<usize>,
) -> Result<Sparse<'a, T>> {
    let whole = &*source.pattern;
    if source.split != 1 || whole.dictionary.is_some() {
        return within(source, 0, range);
    }
    let (rows, numbers) = match &whole.rows {
        Rows::All => (Rows::All, range.clone()),
        Rows::Listed(keys) => {
            let place = |coord: usize| keys.data.partition_point(|&key| key < coord as u64);
            let numbers = place(range.start)..place(range.end);
            let moved = keys.data[numbers.clone()].iter().map(|key| key - range.start as u64);
            (Rows::Listed(Keys::narrow(memory::collect(moved)?)), numbers)
        }
    };
    let (offsets, mut shape) = (whole.offsets_of(numbers.clone()), source.shape.clone());
    let entries = whole.entries_in(numbers);
    let offsets = memory::collect(offsets.iter().map(|offset| offset - entries.start))?;
    shape[0] = range.len();
    let pattern =
        HeldPattern::Owned(Pattern::new(rows, offsets, whole.columns.within(entries.clone())));
    Ok(Sparse { shape, split: 1, pattern, values: Values::Borrowed(&source.values[entries]) })
}

/// The tensor whose coordinate `n` along `axis` is the source's `coords[n]`.
#[inline(never)]
pub fn selected<T: Scalar>(
    source: &Sparse<'_, T>,
    axis: usize,
    coords: &[usize],
) -> Result<Sparse<'static, T>> {
    let (layout, mut shape) = (source.layout(), source.shape.clone());
    shape[axis] = coords.len();
    check_countable(coords.len())?;
    if axis == 0 && source.split == 1 {
        return selected_rows(source, &shape, coords);
    }
    let mut coords = memory::collect(coords.iter().map(|&coord| coord as u64))?;
    let (mut picks, along) = (KeyIndex::default(), Projection::packed(layout, &[axis]));
    let is_searched = axis == 0 && coords.len() <= source.len() / tuning::searched_ratio();
    picks.fill(&coords, 0, if is_searched { 0 } else { source.len().min(tuning::chunk()) })?;
    let mut positions: Vec<usize> = Vec::new();
    if is_searched {
        note(Choice::SelectBySearch);
        coords.sort_unstable();
        coords.dedup();
        for coord in coords {
            let entries =
                along.search(coord..coord + 1, positions.last().map_or(0, |last| last + 1));
            memory::reserve(&mut positions, entries.len())?;
            positions.extend(entries);
        }
    } else {
        note(Choice::SelectByScan);
        positions = positions_where(layout, &packing_weights(layout.shape, &[axis]), |coord| {
            picks.most_places(coord) > 0 && picks.places_of(coord).next().is_some()
        })?;
    }
    let Some(&first) = positions.first() else { return Ok(Sparse::zeros(&shape)) };
    // Repeated coordinates can ask for any amount, which is refused before memory fills.
    let counts = along.sample(positions.iter().copied()).map(|coord| picks.most_places(coord));
    let mut collector = Collector::with_room(&shape, counts.fold(0, usize::saturating_add))?;
    let (mut cursor, mut at) = (Cursor::new(layout, first), shape.clone());
    for position in positions {
        cursor.seek(layout.pattern, position, &mut at);
        let old = at[axis];
        for new in picks.places_of(old as u64) {
            at[axis] = new;
            collector.push(&at, source.values[position].clone())?;
        }
        at[axis] = old;
    }
    Ok(Sparse::owned(&shape, collector.split, collector.finish()?))
}

/// [`selected`] along the first axis, where that is the rows' only one. Whole rows are copied, so nothing is sorted.
fn selected_rows<T: Scalar>(
    source: &Sparse<'_, T>,
    shape: &[usize],
    coords: &[usize],
) -> Result<Sparse<'static, T>> {
    note(Choice::SelectRows);
    let whole = &*source.pattern;
    let rows = memory::collect(coords.iter().map(|&coord| match &whole.rows {
        Rows::All => whole.entries_of(coord),
        Rows::Listed(keys) => keys.find(&[coord as u64]).map_or(0..0, |row| whole.entries_of(row)),
    }))?;
    let count = rows.iter().map(Range::len).fold(0, usize::saturating_add);
    if count == 0 {
        return Ok(Sparse::zeros(shape));
    }
    let mut offsets: Vec<usize> = memory::with_capacity(rows.len() + 1)?;
    let mut columns: Vec<u32> = memory::with_capacity(count)?;
    let mut values = memory::with_capacity(count)?;
    offsets.push(0);
    for entries in rows {
        columns.extend(whole.columns.within(entries.clone()).iter());
        values.extend_from_slice(&source.values[entries]);
        offsets.push(values.len());
    }
    let dictionary = whole.dictionary.clone();
    let mut pattern = Pattern { dictionary, ..Pattern::new(Rows::All, offsets, columns) };
    pattern.tidy()?;
    without_zeros(Sparse::owned(shape, 1, (pattern, values)))
}
