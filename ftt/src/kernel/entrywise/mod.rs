//! Work on each stored value, with a closure of the caller's.
//!
//! `places` says where the values are, and `partner` what another tensor holds there. `rewrite` and `union` make
//! results of the same shape; `fold` and `greatest` work along axes. A closure is compiled into one short loop, and
//! all else takes that loop behind `dyn`.

pub mod fold;
pub mod greatest;
pub mod partner;
pub mod places;
pub mod rewrite;
pub mod union;
