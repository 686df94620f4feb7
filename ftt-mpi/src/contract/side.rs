//! One operand of a step.

use crate::DistributedTensor;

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

impl<T> Side<'_, T> {
    pub fn axes_of<'l>(&self, labels: impl Iterator<Item = &'l usize>) -> Vec<usize> {
        labels.filter_map(|label| self.labels.iter().position(|own| own == label)).collect()
    }

    /// The places in `out` of these axes' labels, if it has them all.
    pub fn places(&self, axes: &[usize], out: &[usize]) -> Option<Vec<usize>> {
        axes.iter().map(|&axis| out.iter().position(|&label| label == self.labels[axis])).collect()
    }
}
