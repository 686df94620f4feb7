//! What happens to one sparse operand by itself: the paper's intra-intersection and reshaping, and changes of
//! storage. The products of two build on these.

pub mod convert;
pub mod finite;
pub mod prepared;
pub mod regroup;
pub mod revalue;
pub mod scatter;
pub mod select;
pub mod translate;
