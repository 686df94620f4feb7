//! Well-ordering: sorting entries by key, summing duplicates and dropping the zeros that leaves.
//!
//! Only the bits that are out of order are sorted on. A small row space takes one counting pass
//! straight into place. Otherwise the entries are cut into pieces that fit the cache, by one pass
//! unless their leading bits are in order already, and each piece is sorted by itself.

use std::sync::Arc;

use super::assemble::{Job, Run, Worker, assemble};
use super::distribute::distribute;
use super::keys::Keys;
use super::packing::{bits_for, key_space, total_bits};
use super::partition::Partition;
use super::pattern::{COLUMN_BITS, Pattern, Rows};
use super::piece::PieceSorter;
use super::projection::KeySource;
use super::shoelace::gallop;
use crate::recycle::{Recycled, scratch};

use crate::{Result, Scalar, memory, tuning};

/// How a one-word key divides into row and column, and what is known of the keys' present order.
#[derive(Clone, Copy)]
pub struct Order {
    pub column_bits: u32,
    pub row_space: Option<usize>,
    /// The keys already ascend in the bits from this one up.
    pub ascending_from: u32,
    /// The bits below this one need no sort: they are in order where the rest ties, or do not matter.
    pub settled_below: u32,
    /// Whether a key may occur twice.
    pub duplicates: bool,
}

impl Order {
    /// Whether both groups' keys fit one word, with plain columns.
    pub fn is_narrow(shape: &[usize], split: usize) -> bool {
        total_bits(shape) <= u64::BITS as usize && total_bits(&shape[split..]) <= COLUMN_BITS
    }

    /// Keys of a narrow shape, in no known order.
    pub fn unknown(shape: &[usize], split: usize) -> Self {
        Self {
            column_bits: total_bits(&shape[split..]) as u32,
            row_space: key_space(&shape[..split]),
            ascending_from: u64::BITS,
            settled_below: 0,
            duplicates: true,
        }
    }

    pub fn needs_sort(self) -> bool {
        self.settled_below < self.ascending_from
    }

    /// Whether any entry changes its place or its value.
    pub fn moves_entries(self) -> bool {
        self.needs_sort() || self.duplicates
    }
}

/// Well-orders the entries that `keys` and `values` describe. None of the values may be zero.
///
/// Both are dropped as soon as they are no longer needed, which lowers the peak if they are owned.
pub fn well_order<T: Scalar>(
    keys: impl KeySource,
    values: impl AsRef<[T]>,
    order: Order,
) -> Result<(Pattern, Vec<T>)> {
    if let Some(done) = without_partition(&keys, values.as_ref(), order)? {
        return Ok(done);
    }
    let partition = Partition::new(&keys, values.as_ref(), order.settled_below)?;
    drop((keys, values));
    sort_partition(&partition, order)
}

/// [`well_order`] for entries whose buffers may be reused.
pub fn well_order_owned<T: Scalar>(
    keys: Vec<u64>,
    values: Vec<T>,
    order: Order,
) -> Result<(Pattern, Vec<T>)> {
    match without_partition(&keys, &values, order)? {
        Some(done) => Ok(done),
        None => sort_partition(&Partition::in_place(keys, values, order.settled_below)?, order),
    }
}

fn without_partition<T: Scalar>(
    keys: &dyn KeySource,
    values: &[T],
    order: Order,
) -> Result<Option<(Pattern, Vec<T>)>> {
    if let Some(done) = by_counting_rows(keys, values, order)? {
        return Ok(Some(done));
    }
    let Some(cuts) = cuts_in_place(keys, values.len(), order) else { return Ok(None) };
    let sorted = sort_pieces(values.len(), cuts.len() - 1, order, &|piece, scratch, run| {
        let entries = cuts[piece]..cuts[piece + 1];
        scratch.sorter.sort_into(
            keys.keys(entries.clone(), &mut scratch.keys)?,
            &values[entries],
            order,
            run,
        )
    });
    sorted.map(Some)
}

fn sort_partition<T: Scalar>(partition: &Partition<T>, order: Order) -> Result<(Pattern, Vec<T>)> {
    sort_pieces(partition.len(), partition.pieces, order, &|piece, scratch, run| {
        partition.fetch(piece, &mut scratch.keys, &mut scratch.values)?;
        scratch.sorter.sort_into(&scratch.keys, &scratch.values, order, run)
    })
}

/// One pass straight into place, if only the rows are out of order and they are few.
fn by_counting_rows<T: Scalar>(
    keys: &dyn KeySource,
    values: &[T],
    order: Order,
) -> Result<Option<(Pattern, Vec<T>)>> {
    let rows_suffice =
        order.needs_sort() && !order.duplicates && order.settled_below >= order.column_bits;
    let counted =
        |&space: &usize| space <= tuning::COUNTED_ROWS.min(2 * values.len()) && rows_suffice;
    let Some(space) = order.row_space.filter(counted) else { return Ok(None) };
    let (mut pattern, values) = distribute(keys, values, space, order.column_bits)?;
    pattern.tidy()?;
    Ok(Some((pattern, values)))
}

/// Cuts at which the entries already divide into pieces, unless one of those would be too large.
fn cuts_in_place(keys: &dyn KeySource, len: usize, order: Order) -> Option<Vec<usize>> {
    let leading = |entry| keys.key(entry).checked_shr(order.ascending_from).unwrap_or(0);
    let mut cuts = vec![0];
    let mut start = 0;
    while len - start > 2 * tuning::PIECE {
        let mut end = start + tuning::PIECE;
        if order.moves_entries() {
            let last = leading(end - 1);
            end = gallop(end..len, |entry| leading(entry) == last);
        }
        if order.needs_sort() && end - start > tuning::LARGEST_PIECE {
            return None;
        }
        cuts.push(end);
        start = end;
    }
    cuts.push(len);
    Some(cuts)
}

struct PieceScratch<T> {
    keys: Vec<u64>,
    values: Vec<T>,
    sorter: PieceSorter,
}
scratch!(PieceScratch<T> { keys, values, sorter });

type SortPiece<'a, T> = dyn Fn(usize, &mut PieceScratch<T>, &mut Run<T>) -> Result<()> + Sync + 'a;

fn sort_pieces<T: Scalar>(
    len: usize,
    pieces: usize,
    order: Order,
    sort: &SortPiece<'_, T>,
) -> Result<(Pattern, Vec<T>)> {
    let job = Job::unwatched(pieces, len, order.row_space);
    assemble(&job, &|| -> Worker<'_, T> {
        let mut scratch = Recycled::<PieceScratch<T>>::default();
        Box::new(move |piece, run| sort(piece, &mut scratch, run))
    })
}

/// [`well_order`] for a shape that is not narrow: its keys are replaced by their ranks first.
pub fn well_order_wide<T: Scalar>(
    shape: &[usize],
    split: usize,
    [row_keys, column_keys]: [Keys; 2],
    values: impl AsRef<[T]>,
) -> Result<(Pattern, Vec<T>)> {
    let ranked = Ranked::new(shape, split, row_keys, column_keys)?;
    let (mut pattern, values) = well_order(ranked.keys, values, ranked.order)?;
    if let Some(row_keys) = &ranked.rows {
        resolve_rows(&mut pattern, row_keys)?;
    }
    pattern.adopt_dictionary(ranked.dictionary.as_ref())?;
    Ok((pattern, values))
}

/// Replaces listed rows' keys, which are places in `keys`, by the keys at those places.
pub fn resolve_rows(pattern: &mut Pattern, keys: &Keys) -> Result<()> {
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
