//! A product with a small result, of operands that are both sorted by a summed label: a Gram matrix.
//!
//! As matrices, both would be sorted, which costs far more than their few products. But they divide at
//! the same places into segments that meet only each other. Within a segment, one operand is entered in a
//! hash table by its shared labels, and each product goes straight to its cell.
//!
//! It costs one pass over both operands and a scattered addition for each product, so it suits few products an entry.

use std::ops::Range;

use super::pair::Pair;
use crate::base::axes::{cells, labels_where, picked};
use crate::base::choices::{Choice, note};
use crate::base::parallel::{self, Shared};
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::trace;
use crate::index::keys::packing::total_bits;
use crate::index::keys::slot_of;
use crate::index::pattern::projection::{KeySource, Projection, common_cuts};
use crate::kernel::Target;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::spill::{Spill, TermCounts};
use crate::scalar::accumulate;
use crate::{Result, Scalar, tuning};

/// Where each segment begins in both operands, and where the last ends.
pub struct HashJoin(Vec<[usize; 2]>);

struct Scratch {
    first_keys: Vec<u64>,
    first_cells: Vec<u64>,
    second_keys: Vec<u64>,
    second_cells: Vec<u64>,
    chains: Vec<u32>,
}
scratch!(Scratch { first_keys, first_cells, second_keys, second_cells, chains });

impl HashJoin {
    /// `None` if sorting suits the operands better.
    pub fn of<T>(pair: &Pair<'_, T>, out: &[usize], shape: &[usize]) -> Result<Option<Self>> {
        let operands = [&pair.first, &pair.second];
        let lens = operands.map(|operand| operand.tensor.len());
        let labels = pair.first.labels.iter().zip(&pair.second.labels);
        let leading = labels.take_while(|(first, second)| first == second).count();
        let entries = (lens[0] + lens[1]) as f64;
        let most_cells = (entries * tuning::few_cells())
            .min((tuning::joined_bytes() / size_of::<T>().max(1)) as f64);
        if leading == 0 || out.contains(&pair.first.labels[0]) || cells(shape) > most_cells {
            return Ok(None);
        }
        let shared = labels_where(&pair.first.labels, &|label| pair.second.has(label));
        let extents = picked(&pair.first.tensor.shape, &pair.first.axes_of(&shared));
        let products = lens[0] as f64 * lens[1] as f64 / cells(&extents);
        if total_bits(&extents) > u64::BITS as usize
            || products > tuning::hashed_products() * entries
        {
            return Ok(None);
        }
        let keys = operands.map(|operand| {
            Projection::packed(operand.tensor.layout(), &operand.axes_of(&shared[..leading]))
        });
        let segments = Self(common_cuts(&keys, lens)?);
        let is_cached = |entries: Range<usize>| entries.len() <= tuning::largest_bucket();
        let fit = (0..segments.len()).flat_map(|segment| segments.entries(segment)).all(is_cached);
        Ok(fit.then_some(segments))
    }

    fn len(&self) -> usize {
        self.0.len() - 1
    }

    fn entries(&self, segment: usize) -> [Range<usize>; 2] {
        [0, 1].map(|side| self.0[segment][side]..self.0[segment + 1][side])
    }

    pub fn multiply_into<T: Scalar>(
        &self,
        pair: &Pair<'_, T>,
        target: Target<'_, T>,
    ) -> Result<()> {
        let _span = trace::span("hash join", pair.len());
        note(Choice::HashJoin);
        let Pair { first, second, factors } = pair;
        let shared = labels_where(&first.labels, &|label| second.has(label));
        let keys = [first, second]
            .map(|operand| Projection::packed(operand.tensor.layout(), &operand.axes_of(&shared)));
        let mut second_strides = target.strides_of(&second.labels);
        second.axes_of(&shared).into_iter().for_each(|axis| second_strides[axis] = 0);
        let cells = [
            Projection::strided(first.tensor.layout(), 0, &target.strides_of(&first.labels)),
            Projection::strided(second.tensor.layout(), 0, &second_strides),
        ];
        let add_segment = |segment: usize,
                           scratch: &mut Scratch,
                           spill: &mut Option<Spill<'_, T>>,
                           out: &mut [T]| {
            let [probing, entered] = self.entries(segment);
            let table = Chains::new(
                keys[1].keys(entered.clone(), &mut scratch.second_keys)?,
                &mut scratch.chains,
            )?;
            let partners = (
                cells[1].keys(entered.clone(), &mut scratch.second_cells)?,
                &second.tensor.values[entered],
            );
            let wanted = keys[0].keys(probing.clone(), &mut scratch.first_keys)?;
            let own_cells = cells[0].keys(probing.clone(), &mut scratch.first_cells)?;
            for ((&key, &cell), value) in
                wanted.iter().zip(own_cells).zip(&first.tensor.values[probing])
            {
                table.for_each_match(key, |partner| {
                    let product = factors.product(value, &partners.1[partner]);
                    let cell = cell + partners.0[partner];
                    accumulate(&mut out[cell as usize], product);
                    // SAFETY: this part has all of `out`.
                    spill.as_mut().map_or(Ok(()), |spill| unsafe {
                        spill.count(&[cell], 1, &Shared::new(out))
                    })
                })?;
            }
            Ok(())
        };

        let entries = first.tensor.len() + second.tensor.len();
        let most_terms = first.most_terms(target.labels).min(second.most_terms(target.labels));
        let parts =
            (entries / 2 / target.data.len()).min(self.len()).clamp(1, tuning::most_parts());
        let (parts, meter) = (1 << parts.ilog2(), target.progress.meter(self.len()));
        sum_in_parts(target.data, target.prior, parts, 4 * entries, &|part, out| {
            let mut scratch = Recycled::<Scratch>::default();
            let counts = TermCounts::if_long::<T>(out.len(), most_terms)?;
            let mut spill = counts.as_ref().map(|counts| counts.spill(&[]));
            for segment in parallel::share(self.len(), parts, part) {
                add_segment(segment, &mut scratch, &mut spill, out)?;
                meter.advance(1)?;
            }
            // SAFETY: this part has all of `out`.
            spill.map_or(Ok(()), |spill| unsafe { spill.restore(&Shared::new(out)) })
        })
    }
}

/// A hash table of keys that may repeat. A link is a place in `keys` plus one, or zero at a chain's end.
struct Chains<'a> {
    keys: &'a [u64],
    heads: &'a [u32],
    links: &'a [u32],
}

impl<'a> Chains<'a> {
    fn new(keys: &'a [u64], scratch: &'a mut Vec<u32>) -> Result<Self> {
        let slots = (4 * keys.len() + 2).next_power_of_two();
        scratch::pad_to(scratch, slots + keys.len())?;
        let (heads, links) = scratch[..slots + keys.len()].split_at_mut(slots);
        heads.fill(0);
        for ((&key, link), place) in keys.iter().zip(&mut *links).zip(1..) {
            *link = std::mem::replace(&mut heads[slot_of(key, slots)], place);
        }
        Ok(Self { keys, heads, links })
    }

    #[inline(always)]
    fn for_each_match(&self, key: u64, mut visit: impl FnMut(usize) -> Result<()>) -> Result<()> {
        let mut link = self.heads[slot_of(key, self.heads.len())];
        while let Some(place) = (link as usize).checked_sub(1) {
            if self.keys[place] == key {
                visit(place)?;
            }
            link = self.links[place];
        }
        Ok(())
    }
}
