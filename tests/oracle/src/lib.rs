//! What the tests hold ftt against. It is a crate of its own so that it is compiled with optimization.

#![allow(missing_docs)]

pub mod allocations;
mod cases;
mod plain;
mod scalars;
pub mod structured;

pub use cases::{COMMUTING, Case, FLOATS, Fill, NOT_COMMUTING, POOLS, check, operands, stored};
pub use plain::{Plain, all_cells, einsum, einsum_in_steps};
pub use scalars::{Block, Sample};
