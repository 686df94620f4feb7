//! Two distributions.

use rand::prelude::*;

pub fn weighted<X: Copy>(choices: &[(X, u32)], rng: &mut StdRng) -> X {
    choices.choose_weighted(rng, |choice| choice.1).unwrap().0
}

/// A number from `least` to `most`, with each order of magnitude as likely as another.
pub fn any_size(least: usize, most: usize, rng: &mut StdRng) -> usize {
    let logarithm = rng.random_range((least as f64 + 1.0).ln()..(most as f64 + 2.0).ln());
    (logarithm.exp() as usize).saturating_sub(1).clamp(least, most)
}
