//! Reading and writing files. Their size is not known beforehand, so each call counts as a long one.

use std::path::PathBuf;

use ftt::io::{self, FileScalar, Reader, ScalarKind};
use pyo3::prelude::*;

use crate::number::{Number, with_scalar};
use crate::operand::Operand;
use crate::results::{Form, Made};
use crate::threads;

/// The name of the widest type of the kind of number that a file holds.
#[pyfunction]
pub fn file_kind(py: Python<'_>, path: PathBuf) -> PyResult<&'static str> {
    let info = threads::run_unattached(py, move || Reader::new().info(path))?;
    Ok(match info.scalar {
        ScalarKind::Integer => "int64",
        ScalarKind::Complex => "complex128",
        _ => "float64",
    })
}

#[pyfunction]
pub fn read<'py>(py: Python<'py>, path: PathBuf, scalar: &str) -> PyResult<Bound<'py, PyAny>> {
    with_scalar!(numbers scalar, T => read_as::<T>(py, path))
}

#[pyfunction]
pub fn write(path: PathBuf, operand: &Bound<'_, PyAny>, scalar: &str) -> PyResult<()> {
    with_scalar!(numbers scalar, T => write_as::<T>(path, operand))
}

fn read_as<T: Number + FileScalar>(py: Python<'_>, path: PathBuf) -> PyResult<Bound<'_, PyAny>> {
    threads::run_unattached(py, move || Made::new(io::read::<T>(path)?, Form::Held))?
        .into_python(py)
}

fn write_as<T: Number + FileScalar>(path: PathBuf, object: &Bound<'_, PyAny>) -> PyResult<()> {
    let operand = Operand::<T>::new(object)?;
    threads::run(object.py(), f64::INFINITY, None, move |_| {
        io::write(path, &operand.checked()?.view())
    })
}
