//! A result in the arrays that its Python type is made of.

use ftt::{AnyTensor, DenseTensor, SparseTensor};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{array, vector};
use crate::held::Entries;
use crate::number::Number;

/// What a sparse result becomes.
#[derive(Clone, Copy)]
pub enum Form {
    Held,
    /// CSR for a matrix, and otherwise COO.
    Compressed,
    Listed,
}

impl Form {
    pub fn named(name: &str) -> PyResult<Self> {
        match name {
            "held" => Ok(Self::Held),
            "csr" => Ok(Self::Compressed),
            "coo" => Ok(Self::Listed),
            _ => Err(PyValueError::new_err(format!("there is no form {name}"))),
        }
    }
}

pub enum Made<T> {
    Dense(DenseTensor<T>),
    Held(SparseTensor<T>),
    Narrow(Vec<usize>, (Vec<i32>, Vec<u32>, Vec<T>)),
    Wide(Vec<usize>, (Vec<i64>, Vec<i64>, Vec<T>)),
    Listed(Vec<usize>, (Vec<Vec<usize>>, Vec<T>)),
}

impl<T: Number> Made<T> {
    /// This may take a pass over the entries, and needs no GIL.
    pub fn new(tensor: AnyTensor<T>, form: Form) -> ftt::Result<Self> {
        if matches!(tensor, AnyTensor::Dense(_)) || tensor.shape().is_empty() {
            return tensor.into_dense().map(Self::Dense);
        }
        let tensor = tensor.into_sparse()?;
        let (shape, fits) =
            (tensor.shape().to_vec(), |number: usize| i32::try_from(number).is_ok());
        Ok(match (form, &shape[..]) {
            (Form::Held, _) => Self::Held(tensor),
            (Form::Compressed, &[rows, columns])
                if fits(rows.max(columns).max(tensor.values().len())) =>
            {
                Self::Narrow(shape, tensor.into_csr()?)
            }
            // Offsets for more rows than that would dwarf the entries.
            (Form::Compressed, &[rows, _]) if fits(rows) => Self::Wide(shape, tensor.into_csr()?),
            _ => Self::Listed(shape, tensor.into_coo()?),
        })
    }

    /// As [`Operand::new`](crate::operand::Operand::new) takes it, but that some indices have no sign.
    pub fn into_python(self, py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        let (format, shape, indices, values) = match self {
            Self::Dense(tensor) => {
                let shape = tensor.shape().to_vec();
                return array(py, &shape, tensor.into_vec());
            }
            Self::Held(tensor) => return Entries::of(tensor).into_bound_py_any(py),
            Self::Narrow(shape, (offsets, indices, values)) => {
                ("csr", shape, vec![vector(py, offsets), vector(py, indices)], values)
            }
            Self::Wide(shape, (offsets, indices, values)) => {
                ("csr", shape, vec![vector(py, offsets), vector(py, indices)], values)
            }
            Self::Listed(shape, (coords, values)) => {
                ("coo", shape, coords.into_iter().map(|list| vector(py, list)).collect(), values)
            }
        };
        (format, shape, indices, vector(py, values)).into_bound_py_any(py)
    }
}
