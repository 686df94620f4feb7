//! The semi-join: dropping the entries of a large operand that a small one cannot match.
//!
//! A sort would move every entry several times, though few take part. Where the shared labels lead, the small
//! operand's keys are searched for, at a logarithm each. Otherwise one scan tests the large operand against a bitmap
//! of those keys. Entries that are kept in vain only cost time.

use std::ops::Range;

use super::pair::Pair;
use crate::base::axes::{PerAxis, cells, labels_where, picked, places_of};
use crate::base::choices::{Choice, note};
use crate::base::{memory, trace};
use crate::index::keys::packing::total_bits;
use crate::index::pattern::Layout;
use crate::index::pattern::projection::{Projection, packing_weights};
use crate::kernel::unary::select::{positions_where, subset};
use crate::kernel::{Labeled, Sparse};
use crate::{Result, Scalar, tuning};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Means {
    /// It passes over nothing, and so is worth trying before any kernel.
    Search,
    /// It costs about as much as a hash join, and so pays only before a sort.
    Scan,
}

/// If one operand is far larger, drops most of its entries that match nothing.
pub fn cut_to_matches<'a, T: Scalar>(
    mut pair: Pair<'a, T>,
    out: &[usize],
    means: Means,
) -> Result<Pair<'a, T>> {
    let (mut large, mut small) = (&mut pair.first, &mut pair.second);
    if large.tensor.len() < small.tensor.len() {
        (large, small) = (small, large);
    }
    if large.tensor.len() / tuning::lopsided() < small.tensor.len().max(tuning::lopsided())
        || small.tensor.len() == 0
        // It is sorted only once, and then just the rows that match are read.
        || large.tensor.memo().is_some()
    {
        return Ok(pair);
    }
    let shared = labels_where(&large.labels, &|label| small.has(label));
    // As the inner matrix of a product by rows, just the rows that match are read.
    let leading = out.iter().take_while(|&&label| small.has(label)).count();
    let columns = labels_where(&out[leading..], &|label| large.has(label));
    if large.labels.split_at(large.tensor.split) == (&shared[..], &columns[..]) {
        return Ok(pair);
    }
    let axes = [large.axes_of(&shared), small.axes_of(&shared)];
    if let Some(positions) =
        possible_matches(large.tensor.layout(), small.tensor.layout(), &axes, means)?
    {
        large.tensor = subset(&large.tensor, &positions)?;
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
    if positions.len() == source.len() {
        return Ok(source);
    }
    note(Choice::MaskDropsEntries);
    subset(&source, &positions)
}

/// The entries of `large` that may agree with one of `small` in the paired `axes`, if they are few.
fn possible_matches(
    large: Layout<'_>,
    small: Layout<'_>,
    axes: &[PerAxis; 2],
    means: Means,
) -> Result<Option<Vec<usize>>> {
    let leading = (0..axes[0].len())
        .take_while(|&n| axes[0][n] == n && total_bits(&large.shape[..=n]) < u64::BITS as usize)
        .count();
    let key_count = cells(&picked(large.shape, &axes[0]));
    if small.pattern.len() as f64 > key_count * tuning::full_enough() {
        return Ok(None);
    }
    let positions = match means {
        Means::Scan => filter(large, small, axes)?,
        Means::Search
            if leading == 0
                || large.pattern.len() / tuning::searched_ratio() < small.pattern.len() =>
        {
            return Ok(None);
        }
        Means::Search => {
            let segments = search(large, &axes[0][..leading], small, &axes[1][..leading])?;
            let count = segments.iter().map(Range::len).sum();
            // The rival is a scan, which costs each entry far less than a copy does.
            if (4 * count) as f64 > large.pattern.len() as f64 * tuning::full_enough() {
                return Ok(None);
            }
            let mut positions = memory::with_capacity(count)?;
            positions.extend(segments.into_iter().flatten());
            positions
        }
    };
    Ok((positions.len() as f64 <= large.pattern.len() as f64 * tuning::full_enough())
        .then_some(positions))
}

/// The shoelace over leading axes: the segments of `large` that `small` has keys for.
fn search(
    large: Layout<'_>,
    leading: &[usize],
    small: Layout<'_>,
    axes: &[usize],
) -> Result<Vec<Range<usize>>> {
    let _span = trace::span("semi-join by searching", small.pattern.len());
    note(Choice::CutBySearch);
    let mut wanted = Projection::packed(small, axes).collect_all()?;
    wanted.sort_unstable();
    wanted.dedup();
    let (keys, mut end) = (Projection::packed(large, leading), 0);
    memory::collect(wanted.into_iter().map(|wanted| {
        let segment = keys.search(wanted..wanted + 1, end);
        end = segment.end;
        segment
    }))
}

/// One scan against a bitmap of keys. Wide keys are hashed; the few false matches meet nothing later.
fn filter(large: Layout<'_>, small: Layout<'_>, axes: &[PerAxis; 2]) -> Result<Vec<usize>> {
    let _span = trace::span("semi-join by a bitmap", large.pattern.len());
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    let hashed_bits = (32 * small.pattern.len().max(1) as u64).next_power_of_two().ilog2();
    let key_bits = total_bits(&picked(large.shape, &axes[0]));
    let is_exact = key_bits <= hashed_bits.max(large.pattern.len().ilog2()) as usize;
    note(if is_exact { Choice::FilterByKeys } else { Choice::FilterByHashes });
    let (bits, shift) =
        if is_exact { (key_bits as u32, 0) } else { (hashed_bits, u64::BITS - hashed_bits) };
    let weights = |layout: Layout<'_>, axes: &[usize]| {
        if is_exact {
            return packing_weights(layout.shape, axes);
        }
        let (mut weights, mut weight) = (PerAxis::repeated(0u64, layout.shape.len()), 1u64);
        for &axis in axes {
            weight = weight.wrapping_mul(GOLDEN);
            // A label that repeats in the small operand names one axis of the large one twice.
            weights[axis] = weights[axis].wrapping_add(weight);
        }
        weights
    };
    let bit_of = move |key: u64| key >> shift;
    let mut bitmap: Vec<u64> = memory::zeros(1 << bits.saturating_sub(6))?;
    for bit in Projection::new(small, &weights(small, &axes[1])).collect(bit_of)? {
        bitmap[(bit / 64) as usize] |= 1 << (bit % 64);
    }
    let bitmap = &bitmap[..];
    positions_where(large, &weights(large, &axes[0]), move |key| {
        bitmap[(bit_of(key) / 64) as usize] >> (bit_of(key) % 64) & 1 == 1
    })
}
