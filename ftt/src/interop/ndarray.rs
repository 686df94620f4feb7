//! ndarray's arrays and views as operands and destinations.
//!
//! `Tensor` is implemented for `ArrayRef`, to which they all dereference. On `ArrayBase` it would hide
//! ndarray's own `view` and `get` from anyone who imports the trait.

use ndarray::{Array, ArrayBase, ArrayRef, DataMut, Dim, Dimension, IxDyn};

use crate::__private::facts::{HasAtLeast, HasRank};
use crate::contract::destination::sealed::{Place, Scattered, Sealed};
use crate::error::error;
use crate::{DenseTensor, Destination, Error, Result, Scalar, Tensor, TensorView, storage};

impl<T: Scalar, D: Dimension> Tensor for ArrayRef<T, D> {
    type Scalar = T;
    type Storage = storage::Dense;

    // This hides the `shape` that `ArrayRef` dereferences to, so it must give the same.
    #[allow(refining_impl_trait)]
    fn shape(&self) -> &[usize] {
        (**self).shape()
    }

    fn view(&self) -> TensorView<'_, T> {
        // SAFETY: an `ArrayRef` promises that its elements are readable while it is borrowed, and
        // its pointer is that of the first.
        unsafe { TensorView::from_raw((**self).shape(), self.strides(), self.as_ptr()) }
    }
}

impl<T, const RANK: usize> HasRank<RANK> for ArrayRef<T, Dim<[usize; RANK]>> {}

macro_rules! at_least {
    ($rank:literal $($lower:literal)*) => {
        #[diagnostic::do_not_recommend]
        impl<T> HasAtLeast<$rank> for ArrayRef<T, Dim<[usize; $rank]>> {}
        $(#[diagnostic::do_not_recommend]
        impl<T> HasAtLeast<$lower> for ArrayRef<T, Dim<[usize; $rank]>> {})*
        at_least!($($lower)*);
    };
    () => {};
}
at_least!(6 5 4 3 2 1 0);

impl<T: Scalar, D: Dimension> Destination<T> for ArrayRef<T, D> {}

impl<T: Scalar, D: Dimension> Sealed<T> for ArrayRef<T, D> {
    fn place(&mut self) -> Place<'_, T> {
        if self.is_standard_layout() {
            let shape = (**self).shape().into();
            return Place::Dense(shape, self.as_slice_mut().expect("in standard layout"));
        }
        Place::Scattered(Box::new(self))
    }
}

impl<T, D: Dimension> Scattered<T> for &mut ArrayRef<T, D> {
    fn shape(&self) -> &[usize] {
        (****self).shape()
    }

    fn each_cell(&mut self, visit: &mut dyn FnMut(&mut T)) {
        self.iter_mut().for_each(visit);
    }
}

impl<T: Scalar, S: DataMut<Elem = T>, D: Dimension> Destination<T> for ArrayBase<S, D, T> {}

impl<T: Scalar, S: DataMut<Elem = T>, D: Dimension> Sealed<T> for ArrayBase<S, D, T> {
    fn place(&mut self) -> Place<'_, T> {
        (**self).place()
    }
}

impl<S: ndarray::RawData, const RANK: usize> HasRank<RANK> for ArrayBase<S, Dim<[usize; RANK]>> {}

impl<S: ndarray::RawData<Elem = T>, T, D, const LABELS: usize> HasAtLeast<LABELS>
    for ArrayBase<S, D, T>
where
    ArrayRef<T, D>: HasAtLeast<LABELS>,
{
}

/// Without a copy. It fails if `D` has another rank.
impl<T, D: Dimension> TryFrom<DenseTensor<T>> for Array<T, D> {
    type Error = Error;

    fn try_from(tensor: DenseTensor<T>) -> Result<Self> {
        let shape = IxDyn(tensor.shape());
        let refusal = |problem| {
            error!(
                Shape,
                "the shape {:?} does not fit this type of array: {problem}",
                shape.slice()
            )
        };
        Array::from_shape_vec(shape.clone(), tensor.into_vec())
            .and_then(Array::into_dimensionality)
            .map_err(refusal)
    }
}
