//! Sending lists of scalars.

use super::Traffic;
use super::rounds::{Pack, Unpack, exchange};
use crate::error::{reserve, undecodable};
use crate::{Cluster, MessageScalar, Result};

/// For each rank, sends it the values of the first list, and overwrites the second with what it sends here. The lengths
/// must agree.
pub fn trade<'a, T: MessageScalar>(
    cluster: &Cluster,
    lists: impl Iterator<Item = (impl Iterator<Item = &'a [T]> + Send + 'a, &'a mut [T])>,
    traffic: &mut Traffic,
) -> Result<()> {
    let mut lists: Vec<_> = lists.collect();
    cluster.together(|| {
        let (own, slots) = &mut lists[cluster.rank()];
        for run in own {
            slots.split_off_mut(..run.len()).expect("the lengths agree").clone_from_slice(run);
        }
        Ok(())
    })?;
    let streams = lists.into_iter().enumerate().map(|(rank, (runs, slots))| {
        ((rank != cluster.rank()).then(|| packer(runs)), unpacker(slots))
    });
    traffic.sent += exchange(cluster, streams, size_of::<T>())?;
    Ok(())
}

/// Sends each rank its list, and returns each one's list for this rank.
pub fn trade_lists<T: MessageScalar>(
    cluster: &Cluster,
    lists: &[&[T]],
    traffic: &mut Traffic,
) -> Result<Vec<Vec<T>>> {
    let lengths = cluster.all_to_all(&lists.iter().map(|list| list.len()).collect::<Vec<_>>());
    let mut arrived =
        cluster.together(|| lengths.into_iter().map(zeros).collect::<Result<Vec<_>>>())?;
    let pairs = lists
        .iter()
        .zip(&mut arrived)
        .map(|(&list, slots)| (std::iter::once(list), &mut slots[..]));
    trade(cluster, pairs, traffic)?;
    Ok(arrived)
}

pub fn zeros<T: MessageScalar>(len: usize) -> Result<Vec<T>> {
    Ok(ftt::DenseTensor::zeros([len])?.into_vec())
}

/// A segment is the number of its values and of their bytes, and then those.
fn packer<'a, T: MessageScalar>(runs: impl Iterator<Item = &'a [T]> + Send + 'a) -> Pack<'a> {
    let (mut runs, mut run) = (runs.fuse(), &[][..]);
    Box::new(move |bytes, most| {
        let (start, mut count) = (bytes.len(), 0);
        reserve(bytes, HEADER + most * size_of::<T>())?;
        bytes.resize(start + HEADER, 0);
        while count < most {
            let Some(rest) = Some(run).filter(|run| !run.is_empty()).or_else(|| runs.next()) else {
                break;
            };
            let values;
            (values, run) = rest.split_at(rest.len().min(most - count));
            values.iter().for_each(|value| value.encode(bytes));
            count += values.len();
        }
        let header = [count, bytes.len() - start - HEADER].map(usize::to_le_bytes);
        bytes[start..][..HEADER].copy_from_slice(header.as_flattened());
        bytes.truncate(if count == 0 { start } else { bytes.len() });
        Ok(count == most)
    })
}

const HEADER: usize = 2 * size_of::<usize>();

fn unpacker<T: MessageScalar>(mut slots: &mut [T]) -> Unpack<'_> {
    let mut segment = move |bytes: &mut &[u8]| {
        let (count, size) = (usize::decode(bytes)?, usize::decode(bytes)?);
        let mut encoded = bytes.split_off(..size)?;
        for slot in slots.split_off_mut(..count)? {
            *slot = T::decode(&mut encoded)?;
        }
        encoded.is_empty().then_some(())
    };
    Box::new(move |mut bytes| {
        while !bytes.is_empty() {
            segment(&mut bytes).ok_or_else(undecodable)?;
        }
        Ok(())
    })
}
