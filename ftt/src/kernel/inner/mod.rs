//! The innermost loops, and the choice of their best compiled form.
//!
//! Floats, complex floats, `i64` and `i32` get a form for each instruction set, compiled here in the library.
//! Any other scalar gets the same code, compiled once in the crate that uses it. The matrix products of `floats` stand
//! apart, on explicit vectors.

#![expect(clippy::needless_range_loop, reason = "see `lanes`")]

pub mod accumulators;
pub mod copy;
mod dots;
pub mod factors;
pub mod floats;
mod isa;
pub mod lanes;
pub mod loops;
pub mod matrices;
pub mod rows;

use std::ops::Range;

use num_complex::Complex;

use self::accumulators::{Ranked, Terms, Window};
pub use self::isa::CHAINS;
use self::isa::{Baseline, Isa, Vectors128};
use super::Cells;
use super::loop_nest::{Axis, Offsets};
use crate::base::choices::{Choice, note};
use crate::base::parallel::Shared;
use crate::index::pattern::assemble::Run;
use crate::scalar::downcast;
use crate::{Result, Scalar};

/// The inner loops for one scalar type; each is described in its module.
pub trait Kernels<T>: Sync {
    fn sum_ranked(
        &self,
        ranked: &mut Ranked<T>,
        terms: &Terms<'_, T>,
        first_row: usize,
        ends: &[u32],
        run: &mut Run<T>,
    ) -> Result<()>;

    fn sum_in_window(
        &self,
        window: &mut Window<T>,
        terms: &Terms<'_, T>,
        reach: Range<u64>,
        run: &mut Run<T>,
    ) -> Result<usize>;

    fn scaled_copies(&self, terms: &Terms<'_, T>, run: &mut Run<T>) -> Result<bool>;

    fn dot_rows(&self, rows: &rows::Rows<'_, T, u32>, out: &mut [T], add: bool);

    /// [`dot_rows`](Self::dot_rows) for places that are not the stored columns.
    fn dot_rows_at(&self, rows: &rows::Rows<'_, T, u64>, out: &mut [T], add: bool);

    /// # Safety
    ///
    /// Nothing else may use the cells of the rows.
    unsafe fn combine_rows(
        &self,
        rows: &rows::Rows<'_, T, u64>,
        widths: [usize; 2],
        out: (&[usize], &Shared<'_, T>),
        add: bool,
    );

    /// # Safety
    ///
    /// Nothing else may use the cells of the entries.
    unsafe fn add_segments(
        &self,
        entries: &rows::Scattered<'_, T>,
        width: usize,
        out: &Shared<'_, T>,
    );

    /// # Safety
    ///
    /// Nothing else may use the cells of the entries.
    unsafe fn add_terms(&self, terms: &factors::Terms<'_, T>, out: &Shared<'_, T>);

    /// # Safety
    ///
    /// Nothing else may use the cells of `out` that the nest reaches.
    unsafe fn copy(
        &self,
        axes: &[Axis],
        origin: Offsets,
        source: Cells<'_, T>,
        out: &Shared<'_, T>,
        add: bool,
    );

    /// # Safety
    ///
    /// Nothing else may use the cells of `out` that the nest reaches.
    unsafe fn loops(&self, nest: &loops::LoopNest<'_, T>, out: &Shared<'_, T>, add: bool);

    /// # Safety
    ///
    /// Nothing else may use the cells of `out` that the matrices cover.
    unsafe fn matrices(&self, matrices: &matrices::Matrices<'_, T>, out: &Shared<'_, T>, add: bool);
}

impl<T: Scalar, I: Isa<T>> Kernels<T> for I {
    fn sum_ranked(
        &self,
        ranked: &mut Ranked<T>,
        terms: &Terms<'_, T>,
        first_row: usize,
        ends: &[u32],
        run: &mut Run<T>,
    ) -> Result<()> {
        rank_rows(self.narrow(), ranked, terms, (first_row, ends), run)
    }

    fn sum_in_window(
        &self,
        window: &mut Window<T>,
        terms: &Terms<'_, T>,
        reach: Range<u64>,
        run: &mut Run<T>,
    ) -> Result<usize> {
        self.run(
            #[inline(always)]
            || window.sum(*self, terms, reach, run),
        )
    }

    fn scaled_copies(&self, terms: &Terms<'_, T>, run: &mut Run<T>) -> Result<bool> {
        copy_rows(self.narrow(), terms, run)
    }

    fn dot_rows(&self, rows: &rows::Rows<'_, T, u32>, out: &mut [T], add: bool) {
        rows::dot_rows(self.narrow(), rows, out, add);
    }

    fn dot_rows_at(&self, rows: &rows::Rows<'_, T, u64>, out: &mut [T], add: bool) {
        rows::dot_rows(self.narrow(), rows, out, add);
    }

    unsafe fn combine_rows(
        &self,
        rows: &rows::Rows<'_, T, u64>,
        widths: [usize; 2],
        out: (&[usize], &Shared<'_, T>),
        add: bool,
    ) {
        // SAFETY: the caller's promise, passed on.
        self.run(
            #[inline(always)]
            || unsafe { rows::combine_rows(*self, rows, widths, out, add) },
        );
    }

    unsafe fn add_segments(
        &self,
        entries: &rows::Scattered<'_, T>,
        width: usize,
        out: &Shared<'_, T>,
    ) {
        // SAFETY: the caller's promise, passed on.
        unsafe { rows::add_segments(self.narrow(), entries, width, out) };
    }

    unsafe fn add_terms(&self, terms: &factors::Terms<'_, T>, out: &Shared<'_, T>) {
        // SAFETY: the caller's promise, passed on.
        unsafe {
            match (terms.is_summed, terms.factors.len()) {
                (true, 2) => dots::add_dots::<T, _, 2>(self.narrow(), terms, out),
                (true, 3) if const { I::VECTORIZED } => {
                    note(Choice::DotsOfThree);
                    dots::add_dots::<T, _, 3>(self.narrow(), terms, out);
                }
                _ => self.run(
                    #[inline(always)]
                    || factors::add_terms(*self, terms, out),
                ),
            }
        }
    }

    unsafe fn copy(
        &self,
        axes: &[Axis],
        origin: Offsets,
        source: Cells<'_, T>,
        out: &Shared<'_, T>,
        add: bool,
    ) {
        // SAFETY: the caller's promise, passed on.
        self.run(
            #[inline(always)]
            || unsafe { copy::copy(*self, axes, origin, source, out, add) },
        );
    }

    unsafe fn loops(&self, nest: &loops::LoopNest<'_, T>, out: &Shared<'_, T>, add: bool) {
        // SAFETY: the caller's promise, passed on.
        unsafe { loops::run(self.narrow(), nest, out, add) };
    }

    unsafe fn matrices(
        &self,
        matrices: &matrices::Matrices<'_, T>,
        out: &Shared<'_, T>,
        add: bool,
    ) {
        if const { I::IS_FLOAT } {
            unreachable!("floats have products of their own");
        }
        // SAFETY: the caller's promise, passed on.
        self.run(
            #[inline(always)]
            || unsafe { matrices::multiply(*self, matrices, out, add) },
        );
    }
}

fn rank_rows<T: Scalar>(
    isa: impl Isa<T>,
    ranked: &mut Ranked<T>,
    terms: &Terms<'_, T>,
    (first_row, ends): (usize, &[u32]),
    run: &mut Run<T>,
) -> Result<()> {
    isa.run(
        #[inline(always)]
        || ranked.sum(isa, terms, first_row, ends, run),
    )
}

fn copy_rows<T: Scalar>(isa: impl Isa<T>, terms: &Terms<'_, T>, run: &mut Run<T>) -> Result<bool> {
    isa.run(
        #[inline(always)]
        || terms.scaled_copies(run),
    )
}

/// The best inner loops for `T` on this processor.
#[inline(never)]
pub fn kernels<T: Scalar>() -> &'static dyn Kernels<T> {
    macro_rules! prefer_compiled {
        ($($scalar:ty: $otherwise:expr),*) => {$(
            if crate::scalar::is::<T, $scalar>() {
                // Not generic, and so compiled with the library rather than with each user's crate.
                #[inline(never)]
                fn compiled() -> Option<&'static dyn Kernels<$scalar>> {
                    vectorized().or($otherwise)
                }
                if let Some(kernels) = compiled().and_then(downcast) {
                    return kernels;
                }
            }
        )*};
    }
    prefer_compiled!(f64: Some(&Vectors128), f32: Some(&Vectors128));
    prefer_compiled!(Complex<f64>: None, Complex<f32>: None, i64: None, i32: None);
    &Baseline
}

#[cfg(target_arch = "x86_64")]
fn vectorized<T: isa::BuiltIn>() -> Option<&'static dyn Kernels<T>> {
    use crate::base::simd::{Level, level};
    // The tokens have no size, so nothing is allocated or leaked.
    match level() {
        Level::Baseline => None,
        Level::Avx2(simd) => Some(Box::leak(Box::new(simd))),
        Level::Avx512(simd) => Some(Box::leak(Box::new(simd))),
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn vectorized<T: Scalar>() -> Option<&'static dyn Kernels<T>> {
    None
}

/// Adds or writes a batch of matrix products.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the matrices cover.
#[inline]
pub unsafe fn multiply_matrices<T: Scalar>(
    matrices: &matrices::Matrices<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
) {
    // SAFETY: the caller's promise, passed on.
    unsafe {
        match floats::products() {
            Some(products) => (products.in_place)(matrices, out, add),
            None => kernels().matrices(matrices, out, add),
        }
    }
}
