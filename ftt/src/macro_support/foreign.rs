//! Slices, and other crates' sparse matrices: they are operands without implementing `Tensor`.

use bytemuck::TransparentWrapper;

use super::facts::{HasAtLeast, HasRank};
use crate::base::axes::PerAxis;
use crate::{Scalar, Shape, Tensor, TensorView, storage};

pub trait ForeignOperand {
    type Scalar: Scalar;
    fn extents(&self) -> [usize; 2];
    fn as_view(&self) -> TensorView<'_, Self::Scalar>;
}

impl<X: ForeignOperand> ForeignOperand for &X {
    type Scalar = X::Scalar;

    fn extents(&self) -> [usize; 2] {
        X::extents(self)
    }

    fn as_view(&self) -> TensorView<'_, X::Scalar> {
        X::as_view(self)
    }
}

#[repr(transparent)]
pub struct Foreign<X>(X);

// SAFETY: the struct is `repr(transparent)` over its one field, and has no invariant of its own.
unsafe impl<X> TransparentWrapper<X> for Foreign<X> {}

#[diagnostic::do_not_recommend]
impl<X: ForeignOperand> Tensor for Foreign<X> {
    type Scalar = X::Scalar;
    type Storage = storage::Sparse;

    fn shape(&self) -> impl Shape {
        PerAxis::from_slice(&self.0.extents())
    }

    fn view(&self) -> TensorView<'_, X::Scalar> {
        self.0.as_view()
    }
}

#[diagnostic::do_not_recommend]
impl<X> HasRank<2> for Foreign<X> {}
#[diagnostic::do_not_recommend]
impl<X, const LABELS: usize> HasAtLeast<LABELS> for Foreign<X> {}

/// A slice, as an operand with one axis. With `Tensor` on slices themselves, its `get` would hide theirs.
#[repr(transparent)]
pub struct Vector<T>([T]);

// SAFETY: as for `Foreign`.
unsafe impl<T> TransparentWrapper<[T]> for Vector<T> {}

#[diagnostic::do_not_recommend]
impl<T: Scalar> Tensor for Vector<T> {
    type Scalar = T;
    type Storage = storage::Dense;
    const __IS_PLAIN: bool = true;

    fn shape(&self) -> impl Shape {
        PerAxis::from_slice(&[self.0.len()])
    }

    fn view(&self) -> TensorView<'_, T> {
        TensorView::from_slice([self.0.len()], &self.0)
    }
}

#[diagnostic::do_not_recommend]
impl<T> HasRank<1> for Vector<T> {}
#[diagnostic::do_not_recommend]
impl<T> HasAtLeast<0> for Vector<T> {}
#[diagnostic::do_not_recommend]
impl<T> HasAtLeast<1> for Vector<T> {}

pub trait VectorOperand {
    type Scalar: Scalar;
    fn values(&self) -> &[Self::Scalar];
}

macro_rules! vectors {
    ($([$($parameters:tt)*] $vector:ty => $scalar:ty, |$own:ident| $values:expr;)*) => {$(
        impl<$($parameters)*> VectorOperand for $vector {
            type Scalar = $scalar;

            fn values(&self) -> &[$scalar] {
                let $own = self;
                $values
            }
        }
    )*};
}
vectors! {
    [T: Scalar] [T] => T, |slice| slice;
    [T: Scalar] Vec<T> => T, |vector| vector;
    [T: Scalar, const LEN: usize] [T; LEN] => T, |array| array;
    [X: VectorOperand + ?Sized] &X => X::Scalar, |pointer| X::values(pointer);
    [X: VectorOperand + ?Sized] &mut X => X::Scalar, |pointer| X::values(pointer);
    [X: VectorOperand + ?Sized] Box<X> => X::Scalar, |pointer| X::values(pointer);
}
