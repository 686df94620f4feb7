//! Everything that a user can see of ftt, in one test binary.

mod archives;
mod blocks;
mod capped;
mod charges;
mod data;
mod derives;
mod entrywise;
mod errors;
mod fcidump;
mod files;
mod formats;
mod fusion;
mod gradients;
mod index_notation;
#[cfg(feature = "interop")]
mod interop;
mod kernels;
mod limits;
mod linalg;
#[cfg(feature = "thorough")]
mod long_sums;
mod macros;
mod memory;
mod memory_limits;
mod misbehaving;
mod networks;
mod operations;
mod parts;
mod planner;
mod properties;
mod rules;
mod scalars;
mod statements;
mod stored;
mod support;
mod symmetric;
mod tables;
mod tensors;
mod text_files;
mod threads;
mod traces;
mod views;
#[cfg(unix)]
mod writing;
