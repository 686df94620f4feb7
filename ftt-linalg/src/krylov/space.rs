//! An orthonormal basis of a Krylov space, and the operator within it.
//!
//! Each new vector is made orthogonal to all others. That costs a pass for each, but no eigenvalue then appears twice.

use ftt::num_complex::Complex64;

use super::vector::{Vector, normalize};
use crate::Result;
use crate::error::error;
use crate::matrix::{self, Eigenpairs, Matrix};
use crate::widen::{Widen, cast, unit_near};

pub type Operator<'a, A> = dyn FnMut(&A) -> Result<A> + 'a;

pub struct Space<A> {
    /// The operator has been applied to all but the last.
    basis: Vec<A>,
    /// Its lower triangle. The last row couples the others to the last vector.
    projected: Matrix<f64>,
    /// Those of the operator within all but the last vector.
    pub ritz: Eigenpairs,
    /// The largest length of an image so far, which is at most the operator's norm.
    pub norm: f64,
    /// How far the operator has been seen to be from Hermitian.
    pub asymmetry: f64,
}

impl<A: Vector> Space<A> {
    pub fn up_to(size: usize) -> Result<Self> {
        let (projected, ritz) =
            (matrix::zeros(size.saturating_add(1), size)?, Eigenpairs::up_to(size)?);
        Ok(Self { basis: Vec::with_capacity(size + 1), projected, ritz, norm: 0.0, asymmetry: 0.0 })
    }

    /// The vectors that the operator has been applied to.
    pub fn size(&self) -> usize {
        self.basis.len() - 1
    }

    pub fn is_full(&self) -> bool {
        self.size() == self.projected.ncols()
    }

    /// The length of the part of the last image that is new. It is 0 if the space is invariant.
    pub fn leak(&self) -> f64 {
        self.projected[(self.size(), self.size() - 1)]
    }

    /// Begins anew with the part of `start` that is orthogonal to `locked`. Returns the length of that part.
    pub fn begin(&mut self, mut start: A, locked: &[A]) -> Result<f64> {
        let length = normalize(&mut start)?;
        if !length.is_finite() {
            return Err(error!(NotFinite, "the start has a value that is not finite"));
        }
        self.basis.clear();
        self.clear_projected();
        let share =
            if locked.is_empty() { 1.0 } else { self.orthonormalize(&mut start, locked)?.0 };
        self.basis.push(start);
        Ok(if share > 100.0 * A::Scalar::PRECISION { share * length } else { 0.0 })
    }

    fn clear_projected(&mut self) {
        (0..self.projected.ncols())
            .for_each(|column| self.projected.col_as_slice_mut(column).fill(0.0));
    }

    /// Returns the length of what is left, and the largest overlap with the basis.
    fn orthonormalize(&self, vector: &mut A, locked: &[A]) -> Result<(f64, f64)> {
        let (mut length, mut largest) = (1.0, 0.0f64);
        // A second pass is needed if the first took much away. If that does so too, only rounding was left.
        for _ in 0..2 {
            let mut removed = 0.0f64;
            for (number, other) in locked.iter().chain(&self.basis).enumerate() {
                let overlap = A::dot(other, vector)?;
                A::add_scaled(vector, cast(-overlap), other)?;
                removed = removed.hypot(overlap.norm());
                largest =
                    largest.max(if number < locked.len() { 0.0 } else { length * overlap.norm() });
            }
            let left = normalize(vector)?;
            length *= left;
            if left >= removed || !left.is_finite() {
                return Ok((length, largest));
            }
        }
        Ok((0.0, largest))
    }

    /// Applies the operator once more, and finds the Ritz pairs.
    pub fn extend(&mut self, operator: &mut Operator<'_, A>, locked: &[A]) -> Result<()> {
        let last = self.size();
        let mut image = operator(&self.basis[last])?;
        if self.basis[last].shape().as_ref() != image.shape().as_ref() {
            let [given, returned] =
                [&self.basis[last], &image].map(|own| own.shape().as_ref().to_vec());
            return Err(error!(
                Shape,
                "the operator took a vector of shape {given:?}, and returned one of shape {returned:?}"
            ));
        }
        let mut known = 0.0f64;
        for (column, earlier) in self.basis[..last].iter().enumerate() {
            let coupling = self.projected[(last, column)];
            if coupling != 0.0 {
                A::add_scaled(&mut image, cast(-coupling), earlier)?;
                known = known.hypot(coupling);
            }
        }
        let own = A::dot(&self.basis[last], &image)?;
        A::add_scaled(&mut image, cast(-own), &self.basis[last])?;
        let (leak, stray) = self.orthonormalize(&mut image, locked)?;
        if !(leak + own.norm()).is_finite() {
            return Err(error!(NotFinite, "the operator gave a value that is not finite"));
        }
        self.norm = self.norm.max(known.hypot(own.re).hypot(leak));
        self.asymmetry = self.asymmetry.max(stray).max(own.im.abs());
        self.projected[(last, last)] = own.re;
        self.projected[(last + 1, last)] =
            if leak > A::Scalar::PRECISION * self.norm { leak } else { 0.0 };
        self.basis.push(image);
        self.ritz.solve(&self.projected, last + 1, unit_near(self.norm))
    }

    /// It is asked late, since the first images may say little about the operator's norm.
    pub fn check_hermitian(&self) -> Result<()> {
        if self.asymmetry > A::Scalar::PRECISION.cbrt() * self.norm {
            let share = self.asymmetry / self.norm;
            return Err(error!(
                Value,
                "the operator is not Hermitian: it differs from its adjoint by {share:.1e} of its norm"
            ));
        }
        Ok(())
    }

    /// The sum of the basis, with a factor for each vector.
    pub fn combination(&self, factor: impl Fn(usize) -> Complex64) -> Result<A> {
        let mut sum = self.basis[0].clone();
        A::scale(&mut sum, cast(factor(0)));
        (1..self.size()).try_for_each(|number| {
            A::add_scaled(&mut sum, cast(factor(number)), &self.basis[number])
        })?;
        Ok(sum)
    }

    pub fn ritz_vector(&self, number: usize) -> Result<A> {
        self.combination(|row| self.ritz.vectors[(row, number)].into())
    }

    /// Keeps the lowest `count` Ritz vectors and the last vector: the thick restart of Wu and Simon.
    pub fn shrink(&mut self, count: usize) -> Result<()> {
        let kept = (0..count).map(|number| self.ritz_vector(number)).collect::<Result<Vec<_>>>()?;
        let (size, leak) = (self.size(), self.leak());
        self.basis.splice(..size, kept);
        self.clear_projected();
        for number in 0..count {
            self.projected[(number, number)] = self.ritz.values[number];
            self.projected[(count, number)] = leak * self.ritz.vectors[(size - 1, number)];
        }
        Ok(())
    }
}
