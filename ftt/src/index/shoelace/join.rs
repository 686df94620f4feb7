//! Direct-intersection without a sort: for each entry of one pattern, the entries of another that agree with it in
//! some axes.
//!
//! The second is indexed by its keys. If both are sorted by the first of those axes, they divide at the same places into
//! segments that meet only each other. Each task then indexes just the entries that its own can meet, within the cache.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::key_index::{KeyIndex, Match, VisitMatches};
use crate::base::axes::PerAxis;
use crate::base::budget::{self, LargeScratch};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{Recycled, scratch};
use crate::base::{memory, parallel, trace};
use crate::error::error;
use crate::index::pattern::Layout;
use crate::index::pattern::projection::{KeySource, Projection, common_cuts};
use crate::index::search::gallop;
use crate::{Result, tuning};

pub struct Join<'a> {
    keys: [Projection<'a>; 2],
    len: usize,
    indexed: Indexed<'a>,
}

enum Indexed<'a> {
    Whole(&'a KeyIndex),
    InSegments {
        /// No other join has it.
        id: u64,
        leading: Box<[Projection<'a>; 2]>,
        /// Where each segment begins in both patterns, and where the last ends.
        cuts: Vec<[usize; 2]>,
    },
}

/// What comes of listing matches, of which only so many are wanted.
pub enum Listed<L> {
    All(L),
    /// There are about this many, or more.
    TooMany(usize),
}

/// A thread's index of part of a segment. Small tasks may need the same one many times.
struct Partial {
    index: KeyIndex,
    /// The join and the entries that it is of.
    of: Option<(u64, Range<usize>)>,
}
scratch!(Partial { index } and of);

impl<'a> Join<'a> {
    /// The paired `axes` must fit one word, and the second pattern's entries 32 bits. `index` is scratch.
    pub fn new(
        layouts: [Layout<'a>; 2],
        axes: &[PerAxis; 2],
        index: &'a mut KeyIndex,
    ) -> Result<Self> {
        static IDS: AtomicU64 = AtomicU64::new(0);
        let lens @ [len, _] = layouts.map(|layout| layout.pattern.len());
        let keys = [0, 1].map(|side| Projection::packed(layouts[side], &axes[side]));
        let leading =
            (0..axes[0].len()).take_while(|&n| axes[0][n] == n && axes[1][n] == n).count();
        let leading = &axes[0][..leading];
        if !leading.is_empty() && lens[1] > tuning::chunk() {
            let leading = Box::new(layouts.map(|layout| Projection::packed(layout, leading)));
            let cuts = common_cuts(&leading, lens)?;
            // Each thread may index a hub's segment for itself, which takes no longer than if one did while the others wait.
            let longest =
                tuning::largest_bucket().max(if budget::is_limited() { 0 } else { lens[1] / 4 });
            if cuts.windows(2).all(|ends| ends[1][1] - ends[0][1] <= longest) {
                note(Choice::JoinInSegments);
                return Ok(Self {
                    keys,
                    len,
                    indexed: Indexed::InSegments { id: IDS.fetch_add(1, Relaxed), leading, cuts },
                });
            }
        }
        let _span = trace::span("index entries by their keys", lens[1]);
        LargeScratch::charge(|| KeyIndex::bytes_for(lens[1], len))?;
        index.fill(&keys[1].collect_all()?, 0, len)?;
        Ok(Self { keys, len, indexed: Indexed::Whole(index) })
    }

    /// Visits the matches of a few `entries`, in order. Those count from the first of them.
    pub fn matches(&self, entries: Range<usize>, visit: &mut VisitMatches<'_>) -> Result<()> {
        let (mut scratch, mut partial) =
            (Recycled::<Vec<u64>>::default(), Recycled::<Partial>::default());
        let mut own = entries.clone();
        while !own.is_empty() {
            let index = match &self.indexed {
                Indexed::Whole(index) => *index,
                Indexed::InSegments { id, leading, cuts } => {
                    let ends = &cuts[cuts.partition_point(|cut| cut[0] <= own.start) - 1..];
                    own.end = own.end.min(ends[1][0]);
                    let [least, most] = [own.start, own.end - 1].map(|entry| leading[0].key(entry));
                    let first =
                        gallop(ends[0][1]..ends[1][1], |entry| leading[1].key(entry) < least);
                    let partners =
                        first..gallop(first..ends[1][1], |entry| leading[1].key(entry) <= most);
                    if partial.of.take() != Some((*id, partners.clone())) {
                        partial.index.fill(
                            self.keys[1].keys(partners.clone(), &mut scratch)?,
                            first,
                            own.len(),
                        )?;
                    }
                    partial.of = Some((*id, partners));
                    &partial.index
                }
            };
            for block in parallel::blocks(own.clone(), 2 * tuning::block()) {
                let first = (block.start - entries.start) as u32;
                index.matches(self.keys[0].keys(block, &mut scratch)?, first, visit)?;
            }
            own = own.end..entries.end;
        }
        Ok(())
    }

    /// A guess at the number of all matches.
    fn sampled_matches(&self) -> Option<usize> {
        let Indexed::Whole(index) = &self.indexed else { return None };
        let draws = tuning::density_sample().min(self.len / 64);
        let entries = (0..draws).map(|n| parallel::share(self.len, draws, n).start);
        let found: usize = self.keys[0].sample(entries).map(|key| index.most_places(key)).sum();
        Some(found.saturating_mul(self.len.checked_div(draws)?))
    }

    /// The matches of each `chunk` of entries, unless there are more than `most` in all.
    pub fn list(&self, chunk: usize, most: usize) -> Result<Listed<Vec<Vec<Match>>>> {
        let _span = trace::span("list matches", self.len);
        let (expected, total) =
            (self.sampled_matches().unwrap_or(most.min(self.len) / 2), AtomicUsize::new(0));
        if expected > most {
            return Ok(Listed::TooMany(expected));
        }
        let chunks = parallel::blocks(0..self.len, chunk);
        let mut lists = memory::repeated(Vec::new(), chunks.len())?;
        let room = expected / lists.len() * 5 / 4;
        let threads = parallel::threads_for(2 * self.len + 4 * expected);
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
        if total.into_inner() > most {
            return Ok(Listed::TooMany(most));
        }
        outcome.map(|()| Listed::All(lists))
    }
}
