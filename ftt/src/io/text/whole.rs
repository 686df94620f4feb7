//! A text that is held whole.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::fields::shortened;
use super::in_utf8;
use super::spelling::respelled;
use crate::error::error;
use crate::io::unpack::{HEAD, unpack};
use crate::io::{FileScalar, Input, STREAM};
use crate::{Error, Result};

/// Unpacked, and in UTF-8 if it has a byte-order mark.
pub struct Text {
    pub bytes: Vec<u8>,
    pub name: String,
}

impl Text {
    pub fn of_file(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| Error::io(path.display(), error))?;
        Self::of(Input { stream: Box::new(file), name: path.display().to_string() }, path)
    }

    pub fn of_stream(stream: &mut dyn Read) -> Result<Self> {
        Self::of(Input { stream: Box::new(stream), name: STREAM.to_owned() }, Path::new(""))
    }

    fn of(input: Input<'_>, path: &Path) -> Result<Self> {
        let (head, input) = unpack(input, path, &mut None)?.input.peek(HEAD)?;
        let input = in_utf8(input, &head)?;
        let name = input.name.clone();
        let mut bytes = input.into_bytes()?;
        // DOS ends a file with its own mark.
        bytes.pop_if(|last| *last == 0x1a);
        Ok(Self { bytes, name })
    }

    /// The lines from the byte `start` on, each with its place. A carriage return ends one too.
    pub fn lines(&self, start: usize) -> impl Iterator<Item = (usize, &[u8])> {
        let mut next = start;
        let lines = self.bytes[start..].split(|byte| matches!(byte, b'\n' | b'\r'));
        let placed = lines.map(move |line| {
            next += line.len() + 1;
            (next - line.len() - 1, line)
        });
        placed.filter(|(_, line)| !line.trim_ascii().is_empty())
    }

    pub fn error(&self, problem: impl Display) -> Error {
        error!(Format, "{}: {problem}", self.name)
    }

    /// An error about the first line from the byte `at` on that is not blank.
    #[cold]
    pub fn error_at(&self, at: usize, problem: impl Display) -> Error {
        let (start, line) =
            self.lines(at.min(self.bytes.len())).next().unwrap_or((self.bytes.len(), &[]));
        let ends = |byte: u8| memchr::memchr_iter(byte, &self.bytes[..start]).count();
        let (number, line) =
            (1 + ends(b'\n').max(ends(b'\r')), shortened(&String::from_utf8_lossy(line)));
        error!(Format, "{}, line {number}: {problem}: `{line}`", self.name)
    }
}

/// A number in any of its spellings. A complex one has a blank between its parts.
#[inline]
pub fn number<T: FileScalar>(text: &str) -> Option<T> {
    T::parse(text, None).or_else(|| {
        let usual = |part: &str| respelled(part).unwrap_or_else(|| part.to_owned());
        let (real, imaginary) =
            text.split_once(' ').map_or((text, None), |(real, rest)| (real, Some(rest)));
        T::parse(&usual(real), imaginary.map(usual).as_deref())
    })
}
