//! What every layer above needs, and that knows no tensor: memory and its budget, the thread pool, instruction
//! sets, and reports of progress.

pub mod axes;
pub mod budget;
pub mod choices;
pub mod long_sums;
pub mod memory;
pub mod parallel;
pub mod progress;
pub mod recall;
pub mod scratch;
pub mod simd;
pub mod sorting;
pub mod trace;
