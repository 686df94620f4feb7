//! Writing lines of text, which are formatted in parallel.

use std::ops::Range;

use crate::index::PerAxis;
use crate::index::pattern::Cursor;
use crate::io::{FileScalar, Output};
use crate::kernel::Sparse;
use crate::{Result, parallel, tuning};

/// Writes the text that `format` gives for each stretch of `0..count` lines, of so many `fields`.
fn in_stretches(
    output: &mut Output<'_>,
    count: usize,
    fields: usize,
    format: &(dyn Fn(Range<usize>, &mut String) + Sync),
) -> Result<()> {
    let batch = if count > tuning::PIECE { 8 * rayon::current_num_threads() } else { 1 };
    let (mut stretches, mut texts) =
        (parallel::blocks(0..count, 2 * tuning::PIECE / fields.max(4)), Vec::<String>::new());
    loop {
        let text_of = |stretch: Range<usize>| {
            let mut text = String::with_capacity(40 * stretch.len());
            format(stretch, &mut text);
            text
        };
        let tasks = stretches.by_ref().take(batch).collect();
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
    in_stretches(output, tensor.len(), tensor.shape.len() + 1, &|stretch, text| {
        let (mut cursor, mut coords) = (
            Cursor::new(tensor.layout(), stretch.start),
            PerAxis::from_elem(0, tensor.shape.len()),
        );
        for entry in stretch {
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
    in_stretches(output, values.len(), 1, &|stretch, text| {
        for value in &values[stretch] {
            value.format(text);
            text.push('\n');
        }
    })
}

/// Numbers with spaces between them.
pub fn spaced(numbers: &[usize]) -> String {
    numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(" ")
}
