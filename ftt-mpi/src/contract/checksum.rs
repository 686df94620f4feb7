//! A word that shows whether the ranks hold the same values in a replicated operand.

use ftt::__private::pieces;
use ftt::{Tensor, TensorView};

use crate::placement::mixed;
use crate::{MessageScalar, Result};

/// It is the same in any storage, since it sums a hash of the place and the bytes of each value that is not zero.
pub fn checksum<T: MessageScalar>(view: &TensorView<'_, T>) -> Result<u64> {
    let Some(cells) = pieces::as_row_major(view) else {
        let place = |coords: &[usize]| {
            let terms = coords.iter().zip(view.shape());
            terms.fold(0u64, |place, (&coord, &extent)| {
                place.wrapping_mul(extent as u64).wrapping_add(coord as u64)
            })
        };
        return Ok(sum_of(view.entries().map(|(coords, value)| (place(&coords), value))));
    };
    const CHUNK: usize = 1 << 14;
    let mut sums = vec![0; cells.len().div_ceil(CHUNK)];
    let tasks = cells.chunks(CHUNK).zip((0..).step_by(CHUNK)).zip(&mut sums);
    pieces::on_pool(cells.len(), tasks, |((cells, first), sum)| {
        *sum = sum_of((first..).zip(cells.iter().cloned()))
    })?;
    Ok(sums.into_iter().fold(0, u64::wrapping_add))
}

fn sum_of<T: MessageScalar>(entries: impl Iterator<Item = (u64, T)>) -> u64 {
    let mut bytes = Vec::new();
    entries.filter(|entry| !entry.1.is_zero()).fold(0, |sum: u64, (place, value)| {
        bytes.clear();
        value.encode(&mut bytes);
        let (words, rest) = bytes.as_chunks();
        let words = words
            .iter()
            .map(|&word| u64::from_le_bytes(word))
            .chain(rest.iter().map(|&byte| byte.into()));
        sum.wrapping_add(
            words.fold(place.wrapping_mul(0x9e37_79b9_7f4a_7c15), |hash, word| mixed(hash ^ word)),
        )
    })
}
