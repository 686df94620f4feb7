//! The loops around one sparse entry's products with several dense operands.
//!
//! Of the labels that the sparse operand lacks, one runs in vector lanes and the others in loops around it. A dense operand
//! with that label gives each entry a segment; one without, a number.
//!
//! If the result has a second such label, which no operand has beside the first, an entry adds an outer product to its
//! cells. The two sides of a few entries are then formed in small temporaries, and multiplied as matrices. Entries that
//! share one side, as those of a fibre do, have their other sides summed first.

use std::ops::Range;

use super::pair::{in_segments, is_contiguous, pitch_for, segments};
use crate::base::axes::{PerAxis, advance, has, place_of};
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::sorting::sort_short;
use crate::index::pattern::projection::{Projection, padded};
use crate::kernel::inner::factors::{Factor, Terms};
use crate::kernel::inner::lanes::QUAD;
use crate::kernel::inner::matrices::Matrices;
use crate::kernel::inner::{kernels, multiply_matrices};
use crate::kernel::loop_nest::Axis;
use crate::kernel::{Cells, Dense, Labeled, Sparse};
use crate::scalar::{Factors, accumulate, take};
use crate::{Result, Scalar, tuning};

pub struct Scratch<T> {
    places: Vec<u64>,
    scales: Vec<T>,
    sides: Vec<T>,
}
scratch!(Scratch<T> { places, scales, sides });

/// The label that gives the rows of outer products.
#[derive(Clone, Copy)]
struct Outer {
    label: usize,
    extent: usize,
    out_stride: isize,
    /// Whether the rows' factors change less often from entry to entry than those of the lanes.
    shares_rows: bool,
}

pub struct Nest<'a, T> {
    values: &'a [T],
    /// Those that give a number first, then those that give rows, and then those that give lanes.
    dense: Vec<(Labeled<Dense<'a, T>>, Projection<'a>)>,
    /// Where the first two groups end.
    ends: [usize; 2],
    lanes: usize,
    /// The same with their padding.
    reach: usize,
    lanes_are_summed: bool,
    outer: Option<Outer>,
    /// The labels that are looped over, their extents, and their strides in the result.
    loops: PerAxis,
    extents: PerAxis,
    out_strides: PerAxis<isize>,
}

impl<'a, T: Scalar> Nest<'a, T> {
    /// `kept` are the result's labels that `sparse` lacks. The last of them must have a stride of 1.
    pub fn new(
        sparse: &'a Labeled<Sparse<'_, T>>,
        operands: Vec<Labeled<Dense<'a, T>>>,
        kept: &[usize],
        strides: &[isize],
    ) -> Result<Self> {
        let (mut loops, mut extents) = (PerAxis::new(), PerAxis::new());
        for (&label, &extent) in
            operands.iter().flat_map(|dense| dense.labels.iter().zip(&dense.tensor.shape))
        {
            if !sparse.has(label) && !has(&loops, label) {
                loops.push(label);
                extents.push(extent);
            }
        }
        let in_lanes = match kept.last() {
            Some(&label) => place_of(&loops, label),
            None => (0..loops.len()).max_by_key(|&n| extents[n]),
        };
        let (lane_label, lanes) =
            in_lanes.map(|n| (loops.as_vector().remove(n), extents.as_vector().remove(n))).unzip();
        let has_lanes = |dense: &Labeled<_>| lane_label.is_some_and(|label| dense.has(label));
        let (lanes, in_lanes) =
            (lanes.unwrap_or(1), operands.iter().filter(|dense| has_lanes(dense)));

        let gives_rows = |&n: &usize| {
            has(kept, loops[n])
                && !in_lanes.clone().any(|dense| dense.has(loops[n]))
                && 2 * extents[n] * lanes >= tuning::wide()
                && extents[n] + lanes <= 2 * tuning::block()
        };
        let outer = (0..loops.len()).filter(gives_rows).max_by_key(|&n| extents[n]).map(|n| {
            let (label, extent) = (loops.as_vector().remove(n), extents.as_vector().remove(n));
            let last_axis = |holds: &dyn Fn(&Labeled<Dense<'a, T>>) -> bool| {
                let is_held =
                    |&own: &usize| operands.iter().any(|dense| holds(dense) && dense.has(own));
                sparse.labels.iter().rposition(is_held)
            };
            let shares_rows = last_axis(&|dense| dense.has(label)) <= last_axis(&has_lanes);
            Outer {
                label,
                extent,
                out_stride: strides[place_of(kept, label).expect("it is kept")],
                shares_rows,
            }
        });
        let has_rows = |dense: &Labeled<_>| outer.is_some_and(|outer| dense.has(outer.label));

        let cells: usize = in_lanes.clone().map(|dense| dense.tensor.len()).sum();
        let saved = sparse.tensor.len() as f64 * tuning::entry_cost();
        // A wider segment's remainder costs less than copying both factors.
        let pads = !kept.is_empty()
            && lanes < 4 * QUAD
            && outer.is_none()
            && in_lanes.count() == 2
            && cells as f64 * tuning::cell_cost() < saved;
        let (reach, mut dense) = (if pads { pitch_for::<T>(lanes) } else { lanes }, Vec::new());
        for mut operand in operands {
            let segment = match outer.filter(|_| has_rows(&operand)) {
                Some(outer) => Some((outer.label, outer.extent)),
                None => lane_label.filter(|_| has_lanes(&operand)).zip(Some(reach)),
            };
            if let Some((label, pitch)) = segment
                && (reach > lanes || !is_contiguous(&operand, &[label]))
            {
                operand = in_segments(&operand, &[label], pitch)?;
            }
            let places = segments(sparse, &operand);
            dense.push((operand, places));
        }
        let group = |(operand, _): &(Labeled<_>, _)| {
            usize::from(has_rows(operand)) + 2 * usize::from(has_lanes(operand))
        };
        sort_short(&mut dense, group);
        Ok(Self {
            values: &sparse.tensor.values,
            ends: [1, 2].map(|next| dense.partition_point(|operand| group(operand) < next)),
            dense,
            lanes,
            reach,
            lanes_are_summed: kept.is_empty(),
            outer,
            out_strides: loops
                .iter()
                .map(|&label| place_of(kept, label).map_or(0, |n| strides[n]))
                .collect(),
            loops,
            extents,
        })
    }

    /// The products of one entry.
    pub fn work(&self) -> usize {
        let inner = self.lanes * self.outer.map_or(1, |outer| outer.extent);
        self.extents.iter().fold(inner, |work, &extent| work.saturating_mul(extent))
    }

    pub fn threads(&self) -> usize {
        parallel::threads_for(self.values.len().saturating_mul(self.work() / 4 + 2))
    }

    /// Adds a block of entries, whose first cells are `cells`.
    ///
    /// # Safety
    ///
    /// No other thread may use the cells of these entries.
    pub unsafe fn add(
        &self,
        block: Range<usize>,
        cells: &[u64],
        out: &Shared<'_, T>,
        scratch: &mut Recycled<Scratch<T>>,
    ) -> Result<()> {
        let (Scratch { places, scales, sides }, values) =
            (&mut **scratch, &self.values[block.clone()]);
        scratch::pad_to(places, self.dense.len() * padded(block.len()))?;
        let factors = self.dense.iter().zip(places.chunks_mut(padded(block.len()))).map(
            |((dense, projection), places)| {
                let (data, places) = (dense.tensor.cells(), projection.fill(block.clone(), places));
                let is_scattered =
                    data.len() * size_of::<T>() > tuning::cached_bytes() && !mostly_repeat(places);
                let upcoming = places
                    .get(tuning::prefetch_distance()..)
                    .filter(|_| is_scattered)
                    .unwrap_or_default();
                Factor { data, places, offset: 0, upcoming }
            },
        );
        let mut factors: PerAxis<_> = factors.collect();
        let mut turns = PerAxis::repeated(0, self.loops.len());
        loop {
            let offset = |stride_of: &dyn Fn(usize) -> isize| {
                (0..turns.len()).map(|n| turns[n] as isize * stride_of(n)).sum::<isize>() as usize
            };
            for (factor, (dense, _)) in factors.iter_mut().zip(&self.dense) {
                factor.offset = offset(&|n| dense.stride_of(self.loops[n]));
            }
            let (numbers, segments) = (&factors[..self.ends[0]], &factors[self.ends[1]..]);
            if !numbers.is_empty() {
                scales.clear();
                scales.extend_from_slice(values);
            }
            for factor in numbers {
                for (entry, scale) in scales.iter_mut().enumerate() {
                    *scale = take(scale) * factor.data[factor.place(entry)].clone();
                }
            }
            let out = out.part(offset(&|n| self.out_strides[n]));
            if segments.is_empty() {
                // SAFETY: the caller's promise.
                cells
                    .iter()
                    .zip(scales.drain(..))
                    .for_each(|(&cell, term)| accumulate(unsafe { out.at(cell as usize) }, term));
            } else {
                let scales = if numbers.is_empty() { values } else { &scales[..] };
                let terms = Terms {
                    scales,
                    factors: segments,
                    width: self.lanes,
                    reach: self.reach,
                    cells,
                    is_summed: self.lanes_are_summed,
                };
                match self.outer {
                    // SAFETY: the caller's promise.
                    None => unsafe { kernels().add_terms(&terms, &out) },
                    // SAFETY: the caller's promise.
                    Some(outer) => unsafe {
                        outer.add(&terms, &factors[self.ends[0]..self.ends[1]], &out, sides)?
                    },
                }
            }
            if !advance(&mut turns, &self.extents) {
                return Ok(());
            }
        }
    }
}

/// Whether the first entries mostly share a segment with their neighbour, as those of a row do.
fn mostly_repeat(places: &[u64]) -> bool {
    let sample = &places[..places.len().min(32)];
    2 * sample.windows(2).filter(|pair| pair[0] == pair[1]).count() > sample.len()
}

impl Outer {
    /// Adds the outer product of each of the `terms` with the product of its `rows`.
    ///
    /// # Safety
    ///
    /// No other thread may use the cells of the terms, in any row.
    unsafe fn add<T: Scalar>(
        self,
        terms: &Terms<'_, T>,
        rows: &[Factor<'_, T>],
        out: &Shared<'_, T>,
        sides: &mut Vec<T>,
    ) -> Result<()> {
        const MOST_ENTRIES: usize = 256;
        note(Choice::SeveralByMatrices);
        let (cells, mut both) = (terms.cells, [(rows, self.extent), (terms.factors, terms.width)]);
        both.rotate_left(usize::from(!self.shares_rows));
        let [(shared, shared_width), (summed, width)] = both;
        // The sides stay in the first-level cache, or nearly.
        let most = (tuning::streamed_tile() / 4 / (shared_width + width)).clamp(1, MOST_ENTRIES);
        let (shared_sides, sums) = scratch::aligned(sides, most * (shared_width + width))?
            .split_at_mut(most * shared_width);
        for entries in parallel::blocks(0..cells.len(), most) {
            // A group is the neighbouring entries with one cell and one shared side.
            let (mut starts, mut group_cells, mut groups) =
                ([0; MOST_ENTRIES], [0; MOST_ENTRIES], 0);
            for entry in entries.clone() {
                let differs = |list: &[u64]| list[entry] != list[entry - 1];
                if groups == 0
                    || differs(cells)
                    || shared.iter().any(|factor| differs(factor.places))
                {
                    let side = &mut shared_sides[groups * shared_width..][..shared_width];
                    side.clone_from_slice(shared[0].slice(entry, 0, shared_width));
                    for factor in &shared[1..] {
                        let pairs = side.iter_mut().zip(factor.slice(entry, 0, shared_width));
                        pairs.for_each(|(product, value)| *product = take(product) * value.clone());
                    }
                    (group_cells[groups], groups) = (cells[entry], groups + 1);
                }
                starts[entry - entries.start] = ((groups - 1) * width) as u64;
            }
            sums[..groups * width].fill(T::zero());
            let factors: PerAxis<_> =
                summed.iter().map(|factor| factor.skipping(entries.start)).collect();
            let (scales, starts) = (&terms.scales[entries.clone()], &starts[..entries.len()]);
            let own = Terms {
                scales,
                factors: &factors,
                width,
                reach: width,
                cells: starts,
                is_summed: false,
            };
            // SAFETY: the sums are this thread's own.
            unsafe { kernels().add_terms(&own, &Shared::new(sums)) };

            let (mut sides, mut first) = ([Cells::new(shared_sides), Cells::new(sums)], 0);
            sides.rotate_left(usize::from(!self.shares_rows));
            for run in group_cells[..groups].chunk_by(|a, b| a == b) {
                let matrices = Matrices {
                    batch: Axis::UNIT,
                    rows: Axis { extent: self.extent, strides: [1, 0, self.out_stride] },
                    columns: Axis { extent: terms.width, strides: [0, 1, 1] },
                    depth: Axis {
                        extent: run.len(),
                        strides: [self.extent as isize, terms.width as isize, 0],
                    },
                    origin: [first * self.extent, first * terms.width, run[0] as usize],
                    first: sides[0],
                    second: sides[1],
                    factors: Factors::InOrder,
                    by_dots: false,
                };
                // SAFETY: the caller's promise.
                unsafe { multiply_matrices(&matrices, out, true) };
                first += run.len();
            }
        }
        Ok(())
    }
}
