//! Operands and destinations with some coordinates fixed, as in `r[i, 0]`.

use std::ops::Range;

use super::call::{put_back, store};
use super::destination::refuse_symmetric;
use super::destination::sealed::{Place, Sealed};
use super::entrywise::Own;
use super::step::single::within;
use super::structured::entries_within;
use crate::base::axes::{PerAxis, labels_where};
use crate::base::budget::{Budget, Mark};
use crate::error::error;
use crate::kernel::unary::convert::into_sparse;
use crate::kernel::unary::translate::translate;
use crate::kernel::{Dense, Labeled, Operand, Prior, Values, sparse};
use crate::tensor::cut::check_coord;
use crate::{Cut, DenseViewMut, Result, Scalar, SparseTensor, Tensor, TensorView};

/// For each axis, its coordinate if that is fixed.
pub type Fixed<'a> = &'a [Option<usize>];

/// The extents that are left.
fn check(shape: &[usize], fixed: Fixed<'_>) -> Result<PerAxis> {
    if shape.len() != fixed.len() {
        let given =
            ftt_plan::counted(fixed.len(), "label or coordinate is", "labels and coordinates are");
        return Err(error!(
            Shape,
            "the shape {shape:?} has rank {}, but {given} given",
            shape.len()
        ));
    }
    fixed.iter().enumerate().try_for_each(|(axis, coord)| {
        coord.map_or(Ok(()), |coord| check_coord(shape, axis, coord))
    })?;
    Ok(shape
        .iter()
        .zip(fixed)
        .filter(|(_, coord)| coord.is_none())
        .map(|(&extent, _)| extent)
        .collect())
}

fn range_along(axis: usize, shape: &[usize], fixed: Fixed<'_>) -> Range<usize> {
    fixed[axis].map_or(0..shape[axis], |coord| coord..coord + 1)
}

/// A dense tensor is not copied. Of blocks and orbits, only the part is expanded.
#[inline(never)]
pub fn operand<'a, T: Scalar>(
    view: &'a TensorView<'a, T>,
    fixed: Fixed<'_>,
    budget: &Budget,
) -> TensorView<'a, T> {
    let take_part = || {
        let Some(structure) = view.structure().filter(|_| fixed.contains(&None)) else {
            return part(view, fixed);
        };
        view.check_built()?;
        let shape = check(view.shape(), fixed)?;
        let entries = entries_within(structure, &|axis| range_along(axis, view.shape(), fixed))?;
        Ok(Operand::Sparse(entries.with_unit_axes(&shape)))
    };
    match budget.clone().finish(take_part, Operand::bytes) {
        Ok((part, _)) => TensorView::of_kernel(part),
        Err(error) => TensorView::failed(&[], error),
    }
}

fn part<'a, T: Scalar>(view: &'a TensorView<'a, T>, fixed: Fixed<'_>) -> Result<Operand<'a, T>> {
    view.check_built()?;
    let (shape, axes): (_, PerAxis) = (check(view.shape(), fixed)?, (0..fixed.len()).collect());
    if shape.is_empty() {
        let value =
            view.get(fixed.iter().flatten().copied().collect::<PerAxis>()).expect("checked");
        return Ok(Operand::Dense(Dense::row_major(&[], Values::Owned(vec![value]))));
    }
    let range_of = |axis| range_along(axis, view.shape(), fixed);
    Ok(match view.in_own_order()? {
        Operand::Dense(mut dense) => {
            axes.iter().for_each(|&axis| dense.narrow(axis, range_of(axis)));
            Operand::Dense(dense.permuted(&labels_where(&axes, &|axis| fixed[axis].is_none())))
        }
        sparse => Operand::Sparse(
            into_sparse(within(Labeled::new(sparse, &axes), &range_of)?.tensor)?
                .with_unit_axes(&shape),
        ),
    })
}

/// Lets `change` take a part of a destination.
#[inline(never)]
pub fn destination<T: Scalar>(
    place: &mut Place<'_, T>,
    fixed: Fixed<'_>,
    change: &mut dyn FnMut(&mut Place<'_, T>) -> Result<()>,
) -> Result<()> {
    check(place.shape(), fixed).map_err(|error| error.about("the left side"))?;
    let cuts: Vec<_> = fixed.iter().map(|coord| coord.map_or(Cut::from(..), Cut::from)).collect();
    let mark = Mark::now();
    let whole = match place {
        Place::Dense(shape, cells) => {
            return change(&mut Sealed::<T>::place(
                &mut DenseViewMut::from_slice(&shape[..], cells)?.part_mut(cuts)?,
            ));
        }
        Place::Strided(view) => return change(&mut Sealed::<T>::place(&mut view.part_mut(cuts)?)),
        Place::Symmetric(_) => return Err(refuse_symmetric()),
        Place::Scattered(_) => {
            let mut copy = place.copy_cells()?;
            change(&mut Sealed::<T>::place(&mut copy.part_mut(cuts)?))?;
            return put_back(copy, place);
        }
        Place::Sparse(sparse) => replaced(&Tensor::view(&**sparse), fixed, change)?,
        Place::Blocks(blocks) => {
            let entries = blocks.to_sparse()?;
            mark.settle(|| entries.bytes());
            replaced(&entries.view(), fixed, change)?
        }
    };
    mark.settle(|| whole.bytes());
    match place {
        Place::Sparse(sparse) => {
            sparse.replace(whole);
            Ok(())
        }
        _ => store(whole, place, Prior::Stale),
    }
}

/// A sparse tensor with a part changed.
fn replaced<T: Scalar>(
    whole: &TensorView<'_, T>,
    fixed: Fixed<'_>,
    change: &mut dyn FnMut(&mut Place<'_, T>) -> Result<()>,
) -> Result<SparseTensor<T>> {
    let mark = Mark::now();
    let mut part = SparseTensor::from_kernel(into_sparse(part(whole, fixed)?)?)?;
    mark.settle(|| part.bytes());
    change(&mut Place::Sparse(&mut part))?;
    mark.settle(|| part.bytes());
    let shape: PerAxis = whole
        .shape()
        .iter()
        .zip(fixed)
        .map(|(&extent, coord)| coord.map_or(extent, |_| 1))
        .collect();
    let shifts: PerAxis<u64> = fixed.iter().map(|coord| coord.unwrap_or(0) as u64).collect();
    let part = translate(part.into_kernel().with_unit_axes(&shape), whole.shape(), &shifts)?;
    let is_in_part = |coords: &[usize]| {
        coords.iter().zip(fixed).all(|(&own, coord)| coord.is_none_or(|coord| coord == own))
    };
    let rest = Own::of(whole)?
        .indexed(|coords, value| if is_in_part(coords) { T::zero() } else { value.clone() })?;
    SparseTensor::from_kernel(sparse::add(rest.into_sparse()?.into_kernel(), part)?)
}
