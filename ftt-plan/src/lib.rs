//! Einsum notation, label analysis and the order of contraction, shared by ftt's macros and its
//! run-time `Einsum`.
//!
//! This crate knows no scalars and no storage. It is an implementation detail of `ftt`, which pins
//! it to one exact version; nothing here is a stable interface.

#![forbid(unsafe_code)]

mod error;
mod expression;
pub mod order;
mod parse;
pub mod path;
pub mod thresholds;

pub use error::NotationError;
pub use expression::{Class, Expression, Label, Term};
pub use parse::{Notation, parse};

/// `count` followed by the noun in the matching number.
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
