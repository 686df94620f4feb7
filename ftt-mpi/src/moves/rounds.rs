//! Moving entries between ranks, in rounds of bounded size.

use ftt::{SparseBuilder, SparseTensor, Tensor};
use mpi::datatype::{Partition, PartitionMut};
use mpi::traits::CommunicatorCollectives;

use crate::error::{caught, error};
use crate::placement::Ranks;
use crate::{Cluster, MessageScalar, Result};

/// Where an entry goes, by its coordinates.
pub type Route<'a> = &'a dyn Fn(&[usize]) -> Ranks;

/// The bytes that a coordinate takes on an axis of this extent.
fn width(extent: usize) -> usize {
    (usize::BITS - extent.saturating_sub(1).leading_zeros()).div_ceil(8) as usize
}

/// The size of an entry in a message, for a scalar that takes there what it takes in memory.
pub fn message_bytes<T>(shape: &[usize]) -> usize {
    shape.iter().map(|&extent| width(extent)).sum::<usize>() + size_of::<T>()
}

/// The memory that an entry takes from its arrival until it is sorted: a key and a value, twice.
pub fn arrival_bytes<T>(shape: &[usize]) -> usize {
    2 * (message_bytes::<()>(shape).next_multiple_of(8) + size_of::<T>())
}

/// Sends each entry to its ranks. Returns the sum of what arrives here, for which `room` bytes may be
/// used, and adds the bytes that left to `sent`.
pub fn shuffle<T: MessageScalar>(
    cluster: &Cluster,
    tensor: &SparseTensor<T>,
    route: Route<'_>,
    room: usize,
    sent: &mut usize,
) -> Result<SparseTensor<T>> {
    let (mut post, mut entries) = (Post::new(cluster), tensor.entries());
    let widths: Vec<_> = tensor.shape().iter().map(|&extent| width(extent)).collect();
    let most = room / arrival_bytes::<T>(tensor.shape()).max(1);
    let mut arrivals = Arrivals { builder: SparseBuilder::new(tensor.shape()), count: 0, most };
    let (mut outcome, mut has_more) = (Ok(()), true);
    // Half, so that the entry which passes the mark still goes in the same round.
    let enough = cluster.quota().div_ceil(2);
    loop {
        if outcome.is_ok() && has_more && post.is_empty() {
            outcome = caught(|| {
                has_more = false;
                for (coords, value) in entries.by_ref() {
                    for rank in route(&coords).iter() {
                        if rank == cluster.rank() {
                            arrivals.push(&coords, value.clone())?;
                        } else {
                            let outbox = &mut post.outboxes[rank].bytes;
                            encode(&coords, &widths, &value, outbox);
                            has_more |= outbox.len() >= enough;
                        }
                    }
                    if has_more {
                        break;
                    }
                }
                Ok(())
            });
        }
        let flags = post.round(outcome.is_err(), has_more, sent);
        if flags & FAILED != 0 {
            break;
        }
        outcome = caught(|| post.deliver(|bytes| arrivals.decode(bytes, &widths)));
        if flags & MORE == 0 {
            break;
        }
    }
    drop(post);
    cluster.together(|| outcome.and_then(|()| Ok(arrivals.builder.build()?)))
}

fn encode<T: MessageScalar>(coords: &[usize], widths: &[usize], value: &T, bytes: &mut Vec<u8>) {
    for (&coord, width) in coords.iter().zip(widths) {
        // A copy of fixed size is far quicker than one of just `width` bytes.
        let end = bytes.len() + width;
        bytes.extend_from_slice(&(coord as u64).to_le_bytes());
        bytes.truncate(end);
    }
    value.encode(bytes);
}

struct Arrivals<T> {
    builder: SparseBuilder<T>,
    count: usize,
    most: usize,
}

impl<T: MessageScalar> Arrivals<T> {
    #[inline]
    fn push(&mut self, coords: &[usize], value: T) -> Result<()> {
        self.count += 1;
        if self.count > self.most {
            let most = self.most;
            return Err(error!(
                MemoryLimit,
                "the memory limit leaves room to receive {most} entries, but more come"
            ));
        }
        Ok(self.builder.push(coords, value)?)
    }

    fn decode(&mut self, mut bytes: &[u8], widths: &[usize]) -> Result<()> {
        let malformed =
            || error!(Value, "`MessageScalar::decode` does not read what `encode` writes");
        let mut coords = vec![0; widths.len()];
        while !bytes.is_empty() {
            for (coord, &width) in coords.iter_mut().zip(widths) {
                let own = bytes.split_off(..width).ok_or_else(malformed)?;
                *coord = own.iter().rfold(0, |high, &byte| high << 8 | usize::from(byte));
            }
            let value = T::decode(&mut bytes).ok_or_else(malformed)?;
            self.push(&coords, value)?;
        }
        Ok(())
    }
}

/// The bits above a message's length, in its header.
const FAILED: u64 = 1 << 32;
const MORE: u64 = 1 << 33;
/// The message ends within an entry, which is longer than a round allows.
const UNFINISHED: u64 = 1 << 34;

#[derive(Clone, Default)]
struct Outbox {
    bytes: Vec<u8>,
    sent: usize,
}

struct Post<'a> {
    cluster: &'a Cluster,
    outboxes: Vec<Outbox>,
    /// For each sender, the beginning of an unfinished message.
    beginnings: Vec<Vec<u8>>,
    outgoing: Vec<u8>,
    incoming: Vec<u8>,
    headers: Vec<u64>,
}

impl<'a> Post<'a> {
    fn new(cluster: &'a Cluster) -> Self {
        Self {
            cluster,
            outboxes: vec![Outbox::default(); cluster.size()],
            beginnings: vec![Vec::new(); cluster.size()],
            // Unallocated bytes have the address 1, which Open MPI takes for `MPI_IN_PLACE`.
            outgoing: Vec::with_capacity(1),
            incoming: Vec::with_capacity(1),
            headers: vec![0; cluster.size()],
        }
    }

    fn is_empty(&self) -> bool {
        self.outboxes.iter().all(|outbox| outbox.bytes.is_empty())
    }

    /// Exchanges up to a quota with every rank. Returns all ranks' flags together.
    fn round(&mut self, has_failed: bool, has_more: bool, sent: &mut usize) -> u64 {
        let mut flags = if has_failed { FAILED } else { 0 } | if has_more { MORE } else { 0 };
        let mut headers = Vec::new();
        self.outgoing.clear();
        for outbox in &mut self.outboxes {
            let len = (outbox.bytes.len() - outbox.sent).min(self.cluster.quota());
            self.outgoing.extend_from_slice(&outbox.bytes[outbox.sent..][..len]);
            outbox.sent += len;
            if outbox.sent < outbox.bytes.len() {
                flags |= MORE;
                headers.push(len as u64 | UNFINISHED);
            } else {
                outbox.bytes.clear();
                outbox.sent = 0;
                headers.push(len as u64);
            }
        }
        headers.iter_mut().for_each(|header| *header |= flags);
        *sent += self.outgoing.len();

        let communicator = self.cluster.communicator();
        communicator.all_to_all_into(&headers[..], &mut self.headers[..]);
        let ((counts, starts, _), (own_counts, own_starts, total)) =
            (layout(&headers), layout(&self.headers));
        self.incoming.resize(total, 0);
        communicator.all_to_all_varcount_into(
            &Partition::new(&self.outgoing[..], counts, starts),
            &mut PartitionMut::new(&mut self.incoming[..], own_counts, own_starts),
        );
        self.headers.iter().fold(0, |flags, header| flags | header)
    }

    /// Hands the last round's whole entries to `take`, sender by sender.
    fn deliver(&mut self, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut rest = &self.incoming[..];
        for (&header, beginning) in self.headers.iter().zip(&mut self.beginnings) {
            let message = rest.split_off(..header as u32 as usize).expect("as its header says");
            if header & UNFINISHED != 0 {
                beginning.extend_from_slice(message);
            } else if beginning.is_empty() {
                take(message)?;
            } else {
                beginning.extend_from_slice(message);
                take(&std::mem::take(beginning))?;
            }
        }
        Ok(())
    }
}

/// The lengths and starts of messages that lie end to end, and their total.
fn layout(headers: &[u64]) -> (Vec<i32>, Vec<i32>, usize) {
    let (counts, mut total): (Vec<_>, _) =
        (headers.iter().map(|&header| header as i32).collect(), 0);
    let starts = counts.iter().map(|count| (total, total += count).0).collect();
    (counts, starts, total as usize)
}
