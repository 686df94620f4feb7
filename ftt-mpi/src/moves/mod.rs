//! Moving data between ranks.
//!
//! `rounds` carries bytes, `values` lists of scalars, and `entries` runs of a sparse tensor's entries. A `route` sends
//! entries by their keys, and with `fetch` each rank asks for the slices that it needs. `kept` spares a prepared tensor a
//! second move, and `renumbering` shrinks the dense rows that a rank holds to those that it meets.

pub mod entries;
pub mod fetch;
pub mod kept;
pub mod renumbering;
mod rounds;
pub mod route;
pub mod values;

/// What a move may take, and what moves have sent.
pub struct Traffic {
    /// The bytes that may be used for what arrives.
    pub room: usize,
    /// The bytes that have left this rank.
    pub sent: usize,
}

impl Traffic {
    pub fn unlimited() -> Self {
        Self { room: usize::MAX, sent: 0 }
    }
}
