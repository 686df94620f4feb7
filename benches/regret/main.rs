//! How much longer the automatic order takes than the best order of pairs, and how good its estimates are.
//!
//! Usage: `regret [COUNT [SEED [DATA]]]`. With `REGRET_PLANS` set, both plans of each slow case are shown.

mod networks;

use std::error::Error;
use std::ops::ControlFlow;
use std::time::Instant;

use ftt::{AnyTensor, Einsum, Order, Plan, Tensor, TensorView, storage};
use ftt_oracle::allocations::measured;
use rand::prelude::*;

use self::networks::Network;

type Path = Vec<Vec<usize>>;

/// A network is left out if it is thought to take more products, or if it takes fewer seconds. So is one whose result is
/// zero, since its time is that until the first empty step, which luck decides.
const MOST_PRODUCTS: f64 = 3e7;
const SHORTEST: f64 = 3e-4;
/// The automatic order is given up after so many seconds.
const PATIENCE: f64 = 2.0;
/// An order is not started if it is thought to need more bytes, or more products, for each second that it has. Two cores
/// reach a fifth of the first and half the second.
const HOPELESS: [f64; 2] = [2e10, 5e10];

/// Nor if it is thought to take so many times the real products of the automatic order, and a million.
const HOPELESS_RATIO: f64 = 100.0;

/// Each tree of pairs over `count` operands, once.
fn paths(count: usize) -> Vec<Path> {
    fn extend(sets: &[u32], path: &Path, made: &[u32], found: &mut Vec<(Vec<u32>, Path)>) {
        if sets.len() == 1 {
            let mut tree = made.to_vec();
            tree.sort_unstable();
            return found.push((tree, path.clone()));
        }
        for (first, second) in
            (1..sets.len()).flat_map(|second| (0..second).map(move |first| (first, second)))
        {
            let joined = sets[first] | sets[second];
            let rest: Vec<_> =
                sets.iter().copied().filter(|set| set & joined == 0).chain([joined]).collect();
            extend(
                &rest,
                &[&path[..], &[vec![first, second]]].concat(),
                &[made, &[joined]].concat(),
                found,
            );
        }
    }
    let mut found = Vec::new();
    extend(
        &(0..count).map(|operand| 1 << operand).collect::<Vec<_>>(),
        &Vec::new(),
        &[],
        &mut found,
    );
    found.sort();
    found.dedup_by(|a, b| a.0 == b.0);
    found.into_iter().map(|(_, path)| path).collect()
}

/// The seconds of one call, unless it fails or is given up at the `deadline`.
fn time(einsum: &Einsum, operands: &[TensorView<'_, f64>], deadline: Option<f64>) -> Option<f64> {
    let start = Instant::now();
    let is_late = move |deadline| start.elapsed().as_secs_f64() > deadline;
    let einsum = deadline.into_iter().fold(einsum.clone(), |einsum, deadline| {
        einsum.progress(move |_| {
            if is_late(deadline) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    });
    einsum.run(operands).ok().map(|_result| start.elapsed().as_secs_f64())
}

/// The products of a plan's steps, counted on the operands' patterns. A step takes one fewer than it has inputs for each
/// tuple at which all of them have an entry.
fn real_products(network: &Network, plan: &Plan) -> ftt::Result<f64> {
    let pattern = |inputs: &[&[usize]],
                   views: &[TensorView<'_, f64>],
                   out: &[usize]|
     -> ftt::Result<AnyTensor<f64>> {
        let result = Einsum::from_labels(inputs, out)?.output(storage::Sparse).run(views)?;
        Ok(result.into_sparse()?.map(|_| 1.0)?.into())
    };
    let (mut tensors, mut products) = (Vec::new(), 0.0);
    for (term, view) in network.terms.iter().zip(network.views()) {
        let is_needed = |label: &usize| {
            network
                .terms
                .iter()
                .chain([&network.output])
                .filter(|other| other.contains(label))
                .count()
                > 1
        };
        let kept: Vec<_> = term.iter().copied().filter(is_needed).collect();
        tensors.push((pattern(&[term], &[view], &kept)?, kept));
    }
    for mut step in plan.path() {
        step.sort_unstable();
        let inputs: Vec<_> = step.iter().rev().map(|&place| tensors.remove(place)).collect();
        let (views, terms): (Vec<_>, Vec<_>) =
            inputs.iter().map(|(tensor, labels)| (tensor.view(), &labels[..])).unzip();
        let matches = Einsum::from_labels(&terms, [])?.run(&views)?.get([]).unwrap_or(0.0);
        products += matches * (inputs.len() - 1) as f64;
        let mut kept = terms.concat();
        kept.sort_unstable();
        kept.dedup();
        kept.retain(|label| {
            network.output.contains(label)
                || tensors.iter().any(|(_, labels)| labels.contains(label))
        });
        tensors.push((pattern(&terms, &views, &kept)?, kept));
    }
    Ok(products)
}

/// The regret, and the estimates of products and of memory over the real figures.
fn measure(network: &Network) -> ftt::Result<Option<[f64; 3]>> {
    let (automatic, operands) = (network.einsum()?, &network.views());
    let plan = automatic.plan(operands)?;
    if plan.products() > MOST_PRODUCTS {
        return Ok(None);
    }
    let first = time(&automatic, operands, Some(PATIENCE));
    let mut own = first.and_then(|_| time(&automatic, operands, None)).unwrap_or(PATIENCE);
    if own < SHORTEST
        || (first.is_some() && automatic.run(operands)?.entries().all(|(_, value)| value == 0.0))
    {
        return Ok(None);
    }
    let (products, memory) = match first {
        Some(_) => (
            real_products(network, &plan)?,
            measured(2, || automatic.run(operands).is_ok()).1.peak as f64,
        ),
        None => (f64::INFINITY, f64::INFINITY),
    };
    let mut rivals = Vec::new();
    for path in paths(operands.len()) {
        let rival = automatic.clone().order(Order::Path(path));
        rivals.push((rival.plan(operands)?, rival));
    }
    rivals.sort_by(|a, b| a.0.products().total_cmp(&b.0.products()));
    let (mut finished, mut deadline) = (Vec::new(), own);
    for (plan, rival) in &rivals {
        let has_hope = plan.memory() < 2e7 + HOPELESS[0] * deadline
            && plan.products() < (HOPELESS[1] * deadline).min(HOPELESS_RATIO * products + 1e6);
        if let Some(seconds) =
            has_hope.then(|| time(rival, operands, Some(1.2 * deadline))).flatten()
        {
            finished.push((seconds, plan, rival));
            deadline = deadline.min(seconds);
        }
    }
    // The quickest few are timed again by turns, since the machine's speed drifts.
    finished.sort_by(|a, b| a.0.total_cmp(&b.0));
    finished.truncate(2);
    if first.is_some() && deadline < own / 1.1 {
        own = f64::INFINITY;
        finished.iter_mut().for_each(|rival| rival.0 = f64::INFINITY);
        for _ in 0..(0.1 / deadline).clamp(2.0, 8.0) as usize {
            own = own.min(time(&automatic, operands, None).unwrap_or(own));
            for (best, _, rival) in &mut finished {
                *best = best.min(time(rival, operands, None).unwrap_or(*best));
            }
        }
    }
    let best = finished.iter().min_by(|a, b| a.0.total_cmp(&b.0));
    let regret = best.map_or(1.0, |best| (own / best.0).max(1.0));
    // Below these, neither figure matters to anyone.
    let errors =
        [(plan.products() + 1e4) / (products + 1e4), (plan.memory() + 1e6) / (memory + 1e6)];
    let sizes: Vec<_> =
        operands.iter().map(|view| format!("{:?}#{}", view.shape(), view.nnz())).collect();
    println!(
        "{:9.2} {regret:6.2} {:8.2} {:7.2}  {automatic}, {}: {}",
        own * 1e3,
        errors[0],
        errors[1],
        network.source,
        sizes.join(" ")
    );
    if let Some((_, rival, _)) =
        best.filter(|_| regret > 1.3 && std::env::var_os("REGRET_PLANS").is_some())
    {
        println!("{plan}\n{rival}\n");
    }
    Ok(Some([regret, errors[0], errors[1]]))
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let count: usize = arguments.first().map_or(Ok(200), |text| text.parse())?;
    let seed: u64 = arguments.get(1).map_or(Ok(1), |text| text.parse())?;
    let real =
        arguments.get(2).map_or(Ok(Vec::new()), |data| networks::read_real(data.as_ref()))?;
    let (rng, mut rows) = (&mut StdRng::seed_from_u64(seed), Vec::new());
    println!("       ms regret products  memory  network");
    while rows.len() < count {
        rows.extend(measure(&Network::draw(&real, rng)?)?);
    }
    let within = |column: usize, factor: f64| {
        100 * rows.iter().filter(|row| row[column].max(row[column].recip()) <= factor).count()
            / count
    };
    let worst = rows.iter().map(|row| row[0]).fold(1.0, f64::max);
    println!(
        "regret: {}% within 1.3 times, {}% within 3, the worst {worst:.1}",
        within(0, 1.3),
        within(0, 3.0)
    );
    for (column, name) in [(1, "products"), (2, "memory")] {
        println!(
            "{name}: {}% within 2 times, {}% within 10",
            within(column, 2.0),
            within(column, 10.0)
        );
    }
    Ok(())
}
