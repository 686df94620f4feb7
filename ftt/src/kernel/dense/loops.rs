//! The loops of a dense contraction, as those of a batch of matrix products.

use ftt_plan::Class;

use super::boxes::Groups;
use crate::base::long_sums::longest_run;
use crate::kernel::loop_nest::{Axes, Axis, LEFT, OUT, RIGHT};
use crate::{Scalar, tuning};

/// A contraction's loops, by the class of their labels.
#[derive(Clone, Default)]
pub struct Loops {
    pub batch: Axes,
    /// External labels of the left operand, and of the right one.
    pub rows: Axes,
    pub columns: Axes,
    pub depth: Axes,
}

impl Loops {
    /// Files the loop of a label that is not summed within one operand.
    #[inline]
    pub fn push(&mut self, class: Class, axis: Axis) {
        match class {
            Class::Batch => self.batch.push(axis),
            Class::External if axis.strides[RIGHT] == 0 => self.rows.push(axis),
            Class::External => self.columns.push(axis),
            Class::Internal => self.depth.push(axis),
            Class::Private => unreachable!("private labels are summed first"),
        }
    }

    #[inline]
    pub fn groups(&self) -> Groups<'_> {
        [&self.batch, &self.rows, &self.columns, &self.depth]
    }

    pub fn groups_mut(&mut self) -> [&mut Axes; 4] {
        [&mut self.batch, &mut self.rows, &mut self.columns, &mut self.depth]
    }

    /// Exchanges the operands.
    pub fn transpose(&mut self) {
        std::mem::swap(&mut self.rows, &mut self.columns);
        self.groups_mut().into_iter().flatten().for_each(|axis| axis.strides.swap(LEFT, RIGHT));
    }
}

/// Into how many parts the `layers` of the depth are divided, for a result of too few `tiles` to keep threads
/// busy. The parts' results must stay well below the operands, by the `sizes` of all three. `None` if each tile
/// may add all layers straight to the result.
pub fn depth_parts<T: Scalar>(tiles: usize, layers: usize, sizes: [usize; 3]) -> Option<usize> {
    let affordable = (sizes[LEFT] + sizes[RIGHT]) / tuning::operands_per_part_cell() / sizes[OUT];
    let parts = layers.min(tuning::most_parts()).min(affordable).max(1);
    let helps = tiles < tuning::most_parts() && parts >= tuning::fewest_tasks().max(2);
    (helps || layers > longest_run::<T>()).then(|| 1 << parts.ilog2())
}
