//! Entries as bytes: a segment of compressed rows.
//!
//! It has the split, the number of rows and that of entries; each row's key and length; the columns, or their keys if
//! there is a dictionary; and the values, after their bytes' number. A scalar's code sees only those, and so cannot harm
//! the pattern. Counts take 32 bits, and all is little-endian. Only the same release reads it.

use std::ops::Range;
use std::sync::Arc;

use super::rows::{RowList, for_each_row, with_rows};
use crate::base::memory;
use crate::index::keys::Keys;
use crate::index::keys::packing::Packing;
use crate::index::pattern::{Layout, Pattern};
use crate::kernel::Sparse;
use crate::{Result, Scalar, SparseTensor};

const COUNT: usize = size_of::<u32>();
const WORD: usize = size_of::<u64>();

/// The bytes of a row, and of a column.
fn sizes(layout: Layout<'_>) -> [usize; 2] {
    let column = layout.pattern.dictionary.as_ref().map_or(COUNT, |keys| WORD * keys.words);
    [COUNT + WORD * Packing::new(layout.row_extents()).words, column]
}

/// About what all entries take, if a value takes what it does in memory.
pub fn written_bytes<T>(tensor: &SparseTensor<T>) -> usize {
    let (layout, values) = tensor.parts();
    let ([row, column], pattern) = (sizes(layout), layout.pattern);
    let rows =
        values.len().checked_sub(1).map_or(0, |last| pattern.row_of(last) + 1 - pattern.row_of(0));
    row * rows.min(values.len()) + column * values.len() + size_of_val(values)
}

/// Appends a segment of the entries in the ascending `runs`, which are few enough to count.
pub fn write<T>(
    tensor: &SparseTensor<T>,
    runs: &[Range<usize>],
    bytes: &mut Vec<u8>,
    encode: impl Fn(&T, &mut Vec<u8>),
) -> Result<()> {
    let (layout, values) = tensor.parts();
    let mut encoded =
        memory::with_capacity(size_of::<T>() * runs.iter().map(Range::len).sum::<usize>())?;
    for run in runs {
        values[run.clone()].iter().for_each(|value| encode(value, &mut encoded));
    }
    write_pattern(layout, runs, bytes)?;
    memory::reserve(bytes, WORD + encoded.len())?;
    bytes.extend_from_slice(&(encoded.len() as u64).to_le_bytes());
    bytes.extend_from_slice(&encoded);
    Ok(())
}

fn write_pattern(layout: Layout<'_>, runs: &[Range<usize>], bytes: &mut Vec<u8>) -> Result<()> {
    let (pattern, len) = (layout.pattern, runs.iter().map(Range::len).sum::<usize>());
    memory::reserve(bytes, 3 * COUNT + len * sizes(layout).iter().sum::<usize>())?;
    let count = |count: usize| u32::try_from(count).expect("a segment is short").to_le_bytes();
    let write_key = |key: &[u64], bytes: &mut Vec<u8>| {
        key.iter().for_each(|word| bytes.extend_from_slice(&word.to_le_bytes()));
    };
    let (header, mut rows) = (bytes.len(), 0);
    bytes.extend_from_slice([layout.split, 0, len].map(count).as_flattened());
    for run in with_rows(pattern, runs) {
        for_each_row(pattern, run, |key, entries| {
            match key {
                &[word] => bytes.extend_from_slice(
                    &(u128::from(word) | (entries as u128) << 64).to_le_bytes()[..WORD + COUNT],
                ),
                _ => {
                    write_key(key, bytes);
                    bytes.extend_from_slice(&count(entries));
                }
            }
            rows += 1;
        });
    }
    bytes[header + COUNT..][..COUNT].copy_from_slice(&count(rows));
    for run in runs.iter().cloned() {
        pattern.columns.within(run).by_blocks(|_, columns| match &pattern.dictionary {
            None => bytes.extend(columns.iter().flat_map(|column| column.to_le_bytes())),
            Some(keys) => {
                columns.iter().for_each(|&column| write_key(keys.get(column as usize), bytes))
            }
        });
    }
    Ok(())
}

fn take<'a>(bytes: &mut &'a [u8], len: usize) -> &'a [u8] {
    bytes.split_off(..len).expect("a segment arrives whole")
}

/// The segments of one tensor, in their order.
pub struct Arrivals<T: Scalar> {
    /// With no entries.
    empty: Sparse<'static, T>,
    rows: RowList,
    columns: Vec<u32>,
    wide_columns: Vec<u64>,
    values: Vec<T>,
}

impl<T: Scalar> Arrivals<T> {
    pub fn new(shape: &[usize]) -> Self {
        let (empty, rows) = (Sparse::zeros(shape), RowList::listed(&[]));
        Self { empty, rows, columns: Vec::new(), wide_columns: Vec::new(), values: Vec::new() }
    }

    /// Takes a whole segment off the front of `bytes`. Returns its number of entries, or `None` if `decode` does not
    /// take just the bytes of its values.
    pub fn read(
        &mut self,
        bytes: &mut &[u8],
        decode: impl Fn(&mut &[u8]) -> Option<T>,
    ) -> Result<Option<usize>> {
        let len = self.read_pattern(bytes)?;
        let size = u64::from_le_bytes(take(bytes, WORD).as_chunks().0[0]);
        let mut encoded = take(bytes, size as usize);
        memory::reserve(&mut self.values, len)?;
        let read =
            (0..len).try_for_each(|_| decode(&mut encoded).map(|value| self.values.push(value)));
        Ok(read.filter(|()| encoded.is_empty()).map(|()| len))
    }

    fn read_pattern(&mut self, bytes: &mut &[u8]) -> Result<usize> {
        let count = |bytes: &[u8], n: usize| u32::from_le_bytes(bytes.as_chunks().0[n]) as usize;
        let header = take(bytes, 3 * COUNT);
        let [split, rows, len] = [0, 1, 2].map(|n| count(header, n));
        if self.values.is_empty() {
            let shape = self.empty.shape.clone();
            self.empty = Sparse::owned(&shape, split, (Pattern::empty(&shape, split), Vec::new()));
            self.rows = RowList::listed(&shape[..split]);
        }
        let [row, column] = sizes(self.empty.layout());
        self.rows.reserve(rows)?;
        let mut key = vec![0; row / WORD];
        for record in take(bytes, rows * row).chunks_exact(row) {
            let (words, length) = record.as_chunks();
            key.iter_mut().zip(words).for_each(|(slot, &word)| *slot = u64::from_le_bytes(word));
            self.rows.push(&key, count(length, 0));
        }
        let columns = take(bytes, len * column);
        if column == COUNT {
            memory::reserve(&mut self.columns, len)?;
            self.columns
                .extend(columns.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes)));
        } else {
            memory::reserve(&mut self.wide_columns, columns.len() / WORD)?;
            self.wide_columns
                .extend(columns.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)));
        }
        Ok(len)
    }

    pub fn finish(self) -> Result<SparseTensor<T>> {
        let Self { empty, rows, mut columns, wide_columns, values } = self;
        if values.is_empty() {
            return SparseTensor::from_kernel(empty);
        }
        let mut dictionary = None;
        if let Some(keys) = &empty.pattern.dictionary {
            let ranking = Keys { words: keys.words, data: wide_columns }.rank()?;
            (columns, dictionary) = (ranking.ranks, Some(Arc::new(ranking.distinct)));
        }
        let pattern = Pattern { dictionary, ..rows.finish(columns) };
        SparseTensor::from_kernel(Sparse::owned(&empty.shape, empty.split, (pattern, values)))
    }
}
