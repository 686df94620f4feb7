//! The `Tensor` trait, and the storages that implement it.

mod any;
pub(crate) mod arrays;
pub(crate) mod blocks;
mod builder;
mod compressed;
pub(crate) mod cut;
mod dense;
mod dense_view;
mod display;
mod entries;
mod reshape;
mod sparse;
pub mod storage;
mod structure;
pub(crate) mod symmetric;
mod view;

use std::fmt::Debug;
use std::ops::Deref;

pub use any::AnyTensor;
pub use blocks::BlockSparseTensor;
pub use builder::SparseBuilder;
pub use cut::Cut;
pub use dense::DenseTensor;
pub(crate) use dense::addressable_cells;
pub use dense_view::{DenseView, DenseViewMut};
pub use entries::Coords;
pub(crate) use reshape::check_permutation;
pub use sparse::SparseTensor;
pub(crate) use structure::Structure;
pub use symmetric::{SymmetricTensor, Symmetry};
pub use view::TensorView;

use self::storage::Storage;
use crate::base::axes::cells;
use crate::kernel::blocks::blocks_to_cells;
use crate::kernel::unary::convert;
use crate::{Result, Scalar};

/// The extents of a tensor's axes, borrowed or computed: a slice, a `Vec`, or anything else with these
/// bounds.
///
/// `&*shape` is the slice, so two are compared by `*a.shape() == *b.shape()`.
pub trait Shape: Deref<Target = [usize]> + AsRef<[usize]> + Debug {}

impl<S: Deref<Target = [usize]> + AsRef<[usize]> + Debug> Shape for S {}

/// Anything that can be an operand: dense, sparse, or a storage of your own.
///
/// An implementation gives a shape and a [`TensorView`]; everything else is provided. The provided
/// methods call [`view`](Self::view) each time, so override those that your storage answers faster.
///
/// References to a tensor are tensors. On a `&mut`, this trait's methods therefore come before the
/// tensor's own of the same name; `(*a).shape()` reaches those.
///
/// ```
/// use ftt::{DenseTensor, Shape, Tensor, TensorView, einsum, storage};
///
/// struct Diagonal(Vec<f64>);
///
/// impl Tensor for Diagonal {
///     type Scalar = f64;
///     type Storage = storage::Sparse;
///
///     fn shape(&self) -> impl Shape {
///         vec![self.0.len(); 2]
///     }
///
///     fn view(&self) -> TensorView<'_, f64> {
///         let entries = self.0.iter().enumerate().map(|(n, &value)| ([n, n], value));
///         TensorView::from_entries([self.0.len(); 2], entries)
///     }
/// }
///
/// let x = DenseTensor::from_vec([2], vec![1.0, 10.0])?;
/// assert_eq!(einsum!("ij,j->i", Diagonal(vec![2.0, 3.0]), x).as_slice(), [2.0, 30.0]);
/// # Ok::<(), ftt::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a tensor",
    label = "every operand must be a tensor",
    note = "make one with `DenseTensor::from_vec` or `SparseTensor::from_entries`, or implement `ftt::Tensor`"
)]
pub trait Tensor {
    /// The type of the values.
    type Scalar: Scalar;

    /// The kind of storage, which decides that of results. See [`storage`].
    type Storage: Storage;

    /// Not public: whether the view is sure to hold neither blocks nor orbits, so that a call need not compile
    /// the code for those.
    #[doc(hidden)]
    const __IS_PLAIN: bool = false;

    /// The extent of each axis.
    fn shape(&self) -> impl Shape;

    /// The tensor in the form that kernels take.
    fn view(&self) -> TensorView<'_, Self::Scalar>;

    /// The number of axes.
    fn rank(&self) -> usize {
        self.shape().len()
    }

    /// The number of [`entries`](Self::entries).
    ///
    /// # Panics
    ///
    /// If the view could not be built.
    #[track_caller]
    fn nnz(&self) -> usize {
        self.view().len()
    }

    /// The share of cells that are entries; zero for a tensor with no cells.
    ///
    /// # Panics
    ///
    /// If the view could not be built.
    #[track_caller]
    fn density(&self) -> f64 {
        self.nnz() as f64 / cells(&self.shape()).max(1.0)
    }

    /// The value at `coords`, which is zero if nothing is stored there; `None` outside the shape.
    ///
    /// # Panics
    ///
    /// If the view could not be built.
    #[track_caller]
    fn get(&self, coords: impl AsRef<[usize]>) -> Option<Self::Scalar> {
        self.view().value_at(coords.as_ref())
    }

    /// Every entry that is not a structural zero, in lexicographic order: all cells of a dense
    /// tensor or of a stored block, the stored ones of a sparse tensor, and whole orbits of a
    /// symmetric one. For blocks, orbits and compressed columns, this sorts a copy.
    ///
    /// # Panics
    ///
    /// If the view could not be built, or there is no memory for that copy.
    #[track_caller]
    fn entries(&self) -> impl Iterator<Item = (Coords, Self::Scalar)> {
        entries::Entries::new(self.view())
    }

    /// As [`entries`](Self::entries), with the coordinates in an array that a pattern can take apart.
    ///
    /// ```
    /// use ftt::{SparseTensor, Tensor};
    ///
    /// for ([i, j], value) in SparseTensor::<f64>::identity(3)?.array_entries() {
    ///     assert_eq!((i, value), (j, 1.0));
    /// }
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If the rank is not `N`, and as for [`entries`](Self::entries).
    #[track_caller]
    fn array_entries<const N: usize>(&self) -> impl Iterator<Item = ([usize; N], Self::Scalar)> {
        let rank = self.rank();
        assert!(
            rank == N,
            "the tensor has rank {rank}, but arrays of {N} coordinates are asked for"
        );
        self.entries().map(|(coords, value)| (std::array::from_fn(|axis| coords[axis]), value))
    }

    /// A dense copy.
    ///
    /// # Errors
    ///
    /// If the view could not be built, or the cells are too many to allocate.
    fn to_dense(&self) -> Result<DenseTensor<Self::Scalar>> {
        let view = self.view();
        let cells = match view.structure() {
            Some(Structure::Blocks { tensor, .. }) => blocks_to_cells(tensor.as_kernel()?)?,
            _ => convert::into_cells(convert::into_dense(view.in_own_order()?)?)?,
        };
        Ok(DenseTensor::from_parts(view.shape(), cells))
    }

    /// A sparse copy, without the zeros.
    ///
    /// # Errors
    ///
    /// If the view could not be built, or the entries are too many to allocate.
    fn to_sparse(&self) -> Result<SparseTensor<Self::Scalar>> {
        SparseTensor::from_kernel(convert::into_sparse(self.view().in_own_order()?)?)
    }
}

/// The checked way to wrap a tensor in a type that [derives `Tensor`](macro@crate::Tensor).
pub trait FromTensor: Tensor + Sized {
    /// The type of the field.
    type Inner: Tensor;

    /// Wraps `tensor`.
    ///
    /// # Errors
    ///
    /// If it has another rank than this type declares.
    fn from_tensor(tensor: Self::Inner) -> Result<Self>;
}

macro_rules! forward_through_pointer {
    ($($pointer:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<X: Tensor + ?Sized> Tensor for $pointer {
            type Scalar = X::Scalar;
            type Storage = X::Storage;
            const __IS_PLAIN: bool = X::__IS_PLAIN;

            fn shape(&self) -> impl Shape {
                X::shape(self)
            }

            fn view(&self) -> TensorView<'_, X::Scalar> {
                X::view(self)
            }

            fn nnz(&self) -> usize {
                X::nnz(self)
            }

            fn get(&self, coords: impl AsRef<[usize]>) -> Option<X::Scalar> {
                X::get(self, coords)
            }

            fn entries(&self) -> impl Iterator<Item = (Coords, X::Scalar)> {
                X::entries(self)
            }

            fn to_dense(&self) -> Result<DenseTensor<X::Scalar>> {
                X::to_dense(self)
            }

            fn to_sparse(&self) -> Result<SparseTensor<X::Scalar>> {
                X::to_sparse(self)
            }
        }
    )*};
}
// Not `Box`, `Rc` or `Arc`: there the trait would hide the own methods of what they hold. The macros
// dereference those.
forward_through_pointer!(&X, &mut X);
