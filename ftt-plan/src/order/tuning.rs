//! The costs and thresholds of the search for an order, each with its reason.

// Costs, in rough nanoseconds.

/// One product, by the storages of its factors.
pub const VECTORIZED_PRODUCT: f64 = 0.125;
pub const MIXED_PRODUCT: f64 = 0.5;
pub const SPARSE_PRODUCT: f64 = 2.0;
/// Reading or writing a sparse entry.
pub const SPARSE_ENTRY: f64 = 4.0;
/// Setting up one intersection, and listing one entry of the shoelace's result.
pub const INTERSECTION: f64 = 20.0;
pub const LISTED_ENTRY: f64 = 20.0;

// Estimates.

/// A tensor that fills this share of its cells is costed as a dense one, since `ftt` multiplies a dense copy.
pub const DENSE_SHARE: f64 = 1.0 / 3.0;
/// The few zeros of many nearly full tensors, such as a formula's clauses, overlap far more than by
/// chance. Each one's share of entries is raised to this power, or every order would look cheap.
pub const TRUST_IN_FEW_ZEROS: f64 = 0.4;

// Searching.

/// Up to this many tensors, the exact search is also the quickest.
pub const ALWAYS_EXACT: usize = 4;
/// The exact search keeps a table of all subsets, which this bounds.
pub const MOST_EXACT: usize = 14;
/// The steps of a greedy run, and of the shortest useful annealing, for each step of a tree's size.
pub const GREEDY_STEPS: f64 = 16.0;
pub const ANNEALING_STEPS: f64 = 64.0;
/// A label with more holders than this is scored anew only when its old score comes up.
pub const CROWDED: usize = 24;
/// At coldness `c`, a rotation that makes its steps `r` times dearer passes with chance `r^-c`.
pub const FINAL_COLDNESS: f64 = 24.0;
/// The last share of an annealing run takes improvements only.
pub const QUENCH: f64 = 0.03;

// Fusing.

/// Each further input of a fused step is costed anew with all the others.
pub const MOST_INPUTS: usize = 10;
/// The shoelace recurses once for each label.
pub const MOST_LABELS: usize = 24;
/// Pairs that cost less than this are not worth looking at.
pub const WORTH_FUSING: f64 = 1e4;
