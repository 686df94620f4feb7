//! The work on one dense matrix, by faer. It has one thread, so that its bits do not depend on their number.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::evd::{self, ComputeEigenvectors};
use faer::linalg::matmul::matmul;
use faer::linalg::qr::no_pivoting::factor as qr;
use faer::linalg::{householder, svd};
use faer::traits::ComplexField;
use faer::{Accum, ColMut, Conj, Mat, MatMut, MatRef, Par, Spec};
use ftt::num_complex::Complex64;

use crate::Result;
use crate::error::error;
use crate::widen::{Widen, cast, scaled};

pub type Matrix<W> = Mat<W>;

/// `left * diag(values) * adjoint(right)`.
pub struct Spectral<W> {
    pub left: Matrix<W>,
    pub values: Vec<f64>,
    /// None if it is `left`.
    pub right: Option<Matrix<W>>,
}

/// A scalar that faer is compiled for here, once for all users. Matrices are finite, and not empty.
pub trait Wide: Widen + Send + Sync {
    /// Both are thin.
    #[doc(hidden)]
    fn qr(matrix: Matrix<Self>) -> Result<[Matrix<Self>; 2]>;
    /// The values fall.
    #[doc(hidden)]
    fn svd(matrix: &Matrix<Self>) -> Result<Spectral<Self>>;
    /// The values rise. It reads the lower triangle.
    #[doc(hidden)]
    fn eigh(matrix: &Matrix<Self>) -> Result<Spectral<Self>>;
    #[doc(hidden)]
    fn exp(matrix: &Matrix<Self>) -> Result<Matrix<Self>>;
}

macro_rules! wide {
    ($($scalar:ty),*) => {$(
        impl Wide for $scalar {
            #[inline(never)]
            fn qr(matrix: Matrix<Self>) -> Result<[Matrix<Self>; 2]> {
                thin_qr(matrix)
            }

            #[inline(never)]
            fn svd(matrix: &Matrix<Self>) -> Result<Spectral<Self>> {
                thin_svd(matrix)
            }

            #[inline(never)]
            fn eigh(matrix: &Matrix<Self>) -> Result<Spectral<Self>> {
                let size = matrix.nrows();
                let (mut left, mut values) = (zeros(size, size)?, vec![cast(0.0); size]);
                let mut scratch = eigh_scratch::<Self>(size)?;
                eigh_into(matrix.as_ref(), &mut values, left.as_mut(), &mut scratch)?;
                Ok(Spectral { left, values: values.into_iter().map(cast).collect(), right: None })
            }

            #[inline(never)]
            fn exp(matrix: &Matrix<Self>) -> Result<Matrix<Self>> {
                exponential(matrix)
            }
        }
    )*};
}
wide!(f64, Complex64);

pub fn from_fn<W>(
    rows: usize,
    columns: usize,
    cell: impl FnMut(usize, usize) -> W,
) -> Result<Matrix<W>> {
    let mut matrix = Mat::new();
    let too_large = |_| error!(TooLarge, "cannot allocate a matrix of shape {:?}", [rows, columns]);
    matrix.try_reserve(rows, columns).map_err(too_large)?;
    matrix.resize_with(rows, columns, cell);
    Ok(matrix)
}

pub fn zeros<W: Widen>(rows: usize, columns: usize) -> Result<Matrix<W>> {
    from_fn(rows, columns, |_, _| cast(0.0))
}

fn scratch(needs: StackReq) -> Result<MemBuffer> {
    MemBuffer::try_new(needs)
        .map_err(|_| error!(TooLarge, "cannot allocate a factorization's scratch"))
}

fn thin_qr<W: ComplexField + Widen>(mut matrix: Mat<W>) -> Result<[Mat<W>; 2]> {
    let (rows, columns) = matrix.shape();
    let (size, block) = (rows.min(columns), qr::recommended_block_size::<W>(rows, columns));
    let to_factor =
        qr::qr_in_place_scratch::<W>(rows, columns, block, Par::Seq, Default::default());
    let to_apply = householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<W>;
    let mut scratch = scratch(to_factor.or(to_apply(rows, block, size)))?;
    let (stack, mut factors) = (MemStack::new(&mut scratch), zeros(block, size)?);
    qr::qr_in_place(matrix.as_mut(), factors.as_mut(), Par::Seq, stack, Default::default());
    let r = from_fn(size, columns, |i, j| if i <= j { matrix[(i, j)] } else { cast(0.0) })?;
    let mut q = from_fn(rows, size, |i, j| cast(f64::from(i == j)))?;
    householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
        matrix.subcols(0, size),
        factors.as_ref(),
        Conj::No,
        q.as_mut(),
        Par::Seq,
        stack,
    );
    Ok([q, r])
}

/// faer's divide and conquer is the faster for large matrices, but can go wrong without a word where values repeat. So its
/// result is checked, and QR iteration is the fallback.
fn thin_svd<W: ComplexField + Widen>(matrix: &Mat<W>) -> Result<Spectral<W>> {
    let ((rows, columns), mut method) = (matrix.shape(), Spec::<svd::SvdParams, W>::default());
    if rows.min(columns) >= method.recursion_threshold {
        if let Some(found) = svd_by(method, matrix)?
            && is_svd_of(matrix, &found)?
        {
            return Ok(found);
        }
        method.recursion_threshold = usize::MAX;
    }
    svd_by(method, matrix)?.ok_or_else(|| {
        error!(NoConvergence, "the SVD of a {rows} by {columns} matrix did not converge")
    })
}

fn svd_by<W: ComplexField + Widen>(
    method: Spec<svd::SvdParams, W>,
    matrix: &Mat<W>,
) -> Result<Option<Spectral<W>>> {
    let ((rows, columns), thin) = (matrix.shape(), svd::ComputeSvdVectors::Thin);
    let size = rows.min(columns);
    let (mut left, mut right) = (zeros(rows, size)?, zeros(columns, size)?);
    let mut values: Vec<W> = vec![cast(0.0); size];
    let needs = svd::svd_scratch::<W>(rows, columns, thin, thin, Par::Seq, method);
    let outcome = svd::svd(
        matrix.as_ref(),
        ColMut::from_slice_mut(&mut values).as_diagonal_mut(),
        Some(left.as_mut()),
        Some(right.as_mut()),
        Par::Seq,
        MemStack::new(&mut scratch(needs)?),
        method,
    );
    let has_converged = outcome.is_ok() && left.is_all_finite() && right.is_all_finite();
    let values = values.into_iter().map(cast).collect();
    Ok(has_converged.then_some(Spectral { left, values, right: Some(right) }))
}

/// Tries the factors on a few vectors, at a small share of what they cost to find.
fn is_svd_of<W: ComplexField + Widen>(matrix: &Mat<W>, found: &Spectral<W>) -> Result<bool> {
    const PROBES: usize = 8;
    let Spectral { left, values, right } = found;
    let right = right.as_ref().unwrap_or(left);
    // The sines of squares follow no pattern that a matrix would share.
    let probes = |rows| from_fn(rows, PROBES, |i, j| cast(((i * PROBES + j) as f64).powi(2).sin()));
    let adjoint_times = |factor: &Mat<W>, vectors: &Mat<W>| -> Result<Mat<W>> {
        let mut product = zeros(factor.ncols(), PROBES)?;
        matmul(&mut product, Accum::Replace, factor.adjoint(), vectors, cast(1.0), Par::Seq);
        Ok(product)
    };
    let rounding = 64.0 * matrix.nrows().max(matrix.ncols()) as f64 * f64::EPSILON;
    let are_near = |a: &Mat<W>, b: &Mat<W>, unit: f64| {
        let pairs = a.col_iter().zip(b.col_iter()).flat_map(|(a, b)| a.iter().zip(b.iter()));
        let square: f64 = pairs.map(|(a, b)| (a.widened() - b.widened()).norm_sqr()).sum();
        square.sqrt() <= rounding * unit
    };
    let (short, long) = (probes(values.len())?, probes(matrix.ncols())?);
    let turned = adjoint_times(right, &long)?;
    let stretched = from_fn(values.len(), PROBES, |i, j| scaled(turned[(i, j)], values[i]))?;
    Ok(values.is_sorted_by(|a, b| a >= b)
        && are_near(&adjoint_times(left, &product(left, &short)?)?, &short, 1.0)
        && are_near(&adjoint_times(right, &product(right, &short)?)?, &short, 1.0)
        && are_near(&product(left, &stretched)?, &product(matrix, &long)?, values[0]))
}

fn product<W: ComplexField + Widen>(left: &Mat<W>, right: &Mat<W>) -> Result<Mat<W>> {
    let mut product = zeros(left.nrows(), right.ncols())?;
    matmul(&mut product, Accum::Replace, left, right, cast(1.0), Par::Seq);
    Ok(product)
}

fn eigh_scratch<W: ComplexField>(size: usize) -> Result<MemBuffer> {
    let vectors = ComputeEigenvectors::Yes;
    scratch(evd::self_adjoint_evd_scratch::<W>(size, vectors, Par::Seq, Default::default()))
}

fn eigh_into<W: ComplexField>(
    matrix: MatRef<'_, W>,
    values: &mut [W],
    mut vectors: MatMut<'_, W>,
    scratch: &mut MemBuffer,
) -> Result<()> {
    let (size, stack) = (values.len(), MemStack::new(scratch));
    let values = ColMut::from_slice_mut(values).as_diagonal_mut();
    let outcome = evd::self_adjoint_evd(
        matrix,
        values,
        Some(vectors.as_mut()),
        Par::Seq,
        stack,
        Default::default(),
    );
    if outcome.is_err() || !vectors.is_all_finite() {
        return Err(error!(
            NoConvergence,
            "the eigenvalues of a {size} by {size} matrix did not converge"
        ));
    }
    Ok(())
}

/// The eigenpairs of the leading part of a real symmetric matrix, again and again with no allocation.
pub struct Eigenpairs {
    pub values: Vec<f64>,
    pub vectors: Matrix<f64>,
    scaled: Matrix<f64>,
    scratch: MemBuffer,
}

impl Eigenpairs {
    pub fn up_to(size: usize) -> Result<Self> {
        let (vectors, scaled) = (zeros(size, size)?, zeros(size, size)?);
        let scratch = eigh_scratch::<f64>(size)?;
        Ok(Self { values: Vec::with_capacity(size), vectors, scaled, scratch })
    }

    /// The entries of `matrix` are about `unit` or less.
    pub fn solve(&mut self, matrix: &Matrix<f64>, size: usize, unit: f64) -> Result<()> {
        for column in 0..size {
            (column..size)
                .for_each(|row| self.scaled[(row, column)] = matrix[(row, column)] / unit);
        }
        self.values.resize(size, 0.0);
        let (part, vectors) =
            (self.scaled.get(..size, ..size), self.vectors.get_mut(..size, ..size));
        eigh_into(part, &mut self.values, vectors, &mut self.scratch)?;
        self.values.iter_mut().for_each(|value| *value *= unit);
        Ok(())
    }
}

/// By scaling and squaring, with Taylor's series to degree 19 in groups of four powers, as Paterson and Stockmeyer do.
/// Up to a norm of 1, the rest of the series is below 10^-18.
///
/// A power is held without the 1 of each diagonal cell for as long as that cell is not small. Otherwise one large entry
/// would scale the others down until they round away beside it.
fn exponential<W: ComplexField + Widen>(matrix: &Mat<W>) -> Result<Mat<W>> {
    let size = matrix.nrows();
    let sums =
        matrix.col_iter().map(|column| column.iter().map(|&cell| cell.widened().norm()).sum());
    let halvings = sums.fold(1.0, f64::max).log2().ceil().min(1074.0);
    let factor = (-halvings).exp2();
    let mut powers = vec![
        from_fn(size, size, |i, j| cast(f64::from(i == j)))?,
        from_fn(size, size, |i, j| scaled(matrix[(i, j)], factor))?,
    ];
    for degree in 1..4 {
        powers.push(product(&powers[degree], &powers[1])?);
    }
    let mut sum = zeros(size, size)?;
    for first in [16, 12, 8, 4, 0] {
        let factor = |degree| f64::from(degree > 0) / (1..=degree).map(f64::from).product::<f64>();
        let factors = [0, 1, 2, 3].map(|n| factor(first + n));
        let higher = if first == 16 { sum } else { product(&sum, &powers[4])? };
        sum = from_fn(size, size, |i, j| {
            let terms =
                powers.iter().zip(factors).map(|(power, own)| power[(i, j)].widened() * own);
            W::narrowed(higher[(i, j)].widened() + terms.sum::<Complex64>())
        })?;
    }
    let mut ones = vec![1.0; size];
    for _ in 0..halvings as usize {
        for (i, one) in ones.iter_mut().enumerate() {
            let whole = sum[(i, i)].widened() + *one;
            if whole.norm() < 0.5 {
                (sum[(i, i)], *one) = (W::narrowed(whole), 0.0);
            }
        }
        let square = product(&sum, &sum)?;
        let cell = |i: usize, j: usize| {
            square[(i, j)].widened() + sum[(i, j)].widened() * (ones[i] + ones[j])
        };
        sum = from_fn(size, size, |i, j| W::narrowed(cell(i, j)))?;
    }
    from_fn(size, size, |i, j| {
        W::narrowed(sum[(i, j)].widened() + if i == j { ones[i] } else { 0.0 })
    })
}
