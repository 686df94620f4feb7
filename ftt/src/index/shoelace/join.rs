//! Direct-intersection without a sort: for each entry of one pattern, the entries of another that agree with it in
//! some axes.
//!
//! The second is indexed by its keys. If both are sorted by the first of those axes, they divide at the same places into
//! segments that meet only each other. Each then has an index of its own, which fits the cache.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::key_index::{KeyIndex, Match, VisitMatches};
use crate::base::axes::PerAxis;
use crate::base::budget::{self, LargeScratch};
use crate::base::choices::{Choice, note};
use crate::base::scratch::Recycled;
use crate::base::{memory, parallel, trace};
use crate::error::error;
use crate::index::pattern::Layout;
use crate::index::pattern::projection::{KeySource, Projection, common_cuts};
use crate::{Result, tuning};

pub struct Join<'a> {
    wanted: Projection<'a>,
    /// Where each segment begins in both patterns, and where the last ends.
    cuts: Vec<[usize; 2]>,
    indexes: Vec<KeyIndex>,
}

impl<'a> Join<'a> {
    /// The paired `axes` must fit one word, and the second pattern's entries 32 bits.
    pub fn new(layouts: [Layout<'a>; 2], axes: &[PerAxis; 2]) -> Result<Self> {
        let lens = layouts.map(|layout| layout.pattern.len());
        let _span = trace::span("index entries by their keys", lens[1]);
        let leading =
            (0..axes[0].len()).take_while(|&n| axes[0][n] == n && axes[1][n] == n).count();
        let cuts = if leading > 0 && lens[1] > tuning::chunk() {
            note(Choice::JoinInSegments);
            common_cuts(
                &layouts.map(|layout| Projection::packed(layout, &axes[0][..leading])),
                lens,
            )?
        } else {
            vec![[0, 0], lens]
        };
        let (offered, mut indexes) = (
            Projection::packed(layouts[1], &axes[1]),
            memory::repeated(KeyIndex::default(), cuts.len() - 1)?,
        );
        let longest = || cuts.windows(2).map(|ends| ends[1][1] - ends[0][1]).max().unwrap_or(0);
        LargeScratch::charge(|| 2 * size_of::<u64>() * longest())?;
        let tasks = cuts.windows(2).zip(&mut indexes);
        // Under a limit, there is scratch for one thread.
        let threads = if budget::is_limited() { 1 } else { parallel::threads_for(8 * lens[1]) };
        parallel::for_each_with(
            threads,
            tasks,
            |scratch: &mut Recycled<Vec<u64>>, (ends, index)| {
                *index = KeyIndex::new(
                    offered.keys(ends[0][1]..ends[1][1], scratch)?,
                    ends[0][1],
                    ends[1][0] - ends[0][0],
                )?;
                Ok(())
            },
        )?;
        Ok(Self { wanted: Projection::packed(layouts[0], &axes[0]), cuts, indexes })
    }

    fn segment_of(&self, entry: usize) -> usize {
        self.cuts.partition_point(|cut| cut[0] <= entry) - 1
    }

    fn len(&self) -> usize {
        self.cuts[self.indexes.len()][0]
    }

    /// Visits the matches of a few `entries`, in order. Those count from the first of them.
    pub fn matches(&self, entries: Range<usize>, visit: &mut VisitMatches<'_>) -> Result<()> {
        let (mut scratch, mut start) = (Recycled::<Vec<u64>>::default(), entries.start);
        while start < entries.end {
            let segment = self.segment_of(start);
            let end = entries.end.min(self.cuts[segment + 1][0]).min(start + 2 * tuning::block());
            let wanted = self.wanted.keys(start..end, &mut scratch)?;
            self.indexes[segment].matches(wanted, (start - entries.start) as u32, visit)?;
            start = end;
        }
        Ok(())
    }

    /// A guess at the number of all matches.
    fn sampled_matches(&self) -> usize {
        let draws = tuning::density_sample().min(self.len() / 64);
        let entries = (0..draws).map(|n| parallel::share(self.len(), draws, n).start);
        let partners = |(entry, key)| self.indexes[self.segment_of(entry)].most_places(key);
        let found: usize = entries.clone().zip(self.wanted.sample(entries)).map(partners).sum();
        found.saturating_mul(self.len() / draws.max(1))
    }

    /// The matches of each `chunk` of entries, unless there are more than `most` in all.
    pub fn list(&self, chunk: usize, most: usize) -> Result<Option<Vec<Vec<Match>>>> {
        let _span = trace::span("list matches", self.len());
        let (expected, total) = (self.sampled_matches(), AtomicUsize::new(0));
        if expected > most {
            return Ok(None);
        }
        let chunks = parallel::blocks(0..self.len(), chunk);
        let mut lists = memory::repeated(Vec::new(), chunks.len())?;
        let room = expected / lists.len() * 5 / 4;
        let threads = parallel::threads_for(2 * self.len() + 4 * expected);
        let outcome = parallel::for_each(threads, chunks.zip(&mut lists), |(entries, list)| {
            let (mut own, mut counted) = (memory::with_capacity(room)?, 0);
            let mut count = |len: usize| {
                let more = len - std::mem::replace(&mut counted, len);
                let is_few = total.fetch_add(more, Relaxed) + more <= most;
                is_few.then_some(()).ok_or_else(|| error!(TooLarge, "too many matches to list"))
            };
            self.matches(entries, &mut |matches| {
                if own.capacity() - own.len() < matches.len() {
                    count(own.len())?;
                    memory::reserve(&mut own, matches.len())?;
                }
                own.extend_from_slice(matches);
                Ok(())
            })?;
            count(own.len()).map(|()| *list = own)
        });
        if total.into_inner() > most { Ok(None) } else { outcome.map(|()| Some(lists)) }
    }
}
