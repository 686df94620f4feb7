//! The arithmetic: one step on one or two operands, in any mix of storages.
//!
//! `dense`, `unary`, `sparse`, `mixed`, `blocks` and `entrywise` decide how a step runs and divide it into tasks; each imports only
//! from those before it. The loops that the tasks spend their time in are in `inner`, compiled once for each
//! instruction set.

pub mod blocks;
mod cells;
pub mod dense;
pub mod entrywise;
mod inner;
pub mod loop_nest;
pub mod mixed;
pub mod operand;
pub mod parts;
pub mod sparse;
mod spill;
pub mod strided;
pub mod unary;

pub use cells::Cells;
pub use operand::{
    Dense, Held, HeldPattern, Labeled, Node, Operand, Prior, Sparse, Target, Values,
};
