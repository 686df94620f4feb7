//! Regrouping a prepared tensor, which sorts it only once for each order of axes.
//!
//! The first call sorts the entries' numbers, and keeps the new pattern with where each entry came from. The tensor's
//! own values are kept in that order too. Any others on its pattern cost one scattered read each.

use std::sync::OnceLock;

use crate::base::choices::{Choice, note};
use crate::base::{memory, parallel, trace};
use crate::index::pattern::Pattern;
use crate::index::pattern::memo::Memo;
use crate::kernel::{HeldPattern, Sparse, Values};
use crate::{Result, Scalar, tuning};

struct Regrouped<T> {
    pattern: Pattern<'static>,
    /// Empty if no entry moves.
    sources: Vec<u32>,
    values: OnceLock<Vec<T>>,
}

impl<'a, T> Sparse<'a, T> {
    /// Its pattern's memo, if it is prepared and its entries can be numbered.
    #[inline]
    pub fn memo(&self) -> Option<&'a Memo> {
        let HeldPattern::Borrowed(pattern) = self.pattern else { return None };
        pattern.remembered.memo().filter(|_| u32::try_from(self.len()).is_ok())
    }

    /// Whether its values are those of the tensor that holds `memo`.
    pub fn has_values_of(&self, memo: &Memo) -> bool {
        matches!(self.values, Values::Borrowed(values) if memo.values_at == Some(values.as_ptr().addr()))
    }
}

/// Tells `memo` that its tensor now has these values.
pub fn set_values<T: 'static>(memo: &mut Memo, values: &[T]) {
    memo.values_at = Some(values.as_ptr().addr());
    memo.for_each_mut(|regrouped: &mut Regrouped<T>| drop(regrouped.values.take()));
}

/// Regroups a tensor, with no sum.
pub type Regroup<'r> = dyn for<'s> Fn(Sparse<'s, f64>) -> Result<Sparse<'s, f64>> + 'r;

/// What `regroup`, which `key` stands for, makes of `source`. That has `shape` and `split`.
#[inline(never)]
pub fn regrouped<'a, T: Scalar>(
    source: Sparse<'a, T>,
    memo: &'a Memo,
    (key, regroup): (&[u64], &Regroup<'_>),
    (shape, split): (&[usize], usize),
) -> Result<Sparse<'a, T>> {
    let known: &Regrouped<T> = memo.get_or_make(key, || {
        let (pattern, sources) =
            sorted_numbers(&source.shape, source.split, &source.pattern, memo, regroup)?;
        Ok(Regrouped { pattern, sources, values: OnceLock::new() })
    })?;
    let values = if known.sources.is_empty() {
        source.values
    } else if source.has_values_of(memo) {
        note(Choice::PreparedValues);
        if known.values.get().is_none() {
            let _ = known.values.set(gathered(&source.values, &known.sources)?);
        }
        Values::Borrowed(known.values.get().expect("just set"))
    } else {
        note(Choice::PreparedOrder);
        Values::Owned(gathered(&source.values, &known.sources)?)
    };
    Ok(Sparse {
        shape: shape.into(),
        split,
        pattern: HeldPattern::Borrowed(&known.pattern),
        values,
    })
}

/// The numbers go as `f64`, whose kernels are compiled with the library.
fn sorted_numbers(
    shape: &[usize],
    split: usize,
    pattern: &Pattern<'_>,
    memo: &Memo,
    regroup: &Regroup<'_>,
) -> Result<(Pattern<'static>, Vec<u32>)> {
    let values =
        Values::Owned(memory::collect((0..pattern.len()).map(|entry| (entry + 1) as f64))?);
    let sorted = regroup(Sparse {
        shape: shape.into(),
        split,
        pattern: HeldPattern::Borrowed(pattern),
        values,
    })?;
    let moved = if sorted.values.is_sorted() { &[] } else { &sorted.values[..] };
    let sources = memory::collect(moved.iter().map(|&number| number as u32 - 1))?;
    let mut pattern = sorted.pattern.into_owned()?;
    pattern.remembered.0 = Some(Memo::fresh(Some(memo)));
    Ok((pattern, sources))
}

fn gathered<T: Scalar>(values: &[T], sources: &[u32]) -> Result<Vec<T>> {
    let _span = trace::span("move values to a known order", sources.len());
    let mut moved: Vec<T> = memory::zeros(sources.len())?;
    let tasks = moved.chunks_mut(tuning::chunk()).zip(sources.chunks(tuning::chunk()));
    parallel::for_each(parallel::threads_for(2 * sources.len()), tasks, |(moved, sources)| {
        moved
            .iter_mut()
            .zip(sources)
            .for_each(|(slot, &source)| slot.clone_from(&values[source as usize]));
        Ok(())
    })?;
    Ok(moved)
}
