//! One stable counting pass over all entries, on several threads.

use crate::base::parallel::{self, Shared};
use crate::base::{budget, memory, simd};
use crate::index::keys::packing::low_mask;
use crate::index::pattern::projection::KeySource;
use crate::index::pattern::{Pattern, Rows};
use crate::{Result, Scalar, tuning};

/// Sends each entry to its row, of which there are `bins`; within a row the order stays.
pub fn distribute<T: Scalar>(
    source: &dyn KeySource,
    values: &[T],
    bins: usize,
    column_bits: u32,
) -> Result<(Pattern<'static>, Vec<T>)> {
    let (bin_of, mask) = (move |key: u64| (key >> column_bits) as usize, low_mask(column_bits));
    let len = values.len();
    // Each thread has a counter for every bin, and these must not outgrow the entries.
    let threads = parallel::threads_for(2 * len).min((len / bins.max(1)).max(2));
    let blocks = |thread| parallel::blocks(parallel::share(len, threads, thread), tuning::block());

    // A charge must not depend on the threads, so the others' counters are their scratch.
    budget::charge(bins.saturating_mul(size_of::<usize>()))?;
    let mut cursors: Vec<usize> = Vec::new();
    memory::grow_uncharged(&mut cursors, threads * bins)?;
    cursors.resize(threads * bins, 0);

    let tasks = cursors.chunks_mut(bins.max(1)).enumerate();
    parallel::for_each_with(threads, tasks, |scratch, (thread, counts)| {
        for block in blocks(thread) {
            budget::check_cancelled()?;
            for &key in source.keys(block, scratch)? {
                counts[bin_of(key)] += 1;
            }
        }
        Ok(())
    })?;
    let offsets = counts_to_cursors(&mut cursors, bins)?;
    assert_eq!(offsets[bins], len);

    let (mut new_keys, mut new_values) = (memory::with_capacity(len)?, memory::with_capacity(len)?);
    let key_slots = Shared::new(&mut new_keys.spare_capacity_mut()[..len]);
    let value_slots = Shared::new(&mut new_values.spare_capacity_mut()[..len]);
    let tasks = cursors.chunks_mut(bins.max(1)).enumerate();
    parallel::for_each_with(threads, tasks, |scratch, (thread, cursors)| {
        let (mut places, key_slots, value_slots) =
            ([0; tuning::released::block()], key_slots.part(0), value_slots.part(0));
        for block in blocks(thread) {
            budget::check_cancelled()?;
            let keys = source.keys(block.clone(), scratch)?;
            // A loop of its own, so that no load waits for a store whose place is not yet known.
            for (place, &key) in places.iter_mut().zip(keys) {
                let cursor = &mut cursors[bin_of(key)];
                *place = std::mem::replace(cursor, *cursor + 1);
            }
            for ((&place, &key), value) in places.iter().zip(keys).zip(&values[block]) {
                // SAFETY: keys and bins come from this crate's integer code, never from a
                // scalar's, so they repeat those of the counting pass. Each thread's cursor thus
                // walks exactly the segment that was counted for it.
                unsafe {
                    key_slots.at(place).write((key & mask) as u32);
                    value_slots.at(place).write(value.clone());
                }
                // With hundreds of streams the processor no longer sees where each goes next.
                simd::prefetch(key_slots.as_raw(), place + 16);
                simd::prefetch(value_slots.as_raw(), place + 8);
            }
        }
        Ok(())
    })?;
    // SAFETY: those segments cover `0..len`, and every task ran to its end.
    unsafe {
        new_keys.set_len(len);
        new_values.set_len(len);
    }
    Ok((Pattern::new(Rows::All, offsets, new_keys), new_values))
}

/// Turns each thread's counts into its first place in each bin; returns the bins' offsets.
fn counts_to_cursors(counts: &mut [usize], bins: usize) -> Result<Vec<usize>> {
    let mut offsets: Vec<usize> = memory::zeros(bins + 1)?;
    for counts in counts.chunks_mut(bins.max(1)) {
        for (count, earlier) in counts.iter_mut().zip(&mut offsets) {
            *earlier += std::mem::replace(count, *earlier);
        }
    }
    let mut total = 0;
    for offset in &mut offsets {
        total += std::mem::replace(offset, total);
    }
    for cursors in counts.chunks_mut(bins.max(1)) {
        cursors.iter_mut().zip(&offsets).for_each(|(cursor, offset)| *cursor += offset);
    }
    Ok(offsets)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;
    use crate::base::budget::Budget;

    #[test]
    fn the_counters_are_charged() {
        let (keys, bins): (Vec<u64>, _) = ((0..1000).rev().collect(), 1000);
        let within = |limit| {
            let _entered = Budget::new(Some(limit)).enter();
            distribute(&keys, &keys, bins, 0)
                .map(|(_, values)| values.is_sorted())
                .map_err(|error| error.kind())
        };
        let result =
            size_of::<usize>() * (bins + 1) + (size_of::<u32>() + size_of::<u64>()) * keys.len();
        assert_eq!(within(result), Err(ErrorKind::MemoryLimit));
        assert_eq!(within(result + size_of::<usize>() * bins), Ok(true));
    }
}
