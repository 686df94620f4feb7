//! The costs and thresholds of the search for an order, each with its reason.

/// The few zeros of many nearly full tensors, such as a formula's clauses, overlap far more than by
/// chance. Each one's share of entries is raised to this power, or every order would look cheap.
pub const TRUST_IN_FEW_ZEROS: f64 = 0.4;
/// The steps of a greedy run, and of the shortest useful annealing, for each step of a tree's size.
pub const GREEDY_STEPS: f64 = 16.0;
pub const ANNEALING_STEPS: f64 = 64.0;
/// At coldness `c`, a rotation that makes its steps `r` times dearer passes with chance `r^-c`.
pub const FINAL_COLDNESS: f64 = 24.0;
/// The last share of an annealing run takes improvements only.
pub const QUENCH: f64 = 0.03;
/// The shoelace recurses once for each label.
pub const MOST_LABELS: usize = 24;
/// A label has a table of all sets of its holders, which this bounds.
pub const MOST_SAMPLED: usize = 6;
/// A guess at a chance counts as much as a sample with this many agreements.
pub const PRIOR_AGREEMENTS: f64 = 2.0;
/// With fewer cells than this, an entry's outer product is a loop over its rows and no matrix product.
pub const SMALLEST_OUTER_PRODUCT: f64 = 16.0;
/// A label that no input ties to those bound before it multiplies their matches, and so any error in their estimate.
pub const UNTIED_RISK: f64 = 4.0;
/// The nanoseconds that finding and starting the product of two blocks takes.
pub const BLOCK_PRODUCT: f64 = 50.0;
/// A row of a sparse product with up to so many products is ranked, at a cost that no width raises.
pub const RANKED_PRODUCTS: f64 = 64.0;
/// Starting the shoelace's tasks takes about a nanosecond for each entry, matched or not, up to this.
pub const MOST_TASK_COST: f64 = 2e5;

crate::thresholds! {
    // Costs, in rough nanoseconds.

    /// One product, by the storages of its factors.
    vectorized_product: f64 = 0.125, tested in 0.01..=4.0;
    mixed_product: f64 = 0.3, tested in 0.1..=100.0;
    sparse_product: f64 = 1.5, tested in 0.1..=1000.0;
    /// Reading or writing a dense cell, and making a sparse entry.
    dense_cell: f64 = 0.5, tested in 0.05..=8.0;
    sparse_entry: f64 = 5.0, tested in 0.1..=64.0;
    /// For one entry: working out a key, finding the row that it meets, and sorting it.
    scanned_entry: f64 = 2.0, tested in 0.1..=16.0;
    fetched_row: f64 = 6.0, tested in 0.1..=32.0;
    sorted_entry: f64 = 15.0, tested in 0.1..=32.0;
    /// Setting up one intersection, and listing one entry of the shoelace's result.
    intersection: f64 = 30.0, tested in 0.1..=20.0;
    listed_entry: f64 = 20.0, tested in 0.1..=20.0;

    // Estimates.

    /// A tensor that fills this share of its cells is costed as a dense one, since `ftt` multiplies a dense copy.
    dense_share: f64 = 1.0 / 3.0, tested in 0.05..=1.0;

    /// What is left of a join lies at the hubs more often than a sample shows. Its further products are taken to be so
    /// many times more, since too low a guess costs far more than too high a one.
    hub_risk: f64 = 1.7, tested in 1.0..=4.0;

    // Searching.

    /// Up to this many tensors, the exact search is also the quickest.
    always_exact: usize = 4, tested in 3..=4;
    /// The exact search keeps a table of all subsets, which this bounds.
    most_exact: usize = 14, tested in 4..=8;
    /// A label with more holders than this is scored anew only when its old score comes up.
    crowded: usize = 24, tested in 1..=24;

    // Fusing.

    /// Each further input of a fused step is costed anew with all the others.
    most_inputs: usize = 10, tested in 3..=10;
    /// Pairs that cost less than this are not worth looking at.
    worth_fusing: f64 = 1e4, tested in 1.0..=1000.0;
    /// Trying all divisions of all sets of tensors takes some milliseconds for this many.
    most_divided: usize = 8, tested in 2..=6;

    // Streaming.

    /// An intermediate result of fewer values stays in the last-level cache, and its pages with the allocator.
    streamed_values: f64 = 262_144.0, tested in 1.0..=256.0;
    /// The values that pass for one range: enough to hide starting its steps, and few enough for a core's cache.
    range_values: f64 = 32_768.0, tested in 1.0..=512.0;
    /// A range has one thread, so with fewer some threads would idle.
    fewest_ranges: f64 = 8.0, tested in 2.0..=4.0;
}
