//! Dividing a line into fields, and reading whole numbers from them.

use super::spelling::is_within_number;
use crate::io::scalar::whole_digits;

/// What is wrong with a line.
pub type Problem = String;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Text,
    Blank,
    Mark,
    End,
}

static CLASSES: [Class; 256] = {
    let mut classes = [Class::Text; 256];
    (classes[b' ' as usize], classes[b'\t' as usize], classes[b'\r' as usize]) =
        (Class::Blank, Class::Blank, Class::Blank);
    // Spreadsheets may quote each field, and DOS ends a file with its own mark.
    (classes[b'"' as usize], classes[0x0c], classes[0x1a]) =
        (Class::Blank, Class::Blank, Class::Blank);
    (classes[b',' as usize], classes[b';' as usize]) = (Class::Mark, Class::Mark);
    (classes[b'#' as usize], classes[b'%' as usize]) = (Class::End, Class::End);
    classes
};

/// Replaces `fields` by those of `line`, up to any comment. They are divided by blanks, by commas or
/// by semicolons, but by only one of these: `1 2 3,5` holds a decimal comma.
#[inline]
pub fn split<'a>(line: &'a str, fields: &mut Vec<&'a str>) -> Result<(), Problem> {
    let class =
        |at: usize| line.as_bytes().get(at).map_or(Class::End, |&byte| CLASSES[usize::from(byte)]);
    let (mut at, mut first_gap) = (0, None);
    fields.clear();
    loop {
        let (mut gap, mut marks) = (b' ', 0);
        while let kind @ (Class::Blank | Class::Mark) = class(at) {
            if kind == Class::Mark {
                (gap, marks) = (line.as_bytes()[at], marks + 1);
            }
            at += 1;
        }
        if class(at) == Class::End {
            return Ok(());
        }
        if marks > usize::from(!fields.is_empty()) {
            return Err("a field is empty".to_owned());
        }
        if !fields.is_empty() && *first_gap.get_or_insert(gap) != gap {
            return Err(
                "the fields are divided in more than one way; a decimal comma must be a point"
                    .to_owned(),
            );
        }
        let start = at;
        // Most of a line's bytes are digits, which this test passes without the table.
        while line.as_bytes().get(at).is_some_and(|&byte| (b'-'..=b':').contains(&byte))
            || class(at) == Class::Text
            || line.as_bytes().get(at) == Some(&b'%')
            || (line.as_bytes().get(at) == Some(&b'#')
                && is_within_number(line.as_bytes(), start, at))
        {
            at += 1;
        }
        fields.push(&line[start..at]);
    }
}

/// A line without its first field, which may be any text up to `gap`; `None` if it is blank or a comment.
pub fn after_first(line: &str, gap: char) -> Option<&str> {
    let (line, mut is_quoted) = (line.trim_start(), false);
    if line.starts_with(['#', '%']) || line.trim_matches([gap, ' ']).is_empty() {
        return None;
    }
    let rest = line.split_once(|letter| {
        is_quoted ^= letter == '"';
        !is_quoted && (letter == gap || (gap == ' ' && letter == '\t'))
    });
    Some(rest.map_or("", |(_, rest)| rest))
}

/// A count or an index, which may be written as a float: `numpy.savetxt` does so.
#[inline]
pub fn whole(field: &str) -> Result<usize, Problem> {
    #[cold]
    fn in_other_notation(field: &str) -> Result<usize, Problem> {
        let number = whole_digits(field).and_then(|digits| digits.parse().ok());
        number.ok_or_else(|| {
            format!("`{}` is not a whole number from 0 to {}", shortened(field), usize::MAX)
        })
    }
    field.parse().or_else(|_| in_other_notation(field))
}

/// The number of 1 to 15 digits that `bytes` start with, and its length; `None` also near their end.
#[inline]
pub fn leading_digits(bytes: &[u8]) -> Option<(usize, usize)> {
    /// Up to eight digits at once, in the lanes of one word.
    #[inline]
    fn of_word(bytes: &[u8]) -> Option<(u64, u32)> {
        const ONES: u64 = u64::MAX / 255;
        let word = u64::from_le_bytes(*bytes.first_chunk()?) ^ (ONES * u64::from(b'0'));
        let others = (word | word.wrapping_add(ONES * (0x80 - 10))) & (ONES * 0x80);
        let digits = others.trailing_zeros() / 8;
        let word = word.unbounded_shl(64 - 8 * digits);
        let pairs = (word.wrapping_mul(10) + (word >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        Some(((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff, digits))
    }
    let (mut number, mut digits) = of_word(bytes).filter(|&(_, digits)| digits > 0)?;
    if digits == 8 {
        let (low, more) = of_word(&bytes[8..]).filter(|&(_, digits)| digits < 8)?;
        (number, digits) = (number * 10u64.pow(more) + low, digits + more);
    }
    Some((number.try_into().ok()?, digits as usize))
}

/// The start of `text`, for a message.
pub fn shortened(text: &str) -> String {
    const MOST_SHOWN: usize = 120;
    let shown = text.trim().chars().map(|letter| if letter.is_control() { ' ' } else { letter });
    shown
        .enumerate()
        .map(|(count, letter)| if count < MOST_SHOWN { letter } else { '…' })
        .take(MOST_SHOWN + 1)
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn leading_digits_of_every_length_are_read() {
        for digits in ["9999999999999999", "1234567890123456", "0090807060504030"] {
            for (len, after) in
                (0..=16).flat_map(|len| [' ', '/', ':', 'é'].map(|after| (len, after)))
            {
                let text = format!("{}{after}12345678", &digits[..len]);
                let wanted =
                    digits[..len].parse().ok().filter(|_| len < 16).map(|number| (number, len));
                assert_eq!(super::leading_digits(text.as_bytes()), wanted, "{text}");
            }
        }
    }
}
