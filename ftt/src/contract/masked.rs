//! Contractions of which only some cells are wanted.
//!
//! Where those are few beside the work, they become one more operand, of ones, and the planner brings it in wherever
//! it saves the most. Otherwise the whole result is thinned.

use ftt_plan::Expression;
use ftt_plan::order::{Kernel, Step};
use num_traits::One;

use super::bind::Bound;
use super::call::Call;
use super::entrywise::{Own, masked};
use super::network::Planner;
use super::plan::route::Route;
use super::settings::Settings;
use super::step::{cells_of, is_finite};
use crate::base::axes::cells;
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::kernel::Operand;
use crate::kernel::unary::convert::are_finite;
use crate::scalar::is_known_to_commute;
use crate::storage::Kind;
use crate::{AnyTensor, Order, Result, Scalar, SparseTensor, Tensor, TensorView, tuning};

/// The cells at which a tensor is not zero if `inside`, and otherwise the rest.
#[allow(missing_docs)]
pub struct Mask<'a, U> {
    pub tensor: TensorView<'a, U>,
    pub inside: bool,
}

impl<U: Scalar> Mask<'_, U> {
    /// About how many cells are wanted, if those can be listed in a time that follows the mask's entries.
    fn wanted_cells(&self) -> Option<f64> {
        let (entries, all) = (self.tensor.nnz() as f64, cells(self.tensor.shape()));
        (self.inside || entries >= tuning::full_enough() * all).then_some(if self.inside {
            entries
        } else {
            all
        })
    }

    fn ones<T: Scalar + One>(&self) -> Result<TensorView<'_, T>> {
        let one_if_wanted =
            |value: &U| if value.is_zero() != self.inside { T::one() } else { T::zero() };
        let ones = match (self.inside, self.tensor.kind()) {
            (true, Kind::Sparse) => return self.tensor.filled_with(T::one()),
            (true, _) | (_, Kind::Dense) => Own::of(&self.tensor)?.mapped(one_if_wanted)?,
            _ => Own::of(&self.tensor.to_dense()?.view())?.mapped(one_if_wanted)?,
        };
        Ok(TensorView::of_kernel(Operand::Sparse(ones.into_sparse()?.into_kernel())))
    }
}

impl<T: Scalar + One> Call<'_, T> {
    #[inline(never)]
    pub(crate) fn evaluate_masked<U: Scalar>(&self, mask: &Mask<'_, U>) -> Result<SparseTensor<T>> {
        let (bound, output) = Bound::new(self.expression, self.operands)?;
        output.check_alike(&mask.tensor, "the mask")?;
        let _entered = self.settings.budget().enter();
        let (settings, mark) = (&Settings { is_part: true, ..self.settings.clone() }, Mark::now());
        if matches!(settings.order, Order::Automatic | Order::Thorough)
            && let Some(cells) = mask.wanted_cells()
            && cells * tuning::entry_cost()
                < Route::new(&bound, &output.distinct, &Order::Automatic)?.cost()
        {
            let Expression { inputs, output, .. } = self.expression;
            let terms: Vec<_> = inputs
                .iter()
                .chain([output])
                .map(|term| (&term.labels[..], term.ellipsis))
                .collect();
            let expression = &Expression::new(&terms, terms[inputs.len()])
                .expect("the mask has the output's labels");
            let operands: Vec<_> = self.operands.iter().cloned().chain([mask.ones()?]).collect();
            let order = order_with_mask(expression, &operands, &settings.order)?;
            let order = keeping_nan(expression, &operands, order)?;
            let settings = &Settings { order, ..settings.clone() };
            let call = Call::new(expression, &operands, settings, Some(Planner::new()));
            let result = call.evaluate(Kind::Sparse)?.into_sparse()?;
            // With a third operand, NaN and infinity may spread further than with two.
            if are_finite(result.values())? {
                note(Choice::MaskAsOperand);
                return Ok(result);
            }
            mark.settle(|| 0);
        }
        note(Choice::MaskAfterwards);
        let whole: AnyTensor<T> = Call { settings, ..*self }.evaluate(Kind::Sparse)?;
        masked(&whole.view(), &mask.tensor, mask.inside)?.into_sparse()
    }
}

/// Two operands multiply left by right, which a fused step would not keep. So unless they are known to commute, the
/// mask joins one of them first.
fn order_with_mask<T: Scalar>(
    expression: &Expression,
    operands: &[TensorView<'_, T>],
    order: &Order,
) -> Result<Order> {
    if operands.len() != 3 || is_known_to_commute::<T>() {
        return Ok(order.clone());
    }
    let (bound, output) = Bound::new(expression, operands)?;
    let cost =
        |order: &Order| Route::new(&bound, &output.distinct, order).map(|route| route.cost());
    let [left, right, last] =
        [[0, 2], [1, 2], [0, 1]].map(|first| Order::Path(vec![first.into(), vec![0, 1]]));
    let side = if cost(&left)? <= cost(&right)? { left } else { right };
    Ok(if cost(&side)? < cost(&last)? { side } else { last })
}

/// Of two operands, one's stored zeros count if the other holds NaN or infinity. Its step with the mask would drop them, so
/// then the mask comes last.
fn keeping_nan<T: Scalar>(
    expression: &Expression,
    operands: &[TensorView<'_, T>],
    order: Order,
) -> Result<Order> {
    let [left, right, _] = operands else { return Ok(order) };
    let kinds = [left.kind(), right.kind()];
    if kinds == [Kind::Sparse; 2] {
        return Ok(order);
    }
    let (bound, output) = Bound::new(expression, operands)?;
    let route = Route::new(&bound, &output.distinct, &order)?;
    let Step { kernel, inputs, .. } = &route.steps[route.consumers[2]];
    if kinds == [Kind::Dense; 2] && matches!(*kernel, Kernel::SeveralDense(at) if inputs[at] == 2) {
        return Ok(order);
    }
    for side in (0..2).filter(|&side| kinds[side] != Kind::Sparse && inputs.contains(&side)) {
        if !is_finite_under_mask(expression, operands, &bound, 1 - side)? {
            return Ok(Order::Path(vec![vec![0, 1]; 2]));
        }
    }
    Ok(order)
}

/// Whether the values that the mask meets in one of two operands are finite. It may look at the others too.
fn is_finite_under_mask<T: Scalar>(
    expression: &Expression,
    operands: &[TensorView<'_, T>],
    bound: &Bound<'_, T>,
    side: usize,
) -> Result<bool> {
    let (operand, node, mask) = (&operands[side], &bound.nodes[side], &bound.nodes[2]);
    if !matches!(operand.kind(), Kind::Dense | Kind::Sparse) {
        return are_finite(Own::of(operand)?.parts().1);
    }
    let met = || mask.tensor.len() as f64 * cells_of(node, &|label| !mask.has(label));
    if !node.tensor.is_dense() || met() * tuning::sort_cost() >= node.tensor.len() as f64 {
        return is_finite(node);
    }
    note(Choice::MaskedValuesChecked);
    let terms =
        [side, 2].map(|n| &expression.inputs[n]).map(|term| (&term.labels[..], term.ellipsis));
    let mut kept = terms[1].0.to_vec();
    for label in terms[0].0 {
        kept.extend((!kept.contains(label)).then_some(label));
    }
    let expression =
        &Expression::new(&terms, (&kept, terms[1].1)).expect("they are the inputs' labels");
    let (pair, mark) = ([operand.clone(), operands[2].clone()], Mark::now());
    let settings = &Settings { is_part: true, ..Settings::default() };
    let met =
        Call::new(expression, &pair, settings, Some(Planner::new())).evaluate(Kind::Sparse)?;
    let is_finite = are_finite(met.into_sparse()?.values());
    mark.settle(|| 0);
    is_finite
}
