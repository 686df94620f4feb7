//! Sparse and dense tensor algebra, with an `einsum!` that is checked at compile time.
//!
//! ```
//! use ftt::{DenseTensor, SparseTensor, Tensor, einsum};
//!
//! let a = SparseTensor::from_entries([2, 3], [([0, 1], 2.0), ([1, 2], 3.0)])?;
//! let b = DenseTensor::from_vec([3, 2], vec![1.0; 6])?;
//!
//! let c = einsum!("ij,jk->ik", a, b);
//! assert_eq!(c.get([1, 0]), Some(3.0));
//! # Ok::<(), ftt::Error>(())
//! ```
//!
//! | To | Use |
//! | --- | --- |
//! | hold data | [`SparseTensor`], [`DenseTensor`], or [`AnyTensor`] for any storage |
//! | use conserved charges, or symmetries | [`BlockSparseTensor`], [`SymmetricTensor`] |
//! | use arrays that you already have | [`TensorView`], or implement [`Tensor`] |
//! | use a part of a dense tensor, with no copy | [`DenseTensor::part`] and [`cuts!`] |
//! | contract | [`einsum!`] and [`try_einsum!`], or [`Einsum`] for a run-time string |
//! | write sums of products, with words as labels | [`tensor!`] and [`try_tensor!`] |
//! | get gradients, or the best term of a semiring's sum | [`Einsum::gradients`], [`Einsum::best_assignment`] |
//! | have ranks and axes checked at compile time | [`derive(Tensor)`](macro@Tensor) |
//! | use a semiring | [`scalar`], or [`derive(Scalar)`](macro@Scalar) |
//! | see which kernels ran, and for how long | [`trace`] |
//! | read and write files | [`io`] |
//!
//! Values may be of any [`Scalar`] type. Threads come from the current rayon pool, and results have
//! the same bits at any thread count. As with any rayon call, a thread that waits may run other tasks of
//! its pool; so inside a task, do not hold a lock across a call if another task takes that lock.
//!
//! These features make other crates' types operands, or add their traits:
//!
//! | Feature | For | Adds |
//! | --- | --- | --- |
//! | `ndarray` | ndarray 0.17 | Arrays and views as operands and destinations, with static ranks; `TryFrom` a [`DenseTensor`] |
//! | `nalgebra` | nalgebra 0.35 | Matrices as operands, with column vectors of rank 1; `TryFrom<&DenseTensor>` |
//! | `faer` | faer 0.24 | `Mat`, `Col` and sparse matrices as operands, the last `Into` a [`TensorView`]; `TryFrom<&DenseTensor>` and `<&SparseTensor>` |
//! | `sprs` | sprs 0.11 | `CsMat` and `CsVec` as operands; `TryFrom<&SparseTensor>` |
//! | `serde` | serde 1 | `Serialize`, and a `Deserialize` that validates |
//! | `rand` | rand 0.10 | `DenseTensor::random` and `SparseTensor::random` |
//! | `approx` | approx 0.7 | `AbsDiffEq` and `RelativeEq` |
//!
//! The types of nalgebra and sprs have a `view` of their own, so [`Einsum::run`] takes `Tensor::view(&m)`.
//!
//! The engine comes compiled for `f64`. For another scalar type, your crate compiles it in each release build,
//! and leaves it unoptimized in a debug build. [`precompile!`] moves that into a library of your own.
//!
//! The method is that of J. Candanedo, *Sparse Partial-Tracing*.

mod base;
mod contract;
mod error;
mod index;
mod interop;
pub mod io;
mod kernel;
mod macros;
mod ops;
mod pieces;
mod precompiled;
pub mod scalar;
mod tensor;
mod tuning;

#[doc(hidden)]
#[path = "macro_support/mod.rs"]
pub mod __private;

pub use base::budget::cancellable;
pub use base::trace::{Trace, trace};
pub use contract::{Destination, Einsum, Order, Plan};
pub use error::{Error, ErrorKind, Result};
pub use scalar::Scalar;
pub use tensor::storage;
pub use tensor::storage::Storage;
pub use tensor::{
    AnyTensor, BlockSparseTensor, Coords, Cut, DenseTensor, DenseView, DenseViewMut, FromTensor,
    Shape, SparseBuilder, SparseTensor, SymmetricTensor, Symmetry, Tensor, TensorView,
};
/// The crates whose types and traits a [`Scalar`](trait@Scalar) is stated in.
pub use {num_complex, num_traits};

/// The layout of a [`BlockSparseTensor`], and its charges.
///
/// ```
/// use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
/// use ftt::{BlockSparseTensor, einsum};
///
/// let spin = ChargedAxis::new(Direction::Out, [(Charge::u1(-1), 1), (Charge::u1(1), 1)]);
/// let layout = BlockLayout::charged([spin.clone(), spin.dual()], Charge::u1(2))?;
/// let raise = BlockSparseTensor::from_fn(layout, |_| 1.0)?;
///
/// let both = einsum!("ab,cd->acbd", raise, raise);
/// assert_eq!(both.layout().total(), Some(&Charge::u1(4)));
/// # Ok::<(), ftt::Error>(())
/// ```
pub mod blocks {
    pub use crate::tensor::blocks::{BlockLayout, Charge, ChargedAxis, Direction, Fusion};
}

/// Makes a struct around a tensor a [`Tensor`](trait@Tensor), with optional facts that the macros
/// check at compile time.
///
/// ```
/// use ftt::{FromTensor, SparseTensor, Tensor, einsum};
///
/// struct User;
/// struct Item;
///
/// #[derive(Tensor)]
/// #[tensor(axes(User, Item))]
/// struct Ratings(SparseTensor<f32>);
///
/// let ratings = Ratings::from_tensor(SparseTensor::from_entries([2, 3], [([0, 1], 4.0)])?)?;
/// let similar = einsum!("ui,vi->uv", ratings, ratings);
/// // "ui,iv->uv" would not compile: label `i` joins `Item` to `User`.
/// # assert_eq!(similar.get([0, 0]), Some(16.0));
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// | Attribute | Effect |
/// | --- | --- |
/// | `#[tensor(rank = 4)]` | A term for this type must have four labels. |
/// | `#[tensor(axes(A, B))]` | Gives the rank, and a type to each axis. One label can join only axes of one type. `_` leaves an axis untyped. |
/// | `#[tensor(crate = path)]` | Where ftt is, if the dependency is renamed. |
/// | `#[tensor]` on a field | That field is the tensor. It is needed if there are several, not counting `PhantomData`. |
///
/// The struct is also a [`Destination`] if its field is one, and implements [`FromTensor`] if it has
/// no other data. Anyone can then make it and write to it, so a type that guards an invariant should
/// implement [`Tensor`](trait@Tensor) by hand.
pub use ftt_macros::Tensor;

/// Makes a struct with one field a [`Scalar`](trait@Scalar), by implementing `Zero`, `Add` and `Mul`.
///
/// Each forwards to the field, unless the attribute names another.
///
/// ```
/// /// The widest path: a route is as wide as its narrowest road.
/// #[derive(Clone, Debug, PartialEq, ftt::Scalar)]
/// #[scalar(zero = 0.0, add = f64::max, mul = f64::min)]
/// struct Width(f64);
///
/// assert_eq!(Width(2.0) * Width(5.0) + Width(1.0), Width(2.0));
/// ```
///
/// | In `#[scalar(...)]` | Value |
/// | --- | --- |
/// | `zero` | The field's value in the zero. `add` needs it. |
/// | `add`, `mul` | A function or closure from two of the field's values to a third. |
/// | `is_zero` | A function from `&` the field to `bool`. With `zero`, the default is `==`. |
/// | `one` | The field's value in the one; this implements `One` too. |
/// | `crate` | Where ftt is, if the dependency is renamed. |
pub use ftt_macros::Scalar;
