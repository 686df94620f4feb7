//! Sending runs of a sparse tensor's entries, as they are stored.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ftt::__private::pieces::{self, Arrivals};
use ftt::{SparseTensor, Tensor};

use super::Traffic;
use super::rounds::{Pack, Unpack, exchange};
use crate::error::{error, undecodable};
use crate::{Cluster, MessageScalar, Result};

/// Ascending ranges of a tensor's entries.
pub type Runs = Vec<Range<usize>>;

pub fn all_of<T>(tensor: &SparseTensor<T>) -> Runs {
    std::iter::once(0..tensor.values().len()).collect()
}

fn key_bytes(shape: &[usize]) -> usize {
    shape.iter().map(|&extent| pieces::bits_for(extent).div_ceil(8) as usize).sum()
}

/// About the memory that a tensor takes.
pub fn bytes_of<X: Tensor>(tensor: &X) -> usize {
    // Four bytes for each entry, and the wider keys in tables beside them.
    let key = key_bytes(&tensor.shape());
    tensor.nnz() * (size_of::<X::Scalar>() + 4 + if key > 8 { key } else { 0 })
}

/// The memory that an entry takes from its arrival until it is merged with the others: a key and a value, twice.
pub fn arrival_bytes<T>(shape: &[usize]) -> usize {
    2 * (key_bytes(shape).next_multiple_of(8) + size_of::<T>())
}

/// Sends each rank its runs of entries. Returns the sum of what arrives here, or `None` if that is just `tensor`.
pub fn send<'a, T: MessageScalar>(
    cluster: &Cluster,
    tensor: &'a SparseTensor<T>,
    runs_for: impl Fn(usize) -> &'a [Range<usize>],
    traffic: &mut Traffic,
) -> Result<Option<SparseTensor<T>>> {
    let (shape, own) = (tensor.shape(), runs_for(cluster.rank()));
    let staying: usize = own.iter().map(Range::len).sum();
    let (count, most) =
        (AtomicUsize::new(staying), traffic.room / arrival_bytes::<T>(shape).max(1));
    let admit = |more: usize| match count.fetch_add(more, Relaxed) + more <= most {
        true => Ok(()),
        false => Err(error!(
            MemoryLimit,
            "the memory limit leaves room to receive {most} entries, but more come"
        )),
    };
    let mut arrivals: Vec<_> = (0..cluster.size()).map(|_| Arrivals::new(shape)).collect();
    let streams = arrivals.iter_mut().enumerate().map(|(rank, arrivals)| {
        let unpack: Unpack<'_> = Box::new(|mut bytes| {
            while !bytes.is_empty() {
                admit(arrivals.read(&mut bytes, T::decode)?.ok_or_else(undecodable)?)?;
            }
            Ok(())
        });
        ((rank != cluster.rank()).then(|| packer(tensor, runs_for(rank))), unpack)
    });
    traffic.sent += exchange(cluster, streams, arrival_bytes::<T>(shape))?;
    cluster.together(|| {
        if count.load(Relaxed) == staying && staying == tensor.nnz() {
            return Ok(None);
        }
        admit(0)?;
        let arrived =
            arrivals.into_iter().map(Arrivals::finish).collect::<ftt::Result<Vec<_>>>()?;
        let runs: Vec<_> = arrived.iter().map(all_of).collect();
        let mut pieces: Vec<_> = arrived.iter().zip(runs.iter().map(Vec::as_slice)).collect();
        pieces[cluster.rank()] = (tensor, own);
        Ok(Some(pieces::joined(shape, &pieces)?))
    })
}

fn packer<'a, T: MessageScalar>(tensor: &'a SparseTensor<T>, runs: &'a [Range<usize>]) -> Pack<'a> {
    let (mut runs, mut segment) =
        (runs.iter().filter(|run| !run.is_empty()).cloned().peekable(), Vec::new());
    Box::new(move |bytes, mut room| {
        segment.clear();
        while let Some(run) = runs.peek_mut().filter(|_| room > 0) {
            let len = run.len().min(room);
            segment.push(run.start..run.start + len);
            (run.start, room) = (run.start + len, room - len);
            runs.next_if(Range::is_empty);
        }
        if !segment.is_empty() {
            pieces::write(tensor, &segment, bytes, T::encode)?;
        }
        Ok(runs.peek().is_some())
    })
}
