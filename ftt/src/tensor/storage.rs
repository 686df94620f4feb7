//! Markers for the kinds of storage, and the rule that gives a result's.
//!
//! A result's storage follows from the operands' types, never from their values. It is the first of
//! these that any operand has: [`Dense`], [`Any`], [`Sparse`], [`BlockSparse`].
//!
//! ```
//! use ftt::storage::Output;
//! use ftt::{Tensor, einsum};
//!
//! fn matmul<A, B>(a: &A, b: &B) -> Output<A, B>
//! where
//!     A: Tensor,
//!     B: Tensor<Scalar = A::Scalar>,
//! {
//!     einsum!("ij,jk->ik", a, b)
//! }
//! ```
//!
//! In generic code such a result has only the methods of [`Tensor`]. `output = dense` or `output = sparse`
//! gives a concrete type, and `.into()` an [`AnyTensor`].

use super::{AnyTensor, BlockSparseTensor, DenseTensor, SparseTensor, Tensor};
use crate::Scalar;
pub(crate) use sealed::Kind;

/// A kind of storage. This trait is sealed.
pub trait Storage: sealed::Sealed + Copy + Default + 'static {
    /// The tensor that holds a result of this kind.
    type Tensor<T: Scalar>: Tensor<Scalar = T, Storage = Self>
        + Into<AnyTensor<T>>
        + Clone
        + Send
        + Sync
        + 'static;

    /// The storage of a result whose operands have this one and `Other`.
    type Join<Other: Storage>: Storage;
}

/// The type of the result for operands of types `A` and `B`, or for one operand of type `A`.
///
/// For more operands, nest it from the left: `Output<Output<A, B>, C>`.
pub type Output<A, B = A> =
    <<<A as Tensor>::Storage as Storage>::Join<<B as Tensor>::Storage> as Storage>::Tensor<
        <A as Tensor>::Scalar,
    >;

/// Every cell is stored. Results are [`DenseTensor`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Dense;

/// The storage is known only at run time. Results are [`AnyTensor`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Any;

/// Only the non-zero entries are stored, or one of each orbit. Results are [`SparseTensor`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sparse;

/// Only some dense blocks are stored. Results are [`BlockSparseTensor`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct BlockSparse;

impl Storage for Dense {
    type Tensor<T: Scalar> = DenseTensor<T>;
    type Join<Other: Storage> = Self;
}

impl Storage for Any {
    type Tensor<T: Scalar> = AnyTensor<T>;
    type Join<Other: Storage> = Other::JoinedWithAny;
}

impl Storage for Sparse {
    type Tensor<T: Scalar> = SparseTensor<T>;
    type Join<Other: Storage> = Other::JoinedWithSparse;
}

impl Storage for BlockSparse {
    type Tensor<T: Scalar> = BlockSparseTensor<T>;
    type Join<Other: Storage> = Other;
}

pub(crate) mod sealed {
    use super::{Any, AnyTensor, BlockSparse, Dense, Scalar, Sparse, Storage};

    /// In the order of the rule, so that a result has the least of its operands'.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
    pub enum Kind {
        Dense,
        Any,
        Sparse,
        Blocks,
    }

    #[doc(hidden)]
    pub trait Sealed {
        const KIND: Kind;
        type JoinedWithAny: Storage;
        type JoinedWithSparse: Storage;

        /// Unwraps a result that was computed for [`Self::KIND`].
        fn unwrap<T: Scalar>(result: AnyTensor<T>) -> <Self as Storage>::Tensor<T>
        where
            Self: Storage;
    }

    macro_rules! sealed {
        ($($marker:ident: $kind:ident, joined $any:ident $sparse:ident, $result:pat => $tensor:expr;)*) => {$(
            impl Sealed for $marker {
                const KIND: Kind = Kind::$kind;
                type JoinedWithAny = $any;
                type JoinedWithSparse = $sparse;

                #[inline]
                #[allow(irrefutable_let_patterns)]
                fn unwrap<T: Scalar>(result: AnyTensor<T>) -> <Self as Storage>::Tensor<T> {
                    let $result = result else { unreachable!("this storage was asked for") };
                    $tensor
                }
            }
        )*};
    }
    sealed! {
        Dense: Dense, joined Dense Dense, AnyTensor::Dense(tensor) => tensor;
        Any: Any, joined Any Any, tensor => tensor;
        Sparse: Sparse, joined Any Sparse, AnyTensor::Sparse(tensor) => tensor;
        BlockSparse: Blocks, joined Any Sparse, AnyTensor::BlockSparse(tensor) => tensor;
    }
}
