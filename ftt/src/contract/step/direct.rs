//! The short way for two whole dense tensors whose labels need no preparation.
//!
//! A small product takes less time than binding it in general would, so here the label classes that
//! the macro worked out become the loops directly.

use ftt_plan::Expression;

use ftt_plan::Class;

use crate::base::axes::PerAxis;
use crate::base::choices::{Choice, note};
use crate::kernel::Cells;
use crate::kernel::dense::loops::Loops;
use crate::kernel::loop_nest::{Axis, OUT};
use crate::{Scalar, TensorView};

/// Their loops are set up on the stack. Calls with more take the general path.
const MOST_LABELS: usize = 6;

/// Fills in the loops and the result's shape, and gives both operands' cells. `None` means that
/// the general way must be taken, which also reports any error.
#[inline]
pub fn loops<'a, T: Scalar>(
    expression: &Expression,
    operands: &'a [TensorView<'a, T>],
    loops: &mut Loops,
    shape: &mut PerAxis,
) -> Option<[Cells<'a, T>; 2]> {
    let ([left, right], inputs) = (operands, &expression.inputs[..]) else {
        return None;
    };
    let cells = [left.as_row_major()?, right.as_row_major()?];
    let labels = &expression.labels[..];
    let mut axes = [Axis { extent: 0, strides: [0; 3] }; MOST_LABELS];
    let axes = axes.get_mut(..labels.len()).filter(|_| inputs.len() == 2)?;

    for (tensor, (term, shape)) in inputs.iter().zip([left.shape(), right.shape()]).enumerate() {
        if term.ellipsis.is_some() || term.labels.len() != shape.len() {
            return None;
        }
        let mut stride = 1usize;
        for (&label, &extent) in term.labels.iter().zip(shape).rev() {
            let axis = &mut axes[label];
            if extent < 2 || (axis.extent != 0 && axis.extent != extent) {
                return None;
            }
            (axis.extent, axis.strides[tensor]) = (extent, stride as isize);
            stride = stride.wrapping_mul(extent);
        }
    }
    if labels.iter().any(|label| label.diagonal || label.class == Class::Private) {
        return None;
    }

    let (kept, mut stride) = (&expression.output.labels[..], 1usize);
    for &label in kept.iter().rev() {
        // Safe code can forge an expression, and no two turns may then share a cell.
        if axes[label].strides[OUT] != 0 || labels[label].class == Class::Internal {
            return None;
        }
        axes[label].strides[OUT] = stride as isize;
        stride = stride.checked_mul(axes[label].extent)?;
    }
    for &label in kept {
        shape.push(axes[label].extent);
        loops.push(labels[label].class, axes[label]);
    }
    for (label, &axis) in labels.iter().zip(&*axes) {
        if label.class == Class::Internal {
            loops.push(label.class, axis);
        }
    }
    note(Choice::Direct);
    Some(cells.map(Cells::new))
}
