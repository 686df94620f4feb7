//! Tensors that are spread over the ranks of an MPI job, and [ftt]'s einsum on them.
//!
//! ```
//! use ftt_mpi::{Cluster, DistributedTensor, einsum, mpi};
//!
//! let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
//! let cluster = Cluster::new(&universe.world())?;
//!
//! // Each rank gives one edge of a ring.
//! let (rank, size) = (cluster.rank(), cluster.size());
//! let ring = DistributedTensor::from_entries(&cluster, [size; 2], [([rank, (rank + 1) % size], 2.0)])?;
//!
//! let two_hops = einsum!("ij,jk->ik", ring, ring); // stays distributed
//! let total: f64 = einsum!("ik->", two_hops); // the same on every rank
//! assert_eq!(total, 4.0 * size as f64);
//! # Ok::<(), ftt_mpi::Error>(())
//! ```
//!
//! Every call that returns a [`Result`] is *collective*, but for [`Einsum::new`]: all ranks of the
//! cluster make it, in the same order. If it fails on one, it gives the same [`Error`] on all.
//!
//! Only the calling thread uses MPI. Packing and arithmetic take their threads from the current rayon pool.

#![forbid(unsafe_code)]

mod cluster;
mod contract;
mod dense;
mod duplicate;
mod error;
mod files;
mod macros;
mod moves;
mod opening;
mod placement;
mod sample;
mod scalar;
mod step;
mod tensor;
mod tuning;

pub use cluster::Cluster;
pub use contract::{Einsum, Operand};
pub use dense::DistributedDense;
pub use error::{Error, ErrorKind, Result};
/// The release of ftt that this crate goes with.
pub use ftt;
#[doc(hidden)]
pub use macros::support as __private;
/// The version of the `mpi` crate that [`Cluster::new`] takes.
pub use mpi;
pub use scalar::MessageScalar;
pub use step::{Exchange, Step};
pub use tensor::DistributedTensor;

#[cfg(doctest)]
#[doc = include_str!("../manual.md")]
mod manual {}
