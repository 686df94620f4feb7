//! A sparse tensor in ftt's own layout: what an `ftt.SparseTensor` holds. Its methods are in `entries`.

use std::any::Any;
use std::sync::Arc;

use ftt::SparseTensor;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::number::Number;

/// It never changes.
#[pyclass(frozen, module = "ftt._core")]
pub struct Entries(pub Arc<dyn Any + Send + Sync>);

impl Entries {
    pub fn of<T: Number>(tensor: SparseTensor<T>) -> Self {
        Self(Arc::new(tensor))
    }

    pub fn tensor<T: Number>(&self) -> PyResult<Arc<SparseTensor<T>>> {
        Arc::clone(&self.0)
            .downcast()
            .map_err(|_| PyTypeError::new_err("the tensor has another scalar type"))
    }
}
