//! The Tucker model, by higher-order orthogonal iteration.
//!
//! A factor is the leading singular vectors of the tensor times all other factors. They come from the smaller Gram matrix
//! of that product, so that nearly all the work is in threaded contractions.

use ftt::{DenseTensor, Tensor, try_einsum};

use super::factors::{AllBut, conjugated, eigenpairs, gram, widened};
use super::{Als, Data};
use crate::error::error;
use crate::matrix::Wide;
use crate::widen::cast;
use crate::{Float, Result};

/// A tensor as a small `core` that is multiplied by a factor along each axis.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tucker<T> {
    /// Its shape is the ranks.
    pub core: DenseTensor<T>,
    /// For each axis a matrix of its extent by its rank, with orthonormal columns.
    pub factors: Vec<DenseTensor<T>>,
    /// 1 less the norm of the error over that of the tensor.
    pub fit: f64,
    /// The iterations that it took.
    pub iterations: usize,
}

impl<T: Float> Als<'_, T> {
    /// Fits a Tucker model with a rank for each axis to a tensor of any order. Besides the memory of [`cp`](Self::cp), it
    /// holds an axis's extent times all other ranks.
    ///
    /// # Errors
    ///
    /// Unless each axis has a rank from 1 to its extent, and as for [`cp`](Self::cp).
    pub fn tucker(
        mut self,
        tensor: &(impl Tensor<Scalar = T> + ?Sized),
        ranks: impl AsRef<[usize]>,
    ) -> Result<Tucker<T>> {
        let (data, ranks) = (Data::new(tensor)?, ranks.as_ref());
        let shape = data.tensor.shape();
        if ranks.len() != shape.len()
            || ranks.iter().zip(shape).any(|(rank, &extent)| !(1..=extent).contains(rank))
        {
            return Err(error!(
                Shape,
                "each axis of the shape {shape:?} needs a rank from 1 to its extent, not {ranks:?}"
            ));
        }
        let mut factors = self.first_factors(shape, ranks, -0.5)?;
        let (products, mut core) = (AllBut::each(shape.len(), |axis| axis)?, Vec::new());
        let (fit, iterations) = self.iterate(|| {
            for (axis, product) in products.iter().enumerate() {
                let projected = product.run(&data.tensor, &factors)?;
                factors[axis] = leading_vectors(&projected, ranks[axis])?;
                if axis + 1 == shape.len() {
                    core = try_einsum!("ic,ir->cr", projected, *conjugated(&factors[axis])?)?
                        .into_vec();
                }
            }
            Ok(data.error(core.iter().map(|value: &T| value.widened().norm_sqr()).sum()))
        })?;
        let core = core.into_iter().map(|value| data.restored(value)).collect::<Result<_>>()?;
        Ok(Tucker { core: DenseTensor::from_vec(ranks, core)?, factors, fit, iterations })
    }
}

/// The eigenvectors of the `count` largest values, and zeros if there are fewer.
fn top<T: Float>(gram: &DenseTensor<T>, count: usize) -> Result<DenseTensor<T>> {
    let (size, vectors) = (gram.shape()[0], eigenpairs(gram)?.left);
    let cell = |at: &[usize]| {
        size.checked_sub(at[1] + 1).map_or(T::zero(), |column| cast(vectors[(at[0], column)]))
    };
    Ok(DenseTensor::from_fn([size, count], cell)?)
}

/// Orthonormal columns that span the leading left singular vectors, in their order.
fn leading_vectors<T: Float>(matrix: &DenseTensor<T>, count: usize) -> Result<DenseTensor<T>> {
    if matrix.shape()[0] <= matrix.shape()[1] {
        return top(&try_einsum!("ic,jc->ij", matrix, *conjugated(matrix)?)?, count);
    }
    let stretched = try_einsum!("ic,cr->ir", matrix, top(&gram(matrix)?, count)?)?;
    let [q, _] = Wide::qr(widened(&stretched, 1.0)?)?;
    Ok(DenseTensor::from_fn(stretched.shape(), |at| cast(q[(at[0], at[1])]))?)
}
