//! One level of the many-way shoelace: the keys that several sorted lists have in common.
//!
//! The shortest list leads and the others are searched for its keys, so the work never passes the
//! length of the shortest, times a logarithm. That makes the whole join worst-case optimal. A list
//! that is asked again and again is entered in a table, where a look-up is ten times cheaper.

use std::ops::Range;

use super::Table;
use super::tries::{Level, Tries};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, Scratch};
use crate::index::search::gallop;
use crate::{Result, tuning};

#[derive(Default)]
struct Holder {
    /// The nodes that it offered last time, and whether they are in the table.
    nodes: Range<u32>,
    is_entered: bool,
    /// What searching those nodes has cost so far, in look-ups.
    spent: usize,
    table: Table,
    /// For each match, its node.
    places: Vec<u32>,
}

#[derive(Default)]
pub struct Matcher {
    holders: Vec<Holder>,
    keys: Vec<u32>,
    found: Vec<[u32; 2]>,
}

/// A thread's matcher for each level.
#[derive(Default)]
pub struct Matchers(Vec<Matcher>);

impl Matchers {
    /// Forgets the lists of an earlier join, and keeps the memory.
    pub fn reset(&mut self, levels: usize) {
        self.0.resize_with(levels, Matcher::default);
        for matcher in &mut self.0 {
            matcher.found.clear();
            for holder in &mut matcher.holders {
                (holder.nodes, holder.is_entered, holder.spent) = (0..0, false, 0);
                holder.table.places.clear();
            }
        }
    }

    pub fn levels(&mut self) -> &mut [Matcher] {
        &mut self.0
    }
}

impl Scratch for Matchers {
    fn bytes(&self) -> usize {
        let mut bytes = 0;
        for Matcher { holders, keys, found } in &self.0 {
            bytes += keys.bytes() + found.bytes();
            holders.iter().for_each(|own| bytes += own.places.bytes() + own.table.places.bytes());
        }
        bytes
    }
}

impl Matcher {
    /// The node of each match in the level's list `holder`, and then some stale ones.
    #[inline(always)]
    pub fn places(&self, holder: usize) -> &[u32] {
        &self.holders[holder].places
    }

    /// Finds the matches, in order, among the nodes that `offered` gives for each list. Counts them.
    pub fn find(&mut self, tries: &Tries, level: &Level, offered: &[Range<u32>]) -> Result<usize> {
        let keys_of = |holder: usize| {
            let list = level.lists[holder];
            &tries.lists[list].keys[offered[list].start as usize..offered[list].end as usize]
        };
        self.holders.resize_with(level.lists.len(), Holder::default);
        let shortest = level.lists.iter().map(|&list| offered[list].len()).min().unwrap_or(0);
        let mut searched = 0;
        for (number, holder) in self.holders.iter_mut().enumerate() {
            let list = level.lists[number];
            holder.offer(&offered[list], &tries.lists[list].keys, level.key_space, shortest)?;
            searched += usize::from(!holder.is_entered);
        }
        let cost = |&number: &usize| {
            let others_are_entered = searched == usize::from(!self.holders[number].is_entered);
            self.holders[number].nodes.len()
                * if others_are_entered { 1 } else { tuning::search_cost() }
        };
        let leader = (0..self.holders.len()).min_by_key(cost).expect("a label has a holder");

        let mut count = keys_of(leader).len();
        if self.found.len() < count {
            scratch::reserve(&mut self.found, count)?;
            self.found.resize(count, [0; 2]);
            scratch::pad_to(&mut self.keys, count)?;
            self.holders
                .iter_mut()
                .try_for_each(|holder| scratch::pad_to(&mut holder.places, count))?;
        }
        let (first_node, mut is_first) = (self.holders[leader].nodes.start, true);
        for number in (0..self.holders.len()).filter(|&number| number != leader) {
            let (holder, keys) = (&mut self.holders[number], keys_of(number));
            let wanted = if is_first { keys_of(leader) } else { &self.keys[..count] };
            count = match holder.is_entered {
                true => holder.table.matches(wanted, &mut self.found),
                false => search(keys, wanted, &mut self.found),
            };
            let found = &self.found[..count];
            for ((place, key), &[_, at]) in holder.places.iter_mut().zip(&mut self.keys).zip(found)
            {
                (*place, *key) = (holder.nodes.start + at, keys[at as usize]);
            }
            if std::mem::take(&mut is_first) {
                let places = self.holders[leader].places.iter_mut();
                places.zip(found).for_each(|(place, &[at, _])| *place = first_node + at);
                continue;
            }
            for (_, earlier) in self
                .holders
                .iter_mut()
                .enumerate()
                .filter(|&(n, _)| n != number && (n < number || n == leader))
            {
                found.iter().enumerate().for_each(|(to, &[from, _])| {
                    earlier.places[to] = earlier.places[from as usize]
                });
            }
        }
        if is_first {
            self.holders[leader].places[..count]
                .iter_mut()
                .zip(first_node..)
                .for_each(|(place, node)| *place = node);
        }
        Ok(count)
    }
}

impl Holder {
    /// Enters the nodes in the table once searching them has cost as much as that does.
    #[inline]
    fn offer(
        &mut self,
        nodes: &Range<u32>,
        list: &[u32],
        key_space: usize,
        searches: usize,
    ) -> Result<()> {
        if self.nodes != *nodes {
            (self.nodes, self.is_entered, self.spent) = (nodes.clone(), false, 0);
        } else if !self.is_entered {
            self.spent += searches * tuning::search_cost();
            if self.spent > nodes.len() {
                note(Choice::ManyWayByTable);
                self.table.enter(list, nodes.clone(), key_space)?;
                self.is_entered = true;
            }
        }
        Ok(())
    }
}

/// As [`Table::matches`], by galloping.
fn search(keys: &[u32], wanted: &[u32], found: &mut [[u32; 2]]) -> usize {
    let (mut count, mut place) = (0, 0);
    for (number, &key) in (0..).zip(wanted) {
        place = gallop(place..keys.len(), |place| keys[place] < key);
        let Some(&next) = keys.get(place) else { break };
        found[count] = [number, place as u32];
        count += usize::from(next == key);
    }
    count
}
