//! The short way for a few tiny dense tensors, whose products take less time than binding and planning them would.
//!
//! Labels are bits, and the pair with the fewest products goes first. No order of such steps can cost much.

use ftt_plan::{Class, Expression};

use crate::base::axes::PerAxis;
use crate::base::choices::{Choice, note};
use crate::base::memory;
use crate::base::progress::Progress;
use crate::kernel::dense::loops::Loops;
use crate::kernel::dense::multiply_loops;
use crate::kernel::loop_nest::Axis;
use crate::kernel::{Cells, Prior};
use crate::{Result, Scalar, TensorView, tuning};

const MOST_OPERANDS: usize = 6;
const MOST_LABELS: usize = 12;

/// An operand or a step's result. Its cells are row-major, and no more than a small matrix product has.
#[derive(Clone, Copy, Default)]
struct Tensor {
    labels: u16,
    strides: [u16; MOST_LABELS],
    /// For a step's result: its factors, and where its cells begin among those that are made.
    factors: [u8; 2],
    start: u32,
}

#[derive(Default)]
struct Chain {
    extents: [usize; MOST_LABELS],
    tensors: [Tensor; 2 * MOST_OPERANDS - 1],
    len: usize,
}

fn members(mut labels: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let label = (labels != 0).then(|| labels.trailing_zeros() as usize);
        labels &= labels.wrapping_sub(1);
        label
    })
}

impl Chain {
    fn cells(&self, labels: u16) -> usize {
        members(labels).fold(1, |cells, label| cells.saturating_mul(self.extents[label]))
    }

    /// `None` for a label that repeats, or that no operand has.
    fn laid_out(&self, last_first: impl Iterator<Item = usize>) -> Option<Tensor> {
        let (mut tensor, mut stride) = (Tensor::default(), 1u16);
        for label in last_first {
            let extent = u16::try_from(*self.extents.get(label)?).ok()?;
            (tensor.labels >> label & 1 == 0 && extent > 1).then_some(())?;
            (tensor.labels, tensor.strides[label]) = (tensor.labels | 1 << label, stride);
            stride = stride.checked_mul(extent)?;
        }
        Some(tensor)
    }

    fn push(&mut self, tensor: Tensor) {
        (self.tensors[self.len], self.len) = (tensor, self.len + 1);
    }

    /// Takes in all steps, unless one is not tiny or a label needs preparation. Gives the cells that are made on the way.
    fn plan(
        &mut self,
        expression: &Expression,
        shapes: &[&[usize]],
        in_order: bool,
    ) -> Option<usize> {
        for (term, shape) in expression.inputs.iter().zip(shapes) {
            (term.ellipsis.is_none() && term.labels.len() == shape.len()).then_some(())?;
            for (&label, &extent) in term.labels.iter().zip(*shape) {
                let known = std::mem::replace(self.extents.get_mut(label)?, extent);
                (known == 0 || known == extent).then_some(())?;
            }
            self.push(self.laid_out(term.labels.iter().rev().copied())?);
        }
        let out = self.laid_out(expression.output.labels.iter().rev().copied())?;
        // By their earliest operands, so that the left factor stays on the left.
        let (mut waiting, mut made) = ([0, 1, 2, 3, 4, 5u8], 0);
        for count in (2..=shapes.len()).rev() {
            let labels = |place: usize| self.tensors[usize::from(waiting[place])].labels;
            let (mut fewest, mut pair) = (usize::MAX, [0, 1]);
            for second in 1..if in_order { 2 } else { count } {
                for first in 0..second {
                    let products = self.cells(labels(first) | labels(second));
                    if products < fewest {
                        (fewest, pair) = (products, [first, second]);
                    }
                }
            }
            let others = (0..count).filter(|place| !pair.contains(place));
            let ([left, right], needed) =
                (pair.map(labels), others.fold(out.labels, |all, place| all | labels(place)));
            (fewest <= tuning::small_matrix() && (left ^ right) & !needed == 0).then_some(())?;
            let kept = (left | right) & needed;
            let last_first = members(kept & !left).chain(members(kept & left));
            let result = if count == 2 { out } else { self.laid_out(last_first)? };
            self.push(Tensor {
                factors: pair.map(|place| waiting[place]),
                start: made as u32,
                ..result
            });
            made += if count == 2 { 0 } else { self.cells(kept) };
            waiting[pair[0]] = self.len as u8 - 1;
            waiting[pair[1]..].rotate_left(1);
        }
        Some(made)
    }

    /// The loops that make `result`.
    fn loops(&self, result: &Tensor, loops: &mut Loops) {
        let [left, right] = result.factors.map(|factor| &self.tensors[usize::from(factor)]);
        let mut labels: [u8; MOST_LABELS] = Default::default();
        let mut count = 0;
        for label in members(left.labels | right.labels) {
            // The result's axes come in its order.
            let place = labels[..count].partition_point(|&other| {
                result.strides[usize::from(other)] >= result.strides[label]
            });
            labels[place..=count].rotate_right(1);
            (labels[place], count) = (label as u8, count + 1);
        }
        for label in labels[..count].iter().map(|&label| usize::from(label)) {
            let strides = [left, right, result].map(|tensor| tensor.strides[label] as isize);
            let class = Class::of(strides[0] != 0 && strides[1] != 0, strides[2] != 0);
            loops.push(class, Axis { extent: self.extents[label], strides });
        }
    }
}

/// Runs all steps but the last, into `made`. Fills in that one's loops and shape, and gives its factors. `None` means that
/// the general way must be taken, which also reports any error.
#[inline(never)]
pub fn all_but_last<'a, T: Scalar>(
    expression: &Expression,
    operands: &'a [TensorView<'a, T>],
    in_order: bool,
    (loops, shape): (&mut Loops, &mut PerAxis),
    made: &'a mut Vec<T>,
) -> Result<Option<[Cells<'a, T>; 2]>> {
    let (mut shapes, mut given) = ([&[][..]; MOST_OPERANDS], [&[][..]; MOST_OPERANDS]);
    if !(3..=MOST_OPERANDS).contains(&operands.len()) || expression.inputs.len() != operands.len() {
        return Ok(None);
    }
    for (number, operand) in operands.iter().enumerate() {
        let Some(cells) = operand.as_row_major() else { return Ok(None) };
        (shapes[number], given[number]) = (operand.shape(), cells);
    }
    let mut chain = Chain::default();
    let Some(len) = chain.plan(expression, &shapes[..operands.len()], in_order) else {
        return Ok(None);
    };
    note(Choice::DirectInSteps);
    *made = memory::zeros(len)?;
    let given = &given[..operands.len()];
    let [steps @ .., last] = &chain.tensors[operands.len()..chain.len] else {
        unreachable!("there are steps")
    };
    for result in steps {
        let (earlier, cells) = made.split_at_mut(result.start as usize);
        let (mut own, cells) = (Loops::default(), &mut cells[..chain.cells(result.labels)]);
        chain.loops(result, &mut own);
        multiply_loops(
            &mut own,
            [0; 3],
            factors(&chain, result, given, earlier),
            cells,
            Prior::Zeros,
            Progress::NONE,
        )?;
    }
    chain.loops(last, loops);
    expression.output.labels.iter().for_each(|&label| shape.push(chain.extents[label]));
    Ok(Some(factors(&chain, last, given, made)))
}

fn factors<'a, T>(
    chain: &Chain,
    result: &Tensor,
    given: &[&'a [T]],
    made: &'a [T],
) -> [Cells<'a, T>; 2] {
    let cells = |factor: usize| {
        given.get(factor).copied().unwrap_or_else(|| &made[chain.tensors[factor].start as usize..])
    };
    result.factors.map(|factor| Cells::new(cells(factor.into())))
}
