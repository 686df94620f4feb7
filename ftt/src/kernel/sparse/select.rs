//! Keeping some of a tensor's entries: a diagonal, or those that the other operand can match.

use std::borrow::Cow;
use std::ops::Range;

use super::Pair;
use crate::index::packing::{bits_for, total_bits};
use crate::index::pattern::Layout;
use crate::index::projection::{KeySource, Projection, packing_weights, padded};
use crate::index::shoelace::gallop;
use crate::index::{PerAxis, picked};
use crate::kernel::operand::{place_of, places_of, those};
use crate::kernel::{Labeled, Sparse, Values};
use crate::scalar::take;
use crate::{Result, Scalar, memory, parallel, tuning};

/// Intra-intersection: the entries whose coordinates agree wherever their axes' `labels` do.
pub fn intra_intersect<'a, T: Scalar>(
    source: Sparse<'a, T>,
    labels: &[usize],
) -> Result<Sparse<'a, T>> {
    let mut source = source;
    for weights in differences(&source.shape, labels) {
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
            words.push(PerAxis::from_elem(0, shape.len()));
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
    let stretches = parallel::blocks(0..len, tuning::NEST_TASK);
    let mut found = vec![Vec::new(); stretches.len()];
    parallel::for_each(
        parallel::threads_for(len),
        stretches.zip(&mut found),
        |(stretch, found)| {
            let (mut scratch, mut passed) = ([0; padded(tuning::BLOCK)], [0; tuning::BLOCK]);
            for block in parallel::blocks(stretch, tuning::BLOCK) {
                let mut count = 0;
                for (position, &sum) in block.clone().zip(projection.fill(block, &mut scratch)) {
                    passed[count % tuning::BLOCK] = position;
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
    Ok(positions)
}

/// The entries at the ascending `positions`.
pub fn subset<T: Scalar>(
    source: &Sparse<'_, T>,
    positions: &[usize],
) -> Result<Sparse<'static, T>> {
    let values: &[T] = &source.values;
    let values = memory::collect(positions.iter().map(|&position| values[position].clone()))?;
    Ok(Sparse::owned(&source.shape, source.split, (source.pattern.subset(positions)?, values)))
}

/// Drops the entries whose values have turned out to be zero.
pub fn without_zeros<T: Scalar>(source: Sparse<'_, T>) -> Result<Sparse<'_, T>> {
    if !parallel::any(&source.values, T::is_zero)? {
        return Ok(source);
    }
    let Sparse { shape, split, pattern, values } = source.into_owned()?;
    let (mut pattern, mut values) = (pattern.into_owned(), values.into_vec()?);
    let (mut kept, mut start) = (0, 0);
    for end in &mut pattern.offsets[1..] {
        for entry in std::mem::replace(&mut start, *end)..*end {
            let value = take(&mut values[entry]);
            let keep = !value.is_zero();
            (pattern.columns[kept], values[kept]) = (pattern.columns[entry], value);
            kept += usize::from(keep);
        }
        *end = kept;
    }
    values.truncate(kept);
    values.shrink_to_fit();
    pattern.columns.truncate(kept);
    pattern.columns.shrink_to_fit();
    pattern.tidy()?;
    Ok(Sparse { shape, split, pattern: Cow::Owned(pattern), values: Values::Owned(values) })
}

/// If one operand is far larger, drops most of its entries that match nothing, before any sort.
pub fn cut_to_matches<T: Scalar>(pair: Pair<'_, T>) -> Result<Pair<'_, T>> {
    let (first, second) = (pair.first.tensor.len(), pair.second.tensor.len());
    if first.max(second) / tuning::LOPSIDED < first.min(second).max(tuning::LOPSIDED)
        || first.min(second) == 0
    {
        return Ok(pair);
    }
    let mut pair = pair.preferring(|operand| operand.tensor.len());
    let (large, small) = (&pair.first, &pair.second);
    let shared = those(&large.labels, |label| small.has(label));
    let axes = [large.axes_of(&shared), small.axes_of(&shared)];
    if let Some(positions) = possible_matches(large.tensor.layout(), small.tensor.layout(), &axes)?
    {
        pair.first =
            Labeled { tensor: subset(&large.tensor, &positions)?, labels: pair.first.labels };
    }
    Ok(pair)
}

/// Drops most of the entries that `mask`, whose labels are among `labels`, has no entry for.
pub fn masked<'a, T: Scalar>(
    source: Sparse<'a, T>,
    labels: &[usize],
    mask: &Labeled<Sparse<'_, T>>,
) -> Result<Sparse<'a, T>> {
    if source.len() == 0 {
        return Ok(source);
    }
    let axes = [places_of(labels, &mask.labels), (0..mask.labels.len()).collect()];
    let positions = filter(source.layout(), mask.tensor.layout(), &axes)?;
    if positions.len() == source.len() { Ok(source) } else { subset(&source, &positions) }
}

/// The entries of `large` that may agree with one of `small` in the paired `axes`, if they are few.
fn possible_matches(
    large: Layout<'_>,
    small: Layout<'_>,
    axes: &[PerAxis; 2],
) -> Result<Option<Vec<usize>>> {
    let leading = (0..axes[0].len())
        .take_while(|&n| axes[0][n] == n && total_bits(&large.shape[..=n]) <= u64::BITS as usize)
        .count();
    let key_count = crate::index::cells(&picked(large.shape, &axes[0]));
    let ready_as_inner = leading == large.split && leading == axes[0].len();
    if ready_as_inner || small.pattern.len() as f64 > key_count / 2.0 {
        return Ok(None);
    }
    let positions =
        if leading > 0 && large.pattern.len() / tuning::SEARCHED_RATIO >= small.pattern.len() {
            let stretches = search(large, &axes[0][..leading], small, &axes[1][..leading])?;
            let count = stretches.iter().map(Range::len).sum();
            let mut positions = memory::with_capacity(count)?;
            positions.extend(stretches.into_iter().flatten());
            positions
        } else {
            filter(large, small, axes)?
        };
    Ok((positions.len() <= large.pattern.len() / 2).then_some(positions))
}

/// The shoelace over leading axes: the stretches of `large` that `small` has keys for.
fn search(
    large: Layout<'_>,
    leading: &[usize],
    small: Layout<'_>,
    axes: &[usize],
) -> Result<Vec<Range<usize>>> {
    let mut wanted = Projection::packed(small, axes).collect(|key| key)?;
    wanted.sort_unstable();
    wanted.dedup();
    let (keys, len) = (Projection::packed(large, leading), large.pattern.len());
    let mut end = 0;
    memory::collect(wanted.into_iter().map(|wanted| {
        let start = gallop(end..len, |entry| keys.key(entry) < wanted);
        end = gallop(start..len, |entry| keys.key(entry) == wanted);
        start..end
    }))
}

/// One scan against a bitmap of keys. Wide keys are hashed; the few false matches meet nothing later.
fn filter(large: Layout<'_>, small: Layout<'_>, axes: &[PerAxis; 2]) -> Result<Vec<usize>> {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    let hashed_bits = (32 * small.pattern.len()).next_power_of_two().ilog2();
    let key_bits = total_bits(&picked(large.shape, &axes[0]));
    let is_exact = key_bits <= hashed_bits.max(large.pattern.len().ilog2()) as usize;
    let (bits, shift) =
        if is_exact { (key_bits as u32, 0) } else { (hashed_bits, u64::BITS - hashed_bits) };
    let weights = |layout: Layout<'_>, axes: &[usize]| {
        if is_exact {
            return packing_weights(layout.shape, axes);
        }
        let (mut weights, mut weight) = (PerAxis::from_elem(0, layout.shape.len()), 1u64);
        for &axis in axes {
            weight = weight.wrapping_mul(GOLDEN);
            weights[axis] = weight;
        }
        weights
    };
    let bit_of = move |key: u64| (key >> shift) as usize;
    let mut bitmap: Vec<u64> = memory::zeros((1usize << bits).div_ceil(64))?;
    for bit in Projection::new(small, &weights(small, &axes[1])).collect(bit_of)? {
        bitmap[bit / 64] |= 1 << (bit % 64);
    }
    let bitmap = &bitmap[..];
    positions_where(large, &weights(large, &axes[0]), move |key| {
        bitmap[bit_of(key) / 64] >> (bit_of(key) % 64) & 1 == 1
    })
}
