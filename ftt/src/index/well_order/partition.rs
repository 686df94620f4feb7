//! Dividing entries in no order into buckets that fit the cache.
//!
//! Sending each entry straight to its bucket would write to thousands of pages by turns. So each
//! chunk of entries is grouped by bucket where it lies, within the cache, and a bucket later fetches
//! its share of every chunk.

use std::ops::Range;

use crate::base::scratch::{self, Recycled, scratch};
use crate::base::{memory, parallel, simd, trace};
use crate::index::pattern::projection::KeySource;
use crate::{Result, Scalar, tuning};

/// A division of the key range into buckets of about equal numbers of entries, from a sample.
struct Splitters {
    least: u64,
    shift: u32,
    bucket_of_bin: Vec<u16>,
    buckets: usize,
}

impl Splitters {
    fn sampled(keys: &dyn KeySource, len: usize, settled_below: u32) -> Result<Self> {
        const SAMPLES_PER_BUCKET: usize = 8;
        let wanted = len.div_ceil(tuning::chunk()).min(tuning::most_buckets());
        let count = (wanted * SAMPLES_PER_BUCKET).min(len);
        let mut sample =
            memory::collect((0..count).map(|n| keys.key(parallel::share(len, count, n).start)))?;
        sample.sort_unstable();
        let bins = (count / 2).next_power_of_two().max(1024);
        let spread = u64::BITS - (sample[count - 1] - sample[0]).leading_zeros();
        // Keys that tie in the sorted bits stay in one bucket, and so in their first order.
        let shift = spread.saturating_sub(bins.ilog2()).max(settled_below);
        let least = sample[0] >> shift;
        let before = |bin| sample.partition_point(|&key| (key >> shift) - least < bin);
        let bucket_of_bin =
            memory::collect((0..bins).map(|bin| (before(bin as u64) / SAMPLES_PER_BUCKET) as u16))?;
        Ok(Self { least, shift, bucket_of_bin, buckets: wanted + 1 })
    }

    /// Finds each key's place in a chunk that is grouped by bucket, and where each bucket `ends` there.
    fn place(&self, keys: &[u64], ends: &mut [u32], places: &mut Vec<u32>) -> Result<()> {
        scratch::pad_to(places, keys.len())?;
        let (places, table) = (&mut places[..keys.len()], &self.bucket_of_bin[..]);
        let last_bin = table.len() as u64 - 1;
        for (place, key) in places.iter_mut().zip(keys) {
            let bin = (key >> self.shift).saturating_sub(self.least).min(last_bin);
            *place = table[bin as usize].into();
            ends[*place as usize] += 1;
        }
        let mut total = 0;
        for end in &mut *ends {
            total += std::mem::replace(end, total);
        }
        for place in places {
            let cursor = &mut ends[*place as usize];
            *place = std::mem::replace(cursor, *cursor + 1);
        }
        Ok(())
    }
}

struct Chunk<'a, T> {
    keys: &'a mut [u64],
    values: &'a mut [T],
    ends: &'a mut [u32],
}

impl<T: Scalar> Chunk<'_, T> {
    /// Takes these entries, grouped by bucket.
    fn fill(
        self,
        splitters: &Splitters,
        keys: &[u64],
        values: &[T],
        places: &mut Vec<u32>,
    ) -> Result<()> {
        splitters.place(keys, self.ends, places)?;
        places.iter().zip(keys).for_each(|(&place, &key)| self.keys[place as usize] = key);
        places
            .iter()
            .zip(values)
            .for_each(|(&place, value)| self.values[place as usize].clone_from(value));
        Ok(())
    }
}

struct ChunkScratch<T> {
    keys: Vec<u64>,
    values: Vec<T>,
    places: Vec<u32>,
}
scratch!(ChunkScratch<T> { keys, values, places });

type FillChunk<'a, T> =
    dyn Fn(Range<usize>, Chunk<'_, T>, &mut ChunkScratch<T>) -> Result<()> + Sync + 'a;

pub struct Partition<T> {
    pub buckets: usize,
    chunk: usize,
    /// For each chunk, the end of each bucket's share.
    ends: Vec<u32>,
    keys: Vec<u64>,
    values: Vec<T>,
}

impl<T: Scalar> Partition<T> {
    /// Keys that agree from bit `settled_below` up keep their order.
    #[inline(never)]
    pub fn new(source: &dyn KeySource, old_values: &[T], settled_below: u32) -> Result<Self> {
        let len = old_values.len();
        let splitters = Splitters::sampled(source, len, settled_below)?;
        Self::by_chunks(
            &splitters,
            memory::zeros(len)?,
            memory::zeros(len)?,
            &|entries, chunk, scratch| {
                let old_keys = source.keys(entries.clone(), &mut scratch.keys)?;
                chunk.fill(&splitters, old_keys, &old_values[entries], &mut scratch.places)
            },
        )
    }

    /// [`new`](Self::new) within the entries' own buffers, which saves faulting in as many pages again.
    #[inline(never)]
    pub fn in_place(keys: Vec<u64>, values: Vec<T>, settled_below: u32) -> Result<Self> {
        let splitters = Splitters::sampled(&keys, values.len(), settled_below)?;
        Self::by_chunks(
            &splitters,
            keys,
            values,
            &|_, chunk, ChunkScratch { keys, values, places }| {
                scratch::assign(keys, chunk.keys)?;
                scratch::assign(values, chunk.values)?;
                chunk.fill(&splitters, keys, values, places)
            },
        )
    }

    fn by_chunks(
        splitters: &Splitters,
        mut keys: Vec<u64>,
        mut values: Vec<T>,
        fill: &FillChunk<'_, T>,
    ) -> Result<Self> {
        let _span = trace::span("partition into buckets", values.len());
        let (len, buckets) = (values.len(), splitters.buckets);
        let chunk = (buckets * tuning::shortest_share()).max(tuning::chunk());
        let mut ends = memory::zeros(len.div_ceil(chunk) * buckets)?;
        let chunks =
            keys.chunks_mut(chunk).zip(values.chunks_mut(chunk)).zip(ends.chunks_mut(buckets));
        parallel::for_each_with(
            parallel::threads_for(4 * len),
            parallel::blocks(0..len, chunk).zip(chunks),
            |scratch: &mut Recycled<ChunkScratch<T>>, (entries, ((keys, values), ends))| {
                fill(entries, Chunk { keys, values, ends }, scratch)
            },
        )?;
        Ok(Self { buckets, chunk, ends, keys, values })
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    fn shares(&self, bucket: usize) -> impl Iterator<Item = Range<usize>> + Clone {
        self.ends.chunks(self.buckets).enumerate().map(move |(chunk, ends)| {
            let start = bucket.checked_sub(1).map_or(0, |before| ends[before]);
            chunk * self.chunk + start as usize..chunk * self.chunk + ends[bucket] as usize
        })
    }

    pub fn len_of(&self, bucket: usize) -> usize {
        self.shares(bucket).map(|share| share.len()).sum()
    }

    /// Replaces `keys` and `values` by the entries of one bucket, in their first order.
    pub fn fetch(&self, bucket: usize, keys: &mut Vec<u64>, values: &mut Vec<T>) -> Result<()> {
        const CHUNKS_AHEAD: usize = 4;
        let (shares, len) = (self.shares(bucket), self.len_of(bucket));
        keys.clear();
        values.clear();
        scratch::reserve(keys, len)?;
        scratch::reserve(values, len)?;
        let mut upcoming = shares.clone().skip(CHUNKS_AHEAD);
        for share in shares {
            if let Some(later) = upcoming.next() {
                simd::prefetch_segment(&self.keys[..], later.start, tuning::shortest_share());
                simd::prefetch_segment(&self.values[..], later.start, tuning::shortest_share());
            }
            keys.extend_from_slice(&self.keys[share.clone()]);
            values.extend_from_slice(&self.values[share]);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;
    use crate::base::budget::Budget;

    #[test]
    fn the_sample_and_its_table_are_charged() {
        let keys: Vec<u64> = (0..4 * tuning::chunk() as u64).rev().collect();
        let within = |limit| {
            let _entered = Budget::new(Some(limit)).enter();
            Splitters::sampled(&keys, keys.len(), 0)
                .map(|splitters| splitters.buckets)
                .map_err(|error| error.kind())
        };
        let both = 32 * size_of::<u64>() + 1024 * size_of::<u16>();
        assert_eq!((within(both - 1), within(both)), (Err(ErrorKind::MemoryLimit), Ok(5)));
    }
}
