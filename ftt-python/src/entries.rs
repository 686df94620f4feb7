//! The methods of what an `ftt.SparseTensor` holds.

use std::sync::Arc;

use ftt::{SparseTensor, Tensor};
use ndarray::ArrayView1;
use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Flat, as_stored};
use crate::held::Entries;
use crate::number::{Number, scalars, with_scalar};
use crate::operand::{Checked, Operand};
use crate::results::{Form, Made};
use crate::threads;

type Object<'py> = Bound<'py, PyAny>;

/// A way to another tensor.
enum Change {
    Reshape(Vec<usize>),
    Slice(usize, usize, usize),
    Select(usize, Flat<usize>),
    Remove(usize, usize),
    Add(Entries),
}

/// A sparse tensor of any scalar.
trait Held {
    fn extents(&self) -> &[usize];
    fn len(&self) -> usize;
    fn lend_values<'py>(&self, owner: &Bound<'py, Entries>) -> PyResult<Object<'py>>;
    fn arrays<'py>(self: Arc<Self>, py: Python<'py>, form: Form) -> PyResult<Object<'py>>;
    fn with_values(self: Arc<Self>, values: &Object<'_>) -> PyResult<Entries>;
    fn changed(self: Arc<Self>, py: Python<'_>, change: Change) -> PyResult<Entries>;
}

impl<T: Number> Held for SparseTensor<T> {
    fn extents(&self) -> &[usize] {
        self.shape()
    }

    fn len(&self) -> usize {
        self.values().len()
    }

    fn lend_values<'py>(&self, owner: &Bound<'py, Entries>) -> PyResult<Object<'py>> {
        let values = ArrayView1::from(as_stored(self.values()));
        // SAFETY: the one caller passes the owner of these values, which never moves or frees them while it lives.
        let array = unsafe { PyArray1::borrow_from_array(&values, owner.clone().into_any()) };
        // A mutable borrow would panic while another extension reads an earlier such array.
        array.getattr("flags")?.setattr("writeable", false)?;
        Ok(array.into_any())
    }

    fn arrays<'py>(self: Arc<Self>, py: Python<'py>, form: Form) -> PyResult<Object<'py>> {
        let work = Operand::Held(Arc::clone(&self)).size().pass();
        threads::run(py, work, None, move |_| Made::new(self.to_sparse()?.into(), form))?
            .into_python(py)
    }

    fn with_values(self: Arc<Self>, values: &Object<'_>) -> PyResult<Entries> {
        let (py, values) = (values.py(), Flat::<T>::new(values)?);
        if values.len() != self.len() {
            return Err(PyValueError::new_err("there must be a value for each entry"));
        }
        threads::run(py, values.len() as f64, None, move |_| {
            let mut tensor = self.to_sparse()?;
            tensor.values_mut().copy_from_slice(&values);
            Ok(Entries::of(tensor))
        })
    }

    fn changed(self: Arc<Self>, py: Python<'_>, change: Change) -> PyResult<Entries> {
        let (term, more) = match &change {
            Change::Add(term) => (Some(term.tensor::<T>()?), term.held().len()),
            // A coordinate may be named many times.
            Change::Select(_, coords) => (None, coords.len().saturating_mul(self.len())),
            _ => (None, 0),
        };
        let job = {
            let tensor = Arc::clone(&self);
            move |_| match &change {
                Change::Reshape(shape) => tensor.reshape(shape),
                Change::Slice(axis, start, end) => tensor.slice(*axis, *start..*end),
                Change::Select(axis, coords) => tensor.select(*axis, coords),
                Change::Remove(axis, coord) => tensor.remove_axis(*axis, *coord),
                Change::Add(_) => tensor
                    .zip_union(term.as_deref().expect("just cast"), |&own, &other| own + other),
            }
        };
        threads::run(py, self.len() as f64 + more as f64, None, job).map(Entries::of)
    }
}

impl Entries {
    fn held(&self) -> Arc<dyn Held> {
        macro_rules! try_each {
            ($($name:literal: $scalar:ty),*) => {$(
                if let Ok(tensor) = Arc::clone(&self.0).downcast::<SparseTensor<$scalar>>() {
                    return tensor;
                }
            )*};
        }
        scalars!(all try_each!());
        unreachable!("it was made of one of these")
    }

    fn copied<T: Number>(object: &Object<'_>) -> PyResult<Self> {
        let operand = Operand::<T>::new(object)?;
        threads::run(object.py(), operand.size().pass(), None, move |_| {
            match operand.checked()? {
                Checked::View(view) => view.to_sparse().map(Self::of),
                Checked::Sorted(tensor) => Ok(Self::of(tensor)),
            }
        })
    }

    fn changed(&self, py: Python<'_>, change: Change) -> PyResult<Self> {
        self.held().changed(py, change)
    }
}

#[pymethods]
impl Entries {
    #[new]
    fn new(operand: &Object<'_>, scalar: &str) -> PyResult<Self> {
        with_scalar!(all scalar, T => Self::copied::<T>(operand))
    }

    #[getter]
    fn shape(&self) -> Vec<usize> {
        self.held().extents().to_vec()
    }

    #[getter]
    fn nnz(&self) -> usize {
        self.held().len()
    }

    /// A view that cannot be written.
    fn values<'py>(this: &Bound<'py, Self>) -> PyResult<Object<'py>> {
        this.get().held().lend_values(this)
    }

    fn arrays<'py>(&self, py: Python<'py>, form: &str) -> PyResult<Object<'py>> {
        self.held().arrays(py, Form::named(form)?)
    }

    fn with_values(&self, values: &Object<'_>) -> PyResult<Self> {
        self.held().with_values(values)
    }

    fn reshape(&self, py: Python<'_>, shape: Vec<usize>) -> PyResult<Self> {
        self.changed(py, Change::Reshape(shape))
    }

    fn slice(&self, py: Python<'_>, axis: usize, start: usize, end: usize) -> PyResult<Self> {
        self.changed(py, Change::Slice(axis, start, end))
    }

    fn select(&self, axis: usize, coords: &Object<'_>) -> PyResult<Self> {
        self.changed(coords.py(), Change::Select(axis, Flat::new(coords)?))
    }

    fn remove_axis(&self, py: Python<'_>, axis: usize, coord: usize) -> PyResult<Self> {
        self.changed(py, Change::Remove(axis, coord))
    }

    fn add(&self, py: Python<'_>, other: &Self) -> PyResult<Self> {
        self.changed(py, Change::Add(Self(Arc::clone(&other.0))))
    }
}
