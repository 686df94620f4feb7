//! The entries of a text file, parsed in parallel.
//!
//! The shape and the base may be known only at the end. Then each chunk packs its indices as they are
//! written, in as few bits as they need, and all are packed anew in place once the shape is known.

use super::columns::{Columns, Parsed, Survey};
use super::lines::{Chunk, Lines};
use crate::base::axes::PerAxis;
use crate::base::{memory, parallel};
use crate::index::collector::Collector;
use crate::index::keys::packing::Packing;
use crate::index::pattern::natural_split;
use crate::index::well_order::known::Order;
use crate::io::FileScalar;
use crate::{Result, Scalar, tuning};

/// Takes a cell, its value, and whether it is a mirror image.
type Visit<'a, T> = dyn FnMut([usize; 2], &T, bool) -> Result<()> + 'a;

pub struct Table<T> {
    pub survey: Survey,
    pub values: Vec<T>,
    keys: Vec<u64>,
    /// For each chunk, how its keys are packed and how many they are.
    chunks: Vec<(Packing, usize)>,
    /// Whether the keys are packed for the shape, and count from 0.
    is_final: bool,
}

impl<T: FileScalar> Table<T> {
    /// Reads all the lines that are left.
    pub fn read(lines: &mut Lines<'_>, columns: &Columns) -> Result<Self> {
        let survey = Survey { greatest: PerAxis::repeated(0, columns.rank), ..Survey::default() };
        let is_final = columns.shape.is_some() && columns.base.is_some();
        let mut table =
            Self { survey, values: Vec::new(), keys: Vec::new(), chunks: Vec::new(), is_final };
        let (stated, name) = (
            columns.stated_entries.filter(|_| !columns.allows_surplus).unwrap_or(usize::MAX),
            lines.input.name.clone(),
        );
        let (mut unparsed, mut parsed) = (Vec::new(), Vec::<(Chunk, Result<Parsed<T>, _>)>::new());
        // A failure to read comes after any fault in the lines before it.
        let (mut failure, mut batch) = (None, 1);
        loop {
            let parse = |chunk: Chunk| {
                let entries = columns.parse(&chunk, usize::MAX);
                (chunk, entries)
            };
            let earlier = std::mem::take(&mut parsed);
            parsed = parallel::map_beside(std::mem::take(&mut unparsed), parse, || {
                for (chunk, entries) in earlier {
                    let room = stated - table.survey.entries;
                    let entries = entries.ok().filter(|entries| entries.survey.entries <= room);
                    let again = || {
                        columns
                            .parse(&chunk, room)
                            .map_err(|(line, problem)| line.error(&name, problem))
                    };
                    table.append(entries.map_or_else(again, Ok)?)?;
                    table.reserve_for(stated);
                }
                while unparsed.len() < batch && failure.is_none() {
                    let Some(chunk) =
                        lines.next_chunk().unwrap_or_else(|error| failure.replace(error).and(None))
                    else {
                        break;
                    };
                    unparsed.push(chunk);
                }
                Ok(())
            })?;
            if unparsed.is_empty() && parsed.is_empty() {
                break;
            }
            // A small file must not start the global pool, which its reader may yet want to set up.
            if table.survey.entries > tuning::block() {
                batch = (2 * batch).min(8 * parallel::pool_size());
            }
        }
        failure.map_or(Ok(()), Err)?;
        columns.check_count(&name, table.survey.entries).map(|()| table)
    }

    /// Spares the copies of growing step by step, once a fair share of the stated entries is there.
    fn reserve_for(&mut self, stated: usize) {
        const CREDIBLE_SHARE: usize = 64;
        let (read, held) = (self.survey.entries, self.values.len());
        if held > 0
            && read >= stated / CREDIBLE_SHARE
            && self.values.capacity() < stated
            && self.keys.len() == held
        {
            let more = (stated - read) * held.div_ceil(read);
            // Without this room, the entries may still fit.
            let _ = memory::reserve_exact(&mut self.keys, more)
                .and(memory::reserve_exact(&mut self.values, more));
        }
    }

    fn append(&mut self, later: Parsed<T>) -> Result<()> {
        let survey = &mut self.survey;
        survey.entries += later.survey.entries;
        survey.any_non_zero |= later.survey.any_non_zero;
        survey.triangles = [0, 1].map(|side| survey.triangles[side] | later.survey.triangles[side]);
        survey
            .greatest
            .iter_mut()
            .zip(later.survey.greatest)
            .for_each(|(so_far, index)| *so_far = index.max(*so_far));
        survey
            .needs_base
            .iter_mut()
            .zip(later.survey.needs_base)
            .for_each(|(first, line)| *first = first.take().or(line));
        memory::reserve(&mut self.keys, later.keys.len())?;
        memory::reserve(&mut self.values, later.values.len())?;
        self.keys.extend(later.keys);
        if !later.values.is_empty() {
            self.chunks.push((later.packing, later.values.len()));
        }
        self.values.extend(later.values);
        Ok(())
    }
}

impl<T: Scalar> Table<T> {
    /// Shows `visit` each entry of a matrix that is read with mirror images.
    pub fn visit_mirrored(&self, visit: &mut Visit<'_, T>) -> Result<()> {
        let Some((packing, _)) = self.chunks.first() else { return Ok(()) };
        let (mut cell, mut is_image) = ([0; 2], false);
        for (key, value) in self.keys.chunks_exact(packing.words).zip(&self.values) {
            packing.integer_to_tuple(key, &mut cell);
            visit(cell, value, is_image)?;
            // An image follows each entry that is off the diagonal.
            is_image = !is_image && cell[0] != cell[1];
        }
        Ok(())
    }

    /// The entries, whose indices count from `base` and lie within `shape`.
    pub fn collected(mut self, shape: &[usize], base: usize) -> Result<Collector<T>> {
        let base = if self.is_final { 0 } else { base };
        let coords_of = |packing: &Packing, key: &[u64], coords: &mut [usize]| {
            packing.integer_to_tuple(key, coords);
            coords.iter_mut().for_each(|coord| *coord -= base);
        };
        let mut coords = PerAxis::repeated(0, shape.len());
        if shape.is_empty()
            || self.keys.len() > self.values.len()
            || !Order::is_narrow(shape, natural_split(shape))
        {
            let (mut collector, mut keys) =
                (Collector::new(shape, self.values.len()), &self.keys[..]);
            let packings = self
                .chunks
                .iter()
                .flat_map(|(packing, count)| std::iter::repeat_n(packing, *count));
            for (packing, value) in packings.zip(self.values) {
                coords_of(
                    packing,
                    keys.split_off(..packing.words).unwrap_or_default(),
                    &mut coords,
                );
                collector.push(&coords, value)?;
            }
            return Ok(collector);
        }
        if self.is_final {
            return Ok(Collector::from_keys(shape, self.keys, self.values));
        }
        let (new, mut rest) = (Packing::new(shape), &mut self.keys[..]);
        let tasks = self
            .chunks
            .iter()
            .map(|(packing, count)| (packing, rest.split_off_mut(..*count).expect("a key each")));
        parallel::for_each(
            parallel::threads_for(4 * self.values.len()),
            tasks,
            |(packing, keys)| {
                let coords = &mut coords.clone()[..];
                for key in keys {
                    coords_of(packing, &[*key], coords);
                    *key = new.narrow_key(coords);
                }
                Ok(())
            },
        )?;
        Ok(Collector::from_keys(shape, self.keys, self.values))
    }
}
