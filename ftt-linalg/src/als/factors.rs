//! The dense matrices of a model, and their contraction with the sparse tensor.

use std::borrow::Cow;

use ftt::num_complex::Complex64;
use ftt::{DenseTensor, Einsum, SparseTensor, Tensor, storage, try_einsum};

use crate::error::error;
use crate::matrix::{self, Matrix, Spectral, Wide};
use crate::widen::{cast, largest_size, scaled, unit_near};
use crate::{Float, Result};

/// By SplitMix64, which is written out so that a seed means the same in every release.
pub fn random<T: Float>(
    shapes: &[[usize; 2]],
    mut state: u64,
    least: f64,
) -> Result<Vec<DenseTensor<T>>> {
    let mut next = || {
        state = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let bits = (state ^ (state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        least + ((bits ^ (bits >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    };
    let mut value =
        || T::narrowed(Complex64::new(next(), if T::IS_COMPLEX { next() } else { 0.0 }));
    shapes.iter().map(|shape| Ok(DenseTensor::from_fn(shape, |_| value())?)).collect()
}

pub fn conjugated<T: Float>(matrix: &DenseTensor<T>) -> Result<Cow<'_, DenseTensor<T>>> {
    Ok(if T::IS_COMPLEX {
        Cow::Owned(matrix.map(|value| value.conj())?)
    } else {
        Cow::Borrowed(matrix)
    })
}

/// The adjoint of `matrix` times itself.
pub fn gram<T: Float>(matrix: &DenseTensor<T>) -> Result<DenseTensor<T>> {
    Ok(try_einsum!("ir,is->rs", *conjugated(matrix)?, matrix)?)
}

/// In double precision, and in units of `unit`.
pub fn widened<T: Float>(matrix: &DenseTensor<T>, unit: f64) -> Result<Matrix<T::Wide>> {
    let (&[rows, columns], cells) = (matrix.shape(), matrix.as_slice()) else {
        unreachable!("it is a matrix")
    };
    if cells.iter().any(|cell| !cell.is_finite()) {
        return Err(error!(NotFinite, "the factors overflow their scalar type"));
    }
    let cell = |row, column| scaled(cast(cells[row * columns + column]), unit.recip());
    matrix::from_fn(rows, columns, cell)
}

/// Those of a Hermitian matrix, in rising order.
pub fn eigenpairs<T: Float>(matrix: &DenseTensor<T>) -> Result<Spectral<T::Wide>> {
    // faer's thresholds take the entries to be near 1.
    let unit = unit_near(largest_size(matrix.as_slice()));
    let mut pairs = Wide::eigh(&widened(matrix, unit)?)?;
    pairs.values.iter_mut().for_each(|value| *value *= unit);
    Ok(pairs)
}

/// The tensor times the conjugates of all factors but one. The result has that one's axis first.
pub struct AllBut {
    axis: usize,
    einsum: Einsum,
}

impl AllBut {
    /// `column` gives each factor's label for its columns; with the same for all, this is an MTTKRP.
    pub fn each(order: usize, column: impl Fn(usize) -> usize) -> Result<Vec<Self>> {
        let all_but = |axis: usize| {
            let others = (0..order).filter(|&other| other != axis);
            let mut inputs = vec![(0..order).collect::<Vec<_>>()];
            inputs.extend(others.clone().map(|other| vec![other, order + column(other)]));
            let mut output: Vec<_> =
                [axis].into_iter().chain(others.map(|other| order + column(other))).collect();
            output.dedup();
            Ok(Self { axis, einsum: Einsum::from_labels(inputs, output)?.output(storage::Dense) })
        };
        (0..order).map(all_but).collect()
    }

    /// The result as a matrix, with a row for each coordinate of the axis.
    pub fn run<T: Float>(
        &self,
        tensor: &SparseTensor<T>,
        factors: &[DenseTensor<T>],
    ) -> Result<DenseTensor<T>> {
        let others = factors.iter().enumerate().filter(|&(axis, _)| axis != self.axis);
        let others = others.map(|(_, factor)| conjugated(factor)).collect::<Result<Vec<_>>>()?;
        let views: Vec<_> =
            [tensor.view()].into_iter().chain(others.iter().map(|factor| factor.view())).collect();
        let product = self.einsum.run(&views)?.into_dense()?;
        let shape = [product.shape()[0], product.shape()[1..].iter().product()];
        Ok(DenseTensor::from_vec(shape, product.into_vec())?)
    }
}
