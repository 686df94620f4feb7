//! Tables whose columns are axes and values: CSV, TSV and edge lists.

mod dialect;
mod guard;
mod labels;
mod read;
mod write;

use std::fmt;
use std::io::{Read, Write};
use std::path::Path;

pub use labels::Labels;

use super::text::whole::Text;
use super::{FileScalar, Output, STREAM, write_file};
use crate::error::error;
use crate::tensor::cut::extent_of;
use crate::{Result, Scalar, SparseTensor, Tensor};

/// A column of a [`Table`]: its name in the header, or its place from 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Column(Key);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Key {
    Name(String),
    Place(usize),
}

impl From<&str> for Column {
    fn from(name: &str) -> Self {
        name.to_owned().into()
    }
}

impl From<String> for Column {
    fn from(name: String) -> Self {
        Self(Key::Name(name))
    }
}

impl From<usize> for Column {
    fn from(place: usize) -> Self {
        Self(Key::Place(place))
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Key::Name(name) => name.fmt(f),
            Key::Place(place) => place.fmt(f),
        }
    }
}

/// Which columns of a CSV file, a TSV file or an edge list are axes, and which is the value.
///
/// ```
/// use ftt::Tensor;
/// use ftt::io::Table;
///
/// let text = "user,item,rating,time\nann,lamp,4,17\nbo,\"desk, oak\",5,19\n";
/// let ratings = Table::new(["user", "item"]).value("rating").read_from::<f64>(text.as_bytes())?;
///
/// let [users, items] = &ratings.labels[..] else { unreachable!() };
/// assert_eq!((users.coord("bo"), &items[1]), (Some(1), "desk, oak"));
/// assert_eq!(ratings.tensor.get([1, 1]), Some(5.0));
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// Each distinct text in an axis's column gets a coordinate: in ascending order if all are whole numbers, and
/// otherwise in the order in which they come. Rows with the same labels are summed, and other columns are ignored.
#[derive(Clone, Debug)]
#[must_use]
pub struct Table {
    axes: Vec<Column>,
    value: Option<Column>,
    shared: Vec<Vec<Column>>,
    known: Vec<(Column, Labels)>,
    delimiter: Option<u8>,
    has_header: Option<bool>,
}

/// A tensor with the labels of its axes.
#[derive(Clone)]
#[non_exhaustive]
pub struct Labeled<T> {
    /// Each extent is the number of that axis's labels.
    pub tensor: SparseTensor<T>,
    /// One for each axis.
    pub labels: Vec<Labels>,
}

impl Table {
    /// A table with these columns as its axes. With no [`value`](Self::value), each row has the value 1.
    pub fn new(columns: impl IntoIterator<Item = impl Into<Column>>) -> Self {
        let axes = columns.into_iter().map(Into::into).collect();
        Self {
            axes,
            value: None,
            shared: Vec::new(),
            known: Vec::new(),
            delimiter: None,
            has_header: None,
        }
    }

    /// Sets the column that holds the values.
    pub fn value(mut self, column: impl Into<Column>) -> Self {
        self.value = Some(column.into());
        self
    }

    /// Gives the axes of some columns one set of labels, as the two ends of a graph's edges need.
    pub fn share(mut self, columns: impl IntoIterator<Item = impl Into<Column>>) -> Self {
        self.shared.push(columns.into_iter().map(Into::into).collect());
        self
    }

    /// Has a column's axis begin with `labels`, such as those of another file. New ones come after them; then
    /// [`Labeled::align`] widens the other file's tensor.
    pub fn labels(mut self, column: impl Into<Column>, labels: &Labels) -> Self {
        self.known.push((column.into(), labels.clone()));
        self
    }

    /// Sets what divides the fields; a space stands for any run of blanks. By default a tab, a comma, a semicolon or
    /// blanks are recognized, and a comma is written, or a tab if the file's name ends in `.tsv`.
    pub fn delimiter(mut self, delimiter: u8) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// Sets whether the first row is a header. By default it is if a column is given by its name.
    pub fn has_header(mut self, has_header: bool) -> Self {
        self.has_header = Some(has_header);
        self
    }

    /// Reads a file, which may be packed as for [`read`](super::read).
    ///
    /// # Errors
    ///
    /// If the file cannot be read or is malformed, a column is missing, a label is empty, or a value is not a `T`.
    /// The message gives the line and its text.
    pub fn read<T: FileScalar>(&self, path: impl AsRef<Path>) -> Result<Labeled<T>> {
        read::read(self, Text::of_file(path.as_ref())?)
    }

    /// As [`read`](Self::read), from a stream.
    ///
    /// # Errors
    ///
    /// As there.
    pub fn read_from<T: FileScalar>(&self, mut input: impl Read) -> Result<Labeled<T>> {
        read::read(self, Text::of_stream(&mut input)?)
    }

    /// Writes a row for each entry that is not zero, or with a value column for every cell of a dense tensor:
    /// its `labels`, one set for each axis, and its value if the table
    /// has that column. The file is replaced as by [`write`](super::write), and gzipped if its name ends in `.gz`.
    ///
    /// A label that a spreadsheet would take for a formula, or change as a number, gets an apostrophe before it.
    /// Reading takes that off.
    ///
    /// # Errors
    ///
    /// If the labels or the columns do not fit the shape, a label is empty, the tensor's view could not be built, or
    /// the file cannot be written.
    pub fn write<X: Tensor<Scalar: FileScalar> + ?Sized>(
        &self,
        path: impl AsRef<Path>,
        tensor: &X,
        labels: &[Labels],
    ) -> Result<()> {
        let (path, view) = (path.as_ref(), tensor.view());
        let name = path.to_string_lossy().to_lowercase();
        let plain_name = name.strip_suffix(".gz");
        let usual = if plain_name.unwrap_or(&name).ends_with(".tsv") { b'\t' } else { b',' };
        write_file(path, plain_name.is_some(), &|output| {
            write::write(self, usual, output, &view, labels)
        })
    }

    /// As [`write`](Self::write), to a stream.
    ///
    /// # Errors
    ///
    /// As there.
    pub fn write_to<X: Tensor<Scalar: FileScalar> + ?Sized>(
        &self,
        mut output: impl Write,
        tensor: &X,
        labels: &[Labels],
    ) -> Result<()> {
        write::write(
            self,
            b',',
            Output { stream: &mut output, name: STREAM },
            &tensor.view(),
            labels,
        )
    }

    /// The axes, and then the value.
    fn columns(&self) -> impl Iterator<Item = &Column> + Clone {
        self.axes.iter().chain(&self.value)
    }

    fn has_names(&self) -> bool {
        self.columns().any(|column| matches!(column.0, Key::Name(_)))
    }
}

impl<T: Scalar> Labeled<T> {
    /// Gives `axis` the coordinates of `labels`, which must include its own.
    ///
    /// # Errors
    ///
    /// If there is no such axis, one of its labels is not among `labels`, or the result cannot be allocated.
    pub fn align(&mut self, axis: usize, labels: &Labels) -> Result<()> {
        let mut shape = self.tensor.shape().to_vec();
        extent_of(&shape, axis)?;
        write::check_labels(&shape, &self.labels)?;
        let coord = |label| {
            labels.coord(label).ok_or_else(|| {
                error!(Value, "the label `{label}` of axis {axis} is not among the new ones")
            })
        };
        let moves = self.labels[axis].iter().map(coord).collect::<Result<Vec<_>>>()?;
        let (mut columns, values) = self.tensor.clone().into_coo()?;
        columns[axis].iter_mut().for_each(|coord| *coord = moves[*coord]);
        shape[axis] = labels.len();
        (self.tensor, self.labels[axis]) =
            (SparseTensor::from_coo(shape, &columns, &values)?, labels.clone());
        Ok(())
    }
}

impl<T> fmt::Debug for Labeled<T>
where
    SparseTensor<T>: fmt::Debug,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Labeled")
            .field("tensor", &self.tensor)
            .field("labels", &self.labels)
            .finish()
    }
}
