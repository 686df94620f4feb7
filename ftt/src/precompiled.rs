//! Compiles the engine for the commonest scalars with the library, rather than in each user's crate.
//!
//! A crate links to a dependency's instance of a generic `#[inline(never)]` function if there is one,
//! and then compiles nothing that the function calls. Naming the entry points here makes those
//! instances.

use crate::contract::{Call, Planner, sum};
use crate::index::collector::Collector;
use crate::io;

macro_rules! entry_points {
    ($($scalar:ty),*) => {
        /// The addresses of the instances, which keeps them in the library.
        pub fn entry_points() -> Vec<*const ()> {
            vec![$(
                Call::<$scalar>::evaluate as _,
                Call::<$scalar>::evaluate_at as _,
                Planner::<$scalar>::new as _,
                sum::evaluate::<$scalar> as _,
                sum::evaluate_at::<$scalar> as _,
                Collector::<$scalar>::finish as _,
                io::Reader::read_input::<$scalar> as _,
                io::write_view::<$scalar> as _,
            )*]
        }
    };
}
entry_points!(f64);
