//! Reading one share of a text file's entries, so that several processes can divide a large file.

use std::fmt;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::matrix_market::triangles;
use super::reader::Opened;
use super::text::{Columns, Line, Lines, Table};
use super::{FileScalar, Format, Reader, matrix_market, tns};
use crate::error::error;
use crate::{Error, ErrorKind, Result, SparseTensor};

/// One share of a file's entries. Only ftt-mpi uses it.
///
/// The shape, the base and the count of entries may show only in the whole file. So each part gives
/// a [`summary`](Self::summary), and needs those of all parts to [`finish`](Self::finish).
pub struct Part<T> {
    table: Table<T>,
    columns: Columns,
    doubtful: Option<Line>,
    options: Reader,
    path: PathBuf,
    count: usize,
    file_len: usize,
    /// The offset that its lines are numbered from.
    numbered_from: u64,
}

impl<T: FileScalar> Part<T> {
    /// Reads share `index` of `count` of a `.tns` file, or of a Matrix Market file of coordinates.
    /// The shares sum to the file's tensor. An overflow in the sum of duplicate entries is refused only
    /// within a share.
    ///
    /// Only the header and this share's bytes are read. A file that is packed, or in UTF-16 or
    /// UTF-32, is read through, but only this share is parsed. A symmetric file with entries on both sides of the
    /// diagonal is read whole by each part, unless `options` sum its mirror images.
    ///
    /// # Errors
    ///
    /// If `index` is not below `count`, the file is a pipe or has another format, or the header or this
    /// share is malformed.
    pub fn read(
        options: &Reader,
        path: impl AsRef<Path>,
        index: usize,
        count: usize,
    ) -> Result<Self> {
        if index >= count {
            return Err(error!(Index, "there is no part {index} of {count}; they count from 0"));
        }
        // Counting the lines of the earlier shares is left until an error needs a line's number.
        Self::attempt(options, path.as_ref(), [index, count], false).or_else(|error| {
            match error.kind() {
                ErrorKind::Format if index > 0 => {
                    Self::attempt(options, path.as_ref(), [index, count], true)
                }
                _ => Err(error),
            }
        })
    }

    fn attempt(
        options: &Reader,
        path: &Path,
        [index, count]: [usize; 2],
        numbers_lines: bool,
    ) -> Result<Self> {
        let file = path.metadata().map_err(|error| Error::io(path.display(), error))?;
        if !file.is_file() {
            return Err(error!(
                Format,
                "{}: only a regular file can be read in parts",
                path.display()
            ));
        }
        let Opened { format, input, was_packed, .. } = options.open(path)?;
        let (mut lines, columns, doubtful) = match format {
            Format::Tns => tns::Body::open(input, options)
                .map(|body| (body.lines, body.columns, body.doubtful))?,
            Format::MatrixMarket => matrix_market::open_entries::<T>(input)
                .map(|(lines, columns)| (lines, columns, None))?,
            _ => {
                return Err(
                    input.error(format_args!("it is {format}, and only text can be read in parts"))
                );
            }
        };
        let start =
            seek_share(&mut lines, path, was_packed, file.len(), [index, count], numbers_lines)
                .map_err(|error| Error::io(path.display(), error))?;
        let table = Table::read(&mut lines, &Columns { stated_entries: None, ..columns.clone() })?;
        let numbered_from = if numbers_lines { 0 } else { start };
        Ok(Self {
            table,
            columns,
            doubtful,
            options: options.clone(),
            path: path.to_owned(),
            count,
            file_len: file.len() as usize,
            numbered_from,
        })
    }

    /// What the other parts must know of this one: a few numbers, which only this release can read.
    pub fn summary(&self) -> Vec<usize> {
        let survey = &self.table.survey;
        [
            &[self.file_len, survey.entries, usize::from(survey.needs_base[0].is_some())][..],
            &survey.triangles.map(usize::from)[..],
            &survey.greatest[..],
        ]
        .concat()
    }

    /// This share's entries, in a tensor of the whole file's shape. `summaries` has one for each part,
    /// this one too, in any order.
    ///
    /// # Errors
    ///
    /// If the summaries are too few or too many, or of a file of another length; if the file has
    /// another number of entries or another shape than is stated, or can be read in two ways; or if an
    /// index of this share does not fit the file's base.
    pub fn finish(
        mut self,
        summaries: impl IntoIterator<Item = impl AsRef<[usize]>>,
    ) -> Result<SparseTensor<T>> {
        let (name, survey) = (&self.path.display().to_string(), &mut self.table.survey);
        let (mut parts, mut holds_zero) = (0, survey.needs_base[0].is_some());
        survey.entries = 0;
        for summary in summaries {
            let Some(&[_, entries, zero, below, above, ref greatest @ ..]) =
                summary.as_ref().get(..5 + self.columns.rank).filter(|own| own[0] == self.file_len)
            else {
                return Err(error!(
                    Value,
                    "{name}: another part was read from another file, or from another version of it"
                ));
            };
            (parts, survey.entries, holds_zero) =
                (parts + 1, survey.entries.saturating_add(entries), holds_zero || zero != 0);
            survey.triangles =
                [survey.triangles[0] || below != 0, survey.triangles[1] || above != 0];
            survey
                .greatest
                .iter_mut()
                .zip(greatest)
                .for_each(|(own, &other)| *own = other.max(*own));
        }
        if parts != self.count {
            return Err(error!(
                Value,
                "{name}: it has {} parts, but the summaries number {parts}", self.count
            ));
        }
        self.columns.check_count(name, survey.entries)?;
        if let Some(line) = survey.needs_base[1].as_mut().filter(|_| holds_zero) {
            line.number += lines_before(&self.path, self.numbered_from)
                .map_err(|error| Error::io(name, error))?;
        }
        let zero = holds_zero.then_some("the file");
        let (shape, base) =
            tns::shape_and_base(name, &self.columns, self.doubtful.as_ref(), survey, zero)?;
        self.options.check_shape(name, &shape)?;
        let has_both = triangles::need_checking(survey, &self.options) && {
            let (mut lines, columns) =
                matrix_market::open_entries::<T>(self.options.open(&self.path)?.input)?;
            triangles::are_both_listed(&Table::<T>::read(&mut lines, &columns)?, &shape, name)?
        };
        triangles::tensor(self.table, &shape, base, has_both, name)
    }
}

impl<T> fmt::Debug for Part<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Part")
            .field("path", &self.path)
            .field("entries", &self.table.survey.entries)
            .finish_non_exhaustive()
    }
}

/// Restricts `lines`, whose header has been read, to one share. Returns the offset that it skips to.
fn seek_share(
    lines: &mut Lines<'_>,
    path: &Path,
    was_packed: bool,
    len: u64,
    [index, count]: [usize; 2],
    numbers_lines: bool,
) -> io::Result<u64> {
    if was_packed || is_wide(path)? {
        lines.take_turns(index, count);
        return Ok(0);
    }
    let mut file = File::open(path)?;
    let body = line_ends(path, 0)?.nth(lines.handed_out().saturating_sub(1)).unwrap_or(Ok(len))?;
    let cut = |index: usize| {
        (u128::from(len.saturating_sub(body)) * index as u128 / count as u128) as u64
    };
    let next_line = |at: u64| {
        if at == 0 { Ok(body) } else { line_ends(path, body + at - 1)?.next().unwrap_or(Ok(len)) }
    };
    let (start, end) = (next_line(cut(index))?, next_line(cut(index + 1))?);
    file.seek(SeekFrom::Start(start))?;
    let before = if numbers_lines { lines_before(path, start)? } else { 0 };
    lines.go_on_with(Box::new(file.take(end.saturating_sub(start))), (index > 0).then_some(before));
    Ok(if index > 0 { start } else { 0 })
}

/// Whether a file is in a wide encoding, so that not any byte can be started from.
fn is_wide(path: &Path) -> io::Result<bool> {
    let mut head = Vec::new();
    File::open(path)?.take(2).read_to_end(&mut head)?;
    Ok(matches!(head[..], [0xff, 0xfe] | [0xfe, 0xff] | [0, _] | [_, 0]))
}

/// The offset after each line end, from `offset` on.
fn line_ends(path: &Path, mut offset: u64) -> io::Result<impl Iterator<Item = io::Result<u64>>> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(offset))?;
    let mut bytes = BufReader::new(file).bytes().peekable();
    Ok(std::iter::from_fn(move || {
        loop {
            offset += 1;
            match bytes.next()? {
                Ok(b'\r') if matches!(bytes.peek(), Some(Ok(b'\n'))) => {}
                Ok(b'\r' | b'\n') => return Some(Ok(offset)),
                Ok(_) => {}
                Err(error) => return Some(Err(error)),
            }
        }
    }))
}

fn lines_before(path: &Path, offset: u64) -> io::Result<usize> {
    if offset == 0 {
        return Ok(0);
    }
    let mut ends =
        line_ends(path, 0)?.take_while(|end| !end.as_ref().is_ok_and(|&end| end > offset));
    ends.try_fold(0, |count, end| end.map(|_| count + 1))
}
