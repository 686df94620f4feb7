//! NumPy's arrays in and out, with no copy.
//!
//! An array is read without the GIL, as NumPy's own functions read theirs. It is kept alive, but nothing stops another
//! thread from writing to it; the manual forbids that.

use std::mem::ManuallyDrop;
use std::ops::Deref;

use ftt::{Tensor, TensorView};
use ndarray::{ArrayD, ArrayViewD, Axis, ShapeBuilder};
use numpy::prelude::*;
use numpy::{PyArray, PyArray1, PyArrayDyn};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::number::Number;

/// The cells of a C-contiguous array.
pub struct Flat<T: 'static> {
    /// They are lent only for as long as this value lives.
    cells: &'static [T],
    _owner: Py<PyAny>,
}

/// An array's first cell, if all its cells are aligned elements.
fn first_cell<T: Number>(array: &Bound<'_, PyArrayDyn<T::Stored>>) -> PyResult<*const T> {
    let is_whole =
        |(&extent, &stride): (&usize, &isize)| extent == 1 || stride % size_of::<T>() as isize == 0;
    match array.data().is_aligned() && array.shape().iter().zip(array.strides()).all(is_whole) {
        true => Ok(array.data().cast_const().cast()),
        false => Err(PyTypeError::new_err("the array's elements are not aligned")),
    }
}

impl<T: Number> Flat<T> {
    pub fn new(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        Self::of(object.cast()?)
    }

    fn of(array: &Bound<'_, PyArrayDyn<T::Stored>>) -> PyResult<Self> {
        let cells = match (array.len(), array.is_c_contiguous()) {
            (0, _) => &[],
            // SAFETY: the array has so many aligned elements in a row, which are `T`s. While `_owner` refers to it, NumPy
            // neither frees nor resizes them.
            (len, true) => unsafe { std::slice::from_raw_parts(first_cell::<T>(array)?, len) },
            (_, false) => return Err(PyTypeError::new_err("the array is not contiguous")),
        };
        Ok(Self { cells, _owner: array.clone().into_any().unbind() })
    }
}

impl<T> Deref for Flat<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.cells
    }
}

impl<T> AsRef<[T]> for Flat<T> {
    fn as_ref(&self) -> &[T] {
        self.cells
    }
}

/// An array with any strides.
pub struct Dense<T: 'static>(Layout<T>);

enum Layout<T: 'static> {
    RowMajor(Vec<usize>, Flat<T>),
    /// No slice may span the gaps, which someone else may be writing.
    Strided {
        cells: ArrayViewD<'static, T>,
        _owner: Py<PyAny>,
    },
}

impl<T: Number> Dense<T> {
    pub fn new(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        let array = object.cast::<PyArrayDyn<T::Stored>>()?;
        let shape = array.shape();
        if array.is_c_contiguous() || array.is_empty() {
            return Ok(Self(Layout::RowMajor(shape.to_vec(), Flat::of(array)?)));
        }
        let strides = array.strides().iter().map(|stride| stride / size_of::<T>() as isize);
        let back = strides
            .clone()
            .zip(shape)
            .map(|(stride, &extent)| stride.min(0) * (extent as isize - 1));
        let lowest = first_cell::<T>(array)?.wrapping_offset(back.sum());
        let steps: Vec<_> = strides.clone().map(isize::unsigned_abs).collect();
        // SAFETY: from the lowest cell on, these steps reach just the array's cells. They live as in `Flat::of`.
        let mut cells = unsafe { ArrayViewD::from_shape_ptr(shape.strides(&steps[..]), lowest) };
        for (axis, _) in strides.enumerate().filter(|&(_, stride)| stride < 0) {
            cells.invert_axis(Axis(axis));
        }
        Ok(Self(Layout::Strided { cells, _owner: object.clone().unbind() }))
    }

    pub fn shape(&self) -> &[usize] {
        match &self.0 {
            Layout::RowMajor(shape, _) => shape,
            Layout::Strided { cells, .. } => ArrayViewD::shape(cells),
        }
    }

    pub fn view(&self) -> TensorView<'_, T> {
        match &self.0 {
            Layout::RowMajor(shape, cells) => TensorView::from_slice(shape, cells),
            Layout::Strided { cells, .. } => Tensor::view(&**cells),
        }
    }
}

pub fn as_stored<T: Number>(values: &[T]) -> &[T::Stored] {
    // SAFETY: by `Number`, the types differ only in name.
    unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
}

fn into_stored<T: Number>(values: Vec<T>) -> Vec<T::Stored> {
    let mut values = ManuallyDrop::new(values);
    // SAFETY: by `Number`, the types differ only in name; the buffer gets one new owner.
    unsafe { Vec::from_raw_parts(values.as_mut_ptr().cast(), values.len(), values.capacity()) }
}

pub fn vector<T: Number>(py: Python<'_>, values: Vec<T>) -> Bound<'_, PyAny> {
    PyArray1::from_vec(py, into_stored(values)).into_any()
}

pub fn array<'py, T: Number>(
    py: Python<'py>,
    shape: &[usize],
    cells: Vec<T>,
) -> PyResult<Bound<'py, PyAny>> {
    // rust-numpy panics beyond this rank, and ndarray refuses some empty shapes. NumPy's own errors say what it cannot hold.
    const MOST_AXES: usize = 32;
    if shape.len() > MOST_AXES || cells.is_empty() {
        return vector(py, cells).call_method1("reshape", (shape,));
    }
    let cells = ArrayD::from_shape_vec(shape, into_stored(cells)).expect("a cell for each tuple");
    Ok(PyArray::from_owned_array(py, cells).into_any())
}
