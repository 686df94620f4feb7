//! A stream of bytes from each rank to each other, in rounds of bounded size.
//!
//! Between posting a round's messages and waiting for them, the pool unpacks the round before and packs the next. How far
//! they travel meanwhile is up to MPI.

use std::mem;

use ftt::__private::pieces;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use crate::error::{caught, reserve};
use crate::{Cluster, Result};

/// Appends a segment of at most so many values, and tells whether more are to come.
pub type Pack<'a> = Box<dyn FnMut(&mut Vec<u8>, usize) -> Result<bool> + Send + 'a>;
/// Takes whole segments.
pub type Unpack<'a> = Box<dyn FnMut(&[u8]) -> Result<()> + Send + 'a>;

/// The bits above a message's length, in its header. The sender has more, for any rank.
const MORE: u64 = 1 << 32;
/// The message ends within a segment, which is longer than a round allows.
const UNFINISHED: u64 = 1 << 33;

/// The side of the streams with one other rank that the pool works on.
struct Desk<'a> {
    /// None once it has no more.
    pack: Option<Pack<'a>>,
    packed: Vec<u8>,
    unpack: Unpack<'a>,
    /// None of it is left to unpack if it is neither whole nor begun.
    arrived: Vec<u8>,
    is_whole: bool,
    is_begun: bool,
    outcome: Result<()>,
}

/// The side that MPI works on.
#[derive(Default)]
struct Wire {
    outgoing: Vec<u8>,
    sent: usize,
    incoming: Vec<u8>,
}

impl Desk<'_> {
    fn work(&mut self, enough: usize, segment: usize) -> Result<()> {
        if mem::take(&mut self.is_whole) {
            (self.unpack)(&self.arrived)?;
        }
        while let Some(pack) = self.pack.as_mut().filter(|_| self.packed.len() < enough) {
            if !pack(&mut self.packed, segment)? {
                self.pack = None;
            }
        }
        Ok(())
    }

    fn receive(&mut self, message: &mut Vec<u8>, is_unfinished: bool) {
        if mem::replace(&mut self.is_begun, is_unfinished) {
            self.arrived.extend_from_slice(message);
        } else {
            mem::swap(&mut self.arrived, message);
        }
        self.is_whole = !is_unfinished && !self.arrived.is_empty();
    }
}

/// Runs the streams with each rank to their ends; this rank's own have nothing to pack. A value takes about
/// `value_bytes`. Returns the bytes that were sent.
pub fn exchange<'a>(
    cluster: &Cluster,
    streams: impl Iterator<Item = (Option<Pack<'a>>, Unpack<'a>)>,
    value_bytes: usize,
) -> Result<usize> {
    let desk = |(pack, unpack)| {
        let (packed, arrived) = Default::default();
        Desk { pack, packed, unpack, arrived, is_whole: false, is_begun: false, outcome: Ok(()) }
    };
    let mut desks: Vec<_> = streams.map(desk).collect();
    let mut wires: Vec<_> = desks.iter().map(|_| Wire::default()).collect();
    // Half, so that the segment which passes the mark still goes in the same round.
    let (quota, enough) = (cluster.quota(), cluster.quota().div_ceil(2));
    let segment = (enough / value_bytes.max(1)).clamp(1, crate::tuning::SEGMENT);
    let work = |desks: &mut [Desk<'_>], bytes: usize| {
        cluster.locally(|| {
            pieces::on_pool(bytes / 4, desks.iter_mut(), |desk| {
                desk.outcome = caught(|| desk.work(enough, segment));
            })?;
            desks.iter().try_for_each(|desk| desk.outcome.clone())
        })
    };

    let (mut outcome, mut sent) = (work(&mut desks, 0), 0);
    loop {
        let (own, mut headers) = (headers(&mut desks, &mut wires, quota), vec![0; desks.len()]);
        cluster.communicator().all_to_all_into(&own[..], &mut headers[..]);
        cluster.together(|| outcome.and_then(|()| make_room(&mut desks, &mut wires, &headers)))?;
        let leaving: usize = own.iter().map(|&header| length(header)).sum();
        let bytes = leaving + headers.iter().map(|&header| length(header)).sum::<usize>();
        outcome = while_travelling(cluster, &mut wires, &own, || work(&mut desks, bytes));
        sent += leaving;
        for ((desk, wire), header) in desks.iter_mut().zip(&mut wires).zip(&headers) {
            desk.receive(&mut wire.incoming, header & UNFINISHED != 0);
        }
        if headers.iter().all(|header| header & MORE == 0) {
            return cluster
                .together(|| outcome.and_then(|()| work(&mut desks, bytes)))
                .map(|()| sent);
        }
    }
}

fn length(header: u64) -> usize {
    header as u32 as usize
}

/// Puts what is packed on each wire that is free, and tells what each rank will be sent.
fn headers(desks: &mut [Desk<'_>], wires: &mut [Wire], quota: usize) -> Vec<u64> {
    let mut has_more = false;
    let header = |(desk, wire): (&mut Desk<'_>, &mut Wire)| {
        if wire.sent == wire.outgoing.len() {
            wire.outgoing.clear();
            wire.sent = 0;
            mem::swap(&mut wire.outgoing, &mut desk.packed);
        }
        let left = wire.outgoing.len() - wire.sent;
        has_more |= left > quota || desk.pack.is_some() || !desk.packed.is_empty();
        left.min(quota) as u64 | if left > quota { UNFINISHED } else { 0 }
    };
    let headers: Vec<_> = desks.iter_mut().zip(wires).map(header).collect();
    headers.into_iter().map(|header| header | if has_more { MORE } else { 0 }).collect()
}

fn make_room(desks: &mut [Desk<'_>], wires: &mut [Wire], headers: &[u64]) -> Result<()> {
    for ((desk, wire), &header) in desks.iter_mut().zip(wires).zip(headers) {
        let more = length(header).saturating_sub(wire.incoming.len());
        reserve(&mut wire.incoming, more)?;
        wire.incoming.resize(length(header), 0);
        reserve(&mut desk.arrived, if desk.is_begun { length(header) } else { 0 })?;
    }
    Ok(())
}

/// `work` must not panic.
fn while_travelling<R>(
    cluster: &Cluster,
    wires: &mut [Wire],
    headers: &[u64],
    work: impl FnOnce() -> R,
) -> R {
    mpi::request::scope(|scope| {
        let mut requests = Vec::new();
        for (rank, (Wire { outgoing, sent, incoming }, &header)) in
            wires.iter_mut().zip(headers).enumerate()
        {
            let (peer, message) = (
                cluster.communicator().process_at_rank(rank as i32),
                &outgoing[*sent..][..length(header)],
            );
            *sent += message.len();
            if !incoming.is_empty() {
                requests.push(peer.immediate_receive_into(scope, &mut incoming[..]));
            }
            if !message.is_empty() {
                requests.push(peer.immediate_send(scope, message));
            }
        }
        let result = work();
        requests.into_iter().for_each(|request| request.wait_without_status());
        result
    })
}
