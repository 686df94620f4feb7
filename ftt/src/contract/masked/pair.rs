//! Two operands and, as the third, a mask of ones. The result must be what the two alone give at the mask's cells.

use std::sync::Arc;

use ftt_plan::Expression;
use ftt_plan::order::{Kernel, Step};
use num_traits::One;

use crate::base::axes::{cells, labels_where, picked};
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::contract::bind::{Bound, Output};
use crate::contract::call::of_labeled;
use crate::contract::plan::route::Route;
use crate::kernel::Labeled;
use crate::kernel::unary::finite::{are_finite, is_finite};
use crate::scalar::is_known_to_commute;
use crate::storage::Kind;
use crate::{AnyTensor, Order, Result, Scalar, Tensor, TensorView, tuning};

/// Their steps, unless those would lose a NaN or an infinity.
pub fn route<T: Scalar + One>(
    expression: &Expression,
    operands: &[TensorView<'_, T>],
    order: &Order,
) -> Result<Option<Arc<Route>>> {
    let (bound, output) = Bound::new(expression, operands)?;
    let route = cheapest_route(&bound, &output.distinct, order)?;
    for side in (0..2).filter(|&side| drops_zeros(&route, operands, 1 - side)) {
        if !is_finite_under_mask(operands, (&bound, &output), side)? {
            return Ok(None);
        }
    }
    Ok(Some(route))
}

/// Two operands multiply left by right, which a fused step would not keep. So unless they are known to commute, the
/// mask joins one of them first, or comes last.
fn cheapest_route<T: Scalar>(
    bound: &Bound<'_, T>,
    out: &[usize],
    order: &Order,
) -> Result<Arc<Route>> {
    if is_known_to_commute::<T>() {
        return Route::new(bound, out, order);
    }
    let starting =
        |first: [usize; 2]| Route::new(bound, out, &Order::Path(vec![first.into(), vec![0, 1]]));
    let routes = [starting([0, 1])?, starting([0, 2])?, starting([1, 2])?];
    Ok(routes.into_iter().min_by(|a, b| a.cost().total_cmp(&b.cost())).expect("there are three"))
}

/// Whether the mask's step takes one of two operands and drops its stored zeros. Times NaN or infinity in the other, they
/// would not be zero.
fn drops_zeros<T: Scalar>(route: &Route, operands: &[TensorView<'_, T>], side: usize) -> bool {
    let Step { kernel, inputs, .. } = &route.steps[route.consumers[2]];
    let stay_dense = operands[..2].iter().all(|operand| operand.kind() == Kind::Dense)
        && matches!(*kernel, Kernel::SeveralDense(at) if inputs[at] == 2);
    operands[side].kind() != Kind::Sparse && inputs.contains(&side) && !stay_dense
}

/// Whether the values that the mask meets in one of the two are finite.
fn is_finite_under_mask<T: Scalar + One>(
    operands: &[TensorView<'_, T>],
    (bound, output): (&Bound<'_, T>, &Output),
    side: usize,
) -> Result<bool> {
    let (node, mask, structure) = (&bound.nodes[side], &operands[2], bound.structure(side));
    let shared = labels_where(&output.distinct, &|label| node.has(label));
    let entries = node.tensor.len() as f64;
    let met = entries * mask.nnz() as f64 / cells(&picked(&bound.extents, &shared));
    let is_cheap_to_read = entries <= met * tuning::sort_cost() + tuning::weighing_cost();
    let is_finite_throughout = match structure {
        Some(structure) => structure.tensor.is_finite()?,
        None => is_cheap_to_read && is_finite(&node.tensor)?,
    };
    if is_finite_throughout {
        return Ok(true);
    }
    note(Choice::MaskedValuesChecked);
    let (mark, plain) = (Mark::now(), TensorView::of_kernel(node.tensor.borrowed()));
    let operand = match structure {
        Some(structure) => Labeled::new(&operands[side], &structure.labels),
        None => Labeled::new(&plain, &node.labels),
    };
    // Along the shared labels alone, the mask meets each value once. Its sums, as floats, do not overflow.
    let counts = summed(Labeled::new(&mask.filled_with(1.0)?, &output.labels), &shared)?;
    let counts = counts.view();
    let ones = counts.filled_with(T::one())?;
    let met = of_labeled(&[operand, Labeled::new(&ones, &shared)], &node.labels, Kind::Sparse)?;
    are_finite(met.into_sparse()?.values()).inspect(|_| mark.settle(|| 0))
}

/// Not generic, and so compiled with the library.
#[inline(never)]
fn summed(tensor: Labeled<&TensorView<'_, f64>>, kept: &[usize]) -> Result<AnyTensor<f64>> {
    of_labeled(&[tensor], kept, Kind::Sparse)
}
