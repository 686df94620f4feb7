//! A random network, of which only some cells are wanted.

use ftt::{AnyTensor, Einsum, Tensor};
use ftt_oracle::einsum_in_steps;
use num_traits::One;
use rand::prelude::*;

use crate::call::{MOST_ORACLE_PRODUCTS, draw_order, is_affordable, on_threads, plant_nan};
use crate::network::Network;
use crate::operand::{self, Storage, Stored, store, views};
use crate::scalars::Tested;
use crate::thresholds;

pub fn check<T: Tested + One>(network: &Network, seed: u64, rng: &mut StdRng) -> Option<()> {
    let (mut plain, storages) = operand::draw_all::<T>(network, rng);
    // Where a NaN meets only stored zeros, no other cell of the result gives it away.
    if rng.random_bool(0.2)
        && let Some(side) = plant_nan(network, &mut plain, &storages, rng)
        && seed % 2 == 1
        && matches!(storages[1 - side], Storage::Dense | Storage::Strided(..) | Storage::Blocks(_))
    {
        plain[1 - side].entries.values_mut().for_each(|value| *value = T::zero());
    }
    let mut wanted = einsum_in_steps(&network.spec(), &plain, MOST_ORACLE_PRODUCTS)?;
    let (mask, storage) = operand::draw_destination::<f64>(network, &wanted.shape, rng);
    let inside: bool = rng.random_bool(0.7);
    wanted.entries.retain(|at, value| {
        !value.is_zero() && mask.entries.get(at).is_some_and(|&value| value != 0.0) == inside
    });

    thresholds::set(seed, &[]);
    let Stored::Owned(mask) = Stored::new(&mask, &storage) else { unreachable!() };
    let order = draw_order::<T>(plain.len(), rng);
    let context = format!("seed {seed}: {} with a mask, {inside}, {order:?}", network.spec());
    let (stored, einsum) =
        (store(&plain, &storages), Einsum::new(&network.spec()).unwrap().order(order));
    let operands = &views(&stored);
    is_affordable(&einsum.plan(operands).unwrap())?;
    let found = on_threads(rng.random_range(0..4), || match inside {
        true => einsum.run_masked(operands, &mask),
        false => einsum.run_masked_out(operands, &mask),
    });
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
