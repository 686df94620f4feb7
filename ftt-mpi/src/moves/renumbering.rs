//! Numbering the coordinates that a rank's entries have along some axes, so that it needs only those rows of a dense tensor.

use ftt::__private::pieces::{self, Distinct, Keyed};
use ftt::{Scalar, SparseTensor};

use crate::Result;

pub struct Renumbered<T> {
    pub axes: Vec<usize>,
    /// For each of those, the coordinates that the new numbers stand for, in ascending order.
    pub coords: Vec<Vec<u64>>,
    pub tensor: SparseTensor<T>,
}

impl<T: Scalar> Renumbered<T> {
    pub fn new(tensor: &SparseTensor<T>, axes: &[usize]) -> Result<Self> {
        let distinct = axes.iter().map(|&axis| Distinct::new(&Keyed::new(tensor, &[axis]), 0..0));
        let (distinct, mut shape) =
            (distinct.collect::<ftt::Result<Vec<_>>>()?, tensor.shape().to_vec());
        axes.iter().zip(&distinct).for_each(|(&axis, distinct)| shape[axis] = distinct.keys.len());
        let tensor = pieces::renumbered(tensor, &shape, |coords| {
            for (&axis, distinct) in axes.iter().zip(&distinct) {
                coords[axis] = distinct.place_of(coords[axis] as u64);
            }
        })?;
        Ok(Self {
            axes: axes.to_vec(),
            coords: distinct.into_iter().map(|own| own.keys).collect(),
            tensor,
        })
    }
}

/// Undoes a numbering along some axes, each given with its coordinates.
pub fn restored<T: Scalar>(
    tensor: SparseTensor<T>,
    shape: &[usize],
    axes: &[(usize, &[u64])],
) -> Result<SparseTensor<T>> {
    if axes.is_empty() {
        return Ok(tensor);
    }
    let restore = |at: &mut [usize]| {
        axes.iter().for_each(|&(axis, coords)| at[axis] = coords[at[axis]] as usize)
    };
    Ok(pieces::renumbered(&tensor, shape, restore)?)
}
