//! An expression in which each cell follows from the same cell of some tensors, computed in one pass.
//!
//! It is evaluated on a few thousand cells at a time, so what lies between its operations stays in the cache.

use std::ops::Range;

use super::entrywise::{Own, add_each};
use crate::base::axes::{places_of, volume};
use crate::base::parallel;
use crate::base::scratch::{self, Recycled};
use crate::error::error;
use crate::kernel::entrywise::partner::Partner;
use crate::kernel::entrywise::places::Places;
use crate::kernel::entrywise::rewrite::{fill_all, new_values};
use crate::kernel::unary::revalue::{Fill, revalued};
use crate::kernel::{Labeled, Prior};
use crate::{AnyTensor, DenseTensor, Result, Scalar, SparseTensor, TensorView, tuning};

/// Changes each of some values.
pub type Function<'a, T> = &'a (dyn Fn(&mut [T]) + Sync);

/// Changes each of some values by the one beside it.
pub type Operation<T> = fn(&mut [T], &[T]);

pub enum Node<'a, T> {
    /// The tensor with this number.
    Leaf(usize),
    Mapped(Box<Self>, Function<'a, T>),
    Combined(Box<[Self; 2]>, Operation<T>),
}

impl<T> Node<'_, T> {
    pub fn combined(self, other: Self, operation: Operation<T>) -> Self {
        Self::Combined(Box::new([self, other]), operation)
    }
}

/// Each leaf has distinct labels, and is repeated along the others and along an axis of extent 1. What it does not
/// store is an ordinary zero.
pub struct Pointwise<'a, T> {
    pub root: &'a Node<'a, T>,
    pub leaves: &'a [Labeled<TensorView<'a, T>>],
}

impl<T: Scalar> Pointwise<'_, T> {
    pub fn to_dense(&self, labels: &[usize], shape: &[usize]) -> Result<AnyTensor<T>> {
        let len = volume(shape).ok_or_else(|| {
            error!(TooLarge, "the shape {shape:?} has too many cells for a dense tensor")
        })?;
        let cells =
            self.with_fill((Places::Cells(shape), labels, len), &mut |fill| new_values(len, fill))?;
        Ok(DenseTensor::from_parts(shape, cells).into())
    }

    /// At the entries of `sample`, in its storage.
    pub fn at_entries(&self, sample: &TensorView<'_, T>, labels: &[usize]) -> Result<AnyTensor<T>> {
        let own = Own::of(sample)?;
        let (places, values) = own.parts();
        self.with_fill((places, labels, values.len()), &mut |fill| match places {
            Places::Entries(layout) => {
                let tasks = [parallel::threads_for(4 * values.len()), tuning::chunk()];
                Ok(SparseTensor::from_kernel(revalued(layout, tasks, fill)?)?.into())
            }
            _ => own.rewritten(fill),
        })
    }

    pub fn write(
        &self,
        (cells, shape): (&mut [T], &[usize]),
        labels: &[usize],
        prior: Prior,
    ) -> Result<()> {
        self.with_fill((Places::Cells(shape), labels, cells.len()), &mut |fill| match prior {
            Prior::Addend => fill_all(cells, &|own, slots| {
                by_scratch(slots, add_each, &|part| fill(own.clone(), part))
            }),
            Prior::Zeros | Prior::Stale => fill_all(cells, fill),
        })
    }

    fn with_fill<R>(
        &self,
        (places, labels, len): (Places<'_>, &[usize], usize),
        body: &mut dyn FnMut(&Fill<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let partners = self.leaves.iter().map(|leaf| {
            Partner::repeated(
                places,
                leaf.tensor.contents()?,
                &places_of(labels, &leaf.labels),
                len,
            )
        });
        let partners = partners.collect::<Result<Vec<_>>>()?;
        body(&|own, slots| fill(self.root, &partners, &own, slots))
    }
}

fn fill<T: Scalar>(
    node: &Node<'_, T>,
    leaves: &[Partner<'_, T>],
    own: &Range<usize>,
    slots: &mut [T],
) -> Result<()> {
    match node {
        Node::Leaf(leaf) => leaves[*leaf].copy_to(own.clone(), slots),
        Node::Mapped(inner, function) => fill(inner, leaves, own, slots).map(|()| function(slots)),
        Node::Combined(sides, operation) => {
            fill(&sides[0], leaves, own, slots)?;
            match &sides[1] {
                Node::Leaf(leaf) => {
                    leaves[*leaf].beside(own.clone(), &mut |beside| operation(slots, beside.values))
                }
                other => by_scratch(slots, *operation, &|part| fill(other, leaves, own, part)),
            }
        }
    }
}

fn by_scratch<T: Scalar>(
    slots: &mut [T],
    operation: Operation<T>,
    fill: &dyn Fn(&mut [T]) -> Result<()>,
) -> Result<()> {
    let mut scratch = Recycled::<Vec<T>>::default();
    let others = scratch::aligned(&mut scratch, slots.len())?;
    fill(others).map(|()| operation(slots, others))
}
