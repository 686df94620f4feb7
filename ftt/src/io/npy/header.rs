//! The header of a `.npy` file: a Python dictionary with three keys.
//!
//! It is read here, and not by a general parser of Python literals, so that nothing is allocated or
//! nested on a file's say-so.

use crate::Result;
use crate::base::axes::volume;
use crate::io::text::fields::shortened;
use crate::io::{Input, MOST_AXES};

pub const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 1 << 20;

/// A NumPy type of single values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Dtype {
    /// NumPy's letter: `b`, `i`, `u`, `f`, `c`, or `S` and `U` for text.
    pub kind: char,
    pub size: usize,
    pub is_swapped: bool,
}

pub struct Header {
    pub dtype: Dtype,
    pub is_column_major: bool,
    pub shape: Vec<usize>,
}

impl Dtype {
    fn parse(text: &str) -> Result<Self, String> {
        let foreign = if cfg!(target_endian = "little") { '>' } else { '<' };
        let mut letters = text.trim_start_matches(['<', '>', '|', '=']).chars();
        match (letters.next(), letters.as_str().parse()) {
            (Some('O'), _) => {
                Err("it holds pickled Python objects, which are code and are not read".to_owned())
            }
            (Some(kind), Ok(size))
                if matches!(
                    (kind, size),
                    ('b', 1)
                        | ('i' | 'u', 1 | 2 | 4 | 8)
                        | ('f', 2 | 4 | 8)
                        | ('c', 8 | 16)
                        | ('S' | 'U', 1..100)
                ) =>
            {
                Ok(Self {
                    kind,
                    size: if kind == 'U' { 4 * size } else { size },
                    is_swapped: text.starts_with(foreign),
                })
            }
            _ => Err(format!("values of NumPy's type `{}` cannot be read", shortened(text))),
        }
    }
}

impl Header {
    pub fn read(input: &mut Input<'_>) -> Result<Self> {
        let take = |input: &mut Input<'_>, count: usize| {
            let mut bytes = Vec::new();
            if input.append(count, &mut bytes)? == count {
                Ok(bytes)
            } else {
                Err(input.error("it ends within its header"))
            }
        };
        let length_bytes = match take(input, MAGIC.len() + 2)?.strip_prefix(MAGIC) {
            Some([1, _]) => 2,
            Some([2 | 3, _]) => 4,
            Some([major, _]) => {
                return Err(
                    input.error(format_args!("version {major} of the .npy format is unknown"))
                );
            }
            _ => return Err(input.error("it does not begin as a NumPy array")),
        };
        let length = take(input, length_bytes)?
            .iter()
            .rev()
            .fold(0, |length, &byte| length << 8 | usize::from(byte));
        if length > LONGEST_HEADER {
            return Err(input.error(format_args!(
                "a header may have at most {LONGEST_HEADER} bytes, but this claims {length}"
            )));
        }
        Self::parse(&String::from_utf8_lossy(&take(input, length)?))
            .map_err(|problem| input.error(problem))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let compact: String = text
            .chars()
            .filter(|letter| !letter.is_whitespace())
            .map(|letter| if letter == '"' { '\'' } else { letter })
            .collect();
        let malformed = || format!("its header is malformed: {}", shortened(text));
        let value = |key: &str| {
            compact.split_once(&format!("'{key}':")).map(|(_, rest)| rest).ok_or_else(malformed)
        };
        let enclosed = |key: &str, open: char, close: char| {
            value(key)?
                .strip_prefix(open)
                .and_then(|rest| rest.split_once(close))
                .map(|(inside, _)| inside)
                .ok_or_else(malformed)
        };
        if value("descr")?.starts_with('[') {
            return Err("it holds records with named fields, not numbers".to_owned());
        }
        let dtype = Dtype::parse(enclosed("descr", '\'', '\'')?)?;
        let is_column_major = match value("fortran_order")? {
            order if order.starts_with("True") => true,
            order if order.starts_with("False") => false,
            _ => return Err(malformed()),
        };
        // Python 2 wrote long integers with an L.
        let extents = enclosed("shape", '(', ')')?
            .split_terminator(',')
            .map(|extent| extent.trim_end_matches('L').parse());
        let shape: Vec<usize> = extents.collect::<Result<_, _>>().map_err(|_| malformed())?;
        if shape.len() > MOST_AXES {
            return Err(format!("a tensor in a file may have at most {MOST_AXES} axes"));
        }
        if volume(&shape).is_none() {
            return Err(format!("the shape {shape:?} has more cells than any file"));
        }
        Ok(Self { dtype, is_column_major, shape })
    }

    /// The header of a row-major array in this machine's byte order.
    pub fn bytes(dtype: Dtype, shape: &[usize]) -> Vec<u8> {
        const ALIGNMENT: usize = 64;
        let order = if cfg!(target_endian = "little") { '<' } else { '>' };
        let (kind, size) =
            (dtype.kind, if dtype.kind == 'U' { dtype.size / 4 } else { dtype.size });
        let extents: String = shape.iter().map(|extent| format!("{extent}, ")).collect();
        let text = format!(
            "{{'descr': '{order}{kind}{size}', 'fortran_order': False, 'shape': ({}), }}",
            extents.trim_end()
        );
        let lead = MAGIC.len() + 4;
        let length = (lead + text.len() + 1).next_multiple_of(ALIGNMENT) - lead;
        [
            MAGIC,
            &[1, 0],
            &(length as u16).to_le_bytes(),
            format!("{text:0$}\n", length - 1).as_bytes(),
        ]
        .concat()
    }
}
