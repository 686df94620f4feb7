//! The form in which kernels take a block-sparse tensor.

use std::borrow::Cow;

use crate::base::axes::{PerAxis, has};
use crate::base::budget::Mark;
use crate::base::{memory, trace};
use crate::index::blocks::map::{Block, BlockMap, Cuts, common, whole};
use crate::kernel::{Cells, Dense, Held, Sparse};
use crate::{Result, Scalar};

#[derive(Clone)]
pub struct Blocks<'a, T> {
    pub block_map: Cow<'a, BlockMap>,
    pub data: Held<'a, T>,
}

impl<'a, T: Scalar> Blocks<'a, T> {
    pub fn from_dense(dense: Dense<'a, T>) -> Self {
        let Dense { shape, strides, origin, data } = dense;
        let block = Block { coords: PerAxis::repeated(0, shape.len()), strides, origin };
        let blocks = if has(&shape, 0) { Vec::new() } else { vec![block] };
        let cuts = shape.iter().map(|&extent| whole(extent)).collect();
        Self { block_map: Cow::Owned(BlockMap { cuts, blocks }), data }
    }

    pub fn borrowed(&self) -> Blocks<'_, T> {
        Blocks { block_map: Cow::Borrowed(&self.block_map), data: Held::Lent(self.data.cells()) }
    }

    /// A kernel's result, which borrows nothing.
    pub fn into_owned(self) -> Blocks<'static, T> {
        let Held::Owned(data) = self.data else { unreachable!("a result has its own values") };
        Blocks { block_map: Cow::Owned(self.block_map.into_owned()), data: Held::Owned(data) }
    }

    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        self.data.bytes()
            + if let Cow::Owned(block_map) = &self.block_map { block_map.bytes() } else { 0 }
    }

    /// Also cuts each axis where `more` says.
    pub fn refine<'c>(&mut self, more: impl Fn(usize) -> Option<&'c Cuts>) -> Result<()> {
        let own = self.block_map.cuts.iter().enumerate();
        let cuts =
            memory::try_collect(own.map(|(axis, own)| common(own, more(axis).unwrap_or(own))))?;
        if cuts != self.block_map.cuts {
            self.block_map = Cow::Owned(self.block_map.refined(cuts)?);
        }
        Ok(())
    }

    /// Every cell of every block as an entry. Unlike other sparse tensors, this may hold zeros.
    pub fn to_entries(&self) -> Result<Sparse<'static, T>> {
        let _span = trace::described(&"copy blocks to sparse", || self.block_map.cells());
        let mark = Mark::now();
        let ((split, pattern, places), cells) = (self.block_map.pattern()?, self.data.cells());
        let values = memory::collect(places.into_iter().map(|place| cells[place - 1].clone()))?;
        let entries = Sparse::owned(&self.block_map.shape(), split, (pattern, values));
        mark.settle(|| entries.bytes());
        Ok(entries)
    }
}

/// The cells of each block of a packed block map, for tasks to take.
pub fn divided<'a, T>(block_map: &BlockMap, mut data: &'a mut [T]) -> Result<Vec<&'a mut [T]>> {
    memory::collect(
        block_map
            .blocks
            .iter()
            .map(|block| data.split_off_mut(..block_map.cells_of(block)).expect("packed")),
    )
}

/// The first cell of a block that is not zero.
pub fn first_filled<T: Scalar>(
    block_map: &BlockMap,
    block: &Block,
    cells: Cells<'_, T>,
) -> Option<PerAxis> {
    let mut found = None;
    block_map.all_cells(block, |cell, place| {
        found = (!cells[place].is_zero()).then(|| cell.into());
        found.is_none()
    });
    found
}
