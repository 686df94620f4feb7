//! Keeping some of a tensor's entries: a diagonal, or those that are not zero.
//!
//! A diagonal is where a weighted sum of the coordinates vanishes, so one scan finds it for any number of repeated
//! labels. What is kept stays in order. It costs that scan and a copy of the entries that pass.

use crate::base::axes::{PerAxis, place_of};
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::base::{memory, parallel, trace};
use crate::index::keys::packing::bits_for;
use crate::index::pattern::Layout;
use crate::index::pattern::projection::{Projection, padded};
use crate::kernel::{HeldPattern, Sparse, Values};
use crate::scalar::take;
use crate::{Result, Scalar, tuning};

/// Intra-intersection: the entries whose coordinates agree wherever their axes' `labels` do.
pub fn intra_intersect<'a, T: Scalar>(
    source: Sparse<'a, T>,
    labels: &[usize],
) -> Result<Sparse<'a, T>> {
    let mut source = source;
    for weights in differences(&source.shape, labels) {
        let _span = trace::span("take a diagonal", source.len());
        note(Choice::Diagonal);
        let on_diagonal = positions_where(source.layout(), &weights, |difference| difference == 0)?;
        source = subset(&source, &on_diagonal)?;
    }
    Ok(source)
}

/// Weights whose sums are all zero just on the diagonal. Each holds as many differences of two
/// coordinates as fit a word side by side.
fn differences(shape: &[usize], labels: &[usize]) -> Vec<PerAxis<u64>> {
    let mut words: Vec<PerAxis<u64>> = Vec::new();
    let mut used = u64::BITS;
    for (axis, &label) in labels.iter().enumerate() {
        let Some(twin) = place_of(&labels[..axis], label) else { continue };
        let bits = bits_for(shape[axis]).max(1);
        if used + bits > u64::BITS {
            words.push(PerAxis::repeated(0, shape.len()));
            used = 0;
        }
        let weights = words.last_mut().expect("a word was begun");
        weights[axis] = 1 << used;
        weights[twin] = weights[twin].wrapping_sub(1 << used);
        used += bits;
    }
    words
}

/// The entries whose weighted sum of coordinates passes `test`.
pub fn positions_where(
    layout: Layout<'_>,
    weights: &[u64],
    test: impl Fn(u64) -> bool + Sync,
) -> Result<Vec<usize>> {
    let (projection, len) = (Projection::new(layout, weights), layout.pattern.len());
    let mark = Mark::now();
    let segments = parallel::blocks(0..len, tuning::task_size());
    let mut found = memory::repeated(Vec::new(), segments.len())?;
    parallel::for_each(
        parallel::threads_for(len),
        segments.zip(&mut found),
        |(segment, found)| {
            let (mut scratch, mut passed) =
                ([0; padded(tuning::released::block())], [0; tuning::released::block()]);
            for block in parallel::blocks(segment, tuning::block()) {
                let mut count = 0;
                for (position, &sum) in block.clone().zip(projection.fill(block, &mut scratch)) {
                    passed[count % tuning::released::block()] = position;
                    count += usize::from(test(sum));
                }
                memory::reserve(found, count)?;
                found.extend_from_slice(&passed[..count]);
            }
            Ok(())
        },
    )?;
    let mut positions = memory::with_capacity(found.iter().map(Vec::len).sum())?;
    found.iter().for_each(|found| positions.extend_from_slice(found));
    mark.settle(|| memory::bytes_of(&positions));
    Ok(positions)
}

/// The entries at the ascending `positions`.
#[inline(never)]
pub fn subset<T: Scalar>(
    source: &Sparse<'_, T>,
    positions: &[usize],
) -> Result<Sparse<'static, T>> {
    let _span = trace::span("copy some entries", positions.len());
    let values: &[T] = &source.values;
    let values = memory::collect(positions.iter().map(|&position| values[position].clone()))?;
    Ok(Sparse::owned(&source.shape, source.split, (source.pattern.subset(positions)?, values)))
}

/// Drops the entries whose values have turned out to be zero.
#[inline(never)]
pub fn without_zeros<T: Scalar>(source: Sparse<'_, T>) -> Result<Sparse<'_, T>> {
    if !parallel::any(&source.values, T::is_zero)? {
        return Ok(source);
    }
    let _span = trace::span("drop zeros", source.len());
    let Sparse { shape, split, pattern, values } = source;
    let (mut pattern, mut values) = (pattern.into_owned()?, values.into_vec()?);
    let (columns, mut kept, mut start) = (pattern.columns.to_mut()?, 0, 0);
    // As slices, their bounds stay in registers.
    let (own_columns, own_values) = (&mut columns[..values.len()], &mut values[..]);
    for end in &mut pattern.offsets.to_mut()?[1..] {
        for entry in std::mem::replace(&mut start, *end)..*end {
            let value = take(&mut own_values[entry]);
            let keep = !value.is_zero();
            (own_columns[kept], own_values[kept]) = (own_columns[entry], value);
            kept += usize::from(keep);
        }
        *end = kept;
    }
    values.truncate(kept);
    values.shrink_to_fit();
    columns.truncate(kept);
    columns.shrink_to_fit();
    pattern.tidy()?;
    Ok(Sparse { shape, split, pattern: HeldPattern::Owned(pattern), values: Values::Owned(values) })
}
