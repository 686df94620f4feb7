//! The many-way shoelace: the product of several sparse tensors, with no intermediate result.
//!
//! Labels are bound one after another, each to the values that all its holders have under those
//! bound so far. A triangle or a masked product thus never lists the pairs that lead nowhere. The
//! result's labels come first, so each of its entries is summed whole. Factors are multiplied in the
//! order in which they become known, so they must commute.
//!
//! It costs a sort of each operand into the order of the labels, and then no more than the largest result that
//! operands of these sizes can have, times a logarithm.

use std::ops::Range;

use crate::base::axes::{PerAxis, labels_where, picked, places_of};
use crate::base::budget::{LargeScratch, Mark};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{in_pairs, longest_run};
use crate::base::progress::Progress;
use crate::base::scratch::Recycled;
use crate::base::{memory, parallel, trace};
use crate::index::collector::Collector;
use crate::index::shoelace::matcher::{Matcher, Matchers};
use crate::index::shoelace::tries::Tries;
use crate::kernel::unary::regroup::permute;
use crate::kernel::{Labeled, Sparse};
use crate::scalar::accumulate;
use crate::{Result, Scalar};

/// `order` has all labels, those of `out` first. No operand is empty, and one at least has an axis.
pub fn multiply_many<'a, T: Scalar>(
    operands: Vec<Labeled<Sparse<'_, T>>>,
    order: &[usize],
    out: &[usize],
    shape: &[usize],
    progress: Progress<'_>,
) -> Result<Sparse<'a, T>> {
    let _span =
        trace::span("many-way shoelace", operands.iter().map(|operand| operand.tensor.len()).sum());
    note(Choice::ManyWay);
    let mark = Mark::now().without(|| operands.iter().map(|operand| operand.tensor.bytes()).sum());
    let (mut sorted, mut constant) = (Vec::new(), None);
    for operand in operands {
        let labels = labels_where(order, &|label| operand.has(label));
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
    let join = Join { tries, values, kept: out.len() };

    let (divided, tasks) = join.tries.tasks()?;
    let mut found =
        memory::collect(tasks.iter().map(|_| Found { coords: Vec::new(), values: Vec::new() }))?;
    let (meter, entries) =
        (progress.meter(tasks.len()), join.values.iter().map(|values| values.len()).sum::<usize>());
    let threads = LargeScratch::charge(|| join.tries.scratch_bytes())?
        .threads(parallel::threads_for(16 * entries));
    parallel::for_each_with(
        threads,
        tasks.into_iter().zip(&mut found),
        |(matchers, is_reset): &mut (Recycled<Matchers>, bool), (nodes, found)| {
            if !std::mem::replace(is_reset, true) {
                matchers.reset(order.len());
            }
            let matchers = matchers.levels();
            let mut offered: Vec<_> =
                join.tries.lists.iter().map(|list| 0..list.keys.len() as u32).collect();
            offered[divided] = nodes;
            join.list(matchers, &mut offered, &mut PerAxis::new(), constant.clone(), found)?;
            meter.advance(1)
        },
    )?;

    let found_shape = picked(shape, &places_of(out, &order[..out.len()]));
    let mut collector =
        Collector::with_room(&found_shape, found.iter().map(|found| found.values.len()).sum())?;
    for Found { coords, values } in found {
        for (entry, value) in values.into_iter().enumerate() {
            collector.push(&coords[entry * out.len()..][..out.len()], value)?;
        }
    }
    let product = Sparse::owned(&found_shape, collector.split, collector.finish()?);
    drop(join);
    drop(sorted);
    mark.settle(|| product.bytes());
    permute(product, &places_of(&order[..out.len()], out))
}

/// One task's entries of the result.
struct Found<T> {
    coords: Vec<usize>,
    values: Vec<T>,
}

impl<T> Found<T> {
    fn push(&mut self, coords: &[usize], value: T) -> Result<()> {
        memory::reserve(&mut self.coords, coords.len())?;
        self.coords.extend_from_slice(coords);
        memory::push(&mut self.values, value)
    }
}

struct Join<'a, T> {
    tries: Tries,
    values: Vec<&'a [T]>,
    /// How many of the levels are the result's.
    kept: usize,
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
            return value.map_or(Ok(()), |value| found.push(coords, value));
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
            coords.as_vector().pop();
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
        let level = &self.tries.levels[depth];
        let count = matcher.find(&self.tries, level, offered)?;
        // Most of the time goes to the last level, which most often has two lists.
        if let (&[first, second], []) = (&level.lists[..], &deeper) {
            let [first, second] =
                [first, second].map(|list| self.values[self.tries.lists[list].operand]);
            return in_pairs(0..count, longest_run::<T>(), |run| {
                let matches = matcher.places(0)[run.clone()].iter().zip(&matcher.places(1)[run]);
                Ok(matches.fold(T::zero(), |sum, (&a, &b)| {
                    sum + first[a as usize].clone() * second[b as usize].clone()
                }))
            });
        }
        in_pairs(0..count, longest_run::<T>(), |run| {
            let mut sum = T::zero();
            for number in run {
                let factor = self.bind(depth, matcher, number, offered, None);
                if let Some(term) = self.completed(factor, deeper, offered)? {
                    accumulate(&mut sum, term);
                }
            }
            Ok(sum)
        })
    }
}
