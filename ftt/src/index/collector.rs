//! Gathering entries that come in any order, checked against a shape.

use std::{array, mem};

use super::keys::Keys;
use super::keys::packing::Packing;
use super::pattern::{Pattern, natural_split};
use super::well_order::known::Order;
use super::well_order::{well_order_owned, well_order_wide};
use crate::base::axes::{PerAxis, contains};
use crate::base::memory;
use crate::error::error;
use crate::{Error, Result, Scalar};

pub struct Collector<T> {
    pub shape: PerAxis,
    pub split: usize,
    keys: Gathered,
    values: Vec<T>,
    seen: usize,
}

enum Gathered {
    Narrow { packing: Packing, keys: Vec<u64> },
    Wide { packings: [Packing; 2], keys: [Keys; 2] },
}

impl<T: Scalar> Collector<T> {
    /// `expected` entries are reserved for if that is possible; it may be wrong.
    pub fn new(shape: &[usize], expected: usize) -> Self {
        let split = natural_split(shape);
        let keys = if Order::is_narrow(shape, split) {
            Gathered::Narrow {
                packing: Packing::new(shape),
                keys: memory::with_capacity(expected).unwrap_or_default(),
            }
        } else {
            let packings = [Packing::new(&shape[..split]), Packing::new(&shape[split..])];
            Gathered::Wide { keys: [0, 1].map(|group| Keys::new(packings[group].words)), packings }
        };
        Self {
            shape: shape.into(),
            split,
            keys,
            values: memory::with_capacity(expected).unwrap_or_default(),
            seen: 0,
        }
    }

    /// Makes room for `more` entries at once, or fails.
    fn reserve(&mut self, more: usize) -> Result<()> {
        memory::reserve_exact(&mut self.values, more)?;
        match &mut self.keys {
            Gathered::Narrow { keys, .. } => memory::reserve_exact(keys, more),
            Gathered::Wide { keys, .. } => keys.iter_mut().try_for_each(|keys| {
                memory::reserve_exact(&mut keys.data, more.saturating_mul(keys.words))
            }),
        }
    }

    /// A collector with room for `count` entries, which are sure to come.
    pub fn with_room(shape: &[usize], count: usize) -> Result<Self> {
        let mut collector = Self::new(shape, 0);
        collector.reserve(count).map(|()| collector)
    }

    /// Entries of a narrow shape whose keys are packed already. No value may be zero.
    pub fn from_keys(shape: &[usize], keys: Vec<u64>, values: Vec<T>) -> Self {
        let keys = Gathered::Narrow { packing: Packing::new(shape), keys };
        Self { shape: shape.into(), split: natural_split(shape), keys, seen: values.len(), values }
    }

    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// The same entries with other values, none of which may be zero.
    pub fn mapped<U>(self, map: impl Fn(&T) -> U) -> Result<Collector<U>> {
        let Self { shape, split, keys, values, seen } = self;
        Ok(Collector { shape, split, keys, values: memory::collect(values.iter().map(map))?, seen })
    }

    #[inline]
    pub fn push(&mut self, coords: &[usize], value: T) -> Result<()> {
        if !contains(&self.shape, coords) {
            return Err(misplaced(&self.shape, coords, self.seen));
        }
        self.seen += 1;
        if value.is_zero() {
            return Ok(());
        }
        memory::reserve(&mut self.values, 1)?;
        match &mut self.keys {
            Gathered::Narrow { packing, keys } => memory::push(keys, packing.narrow_key(coords))?,
            Gathered::Wide { packings, keys } => {
                keys.iter_mut().try_for_each(|keys| memory::reserve(&mut keys.data, keys.words))?;
                packings[0].tuple_to_integer(&coords[..self.split], keys[0].push_zero()?);
                packings[1].tuple_to_integer(&coords[self.split..], keys[1].push_zero()?);
            }
        }
        self.values.push(value);
        Ok(())
    }

    /// [`push`](Self::push) for each of `entries`.
    #[inline]
    pub fn extend<C: AsRef<[usize]>>(
        &mut self,
        mut entries: impl Iterator<Item = (C, T)>,
    ) -> Result<()> {
        match self.shape.len() {
            2 => self.fill_room::<2, C>(&mut entries)?,
            3 => self.fill_room::<3, C>(&mut entries)?,
            _ => {}
        }
        entries.try_for_each(|(coords, value)| self.push(coords.as_ref(), value))
    }

    /// Takes entries until the reserved room is full. With the rank known, that is twice as fast.
    #[inline]
    fn fill_room<const RANK: usize, C: AsRef<[usize]>>(
        &mut self,
        entries: &mut impl Iterator<Item = (C, T)>,
    ) -> Result<()> {
        let Gathered::Narrow { packing, keys } = &mut self.keys else { return Ok(()) };
        let shape: [usize; RANK] = array::from_fn(|axis| self.shape[axis]);
        let shifts: [u8; RANK] = array::from_fn(|axis| packing.fields[axis].shift);
        let room = keys.capacity().min(self.values.capacity()) - keys.len();
        let (mut new_keys, mut values, mut seen) =
            (mem::take(keys), mem::take(&mut self.values), self.seen);
        for (coords, value) in entries.take(room) {
            let coords = coords.as_ref();
            let Some(coords) = coords.as_array::<RANK>().filter(|coords| contains(&shape, *coords))
            else {
                return Err(misplaced(&shape, coords, seen));
            };
            seen += 1;
            if !value.is_zero() {
                new_keys.push(
                    (0..RANK).fold(0, |key, axis| key | (coords[axis] as u64) << shifts[axis]),
                );
                values.push(value);
            }
        }
        (*keys, self.values, self.seen) = (new_keys, values, seen);
        Ok(())
    }

    /// Takes over the entries of a collector of the same shape.
    pub fn append(&mut self, other: Self) -> Result<()> {
        self.reserve(other.values.len())?;
        match (&mut self.keys, other.keys) {
            (Gathered::Narrow { keys, .. }, Gathered::Narrow { keys: more, .. }) => {
                keys.extend(more)
            }
            (Gathered::Wide { keys, .. }, Gathered::Wide { keys: more, .. }) => {
                keys.iter_mut().zip(more).for_each(|(keys, more)| keys.data.extend(more.data));
            }
            _ => unreachable!("the shapes are the same"),
        }
        self.values.extend(other.values);
        Ok(())
    }

    /// Well-orders the entries.
    #[inline(never)]
    pub fn finish(self) -> Result<(Pattern<'static>, Vec<T>)> {
        match self.keys {
            Gathered::Wide { keys, .. } => {
                well_order_wide(&self.shape, self.split, keys, self.values)
            }
            Gathered::Narrow { keys, .. } => {
                let mut order = Order::unknown(&self.shape, self.split);
                if keys.is_sorted_by(|a, b| a < b) {
                    order = Order { ascending_from: 0, duplicates: false, ..order };
                } else if keys.is_sorted_by_key(|key| key >> order.column_bits) {
                    order.ascending_from = order.column_bits;
                }
                well_order_owned(keys, self.values, order)
            }
        }
    }
}

#[cold]
fn misplaced(shape: &[usize], coords: &[usize], entry: usize) -> Error {
    if coords.len() != shape.len() {
        let count = ftt_plan::counted(coords.len(), "coordinate", "coordinates");
        return error!(
            Shape,
            "entry {entry} has {count}, {coords:?}, but the shape {shape:?} has rank {}",
            shape.len()
        );
    }
    let axis = (0..shape.len()).find(|&axis| coords[axis] >= shape[axis]).unwrap_or(0);
    let (coord, extent) = (coords[axis], shape[axis]);
    error!(
        Index,
        "entry {entry} at {coords:?} is out of range: axis {axis} has extent {extent}, and the coordinate is {coord}"
    )
}
