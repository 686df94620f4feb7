//! One sparse operand with several dense ones, in one pass over its entries: MTTKRP, sampled
//! products, products along several modes.
//!
//! Pair by pair, the same product would store a dense line for every entry. Here it costs only the entries times the
//! cells that the dense labels span, with no intermediate result.

use super::full_rows::FullRows;
use super::nest::Nest;
use super::pair::{by_rows, product_cost, rows_and_width, rows_first};
use crate::base::axes::{PerAxis, cells, has, picked, places_of, row_major_strides};
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{halves, longest_run};
use crate::base::parallel::{self, Shared};
use crate::base::progress::Progress;
use crate::base::scratch::Recycled;
use crate::base::sorting::sort_short;
use crate::base::trace;
use crate::index::pattern::projection::padded;
use crate::kernel::loop_nest::Axis;
use crate::kernel::sparse::add;
use crate::kernel::spill::TermCounts;
use crate::kernel::unary::convert;
use crate::kernel::unary::regroup::{Columns, permute, regrouping_cost};
use crate::kernel::unary::revalue::revalued;
use crate::kernel::unary::scatter::{parts, scatter};
use crate::kernel::{Dense, Labeled, Sparse, Target, Values, dense};
use crate::scalar::accumulate;
use crate::{Result, Scalar, tuning};

/// Operands that commute, each of whose labels is shared or in the result.
pub struct Several<'a, T> {
    pub sparse: Labeled<Sparse<'a, T>>,
    pub dense: Vec<Labeled<Dense<'a, T>>>,
}

impl<'a, T: Scalar> Several<'a, T> {
    /// The summed labels that only dense operands have, with their extents.
    fn summed_beside(&self, out: &[usize]) -> PerAxis<(usize, usize)> {
        let axes = self
            .dense
            .iter()
            .flat_map(|dense| dense.labels.iter().copied().zip(dense.tensor.shape.iter().copied()));
        let mut summed: PerAxis<_> =
            axes.filter(|(label, _)| !self.sparse.has(*label) && !has(out, *label)).collect();
        sort_short(&mut summed, |&pair| pair);
        summed.as_vector().dedup();
        summed
    }

    /// The terms that one entry adds to a cell.
    fn terms(&self, out: &[usize]) -> usize {
        self.summed_beside(out).iter().fold(1, |terms, &(_, extent)| extent.saturating_mul(terms))
    }

    /// Two products that add up to this one, if one entry has more terms than a run.
    fn halves(&self, out: &[usize]) -> Option<[Several<'_, T>; 2]> {
        let longest = self.summed_beside(out).into_iter().max_by_key(|&(_, extent)| extent);
        let (label, extent) = longest.filter(|_| self.terms(out) > longest_run::<T>())?;
        note(Choice::LongSeveral);
        Some(halves(&(0..extent), 1)?.map(|range| {
            let narrowed = self.dense.iter().map(|whole| {
                let mut half = Labeled::new(whole.tensor.borrowed(), &whole.labels);
                whole
                    .axis_of(label)
                    .into_iter()
                    .for_each(|axis| half.tensor.narrow(axis, range.clone()));
                half
            });
            Several {
                sparse: Labeled::new(self.sparse.tensor.borrowed(), &self.sparse.labels),
                dense: narrowed.collect(),
            }
        }))
    }

    /// Once sorted by `rows`, the entries of each share their `width` sums in registers, and threads share no cell.
    fn repays_sorting(&self, rows: &[usize], width: f64, target: &Target<'_, T>) -> bool {
        let Labeled { tensor, labels } = &self.sparse;
        let axes = self.sparse.axes_of(&rows_first(labels, rows));
        let is_ordered = has(rows, labels[0]);
        let in_use = size_of_val(target.data) / if is_ordered { tensor.shape[0] } else { 1 };
        let is_shared = is_ordered || parts(tensor.len(), width as usize, target.data.len()) > 1;
        let moving = tensor.len() as f64 * width * product_cost(in_use);
        !labels.starts_with(rows)
            && moving * if is_shared { 1.5 } else { 3.0 }
                > regrouping_cost(tensor, &axes, rows.len(), Columns::Unsorted)
    }

    pub fn multiply_into(mut self, mut target: Target<'_, T>) -> Result<()> {
        let _span = trace::span("sparse with several dense", self.sparse.tensor.len());
        if let Some(halves) = self.halves(target.labels) {
            target.clear_if_stale()?;
            let Target { shape, labels, progress, .. } = target;
            let mut later = convert::dense_zeros(shape)?;
            let ([first, second], mark) = (halves, Mark::now());
            first.multiply_into(Target { data: &mut *target.data, ..target })?;
            mark.settle(|| 0);
            second
                .multiply_into(Target { progress, ..Target::zeros(&mut later, shape, labels) })?;
            mark.settle(|| 0);
            target.data.iter_mut().zip(later).for_each(|(sum, term)| accumulate(sum, term));
            return Ok(());
        }
        let terms = self.terms(target.labels);
        let [mut labels, width_labels] = rows_and_width(&self.sparse, target.labels);
        if width_labels.last().is_some_and(|label| target.labels.last() != Some(label)) {
            note(Choice::SeveralTransposed);
            labels.extend(width_labels);
            let shape = picked(target.shape, &places_of(target.labels, &labels));
            let progress = target.progress;
            let mut data = convert::dense_zeros(&shape)?;
            self.multiply_into(Target { progress, ..Target::zeros(&mut data, &shape, &labels) })?;
            return dense::sum_into(
                &Labeled { tensor: Dense::row_major(&shape, Values::Owned(data)), labels },
                target,
            );
        }
        note(Choice::SeveralIntoCells);
        let width = cells(&picked(target.shape, &places_of(target.labels, &width_labels)));
        if (1..self.sparse.labels.len()).contains(&labels.len())
            && (self.sparse.tensor.memo().is_some() || self.repays_sorting(&labels, width, &target))
        {
            self.sparse = by_rows(self.sparse, &labels)?;
        }
        let nest =
            Nest::new(&self.sparse, self.dense, &width_labels, &target.strides_of(&width_labels))?;
        scatter(&self.sparse, [nest.work(), terms], target, &|entries, cells, out| {
            let (mut scratch, mut for_cells) =
                (Recycled::default(), [0; padded(tuning::released::block())]);
            parallel::blocks(entries, tuning::block()).try_for_each(|block| {
                // SAFETY: `scatter` gives these entries' cells to this thread alone.
                unsafe {
                    nest.add(block.clone(), cells.fill(block, &mut for_cells), out, &mut scratch)
                }
            })
        })
    }

    /// The product as a sparse tensor. Only the result rows that the sparse operand fills take memory.
    pub fn multiply(
        self,
        out: &[usize],
        shape: &[usize],
        progress: Progress<'_>,
    ) -> Result<Sparse<'a, T>> {
        let _span = trace::span("sparse with several dense", self.sparse.tensor.len());
        if let Some(halves) = self.halves(out) {
            let [first, second] = halves.map(|half| {
                let mark = Mark::now();
                half.multiply(out, shape, progress)?
                    .into_owned()
                    .inspect(|half| mark.settle(|| half.bytes()))
            });
            return add(first?, second?);
        }
        let terms = self.terms(out);
        let [rows, width_labels] = rows_and_width(&self.sparse, out);
        if width_labels.is_empty() && rows.len() == self.sparse.labels.len() {
            note(Choice::SeveralSampled);
            return self.sampled(out, progress);
        }
        note(Choice::SeveralByRows);
        let mut sparse = by_rows(self.sparse, &rows)?;
        sparse.tensor.list_filled_rows()?;
        let width_shape = picked(shape, &places_of(out, &width_labels));
        let mut result = FullRows::new(&sparse, &width_labels, &width_shape)?;
        let nest = Nest::new(&sparse, self.dense, &width_labels, &row_major_strides(&width_shape))?;

        let (pattern, width) = (&*sparse.tensor.pattern, width_shape.iter().product::<usize>());
        let (meter, mut rest) = (progress.meter(pattern.row_count()), &mut result.cells[..]);
        let tasks = pattern
            .row_blocks(tuning::block())
            .map(|rows| (rest.split_off_mut(..rows.len() * width).expect("a row each"), rows));
        parallel::for_each_with(nest.threads(), tasks, |scratch, (out, rows)| {
            let (mut cells, entries) =
                ([0; tuning::released::block()], pattern.entries_in(rows.clone()));
            let longest = rows.clone().map(|row| pattern.entries_of(row).len()).max().unwrap_or(0);
            let counts = TermCounts::if_long::<T>(out.len(), longest.saturating_mul(terms))?;
            let (row, out) = ([Axis { extent: width, strides: [0, 0, 1] }], Shared::new(out));
            let mut spill = counts.as_ref().map(|counts| counts.spill(&row));
            let run = if spill.is_some() { longest_run::<T>() / terms } else { usize::MAX };
            for block in parallel::blocks(entries, tuning::block().min(run)) {
                for (row, part) in pattern.rows_within(block.clone()) {
                    cells[part.start - block.start..part.end - block.start]
                        .fill(((row - rows.start) * width) as u64);
                }
                // SAFETY: this task has all of `out`.
                unsafe {
                    let cells = &cells[..block.len()];
                    nest.add(block, cells, &out, scratch)?;
                    spill.as_mut().map_or(Ok(()), |spill| spill.count(cells, terms, &out))?;
                }
            }
            // SAFETY: as above.
            spill.map_or(Ok(()), |spill| unsafe { spill.restore(&out) })?;
            meter.advance(rows.len())
        })?;
        result.finish(out)
    }

    /// The result has the sparse operand's pattern.
    fn sampled(self, out: &[usize], progress: Progress<'_>) -> Result<Sparse<'a, T>> {
        let (nest, len) =
            (Nest::new(&self.sparse, self.dense, &[], &[])?, self.sparse.tensor.len());
        let (cells, meter) = (Vec::from_iter(0..tuning::block() as u64), progress.meter(len));
        let tasks = [nest.threads(), tuning::block()];
        let product = revalued(self.sparse.tensor.layout(), tasks, &|block, out| {
            out.fill(T::zero());
            let (cells, out) = (&cells[..block.len()], Shared::new(out));
            // SAFETY: this task has all of `out`.
            unsafe { nest.add(block, cells, &out, &mut Recycled::default())? };
            meter.advance(cells.len())
        })?;
        permute(product, &self.sparse.axes_of(out))
    }
}
