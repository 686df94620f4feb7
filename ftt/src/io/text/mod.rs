//! What the text formats share: encodings, lines, fields, and tables of entries.

mod columns;
mod encoding;
pub mod fields;
mod lines;
pub mod spelling;
mod table;
pub mod whole;
pub mod write;

pub use columns::{Columns, Mirror, Survey};
pub use encoding::in_utf8;
pub use lines::{Line, Lines};
pub use table::Table;
