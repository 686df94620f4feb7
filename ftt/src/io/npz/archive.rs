//! The arrays of an archive, by their keys.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read};

use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use rawzip::{
    CompressionMethod, FileReader, ReaderAt, ZipArchive, ZipArchiveEntryWayfinder, ZipLocator,
};

use crate::base::memory;
use crate::error::error;
use crate::io::npy::Array;
use crate::io::{Input, read_error};
use crate::{Error, Result};

pub struct Archive {
    zip: ZipArchive<Box<dyn ReaderAt>>,
    entries: Vec<Entry>,
    pub name: String,
    /// The arrays' names, in the archive's order.
    pub keys: Vec<String>,
}

/// What the archive's directory says of an array.
#[derive(Clone, Copy)]
struct Entry {
    place: ZipArchiveEntryWayfinder,
    method: CompressionMethod,
    is_encrypted: bool,
    crc: u32,
}

pub fn zip_error(name: &str, error: rawzip::Error) -> Error {
    match error.into_kind() {
        rawzip::ErrorKind::IO(error) => read_error(name, error),
        other => error!(Format, "{name}: it is no valid zip archive: {other}"),
    }
}

impl Archive {
    /// An archive's directory is at its end, so without a `file` the whole stream is held.
    pub fn open(input: Input<'_>, file: Option<File>) -> Result<Self> {
        let name = input.name.clone();
        let (len, source): (_, Box<dyn ReaderAt>) = match file {
            Some(file) => (
                file.metadata().map_err(|error| Error::io(&name, error))?.len(),
                Box::new(FileReader::from(file)),
            ),
            None => input.into_bytes().map(|bytes| (bytes.len() as u64, Box::new(bytes) as _))?,
        };
        let buffer = &mut vec![0; rawzip::MAX_CENTRAL_DIRECTORY_RECORD_SIZE];
        let zip = ZipLocator::new()
            .locate_in_reader(source, buffer, len)
            .map_err(|(_, error)| zip_error(&name, error))?;

        let (mut keys, mut entries, mut records) = (Vec::new(), Vec::new(), zip.entries(buffer));
        while let Some(record) = records.next_entry().map_err(|error| zip_error(&name, error))? {
            let path = record.file_path();
            let file = String::from_utf8_lossy(path.as_ref());
            memory::push(&mut keys, file.strip_suffix(".npy").unwrap_or(&file).to_owned())?;
            let entry = Entry {
                place: record.wayfinder(),
                method: record.compression_method(),
                is_encrypted: record.flags().is_encrypted(),
                crc: record.crc32(),
            };
            memory::push(&mut entries, entry)?;
        }
        // Some writers let the count wrap at 16 bits.
        if zip.entries_hint() as u16 != keys.len() as u16 && zip.entries_hint() != 0xffff {
            return Err(error!(Format, "{name}: the archive's directory is damaged"));
        }
        Ok(Self { zip, entries, name, keys })
    }

    pub fn error(&self, problem: impl Display) -> Error {
        error!(Format, "{}: {problem}", self.name)
    }

    pub fn has(&self, key: &str) -> bool {
        self.keys.iter().any(|other| other == key)
    }

    pub fn array(&mut self, key: &str) -> Result<Array<'_>> {
        // An array that was appended replaces an earlier one of its name, as in NumPy.
        let index = self.keys.iter().rposition(|other| other == key);
        let index = index.ok_or_else(|| self.error(format_args!("it has no array `{key}`")))?;
        let name = match self.keys.len() {
            1 => self.name.clone(),
            _ => format!("{}, array `{key}`", self.name),
        };
        let Entry { place, method, is_encrypted, crc } = self.entries[index];
        let stored = self.zip.get_entry(place).map_err(|error| zip_error(&name, error))?.reader();
        let stream: Box<dyn Read> = match method {
            _ if is_encrypted => return Err(error!(Format, "{name}: it is encrypted")),
            CompressionMethod::STORE => Box::new(stored),
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(BufReader::new(stored))),
            other => {
                return Err(error!(
                    Format,
                    "{name}: it is compressed with {other}, but NumPy's archives use deflate"
                ));
            }
        };
        let stream = Box::new(Checked { stream: CrcReader::new(stream), crc });
        Array::open(Input { stream, name })
    }
}

/// A stream that fails at its end unless it has the checksum `crc`.
struct Checked<'a> {
    stream: CrcReader<Box<dyn Read + 'a>>,
    crc: u32,
}

impl Read for Checked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.stream.crc().sum() != self.crc {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "its checksum is wrong"));
        }
        Ok(count)
    }
}
