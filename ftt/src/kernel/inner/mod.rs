//! The innermost loops, and the choice of their best compiled form.
//!
//! Floats, complex floats, `i64` and `i32` get a form for each instruction set, compiled here in the library.
//! Any other scalar gets the same code, compiled once in the crate that uses it. The `packed` product stands
//! apart: it is for floats alone, and has no baseline form.

pub mod accumulators;
pub mod copy;
pub mod factors;
mod isa;
pub mod loops;
pub mod matrices;
#[cfg(target_arch = "x86_64")]
mod packed;
pub mod rows;

use num_complex::Complex;

use self::isa::{Baseline, Isa};
use crate::index::assemble::Run;
use crate::index::nest::{Axis, Offsets};
use crate::kernel::Cells;
use crate::parallel::Shared;
use crate::scalar::downcast;
use crate::{Result, Scalar};

/// The inner loops for one scalar type; each is described in its module.
pub trait Kernels<T>: Sync {
    fn multiply_rows(
        &self,
        product: &accumulators::Product<'_, T>,
        task: &accumulators::Task,
        scratch: &mut accumulators::Scratch<T>,
        run: &mut Run<T>,
    ) -> Result<()>;

    fn dot_rows(&self, rows: &rows::Rows<'_, T, u32>, out: &mut [T], add: bool);

    fn combine_rows(&self, rows: &rows::Rows<'_, T, u64>, width: usize, out: &mut [T], add: bool);

    fn add_stretches(&self, entries: &rows::Scattered<'_, T>, width: usize, out: &mut [T]);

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
    unsafe fn loops(&self, nest: &loops::Nest<'_, T>, out: &Shared<'_, T>, add: bool);

    /// # Safety
    ///
    /// Nothing else may use the cells of `out` that the matrices cover.
    unsafe fn matrices(&self, matrices: &matrices::Matrices<'_, T>, out: &Shared<'_, T>, add: bool);
}

impl<T: Scalar, I: Isa<T>> Kernels<T> for I {
    fn multiply_rows(
        &self,
        product: &accumulators::Product<'_, T>,
        task: &accumulators::Task,
        scratch: &mut accumulators::Scratch<T>,
        run: &mut Run<T>,
    ) -> Result<()> {
        accumulators::multiply_rows(*self, product, task, scratch, run)
    }

    fn dot_rows(&self, rows: &rows::Rows<'_, T, u32>, out: &mut [T], add: bool) {
        self.run(
            #[inline(always)]
            || rows::dot_rows(*self, rows, out, add),
        );
    }

    fn combine_rows(&self, rows: &rows::Rows<'_, T, u64>, width: usize, out: &mut [T], add: bool) {
        self.run(
            #[inline(always)]
            || rows::combine_rows(*self, rows, width, out, add),
        );
    }

    fn add_stretches(&self, entries: &rows::Scattered<'_, T>, width: usize, out: &mut [T]) {
        self.run(
            #[inline(always)]
            || rows::add_stretches(*self, entries, width, out),
        );
    }

    unsafe fn add_terms(&self, terms: &factors::Terms<'_, T>, out: &Shared<'_, T>) {
        // SAFETY: the caller's promise, passed on.
        self.run(
            #[inline(always)]
            || unsafe { factors::add_terms(*self, terms, out) },
        );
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

    unsafe fn loops(&self, nest: &loops::Nest<'_, T>, out: &Shared<'_, T>, add: bool) {
        // SAFETY: the caller's promise, passed on.
        self.run(
            #[inline(always)]
            || unsafe { loops::run(*self, nest, out, add) },
        );
    }

    unsafe fn matrices(
        &self,
        matrices: &matrices::Matrices<'_, T>,
        out: &Shared<'_, T>,
        add: bool,
    ) {
        // SAFETY: the caller's promise, passed on.
        self.run(
            #[inline(always)]
            || unsafe { matrices::multiply(*self, matrices, out, add) },
        );
    }
}

/// The best inner loops for `T` on this processor.
#[inline]
pub fn kernels<T: Scalar>() -> &'static dyn Kernels<T> {
    macro_rules! prefer_compiled {
        ($($scalar:ty),*) => {$(
            if crate::scalar::is::<T, $scalar>() {
                // Not generic, and so compiled with the library rather than with each user's crate.
                #[inline(never)]
                fn compiled() -> Option<&'static dyn Kernels<$scalar>> {
                    vectorized()
                }
                if let Some(kernels) = compiled().and_then(downcast) {
                    return kernels;
                }
            }
        )*};
    }
    prefer_compiled!(f64, f32, Complex<f64>, Complex<f32>, i64, i32);
    &Baseline
}

#[cfg(target_arch = "x86_64")]
fn vectorized<T: isa::BuiltIn>() -> Option<&'static dyn Kernels<T>> {
    use crate::simd::{Level, level};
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

/// Adds or writes one product. Nothing else may use the cells of the result that it covers.
pub type PackedProduct<T> =
    unsafe fn(&matrices::Tabulated<'_, T>, &Shared<'_, T>, bool) -> Result<()>;

/// The product on packed panels, if there is one for `T` on this processor.
#[inline]
pub fn packed_product<T: Scalar>() -> Option<PackedProduct<T>> {
    #[cfg(target_arch = "x86_64")]
    {
        use crate::simd::{Level, level};
        macro_rules! prefer_compiled {
            ($($float:ty: $rows:literal x $lanes:literal),*) => {$(
                if crate::scalar::is::<T, $float>() && !matches!(level(), Level::Baseline) {
                    // Not generic, and so compiled with the library.
                    #[inline(never)]
                    unsafe fn compiled(
                        product: &matrices::Tabulated<'_, $float>,
                        out: &Shared<'_, $float>,
                        add: bool,
                    ) -> Result<()> {
                        use packed::multiply;
                        // SAFETY: the caller's promise, passed on.
                        unsafe {
                            match level() {
                                Level::Avx2(simd) => multiply::<_, $rows, $lanes>(simd, product, out, add),
                                Level::Avx512(simd) => {
                                    multiply::<_, { 2 * $rows }, { 2 * $lanes }>(simd, product, out, add)
                                }
                                Level::Baseline => unreachable!("it has no packed product"),
                            }
                        }
                    }
                    return downcast(compiled as PackedProduct<$float>);
                }
            )*};
        }
        prefer_compiled!(f64: 4 x 4, f32: 4 x 8, Complex<f64>: 2 x 2, Complex<f32>: 2 x 4);
    }
    None
}
