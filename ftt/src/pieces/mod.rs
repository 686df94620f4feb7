//! Taking sparse tensors apart and together as they are stored. Only ftt-mpi uses it, for what it sends between ranks.

#![allow(missing_docs)]

mod distinct;
mod join;
mod keyed;
mod rows;
mod wire;

pub use self::distinct::Distinct;
pub use self::join::{Piece, joined};
pub use self::keyed::{Key, Keyed};
pub use self::wire::{Arrivals, write, written_bytes};
use crate::base::parallel;
pub use crate::base::parallel::{alone, share};
use crate::index::collector::Collector;
pub use crate::index::keys::packing::bits_for;
use crate::index::pattern::Cursor;
pub use crate::ops::axes::select;
use crate::{Result, Scalar, SparseTensor, TensorView};

/// Runs tasks of so much `work` in all, on the threads that it deserves.
pub fn on_pool<Task>(
    work: usize,
    tasks: impl Iterator<Item = Task> + Send,
    body: impl Fn(Task) + Sync,
) -> Result<()> {
    parallel::for_each(parallel::threads_for(work), tasks, |task| {
        body(task);
        Ok(())
    })
}

/// The cells, if this is a whole dense tensor.
pub fn as_row_major<'a, T: Scalar>(view: &'a TensorView<'_, T>) -> Option<&'a [T]> {
    view.as_row_major()
}

/// The coordinates of some ascending `entries`, one after another.
pub fn coords_of<T>(tensor: &SparseTensor<T>, entries: impl Iterator<Item = usize>) -> Vec<usize> {
    let (layout, mut all) = (tensor.parts().0, Vec::new());
    let (mut cursor, mut coords) = (Cursor::new(layout, 0), layout.shape.to_vec());
    for entry in entries {
        cursor.seek(layout.pattern, entry, &mut coords);
        all.extend_from_slice(&coords);
    }
    all
}

/// The tensor of `shape` in which each entry has the coordinates that `renumber` gives it.
pub fn renumbered<T: Scalar>(
    tensor: &SparseTensor<T>,
    shape: &[usize],
    renumber: impl Fn(&mut [usize]),
) -> Result<SparseTensor<T>> {
    let (layout, values) = tensor.parts();
    let (mut cursor, mut collector) =
        (Cursor::new(layout, 0), Collector::with_room(shape, values.len())?);
    let (mut old, mut new) = (shape.to_vec(), shape.to_vec());
    for (entry, value) in values.iter().enumerate() {
        cursor.seek(layout.pattern, entry, &mut old);
        new.iter_mut().zip(&old).for_each(|(new, &old)| *new = old);
        renumber(&mut new);
        collector.push(&new, value.clone())?;
    }
    SparseTensor::from_collector(collector)
}
