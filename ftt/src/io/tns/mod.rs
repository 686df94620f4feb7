//! FROSTT's `.tns`: one entry a line, as its indices and then its value.
//!
//! The plain format has no header, so ftt writes the shape and the kind of values in comments. Other
//! programs put lines of numbers first, which are told from entries by how many fields they have.

mod fractional;
pub mod names;
mod preamble;

use self::fractional::Fractional;
use self::names::{Names, cells_of, name_an_edge};
use self::preamble::{Preamble, recognize, two_ways};
use super::duplicates::summed;
use super::text::fields::after_first;
use super::text::{Columns, Line, Lines, Mirror, Survey, Table, write};
use super::{FileScalar, Format, Header, Info, Input, Output, Reader, ScalarKind};
use crate::error::error;
use crate::kernel::unary::convert;
use crate::{Result, SparseTensor, TensorView};

/// The lines in which a first column must not repeat itself, to pass for the names of rows.
const ROW_NAMES_COMPARED: usize = 64;

/// A file whose preamble has been read.
pub struct Body<'a> {
    pub lines: Lines<'a>,
    pub columns: Columns,
    scalar: Option<ScalarKind>,
    /// The first line, if nothing says that it is an entry and not the shape and a count.
    pub doubtful: Option<Line>,
}

impl<'a> Body<'a> {
    pub fn open(input: Input<'a>, options: &Reader) -> Result<Self> {
        let (mut lines, mut preamble, mut first) =
            (Lines::new(input), Preamble::default(), Vec::new());
        first.extend(lines.next_data(&mut |comment| preamble.note_comment(comment))?);
        for _ in 0..2 {
            first.extend(lines.next_data(&mut |_| {})?);
        }
        let stated = options.header.or(preamble.shape.as_ref().map(|_| Header::None));
        // In a list of edges, `2 2` and `1 0` are no header.
        let is_told = preamble.tells_of_edges || has_a_graphs_name(&lines.input.name);
        let is_graph =
            is_told && stated.is_none() && first.iter().all(|line| line.fields().len() == 2);
        let header = stated.or(is_graph.then_some(Header::None));
        let header = header.map_or_else(|| recognize(&lines, &first), Ok)?;
        first.into_iter().rev().for_each(|line| lines.put_back(line));
        preamble.read_header(&mut lines, header)?;

        let mut first = lines.next_data(&mut |_| {})?;
        let names = first.as_ref().and_then(Names::of);
        if names.is_some() {
            first = lines.next_data(&mut |_| {})?;
        }
        let mut following = Vec::new();
        for _ in 0..if names.is_some() { ROW_NAMES_COMPARED } else { 1 } {
            following.extend(lines.next_data(&mut |_| {})?);
        }
        let shape = preamble.shape.or(options.shape.clone());
        let mut value_fields = 1 + usize::from(preamble.scalar == Some(ScalarKind::Complex));
        let known_fields = shape.as_ref().map(|shape| shape.len() + value_fields);
        let row_name_gap = names.as_ref().zip(first.as_ref()).and_then(|(names, first)| {
            // One name may stand over both parts of a complex value.
            let may_be_unnamed = value_fields == 1 && known_fields != Some(first.fields().len());
            names.row_name_gap(first, &following, may_be_unnamed)
        });
        let fields = first
            .as_ref()
            .map(|first| count_fields(first, following.first(), names.as_ref(), row_name_gap));
        let has_ends = is_graph || names.as_ref().is_some_and(|names| name_an_edge(&names.columns));
        let seems_edges = header == Header::None
            && fields == Some(2)
            && shape.as_ref().map_or(has_ends && stated.is_none(), |shape| {
                shape.len() == 2 && options.shape.is_some()
            });
        if header == Header::EdgeList || seems_edges {
            value_fields = 0;
        }
        let rank = match (&shape, fields) {
            (Some(shape), _) => shape.len(),
            (None, Some(_)) if value_fields == 0 => 2,
            (None, Some(fields)) => fields.saturating_sub(value_fields),
            (None, None) => {
                return Err(lines.input.error(
                    "it has no entries, so its shape is unknown; give one with `Reader::shape`",
                ));
            }
        };
        lines
            .check_rank(first.as_ref().unwrap_or(&Line { number: 1, text: String::new() }), rank)?;
        let doubtful = first.clone().filter(|_| {
            stated.is_none()
                && header == Header::None
                && names.is_none()
                && rank > 0
                && value_fields > 0
        });
        following.into_iter().rev().chain(first).for_each(|line| lines.put_back(line));
        let columns = Columns {
            rank,
            shape,
            base: options.base,
            value_fields,
            mirror: Mirror::None,
            row_name_gap,
            stated_entries: preamble.entries,
            allows_surplus: false,
            is_square: value_fields == 0 && !preamble.is_bipartite,
            keeps_entries: true,
        };
        Ok(Self { lines, columns, scalar: preamble.scalar, doubtful })
    }

    /// The entries, their shape and their base.
    fn read<T: FileScalar>(&mut self) -> Result<(Table<T>, Vec<usize>, usize)> {
        let table = Table::<T>::read(&mut self.lines, &self.columns)?;
        let zero = table.survey.needs_base[0].as_ref().map(|line| format!("line {}", line.number));
        let (name, doubtful) = (&self.lines.input.name, self.doubtful.as_ref());
        let (shape, base) =
            shape_and_base(name, &self.columns, doubtful, &table.survey, zero.as_deref())?;
        Ok((table, shape, base))
    }
}

fn has_a_graphs_name(name: &str) -> bool {
    let name = name.trim_end_matches('`').to_lowercase();
    let plain = name.trim_end_matches(".gz").trim_end_matches(".bz2");
    [".edges", ".edgelist", ".el"].iter().any(|extension| plain.ends_with(extension))
}

/// The fields that each entry must have.
fn count_fields(
    first: &Line,
    second: Option<&Line>,
    names: Option<&Names>,
    row_name_gap: Option<char>,
) -> usize {
    let count = |line: &Line| {
        let entry = row_name_gap.and_then(|gap| after_first(&line.text, gap)).unwrap_or(&line.text);
        Line { number: 0, text: entry.to_owned() }.fields().len()
    };
    // A mark at the end is harmless, unless the names or the next line show that a value is missing.
    let others = names.map(|names| names.columns.len()).or(second.map(count));
    let lacks_value = cells_of(&first.text).last() == Some(&"") && others == Some(count(first) + 1);
    count(first) + usize::from(lacks_value)
}

/// What follows from a survey of the whole file `name`. `zero` says where that holds an index 0.
pub fn shape_and_base(
    name: &str,
    columns: &Columns,
    doubtful: Option<&Line>,
    survey: &Survey,
    zero: Option<&str>,
) -> Result<(Vec<usize>, usize)> {
    if let Some(line) = doubtful.filter(|_| survey.entries > 1) {
        // A count is written in plain digits, unlike most values.
        let numbers: Option<Vec<usize>> =
            line.fields().iter().map(|field| field.parse().ok()).collect();
        if numbers == Some([&survey.greatest[..], &[survey.entries - 1]].concat()) {
            return Err(two_ways(
                name,
                line,
                "the shape and the number of entries",
                "ShapeAndCount",
            ));
        }
    }
    if let (Some(zero), Some(line)) = (zero, &survey.needs_base[1]) {
        let problem = format!(
            "an index is out of range, since {zero} holds an index 0 and so all count from 0"
        );
        return Err(line.error(name, problem));
    }
    let base = columns.base.unwrap_or(usize::from(zero.is_none()));
    let least = || {
        let side = survey.greatest.iter().max().filter(|_| columns.is_square);
        let greatest = survey.greatest.iter().map(|index| side.unwrap_or(index));
        greatest.map(|index| index.saturating_sub(base).saturating_add(1)).collect()
    };
    let shape = columns.shape.clone().unwrap_or_else(least);
    if shape.contains(&0) && survey.entries > 0 {
        return Err(error!(Format, "{name}: it has entries, but the shape {shape:?} has no cells"));
    }
    Ok((shape, base))
}

pub fn read<T: FileScalar>(input: Input<'_>, options: &Reader) -> Result<SparseTensor<T>> {
    let mut body = Body::open(input, options)?;
    let (table, shape, base) = body.read()?;
    summed(table.collected(&shape, base)?, &body.lines.input.name)
}

pub fn info(input: Input<'_>, options: &Reader) -> Result<Info> {
    let mut body = Body::open(input, options)?;
    let (shape, scalar) = match (body.columns.shape.clone(), body.scalar) {
        (Some(shape), Some(scalar)) => (shape, scalar),
        (_, stated) => {
            body.columns.keeps_entries = false;
            let (table, shape, _) = body.read::<Fractional>()?;
            (
                shape,
                stated.unwrap_or(if table.survey.any_non_zero {
                    ScalarKind::Real
                } else {
                    ScalarKind::Integer
                }),
            )
        }
    };
    Ok(Info { format: Format::Tns, shape, scalar, is_dense: false })
}

pub fn write<T: FileScalar>(output: &mut Output<'_>, tensor: &TensorView<'_, T>) -> Result<()> {
    output.put(format!(
        "# shape: {}\n# values: {}\n",
        write::spaced(tensor.shape()),
        T::KIND.word()
    ))?;
    write::entries(output, &convert::into_sparse(tensor.in_own_order()?)?)
}
