//! Other crates' sparse matrices that are operands without implementing `Tensor`.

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
