//! The row of column names, and what it says of the lines below.

use std::collections::HashSet;

use crate::io::text::Line;
use crate::io::text::fields::after_first;

pub fn is_name(field: &str) -> bool {
    field.parse::<f64>().is_err()
        && !field.starts_with(|first: char| first.is_ascii_digit() || "+-.".contains(first))
}

/// Whether two columns of these names are the ends of an edge.
pub fn name_an_edge(names: &[impl AsRef<str>]) -> bool {
    const ENDS: [[&str; 2]; 6] = [
        ["fromnodeid", "tonodeid"],
        ["from", "to"],
        ["source", "target"],
        ["src", "dst"],
        ["node1", "node2"],
        ["node_1", "node_2"],
    ];
    ENDS.iter().any(|ends| names.iter().map(|name| name.as_ref().to_lowercase()).eq(*ends))
}

/// What divides the fields of a line: the first mark outside quotes, or else blanks.
fn gap_in(line: &str) -> char {
    let unquoted = line.split('"').step_by(2).flat_map(str::chars);
    let mut before_comment = unquoted.take_while(|letter| !"#%".contains(*letter));
    before_comment.find(|letter| ",;".contains(*letter)).unwrap_or(' ')
}

/// The fields of a line as a spreadsheet has them: any may be empty, or quoted text.
pub fn cells_of(line: &str) -> Vec<&str> {
    let (gap, mut is_quoted) = (gap_in(line), false);
    let cells = line.split(|letter: char| {
        is_quoted ^= letter == '"';
        !is_quoted && if gap == ' ' { letter.is_whitespace() } else { letter == gap }
    });
    let cells = cells.map(str::trim).filter(|cell| gap != ' ' || !cell.is_empty());
    cells
        .take_while(|cell| !cell.starts_with(['#', '%']))
        .map(|cell| cell.trim_matches('"'))
        .collect()
}

pub struct Names {
    /// The names of the indices and the value.
    pub columns: Vec<String>,
    /// Whether a column without a name comes before those, as pandas and R write their row index.
    has_unnamed: bool,
}

impl Names {
    pub fn of(line: &Line) -> Option<Self> {
        let mut cells = cells_of(&line.text);
        while cells.pop_if(|last| last.is_empty()).is_some() {}
        if cells.len() == 1 {
            // A spreadsheet may have held the whole line in one cell.
            cells = line.fields();
        }
        // The second is how pandas saves an index that it once read as a column.
        let has_unnamed = matches!(cells[..], ["" | "Unnamed: 0", _, _, ..]);
        let names = &cells[usize::from(has_unnamed)..];
        let are_numbered =
            has_unnamed && names.iter().enumerate().all(|(place, name)| name.parse() == Ok(place));
        let are_words = names.iter().all(|name| !name.is_empty() && is_name(name));
        let columns = names.iter().map(|&name| name.to_owned()).collect();
        (names.len() > 1 && (are_words || are_numbered)).then_some(Self { columns, has_unnamed })
    }

    /// What ends the row's name, if the lines start with one. R gives that column no place among the names, so it
    /// `may_be_unnamed` if it is one too many, does not repeat itself, and the last name is not that of an index.
    pub fn row_name_gap(
        &self,
        first: &Line,
        following: &[Line],
        may_be_unnamed: bool,
    ) -> Option<char> {
        const INDICES: [&str; 9] =
            ["j", "k", "l", "col", "column", "to", "target", "dst", "tonodeid"];
        let gap = gap_in(&first.text);
        let rest = Line { number: 0, text: after_first(&first.text, gap)?.to_owned() };
        let row_names: HashSet<_> = following
            .iter()
            .chain([first])
            .map(|line| cells_of(&line.text).first().copied())
            .collect();
        let is_unnamed = may_be_unnamed
            && rest.fields().len() == self.columns.len()
            && row_names.len() > following.len()
            && !INDICES.contains(&&*self.columns.last()?.to_lowercase());
        (self.has_unnamed || is_unnamed).then_some(gap)
    }
}
