//! Between the storages, and between shapes with the same number of cells.
//!
//! Each costs a pass over the cells. Cells that are mostly filled keep their buffer when they become entries, which
//! saves a copy and its page faults.

use std::sync::Arc;

use super::scatter;
use super::select::without_zeros;
use crate::base::axes::{PerAxis, advance, cells, picked, row_major_strides, volume};
use crate::base::choices::{Choice, note};
use crate::base::progress::Progress;
use crate::base::{budget, memory, parallel, trace};
use crate::error::error;
use crate::index::keys::Keys;
use crate::index::keys::packing::{Packing, key_space, total_bits};
use crate::index::pattern::{COLUMN_BITS, Pattern, Rows, natural_split};
use crate::index::well_order::known::Order;
use crate::index::well_order::{well_order, well_order_wide};
use crate::kernel::dense;
use crate::kernel::inner::lanes::store;
use crate::kernel::loop_nest::Axis;
use crate::kernel::operand::{Dense, Held, Labeled, Operand, Prior, Sparse, Target, Values};
use crate::scalar::take;
use crate::{Error, ErrorKind, Result, Scalar, tuning};

/// The cells of a dense tensor, all zero.
pub fn dense_zeros<T: Scalar>(shape: &[usize]) -> Result<Vec<T>> {
    match volume(shape).map(memory::zeros) {
        Some(Ok(cells)) => Ok(cells),
        Some(Err(error)) if error.kind() == ErrorKind::Cancelled => Err(error),
        _ => Err(too_many_cells(shape, size_of::<T>())),
    }
}

/// The cells of a new dense result, and what they hold.
#[inline]
pub fn result_cells<T: Scalar>(shape: &[usize]) -> Result<(Vec<T>, Prior)> {
    match volume(shape).and_then(memory::any_numbers) {
        Some(cells) => Ok((cells, Prior::Stale)),
        None => Ok((dense_zeros(shape)?, Prior::Zeros)),
    }
}

#[cold]
fn too_many_cells(shape: &[usize], cell_bytes: usize) -> Error {
    let bytes = cells(shape) * cell_bytes as f64;
    budget::check(bytes).err().unwrap_or_else(|| {
        error!(TooLarge, "cannot allocate a dense tensor of shape {shape:?} ({bytes:.1e} bytes)")
    })
}

/// The same tensor, copied unless it is row-major already.
#[inline(never)]
pub fn row_major<T: Scalar>(source: Dense<'_, T>) -> Result<Dense<'_, T>> {
    if source.as_row_major().is_some() {
        return Ok(source);
    }
    let (mut data, out) = (dense_zeros(&source.shape)?, row_major_strides(&source.shape));
    let axes = (0..out.len())
        .map(|n| Axis { extent: source.shape[n], strides: [source.strides[n], 0, out[n]] });
    dense::copy(axes.collect(), [source.origin, 0, 0], source.cells(), &mut data, Prior::Zeros)?;
    Ok(Dense::row_major(&source.shape, Values::Owned(data)))
}

/// The cells of `source` in row-major order.
#[inline(never)]
pub fn into_cells<T: Scalar>(source: Dense<'_, T>) -> Result<Vec<T>> {
    let source = row_major(source)?;
    let len = source.len();
    match source.data {
        Held::Owned(vector) if vector.len() == len => Ok(vector),
        _ => memory::copied(source.as_row_major().expect("just made so")),
    }
}

/// The row-major order of cells that are in column-major order.
pub fn from_column_major<T: Scalar>(shape: &[usize], cells: Vec<T>) -> Result<Vec<T>> {
    let reversed: PerAxis = (0..shape.len()).rev().collect();
    into_cells(
        Dense::row_major(&picked(shape, &reversed), Values::Owned(cells)).permuted(&reversed),
    )
}

/// An operand of either storage as a sparse one.
pub fn into_sparse<T: Scalar>(source: Operand<'_, T>) -> Result<Sparse<'_, T>> {
    match source {
        Operand::Dense(dense) => to_sparse(dense, |value| !value.is_zero()),
        Operand::Sparse(sparse) => Ok(sparse),
    }
}

/// An operand of either storage as a dense one.
pub fn into_dense<T: Scalar>(source: Operand<'_, T>) -> Result<Dense<'_, T>> {
    match source {
        Operand::Dense(dense) => Ok(dense),
        Operand::Sparse(sparse) => {
            Ok(Dense::row_major(&sparse.shape.clone(), Values::Owned(to_cells(sparse)?)))
        }
    }
}

#[inline(never)]
pub fn to_cells<T: Scalar>(source: Sparse<'_, T>) -> Result<Vec<T>> {
    let _span = trace::span("copy sparse to dense", source.len());
    let mut data = dense_zeros(&source.shape)?;
    if source.len() > 0 {
        let (shape, labels): (_, PerAxis) =
            (source.shape.clone(), (0..source.shape.len()).collect());
        let target = Target::zeros(&mut data, &shape, &labels);
        scatter::sum_into(&Labeled::new(source, &labels), target)?;
    }
    Ok(data)
}

/// The cells that pass `keep`, as entries.
pub fn to_sparse<T: Scalar>(
    source: Dense<'_, T>,
    keep: impl Fn(&T) -> bool,
) -> Result<Sparse<'static, T>> {
    let _span = trace::span("copy dense to sparse", source.len());
    let source = row_major(source)?;
    let cells = source.as_row_major().expect("just made so");
    let count = cells.iter().filter(|value| keep(value)).count();
    if count as f64 > cells.len() as f64 * tuning::full_enough() {
        let (shape, mut cells) = (source.shape.clone(), into_cells(source)?);
        cells.iter_mut().filter(|value| !keep(value)).for_each(T::set_zero);
        return from_full_cells(&shape, cells);
    }
    let (mut places, mut values) = (memory::with_capacity(count)?, memory::with_capacity(count)?);
    for (place, value) in (0..).zip(cells).filter(|(_, value)| keep(value)) {
        places.push(place);
        values.push(value.clone());
    }
    from_places(&source.shape, places, Values::Owned(values))
}

/// Integers to tuples: the entries at the ascending row-major `places` of `shape`.
#[inline(never)]
pub fn from_places<T: Scalar>(
    shape: &[usize],
    mut places: Vec<u64>,
    values: Values<'_, T>,
) -> Result<Sparse<'static, T>> {
    let split = natural_split(shape);
    if !Order::is_narrow(shape, split) {
        let keys = wide_keys_at(shape, split, &places)?;
        return Ok(Sparse::owned(shape, split, well_order_wide(shape, split, keys, values)?));
    }
    pack_places(shape, &mut places)?;
    let order = Order { ascending_from: 0, duplicates: false, ..Order::unknown(shape, split) };
    Ok(Sparse::owned(shape, split, well_order(places, values, order)?))
}

fn integer_to_tuple(mut place: u64, shape: &[usize], coords: &mut [usize]) {
    for (coord, &extent) in coords.iter_mut().zip(shape).rev() {
        (*coord, place) = ((place % extent as u64) as usize, place / extent as u64);
    }
}

fn pack_places(shape: &[usize], places: &mut [u64]) -> Result<()> {
    let packing = Packing::new(shape);
    let last_extent = shape.last().map_or(1, |&extent| extent as u64);
    parallel::for_each(
        parallel::threads_for(2 * places.len()),
        places.chunks_mut(tuning::chunk()),
        |places| {
            let mut coords = PerAxis::repeated(0, shape.len());
            // Along the last axis, keys and places rise together, so only a new line needs divisions.
            let (mut line_end, mut offset) = (0, 0);
            for place in places {
                if *place >= line_end {
                    integer_to_tuple(*place, shape, &mut coords);
                    offset = packing.narrow_key(&coords) - *place;
                    line_end = *place - *place % last_extent + last_extent;
                }
                *place += offset;
            }
            Ok(())
        },
    )
}

fn wide_keys_at(shape: &[usize], split: usize, places: &[u64]) -> Result<[Keys; 2]> {
    let packings = [Packing::new(&shape[..split]), Packing::new(&shape[split..])];
    let mut keys = [0, 1].map(|group| Keys::new(packings[group].words));
    let mut coords = PerAxis::repeated(0, shape.len());
    for &place in places {
        integer_to_tuple(place, shape, &mut coords);
        packings[0].tuple_to_integer(&coords[..split], keys[0].push_zero()?);
        packings[1].tuple_to_integer(&coords[split..], keys[1].push_zero()?);
    }
    Ok(keys)
}

/// Whether a sparse result of `shape` may be summed in cells, if it can afford the `most`. Only `is_zero` then tells the
/// cells that no term has reached.
pub fn suits_cells<T: Scalar>(shape: &[usize], most: f64) -> bool {
    cells(shape) <= most && T::zero().is_zero()
}

/// A sparse result that `fill` computes in dense cells.
pub fn by_cells<T: Scalar>(
    shape: &[usize],
    labels: &[usize],
    progress: Progress<'_>,
    fill: impl FnOnce(Target<'_, T>) -> Result<()>,
) -> Result<Sparse<'static, T>> {
    let mut data = dense_zeros(shape)?;
    fill(Target { progress, ..Target::zeros(&mut data, shape, labels) })?;
    from_full_cells(shape, data)
}

/// A row-major buffer as a sparse tensor. The buffer is reused, which suits one with few zeros.
#[inline(never)]
pub fn from_full_cells<T: Scalar>(shape: &[usize], cells: Vec<T>) -> Result<Sparse<'static, T>> {
    if cells.is_empty() {
        return Ok(Sparse::zeros(shape));
    }
    let split = natural_split(shape);
    let rows = if split <= 1 { Rows::All } else { Rows::Listed(all_keys(&shape[..split])?) };
    from_full_rows(shape, split, rows, cells)
}

/// The tensor whose `rows` have a value, perhaps zero, in every column.
#[inline(never)]
pub fn from_full_rows<T: Scalar>(
    shape: &[usize],
    split: usize,
    rows: Rows,
    cells: Vec<T>,
) -> Result<Sparse<'static, T>> {
    let _span = trace::span("index dense cells as entries", cells.len());
    if cells.is_empty() {
        return Ok(Sparse::zeros(shape));
    }
    let pattern = full_pattern(shape, split, rows, cells.len())?;
    without_zeros(Sparse::owned(shape, split, (pattern, cells)))
}

fn full_pattern(shape: &[usize], split: usize, rows: Rows, len: usize) -> Result<Pattern<'static>> {
    let keys = all_keys(&shape[split..])?;
    let (width, wide) = (keys.len(), total_bits(&shape[split..]) > COLUMN_BITS);
    crate::index::keys::check_countable(width)?;
    let row =
        memory::collect((0..width).map(|n| if wide { n as u32 } else { keys.data[n] as u32 }))?;
    let mut columns = memory::zeros(len)?;
    let tasks = columns.chunks_mut(tuning::task_size().next_multiple_of(width));
    parallel::for_each(parallel::threads_for(len / 4), tasks, |columns| {
        columns.chunks_mut(width).for_each(|columns| columns.copy_from_slice(&row));
        Ok(())
    })?;
    debug_assert!(rows != Rows::All || key_space(&shape[..split]) == Some(len / width));
    let offsets = memory::collect((0..len / width + 1).map(|row| row * width))?;
    Ok(Pattern { dictionary: wide.then(|| Arc::new(keys)), ..Pattern::new(rows, offsets, columns) })
}

/// The key of every tuple of a group of axes that a dense tensor has.
fn all_keys(extents: &[usize]) -> Result<Keys> {
    let packing = Packing::new(extents);
    let count = volume(extents).expect("part of a dense shape");
    if key_space(extents) == Some(count) {
        return Ok(Keys::narrow(memory::collect((0..count).map(|key| key as u64))?));
    }
    let mut data = memory::zeros(count.saturating_mul(packing.words))?;
    let mut coords = PerAxis::repeated(0, extents.len());
    for key in data.chunks_exact_mut(packing.words) {
        packing.tuple_to_integer(&coords, key);
        advance(&mut coords, extents);
    }
    Ok(Keys { words: packing.words, data })
}

/// Has `body` take the values a part at a time, with the place of each part, on several threads if there are many.
#[inline(never)]
pub fn in_parts<T: Send>(values: &mut [T], body: &(dyn Fn(usize, &mut [T]) + Sync)) -> Result<()> {
    let (threads, size) = (parallel::threads_for(values.len()), tuning::task_size());
    parallel::for_each(threads, values.chunks_mut(size).enumerate(), |(number, part)| {
        body(number * size, part);
        Ok(())
    })
}

/// Replaces each value.
pub fn map_values<T: Scalar>(values: &mut [T], map: impl Fn(T) -> T + Sync) -> Result<()> {
    in_parts(values, &|_, part| part.iter_mut().for_each(|value| *value = map(take(value))))
}

/// Adds or writes `map` of each value to the slot at the same place.
pub fn store_mapped<T: Scalar>(
    slots: &mut [T],
    values: &[T],
    prior: Prior,
    map: impl Fn(T) -> T + Sync,
) -> Result<()> {
    in_parts(slots, &|first, slots| {
        let (add, values) = (prior == Prior::Addend, &values[first..]);
        slots.iter_mut().zip(values).for_each(|(slot, value)| store(slot, map(value.clone()), add));
    })
}

/// `combine` of each pair of values, if two tensors of one shape have their entries at the same places. Iterative methods
/// meet that at every step, and it needs no merge.
pub fn side_by_side<T: Scalar>(
    [left, right]: [&Sparse<'_, T>; 2],
    combine: impl Fn(&T, &T) -> T + Sync,
) -> Result<Option<Sparse<'static, T>>> {
    if left.split != right.split || left.len() != right.len() || *left.pattern != *right.pattern {
        return Ok(None);
    }
    note(Choice::SamePatterns);
    let mut values = memory::any_values(left.len())?;
    in_parts(&mut values, &|first, slots| {
        let pairs = left.values[first..].iter().zip(&right.values[first..]);
        slots.iter_mut().zip(pairs).for_each(|(slot, (left, right))| *slot = combine(left, right));
    })?;
    without_zeros(Sparse::owned(&left.shape, left.split, (left.pattern.try_clone()?, values)))
        .map(Some)
}

/// [`map_values`] for a sparse tensor, which loses the entries that become zero.
pub fn map_entries<'a, T: Scalar>(
    source: Sparse<'a, T>,
    map: &(dyn Fn(T) -> T + Sync),
) -> Result<Sparse<'a, T>> {
    let mut values = source.values.into_vec()?;
    map_values(&mut values, map)?;
    without_zeros(Sparse { values: Values::Owned(values), ..source })
}
