//! Which arrays of an archive make a tensor, by the names that SciPy, pydata/sparse and people give them.

use std::collections::HashSet;

use super::Archive;
use crate::Result;
use crate::io::members::{none_named, several};

/// The names of one array of a sparse tensor, the usual one first.
pub type Names = &'static [&'static str];

pub const DATA: Names = &["data", "values", "vals", "val"];
pub const ROW: Names = &["row", "rows"];
pub const COLUMN: Names = &["col", "cols"];
pub const COORDS: Names = &["coords"];
pub const INDICES: Names = &["indices"];
pub const INDPTR: Names = &["indptr"];
pub const OFFSETS: Names = &["offsets"];
pub const SHAPE: Names = &["shape", "dense_shape", "size"];
pub const FORMAT: Names = &["format"];
pub const FILL_VALUE: Names = &["fill_value"];
pub const COMPRESSED_AXES: Names = &["compressed_axes"];

/// Beside values, each of these marks a sparse tensor.
const PLACES: [Names; 5] = [ROW, COORDS, INDICES, OFFSETS, FORMAT];
const SEPARATORS: [char; 4] = ['_', '.', '/', '-'];

pub enum Member {
    /// The key of an array.
    Dense(String),
    /// What the keys of its arrays begin with.
    Sparse(String),
}

/// The member that is `wanted`. Without one, that is a sparse tensor with no prefix, the only sparse tensor, or
/// the only array.
pub fn choose(archive: &Archive, wanted: Option<&str>) -> Result<Member> {
    let keys: HashSet<_> = archive.keys.iter().map(String::as_str).collect();
    let is_sparse = |prefix: &&str| {
        (prefix.is_empty() || prefix.ends_with(SEPARATORS))
            && PLACES.concat().iter().any(|name| keys.contains(&*format!("{prefix}{name}")))
    };
    let prefixes =
        archive.keys.iter().filter_map(|key| DATA.iter().find_map(|name| key.strip_suffix(name)));
    let mut prefixes: Vec<_> = prefixes.filter(is_sparse).collect();
    prefixes.sort_unstable();
    prefixes.dedup();
    let label = |prefix: &str| prefix.trim_end_matches(SEPARATORS).to_owned();
    let members = || {
        let is_loose = |key: &&String| {
            !prefixes.iter().any(|prefix| !prefix.is_empty() && key.starts_with(prefix))
        };
        let labels = prefixes.iter().map(|prefix| label(prefix)).filter(|label| !label.is_empty());
        labels.chain(archive.keys.iter().filter(is_loose).cloned()).collect::<Vec<_>>()
    };
    let Some(wanted) = wanted else {
        return match (&prefixes[..], &archive.keys[..]) {
            ([prefix] | [prefix @ "", ..], _) => Ok(Member::Sparse((*prefix).to_owned())),
            (_, [key]) => Ok(Member::Dense(key.clone())),
            _ => Err(several(&archive.name, &members())),
        };
    };
    let key = wanted.strip_suffix(".npy").unwrap_or(wanted);
    match prefixes.iter().find(|prefix| label(prefix) == label(wanted)) {
        _ if keys.contains(key) => Ok(Member::Dense(key.to_owned())),
        Some(prefix) => Ok(Member::Sparse((*prefix).to_owned())),
        None => Err(none_named(&archive.name, wanted, &members())),
    }
}
