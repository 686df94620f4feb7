//! Sparse rows times dense data: each result row is summed in registers and written once.

use std::array;

use super::isa::{CHAINS, Isa};
use crate::kernel::Cells;
use crate::scalar::{Factors, accumulate, take};
use crate::{Scalar, simd, tuning};

/// Consecutive sparse rows, whose entries each name a place in `dense`.
pub struct Rows<'a, T, Place> {
    /// One more than there are rows. The first is the entry that `places` and `values` start with.
    pub offsets: &'a [usize],
    pub places: &'a [Place],
    pub values: &'a [T],
    pub dense: Cells<'a, T>,
    /// Sparse, then dense.
    pub factors: Factors,
}

impl<T, Place> Rows<'_, T, Place> {
    #[inline(always)]
    fn iter(&self) -> impl Iterator<Item = (&[Place], &[T])> {
        let first = self.offsets[0];
        self.offsets.windows(2).map(move |row| {
            let entries = row[0] - first..row[1] - first;
            (&self.places[entries.clone()], &self.values[entries])
        })
    }
}

#[inline(always)]
pub fn store<T: Scalar>(slot: &mut T, value: T, add: bool) {
    if add { accumulate(slot, value) } else { *slot = value }
}

/// One number for each row: its dot product with `dense`.
#[inline(always)]
pub fn dot_rows<T: Scalar, I: Isa<T>>(isa: I, rows: &Rows<'_, T, u32>, out: &mut [T], add: bool) {
    const STREAMED_AHEAD: usize = 256;
    let Rows { offsets, places, values, dense, factors } = *rows;

    let add_chunk = |sums: &mut [T; CHAINS], values: [T; CHAINS], others: [T; CHAINS]| {
        for chain in 0..CHAINS {
            let (left, right) = factors.arrange(&values[chain], &others[chain]);
            sums[chain] = isa.mul_add(left, right, take(&mut sums[chain]));
        }
    };
    let gathered = |places: &[u32; CHAINS]| {
        array::from_fn(
            #[inline(always)]
            |chain| dense[places[chain] as usize].clone(),
        )
    };
    let (mut places, mut values) = (places, &values[..places.len()]);
    for (row, slot) in offsets.windows(2).zip(out) {
        let (len, mut done, mut total) = (row[1] - row[0], 0, T::zero());
        simd::prefetch(values, STREAMED_AHEAD);
        simd::prefetch(places, STREAMED_AHEAD);
        // Rows of uneven lengths lose their time to mispredicted branches. So a row's last chunk is a whole
        // one too, with blanks for what belongs to the next row.
        let blanks = I::VECTORIZED && size_of::<T>() <= 8 && len + CHAINS <= places.len();
        if blanks || len >= 4 * CHAINS {
            let mut sums: [T; CHAINS] = array::from_fn(|_| T::zero());
            done = len.saturating_sub(1) / CHAINS * CHAINS;
            for (places, values) in
                places[..done].as_chunks().0.iter().zip(values[..done].as_chunks::<CHAINS>().0)
            {
                simd::prefetch(values, STREAMED_AHEAD + CHAINS);
                add_chunk(&mut sums, values.clone(), gathered(places));
            }
            if let (true, Some(places), Some(values)) =
                (blanks, places[done..].first_chunk(), values[done..].first_chunk::<CHAINS>())
            {
                add_chunk(
                    &mut sums,
                    isa.keep_first(values.clone(), len - done),
                    isa.keep_first(gathered(places), len - done),
                );
                done = len;
            }
            let [a, b, c, d] = sums;
            total = (a + c) + (b + d);
        }
        for entry in done..len {
            let (left, right) = factors.arrange(&values[entry], &dense[places[entry] as usize]);
            total = isa.mul_add(left, right, total);
        }
        store(slot, total, add);
        (places, values) = (&places[len..], &values[len..]);
    }
}

/// `width` numbers for each row: the sum of its values times the stretches of `dense` they name.
#[inline(always)]
pub fn combine_rows<T: Scalar, I: Isa<T>>(
    isa: I,
    rows: &Rows<'_, T, u64>,
    width: usize,
    out: &mut [T],
    add: bool,
) {
    let scattered = rows.dense.len() * size_of::<T>() > tuning::CACHED_BYTES;
    let mut upcoming =
        rows.places.get(tuning::PREFETCH_DISTANCE / 2..).filter(|_| scattered).unwrap_or_default();
    for (row, out) in rows.iter().zip(out.chunks_exact_mut(width)) {
        let mut done = 0;
        macro_rules! panels {
            ($($lanes:literal)*) => {$(
                // The last panel may reach back over finished columns, which saves narrower passes.
                while $lanes <= width && width - done > $lanes / 2 + $lanes / 4 {
                    let start = done.min(width - $lanes);
                    let sums = panel::<T, $lanes>(isa, rows, row, upcoming, start);
                    if start == done || !add {
                        out[start..start + $lanes].iter_mut().zip(sums).for_each(|(slot, sum)| store(slot, sum, add));
                    } else {
                        out[start..].iter_mut().zip(sums).skip(done - start).for_each(|(slot, sum)| accumulate(slot, sum));
                    }
                    done = start + $lanes;
                }
            )*};
        }
        if I::VECTORIZED {
            if 64 * size_of::<T>() <= I::REGISTER_BYTES / 2 {
                panels!(64);
            }
            if 32 * size_of::<T>() <= I::REGISTER_BYTES / 2 {
                panels!(32);
            }
            panels!(16);
        }
        panels!(8 4 1);
        upcoming = upcoming.get(row.0.len()..).unwrap_or_default();
    }
}

#[inline(always)]
fn panel<T: Scalar, const LANES: usize>(
    isa: impl Isa<T>,
    rows: &Rows<'_, T, u64>,
    (places, values): (&[u64], &[T]),
    upcoming: &[u64],
    start: usize,
) -> [T; LANES] {
    let mut sums: [T; LANES] = array::from_fn(|_| T::zero());
    for (entry, (&place, value)) in places.iter().zip(values).enumerate() {
        if let Some(&later) = upcoming.get(entry) {
            simd::prefetch_stretch(rows.dense.as_raw(), later as usize + start, LANES);
        }
        let stretch: &[T; LANES] = rows.dense.chunk(place as usize + start);
        for lane in 0..LANES {
            let (left, right) = rows.factors.arrange(value, &stretch[lane]);
            sums[lane] = isa.mul_add(left, right, take(&mut sums[lane]));
        }
    }
    sums
}

/// Entries that each name a stretch of `dense`, and the first of as many cells.
pub struct Scattered<'a, T> {
    pub places: &'a [u64],
    pub cells: &'a [u64],
    pub values: &'a [T],
    pub dense: Cells<'a, T>,
    /// Sparse, then dense.
    pub factors: Factors,
}

/// Adds each entry's value times its stretch to its `width` cells.
#[inline(always)]
pub fn add_stretches<T: Scalar, I: Isa<T>>(
    isa: I,
    entries: &Scattered<'_, T>,
    width: usize,
    out: &mut [T],
) {
    let Scattered { places, cells, values, dense, factors } = *entries;
    for ((value, &place), &cell) in values.iter().zip(places).zip(cells) {
        let (mut slots, mut stretch) =
            (&mut out[cell as usize..][..width], dense.stretch(place as usize, width));
        macro_rules! panels {
            ($($lanes:literal)*) => {$(
                while let Some((others, rest)) = stretch.split_first_chunk::<$lanes>() {
                    let sums;
                    (sums, slots) = slots.split_first_chunk_mut::<$lanes>().expect("as many");
                    *sums = array::from_fn(#[inline(always)] |lane| {
                        let (left, right) = factors.arrange(value, &others[lane]);
                        isa.mul_add(left, right, take(&mut sums[lane]))
                    });
                    stretch = rest;
                    // Or the compiler vectorizes across the turns of this loop, with gathers.
                    std::hint::black_box(());
                }
            )*};
        }
        if I::VECTORIZED {
            panels!(16 8 4);
        }
        panels!(1);
    }
}
