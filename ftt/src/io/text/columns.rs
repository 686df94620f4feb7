//! What the lines of a table must hold, and parsing one chunk of them.

use std::ops::Range;

use super::fields;
use super::fields::{Problem, shortened};
use super::lines::{Chunk, Line};
use super::spelling::respelled;
use crate::base::axes::PerAxis;
use crate::error::error;
use crate::index::keys::packing::Packing;
use crate::io::FileScalar;
use crate::io::scalar::{name_of, negated};
use crate::scalar::is_built_in;

/// What an entry off the diagonal implies for the other triangle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mirror {
    None,
    Same,
    Negated,
    Conjugated,
}

impl Mirror {
    /// The mirror image of the value with this text, which is `value`.
    fn of<T: FileScalar>(
        self,
        value: &T,
        real: &str,
        imaginary: Option<&str>,
    ) -> Result<T, Problem> {
        match self {
            Self::None | Self::Same => Ok(value.clone()),
            Self::Negated => parse(&negated(real), imaginary.map(negated).as_deref()),
            Self::Conjugated => parse(real, imaginary.map(negated).as_deref()),
        }
    }
}

#[inline]
fn parse<T: FileScalar>(real: &str, imaginary: Option<&str>) -> Result<T, Problem> {
    let in_usual_spelling = || {
        let usual = |part: &str| respelled(part).unwrap_or_else(|| part.to_owned());
        T::parse(&usual(real), imaginary.map(usual).as_deref())
    };
    T::parse(real, imaginary).or_else(in_usual_spelling).ok_or_else(|| {
        let text = imaginary.map_or(real.to_owned(), |imaginary| format!("{real} {imaginary}"));
        format!("`{}` is not a value of type {}", shortened(&text), name_of::<T>())
    })
}

/// What each line of a table must hold.
#[derive(Clone)]
pub struct Columns {
    /// The indices in a line. With none, each line is a cell: zeros are kept, and a mirror image
    /// follows every value.
    pub rank: usize,
    pub shape: Option<Vec<usize>>,
    /// Whether a shape that is not stated has one extent for all axes.
    pub is_square: bool,
    pub base: Option<usize>,
    /// 0 for a pattern, 2 for complex numbers.
    pub value_fields: usize,
    pub mirror: Mirror,
    /// What ends the first field of each line, if that is the row's name and no index.
    pub row_name_gap: Option<char>,
    pub stated_entries: Option<usize>,
    /// Whether more may follow.
    pub allows_surplus: bool,
    /// Whether to hold the entries, or only to check them.
    pub keeps_entries: bool,
}

/// What is known of some lines' entries, apart from their indices and values.
#[derive(Default)]
pub struct Survey {
    pub entries: usize,
    pub any_non_zero: bool,
    /// The greatest index on each axis.
    pub greatest: PerAxis,
    /// The first lines that need the base to be 0, and to be 1.
    pub needs_base: [Option<Line>; 2],
    /// Whether entries with a mirror image are listed below the diagonal, and above it.
    pub triangles: [bool; 2],
}

/// The entries of one chunk. Unless the shape and the base are known, indices are as written.
pub struct Parsed<T> {
    pub survey: Survey,
    pub values: Vec<T>,
    pub keys: Vec<u64>,
    pub packing: Packing,
}

impl Columns {
    /// Checks the number of entries in the whole file `name`.
    pub fn check_count(&self, name: &str, entries: usize) -> crate::Result<()> {
        match self.stated_entries {
            Some(stated) if entries < stated => Err(error!(
                Format,
                "{name}: it ends after {entries} of the {stated} entries that the header states"
            )),
            Some(stated) if entries > stated && !self.allows_surplus => Err(error!(
                Format,
                "{name}: it has {entries} entries, but the header states {stated}"
            )),
            _ => Ok(()),
        }
    }

    #[inline]
    fn index(
        &self,
        axis: usize,
        field: &str,
        survey: &mut Survey,
        line: &dyn Fn() -> Line,
    ) -> Result<usize, Problem> {
        // A file whose base is known is no table.
        let advised = |problem| match self.base.is_none() && field.starts_with(char::is_alphabetic)
        {
            true => format!("{problem}; for a table of labels, use `io::Table`"),
            false => problem,
        };
        let index = fields::whole(field).map_err(advised)?;
        let extent = self.shape.as_ref().map_or(usize::MAX, |shape| shape[axis]);
        survey.greatest[axis] = survey.greatest[axis].max(index);
        match self.base {
            Some(base) if index.checked_sub(base).is_some_and(|coord| coord < extent) => {}
            None if index <= extent => {
                if index == 0 || index == extent {
                    survey.needs_base[usize::from(index > 0)].get_or_insert_with(line);
                }
            }
            _ if extent == 0 => return Err(format!("index {index} is on an axis of extent 0")),
            base => {
                let base = base.unwrap_or(1);
                return Err(format!(
                    "index {index} is not from {base} to {}",
                    (extent - 1).saturating_add(base)
                ));
            }
        }
        Ok(index)
    }

    /// The entries of a chunk, of which there may be at most `room`.
    pub fn parse<T: FileScalar>(
        &self,
        chunk: &Chunk,
        room: usize,
    ) -> Result<Parsed<T>, (Line, Problem)> {
        let text = str::from_utf8(&chunk.bytes)
            .map_or_else(|_| String::from_utf8_lossy(&chunk.bytes), Into::into);
        let mut survey = Survey { greatest: PerAxis::repeated(0, self.rank), ..Survey::default() };
        // No entry is shorter than two bytes for each index.
        let most = chunk.lines.min(text.len() / (2 * self.rank).max(1) + 1);
        let (mut indices, mut values) =
            (Vec::with_capacity(most * self.rank), Vec::with_capacity(most));
        let (mut found, mut start, plain) = (Vec::new(), 0, self.plain_ranges::<T>());
        for (number, end) in (chunk.first_line..)
            .zip(memchr::memchr_iter(b'\n', text.as_bytes()).chain([text.len()]))
        {
            let start = std::mem::replace(&mut start, end + 1);
            if let Some(ranges) = plain.as_deref().filter(|_| survey.entries < room) {
                let first = indices.len();
                if let Some(value) = self.plain_entry::<T>(&text, start..end, ranges, &mut indices)
                {
                    survey.entries += 1;
                    if self.mirror == Mirror::Same && indices[first] != indices[first + 1] {
                        survey.triangles[usize::from(indices[first] < indices[first + 1])] = true;
                        indices.extend([indices[first + 1], indices[first]]);
                        values.push(value.clone());
                    }
                    values.push(value);
                    continue;
                }
                indices.truncate(first);
            }
            let text = &text[start..end];
            let line = || Line { number, text: text.to_owned() };
            let mut entry = || {
                if !self.split(text, &mut found)? {
                    return Ok(());
                }
                if survey.entries == room {
                    return Err(format!(
                        "more entries than the {} that the header states",
                        self.stated_entries.unwrap_or(room)
                    ));
                }
                survey.entries += 1;
                let first = indices.len();
                for (axis, field) in found[..self.rank].iter().enumerate() {
                    indices.push(self.index(axis, field, &mut survey, &line)?);
                }
                let (real, imaginary) = (
                    found.get(self.rank).copied().unwrap_or("1"),
                    found.get(self.rank + 1).copied(),
                );
                let value: T = parse(real, imaginary)?;
                if self.rank > 0 && value.is_zero() {
                    indices.truncate(first);
                    return Ok(());
                }
                let is_mirrored = self.mirror != Mirror::None
                    && (self.rank == 0 || indices[first] != indices[first + 1]);
                if self.rank > 0 && is_mirrored {
                    survey.triangles[usize::from(indices[first] < indices[first + 1])] = true;
                } else if self.mirror == Mirror::Negated && !is_mirrored {
                    return Err("a skew-symmetric matrix has only zeros on its diagonal".to_owned());
                }
                let image =
                    is_mirrored.then(|| self.mirror.of(&value, real, imaginary)).transpose()?;
                values.push(value);
                if let Some(image) = image {
                    (first..first + self.rank).rev().for_each(|place| indices.push(indices[place]));
                    values.push(image);
                }
                Ok(())
            };
            entry().map_err(|problem| (line(), problem))?;
        }
        survey.any_non_zero = values.iter().any(|value| !value.is_zero());
        if !self.keeps_entries {
            values = Vec::new();
        }

        for (axis, greatest) in survey.greatest.iter_mut().enumerate() {
            *greatest =
                indices.iter().skip(axis).step_by(self.rank).copied().fold(*greatest, usize::max);
        }
        let packing = if let (Some(shape), Some(base)) = (&self.shape, self.base) {
            indices.iter_mut().for_each(|index| *index -= base);
            Packing::new(shape)
        } else {
            Packing::new(
                &survey.greatest.iter().map(|index| index.saturating_add(1)).collect::<PerAxis>(),
            )
        };
        indices.truncate(values.len() * self.rank);
        let tuples = indices.chunks_exact(self.rank.max(1));
        let keys = if packing.words == 1 {
            tuples.map(|tuple| packing.narrow_key(tuple)).collect()
        } else {
            let mut keys = vec![0; tuples.len() * packing.words];
            tuples
                .zip(keys.chunks_exact_mut(packing.words))
                .for_each(|(tuple, key)| packing.tuple_to_integer(tuple, key));
            keys
        };
        Ok(Parsed { survey, values, keys, packing })
    }

    /// Finds the indices and the value on a line, and tells whether it has an entry.
    #[inline]
    fn split<'a>(&self, line: &'a str, found: &mut Vec<&'a str>) -> Result<bool, Problem> {
        let Some(entry) =
            self.row_name_gap.map_or(Some(line), |gap| fields::after_first(line, gap))
        else {
            return Ok(false);
        };
        fields::split(entry, found)?;
        if found.is_empty() && self.row_name_gap.is_none() {
            return Ok(false);
        }
        if self.value_fields == 0 && found.len() == self.rank + 1 {
            // Some programs write the ones of a pattern. Any other value would be lost.
            let value = found.pop().expect("just counted");
            if f64::parse(value, None) != Some(1.0) {
                return Err(format!(
                    "a pattern has no values but 1, and this is `{}`",
                    shortened(value)
                ));
            }
        }
        if found.len() != self.rank + self.value_fields {
            return Err(self.wrong_count(found.len()));
        }
        Ok(true)
    }

    /// The indices on each axis that raise no question, if lines of this table can be plain.
    fn plain_ranges<T: FileScalar>(&self) -> Option<Vec<Range<usize>>> {
        let range = |axis: usize| {
            let extent = self.shape.as_ref().map_or(usize::MAX, |shape| shape[axis]);
            self.base.map_or(1..extent, |base| base..base.saturating_add(extent))
        };
        // A built-in scalar refuses text that holds more than one field.
        let can_be = is_built_in::<T>()
            && self.value_fields < 2
            && self.row_name_gap.is_none()
            && matches!(self.mirror, Mirror::None | Mirror::Same);
        (can_be && self.rank > 0).then(|| (0..self.rank).map(range).collect())
    }

    /// The short way for a line as programs write it: indices in plain digits and a value that is
    /// not zero, with one space or tab between them.
    #[inline]
    fn plain_entry<T: FileScalar>(
        &self,
        text: &str,
        line: Range<usize>,
        ranges: &[Range<usize>],
        indices: &mut Vec<usize>,
    ) -> Option<T> {
        let (bytes, mut at) = (text.as_bytes(), line.start);
        for range in ranges {
            let (index, digits) =
                fields::leading_digits(bytes.get(at..)?).filter(|_| at < line.end)?;
            at += digits + 1;
            if !range.contains(&index) || !matches!(bytes.get(at - 1)?, b' ' | b'\t' | b'\n') {
                return None;
            }
            indices.push(index);
        }
        let value = if self.value_fields == 0 {
            (at > line.end).then_some("1")?
        } else {
            text.get(at..line.end)?
        };
        T::parse(value, None).filter(|value| !value.is_zero())
    }

    fn wrong_count(&self, found: usize) -> Problem {
        let value = ["", "a value", "the two parts of a complex value"][self.value_fields];
        let indices = ftt_plan::counted(self.rank, "index", "indices");
        let wanted = match (self.rank, self.value_fields) {
            (0, _) => value.to_owned(),
            (_, 0) => indices,
            _ => format!("{indices} and {value}"),
        };
        format!("expected {wanted}, but found {}", ftt_plan::counted(found, "field", "fields"))
    }
}
