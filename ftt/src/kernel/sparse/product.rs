//! The general product of two sparse tensors, as a product of two matrices.
//!
//! The outer operand is reshaped to (its result labels | shared labels), and the inner one to
//! (shared labels | its result labels). A batch label is both shared and a result label, so it
//! appears twice in one of them. Rows then come out in order, and if the result's labels are the
//! outer ones followed by the inner ones, nothing more is sorted. If they interleave, each task
//! sorts its own segment while that is still in the cache. With no shared label this is the direct
//! product.
//!
//! It costs the products, and a sort of each operand whose axes are out of order. The operands take the roles that
//! cost the least.

use super::known;
use super::link::Links;
use super::pair::Pair;
use super::rows::{Scratch, multiply_rows};
use super::schedule::{Grain, Schedule};
use crate::base::axes::{PerAxis, cells, has, labels_where, picked, places_of};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::base::progress::Progress;
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::{simd, trace};
use crate::index::keys::packing::{key_space, total_bits};
use crate::index::pattern::assemble::{Job, Run, Worker, assemble};
use crate::index::pattern::projection::{Projection, fill_runs, packing_weights, padded};
use crate::index::pattern::row_ends::RowEnd;
use crate::index::pattern::{Layout, Rows, natural_split};
use crate::index::well_order::bucket::BucketSorter;
use crate::index::well_order::known::Order;
use crate::index::well_order::resolve_rows;
use crate::kernel::inner::accumulators::{Product, Task};
use crate::kernel::unary::regroup::{Columns, order_after, permute, regroup, regrouping_cost};
use crate::kernel::{Labeled, Sparse, Target};
use crate::scalar::{Factors, accumulate, take};
use crate::{Result, Scalar, tuning};

/// The labels of the two matrices.
struct Roles {
    rows: PerAxis,
    shared: PerAxis,
    columns: PerAxis,
}

impl Roles {
    fn new(outer: &[usize], inner: &[usize], out: &[usize]) -> Self {
        let shared = labels_where(inner, &|label| has(outer, label));
        let leading = out.iter().take_while(|&&label| has(outer, label)).count();
        let mut rows = PerAxis::from_slice(&out[..leading]);
        rows.extend(labels_where(&out[leading..], &|label| !has(inner, label)));
        Self { rows, shared, columns: labels_where(&out[leading..], &|label| has(inner, label)) }
    }

    /// The product's labels before any interleaving.
    fn result(&self) -> PerAxis {
        joined(&self.rows, &self.columns)
    }

    /// What the product costs in these roles, in nanoseconds. It is known to have some `least_products`.
    fn cost<T>(
        &self,
        [outer, inner]: [&Labeled<Sparse<'_, T>>; 2],
        out: &[usize],
        sorts_result: bool,
        least_products: usize,
    ) -> f64 {
        let (outer_len, inner_len) = (outer.tensor.len() as f64, inner.tensor.len() as f64);
        let sorting = |operand: &Labeled<_>, [rows, columns]: [&[usize]; 2], order| {
            regrouping_cost(
                &operand.tensor,
                &operand.axes_of(&joined(rows, columns)),
                rows.len(),
                order,
            )
        };
        let keys = cells(&picked(&inner.tensor.shape, &inner.axes_of(&self.shared)));
        let products = outer_len * inner_len / keys;
        // Without a row for every key, each outer entry searches for its own.
        let per_term = if keys > tuning::table_sparseness() as f64 * (outer_len + inner_len) {
            6.0
        } else {
            3.0
        };
        let rows = cells(&picked(&outer.tensor.shape, &outer.axes_of(&self.rows)));
        let columns = cells(&picked(&inner.tensor.shape, &inner.axes_of(&self.columns)));
        let (result_cells, per_row) = (rows * columns, products / rows.min(outer_len));
        let mut cost = sorting(outer, [&self.rows, &self.shared], Columns::Unsorted)
            + sorting(inner, [&self.shared, &self.columns], Columns::Sorted)
            + (per_term * outer_len + products + 2.0 * products.min(result_cells))
                * tuning::entry_cost();
        // Such a row is hashed and sorted outside the cache, by one thread.
        let is_wide = columns
            > (per_row * tuning::sorted_sparseness() as f64).max(tuning::largest_window() as f64);
        if is_wide
            && per_row > tuning::largest_bucket() as f64
            && outer_len > rows * tuning::merged_runs() as f64
        {
            cost += 3.0 * products * tuning::sort_cost();
        }
        if sorts_result && !out.starts_with(&self.rows) {
            // Sorting too large a result costs far more than sorting an operand in vain, so this guess is high.
            let products = outer_len * inner_len / keys.min(outer_len.max(inner_len));
            let entries = products.max(least_products as f64).min(result_cells);
            let leading = out.iter().zip(&self.rows).take_while(|(wanted, own)| wanted == own);
            let leading = &out[..leading.count()];
            let groups = cells(&picked(&outer.tensor.shape, &outer.axes_of(leading)));
            // Each group that agrees in the leading labels is sorted apart, in the cache if it fits.
            let passes = match leading {
                [] => 2.0,
                _ if entries > groups * tuning::largest_bucket() as f64 => 1.2,
                _ => 0.7,
            };
            cost += passes * entries * tuning::sort_cost();
        }
        cost
    }
}

/// The cheaper way to make matrices of a pair.
pub struct ByRows {
    pub cost: f64,
    is_swapped: bool,
    roles: Roles,
}

impl ByRows {
    /// For a pair so small that weighing the ways would cost more than a wrong choice does.
    pub fn at_a_glance<T>(pair: &Pair<'_, T>, out: &[usize]) -> Self {
        let is_swapped = out.first().is_some_and(|&first| !pair.first.has(first));
        let [outer, inner] =
            if is_swapped { [&pair.second, &pair.first] } else { [&pair.first, &pair.second] };
        Self { cost: 0.0, is_swapped, roles: Roles::new(&outer.labels, &inner.labels, out) }
    }

    pub fn best<T>(
        pair: &Pair<'_, T>,
        out: &[usize],
        sorts_result: bool,
        least_products: usize,
    ) -> Self {
        let way = |is_swapped, operands: [&Labeled<Sparse<'_, T>>; 2]| {
            let roles = Roles::new(&operands[0].labels, &operands[1].labels, out);
            Self {
                cost: roles.cost(operands, out, sorts_result, least_products),
                is_swapped,
                roles,
            }
        };
        let (first, second) =
            (way(false, [&pair.first, &pair.second]), way(true, [&pair.second, &pair.first]));
        if second.cost < first.cost { second } else { first }
    }
}

fn joined(front: &[usize], back: &[usize]) -> PerAxis {
    front.iter().chain(back).copied().collect()
}

/// Both operands as matrices.
struct Matrices<'a, T> {
    outer: Sparse<'a, T>,
    inner: Sparse<'a, T>,
    factors: Factors,
    /// The labels and extents of their product, rows first.
    labels: PerAxis,
    shape: PerAxis,
}

impl<'a, T: Scalar> Matrices<'a, T> {
    fn new(pair: Pair<'a, T>, ByRows { is_swapped, roles, .. }: ByRows) -> Result<Self> {
        let Pair { first, second, factors } = if is_swapped { pair.swapped() } else { pair };
        let axes = first.axes_of(&joined(&roles.rows, &roles.shared));
        let outer = regroup(first.tensor, &axes, roles.rows.len(), Columns::Unsorted)?;
        let axes = second.axes_of(&joined(&roles.shared, &roles.columns));
        let inner = regroup(second.tensor, &axes, roles.shared.len(), Columns::Sorted)?;
        let shape = joined(outer.layout().row_extents(), inner.layout().column_extents());
        Ok(Self { outer, inner, factors, labels: roles.result(), shape })
    }

    /// Fills the empty `run` with the task's rows, with their numbers as keys.
    fn multiply(
        &self,
        schedule: &Schedule<'_>,
        task: &Task,
        scratch: &mut Scratch<T>,
        run: &mut Run<T>,
    ) -> Result<()> {
        let mut product = Product {
            intersection: schedule.intersection,
            largest_window: schedule.largest_window(),
            inserted_room: schedule.inserted_room(),
            outer_values: &self.outer.values,
            inner_values: &self.inner.values,
            factors: self.factors,
        };
        let Some(used) = &schedule.used_columns else {
            return multiply_rows(&product, task, scratch, run);
        };
        product.intersection = used.in_ranks(product.intersection);
        let columns = task.columns.as_ref().map(|columns| used.ranks_within(columns));
        multiply_rows(&product, &Task { rows: task.rows.clone(), columns }, scratch, run)?;
        used.restore(&mut run.columns[..run.len]);
        Ok(())
    }

    /// Projects a result entry, given as an outer row and an inner column, with one weight per axis.
    fn projections(&self, weights: &[u64]) -> [Projection<'_>; 2] {
        let (rows, columns) = weights.split_at(self.outer.split);
        let zeros = PerAxis::repeated(0, self.inner.split);
        let outer: PerAxis<u64> = rows.iter().chain(&zeros).copied().collect();
        let inner: PerAxis<u64> = zeros.iter().chain(columns).copied().collect();
        [Projection::new(self.outer.layout(), &outer), Projection::new(self.inner.layout(), &inner)]
    }
}

pub fn multiply<'a, T: Scalar>(
    pair: Pair<'a, T>,
    way: ByRows,
    out: &[usize],
    shape: &[usize],
    progress: Progress<'_>,
) -> Result<Sparse<'a, T>> {
    let _span = trace::span("row-by-row product", pair.len());
    let matrices = Matrices::new(pair, way)?;
    let axes = places_of(&matrices.labels, out);
    let Matrices { outer, inner, factors, labels, shape: own_shape } = &matrices;
    let pattern_alone = |[outer, inner]: [Sparse<'_, f64>; 2]| {
        let matrices = Matrices {
            outer,
            inner,
            factors: *factors,
            labels: labels.clone(),
            shape: own_shape.clone(),
        };
        in_row_order(&matrices, Progress::NONE)?.pattern.into_owned()
    };
    if let Some(product) =
        known::multiply([outer, inner], (*factors, own_shape), &pattern_alone, progress)?
    {
        return permute(product, &axes);
    }
    let leading = axes.iter().enumerate().take_while(|&(place, &axis)| place == axis).count();
    let sorts_by_task = 0 < leading
        && leading < axes.len()
        && Order::is_narrow(shape, natural_split(shape))
        && matrices.inner.pattern.dictionary.is_none();
    if sorts_by_task && let Some(product) = interleaved(&matrices, &axes, leading, shape, progress)?
    {
        note(Choice::ProductInterleaved);
        return Ok(product);
    }
    note(if leading == axes.len() { Choice::ProductInRowOrder } else { Choice::ProductPermuted });
    let mark = Mark::now().without(|| matrices.outer.bytes() + matrices.inner.bytes());
    let product = in_row_order(&matrices, progress)?;
    drop(matrices);
    mark.settle(|| product.bytes());
    permute(product, &axes)
}

struct TaskScratch<T> {
    accumulators: Scratch<T>,
    /// A task's entries and their keys, on the way to a result in another order.
    unsorted: Run<T>,
    keys: Vec<u64>,
    sorter: BucketSorter,
}
scratch!(TaskScratch<T> { accumulators, unsorted, keys, sorter });

fn job<'w>(
    schedule: &Schedule<'_>,
    tasks: &[Task],
    entry_bytes: usize,
    row_space: Option<usize>,
    progress: Progress<'w>,
) -> Result<Job<'w>> {
    Ok(Job {
        tasks: tasks.len(),
        threads: schedule.threads(),
        expected_entries: if tasks.len() == 1 { 0 } else { schedule.expected_entries() },
        row_space,
        progress,
        most_rows: row_space.unwrap_or(usize::MAX),
        scratch: schedule.charge_scratch(tasks, entry_bytes)?,
    })
}

fn in_row_order<'a, T: Scalar>(
    matrices: &Matrices<'_, T>,
    progress: Progress<'_>,
) -> Result<Sparse<'a, T>> {
    let outer: Layout<'_> = matrices.outer.layout();
    let links = Links::new(outer, matrices.inner.layout())?;
    let schedule = &Schedule::new(links.intersection(), outer.pattern)?;
    let tasks = &schedule.tasks(Grain::default())?;

    // Runs carry one-word keys; wider ones are looked up by row number at the end.
    let (narrow_keys, wide_keys) = match &outer.pattern.rows {
        Rows::All => (None, None),
        Rows::Listed(keys) if keys.words == 1 => (Some(&keys.data), None),
        Rows::Listed(keys) => (None, Some(keys)),
    };
    let job =
        job(schedule, tasks, size_of::<(u32, T)>(), key_space(outer.row_extents()), progress)?;
    let job = Job { most_rows: outer.pattern.row_count(), ..job };
    let (mut pattern, values) = assemble(&job, &|| -> Worker<'_, T> {
        let mut scratch = Recycled::<TaskScratch<T>>::default();
        Box::new(move |task, run| {
            matrices.multiply(schedule, &tasks[task], &mut scratch.accumulators, run)?;
            if let Some(keys) = narrow_keys {
                run.rows.iter_mut().for_each(|row| row.key = keys[row.key as usize]);
            }
            Ok(())
        })
    })?;
    if let Some(keys) = wide_keys {
        resolve_rows(&mut pattern, keys)?;
    }
    pattern.adopt_dictionary(matrices.inner.pattern.dictionary.as_ref())?;
    Ok(Sparse::owned(&matrices.shape, outer.split, (pattern, values)))
}

/// The result's axis `n` is the product's `axes[n]`, and the first `leading` of those stay in place. None if those
/// divide it so coarsely that one sort of all entries, on all threads, is quicker.
fn interleaved<'a, T: Scalar>(
    matrices: &Matrices<'_, T>,
    axes: &[usize],
    leading: usize,
    shape: &[usize],
    progress: Progress<'_>,
) -> Result<Option<Sparse<'a, T>>> {
    let outer = matrices.outer.layout();
    let links = Links::new(outer, matrices.inner.layout())?;
    let schedule = &Schedule::new(links.intersection(), outer.pattern)?;
    let leading_columns = axes[leading..].iter().take_while(|&&axis| axis >= outer.split).count();
    let tasks = &schedule.tasks(Grain {
        row_bits: total_bits(&outer.row_extents()[leading..]) as u32,
        column_bits: total_bits(&matrices.shape[outer.split + leading_columns..]) as u32,
    })?;

    // That sort holds more than two copies of the result.
    if !budget::is_limited() && schedule.are_heavy(tasks) {
        note(Choice::InterleavingGivenUp);
        return Ok(None);
    }
    let split = natural_split(shape);
    let order = order_after(&matrices.shape, axes, split, Columns::Sorted);
    let [rows, columns] = &matrices.projections(&packing_weights(&matrices.shape, axes));
    let job =
        job(schedule, tasks, BucketSorter::bytes_per_entry::<T>(), order.row_space, progress)?;
    let result = assemble(&job, &|| -> Worker<'_, T> {
        let mut scratch = Recycled::<TaskScratch<T>>::default();
        Box::new(move |task, run| {
            let TaskScratch { accumulators, unsorted, keys, sorter } = &mut *scratch;
            unsorted.clear();
            matrices.multiply(schedule, &tasks[task], accumulators, unsorted)?;
            let keys =
                project(&unsorted.rows, &unsorted.columns[..unsorted.len], [rows, columns], keys)?;
            sorter.sort_into(keys, &unsorted.values[..unsorted.len], order, run)
        })
    })?;
    Ok(Some(Sparse::owned(shape, split, result)))
}

/// The projections of a run's entries, whose row keys are outer row numbers.
fn project<'s>(
    run_rows: &[RowEnd],
    run_columns: &[u32],
    [rows, columns]: [&Projection<'_>; 2],
    sums: &'s mut Vec<u64>,
) -> Result<&'s [u64]> {
    scratch::pad_to(sums, padded(run_columns.len()))?;
    simd::vectorized(
        #[inline(always)]
        || fill_runs(run_rows.iter().map(|row| (rows.of_row(row.key as usize), row.end)), sums),
    );
    columns.add_columns(run_columns, sums);
    Ok(&sums[..run_columns.len()])
}

/// The product into a dense destination, one task's entries at a time.
pub fn multiply_into<T: Scalar>(
    pair: Pair<'_, T>,
    way: ByRows,
    mut target: Target<'_, T>,
) -> Result<()> {
    let _span = trace::span("row-by-row product", pair.len());
    note(Choice::ProductIntoCells);
    let matrices = Matrices::new(pair, way)?;
    let links = Links::new(matrices.outer.layout(), matrices.inner.layout())?;
    let schedule = &Schedule::new(links.intersection(), &matrices.outer.pattern)?;
    let strides: PerAxis<u64> =
        target.strides_of(&matrices.labels).iter().map(|&stride| stride as u64).collect();
    let [rows, columns] = &matrices.projections(&strides);

    target.clear_if_stale()?;
    let out = Shared::new(target.data);
    let tasks = schedule.tasks(Grain::default())?;
    let threads =
        schedule.charge_scratch(&tasks, size_of::<(u32, T, u64)>())?.threads(schedule.threads());
    let meter = target.progress.meter(tasks.len());
    parallel::for_each_with(
        threads,
        tasks.into_iter(),
        |scratch: &mut Recycled<TaskScratch<T>>, task| {
            let TaskScratch { accumulators, unsorted: run, keys, .. } = &mut **scratch;
            run.clear();
            matrices.multiply(schedule, &task, accumulators, run)?;
            let cells = project(&run.rows, &run.columns[..run.len], [rows, columns], keys)?;
            for (&cell, value) in cells.iter().zip(&mut run.values) {
                // SAFETY: tasks share no pair of row and column, and different pairs are different cells
                // of the row-major destination.
                accumulate(unsafe { out.at(cell as usize) }, take(value));
            }
            meter.advance(1)
        },
    )
}
