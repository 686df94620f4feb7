//! The macros in a crate that gives them no help.

#![no_implicit_prelude]

use ::algebra::{DenseTensor, FromTensor, SparseTensor, einsum, tensor, try_einsum, try_tensor};
use ::core::assert_eq;

#[allow(dead_code, non_camel_case_types)]
mod shadows {
    pub struct Option;
    pub struct Result;
    pub struct Some;
    pub struct None;
    pub struct Ok;
    pub struct Vec;
    pub struct usize;
    pub struct bool;
    pub trait Clone {}
    pub trait Iterator {}
    pub mod core {}
    pub mod ftt {}
}
#[allow(unused_imports, clippy::wildcard_imports)]
use shadows::*;

::algebra::precompile!(f64);

struct Row;

#[derive(::algebra::Tensor)]
#[tensor(crate = ::algebra, axes(Row, _))]
struct Matrix(SparseTensor<f64>);

#[derive(::core::clone::Clone, ::algebra::Scalar)]
#[scalar(crate = ::algebra, zero = 0, one = 1, add = |a, b| a ^ b)]
struct Parity(u8);

macro_rules! applied {
    ($matrix:expr, $vector:ident, $label:ident) => {{
        tensor!(let result[row] = $matrix[row, $label] * $vector[$label] - 0.5 * $vector[row]);
        einsum!("i,i->", result, $vector)
    }};
}

#[test]
fn every_macro_expands() {
    let a = Matrix::from_tensor(SparseTensor::identity(2).unwrap()).unwrap();
    let x = DenseTensor::from_vec([2], ::std::vec![1.0, 3.0]).unwrap();
    let mut y = einsum!("ij,jk,k->i", a, &a, x, order = [(1, 2), (0, 1)]);
    try_einsum!("ij,j->i", a, x, add_to = &mut y).unwrap();
    tensor!(y[i] -= conj(x[i]) * 2.0 * a[i, i]);
    try_tensor!(y[i] = y[i] + x[i]).unwrap();
    assert_eq!(y, x);
    let (last, same) = (1, |value: f64| value);
    tensor!(y[i] *= same.(a[i, 0]) + abs.(a[i, {last}]) / 1.0);
    assert_eq!(y, x);
    assert_eq!(applied!(a, x, column).to_bits(), 5f64.to_bits());
    assert_eq!((Parity(1) * Parity(1) + Parity(1)).0, 0);
}
