//! Taking a stream out of its compression and its tar archive.

use std::io::{self, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;

use super::members::{none_named, several};
use super::{Format, Input, npy, read_error};
use crate::error::error;
use crate::{Error, Result};

/// The first bytes of a stream that tell what it holds.
pub const HEAD: usize = 1024;

pub struct Unpacked<'a> {
    pub input: Input<'a>,
    /// The name that the contents go by.
    pub path: PathBuf,
    pub was_packed: bool,
}

/// `member` is taken if it names a file of an archive.
pub fn unpack<'a>(
    input: Input<'a>,
    path: &Path,
    member: &mut Option<&str>,
) -> Result<Unpacked<'a>> {
    // An archive can hold itself.
    const MOST_LAYERS: usize = 4;
    let (mut packed, mut path) = (input, path.to_owned());
    for layer in 0..=MOST_LAYERS {
        let (head, mut input) = packed.peek(HEAD)?;
        let is_numpy = head.starts_with(npy::MAGIC) || head.starts_with(b"PK\x03\x04");
        match head[..] {
            [0x1f, 0x8b, ..] => {
                input.stream = Box::new(MultiGzDecoder::new(BufReader::new(input.stream)));
            }
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                input.stream = Box::new(MultiBzDecoder::new(BufReader::new(input.stream)));
            }
            _ if !is_numpy && matches!(head.get(257..265), Some(b"ustar\x0000" | b"ustar  \0")) => {
                (input, path) = from_tar(input, member.take())?;
            }
            _ => return Ok(Unpacked { input, path, was_packed: layer > 0 }),
        }
        packed = input;
    }
    Err(packed.error(format_args!("it is packed more than {MOST_LAYERS} times over")))
}

/// The file that is `wanted`, or is named after its folder as in the SuiteSparse collection, or else is the only
/// one that can hold a tensor.
fn from_tar<'a>(input: Input<'a>, wanted: Option<&str>) -> Result<(Input<'a>, PathBuf)> {
    let Input { stream, name } = input;
    let failed = |error| archive_error(&name, error);
    let mut archive = tar::Archive::new(stream);
    let (mut files, mut chosen) = (Vec::<PathBuf>::new(), None);
    // A stream cannot go back, so the best file so far is held until the end shows that it is the one.
    let mut held: Option<(PathBuf, Vec<u8>)> = None;
    for entry in archive.entries().map_err(failed)? {
        let entry = entry.map_err(failed)?;
        let Some(path) = file_of(&entry).map_err(failed)? else { continue };
        if is_preferred(&path, wanted) {
            chosen = Some((path, entry.size()));
            break;
        }
        let is_first = files.is_empty()
            || (names_a_format(&path) && !files.iter().any(|other| names_a_format(other)));
        if is_first && wanted.is_none() {
            let left = entry.size();
            let member = Input {
                stream: Box::new(Member { archive: entry, left, at_end: None }),
                name: name.clone(),
            };
            held = Some((path.clone(), member.into_bytes()?));
        }
        files.push(path);
    }
    let mut rest = archive.into_inner();
    let (stream, path): (Box<dyn Read>, _) = if let Some((path, left)) = chosen {
        let (first, wanted) = (path.clone(), wanted.map(str::to_owned));
        let at_end = move |rest: &mut dyn Read| check_rest(rest, left, &first, wanted.as_deref());
        (Box::new(Member { archive: rest, left, at_end: Some(Box::new(at_end)) }), path)
    } else {
        io::copy(&mut rest, &mut io::sink()).map_err(failed)?;
        if wanted.is_none() && files.iter().any(|path| names_a_format(path)) {
            files.retain(|path| names_a_format(path));
        }
        let names: Vec<_> = files.iter().map(|path| path.display().to_string()).collect();
        match (wanted, held) {
            (Some(wanted), _) => return Err(none_named(&name, wanted, &names)),
            (None, Some((path, bytes))) if files.len() == 1 => (Box::new(Cursor::new(bytes)), path),
            (None, _) => return Err(several(&name, &names)),
        }
    };
    Ok((Input { stream, name: format!("{name}, file `{}`", path.display()) }, path))
}

/// The path of an entry, unless it is hidden or no regular file.
fn file_of<R: Read>(entry: &tar::Entry<'_, R>) -> io::Result<Option<PathBuf>> {
    let path = entry.path()?;
    let is_hidden = path.file_name().is_none_or(|name| name.to_string_lossy().starts_with('.'));
    let is_file = entry.header().entry_type().is_file() && !is_hidden;
    Ok(is_file.then(|| path.strip_prefix(".").unwrap_or(&path).to_owned()))
}

fn is_preferred(path: &Path, wanted: Option<&str>) -> bool {
    let is_main =
        || names_a_format(path) && path.file_stem() == path.parent().and_then(Path::file_name);
    wanted.map_or_else(is_main, |wanted| path.ends_with(wanted))
}

/// Refuses an archive that has another such file after the `first`, of `size` bytes.
fn check_rest(
    rest: &mut dyn Read,
    size: u64,
    first: &Path,
    wanted: Option<&str>,
) -> io::Result<()> {
    const BLOCK: u64 = 512;
    io::copy(&mut rest.take(size.wrapping_neg() % BLOCK), &mut io::sink())?;
    for entry in tar::Archive::new(&mut *rest).entries()? {
        if let Some(other) = file_of(&entry?)?.filter(|path| is_preferred(path, wanted)) {
            let advice = "pick one by its whole path with `Reader::member`";
            let problem = format!(
                "the archive holds both `{}` and `{}`; {advice}",
                first.display(),
                other.display()
            );
            return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
        }
    }
    // Reading to the end has a compressed stream check its sum.
    io::copy(rest, &mut io::sink()).map(drop)
}

fn archive_error(name: &str, error: io::Error) -> Error {
    match error.kind() {
        // So the tar crate reports a damaged header.
        io::ErrorKind::Other => error!(Format, "{name}: {error}"),
        _ => read_error(name, error),
    }
}

fn names_a_format(path: &Path) -> bool {
    Format::of_contents_named(path).is_some()
}

type AtEnd = Box<dyn FnOnce(&mut dyn Read) -> io::Result<()>>;

/// The next `left` bytes of an archive.
struct Member<R> {
    archive: R,
    left: u64,
    at_end: Option<AtEnd>,
}

impl<R: Read> Read for Member<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.left == 0 {
            return self
                .at_end
                .take()
                .map_or(Ok(()), |at_end| at_end(&mut self.archive))
                .map(|()| 0);
        }
        let count = (&mut self.archive).take(self.left).read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            let problem = "the archive ends within a file";
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, problem));
        }
        self.left -= count as u64;
        Ok(count)
    }
}
