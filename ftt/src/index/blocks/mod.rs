//! The geometry of block-sparse tensors.

pub mod map;
pub mod supernodes;
