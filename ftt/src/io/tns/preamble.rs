//! The comments and lines of numbers that come before the entries.

use super::names::{is_name, name_an_edge};
use crate::Result;
use crate::io::text::fields::{shortened, whole};
use crate::io::text::{Line, Lines};
use crate::io::{Header, ScalarKind};

/// What stands before the entries.
#[derive(Default)]
pub struct Preamble {
    pub shape: Option<Vec<usize>>,
    pub entries: Option<usize>,
    pub scalar: Option<ScalarKind>,
    /// Whether a comment says that the lines are edges, as in the SNAP and KONECT collections.
    pub tells_of_edges: bool,
    pub is_bipartite: bool,
}

impl Preamble {
    pub fn note_comment(&mut self, line: &Line) {
        let text = line.text.trim_start_matches(['#', '"', ' ', '\t']).to_lowercase();
        let words = Line { number: 0, text: text.trim_start_matches('%').to_owned() };
        self.is_bipartite |= words.fields().first() == Some(&"bip");
        self.tells_of_edges |= match words.fields()[..] {
            ["nodes:", _, "edges:", _] | ["sym" | "asym" | "bip", "unweighted" | "positive"] => {
                true
            }
            ref names => name_an_edge(names),
        };
        if let Some(extents) = text.strip_prefix("shape:") {
            let extents = Line { number: 0, text: extents.to_owned() };
            self.shape = extents.fields().into_iter().map(|field| whole(field).ok()).collect();
        } else if let Some(word) = text.strip_prefix("values:") {
            let kinds = [ScalarKind::Integer, ScalarKind::Real, ScalarKind::Complex];
            self.scalar = kinds
                .into_iter()
                .find(|kind| word.trim_matches([' ', '\t', ',', ';', '"']) == kind.word());
        }
    }

    pub fn read_header(&mut self, lines: &mut Lines<'_>, header: Header) -> Result<()> {
        let numbers = |lines: &mut Lines<'_>, count: Option<usize>, what: &str| {
            let (numbers, line) = lines.numbers(what)?;
            match count.filter(|&count| count != numbers.len()) {
                Some(count) => Err(lines.error(
                    &line,
                    format_args!(
                        "expected {what}: {}",
                        ftt_plan::counted(count, "number", "numbers")
                    ),
                )),
                None => Ok(numbers),
            }
        };
        let rank = match header {
            Header::None | Header::EdgeList => return Ok(()),
            Header::ShapeAndCount => {
                let mut shape = numbers(lines, None, "the shape and the number of entries")?;
                (self.entries, self.shape) = (shape.pop(), Some(shape));
                return Ok(());
            }
            Header::Extended => {
                let stated = numbers(lines, Some(2), "the rank and the number of entries")?;
                self.entries = Some(stated[1]);
                stated[0]
            }
            Header::Parti => numbers(lines, Some(1), "the rank")?[0],
            Header::TensorToolbox => {
                let line = lines
                    .next_data(&mut |_| {})?
                    .ok_or_else(|| lines.input.error("it is empty"))?;
                let rank = numbers(lines, Some(1), "the rank")?[0];
                self.shape = Some(numbers(lines, Some(rank), "the shape")?);
                if !line.fields().concat().eq_ignore_ascii_case("sptensor") {
                    let problem = format!(
                        "of Tensor Toolbox's types only `sptensor` can be read, not `{}`",
                        shortened(&line.text)
                    );
                    return Err(lines.error(&line, problem));
                }
                self.entries = Some(numbers(lines, Some(1), "the number of entries")?[0]);
                return Ok(());
            }
        };
        self.shape = Some(numbers(lines, Some(rank), "the shape")?);
        Ok(())
    }
}

/// The header that the first three lines of data show.
pub fn recognize(lines: &Lines<'_>, first: &[Line]) -> Result<Header> {
    let fields: Vec<_> = first.iter().map(Line::fields).collect();
    let number = |line: usize, field: usize| whole(fields.get(line)?.get(field)?).ok();
    let entries_have = |rank: usize| fields.get(2).is_some_and(|entry| entry.len() > rank);
    Ok(match fields.iter().map(Vec::len).collect::<Vec<_>>()[..] {
        [1, ..] if is_name(fields[0][0]) && number(1, 0).is_some() && fields[1].len() == 1 => {
            Header::TensorToolbox
        }
        [1, rank, ..]
            if number(0, 0) == Some(rank) && (rank > 1 || fields.len() == 2 || entries_have(1)) =>
        {
            Header::Parti
        }
        [2, 2] if (number(0, 0), number(0, 1)) == (Some(2), Some(0)) && number(1, 1).is_some() => {
            return Err(two_ways(
                &lines.input.name,
                &first[0],
                "the rank and the number of entries",
                "Extended",
            ));
        }
        [2, rank, ..]
            if number(0, 0) == Some(rank)
                && number(0, 1).is_some()
                && (rank != 2 || entries_have(2)) =>
        {
            Header::Extended
        }
        _ => Header::None,
    })
}

pub fn two_ways(name: &str, line: &Line, meaning: &str, header: &str) -> crate::Error {
    let advice = format!("say which with `Reader::header`: `Header::None` or `Header::{header}`");
    line.error(name, format_args!("this can be an entry, or {meaning}; {advice}"))
}
