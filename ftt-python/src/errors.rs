//! ftt's errors as Python's exceptions.

use std::error::Error as _;
use std::io;

use ftt::{Error, ErrorKind};
use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyValueError};

use crate::names::translated;

pub fn to_python(error: Error) -> PyErr {
    let code = error.source().and_then(|source| source.downcast_ref::<io::Error>()?.raw_os_error());
    exception(error.kind(), code, &error.to_string())
}

pub fn of_linalg(error: ftt_linalg::Error) -> PyErr {
    use ftt_linalg::ErrorKind::{MemoryLimit, TooLarge};
    let lacks_memory = matches!(error.kind(), TooLarge | MemoryLimit);
    exception(
        if lacks_memory { ErrorKind::TooLarge } else { ErrorKind::Value },
        None,
        &error.to_string(),
    )
}

fn exception(kind: ErrorKind, code: Option<i32>, message: &str) -> PyErr {
    let message = translated(message);
    match (kind, code) {
        (ErrorKind::TooLarge | ErrorKind::MemoryLimit, _) => PyMemoryError::new_err(message),
        // With the code, Python picks a subclass such as `FileNotFoundError`. Elsewhere codes are not `errno`.
        (ErrorKind::Io, Some(code)) if cfg!(unix) => PyOSError::new_err((code, message)),
        (ErrorKind::Io, _) => PyOSError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}
