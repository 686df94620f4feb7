//! Python's names for ftt's settings.

use ftt::io::Header;

pub const HEADERS: [(&str, Header); 6] = [
    ("none", Header::None),
    ("extended", Header::Extended),
    ("parti", Header::Parti),
    ("tensor_toolbox", Header::TensorToolbox),
    ("shape_and_count", Header::ShapeAndCount),
    ("edge_list", Header::EdgeList),
];

/// A message of ftt's, with advice that a Python program can follow.
pub fn translated(message: &str) -> String {
    let message = message
        .replace("; for a table of labels, use `io::Table`", "")
        .replace("`output = sparse`", "output=\"sparse\"")
        .replace("`Reader::", "`");
    let named = HEADERS.iter().fold(message, |message, (name, header)| {
        message.replace(&format!("`Header::{header:?}`"), &format!("`{name}`"))
    });
    named.replace('`', "'")
}
