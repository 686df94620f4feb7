//! The module `ftt._core`. Its Python side, in `python/ftt`, knows the other libraries' types and NumPy's rules; it hands
//! over arrays that all have one scalar type, and dresses what comes back.

mod arrays;
mod entries;
mod errors;
mod expression;
mod files;
mod held;
mod models;
mod names;
mod number;
mod operand;
mod results;
mod threads;
mod work;

// The pools are locked, and arrays are borrowed, under the GIL.
#[pyo3::pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use crate::{
        expression::Expression,
        files::{file_kind, read, write},
        held::Entries,
        models::fit,
        threads::{get_num_threads, set_num_threads},
    };

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python's name")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
