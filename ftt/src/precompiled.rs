//! Compiles the engine for the commonest scalars with the library, rather than in each user's crate.
//!
//! A crate links to a dependency's instance of a generic `#[inline(never)]` function if there is one,
//! and then compiles nothing that the function calls. Naming the entry points here makes those
//! instances.

use crate::contract::{Call, Planner, sum};
use crate::index::collector::Collector;
use crate::{Scalar, io};

/// The addresses of the instances, which keeps them in the library.
pub fn entry_points() -> Vec<*const ()> {
    let mut addresses = engine::<f64>();
    addresses.extend([io::Reader::read_input::<f64> as *const (), io::write_view::<f64> as _]);
    // Each scalar lengthens the library's build, and only optimizing makes a user's build slow.
    #[cfg(not(debug_assertions))]
    addresses
        .extend([engine::<f32>(), engine::<num_complex::Complex<f64>>(), engine::<i64>()].concat());
    addresses
}

fn engine<T: Scalar>() -> Vec<*const ()> {
    vec![
        Call::<T>::evaluate as _,
        Call::<T>::evaluate_at as _,
        Planner::<T>::new as _,
        sum::evaluate::<T> as _,
        sum::evaluate_at::<T> as _,
        Collector::<T>::finish as _,
    ]
}
