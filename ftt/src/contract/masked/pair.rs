//! Two operands and, as the third, a mask of ones. The result must be what the two alone give at the mask's cells.

use std::sync::Arc;

use ftt_plan::Expression;
use ftt_plan::order::{Kernel, Step};
use num_traits::One;

use crate::base::axes::{cells, labels_where, picked};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::contract::bind::{Bound, Output};
use crate::contract::call::of_labeled;
use crate::contract::plan::route::Route;
use crate::kernel::Labeled;
use crate::kernel::unary::finite::{are_finite, is_finite};
use crate::scalar::is_known_to_commute;
use crate::storage::Kind;
use crate::{
    AnyTensor, ErrorKind, Order, Result, Scalar, SparseTensor, Tensor, TensorView, tuning,
};

/// Their steps. The mask comes last where a cheaper way could lose a NaN or an infinity.
pub fn route<T: Scalar + One>(
    expression: &Expression,
    operands: &[TensorView<'_, T>],
    order: &Order,
) -> Result<Arc<Route>> {
    let (bound, output) = Bound::new(expression, operands)?;
    let route = cheapest_route(&bound, &output.distinct, order)?;
    for side in (0..2).filter(|&side| drops_zeros(&route, operands, 1 - side)) {
        if !is_finite_under_mask(operands, (&bound, &output), side)? {
            return starting_with([0, 1], &bound, &output.distinct);
        }
    }
    Ok(route)
}

fn starting_with<T: Scalar>(
    first: [usize; 2],
    bound: &Bound<'_, T>,
    out: &[usize],
) -> Result<Arc<Route>> {
    Route::new(bound, out, &Order::Path(vec![first.into(), vec![0, 1]]))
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
    let starting = |first| starting_with(first, bound, out);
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

/// Whether the values that the mask meets in one of the two are known to be finite.
fn is_finite_under_mask<T: Scalar + One>(
    operands: &[TensorView<'_, T>],
    (bound, output): (&Bound<'_, T>, &Output),
    side: usize,
) -> Result<bool> {
    let (node, mask, structure) = (&bound.nodes[side], &operands[2], bound.structure(side));
    let shared = labels_where(&output.distinct, &|label| node.has(label));
    let entries = node.tensor.len() as f64;
    let met = entries * mask.nnz() as f64 / cells(&picked(&bound.extents, &shared));
    // Reading all values takes no memory, while those that are picked out cannot be sliced.
    let is_read =
        budget::is_limited() || entries <= met * tuning::sort_cost() + tuning::weighing_cost();
    let is_finite_throughout = match structure {
        Some(structure) => structure.tensor.is_finite()?,
        None => is_read && is_finite(&node.tensor)?,
    };
    if is_finite_throughout {
        return Ok(true);
    }
    let (mark, plain) = (Mark::now(), TensorView::of_kernel(node.tensor.borrowed()));
    let operand = match structure {
        Some(structure) => Labeled::new(&operands[side], &structure.labels),
        None => Labeled::new(&plain, &node.labels),
    };
    let answer = picked_out(operand, &node.labels, Labeled::new(mask, &output.labels), &shared)
        .and_then(|met| are_finite(met.values()));
    mark.settle(|| 0);
    answer.or_else(
        |error| if error.kind() == ErrorKind::MemoryLimit { Ok(false) } else { Err(error) },
    )
}

/// The entries of `operand` that meet one of the mask's along the `shared` labels, with the axes of `labels`.
fn picked_out<T: Scalar + One>(
    operand: Labeled<&TensorView<'_, T>>,
    labels: &[usize],
    mask: Labeled<&TensorView<'_, T>>,
    shared: &[usize],
) -> Result<SparseTensor<T>> {
    note(Choice::MaskedValuesChecked);
    // Counts of the mask's entries could overflow in `T`.
    let counts = summed(Labeled::new(&mask.tensor.filled_with(1.0)?, &mask.labels), shared)?;
    let counts = counts.view();
    let ones = counts.filled_with(T::one())?;
    of_labeled(&[operand, Labeled::new(&ones, shared)], labels, Kind::Sparse)?.into_sparse()
}

/// Not generic, and so compiled with the library.
#[inline(never)]
fn summed(tensor: Labeled<&TensorView<'_, f64>>, kept: &[usize]) -> Result<AnyTensor<f64>> {
    of_labeled(&[tensor], kept, Kind::Sparse)
}
