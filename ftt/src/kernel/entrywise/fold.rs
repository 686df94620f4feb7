//! Reducing lines of values by any operation.

use std::ops::Range;

use super::rewrite::new_values;
use crate::base::axes::{PerAxis, cells, picked, row_major_strides};
use crate::base::choices::{Choice, note};
use crate::base::scratch::Recycled;
use crate::base::{memory, parallel, simd, trace};
use crate::index::pattern::projection::{KeySource, Projection};
use crate::index::pattern::{Layout, Pattern, Rows, natural_split};
use crate::kernel::Sparse;
use crate::kernel::parts::affordable_parts;
use crate::kernel::unary::convert::{from_full_cells, suits_cells};
use crate::kernel::unary::regroup::{Columns, regroup};
use crate::kernel::unary::select::without_zeros;
use crate::{Result, Scalar, tuning};

/// A reduction. The values of a line come in the order of their places along it.
pub trait Fold<T>: Sync {
    type State: Clone + Send + Sync;

    /// Whether it looks at the places. Only a fold along one axis may.
    const HAS_PLACES: bool = false;

    fn begin(&self, place: usize, value: &T) -> Self::State;

    fn merge(&self, earlier: &mut Self::State, later: Self::State);

    #[inline(always)]
    fn add(&self, state: &mut Self::State, place: usize, value: &T) {
        self.merge(state, self.begin(place, value));
    }

    /// The state of `values`, which are not empty and have the places from `first` on.
    #[inline(always)]
    fn line(&self, first: usize, values: &[T]) -> Self::State {
        let mut state = self.begin(first, &values[0]);
        (first + 1..)
            .zip(&values[1..])
            .for_each(|(place, value)| self.add(&mut state, place, value));
        state
    }
}

/// Takes the number of a share, that of the first state, and the states to set.
type FillShare<'a, S> = dyn Fn(usize, usize, &mut [S]) -> Result<()> + Sync + 'a;

/// Lets `fill` set some states from one of `parts` shares of their lines, and merges the shares in order.
fn in_parts<S: Clone + Send + Sync>(
    (filler, count): (S, usize),
    (parts, size, work): (usize, usize, usize),
    fill: &FillShare<'_, S>,
    merge: &(dyn Fn(&mut [S], &[S]) + Sync),
) -> Result<Vec<S>> {
    let mut shares = memory::try_collect((0..parts).map(|_| memory::with_capacity(count)))?;
    let threads = parallel::threads_for(parts * count);
    parallel::for_each(threads, shares.iter_mut(), |states: &mut Vec<S>| {
        states.resize(count, filler.clone());
        Ok(())
    })?;
    let tasks = shares.iter_mut().enumerate().flat_map(|(part, states)| {
        states
            .chunks_mut(size)
            .enumerate()
            .map(move |(number, states)| (part, number * size, states))
    });
    parallel::for_each(parallel::threads_for(work), tasks, |(part, first, states)| {
        fill(part, first, states)
    })?;
    let (mut states, size) = (shares.remove(0), tuning::task_size());
    parallel::for_each(threads, states.chunks_mut(size).enumerate(), |(number, states)| {
        shares.iter().for_each(|later| merge(states, &later[number * size..][..states.len()]));
        Ok(())
    })?;
    Ok(states)
}

/// Folds the middle axis of row-major `values`, which has the extent `len`; `inner` cells follow it. There is a value.
pub fn fold_cells<T: Sync, F: Fold<T>>(
    values: &[T],
    [len, inner]: [usize; 2],
    fold: &F,
) -> Result<Vec<F::State>> {
    let _span = trace::span("reduce dense cells", values.len());
    let count = values.len() / len;
    let parts = match count < tuning::task_size() {
        true => affordable_parts(values.len() as f64 * tuning::cell_cost(), count).min(len),
        false => 1,
    };
    if parts > 1 {
        note(Choice::FoldInParts);
    }
    let size = (tuning::task_size() * parts / len).max(inner.min(tuning::chunk() / 2)).max(1);
    let fill = |part: usize, mut cell: usize, mut states: &mut [F::State]| {
        let places = parallel::share(len, parts, part);
        if inner == 1 {
            for (state, line) in states.iter_mut().zip(values[cell * len..].chunks_exact(len)) {
                *state = fold.line(places.start, &line[places.clone()]);
            }
            return Ok(());
        }
        while !states.is_empty() {
            let width = states.len().min(inner - cell % inner);
            let run = states.split_off_mut(..width).expect("within the task");
            let slab = &values[cell / inner * len * inner + cell % inner..];
            let row = |place: usize| &slab[place * inner..][..width];
            run.iter_mut()
                .zip(row(places.start))
                .for_each(|(state, value)| *state = fold.begin(places.start, value));
            for place in places.clone().skip(1) {
                run.iter_mut()
                    .zip(row(place))
                    .for_each(|(state, value)| fold.add(state, place, value));
            }
            cell += width;
        }
        Ok(())
    };
    let merge = |states: &mut [F::State], later: &[F::State]| {
        states.iter_mut().zip(later).for_each(|(state, later)| fold.merge(state, later.clone()));
    };
    in_parts((fold.begin(0, &values[0]), count), (parts, size, values.len()), &fill, &merge)
}

/// Folds the entries that agree in the axes `kept`. Each line that has any gives `finish` of its state and their
/// number. Both lists of axes ascend.
pub fn fold_entries<T: Scalar, V: Scalar, F: Fold<T>>(
    source: Sparse<'_, T>,
    [kept, folded]: [&[usize]; 2],
    fold: &F,
    finish: &(impl Fn(F::State, usize) -> V + Sync),
) -> Result<Sparse<'static, V>> {
    let _span = trace::span("reduce entries", source.len());
    let shape = picked(&source.shape, kept);
    if source.len() == 0 {
        return Ok(Sparse::zeros(&shape));
    }
    let are_rows = !kept.is_empty() && kept.iter().copied().eq(0..source.split);
    if !are_rows
        && suits_cells::<V>(
            &shape,
            (source.len() as f64 * tuning::few_cells_beside_sorted()).max(1.0),
        )
    {
        note(Choice::FoldScattered);
        let finished = |(state, count)| if count == 0 { V::zero() } else { finish(state, count) };
        let states = scattered(&source, [kept, folded], fold)?;
        let values = new_values(states.len(), &|cells, slots| {
            let states = states[cells].iter().cloned();
            slots.iter_mut().zip(states).for_each(|(slot, state)| *slot = finished(state));
            Ok(())
        });
        return from_full_cells(&shape, values?);
    }
    note(Choice::FoldByRows);
    let source = regroup(source, &[kept, folded].concat(), kept.len(), Columns::Sorted)?;
    let (pattern, values): (&Pattern<'_>, &[T]) = (&source.pattern, &source.values);
    let of_row = |entries: Range<usize>| {
        let (columns, values) = (pattern.columns.within(entries.clone()), &values[entries]);
        if !F::HAS_PLACES {
            return fold.line(0, values);
        }
        let place = |column: u32| pattern.with_column_key(column, |key| key[0] as usize);
        let mut state = fold.begin(place(columns.at(0)), &values[0]);
        columns
            .iter()
            .zip(values)
            .skip(1)
            .for_each(|(column, value)| fold.add(&mut state, place(column), value));
        state
    };
    by_rows(source.layout(), &|rows, slots| {
        for (slot, row) in slots.iter_mut().zip(pattern.offsets_of(rows).steps()) {
            if !row.is_empty() {
                *slot = finish(of_row(row.clone()), row.len());
            }
        }
    })
}

/// The tensor over the rows' axes whose values `fill` sets. They are zero before.
#[inline(never)]
fn by_rows<V: Scalar>(
    layout: Layout<'_>,
    fill: &(dyn Fn(Range<usize>, &mut [V]) + Sync),
) -> Result<Sparse<'static, V>> {
    let (pattern, shape, rows) = (layout.pattern, layout.row_extents(), layout.pattern.row_count());
    let mut values = memory::zeros(rows)?;
    let mut rest = &mut values[..];
    let tasks = pattern.row_blocks(tuning::task_size());
    let tasks =
        tasks.map(|rows| (rest.split_off_mut(..rows.len()).expect("a slot for each row"), rows));
    parallel::for_each(parallel::threads_for(pattern.len()), tasks, |(slots, rows)| {
        fill(rows, slots);
        Ok(())
    })?;
    if pattern.rows == Rows::All && shape.len() == 1 && V::zero().is_zero() {
        return from_full_cells(shape, values);
    }
    let offsets = memory::collect(0..rows + 1)?;
    let pattern = Pattern::new(pattern.rows.try_clone()?, offsets, memory::zeros(rows)?);
    let result = without_zeros(Sparse::owned(shape, shape.len(), (pattern, values)))?;
    regroup(result, &(0..shape.len()).collect::<PerAxis>(), natural_split(shape), Columns::Sorted)
}

/// The state of every cell of the result, with the number of its entries.
fn scattered<T: Scalar, F: Fold<T>>(
    source: &Sparse<'_, T>,
    [kept, folded]: [&[usize]; 2],
    fold: &F,
) -> Result<Vec<(F::State, usize)>> {
    let (layout, values, shape) = (source.layout(), &*source.values, picked(&source.shape, kept));
    let mut strides = PerAxis::repeated(0, layout.shape.len());
    kept.iter().zip(row_major_strides(&shape)).for_each(|(&axis, stride)| strides[axis] = stride);
    let cell_of = Projection::strided(layout, 0, &strides);
    let place_of = F::HAS_PLACES.then(|| Projection::packed(layout, folded));
    let count = cells(&shape) as usize;
    let parts = affordable_parts(values.len() as f64 * tuning::entry_cost(), 4 * count);
    let fill = |part: usize, _, states: &mut [(F::State, usize)]| {
        let [mut cells, mut places] = [(); 2].map(|()| Recycled::<Vec<u64>>::default());
        for entries in parallel::blocks(parallel::share(values.len(), parts, part), tuning::block())
        {
            let cells = cell_of.keys(entries.clone(), &mut cells)?;
            let places = place_of
                .as_ref()
                .map_or(Ok(cells), |own| own.keys(entries.clone(), &mut places))?;
            let mut upcoming = cells.iter().skip(2 * tuning::prefetch_distance());
            for ((&cell, &place), value) in cells.iter().zip(places).zip(&values[entries]) {
                // A state that is at hand tells early whether it has begun.
                simd::prefetch(states, *upcoming.next().unwrap_or(&cell) as usize);
                let (state, count) = &mut states[cell as usize];
                match count {
                    0 => *state = fold.begin(place as usize, value),
                    _ => fold.add(state, place as usize, value),
                }
                *count += 1;
            }
        }
        Ok(())
    };
    let merge = |states: &mut [(F::State, usize)], later: &[(F::State, usize)]| {
        for (own, (state, count)) in states.iter_mut().zip(later).filter(|(_, later)| later.1 > 0) {
            match own.1 {
                0 => own.0 = state.clone(),
                _ => fold.merge(&mut own.0, state.clone()),
            }
            own.1 += count;
        }
    };
    in_parts(((fold.begin(0, &values[0]), 0), count), (parts, count, values.len()), &fill, &merge)
}
