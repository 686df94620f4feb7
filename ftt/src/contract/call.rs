//! One call, from its operands to a new tensor or into a destination.

use std::borrow::Cow;

use ftt_plan::{Expression, Term};

use super::bind::{Bound, Output};
use super::destination::sealed::{Place, Scattered};
use super::destination::{Destination, refuse_symmetric};
use super::network::Planner;
use super::settings::Settings;
use super::step::output::{StepOutput, StepResult, run_step};
use super::step::{direct, strided, tiny};
use super::structured::part::{Goal, Outcome, Stored};
use super::structured::{Steps, Structures};
use crate::base::axes::{PerAxis, cells, volume};
use crate::base::budget::{self, Mark};
use crate::base::progress::Progress;
use crate::base::trace::{self, Span};
use crate::error::error;
use crate::kernel::dense::loops::Loops;
use crate::kernel::dense::multiply_loops;
use crate::kernel::unary::convert::{dense_zeros, result_cells};
use crate::kernel::{Cells, Labeled, Prior, Sparse, sparse};
use crate::scalar::accumulate;
use crate::tensor::storage::Kind;
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, DenseViewMut, Error, Order, Result, Scalar,
    SparseTensor, Tensor, TensorView,
};

/// A call of a macro or of an [`Einsum`](crate::Einsum).
pub struct Call<'a, T: 'static> {
    /// What to compute.
    pub expression: &'a Expression,
    /// One for each input term.
    pub operands: &'a [TensorView<'a, T>],
    /// How to compute it.
    pub settings: &'a Settings,
    /// None for one or two operands that need no plan. Such a call compiles no code for networks.
    pub planner: Option<Planner<T>>,
    /// Likewise, none if the operands' types rule out blocks and orbits.
    pub structures: Option<Structures<T>>,
}

impl<'a, T: Scalar> Call<'a, T> {
    /// A call on operands of any storage.
    pub(super) fn new(
        expression: &'a Expression,
        operands: &'a [TensorView<'a, T>],
        settings: &'a Settings,
        planner: Option<Planner<T>>,
    ) -> Self {
        Self { expression, operands, settings, planner, structures: Some(Structures::new()) }
    }

    /// The same call, as it would be made on so many operands.
    pub(super) fn for_operands(&self, count: usize) -> Self {
        Self { planner: self.planner.filter(|_| count > 2), ..*self }
    }

    #[inline(never)]
    pub(crate) fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        let _span = self.span();
        let _entered = self.settings.budget().enter();
        let mark = Mark::now();
        self.evaluate_as(storage).inspect(|result| mark.settle(|| result.bytes()))
    }

    fn evaluate_as(&self, storage: Kind) -> Result<AnyTensor<T>> {
        let (mut loops, mut shape, mut made) = (Loops::default(), PerAxis::new(), Vec::new());
        if storage <= Kind::Any
            && let Some(inputs) = self.direct_loops(&mut loops, &mut shape, &mut made)?
        {
            let (mut cells, prior) = result_cells(&shape).map_err(suggest_sparse)?;
            multiply_loops(&mut loops, [0; 3], inputs, &mut cells, prior, Progress::NONE)?;
            return Ok(DenseTensor::from_parts(&shape, cells).into());
        }
        let (bound, output) = Bound::new(self.expression, self.operands)?;
        self.finish(bound, &output, storage)
    }

    fn finish(
        &self,
        mut bound: Bound<'a, T>,
        output: &Output,
        storage: Kind,
    ) -> Result<AnyTensor<T>> {
        match bound.kind(storage) {
            Kind::Sparse => {
                return Ok(SparseTensor::from_kernel(self.to_sparse(bound, output)?)?.into());
            }
            Kind::Blocks if bound.kind(Kind::Any) == Kind::Blocks => {
                let charges = bound.structured.as_mut().and_then(|own| own.charges.take());
                let result = self.meet(bound, Goal::Blocks(&output.distinct, Progress::NONE))?;
                let blocks = result.expect("blocks are returned").into_blocks();
                return self.structures().finished(blocks, output, charges).map(Into::into);
            }
            Kind::Blocks => {
                return self
                    .structures()
                    .one_block(&self.finish(bound, output, Kind::Any)?)
                    .map(Into::into);
            }
            Kind::Dense | Kind::Any => {}
        }

        let (mut cells, prior) = result_cells(&output.shape).map_err(suggest_sparse)?;
        self.write(bound, output, &mut cells, prior)?;
        Ok(DenseTensor::from_parts(&output.shape, cells).into())
    }

    #[inline]
    fn direct_loops<'s>(
        &'s self,
        loops: &mut Loops,
        shape: &mut PerAxis,
        made: &'s mut Vec<T>,
    ) -> Result<Option<[Cells<'s, T>; 2]>> {
        let Settings { order, route, .. } = self.settings;
        match self.planner {
            None => Ok(direct::loops(self.expression, self.operands, loops, shape)),
            Some(_) if self.settings.needs_plan() || route.is_some() => Ok(None),
            Some(_) => tiny::all_but_last(
                self.expression,
                self.operands,
                *order == Order::LeftToRight,
                (loops, shape),
                made,
            ),
        }
    }

    fn structures(&self) -> &dyn Steps<T> {
        self.structures.as_ref().expect("only plain tensors say that they are plain").0
    }

    #[inline]
    fn span(&self) -> Span {
        let entries = self.operands.iter().filter(|view| view.failure().is_none()).map(Tensor::nnz);
        trace::described(self.expression, || entries.fold(0, usize::saturating_add))
    }

    fn to_sparse(&self, bound: Bound<'a, T>, output: &Output) -> Result<Sparse<'a, T>> {
        output.to_sparse(|output| self.run(bound, output))
    }

    fn write(
        &self,
        bound: Bound<'a, T>,
        output: &Output,
        cells: &mut [T],
        prior: Prior,
    ) -> Result<()> {
        output.write(cells, prior, |output| self.run(bound, output))
    }

    fn run(&self, bound: Bound<'a, T>, output: StepOutput<'_, T>) -> StepResult<'a, T> {
        if self.planner.is_none() && bound.is_empty() {
            return output.zeros();
        }
        if self.planner.is_none() && bound.structured.is_none() {
            return run_step(bound.nodes.into_iter(), output);
        }
        Ok(self.meet(bound, Goal::Plain(output))?.map(Stored::into_sparse))
    }

    /// For a call that has a plan or a structure.
    fn meet(&self, bound: Bound<'a, T>, goal: Goal<'_, T>) -> Outcome<'a, T> {
        match self.planner {
            Some(Planner(run)) => run(bound, self.settings, self.structures, goal),
            None => self.structures().unplanned(bound, goal),
        }
    }
}

impl<'a, T: Scalar> Call<'a, T> {
    #[inline]
    pub(crate) fn evaluate_into(
        &self,
        destination: &mut (impl Destination<T> + ?Sized),
        prior: Prior,
    ) -> Result<()> {
        self.evaluate_at(&mut destination.place(), prior)
    }

    #[inline(never)]
    pub(crate) fn evaluate_at(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        if self.settings.memory_limit.is_some() {
            return self.evaluate_apart(place, prior);
        }
        let _span = self.span();
        // A scalar may call this in the midst of another call.
        let _suspended = budget::suspend();
        let (shape, cells) = match place {
            Place::Dense(shape, cells) => (&shape[..], &mut **cells),
            Place::Scattered(destination) => {
                let (bound, output) = self.bound_for(destination.shape())?;
                let mut cells = dense_zeros(&output.shape)?;
                self.write(bound, &output, &mut cells, Prior::Zeros)?;
                take_cells(&mut **destination, cells, prior);
                return Ok(());
            }
            Place::Blocks(destination) => {
                self.bound_for(BlockSparseTensor::shape(destination))?;
                return destination
                    .take_in(&self.evaluate(Kind::Any)?.view(), prior == Prior::Addend);
            }
            Place::Strided(destination) => {
                let (bound, output) = self.bound_for(DenseViewMut::shape(destination))?;
                let is_divisible =
                    self.planner.is_none() && bound.structured.is_none() && !bound.is_empty();
                let nodes = is_divisible.then(|| bound.nodes.clone());
                let run = |output: StepOutput<'_, T>| self.run(bound, output).map(drop);
                return strided::write(
                    destination.as_kernel_mut(),
                    &output,
                    prior,
                    nodes.as_deref(),
                    run,
                );
            }
            Place::Symmetric(_) => return Err(refuse_symmetric()),
            Place::Sparse(destination) => return self.replace_entries(destination, prior),
        };
        // Kernels rely on it: different tuples are different cells.
        assert!(volume(shape) == Some(cells.len()));
        let (mut loops, mut result_shape, mut made) =
            (Loops::default(), PerAxis::new(), Vec::new());
        if let Some(inputs) = self.direct_loops(&mut loops, &mut result_shape, &mut made)?
            && result_shape.iter().eq(shape)
        {
            return multiply_loops(&mut loops, [0; 3], inputs, cells, prior, Progress::NONE);
        }
        let (bound, output) = self.bound_for(shape)?;
        self.write(bound, &output, cells, prior)
    }

    fn replace_entries(&self, destination: &mut SparseTensor<T>, prior: Prior) -> Result<()> {
        let (bound, output) = self.bound_for(SparseTensor::shape(destination))?;
        let mut result = self.to_sparse(bound, &output)?;
        if prior == Prior::Addend {
            result = sparse::add(destination.as_kernel(), result)?;
        }
        destination.replace(SparseTensor::from_kernel(result)?);
        Ok(())
    }

    /// Under a limit, a slice may be given up half written. So the result is finished first.
    #[cold]
    fn evaluate_apart(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        self.bound_for(place.shape())?;
        let _entered = self.settings.budget().enter();
        let (mark, part) = (Mark::now(), Call { settings: &self.settings.as_part(), ..*self });
        store(part.evaluate(place.storage())?, place, prior).inspect(|()| mark.settle(|| 0))
    }

    pub(super) fn bound_for(&self, shape: &[usize]) -> Result<(Bound<'a, T>, Output)> {
        let (bound, output) = Bound::new(self.expression, self.operands)?;
        if output.shape[..] != *shape {
            // The copy of a finished result has no labels to name.
            let term = Some(&self.expression.output).filter(|_| !self.expression.labels.is_empty());
            let term = term
                .map_or_else(String::new, |term| format!(" (`{}`)", self.expression.spell(term)));
            let wanted = &output.shape[..];
            return Err(error!(
                Shape,
                "the result{term} has shape {wanted:?}, but the destination has shape {shape:?}"
            ));
        }
        Ok((bound, output))
    }
}

/// One or two operands, contracted by labels that the library has made up.
pub fn by_labels<T: Scalar>(
    operands: &[TensorView<'_, T>],
    inputs: &[&[usize]],
    output: &[usize],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    by_labels_with(&Settings::default(), operands, inputs, output, storage)
}

pub fn by_labels_with<T: Scalar>(
    settings: &Settings,
    operands: &[TensorView<'_, T>],
    inputs: &[&[usize]],
    output: &[usize],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let terms: PerAxis<_> = inputs.iter().map(|&labels| (labels, None)).collect();
    let expression =
        &Expression::new(&terms, (output, None)).expect("the output's labels are the inputs'");
    Call::new(expression, operands, settings, None).evaluate(storage)
}

/// Any operands that fit together, by labels that are numbers. It costs less than a call with an expression.
#[inline(never)]
pub fn of_labeled<T: Scalar>(
    operands: &[Labeled<&TensorView<'_, T>>],
    out: &[usize],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let planner = (operands.len() > 2 || budget::is_limited()).then(Planner::new);
    let mark = Mark::now();
    let settings = Settings::default();
    let call = Call::new(&COPY, &[], &settings, planner);
    let (bound, output) = Bound::labeled(operands, out)?;
    let result = call.finish(bound, &output, storage);
    result.inspect(|result| mark.settle(|| result.bytes()))
}

static COPY: Expression = {
    const ALL_AXES: Term = Term { labels: Cow::Borrowed(&[]), ellipsis: Some(0) };
    Expression { labels: Cow::Borrowed(&[]), inputs: Cow::Borrowed(&[ALL_AXES]), output: ALL_AXES }
};

/// A result in `storage`, with no copy if it has that.
pub fn converted<T: Scalar>(result: AnyTensor<T>, storage: Kind) -> Result<AnyTensor<T>> {
    if storage == Kind::Any || storage == result.view().kind() {
        return Ok(result);
    }
    Call::new(&COPY, &[result.view()], &Settings::default().as_part(), None).evaluate(storage)
}

/// Adds or writes a finished tensor to a destination, under the thread's budget. A refusal leaves the destination as it
/// was: new arrays replace the old ones only at the end, and cells are written with no budget.
pub fn store<T: Scalar>(
    tensor: impl Tensor<Scalar = T>,
    place: &mut Place<'_, T>,
    prior: Prior,
) -> Result<()> {
    let (operands, settings) = (&[tensor.view()], &Settings::default());
    let copy = Call::new(&COPY, operands, settings, None);
    let is_copied_first = match place {
        Place::Blocks(destination) => {
            let _span = copy.span();
            copy.bound_for(BlockSparseTensor::shape(destination))?;
            return destination.take_in(&operands[0], prior == Prior::Addend);
        }
        Place::Sparse(destination) => {
            let _span = copy.span();
            return copy.replace_entries(destination, prior);
        }
        Place::Scattered(_) => true,
        Place::Strided(_) => operands[0].kind() != Kind::Dense,
        Place::Dense(..) | Place::Symmetric(_) => false,
    };
    if is_copied_first {
        budget::check(cells(place.shape()) * size_of::<T>() as f64)?;
    }
    copy.evaluate_at(place, prior)
}

/// Undoes [`Place::copy_cells`].
pub fn put_back<T: Scalar>(copy: DenseTensor<T>, place: &mut Place<'_, T>) -> Result<()> {
    match place {
        Place::Scattered(destination) => {
            take_cells(&mut **destination, copy.into_vec(), Prior::Stale);
            Ok(())
        }
        _ => store(copy, place, Prior::Stale),
    }
}

fn take_cells<T: Scalar>(destination: &mut dyn Scattered<T>, cells: Vec<T>, prior: Prior) {
    let mut values = cells.into_iter();
    destination.each_cell(&mut |cell| match (values.next(), prior) {
        (Some(value), Prior::Addend) => accumulate(cell, value),
        (Some(value), _) => *cell = value,
        (None, _) => unreachable!("the shapes are the same"),
    });
}

#[cold]
fn suggest_sparse(error: Error) -> Error {
    let advice = "if most of the result is zero, ask for `output = sparse`";
    Error::new(error.kind(), format_args!("{error}; {advice}"))
}
