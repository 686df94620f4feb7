//! The public macros. They wrap procedural ones so as to pass `$crate`, which keeps them working
//! when the dependency is renamed.

/// Contracts tensors by a string in NumPy's einsum notation, which is checked at compile time.
///
/// ```
/// use ftt::{DenseTensor, SparseTensor, einsum};
///
/// let a = SparseTensor::from_entries([2, 3], [([0, 1], 2.0), ([1, 2], 3.0)])?;
/// let b = DenseTensor::from_vec([3, 2], vec![1.0; 6])?;
///
/// let mut c = einsum!("ij,jk->ik", a, b); // dense, as one operand is
/// let gram = einsum!("ij,kj->ik", a, a); // sparse
/// let trace: f64 = einsum!("ii->", gram); // no output labels: a scalar
/// einsum!("ij,jk->ik", a, b, add_to = &mut c);
///
/// assert_eq!(trace, 13.0);
/// assert_eq!(c.as_slice(), [4.0, 4.0, 6.0, 6.0]);
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// Operands are any [`Tensor`](crate::Tensor)s with one scalar type, or slices, arrays and `Vec`s. They are borrowed, as `format!`
/// borrows, and evaluated once, from left to right. The result's type follows the rule in
/// [`storage`](crate::storage). Options come after the operands:
///
/// | Option | Effect |
/// | --- | --- |
/// | `output = dense`, `output = sparse` | Sets the result's storage. |
/// | `add_to = &mut c` | Adds the result to a [`Destination`](crate::Destination), and gives `()`. |
/// | `write_to = &mut c` | Replaces a destination's values, and gives `()`. |
/// | `order = left_to_right` | Multiplies three or more operands as written. |
/// | `order = [(1, 2), (0, 1)]` | Follows a path in opt_einsum's format; see [`Order`](crate::Order). |
/// | `order = thorough` | Searches longer for a good order. |
/// | `mask = m`, `mask = !m` | Keeps only the cells where the tensor `m` is not zero, or where it is, and spares the work on the others if that pays. The result is sparse by default. |
/// | `memory_limit = bytes` | As [`Einsum::memory_limit`](crate::Einsum::memory_limit). For a destination, the result is made apart, and counts. |
///
/// Two operands multiply left by right, so scalars need not commute. Three or more may be reordered
/// unless `order` is `left_to_right` or a path.
///
/// An unstored entry is an exact zero, and with two operands it annihilates NaN and infinity. With
/// more, how far such a value spreads depends on the order.
///
/// # Panics
///
/// Where [`try_einsum!`](crate::try_einsum) would give an error.
#[macro_export]
macro_rules! einsum {
    ($($arguments:tt)*) => {
        $crate::__private::einsum!($crate panic $($arguments)*)
    };
}

/// As [`einsum!`], but gives a [`Result`](crate::Result).
///
/// ```
/// use ftt::{SparseTensor, try_einsum};
///
/// let a = SparseTensor::<f64>::zeros([2, 3]);
/// assert_eq!(
///     try_einsum!("ij,jk->ik", a, a).unwrap_err().to_string(),
///     "label `j` has extent 3 in operand 1 (`ij`), but 2 in operand 2 (`jk`)",
/// );
/// ```
///
/// # Errors
///
/// If a rank, an extent or the charges do not fit the string, a view could not be built, the destination
/// or the mask has another shape, the destination cannot hold the result, the memory limit does not suffice, or
/// the result is too large to allocate. Operands never
/// change. After the last of these errors a destination is valid but its values are unspecified; after the
/// others it is untouched.
#[macro_export]
macro_rules! try_einsum {
    ($($arguments:tt)*) => {
        $crate::__private::einsum!($crate result $($arguments)*)
    };
}

/// Sums of products in index notation, with words as labels.
///
/// ```
/// use ftt::{DenseTensor, SparseTensor, tensor};
///
/// let a = SparseTensor::from_entries([2, 2], [([0, 1], 3.0)])?;
/// let x = DenseTensor::from_vec([2], vec![1.0, 10.0])?;
///
/// tensor!(let mut y[row] = x[row] + 2.0 * a[row, col] * x[col]);
/// tensor!(y[row] -= a[col, row] * x[col]);
/// let overlap: f64 = tensor!(conj(x[n]) * y[n]);
///
/// assert_eq!((y.as_slice(), overlap), (&[61.0, 7.0][..], 131.0));
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// | Form | Effect |
/// | --- | --- |
/// | `let c[i, j] = ...` | Makes a tensor, whose type follows the rule in [`storage`](crate::storage) over all operands. |
/// | `c[i, j] = ...`, `+=`, `-=` | Changes a [`Destination`](crate::Destination), which may also be an operand. |
/// | `let e = ...`, `e += ...`, or no left side | Gives or changes a scalar. |
/// | `c[i, j] *= ...`, `/=` | Changes each entry of a destination in place. If the right side reads `c`, it is `c = c * (...)`. |
/// | `a[i, 0]`, `a[i, {n + 1}]` | Fixes a coordinate, on either side. |
/// | `a[i, j] / d[j]` | Divides cell by cell. Divisors do not count for the result's storage. |
/// | `f.(a[i, j] - x[i])` | Applies a `Fn(T) -> T` to each cell, unstored zeros too. `abs`, `sqrt`, `exp`, `ln`, `sin`, `cos` and `tanh` are built in. |
/// | `first; second` | Several statements. Names stay bound after the macro, unless it ends in an expression. |
///
/// In each term, a label that is not on the left is summed, and must appear at least twice. A term that
/// lacks a label of the left side is repeated along it, if it is a number, a single tensor, or within
/// `broadcast(...)`. A factor without labels is a scalar, which may be real beside
/// complex tensors; put one that has brackets of its own in braces, as in `{weights[n]}`. `conj(...)`
/// conjugates what it holds.
///
/// A function needs no dot, except where its call also reads as Rust: `f(x[n])` is a number in a plain sum of products,
/// and is refused elsewhere.
/// Beside a sparse factor with just its labels, a function or a quotient is computed only at that factor's entries.
///
/// A sum in parentheses is formed first, unless multiplying it out saves most of the work, as where a sparse
/// factor samples a dense term. A label that only some of its terms have, and that such a term has twice, is
/// summed inside the parentheses. Parentheses around a plain product scope no label.
///
/// Each tensor and factor is evaluated once, from left to right. The options `output =`,
/// `order =` and `memory_limit =` follow after a comma, as in [`einsum!`]. The order holds within each term, the limit
/// for the whole statement, and only `let` takes an output.
///
/// # Panics
///
/// Where [`try_tensor!`](crate::try_tensor) would give an error.
#[macro_export]
macro_rules! tensor {
    ($($statement:tt)*) => {
        $crate::__private::tensor! { $crate panic $($statement)* }
    };
}

/// As [`tensor!`], but gives a [`Result`](crate::Result); with `let`, that is what the name is bound to.
/// Several statements stop at the first error, and only the last one's name is bound outside.
///
/// ```
/// let a = ftt::DenseTensor::from_vec([1, 2], vec![1, 2])?;
/// ftt::try_tensor!(let transposed[i, j] = a[j, i]);
/// assert_eq!(transposed?.shape(), [2, 1]);
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// # Errors
///
/// As for [`try_einsum!`], and if the terms differ in shape. All terms are checked before a
/// destination changes, but a memory limit can refuse one when earlier ones are in it already.
#[macro_export]
macro_rules! try_tensor {
    ($($statement:tt)*) => {
        $crate::__private::tensor! { $crate result $($statement)* }
    };
}

/// A list of [`Cut`](crate::Cut)s, one for each axis, for [`DenseTensor::part`](crate::DenseTensor::part).
///
/// Each is a coordinate, a range, or a range with a step after a semicolon. NumPy's `a[1:3, 0, ::2, ::-1]` is
/// `a.part(cuts![1..3, 0, ..;2, ..;-1])`.
#[macro_export]
macro_rules! cuts {
    (@one $cut:expr) => {
        <$crate::Cut as ::core::convert::From<_>>::from($cut)
    };
    (@one $range:expr; $step:expr) => {
        $crate::Cut::stepped($range, $step)
    };
    () => {
        [$crate::cuts!(@one ..); 0]
    };
    ($($cut:expr $(; $step:expr)?),+ $(,)?) => {
        [$($crate::cuts!(@one $cut $(; $step)?)),+]
    };
}

/// Compiles the contractions of some scalar types in this crate, for all crates that use it.
///
/// Generic code is compiled where its types become known, with that crate's optimization and anew in each of its
/// builds. So put this line in a small library, beside your scalar or alone:
///
/// ```no_run
/// ftt::precompile!(ftt::scalar::MinPlus<f64>);
/// ```
///
/// A program that depends on that library, and names it (`use kernels as _;` will do), then rebuilds quickly, and
/// `[profile.dev.package.kernels] opt-level = 3` makes its contractions fast in a debug build. `f64` needs none of this.
#[macro_export]
macro_rules! precompile {
    ($($scalar:ty),+ $(,)?) => {$(
        const _: () = {
            #[used]
            static ENGINE: fn() -> $crate::__private::Addresses = $crate::__private::engine::<$scalar>;
        };
    )+};
}
