//! All that follows for a product from where its operands' blocks are.
//!
//! For small blocks, finding that takes as long as their products do. Solvers repeat a product on the same blocks, so
//! a thread recalls it.

use std::sync::Arc;

use ftt_plan::thresholds;

use super::map::{Block, BlockMap, heap_bytes};
use super::supernodes::{Meeting, Side, Supernode, intersect};
use crate::base::axes::PerAxis;
use crate::base::choices::Choice;
use crate::base::recall::{Recalled, Recent, recall};
use crate::base::{budget, memory};
use crate::{Result, tuning};

/// An axis of the result, as the number of an operand and its axis there.
pub type Source = (usize, usize);

pub struct Pairing {
    supernodes: [Vec<Supernode>; 2],
    pub meetings: Vec<Meeting>,
    /// The result's blocks, packed.
    blocks: Vec<Block>,
    /// Their numbers, meeting by meeting, by rows and then columns.
    pub homes: Vec<usize>,
}

impl Recalled for Pairing {
    const CHOICE: Choice = Choice::BlocksRecalled;

    fn words(&self) -> usize {
        let heap = self.blocks.first().map_or(0, |block| heap_bytes(block.coords.len()));
        self.blocks.len() * (size_of::<(Block, Meeting)>() + heap) / size_of::<u64>()
    }
}

thread_local! {
    static RECENT: Recent<Pairing> = const { Recent::new(Vec::new()) };
}

impl Pairing {
    /// With the result's block map.
    pub fn of(sides: &[Side<'_>; 2], sources: &[Source]) -> Result<(Arc<Self>, BlockMap)> {
        let cuts = sources.iter().map(|&(side, axis)| sides[side].block_map.cuts[axis].clone());
        let mut result = BlockMap { cuts: cuts.collect(), blocks: Vec::new() };
        let size = |Side { block_map: BlockMap { cuts, blocks }, .. }: &Side<'_>| {
            blocks.len() + cuts.iter().map(|cuts| cuts.len()).sum::<usize>()
        };
        // What a limit refuses must not depend on earlier calls.
        if budget::is_limited() || sides.iter().any(|side| size(side) > tuning::block()) {
            let mut pairing = Self::new(sides, sources, &result)?;
            result.blocks = std::mem::take(&mut pairing.blocks);
            return Ok((Arc::new(pairing), result));
        }
        let pairing = recall(&RECENT, &key(sides, sources), || Self::new(sides, sources, &result))?;
        result.blocks = memory::copied(&pairing.blocks)?;
        Ok((pairing, result))
    }

    fn new(sides: &[Side<'_>; 2], sources: &[Source], result: &BlockMap) -> Result<Self> {
        let (supernodes, meetings) = intersect(sides)?;
        let mut pairing = Self { supernodes, meetings, blocks: Vec::new(), homes: Vec::new() };
        let pairs = pairing.meetings.iter().map(|meeting| pairing.supernodes_of(meeting));
        let count = pairs.clone().fold(0, |count: usize, [rows, columns]| {
            count.saturating_add(rows.lines().len() * columns.lines().len())
        });
        budget::charge(count.saturating_mul(heap_bytes(sources.len())))?;
        let mut coords: Vec<PerAxis> = memory::with_capacity(count)?;
        for [rows, columns] in pairs {
            for lines in
                rows.lines().flat_map(|row| columns.lines().map(move |column| [row, column]))
            {
                let coord = |&(side, axis): &Source| {
                    sides[side].block_map.blocks[lines[side][0]].coords[axis]
                };
                coords.push(sources.iter().map(coord).collect());
            }
        }
        let packed = BlockMap::packed(result.cuts.clone(), memory::copied(&coords)?)?;
        let homes = coords.iter().map(|coords| packed.find(coords).expect("just listed"));
        (pairing.homes, pairing.blocks) = (memory::collect(homes)?, packed.blocks);
        Ok(pairing)
    }

    pub fn supernodes_of(&self, meeting: &Meeting) -> [&Supernode; 2] {
        [0, 1].map(|side| &self.supernodes[side][meeting.supernodes[side]])
    }
}

fn key(sides: &[Side<'_>; 2], sources: &[Source]) -> Vec<u64> {
    let mut key = vec![thresholds::generation()];
    let mut add = |list: &[usize]| {
        key.push(list.len() as u64);
        key.extend(list.iter().map(|&word| word as u64));
    };
    for Side { block_map: BlockMap { cuts, blocks }, batch, own, depth } in sides {
        [&[cuts.len(), blocks.len()][..], batch, own, depth].into_iter().for_each(&mut add);
        cuts.iter().for_each(|cuts| add(cuts));
        blocks.iter().for_each(|block| add(&block.coords));
    }
    sources.iter().for_each(|&(side, axis)| add(&[side, axis]));
    key
}
