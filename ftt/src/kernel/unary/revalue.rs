//! New values for all entries of a pattern, of which few are expected to be zero.
//!
//! No pass runs alone: the first task copies the pattern, and each looks for its own zeros. It costs that copy, and one
//! more pass only if there is a zero.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::select::without_zeros;
use crate::base::{memory, parallel};
use crate::index::pattern::Layout;
use crate::kernel::Sparse;
use crate::{Result, Scalar};

/// Sets the slots of the values with these numbers, of which there is at least one.
pub type Fill<'a, V> = dyn Fn(Range<usize>, &mut [V]) -> Result<()> + Sync + 'a;

/// `fill` gets `size` values at a time.
#[inline(never)]
pub fn revalued<V: Scalar>(
    layout: Layout<'_>,
    [threads, size]: [usize; 2],
    fill: &Fill<'_, V>,
) -> Result<Sparse<'static, V>> {
    let (len, copy, has_zeros) = (layout.pattern.len(), OnceLock::new(), AtomicBool::new(false));
    let mut values = memory::any_values(len)?;
    let tasks = parallel::blocks(0..len, size).zip(values.chunks_mut(size));
    parallel::for_each(threads, tasks, |(entries, slots)| {
        if entries.start == 0 {
            let _ = copy.set(layout.pattern.try_clone()?);
        }
        fill(entries, slots)?;
        if parallel::any_in_chunk(slots, V::is_zero) {
            has_zeros.store(true, Relaxed);
        }
        Ok(())
    })?;
    let Some(pattern) = copy.into_inner() else { return Ok(Sparse::zeros(layout.shape)) };
    let result = Sparse::owned(layout.shape, layout.split, (pattern, values));
    if has_zeros.into_inner() { without_zeros(result) } else { Ok(result) }
}
