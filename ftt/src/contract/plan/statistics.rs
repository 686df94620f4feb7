//! Measuring how often two operands' entries agree in a label.
//!
//! Entry counts alone miss the hubs of real data: the square of a star has a million times more
//! products than that of a path with as many edges. A sample of the order of the square root of
//! the entries shows them, by the birthday paradox.

use crate::base::parallel::share;
use crate::index::pattern::Layout;
use crate::index::pattern::projection::Projection;
use crate::tuning;

/// An axis of a sparse operand.
pub type Holder<'a> = (Layout<'a>, usize);

fn sample_size(holder: &Holder<'_>) -> usize {
    holder.0.pattern.len().min(2 * holder.0.pattern.len().isqrt())
}

pub fn cost(holders: &[Holder<'_>]) -> f64 {
    holders.iter().map(sample_size).sum::<usize>() as f64 * tuning::SAMPLE_COST
}

/// The chance that entries of two different holders have the same coordinate, if a sample shows it.
pub fn chance_of_matching(holders: &[Holder<'_>]) -> Option<f64> {
    let mut sample = Vec::new();
    for (number, holder @ &(layout, axis)) in holders.iter().enumerate() {
        let (coords, size) = (Projection::packed(layout, &[axis]), sample_size(holder));
        let draws = (0..size).map(|draw| {
            // Each holder draws other entries, or one tensor that is given twice would always agree.
            let stratum = share(layout.pattern.len(), size, draw);
            let scramble =
                ((((number as u64) << 32) + draw as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32)
                    .pow(2)
                    >> 16;
            stratum.start + scramble as usize % stratum.len()
        });
        sample.extend(coords.sample(draws).map(|coord| (coord, number)));
    }
    sample.sort_unstable();
    let crossing_pairs = |sizes: &mut dyn Iterator<Item = usize>| {
        sizes.fold((0, 0), |(pairs, earlier), size| (pairs + earlier * size, earlier + size)).0
    };
    let agreeing =
        |equal: &[(u64, usize)]| crossing_pairs(&mut equal.chunk_by(|a, b| a == b).map(<[_]>::len));
    let agreements: usize = sample.chunk_by(|a, b| a.0 == b.0).map(agreeing).sum();
    let pairs = crossing_pairs(&mut holders.iter().map(sample_size));
    (agreements >= tuning::fewest_agreements()).then(|| agreements as f64 / pairs as f64)
}
