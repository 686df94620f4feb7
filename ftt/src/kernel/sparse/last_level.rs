//! The last level of the many-way shoelace, where all lists end and most of the time goes.
//!
//! The values that all lists but the last have in common are multiplied once, into weights. For the built-in scalars those
//! are then spread over a dense row, so that each last list takes a plain dot product and lists no matches.

use std::ops::Range;

use crate::base::choices::{Choice, note};
use crate::base::long_sums::{in_pairs, longest_run};
use crate::base::scratch::{self, Recycled, scratch};
use crate::index::shoelace::matcher::{Matcher, Stage, for_each_node};
use crate::index::shoelace::tries::Tries;
use crate::kernel::inner::lanes::{QUAD, zeros};
use crate::scalar::{accumulate, is_built_in};
use crate::{Result, Scalar, tuning};

/// A product that may have no factor yet, since a scalar need have no one.
#[inline(always)]
pub fn times<T: Scalar>(product: Option<T>, factor: &T) -> T {
    product.map_or_else(|| factor.clone(), |product| product * factor.clone())
}

struct Scratch<T> {
    weights: Vec<T>,
    /// Zero but at `keys`.
    row: Vec<T>,
    keys: Vec<u32>,
}
scratch!(Scratch<T> { weights, row, keys });

pub struct LastLevel<T: 'static> {
    scratch: Recycled<Scratch<T>>,
    /// The matcher's version when the weights were computed, and when they were spread.
    weighed: usize,
    spread: usize,
}

impl<T> Default for LastLevel<T> {
    fn default() -> Self {
        Self { scratch: Recycled::default(), weighed: 0, spread: usize::MAX }
    }
}

/// The tries, and each list's operand's values.
type Operands<'j, T> = (&'j Tries<'j>, &'j [&'j [T]]);

impl<T: Scalar> LastLevel<T> {
    /// The most that one thread's holds.
    pub fn bytes(tries: &Tries<'_>) -> usize {
        tries
            .levels
            .last()
            .map_or(0, |level| level.key_space.saturating_mul(4 * size_of::<T>() + 8))
    }

    /// The sum over the matches of the nodes that are `offered`.
    #[inline(always)]
    pub fn sum(
        &mut self,
        matcher: &mut Matcher,
        operands @ (tries, _): Operands<'_, T>,
        offered: &[Range<u32>],
    ) -> Result<T> {
        let level = &tries.levels[tries.levels.len() - 1];
        matcher.make_all_but_last(tries, level, offered)?;
        let last = matcher.stages()[level.lists.len() - 1].list;
        if is_built_in::<T>()
            && (self.spread == matcher.version
                || self.try_spreading(matcher, operands, offered[last].len())?)
            && let Some(sum) = self.dot(operands, last, &offered[last])?
        {
            return Ok(sum);
        }
        self.by_matches(matcher, operands, offered)
    }

    /// `None` if the list is better searched, or if a value that is not finite may have met a zero of the row.
    #[inline(always)]
    fn dot(
        &self,
        (tries, values): Operands<'_, T>,
        list: usize,
        nodes: &Range<u32>,
    ) -> Result<Option<T>> {
        let Scratch { row, keys: spread, .. } = &*self.scratch;
        if nodes.len() > 2 * tuning::search_cost() * spread.len() {
            return Ok(None);
        }
        let (row, keys) = (&row[..], tries.keys(list, nodes));
        let values = &values[list][nodes.start as usize..];
        let sum = in_pairs(
            0..keys.len(),
            longest_run::<T>(),
            #[inline(always)]
            |run| {
                let ((keys, last_keys), (values, last_values)) =
                    (keys[run.clone()].as_chunks::<QUAD>(), values[run].as_chunks::<QUAD>());
                let mut sums: [T; QUAD] = zeros();
                for (keys, values) in keys.iter().zip(values) {
                    for ((sum, &key), value) in sums.iter_mut().zip(keys).zip(values) {
                        accumulate(sum, row[key as usize].clone() * value.clone());
                    }
                }
                for (&key, value) in last_keys.iter().zip(last_values) {
                    accumulate(&mut sums[0], row[key as usize].clone() * value.clone());
                }
                let [a, b, c, d] = sums;
                Ok((a + b) + (c + d))
            },
        )?;
        Ok((T::zero() * sum.clone()).is_zero().then_some(sum))
    }

    #[inline(never)]
    fn try_spreading(
        &mut self,
        matcher: &Matcher,
        operands @ (tries, _): Operands<'_, T>,
        wanted: usize,
    ) -> Result<bool> {
        let level = &tries.levels[tries.levels.len() - 1];
        let Some(common) = matcher.keys_worth_entering(tries, level, wanted) else {
            return Ok(false);
        };
        note(Choice::ManyWayByDots);
        let Scratch { weights, row, keys } = &mut *self.scratch;
        let weights = weights_of(matcher, operands, (weights, &mut self.weighed))?;
        keys.drain(..).for_each(|key| row[key as usize].set_zero());
        scratch::pad_to(row, level.key_space)?;
        scratch::assign(keys, common)?;
        common.iter().zip(weights).for_each(|(&key, weight)| row[key as usize] = weight.clone());
        self.spread = matcher.version;
        Ok(true)
    }

    #[inline(never)]
    fn by_matches(
        &mut self,
        matcher: &mut Matcher,
        operands @ (tries, values): Operands<'_, T>,
        offered: &[Range<u32>],
    ) -> Result<T> {
        let count = matcher.make_last(
            tries,
            &tries.levels[tries.levels.len() - 1],
            offered,
            !is_built_in::<T>(),
        )?;
        let [earlier @ .., last] = matcher.stages() else { unreachable!("a label has a holder") };
        let own = &values[last.list][last.nodes.start as usize..];
        if earlier.is_empty() || count == 0 {
            return in_pairs(0..count, longest_run::<T>(), |run| {
                Ok(own[run].iter().cloned().fold(T::zero(), T::add))
            });
        }
        let weights =
            weights_of(matcher, operands, (&mut self.scratch.weights, &mut self.weighed))?;
        in_pairs(0..count, longest_run::<T>(), |run| {
            let product = |&[place, earlier]: &[u32; 2]| {
                weights[earlier as usize].clone() * own[place as usize].clone()
            };
            Ok(last.found[run].iter().map(product).fold(T::zero(), T::add))
        })
    }
}

/// For each match of all lists but the last, the product of their values. `known` has those of some `version`.
fn weights_of<'w, T: Scalar>(
    matcher: &Matcher,
    (_, values): Operands<'w, T>,
    (known, version): (&'w mut Vec<T>, &mut usize),
) -> Result<&'w [T]> {
    let earlier: &[Stage] = matcher.stages().split_last().map_or(&[], |(_, earlier)| earlier);
    let len = match earlier {
        [only] => return Ok(&values[only.list][only.nodes.start as usize..]),
        _ => earlier.last().map_or(0, |before| before.len),
    };
    if std::mem::replace(version, matcher.version) != matcher.version {
        known.clear();
        scratch::reserve(known, len)?;
        known.extend((0..len).map(|number| {
            let mut product = None;
            for_each_node(earlier, number, |list, node| {
                product = Some(times(product.take(), &values[list][node]))
            });
            product.expect("there are lists")
        }));
    }
    Ok(known)
}
