//! Contractions of which only some cells are wanted.
//!
//! Where those are few beside the work, they become one more operand, of ones, and the planner brings it in wherever
//! it saves the most. Otherwise the whole result is thinned.

mod pair;

use ftt_plan::{Expression, Term};
use num_traits::One;

use super::bind::Bound;
use super::call::{Call, converted};
use super::entrywise::{Own, masked};
use super::network::Planner;
use super::plan::route::Route;
use crate::base::axes::cells;
use crate::base::budget::{Budget, Mark};
use crate::base::choices::{Choice, note};
use crate::kernel::Operand;
use crate::kernel::unary::finite::are_finite;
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
    /// The result, with the budget under which it is to be stored.
    #[inline(never)]
    pub(crate) fn finish_masked<U: Scalar>(
        &self,
        mask: &Mask<'_, U>,
    ) -> Result<(SparseTensor<T>, Budget)> {
        self.settings.budget().finish(|| self.wanted_entries(mask), SparseTensor::bytes)
    }

    pub(crate) fn evaluate_masked<U: Scalar>(
        &self,
        mask: &Mask<'_, U>,
        storage: Kind,
    ) -> Result<AnyTensor<T>> {
        let (result, budget) = self.finish_masked(mask)?;
        let _entered = budget.enter();
        converted(result.into(), storage)
    }

    fn wanted_entries<U: Scalar>(&self, mask: &Mask<'_, U>) -> Result<SparseTensor<T>> {
        let (bound, output) = Bound::new(self.expression, self.operands)?;
        output.check_alike(&mask.tensor, "the mask")?;
        let (settings, mark) = (&self.settings.as_part(), Mark::now());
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

    /// The result with a mask of `ones` as a last operand, unless it holds NaN or infinity.
    fn beside(&self, ones: TensorView<'_, T>) -> Result<Option<SparseTensor<T>>> {
        let Expression { inputs, output, .. } = self.expression;
        let terms: Vec<_> = inputs.iter().chain([output]).map(spelled).collect();
        let expression =
            &Expression::new(&terms, spelled(output)).expect("the mask has the output's labels");
        let operands: Vec<_> = self.operands.iter().cloned().chain([ones]).collect();
        let mut settings = self.settings.clone();
        if self.operands.len() == 2 {
            settings.route = Some(pair::route(expression, &operands, &settings.order)?);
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
