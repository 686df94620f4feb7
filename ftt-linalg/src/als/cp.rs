//! The CP model. Solving for a factor costs one MTTKRP, and three dense products of its size by the rank.

use ftt::{DenseTensor, Tensor, try_einsum};

use super::factors::{AllBut, conjugated, eigenpairs, gram};
use super::{Als, Data};
use crate::error::error;
use crate::matrix::Spectral;
use crate::widen::{cast, largest_size, scaled, unit_near};
use crate::{Float, Result};

/// A tensor as the sum over `r` of `weights[r]` times the outer product of column `r` of each factor.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Cp<T: Float> {
    /// The weights, in falling order.
    pub weights: Vec<T::Real>,
    /// For each axis a matrix of its extent by the rank. A column has length 1, or is zero if its weight is.
    pub factors: Vec<DenseTensor<T>>,
    /// 1 less the norm of the error over that of the tensor.
    pub fit: f64,
    /// The iterations that it took.
    pub iterations: usize,
}

impl<T: Float> Als<'_, T> {
    /// Fits a CP model of this `rank` to a tensor of any order. Its memory is the model and about a copy of the entries
    /// for each axis.
    ///
    /// # Errors
    ///
    /// If the rank is 0, the tensor has no axis, a setting is out of range, the start has other shapes, a value is not finite,
    /// the callback cancels, the iterations do not suffice, or the factors cannot be allocated.
    pub fn cp(mut self, tensor: &(impl Tensor<Scalar = T> + ?Sized), rank: usize) -> Result<Cp<T>> {
        if rank == 0 {
            return Err(error!(Value, "a CP model needs a rank of at least 1"));
        }
        let data = Data::new(tensor)?;
        let order = data.tensor.shape().len();
        let mut factors = self.first_factors(data.tensor.shape(), &vec![rank; order], 0.0)?;
        let (mut grams, mut weights) = (Vec::new(), Vec::new());
        for factor in &mut factors {
            let unit = unit_near(largest_size(factor.as_slice()));
            factor
                .as_mut_slice()
                .iter_mut()
                .for_each(|value| *value = scaled(*value, unit.recip()));
            grams.push(normalize(factor)?.0);
        }
        let products = AllBut::each(order, |_| 0)?;
        let (fit, iterations) = self.iterate(|| {
            let mut explained = 0.0;
            for (axis, product) in products.iter().enumerate() {
                let others =
                    || grams.iter().enumerate().filter(|own| own.0 != axis).map(|own| own.1);
                let overlap = |at: &[usize]| {
                    others().fold(T::one(), |product, gram: &DenseTensor<T>| product * gram[at])
                };
                let overlaps = DenseTensor::from_fn([rank; 2], overlap)?;
                let (mttkrp, root) =
                    (product.run(&data.tensor, &factors)?, inverse_root(&overlaps)?);
                // The tensor's parts along an orthonormal basis of the other factors' products. A vector's MTTKRP has one
                // column, which is broadcast.
                let parts = try_einsum!("ir,rk->ik", mttkrp, *conjugated(&root)?)?;
                if axis + 1 == order {
                    explained = parts.as_slice().iter().map(|part| part.widened().norm_sqr()).sum();
                }
                factors[axis] = try_einsum!("ik,rk->ir", parts, root)?;
                (grams[axis], weights) = normalize(&mut factors[axis])?;
            }
            Ok(data.error(explained))
        })?;

        let mut columns: Vec<_> = (0..rank).collect();
        columns.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
        let weights = columns.iter().map(|&column| Ok(data.restored(weights[column])?.re()));
        let factors = factors.iter().map(|factor| Ok(factor.select(1, &columns)?));
        Ok(Cp {
            weights: weights.collect::<Result<_>>()?,
            factors: factors.collect::<Result<_>>()?,
            fit,
            iterations,
        })
    }
}

/// Scales each column to length 1. Returns the factor's Gram matrix then, and the lengths that the columns had.
fn normalize<T: Float>(factor: &mut DenseTensor<T>) -> Result<(DenseTensor<T>, Vec<f64>)> {
    let (gram, rank) = (gram(factor)?, factor.shape()[1]);
    let lengths: Vec<_> = (0..rank).map(|column| gram[[column; 2]].widened().re.sqrt()).collect();
    let scales: Vec<T> = lengths
        .iter()
        .map(|&length| cast(if length > 0.0 { length.recip() } else { 0.0 }))
        .collect();
    for row in factor.as_mut_slice().chunks_exact_mut(rank) {
        row.iter_mut().zip(&scales).for_each(|(value, &scale)| *value = *value * scale);
    }
    Ok((DenseTensor::from_fn([rank; 2], |at| gram[at] * scales[at[0]] * scales[at[1]])?, lengths))
}

/// A matrix that times its adjoint is the pseudo-inverse of `gram`, which is singular if the rank is more than the tensor
/// needs. Multiplying by the two in turn keeps the digits that the inverse itself would lose.
fn inverse_root<T: Float>(gram: &DenseTensor<T>) -> Result<DenseTensor<T>> {
    let Spectral { left, values, .. } = eigenpairs(gram)?;
    let least = values[values.len() - 1] * T::PRECISION.powf(0.75);
    let root = |value: f64| if value > least { value.sqrt().recip() } else { 0.0 };
    let roots: Vec<_> = values.into_iter().map(root).collect();
    Ok(DenseTensor::from_fn(gram.shape(), |at| scaled(cast(left[(at[0], at[1])]), roots[at[1]]))?)
}
