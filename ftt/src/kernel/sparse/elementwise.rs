//! Products of two operands with the same labels, in which each entry meets at most one other.
//!
//! The shoelace runs along both as stored. No product is summed with another row's, so no accumulator is needed. It
//! costs a pass over both, after a sort of the smaller one if their axes are in different orders.

use std::ops::Range;

use super::pair::Pair;
use crate::base::axes::{PerAxis, has, labels_where, picked, places_of};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::longest_run;
use crate::base::{memory, parallel, trace};
use crate::index::keys::packing::{key_space, total_bits};
use crate::index::pattern::assemble::{Job, Worker, assemble};
use crate::index::pattern::numbers::Stretch;
use crate::index::pattern::{Pattern, Rows, natural_split};
use crate::index::search::gallop;
use crate::index::shoelace::{Table, shoelace};
use crate::index::well_order::known::Order;
use crate::index::well_order::well_order;
use crate::kernel::unary::convert::side_by_side;
use crate::kernel::unary::regroup::{Columns, permute, regroup, regrouping_cost};
use crate::kernel::{Labeled, Sparse};
use crate::scalar::{Factors, accumulate};
use crate::{Result, Scalar, tuning};

/// What it costs, if it applies.
pub fn cost<T>(pair: &Pair<'_, T>, out: &[usize]) -> Option<f64> {
    let Pair { first, second, .. } = pair;
    (first.labels.len() == second.labels.len()
        && first.labels.iter().all(|&label| second.has(label)))
    .then_some(())?;
    let (smaller, wanted) =
        (if first.tensor.len() < second.tensor.len() { first } else { second }, out);
    let out = &working_order(pair, wanted);
    let split = natural_split(&picked(&smaller.tensor.shape, &smaller.axes_of(wanted)));
    let sorting_result = match out[..] == *wanted {
        true => 0.0,
        false => {
            regrouping_cost(&smaller.tensor, &smaller.axes_of(wanted), split, Columns::Sorted) / 2.0
        }
    };
    let (labels, split) = common_layout(first, out);
    Order::is_narrow(&picked(&first.tensor.shape, &first.axes_of(&labels)), split).then_some(())?;
    let (labels, split) =
        common_layout(if second.tensor.len() > first.tensor.len() { second } else { first }, out);
    let sorting = |operand: &Labeled<_>| {
        regrouping_cost(&operand.tensor, &operand.axes_of(&labels), split, Columns::Sorted)
    };
    // The shoelace steps through both, unless it gallops through a far longer one.
    let fewer = smaller.tensor.len();
    let steps = 2 * fewer + pair.len().min(fewer.saturating_mul(tuning::lopsided()));
    Some(sorting(first) + sorting(second) + sorting_result + steps as f64 * tuning::entry_cost())
}

/// The order of the result's labels in which the products are made. Sorting them afterwards beats sorting both operands.
fn working_order<T>(Pair { first, second, .. }: &Pair<'_, T>, out: &[usize]) -> PerAxis {
    let larger = if first.tensor.len() < second.tensor.len() { second } else { first };
    let shape = &larger.tensor.shape;
    let suits = out.len() == shape.len()
        && second.labels[..] != *out
        && first.labels[..] != *out
        && Order::is_narrow(shape, natural_split(shape));
    if suits { larger.labels.clone() } else { out.into() }
}

/// The order of labels and the split in which both operands are walked. Where there is a sum, a row
/// lies within one cell of the result.
fn common_layout<T>(operand: &Labeled<Sparse<'_, T>>, out: &[usize]) -> (PerAxis, usize) {
    let mut labels = PerAxis::from_slice(out);
    labels.extend(labels_where(&operand.labels, &|label| !has(out, label)));
    let split = natural_split(&picked(&operand.tensor.shape, &operand.axes_of(&labels)));
    let split = if out.len() < labels.len() { split.max(out.len()) } else { split };
    (labels, split)
}

pub fn multiply<'a, T: Scalar>(pair: Pair<'a, T>, out: &[usize]) -> Result<Sparse<'a, T>> {
    let _span = trace::span("element-wise product", pair.len());
    let labels = working_order(&pair, out);
    permute(in_order(pair, &labels)?, &places_of(&labels, out))
}

fn in_order<'a, T: Scalar>(pair: Pair<'a, T>, out: &[usize]) -> Result<Sparse<'a, T>> {
    // `cost` has vouched for the first operand's order; the larger one's spares the most sorting.
    let narrow_for = |operand: &Labeled<Sparse<'_, T>>| {
        let (labels, split) = common_layout(operand, out);
        Order::is_narrow(&picked(&operand.tensor.shape, &operand.axes_of(&labels)), split)
    };
    let Pair { first, second, factors } =
        pair.preferring(|operand| (narrow_for(operand), operand.tensor.len()));
    let (labels, split) = common_layout(&first, out);
    let aligned = |operand: Labeled<Sparse<'a, T>>| {
        let axes = operand.axes_of(&labels);
        regroup(operand.tensor, &axes, split, Columns::Sorted)
    };
    // The shorter list leads, so that its tasks skip what it lacks.
    let (led, leading) = (aligned(first)?, aligned(second)?);
    if out.len() == labels.len()
        && let Some(products) =
            side_by_side([&led, &leading], |led, leading| factors.product(led, leading))?
    {
        return Ok(products);
    }
    let table_size = Some(led.layout().column_space())
        .filter(|&size| size <= leading.len().min(tuning::cached_slots()));
    let aligned = Aligned { led, leading, factors: factors.reversed(), table_size };
    if out.len() == labels.len() { aligned.products() } else { aligned.sums(out.len()) }
}

/// Two operands with the same axes and split.
struct Aligned<'a, T> {
    leading: Sparse<'a, T>,
    led: Sparse<'a, T>,
    /// Leading, then led.
    factors: Factors,
    /// The columns, if they are few enough for a table.
    table_size: Option<usize>,
}

#[derive(Default)]
struct Matches {
    table: Table,
    pairs: Vec<[u32; 2]>,
    /// The columns of both rows, if they are lent in another width.
    narrowed: [Vec<u32>; 2],
}

impl Matches {
    /// The places at which `left` and `right` have the same column.
    fn of(
        &mut self,
        left: Stretch<'_, u32>,
        right: Stretch<'_, u32>,
        table_size: Option<usize>,
    ) -> Result<&[[u32; 2]]> {
        self.pairs.resize(self.pairs.len().max(left.len()), [0; 2]);
        let [mut left_room, mut right_room] = self.narrowed.each_mut();
        let (left, mut count) = (left.read(&mut left_room)?, 0);
        match table_size.filter(|_| (1..=tuning::lopsided() * left.len()).contains(&right.len())) {
            Some(size) => {
                note(Choice::ElementwiseByTable);
                self.table.enter(right.read(&mut right_room)?, size)?;
                count = self.table.matches(left, &mut self.pairs);
            }
            None => shoelace(
                0..left.len(),
                0..right.len(),
                |l, r| left[l].cmp(&right.at(r)),
                |l, r| {
                    self.pairs[count] = [l as u32, r as u32];
                    count += 1;
                },
            ),
        }
        Ok(&self.pairs[..count])
    }
}

impl<'a, T: Scalar> Aligned<'a, T> {
    fn segments(
        &self,
        longest: usize,
    ) -> impl ExactSizeIterator<Item = Range<usize>> + Clone + use<T> {
        parallel::blocks(0..self.leading.len(), tuning::chunk().min(longest))
    }

    fn threads(&self) -> usize {
        parallel::threads_for(4 * self.leading.len())
    }

    /// Calls `matched` with the column and product of each match within one pair of rows.
    #[inline(always)]
    fn lace(
        &self,
        leading: Range<usize>,
        led: Range<usize>,
        scratch: &mut Matches,
        mut matched: impl FnMut(u32, T),
    ) -> Result<()> {
        let columns = self.leading.pattern.columns.within(leading.clone());
        let values = [&self.leading.values[leading], &self.led.values[led.clone()]];
        for &[a, b] in scratch.of(columns, self.led.pattern.columns.within(led), self.table_size)? {
            matched(
                columns.at(a as usize),
                self.factors.product(&values[0][a as usize], &values[1][b as usize]),
            );
        }
        Ok(())
    }

    fn products(&self) -> Result<Sparse<'a, T>> {
        note(Choice::ElementwiseProducts);
        let layout = self.leading.layout();
        let job = Job::unreported(
            self.segments(usize::MAX).len(),
            self.leading.len(),
            key_space(layout.row_extents()),
        );
        let result = assemble(&job, &|| -> Worker<'_, T> {
            let mut scratch = Matches::default();
            Box::new(move |task, run| {
                let segment = self.segments(usize::MAX).nth(task).expect("one for each task");
                for (key, leading, led) in matching_rows(layout.pattern, segment, &self.led.pattern)
                {
                    let (columns, values) = run.room(leading.len())?;
                    let mut count = 0;
                    self.lace(leading, led, &mut scratch, |column, product| {
                        (columns[count], values[count]) = (column, product);
                        count += usize::from(!values[count].is_zero());
                    })?;
                    run.commit_row(key, count)?;
                }
                Ok(())
            })
        })?;
        Ok(Sparse::owned(layout.shape, layout.split, result))
    }

    /// The products summed over all axes but the first `kept`.
    fn sums(&self, kept: usize) -> Result<Sparse<'a, T>> {
        note(Choice::ElementwiseSums);
        let layout = self.leading.layout();
        let summed_bits = total_bits(&layout.row_extents()[kept..]) as u32;
        let segments = self.segments(longest_run::<T>());
        let mut partial: Vec<Vec<(u64, T)>> = memory::repeated(Vec::new(), segments.len())?;
        parallel::for_each_with(
            self.threads(),
            segments.zip(&mut partial),
            |scratch: &mut Matches, (segment, sums)| {
                for (key, leading, led) in matching_rows(layout.pattern, segment, &self.led.pattern)
                {
                    let (cell, mut sum) = (key.checked_shr(summed_bits).unwrap_or(0), T::zero());
                    self.lace(leading, led, scratch, |_, product| accumulate(&mut sum, product))?;
                    match sums.last_mut() {
                        Some((last, total)) if *last == cell => accumulate(total, sum),
                        _ if sum.is_zero() => {}
                        _ => memory::push(sums, (cell, sum))?,
                    }
                }
                Ok(())
            },
        )?;

        let count = partial.iter().map(Vec::len).sum();
        let (mut keys, mut values) = (memory::with_capacity(count)?, memory::with_capacity(count)?);
        for (cell, sum) in partial.into_iter().flatten().filter(|(_, sum)| !sum.is_zero()) {
            keys.push(cell);
            values.push(sum);
        }
        let shape = &layout.shape[..kept];
        let split = Some(natural_split(shape))
            .filter(|&split| Order::is_narrow(shape, split))
            .unwrap_or(kept);
        let order = Order { ascending_from: 0, ..Order::unknown(shape, split) };
        Ok(Sparse::owned(shape, split, well_order(keys, values, order)?))
    }
}

/// For each row that `segment` touches and `led` has too: its key, and its entries in both.
fn matching_rows<'p>(
    leading: &'p Pattern<'p>,
    segment: Range<usize>,
    led: &'p Pattern<'p>,
) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> + 'p {
    let mut led_row = 0;
    leading.rows_within(segment).filter_map(move |(row, entries)| {
        let key = leading.with_row_key(row, |key| key[0]);
        led_row = match &led.rows {
            Rows::All => key as usize,
            Rows::Listed(keys) => gallop(led_row..keys.len(), |row| keys.data[row] < key),
        };
        if matches!(&led.rows, Rows::Listed(keys) if keys.data.get(led_row) != Some(&key)) {
            return None;
        }
        let mut partners = led.entries_of(led_row);
        if entries != leading.entries_of(row) {
            let (least, most) =
                (leading.columns.at(entries.start), leading.columns.at(entries.end - 1));
            partners.start = gallop(partners.clone(), |entry| led.columns.at(entry) < least);
            partners.end = gallop(partners.clone(), |entry| led.columns.at(entry) <= most);
        }
        Some((key, entries, partners))
    })
}
