//! The public macros. They have `ftt::try_einsum!` check the call, in a closure that never runs.

/// Contracts distributed tensors by a string in NumPy's notation, which is checked at compile time.
///
/// ```
/// use ftt::DenseTensor;
/// use ftt_mpi::{DistributedTensor, einsum};
///
/// fn mttkrp(x: &DistributedTensor<f64>, b: &DenseTensor<f64>, c: &DenseTensor<f64>) -> DistributedTensor<f64> {
///     einsum!("ijk,jr,kr->ir", x, b, c)
/// }
/// ```
///
/// At least one operand is a [`DistributedTensor`](crate::DistributedTensor) or a
/// [`DistributedDense`](crate::DistributedDense). Any other is an
/// [`ftt::Tensor`] of which every rank has an equal copy. They are borrowed, and evaluated once, from
/// left to right. The options are `order =`, as in [`ftt::einsum!`], and `output = dense`. Ranks are checked at run
/// time, and axis types not at all.
///
/// The result is distributed, and sparse unless that option is given. With no output labels it is a scalar, the same on every rank.
///
/// ```compile_fail
/// fn square(a: &ftt_mpi::DistributedTensor<f64>) {
///     ftt_mpi::einsum!("ij,jk->il", a, a); // error: output label `l` is in no input
/// }
/// ```
///
/// # Panics
///
/// On every rank, where [`try_einsum!`](crate::try_einsum) would give an error.
#[macro_export]
macro_rules! einsum {
    ($($arguments:tt)*) => {
        $crate::__private::or_panic($crate::try_einsum!($($arguments)*))
    };
}

/// As [`einsum!`], but gives a [`Result`](crate::Result).
///
/// # Errors
///
/// As for [`Einsum::run`](crate::Einsum::run).
#[macro_export]
macro_rules! try_einsum {
    ($notation:literal $($arguments:tt)*) => {
        $crate::__call!($notation [] $($arguments)*)
    };
}

/// Takes the operands one by one, since an option would parse as an assignment.
#[doc(hidden)]
#[macro_export]
macro_rules! __call {
    (@order) => { $crate::__private::Order::Automatic };
    (@order left_to_right) => { $crate::__private::Order::LeftToRight };
    (@order thorough) => { $crate::__private::Order::Thorough };
    (@order [$(($($place:literal),* $(,)?)),* $(,)?]) => {
        $crate::__private::Order::Path($crate::__private::vec![$($crate::__private::vec![$($place),*]),*])
    };
    // `ftt::try_einsum!` gives the error for any other.
    (@order $other:tt) => { $crate::__private::Order::Automatic };
    (@instead $_:expr, $stand_in:ident) => { $stand_in };
    (@run $run:ident $notation:literal [$($operand:expr,)*] [$($order:tt)?] $($output:tt)*) => {{
        use $crate::__private::ToOperand as _;
        $crate::__private::$run(
            $notation,
            $crate::__call!(@order $($order)?),
            &[$((&$operand).to_operand()),*],
            |_tensor| $crate::__private::checked!($notation $(, $crate::__call!(@instead $operand, _tensor))* $(, order = $order)? $($output)*),
        )
    }};
    ($notation:literal $operands:tt $(, order = $order:tt)? $(,)?) => {
        $crate::__call!(@run run $notation $operands [$($order)?])
    };
    ($notation:literal $operands:tt, order = $order:tt, output = dense $(,)?) => {
        $crate::__call!($notation $operands, output = dense, order = $order)
    };
    ($notation:literal $operands:tt, output = dense $(, order = $order:tt)? $(,)?) => {
        $crate::__call!(@run run_dense $notation $operands [$($order)?], output = dense)
    };
    ($notation:literal [$($operand:expr,)*], $option:ident = $($rest:tt)*) => {
        ::core::compile_error!("the options on distributed tensors are `order` and `output = dense`, after all operands")
    };
    ($notation:literal [$($operand:expr,)*], $next:expr $(, $($rest:tt)*)?) => {
        $crate::__call!($notation [$($operand,)* $next,] $(, $($rest)*)?)
    };
}

/// What the macros need. It is not a stable interface.
#[allow(missing_docs)]
pub mod support {
    pub use std::vec;

    use ftt::{DenseTensor, SparseTensor, Tensor};
    pub use ftt::{Order, try_einsum as checked};

    use crate::{DistributedDense, DistributedTensor, Einsum, MessageScalar, Operand, Result};

    /// A method, so that references to references work too.
    pub trait ToOperand<T> {
        fn to_operand(&self) -> Operand<'_, T>;
    }

    impl<T> ToOperand<T> for DistributedTensor<T> {
        fn to_operand(&self) -> Operand<'_, T> {
            self.into()
        }
    }

    impl<T> ToOperand<T> for DistributedDense<T> {
        fn to_operand(&self) -> Operand<'_, T> {
            self.into()
        }
    }

    impl<X: Tensor + ?Sized> ToOperand<X::Scalar> for X {
        fn to_operand(&self) -> Operand<'_, X::Scalar> {
            self.into()
        }
    }

    /// The type of the same call's result on one rank, which gives that on many.
    pub trait Local<T> {
        type Distributed;

        fn finish(result: DistributedTensor<T>) -> Result<Self::Distributed>;
    }

    impl<T> Local<T> for SparseTensor<T> {
        type Distributed = DistributedTensor<T>;

        fn finish(result: DistributedTensor<T>) -> Result<Self::Distributed> {
            Ok(result)
        }
    }

    impl<T: MessageScalar> Local<T> for T {
        type Distributed = T;

        fn finish(result: DistributedTensor<T>) -> Result<T> {
            Ok(result.replicate()?.get([]).expect("it has no axes"))
        }
    }

    pub fn run<T: MessageScalar, R: Local<T>>(
        notation: &str,
        order: Order,
        operands: &[Operand<'_, T>],
        _check: impl FnOnce(&SparseTensor<T>) -> ftt::Result<R>,
    ) -> Result<R::Distributed> {
        R::finish(Einsum::new(notation)?.order(order).run(operands)?)
    }

    pub fn run_dense<T: MessageScalar>(
        notation: &str,
        order: Order,
        operands: &[Operand<'_, T>],
        _check: impl FnOnce(&SparseTensor<T>) -> ftt::Result<DenseTensor<T>>,
    ) -> Result<DistributedDense<T>> {
        Einsum::new(notation)?.order(order).run_dense(operands)
    }

    #[track_caller]
    pub fn or_panic<R>(result: Result<R>) -> R {
        match result {
            Ok(value) => value,
            Err(error) => panic!("{error}"),
        }
    }
}
