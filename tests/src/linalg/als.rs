//! CP and Tucker models, against sums over every cell.

use std::ops::ControlFlow;

use ftt::{DenseTensor, SparseTensor, Tensor, einsum};
use ftt_linalg::{Als, Cp, ErrorKind, Tucker};
use ftt_oracle::allocations::measured;
use num_complex::Complex64;
use num_traits::ToPrimitive;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::drawn::*;
use super::{assert_fails, on_threads};

/// The sum of some `terms`, each a weight with a column of each factor.
fn whole<T: Tested>(factors: &[DenseTensor<T>], terms: &[(Complex64, Vec<usize>)]) -> Wide {
    let shape: Vec<_> = factors.iter().map(|factor| factor.shape()[0]).collect();
    let term = |at: &[usize], (weight, columns): &(Complex64, Vec<usize>)| {
        (0..at.len()).fold(*weight, |product, axis| {
            product * factors[axis][[at[axis], columns[axis]]].wide()
        })
    };
    DenseTensor::from_fn(shape, |at| terms.iter().map(|own| term(at, own)).sum()).unwrap()
}

fn of_cp<T: Tested>(Cp { weights, factors, .. }: &Cp<T>) -> Wide {
    let terms = weights
        .iter()
        .enumerate()
        .map(|(n, weight)| (weight.to_f64().unwrap().into(), vec![n; factors.len()]));
    whole(factors, &terms.collect::<Vec<_>>())
}

fn of_tucker<T: Tested>(Tucker { core, factors, .. }: &Tucker<T>) -> Wide {
    whole(
        factors,
        &core.entries().map(|(at, value)| (value.wide(), at.to_vec())).collect::<Vec<_>>(),
    )
}

fn drawn_models<T: Tested>(cases: u64) {
    for seed in 0..cases {
        let rng = &mut StdRng::seed_from_u64(seed);
        let shape: Vec<_> = (0..rng.random_range(1..5)).map(|_| rng.random_range(1..6)).collect();
        let cell = |at: &[usize]| {
            if rng.random_bool(0.4) || at.iter().all(|&own| own == 0) {
                T::drawn(rng)
            } else {
                T::zero()
            }
        };
        let tensor = DenseTensor::from_fn(&shape, cell).unwrap().to_sparse().unwrap();
        let (dense, fits) = (wide(&tensor), std::cell::RefCell::new(Vec::new()));
        let als = || {
            let progress = |_, fit| {
                fits.borrow_mut().push(fit);
                ControlFlow::Continue(())
            };
            Als::new().seed(seed).iterations(5).tolerance(0.0).progress(progress)
        };
        let check = |model: Wide, fit: f64| {
            let errors: Vec<_> = fits.take().iter().map(|fit| (1.0 - fit).powi(2)).collect();
            let error = distance(&model, &dense).powi(2) / square(&dense);
            assert!(((1.0 - fit).powi(2) - error).abs() < 100.0 * T::TOLERANCE, "seed {seed}");
            assert!(
                errors.len() == 5 && errors.is_sorted_by(|a, b| a + 100.0 * T::TOLERANCE > *b),
                "seed {seed}: {errors:?}"
            );
            // At a least-squares solution the error is orthogonal to the model.
            assert!(
                (error + square(&model) / square(&dense) - 1.0).abs() < 100.0 * T::TOLERANCE,
                "seed {seed}"
            );
        };
        let cp = als().cp(&tensor, rng.random_range(1..5)).unwrap();
        check(of_cp(&cp), cp.fit);
        assert!(cp.weights.is_sorted_by(|a, b| a >= b));

        let ranks: Vec<_> = shape.iter().map(|&extent| rng.random_range(1..=extent)).collect();
        let tucker = als().tucker(&tensor, &ranks).unwrap();
        check(of_tucker(&tucker), tucker.fit);
        tucker.factors.iter().for_each(|factor| assert_orthonormal(&wide(factor), T::TOLERANCE));
    }
}

#[test]
fn drawn_models_have_the_fit_that_they_report_and_it_never_falls() {
    drawn_models::<f64>(60);
    drawn_models::<Complex64>(40);
    drawn_models::<f32>(10);
}

fn recovers<T: Tested>(unit: f64) {
    let rng = &mut StdRng::seed_from_u64(5);
    let [a, b, c] = [9, 3, 7].map(|extent| drawn::<T>(&[extent, 2], rng));
    let hidden = einsum!("ir,jr,kr->ijk", a, b, c);
    let tensor = hidden.map(|&value| value * T::of(unit.into())).unwrap().to_sparse().unwrap();
    let als = || Als::new().tolerance(1e-10).iterations(150);
    // From some starts it crawls.
    let cp = (0..5).find_map(|seed| als().seed(seed).cp(&tensor, 2).ok()).unwrap();
    let tucker = als().tucker(&tensor, [2, 2, 2]).unwrap();
    for model in [of_cp(&cp), of_tucker(&tucker)] {
        assert_near(&model.map(|value| value / unit).unwrap(), &wide(&hidden), 1e-6);
    }
    assert_eq!(als().start([a, b, c]).cp(&tensor, 2).unwrap().iterations, 1);
}

#[test]
fn hidden_factors_are_found_at_any_scale() {
    recovers::<f64>(1e-200);
    recovers::<Complex64>(1e200);
}

#[test]
fn a_start_that_nearly_misses_the_tensor_gives_the_same_step() {
    // Only from 128 rows on does faer mind the scale, and hardly for the first few vectors.
    let (rng, ranks) = (&mut StdRng::seed_from_u64(8), [70, 135, 1]);
    let last = |cells: [f64; 2]| DenseTensor::from_vec([2, 1], cells.to_vec()).unwrap();
    let [slice, first, second] = [140, 70, 135].map(|columns| drawn::<f64>(&[140, columns], rng));
    let tensor = einsum!("ij,kr->ijk", slice, last([0.0, 1.0]));
    let fit = |overlap: f64| {
        let als = Als::new().start([first.clone(), second.clone(), last([1.0, overlap])]);
        als.iterations(1).tolerance(0.0).tucker(&tensor, ranks).unwrap().fit
    };
    for overlap in [1e-12, 1e-80] {
        assert!((fit(overlap) - fit(1.0)).abs() < 1e-10, "{overlap}");
    }
}

#[test]
fn a_large_tensor_stays_sparse_and_gives_the_same_bits_on_any_threads() {
    let rng = &mut StdRng::seed_from_u64(6);
    let entries: Vec<_> =
        (0..20_000).map(|_| ([(); 3].map(|()| rng.random_range(0..3000usize)), 1.0f64)).collect();
    let tensor = SparseTensor::from_entries([3000; 3], entries).unwrap();
    let models = || {
        let als = || Als::new().iterations(2).tolerance(0.0);
        (als().cp(&tensor, 4).unwrap().factors, als().tucker(&tensor, [4; 3]).unwrap().factors)
    };
    let (alone, usage) = measured(1, models);
    assert!(usage.peak < 10 << 20, "{}", usage.peak);
    assert!(alone == on_threads(3, models));
}

#[test]
fn errors_name_their_cause_and_zero_is_none() {
    let tensor = drawn::<f64>(&[4, 3, 5], &mut StdRng::seed_from_u64(7));
    let (als, cancelled) = (Als::new, ErrorKind::Cancelled);
    assert_fails(
        als().iterations(2).tolerance(1e-14).cp(&tensor, 2),
        ErrorKind::NoConvergence,
        "after 2 iterations",
    );
    assert_fails(
        als().progress(|_, _| ControlFlow::Break(())).tucker(&tensor, [2; 3]),
        cancelled,
        "iteration 1",
    );
    assert_fails(
        als().cp(&tensor.map(|_| f64::NAN).unwrap(), 2),
        ErrorKind::NotFinite,
        "at [0, 0, 0]",
    );
    assert_fails(als().cp(&tensor, 0), ErrorKind::Value, "rank");
    assert_fails(als().tucker(&tensor, [2, 4, 2]), ErrorKind::Shape, "[2, 4, 2]");
    assert_fails(
        als().start([tensor.clone()]).cp(&tensor, 2),
        ErrorKind::Shape,
        "[[4, 2], [3, 2], [5, 2]]",
    );
    let start = [4, 3, 5]
        .map(|extent| DenseTensor::from_vec([extent, 1], vec![f64::INFINITY; extent]).unwrap());
    assert_fails(als().start(start).cp(&tensor, 1), ErrorKind::NotFinite, "axis 0");

    let zero = tensor.map(|_| 0.0).unwrap();
    let (cp, tucker) = (als().cp(&zero, 2).unwrap(), als().tucker(&zero, [2; 3]).unwrap());
    assert_eq!(
        (cp.weights, cp.fit, tucker.core.as_slice(), tucker.fit),
        (vec![0.0; 2], 1.0, &[0.0; 8][..], 1.0)
    );
}
