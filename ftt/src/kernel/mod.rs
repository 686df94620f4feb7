//! The arithmetic: one step on one or two operands, in any mix of storages.
//!
//! `sparse`, `mixed`, `dense` and `blocks` decide how a step runs and divide it into tasks. The loops
//! that the tasks spend their time in are in `inner`, compiled once for each instruction set.

pub mod blocks;
mod cells;
pub mod convert;
pub mod dense;
mod inner;
pub mod mixed;
pub mod operand;
pub mod parts;
pub mod sparse;

pub use cells::Cells;
pub use operand::{Dense, Held, Labeled, Operand, Prior, Sparse, Target, Values};
