//! `.npz`: a zip archive of arrays, each a dense tensor or a part of a sparse one.

mod archive;
mod keys;
mod layouts;
mod write;

pub use archive::Archive;
pub use write::write;

use self::keys::{Member, choose};
use self::layouts::SparseArrays;
use super::{FileScalar, Format, Info, Reader};
use crate::{AnyTensor, Result};

pub fn info(mut archive: Archive, member: Option<&str>, options: &Reader) -> Result<Info> {
    match choose(&archive, member)? {
        Member::Dense(key) => archive.array(&key)?.info(Format::Npz),
        Member::Sparse(prefix) => SparseArrays { archive, prefix }.info(options),
    }
}

pub fn read<T: FileScalar>(
    mut archive: Archive,
    member: Option<&str>,
    options: &Reader,
) -> Result<AnyTensor<T>> {
    match choose(&archive, member)? {
        Member::Dense(key) => archive.array(&key)?.into_tensor().map(Into::into),
        Member::Sparse(prefix) => SparseArrays { archive, prefix }.read(options).map(Into::into),
    }
}
