//! How sparse rows read a dense operand: a *panel* of its own axes at a time, whose segments are contiguous.
//!
//! Each panel costs a pass over the sparse entries, so it should be wide; and its segments are read in no order, so it
//! should fit the cache. Where the operand has no such panels as it lies, they are copied.

use super::pair::{copy_cost, passes_for, pitch_for, product_cost};
use crate::kernel::loop_nest::{
    Axes, Axis, LEFT, OUT, Tiling, fuse, single_stride, sort_for, steps,
};
use crate::{Scalar, tuning};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    InPlace,
    /// Each task copies its panel, within the cache.
    PanelByPanel,
    /// The whole operand is copied first, and then read in place.
    FromCopy,
}

/// A product by rows, as far as its cost goes.
pub struct Product<'a> {
    /// The loops over the dense operand's own labels, in the result's order.
    pub width: &'a [Axis],
    pub segments: usize,
    pub entries: usize,
    pub rows: usize,
}

/// The most loops from the end that are contiguous in `tensor`, as a number of cells.
fn contiguous_end(axes: &[Axis], tensor: usize) -> usize {
    let ends = (0..axes.len()).map(|first| &axes[first..]);
    { ends }.find(|end| single_stride(end, tensor) == Some(1)).map_or(1, steps)
}

/// Whether so many contiguous cells of the result are written in place, even if the panels must be cut to them.
fn is_written_in_place(cells: usize) -> bool {
    cells >= tuning::wide()
}

impl Product<'_> {
    /// The loops in the dense operand's order, and the width of a panel that is read in place.
    fn in_place(&self) -> (Axes, usize) {
        let mut axes = Axes::from_slice(self.width);
        sort_for(&mut axes, LEFT);
        fuse(&mut axes);
        // With few entries, a wider panel makes a task that repays its start.
        let widest = (4 * tuning::streamed_tile() / self.entries.max(1))
            .clamp(tuning::panel(), 16 * tuning::panel());
        let [read, written] = [LEFT, OUT].map(|tensor| contiguous_end(&axes, tensor));
        let columns = if is_written_in_place(written) { read.min(written) } else { read };
        (axes, columns.min(widest).max(1))
    }

    fn copied_columns<T>(&self) -> usize {
        let fitting = tuning::cached_bytes() / size_of::<T>().max(1) / self.segments;
        (1 << fitting.max(1).ilog2()).min(16 * tuning::panel())
    }

    /// The cheapest way, and its cost.
    pub fn best<T: Scalar>(&self) -> (Reading, f64) {
        let (width, dense) = (steps(self.width), steps(self.width) * self.segments);
        let (entries, rows) = (self.entries as f64, self.rows as f64);
        let by_panels = |columns: usize, passes: f64, written: usize| {
            let pass = entries * tuning::entry_cost() / 2.0 + rows * tuning::loop_cost();
            let products =
                entries * product_cost((self.segments * columns).saturating_mul(size_of::<T>()));
            // Sums that are not written in place are stored, and then moved across the result's order.
            let moved = if written >= columns { 0.0 } else { 2.0 * rows * tuning::cell_cost() };
            width as f64
                * ((2.0 * tuning::call_cost() + pass * passes) / columns as f64 + products + moved)
        };
        let ((axes, columns), written) = (self.in_place(), contiguous_end(self.width, OUT));
        let mut best = (
            Reading::InPlace,
            by_panels(columns, passes_for::<T>(columns), contiguous_end(&axes, OUT)),
        );
        if width == 1 {
            return best;
        }
        let padded = |columns: usize| {
            let columns = if is_written_in_place(written) { columns.min(written) } else { columns };
            by_panels(columns, passes_for::<T>(pitch_for::<T>(columns)), written)
        };
        let from_copy = copy_cost::<T>(dense) + padded(width.min(tuning::panel()));
        if from_copy < best.1 {
            best = (Reading::FromCopy, from_copy);
        }
        let in_turn = dense as f64 * tuning::cell_cost() + padded(self.copied_columns::<T>());
        if (2..=width / 2).contains(&self.copied_columns::<T>()) && in_turn < best.1 {
            best = (Reading::PanelByPanel, in_turn);
        }
        best
    }

    pub fn panels<T>(&self, reading: Reading) -> Tiling {
        if reading == Reading::PanelByPanel {
            return Tiling::compact_in(self.width, self.copied_columns::<T>(), &[LEFT, OUT]);
        }
        // The outer loops are cut first, so that a panel stays contiguous.
        let (axes, columns) = self.in_place();
        Tiling::new(&axes, columns, &|axis, _| Some(axis.step(LEFT).wrapping_sub(1)))
    }
}
