//! Keeping labels as text in a spreadsheet, by an apostrophe that reading takes off again.

use std::borrow::Cow;

/// Whether a spreadsheet shows it back as it is: it has at most 15 digits, and no leading zero.
fn is_plain_integer(text: &str) -> bool {
    text.len() <= 15 && text.parse::<i64>().is_ok_and(|number| number.to_string() == text)
}

/// Whether a spreadsheet would run it as a formula, or change it as a number, without the apostrophes before it.
fn needs_guard(label: &str) -> bool {
    let bare = label.trim_start_matches('\'');
    let is_number = || {
        bare.contains(|letter: char| letter.is_ascii_digit()) && bare.trim().parse::<f64>().is_ok()
    };
    let is_formula =
        bare.starts_with(['\t', '\r', '\n']) || bare.trim_start().starts_with(['=', '+', '-', '@']);
    (is_formula || is_number()) && !is_plain_integer(bare)
}

pub fn guarded(label: &str) -> Cow<'_, str> {
    if needs_guard(label) { format!("'{label}").into() } else { label.into() }
}

#[inline]
pub fn unguarded(field: &str) -> &str {
    field.strip_prefix('\'').filter(|label| needs_guard(label)).unwrap_or(field)
}
