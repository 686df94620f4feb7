//! From an expression and its operands to a result.
//!
//! An operand goes `bind`, `plan`, `step` and then to a kernel, and none of those imports from a later one but the
//! next. `network` runs a plan's steps, or `structured` if there are blocks or symmetries. A `call` joins all that,
//! for `einsum!`, for `einsum` and its `planned` form, and for the `sum` and `formula` of `tensor!`.

mod bind;
pub mod call;
pub mod destination;
mod einsum;
pub mod formula;
pub mod network;
mod plan;
mod planned;
mod reporter;
pub mod settings;
mod step;
pub mod structured;
pub mod sum;

pub use destination::Destination;
pub use einsum::Einsum;
pub use plan::order::Order;
pub use planned::Plan;
