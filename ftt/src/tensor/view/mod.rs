//! The borrow of any storage that kernels take.

mod constructors;

use std::sync::Arc;

use super::storage::Kind;
use super::structure::{Lent, Structure};
use super::{BlockSparseTensor, DenseTensor, SparseTensor, SymmetricTensor, Tensor, storage};
use crate::base::axes::{PerAxis, contains};
use crate::base::memory;
use crate::index::pattern::Layout;
use crate::kernel::entrywise::partner::Contents;
use crate::kernel::unary::convert;
use crate::kernel::unary::regroup::permute;
use crate::kernel::unary::select::without_zeros;
use crate::kernel::{Dense, Operand, Sparse, Values};
use crate::scalar::{Conjugate, is};
use crate::{Error, Result, Scalar, Shape};

/// A cheap, opaque borrow of a tensor of any storage.
///
/// Views make other people's arrays operands, and are how a storage of your own implements
/// [`Tensor`]. The constructors do not fail: a failure travels in the view, and the call that uses
/// the view reports it.
///
/// ```
/// use ftt::{TensorView, einsum, try_einsum};
///
/// let column_major = [1, 2, 3, 4, 5, 6];
/// let a = TensorView::from_strided([2, 3], [1, 2], 0, &column_major);
/// assert_eq!(einsum!("ij->i", a, output = dense).as_slice(), [9, 12]);
///
/// let too_far = TensorView::from_strided([2, 3], [1, 3], 0, &column_major);
/// assert!(try_einsum!("ij->i", too_far).is_err());
/// ```
#[derive(Clone)]
#[must_use]
pub struct TensorView<'a, T>(Source<'a, T>);

#[derive(Clone)]
enum Source<'a, T> {
    Dense(&'a DenseTensor<T>),
    Strided(Dense<'a, T>),
    Sparse(&'a SparseTensor<T>),
    Structured(Structure<'a, T>),
    /// A sparse tensor made for this view, and perhaps stored with its axes in reverse.
    Built {
        shape: PerAxis,
        stored: Arc<Sparse<'a, T>>,
        reversed: bool,
    },
    Failed {
        shape: PerAxis,
        error: Error,
    },
}

/// Borrowed arrays that single values can be read from.
pub(super) enum Readable<'a, T> {
    RowMajor(&'a [T]),
    Strided(&'a Dense<'a, T>),
    Sparse(Layout<'a>, &'a [T]),
}

impl<'a, T: Scalar> TensorView<'a, T> {
    fn built(shape: &[usize], stored: Result<Sparse<'a, T>>, reversed: bool) -> Self {
        Self::or_failed(
            shape,
            stored.map(|stored| Source::Built {
                shape: shape.into(),
                stored: Arc::new(stored),
                reversed,
            }),
        )
    }

    fn or_failed(shape: &[usize], source: Result<Source<'a, T>>) -> Self {
        source.map_or_else(|error| Self::failed(shape, error), Self)
    }

    pub(crate) fn failed(shape: &[usize], error: Error) -> Self {
        Self(Source::Failed { shape: shape.into(), error })
    }

    #[inline]
    pub(super) fn of_dense(tensor: &'a DenseTensor<T>) -> Self {
        Self(Source::Dense(tensor))
    }

    #[inline]
    pub(super) fn of_sparse(tensor: &'a SparseTensor<T>) -> Self {
        Self(Source::Sparse(tensor))
    }

    pub(crate) fn of_kernel(operand: Operand<'a, T>) -> Self {
        match operand {
            Operand::Dense(dense) => Self(Source::Strided(dense)),
            Operand::Sparse(sparse) => Self::built(&sparse.shape.clone(), Ok(sparse), false),
        }
    }

    pub(super) fn of_blocks(tensor: &'a BlockSparseTensor<T>) -> Self {
        Self(Source::Structured(Structure::Blocks {
            tensor: Lent::Borrowed(tensor),
            is_dual: false,
        }))
    }

    pub(super) fn of_symmetric(tensor: &'a SymmetricTensor<T>) -> Self {
        Self(Source::Structured(Structure::Symmetric(Lent::Borrowed(tensor))))
    }

    /// The storage of a result that has this operand alone.
    pub(crate) fn kind(&self) -> Kind {
        match &self.0 {
            Source::Dense(_) | Source::Strided(_) => Kind::Dense,
            Source::Structured(Structure::Blocks { .. }) => Kind::Blocks,
            _ => Kind::Sparse,
        }
    }

    /// The tensor as it is stored, and whether that has its axes in reverse. For blocks and orbits it is an empty
    /// stand-in.
    #[inline]
    pub(crate) fn plain_operand(&self) -> Result<(Operand<'_, T>, bool)> {
        Ok(match &self.0 {
            Source::Dense(dense) => (Operand::Dense(dense.as_kernel()), false),
            Source::Strided(dense) => (Operand::Dense(dense.borrowed()), false),
            Source::Sparse(sparse) => (Operand::Sparse(sparse.as_kernel()), false),
            Source::Built { stored, reversed, .. } => {
                (Operand::Sparse(stored.borrowed()), *reversed)
            }
            Source::Structured(structure) => {
                (Operand::Sparse(Sparse::zeros(structure.shape())), false)
            }
            Source::Failed { error, .. } => return Err(error.clone()),
        })
    }

    /// As [`plain_operand`](Self::plain_operand), with blocks and orbits expanded.
    fn operand(&self) -> Result<(Operand<'_, T>, bool)> {
        match self.structure() {
            Some(structure) => Ok((Operand::Sparse(without_zeros(structure.entries()?)?), false)),
            None => self.plain_operand(),
        }
    }

    /// The tensor with its axes as its shape has them, sorted anew if need be.
    pub(crate) fn in_own_order(&self) -> Result<Operand<'_, T>> {
        match self.operand()? {
            (Operand::Sparse(stored), true) => Ok(Operand::Sparse(permute(stored, &[1, 0])?)),
            (operand, _) => Ok(operand),
        }
    }

    /// As [`in_own_order`](Self::in_own_order), with blocks as they are.
    pub(crate) fn contents(&self) -> Result<Contents<'_, T>> {
        match self.stored_blocks() {
            Some(tensor) => Ok(Contents::Blocks(tensor.block_map(), tensor.values()?)),
            None => self.in_own_order().map(Contents::Plain),
        }
    }

    /// A sparse tensor with `value` at each entry of this one, which is not dense.
    pub(crate) fn filled_with<U: Scalar>(&self, value: U) -> Result<TensorView<'_, U>> {
        let (operand, reversed) = match self.structure() {
            Some(structure) => (Operand::Sparse(structure.entries()?), false),
            None => self.plain_operand()?,
        };
        let Operand::Sparse(Sparse { shape, split, pattern, .. }) = operand else {
            unreachable!("a dense tensor has no pattern")
        };
        let values = Values::Owned(memory::repeated(value, pattern.len())?);
        Ok(TensorView::built(self.shape(), Ok(Sparse { shape, split, pattern, values }), reversed))
    }

    pub(crate) fn conjugated(&self) -> Self
    where
        T: Conjugate,
    {
        let is_real = is::<T, f64>() || is::<T, f32>();
        let mut view = if is_real { self.clone() } else { self.mapped(&T::conjugate) };
        if let Source::Structured(Structure::Blocks { is_dual, .. }) = &mut view.0 {
            *is_dual = !*is_dual;
        }
        view
    }

    /// A view that owns a copy, with `map`, which must commute with negation, applied to each value.
    pub(crate) fn mapped(&self, map: &(dyn Fn(T) -> T + Sync)) -> Self {
        if let Some(structure) = self.structure() {
            return Self::or_failed(self.shape(), structure.mapped(map).map(Source::Structured));
        }
        let source = self.operand().and_then(|(operand, reversed)| match operand {
            Operand::Dense(dense) => {
                let mut cells = convert::into_cells(dense)?;
                convert::map_values(&mut cells, map)?;
                Ok(Source::Strided(Dense::row_major(self.shape(), Values::Owned(cells))))
            }
            Operand::Sparse(sparse) => {
                let stored = Arc::new(convert::map_entries(sparse, map)?.into_owned()?);
                Ok(Source::Built { shape: self.shape().into(), stored, reversed })
            }
        });
        Self::or_failed(self.shape(), source)
    }

    /// The transpose of a sparse matrix that was built for this view.
    #[cfg(feature = "faer")]
    pub(crate) fn transposed(mut self) -> Self {
        if let Source::Built { reversed, .. } = &mut self.0 {
            *reversed = !*reversed;
        }
        if let Source::Built { shape, .. } | Source::Failed { shape, .. } = &mut self.0 {
            shape.reverse();
        }
        self
    }

    /// A view whose stored order is the lexicographic one.
    pub(super) fn ordered(self) -> Self {
        if let Some(structure) = self.structure() {
            return Self::built(self.shape(), structure.entries(), false);
        }
        let Source::Built { reversed: true, .. } = self.0 else { return self };
        Self::built(self.shape(), self.to_sparse().map(SparseTensor::into_kernel), false)
    }

    #[inline]
    #[track_caller]
    pub(super) fn readable(&self) -> Readable<'_, T> {
        match &self.0 {
            Source::Dense(dense) => Readable::RowMajor(dense.as_slice()),
            Source::Strided(dense) => Readable::Strided(dense),
            Source::Sparse(sparse) => Readable::Sparse(sparse.parts().0, sparse.parts().1),
            Source::Built { stored, .. } => Readable::Sparse(stored.layout(), &stored.values),
            Source::Structured(_) => unreachable!("it is read by its own methods"),
            Source::Failed { error, .. } => panic!("{error}"),
        }
    }

    #[track_caller]
    pub(super) fn len(&self) -> usize {
        if let Some(structure) = self.structure() {
            return structure.len();
        }
        match self.readable() {
            Readable::RowMajor(values) | Readable::Sparse(_, values) => values.len(),
            Readable::Strided(dense) => dense.len(),
        }
    }

    #[inline]
    #[track_caller]
    pub(super) fn value_at(&self, coords: &[usize]) -> Option<T> {
        if let Some(structure) = self.structure() {
            return contains(self.shape(), coords).then(|| structure.value_at(coords));
        }
        let readable = self.readable();
        contains(self.shape(), coords).then(|| match readable {
            Readable::RowMajor(cells) => cells[coords
                .iter()
                .zip(self.shape())
                .fold(0, |place, (coord, extent)| place * extent + coord)]
            .clone(),
            Readable::Strided(dense) => dense.at(coords).clone(),
            Readable::Sparse(layout, values) => {
                let entry = match self.0 {
                    Source::Built { reversed: true, .. } => layout.find(&[coords[1], coords[0]]),
                    _ => layout.find(coords),
                };
                entry.map_or_else(T::zero, |entry| values[entry].clone())
            }
        })
    }
}

impl<'a, T> TensorView<'a, T> {
    /// The extent of each axis.
    #[inline]
    pub fn shape(&self) -> &[usize] {
        match &self.0 {
            Source::Dense(dense) => dense.shape(),
            Source::Strided(dense) => &dense.shape,
            Source::Sparse(sparse) => sparse.shape(),
            Source::Structured(structure) => structure.shape(),
            Source::Built { shape, .. } | Source::Failed { shape, .. } => shape,
        }
    }

    #[inline]
    pub(crate) fn structure(&self) -> Option<&Structure<'a, T>> {
        if let Source::Structured(structure) = &self.0 { Some(structure) } else { None }
    }

    /// Why this view could not be built.
    #[inline]
    pub(crate) fn failure(&self) -> Option<&Error> {
        if let Source::Failed { error, .. } = &self.0 { Some(error) } else { None }
    }

    /// Also that a multiple finds the memory for its values.
    #[inline]
    pub(crate) fn check_built(&self) -> Result<()> {
        match &self.0 {
            Source::Failed { error, .. } => Err(error.clone()),
            Source::Structured(Structure::Blocks { tensor, .. }) => tensor.values().map(drop),
            _ => Ok(()),
        }
    }

    /// The tensor that holds its blocks, whichever way its axes point.
    pub(crate) fn stored_blocks(&self) -> Option<&BlockSparseTensor<T>> {
        if let Structure::Blocks { tensor, .. } = self.structure()? { Some(tensor) } else { None }
    }

    /// The tensor, if this is a block-sparse one as it is stored.
    pub(crate) fn as_blocks(&self) -> Option<&BlockSparseTensor<T>> {
        match self.structure()? {
            Structure::Blocks { tensor, is_dual: false } => Some(tensor),
            _ => None,
        }
    }

    /// The cells, if this is a whole dense tensor.
    #[inline]
    pub(crate) fn as_row_major(&self) -> Option<&[T]> {
        match &self.0 {
            Source::Dense(dense) => Some(dense.as_slice()),
            Source::Strided(dense) => dense.as_row_major(),
            _ => None,
        }
    }
}

impl<T: Scalar> Tensor for TensorView<'_, T> {
    type Scalar = T;
    type Storage = storage::Any;

    #[inline]
    fn shape(&self) -> impl Shape {
        self.shape()
    }

    #[inline]
    fn view(&self) -> TensorView<'_, T> {
        match &self.0 {
            // A clone would copy the cells that a conjugate owns.
            Source::Strided(dense) => TensorView(Source::Strided(dense.borrowed())),
            _ => self.clone(),
        }
    }
}
