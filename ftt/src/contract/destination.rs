//! Where `add_to` and `write_to` put a result.

use super::Call;
use super::bind::{Bound, Output};
use crate::error::error;
use crate::index::{PerAxis, volume};
use crate::kernel::convert::dense_zeros;
use crate::kernel::dense::{Loops, multiply_loops};
use crate::kernel::{Prior, sparse};
use crate::scalar::accumulate;
use crate::storage::Kind;
use crate::watch::Watch;
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, Result, Scalar, SparseTensor, SymmetricTensor,
    Tensor,
};
use sealed::{Place, Sealed};

/// Something that a result with scalars `T` can be added or written to: a [`DenseTensor`], a
/// [`SparseTensor`], a [`BlockSparseTensor`], an [`AnyTensor`], a struct that [derives
/// `Tensor`](macro@crate::Tensor) around one of those, an ndarray array, or a `T` for a result with no
/// axes.
///
/// A destination keeps its shape and its storage, and a block-sparse one its layout: a value that its
/// charges forbid is an error, and so is an `AnyTensor` that is symmetric. This trait is sealed.
#[diagnostic::on_unimplemented(
    message = "a result with `{T}` values cannot be put in `{Self}`",
    label = "not a destination for this result",
    note = "a destination is `&mut` a tensor with the operands' scalar type, or `&mut` that scalar"
)]
pub trait Destination<T>: Sealed<T> {}

pub mod sealed {
    #![allow(missing_docs)]

    use crate::index::PerAxis;
    use crate::{BlockSparseTensor, SparseTensor};

    pub enum Place<'a, T> {
        /// A shape, and its cells in row-major order.
        Dense(PerAxis, &'a mut [T]),
        Sparse(&'a mut SparseTensor<T>),
        Blocks(&'a mut BlockSparseTensor<T>),
        /// The shape of a symmetric tensor, which refuses every result.
        Symmetric(&'a [usize]),
        /// Dense cells in another order, which take a finished result.
        Scattered(Box<dyn Scattered<T> + 'a>),
    }

    pub trait Scattered<T> {
        fn shape(&self) -> &[usize];

        /// Visits every cell in row-major order.
        fn each_cell(&mut self, visit: &mut dyn FnMut(&mut T));
    }

    #[doc(hidden)]
    pub trait Sealed<T> {
        fn place(&mut self) -> Place<'_, T>;
    }
}

impl<T: Scalar> Destination<T> for T {}

impl<T: Scalar> Sealed<T> for T {
    fn place(&mut self) -> Place<'_, T> {
        Place::Dense(PerAxis::new(), std::slice::from_mut(self))
    }
}

impl<T: Scalar> Destination<T> for DenseTensor<T> {}

impl<T: Scalar> Sealed<T> for DenseTensor<T> {
    fn place(&mut self) -> Place<'_, T> {
        let (shape, cells) = self.parts_mut();
        Place::Dense(PerAxis::from_slice(shape), cells)
    }
}

impl<T: Scalar> Destination<T> for SparseTensor<T> {}

impl<T: Scalar> Sealed<T> for SparseTensor<T> {
    fn place(&mut self) -> Place<'_, T> {
        Place::Sparse(self)
    }
}

impl<T: Scalar> Destination<T> for BlockSparseTensor<T> {}

impl<T: Scalar> Sealed<T> for BlockSparseTensor<T> {
    fn place(&mut self) -> Place<'_, T> {
        Place::Blocks(self)
    }
}

impl<T: Scalar> Destination<T> for AnyTensor<T> {}

impl<T: Scalar> Sealed<T> for AnyTensor<T> {
    fn place(&mut self) -> Place<'_, T> {
        match self {
            Self::Dense(dense) => dense.place(),
            Self::Sparse(sparse) => sparse.place(),
            Self::BlockSparse(blocks) => Place::Blocks(blocks),
            Self::Symmetric(symmetric) => Place::Symmetric(SymmetricTensor::shape(symmetric)),
        }
    }
}

impl<T> Place<'_, T> {
    pub(crate) fn shape(&self) -> &[usize] {
        match self {
            Self::Dense(shape, _) => shape,
            Self::Sparse(sparse) => SparseTensor::shape(sparse),
            Self::Blocks(blocks) => BlockSparseTensor::shape(blocks),
            Self::Symmetric(shape) => shape,
            Self::Scattered(cells) => cells.shape(),
        }
    }
}

impl<'a, T: Scalar> Call<'a, T> {
    #[inline]
    pub(crate) fn evaluate_into(
        &self,
        destination: &mut (impl Destination<T> + ?Sized),
        prior: Prior,
    ) -> Result<()> {
        self.evaluate_at(&mut destination.place(), prior)
    }

    #[inline(never)]
    pub(crate) fn evaluate_at(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        let (shape, cells) = match place {
            Place::Dense(shape, cells) => (&shape[..], &mut **cells),
            Place::Scattered(destination) => {
                let (bound, output) = self.bound_for(destination.shape())?;
                let mut cells = dense_zeros(&output.shape)?;
                self.write(bound, &output, &mut cells, Prior::Zeros)?;
                let mut values = cells.into_iter();
                destination.each_cell(&mut |cell| match (values.next(), prior) {
                    (Some(value), Prior::Addend) => accumulate(cell, value),
                    (Some(value), _) => *cell = value,
                    (None, _) => unreachable!("the shapes are the same"),
                });
                return Ok(());
            }
            Place::Blocks(destination) => {
                self.bound_for(BlockSparseTensor::shape(destination))?;
                return destination
                    .take_in(&self.evaluate(Kind::Any)?.view(), prior == Prior::Addend);
            }
            Place::Symmetric(_) => {
                return Err(error!(
                    Value,
                    "a symmetric tensor cannot be a destination; convert it with `into_sparse`"
                ));
            }
            Place::Sparse(destination) => {
                let (bound, output) = self.bound_for(SparseTensor::shape(destination))?;
                let mut result = self.to_sparse(bound, &output)?;
                if prior == Prior::Addend {
                    result = sparse::add(destination.as_kernel(), result)?;
                }
                **destination = SparseTensor::from_kernel(result)?;
                return Ok(());
            }
        };
        // Kernels rely on it: different tuples are different cells.
        assert!(volume(shape) == Some(cells.len()));
        let (mut loops, mut result_shape) = (Loops::default(), PerAxis::new());
        if let Some(inputs) = self.direct_loops(&mut loops, &mut result_shape)
            && result_shape.iter().eq(shape)
        {
            return multiply_loops(&mut loops, [0; 3], inputs, cells, prior, Watch::NONE);
        }
        let (bound, output) = self.bound_for(shape)?;
        self.write(bound, &output, cells, prior)
    }

    pub(super) fn bound_for(&self, shape: &[usize]) -> Result<(Bound<'a, T>, Output)> {
        let (bound, output) = Bound::new(self.expression, self.operands)?;
        if output.shape[..] != *shape {
            // The copy of a finished result has no labels to name.
            let term = Some(&self.expression.output).filter(|_| !self.expression.labels.is_empty());
            let term = term
                .map_or_else(String::new, |term| format!(" (`{}`)", self.expression.spell(term)));
            let wanted = &output.shape[..];
            return Err(error!(
                Shape,
                "the result{term} has shape {wanted:?}, but the destination has shape {shape:?}"
            ));
        }
        Ok((bound, output))
    }
}
