//! The accumulators of a sparse result row. `kernel/sparse/rows.rs` chooses among them.
//!
//! All add a column's products in the order of the outer entries, and none fuses the multiplication,
//! so they give the same bits, and products that should cancel do.
//!
//! Unsafe code relies on a pattern's columns being distinct and within the shape. So only for built-in
//! scalars does `is_zero` tell an unused slot; for others, the slots in use are noted apart.

pub mod inserted;
mod intersection;
pub mod long;
mod ranked;
mod sorted;
mod terms;
mod window;

pub use intersection::{Intersection, Product, Task, locate};
pub use ranked::Ranked;
pub use sorted::Sorted;
pub use terms::{Span, Terms, drop_zeros};
pub use window::Window;
