//! The many-way shoelace: the product of several sparse tensors, with no intermediate result.
//!
//! Labels are bound one after another, each to the values that all its holders have under those
//! bound so far. A triangle or a masked product thus never lists the pairs that lead nowhere. The
//! result's labels come first, so each of its entries is summed whole. Factors are multiplied in the
//! order in which they become known, so they must commute.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::permute;
use crate::index::collector::Collector;
use crate::index::matcher::Matcher;
use crate::index::tries::Tries;
use crate::index::{PerAxis, picked};
use crate::kernel::operand::{entry_bytes, places_of, those};
use crate::kernel::{Labeled, Sparse};
use crate::scalar::accumulate;
use crate::watch::Watch;
use crate::{Result, Scalar, memory, parallel, tuning};

/// `order` has all labels, those of `out` first. No operand is empty, and one at least has an axis.
pub fn multiply_many<'a, T: Scalar>(
    operands: Vec<Labeled<Sparse<'_, T>>>,
    order: &[usize],
    out: &[usize],
    shape: &[usize],
    watch: Watch<'_>,
) -> Result<Sparse<'a, T>> {
    let (mut sorted, mut constant) = (Vec::new(), None);
    for operand in operands {
        let labels = those(order, |label| operand.has(label));
        if labels.is_empty() {
            constant = Some(times(constant, &operand.tensor.values[0]));
            continue;
        }
        let axes = operand.axes_of(&labels);
        sorted.push((permute(operand.tensor, &axes)?, places_of(order, &labels)));
    }
    let layouts: Vec<_> =
        sorted.iter().map(|(tensor, levels)| (tensor.layout(), &levels[..])).collect();
    let tries = Tries::new(&layouts, order.len())?;
    let values = sorted.iter().map(|(tensor, _)| &*tensor.values).collect();
    let entry_bytes = (1.0 + tuning::SORTING_COPIES) * entry_bytes::<T>() + size_of_val(out) as f64;
    let join =
        Join { tries, values, kept: out.len(), watch, entry_bytes, listed: AtomicUsize::new(0) };

    let (divided, tasks) = join.tries.tasks();
    let mut found: Vec<Found<T>> =
        tasks.iter().map(|_| Found { coords: Vec::new(), values: Vec::new() }).collect();
    let (meter, entries) =
        (watch.meter(tasks.len()), join.values.iter().map(|values| values.len()).sum::<usize>());
    let threads = parallel::threads_for(16 * entries);
    parallel::for_each_with(
        threads,
        tasks.into_iter().zip(&mut found),
        |matchers: &mut Vec<Matcher>, (nodes, found)| {
            matchers.resize_with(order.len(), Matcher::default);
            let mut offered: Vec<_> =
                join.tries.lists.iter().map(|list| 0..list.keys.len() as u32).collect();
            offered[divided] = nodes;
            join.list(matchers, &mut offered, &mut PerAxis::new(), constant.clone(), found)?;
            meter.advance(1)
        },
    )?;

    let found_shape = picked(shape, &places_of(out, &order[..out.len()]));
    let mut collector =
        Collector::new(&found_shape, found.iter().map(|found| found.values.len()).sum());
    for Found { coords, values } in found {
        for (entry, value) in values.into_iter().enumerate() {
            collector.push(&coords[entry * out.len()..][..out.len()], value)?;
        }
    }
    let product = Sparse::owned(&found_shape, collector.split, collector.finish()?);
    permute(product, &places_of(&order[..out.len()], out))
}

/// One task's entries of the result.
struct Found<T> {
    coords: Vec<usize>,
    values: Vec<T>,
}

struct Join<'a, T> {
    tries: Tries,
    values: Vec<&'a [T]>,
    /// How many of the levels are the result's.
    kept: usize,
    watch: Watch<'a>,
    entry_bytes: f64,
    listed: AtomicUsize,
}

/// A product that may have no factor yet, since a scalar need have no one.
#[inline(always)]
fn times<T: Scalar>(product: Option<T>, factor: &T) -> T {
    product.map_or_else(|| factor.clone(), |product| product * factor.clone())
}

impl<T: Scalar> Join<'_, T> {
    /// Offers the nodes under one match to the levels below, and multiplies `product` by the values
    /// of the operands that end here.
    #[inline(always)]
    fn bind(
        &self,
        depth: usize,
        matcher: &Matcher,
        number: usize,
        offered: &mut [Range<u32>],
        mut product: Option<T>,
    ) -> Option<T> {
        for (holder, &list) in self.tries.levels[depth].lists.iter().enumerate() {
            let (list, node) = (&self.tries.lists[list], matcher.places(holder)[number] as usize);
            match &list.below {
                Some((below, starts)) => offered[*below] = starts[node]..starts[node + 1],
                None => product = Some(times(product, &self.values[list.operand][node])),
            }
        }
        product
    }

    /// Lists the result's entries under `coords`. There is a matcher for each level that is left.
    fn list(
        &self,
        matchers: &mut [Matcher],
        offered: &mut [Range<u32>],
        coords: &mut PerAxis,
        factor: Option<T>,
        found: &mut Found<T>,
    ) -> Result<()> {
        let depth = coords.len();
        if depth == self.kept {
            let value = self.completed(factor, matchers, offered)?;
            return value.map_or(Ok(()), |value| self.note(coords, value, found));
        }
        let (level, (matcher, deeper)) =
            (&self.tries.levels[depth], matchers.split_first_mut().expect("a level"));
        for number in 0..matcher.find(&self.tries, level, offered)? {
            let factor = self.bind(depth, matcher, number, offered, factor.clone());
            coords.push(
                level.coord(
                    self.tries.lists[level.lists[0]].keys[matcher.places(0)[number] as usize],
                ),
            );
            self.list(deeper, offered, coords, factor, found)?;
            coords.pop();
        }
        Ok(())
    }

    /// `factor` times the sum over the levels that are left, unless that is zero.
    #[inline(always)]
    fn completed(
        &self,
        factor: Option<T>,
        matchers: &mut [Matcher],
        offered: &mut [Range<u32>],
    ) -> Result<Option<T>> {
        if matchers.is_empty() {
            return Ok(factor);
        }
        let sum = self.sum(matchers, offered)?;
        Ok((!sum.is_zero()).then(|| times(factor, &sum)))
    }

    fn sum(&self, matchers: &mut [Matcher], offered: &mut [Range<u32>]) -> Result<T> {
        let depth = self.tries.levels.len() - matchers.len();
        let (matcher, deeper) = matchers.split_first_mut().expect("a level");
        let (level, mut sum) = (&self.tries.levels[depth], T::zero());
        let count = matcher.find(&self.tries, level, offered)?;
        // Most of the time goes to the last level, which most often has two lists.
        if let (&[first, second], []) = (&level.lists[..], &deeper) {
            let [first, second] =
                [first, second].map(|list| self.values[self.tries.lists[list].operand]);
            let matches = matcher.places(0)[..count].iter().zip(matcher.places(1));
            return Ok(matches.fold(sum, |sum, (&a, &b)| {
                sum + first[a as usize].clone() * second[b as usize].clone()
            }));
        }
        for number in 0..count {
            let factor = self.bind(depth, matcher, number, offered, None);
            if let Some(term) = self.completed(factor, deeper, offered)? {
                accumulate(&mut sum, term);
            }
        }
        Ok(sum)
    }

    fn note(&self, coords: &[usize], value: T, found: &mut Found<T>) -> Result<()> {
        const COUNTED_TOGETHER: usize = 64;
        memory::reserve(&mut found.coords, coords.len())?;
        found.coords.extend_from_slice(coords);
        memory::push(&mut found.values, value)?;
        if found.values.len().is_multiple_of(COUNTED_TOGETHER) {
            let listed = self.listed.fetch_add(COUNTED_TOGETHER, Ordering::Relaxed);
            self.watch.holding(listed as f64 * self.entry_bytes)?;
        }
        Ok(())
    }
}
