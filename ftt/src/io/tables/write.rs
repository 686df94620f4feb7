//! From a tensor and its labels to a table's rows.

use csv::{QuoteStyle, WriterBuilder};

use super::guard::guarded;
use super::{Key, Labels, Table};
use crate::error::error;
use crate::io::{FileScalar, MOST_AXES, Output};
use crate::storage::Kind;
use crate::{Error, Result, Tensor, TensorView};

pub fn check_labels(shape: &[usize], labels: &[Labels]) -> Result<()> {
    let counts: Vec<_> = labels.iter().map(Labels::len).collect();
    if counts == shape {
        return Ok(());
    }
    Err(error!(Shape, "the tensor has shape {shape:?}, but its axes have {counts:?} labels"))
}

#[inline(never)]
pub fn write<T: FileScalar>(
    table: &Table,
    usual_delimiter: u8,
    output: Output<'_>,
    tensor: &TensorView<'_, T>,
    labels: &[Labels],
) -> Result<()> {
    let (name, shape) = (output.name, tensor.shape());
    tensor.check_built()?;
    check_labels(shape, labels)?;
    if table.axes.len() != shape.len() {
        return Err(error!(
            Shape,
            "the tensor has shape {shape:?}, but the table has {} axes",
            table.axes.len()
        ));
    }
    if let Some(axis) = labels.iter().position(|labels| labels.coord("").is_some()) {
        return Err(error!(
            Format,
            "{name}: a label of axis {axis} is empty, which would read as a missing one"
        ));
    }
    // With all text in quotes, no label reads as a comment or as padding.
    let mut writer = WriterBuilder::new()
        .delimiter(table.delimiter.unwrap_or(usual_delimiter))
        .quote_style(QuoteStyle::NonNumeric)
        .from_writer(output.stream);
    let failed = |error: csv::Error| Error::io(name, error.into());
    let order = order_of(table)?;
    if table.has_header.unwrap_or(table.has_names()) {
        let names: Vec<_> =
            table.columns().map(|column| guarded(&column.to_string()).into_owned()).collect();
        writer
            .write_record(order.iter().map(|column| column.map_or("", |column| &names[column])))
            .map_err(failed)?;
    }
    let (fields, mut value): (Vec<Vec<_>>, _) =
        (labels.iter().map(|labels| labels.iter().map(guarded).collect()).collect(), String::new());
    let keeps_zeros = tensor.kind() == Kind::Dense && table.value.is_some();
    for (coords, entry) in tensor.entries().filter(|(_, value)| keeps_zeros || !value.is_zero()) {
        value.clear();
        entry.format(&mut value);
        let field =
            |column: usize| fields.get(column).map_or(&value[..], |labels| &labels[coords[column]]);
        writer.write_record(order.iter().map(|column| column.map_or("", field))).map_err(failed)?;
    }
    writer.flush().map_err(|error| Error::io(name, error))
}

/// For each field of a row, the number of its column among the table's. Those with a place are there, and those with
/// a name fill the gaps.
fn order_of(table: &Table) -> Result<Vec<Option<usize>>> {
    let mut order = Vec::new();
    for (number, column) in table.columns().enumerate() {
        let Key::Place(place) = column.0 else { continue };
        if place > MOST_AXES {
            return Err(error!(
                Index,
                "column {place} cannot be written; the last that can is {MOST_AXES}"
            ));
        }
        order.resize(order.len().max(place + 1), None);
        if order[place].replace(number).is_some() {
            return Err(error!(Index, "column {place} is given twice"));
        }
    }
    for (number, _) in
        table.columns().enumerate().filter(|(_, column)| matches!(column.0, Key::Name(_)))
    {
        match order.iter_mut().find(|field| field.is_none()) {
            Some(gap) => *gap = Some(number),
            None => order.push(Some(number)),
        }
    }
    Ok(order)
}
