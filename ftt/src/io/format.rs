//! Telling a file's format from its name and its first bytes.

use std::fmt;

use std::path::Path;

use super::unpack::HEAD;
use super::{Input, npy, text};
use crate::Result;

/// A file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// `.mtx` or `.mm`, and TACO's `.ttx` for more than two axes. A dense tensor with axes reads back
    /// as dense, and any other as sparse.
    MatrixMarket,
    /// FROSTT's `.tns`: a table of entries, which reads as a sparse tensor.
    Tns,
    /// NumPy's `.npy`, which reads as a dense tensor.
    Npy,
    /// `.npz`, as SciPy and pydata/sparse save a sparse tensor and NumPy one dense array.
    Npz,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::MatrixMarket => "Matrix Market",
            Self::Tns => "FROSTT",
            Self::Npy => "a NumPy array",
            Self::Npz => "a NumPy archive",
        })
    }
}

impl Format {
    /// The format that a file's name gives, and whether it says that the file is gzipped.
    pub(super) fn of_name(path: &Path) -> (Option<Self>, bool) {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let plain = name.strip_suffix(".gz");
        let format = match plain.unwrap_or(&name).rsplit_once('.').map(|(_, extension)| extension) {
            Some("mtx" | "mm" | "ttx") => Some(Self::MatrixMarket),
            Some("tns") => Some(Self::Tns),
            Some("npy") => Some(Self::Npy),
            Some("npz") => Some(Self::Npz),
            _ => None,
        };
        (format, plain.is_some())
    }

    /// The format that a file's name gives, under any compression that can be read.
    pub(super) fn of_contents_named(path: &Path) -> Option<Self> {
        let is_bzipped = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("bz2"));
        Self::of_name(&if is_bzipped { path.with_extension("") } else { path.to_owned() }).0
    }

    /// The format of an unpacked stream, and the stream, in UTF-8 if it is text. What the contents say of
    /// themselves counts before their name.
    pub(super) fn detect(input: Input<'_>, named: Option<Self>) -> Result<(Self, Input<'_>)> {
        let (mut head, mut input) = input.peek(HEAD)?;
        let refused: [(&[u8], _); 3] = [
            (b"\xfd7zXZ", "is compressed with xz; unpack it first"),
            (b"\x28\xb5\x2f\xfd", "is compressed with Zstandard; unpack it first"),
            (
                b"\x80",
                "is a Python pickle, which is code; save the array with `numpy.save` instead",
            ),
        ];
        if let Some((_, problem)) = refused.iter().find(|(magic, _)| head.starts_with(magic)) {
            return Err(input.error(format_args!("it {problem}")));
        }
        let found = if head.starts_with(npy::MAGIC) {
            Some(Self::Npy)
        } else if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
            Some(Self::Npz)
        } else {
            (head, input) = text::in_utf8(input, &head)?.peek(HEAD)?;
            let text = String::from_utf8_lossy(&head).to_lowercase();
            let start = text.trim_start().trim_start_matches('"');
            if start.trim_start_matches(['%', '"', ' ']).starts_with("matrixmarket") {
                Some(Self::MatrixMarket)
            } else {
                (start.starts_with("# shape:") || start.starts_with("sptensor"))
                    .then_some(Self::Tns)
            }
        };
        match (named, found) {
            (Some(named @ (Self::Npy | Self::Npz)), None) => {
                Err(input
                    .error(format_args!("its name says {named}, but it does not begin as one")))
            }
            _ => Ok((found.or(named).unwrap_or(Self::Tns), input)),
        }
    }
}
