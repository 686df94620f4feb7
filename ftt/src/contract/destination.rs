//! Where `add_to` and `write_to` put a result.

use crate::base::axes::PerAxis;
use crate::error::error;
use crate::storage::Kind;
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, DenseViewMut, Error, Result, Scalar, SparseTensor,
    SymmetricTensor, Tensor, TensorView,
};
use sealed::{Place, Sealed};

/// Something that a result with scalars `T` can be added or written to: a [`DenseTensor`], a
/// [`SparseTensor`], a [`BlockSparseTensor`], an [`AnyTensor`], a [`DenseViewMut`], a struct that [derives
/// `Tensor`](macro@crate::Tensor) around one of those, an ndarray array, a slice, array or `Vec` for a
/// result with one axis, or a `T` for one with none.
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

    use crate::base::axes::PerAxis;
    use crate::{BlockSparseTensor, SparseTensor};

    pub enum Place<'a, T> {
        /// A shape, and its cells in row-major order.
        Dense(PerAxis, &'a mut [T]),
        Sparse(&'a mut SparseTensor<T>),
        Blocks(&'a mut BlockSparseTensor<T>),
        /// The shape of a symmetric tensor, which refuses every result.
        Symmetric(&'a [usize]),
        /// Some cells of a slice.
        Strided(crate::tensor::DenseViewMut<'a, T>),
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

impl<T: Scalar> Destination<T> for DenseViewMut<'_, T> {}

impl<T: Scalar> Sealed<T> for DenseViewMut<'_, T> {
    fn place(&mut self) -> Place<'_, T> {
        match self.as_kernel_mut().row_major_span() {
            Some(span) => {
                let cells = self.as_kernel_mut();
                Place::Dense(cells.shape, &mut cells.data[span])
            }
            None => Place::Strided(self.reborrowed()),
        }
    }
}

macro_rules! vectors {
    ($([$($parameters:tt)*] $vector:ty),*) => {$(
        impl<T: Scalar, $($parameters)*> Destination<T> for $vector {}

        impl<T: Scalar, $($parameters)*> Sealed<T> for $vector {
            fn place(&mut self) -> Place<'_, T> {
                Place::Dense(PerAxis::from_slice(&[self.len()]), self)
            }
        }
    )*};
}
vectors!([] [T], [] Vec<T>, [const LEN: usize] [T; LEN]);

#[cold]
pub fn refuse_symmetric() -> Error {
    error!(Value, "a symmetric tensor cannot be a destination; convert it with `into_sparse`")
}

impl<T: Scalar> Place<'_, T> {
    /// The memory of those of its arrays that storing replaces.
    pub(crate) fn replaced_bytes(&self) -> usize {
        match self {
            Self::Sparse(sparse) => sparse.bytes(),
            Self::Blocks(blocks) => blocks.bytes(),
            _ => 0,
        }
    }

    /// A copy of cells that are not in row-major order.
    pub(crate) fn copy_cells(&mut self) -> Result<DenseTensor<T>> {
        match self {
            Self::Strided(view) => view.to_dense(),
            Self::Scattered(source) => {
                let mut copy = DenseTensor::<T>::zeros(source.shape())?;
                let mut slots = copy.as_mut_slice().iter_mut();
                source.each_cell(&mut |cell| {
                    slots.next().expect("the shapes are the same").clone_from(cell)
                });
                Ok(copy)
            }
            _ => unreachable!("its values lie in order"),
        }
    }
}

impl<T> Place<'_, T> {
    /// Its values, if a zero may be among them. Where blocks find no memory for theirs, the general way reports that.
    pub(crate) fn values(&mut self) -> Option<&mut [T]> {
        match self {
            Self::Dense(_, cells) => Some(cells),
            Self::Blocks(blocks) => blocks.values_mut().ok(),
            _ => None,
        }
    }

    /// Its values and those of `other`, if they stand for the same cells.
    pub(crate) fn beside<'o>(
        &mut self,
        other: &'o TensorView<'_, T>,
    ) -> Option<(&mut [T], &'o [T])> {
        let values = match self {
            Self::Dense(shape, _) if shape[..] == *other.shape() => other.as_row_major()?,
            Self::Blocks(blocks) => {
                other.as_blocks().filter(|other| other.has_blocks_of(blocks))?.values().ok()?
            }
            _ => return None,
        };
        Some((self.values()?, values))
    }

    /// The storage that suits a result on its way here.
    pub(crate) fn storage(&self) -> Kind {
        match self {
            Self::Sparse(_) => Kind::Sparse,
            Self::Blocks(_) | Self::Symmetric(_) => Kind::Any,
            Self::Dense(..) | Self::Strided(_) | Self::Scattered(_) => Kind::Dense,
        }
    }

    pub(crate) fn shape(&self) -> &[usize] {
        match self {
            Self::Dense(shape, _) => shape,
            Self::Sparse(sparse) => SparseTensor::shape(sparse),
            Self::Blocks(blocks) => BlockSparseTensor::shape(blocks),
            Self::Symmetric(shape) => shape,
            Self::Strided(view) => DenseViewMut::shape(view),
            Self::Scattered(cells) => cells.shape(),
        }
    }
}
