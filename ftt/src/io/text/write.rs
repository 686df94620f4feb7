//! Writing lines of text, which are formatted in parallel.

use std::ops::Range;

use crate::base::axes::PerAxis;
use crate::base::parallel;
use crate::index::pattern::Cursor;
use crate::io::{FileScalar, Output};
use crate::kernel::Sparse;
use crate::{Result, tuning};

/// Writes the text that `format` gives for each segment of `0..count` lines, of so many `fields`.
fn in_segments(
    output: &mut Output<'_>,
    count: usize,
    fields: usize,
    format: &(dyn Fn(Range<usize>, &mut String) + Sync),
) -> Result<()> {
    let batch = if count > tuning::chunk() { 8 * parallel::pool_size() } else { 1 };
    let (mut segments, mut texts) =
        (parallel::blocks(0..count, 2 * tuning::chunk() / fields.max(4)), Vec::<String>::new());
    loop {
        let text_of = |segment: Range<usize>| {
            let mut text = String::with_capacity(40 * segment.len());
            format(segment, &mut text);
            text
        };
        let tasks = segments.by_ref().take(batch).collect();
        texts = parallel::map_beside(tasks, text_of, || {
            texts.iter().try_for_each(|text| output.put(text))
        })?;
        if texts.is_empty() {
            return Ok(());
        }
    }
}

/// One line for each entry: its coordinates from 1, then its value.
pub fn entries<T: FileScalar>(output: &mut Output<'_>, tensor: &Sparse<'_, T>) -> Result<()> {
    in_segments(output, tensor.len(), tensor.shape.len() + 1, &|segment, text| {
        let (mut cursor, mut coords) =
            (Cursor::new(tensor.layout(), segment.start), PerAxis::repeated(0, tensor.shape.len()));
        for entry in segment {
            cursor.seek(&tensor.pattern, entry, &mut coords);
            for coord in &coords {
                text.push_str(itoa::Buffer::new().format(coord + 1));
                text.push(' ');
            }
            tensor.values[entry].format(text);
            text.push('\n');
        }
    })
}

/// One line for each value.
pub fn values<T: FileScalar>(output: &mut Output<'_>, values: &[T]) -> Result<()> {
    in_segments(output, values.len(), 1, &|segment, text| {
        for value in &values[segment] {
            value.format(text);
            text.push('\n');
        }
    })
}

/// Numbers with spaces between them.
pub fn spaced(numbers: &[usize]) -> String {
    numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(" ")
}
