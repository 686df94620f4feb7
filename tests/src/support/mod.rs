//! What the tests share.

pub mod tracked;

use ftt::{DenseTensor, SparseTensor, Tensor};

pub fn listed<X: Tensor>(tensor: &X) -> Vec<(Vec<usize>, X::Scalar)> {
    tensor.entries().map(|(coords, value)| (coords.to_vec(), value)).collect()
}

pub fn dense<const N: usize>(shape: [usize; N], values: &[f64]) -> DenseTensor<f64> {
    DenseTensor::from_vec(shape, values.to_vec()).unwrap()
}

pub fn sparse<const N: usize>(shape: [usize; N], values: &[f64]) -> SparseTensor<f64> {
    dense(shape, values).to_sparse().unwrap()
}

#[track_caller]
pub fn message<R: std::fmt::Debug>(result: ftt::Result<R>) -> String {
    result.unwrap_err().to_string()
}
