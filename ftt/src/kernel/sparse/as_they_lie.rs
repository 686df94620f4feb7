//! A product with a small result, of operands that both lie by a summed label: a Gram matrix.
//!
//! As matrices, both would be sorted, which costs far more than their few products. But they divide at
//! the same places into stretches that meet only each other. Within a stretch, one operand is entered in a
//! hash table by its shared labels, and each product goes straight to its cell.

use std::ops::Range;

use super::Pair;
use crate::index::keys::slot_of;
use crate::index::packing::total_bits;
use crate::index::projection::{KeySource, Projection, common_cuts};
use crate::index::{cells, picked};
use crate::kernel::Target;
use crate::kernel::operand::those;
use crate::kernel::parts::sum_in_parts;
use crate::recycle::{Recycled, scratch};
use crate::scalar::accumulate;
use crate::{Result, Scalar, memory, parallel, tuning};

/// Where each stretch begins in both operands, and where the last ends.
pub struct Stretches(Vec<[usize; 2]>);

struct Scratch {
    first_keys: Vec<u64>,
    first_cells: Vec<u64>,
    second_keys: Vec<u64>,
    second_cells: Vec<u64>,
    chains: Vec<u32>,
}
scratch!(Scratch { first_keys, first_cells, second_keys, second_cells, chains });

impl Stretches {
    /// `None` if sorting suits the operands better.
    pub fn of<T>(pair: &Pair<'_, T>, out: &[usize], shape: &[usize]) -> Result<Option<Self>> {
        let operands = [&pair.first, &pair.second];
        let lens = operands.map(|operand| operand.tensor.len());
        let labels = pair.first.labels.iter().zip(&pair.second.labels);
        let leading = labels.take_while(|(first, second)| first == second).count();
        let entries = (lens[0] + lens[1]) as f64;
        let most_cells =
            (entries / 2.0).min((2 * tuning::CACHED_BYTES / size_of::<T>().max(1)) as f64);
        if leading == 0 || out.contains(&pair.first.labels[0]) || cells(shape) > most_cells {
            return Ok(None);
        }
        let shared = those(&pair.first.labels, |label| pair.second.has(label));
        let extents = picked(&pair.first.tensor.shape, &pair.first.axes_of(&shared));
        let products = lens[0] as f64 * lens[1] as f64 / cells(&extents);
        if total_bits(&extents) > u64::BITS as usize || products > tuning::HASHED_PRODUCTS * entries
        {
            return Ok(None);
        }
        let keys = operands.map(|operand| {
            Projection::packed(operand.tensor.layout(), &operand.axes_of(&shared[..leading]))
        });
        let stretches = Self(common_cuts(&keys, lens)?);
        let is_cached = |entries: Range<usize>| entries.len() <= tuning::LARGEST_PIECE;
        let fit =
            (0..stretches.len()).flat_map(|stretch| stretches.entries(stretch)).all(is_cached);
        Ok(fit.then_some(stretches))
    }

    fn len(&self) -> usize {
        self.0.len() - 1
    }

    fn entries(&self, stretch: usize) -> [Range<usize>; 2] {
        [0, 1].map(|side| self.0[stretch][side]..self.0[stretch + 1][side])
    }

    pub fn multiply_into<T: Scalar>(
        &self,
        pair: &Pair<'_, T>,
        target: Target<'_, T>,
    ) -> Result<()> {
        let Pair { first, second, factors } = pair;
        let shared = those(&first.labels, |label| second.has(label));
        let keys = [first, second]
            .map(|operand| Projection::packed(operand.tensor.layout(), &operand.axes_of(&shared)));
        let mut second_strides = target.strides_of(&second.labels);
        second.axes_of(&shared).into_iter().for_each(|axis| second_strides[axis] = 0);
        let cells = [
            Projection::strided(first.tensor.layout(), 0, &target.strides_of(&first.labels)),
            Projection::strided(second.tensor.layout(), 0, &second_strides),
        ];
        let add_stretch = |stretch: usize, scratch: &mut Scratch, out: &mut [T]| {
            let [probing, entered] = self.entries(stretch);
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
                    accumulate(&mut out[(cell + partners.0[partner]) as usize], product);
                });
            }
            Ok(())
        };

        let entries = first.tensor.len() + second.tensor.len();
        let parts = (entries / 2 / target.data.len()).min(self.len()).clamp(1, tuning::MOST_PARTS);
        let (parts, meter) = (1 << parts.ilog2(), target.watch.meter(self.len()));
        sum_in_parts(target.data, target.prior, parts, 4 * entries, &|part, out| {
            let mut scratch = Recycled::<Scratch>::default();
            parallel::share(self.len(), parts, part).try_for_each(|stretch| {
                add_stretch(stretch, &mut scratch, out).and_then(|()| meter.advance(1))
            })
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
        memory::pad_to(scratch, slots + keys.len())?;
        let (heads, links) = scratch[..slots + keys.len()].split_at_mut(slots);
        heads.fill(0);
        for ((&key, link), place) in keys.iter().zip(&mut *links).zip(1..) {
            *link = std::mem::replace(&mut heads[slot_of(key, slots)], place);
        }
        Ok(Self { keys, heads, links })
    }

    #[inline(always)]
    fn for_each_match(&self, key: u64, mut visit: impl FnMut(usize)) {
        let mut link = self.heads[slot_of(key, self.heads.len())];
        while let Some(place) = (link as usize).checked_sub(1) {
            if self.keys[place] == key {
                visit(place);
            }
            link = self.links[place];
        }
    }
}
