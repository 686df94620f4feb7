//! One step, on a `single` operand or a `pair`, into an `output`. Two small dense operands go the `direct` way.

pub mod direct;
pub mod output;
mod pair;
pub mod single;
pub mod strided;
pub mod tiny;
