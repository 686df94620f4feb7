//! Steps on block-sparse operands. A dense operand takes part as a single block.

mod collect;
mod product;

use std::borrow::Cow;

pub use collect::{collect, put_in_cells};
pub use product::multiply;

use super::operand::place_of;
use super::{Cells, Dense, Held, Labeled, Sparse};
use crate::index::grid::{Block, Cuts, Grid, common, whole};
use crate::index::{PerAxis, picked};
use crate::{Result, Scalar, memory};

#[derive(Clone)]
pub struct Blocks<'a, T> {
    pub grid: Cow<'a, Grid>,
    pub data: Held<'a, T>,
}

impl<'a, T: Scalar> Blocks<'a, T> {
    pub fn from_dense(dense: Dense<'a, T>) -> Self {
        let Dense { shape, strides, origin, data } = dense;
        let block = Block { coords: PerAxis::from_elem(0, shape.len()), strides, origin };
        let blocks = if shape.contains(&0) { Vec::new() } else { vec![block] };
        let cuts = shape.iter().map(|&extent| whole(extent)).collect();
        Self { grid: Cow::Owned(Grid { cuts, blocks }), data }
    }

    /// Also cuts each axis where `more` says.
    pub fn refine<'c>(&mut self, more: impl Fn(usize) -> Option<&'c Cuts>) -> Result<()> {
        let own = self.grid.cuts.iter().enumerate();
        let cuts: Vec<_> = own.map(|(axis, own)| common(own, more(axis).unwrap_or(own))).collect();
        if cuts != self.grid.cuts {
            self.grid = Cow::Owned(self.grid.refined(cuts)?);
        }
        Ok(())
    }

    /// Every cell of every block as an entry. Unlike other sparse tensors, this may hold zeros.
    pub fn to_entries(&self) -> Result<Sparse<'static, T>> {
        let ((split, pattern, places), cells) = (self.grid.pattern()?, self.data.cells());
        let values = memory::collect(places.into_iter().map(|place| cells[place - 1].clone()))?;
        Ok(Sparse::owned(&self.grid.shape(), split, (pattern, values)))
    }
}

impl<T: Scalar> Labeled<Blocks<'_, T>> {
    pub fn without_unit_axes(mut self) -> Self {
        let shape = self.tensor.grid.shape();
        if shape.contains(&1) {
            let kept: PerAxis = (0..shape.len()).filter(|&axis| shape[axis] != 1).collect();
            self.tensor.grid = Cow::Owned(self.tensor.grid.into_owned().keeping(&kept));
            self.labels = picked(&self.labels, &kept);
        }
        self
    }

    /// Takes the diagonal of each repeated label, and sums the labels that are not `needed`.
    pub fn prepared(mut self, needed: &dyn Fn(usize) -> bool) -> Result<Self> {
        let twins: PerAxis =
            self.labels.iter().filter_map(|&label| place_of(&self.labels, label)).collect();
        let firsts: PerAxis = (0..twins.len()).filter(|&axis| twins[axis] == axis).collect();
        if firsts.len() < twins.len() {
            self.tensor.grid = Cow::Owned(self.tensor.grid.diagonal(&twins)?);
            self.labels = picked(&self.labels, &firsts);
        }
        let kept: PerAxis = (0..firsts.len()).filter(|&axis| needed(self.labels[axis])).collect();
        if kept.len() == firsts.len() {
            Ok(self)
        } else {
            self.arranged(&picked(&self.labels, &kept))
        }
    }

    /// A packed copy with the axes `labels`, which may repeat. The other labels are summed.
    pub fn arranged(&self, labels: &[usize]) -> Result<Labeled<Blocks<'static, T>>> {
        let axes = self.axes_of(labels);
        let cuts = axes.iter().map(|&axis| self.tensor.grid.cuts[axis].clone()).collect();
        Ok(Labeled::new(collect(&[&self.tensor], &axes, cuts)?, labels))
    }
}

/// The cells of each block of a packed grid, for tasks to take.
fn divided<'a, T>(grid: &Grid, mut data: &'a mut [T]) -> Result<Vec<&'a mut [T]>> {
    memory::collect(
        grid.blocks.iter().map(|block| data.split_off_mut(..grid.cells_of(block)).expect("packed")),
    )
}

/// The first cell of a block that is not zero.
pub fn first_filled<T: Scalar>(grid: &Grid, block: &Block, cells: Cells<'_, T>) -> Option<PerAxis> {
    let mut found = None;
    grid.all_cells(block, |cell, place| {
        found = (!cells[place].is_zero()).then(|| cell.into());
        found.is_none()
    });
    found
}
