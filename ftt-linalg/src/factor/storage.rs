//! The storages that can be factorized. A dense tensor takes part as one block.

use std::borrow::Cow;

use ftt::blocks::BlockLayout;
use ftt::{BlockSparseTensor, DenseTensor, Tensor};

use crate::error::with_capacity;
use crate::{Float, Result};

/// A [`DenseTensor`] or a [`BlockSparseTensor`] of floats. Its factors have its type. It is sealed, and its hidden items are not public.
pub trait Factorizable: Tensor<Scalar: Float> + InBlocks {}

pub trait InBlocks: Tensor + Sized {
    #[doc(hidden)]
    fn in_blocks(tensor: &Self) -> Result<Cow<'_, BlockSparseTensor<Self::Scalar>>>;
    #[doc(hidden)]
    fn of_blocks(blocks: BlockSparseTensor<Self::Scalar>) -> Result<Self>;
}

impl<T: Float> Factorizable for BlockSparseTensor<T> {}

impl<T: Float> InBlocks for BlockSparseTensor<T> {
    fn in_blocks(tensor: &Self) -> Result<Cow<'_, Self>> {
        Ok(Cow::Borrowed(tensor))
    }

    fn of_blocks(blocks: Self) -> Result<Self> {
        Ok(blocks)
    }
}

impl<T: Float> Factorizable for DenseTensor<T> {}

impl<T: Float> InBlocks for DenseTensor<T> {
    fn in_blocks(tensor: &Self) -> Result<Cow<'_, BlockSparseTensor<T>>> {
        let sizes = tensor.shape().iter().map(|&extent| vec![extent; extent.min(1)]);
        let mut cells = with_capacity(tensor.as_slice().len())?;
        cells.extend_from_slice(tensor.as_slice());
        let block = (!cells.is_empty()).then(|| (vec![0; tensor.shape().len()], cells));
        Ok(Cow::Owned(BlockSparseTensor::from_blocks(BlockLayout::new(sizes)?, block)?))
    }

    fn of_blocks(blocks: BlockSparseTensor<T>) -> Result<Self> {
        Ok(blocks.to_dense()?)
    }
}
