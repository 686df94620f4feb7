//! Reading and writing tensors: Matrix Market, FROSTT `.tns`, and NumPy's `.npy` and `.npz`. A [`Table`] has labels
//! for coordinates, and an [`Fcidump`] holds molecular integrals.
//!
//! ```no_run
//! use ftt::einsum;
//!
//! let x = ftt::io::read::<f64>("x.tns.gz")?;
//! ftt::io::write("gram.mtx", &einsum!("ijk,ljk->il", x, x))?;
//! # Ok::<(), ftt::Error>(())
//! ```
//!
//! What is read may be packed with gzip, bzip2 or tar. [`Reader`] takes the options that a file may need, and
//! tells its shape without loading it. A tensor may have at most 1,024 axes, and a line at most 2^20 bytes.

mod atomic;
mod duplicates;
mod fcidump;
mod format;
mod matrix_market;
mod members;
mod npy;
mod npz;
pub(crate) mod part;
mod reader;
mod scalar;
mod tables;
mod text;
mod tns;
mod unpack;

use std::io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
use std::io::{BufWriter, Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

pub use fcidump::Fcidump;
pub use format::Format;
pub use reader::{Header, Info, Reader};
pub use scalar::{FileScalar, ScalarKind};
pub use tables::{Column, Labeled, Labels, Table};

use crate::base::budget;
use crate::error::error;
use crate::{AnyTensor, Error, Result, Tensor, TensorView};

/// The most axes of a tensor in a file.
const MOST_AXES: usize = 1024;
/// What errors call a stream.
const STREAM: &str = "the stream";

/// Reads the tensor in a file. See [`Reader::read`].
///
/// # Errors
///
/// If the file cannot be read, is malformed, can be read in two ways, or holds a value that is not a
/// `T`. For a text file, the message gives the line and its text.
pub fn read<T: FileScalar>(path: impl AsRef<Path>) -> Result<AnyTensor<T>> {
    Reader::new().read(path)
}

/// Reads a tensor from a stream, whose format follows from its contents.
///
/// # Errors
///
/// As for [`read`].
pub fn read_from<T: FileScalar>(input: impl Read) -> Result<AnyTensor<T>> {
    Reader::new().read_from(input)
}

/// Writes a tensor to a file, in the [`Format`] that its name gives, and gzipped if that ends in
/// `.gz`. The shape and the values read back exactly. Blocks, charges and symmetries are not stored; serde keeps them.
///
/// The call is allowed and refused as opening the file for writing would be, and returns once the disk has
/// the data. The file is replaced in one step: a reader sees the old file or the whole new one, and a failed call
/// leaves the old. The exception is a file that a new one cannot stand in for, because it has another name too,
/// its owner cannot be kept or its folder is not writable. That is overwritten, and left empty if the disk fails.
///
/// # Errors
///
/// If the name gives no format, the tensor does not fit the format or its view could not be built, or the
/// file cannot be written.
pub fn write<X: Tensor<Scalar: FileScalar> + ?Sized>(
    path: impl AsRef<Path>,
    tensor: &X,
) -> Result<()> {
    let (path, view) = (path.as_ref(), tensor.view());
    let name = &path.display().to_string();
    let (format, gzipped) = Format::of_name(path);
    let format = format.ok_or_else(|| {
        error!(
            Format,
            "{name}: unknown format; the name must end in .mtx, .ttx, .tns, .npy or .npz; for a table of labels, use `io::Table`"
        )
    })?;
    write_file(path, gzipped, &|output| write_view(output, format, &view))
}

fn write_file(path: &Path, gzipped: bool, fill: &dyn Fn(Output<'_>) -> Result<()>) -> Result<()> {
    let name = &path.display().to_string();
    atomic::replace(path, &mut |file| {
        if !gzipped {
            return fill(Output { stream: file, name });
        }
        let mut encoder = GzEncoder::new(file, Compression::fast());
        fill(Output { stream: &mut encoder, name })?;
        encoder.try_finish().map_err(|error| Error::io(name, error))
    })
}

/// Writes a tensor to a stream.
///
/// ```
/// use ftt::SparseTensor;
/// use ftt::io::{Format, read_from, write_to};
///
/// let a = SparseTensor::from_entries([2, 3], [([0, 1], 0.5)])?;
/// let mut bytes = Vec::new();
/// write_to(&mut bytes, Format::MatrixMarket, &a)?;
/// assert_eq!(bytes, b"%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 0.5\n");
/// assert_eq!(read_from(&bytes[..])?, a.into());
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// # Errors
///
/// If the tensor does not fit the format or its view could not be built, or the stream cannot be written.
pub fn write_to<X: Tensor<Scalar: FileScalar> + ?Sized>(
    mut output: impl Write,
    format: Format,
    tensor: &X,
) -> Result<()> {
    write_view(Output { stream: &mut output, name: STREAM }, format, &tensor.view())
}

#[inline(never)]
pub(crate) fn write_view<T: FileScalar>(
    output: Output<'_>,
    format: Format,
    tensor: &TensorView<'_, T>,
) -> Result<()> {
    let (name, rank) = (output.name, tensor.shape().len());
    tensor.check_built()?;
    if rank > MOST_AXES {
        return Err(error!(
            Format,
            "{name}: the tensor has {rank} axes, but a file may have at most {MOST_AXES}"
        ));
    }
    let mut stream = BufWriter::new(output.stream);
    let mut output = Output { stream: &mut stream, name };
    match format {
        Format::MatrixMarket => matrix_market::write(&mut output, tensor)?,
        Format::Tns => tns::write(&mut output, tensor)?,
        Format::Npy => npy::write_tensor(&mut output, tensor)?,
        Format::Npz => npz::write(&mut output, tensor)?,
    }
    stream.flush().map_err(|error| Error::io(name, error))
}

/// A stream to write, with its name for errors.
pub(crate) struct Output<'a> {
    stream: &'a mut dyn Write,
    name: &'a str,
}

impl Output<'_> {
    fn put(&mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        const MOST_AT_ONCE: usize = 1 << 20;
        bytes.as_ref().chunks(MOST_AT_ONCE).try_for_each(|part| {
            budget::check_cancelled()?;
            self.stream.write_all(part).map_err(|error| Error::io(self.name, error))
        })
    }
}

/// A stream to read, with its name for errors.
pub(crate) struct Input<'a> {
    stream: Box<dyn Read + 'a>,
    name: String,
}

impl<'a> Input<'a> {
    /// Appends `count` bytes, or fewer at the end of the stream. Returns their number.
    fn append(&mut self, count: usize, bytes: &mut Vec<u8>) -> Result<usize> {
        budget::check_cancelled()?;
        crate::base::memory::reserve(bytes, count)?;
        let appended = (&mut self.stream).take(count as u64).read_to_end(bytes);
        appended.map_err(|error| read_error(&self.name, error))
    }

    fn into_bytes(mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while self.append(1 << 16, &mut bytes)? > 0 {}
        Ok(bytes)
    }

    /// The first bytes, which stay in the stream.
    fn peek(mut self, count: usize) -> Result<(Vec<u8>, Self)> {
        let mut bytes = Vec::new();
        self.append(count, &mut bytes)?;
        let stream = Box::new(std::io::Cursor::new(bytes.clone()).chain(self.stream));
        Ok((bytes, Self { stream, ..self }))
    }

    fn error(&self, problem: impl std::fmt::Display) -> Error {
        error!(Format, "{}: {problem}", self.name)
    }
}

fn read_error(name: &str, error: std::io::Error) -> Error {
    match error.kind() {
        // These come from unpacking, not from the operating system.
        InvalidData | InvalidInput | UnexpectedEof if error.raw_os_error().is_none() => {
            error!(Format, "{name}: {error}")
        }
        _ => Error::io(name, error),
    }
}
