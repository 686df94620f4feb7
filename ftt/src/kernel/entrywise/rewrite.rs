//! New values at the places of a tensor's stored ones.

use crate::base::scratch::{self, Recycled};
use crate::base::{memory, parallel, trace};
use crate::index::pattern::assemble::{Job, Worker, assemble};
use crate::index::pattern::{Layout, Rows};
use crate::kernel::Sparse;
use crate::kernel::unary::revalue::Fill;
use crate::scalar::take;
use crate::{Result, Scalar, tuning};

/// Has `fill` take all of `slots`, a part at a time.
#[inline(never)]
pub fn fill_all<V: Send>(slots: &mut [V], fill: &Fill<'_, V>) -> Result<()> {
    let _span = trace::span("compute each value", slots.len());
    // The closure is the caller's, and may well cost more than a product.
    let (threads, size) = (parallel::threads_for(2 * slots.len()), tuning::chunk());
    parallel::for_each(threads, slots.chunks_mut(size).enumerate(), |(number, part)| {
        fill(number * size..number * size + part.len(), part)
    })
}

pub fn new_values<V: Scalar>(len: usize, fill: &Fill<'_, V>) -> Result<Vec<V>> {
    let mut values = memory::any_values(len)?;
    fill_all(&mut values, fill).map(|()| values)
}

/// The entries of `layout` to which `fill` gives a value other than zero.
#[inline(never)]
pub fn new_entries<V: Scalar>(
    layout: Layout<'_>,
    fill: &Fill<'_, V>,
) -> Result<Sparse<'static, V>> {
    let (source, len, size) = (layout.pattern, layout.pattern.len(), tuning::chunk());
    let _span = trace::span("compute each entry", len);
    if len == 0 {
        return Ok(Sparse::zeros(layout.shape));
    }
    let has_all_rows = source.rows == Rows::All;
    let job = Job::unreported(len.div_ceil(size), len, has_all_rows.then(|| source.row_count()));
    let (mut pattern, values) = assemble(&job, &|| -> Worker<'_, V> {
        let mut scratch = Recycled::<Vec<u32>>::default();
        Box::new(move |task, run| {
            let entries = task * size..len.min((task + 1) * size);
            let (columns, values) = run.room(entries.len())?;
            fill(entries.clone(), &mut values[..entries.len()])?;
            let rows = source.row_of(entries.start)..source.row_of(entries.end - 1) + 1;
            let ends = source.ends_of(rows.clone());
            let ends = ends.map(|end| end.min(entries.end) - entries.start);
            source
                .columns
                .within(entries.clone())
                .by_blocks(|first, own| columns[first..][..own.len()].copy_from_slice(own));
            if !parallel::any_in_chunk(&values[..entries.len()], V::is_zero) {
                return run.commit_rows(rows.start, ends);
            }
            scratch::pad_to(&mut scratch, entries.len() + 1)?;
            // How many are kept before each entry.
            let (before, mut kept) = (&mut scratch[..=entries.len()], 0);
            for number in 0..entries.len() {
                let value = take(&mut values[number]);
                let is_kept = !value.is_zero();
                (before[number], columns[kept], values[kept]) =
                    (kept as u32, columns[number], value);
                kept += usize::from(is_kept);
            }
            before[entries.len()] = kept as u32;
            run.commit_rows(rows.start, ends.map(|end| before[end] as usize))
        })
    })?;
    // So far the rows' keys are their numbers in the source.
    if let (false, Rows::Listed(numbers)) = (has_all_rows, &mut pattern.rows) {
        pattern.rows = source.rows.select(std::mem::take(&mut numbers.data))?;
    }
    pattern.adopt_dictionary(source.dictionary.as_ref())?;
    Ok(Sparse::owned(layout.shape, layout.split, (pattern, values)))
}
