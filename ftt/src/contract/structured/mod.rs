//! Steps in which an operand is block-sparse or symmetric.
//!
//! `part` chooses each step's kernel, `terms` runs those on orbits, and `ranges` cuts such operands into slices.

pub mod part;
mod ranges;
mod terms;

use std::borrow::Cow;
use std::ops::Range;

pub use ranges::entries_within;
pub use terms::PlainStep;

use self::part::{Goal, Outcome, Part, Stored};
use super::bind::{Bound, Output};
use super::step::output::{StepOutput, StepResult};
use crate::base::axes::{PerAxis, has, labels_where};
use crate::base::progress::Progress;
use crate::blocks::BlockLayout;
use crate::index::blocks::map::whole;
use crate::kernel::Labeled;
use crate::kernel::blocks::collect;
use crate::kernel::blocks::operand::Blocks;
use crate::tensor::blocks::Charges;
use crate::{AnyTensor, BlockSparseTensor, Result, Scalar};

/// The way into this module. It is a value so that only the calls that may need it compile it.
pub struct Structures<T: 'static>(pub(super) &'static dyn Steps<T>);

impl<T: Scalar> Structures<T> {
    #[inline(never)]
    pub(crate) fn new() -> Self {
        Self(&Compiled)
    }
}

/// Each is described where it is written.
pub trait Steps<T>: Sync {
    fn part<'a>(&self, bound: &Bound<'a, T>, operand: usize) -> Result<Part<'a, T>>;

    fn prepared<'a>(
        &self,
        part: Part<'a, T>,
        needed: &dyn Fn(usize) -> bool,
    ) -> Result<Part<'a, T>>;

    fn intermediate<'a>(
        &self,
        parts: Vec<Part<'_, T>>,
        needed: &dyn Fn(usize) -> bool,
        extents: &[usize],
        progress: Progress<'_>,
    ) -> Result<Part<'a, T>>;

    fn last<'a>(&self, parts: Vec<Part<'_, T>>, goal: Goal<'_, T>) -> Outcome<'a, T>;

    fn fused<'a>(
        &self,
        parts: Vec<Part<'_, T>>,
        in_images: Option<usize>,
        extents: &[usize],
        step: &PlainStep<'_, T>,
        output: StepOutput<'_, T>,
    ) -> StepResult<'a, T>;

    fn within<'a>(
        &self,
        part: Part<'a, T>,
        range_of: &dyn Fn(usize) -> Range<usize>,
    ) -> Result<Part<'a, T>>;

    fn add_slice(
        &self,
        sum: Option<&Blocks<'static, T>>,
        slice: Option<(Blocks<'_, T>, &[Range<usize>])>,
        bound: &Bound<'_, T>,
        labels: &[usize],
    ) -> Result<Blocks<'static, T>>;

    /// The whole contraction of one or two operands.
    fn unplanned<'a>(&self, bound: Bound<'a, T>, goal: Goal<'_, T>) -> Outcome<'a, T>;

    /// The result of operands that are all block-sparse, from the blocks of its distinct labels.
    fn finished(
        &self,
        result: Blocks<'_, T>,
        output: &Output,
        charges: Option<Charges>,
    ) -> Result<BlockSparseTensor<T>>;

    /// Any other result as a block-sparse one.
    fn one_block(&self, result: &AnyTensor<T>) -> Result<BlockSparseTensor<T>>;
}

struct Compiled;

impl<T: Scalar> Steps<T> for Compiled {
    fn part<'a>(&self, bound: &Bound<'a, T>, operand: usize) -> Result<Part<'a, T>> {
        Part::of(bound.nodes[operand].clone(), bound.structure(operand))
    }

    fn prepared<'a>(
        &self,
        part: Part<'a, T>,
        needed: &dyn Fn(usize) -> bool,
    ) -> Result<Part<'a, T>> {
        part.prepared(needed)
    }

    fn intermediate<'a>(
        &self,
        parts: Vec<Part<'_, T>>,
        needed: &dyn Fn(usize) -> bool,
        extents: &[usize],
        progress: Progress<'_>,
    ) -> Result<Part<'a, T>> {
        part::intermediate(part::fill_small_partner(parts)?, needed, extents, progress)
    }

    fn last<'a>(&self, parts: Vec<Part<'_, T>>, goal: Goal<'_, T>) -> Outcome<'a, T> {
        let parts = part::fill_small_partner(parts)?;
        match goal {
            Goal::Plain(output) => part::to_output(parts, output).map(Stored::of_result),
            Goal::Blocks(labels, progress) => {
                Ok(Some(Stored::Blocks(part::to_blocks(parts, labels, progress)?.tensor)))
            }
        }
    }

    fn fused<'a>(
        &self,
        parts: Vec<Part<'_, T>>,
        in_images: Option<usize>,
        extents: &[usize],
        step: &PlainStep<'_, T>,
        output: StepOutput<'_, T>,
    ) -> StepResult<'a, T> {
        part::fused(parts, in_images, extents, step, output)
    }

    fn within<'a>(
        &self,
        part: Part<'a, T>,
        range_of: &dyn Fn(usize) -> Range<usize>,
    ) -> Result<Part<'a, T>> {
        ranges::within(part, range_of)
    }

    fn add_slice(
        &self,
        sum: Option<&Blocks<'static, T>>,
        slice: Option<(Blocks<'_, T>, &[Range<usize>])>,
        bound: &Bound<'_, T>,
        labels: &[usize],
    ) -> Result<Blocks<'static, T>> {
        ranges::add_slice(sum, slice, bound, labels)
    }

    fn unplanned<'a>(&self, bound: Bound<'a, T>, goal: Goal<'_, T>) -> Outcome<'a, T> {
        let prepared = |operand: usize| {
            let other = bound.nodes.get(1 - operand);
            let needed =
                |label| has(goal.labels(), label) || other.is_some_and(|other| other.has(label));
            self.part(&bound, operand)?.prepared(&needed)
        };
        self.last((0..bound.nodes.len()).map(prepared).collect::<Result<_>>()?, goal)
    }

    fn finished(
        &self,
        result: Blocks<'_, T>,
        output: &Output,
        charges: Option<Charges>,
    ) -> Result<BlockSparseTensor<T>> {
        let long = labels_where(&output.labels, &|label| has(&output.distinct, label));
        let mut result = Labeled::new(result, &output.distinct);
        if long != result.labels {
            result = result.arranged(&long)?;
        }
        let Blocks { mut block_map, data } = result.tensor;
        if long != output.labels {
            block_map = Cow::Owned(block_map.with_unit_axes(&output.shape)?);
        }
        let mut result = Blocks { block_map, data }.into_owned();
        // Weights may have cut the sectors finer.
        if let Some(Charges { axes, total, .. }) = &charges
            && axes
                .iter()
                .zip(&result.block_map.cuts)
                .any(|(axis, cuts)| axis.sectors().len() + 1 != cuts.len())
        {
            let cuts = BlockLayout::charged(axes.iter().cloned(), total.clone())?.cuts;
            result = collect(&[&result], &(0..axes.len()).collect::<PerAxis>(), cuts)?;
        }
        Ok(BlockSparseTensor::from_kernel(result, charges))
    }

    fn one_block(&self, result: &AnyTensor<T>) -> Result<BlockSparseTensor<T>> {
        let cuts = result.shape().iter().map(|&extent| whole(extent)).collect();
        BlockSparseTensor::from_tensor(BlockLayout::from_cuts(cuts, None), result)
    }
}

impl<T> Clone for Structures<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Structures<T> {}
