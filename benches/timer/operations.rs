//! Jobs whose cost must follow the work asked for. The library `plain` is what a user would write instead.

use std::cell::RefCell;
use std::hint::black_box;

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{BlockSparseTensor, DenseTensor, SparseTensor, Tensor, TensorView, einsum, tensor};
use num_complex::Complex;

use crate::clock::{self, Figures};
use crate::{Job, Outcome};

/// `call` gives a number that the libraries must agree on.
fn time(job: &Job, call: impl FnMut() -> ftt::Result<f64>) -> Outcome<Figures> {
    let call = RefCell::new(call);
    Ok(clock::measure(job.budget, || call.borrow_mut()(), |&total| (0, total))?)
}

pub fn run(job: &Job, name: &str, is_plain: bool) -> Outcome<Figures> {
    match name {
        "slice" | "select" | "search" => on_matrix(job, name),
        "charged" => {
            let axis =
                ChargedAxis::new(Direction::Out, [0, 1].map(|charge| (Charge::u1(charge), 1)));
            let layout = BlockLayout::charged(vec![axis; 24], Charge::u1(1))?;
            job.time(|| BlockSparseTensor::from_fn(layout.clone(), |_| 1.0))
        }
        "three-tiny" => three_tiny(job, is_plain),
        "descent" => descent(job, is_plain),
        "zero-stride" => repeated_factor(job, is_plain),
        _ => on_values(job, name, is_plain),
    }
}

fn on_matrix(job: &Job, name: &str) -> Outcome<Figures> {
    let matrix = job.operands[0].to_sparse::<f64>()?;
    let rows = matrix.shape()[0];
    match name {
        "slice" => job.time(|| matrix.slice(0, rows / 2..rows / 2 + 3)),
        "select" => job.time(|| matrix.select(0, [rows - 1, 0, rows / 2])),
        _ => time(job, || breadth_first(&matrix)),
    }
}

/// The number of nodes that can be reached from the first.
fn breadth_first(graph: &SparseTensor<f64>) -> ftt::Result<f64> {
    let mut seen = vec![false; graph.shape()[0]];
    let mut frontier = SparseTensor::from_entries([seen.len()], [([0], 1.0)])?;
    seen[0] = true;
    while frontier.nnz() > 0 {
        let (next, shape) = (einsum!("i,ij->j", frontier, graph), [seen.len()]);
        let new = next.entries().filter(|(at, _)| !std::mem::replace(&mut seen[at[0]], true));
        frontier = SparseTensor::from_entries(shape, new.map(|(at, _)| (at, 1.0)))?;
    }
    Ok(seen.iter().filter(|&&seen| seen).count() as f64)
}

/// A step of gradient descent on a small batch; plainly, it has no factor.
fn descent(job: &Job, is_plain: bool) -> Outcome<Figures> {
    let batch = job.operands[0].to_sparse::<f64>()?;
    let factor = |axis: usize| DenseTensor::from_fn([batch.shape()[axis], 32], |_| 0.5);
    let (mut u, v, w, rate) = (factor(0)?, factor(1)?, factor(2)?, 0.01);
    time(job, || {
        match is_plain {
            true => einsum!("ijk,jr,kr->ir", batch, v, w, add_to = &mut u),
            false => tensor!(u[i, r] -= rate * batch[i, j, k] * v[j, r] * w[k, r]),
        }
        Ok(0.0)
    })
}

/// A product of three tiny matrices, a thousand times; plainly, by two calls.
fn three_tiny(job: &Job, is_plain: bool) -> Outcome<Figures> {
    let a = DenseTensor::from_vec(&job.operands[0].shape, job.operands[0].values.clone())?;
    let (b, c) = (a.clone(), a.clone());
    let product = |_| match is_plain {
        true => einsum!("ik,kl->il", einsum!("ij,jk->ik", black_box(&a), b), c).as_slice()[0],
        false => einsum!("ij,jk,kl->il", black_box(&a), b, c).as_slice()[0],
    };
    time(job, || Ok((0..1000).map(product).sum()))
}

/// A batch of matrices by one that a stride of zero repeats; plainly, by broadcasting.
fn repeated_factor(job: &Job, is_plain: bool) -> Outcome<Figures> {
    let (shape, values) = (&job.operands[0].shape, &job.operands[0].values);
    let batch = DenseTensor::from_vec(shape, values.clone())?;
    let factor = DenseTensor::from_fn(&shape[1..], |at| at[0] as f64)?;
    let repeated = TensorView::from_strided(shape, [0, shape[2] as isize, 1], 0, factor.as_slice());
    time(job, || {
        let product = match is_plain {
            true => einsum!("...ij,...jk->...ik", batch, factor),
            false => einsum!("bij,bjk->bik", batch, repeated, output = dense),
        };
        Ok(black_box(product).as_slice()[0])
    })
}

fn on_values(job: &Job, name: &str, is_plain: bool) -> Outcome<Figures> {
    let values = &job.operands[0].values;
    let dense = DenseTensor::from_vec([values.len()], values.clone())?;
    let complex = dense.map(|&real| Complex::new(real, 1.0))?;
    let layout = BlockLayout::new([vec![values.len() / 20; 20]])?;
    let blocks = BlockSparseTensor::from_tensor(layout, &dense)?;
    let (mut sum, mut plain_sum) = (blocks.clone(), values.clone());
    let doubled = || values.iter().map(|value| 2.0 * value);
    time(job, || {
        Ok(match (name, is_plain) {
            ("norm", false) => blocks.norm(),
            ("norm", true) => values.iter().map(|value| value * value).sum::<f64>().sqrt(),
            ("inner", false) => complex.inner(&complex)?.re,
            ("inner", true) => {
                black_box(
                    complex
                        .as_slice()
                        .iter()
                        .zip(black_box(complex.as_slice()))
                        .map(|(a, b)| a.conj() * b)
                        .sum::<Complex<f64>>(),
                )
                .re
            }
            ("map", false) => black_box(dense.map(|value| 2.0 * value)?).as_slice()[0],
            ("map", true) => black_box(doubled().collect::<Vec<_>>())[0],
            ("operators", false) => {
                sum -= 2.0 * &blocks;
                0.0
            }
            (_, false) => {
                tensor!(sum[i] -= 2.0 * blocks[i]);
                0.0
            }
            (_, true) => {
                black_box(&mut plain_sum)
                    .iter_mut()
                    .zip(doubled())
                    .for_each(|(sum, term)| *sum -= term);
                0.0
            }
        })
    })
}
