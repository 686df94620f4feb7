//! Numbers as the runtimes of C and Fortran print them.

/// The usual spelling of a number that has another.
#[cold]
pub fn respelled(text: &str) -> Option<String> {
    let lower = text.to_ascii_lowercase();
    let (sign, rest) = lower.split_at(usize::from(lower.starts_with(['+', '-'])));
    if let Some(word) = rest.strip_prefix("1.#") {
        // Older Windows runtimes pad the word to the precision, or round its letters as if they were digits.
        let word = word.split_once('e').map_or(word, |(word, _)| word).trim_end_matches('0');
        return match word {
            "inf" => Some(format!("{sign}inf")),
            // With a minus, these two are also what a NaN rounds to.
            "io" | "j" if sign != "-" => Some("inf".to_owned()),
            "ind" | "qnan" | "snan" | "qnb" | "snb" | "qo" | "so" | "r" | "t" => {
                Some("NaN".to_owned())
            }
            _ => None,
        };
    }
    let word =
        rest.strip_suffix(')').and_then(|open| open.split_once('(')).map_or(rest, |(word, _)| word);
    if ["nan", "nanq", "nans", "qnan", "snan"].contains(&word) {
        return Some("NaN".to_owned());
    }
    // Fortran drops the letter to make room for a third digit, and has `Q` for quadruple precision.
    let (mantissa, exponent) = rest.split_at(rest.find(['+', '-', 'q'])?);
    let is_decimal =
        mantissa.contains('.') && mantissa.bytes().all(|byte| matches!(byte, b'.' | b'0'..=b'9'));
    is_decimal
        .then(|| format!("{sign}{mantissa}e{}", exponent.strip_prefix('q').unwrap_or(exponent)))
}

/// Whether the `#` at `at` belongs to a number that starts at `start`, as in `1.#INF`, and opens no comment.
#[cold]
pub fn is_within_number(line: &[u8], start: usize, at: usize) -> bool {
    matches!(line[start..at], [b'1', b'.'] | [b'+' | b'-', b'1', b'.'])
        && line.get(at + 1).is_some_and(|next| b"IJQRSTiqs".contains(next))
}
