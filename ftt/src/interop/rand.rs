//! Random tensors.

use rand::distr::Distribution;
use rand::{Rng, RngExt};

use crate::base::axes::{PerAxis, cells, volume};
use crate::base::memory;
use crate::error::error;
use crate::index::collector::Collector;
use crate::kernel::Values;
use crate::kernel::unary::{convert, select};
use crate::{DenseTensor, Result, Scalar, SparseTensor};

impl<T: Scalar> DenseTensor<T> {
    /// The tensor whose cells are drawn from `values`, in row-major order.
    ///
    /// # Errors
    ///
    /// If the cells are too many to allocate.
    pub fn random(
        shape: impl AsRef<[usize]>,
        values: impl Distribution<T>,
        rng: &mut (impl Rng + ?Sized),
    ) -> Result<Self> {
        Self::from_fn(shape, |_| values.sample(rng))
    }
}

impl<T: Scalar> SparseTensor<T> {
    /// A tensor with the share `density` of its cells, rounded to a whole number, drawn from `values`.
    /// Every such set of cells is as likely. The time follows the entries, whatever the shape.
    ///
    /// A value that is drawn as zero is dropped. Past 2^63 cells, two entries may meet and be summed.
    ///
    /// ```
    /// use ftt::{SparseTensor, Tensor};
    /// use rand::distr::OpenClosed01;
    /// use rand::prelude::*;
    ///
    /// let rng = &mut StdRng::seed_from_u64(1);
    /// let a = SparseTensor::<f64>::random([1_000_000; 3], 1e-15, OpenClosed01, rng)?;
    /// assert_eq!(a.nnz(), 1000);
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `density` is not from 0 to 1, or the entries are too many to allocate.
    pub fn random(
        shape: impl AsRef<[usize]>,
        density: f64,
        values: impl Distribution<T>,
        rng: &mut (impl Rng + ?Sized),
    ) -> Result<Self> {
        let shape = shape.as_ref();
        if !(0.0..=1.0).contains(&density) {
            return Err(error!(Value, "a density is from 0 to 1, but this is {density}"));
        }
        let count = (density * cells(shape)).round() as usize;
        // The sampler below cannot fail gracefully, so its memory is tried first.
        memory::with_capacity::<([usize; 4], T)>(count)?;
        let Some(cells) = volume(shape).filter(|&cells| isize::try_from(cells).is_ok()) else {
            let mut collector = Collector::new(shape, count);
            for _ in 0..count {
                let coords: PerAxis =
                    shape.iter().map(|&extent| rng.random_range(0..extent)).collect();
                collector.push(&coords, values.sample(rng))?;
            }
            return Self::from_collector(collector);
        };
        let mut places = memory::collect(
            rand::seq::index::sample(rng, cells, count.min(cells))
                .into_iter()
                .map(|place| place as u64),
        )?;
        places.sort_unstable();
        let values = memory::collect(places.iter().map(|_| values.sample(rng)))?;
        Self::from_kernel(select::without_zeros(convert::from_places(
            shape,
            places,
            Values::Owned(values),
        )?)?)
    }
}
