//! Gradients, by one pass back through a contraction's steps.
//!
//! An input's gradient is the contraction of the step's own with the other inputs. For a sparse input it is wanted only
//! on that input's *support*: an operand's entries, or the cells that products of entries reach, even if they cancel.

use num_traits::One;

use super::call::converted;
use super::entrywise::Own;
use super::tape::{Tape, contract};
use crate::base::axes::{PerAxis, cells, has, labels_where, picked, place_of};
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::error::error;
use crate::kernel::Labeled;
use crate::kernel::entrywise::partner::Partner;
use crate::scalar::{Conjugate, is};
use crate::storage::Kind;
use crate::{AnyTensor, DenseTensor, Einsum, Error, Result, Scalar, Tensor, TensorView, tuning};

impl Einsum {
    /// The gradients of the `wanted` operands, which count from 0, given the `cotangent`: the gradient of the result.
    /// For a result that is a number, a cotangent of one gives that number's own gradients.
    ///
    /// Each has its operand's shape and storage, and is computed on that operand's entries only; a symmetric one gives a
    /// sparse tensor. An operand that is given twice has the sum of two gradients. Complex ones are conjugated as in
    /// PyTorch, so that a step against them descends. The product must commute.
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
    let mut tape = Tape::new(einsum, operands)?;
    check(&tape, cotangent, wanted)?;
    let (root, count) = (tape.root(), operands.len());
    let (mut is_wanted, mut is_needed) = (vec![false; root + 1], vec![false; root + 1]);
    wanted.iter().for_each(|&operand| is_wanted[operand] = true);
    for tensor in count..=root {
        let inputs = tape.inputs_of(tensor);
        let among = inputs.iter().filter(|&&input| is_wanted[input]).count();
        inputs.iter().for_each(|&input| is_needed[input] = among > usize::from(is_wanted[input]));
        is_wanted[tensor] = among > 0;
    }
    tape.record(is_needed)?;

    // With the cotangent conjugated instead of all the operands, the gradients come out conjugated.
    let cotangent = cotangent.conjugated();
    cotangent.failure().map_or(Ok(()), |error| Err(error.clone()))?;
    let in_blocks = (tape.storages[root] == Kind::Blocks && cotangent.kind() == Kind::Dense)
        .then(|| converted(cotangent.to_dense()?.into(), Kind::Blocks))
        .transpose()?;
    let (mut found, mut supports) =
        (vec![None::<AnyTensor<T>>; root + 1], Supports(vec![None; root + 1]));
    for tensor in (count..=root).rev().filter(|&tensor| is_wanted[tensor]) {
        tape.report_back_at(tensor)?;
        let own = found[tensor].take();
        let upstream = match &own {
            Some(own) => Labeled::new(own.view(), &tape.labels[tensor]),
            None => Labeled::new(
                in_blocks.as_ref().map_or(cotangent.clone(), Tensor::view),
                &tape.output.labels,
            ),
        };
        for &input in tape.inputs_of(tensor).iter().filter(|&&input| is_wanted[input]) {
            let others = tape.inputs_of(tensor).iter().filter(|&&other| other != input);
            let factors =
                std::iter::once(upstream.clone()).chain(others.map(|&other| tape.view(other)));
            found[input] = Some(gradient_of(&tape, input, factors.collect(), &mut supports)?);
        }
        let freed = tape.release_inputs(tensor) + own.map_or(0, |own| own.bytes());
        Mark::now().without(|| freed).settle(|| 0);
    }
    tape.finish();

    let mut uses = vec![0; count];
    wanted.iter().for_each(|&operand| uses[operand] += 1);
    let finished = |&operand: &usize| {
        uses[operand] -= 1;
        let gradient =
            if uses[operand] > 0 { found[operand].clone() } else { found[operand].take() };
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
    let (count, shape, given) = (tape.operands.len(), &tape.output.shape[..], cotangent.shape());
    if let Some(error) = cotangent.failure() {
        return Err(Error::new(error.kind(), format_args!("the cotangent: {error}")));
    }
    if given != shape {
        return Err(error!(
            Shape,
            "the result has shape {shape:?}, but the cotangent has shape {given:?}"
        ));
    }
    match wanted.iter().find(|&&operand| operand >= count) {
        Some(operand) => {
            Err(error!(Index, "there is no operand {operand} among {count}, which count from 0"))
        }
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

    let all_cells = cells(&picked(&tape.route.extents, &labels));
    let most_products: f64 = factors.iter().map(|factor| factor.tensor.nnz() as f64).product();
    let entries =
        operand.map_or_else(|| tape.route.estimate(tensor).entries, |own| own.nnz() as f64);
    let is_small =
        all_cells <= 2.0 * entries || all_cells.min(most_products) <= tuning::block() as f64;
    let mark = Mark::now().without(|| supports.bytes());
    let gradient = match tape.storages[tensor] {
        Kind::Dense => contract(&factors, &labels, Kind::Dense)?,
        Kind::Blocks if factors.iter().all(|factor| factor.tensor.kind() == Kind::Blocks) => {
            contract(&factors, &labels, Kind::Blocks)?
        }
        _ if is_small && factors.len() <= 2 => {
            note(Choice::GradientUnsampled);
            contract(&factors, &labels, Kind::Sparse)?
        }
        _ => {
            note(Choice::GradientSampled);
            let (projected, view);
            let support = match operand {
                Some(operand)
                    if labels.len() == (0..own.len()).filter(|&axis| is_long(axis)).count() =>
                {
                    Some(Labeled::new(operand.filled_with(T::one())?, own))
                }
                _ => {
                    projected = supports.projected(tape, tensor, &labels)?;
                    view = projected.as_ref().map(|own| (own.tensor.view(), &own.labels));
                    view.as_ref()
                        .map(|(view, labels)| {
                            view.filled_with(T::one()).map(|ones| Labeled::new(ones, labels))
                        })
                        .transpose()?
                }
            };
            contract(
                &factors.iter().cloned().chain(support).collect::<Vec<_>>(),
                &labels,
                Kind::Sparse,
            )?
        }
    };
    let gradient = match operand {
        Some(operand) => on_entries_of(operand, own, gradient, &axes)?,
        None => gradient,
    };
    mark.settle(|| gradient.bytes() + supports.bytes());
    Ok(gradient)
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

/// For each result that has been asked for: positive numbers on its support, which cannot cancel. They have only the
/// labels of sparse operands.
struct Supports(Vec<Option<Labeled<AnyTensor<f64>>>>);

impl Supports {
    fn bytes(&self) -> usize {
        self.0.iter().flatten().map(|support| support.tensor.bytes()).sum()
    }

    /// The support of `tensor` along those of `labels` that it has. None if it is all cells.
    fn projected<T: Scalar>(
        &mut self,
        tape: &Tape<'_, T>,
        tensor: usize,
        labels: &[usize],
    ) -> Result<Option<Labeled<AnyTensor<f64>>>> {
        let mut missing = vec![tensor];
        let mut next = 0;
        while let Some(&tensor) = missing.get(next) {
            let is_missing = |&&input: &&usize| {
                input >= tape.operands.len()
                    && tape.storages[input] != Kind::Dense
                    && self.0[input].is_none()
            };
            if self.0[tensor].is_none() {
                missing.extend(tape.inputs_of(tensor).iter().filter(is_missing));
            }
            next += 1;
        }
        for &result in missing[1..].iter().rev() {
            self.0[result] = self.product(tape, tape.inputs_of(result), &tape.labels[result])?;
        }
        match self.0[tensor].take() {
            Some(support) => Ok(Some(support)),
            None if tensor < tape.operands.len() => self.product(tape, &[tensor], labels),
            None => self.product(tape, tape.inputs_of(tensor), labels),
        }
    }

    fn product<T: Scalar>(
        &self,
        tape: &Tape<'_, T>,
        inputs: &[usize],
        out: &[usize],
    ) -> Result<Option<Labeled<AnyTensor<f64>>>> {
        let mut factors = Vec::new();
        for &input in inputs.iter().filter(|&&input| tape.storages[input] != Kind::Dense) {
            factors.extend(match tape.operands.get(input) {
                Some(operand) => Some(Labeled::new(operand.filled_with(1.0)?, &tape.labels[input])),
                None => {
                    self.0[input].as_ref().map(|own| Labeled::new(own.tensor.view(), &own.labels))
                }
            });
        }
        let labels = labels_where(out, &|label| factors.iter().any(|factor| spans(factor, label)));
        if labels.is_empty() {
            return Ok(None);
        }
        // Counts of paths would overflow in a long network, and infinity times a stored zero is no zero.
        let support = contract(&factors, &labels, Kind::Sparse)?.into_mapped(&|_| 1.0)?;
        Ok(Some(Labeled::new(support, &labels)))
    }
}

fn spans<T>(factor: &Labeled<TensorView<'_, T>>, label: usize) -> bool {
    factor.axis_of(label).is_some_and(|axis| factor.tensor.shape()[axis] != 1)
}
