//! A random network, of which only some cells are wanted.

use ftt::{AnyTensor, Einsum, ErrorKind, Tensor};
use ftt_oracle::{Plain, einsum_in_steps};
use num_traits::One;
use rand::prelude::*;

use crate::call::{MOST_ORACLE_PRODUCTS, draw_order, is_affordable, on_threads, plant_nan};
use crate::draw::any_size;
use crate::network::Network;
use crate::operand::{self, Storage, Stored, store, views};
use crate::scalars::Tested;
use crate::thresholds;

pub fn check<T: Tested + One>(network: &Network, seed: u64, rng: &mut StdRng) -> Option<()> {
    let (mut plain, storages) = operand::draw_all::<T>(network, rng);
    if rng.random_bool(0.2) {
        plant_nan(network, &mut plain, &storages, rng);
    }
    check_operands(network, (&plain, &storages), false, seed, rng)
}

/// Where a NaN meets only stored zeros, no other cell of the result gives it away.
pub fn check_nan_beside_zeros(network: &Network, seed: u64, rng: &mut StdRng) -> Option<()> {
    (network.terms.len() == 2).then_some(())?;
    let (mut plain, storages) = operand::draw_all::<f64>(network, rng);
    let other = 1 - plant_nan(network, &mut plain, &storages, rng)?;
    matches!(storages[other], Storage::Dense | Storage::Strided(..) | Storage::Blocks(_))
        .then_some(())?;
    plain[other].entries.values_mut().for_each(|value| *value = 0.0);
    check_operands(network, (&plain, &storages), rng.random(), seed, rng)
}

fn check_operands<T: Tested + One>(
    network: &Network,
    (plain, storages): (&[Plain<T>], &[Storage]),
    wants_few: bool,
    seed: u64,
    rng: &mut StdRng,
) -> Option<()> {
    let mut wanted = einsum_in_steps(&network.spec(), plain, MOST_ORACLE_PRODUCTS)?;
    let (mut mask, mut storage) = operand::draw_destination::<f64>(network, &wanted.shape, rng);
    if wants_few {
        let nan = wanted.entries.iter().filter(|(_, value)| !value.is_zero()).choose(rng);
        mask.entries = nan.map(|(at, _)| (at.clone(), 1.0)).into_iter().collect();
        storage = Storage::Sparse;
    }
    let inside: bool = rng.random_bool(0.7);
    wanted.entries.retain(|at, value| {
        !value.is_zero() && mask.entries.get(at).is_some_and(|&value| value != 0.0) == inside
    });

    thresholds::set(
        seed,
        if wants_few { &[("sort_cost", Some(0.5)), ("call_cost", Some(0.1))] } else { &[] },
    );
    let Stored::Owned(mask) = Stored::new(&mask, &storage) else { unreachable!() };
    let order = draw_order::<T>(plain.len(), rng);
    let context = format!("seed {seed}: {} with a mask, {inside}, {order:?}", network.spec());
    let (stored, einsum) =
        (store(plain, storages), Einsum::new(&network.spec()).unwrap().order(order));
    let operands = &views(&stored);
    is_affordable(&einsum.plan(operands).unwrap())?;
    let limit = rng.random_bool(0.3).then(|| any_size(1 << 14, 1 << 22, rng));
    let einsum = limit.into_iter().fold(einsum, Einsum::memory_limit);
    let found = on_threads(rng.random_range(0..4), || match inside {
        true => einsum.run_masked(operands, &mask),
        false => einsum.run_masked_out(operands, &mask),
    });
    if limit.is_some() && found.as_ref().is_err_and(|error| error.kind() == ErrorKind::MemoryLimit)
    {
        return None;
    }
    let Ok(AnyTensor::Sparse(found)) = found else { panic!("no sparse result; {context}") };
    #[expect(clippy::eq_op, reason = "NaN differs from itself")]
    let agree = |a: &T, b: &T| a == b || (a != a && b != b);
    assert_eq!(found.nnz(), wanted.entries.len(), "{context}");
    for ((at, found), (place, wanted)) in found.entries().zip(&wanted.entries) {
        assert!(
            at[..] == place[..] && agree(&found, wanted),
            "{at:?}: {found:?} for {wanted:?}; {context}"
        );
    }
    Some(())
}
