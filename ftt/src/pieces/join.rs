//! The sum of some entries of several tensors. Pieces that follow each other are copied end to end, and others merged.

use std::ops::Range;

use super::coords_of;
use super::rows::{RowList, with_rows};
use crate::base::{memory, parallel};
use crate::kernel::Sparse;
use crate::kernel::sparse::Sum;
use crate::{Result, Scalar, SparseTensor};

/// A tensor, and ascending runs of its entries.
pub type Piece<'a, T> = (&'a SparseTensor<T>, &'a [Range<usize>]);

pub fn joined<T: Scalar>(shape: &[usize], pieces: &[Piece<'_, T>]) -> Result<SparseTensor<T>> {
    let ends = |&piece: &_| {
        let (tensor, runs): Piece<'_, T> = piece;
        let mut filled = runs.iter().filter(|run| !run.is_empty());
        let ends = [filled.clone().next()?.start, filled.next_back()?.end - 1];
        Some((ends.map(|entry| coords_of(tensor, [entry].into_iter())), piece))
    };
    let mut sorted: Vec<_> = pieces.iter().filter_map(ends).collect();
    sorted.sort_by(|a, b| a.0.cmp(&b.0));
    let follows = |[(before, first), (after, second)]: &[([_; 2], Piece<'_, T>); 2]| {
        let [first, second] = [first, second].map(|piece| piece.0.parts().0);
        before[1] < after[0] && first.split == second.split && first.pattern.dictionary.is_none()
    };
    if !sorted.is_empty() && sorted.array_windows().all(follows) {
        let pieces: Vec<_> = sorted.into_iter().map(|(_, piece)| piece).collect();
        return SparseTensor::from_kernel(end_to_end(&pieces)?);
    }
    let mut sum = Sum::default();
    for (_, piece @ (tensor, runs)) in sorted {
        let is_whole = runs[0].len() == tensor.values().len();
        sum.add(if is_whole { tensor.as_kernel() } else { end_to_end(&[piece])? })?;
    }
    SparseTensor::from_kernel(sum.finish(shape)?)
}

fn end_to_end<T: Scalar>(pieces: &[Piece<'_, T>]) -> Result<Sparse<'static, T>> {
    let layout = pieces[0].0.parts().0;
    let runs =
        || pieces.iter().flat_map(|(tensor, runs)| runs.iter().map(|run| (tensor.parts(), run)));
    let len = runs().map(|(_, run)| run.len()).sum();
    let (mut list, mut columns, mut values) =
        (None, memory::with_capacity(len)?, memory::with_capacity(len)?);
    let jobs: [&mut (dyn FnMut() -> Result<()> + Send); 2] = [
        &mut || {
            runs().for_each(|((_, own), run)| values.extend_from_slice(&own[run.clone()]));
            Ok(())
        },
        &mut || {
            for ((own, _), run) in runs() {
                own.pattern
                    .columns
                    .within(run.clone())
                    .by_blocks(|_, own| columns.extend_from_slice(own));
            }
            rows_of(pieces, len).map(|rows| list = Some(rows))
        },
    ];
    parallel::for_each(parallel::threads_for(len / 4).min(2), jobs.into_iter(), |job| job())?;
    let mut pattern = list.expect("both jobs ran").finish(columns);
    pattern.adopt_dictionary(layout.pattern.dictionary.as_ref())?;
    Ok(Sparse::owned(layout.shape, layout.split, (pattern, values)))
}

fn rows_of<T>(pieces: &[Piece<'_, T>], entries: usize) -> Result<RowList> {
    let runs = pieces.iter().flat_map(|(tensor, runs)| {
        let pattern = tensor.parts().0.pattern;
        with_rows(pattern, runs).map(move |run| (pattern, run))
    });
    let most_rows = runs.clone().map(|(_, (run, rows))| rows.len().min(run.len())).sum();
    let mut list = RowList::with_room(pieces[0].0.parts().0.row_extents(), most_rows, entries)?;
    runs.for_each(|(pattern, run)| list.append(pattern, run));
    Ok(list)
}
