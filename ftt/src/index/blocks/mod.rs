//! The geometry of block-sparse tensors.

pub mod map;
pub mod pairing;
pub mod supernodes;
