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

use super::last_level::{LastLevel, times};
use crate::base::axes::{PerAxis, labels_where, picked, places_of};
use crate::base::budget::{self, LargeScratch, Mark};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{in_pairs, longest_run};
use crate::base::progress::Progress;
use crate::base::scratch::Recycled;
use crate::base::{memory, parallel, trace};
use crate::index::collector::Collector;
use crate::index::shoelace::matcher::{Matcher, Matchers, Stage, for_each_node};
use crate::index::shoelace::tries::Tries;
use crate::kernel::unary::regroup::permute;
use crate::kernel::{Labeled, Sparse};
use crate::scalar::accumulate;
use crate::{Result, Scalar, tuning};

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
    let values = tries.lists.iter().map(|list| &*sorted[list.operand].0.values).collect();
    let join = Join { tries, values, kept: out.len() };

    let (divided, tasks) = join.tries.tasks()?;
    let found_shape = picked(shape, &places_of(out, &order[..out.len()]));
    let mut found: Vec<Option<Box<Collector<T>>>> = memory::collect(tasks.iter().map(|_| None))?;
    let (meter, entries) =
        (progress.meter(tasks.len()), sorted.iter().map(|(tensor, _)| tensor.len()).sum::<usize>());
    let threads = LargeScratch::charge(|| {
        LastLevel::<T>::bytes(&join.tries).saturating_add(join.tries.scratch_bytes())
    })?
    .threads(parallel::threads_for(16 * entries));
    parallel::for_each_with(
        threads,
        tasks.into_iter().zip(&mut found),
        |(matchers, last, is_reset): &mut (Recycled<Matchers>, LastLevel<T>, bool),
         (nodes, found)| {
            if !std::mem::replace(is_reset, true) {
                matchers.reset(&join.tries.levels);
            }
            matchers.start_task(&join.tries.levels);
            let mut offered: Vec<_> =
                join.tries.lists.iter().map(|list| 0..list.keys.len() as u32).collect();
            // Threads that grow small vectors by turns wait for each other in the allocator.
            let is_listing = out.len() > 1 && !budget::is_limited();
            let room = if is_listing { tuning::block() / 4 } else { 0 };
            offered[divided] = nodes;
            let (mut walk, mut own) = (
                Walk { join: &join, offered: &mut offered, last },
                Collector::new(&found_shape, room),
            );
            walk.list(matchers.levels(), &mut PerAxis::new(), constant.clone(), &mut own)?;
            if !own.values().is_empty() {
                budget::charge(size_of_val(&own))?;
                *found = Some(Box::new(own));
            }
            meter.advance(1)
        },
    )?;

    let mut collector = Collector::with_room(
        &found_shape,
        found.iter().flatten().map(|own| own.values().len()).sum(),
    )?;
    found.into_iter().flatten().try_for_each(|own| collector.append(*own))?;
    let product = Sparse::owned(&found_shape, collector.split, collector.finish()?);
    drop(join);
    drop(sorted);
    mark.settle(|| product.bytes());
    permute(product, &places_of(&order[..out.len()], out))
}

struct Join<'a, T> {
    tries: Tries<'a>,
    /// For each list, its operand's.
    values: Vec<&'a [T]>,
    /// How many of the levels are the result's.
    kept: usize,
}

/// One task's way through the levels. Its methods get a matcher for each level that is left.
struct Walk<'w, T: 'static> {
    join: &'w Join<'w, T>,
    /// For each list, its nodes under the labels that are bound.
    offered: &'w mut [Range<u32>],
    last: &'w mut LastLevel<T>,
}

impl<T: Scalar> Walk<'_, T> {
    /// Offers the nodes under one match to the levels below, and multiplies `product` by the values
    /// of the operands that end here.
    #[inline(always)]
    fn bind(&mut self, stages: &[Stage], number: usize, mut product: Option<T>) -> Option<T> {
        for_each_node(stages, number, |list, node| match &self.join.tries.lists[list].below {
            Some((below, starts)) => self.offered[*below] = starts[node]..starts[node + 1],
            None => product = Some(times(product.take(), &self.join.values[list][node])),
        });
        product
    }

    /// Lists the result's entries under `coords`.
    fn list(
        &mut self,
        matchers: &mut [Matcher],
        coords: &mut PerAxis,
        factor: Option<T>,
        found: &mut Collector<T>,
    ) -> Result<()> {
        let (depth, tries) = (coords.len(), &self.join.tries);
        if depth == self.join.kept {
            let value = self.completed(factor, matchers)?;
            return value.map_or(Ok(()), |value| found.push(coords, value));
        }
        let (level, (matcher, deeper)) =
            (&tries.levels[depth], matchers.split_first_mut().expect("a level"));
        for number in 0..matcher.find(tries, level, self.offered)? {
            let (factor, mut key) = (self.bind(matcher.stages(), number, factor.clone()), 0);
            for_each_node(matcher.stages(), number, |list, node| {
                key = tries.lists[list].keys[node]
            });
            coords.push(level.coord(key));
            self.list(deeper, coords, factor, found)?;
            coords.as_vector().pop();
        }
        Ok(())
    }

    /// `factor` times the sum over the levels that are left, unless that is zero.
    #[inline(always)]
    fn completed(&mut self, factor: Option<T>, matchers: &mut [Matcher]) -> Result<Option<T>> {
        let sum = match matchers {
            [] => return Ok(factor),
            [last] => self.last.sum(last, (&self.join.tries, &self.join.values), self.offered)?,
            [matcher, deeper @ ..] => self.sum(matcher, deeper)?,
        };
        Ok((!sum.is_zero()).then(|| times(factor, &sum)))
    }

    fn sum(&mut self, matcher: &mut Matcher, deeper: &mut [Matcher]) -> Result<T> {
        let tries = &self.join.tries;
        let count = matcher.find(
            tries,
            &tries.levels[tries.levels.len() - 1 - deeper.len()],
            self.offered,
        )?;
        in_pairs(0..count, longest_run::<T>(), |run| {
            let mut sum = T::zero();
            for number in run {
                let factor = self.bind(matcher.stages(), number, None);
                if let Some(term) = self.completed(factor, deeper)? {
                    accumulate(&mut sum, term);
                }
            }
            Ok(sum)
        })
    }
}
