//! Which values of a spectrum are kept.

use crate::Result;
use crate::error::error;

/// How many singular values or eigenvalues to keep, across all sectors. Those of the largest magnitude stay.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[must_use]
pub struct Truncation {
    size: Option<usize>,
    weight: Option<f64>,
}

impl Truncation {
    /// Keeps every value, zeros too.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps at most so many.
    pub fn size(self, size: usize) -> Self {
        Self { size: Some(size), ..self }
    }

    /// Also drops the smallest values for as long as all that are dropped have at most this share of the weight,
    /// from 0 to 1.
    pub fn weight(self, weight: f64) -> Self {
        Self { weight: Some(weight), ..self }
    }

    /// The places that each sector keeps, and the share of the weight that is dropped. A value weighs its magnitude to
    /// this `power`.
    pub(super) fn apply(self, spectra: &[&[f64]], power: i32) -> Result<(Vec<Vec<usize>>, f64)> {
        if let Some(weight) = self.weight.filter(|weight| !(0.0..=1.0).contains(weight)) {
            return Err(error!(
                Value,
                "the weight to discard is a share from 0 to 1, not {weight}"
            ));
        }
        let mut all = Vec::new();
        for (sector, values) in spectra.iter().enumerate() {
            all.extend(
                values.iter().enumerate().map(|(place, value)| (value.abs(), sector, place)),
            );
        }
        all.sort_by(|a, b| b.0.total_cmp(&a.0));
        let largest = all.first().map_or(0.0, |first| first.0).max(f64::MIN_POSITIVE);
        let weight = |value: f64| (value / largest).powi(power);
        let total = all.iter().rev().map(|own| weight(own.0)).sum::<f64>().max(f64::MIN_POSITIVE);
        let mut dropped = 0.0;
        while let Some(&(value, ..)) = all.last()
            && (self.size.is_some_and(|size| all.len() > size)
                || self.weight.is_some_and(|share| dropped + weight(value) <= share * total))
        {
            dropped += weight(value);
            all.pop();
        }
        let mut kept = vec![Vec::new(); spectra.len()];
        all.into_iter().for_each(|(_, sector, place)| kept[sector].push(place));
        kept.iter_mut().for_each(|places| places.sort_unstable());
        Ok((kept, dropped / total))
    }
}
