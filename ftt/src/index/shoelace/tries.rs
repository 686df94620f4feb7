//! The operands of a many-way shoelace as tries, arranged by the label that each level binds.

use std::borrow::Cow;
use std::ops::Range;

use crate::base::choices::{Choice, note};
use crate::base::sorting::sort_short;
use crate::base::{memory, parallel};
use crate::index::keys::{Keys, check_countable};
use crate::index::pattern::projection::Projection;
use crate::index::pattern::{Layout, Pattern};
use crate::index::search::gallop;
use crate::{Result, tuning};

/// One level of one operand's trie: under each node of the level above, a sorted list of keys.
pub struct List<'a> {
    pub operand: usize,
    pub keys: Cow<'a, [u32]>,
    /// The number of the list below, and where each node's part of it starts. At the last level,
    /// a node's place is its entry.
    pub below: Option<(usize, Vec<u32>)>,
}

pub struct Level {
    /// The numbers of the lists that bind this label, in the order in which they become known.
    pub lists: Vec<usize>,
    /// So many of them, short of the last, are the tops of their tries, and so never change.
    pub fixed: usize,
    /// One more than the largest key. A label whose extent is far beyond its entries has ranks as keys.
    pub key_space: usize,
    coords_by_rank: Option<Vec<u64>>,
}

impl Level {
    pub fn coord(&self, key: u32) -> usize {
        self.coords_by_rank.as_ref().map_or(key as usize, |coords| coords[key as usize] as usize)
    }
}

pub struct Tries<'a> {
    pub lists: Vec<List<'a>>,
    pub levels: Vec<Level>,
}

impl<'a> Tries<'a> {
    /// Each operand comes with the level of each of its axes, which must ascend.
    pub fn new(operands: &[(Layout<'a>, &[usize])], level_count: usize) -> Result<Self> {
        let (mut lists, mut holders) = (Vec::new(), vec![Vec::new(); level_count]);
        for (operand, (layout, levels)) in operands.iter().enumerate() {
            check_countable(layout.pattern.len())?;
            for (axis, &level) in levels.iter().enumerate() {
                holders[level].push(Holder {
                    list: lists.len(),
                    layout: *layout,
                    axis,
                    after: levels[..axis].last().copied(),
                });
                lists.push(List { operand, keys: Cow::default(), below: None });
            }
        }
        let are_ranked: Vec<_> = holders.iter().map(|holders| are_ranked(holders)).collect();
        let is_matrix = |operand: usize| {
            let (layout, levels) = operands[operand];
            (levels.len(), layout.split) == (2, 1)
                && !are_ranked[levels[0]]
                && !are_ranked[levels[1]]
        };
        let mut levels = Vec::new();
        for (mut holders, &is_ranked) in holders.into_iter().zip(&are_ranked) {
            // Of lists that are known together, the longest comes last: tasks divide it, at the first level.
            sort_short(&mut holders, |own| (own.after, own.layout.pattern.len()));
            let mut level = Level {
                lists: holders.iter().map(|own| own.list).collect(),
                fixed: holders.iter().rev().skip(1).filter(|own| own.axis == 0).count(),
                key_space: holders.first().map_or(0, |own| own.layout.shape[own.axis]),
                coords_by_rank: None,
            };
            if is_ranked {
                note(Choice::ManyWayByRanks);
                let mut all = memory::with_capacity(entries(&holders))?;
                for holder in &holders {
                    all.extend(holder.coords().collect_all()?);
                }
                let ranking = Keys::narrow(all).rank()?;
                let mut ranks = &ranking.ranks[..];
                for Holder { list, layout, .. } in &holders {
                    let own = ranks.split_off(..layout.pattern.len()).expect("a rank each");
                    lists[*list].keys = memory::copied(own)?.into();
                }
                (level.key_space, level.coords_by_rank) =
                    (ranking.distinct.len(), Some(ranking.distinct.data));
            }
            for holder in holders.iter().filter(|_| !is_ranked) {
                let list = &mut lists[holder.list];
                if !is_matrix(list.operand) {
                    list.keys = holder.coords().collect(|coord| coord as u32)?.into();
                }
            }
            levels.push(level);
        }

        let work = lists
            .iter()
            .map(|list| list.keys.len().max(operands[list.operand].0.pattern.row_count()))
            .sum();
        let (tries, mut first) = (lists.chunk_by_mut(|a, b| a.operand == b.operand), 0);
        let numbered = tries.map(|trie| {
            first += trie.len();
            (first - trie.len(), trie)
        });
        parallel::for_each(parallel::threads_for(work), numbered, |(first, trie)| {
            match trie[0].operand {
                operand if is_matrix(operand) => {
                    of_matrix(operands[operand].0.pattern, trie, first)
                }
                _ => merge_prefixes(trie, first),
            }
        })?;
        Ok(Self { lists, levels })
    }

    #[inline(always)]
    pub fn keys(&self, list: usize, nodes: &Range<u32>) -> &[u32] {
        &self.lists[list].keys[nodes.start as usize..nodes.end as usize]
    }

    /// What one thread's matchers may hold: for each list its matches, their keys and a table.
    pub fn scratch_bytes(&self) -> usize {
        let of_level = |level: &Level| level.key_space.saturating_mul(32 * level.lists.len());
        self.levels.iter().map(of_level).fold(0, usize::saturating_add)
    }

    /// The last list of the first level, which has the most entries, and its nodes in segments of about
    /// equal numbers of entries.
    pub fn tasks(&self) -> Result<(usize, Vec<Range<u32>>)> {
        let list = *self.levels[0].lists.last().expect("a holder");
        let size = (self.first_entry(list, self.lists[list].keys.len()) / tuning::most_buckets())
            .max(tuning::block() / 8);
        let (nodes, mut start) = (self.lists[list].keys.len(), 0);
        let next = || {
            let limit = self.first_entry(list, start) + size;
            let end = gallop(start..nodes, |node| self.first_entry(list, node) < limit);
            (start < end).then(|| std::mem::replace(&mut start, end) as u32..end as u32)
        };
        Ok((list, memory::gather(std::iter::from_fn(next))?))
    }

    fn first_entry(&self, mut list: usize, mut node: usize) -> usize {
        while let Some((below, starts)) = &self.lists[list].below {
            (list, node) = (*below, starts[node] as usize);
        }
        node
    }
}

/// An axis of an operand.
#[derive(Clone)]
struct Holder<'a> {
    list: usize,
    layout: Layout<'a>,
    axis: usize,
    /// The level of the axis before.
    after: Option<usize>,
}

impl Holder<'_> {
    fn coords(&self) -> Projection<'_> {
        Projection::packed(self.layout, &[self.axis])
    }
}

fn entries(holders: &[Holder<'_>]) -> usize {
    holders.iter().map(|own| own.layout.pattern.len()).sum()
}

/// Whether a label's extent is too far beyond its entries for a table.
fn are_ranked(holders: &[Holder<'_>]) -> bool {
    let most = (tuning::table_sparseness() * entries(holders)).min(u32::MAX as usize);
    holders.first().is_some_and(|own| own.layout.shape[own.axis] > most)
}

/// The filled rows of a matrix, over its columns as they lie. Its lists are numbered from `first`.
fn of_matrix<'a>(pattern: &'a Pattern<'a>, trie: &mut [List<'a>], first: usize) -> Result<()> {
    let rows = pattern.row_count();
    let (mut keys, mut starts): (Vec<u32>, Vec<u32>) =
        (memory::zeros(rows + 1)?, memory::zeros(rows + 2)?);
    let mut filled = 0;
    for (row, entries) in pattern.offsets.all().steps().enumerate() {
        (keys[filled], starts[filled + 1]) =
            (pattern.with_row_key(row, |key| key[0] as u32), entries.end as u32);
        filled += usize::from(!entries.is_empty());
    }
    keys.truncate(filled);
    starts.truncate(filled + 1);
    (trie[0].keys, trie[0].below) = (keys.into(), Some((first + 1, starts)));
    trie[1].keys = Cow::Borrowed(pattern.columns.whole()?);
    Ok(())
}

/// Merges the equal prefixes of one operand, whose lists are numbered from `first` and so far have
/// one key for each entry.
fn merge_prefixes(trie: &mut [List<'_>], first: usize) -> Result<()> {
    // The first entry of each node of the level below; none at the last level, where each is a node.
    let mut firsts: Option<Vec<u32>> = None;
    for depth in (0..trie.len() - 1).rev() {
        let entry_of = |node: usize| firsts.as_ref().map_or(node, |firsts| firsts[node] as usize);
        let (nodes, mut starts) = (trie[depth + 1].keys.len(), Vec::new());
        let (own, above) = (&*trie[depth].keys, &trie[..depth]);
        for node in 0..nodes {
            let entry = entry_of(node);
            if entry == 0
                || own[entry] != own[entry - 1]
                || above.iter().any(|list| list.keys[entry] != list.keys[entry - 1])
            {
                memory::push(&mut starts, node as u32)?;
            }
        }
        let entries = memory::collect(starts.iter().map(|&node| entry_of(node as usize) as u32))?;
        trie[depth].keys =
            memory::collect(entries.iter().map(|&entry| own[entry as usize]))?.into();
        memory::push(&mut starts, nodes as u32)?;
        (trie[depth].below, firsts) = (Some((first + depth + 1, starts)), Some(entries));
    }
    Ok(())
}
