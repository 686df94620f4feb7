//! One level of the many-way shoelace: the keys that several sorted lists have in common.
//!
//! The lists are taken in stages, in the order in which they become known, and a stage stands for as long as its lists do.
//! So most calls match just one new list against what the others have in common. That is searched until searching has cost
//! as much as entering it in a table, where a look-up is ten times cheaper.
//!
//! A stage is made only once the calls have paid for it; until then the shortest list leads. The work thus never passes
//! the length of the shortest, times a logarithm, which makes the whole join worst-case optimal. The order of the stages
//! is that of the factors, so it follows from a task's own calls alone.

use std::ops::Range;

use super::Table;
use super::tries::{Level, Tries};
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, Scratch};
use crate::base::sorting::sort_short;
use crate::index::search::gallop;
use crate::{Result, tuning};

/// What one list has in common with those of the stages before.
#[derive(Default)]
pub struct Stage {
    pub list: usize,
    /// The nodes that the list offered.
    pub nodes: Range<u32>,
    pub len: usize,
    /// For each match, its place among those nodes and among the matches of the stage before. The first stage has none.
    pub found: Vec<[u32; 2]>,
    /// Their keys, if a later stage needs them.
    keys: Vec<u32>,
    table: Table,
    is_entered: bool,
    /// What searching the matches has cost so far, in look-ups.
    spent: usize,
}

#[derive(Default)]
pub struct Matcher {
    stages: Vec<Stage>,
    /// So many stages are made.
    made: usize,
    /// The look-ups that calls have paid towards making stages.
    paid: usize,
    /// Counts how often the stages before the last have changed.
    pub version: usize,
}

/// A thread's matcher for each level.
#[derive(Default)]
pub struct Matchers(Vec<Matcher>);

impl Matchers {
    /// Forgets the lists of an earlier join, and keeps the memory.
    pub fn reset(&mut self, levels: &[Level]) {
        self.0.resize_with(levels.len(), Matcher::default);
        for (matcher, level) in self.0.iter_mut().zip(levels) {
            matcher.stages.resize_with(level.lists.len(), Stage::default);
            (matcher.made, matcher.version) = (0, 0);
        }
    }

    /// Forgets what an earlier task has paid for.
    pub fn start_task(&mut self, levels: &[Level]) {
        for (matcher, level) in self.0.iter_mut().zip(levels) {
            (matcher.made, matcher.paid) = (matcher.made.min(level.fixed), 0);
        }
    }

    pub fn levels(&mut self) -> &mut [Matcher] {
        &mut self.0
    }
}

impl Scratch for Matchers {
    fn bytes(&self) -> usize {
        let stages = self.0.iter().flat_map(|matcher| &matcher.stages);
        stages
            .map(|stage| stage.found.bytes() + stage.keys.bytes() + stage.table.places.bytes())
            .sum()
    }
}

/// Visits the list and the node of each stage, from the last to the first, for one match of the last.
#[inline(always)]
pub fn for_each_node(stages: &[Stage], mut number: usize, mut visit: impl FnMut(usize, usize)) {
    for stage in stages[1..].iter().rev() {
        let [own, earlier] = stage.found[number];
        visit(stage.list, (stage.nodes.start + own) as usize);
        number = earlier as usize;
    }
    visit(stages[0].list, stages[0].nodes.start as usize + number);
}

impl Matcher {
    #[inline(always)]
    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }

    /// Finds the matches, in order, among the nodes that `offered` gives for each list. Counts them.
    #[inline(always)]
    pub fn find(
        &mut self,
        tries: &Tries<'_>,
        level: &Level,
        offered: &[Range<u32>],
    ) -> Result<usize> {
        self.make_all_but_last(tries, level, offered)?;
        self.make_last(tries, level, offered, true)
    }

    /// How many stages before the last are as they would be made now.
    #[inline(always)]
    pub fn standing(&self, level: &Level, offered: &[Range<u32>]) -> usize {
        let mut count = level.fixed.min(self.made);
        while count < self.made
            && self.stages[count].list == level.lists[count]
            && self.stages[count].nodes == offered[level.lists[count]]
        {
            count += 1;
        }
        count
    }

    #[inline(always)]
    pub fn make_all_but_last(
        &mut self,
        tries: &Tries<'_>,
        level: &Level,
        offered: &[Range<u32>],
    ) -> Result<()> {
        let (standing, last) = (self.standing(level, offered), self.stages.len() - 1);
        self.stages[last].list = level.lists[last];
        if standing < last { self.make_from(standing, tries, level, offered) } else { Ok(()) }
    }

    /// Counts the matches. Unless it `may_enter` those of the stage before in a table, it searches them.
    #[inline(always)]
    pub fn make_last(
        &mut self,
        tries: &Tries<'_>,
        level: &Level,
        offered: &[Range<u32>],
        may_enter: bool,
    ) -> Result<usize> {
        make(&mut self.stages, tries, level, offered, may_enter)
    }

    /// The keys that all lists but the last have, if searching them for so many `wanted` ones would by now have cost as
    /// much as a table.
    pub fn keys_worth_entering<'k>(
        &'k self,
        tries: &'k Tries<'_>,
        level: &Level,
        wanted: usize,
    ) -> Option<&'k [u32]> {
        let [earlier @ .., _] = &self.stages[..] else { return None };
        let before = earlier.last()?;
        let saved = (wanted.min(before.len) * tuning::search_cost()).saturating_sub(wanted);
        (earlier.len() == level.fixed || before.spent + saved > before.len)
            .then(|| common_keys(earlier, tries))
    }

    #[inline(never)]
    fn make_from(
        &mut self,
        first: usize,
        tries: &Tries<'_>,
        level: &Level,
        offered: &[Range<u32>],
    ) -> Result<()> {
        let (count, len) = (self.stages.len(), |list: usize| offered[list].len());
        self.stages
            .iter_mut()
            .zip(&level.lists)
            .skip(first)
            .for_each(|(stage, &list)| stage.list = list);
        for stage in first..count - 1 {
            if count > 2 && stage == first.max(level.fixed) {
                let shortest = level.lists.iter().map(|&list| len(list)).min().unwrap_or(0);
                let before =
                    if stage == 0 { len(level.lists[1]) } else { self.stages[stage - 1].len };
                self.paid += (shortest + 1) * tuning::search_cost();
                match self.paid.checked_sub(before.min(len(level.lists[stage]))) {
                    Some(left) => self.paid = left,
                    None => {
                        note(Choice::ManyWayReordered);
                        sort_short(&mut self.stages[stage..], |stage| len(stage.list));
                    }
                }
            }
            let len = make(&mut self.stages[..=stage], tries, level, offered, true)?;
            let Stage { list, nodes, found, keys, .. } = &mut self.stages[stage];
            if stage > 0 {
                let own = &tries.lists[*list].keys[nodes.start as usize..];
                scratch::pad_to(keys, len)?;
                keys.iter_mut()
                    .zip(&found[..len])
                    .for_each(|(key, &[place, _])| *key = own[place as usize]);
            }
        }
        (self.made, self.version) = (count - 1, self.version + 1);
        Ok(())
    }
}

/// The keys that all `stages` have.
#[inline(always)]
fn common_keys<'k>(stages: &'k [Stage], tries: &'k Tries<'_>) -> &'k [u32] {
    match stages {
        [only] => tries.keys(only.list, &only.nodes),
        [.., last] => &last.keys[..last.len],
        [] => &[],
    }
}

/// Makes the last of `stages`, and counts its matches.
#[inline(always)]
fn make(
    stages: &mut [Stage],
    tries: &Tries<'_>,
    level: &Level,
    offered: &[Range<u32>],
    may_enter: bool,
) -> Result<usize> {
    let (is_second, [earlier @ .., stage]) = (stages.len() == 2, stages) else {
        unreachable!("a label has a holder")
    };
    (stage.nodes, stage.is_entered, stage.spent) = (offered[stage.list].clone(), false, 0);
    let own = tries.keys(stage.list, &stage.nodes);
    let Some(before) = earlier.last_mut() else {
        stage.len = own.len();
        return Ok(stage.len);
    };
    let searching = own.len().min(before.len) * tuning::search_cost();
    let is_looked_up = own.len() <= searching;
    let room = if is_looked_up { own.len() } else { before.len };
    if stage.found.len() < room {
        scratch::reserve(&mut stage.found, room)?;
        stage.found.resize(room, [0; 2]);
    }
    if is_looked_up && before.is_entered {
        stage.len = before.table.matches(own, &mut stage.found);
        return Ok(stage.len);
    }
    let first = tries.keys(before.list, &before.nodes);
    let keys = if is_second { first } else { &before.keys[..before.len] };
    before.spent += searching.saturating_sub(own.len());
    stage.len = if may_enter && is_looked_up && before.spent > keys.len() {
        note(Choice::ManyWayByTable);
        before.table.enter(keys, level.key_space)?;
        before.is_entered = true;
        before.table.matches(own, &mut stage.found)
    } else if own.len() <= keys.len() {
        search::<0>(keys, own, &mut stage.found)
    } else {
        search::<1>(own, keys, &mut stage.found)
    };
    Ok(stage.len)
}

/// As [`Table::matches`], by galloping. The place in `wanted` goes to this `SIDE` of each pair.
#[inline(never)]
fn search<const SIDE: usize>(keys: &[u32], wanted: &[u32], found: &mut [[u32; 2]]) -> usize {
    let (mut count, mut place) = (0, 0);
    for (number, &key) in (0..).zip(wanted) {
        place = gallop(place..keys.len(), |place| keys[place] < key);
        let Some(&next) = keys.get(place) else { break };
        (found[count][SIDE], found[count][1 - SIDE]) = (number, place as u32);
        count += usize::from(next == key);
    }
    count
}
