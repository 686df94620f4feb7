//! Choosing the steps: a `route` follows from the `order` that is asked for, the operands' `facts` and their
//! `statistics`, and a thread can recall it. `repeats` are steps that need not run, and `axes` arranges each
//! intermediate result for the step that takes it.

pub mod axes;
pub mod facts;
pub mod order;
pub mod repeats;
pub mod route;
mod statistics;
