//! Compiles the engine for a scalar type once, rather than in each crate and each build that uses it.
//!
//! A crate links to a dependency's instance of a generic `#[inline(never)]` function if there is one,
//! and then compiles nothing that the function calls. Naming the entry points makes those instances.

use crate::contract::call::Call;
use crate::contract::formula::Formula;
use crate::contract::network::Planner;
use crate::contract::structured::Structures;
use crate::contract::{fixed, sum};
use crate::index::collector::Collector;
use crate::io::FileScalar;
use crate::{Scalar, io};

/// Those of instances. Taking them keeps the instances in a library.
pub type Addresses = Vec<*const ()>;

/// The instances that come with ftt.
pub fn entry_points() -> Addresses {
    [engine::<f64>(), files::<f64>()].concat()
}

/// The instances for one scalar type.
pub fn engine<T: Scalar>() -> Addresses {
    vec![
        Call::<T>::evaluate as _,
        Call::<T>::evaluate_at as _,
        Planner::<T>::new as _,
        Structures::<T>::new as _,
        sum::evaluate::<T> as _,
        sum::evaluate_at::<T> as _,
        fixed::operand::<T> as _,
        Formula::<T>::evaluate as _,
        Formula::<T>::evaluate_at as _,
        Formula::<T>::evaluate_apart as _,
        Formula::<T>::update as _,
        Collector::<T>::finish as _,
    ]
}

fn files<T: FileScalar>() -> Addresses {
    vec![io::Reader::read_input::<T> as _, io::write_view::<T> as _]
}
