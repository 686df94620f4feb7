//! The cells of dense intermediate results, which serve again for later ones.
//!
//! An allocator gives large buffers back to the system, which clears every page of the next. That takes longer than a
//! step with few products for each cell. Before a result gets new cells, spares of as many are freed, so they hardly
//! raise the call's peak.

use crate::base::axes::volume;
use crate::base::choices::{Choice, note};
use crate::contract::structured::part::Stored;
use crate::kernel::unary::convert::result_cells;
use crate::kernel::{Dense, Held, Operand, Prior};
use crate::{Result, Scalar, tuning};

pub struct Spares<T> {
    /// The smallest first.
    buffers: Vec<Vec<T>>,
    /// The cells that have been freed, and not allocated again.
    freed: usize,
}

impl<T: Scalar> Spares<T> {
    pub fn none() -> Self {
        Self { buffers: Vec::new(), freed: 0 }
    }

    /// Takes the cells of a tensor that is no longer needed.
    pub fn keep(&mut self, tensor: Stored<'_, T>) {
        let Stored::Plain(Operand::Dense(Dense { data: Held::Owned(cells), .. })) = tensor else {
            return;
        };
        if cells.capacity() < tuning::task_size() {
            self.freed += cells.capacity();
        } else {
            self.buffers.insert(self.first_with(cells.capacity()), cells);
        }
    }

    fn first_with(&self, room: usize) -> usize {
        self.buffers.partition_point(|buffer| buffer.capacity() < room)
    }

    /// Cells for a tensor, and what they hold.
    pub fn cells(&mut self, shape: &[usize]) -> Result<(Vec<T>, Prior)> {
        let count = volume(shape).unwrap_or(usize::MAX);
        let first = self.first_with(count);
        // The tensor may be held for long, so it wastes only an eighth.
        if self.buffers.get(first).is_some_and(|buffer| buffer.capacity() - count <= count / 8) {
            note(Choice::CellsUsedAgain);
            let mut cells = self.buffers.remove(first);
            cells.resize(count, T::zero());
            return Ok((cells, Prior::Stale));
        }
        while self.freed < count && !self.buffers.is_empty() {
            self.freed += self.buffers.remove(0).capacity();
        }
        self.freed = self.freed.saturating_sub(count);
        result_cells(shape)
    }
}
