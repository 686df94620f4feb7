//! The operands of a many-way shoelace as tries, arranged by the label that each level binds.

use std::ops::Range;

use crate::base::choices::{Choice, note};
use crate::base::{memory, parallel};
use crate::index::keys::{Keys, check_countable};
use crate::index::pattern::Layout;
use crate::index::pattern::projection::Projection;
use crate::index::search::gallop;
use crate::{Result, tuning};

/// One level of one operand's trie: under each node of the level above, a sorted list of keys.
pub struct List {
    pub operand: usize,
    pub keys: Vec<u32>,
    /// The number of the list below, and where each node's part of it starts. At the last level,
    /// a node's place is its entry.
    pub below: Option<(usize, Vec<u32>)>,
}

pub struct Level {
    /// The numbers of the lists that bind this label.
    pub lists: Vec<usize>,
    /// One more than the largest key. A label whose extent is far beyond its entries has ranks as keys.
    pub key_space: usize,
    coords_by_rank: Option<Vec<u64>>,
}

impl Level {
    pub fn coord(&self, key: u32) -> usize {
        self.coords_by_rank.as_ref().map_or(key as usize, |coords| coords[key as usize] as usize)
    }
}

pub struct Tries {
    pub lists: Vec<List>,
    pub levels: Vec<Level>,
}

impl Tries {
    /// Each operand comes with the level of each of its axes, which must ascend.
    pub fn new(operands: &[(Layout<'_>, &[usize])], level_count: usize) -> Result<Self> {
        let (mut lists, mut holders) = (Vec::new(), vec![Vec::new(); level_count]);
        for (operand, (layout, levels)) in operands.iter().enumerate() {
            check_countable(layout.pattern.len())?;
            for (axis, &level) in levels.iter().enumerate() {
                holders[level].push((
                    lists.len(),
                    Projection::packed(*layout, &[axis]),
                    *layout,
                    axis,
                ));
                lists.push(List { operand, keys: Vec::new(), below: None });
            }
        }
        let mut levels = Vec::new();
        for holders in holders {
            let entries: usize = holders.iter().map(|(_, _, layout, _)| layout.pattern.len()).sum();
            let extent = holders.first().map_or(0, |(_, _, layout, axis)| layout.shape[*axis]);
            let mut level = Level {
                lists: holders.iter().map(|holder| holder.0).collect(),
                key_space: extent,
                coords_by_rank: None,
            };
            if extent <= (tuning::table_sparseness() * entries).min(u32::MAX as usize) {
                for (list, coords, ..) in &holders {
                    lists[*list].keys = coords.collect(|coord| coord as u32)?;
                }
            } else {
                note(Choice::ManyWayByRanks);
                let mut all = memory::with_capacity(entries)?;
                for (_, coords, ..) in &holders {
                    all.extend(coords.collect(|coord| coord)?);
                }
                let ranking = Keys::narrow(all).rank()?;
                let mut ranks = &ranking.ranks[..];
                for (list, _, layout, _) in &holders {
                    lists[*list].keys = memory::copied(
                        ranks.split_off(..layout.pattern.len()).expect("a rank each"),
                    )?;
                }
                (level.key_space, level.coords_by_rank) =
                    (ranking.distinct.len(), Some(ranking.distinct.data));
            }
            levels.push(level);
        }

        let (work, mut first) = (lists.iter().map(|list| list.keys.len()).sum(), 0);
        let tries = lists.chunk_by_mut(|a, b| a.operand == b.operand);
        let numbered = tries.map(|trie| {
            first += trie.len();
            (first - trie.len(), trie)
        });
        parallel::for_each(parallel::threads_for(work), numbered, |(first, trie)| {
            merge_prefixes(trie, first)
        })?;
        Ok(Self { lists, levels })
    }

    /// What one thread's matchers may hold: for each level its matches, and a table for each list.
    pub fn scratch_bytes(&self) -> usize {
        let of_level = |level: &Level| level.key_space.saturating_mul(24 + 12 * level.lists.len());
        self.levels.iter().map(of_level).fold(0, usize::saturating_add)
    }

    /// The list of the first level that has the most entries, and its nodes in segments of about
    /// equal numbers of entries.
    pub fn tasks(&self) -> Result<(usize, Vec<Range<u32>>)> {
        let entries = |list: usize| self.first_entry(list, self.lists[list].keys.len());
        let list = self.levels[0]
            .lists
            .iter()
            .copied()
            .max_by_key(|&list| entries(list))
            .expect("a holder");
        let size = (entries(list) / tuning::most_buckets()).max(tuning::block() / 8);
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

/// Merges the equal prefixes of one operand, whose lists are numbered from `first` and so far have
/// one key for each entry.
fn merge_prefixes(trie: &mut [List], first: usize) -> Result<()> {
    // The first entry of each node of the level below; none at the last level, where each is a node.
    let mut firsts: Option<Vec<u32>> = None;
    for depth in (0..trie.len() - 1).rev() {
        let entry_of = |node: usize| firsts.as_ref().map_or(node, |firsts| firsts[node] as usize);
        let (nodes, mut starts) = (trie[depth + 1].keys.len(), Vec::new());
        for node in 0..nodes {
            let entry = entry_of(node);
            if entry == 0
                || trie[..=depth].iter().any(|list| list.keys[entry] != list.keys[entry - 1])
            {
                memory::push(&mut starts, node as u32)?;
            }
        }
        let entries = memory::collect(starts.iter().map(|&node| entry_of(node as usize) as u32))?;
        trie[depth].keys =
            memory::collect(entries.iter().map(|&entry| trie[depth].keys[entry as usize]))?;
        memory::push(&mut starts, nodes as u32)?;
        (trie[depth].below, firsts) = (Some((first + depth + 1, starts)), Some(entries));
    }
    Ok(())
}
