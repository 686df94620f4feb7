//! One contraction with random settings, and all that must hold of it.

use std::ops::ControlFlow;

use ftt::__private::{self as private, Call, Settings, Summand};
use ftt::{
    AnyTensor, Destination, Einsum, ErrorKind, Order, Plan, SparseTensor, Tensor, TensorView,
    storage,
};
use ftt_oracle::allocations::{measured, rise_during};
use ftt_oracle::{POOLS, Plain, einsum_in_steps};
use rand::prelude::*;

use crate::draw::{any_size, weighted};
use crate::network::Network;
use crate::operand::{self, Storage, Stored, cells, store, views};
use crate::scalars::Tested;
use crate::thresholds;
use crate::views::Frame;

pub const MOST_ORACLE_PRODUCTS: usize = 120_000;
/// What a limit does not count: the plan and lists of labels.
const BOOKKEEPING: usize = 48 << 10;
/// The run that a scalar which counts its additions is tested with.
const RUN: u32 = 4;

type Outcome<T> = ftt::Result<AnyTensor<T>>;

/// Pools of 1, 2 and 7 threads, and then a caller that is in none.
pub fn on_threads<R: Send>(pool: usize, body: impl FnOnce() -> R + Send) -> R {
    match POOLS.get(pool) {
        Some(pool) => pool.install(body),
        None => body(),
    }
}

/// Prepares most sparse operands, by a call with other values on their patterns or on a part of those.
fn prepare<T: Tested>(stored: &mut [Stored<T>], einsum: &Einsum, rng: &mut StdRng) {
    let mut originals = Vec::new();
    for (number, operand) in stored.iter_mut().enumerate() {
        if let Stored::Owned(AnyTensor::Sparse(tensor)) = operand
            && rng.random_bool(0.9)
        {
            let (places, values): (Vec<_>, Vec<_>) = tensor.entries().unzip();
            let others = places
                .into_iter()
                .zip(values.into_iter().rev())
                .skip(usize::from(rng.random_bool(0.1)));
            let others = SparseTensor::from_entries(SparseTensor::shape(tensor), others).unwrap();
            originals.push((number, std::mem::replace(tensor, others)));
            tensor.prepare();
        }
    }
    drop(einsum.run(&views(stored)));
    for (number, original) in originals {
        let Stored::Owned(tensor) = &mut stored[number] else { unreachable!() };
        ftt::einsum!("...->...", original, write_to = tensor);
    }
}

/// Checks one call, unless the network is too large for the oracle or for the order that is drawn.
pub fn check<T: Tested>(network: &Network, seed: u64, rng: &mut StdRng) -> Option<()> {
    let (mut plain, storages) = operand::draw_all::<T>(network, rng);
    let has_nan = rng.random_bool(0.15) && plant_nan(network, &mut plain, &storages, rng).is_some();
    let wanted = einsum_in_steps(&network.spec(), &plain, MOST_ORACLE_PRODUCTS)?;
    let fixed = [("longest_run", Some(RUN.into())), ("most_parts", Some(4.0))];
    thresholds::set(seed, if T::COUNTS_ADDITIONS { &fixed } else { &[] });

    let sizes: Vec<_> = plain.iter().map(|plain| (&plain.shape, plain.entries.len())).collect();
    let order = draw_order::<T>(plain.len(), rng);
    let (spec, scalar) = (network.spec(), std::any::type_name::<T>());
    let kinds: Vec<_> = storages
        .iter()
        .map(|storage| format!("{storage:?}").chars().take(40).collect::<String>())
        .collect();
    let context = format!("seed {seed}: {spec} as {scalar}, {sizes:?}, {kinds:?}, {order:?}");
    let mut case = Case { network, seed, plain, storages, wanted, order, context };
    let (mut stored, einsum) =
        (store(&case.plain, &case.storages), Einsum::new(&spec).unwrap().order(case.order.clone()));
    is_affordable(&einsum.plan(&views(&stored)).unwrap())?;
    if rng.random_bool(0.2) {
        case.context += ", prepared";
        prepare(&mut stored, &einsum, rng);
    }
    let operands = &views(&stored)[..];
    if rng.random_bool(0.25) {
        case.check_destination(operands, rng)
    } else {
        case.check_result(operands, has_nan, rng)
    }
}

/// As `tensor!` does if there are factors, and otherwise as `einsum!`.
fn put<T: Tested>(
    term: Summand<'_, T>,
    destination: &mut impl Destination<T>,
    adds: bool,
) -> ftt::Result<()> {
    if term.factors.iter().any(Option::is_some) {
        private::sum_to(&[term], private::left(destination, None), adds)
    } else if adds {
        private::add_to(&term.call, destination)
    } else {
        private::write_to(&term.call, destination)
    }
}

pub fn is_affordable(plan: &Plan) -> Option<()> {
    (plan.products() < 3e6 && plan.memory() < 2e7).then_some(())
}

/// Only with two operands, and no sum before their product, is it defined how far a NaN spreads. Returns its operand.
pub fn plant_nan<T: Tested>(
    network: &Network,
    plain: &mut [Plain<T>],
    storages: &[Storage],
    rng: &mut StdRng,
) -> Option<usize> {
    let is_held = |side: usize, name: &char| {
        network.terms[side]
            .iter()
            .zip(&plain[side].shape)
            .any(|(other, &extent)| other == name && extent > 1)
    };
    let is_shared_or_kept =
        |name| network.output.contains(name) || (is_held(0, name) && is_held(1, name));
    (plain.len() == 2 && network.terms.iter().flatten().all(is_shared_or_kept)).then_some(())?;
    let side = rng.random_range(0..2);
    (!matches!(storages[1], Storage::Same(_))).then_some(())?;
    let (chosen, nan) = (plain[side].entries.keys().choose(rng)?.clone(), T::nan()?);
    let cells = plain[side].entries.iter_mut();
    cells
        .filter(|(at, _)| storages[side].shares_value(at, &chosen))
        .for_each(|(_, value)| *value = nan.clone());
    Some(side)
}

pub fn draw_order<T: Tested>(count: usize, rng: &mut StdRng) -> Order {
    let path = |rng: &mut StdRng| {
        let (mut left, mut path) = (count, Vec::new());
        while left > 1 {
            let size = weighted(&[(2, 4), (3, 1), (4, 1)], rng);
            let step = (0..left).sample(rng, size);
            left -= step.len() - 1;
            path.push(step);
        }
        path
    };
    match rng.random_range(0..10) {
        _ if !T::COMMUTES && count > 2 => Order::LeftToRight,
        0 | 1 => Order::LeftToRight,
        2 | 3 if count > 1 => Order::Path(path(rng)),
        4 if count < 6 => Order::Thorough,
        _ => Order::Automatic,
    }
}

struct Case<'a, T> {
    network: &'a Network,
    seed: u64,
    plain: Vec<Plain<T>>,
    storages: Vec<Storage>,
    wanted: Plain<T>,
    order: Order,
    context: String,
}

impl<T: Tested> Case<'_, T> {
    /// `add_to` and `write_to`, by the calls that the macros expand to.
    fn check_destination(
        &mut self,
        operands: &[TensorView<'_, T>],
        rng: &mut StdRng,
    ) -> Option<()> {
        let (old, storage) = operand::draw_destination::<T>(self.network, &self.wanted.shape, rng);
        let Stored::Owned(mut destination) = Stored::new(&old, &storage) else { unreachable!() };
        let (adds, pool) = (rng.random(), rng.random_range(0..4));
        self.context +=
            &format!(", into {:.9}, adding {adds}, pool {pool}", format!("{storage:?}"));
        // Larger ones would round or overflow in 32 bits.
        let factors = [(); 2].map(|()| {
            T::minus_one()
                .or_else(|| (!T::COMMUTES).then(|| T::exact(rng)))
                .filter(|_| rng.random_bool(0.3))
        });
        self.context += &format!(", factors {factors:?}");
        for value in self.wanted.entries.values_mut() {
            let left = factors[0].iter().fold(value.clone(), |value, left| left.clone() * value);
            *value = factors[1].iter().fold(left, |value, right| value * right.clone());
        }
        for (at, value) in old.entries.into_iter().filter(|_| adds) {
            let sum = self.wanted.entries.entry(at).or_insert_with(T::zero);
            *sum = value + sum.clone();
        }
        let expression = &ftt_plan::parse(&self.network.spec()).unwrap().expression;
        let limit =
            (!T::COUNTS_ADDITIONS && rng.random_bool(0.1)).then(|| any_size(1 << 10, 1 << 24, rng));
        let mut frame = Frame::around(&destination, rng).filter(|_| rng.random_bool(0.4));
        self.context += &format!(
            ", limit {limit:?}, {:?}",
            frame.as_ref().map(|frame| (&frame.cuts, &frame.axes))
        );
        let outcome = on_threads(pool, || {
            let planner =
                if operands.len() > 2 || limit.is_some() { private::planner() } else { None };
            let call = Call {
                expression,
                operands,
                settings: &limit
                    .into_iter()
                    .fold(Settings::new(self.order.clone()), Settings::limited),
                planner,
                structures: private::structures(),
            };
            let term = Summand { call, factors, negation: None, names: &[] };
            match &mut frame {
                Some(frame) => put(term, &mut frame.part(), adds),
                None => put(term, &mut destination, adds),
            }
        });
        let found =
            outcome.map(|()| frame.map_or(destination, |frame| frame.into_part(&self.context)));
        self.assert_right(&found, &[ErrorKind::MemoryLimit][..usize::from(limit.is_some())]);
        self.assert_short_chains(&found);
        Some(())
    }

    fn check_result(
        &mut self,
        operands: &[TensorView<'_, T>],
        has_nan: bool,
        rng: &mut StdRng,
    ) -> Option<()> {
        let einsum = Einsum::new(&self.network.spec()).unwrap().order(self.order.clone());
        let output = if cells(&self.wanted.shape) > 3e5 { 0 } else { rng.random_range(0..12) };
        let mut einsum = match output {
            0..3 => einsum.output(storage::Sparse),
            3..6 => einsum.output(storage::Dense),
            6 => einsum.output(storage::BlockSparse),
            _ => einsum,
        };
        let (mut allowed, mut limit) = (Vec::new(), None);
        if rng.random_bool(0.35) && !T::COUNTS_ADDITIONS {
            let (_, peak) = self.warm_peak(usize::MAX, || einsum.run(operands));
            let bytes = any_size(peak / 12, 2 * peak, rng);
            (einsum, limit) = (einsum.memory_limit(bytes), Some(bytes));
            allowed.push(ErrorKind::MemoryLimit);
        }
        let plan = if rng.random_bool(0.25) {
            Some(self.plan_for_others(&einsum, operands, rng)?)
        } else {
            None
        };
        let run = |operands: &[TensorView<'_, T>]| match &plan {
            Some(plan) => plan.run(operands),
            None => einsum.run(operands),
        };
        let pool = rng.random_range(0..4);
        self.context += &format!(
            ", output {output}, limit {limit:?}, plan {:?}, pool {pool}",
            plan.as_ref().map(Plan::path)
        );

        // A cancelled call must leave nothing behind that spoils the next.
        if rng.random_bool(0.15) {
            let patience: f64 = rng.random_range(0.0..1.2);
            let impatient = einsum.clone().progress(move |done| {
                if done < patience { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            let allowed =
                [&allowed[..], &[ErrorKind::Cancelled][..usize::from(patience < 1.0)]].concat();
            self.assert_right(&on_threads(pool, || impatient.run(operands)), &allowed);
        }
        let found = on_threads(pool, || run(operands));
        self.assert_right(&found, &allowed);
        self.assert_short_chains(&found);
        if let (Ok(AnyTensor::BlockSparse(sliced)), Some(_)) = (&found, limit) {
            let whole = einsum.clone().memory_limit(usize::MAX).run(operands).unwrap();
            assert!(
                matches!(&whole, AnyTensor::BlockSparse(whole) if whole.layout() == sliced.layout()),
                "{}",
                self.context
            );
        }

        if T::nan().is_some() && !has_nan {
            self.assert_same_bits(&run, rng);
        }
        if let Some(limit) = limit.filter(|_| !std::mem::needs_drop::<T>()) {
            let most = limit + BOOKKEEPING;
            let (found, peak) = self.warm_peak(most, || run(operands));
            self.assert_right(&found, &allowed);
            assert!(peak <= most, "the peak is {peak}; {}", self.context);
        }
        Some(())
    }

    /// A plan that was made for other operands of the same shapes.
    fn plan_for_others(
        &self,
        einsum: &Einsum,
        operands: &[TensorView<'_, T>],
        rng: &mut StdRng,
    ) -> Option<Plan> {
        let others = (0..8).map(|_| operand::draw_all::<T>(self.network, rng));
        let has_shapes = |(plain, _): &(Vec<Plain<T>>, _)| {
            plain.iter().map(|plain| &plain.shape).eq(self.plain.iter().map(|plain| &plain.shape))
        };
        let (plain, storages) = { others }.find(has_shapes)?;
        let plan = einsum.plan(&views(&store(&plain, &storages))).unwrap();
        is_affordable(&plan)?;
        is_affordable(&einsum.clone().order(Order::Path(plan.path())).plan(operands).unwrap())?;
        Some(plan)
    }

    /// The memory that a call takes on one thread, beyond the scratch that the thread has kept.
    fn warm_peak(&self, enough: usize, run: impl Fn() -> Outcome<T> + Sync) -> (Outcome<T>, usize) {
        thresholds::set(self.seed, &[("kept_bytes", Some(1e9))]);
        let measurement = measured(1, || {
            drop(run());
            // Kept buffers may change places between calls, and then grow once more.
            let mut rises = std::iter::repeat_with(|| rise_during(&run)).enumerate();
            rises.find(|(count, (_, peak))| *peak <= enough || *count == 4).unwrap().1
        });
        thresholds::set(self.seed, &[]);
        measurement.0
    }

    /// With values that round, the number of threads changes neither a bit nor whether a limit suffices.
    fn assert_same_bits(
        &self,
        run: &(dyn Fn(&[TensorView<'_, T>]) -> Outcome<T> + Sync),
        rng: &mut StdRng,
    ) {
        let mut plain = self.plain.clone();
        for operand in &mut plain {
            let factor = T::rounding(rng);
            operand.entries.values_mut().for_each(|value| *value = value.clone() * factor.clone());
        }
        let mut stored = store(&plain, &self.storages);
        // The first call then works out what the second recalls.
        for operand in stored.iter_mut().filter(|_| self.context.contains("prepared")) {
            if let Stored::Owned(AnyTensor::Sparse(tensor)) = operand {
                tensor.prepare();
            }
        }
        let [alone, several] = [0, rng.random_range(1..4)]
            .map(|pool| on_threads(pool, || run(&views(&stored))).map_err(|error| error.kind()));
        assert!(alone == several, "other bits on more threads; {}", self.context);
    }

    fn assert_right(&self, found: &Outcome<T>, allowed: &[ErrorKind]) {
        let context = &self.context;
        let found = match found {
            Ok(found) => found,
            Err(error) => return assert!(allowed.contains(&error.kind()), "{error}; {context}"),
        };
        assert_eq!(found.shape(), self.wanted.shape, "{context}");
        // A sparse result has no zeros to pass over.
        let is_sparse = matches!(found, AnyTensor::Sparse(_));
        let mut found = found.entries().filter(|(_, value)| is_sparse || !value.is_zero());
        #[expect(clippy::eq_op, reason = "it tells a NaN")]
        let agree = |a: &T, b: &T| a == b || (a != a && b != b);
        for (at, value) in self.wanted.entries.iter().filter(|(_, value)| !value.is_zero()) {
            let entry = found.next();
            let is_right =
                entry.as_ref().is_some_and(|entry| entry.0[..] == at[..] && agree(&entry.1, value));
            assert!(is_right, "{entry:?} instead of {value:?} at {at:?}; {context}");
        }
        assert_eq!(found.next(), None, "{context}");
    }

    /// The manual's bound on rounding: a few runs, and then sums of pairs.
    fn assert_short_chains(&self, found: &Outcome<T>) {
        let Some(found) = found.as_ref().ok().filter(|_| T::COUNTS_ADDITIONS) else { return };
        let longest = found.entries().map(|(_, value)| value.longest_chain()).max().unwrap_or(0);
        let bound = 4 * RUN + 2 * MOST_ORACLE_PRODUCTS.ilog2();
        assert!(longest <= bound, "a chain of {longest} additions; {}", self.context);
    }
}
