//! How a step moves entries, and what it did move.

/// How the entries of two distributed operands are brought together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Exchange {
    /// The right operand stays where it is. The left one goes to every rank, but for slices that a rank has no use for.
    ReplicateLeft,
    /// The same, with the left operand staying.
    ReplicateRight,
    /// Both are partitioned by the labels that they share with each other and with the result.
    BatchKey,
    /// Both are partitioned by all labels that they share, and the ranks' products are then summed.
    /// A heavy key is divided among ranks.
    SharedKey,
    /// Sparse SUMMA: each rank computes one tile of the result.
    Grid {
        /// The parts that the left operand is cut into.
        rows: usize,
        /// The parts that the right operand is cut into. Times `rows`, this is the number of ranks.
        columns: usize,
    },
}

/// One step of a contraction, as it ran. It is the same on every rank.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// `None` unless the step is on just two sparse distributed operands. In any other, one operand stays where it is, and
    /// each rank gets what it needs of the others.
    pub exchange: Option<Exchange>,
    /// The parts that the exchange ran in, so that a rank holds less at a time.
    pub stages: usize,
    /// The bytes of entries that went from one rank to another, partial results included.
    pub bytes: usize,
    /// What the cost model gave for those; `None` if there was nothing to choose.
    pub predicted_bytes: Option<f64>,
    /// The busiest rank's entries, of distributed operands and of their product, over the mean.
    pub balance: f64,
}
