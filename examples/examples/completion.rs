//! Completes a tensor of three axes from some of its entries, by gradient descent on a model of low rank.
//!
//! With a file, such as FB15k-237 in FROSTT's format, it fits that at rank 32 and times the steps.

use std::time::Instant;

use ftt::{DenseTensor, Einsum, Result, SparseTensor, Tensor, einsum, tensor};

const RATE: f64 = 0.15;

type Factors = [DenseTensor<f64>; 3];

/// Irregular, repeatable numbers from 0 to 1.
fn scramble(seed: usize, at: &[usize]) -> f64 {
    let number = at.iter().fold(seed, |number, coord| number * 61 + coord);
    ((number as f64).sin() * 43_758.545_3).rem_euclid(1.0)
}

fn factors(shape: &[usize], rank: usize, seed: usize) -> Result<Factors> {
    let size = 2.0 / (rank as f64).cbrt();
    let factor = |axis: usize| {
        DenseTensor::from_fn([shape[axis], rank], |at| size * scramble(seed + axis, at))
    };
    Ok([factor(0)?, factor(1)?, factor(2)?])
}

/// Fits a model to the entries of `known`, and gives it with its relative error before each step.
fn fit(known: &SparseTensor<f64>, rank: usize, steps: usize) -> Result<(Factors, Vec<f64>)> {
    let (model, mut factors) = (Einsum::new("ir,jr,kr->ijk")?, factors(known.shape(), rank, 10)?);
    // A row's gradient grows with the entries that it takes part in.
    let ones = known.map(|_| 1.0)?;
    let counts = [einsum!("ijk->i", ones), einsum!("ijk->j", ones), einsum!("ijk->k", ones)];
    let mut errors = Vec::new();
    for _ in 0..steps {
        let operands = factors.each_ref().map(Tensor::view);
        let residual = model.run_masked(&operands, known)? - known;
        errors.push(residual.norm() / known.norm());
        let gradients = model.gradients(&operands, &residual, 0..3)?;
        for ((factor, gradient), count) in factors.iter_mut().zip(gradients).zip(&counts) {
            tensor!(factor[n, r] -= RATE * gradient[n, r] / (count[n] + 1.0));
        }
    }
    Ok((factors, errors))
}

fn main() -> Result<()> {
    if let Some(path) = std::env::args().nth(1) {
        let (known, steps) = (ftt::io::read::<f64>(path)?.into_sparse()?, 20);
        let start = Instant::now();
        let (_, errors) = fit(&known, 32, steps)?;
        println!(
            "{:.1?} a step; the error went from {:.3} to {:.3}",
            start.elapsed() / steps as u32,
            errors[0],
            errors[steps - 1]
        );
        assert!(errors[steps - 1] < errors[0]);
        return Ok(());
    }
    let [a, b, c] = factors(&[30, 20, 25], 2, 1)?;
    let truth = einsum!("ir,jr,kr->ijk", a, b, c);
    let known = truth.filter(|at, _| scramble(0, at) < 0.2)?.to_sparse()?;
    let ([a, b, c], _) = fit(&known, 2, 600)?;

    let error = (einsum!("ir,jr,kr->ijk", a, b, c) - &truth).mask_out(&known)?.norm()
        / truth.mask_out(&known)?.norm();
    println!(
        "from {} of {} cells, the others have a relative error of {error:.1e}",
        known.nnz(),
        truth.nnz()
    );
    assert!(error < 1e-2);
    Ok(())
}
