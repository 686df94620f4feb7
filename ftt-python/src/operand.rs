//! The operands of a call, which borrow Python's arrays and can leave the GIL behind.

use std::sync::Arc;

use ftt::{SparseTensor, Tensor, TensorView};
use numpy::{PyArray1, PyUntypedArray};
use pyo3::prelude::*;

use crate::arrays::{Dense, Flat};
use crate::held::Entries;
use crate::number::Number;
use crate::work::Size;

/// A matrix's offsets and indices.
pub enum Indices {
    Narrow([Flat<i32>; 2]),
    Wide([Flat<i64>; 2]),
}

pub enum Operand<T: 'static> {
    Dense(Dense<T>),
    Compressed { by_rows: bool, shape: Vec<usize>, indices: Indices, values: Flat<T> },
    Listed { shape: Vec<usize>, coords: Vec<Flat<usize>>, values: Flat<T> },
    Held(Arc<SparseTensor<T>>),
}

/// An operand whose indices are checked.
pub enum Checked<'a, T> {
    View(TensorView<'a, T>),
    Sorted(SparseTensor<T>),
}

impl<T: Number> Operand<T> {
    /// From an array, from `Entries`, or from a tuple of a format, a shape, arrays of indices and one of values.
    pub fn new(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyUntypedArray>() {
            return Dense::new(object).map(Self::Dense);
        }
        if let Ok(entries) = object.cast::<Entries>() {
            return entries.get().tensor().map(Self::Held);
        }
        let (format, shape, indices, values): (
            String,
            Vec<usize>,
            Bound<'_, PyAny>,
            Bound<'_, PyAny>,
        ) = object.extract()?;
        let values = Flat::new(&values)?;
        if format == "coo" {
            let coords =
                indices.try_iter()?.map(|list| Flat::new(&list?)).collect::<PyResult<_>>()?;
            return Ok(Self::Listed { shape, coords, values });
        }
        let (offsets, indices): (Bound<'_, PyAny>, Bound<'_, PyAny>) = indices.extract()?;
        let indices = match indices.is_instance_of::<PyArray1<i32>>() {
            true => Indices::Narrow([Flat::new(&offsets)?, Flat::new(&indices)?]),
            false => Indices::Wide([Flat::new(&offsets)?, Flat::new(&indices)?]),
        };
        Ok(Self::Compressed { by_rows: format == "csr", shape, indices, values })
    }

    pub fn size(&self) -> Size<'_> {
        let (shape, entries): (&[usize], _) = match self {
            Self::Dense(dense) => (dense.shape(), None),
            Self::Compressed { shape, values, .. } | Self::Listed { shape, values, .. } => {
                (shape, Some(values.len()))
            }
            Self::Held(tensor) => (SparseTensor::shape(tensor), Some(tensor.values().len())),
        };
        Size { shape, entries }
    }

    pub fn checked(&self) -> ftt::Result<Checked<'_, T>> {
        use Indices::{Narrow, Wide};
        Ok(Checked::View(match self {
            Self::Dense(dense) => dense.view(),
            Self::Held(tensor) => SparseTensor::view(tensor),
            Self::Listed { shape, coords, values } => {
                return SparseTensor::from_coo(shape, coords, values).map(Checked::Sorted);
            }
            Self::Compressed { by_rows, shape, indices, values } => match (by_rows, indices) {
                (true, Narrow([offsets, indices])) => {
                    TensorView::borrow_csr(shape, offsets, indices, values)
                }
                (true, Wide([offsets, indices])) => {
                    TensorView::borrow_csr(shape, offsets, indices, values)
                }
                (false, Narrow([offsets, indices])) => {
                    TensorView::borrow_csc(shape, offsets, indices, values)
                }
                (false, Wide([offsets, indices])) => {
                    TensorView::borrow_csc(shape, offsets, indices, values)
                }
            },
        }))
    }
}

impl<T: Number> Checked<'_, T> {
    pub fn view(&self) -> TensorView<'_, T> {
        match self {
            Self::View(view) => view.view(),
            Self::Sorted(tensor) => tensor.view(),
        }
    }
}

/// An object that is given twice is checked once, and the engine sees that it is one tensor.
pub struct Operands<T: 'static> {
    distinct: Vec<Operand<T>>,
    places: Vec<usize>,
}

impl<T: Number> Operands<T> {
    pub fn new(objects: &[Bound<'_, PyAny>]) -> PyResult<Self> {
        let (mut distinct, mut places) =
            (Vec::with_capacity(objects.len()), Vec::with_capacity(objects.len()));
        for (number, object) in objects.iter().enumerate() {
            let needs_check = !object.is_instance_of::<PyUntypedArray>();
            let twin = objects[..if needs_check { number } else { 0 }]
                .iter()
                .position(|other| other.is(object));
            places.push(twin.map_or(distinct.len(), |twin| places[twin]));
            if twin.is_none() {
                distinct.push(Operand::new(object)?);
            }
        }
        Ok(Self { distinct, places })
    }

    pub fn sizes(&self) -> impl Iterator<Item = Size<'_>> + Clone {
        self.places.iter().map(|&place| self.distinct[place].size())
    }

    pub fn lend<R>(
        &self,
        body: impl FnOnce(&[TensorView<'_, T>]) -> ftt::Result<R>,
    ) -> ftt::Result<R> {
        let checked =
            self.distinct.iter().map(Operand::checked).collect::<ftt::Result<Vec<_>>>()?;
        body(&self.places.iter().map(|&place| checked[place].view()).collect::<Vec<_>>())
    }
}
