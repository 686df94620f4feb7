//! Cutting blocks and orbits down to a slice, and adding up the slices of a result in blocks.

use std::borrow::Cow;
use std::ops::Range;

use super::part::{Part, Stored};
use super::terms;
use crate::base::axes::{PerAxis, has, labels_where, place_of};
use crate::base::choices::{Choice, note};
use crate::contract::bind::{Bound, without_unit_axes};
use crate::contract::step::single;
use crate::index::blocks::map::{Cuts, common, whole};
use crate::kernel::blocks::operand::Blocks;
use crate::kernel::{Labeled, Operand, Sparse, blocks};
use crate::tensor::Structure;
use crate::{Result, Scalar};

/// What lies within the range of each label, counted from its start, and without axes of extent 1.
pub fn within<'a, T: Scalar>(
    part: Part<'a, T>,
    range_of: &dyn Fn(usize) -> Range<usize>,
) -> Result<Part<'a, T>> {
    let Part { tensor, labels } = part;
    match tensor {
        Stored::Plain(tensor) => {
            Ok(single::within(Labeled { tensor, labels }, range_of)?.map(Stored::Plain))
        }
        Stored::Blocks(mut tensor) => {
            note(Choice::SliceOfBlocks);
            let ranges: PerAxis<_> = labels.iter().map(|&label| range_of(label)).collect();
            tensor.block_map = Cow::Owned(tensor.block_map.within(&ranges)?);
            Ok(Labeled { tensor, labels }.without_unit_axes()?.map(Stored::Blocks))
        }
        Stored::Orbits(images) => {
            note(Choice::SliceOfOrbits);
            let images = images.mapped(&|node| single::within(node, range_of))?;
            Ok(Part {
                tensor: Stored::Orbits(images),
                labels: labels_where(&labels, &|label| range_of(label).len() > 1),
            })
        }
    }
}

/// The entries that are [`within`] the range of each axis. No others are expanded.
pub fn entries_within<T: Scalar>(
    structure: &Structure<'_, T>,
    range_of: &dyn Fn(usize) -> Range<usize>,
) -> Result<Sparse<'static, T>> {
    let axes: PerAxis = (0..structure.shape().len()).collect();
    let labels = &labels_where(&axes, &|axis| range_of(axis).len() != 1);
    let shape: &PerAxis = &labels.iter().map(|&axis| range_of(axis).len()).collect();
    if has(shape, 0) {
        return Ok(Sparse::zeros(shape));
    }
    let stand_in = Labeled::new(Operand::Sparse(Sparse::zeros(structure.shape())), &axes);
    let whole = Part::of(without_unit_axes(stand_in), Some(&Labeled::new(structure, &axes)))?;
    terms::expand(within(whole, range_of)?.into_images()?, labels, shape)
}

/// `sum` and the result of one slice, which covers those ranges of `labels`. It is cut as if it had been made whole.
pub fn add_slice<T: Scalar>(
    sum: Option<&Blocks<'static, T>>,
    slice: Option<(Blocks<'_, T>, &[Range<usize>])>,
    bound: &Bound<'_, T>,
    labels: &[usize],
) -> Result<Blocks<'static, T>> {
    note(Choice::SliceIntoBlocks);
    let cuts = result_cuts(bound, labels)?;
    let placed = slice.map(|(mut part, ranges)| {
        let shape: PerAxis = ranges.iter().map(Range::len).collect();
        part.block_map = Cow::Owned(part.block_map.with_unit_axes(&shape)?.placed(ranges, &cuts));
        part.refine(|axis| Some(&cuts[axis])).map(|()| part)
    });
    let placed = placed.transpose()?;
    let sources: Vec<_> = sum.into_iter().chain(&placed).collect();
    blocks::collect(&sources, &(0..labels.len()).collect::<PerAxis>(), cuts)
}

/// Each label is cut wherever one of its holders is.
fn result_cuts<T: Scalar>(bound: &Bound<'_, T>, labels: &[usize]) -> Result<Vec<Cuts>> {
    let mut cuts: Vec<_> = labels.iter().map(|&label| whole(bound.extents[label])).collect();
    for operand in (0..bound.nodes.len()).filter_map(|operand| bound.structure(operand)) {
        let Structure::Blocks { tensor, .. } = operand.tensor else { continue };
        for (&label, own) in operand.labels.iter().zip(&tensor.block_map().cuts) {
            if let Some(axis) = place_of(labels, label).filter(|_| own.len() > 2) {
                cuts[axis] = common(&cuts[axis], own)?;
            }
        }
    }
    Ok(cuts)
}
