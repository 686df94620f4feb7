//! Sparse with dense, with the sparse operand taken as stored: each entry is added to its cells of the result.
//!
//! For a narrow dense side, sorting the entries would cost more than their products. This costs the entries times the
//! width, and reads and writes the result once for each product. Vectors need the dense labels last and whole, so a
//! result in another form is summed in a copy: in `slabs` that fit the cache, or else all at once. Where
//! threads can divide neither the entries nor their cells, each takes a *band* of a dense label.

use std::ops::Range;

use super::pair::{
    Mixed, copy_cost, in_segments, is_contiguous, passes_for, pitch_for, product_cost,
    strides_in_segments,
};
use super::slabs;
use crate::base::axes::{
    PerAxis, has, labels_where, picked, place_of, places_of, row_major_strides,
};
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::base::{budget, scratch, trace};
use crate::index::pattern::projection::{Projection, padded};
use crate::kernel::inner::kernels;
use crate::kernel::inner::lanes::{QUAD, zeros};
use crate::kernel::inner::rows::{Rows, Scattered};
use crate::kernel::loop_nest::Axis;
use crate::kernel::unary::scatter::{self, add_terms};
use crate::kernel::{Cells, Prior, Target, dense};
use crate::scalar::accumulate;
use crate::{Result, Scalar, tuning};

/// The runs of entries that are summed in one call of a kernel.
const RUNS: usize = 16;

/// The cheapest way to scatter a product.
pub struct Scatter {
    pub cost: f64,
    width: usize,
    /// Whether the sums go to a copy of the result.
    has_copy: bool,
    /// The side of the tiles, if that copy is made in `slabs`.
    slab_side: Option<usize>,
    /// The coordinates of the result's first axis that one thread takes, with a pass of its own over the entries.
    band: usize,
}

impl Scatter {
    /// For entries that are sorted by the label `first`, or will be.
    pub fn new<T: Scalar>(
        mixed: &Mixed<'_, T>,
        first: Option<&usize>,
        (width_labels, width): (&[usize], usize),
        target: &Target<'_, T>,
    ) -> Self {
        let (sparse, cells) = (&mixed.sparse, target.data.len());
        let lead = first.and_then(|&first| place_of(target.labels, first));
        let (entries, is_ordered) = (sparse.tensor.len() as f64, lead.is_some());
        let slab_side =
            lead.filter(|_| width > 1).and_then(|axis| slabs::side(mixed, axis, target));
        let is_divided =
            |lanes: usize| is_ordered || scatter::parts(sparse.tensor.len(), lanes, cells) > 1;
        // Side by side, the bands' copies would make what a limit allows depend on the threads.
        let has_bands = width_labels.first().is_some_and(|&first| first == target.labels[0])
            && size_of_val(target.data) > tuning::kept_bytes()
            && !is_divided(width)
            && !budget::is_limited();
        let band = match has_bands {
            true => tuning::band_lanes().div_ceil(width / target.shape[0]),
            false => usize::MAX,
        };
        let cost = |lanes: usize| {
            let in_use = lead.map_or(cells, |axis| cells / target.shape[axis]);
            let products = 2.0
                * lanes as f64
                * product_cost(in_use.max(mixed.dense.tensor.len()).saturating_mul(size_of::<T>()));
            let passes = passes_for::<T>(lanes).max(lanes as f64 / 16.0);
            let sums = entries * (tuning::entry_cost() * (1.0 + passes) / 2.0 + products);
            let is_copied = lanes > width || !is_contiguous(&mixed.dense, width_labels);
            let is_shared = is_divided(lanes)
                || (has_bands && band < target.shape[0])
                || !parallel::repays_threads(sums as usize);
            sums * if is_shared { 1.0 } else { 2.0 }
                + if is_copied { copy_cost::<T>(mixed.dense.tensor.len()) } else { 0.0 }
        };
        let direct =
            if target.labels.ends_with(width_labels) { cost(width) } else { f64::INFINITY };
        let moved = if slab_side.is_some() {
            cells as f64 * tuning::cell_cost()
        } else {
            1.5 * copy_cost::<T>(cells)
        };
        let by_copy = cost(pitch_for::<T>(width)) + moved;
        Self { cost: direct.min(by_copy), width, has_copy: by_copy < direct, slab_side, band }
    }

    pub fn is_in_slabs(&self) -> bool {
        self.has_copy && self.slab_side.is_some()
    }

    pub fn multiply_into<T: Scalar>(
        &self,
        mixed: Mixed<'_, T>,
        width_labels: &[usize],
        target: Target<'_, T>,
    ) -> Result<()> {
        if self.band >= target.shape.first().copied().unwrap_or(0) {
            return self.add(mixed, self.width, width_labels, target);
        }
        note(Choice::ScatterInBands);
        let _span = trace::span("scatter entries into bands", mixed.sparse.tensor.len());
        let Target { data, shape, labels, prior, progress } = target;
        let (slab, meter) = (data.len() / shape[0], progress.meter(shape[0]));
        let bands = data.chunks_mut(self.band * slab).zip((0..).step_by(self.band));
        parallel::for_each(parallel::threads_for(self.cost as usize), bands, |(data, first)| {
            let mut own = PerAxis::from_slice(shape);
            own[0] = data.len() / slab;
            let target = Target { prior, ..Target::zeros(data, &own, labels) };
            let (band, width) =
                (mixed.within(labels[0], first..first + own[0]), self.width / shape[0] * own[0]);
            parallel::alone(|| self.add(band, width, width_labels, target))?;
            meter.advance(own[0])
        })
    }

    fn add<T: Scalar>(
        &self,
        mut mixed: Mixed<'_, T>,
        width: usize,
        width_labels: &[usize],
        target: Target<'_, T>,
    ) -> Result<()> {
        let lanes = if self.has_copy { pitch_for::<T>(width) } else { width };
        if lanes > width || !is_contiguous(&mixed.dense, width_labels) {
            mixed.dense = in_segments(&mixed.dense, width_labels, lanes)?;
        }
        if !self.has_copy {
            return add_entries(&mixed, lanes, target);
        }
        let mut labels = labels_where(&mixed.sparse.labels, &|label| has(target.labels, label));
        let axes = [places_of(target.labels, &labels), places_of(target.labels, width_labels)];
        let (strides, len) = strides_in_segments(target.shape, [&axes[0], &axes[1]], lanes);
        let moves = target.shape.iter().zip(strides).zip(row_major_strides(target.shape));
        let moves =
            moves.map(|((&extent, from), to)| Axis { extent, strides: [from, 0, to] }).collect();
        if let Some(side) = self.slab_side {
            note(Choice::Slabs);
            return slabs::multiply_into(&mixed, [side, lanes], moves, target);
        }
        note(Choice::ScatterIntoCopy);
        let (mut shape, mut sums): (PerAxis, _) =
            (picked(target.shape, &axes[0]), scratch::stale_cells(len)?);
        // One label stands for the whole segment.
        labels.extend(width_labels.first().copied());
        shape.extend(width_labels.first().map(|_| lanes));
        add_entries(
            &mixed,
            lanes,
            Target {
                progress: target.progress,
                prior: Prior::Stale,
                ..Target::zeros(&mut sums, &shape, &labels)
            },
        )?;
        dense::copy(moves, [0; 3], Cells::new(&sums), target.data, target.prior)?;
        scratch::spare(sums);
        Ok(())
    }
}

/// Each entry has `lanes` consecutive cells, in the dense operand and in the result.
fn add_entries<T: Scalar>(mixed: &Mixed<'_, T>, lanes: usize, target: Target<'_, T>) -> Result<()> {
    let (sparse, segments, factors) = (&mixed.sparse.tensor, mixed.segments(), mixed.factors);
    let (values, dense) = (&*sparse.values, mixed.dense.tensor.cells());
    let has_long_rows = sparse.pattern.row_count() as f64 * tuning::loop_cost()
        <= sparse.len() as f64 * tuning::entry_cost() / 2.0;
    scatter::scatter(&mixed.sparse, [lanes, 1], target, &|entries, cells, out| {
        if lanes == 1 && has_long_rows && segments.ignores_columns() && cells.keeps_columns() {
            // SAFETY: `scatter` gives these cells to this thread alone.
            unsafe { add_scaled_rows(mixed, entries, [&segments, cells], out) };
            return Ok(());
        }
        let [for_places, for_cells] = &mut [[0; padded(tuning::released::block())]; 2];
        for block in parallel::blocks(entries, tuning::block()) {
            let (places, cells) =
                (segments.fill(block.clone(), for_places), cells.fill(block.clone(), for_cells));
            let (values, places) = (&values[block][..cells.len()], &places[..cells.len()]);
            let entries = Scattered { places, cells, values, dense, factors };
            if has_long_runs(cells) {
                // SAFETY: as above, and the cells of a segment differ only in the dense labels.
                unsafe { add_runs(&entries, lanes, out) };
            } else if lanes == 1 {
                let product = move |entry: usize| {
                    factors.product(&values[entry], &dense[places[entry] as usize])
                };
                // SAFETY: as above.
                unsafe { add_terms(cells, product, out) };
            } else {
                note(Choice::ScatterSegments);
                // SAFETY: as above.
                unsafe { kernels().add_segments(&entries, lanes, out) };
            }
        }
        Ok(())
    })
}

/// Whether neighbouring entries mostly share their cell, by a few samples.
fn has_long_runs(cells: &[u64]) -> bool {
    const SAMPLES: usize = 8;
    // Summing a run in registers must repay a loop.
    let length = (tuning::loop_cost() / tuning::cell_cost()) as usize + 1;
    let is_long = |n: &usize| {
        let near = cells[n * cells.len() / SAMPLES..].get(..=length);
        near.is_some_and(|near| near[0] == near[length] && near[0] == near[1])
    };
    2 * (0..SAMPLES).filter(is_long).count() > SAMPLES
}

/// Where the next runs of equal `cells` end, after a zero, and the cell of each. Returns their number.
fn next_runs(cells: &[u64], offsets: &mut [usize; RUNS + 1], starts: &mut [usize; RUNS]) -> usize {
    for (run, start) in starts.iter_mut().enumerate() {
        let rest = &cells[offsets[run]..];
        let Some(&cell) = rest.first() else { return run };
        // Whole vectors are compared first.
        let whole = rest.as_chunks::<4>().0.iter().take_while(|&&four| four == [cell; 4]).count();
        let len = 4 * whole + rest[4 * whole..].iter().take_while(|&&other| other == cell).count();
        (offsets[run + 1], *start) = (offsets[run] + len, cell as usize);
    }
    RUNS
}

/// Sums each run of entries with one cell in registers, as a row: through memory, each addition would wait for the last.
///
/// # Safety
///
/// No other thread may use the cells of `entries`.
unsafe fn add_runs<T: Scalar>(entries: &Scattered<'_, T>, lanes: usize, out: &Shared<'_, T>) {
    note(if lanes == 1 { Choice::ScatterRuns } else { Choice::ScatterRunsOfSegments });
    let &Scattered { mut places, mut cells, mut values, dense, factors } = entries;
    let (mut offsets, mut starts) = ([0; RUNS + 1], [0; RUNS]);
    while !cells.is_empty() {
        let runs = next_runs(cells, &mut offsets, &mut starts);
        let rows = Rows { offsets: &offsets[..=runs], places, values, dense, factors };
        if lanes == 1 {
            let mut sums: [T; RUNS] = zeros();
            kernels().dot_rows_at(&rows, &mut sums[..runs], false);
            for (&cell, sum) in starts[..runs].iter().zip(sums) {
                // SAFETY: the caller's promise.
                accumulate(unsafe { out.at(cell) }, sum);
            }
        } else {
            // SAFETY: the caller's promise.
            unsafe { kernels().combine_rows(&rows, [lanes; 2], (&starts[..runs], out), true) };
        }
        let done = offsets[runs];
        (places, cells, values) = (&places[done..], &cells[done..], &values[done..]);
    }
}

/// Each row has one dense factor, and its columns are its cells: a transposed matrix times a vector.
///
/// # Safety
///
/// No other thread may use the cells of `entries`.
unsafe fn add_scaled_rows<T: Scalar>(
    mixed: &Mixed<'_, T>,
    entries: Range<usize>,
    [places, cells]: [&Projection<'_>; 2],
    out: &Shared<'_, T>,
) {
    note(Choice::ScatterScaledRows);
    let pattern = &*mixed.sparse.tensor.pattern;
    let (values, dense) = (&*mixed.sparse.tensor.values, mixed.dense.tensor.cells());
    let (start, factors) = (entries.start, mixed.factors);
    pattern.columns.within(entries).by_blocks(|first, columns| {
        let (first, values) = (start + first, &values[start + first..][..columns.len()]);
        for (row, part) in pattern.rows_within(first..first + columns.len()) {
            let factor = dense[places.of_row(row) as usize].clone();
            let out = out.part(cells.of_row(row) as usize);
            let add = |(&column, value): (&u32, &T)| {
                // SAFETY: the caller's promise.
                accumulate(unsafe { out.at(column as usize) }, factors.product(value, &factor));
            };
            let part = part.start - first..part.end - first;
            let (columns, last_columns) = columns[part.clone()].as_chunks::<QUAD>();
            let (values, last_values) = values[part].as_chunks::<QUAD>();
            for (&columns, values) in columns.iter().zip(values) {
                columns.iter().zip(values).for_each(add);
            }
            last_columns.iter().zip(last_values).for_each(add);
        }
    });
}
