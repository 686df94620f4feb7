//! From an expression and its operands to a result.
//!
//! An operand goes `bind`, `plan`, `step` and then to a kernel, and none of those imports from a later one but the
//! next. Steps with blocks or symmetries are `structured`, and `network` runs a plan's steps. A `call` joins all that:
//! for `einsum!`; for `einsum` and its `planned` form, which counts `block_sizes`; and for the `sum` and `formula` of
//! `tensor!`, whose terms may have `common_parts`. A call may be `masked`. Its `gradients` and its best `assignment` go
//! back through a `tape`, the first on its `supports`. Results that are no contraction are made `entrywise`, or `pointwise` from several tensors.

mod assignment;
mod bind;
mod block_sizes;
pub mod call;
mod common_parts;
pub mod destination;
mod einsum;
pub mod entrywise;
pub mod fixed;
pub mod formula;
mod gradients;
pub mod masked;
pub mod network;
mod plan;
mod planned;
mod pointwise;
mod reporter;
pub mod settings;
mod step;
pub mod structured;
pub mod sum;
mod supports;
mod tape;

pub use destination::Destination;
pub use einsum::Einsum;
pub use plan::order::Order;
pub use planned::Plan;
