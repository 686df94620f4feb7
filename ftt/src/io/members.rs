//! What to say when it is unclear which member of an archive to read.

use super::text::fields::shortened;
use crate::Error;
use crate::error::error;

fn listed(members: &[String]) -> String {
    const MOST_SHOWN: usize = 20;
    let shown = members.iter().take(MOST_SHOWN).map(|member| format!("`{}`", shortened(member)));
    let more = (members.len() > MOST_SHOWN).then(|| format!("{} more", members.len() - MOST_SHOWN));
    shown.chain(more).collect::<Vec<_>>().join(", ")
}

/// The archive `name` has no member, or more than one.
pub fn several(name: &str, members: &[String]) -> Error {
    if members.is_empty() {
        return error!(Format, "{name}: the archive is empty");
    }
    error!(Format, "{name}: it holds {}; pick one with `Reader::member`", listed(members))
}

pub fn none_named(name: &str, wanted: &str, members: &[String]) -> Error {
    if members.is_empty() {
        return several(name, members);
    }
    error!(Format, "{name}: it has no member `{wanted}`, only {}", listed(members))
}
