#![doc = include_str!("../manual.md")]

mod als;
mod error;
mod factor;
mod float;
mod krylov;
mod matrix;
mod widen;

pub use als::{Als, Cp, Tucker};
pub use error::{Error, ErrorKind, Result};
pub use factor::{Eigh, Factorizable, Svd, Truncation, eigh, exp, lq, qr, svd};
pub use float::Float;
pub use ftt;
pub use krylov::{Lanczos, State, Vector};
