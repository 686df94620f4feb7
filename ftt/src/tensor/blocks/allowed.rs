//! Listing the blocks that charges allow, without trying every combination of sectors.
//!
//! Blocks that agree in the charge of their first axes can be completed in the same ways. So each such partial charge
//! is looked at once, and the blocks are the paths through them that end at the total.

use std::collections::HashMap;

use super::layout::Charges;
use super::{BlockLayout, Charge, ChargedAxis};
use crate::Result;
use crate::base::axes::{PerAxis, advance, volume};
use crate::base::choices::count_work;
use crate::base::memory;
use crate::error::error;

/// One charge of the axes so far.
#[derive(Default)]
struct Partial {
    /// Sectors of the next axis, each with the partial charge that it leads to.
    steps: Vec<[usize; 2]>,
    completions: usize,
}

impl BlockLayout {
    /// In lexicographic order.
    pub(super) fn allowed_blocks(&self) -> Result<Vec<PerAxis>> {
        let (counts, mut block) = (self.counts(), PerAxis::repeated(0, self.cuts.len()));
        let too_many = || error!(TooLarge, "{:?} blocks are too many to visit", &counts[..]);
        let Some(charges) = self.charges.as_ref().filter(|_| !counts.is_empty()) else {
            let all = volume(&counts).ok_or_else(too_many)?;
            let mut blocks = memory::with_capacity(all).map_err(|_| too_many())?;
            for _ in 0..all {
                blocks.extend(self.forbids(&block).is_none().then(|| block.clone()));
                advance(&mut block, &counts);
            }
            return Ok(blocks);
        };
        let levels = partial_charges(charges)?;
        let mut blocks = memory::with_capacity(levels[0][0].completions).map_err(|_| too_many())?;
        let mut path = vec![levels[0][0].steps.iter()];
        while let Some(steps) = path.last_mut() {
            let Some(&[sector, next]) = steps.next() else {
                path.pop();
                continue;
            };
            count_work(1);
            block[path.len() - 1] = sector;
            match levels.get(path.len()) {
                Some(level) => path.push(level[next].steps.iter()),
                None => blocks.push(block.clone()),
            }
        }
        Ok(blocks)
    }
}

/// Those before each axis, with only the steps that can be completed.
fn partial_charges(Charges { axes, total, .. }: &Charges) -> Result<Vec<Vec<Partial>>> {
    let flows = |axis: &ChargedAxis| -> Vec<Charge> {
        axis.sectors()
            .iter()
            .map(|(charge, _)| total.neutral().with(charge, axis.direction()))
            .collect()
    };
    let flows: Vec<_> = axes.iter().map(flows).collect();
    let (last, earlier) = flows.split_last().expect("there is an axis");
    // What the axes from here on must add up to.
    let (mut levels, mut missing) = (Vec::new(), vec![total.clone()]);
    for (axis, sectors) in earlier.iter().enumerate() {
        let (reach, mut numbers, mut later) =
            (Reach::of(&flows[axis + 1..], total), HashMap::new(), Vec::new());
        let mut level = memory::collect(missing.iter().map(|_| Partial::default()))?;
        for (partial, missing) in level.iter_mut().zip(missing) {
            count_work(sectors.len());
            let rests = sectors.iter().map(|flow| missing.clone() - flow.clone()).enumerate();
            for (sector, rest) in rests.filter(|(_, rest)| reach.may_give(rest)) {
                let next = *numbers.entry(rest.clone()).or_insert(later.len());
                if next == later.len() {
                    memory::push(&mut later, rest)?;
                }
                memory::push(&mut partial.steps, [sector, next])?;
            }
        }
        levels.push(level);
        missing = later;
    }

    let mut sectors = HashMap::<_, Vec<_>>::new();
    last.iter()
        .enumerate()
        .for_each(|(sector, flow)| sectors.entry(flow).or_default().push([sector, 0]));
    let ends = missing.iter().map(|missing| sectors.remove(missing).unwrap_or_default());
    levels.push(memory::collect(ends.map(|steps| Partial { completions: steps.len(), steps }))?);
    for axis in (0..earlier.len()).rev() {
        let [level, later] = levels.get_disjoint_mut([axis, axis + 1]).expect("two levels");
        for Partial { steps, completions } in level {
            steps.retain(|&[_, next]| later[next].completions > 0);
            *completions =
                steps.iter().fold(0, |sum, &[_, next]| later[next].completions.saturating_add(sum));
        }
    }
    Ok(levels)
}

/// For each factor of U(1), the least and the greatest sum of some axes' charges.
struct Reach(Vec<Option<[i64; 2]>>);

impl Reach {
    fn of(flows: &[Vec<Charge>], group: &Charge) -> Self {
        let bounds = |factor: usize| {
            flows.iter().try_fold([0i64; 2], |[least, most], sectors| {
                let values = sectors.iter().map(|flow| flow.0[factor].value);
                Some([least.checked_add(values.clone().min()?)?, most.checked_add(values.max()?)?])
            })
        };
        Self(
            (0..group.0.len())
                .map(|factor| bounds(factor).filter(|_| group.0[factor].order == 0))
                .collect(),
        )
    }

    fn may_give(&self, charge: &Charge) -> bool {
        self.0.iter().zip(charge.values()).all(|(bounds, value)| {
            bounds.is_none_or(|[least, most]| (least..=most).contains(&value))
        })
    }
}
