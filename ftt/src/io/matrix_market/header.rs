//! The banner and the line of sizes.

use crate::Result;
use crate::base::axes::volume;
use crate::io::text::fields::shortened;
use crate::io::text::{Columns, Line, Lines, Mirror};
use crate::io::unpack::HEAD;
use crate::io::{Format, Info, ScalarKind};

pub struct Header {
    /// The line that tells the kind of values.
    pub banner: Line,
    pub info: Info,
    pub columns: Columns,
}

/// What a banner says, or what the lines of a file without one show.
struct Kind {
    /// The rank, if it is fixed.
    rank: Option<usize>,
    /// TACO ignores values past the last cell of its arrays, and its own files have such.
    allows_surplus: bool,
    is_dense: bool,
    scalar: ScalarKind,
    value_fields: usize,
    mirror: Mirror,
    base: usize,
}

/// The spellings of a word of the banner, the standard one first, and their meaning.
type Word<V> = (&'static [&'static str], V);

const FIELDS: [Word<(ScalarKind, usize)>; 4] = [
    (&["real", "double", "float", "single"], (ScalarKind::Real, 1)),
    (&["integer", "unsigned-integer", "int", "long"], (ScalarKind::Integer, 1)),
    (&["complex"], (ScalarKind::Complex, 2)),
    (&["pattern"], (ScalarKind::Integer, 0)),
];
const MIRRORS: [Word<Mirror>; 4] = [
    (&["general", "unsymmetric", "nonsymmetric", "asymmetric"], Mirror::None),
    (&["symmetric"], Mirror::Same),
    (&["skew-symmetric", "skew"], Mirror::Negated),
    (&["hermitian"], Mirror::Conjugated),
];

fn meaning<V: Copy>(word: &str, known: &[Word<V>]) -> Result<V, String> {
    let found = known.iter().find(|(spellings, _)| spellings.contains(&&*word.replace('_', "-")));
    found.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = known.iter().map(|(spellings, _)| spellings[0]).collect();
        format!("`{}` is not one of: {}", shortened(word), names.join(", "))
    })
}

fn words_of(line: &Line) -> Line {
    Line { number: 0, text: line.text.trim_start_matches(['%', '"', ' ']).to_lowercase() }
}

/// Whether a text's first words can be nothing but a banner.
pub fn begins_with_banner(text: &[u8]) -> bool {
    let head = String::from_utf8_lossy(&text[..text.len().min(HEAD)]);
    let first = head.trim_start().lines().next().unwrap_or_default();
    let words = words_of(&Line { number: 0, text: first.to_owned() });
    matches!(words.fields()[..], ["matrixmarket", "matrix" | "vector" | "tensor", ..])
}

impl Kind {
    fn stated(banner: &Line) -> Result<Self, String> {
        let words = words_of(banner);
        let ["matrixmarket", object, layout, field, symmetry, ref further @ ..] =
            words.fields()[..]
        else {
            return Err(
                "expected a banner such as `%%MatrixMarket matrix coordinate real general`"
                    .to_owned(),
            );
        };
        // Programs for tensors write `matrix` over any rank.
        let objects: [Word<_>; 3] = [
            (&["matrix"], (None, false)),
            (&["vector"], (Some(1), false)),
            (&["tensor"], (None, true)),
        ];
        let (rank, is_tensor) = meaning(object, &objects)?;
        let is_dense = meaning(layout, &[(&["coordinate"], false), (&["array"], true)])?;
        let (scalar, value_fields) =
            meaning(field, &FIELDS[..FIELDS.len() - usize::from(is_dense)])?;
        let mirror = meaning(symmetry, &MIRRORS)?;
        if let Some(other) =
            further.iter().find(|word| meaning(word, &MIRRORS).is_ok_and(|other| other != mirror))
        {
            return Err(format!("a matrix cannot be both {symmetry} and {other}"));
        }
        let base = usize::from(
            !further.iter().any(|word| ["0-base", "0-based", "zero-based"].contains(word)),
        );
        Ok(Self {
            rank,
            allows_surplus: is_tensor && is_dense,
            is_dense,
            scalar,
            value_fields,
            mirror,
            base,
        })
    }

    /// A general matrix, by the fields on its line of sizes and on the next.
    fn shown(sizes: usize, entry: Option<usize>) -> Option<Self> {
        let (is_dense, value_fields) = match (sizes, entry) {
            (3, None) => (false, 1),
            (3, Some(fields @ 2..=4)) => (false, fields - 2),
            (2, Some(1)) => (true, 1),
            _ => return None,
        };
        let scalar = [ScalarKind::Integer, ScalarKind::Real, ScalarKind::Complex][value_fields];
        Some(Self {
            rank: Some(2),
            allows_surplus: false,
            is_dense,
            scalar,
            value_fields,
            mirror: Mirror::None,
            base: 1,
        })
    }

    /// Leaves `lines` before the line of sizes.
    fn read(lines: &mut Lines<'_>) -> Result<(Self, Line)> {
        // One that is misspelled must not pass for a comment, since it may state a symmetry.
        let is_banner = |line: &Line| {
            let words = words_of(line);
            let fields = words.fields();
            fields.first() == Some(&"matrixmarket")
                || fields.windows(2).any(|pair| {
                    ["coordinate", "array"].contains(&pair[0]) && meaning(pair[1], &FIELDS).is_ok()
                })
        };
        let sizes = loop {
            let line = lines.next_line()?.ok_or_else(|| lines.input.error("it is empty"))?;
            if is_banner(&line) {
                return Ok((
                    Self::stated(&line).map_err(|problem| lines.error(&line, problem))?,
                    line,
                ));
            }
            if !line.is_empty() {
                break line;
            }
        };
        let entry = lines.next_data(&mut |_| {})?;
        let kind =
            Self::shown(sizes.fields().len(), entry.as_ref().map(|entry| entry.fields().len()));
        let kind = kind.ok_or_else(|| {
            lines.error(
                &sizes,
                "expected a banner such as `%%MatrixMarket matrix coordinate real general`",
            )
        })?;
        let telling = entry.clone().unwrap_or_else(|| sizes.clone());
        entry.into_iter().chain([sizes]).for_each(|line| lines.put_back(line));
        Ok((kind, telling))
    }
}

impl Header {
    pub fn read(lines: &mut Lines<'_>) -> Result<Self> {
        let (Kind { rank, allows_surplus, is_dense, scalar, value_fields, mirror, base }, banner) =
            Kind::read(lines)?;
        let (mut shape, sizes) = lines.numbers("the line of sizes")?;
        if let Some(count) =
            rank.map(|rank| rank + usize::from(!is_dense)).filter(|&count| count != shape.len())
        {
            return Err(lines.error(
                &sizes,
                format_args!("expected {}", ftt_plan::counted(count, "size", "sizes")),
            ));
        }
        let listed = if is_dense { None } else { shape.pop() };
        lines.check_rank(&sizes, shape.len())?;
        if mirror != Mirror::None && !matches!(shape[..], [rows, columns] if rows == columns) {
            let (names, _) =
                MIRRORS.iter().find(|(_, other)| *other == mirror).expect("each has a name");
            return Err(
                lines.error(&sizes, format_args!("only a square matrix can be {}", names[0]))
            );
        }
        let cells = || {
            volume(&shape).ok_or_else(|| lines.error(&sizes, "an array cannot have so many cells"))
        };
        let stated = match (listed, mirror) {
            (Some(listed), _) => listed,
            (None, Mirror::None) => cells()?,
            (None, Mirror::Negated) => (cells()? - shape[0]) / 2,
            (None, _) => (cells()? - shape[0]) / 2 + shape[0],
        };
        let columns = Columns {
            rank: if is_dense { 0 } else { shape.len() },
            shape: Some(shape.clone()),
            is_square: false,
            base: Some(base),
            value_fields,
            mirror,
            row_name_gap: None,
            stated_entries: Some(stated),
            allows_surplus,
            keeps_entries: true,
        };
        Ok(Self {
            banner,
            info: Info { format: Format::MatrixMarket, shape, scalar, is_dense },
            columns,
        })
    }
}
