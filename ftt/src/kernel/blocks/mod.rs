//! Steps on block-sparse operands. A dense operand takes part as a single block.

mod collect;
pub mod operand;
mod product;

use std::borrow::Cow;

pub use collect::{blocks_to_cells, collect, put_in_cells};
pub use product::multiply;

use self::operand::Blocks;
use super::Labeled;
use crate::base::axes::{PerAxis, has, picked, place_of};
use crate::{Result, Scalar};

impl<T: Scalar> Labeled<Blocks<'_, T>> {
    pub fn without_unit_axes(mut self) -> Result<Self> {
        let shape = self.tensor.block_map.shape();
        if has(&shape, 1) {
            let kept: PerAxis = (0..shape.len()).filter(|&axis| shape[axis] != 1).collect();
            self.tensor.block_map = Cow::Owned(self.tensor.block_map.try_clone()?.keeping(&kept));
            self.labels = picked(&self.labels, &kept);
        }
        Ok(self)
    }

    /// Cuts the axes that it shares with `other` wherever that is cut. One whole block, as a dense operand is,
    /// keeps only the parts that meet a block there.
    fn cut_like(&mut self, other: &Labeled<Blocks<'_, T>>) -> Result<()> {
        let partners: PerAxis<_> = self.labels.iter().map(|&label| other.axis_of(label)).collect();
        if self.tensor.block_map.is_one_block() {
            self.tensor.block_map = Cow::Owned(
                self.tensor.block_map.parts_meeting(&other.tensor.block_map, &partners)?,
            );
            return Ok(());
        }
        self.tensor.refine(|axis| Some(&other.tensor.block_map.cuts[partners[axis]?]))
    }

    /// Takes the diagonal of each repeated label, and sums the labels that are not `needed`.
    pub fn prepared(mut self, needed: &dyn Fn(usize) -> bool) -> Result<Self> {
        let twins: PerAxis =
            self.labels.iter().filter_map(|&label| place_of(&self.labels, label)).collect();
        let firsts: PerAxis = (0..twins.len()).filter(|&axis| twins[axis] == axis).collect();
        if firsts.len() < twins.len() {
            self.tensor.block_map = Cow::Owned(self.tensor.block_map.diagonal(&twins)?);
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
        let cuts = axes.iter().map(|&axis| self.tensor.block_map.cuts[axis].clone()).collect();
        Ok(Labeled::new(collect(&[&self.tensor], &axes, cuts)?, labels))
    }
}
