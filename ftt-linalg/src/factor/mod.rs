//! Factorizations of dense and block-sparse tensors, sector by sector.

mod notation;
mod sectors;
mod storage;
mod truncation;
mod unfolded;

use ftt::Tensor;
use ftt::blocks::Direction;
use ftt::num_complex::ComplexFloat;
pub use storage::Factorizable;
pub use truncation::Truncation;

use self::notation::Term;
use self::sectors::{COLUMNS, ROWS, Sector, each};
use self::unfolded::{Bond, Unfolded};
use crate::error::error;
use crate::float::real;
use crate::matrix::{Matrix, Spectral, Wide};
use crate::widen::{Widen, largest_size, size};
use crate::{Float, Result};

/// The real numbers of a tensor's scalar.
pub type RealOf<A> = <<A as Tensor>::Scalar as ComplexFloat>::Real;

/// A tensor as the product of `u`, `values` and `v`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Svd<A: Factorizable> {
    /// The first factor, with orthonormal columns.
    pub u: A,
    /// The singular values along the new axis. They fall within each of its blocks. To multiply them into a factor and keep
    /// its charges, write `tensor!(v[k, b] *= values[k])`. For a complex factor, make the values complex first.
    pub values: Vec<RealOf<A>>,
    /// The second factor, with orthonormal rows. It needs no conjugation.
    pub v: A,
    /// The squares of the dropped values, as a share of all squares.
    pub discarded: f64,
}

/// An operator as the product of `vectors`, `values` and the conjugate of `vectors`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigh<A: Factorizable> {
    /// The orthonormal eigenvectors, with the labels of the first side.
    pub vectors: A,
    /// The eigenvalues along the new axis. They rise within each of its blocks.
    pub values: Vec<RealOf<A>>,
    /// The magnitudes of the dropped values, as a share of all. For a density matrix that is the [`Svd`]'s of its state.
    pub discarded: f64,
}

fn terms_of(notation: &str, tensor: &impl Tensor, has_bond: bool) -> Result<[Term; 2]> {
    notation::parse(notation, tensor.rank(), has_bond)
}

/// A tensor as `(q, r)`, where `q` has orthonormal columns: `qr("abc->abk,kc", &t)`.
///
/// # Errors
///
/// If the labels do not fit, a value is not finite, or the factors cannot be allocated.
pub fn qr<A: Factorizable>(notation: &str, tensor: &A) -> Result<(A, A)> {
    orthonormal_first(terms_of(notation, tensor, true)?, tensor, Direction::In)
}

/// A tensor as `(l, q)`, where `q` has orthonormal rows: `lq("abc->ak,kbc", &t)`.
///
/// # Errors
///
/// As for [`qr`].
pub fn lq<A: Factorizable>(notation: &str, tensor: &A) -> Result<(A, A)> {
    let [first, second] = terms_of(notation, tensor, true)?;
    orthonormal_first([second, first], tensor, Direction::Out).map(|(q, l)| (l, q))
}

fn orthonormal_first<A: Factorizable>(
    terms: [Term; 2],
    tensor: &A,
    direction: Direction,
) -> Result<(A, A)> {
    let unfolded = Unfolded::new(A::in_blocks(tensor)?, terms)?;
    let sectors = unfolded.sectors()?;
    let found = each(&sectors, |sector| {
        let unit = sector.unit();
        Ok((Wide::qr(sector.matrix(unit)?)?, unit))
    })?;
    let bond = Bond { sizes: found.iter().map(|([q, _], _)| q.ncols()).collect(), direction };
    let q = unfolded.factor(ROWS, &sectors, &bond, |n, i, k| found[n].0[0][(i, k)].widened())?;
    let r = |n: usize, j, k| found[n].0[1][(k, j)].widened() * found[n].1;
    Ok((A::of_blocks(q)?, A::of_blocks(unfolded.factor(COLUMNS, &sectors, &bond, r)?)?))
}

/// The spectra of all sectors, truncated.
struct Spectra<T: Float> {
    found: Vec<Spectral<T::Wide>>,
    kept: Vec<Vec<usize>>,
    bond: Bond,
    values: Vec<T::Real>,
    discarded: f64,
}

impl<T: Float> Spectra<T> {
    /// `solve` gets a sector's matrix, and the unit of its values.
    fn new(
        sectors: &[Sector<'_, T>],
        (truncation, power): (Truncation, i32),
        solve: impl Fn(&Matrix<T::Wide>, f64) -> Result<Spectral<T::Wide>> + Sync,
    ) -> Result<Self> {
        let found = each(sectors, |sector| {
            let unit = sector.unit();
            let mut spectral = solve(&sector.matrix(unit)?, unit)?;
            spectral.values.iter_mut().for_each(|value| *value *= unit);
            match spectral.values.iter().all(|&value| size(T::narrowed(value.into())).is_finite()) {
                true => Ok(spectral),
                false => Err(error!(NotFinite, "the spectrum overflows its scalar type")),
            }
        })?;
        let spectra: Vec<_> = found.iter().map(|spectral| &spectral.values[..]).collect();
        let (kept, discarded) = truncation.apply(&spectra, power)?;
        let values = kept
            .iter()
            .zip(spectra)
            .flat_map(|(places, values)| places.iter().map(|&place| real::<T>(values[place])));
        let bond = Bond { sizes: kept.iter().map(Vec::len).collect(), direction: Direction::In };
        Ok(Self { values: values.collect(), found, kept, bond, discarded })
    }

    fn factor<A: Factorizable<Scalar = T>>(
        &self,
        side: usize,
        unfolded: &Unfolded<'_, T>,
        sectors: &[Sector<'_, T>],
    ) -> Result<A> {
        A::of_blocks(unfolded.factor(side, sectors, &self.bond, |n, line, k| {
            let (Spectral { left, right, .. }, at) = (&self.found[n], (line, self.kept[n][k]));
            match right {
                Some(right) if side == COLUMNS => right[at].widened().conj(),
                _ => left[at].widened(),
            }
        })?)
    }
}

/// The singular value decomposition: `svd("abcd->abk,kcd", &t, Truncation::new().size(100))`.
///
/// # Errors
///
/// As for [`qr`], and if the weight to discard is not from 0 to 1, or a sector does not converge.
pub fn svd<A: Factorizable>(notation: &str, tensor: &A, truncation: Truncation) -> Result<Svd<A>> {
    let unfolded = Unfolded::new(A::in_blocks(tensor)?, terms_of(notation, tensor, true)?)?;
    let sectors = unfolded.sectors()?;
    let spectra = Spectra::new(&sectors, (truncation, 2), |matrix, _| Wide::svd(matrix))?;
    let (u, v) =
        (spectra.factor(ROWS, &unfolded, &sectors)?, spectra.factor(COLUMNS, &unfolded, &sectors)?);
    Ok(Svd { u, v, values: spectra.values, discarded: spectra.discarded })
}

/// The eigendecomposition of a Hermitian operator: `eigh("abcd->abk,cdk", &h, Truncation::new())`. The axes of its two
/// sides pair up in order.
///
/// # Errors
///
/// As for [`svd`] and [`exp`], and if it is not Hermitian to half its scalar's digits.
pub fn eigh<A: Factorizable>(
    notation: &str,
    tensor: &A,
    truncation: Truncation,
) -> Result<Eigh<A>> {
    let blocks = A::in_blocks(tensor)?;
    let largest = largest_size(blocks.blocks().flat_map(|block| block.1));
    let unfolded = Unfolded::new(blocks, terms_of(notation, tensor, true)?)?;
    let sectors = unfolded.operator_sectors()?;
    let spectra = Spectra::new(&sectors, (truncation, 1), |matrix, unit| {
        let pairs = (0..matrix.nrows()).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let gaps =
            pairs.map(|(i, j)| size(matrix[(i, j)].widened() - matrix[(j, i)].widened().conj()));
        let gap = gaps.fold(0.0, f64::max) * unit;
        if gap > A::Scalar::PRECISION.sqrt() * largest {
            return Err(error!(
                Value,
                "the operator is not Hermitian: it differs from its adjoint by {gap:.1e}"
            ));
        }
        Wide::eigh(matrix)
    })?;
    let vectors = spectra.factor(ROWS, &unfolded, &sectors)?;
    Ok(Eigh { vectors, values: spectra.values, discarded: spectra.discarded })
}

/// The exponential of an operator, with the same axes: `exp("abcd->ab,cd", &h)`. The axes of its two sides pair up in
/// order. It need not be Hermitian.
///
/// # Errors
///
/// As for [`qr`], if the result overflows, and unless the sides have the same blocks, dual charges and a total of zero.
pub fn exp<A: Factorizable>(notation: &str, tensor: &A) -> Result<A> {
    let unfolded = Unfolded::new(A::in_blocks(tensor)?, terms_of(notation, tensor, false)?)?;
    let sectors = unfolded.operator_sectors()?;
    let found = each(&sectors, |sector| Wide::exp(&sector.matrix(1.0)?))?;
    A::of_blocks(unfolded.folded(&sectors, |n, i, j| found[n][(i, j)].widened())?)
}
