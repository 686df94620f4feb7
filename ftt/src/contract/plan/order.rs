//! The orders that a caller can ask for.

/// The order in which three or more operands are multiplied.
///
/// Every order but [`LeftToRight`](Self::LeftToRight) moves factors past each other, so the product
/// of scalars must commute, unless a [`Path`](Self::Path) joins only neighbours, two at a time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// ftt chooses, from the operands' shapes and sparsity. The search takes a fraction of the
    /// contraction's own time, and at most about a second.
    #[default]
    Automatic,
    /// As `Automatic`, with a search of up to about a minute: for a hard network, or for a
    /// [`Plan`](crate::Plan) that will run many times.
    Thorough,
    /// The first with the second, that with the third, and so on.
    LeftToRight,
    /// A path in opt_einsum's format. Each step names places in the list of tensors; those leave the
    /// list, and their product joins its end. Of two tensors, the one that holds the earlier operand
    /// is the left factor. Within a step of three or more, ftt chooses.
    Path(Vec<Vec<usize>>),
}
