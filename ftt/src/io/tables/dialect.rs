//! Finding a table's delimiter, its header and its first row.

use csv::{ByteRecord, Reader, ReaderBuilder};

use super::guard::unguarded;
use super::{Column, Key, Table};
use crate::Result;
use crate::io::text::whole::Text;

/// The delimiter that stands for any run of blanks.
pub const BLANKS: u8 = b' ';
const USUAL: [u8; 4] = [b'\t', b',', b';', BLANKS];

pub struct Dialect {
    pub delimiter: u8,
    /// The byte at which the rows begin.
    pub start: usize,
    /// How many fields a row has, and which are the table's columns.
    pub width: usize,
    pub places: Vec<usize>,
    /// Whether blanks around a field are padding.
    pub is_padded: bool,
}

pub fn reader(bytes: &[u8], delimiter: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(bytes)
}

/// The fields of a record. Between blanks there are no empty ones, and a lone `#` opens a comment.
pub fn fields(record: &ByteRecord, delimiter: u8) -> impl Iterator<Item = &[u8]> {
    let fields = record.iter().filter(move |field| delimiter != BLANKS || !field.is_empty());
    fields.take_while(move |&field| delimiter != BLANKS || field != b"#")
}

pub fn is_marked(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [b'#' | b'%', ..])
}

/// The fields of the record that `bytes` begin with, and its length.
fn first_record(bytes: &[u8], delimiter: u8) -> (Vec<String>, usize) {
    let (mut reader, mut record) = (reader(bytes, delimiter), ByteRecord::new());
    reader.read_byte_record(&mut record).expect("any bytes are a record");
    let len = reader.position().byte() as usize;
    let texts = fields(&record, delimiter).map(|field| String::from_utf8_lossy(field).into_owned());
    match delimiter {
        BLANKS => (
            texts
                .flat_map(|text| {
                    text.split('\t')
                        .filter(|part| !part.is_empty())
                        .map(str::to_owned)
                        .collect::<Vec<_>>()
                })
                .collect(),
            len,
        ),
        _ => (texts.collect(), len),
    }
}

impl Dialect {
    pub fn of(table: &Table, text: &Text) -> Result<Self> {
        let (mut delimiters, mut start) =
            (table.delimiter.map_or(USUAL.to_vec(), |given| vec![given]), 0);
        // Spreadsheets may be told the delimiter in a line of its own.
        if let Some((
            at,
            line @ ([b's', b'e', b'p', b'=', told] | [b'"', b's', b'e', b'p', b'=', told, b'"']),
        )) = text.lines(0).next()
        {
            (delimiters, start) = (vec![table.delimiter.unwrap_or(*told)], at + line.len());
        }
        let first_row = text
            .lines(start)
            .find(|(_, line)| !is_marked(line))
            .map_or(text.bytes.len(), |(at, _)| at);
        let comments: Vec<_> = text.lines(start).take_while(|&(at, _)| at < first_row).collect();
        match (table.has_names(), table.has_header) {
            (true, Some(false)) => {
                Err(text.error("columns are given by their names, but there is no header"))
            }
            (true, _) => Self::by_names(table, text, &delimiters, (first_row, &comments)),
            (false, _) => Self::by_places(table, text, &delimiters, (first_row, &comments)),
        }
    }

    /// The header is the first row, or else a comment before it.
    fn by_names(
        table: &Table,
        text: &Text,
        delimiters: &[u8],
        (first_row, comments): (usize, &[(usize, &[u8])]),
    ) -> Result<Self> {
        let in_comments = comments.iter().rev().flat_map(|&(at, line)| {
            let mark = line.iter().take_while(|byte| matches!(byte, b'#' | b'%' | b' ')).count();
            [at + mark..at + line.len(), at..at + line.len()]
        });
        for header in std::iter::once(first_row..text.bytes.len()).chain(in_comments) {
            for &delimiter in delimiters {
                let (names, len) = first_record(&text.bytes[header.clone()], delimiter);
                let is_called = |field: &String, name: &str| {
                    [&field[..], field.trim()].map(unguarded).contains(&name)
                };
                let place = |key: &Key| match key {
                    Key::Name(name) => {
                        names.iter().position(|field| is_called(field, name)).or_else(|| {
                            // In another letter case, if that leaves no choice.
                            let mut alike = (0..names.len()).filter(|&place| {
                                is_called(&names[place].to_lowercase(), &name.to_lowercase())
                            });
                            alike.next().filter(|_| alike.next().is_none())
                        })
                    }
                    &Key::Place(place) => (place < names.len()).then_some(place),
                };
                let Some(places) = table.columns().map(|column| place(&column.0)).collect() else {
                    continue;
                };
                let is_twice =
                    |name: &str| names.iter().filter(|field| is_called(field, name)).count() > 1;
                if let Some(column) = table
                    .columns()
                    .find(|column| matches!(&column.0, Key::Name(name) if is_twice(name)))
                {
                    return Err(text.error_at(
                        header.start,
                        format_args!("two columns are called `{column}`"),
                    ));
                }
                let is_padded = is_padded(&text.bytes[header.start..][..len], &names);
                let first =
                    marked_rows(comments, delimiter, names.len()).map_or(first_row, |(at, _)| at);
                return Ok(Self {
                    delimiter,
                    start: first.max(header.start + len),
                    width: names.len(),
                    places,
                    is_padded,
                });
            }
        }
        let widest = delimiters
            .iter()
            .rev()
            .map(|&own| first_record(&text.bytes[first_row..], own).0)
            .max_by_key(Vec::len);
        let is_missing = |column: &&Column| {
            !widest.iter().flatten().any(|field| field.trim() == column.to_string())
        };
        let missing =
            table.columns().find(is_missing).or(table.columns().next()).expect("one has a name");
        Err(text.error_at(first_row, format_args!("the header has no column `{missing}`")))
    }

    fn by_places(
        table: &Table,
        text: &Text,
        delimiters: &[u8],
        (first_row, comments): (usize, &[(usize, &[u8])]),
    ) -> Result<Self> {
        let place = |column: &Column| {
            if let Key::Place(place) = column.0 { place } else { unreachable!("none has a name") }
        };
        let places: Vec<_> = table.columns().map(place).collect();
        let least = places.iter().max().map_or(1, |last| last.saturating_add(1));
        let row = |delimiter: u8| first_record(&text.bytes[first_row..], delimiter);
        // Blanks within a single column divide nothing.
        let unquoted = outside_quotes(&text.bytes[first_row..]);
        let divides = |&&own: &&u8| {
            (own == BLANKS || unquoted.contains(&own))
                && row(own).0.len() >= least.max(2)
                && (own != BLANKS || least > 1)
        };
        let delimiter = *delimiters.iter().find(divides).unwrap_or(if let [only] = delimiters {
            only
        } else {
            &b','
        });
        if delimiter == b',' && delimiters.iter().filter(divides).any(|&other| other == b';') {
            let problem =
                "both commas and semicolons divide this row; choose with `Table::delimiter`";
            return Err(text.error_at(first_row, problem));
        }
        let (names, len) = row(delimiter);
        if !names.is_empty() && names.len() < least {
            return Err(text.error_at(
                first_row,
                format_args!("there is no column {}, counting from 0", least - 1),
            ));
        }
        let (mut start, len) = marked_rows(comments, delimiter, names.len().max(least))
            .map_or((first_row, len), |(at, line)| (at, line.len()));
        let is_padded = is_padded(&text.bytes[start..][..len], &names);
        if table.has_header == Some(true) {
            start += len;
        }
        Ok(Self { delimiter, start, width: names.len().max(least), places, is_padded })
    }
}

/// The first of those last `comments` that are rows after all. A label may begin as a comment does, but not with a blank
/// after that.
fn marked_rows<'a>(
    comments: &[(usize, &'a [u8])],
    delimiter: u8,
    width: usize,
) -> Option<(usize, &'a [u8])> {
    let is_row = |(_, line): &(usize, &[u8])| {
        delimiter != BLANKS
            && !matches!(line.trim_ascii_start(), [_] | [_, b' ' | b'\t' | b'#' | b'%', ..])
            && first_record(line, delimiter).0.len() == width
    };
    comments.iter().copied().rev().take_while(is_row).last()
}

/// The bytes of the first row that are in no quoted field, whichever of the usual delimiters it has.
fn outside_quotes(bytes: &[u8]) -> Vec<u8> {
    let (mut outside, mut is_quoted, mut previous) = (Vec::new(), false, b'"');
    for &byte in bytes {
        match byte {
            b'"' if is_quoted || previous == b'"' || USUAL.contains(&previous) => is_quoted ^= true,
            _ if is_quoted => {}
            b'\n' | b'\r' => break,
            _ => outside.push(byte),
        }
        previous = byte;
    }
    outside
}

fn is_padded(row: &[u8], fields: &[String]) -> bool {
    !row.contains(&b'"') && fields.iter().any(|field| field.trim_ascii().len() < field.len())
}
