//! Fitting a tensor of any storage into a layout of blocks.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::BlockSparseTensor;
use crate::base::axes::PerAxis;
use crate::base::memory;
use crate::error::error;
use crate::index::blocks::map::BlockMap;
use crate::index::pattern::Cursor;
use crate::kernel::blocks::collect;
use crate::kernel::blocks::operand::{Blocks, first_filled};
use crate::kernel::{Held, Operand, Sparse};
use crate::tensor::Structure;
use crate::{ErrorKind, Result, Scalar, TensorView};

/// What becomes of an allowed block that holds only zeros.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Zeros {
    Drop,
    /// It stays if it comes from a stored block.
    KeepStored,
}

impl<T: Scalar> BlockSparseTensor<T> {
    /// The sum of this tensor and `term`, in this tensor's layout.
    pub(super) fn plus(&self, term: &TensorView<'_, T>, zeros: Zeros) -> Result<Self> {
        let are_optional = self.layout.charges.as_ref().is_some_and(|charges| charges.are_optional);
        match self.plus_within_charges(term, zeros) {
            Err(error) if are_optional && error.kind() == ErrorKind::Value => {
                let mut plain = self.with_values(memory::copied(self.values()?)?);
                plain.layout.charges = None;
                plain.plus_within_charges(term, zeros)
            }
            outcome => outcome,
        }
    }

    fn plus_within_charges(&self, term: &TensorView<'_, T>, zeros: Zeros) -> Result<Self> {
        term.check_built()?;
        if term.shape() != self.shape() {
            return Err(error!(
                Shape,
                "the tensor has shape {:?}, but the blocks cover {:?}",
                term.shape(),
                self.shape()
            ));
        }
        let term = match term.structure() {
            Some(Structure::Blocks { tensor, .. }) => {
                self.allowed_part(tensor.as_kernel()?, zeros)?
            }
            _ => match term.in_own_order()? {
                Operand::Dense(dense) => {
                    self.allowed_part(Blocks::from_dense(dense), Zeros::Drop)?
                }
                Operand::Sparse(sparse) => self.blocks_around(&sparse)?,
            },
        };
        let axes: PerAxis = (0..self.shape().len()).collect();
        let sum = collect(&[&self.as_kernel()?, &term], &axes, self.layout.cuts.clone())?;
        Ok(Self::from_kernel(sum, self.layout.charges.clone()))
    }

    fn allowed_part<'a>(&self, mut term: Blocks<'a, T>, zeros: Zeros) -> Result<Blocks<'a, T>> {
        term.refine(|axis| Some(&self.layout.cuts[axis]))?;
        let mut blocks = memory::with_capacity(term.block_map.blocks.len())?;
        for block in &term.block_map.blocks {
            let home = self.block_map.around(&term.block_map.corner(&block.coords));
            if zeros == Zeros::Drop || self.layout.forbids(&home).is_some() {
                let Some(cell) = first_filled(&term.block_map, block, term.data.cells()) else {
                    continue;
                };
                self.layout.check_cell(&cell, &home)?;
            }
            blocks.push(block.clone());
        }
        Ok(Blocks {
            block_map: Cow::Owned(BlockMap { cuts: term.block_map.cuts.clone(), blocks }),
            data: term.data,
        })
    }

    fn blocks_around(&self, sparse: &Sparse<'_, T>) -> Result<Blocks<'static, T>> {
        let each_cell = |visit: &mut dyn FnMut(usize, &[usize]) -> Result<()>| {
            let (mut cursor, mut cell) = (None, sparse.shape.clone());
            (0..sparse.len()).try_for_each(|entry| {
                cursor.get_or_insert_with(|| Cursor::new(sparse.layout(), entry)).seek(
                    &sparse.pattern,
                    entry,
                    &mut cell,
                );
                visit(entry, &cell)
            })
        };
        let mut filled = BTreeSet::new();
        each_cell(&mut |_, cell| {
            let block = self.block_map.around(cell);
            if filled.insert(block.clone()) { self.layout.check_cell(cell, &block) } else { Ok(()) }
        })?;
        let block_map = BlockMap::packed(self.layout.cuts.clone(), filled.into_iter().collect())?;
        let mut values = memory::zeros(block_map.cells())?;
        each_cell(&mut |entry, cell| {
            values[block_map.place_of(cell).expect("just listed")] = sparse.values[entry].clone();
            Ok(())
        })?;
        Ok(Blocks { block_map: Cow::Owned(block_map), data: Held::Owned(values) })
    }
}
