//! From a table's rows to a tensor and its labels.

use csv::ByteRecord;

use super::dialect::{self, BLANKS, Dialect, is_marked};
use super::guard::unguarded;
use super::labels::Listed;
use super::{Column, Labeled, Labels, Table};
use crate::Result;
use crate::base::axes::PerAxis;
use crate::base::memory;
use crate::error::error;
use crate::index::collector::Collector;
use crate::io::duplicates::summed;
use crate::io::scalar::name_of;
use crate::io::text::fields::shortened;
use crate::io::text::whole::{Text, number};
use crate::io::tns::names::name_an_edge;
use crate::io::{FileScalar, MOST_AXES, matrix_market};

/// A last record of the reader's own. A quote that is never closed swallows it.
const END: &[u8] = b"\n\0\n";

#[inline(never)]
pub fn read<T: FileScalar>(table: &Table, text: Text) -> Result<Labeled<T>> {
    let one = table.value.is_none().then(|| number::<T>("1")).flatten();
    let (name, mut values) = (text.name.clone(), Vec::new());
    let (coords, labels) = read_axes(table, text, &mut |field| {
        let value = field.map_or_else(|| one.clone(), number);
        let value = value.ok_or_else(|| {
            error!(
                Format,
                "`{}` is not a value of type {}",
                shortened(field.unwrap_or("1")),
                name_of::<T>()
            )
        })?;
        memory::push(&mut values, value)
    })?;
    let shape: PerAxis = labels.iter().map(Labels::len).collect();
    let mut entries = Collector::with_room(&shape, values.len())?;
    let rank = shape.len();
    entries.extend(
        values.into_iter().enumerate().map(|(row, value)| (&coords[row * rank..][..rank], value)),
    )?;
    drop(coords);
    Ok(Labeled { tensor: summed(entries, &name)?, labels })
}

/// The coordinates of all rows, and the labels of each axis. `take_value` gets the value of each row.
fn read_axes(
    table: &Table,
    mut text: Text,
    take_value: &mut dyn FnMut(Option<&str>) -> Result<()>,
) -> Result<(Vec<usize>, Vec<Labels>)> {
    let (sets, known) = sets_of(table)?;
    // Its line of sizes would pass for a row.
    if matrix_market::begins_with_banner(&text.bytes) {
        return Err(text.error("it is a Matrix Market file; read it with `io::read`"));
    }
    let Dialect { delimiter, start, width, places, is_padded } = Dialect::of(table, &text)?;
    if delimiter == BLANKS {
        blank_tabs_and_comments(&mut text.bytes[start..]);
    }
    let len = text.bytes.len() - start;
    memory::reserve_exact(&mut text.bytes, END.len())?;
    text.bytes.extend_from_slice(END);

    let mut lists: Vec<Listed> = known.iter().map(Labels::to_listed).collect();
    let (mut reader, mut record) =
        (dialect::reader(&text.bytes[start..], delimiter), ByteRecord::new());
    let (mut coords, mut numbers) = (Vec::new(), Vec::new());
    loop {
        let at = start + reader.position().byte() as usize;
        reader.read_byte_record(&mut record).map_err(|error| text.error_at(at, error))?;
        if reader.position().byte() as usize > len + 1 {
            if record.as_slice() == END.trim_ascii() {
                break;
            }
            return Err(text.error_at(at, "a quote is never closed"));
        }
        numbers.clear();
        numbers.extend(
            (0..record.len()).filter(|&number| delimiter != BLANKS || !record[number].is_empty()),
        );
        if record.as_slice().trim_ascii().is_empty() {
            continue;
        }
        if numbers.len() != width {
            let first = &record[numbers[0]];
            let count = dialect::fields(&record, delimiter).count();
            let has_spare_delimiters =
                count > width && record.iter().skip(width).all(<[u8]>::is_empty);
            if is_marked(first) {
                continue;
            }
            if count != width && (delimiter == BLANKS || !has_spare_delimiters) {
                return Err(text.error_at(
                    at,
                    format_args!("the row has {count} fields, but the first has {width}"),
                ));
            }
        }
        let field = |place: usize| {
            let field = str::from_utf8(&record[numbers[place]]);
            field.map_err(|_| text.error_at(at, "the text is not in UTF-8"))
        };
        memory::reserve(&mut coords, sets.len())?;
        for ((&place, &set), column) in places.iter().zip(&sets).zip(&table.axes) {
            let (whole, trimmed) = field(place).map(|field| (field, field.trim_ascii()))?;
            let is_padding =
                is_padded || (trimmed.len() < whole.len() && trimmed.parse::<i128>().is_ok());
            match unguarded(if is_padding { trimmed } else { whole }) {
                "" => return Err(text.error_at(at, format_args!("column `{column}` is empty"))),
                label => coords.push(lists[set].coord(label)),
            }
        }
        let value = places.get(sets.len()).map(|&place| field(place)).transpose()?;
        take_value(value.map(str::trim_ascii)).map_err(|error| text.error_at(at, error))?;
    }

    if table.has_header.is_none() && !table.has_names() && looks_like_header(&coords, &sets, &lists)
    {
        return Err(text.error_at(
            start,
            "the first row looks like a header; say so with `Table::has_header`",
        ));
    }
    let moves: Vec<_> =
        lists.iter_mut().zip(&known).map(|(list, known)| list.sort_numbers(known.len())).collect();
    for (coord, &set) in coords.iter_mut().zip(sets.iter().cycle()) {
        *coord = moves[set].as_ref().map_or(*coord, |moves| moves[*coord]);
    }
    let labels: Vec<_> = lists.into_iter().map(Listed::finish).collect();
    Ok((coords, sets.iter().map(|&set| labels[set].clone()).collect()))
}

/// For each axis, the first one that has its labels; and the labels with which each of those begins.
fn sets_of(table: &Table) -> Result<(Vec<usize>, Vec<Labels>)> {
    if table.axes.len() > MOST_AXES {
        return Err(error!(
            Format,
            "the table has {} axes, but a file may have at most {MOST_AXES}",
            table.axes.len()
        ));
    }
    let axis_of = |column: &Column| {
        let axis = table.axes.iter().position(|own| own == column);
        axis.ok_or_else(|| error!(Index, "the column `{column}` is not among the table's axes"))
    };
    let mut sets: Vec<_> = (0..table.axes.len()).collect();
    for columns in &table.shared {
        if let [only] = &columns[..] {
            return Err(error!(
                Value,
                "the column `{only}` shares its labels with no other; name all of them in one `share`"
            ));
        }
        let joined =
            columns.iter().map(|column| Ok(sets[axis_of(column)?])).collect::<Result<Vec<_>>>()?;
        let first = joined.iter().copied().min().unwrap_or(0);
        sets.iter_mut().filter(|set| joined.contains(set)).for_each(|set| *set = first);
    }
    let mut known = vec![None; sets.len()];
    for (column, labels) in &table.known {
        if *known[sets[axis_of(column)?]].get_or_insert(labels) != labels {
            return Err(error!(
                Value,
                "the column `{column}` is given two different sets of labels"
            ));
        }
    }
    Ok((sets, known.into_iter().map(|labels| labels.cloned().unwrap_or_default()).collect()))
}

/// Turns tabs outside quotes, and lines that are comments, into spaces.
fn blank_tabs_and_comments(bytes: &mut [u8]) {
    for line in bytes.split_mut(|byte| matches!(byte, b'\n' | b'\r')) {
        let (is_comment, mut is_quoted) = (is_marked(line), false);
        for byte in line {
            is_quoted ^= *byte == b'"';
            if is_comment || (*byte == b'\t' && !is_quoted) {
                *byte = b' ';
            }
        }
    }
}

/// Whether the first row names the ends of an edge, or is the only one that is not numbers.
fn looks_like_header(coords: &[usize], sets: &[usize], lists: &[Listed]) -> bool {
    let first: Vec<_> =
        coords.iter().zip(sets).map(|(&coord, &set)| lists[set].text(coord)).collect();
    if first.iter().any(|from| first.iter().any(|to| name_an_edge(&[from, to]))) {
        return true;
    }
    let is_number =
        |(&coord, &set): (&usize, &usize)| lists[set].text(coord).parse::<i128>().is_ok();
    let mut fields = coords.iter().zip(sets.iter().cycle());
    coords.len() > sets.len()
        && !fields.by_ref().take(sets.len()).any(is_number)
        && fields.all(is_number)
}
