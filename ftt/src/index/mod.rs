//! Where entries are, in the paper's stages. Each module imports only from those above it.
//!
//! | Module | Job |
//! | --- | --- |
//! | `search` | Galloping search |
//! | `keys` | Tuples to integers, and sorting and ranking those |
//! | `pattern` | Compressed rows, their keys in another order of axes, and assembling them from tasks |
//! | `well_order` | Sorting entries and summing duplicates |
//! | `shoelace` | Direct-intersection of two sorted lists, or of many |
//! | `collector` | Checking and well-ordering entries that come one by one |
//! | `blocks` | Where dense blocks are, and which meet |
//!
//! Most of this is independent of the scalar type, and so is compiled once, in the library.

pub mod blocks;
pub mod collector;
pub mod keys;
pub mod pattern;
pub mod search;
pub mod shoelace;
pub mod well_order;
