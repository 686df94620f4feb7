//! Gradients, by one pass back through a contraction's steps.
//!
//! An input's gradient is the contraction of the step's own with the other inputs. For a sparse input it is wanted only
//! on that input's support.

use num_traits::One;

use super::call::converted;
use super::entrywise::{Own, multiply_each};
use super::pointwise::{Node, Pointwise};
use super::reporter::Reporter;
use super::settings::Settings;
use super::supports::{Supports, spans};
use super::tape::{Tape, contract};
use crate::base::axes::{PerAxis, cells, has, labels_where, picked, place_of};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::error::error;
use crate::kernel::Labeled;
use crate::kernel::entrywise::partner::Partner;
use crate::scalar::{Conjugate, is};
use crate::storage::Kind;
use crate::{AnyTensor, DenseTensor, Einsum, Order, Result, Scalar, Tensor, TensorView, tuning};

impl Einsum {
    /// The gradients of the `wanted` operands, which count from 0, given the `cotangent`: the gradient of the result.
    /// For a result that is a number, a cotangent of one, `DenseTensor::from_vec([], vec![1.0])?`, gives that number's own
    /// gradients.
    ///
    /// Each has its operand's shape and storage, and is computed on that operand's entries only; a symmetric one gives a
    /// sparse tensor. A tensor that is given twice gets one for each place; add them. Complex ones are conjugated as in
    /// PyTorch, so that a step against them descends. The product must commute. [`output`](Self::output) has no effect.
    ///
    /// All share one pass forwards, whose intermediate results are kept whole, and one pass back.
    ///
    /// ```
    /// use ftt::{DenseTensor, Einsum, SparseTensor, Tensor};
    ///
    /// let a = SparseTensor::from_entries([2, 2], [([0, 1], 3.0)])?;
    /// let x = DenseTensor::from_vec([2], vec![1.0, 10.0])?;
    /// let cotangent = DenseTensor::from_vec([2], vec![2.0, 7.0])?;
    ///
    /// let gradients = Einsum::new("ij,j->i")?.gradients(&[a.view(), x.view()], &cotangent, [0, 1])?;
    /// assert_eq!((gradients[0].nnz(), gradients[0].get([0, 1])), (1, Some(20.0)));
    /// assert_eq!(gradients[1].to_dense()?.as_slice(), [0.0, 6.0]);
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the cotangent has another shape than the result, a wanted operand does not exist, and as for
    /// [`run`](Self::run).
    pub fn gradients<T: Conjugate + One>(
        &self,
        operands: &[TensorView<'_, T>],
        cotangent: &(impl Tensor<Scalar = T> + ?Sized),
        wanted: impl IntoIterator<Item = usize>,
    ) -> Result<Vec<AnyTensor<T>>> {
        gradients(self, operands, &cotangent.view(), &Vec::from_iter(wanted))
    }
}

#[inline(never)]
pub(crate) fn gradients<T: Conjugate + One>(
    einsum: &Einsum,
    operands: &[TensorView<'_, T>],
    cotangent: &TensorView<'_, T>,
    wanted: &[usize],
) -> Result<Vec<AnyTensor<T>>> {
    let _entered = einsum.settings.budget().enter();
    let reporter = &Reporter::new(einsum.settings.progress.as_ref());
    let _watched = reporter.watch::<T>();
    let tape = Tape::new(einsum, operands, reporter)?;
    check(&tape, cotangent, wanted)?;
    // With the cotangent conjugated instead of all the operands, the gradients come out conjugated.
    let cotangent = cotangent.conjugated();
    cotangent.check_built()?;

    // A sparse cotangent may want far less than the whole result. As an operand, the planner sees that.
    if cotangent.kind() == Kind::Sparse
        && matches!(einsum.settings.order, Order::Automatic | Order::Thorough)
    {
        let terms = tape.labels[..operands.len()].iter().chain([&tape.output.labels]);
        let loss = Einsum::from_labels(terms.map(|labels| &labels[..]), [])?;
        let loss =
            &Einsum { settings: Settings { route: None, ..einsum.settings.clone() }, ..loss };
        let operands = &Vec::from_iter(operands.iter().chain([&cotangent]).map(Tensor::view));
        let joint = Tape::new(loss, operands, reporter)?;
        if joint.route.cost() < tape.route.cost() {
            note(Choice::GradientWithCotangent);
            return go_back(joint, None, wanted);
        }
    }
    match (tape.storages[tape.root()], cotangent.kind()) {
        (Kind::Blocks, Kind::Dense) => go_back(
            tape,
            Some(&converted(cotangent.to_dense()?.into(), Kind::Blocks)?.view()),
            wanted,
        ),
        _ => go_back(tape, Some(&cotangent), wanted),
    }
}

/// With no `cotangent`, the result is a number of two or more operands, and its cotangent is one.
fn go_back<T: Conjugate + One>(
    mut tape: Tape<'_, T>,
    cotangent: Option<&TensorView<'_, T>>,
    wanted: &[usize],
) -> Result<Vec<AnyTensor<T>>> {
    let (root, count) = (tape.root(), tape.operands.len());
    let (mut is_wanted, mut is_needed) = (vec![false; root + 1], vec![false; root + 1]);
    wanted.iter().for_each(|&operand| is_wanted[operand] = true);
    for tensor in count..=root {
        let inputs = tape.inputs_of(tensor);
        let among = inputs.iter().filter(|&&input| is_wanted[input]).count();
        inputs.iter().for_each(|&input| is_needed[input] = among > usize::from(is_wanted[input]));
        is_wanted[tensor] = among > 0;
    }
    tape.record(is_needed)?;

    let (mut found, mut supports) = (vec![None::<AnyTensor<T>>; root + 1], Supports::new(root + 1));
    for tensor in (count..=root).rev().filter(|&tensor| is_wanted[tensor]) {
        tape.report_back_at(tensor)?;
        let own = found[tensor].take();
        let upstream = match &own {
            Some(own) => Some(Labeled::new(own.view(), &tape.labels[tensor])),
            None => cotangent.map(|cotangent| Labeled::new(cotangent.view(), &tape.output.labels)),
        };
        for &input in tape.inputs_of(tensor).iter().filter(|&&input| is_wanted[input]) {
            let others = tape.inputs_of(tensor).iter().filter(|&&other| other != input);
            let factors = upstream.iter().cloned().chain(others.map(|&other| tape.view(other)));
            let mark = Mark::now().without(|| supports.bytes());
            let gradient = gradient_of(&tape, input, factors.collect(), &mut supports)?;
            mark.settle(|| gradient.bytes() + supports.bytes());
            found[input] = Some(gradient);
        }
        let freed = tape.release_inputs(tensor) + own.map_or(0, |own| own.bytes());
        Mark::now().without(|| freed).settle(|| 0);
    }
    tape.finish();

    let mut uses = vec![0; count];
    wanted.iter().for_each(|&operand| uses[operand] += 1);
    let finished = |&operand: &usize| {
        uses[operand] -= 1;
        let gradient = if uses[operand] > 0 {
            budget::charge(found[operand].as_ref().map_or(0, AnyTensor::bytes))?;
            found[operand].clone()
        } else {
            found[operand].take()
        };
        let gradient = gradient.expect("each wanted operand is reached");
        if is::<T, f64>() || is::<T, f32>() {
            Ok(gradient)
        } else {
            gradient.into_mapped(&T::conjugate)
        }
    };
    wanted.iter().map(finished).collect()
}

fn check<T: Scalar>(
    tape: &Tape<'_, T>,
    cotangent: &TensorView<'_, T>,
    wanted: &[usize],
) -> Result<()> {
    tape.output.check_alike(cotangent, "the cotangent")?;
    let count = tape.operands.len();
    match wanted.iter().find(|&&operand| operand >= count) {
        Some(operand) => Err(error!(
            Index,
            "there is no operand at place {operand}: the call has {count}, and places count from 0"
        )),
        None => Ok(()),
    }
}

/// `factors` are the gradient of the step that takes `tensor`, and its other inputs.
fn gradient_of<T: Scalar + One>(
    tape: &Tape<'_, T>,
    tensor: usize,
    factors: Vec<Labeled<TensorView<'_, T>>>,
    supports: &mut Supports,
) -> Result<AnyTensor<T>> {
    let (own, operand) = (&tape.labels[tensor], tape.operands.get(tensor));
    let is_long = |axis: usize| operand.is_none_or(|operand| operand.shape()[axis] != 1);
    // It is constant along a label that the operand sums by itself.
    let is_kept = |axis: usize| {
        is_long(axis)
            && !has(&own[..axis], own[axis])
            && factors.iter().any(|factor| spans(factor, own[axis]))
    };
    let axes = labels_where(&(0..own.len()).collect::<PerAxis>(), &is_kept);
    let labels = picked(own, &axes);

    // Whether it has a value of its own for each of the operand's entries.
    let whole =
        operand.filter(|_| labels.len() == (0..own.len()).filter(|&axis| is_long(axis)).count());
    let finished = |gradient| match operand {
        Some(operand) => on_entries_of(operand, own, gradient, &axes),
        None => Ok(gradient),
    };
    let all_are = |kind| factors.iter().all(|factor| factor.tensor.kind() == kind);
    let storage = tape.storages[tensor];
    if storage == Kind::Dense || (storage == Kind::Blocks && all_are(Kind::Blocks)) {
        return finished(contract(&factors, &labels, storage)?);
    }

    let sums_nothing = |factor: &Labeled<_>| {
        factor
            .labels
            .iter()
            .enumerate()
            .all(|(axis, &label)| has(&labels, label) && factor.axis_of(label) == Some(axis))
    };
    if let Some(operand) = whole.filter(|_| {
        labels.len() == own.len() && all_are(Kind::Dense) && factors.iter().all(sums_nothing)
    }) {
        note(Choice::GradientPointwise);
        let root = &(1..factors.len())
            .fold(Node::Leaf(0), |product, leaf| product.combined(Node::Leaf(leaf), multiply_each));
        return Pointwise { root, leaves: &factors }.at_entries(operand, own);
    }

    let all_cells = cells(&picked(&tape.route.extents, &labels));
    let most_products: f64 = factors.iter().map(|factor| factor.tensor.nnz() as f64).product();
    let entries =
        operand.map_or_else(|| tape.route.estimate(tensor).entries, |own| own.nnz() as f64);
    if factors.len() <= 2
        && (all_cells <= 2.0 * entries || all_cells.min(most_products) <= tuning::block() as f64)
    {
        note(Choice::GradientUnsampled);
        return finished(contract(&factors, &labels, Kind::Sparse)?);
    }

    note(Choice::GradientSampled);
    let sampled = |support: Option<Labeled<TensorView<'_, T>>>, out: &[usize]| {
        contract(&factors.iter().cloned().chain(support).collect::<Vec<_>>(), out, Kind::Sparse)
    };
    if let Some(operand) = whole {
        let ones = Some(Labeled::new(operand.filled_with(T::one())?, own));
        return if storage == Kind::Sparse && labels.len() == own.len() {
            sampled(ones, own)
        } else {
            finished(sampled(ones, &labels)?)
        };
    }
    let gradient = match supports.projected(tape, tensor, &labels)? {
        Some(support) => sampled(
            Some(Labeled::new(support.tensor.view().filled_with(T::one())?, &support.labels)),
            &labels,
        )?,
        None => sampled(None, &labels)?,
    };
    finished(gradient)
}

/// The operand's entries with the values of `gradient`, which lies along some of its `axes`.
fn on_entries_of<T: Scalar>(
    operand: &TensorView<'_, T>,
    labels: &[usize],
    gradient: AnyTensor<T>,
    axes: &[usize],
) -> Result<AnyTensor<T>> {
    let shape = operand.shape();
    if axes.len() == shape.iter().filter(|&&extent| extent != 1).count() {
        if let AnyTensor::Dense(dense) = gradient {
            return Ok(DenseTensor::from_parts(shape, dense.into_vec()).into());
        }
    } else {
        note(Choice::GradientRepeated);
    }
    let (own, gradient) = (Own::of(operand)?, gradient.view());
    let (places, values) = own.parts();
    let partner = Partner::repeated(places, gradient.contents()?, axes, values.len())?;
    let repeated = own.joined(&partner, |_, gradient, _| gradient.clone())?;
    let twins: PerAxis = labels.iter().filter_map(|&label| place_of(labels, label)).collect();
    if twins.iter().copied().eq(0..labels.len()) {
        return Ok(repeated);
    }
    let is_diagonal =
        |coords: &[usize]| coords.iter().zip(&twins).all(|(&coord, &twin)| coord == coords[twin]);
    repeated.filter(|coords, _| is_diagonal(coords))
}
