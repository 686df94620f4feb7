//! Models of low rank for sparse tensors, by alternating least squares.

mod cp;
mod factors;
mod tucker;

use std::fmt;
use std::ops::ControlFlow;

pub use cp::Cp;
use ftt::{DenseTensor, SparseTensor, Tensor};
pub use tucker::Tucker;

use crate::error::{check_tolerance, error};
use crate::widen::{cast, largest_size, scaled, unit_near};
use crate::{Float, Result};

type Progress<'a> = dyn FnMut(usize, f64) -> ControlFlow<()> + 'a;

/// The settings of alternating least squares, for a [CP](Self::cp) or a [Tucker](Self::tucker) model.
///
/// A cell with no entry counts as a zero, not as unknown. The *fit* is 1 less the norm of the error over that of the tensor.
#[must_use]
pub struct Als<'a, T> {
    seed: u64,
    start: Option<Vec<DenseTensor<T>>>,
    iterations: usize,
    tolerance: f64,
    progress: Option<Box<Progress<'a>>>,
}

impl<T> Default for Als<'_, T> {
    fn default() -> Self {
        Self { seed: 0, start: None, iterations: 1000, tolerance: 1e-4, progress: None }
    }
}

impl<'a, T: Float> Als<'a, T> {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The seed of the random factors that it starts from. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The factors to start from instead: for each axis a matrix of its extent by its rank. The first is solved for at
    /// once, so its values have no effect.
    pub fn start(self, factors: impl IntoIterator<Item = DenseTensor<T>>) -> Self {
        Self { start: Some(factors.into_iter().collect()), ..self }
    }

    /// How often each factor may be solved for. The default is 1,000.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// It ends when an iteration changes the fit by less. The default is 10<sup>−4</sup>. A tolerance of 0 asks for just so
    /// many [`iterations`](Self::iterations), whatever they reach.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Calls `callback` after each iteration, with their number so far and the fit. `Break` cancels the call.
    pub fn progress(self, callback: impl FnMut(usize, f64) -> ControlFlow<()> + 'a) -> Self {
        Self { progress: Some(Box::new(callback)), ..self }
    }

    /// The given factors, or random ones with values from `least` to `least + 1`.
    fn first_factors(
        &mut self,
        shape: &[usize],
        ranks: &[usize],
        least: f64,
    ) -> Result<Vec<DenseTensor<T>>> {
        let shapes: Vec<_> =
            shape.iter().zip(ranks).map(|(&extent, &rank)| [extent, rank]).collect();
        let Some(factors) = self.start.take() else {
            return factors::random(&shapes, self.seed, least);
        };
        if !factors.iter().map(DenseTensor::shape).eq(&shapes) {
            let given: Vec<_> = factors.iter().map(DenseTensor::shape).collect();
            return Err(error!(Shape, "the start has factors of shapes {given:?}, not {shapes:?}"));
        }
        match factors
            .iter()
            .position(|factor| factor.as_slice().iter().any(|value| !value.is_finite()))
        {
            Some(axis) => Err(error!(
                NotFinite,
                "the start's factor for axis {axis} has a value that is not finite"
            )),
            None => Ok(factors),
        }
    }

    /// Repeats an `iteration`, which returns the error's share of the tensor's square. Returns the fit and their number.
    fn iterate(&mut self, mut iteration: impl FnMut() -> Result<f64>) -> Result<(f64, usize)> {
        check_tolerance(self.tolerance)?;
        if self.iterations == 0 {
            return Err(error!(Value, "a model needs at least one iteration"));
        }
        let (mut fit, mut change) = (f64::NEG_INFINITY, f64::INFINITY);
        for count in 1..=self.iterations {
            let error = iteration()?;
            if !error.is_finite() {
                return Err(error!(NotFinite, "the model is not finite in iteration {count}"));
            }
            let new = 1.0 - error.max(0.0).sqrt();
            (fit, change) = (new, (new - fit).abs());
            if self.progress.as_mut().is_some_and(|progress| progress(count, fit).is_break()) {
                return Err(error!(
                    Cancelled,
                    "the progress callback stopped it after iteration {count}"
                ));
            }
            // Near a fit of 1, rounding moves the fit by the root of what it moves the error by.
            if self.tolerance > 0.0 && (change < self.tolerance || error < 16.0 * T::PRECISION) {
                return Ok((fit, count));
            }
        }
        if self.tolerance > 0.0 {
            let (count, tolerance) = (self.iterations, self.tolerance);
            return Err(error!(
                NoConvergence,
                "after {count} iterations the fit of {fit:.6} still changes by {change:.1e}, above the tolerance of {tolerance:e}; a tolerance of 0 keeps the model"
            ));
        }
        Ok((fit, self.iterations))
    }
}

impl<T> fmt::Debug for Als<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, iterations, tolerance, .. } = self;
        f.debug_struct("Als")
            .field("seed", seed)
            .field("iterations", iterations)
            .field("tolerance", tolerance)
            .finish_non_exhaustive()
    }
}

/// A prepared copy of the tensor, divided by `unit` so that its squares stay in range.
struct Data<T> {
    tensor: SparseTensor<T>,
    unit: f64,
    square: f64,
}

impl<T: Float> Data<T> {
    fn new(tensor: &(impl Tensor<Scalar = T> + ?Sized)) -> Result<Self> {
        let mut tensor = tensor.to_sparse()?;
        if tensor.shape().is_empty() {
            return Err(error!(Shape, "a tensor with no axes has no factors"));
        }
        let largest = largest_size(tensor.values());
        if !largest.is_finite() {
            let (coords, value) =
                tensor.entries().find(|entry| !entry.1.is_finite()).expect("just seen");
            return Err(error!(NotFinite, "the value at {:?} is {value:?}", &coords[..]));
        }
        let unit = unit_near(largest);
        tensor.values_mut().iter_mut().for_each(|value| *value = scaled(*value, unit.recip()));
        tensor.prepare();
        let square = tensor.values().iter().map(|value| value.widened().norm_sqr()).sum();
        Ok(Self { tensor, unit, square })
    }

    /// The error's share of the tensor's square, given how much of that the model explains.
    fn error(&self, explained: f64) -> f64 {
        if self.square > 0.0 { 1.0 - explained / self.square } else { 0.0 }
    }

    fn restored(&self, value: impl Float) -> Result<T> {
        let value: T = cast(value.widened() * self.unit);
        value
            .is_finite()
            .then_some(value)
            .ok_or_else(|| error!(NotFinite, "the model overflows its scalar type"))
    }
}
