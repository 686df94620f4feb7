//! Contractions of which only some cells are wanted.
//!
//! Where those are few beside the work, they become one more operand, of ones, and the planner brings it in wherever
//! it saves the most. Otherwise the whole result is thinned.

use std::sync::Arc;

use ftt_plan::order::{Kernel, Step};
use ftt_plan::{Expression, Term};
use num_traits::One;

use super::bind::Bound;
use super::call::Call;
use super::entrywise::{Own, masked};
use super::network::Planner;
use super::plan::route::Route;
use super::settings::Settings;
use super::step::is_finite;
use crate::base::axes::cells;
use crate::base::budget::{self, Mark};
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
            if let Some(result) = (Call { settings, ..*self }).beside(mask.ones()?)? {
                note(Choice::MaskAsOperand);
                return Ok(result);
            }
            mark.settle(|| 0);
        }
        note(Choice::MaskAfterwards);
        let whole: AnyTensor<T> = Call { settings, ..*self }.evaluate(Kind::Sparse)?;
        masked(&whole.view(), &mask.tensor, mask.inside)?.into_sparse()
    }

    /// The result with a mask of `ones` as a last operand, unless that may change how far NaN and infinity spread.
    fn beside(&self, ones: TensorView<'_, T>) -> Result<Option<SparseTensor<T>>> {
        let Expression { inputs, output, .. } = self.expression;
        let terms: Vec<_> = inputs.iter().chain([output]).map(spelled).collect();
        let expression =
            &Expression::new(&terms, spelled(output)).expect("the mask has the output's labels");
        let operands: Vec<_> = self.operands.iter().cloned().chain([ones]).collect();
        let mut settings = self.settings.clone();
        if let [_, _, _] = operands[..] {
            let (bound, output) = Bound::new(expression, &operands)?;
            let route = route_of_pair(&bound, &output.distinct, &settings.order)?;
            for side in (0..2).filter(|&side| drops_zeros(&route, &operands, 1 - side)) {
                if !is_finite_under_mask(expression, &operands, &bound, side)? {
                    return Ok(None);
                }
            }
            settings.route = Some(route);
        }
        let call = Call::new(expression, &operands, &settings, Some(Planner::new()));
        let result = call.evaluate(Kind::Sparse)?.into_sparse()?;
        // With a third operand, they may spread further than with two.
        Ok(are_finite(result.values())?.then_some(result))
    }
}

fn spelled(term: &Term) -> (&[usize], Option<usize>) {
    (&term.labels, term.ellipsis)
}

/// Two operands multiply left by right, which a fused step would not keep. So unless they are known to commute, the
/// mask joins one of them first, or comes last.
fn route_of_pair<T: Scalar>(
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

/// Whether the values that the mask meets in one of two operands are finite. If picking them out costs more, it looks at
/// all.
fn is_finite_under_mask<T: Scalar>(
    expression: &Expression,
    operands: &[TensorView<'_, T>],
    bound: &Bound<'_, T>,
    side: usize,
) -> Result<bool> {
    let operand = &operands[side];
    let saving = operand.nnz() as f64 * tuning::cell_cost() - tuning::weighing_cost();
    // What is picked out takes memory that no slicing can spare.
    if saving > 0.0 && !budget::is_limited() {
        let terms = [side, 2].map(|number| spelled(&expression.inputs[number]));
        let mut kept = terms[1].0.to_vec();
        for label in terms[0].0 {
            kept.extend((!kept.contains(label)).then_some(label));
        }
        let expression =
            &Expression::new(&terms, (&kept, terms[1].1)).expect("they are the inputs' labels");
        let pair = [operand.clone(), operands[2].clone()];
        let (bound, output) = Bound::new(expression, &pair)?;
        if Route::unsampled(&bound, &output.distinct, &Order::Automatic)?.cost() < saving {
            note(Choice::MaskedValuesChecked);
            let settings = &Settings { is_part: true, ..Settings::default() };
            let met = Call::new(expression, &pair, settings, None).evaluate(Kind::Sparse)?;
            return are_finite(met.into_sparse()?.values());
        }
    }
    match bound.structure(side) {
        Some(_) => are_finite(Own::of(operand)?.parts().1),
        None => is_finite(&bound.nodes[side]),
    }
}
