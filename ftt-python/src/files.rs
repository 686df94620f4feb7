//! Reading and writing files. Their size is not known beforehand, so each call counts as a long one.

use std::path::PathBuf;

use ftt::io::{self, FileScalar, Reader, ScalarKind};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::names::HEADERS;
use crate::number::{Number, with_scalar};
use crate::operand::Operand;
use crate::results::{Form, Made};
use crate::threads;

/// The keywords of `ftt.read`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    shape: Option<Vec<usize>>,
    base: Option<usize>,
    header: Option<String>,
    member: Option<String>,
    sum_mirrors: bool,
}

impl Options {
    fn reader(self) -> PyResult<Reader> {
        let header = |name: String| {
            HEADERS.iter().find(|own| own.0 == name).map(|own| own.1).ok_or_else(|| {
                let names = HEADERS.map(|(own, _)| own);
                PyValueError::new_err(format!("header must be one of {names:?}, not {name:?}"))
            })
        };
        let reader = Reader::new().sum_mirrors(self.sum_mirrors);
        let reader = self.shape.into_iter().fold(reader, Reader::shape);
        let reader = self.base.into_iter().fold(reader, Reader::base);
        let reader = self.member.into_iter().fold(reader, Reader::member);
        Ok(self.header.map(header).transpose()?.into_iter().fold(reader, Reader::header))
    }
}

/// The name of the widest type of the kind of number that a file holds.
#[pyfunction]
pub fn file_kind(py: Python<'_>, path: PathBuf, options: Options) -> PyResult<&'static str> {
    let reader = options.reader()?;
    let info = threads::run_unattached(py, move || reader.info(path))?;
    Ok(match info.scalar {
        ScalarKind::Integer => "int64",
        ScalarKind::Complex => "complex128",
        _ => "float64",
    })
}

#[pyfunction]
pub fn read<'py>(
    py: Python<'py>,
    path: PathBuf,
    options: Options,
    scalar: &str,
) -> PyResult<Bound<'py, PyAny>> {
    with_scalar!(numbers scalar, T => read_as::<T>(py, path, options.reader()?))
}

#[pyfunction]
pub fn write(path: PathBuf, operand: &Bound<'_, PyAny>, scalar: &str) -> PyResult<()> {
    with_scalar!(numbers scalar, T => write_as::<T>(path, operand))
}

fn read_as<T: Number + FileScalar>(
    py: Python<'_>,
    path: PathBuf,
    reader: Reader,
) -> PyResult<Bound<'_, PyAny>> {
    threads::run_unattached(py, move || Made::new(reader.read::<T>(path)?, Form::Held))?
        .into_python(py)
}

fn write_as<T: Number + FileScalar>(path: PathBuf, object: &Bound<'_, PyAny>) -> PyResult<()> {
    let operand = Operand::<T>::new(object)?;
    threads::run(object.py(), f64::INFINITY, None, move |_| {
        io::write(&path, &operand.checked()?.view())
    })
}
