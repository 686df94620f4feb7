//! Reading with options, and asking what a file holds.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::unpack::{Unpacked, unpack};
use super::{FileScalar, Format, Input, STREAM, ScalarKind, matrix_market, npy, npz, tns};
use crate::error::error;
use crate::{AnyTensor, Error, Result};

/// The lines that come before the entries of a `.tns` file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Header {
    /// Plain FROSTT: entries only, perhaps under a row of column names.
    None,
    /// Extended FROSTT: the rank and the number of entries, then the shape.
    Extended,
    /// ParTI: the rank, then the shape.
    Parti,
    /// Tensor Toolbox: `sptensor`, the rank, the shape, then the number of entries.
    TensorToolbox,
    /// One line: the shape, followed by the number of entries.
    ShapeAndCount,
    /// None, and the entries have no values: each line is an edge of a graph, and adds 1 to a square matrix.
    EdgeList,
}

/// What a file holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The file's format.
    pub format: Format,
    /// The extent of each axis.
    pub shape: Vec<usize>,
    /// The kind of its values. A pattern, and truth values, count as integers.
    pub scalar: ScalarKind,
    /// Whether it reads as a dense tensor.
    pub is_dense: bool,
}

/// Reads files, with options for what a file does not say of itself.
///
/// ```
/// use ftt::Tensor;
/// use ftt::io::Reader;
///
/// let a = Reader::new().base(0).shape([3, 4]).read_from::<f64>(&b"1 2 0.5\n"[..])?;
/// assert_eq!((a.shape(), a.get([1, 2])), (&[3, 4][..], Some(0.5)));
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Reader {
    pub(super) base: Option<usize>,
    pub(super) header: Option<Header>,
    pub(super) shape: Option<Vec<usize>>,
    member: Option<String>,
    pub(super) sums_mirrors: bool,
}

impl Reader {
    /// A reader that finds out everything from the file.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the index of the first coordinate in a `.tns` file. By default it is 0 if the file holds
    /// an index 0, and 1 otherwise.
    #[must_use]
    pub fn base(mut self, base: usize) -> Self {
        self.base = Some(base);
        self
    }

    /// Sets the header of a `.tns` file. By default it is recognized, and a file that can be read in
    /// two ways is refused.
    #[must_use]
    pub fn header(mut self, header: Header) -> Self {
        self.header = Some(header);
        self
    }

    /// Sets the shape. By default, a file that states none gets the least one that holds its
    /// entries. A file of any format that states another shape is refused.
    #[must_use]
    pub fn shape(mut self, shape: impl AsRef<[usize]>) -> Self {
        self.shape = Some(shape.as_ref().to_vec());
        self
    }

    /// Picks what to read from an archive that holds several things. In `.npz` that is the name of an array, or
    /// what the names of a sparse tensor's arrays begin with. In a tar archive it is a file, with or without its
    /// folder.
    #[must_use]
    pub fn member(mut self, name: impl Into<String>) -> Self {
        self.member = Some(name.into());
        self
    }

    /// Sets whether each entry of a symmetric Matrix Market file is added to its mirror image even if the file
    /// lists that too. By default, a file that lists both triangles alike is read as it stands, and one that lists
    /// only some mirror images, or other values for them, is refused.
    #[must_use]
    pub fn sum_mirrors(mut self, sums: bool) -> Self {
        self.sums_mirrors = sums;
        self
    }

    /// Reads the tensor in a file. Its format follows from its contents, and from its name where
    /// those do not tell.
    ///
    /// Entries may come in any order, and duplicates are summed.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, is malformed, can be read in two ways, or holds a value that is
    /// not a `T`. For a text file, the message gives the line and its text.
    pub fn read<T: FileScalar>(&self, path: impl AsRef<Path>) -> Result<AnyTensor<T>> {
        self.read_input(self.open(path.as_ref())?)
    }

    /// As [`read`](Self::read), from a stream.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    pub fn read_from<T: FileScalar>(&self, input: impl Read) -> Result<AnyTensor<T>> {
        self.read_input(self.adopt(input)?)
    }

    /// What a file holds, from its header. A `.tns` file that does not state it all is scanned, but
    /// not kept.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, or the part that is read is malformed.
    pub fn info(&self, path: impl AsRef<Path>) -> Result<Info> {
        self.info_of(self.open(path.as_ref())?)
    }

    /// As [`info`](Self::info), from a stream.
    ///
    /// # Errors
    ///
    /// As for [`info`](Self::info).
    pub fn info_from(&self, input: impl Read) -> Result<Info> {
        self.info_of(self.adopt(input)?)
    }

    #[inline(never)]
    pub(crate) fn read_input<T: FileScalar>(
        &self,
        Opened { format, input, file, member, .. }: Opened<'_>,
    ) -> Result<AnyTensor<T>> {
        let name = input.name.clone();
        let tensor = match format {
            Format::MatrixMarket => matrix_market::read(input, self)?,
            Format::Tns => tns::read(input, self)?.into(),
            Format::Npy => npy::Array::open(input)?.into_tensor()?.into(),
            Format::Npz => npz::read(npz::Archive::open(input, file)?, member.as_deref(), self)?,
        };
        self.check_shape(&name, tensor.shape()).map(|()| tensor)
    }

    fn info_of(&self, Opened { format, input, file, member, .. }: Opened<'_>) -> Result<Info> {
        let name = input.name.clone();
        let info = match format {
            Format::MatrixMarket => matrix_market::info(input)?,
            Format::Tns => tns::info(input, self)?,
            Format::Npy => npy::Array::open(input)?.info(format)?,
            Format::Npz => npz::info(npz::Archive::open(input, file)?, member.as_deref(), self)?,
        };
        self.check_shape(&name, &info.shape).map(|()| info)
    }

    pub(super) fn check_shape(&self, name: &str, found: &[usize]) -> Result<()> {
        match &self.shape {
            Some(wanted) if wanted != found => {
                Err(error!(Shape, "{name}: it has shape {found:?}, but {wanted:?} is asked for"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn open(&self, path: &Path) -> Result<Opened<'static>> {
        let file = || File::open(path).map_err(|error| Error::io(path.display(), error));
        let input = Input { stream: Box::new(file()?), name: path.display().to_string() };
        let opened = self.recognize(input, path)?;
        let can_seek = opened.format == Format::Npz && !opened.was_packed && path.is_file();
        Ok(Opened { file: can_seek.then(file).transpose()?, ..opened })
    }

    fn adopt<'a>(&self, stream: impl Read + 'a) -> Result<Opened<'a>> {
        self.recognize(Input { stream: Box::new(stream), name: STREAM.to_owned() }, Path::new(""))
    }

    fn recognize<'a>(&self, input: Input<'a>, path: &Path) -> Result<Opened<'a>> {
        let mut member = self.member.as_deref();
        let Unpacked { input, path, was_packed } = unpack(input, path, &mut member)?;
        let (format, input) = Format::detect(input, Format::of_contents_named(&path))?;
        if let Some(member) = member.filter(|_| format != Format::Npz) {
            return Err(
                input.error(format_args!("it is no archive, so it has no member `{member}`"))
            );
        }
        Ok(Opened { format, input, was_packed, file: None, member: member.map(str::to_owned) })
    }
}

/// An unpacked stream whose format is known.
pub(crate) struct Opened<'a> {
    pub(super) format: Format,
    pub(super) input: Input<'a>,
    pub(super) was_packed: bool,
    /// For `.npz`: the file, if it can be sought in, and the member that is asked for.
    file: Option<File>,
    member: Option<String>,
}
