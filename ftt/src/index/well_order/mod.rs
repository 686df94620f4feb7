//! Well-ordering: sorting entries by key, summing duplicates and dropping the zeros that leaves.
//!
//! Only the bits that are out of order are sorted on. A small row space takes one counting pass
//! straight into place. Otherwise the entries are cut into buckets that fit the cache, by one pass
//! unless their leading bits are in order already, and each bucket is sorted by itself.

pub mod bucket;
mod counting_sort;
pub mod known;
pub mod merge;
mod partition;

use std::sync::Arc;

use self::bucket::BucketSorter;
use self::counting_sort::distribute;
use self::known::Order;
use self::partition::Partition;
use super::keys::Keys;
use super::keys::packing::{bits_for, key_space, total_bits};
use super::pattern::assemble::{Job, Run, Worker, assemble};
use super::pattern::projection::KeySource;
use super::pattern::{COLUMN_BITS, Pattern, Rows};
use super::search::gallop;
use crate::base::budget::{LargeScratch, Mark};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{Recycled, scratch};
use crate::base::{memory, trace};
use crate::{Result, Scalar, tuning};

/// Well-orders the entries that `keys` and `values` describe. None of the values may be zero.
///
/// Both are dropped as soon as they are no longer needed, which lowers the peak if they are owned.
pub fn well_order<T: Scalar>(
    keys: impl KeySource,
    values: impl AsRef<[T]>,
    order: Order,
) -> Result<(Pattern<'static>, Vec<T>)> {
    if let Some(done) = without_partition(&keys, values.as_ref(), order)? {
        return Ok(done);
    }
    note(Choice::SortByPartition);
    let partition = Partition::new(&keys, values.as_ref(), order.settled_below)?;
    drop((keys, values));
    sort_partition(&partition, order)
}

/// [`well_order`] for entries whose buffers may be reused.
pub fn well_order_owned<T: Scalar>(
    keys: Vec<u64>,
    values: Vec<T>,
    order: Order,
) -> Result<(Pattern<'static>, Vec<T>)> {
    match without_partition(&keys, &values, order)? {
        Some(done) => Ok(done),
        None => {
            note(Choice::SortByPartitionInPlace);
            sort_partition(&Partition::in_place(keys, values, order.settled_below)?, order)
        }
    }
}

#[inline(never)]
fn without_partition<T: Scalar>(
    keys: &dyn KeySource,
    values: &[T],
    order: Order,
) -> Result<Option<(Pattern<'static>, Vec<T>)>> {
    if let Some(done) = by_counting_rows(keys, values, order)? {
        return Ok(Some(done));
    }
    let Some(cuts) = cuts_in_place(keys, values.len(), order)? else { return Ok(None) };
    note(Choice::SortInBuckets);
    let longest = || cuts.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0);
    let sorted =
        sort_buckets(values.len(), cuts.len() - 1, &longest, order, &|bucket, scratch, run| {
            let entries = cuts[bucket]..cuts[bucket + 1];
            scratch.sorter.sort_into(
                keys.keys(entries.clone(), &mut scratch.keys)?,
                &values[entries],
                order,
                run,
            )
        });
    sorted.map(Some)
}

#[inline(never)]
fn sort_partition<T: Scalar>(
    partition: &Partition<T>,
    order: Order,
) -> Result<(Pattern<'static>, Vec<T>)> {
    let longest =
        || (0..partition.buckets).map(|bucket| partition.len_of(bucket)).max().unwrap_or(0);
    sort_buckets(partition.len(), partition.buckets, &longest, order, &|bucket, scratch, run| {
        partition.fetch(bucket, &mut scratch.keys, &mut scratch.values)?;
        scratch.sorter.sort_into(&scratch.keys, &scratch.values, order, run)
    })
}

/// One pass straight into place, if only the rows are out of order and they are few.
fn by_counting_rows<T: Scalar>(
    keys: &dyn KeySource,
    values: &[T],
    order: Order,
) -> Result<Option<(Pattern<'static>, Vec<T>)>> {
    let Some(space) = order.row_space.filter(|_| order.is_counted(values.len())) else {
        return Ok(None);
    };
    let _span = trace::span("counting sort by rows", values.len());
    note(Choice::SortByCountingRows);
    let (mut pattern, values) = distribute(keys, values, space, order.column_bits)?;
    pattern.tidy()?;
    Ok(Some((pattern, values)))
}

/// Cuts at which the entries already divide into buckets, unless one of those would be too large.
fn cuts_in_place(keys: &dyn KeySource, len: usize, order: Order) -> Result<Option<Vec<usize>>> {
    let leading = |entry| keys.key(entry).checked_shr(order.ascending_from).unwrap_or(0);
    let mut cuts = vec![0];
    let mut start = 0;
    while len - start > 2 * tuning::chunk() {
        let mut end = start + tuning::chunk();
        if order.moves_entries() {
            let last = leading(end - 1);
            end = gallop(end..len, |entry| leading(entry) == last);
        }
        if order.needs_sort() && end - start > tuning::largest_bucket() {
            return Ok(None);
        }
        memory::push(&mut cuts, end)?;
        start = end;
    }
    memory::push(&mut cuts, len)?;
    Ok(Some(cuts))
}

struct BucketScratch<T> {
    keys: Vec<u64>,
    values: Vec<T>,
    sorter: BucketSorter,
}
scratch!(BucketScratch<T> { keys, values, sorter });

type SortBucket<'a, T> =
    dyn Fn(usize, &mut BucketScratch<T>, &mut Run<T>) -> Result<()> + Sync + 'a;

#[inline(never)]
fn sort_buckets<T: Scalar>(
    len: usize,
    buckets: usize,
    longest: &dyn Fn() -> usize,
    order: Order,
    sort: &SortBucket<'_, T>,
) -> Result<(Pattern<'static>, Vec<T>)> {
    let _span = trace::span("sort buckets", len);
    // One key may fill a bucket of any length.
    let scratch =
        LargeScratch::charge(|| longest().saturating_mul(BucketSorter::bytes_per_entry::<T>()))?;
    let job = Job { scratch, ..Job::unreported(buckets, len, order.row_space) };
    assemble(&job, &|| -> Worker<'_, T> {
        let mut scratch = Recycled::<BucketScratch<T>>::default();
        Box::new(move |bucket, run| sort(bucket, &mut scratch, run))
    })
}

/// [`well_order`] for a shape that is not narrow: its keys are replaced by their ranks first.
pub fn well_order_wide<T: Scalar>(
    shape: &[usize],
    split: usize,
    keys: [Keys; 2],
    values: impl AsRef<[T]>,
) -> Result<(Pattern<'static>, Vec<T>)> {
    let mut ranked = Ranked::settled(shape, split, keys)?;
    let (mut pattern, values) = well_order(std::mem::take(&mut ranked.keys), values, ranked.order)?;
    ranked.widen(&mut pattern).map(|()| (pattern, values))
}

/// Replaces listed rows' keys, which are places in `keys`, by the keys at those places.
pub fn resolve_rows(pattern: &mut Pattern<'_>, keys: &Keys) -> Result<()> {
    let Rows::Listed(places) = &pattern.rows else { unreachable!("places have no row space") };
    pattern.rows = Rows::Listed(keys.select(places.data.iter().map(|&place| place as usize))?);
    Ok(())
}

/// Wide keys made narrow, and what it takes to widen them again.
struct Ranked {
    keys: Vec<u64>,
    order: Order,
    rows: Option<Keys>,
    dictionary: Option<Arc<Keys>>,
}

impl Ranked {
    /// As [`new`](Self::new), and the budget forgets the wide keys.
    fn settled(shape: &[usize], split: usize, [row_keys, column_keys]: [Keys; 2]) -> Result<Self> {
        let mark = Mark::now()
            .without(|| memory::bytes_of(&row_keys.data) + memory::bytes_of(&column_keys.data));
        let ranked = Ranked::new(shape, split, row_keys, column_keys)?;
        mark.settle(|| {
            let keys = [ranked.rows.as_ref(), ranked.dictionary.as_deref()].into_iter().flatten();
            keys.map(|keys| &keys.data).chain([&ranked.keys]).map(memory::bytes_of).sum()
        });
        Ok(ranked)
    }

    fn widen(&self, pattern: &mut Pattern<'_>) -> Result<()> {
        if let Some(row_keys) = &self.rows {
            note(Choice::SortWideRows);
            resolve_rows(pattern, row_keys)?;
        }
        pattern.adopt_dictionary(self.dictionary.as_ref())
    }

    fn new(shape: &[usize], split: usize, row_keys: Keys, column_keys: Keys) -> Result<Self> {
        let narrowed = |keys: Keys, fits: bool| -> Result<(Vec<u64>, Option<Keys>)> {
            if fits {
                return Ok((keys.data, None));
            }
            let ranking = keys.rank()?;
            drop(keys);
            Ok((memory::collect(ranking.ranks.into_iter().map(u64::from))?, Some(ranking.distinct)))
        };
        let mut column_bits = total_bits(&shape[split..]);
        let (columns, dictionary) = narrowed(column_keys, column_bits <= COLUMN_BITS)?;
        if let Some(distinct) = &dictionary {
            note(Choice::SortWideColumns);
            column_bits = bits_for(distinct.len()) as usize;
        }
        let (mut keys, rows) =
            narrowed(row_keys, total_bits(&shape[..split]) + column_bits <= u64::BITS as usize)?;
        keys.iter_mut().zip(columns).for_each(|(key, column)| *key = *key << column_bits | column);
        let order = Order {
            column_bits: column_bits as u32,
            row_space: key_space(&shape[..split]).filter(|_| rows.is_none()),
            ..Order::unknown(&[], 0)
        };
        Ok(Self { keys, order, rows, dictionary: dictionary.map(Arc::new) })
    }
}
