//! The gradients of a random network. It is linear in each operand, so the oracle finds them as einsums.

use ftt::scalar::Conjugate;
use ftt::{AnyTensor, Einsum, ErrorKind};
use ftt_oracle::{Plain, einsum_in_steps};
use num_traits::One;
use rand::prelude::*;

use crate::call::{MOST_ORACLE_PRODUCTS, draw_order, is_affordable, on_threads};
use crate::draw::any_size;
use crate::network::Network;
use crate::operand::{self, Storage, Stored, store, views};
use crate::scalars::Tested;
use crate::thresholds;

fn mapped<T: Clone>(plain: &Plain<T>, map: impl Fn(T) -> T) -> Plain<T> {
    let entries = plain.entries.iter().map(|(at, value)| (at.clone(), map(value.clone())));
    Plain { shape: plain.shape.clone(), entries: entries.collect() }
}

/// The operand's entries, times the cotangent and the conjugates of the others.
fn by_definition<T: Conjugate + One>(
    network: &Network,
    plain: &[Plain<T>],
    cotangent: &Plain<T>,
    operand: usize,
) -> Option<Plain<T>> {
    let own = network.terms[operand].iter().zip(&plain[operand].shape);
    let own: String = own.map(|(&name, &extent)| if extent == 1 { 'z' } else { name }).collect();
    let (mut terms, mut operands) =
        (vec![own.clone()], vec![mapped(&plain[operand], |_| T::one())]);
    let others = (0..plain.len())
        .filter(|&other| other != operand)
        .map(|other| (&network.terms[other], mapped(&plain[other], T::conjugate)));
    let mut others: Vec<_> = others.chain([(&network.output, cotangent.clone())]).collect();
    // Those that are joined to the ones so far go first, or few cases would be affordable.
    while !others.is_empty() {
        let strangers =
            |n: &usize| others[*n].0.iter().filter(|&&name| !terms.concat().contains(name)).count();
        let (term, other) = others.remove((0..others.len()).min_by_key(strangers).unwrap());
        terms.push(String::from_iter(term));
        operands.push(other);
    }
    einsum_in_steps(&format!("{}->{own}", terms.join(",")), &operands, MOST_ORACLE_PRODUCTS)
}

pub fn check<T: Tested + Conjugate + One>(
    network: &Network,
    seed: u64,
    rng: &mut StdRng,
) -> Option<()> {
    let (plain, storages) = operand::draw_all::<T>(network, rng);
    let shape = einsum_in_steps(&network.spec(), &plain, MOST_ORACLE_PRODUCTS)?.shape;
    let (mut cotangent, storage) = operand::draw_destination::<T>(network, &shape, rng);
    let Stored::Owned(upstream) = Stored::new(&cotangent, &storage) else { unreachable!() };
    cotangent.entries.retain(|_, value| !value.is_zero());
    let wanted: Vec<_> =
        (0..any_size(1, plain.len() + 1, rng)).map(|_| rng.random_range(0..plain.len())).collect();
    let right: Vec<_> = wanted
        .iter()
        .map(|&operand| by_definition(network, &plain, &cotangent, operand))
        .collect::<Option<_>>()?;

    thresholds::set(seed, &[]);
    let (order, limit) = (
        draw_order::<T>(plain.len(), rng),
        rng.random_bool(0.15).then(|| any_size(1 << 12, 1 << 24, rng)),
    );
    let sizes: Vec<_> = plain.iter().map(|plain| (&plain.shape, plain.entries.len())).collect();
    let kinds: Vec<_> = storages
        .iter()
        .chain([&storage])
        .map(|storage| format!("{:.20}", format!("{storage:?}")))
        .collect();
    let context = format!(
        "seed {seed}: gradients of {}, {sizes:?}, {kinds:?}, {order:?}, {limit:?}",
        network.spec()
    );
    let (stored, einsum) =
        (store(&plain, &storages), Einsum::new(&network.spec()).unwrap().order(order));
    let (operands, einsum) =
        (&views(&stored), limit.into_iter().fold(einsum, Einsum::memory_limit));
    let (plan, is_planned) = (einsum.plan(operands).unwrap(), rng.random());
    is_affordable(&plan)?;
    let found = on_threads(rng.random_range(0..4), || match is_planned {
        true => plan.gradients(operands, &upstream, wanted.clone()),
        false => einsum.gradients(operands, &upstream, wanted.clone()),
    });
    if limit.is_some() && found.as_ref().is_err_and(|error| error.kind() == ErrorKind::MemoryLimit)
    {
        return None;
    }
    let found = found.unwrap_or_else(|error| panic!("{error}; {context}"));
    assert_eq!(found.len(), wanted.len());
    for ((mut operand, found), right) in wanted.into_iter().zip(found).zip(right) {
        let context = &format!("operand {operand}, {context}");
        while let Storage::Same(earlier) = storages[operand] {
            operand = earlier;
        }
        let found = match (&storages[operand], found) {
            (Storage::Blocks(layout), AnyTensor::BlockSparse(blocks))
                if blocks.layout() == layout =>
            {
                AnyTensor::from(blocks).into_sparse().unwrap().into()
            }
            (Storage::Dense | Storage::Strided(..), found @ AnyTensor::Dense(_)) => found,
            (
                Storage::Sparse | Storage::Compressed(_) | Storage::Symmetric(..),
                found @ AnyTensor::Sparse(_),
            ) => found,
            _ => panic!("another storage; {context}"),
        };
        right.assert_equals(&found, context);
    }
    Some(())
}
