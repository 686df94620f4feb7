//! Telling a file's format from its name and its first bytes.

use std::fmt;
use std::io::BufReader;
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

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

    /// The format of a stream, and the stream without its compression, in UTF-8 if it is text.
    pub(super) fn detect(input: Input<'_>, named: Option<Self>) -> Result<(Self, Input<'_>)> {
        const HEAD: usize = 1024;
        let (mut head, mut input) = input.peek(HEAD)?;
        if head.starts_with(&[0x1f, 0x8b]) {
            input.stream = Box::new(MultiGzDecoder::new(BufReader::new(input.stream)));
            (head, input) = input.peek(HEAD)?;
        }
        let refused: [(&[u8], _); 5] = [
            (b"BZh", "is compressed with bzip2; unpack it first"),
            (b"\xfd7zXZ", "is compressed with xz; unpack it first"),
            (b"\x28\xb5\x2f\xfd", "is compressed with Zstandard; unpack it first"),
            (b"\x1f\x8b", "is gzipped twice; unpack it first"),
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
            let first_word = String::from_utf8_lossy(&head)
                .trim_start()
                .trim_start_matches(['%', '"'])
                .to_lowercase();
            first_word.starts_with("matrixmarket").then_some(Self::MatrixMarket)
        };
        match (named, found) {
            (Some(named), Some(found)) if named != found => {
                Err(input.error(format_args!("its name says {named}, but it holds {found}")))
            }
            (Some(named @ (Self::Npy | Self::Npz)), None) => {
                Err(input
                    .error(format_args!("its name says {named}, but it does not begin as one")))
            }
            _ => Ok((named.or(found).unwrap_or(Self::Tns), input)),
        }
    }
}
