//! A sparse operand of a step.

use crate::DistributedTensor;
use crate::moves::fetch::Fetch;
use crate::moves::kept::Move;
use crate::moves::route::Route;

/// A distributed operand with its labels.
pub struct Side<'a, T> {
    pub tensor: &'a DistributedTensor<T>,
    pub labels: &'a [usize],
}

impl<T> Clone for Side<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Side<'_, T> {}

/// The places in `to` of the labels that `from` has at `axes`, if it has them all.
pub fn places(from: &[usize], axes: &[usize], to: &[usize]) -> Option<Vec<usize>> {
    axes.iter().map(|&axis| to.iter().position(|&label| label == from[axis])).collect()
}

impl<T> Side<'_, T> {
    /// Those whose labels pass `test`.
    pub fn axes_where(&self, test: impl Fn(&usize) -> bool) -> Vec<usize> {
        (0..self.labels.len()).filter(|&axis| test(&self.labels[axis])).collect()
    }

    /// It is no move if the tensor lies so already.
    pub fn along(&self, route: Route) -> Move {
        if Route::along(&self.tensor.placement).as_ref() == Some(&route) {
            Move::Stay
        } else {
            Move::Along(route)
        }
    }

    /// The same cuts by the same labels as `route` has for `other`, if this has those.
    pub fn beside(&self, other: Self, route: &Route) -> Option<Move> {
        let axes = places(other.labels, &route.axes, self.labels)?;
        Some(self.along(Route { axes, ..route.clone() }))
    }

    /// The move that gives each rank all that its entries of `anchor` can meet, wherever those lie.
    pub fn reaching(&self, anchor: Self) -> Move {
        let in_anchor = |axis: usize| Some(places(self.labels, &[axis], anchor.labels)?[0]);
        // Asking for the slices of a small tensor would cost more than they do.
        let is_large = self.tensor.nnz > anchor.tensor.nnz / self.tensor.cluster.size() / 2;
        let fetch = Fetch::new(self.tensor.shape(), &self.tensor.placement, in_anchor);
        fetch.filter(|_| is_large).map_or(Move::Along(Route::to_all()), Move::Fetch)
    }
}
