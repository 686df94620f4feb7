//! Choosing the steps: a `route` follows from the `order` that is asked for and the operands' `statistics`, and
//! `axes` arranges each intermediate result for the step that takes it.

pub mod axes;
pub mod order;
pub mod route;
mod statistics;
