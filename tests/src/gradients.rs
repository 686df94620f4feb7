//! Gradients against finite differences, and best assignments against every assignment.

use ftt::scalar::MinPlus;
use ftt::{AnyTensor, DenseTensor, Einsum, ErrorKind, SparseTensor, Tensor, TensorView};
use ftt_oracle::allocations::measured;
use ftt_oracle::{Plain, Sample, all_cells, einsum};
use num_complex::Complex;
use rand::prelude::*;

use crate::support::{dense, listed, message, sparse};

const NETWORKS: [&str; 7] = [
    "ij,jk->ik",
    "ii,ij->jj",
    "ij,jk,kl,li->",
    "ijk,ir,jr,kr->r",
    "ij,k->",
    "ij,jk,ik->i",
    "ij,j,jk,k,kl->l",
];

fn draw<T: ftt::Scalar>(
    spec: &str,
    rng: &mut StdRng,
    mut value: impl FnMut(&mut StdRng) -> T,
) -> Vec<Plain<T>> {
    let of_term = |term: &str| {
        let broadcast = term.chars().choose(rng).filter(|_| rng.random_bool(0.1));
        let shape: Vec<_> = term
            .chars()
            .map(|label| if Some(label) == broadcast { 1 } else { 2 + label as usize % 2 })
            .collect();
        let entries = all_cells(&shape)
            .filter_map(|at| rng.random_bool(0.7).then(|| (at, value(rng))))
            .collect();
        Plain { shape, entries }
    };
    spec.split_once("->").unwrap().0.split(',').map(of_term).collect()
}

fn views<T: ftt::Scalar>(tensors: &[AnyTensor<T>]) -> Vec<TensorView<'_, T>> {
    tensors.iter().map(Tensor::view).collect()
}

#[test]
fn a_step_along_a_gradient_changes_the_loss_as_it_says() {
    type Number = Complex<f64>;
    let rng = &mut StdRng::seed_from_u64(1);
    for spec in NETWORKS.repeat(4) {
        let plain = draw(spec, rng, Number::rounding);
        let loss = |plain: &[Plain<Number>]| {
            einsum(spec, plain).entries.values().map(Number::norm_sqr).sum::<f64>() / 2.0
        };
        let stored: Vec<_> = plain.iter().map(|own| own.stored(rng.random())).collect();
        let (network, operands) = (Einsum::new(spec).unwrap(), views(&stored));
        let gradients =
            network.gradients(&operands, &network.run(&operands).unwrap(), 0..plain.len()).unwrap();
        for (operand, gradient) in gradients.iter().enumerate() {
            for (at, _) in stored[operand].entries() {
                let slope = |step: Number| {
                    let [above, below] = [step, -step].map(|step| {
                        let mut moved = plain.clone();
                        *moved[operand].entries.entry(at.to_vec()).or_default() += 1e-5 * step;
                        loss(&moved)
                    });
                    (above - below) / 2e-5
                };
                let (wanted, found) = (
                    Number::new(slope(1.0.into()), slope(Number::i())),
                    gradient.get(&at).unwrap(),
                );
                assert!(
                    (found - wanted).norm() < 1e-6 * (1.0 + wanted.norm()),
                    "{spec}, {operand}, {at:?}: {found} for {wanted}"
                );
            }
        }
    }
}

#[test]
fn a_sparse_gradient_passes_through_no_dense_tensor() {
    const SIZE: usize = 100_000;
    let shift =
        SparseTensor::from_entries([SIZE; 2], (0..SIZE).map(|n| ([n, (n + 1) % SIZE], 2.0)))
            .unwrap();
    let x = DenseTensor::from_fn([SIZE], |_| 3.0).unwrap();
    let network = Einsum::new("ij,jk,i,k->").unwrap().order(ftt::Order::LeftToRight);
    let operands = [shift.view(), shift.view(), x.view(), x.view()];
    let (gradients, usage) =
        measured(1, || network.gradients(&operands, &dense([], &[1.0]), [0]).unwrap());
    assert_eq!(gradients, [(&shift * 9.0).into()]);
    assert!(usage.peak < 200 * SIZE, "{}", usage.peak);
}

#[test]
fn a_gradient_flows_through_a_sum_that_cancels() {
    const SIZE: usize = 2000;
    let pairs = |sign: f64| (0..SIZE).flat_map(move |n| [(n, 2 * n, 1.0), (n, 2 * n + 1, sign)]);
    let a = SparseTensor::from_entries(
        [SIZE, 2 * SIZE],
        pairs(1.0).map(|(i, j, value)| ([i, j], value)),
    )
    .unwrap();
    let b = SparseTensor::from_entries(
        [2 * SIZE, SIZE],
        pairs(-1.0).map(|(k, j, value)| ([j, k], value)),
    )
    .unwrap();
    let x = DenseTensor::from_fn([SIZE], |_| 1.0).unwrap();
    let network = Einsum::new("ij,jk,k->i").unwrap().order(ftt::Order::LeftToRight);
    let gradient = network.gradients(&[a.view(), b.view(), x.view()], &x, [0]).unwrap();
    assert_eq!(gradient, [b.permute([1, 0]).unwrap().into()]);
}

#[test]
fn a_chain_of_two_hundred_has_every_gradient() {
    let matrix = sparse([2, 2], &[1.0, 1.0, 0.0, 1.0]);
    let chain = Einsum::from_labels((0..200).map(|n| [n, n + 1]), [0, 200]).unwrap();
    let corner = dense([2, 2], &[0.0, 1.0, 0.0, 0.0]);
    for (n, gradient) in
        chain.gradients(&vec![matrix.view(); 200], &corner, 0..200).unwrap().iter().enumerate()
    {
        assert_eq!(
            listed(gradient),
            listed(&sparse([2, 2], &[(199 - n) as f64, 1.0, 0.0, n as f64]))
        );
    }
}

#[test]
fn the_arguments_are_checked() {
    let (a, product) = (dense([2, 2], &[1.0; 4]), Einsum::new("ij,jk->ik").unwrap());
    let operands = &[a.view(), a.view()];
    assert_eq!(
        message(product.gradients(operands, &a, [2])),
        "there is no operand at place 2: the call has 2, and places count from 0"
    );
    assert_eq!(
        message(product.gradients(operands, &dense([], &[1.0]), [0])),
        "the result has shape [2, 2], but the cotangent has shape []"
    );
    assert_eq!(product.best_assignment(operands, [2, 0]).unwrap_err().kind(), ErrorKind::Index);
    assert_eq!(
        message(product.best_assignment(operands, [0, 0])),
        "a sum of f64 is none of its terms, so none is the best"
    );
    let cancelled =
        product.progress(|_| std::ops::ControlFlow::Break(())).gradients(operands, &a, [0]);
    assert_eq!(cancelled.unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn the_best_assignment_is_a_term_with_the_least_value() {
    let rng = &mut StdRng::seed_from_u64(2);
    for spec in NETWORKS.repeat(20) {
        let plain = draw(spec, rng, |rng| MinPlus(f64::from(rng.random_range(-3..4))));
        let stored: Vec<_> = plain.iter().map(|own| own.stored(rng.random())).collect();
        let (wanted, network) = (einsum(spec, &plain), Einsum::new(spec).unwrap());
        let plan = network.plan(&views(&stored)).unwrap();
        for at in all_cells(&wanted.shape) {
            let found = network.best_assignment(&views(&stored), &at).unwrap();
            assert_eq!(
                found.as_ref().map(|(value, _)| value),
                wanted.entries.get(&at),
                "{spec} at {at:?}"
            );
            assert_eq!(plan.best_assignment(&views(&stored), &at).unwrap(), found);
            let Some((value, entries)) = found else { continue };
            // With just those entries, the einsum is that one term.
            let alone = plain.iter().zip(&entries).map(|(own, at)| Plain {
                shape: own.shape.clone(),
                entries: [(at.to_vec(), own.entries[&at[..]])].into(),
            });
            assert_eq!(
                Vec::from_iter(einsum(spec, &alone.collect::<Vec<_>>()).entries),
                [(at, value)],
                "{spec}"
            );
        }
    }
}
