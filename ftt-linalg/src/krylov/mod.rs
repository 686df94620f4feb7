//! Lanczos's method, for the lowest states of a Hermitian operator and for its exponential.

mod space;
mod vector;

use ftt::num_complex::Complex64;
pub use vector::Vector;

use self::space::{Operator, Space};
use self::vector::normalize;
use crate::Result;
use crate::error::{check_tolerance, error};
use crate::factor::RealOf;
use crate::float::real;
use crate::widen::{Widen, cast, size};

/// The settings of Lanczos's method. Its operator is a Hermitian function from a tensor to one like it.
///
/// The operator's results become the basis. For dense tensors, and block-sparse ones that keep their blocks, a step
/// allocates nothing else.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Lanczos {
    tolerance: Option<f64>,
    steps: usize,
    basis: usize,
}

/// An eigenvalue and its vector.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct State<A: Vector> {
    /// The eigenvalue.
    pub value: RealOf<A>,
    /// The eigenvector, of length 1.
    pub vector: A,
    /// The length of the operator's result less `value` times `vector`, apart from the other states.
    pub residual: f64,
}

impl Default for Lanczos {
    fn default() -> Self {
        Self { tolerance: None, steps: 10_000, basis: 24 }
    }
}

impl Lanczos {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The residual of a state as a share of the operator's norm, or the error of an evolved vector as a share of its
    /// length. The default is 10<sup>−10</sup>, and 10<sup>−5</sup> in single precision. A tolerance of 0 asks for just so
    /// many [`steps`](Self::steps), whatever they reach.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// How often the operator may be applied, for each state. The default is 10,000.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps, ..self }
    }

    /// The vectors of the basis, at which it is restarted. The default is 24. A restart holds a third more.
    pub fn basis(self, basis: usize) -> Self {
        Self { basis, ..self }
    }

    fn prepare<A: Vector>(self) -> Result<(Space<A>, f64)> {
        let tolerance =
            self.tolerance.unwrap_or(if A::Scalar::PRECISION < 1e-10 { 1e-10 } else { 1e-5 });
        check_tolerance(tolerance)?;
        if self.steps == 0 || self.basis < 2 {
            return Err(error!(
                Value,
                "Lanczos needs a step and a basis of 2, not {} and {}", self.steps, self.basis
            ));
        }
        Ok((Space::up_to(self.basis.min(self.steps))?, tolerance))
    }

    /// The lowest states, in rising order: one for each start, orthogonal to the others.
    ///
    /// A start leads only to states that it overlaps with. So for degenerate states, give different random starts.
    /// The operator may pass on the errors of ftt, and those of this crate, with `?`.
    ///
    /// # Errors
    ///
    /// If a start has nothing beyond the states found so far; if the operator fails, is not Hermitian or gives a value that
    /// is not finite; if a state does not converge; or if the tolerance is negative, there is no step, or the basis is under 2.
    pub fn lowest<A: Vector>(
        self,
        mut operator: impl FnMut(&A) -> Result<A>,
        starts: impl IntoIterator<Item = A>,
    ) -> Result<Vec<State<A>>> {
        let ((mut space, tolerance), mut vectors, mut found) =
            (self.prepare()?, Vec::new(), Vec::new());
        for (number, start) in (1..).zip(starts) {
            if space.begin(start, &vectors)? == 0.0 {
                return Err(error!(
                    Value,
                    "start {number}, counting from 1, is zero, or a sum of the states found before it"
                ));
            }
            let residual = self.converge(&mut space, &mut operator, &vectors, tolerance)?;
            let mut vector = space.ritz_vector(0)?;
            normalize(&mut vector)?;
            vectors.push(vector);
            found.push((space.ritz.values[0], residual));
        }
        let mut states: Vec<_> = found.into_iter().zip(vectors).collect();
        states.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
        let state = |((value, residual), vector)| State {
            value: real::<A::Scalar>(value),
            vector,
            residual,
        };
        Ok(states.into_iter().map(state).collect())
    }

    /// Extends the space until its lowest state will do. Returns the residual of that.
    fn converge<A: Vector>(
        self,
        space: &mut Space<A>,
        operator: &mut Operator<'_, A>,
        locked: &[A],
        tolerance: f64,
    ) -> Result<f64> {
        let mut residual = 0.0;
        for _ in 0..self.steps {
            if space.is_full() {
                space.check_hermitian()?;
                space.shrink(space.size().div_ceil(3))?;
            }
            space.extend(operator, locked)?;
            residual = space.leak() * space.ritz.vectors[(space.size() - 1, 0)].abs();
            if residual <= tolerance * space.norm {
                break;
            }
        }
        space.check_hermitian()?;
        if tolerance > 0.0 && residual > tolerance * space.norm {
            let (steps, share) = (self.steps, residual / space.norm);
            return Err(error!(
                NoConvergence,
                "after {steps} steps the residual is {share:.1e}, above the tolerance of {tolerance:e}"
            ));
        }
        Ok(residual)
    }

    /// The exponential of `time` times the operator, applied to `start`. For real time, `time` is imaginary.
    ///
    /// Where one basis does not reach the tolerance, the time is divided. The error is estimated from the states that the
    /// basis has met. If `time` has a real part, a state that is faint in `start` and grows faster can escape that.
    ///
    /// # Errors
    ///
    /// If the operator fails or is not Hermitian, a value is not finite, the steps do not suffice, or a setting is
    /// out of range as for [`lowest`](Self::lowest). With a tolerance of 0 the time cannot be divided, so the steps must fit the basis.
    pub fn evolve<A: Vector>(
        self,
        mut operator: impl FnMut(&A) -> Result<A>,
        time: A::Scalar,
        start: A,
    ) -> Result<A> {
        if !size(time).is_finite() {
            return Err(error!(NotFinite, "the time is {time:?}"));
        }
        let (mut space, tolerance) = self.prepare()?;
        if tolerance == 0.0 && self.steps > self.basis {
            let Self { steps, basis, .. } = self;
            return Err(error!(
                Value,
                "with no tolerance to divide the time by, {steps} steps must fit the basis of {basis}"
            ));
        }
        let (time, mut rest, mut has_passed) = (time.widened(), 1.0, false);
        let mut log_length = space.begin(start, &[])?.ln();
        for step in 1..=self.steps {
            space.extend(&mut operator, &[])?;
            let suffices =
                |share: f64| Flow::new(&space, time * share).error() <= tolerance * share;
            // In imaginary time, a faint state that has not shown yet may outgrow the others. A further step looks for one.
            let is_sure = has_passed || time.re == 0.0 || space.leak() == 0.0 || space.is_full();
            has_passed = suffices(rest);
            let is_done = (has_passed && is_sure) || (tolerance == 0.0 && step == self.steps);
            if !is_done && !space.is_full() {
                continue;
            }
            // The image of a zero mode is only rounding, and says nothing about the operator.
            if space.asymmetry * time.norm() > tolerance {
                space.check_hermitian()?;
            }
            let mut shares = (1..64).map(|halvings| rest * 0.5f64.powi(halvings));
            let Some(share) =
                is_done.then_some(rest).or_else(|| shares.find(|&share| suffices(share)))
            else {
                break;
            };
            let flow = Flow::new(&space, time * share);
            let mut vector = space.combination(|row| flow.component(row, 1.0))?;
            (log_length, rest) = (log_length + flow.shift, rest - share);
            if is_done {
                let length = (log_length + normalize(&mut vector)?.ln()).exp();
                A::scale(&mut vector, cast(length));
                return match size(cast::<_, A::Scalar>(length)).is_finite() {
                    true => Ok(vector),
                    false => Err(error!(NotFinite, "the evolved vector overflows its scalar type")),
                };
            }
            log_length += space.begin(vector, &[])?.ln();
        }
        space.check_hermitian()?;
        let done = 100.0 * (1.0 - rest);
        Err(error!(
            NoConvergence,
            "{} steps reach {done:.0}% of the time at a tolerance of {tolerance:e}", self.steps
        ))
    }
}

/// The evolution of a space's first vector within it, divided by the exponential of `shift` so that nothing overflows.
struct Flow<'a, A> {
    space: &'a Space<A>,
    time: Complex64,
    shift: f64,
}

impl<'a, A: Vector> Flow<'a, A> {
    fn new(space: &'a Space<A>, time: Complex64) -> Self {
        let shift = space.ritz.values.iter().map(|value| value * time.re).fold(f64::MIN, f64::max);
        Self { space, time, shift }
    }

    /// Its parts along the Ritz vectors, after this share of the time.
    fn parts(&self, share: f64) -> impl Iterator<Item = Complex64> {
        let ritz = &self.space.ritz;
        let part = move |(number, &value): (usize, &f64)| {
            ((self.time * value - self.shift) * share).exp() * ritz.vectors[(0, number)]
        };
        ritz.values.iter().enumerate().map(part)
    }

    fn component(&self, row: usize, share: f64) -> Complex64 {
        self.parts(share)
            .enumerate()
            .map(|(number, part)| part * self.space.ritz.vectors[(row, number)])
            .sum()
    }

    /// What leaks out of the space during the time, as a share of the result's length. It is sampled at several times,
    /// since it may vanish at one by chance, and densely near the start, where it peaks if it decays.
    fn error(&self) -> f64 {
        if self.space.leak() == 0.0 {
            return 0.0;
        }
        let shares = [1.0, 0.83, 0.61, 0.37, 0.19, 0.07, 0.02, 0.004, 0.0];
        let last = |share: f64| self.component(self.space.size() - 1, share).norm();
        let integral: f64 = shares.windows(2).map(|ends| (ends[0] - ends[1]) * last(ends[0])).sum();
        let length = self.parts(1.0).map(|part| part.norm_sqr()).sum::<f64>().sqrt();
        self.space.leak() * self.time.norm() * integral / length
    }
}
