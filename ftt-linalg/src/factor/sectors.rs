//! A block-sparse tensor as a block-diagonal matrix.
//!
//! A *line* is a combination of blocks along one side's axes: some rows, or some columns. A *sector* is the lines with one
//! charge or, where there are no charges, those that stored blocks connect.

use std::collections::BTreeMap;
use std::ops::Range;

use ftt::BlockSparseTensor;
use ftt::blocks::{BlockLayout, Charge, Direction};
use rayon::iter::{ParallelBridge, ParallelIterator};

use crate::error::{error, with_capacity};
use crate::matrix::{self, Matrix};
use crate::widen::{cast, largest_size, scaled, unit_near};
use crate::{Float, Result};

pub const ROWS: usize = 0;
pub const COLUMNS: usize = 1;

/// With fewer products in all, waking a thread costs more than it saves.
const THREADED_WORK: f64 = 4000.0;

/// Each line's blocks, with its place in the sector's matrix.
pub type Lines = BTreeMap<Vec<usize>, Range<usize>>;

pub struct Sector<'a, T> {
    /// What flows out through its rows.
    pub charge: Option<Charge>,
    pub lines: [Lines; 2],
    blocks: Vec<([Vec<usize>; 2], &'a [T])>,
}

/// What flows out through these blocks of the axes from `first` on.
pub fn outflow(layout: &BlockLayout, first: usize, blocks: &[usize]) -> Option<Charge> {
    let (axes, total) = (layout.charged_axes()?, layout.total()?);
    let flows = axes[first..]
        .iter()
        .zip(blocks)
        .map(|(axis, &n)| (axis.direction(), axis.sectors()[n].0.clone()));
    Some(flows.fold(total.clone() - total.clone(), |sum, (direction, charge)| match direction {
        Direction::Out => sum + charge,
        Direction::In => sum - charge,
    }))
}

pub fn block_sizes(layout: &BlockLayout) -> Vec<Vec<usize>> {
    (0..layout.shape().len())
        .map(|axis| layout.ranges(axis).map(|range| range.len()).collect())
        .collect()
}

/// The lines that blocks connect, as a forest.
#[derive(Default)]
struct Components {
    numbers: BTreeMap<(usize, Vec<usize>), usize>,
    parents: Vec<usize>,
}

impl Components {
    fn root(&mut self, side: usize, line: &[usize]) -> usize {
        let mut node = *self.numbers.entry((side, line.to_vec())).or_insert(self.parents.len());
        if node == self.parents.len() {
            self.parents.push(node);
        }
        while self.parents[node] != node {
            self.parents[node] = self.parents[self.parents[node]];
            node = self.parents[node];
        }
        node
    }

    fn join(&mut self, [row, column]: &[Vec<usize>; 2]) {
        let roots = [self.root(ROWS, row), self.root(COLUMNS, column)];
        self.parents[roots[0].max(roots[1])] = roots[0].min(roots[1]);
    }
}

/// Every combination of blocks along axes with these `sizes`.
fn all_lines(sizes: &[Vec<usize>]) -> Result<Vec<Vec<usize>>> {
    sizes.iter().try_fold(vec![Vec::new()], |lines, sizes| {
        let mut longer = with_capacity(lines.len().saturating_mul(sizes.len()))?;
        longer.extend(
            lines.iter().flat_map(|line| (0..sizes.len()).map(|n| [line, &[n][..]].concat())),
        );
        Ok(longer)
    })
}

/// The sectors of `tensor`, whose first `split` axes are the rows. Lines with no stored block are left out, but in an
/// operator, whose sectors have the same lines on both sides.
pub fn sectors_of<T: Float>(
    tensor: &BlockSparseTensor<T>,
    split: usize,
    is_operator: bool,
) -> Result<Vec<Sector<'_, T>>> {
    let (layout, sizes) = (tensor.layout(), block_sizes(tensor.layout()));
    let stored =
        tensor.blocks().map(|(at, cells)| ([at[..split].to_vec(), at[split..].to_vec()], cells));
    let mut blocks: Vec<_> = stored.collect();
    if is_operator {
        blocks.extend(
            all_lines(&sizes[..split])?.into_iter().map(|line| ([line.clone(), line], &[][..])),
        );
    }
    let mut components = Components::default();
    if layout.total().is_none() {
        blocks.iter().for_each(|(lines, _)| components.join(lines));
    }
    let mut sectors = BTreeMap::new();
    for (lines, cells) in blocks {
        let charge = outflow(layout, 0, &lines[ROWS]);
        let component = charge.is_none().then(|| components.root(ROWS, &lines[ROWS]));
        let new =
            || Sector { charge: charge.clone(), lines: Default::default(), blocks: Vec::new() };
        let sector = sectors.entry((charge.clone(), component)).or_insert_with(new);
        for side in [ROWS, COLUMNS] {
            sector.lines[side].insert(lines[side].clone(), 0..0);
        }
        sector.blocks.extend((!cells.is_empty()).then_some((lines, cells)));
    }
    let too_large =
        || error!(TooLarge, "a sector of a tensor of shape {:?} is too large", layout.shape());
    for sector in sectors.values_mut() {
        for (lines, sizes) in sector.lines.iter_mut().zip([&sizes[..split], &sizes[split..]]) {
            let mut end = 0usize;
            for (blocks, place) in lines {
                let len = blocks
                    .iter()
                    .zip(sizes)
                    .try_fold(1usize, |len, (&n, sizes)| len.checked_mul(sizes[n]));
                *place = end..len.and_then(|len| end.checked_add(len)).ok_or_else(too_large)?;
                end = place.end;
            }
        }
    }
    Ok(sectors.into_values().collect())
}

impl<T: Float> Sector<'_, T> {
    pub fn extent(&self, side: usize) -> usize {
        self.lines[side].last_key_value().map_or(0, |(_, place)| place.end)
    }

    /// A power of two near its largest value.
    pub fn unit(&self) -> f64 {
        unit_near(largest_size(self.blocks.iter().flat_map(|block| block.1)))
    }

    /// Its values, divided by `unit`.
    pub fn matrix(&self, unit: f64) -> Result<Matrix<T::Wide>> {
        let (mut matrix, factor) =
            (matrix::zeros(self.extent(ROWS), self.extent(COLUMNS))?, unit.recip());
        for (lines, cells) in &self.blocks {
            let [rows, columns] = [ROWS, COLUMNS].map(|side| &self.lines[side][&lines[side]]);
            for (step, column) in columns.clone().enumerate() {
                let target = &mut matrix.col_as_slice_mut(column)[rows.clone()];
                for (slot, &value) in
                    target.iter_mut().zip(cells[step..].iter().step_by(columns.len()))
                {
                    *slot = scaled(cast(value), factor);
                }
            }
        }
        Ok(matrix)
    }
}

/// `work` of each sector, on the current pool, the largest first.
pub fn each<T: Float, R: Send>(
    sectors: &[Sector<'_, T>],
    work: impl Fn(&Sector<'_, T>) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let cost = |sector: &Sector<'_, T>| {
        let [rows, columns] = [ROWS, COLUMNS].map(|side| sector.extent(side) as f64);
        rows * columns * rows.min(columns)
    };
    if sectors.len() < 2 || sectors.iter().map(cost).sum::<f64>() < THREADED_WORK {
        return sectors.iter().map(work).collect();
    }
    let mut queue: Vec<_> = sectors.iter().enumerate().collect();
    queue.sort_by(|a, b| cost(b.1).total_cmp(&cost(a.1)));
    on_the_pool(queue, work).into_values().collect()
}

/// `work` of numbered tasks, which are begun in their order.
fn on_the_pool<Task: Send, R: Send>(
    queue: Vec<(usize, Task)>,
    work: impl Fn(Task) -> R + Sync,
) -> BTreeMap<usize, R> {
    let done = queue.into_iter().par_bridge().map(|(number, task)| (number, work(task)));
    // While this thread waits in the pool it may run other jobs, which the caller's cancelling must not reach.
    ftt::cancellable(|| false, || done.collect())
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, Mutex, mpsc};
    use std::thread;

    #[test]
    fn a_job_that_is_taken_while_waiting_is_not_cancelled() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        let (built, is_built) = mpsc::channel();
        let (is_built, both) = (Mutex::new(is_built), Barrier::new(2));
        let outcomes = pool.install(|| {
            let caller = thread::current().id();
            // The helper keeps its task until the caller, which has none left, has run a stranger's job.
            let work = |()| {
                both.wait();
                (thread::current().id() != caller).then(|| {
                    let built = built.clone();
                    let build = || ftt::SparseTensor::from_coo([9], &[[1, 2]], &[1.0, 2.0]);
                    pool.spawn(move || built.send(build().is_ok()).unwrap());
                    is_built.lock().unwrap().recv().unwrap()
                })
            };
            ftt::cancellable(|| true, || super::on_the_pool(vec![(0, ()), (1, ())], work))
        });
        assert_eq!(Vec::from_iter(outcomes.into_values().flatten()), [true]);
    }
}
