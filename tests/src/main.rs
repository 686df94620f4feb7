//! Everything that a user can see of ftt, in one test binary.

mod blocks;
mod capped;
mod charges;
mod data;
mod derives;
mod errors;
mod files;
mod formats;
mod index_notation;
#[cfg(feature = "interop")]
mod interop;
mod kernels;
mod macros;
mod memory;
mod misbehaving;
mod networks;
mod operations;
mod parts;
mod properties;
mod rules;
mod scalars;
mod support;
mod symmetric;
mod tensors;
mod threads;
