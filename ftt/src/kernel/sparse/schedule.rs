//! Dividing a sparse product into tasks of about equal work, and guessing the result's size.
//!
//! Both work from a sample of the outer entries, since counting every entry's products would cost a
//! product with short rows a third of its time. Neither changes any sum.

use std::ops::Range;

use super::used_columns::UsedColumns;
use crate::base::budget::{self, LargeScratch};
use crate::base::choices::{Choice, note};
use crate::base::{memory, parallel};
use crate::index::pattern::Pattern;
use crate::index::pattern::numbers::Stretch;
use crate::index::search::gallop;
use crate::kernel::inner::accumulators::{Intersection, Task};
use crate::{Result, tuning};

/// What a task must not separate: rows whose keys agree from one bit up, and likewise columns.
#[derive(Clone, Copy, Default)]
pub struct Grain {
    pub row_bits: u32,
    pub column_bits: u32,
}

pub struct Schedule<'a> {
    pub intersection: Intersection<'a>,
    pub used_columns: Option<UsedColumns>,
    outer: &'a Pattern<'a>,
    stride: usize,
    /// The work of the entries before each sampled one, and of all.
    work: Vec<usize>,
}

impl<'a> Schedule<'a> {
    pub fn new(intersection: Intersection<'a>, outer: &'a Pattern<'a>) -> Result<Self> {
        let links = intersection.links;
        let row_length = intersection.inner_columns.len() / intersection.inner_offsets.len() + 1;
        // Odd, so that it does not fall in step with rows of a regular length.
        let stride = (links.len() / 128).min(60).min(tuning::task_size() / 4 / row_length) | 1;
        let mut work = memory::with_capacity(links.len().div_ceil(stride) + 1)?;
        let mut total = 0usize;
        work.push(0);
        work.extend((0..links.len()).step_by(stride).map(|entry| {
            total = total.saturating_add(
                (intersection.partners(links.at(entry)).len() + tuning::entry_work())
                    .saturating_mul(stride),
            );
            total
        }));
        let schedule = Self { intersection, used_columns: None, outer, stride, work };
        Ok(Self { used_columns: UsedColumns::new(&intersection, schedule.products())?, ..schedule })
    }

    fn total(&self) -> usize {
        self.work[self.work.len() - 1]
    }

    pub fn threads(&self) -> usize {
        parallel::threads_for(self.total().saturating_mul(2))
    }

    pub fn largest_window(&self) -> usize {
        if budget::is_limited() {
            return tuning::cached_slots();
        }
        (self.total() / 2).min(tuning::largest_window()).max(tuning::cached_slots())
    }

    pub fn inserted_room(&self) -> usize {
        let suits = self.total() <= tuning::inserted_work()
            && self.products() <= tuning::inserted_row() * self.outer.row_count();
        if suits { 2 * self.products() + tuning::always_ranked() } else { 0 }
    }

    fn products(&self) -> usize {
        self.total() - (self.work.len() - 1) * self.stride * tuning::entry_work()
    }

    fn task_work(&self) -> usize {
        tuning::task_size().max(self.total() / tuning::most_tasks())
    }

    fn before_row(&self, row: usize) -> usize {
        self.work[self.outer.offsets.at(row).div_ceil(self.stride)]
    }

    /// The sampled entry during which `work` is reached.
    fn entry_at(&self, work: usize) -> usize {
        (self.work.partition_point(|&before| before <= work) - 1).min(self.work.len() - 2)
            * self.stride
    }

    pub fn tasks(&self, grain: Grain) -> Result<Vec<Task>> {
        let row_count = self.outer.row_count();
        let group_of = |row| self.outer.with_row_key(row, |key| key[0] >> grain.row_bits);
        let mut tasks = Vec::new();
        let mut start = 0;
        while start < row_count {
            let goal = self.before_row(start).saturating_add(self.task_work());
            if goal >= self.total() {
                memory::push(&mut tasks, Task { rows: start..row_count, columns: None })?;
                break;
            }
            let row = self.outer.row_of(self.entry_at(goal)).max(start);
            let mut last = row..row + 1;
            if grain.row_bits > 0 {
                last.start = gallop(start..row, |other| group_of(other) < group_of(row));
                last.end = gallop(row..row_count, |other| group_of(other) == group_of(row));
            }
            let cuts = self.column_cuts(&last, grain)?;
            let whole = start..if cuts.is_empty() { last.end } else { last.start };
            memory::reserve(&mut tasks, cuts.len() + 1)?;
            tasks.extend((!whole.is_empty()).then_some(Task { rows: whole, columns: None }));
            tasks.extend(
                cuts.windows(2)
                    .map(|cut| Task { rows: last.clone(), columns: Some(cut[0]..cut[1]) }),
            );
            start = last.end;
        }
        Ok(tasks)
    }

    /// Whether the mean one of `tasks` gives more entries than the cache holds.
    pub fn are_heavy(&self, tasks: &[Task]) -> bool {
        let most = tuning::heavy_products().saturating_mul(tasks.len());
        self.products() > most && self.expected_entries() > most
    }

    /// Charges for the largest of `tasks`, each of whose entries takes `entry_bytes` of scratch.
    pub fn charge_scratch(&self, tasks: &[Task], entry_bytes: usize) -> Result<LargeScratch> {
        LargeScratch::charge(|| {
            tasks
                .iter()
                .map(|task| self.intersection.scratch_bytes(task, entry_bytes))
                .max()
                .unwrap_or(0)
        })
    }

    /// Bounds that divide heavy `rows` by columns; none if they are better left whole.
    fn column_cuts(&self, rows: &Range<usize>, grain: Grain) -> Result<Vec<u64>> {
        const SAMPLES_PER_PART: usize = 16;
        let work = self.before_row(rows.start)..self.before_row(rows.end);
        let large_result = work.len().min(rows.len().saturating_mul(self.intersection.width))
            > tuning::heavy_products();
        // What tasks are charged must not depend on the threads.
        let threads = if budget::is_limited() { 2 } else { self.threads() };
        let hogs_a_thread = threads > 1
            && work.len()
                > tuning::heavy_products().max(self.total() / (tuning::fewest_tasks() * threads));
        let entries = self.outer.entries_in(rows.clone()).len();
        // Each part costs each entry two searches.
        let parts = work.len() / self.task_work().max(2 * entries * tuning::search_cost());
        if parts < 2 || !(large_result || hogs_a_thread) {
            return Ok(Vec::new());
        }
        note(Choice::RowsDividedByColumns);
        let count = parts.min(tuning::most_buckets()) * SAMPLES_PER_PART;
        let mut columns = memory::with_capacity(count)?;
        columns.extend((0..count).filter_map(|n| {
            let entry = self.entry_at(work.start + parallel::share(work.len(), count, n).start);
            Some(u64::from(self.some_column(entry, n)?) >> grain.column_bits << grain.column_bits)
        }));
        columns.sort_unstable();
        let mut cuts = vec![0];
        cuts.extend(columns.into_iter().step_by(SAMPLES_PER_PART).skip(1));
        cuts.push(u64::MAX);
        cuts.dedup();
        Ok(cuts)
    }

    /// The column of one of an entry's products; successive `draw`s spread evenly.
    fn some_column(&self, entry: usize, draw: usize) -> Option<u32> {
        let columns = self.columns_of(self.intersection.links.at(entry));
        let fraction = (draw as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let place = ((u128::from(fraction) * columns.len() as u128) >> 64) as usize;
        (place < columns.len()).then(|| columns.at(place))
    }

    fn columns_of(&self, link: u32) -> Stretch<'a, u32> {
        self.intersection.inner_columns.within(self.intersection.partners(link))
    }

    /// A slightly high guess at the result's entries.
    ///
    /// A product that shares its cell with `m - 1` others makes `1/m` of an entry, so the mean of
    /// that share over a sample of products is the ratio of entries to products.
    pub fn expected_entries(&self) -> usize {
        const MOST_SAMPLES: usize = 512;
        const FEWEST_SAMPLES: usize = 8;
        let products = self.products();
        let bound = products
            .saturating_add(products / 8)
            .min(self.outer.row_count().saturating_mul(self.intersection.width));
        let mut searches_left = (self.total() / 1024).min(1 << 20);
        let (mut count, mut sum, mut squares) = (0, 0.0, 0.0);
        while count < MOST_SAMPLES {
            // In bit-reversed order, so that the sample is spread out wherever it stops.
            let slice = count.reverse_bits() >> (usize::BITS - MOST_SAMPLES.ilog2());
            let slice = parallel::share(self.total(), MOST_SAMPLES, slice);
            let entry = self.entry_at(slice.start.midpoint(slice.end));
            let row =
                self.intersection.links.within(self.outer.entries_of(self.outer.row_of(entry)));
            // Finding the row misses the cache at each of many levels.
            let Some(left) = searches_left.checked_sub(row.len() + 2 * tuning::search_cost())
            else {
                break;
            };
            searches_left = left;
            if let Some(column) = self.some_column(entry, count) {
                let sharing =
                    row.iter().filter(|&link| self.columns_of(link).find(column).is_some()).count();
                let length = self.columns_of(self.intersection.links.at(entry)).len();
                let share = length as f64 / ((length + tuning::entry_work()) * sharing) as f64;
                (sum, squares) = (sum + share, squares + share * share);
            }
            count += 1;
        }
        if count < FEWEST_SAMPLES {
            return bound;
        }
        let mean = sum / count as f64;
        let standard_error =
            ((squares / count as f64 - mean * mean).max(0.0) / count as f64).sqrt();
        bound.min(((1.05 * mean + 2.0 * standard_error) * self.total() as f64) as usize)
    }
}
