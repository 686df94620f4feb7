//! Contractions in which an operand is block-sparse or symmetric.
//!
//! They go pair by pair, in the planner's order. `part` chooses each step's kernel, `terms` runs those
//! on orbits, and `charges` checks the labels before anything runs.

mod part;
mod terms;

use std::borrow::Cow;

use self::part::Part;
use super::bind::{Bound, Output};
use super::plan::route::Route;
use super::reporter::Reporter;
use super::settings::Settings;
use super::step::output::{StepOutput, StepResult};
use crate::base::axes::{PerAxis, has, labels_where};
use crate::base::budget::Mark;
use crate::base::memory;
use crate::base::progress::Progress;
use crate::blocks::BlockLayout;
use crate::index::blocks::map::{BlockMap, whole};
use crate::kernel::blocks::operand::Blocks;
use crate::{AnyTensor, BlockSparseTensor, Result, Scalar};

/// The route's steps as pairs, each with its share of the work. Their results are numbered in turn.
fn pairs(route: &Route) -> Vec<([usize; 2], f64)> {
    let (mut numbers, mut pairs): (Vec<_>, _) = ((0..route.operand_count()).collect(), Vec::new());
    for step in &route.steps {
        let share = step.work.cost / route.cost().max(1.0) / (step.inputs.len() - 1) as f64;
        let inputs = step.inputs.iter().map(|&input| numbers[input]);
        let result = inputs.reduce(|left, right| {
            pairs.push(([left, right], share));
            route.operand_count() + pairs.len() - 1
        });
        numbers.extend(result);
    }
    pairs
}

/// The way into this module. It is a value so that only the calls that may need it compile it.
pub struct Structures<T: 'static>(pub(super) &'static dyn Steps<T>);

impl<T: Scalar> Structures<T> {
    #[inline(never)]
    pub(crate) fn new() -> Self {
        Self(&InPairs)
    }
}

/// A call's settings, and whether its order is planned. If not, there are at most two operands.
pub type Planning<'s> = (&'s Settings, bool);

pub trait Steps<T>: Sync {
    fn to_output<'a>(
        &self,
        planning: Planning<'_>,
        bound: Bound<'a, T>,
        output: StepOutput<'_, T>,
    ) -> StepResult<'a, T>;

    /// The result of operands that are all block-sparse.
    fn to_blocks(
        &self,
        planning: Planning<'_>,
        bound: Bound<'_, T>,
        output: &Output,
    ) -> Result<BlockSparseTensor<T>>;

    /// Any other result as a block-sparse one.
    fn one_block(&self, result: &AnyTensor<T>) -> Result<BlockSparseTensor<T>>;
}

struct InPairs;

impl InPairs {
    /// Runs all steps but the last, whose one or two operands go to `finish`.
    fn run<'a, T: Scalar, R>(
        (settings, is_planned): Planning<'_>,
        bound: Bound<'a, T>,
        out: &[usize],

        finish: impl FnOnce(Vec<Part<'a, T>>, Progress<'_>) -> Result<R>,
    ) -> Result<R> {
        let count = bound.nodes.len();
        let mut pairs = match is_planned {
            true => pairs(&*settings.route_for(&bound, out)?),
            false => Vec::from_iter((count == 2).then_some(([0, 1], 1.0))),
        };
        let last = pairs.pop();
        let reporter = Reporter::new(settings.progress.as_deref());
        reporter.report(0.0)?;

        let structures = bound.structured.expect("an operand has a structure").operands;
        let start = Mark::now();
        let mut parts: Vec<_> = bound
            .nodes
            .into_iter()
            .zip(structures)
            .map(|(node, structure)| Part::of(node, structure).map(Some))
            .collect::<Result<_>>()?;
        let mut holders = vec![0usize; bound.extents.len()];
        parts
            .iter()
            .flatten()
            .flat_map(|part| &part.labels)
            .chain(out)
            .for_each(|&label| holders[label] += 1);
        let mut done = 0.0;
        for (inputs, share) in pairs {
            let report = |part: f64| reporter.report(done + part * share);
            let progress = Progress { report: reporter.is_wanted().then_some(&report) };
            let inputs = take(&mut parts, &inputs, &mut holders)?;
            let result =
                part::intermediate(inputs, &|label| holders[label] > 0, &bound.extents, progress)?;
            result.labels.iter().for_each(|&label| holders[label] += 1);
            parts.push(Some(result));
            start.settle(|| parts.iter().flatten().map(Part::bytes).sum());
            report(1.0)?;
            done += share;
        }
        let report = |part: f64| reporter.report(done + part * (1.0 - done));
        let progress = Progress { report: reporter.is_wanted().then_some(&report) };
        let inputs = last.as_ref().map_or(&[0][..], |(inputs, _)| inputs);
        finish(take(&mut parts, inputs, &mut holders)?, progress).inspect(|_| reporter.finish())
    }
}

impl<T: Scalar> Steps<T> for InPairs {
    fn to_output<'a>(
        &self,
        planning: Planning<'_>,
        bound: Bound<'a, T>,
        mut output: StepOutput<'_, T>,
    ) -> StepResult<'a, T> {
        if has(&bound.extents, 0) {
            return output.zeros();
        }

        Self::run(planning, bound, output.labels(), |parts, progress| {
            part::to_output(parts, output.reporting_to(progress))
        })
    }

    fn to_blocks(
        &self,
        planning: Planning<'_>,
        mut bound: Bound<'_, T>,
        output: &Output,
    ) -> Result<BlockSparseTensor<T>> {
        let charges = bound.structured.as_mut().and_then(|structured| structured.charges.take());
        let long = labels_where(&output.labels, &|label| bound.extents[label] != 1);
        let mut result = Self::run(planning, bound, &output.distinct, |parts, progress| {
            part::to_blocks(parts, &output.distinct, progress)
        })?;
        if long != result.labels {
            result = result.arranged(&long)?;
        }
        let Blocks { mut block_map, data } = result.tensor;
        if long != output.labels {
            block_map = Cow::Owned(with_unit_axes(&block_map, &output.shape)?);
        }
        Ok(BlockSparseTensor::from_kernel(Blocks { block_map, data }, charges))
    }

    fn one_block(&self, result: &AnyTensor<T>) -> Result<BlockSparseTensor<T>> {
        let cuts = result.shape().iter().map(|&extent| whole(extent)).collect();
        BlockSparseTensor::from_tensor(BlockLayout::from_cuts(cuts, None), result)
    }
}

/// Takes a step's inputs out of `parts` and `holders`, and prepares them.
fn take<'a, T: Scalar>(
    parts: &mut [Option<Part<'a, T>>],
    inputs: &[usize],
    holders: &mut [usize],
) -> Result<Vec<Part<'a, T>>> {
    let taken: Vec<_> =
        inputs.iter().map(|&input| parts[input].take().expect("a tensor is taken once")).collect();
    let labels: Vec<_> = taken.iter().map(|part| part.labels.clone()).collect();
    labels.iter().flatten().for_each(|&label| holders[label] -= 1);
    let prepared = taken.into_iter().enumerate().map(|(side, part)| {
        part.prepared(&|label| {
            holders[label] > 0 || labels.get(1 - side).is_some_and(|other| has(other, label))
        })
    });
    prepared.collect::<Result<_>>().and_then(part::fill_small_partner)
}

/// A packed block map with the axes of extent 1 that `shape` has. Its data lies as before.
fn with_unit_axes(block_map: &BlockMap, shape: &[usize]) -> Result<BlockMap> {
    fn spread<X: Clone>(shape: &[usize], long: &[X], unit: X) -> impl Iterator<Item = X> {
        let mut long = long.iter();
        shape.iter().map(move |&extent| {
            if extent == 1 { &unit } else { long.next().expect("an axis each") }.clone()
        })
    }
    let coords =
        block_map.blocks.iter().map(|block| spread(shape, &block.coords, 0).collect::<PerAxis>());
    BlockMap::packed(spread(shape, &block_map.cuts, whole(1)).collect(), memory::collect(coords)?)
}

impl<T> Clone for Structures<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Structures<T> {}
