//! The last step of a contraction, and its way into a sparse or a dense result.
//!
//! Kernels compute each label once, and none of extent 1. The other axes are added here.

use std::fmt;

use super::{pair, single};
use crate::base::axes::{PerAxis, has, picked, places_of, row_major_strides};
use crate::base::progress::Progress;
use crate::base::trace::{self, Span};
use crate::contract::bind::Output;
use crate::kernel::loop_nest::Axis;
use crate::kernel::unary::convert::dense_zeros;
use crate::kernel::unary::regroup;
use crate::kernel::{Cells, Node, Prior, Sparse, Target, dense};
use crate::{Result, Scalar};

/// Where a step's result goes.
pub enum StepOutput<'s, T> {
    Dense(Target<'s, T>),
    /// Into the return value.
    Sparse {
        labels: &'s [usize],
        shape: &'s [usize],
        progress: Progress<'s>,
    },
}

/// A sparse result, if the output asked for one.
pub type StepResult<'a, T> = Result<Option<Sparse<'a, T>>>;

impl<'s, T: Scalar> StepOutput<'s, T> {
    pub fn labels(&self) -> &'s [usize] {
        match self {
            Self::Dense(Target { labels, .. }) | Self::Sparse { labels, .. } => labels,
        }
    }

    pub fn shape(&self) -> &'s [usize] {
        match self {
            Self::Dense(Target { shape, .. }) | Self::Sparse { shape, .. } => shape,
        }
    }

    pub fn progress(&self) -> Progress<'s> {
        match self {
            Self::Dense(Target { progress, .. }) | Self::Sparse { progress, .. } => *progress,
        }
    }

    /// The same output, with its progress going elsewhere.
    pub fn reporting_to<'w>(&'w mut self, progress: Progress<'w>) -> StepOutput<'w, T> {
        let (labels, shape) = (self.labels(), self.shape());
        match self {
            Self::Dense(Target { data, prior, .. }) => {
                StepOutput::Dense(Target { data, shape, labels, prior: *prior, progress })
            }
            Self::Sparse { .. } => StepOutput::Sparse { labels, shape, progress },
        }
    }

    #[inline(never)]
    fn span(&self, inputs: &[Node<'_, T>]) -> Span {
        let storage = |is_dense| if is_dense { "dense" } else { "sparse" };
        let what = fmt::from_fn(|f| {
            for (word, node) in ["step:", " by"].into_iter().zip(inputs) {
                write!(f, "{word} {} {:?}", storage(node.tensor.is_dense()), node.tensor.shape())?;
            }
            write!(f, " to {} {:?}", storage(matches!(self, Self::Dense(_))), self.shape())
        });
        trace::described(&what, || {
            inputs.iter().fold(0, |size, node| node.tensor.len().saturating_add(size))
        })
    }

    pub fn zeros<'a>(self) -> StepResult<'a, T> {
        match self {
            Self::Dense(mut target) => target.clear_if_stale().map(|()| None),
            Self::Sparse { shape, .. } => Ok(Some(Sparse::zeros(shape))),
        }
    }

    pub fn single<'a>(self, node: Node<'a, T>) -> StepResult<'a, T> {
        let _span = self.span(std::slice::from_ref(&node));
        match self {
            Self::Dense(target) => single::into_dense(node, target).map(|()| None),
            Self::Sparse { labels, .. } => single::to_sparse_result(node, labels).map(Some),
        }
    }

    pub fn pair<'a>(self, factors: pair::Step<'a, T>) -> StepResult<'a, T> {
        let _span = self.span(&factors);
        match self {
            Self::Dense(target) => pair::into_dense(factors, target).map(|()| None),
            Self::Sparse { labels, shape, progress } => {
                pair::to_sparse_result(factors, labels, shape, progress).map(Some)
            }
        }
    }
}

impl Output {
    fn distinct_shape(&self) -> PerAxis {
        picked(&self.shape, &places_of(&self.labels, &self.distinct))
    }

    /// The whole result of `run`, as a sparse tensor.
    #[inline]
    pub fn to_sparse<'a, T: Scalar>(
        &self,
        run: impl FnOnce(StepOutput<'_, T>) -> StepResult<'a, T>,
    ) -> Result<Sparse<'a, T>> {
        let output = StepOutput::Sparse {
            labels: &self.distinct,
            shape: &self.distinct_shape(),
            progress: Progress::NONE,
        };
        let result = run(output)?.expect("a sparse output gives a result");
        if self.labels == self.distinct {
            return Ok(result);
        }
        let long_axes: PerAxis =
            (0..self.shape.len()).filter(|&axis| self.shape[axis] != 1).collect();
        let result = regroup::permute(
            result,
            &places_of(&self.distinct, &picked(&self.labels, &long_axes)),
        )?;
        Ok(result.with_unit_axes(&self.shape))
    }

    /// Writes the whole result of `run` to the row-major `cells`.
    #[inline]
    pub fn write<'a, T: Scalar>(
        &self,
        cells: &mut [T],
        prior: Prior,
        run: impl FnOnce(StepOutput<'_, T>) -> StepResult<'a, T>,
    ) -> Result<()> {
        let (labels, shape) = (&self.distinct[..], &self.distinct_shape()[..]);
        let mut target = Target { prior, ..Target::zeros(cells, shape, labels) };
        if target.data.is_empty()
            || labels.len() == self.shape.iter().filter(|&&extent| extent != 1).count()
        {
            return run(StepOutput::Dense(target)).map(drop);
        }

        let mut diagonal = dense_zeros(shape)?;
        run(StepOutput::Dense(Target::zeros(&mut diagonal, shape, labels)))?;
        target.clear_if_stale()?;
        let (from, to) = (row_major_strides(shape), row_major_strides(&self.shape));
        let stride_in_result = |label| {
            self.labels
                .iter()
                .zip(&to)
                .filter(|(other, _)| **other == label)
                .map(|(_, stride)| stride)
                .sum()
        };
        let axes = (0..labels.len())
            .map(|n| Axis { extent: shape[n], strides: [from[n], 0, stride_in_result(labels[n])] });
        dense::copy(axes.collect(), [0; 3], Cells::new(&diagonal), target.data, target.prior)
    }
}

/// Contracts one or two operands, none of them empty.
pub fn run_step<'a, T: Scalar>(
    mut nodes: impl Iterator<Item = Node<'a, T>>,
    output: StepOutput<'_, T>,
) -> StepResult<'a, T> {
    let left = nodes.next().expect("an expression has an operand");
    let Some(right) = nodes.next() else { return output.single(single::intra_intersect(left)?) };
    let left = single::prepared(left, |label| right.has(label) || has(output.labels(), label))?;
    let right = single::prepared(right, |label| left.has(label) || has(output.labels(), label))?;
    output.pair([left, right])
}
