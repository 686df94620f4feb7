//! A product of two sparse tensors that sorts neither.
//!
//! As matrices, they would be sorted, which costs far more than a few products for each entry. Here one operand is
//! indexed by its shared labels, and the other is passed over once, as it is stored. Each product goes straight to its
//! cell if the cells are few. Otherwise the products are listed and well-ordered, as in the paper; they keep much of
//! their operand's order.
//!
//! It costs a look-up for each entry, and a scattered addition or a share of the sort for each product.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::pair::Pair;
use crate::base::axes::{self, PerAxis, cells, has, labels_where, picked, places_of};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::longest_run;
use crate::base::progress::Progress;
use crate::base::scratch::Recycled;
use crate::base::{budget, memory, parallel, trace};
use crate::index::keys::packing::{key_space, total_bits};
use crate::index::pattern::natural_split;
use crate::index::pattern::projection::{KeySource, Projection, packing_weights};
use crate::index::shoelace::join::{Join, Listed};
use crate::index::shoelace::key_index::KeyIndex;
use crate::index::well_order::known::Order;
use crate::index::well_order::well_order_owned;
use crate::kernel::unary::convert::suits_cells;
use crate::kernel::unary::regroup::{Columns, order_after, regroup, regrouping_cost};
use crate::kernel::unary::scatter::{parts, scatter};
use crate::kernel::{Labeled, Sparse, Target};
use crate::scalar::{Factors, accumulate, begin_sum, take};
use crate::{Result, Scalar, tuning};

/// A way to join a pair, with its cost.
#[derive(Clone, Copy)]
pub struct HashJoin {
    pub cost: f64,
    /// Whether the first operand is the one that is indexed.
    is_swapped: bool,
    /// Whether that one is first sorted by the other's first label, which divides its index into cached segments.
    is_led: bool,
    /// What the listed products keep of their order, unless they go to cells.
    pub listed: Option<Order>,
}

type Operand<'p, 'a, T> = &'p Labeled<Sparse<'a, T>>;

/// The labels and extents of the products before any sum. They come in the order of those.
fn unsummed<T>(passed: Operand<'_, '_, T>, indexed: Operand<'_, '_, T>) -> [PerAxis; 2] {
    let (mut labels, mut shape) = (passed.labels.clone(), passed.tensor.shape.clone());
    let own = labels_where(&indexed.labels, &|label| !passed.has(label));
    shape.extend(picked(&indexed.tensor.shape, &indexed.axes_of(&own)));
    labels.extend(own);
    [labels, shape]
}

/// The products that may be listed: they take about as much memory as sorting the operands would.
fn most_listed<T>(pair: &Pair<'_, T>) -> usize {
    5 * pair.len() / 2 + tuning::chunk() / 2
}

fn listing_cost(order: Order, products: f64) -> f64 {
    4.0 * tuning::entry_cost() * products + order.cost(products)
}

/// The axes of `indexed`, beginning with the first label of `passed`, if that divides it into segments that fit the cache.
fn led_axes<T>(passed: Operand<'_, '_, T>, indexed: Operand<'_, '_, T>) -> Option<PerAxis> {
    let first = indexed.axis_of(*passed.labels.first()?)?;
    let others = (0..indexed.labels.len()).filter(|&axis| axis != first);
    (indexed.tensor.len() / indexed.tensor.shape[first] <= tuning::largest_bucket())
        .then(|| std::iter::once(first).chain(others).collect())
}

/// The labels of a key: in the order that fills the index in order, or if none does, that reads it in order.
fn shared_labels<T>(passed: Operand<'_, '_, T>, indexed: Operand<'_, '_, T>) -> PerAxis {
    match indexed.labels.first().is_some_and(|&first| passed.has(first)) {
        true => labels_where(&indexed.labels, &|label| passed.has(label)),
        false => labels_where(&passed.labels, &|label| indexed.has(label)),
    }
}

/// What it costs to index an operand in the cheaper way, and whether that sorts it first.
fn indexing_cost<T>(passed: Operand<'_, '_, T>, indexed: Operand<'_, '_, T>) -> (f64, bool) {
    let (keys, led) = (indexed.tensor.len(), led_axes(passed, indexed));
    let cached = keys as f64 * tuning::cached_index_cost();
    if keys <= tuning::largest_bucket() || led.as_ref().is_some_and(|axes| axes[0] == 0) {
        return (cached, false);
    }
    let shared = shared_labels(passed, indexed);
    let are_in_order = indexed.labels.starts_with(&shared)
        && key_space(&indexed.tensor.shape[..shared.len()])
            .is_some_and(|space| KeyIndex::keeps_order(space as u64, keys, passed.tensor.len()));
    let whole = if are_in_order { cached } else { keys as f64 * tuning::scattered_index_cost() };
    let sorted =
        led.map(|axes| cached + regrouping_cost(&indexed.tensor, &axes, 1, Columns::Sorted));
    sorted.filter(|&sorted| sorted < whole).map_or((whole, false), |sorted| (sorted, true))
}

impl HashJoin {
    /// The cheapest, if any applies. A result that `is_dense` has its cells already.
    pub fn best<T: Scalar>(
        pair: &Pair<'_, T>,
        out: &[usize],
        shape: &[usize],
        is_dense: bool,
    ) -> Option<Self> {
        let (shared, cells, products) =
            (pair.shared_extents(), cells(shape), pair.likely_products());
        (total_bits(&shared) <= u64::BITS as usize && pair.len() < u32::MAX as usize)
            .then_some(())?;
        let split = natural_split(shape);
        let may_list = !is_dense
            && 1.5 * products <= most_listed(pair) as f64
            && Order::is_narrow(shape, split)
            && !budget::is_limited();
        let may_take_cells = suits_cells::<T>(shape, tuning::few_cells() * pair.len() as f64);
        // Real patterns often agree far beyond chance.
        let products =
            products.max(pair.first.tensor.len().min(pair.second.tensor.len()) as f64 / 2.0);
        let (entry, mut best) = (tuning::entry_cost(), None::<Self>);
        for (is_swapped, passed, indexed) in
            [(false, &pair.first, &pair.second), (true, &pair.second, &pair.first)]
        {
            let (len, (indexing, is_led)) = (passed.tensor.len(), indexing_cost(passed, indexed));
            let joining = entry * len as f64 + indexing;
            let mut offer = |cost: f64, listed| {
                if best.is_none_or(|best| cost < best.cost) {
                    best = Some(Self { cost, is_swapped, is_led, listed });
                }
            };
            if is_dense || may_take_cells {
                let is_shared = passed.labels.first().is_some_and(|&first| has(out, first))
                    || parts(len, vectors_like(products, len), cells as usize) > 1;
                // After each run of a long sum, all cells that its entries could reach are moved aside.
                let runs = if passed.most_terms(out) > longest_run::<T>() {
                    len / longest_run::<T>()
                } else {
                    0
                };
                let reach = axes::cells(&indexed.tensor.shape) / axes::cells(&shared);
                let joining = joining + runs as f64 * reach * tuning::sort_cost();
                let misses_cache =
                    !is_shared && cells * size_of::<T>() as f64 > tuning::kept_bytes() as f64;
                let each = if misses_cache { 6.0 } else { 3.0 };
                let adding = each * products * entry * if is_shared { 1.0 } else { 2.0 };
                offer(
                    joining
                        + adding
                        + if is_dense { 0.0 } else { 4.0 * cells * tuning::cell_cost() },
                    None,
                );
            }
            if may_list && len >= indexed.tensor.len() / tuning::lopsided() {
                let [labels, extents] = unsummed(passed, indexed);
                let order = order_after(&extents, &places_of(&labels, out), split, Columns::Sorted);
                offer(joining + listing_cost(order, products), Some(order));
            }
        }
        best
    }

    /// The operand that is passed over, and then the one that is indexed.
    fn roles<'p, 'a, T: Scalar>(
        &self,
        pair: &'p Pair<'a, T>,
    ) -> Result<(Operand<'p, 'a, T>, Labeled<Sparse<'p, T>>, Factors)> {
        let (passed, indexed, factors) = match self.is_swapped {
            false => (&pair.first, &pair.second, pair.factors),
            true => (&pair.second, &pair.first, pair.factors.reversed()),
        };
        let (mut tensor, mut labels) = (indexed.tensor.borrowed(), indexed.labels.clone());
        if let Some(axes) = self.is_led.then(|| led_axes(passed, indexed)).flatten() {
            note(Choice::JoinLed);
            (tensor, labels) =
                (regroup(tensor, &axes, 1, Columns::Sorted)?, picked(&labels, &axes));
        }
        Ok((passed, Labeled { tensor, labels }, factors))
    }

    pub fn multiply_into<T: Scalar>(
        &self,
        pair: &Pair<'_, T>,
        target: Target<'_, T>,
    ) -> Result<()> {
        let _span = trace::span("hash join", pair.len());
        note(Choice::JoinIntoCells);
        let ((passed, ref indexed, factors), mut index) = (self.roles(pair)?, Recycled::default());
        let strides: PerAxis<u64> =
            target.strides_of(&indexed.labels).iter().map(|&stride| stride as u64).collect();
        let (join, partner_cells) =
            (join(passed, indexed, &mut index)?, own_part(indexed, passed, strides)?);
        let partners = (&partner_cells[..], &indexed.tensor.values[..partner_cells.len()]);
        let width = vectors_like(pair.likely_products(), passed.tensor.len());
        scatter(passed, [width, 1], target, &|entries, cells, out| {
            let mut scratch = Recycled::<Vec<u64>>::default();
            let cells = cells.keys(entries.clone(), &mut scratch)?;
            let values = &passed.tensor.values[entries.clone()][..cells.len()];
            join.matches(entries, &mut |matches| {
                let out = out.part(0);
                for &[own, partner] in matches {
                    let (own, partner) = (own as usize, partner as usize);
                    // SAFETY: `scatter` gives these entries' cells, for all labels that they lack, to this thread alone.
                    let slot = unsafe { out.at((cells[own] + partners.0[partner]) as usize) };
                    accumulate(slot, factors.product(&values[own], &partners.1[partner]));
                }
                Ok(())
            })
        })
    }

    /// The product by listing and sorting, unless there turn out to be too many products for that, or
    /// to beat a rival of that cost.
    pub fn multiply<'a, T: Scalar>(
        &self,
        pair: &Pair<'_, T>,
        (order, rival_cost): (Order, f64),
        (out, shape): (&[usize], &[usize]),
        progress: Progress<'_>,
    ) -> Result<Listed<Sparse<'a, T>>> {
        let _span = trace::span("hash join", pair.len());
        let ((passed, ref indexed, factors), mut index) = (self.roles(pair)?, Recycled::default());
        let affordable =
            2.5 * rival_cost / (listing_cost(order, pair.len() as f64) / pair.len() as f64);
        let most = most_listed(pair).min(affordable as usize);
        let lists = match join(passed, indexed, &mut index)?.list(tuning::chunk(), most)? {
            Listed::All(lists) => lists,
            Listed::TooMany(products) => {
                note(Choice::JoinGivenUp);
                return Ok(Listed::TooMany(products));
            }
        };
        note(Choice::JoinSorted);
        let [labels, extents] = unsummed(passed, indexed);
        let weights = packing_weights(&extents, &places_of(&labels, out));
        let own_keys = Projection::new(passed.tensor.layout(), &weights[..passed.labels.len()]);
        let partner_keys =
            own_part(indexed, passed, picked(&weights, &places_of(&labels, &indexed.labels)))?;
        let partners = (&partner_keys[..], &indexed.tensor.values[..partner_keys.len()]);

        let count = lists.iter().map(Vec::len).sum();
        let (mut keys, mut products): (Vec<u64>, Vec<T>) =
            (memory::zeros(count)?, memory::zeros(count)?);
        let (meter, has_zeros, mut rest) = (
            progress.meter(lists.len()),
            AtomicBool::new(false),
            (&mut keys[..], &mut products[..]),
        );
        let tasks = parallel::blocks(0..passed.tensor.len(), tuning::chunk()).zip(&lists).map(
            |(entries, list)| {
                let slots =
                    rest.0.split_off_mut(..list.len()).zip(rest.1.split_off_mut(..list.len()));
                (entries, list, slots.expect("counted"))
            },
        );
        let threads = parallel::threads_for(passed.tensor.len() + 3 * count);
        parallel::for_each_with(
            threads,
            tasks,
            |scratch: &mut Recycled<Vec<u64>>, (entries, list, (keys, products))| {
                let own_keys = own_keys.keys(entries.clone(), scratch)?;
                let (values, mut any_zero) =
                    (&passed.tensor.values[entries][..own_keys.len()], false);
                for ((key, product), &[own, partner]) in keys.iter_mut().zip(products).zip(list) {
                    let (own, partner) = (own as usize, partner as usize);
                    *key = own_keys[own] + partners.0[partner];
                    *product = begin_sum(factors.product(&values[own], &partners.1[partner]));
                    any_zero |= product.is_zero();
                }
                has_zeros.fetch_or(any_zero, Relaxed);
                meter.advance(1)
            },
        )?;
        drop(lists);
        if has_zeros.into_inner() {
            drop_zeros(&mut keys, &mut products);
        }
        if keys.is_empty() {
            return Ok(Listed::All(Sparse::zeros(shape)));
        }
        Ok(Listed::All(Sparse::owned(
            shape,
            natural_split(shape),
            well_order_owned(keys, products, order)?,
        )))
    }
}

/// The width of a dense operand that would cost each of so many entries as much as its `products` do.
fn vectors_like(products: f64, entries: usize) -> usize {
    (4.0 + 8.0 * products / entries as f64).min(tuning::chunk() as f64) as usize
}

fn join<'p, T>(
    passed: Operand<'p, '_, T>,
    indexed: Operand<'p, '_, T>,
    index: &'p mut Recycled<KeyIndex>,
) -> Result<Join<'p>> {
    let shared = shared_labels(passed, indexed);
    Join::new(
        [passed.tensor.layout(), indexed.tensor.layout()],
        &[passed.axes_of(&shared), indexed.axes_of(&shared)],
        index,
    )
}

/// For each entry of `indexed`, the weighted sum of the coordinates that `passed` lacks.
fn own_part<T>(
    indexed: Operand<'_, '_, T>,
    passed: Operand<'_, '_, T>,
    mut weights: PerAxis<u64>,
) -> Result<Vec<u64>> {
    weights
        .iter_mut()
        .zip(&indexed.labels)
        .filter(|(_, label)| passed.has(**label))
        .for_each(|(weight, _)| *weight = 0);
    Projection::new(indexed.tensor.layout(), &weights).collect_all()
}

#[cold]
fn drop_zeros<T: Scalar>(keys: &mut Vec<u64>, values: &mut Vec<T>) {
    let mut kept = 0;
    for entry in 0..keys.len() {
        (keys[kept], values[kept]) = (keys[entry], take(&mut values[entry]));
        kept += usize::from(!values[kept].is_zero());
    }
    keys.truncate(kept);
    values.truncate(kept);
}
