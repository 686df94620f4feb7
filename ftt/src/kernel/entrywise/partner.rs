//! What another tensor holds at the places of a tensor's stored values.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::places::Places;
use crate::base::axes::{PerAxis, cells, labels_where, picked, places_of, row_major_strides};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::sorting::sort_short;
use crate::index::blocks::map::BlockMap;
use crate::index::keys::packing::total_bits;
use crate::index::pattern::projection::{KeySource, Projection, packing_weights};
use crate::index::search::gallop;
use crate::kernel::blocks::operand::Blocks;
use crate::kernel::unary::convert::into_dense;
use crate::kernel::unary::regroup::permute;
use crate::kernel::{Cells, Dense, Held, Operand, Sparse};
use crate::{Result, Scalar, tuning};

/// The stored values of a tensor of any storage.
pub enum Contents<'a, T> {
    Plain(Operand<'a, T>),
    /// Packed.
    Blocks(&'a BlockMap, &'a [T]),
}

impl<'a, T: Scalar> Contents<'a, T> {
    /// Its values with their places, unless they are strided.
    pub fn in_order(&self) -> Option<(Places<'_>, &[T])> {
        Some(match self {
            Self::Plain(Operand::Dense(dense)) => {
                (Places::Cells(&dense.shape), dense.as_row_major()?)
            }
            Self::Plain(Operand::Sparse(sparse)) => {
                (Places::Entries(sparse.layout()), &sparse.values)
            }
            Self::Blocks(block_map, values) => (Places::Blocks(block_map), values),
        })
    }

    /// Blocks become entries, with the zeros that they store.
    pub fn into_operand(self) -> Result<Operand<'a, T>> {
        match self {
            Self::Plain(operand) => Ok(operand),
            Self::Blocks(block_map, values) => {
                let (block_map, data) =
                    (std::borrow::Cow::Borrowed(block_map), Held::Lent(Cells::new(values)));
                Blocks { block_map, data }.to_entries().map(Operand::Sparse)
            }
        }
    }
}

pub struct Partner<'a, U> {
    places: Places<'a>,
    way: Way<'a, U>,
}

enum Way<'a, U> {
    SideBySide(Contents<'a, U>),
    /// With a stride for each of the tensor's own axes.
    Strided(Dense<'a, U>),
    SameCuts(&'a BlockMap, &'a [U]),
    /// Over a dense tensor's cells.
    Spread(Sparse<'a, U>),
    /// Its axes are the first ones of a sparse tensor, so that the keys of both ascend.
    Merged(Sparse<'a, U>),
    /// With the own axis of each of its axes.
    Searched(Sparse<'a, U>, PerAxis),
}

/// The partner's values at some places, with zero where it stores none.
pub struct Beside<'a, U> {
    pub values: &'a [U],
    /// For each, the partner's number for it or [`ABSENT`]; empty if it stores all.
    found: &'a [usize],
}

const ABSENT: usize = usize::MAX;

impl<U> Beside<'_, U> {
    #[inline(always)]
    pub fn is_stored(&self, number: usize) -> bool {
        self.found.get(number) != Some(&ABSENT)
    }
}

struct Scratch<U> {
    own_keys: Vec<u64>,
    other_keys: Vec<u64>,
    found: Vec<usize>,
    values: Vec<U>,
}
scratch!(Scratch<U> { own_keys, other_keys, found, values });

impl<'a, U: Scalar> Partner<'a, U> {
    /// `other` has the shape of `places`.
    pub fn new(places: Places<'a>, other: Contents<'a, U>) -> Result<Self> {
        let way = match (places, other) {
            (_, other) if other.in_order().is_some_and(|(other, _)| places.is_same(other)) => {
                note(Choice::PartnerSideBySide);
                Way::SideBySide(other)
            }
            (Places::Blocks(own), Contents::Blocks(other, values)) if own.cuts == other.cuts => {
                note(Choice::PartnerWithSameCuts);
                Way::SameCuts(other, values)
            }
            (_, other) => {
                let axes: PerAxis = (0..places.shape().len()).collect();
                Self::way_of(places, other.into_operand()?, &axes)?
            }
        };
        Ok(Self { places, way })
    }

    /// Axis `n` of `other` lies along the axis `axes[n]` of `places`, no two along one. It is repeated along the
    /// rest, and where its extent is 1. It may count as stored where it is zero.
    pub fn repeated(
        places: Places<'a>,
        other: Contents<'a, U>,
        axes: &[usize],
        len: usize,
    ) -> Result<Self> {
        let shape = places.shape();
        let is_aligned = axes.iter().copied().eq(0..shape.len());
        if is_aligned && other.in_order().is_some_and(|(other, _)| other.shape() == shape) {
            return Self::new(places, other);
        }
        let mut other = other.into_operand()?;
        if !other.is_dense()
            && cells(other.shape()) <= tuning::few_cells() * (len + other.len()) as f64
        {
            other = Operand::Dense(into_dense(other)?);
        }
        Ok(Self { places, way: Self::way_of(places, other, axes)? })
    }

    fn way_of(places: Places<'_>, other: Operand<'a, U>, axes: &[usize]) -> Result<Way<'a, U>> {
        let (shape, all): (_, PerAxis) = (places.shape(), (0..axes.len()).collect());
        let long = labels_where(&all, &|axis| other.shape()[axis] != 1);
        let other = match other {
            Operand::Dense(dense) => {
                note(Choice::PartnerStrided);
                let mut strides = PerAxis::repeated(0, shape.len());
                long.iter().for_each(|&axis| strides[axes[axis]] = dense.strides[axis]);
                return Ok(Way::Strided(Dense { shape, strides, ..dense }));
            }
            Operand::Sparse(sparse) => sparse,
        };
        let (extents, axes) = (picked(&other.shape, &long), picked(axes, &long));
        let mut sorted = axes.clone();
        sort_short(&mut sorted, |&axis| axis);
        let other = permute(other.with_unit_axes(&extents), &places_of(&axes, &sorted))?;
        let mut own_long = (0..shape.len()).filter(|&axis| shape[axis] != 1);
        let is_leading = sorted.iter().all(|&axis| own_long.next() == Some(axis));
        Ok(match places {
            Places::Cells(_) if is_leading && own_long.next().is_none() => {
                note(Choice::PartnerSpread);
                Way::Spread(other)
            }
            Places::Entries(_) if is_leading && total_bits(&extents) < u64::BITS as usize => {
                Way::Merged(other)
            }
            _ => {
                note(Choice::PartnerSearched);
                Way::Searched(other, sorted)
            }
        })
    }

    /// Lends `body` what is beside some of the tensor's values, of which there is at least one.
    #[inline(never)]
    pub fn beside(&self, own: Range<usize>, body: &mut dyn FnMut(Beside<'_, U>)) -> Result<()> {
        if let Way::SideBySide(other) = &self.way {
            body(Beside { values: &other.in_order().expect("it was compared").1[own], found: &[] });
            return Ok(());
        }
        let mut scratch = Recycled::<Scratch<U>>::default();
        let Scratch { own_keys, other_keys, found, values } = &mut *scratch;
        scratch::pad_to(values, own.len())?;
        let values = &mut values[..own.len()];
        if let Way::Strided(dense) = &self.way {
            self.gather(dense, own, own_keys, values)?;
            body(Beside { values, found: &[] });
            return Ok(());
        }
        scratch::pad_to(found, own.len())?;
        let found = &mut found[..own.len()];
        found.fill(ABSENT);
        let stored: &[U] = match (&self.way, self.places) {
            (Way::SameCuts(other, stored), _) => {
                in_same_blocks(self.places, own, other, found);
                stored
            }
            (Way::Spread(other), _) => {
                let cells =
                    Projection::strided(other.layout(), 0, &row_major_strides(&other.shape));
                let entries = cells.search(own.start as u64..own.end as u64, 0);
                for (&cell, entry) in cells.keys(entries.clone(), other_keys)?.iter().zip(entries) {
                    found[cell as usize - own.start] = entry;
                }
                &other.values
            }
            (Way::Merged(other), Places::Entries(layout)) => {
                let long = (0..layout.shape.len()).filter(|&axis| layout.shape[axis] != 1);
                let (leading, all): (PerAxis, PerAxis) =
                    (long.take(other.shape.len()).collect(), (0..other.shape.len()).collect());
                let keys = Projection::new(layout, &packing_weights(layout.shape, &leading));
                merge(
                    keys.keys(own, own_keys)?,
                    &Projection::packed(other.layout(), &all),
                    other_keys,
                    found,
                )?;
                &other.values
            }
            (Way::Searched(other, axes), _) => {
                search(
                    self.places,
                    own,
                    &|coords| other.layout().find(&picked(coords, axes)),
                    found,
                );
                &other.values
            }
            _ => unreachable!("the other ways have returned"),
        };
        // One past the end stands for zero, which spares a branch that cannot be predicted.
        let zero = U::zero();
        for (slot, &entry) in values.iter_mut().zip(&*found) {
            let nearest = stored.get(entry.min(stored.len().wrapping_sub(1))).unwrap_or(&zero);
            slot.clone_from(select_unpredictable(entry == ABSENT, &zero, nearest));
        }
        body(Beside { values, found });
        Ok(())
    }

    /// Sets `slots` to what [`beside`](Self::beside) lends.
    pub fn copy_to(&self, own: Range<usize>, slots: &mut [U]) -> Result<()> {
        match &self.way {
            Way::Strided(dense) => {
                self.gather(dense, own, &mut Recycled::<Vec<u64>>::default(), slots)
            }
            _ => self.beside(own, &mut |beside| slots.clone_from_slice(beside.values)),
        }
    }

    fn gather(
        &self,
        dense: &Dense<'_, U>,
        own: Range<usize>,
        scratch: &mut Vec<u64>,
        mut slots: &mut [U],
    ) -> Result<()> {
        let cells = dense.cells();
        if let Places::Entries(layout) = self.places {
            let offsets = Projection::strided(layout, dense.origin, &dense.strides);
            for (slot, &offset) in slots.iter_mut().zip(offsets.keys(own, scratch)?) {
                slot.clone_from(&cells[offset as usize]);
            }
            return Ok(());
        }
        self.places.segments(own, &mut |segment| {
            segment.runs(dense.origin, &dense.strides, |first, stride, len| {
                let run = slots.split_off_mut(..len).expect("a slot for each value");
                match stride {
                    0 => run.fill(cells[first].clone()),
                    1 => run.clone_from_slice(cells.slice(first, len)),
                    _ => (0..).zip(run).for_each(|(step, slot)| {
                        slot.clone_from(&cells[first.wrapping_add_signed(step * stride)]);
                    }),
                }
            });
        });
        Ok(())
    }
}

fn in_same_blocks(
    places: Places<'_>,
    own: Range<usize>,
    other: &BlockMap,
    mut found: &mut [usize],
) {
    places.segments(own, &mut |segment| {
        let slots = found.split_off_mut(..segment.cells.len()).expect("a slot for each value");
        if let Some(number) = other.find(segment.block) {
            let origin = other.blocks[number].origin;
            slots.iter_mut().zip(segment.cells).for_each(|(slot, cell)| *slot = origin + cell);
        }
    });
}

fn search(
    places: Places<'_>,
    own: Range<usize>,
    find: &dyn Fn(&[usize]) -> Option<usize>,
    found: &mut [usize],
) {
    places.visit(own, found, |slot, _, coords| *slot = find(coords).unwrap_or(ABSENT));
}

/// Finds the ascending keys `own`, which may repeat, among those of `other`.
fn merge(
    own: &[u64],
    other: &Projection<'_>,
    scratch: &mut Vec<u64>,
    found: &mut [usize],
) -> Result<()> {
    let mut entries = other.search(own[0]..own[own.len() - 1] + 1, 0);
    if entries.len() > 4 * tuning::lopsided() * own.len() {
        note(Choice::PartnerGalloped);
        for (slot, &key) in found.iter_mut().zip(own) {
            entries.start = gallop(entries.clone(), |entry| other.key(entry) < key);
            if !entries.is_empty() && other.key(entries.start) == key {
                *slot = entries.start;
            }
        }
        return Ok(());
    }
    note(Choice::PartnerMerged);
    let (keys, mut a, mut b) = (other.keys(entries.clone(), scratch)?, 0, 0);
    while a < own.len() && b < keys.len() {
        let (left, right) = (own[a], keys[b]);
        found[a] = select_unpredictable(left == right, entries.start + b, ABSENT);
        a += usize::from(left <= right);
        b += usize::from(right < left);
    }
    Ok(())
}
