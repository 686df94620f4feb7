//! Matrix products of floats: the one call into the `gemm` crate.

use num_complex::Complex;

use crate::index::nest::{Axis, LEFT, OUT, RIGHT};

use crate::Scalar;
use crate::kernel::inner::matrices::Matrices;
use crate::parallel::Shared;
use crate::scalar::is;

/// `gemm` chooses its AVX2 code wherever there is FMA, and panics if the processor has only that.
pub fn suits_processor() -> bool {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("fma") {
        return crate::simd::Avx2::is_available();
    }
    true
}

/// Multiplies matrices of real or complex floats. The bits do not depend on `threads`.
///
/// # Safety
///
/// Nothing else may use the cells of `out` that the matrices cover, and those must be distinct.
pub unsafe fn multiply<T: Scalar>(
    matrices: &Matrices<'_, T>,
    out: &Shared<'_, T>,
    add: bool,
    threads: usize,
) {
    macro_rules! dispatch {
        ($($float:ty: $one:expr),*) => {$(
            if is::<T, $float>() {
                // Not generic, so that it is compiled with the library.
                #[inline(never)]
                unsafe fn compiled(matrices: &Matrices<'_, $float>, out: *mut [$float], add: bool, threads: usize) {
                    // SAFETY: the caller's promise, passed on.
                    unsafe { call(matrices, out, add, threads, $one) }
                }
                // SAFETY: the types are the same, and the caller's promise is passed on.
                unsafe { compiled(&*std::ptr::from_ref(matrices).cast(), out.as_raw() as _, add, threads) };
                return;
            }
        )*};
    }
    dispatch!(f64: 1.0, f32: 1.0, Complex<f64>: Complex::ONE, Complex<f32>: Complex::ONE);
    unreachable!("GEMM is chosen only for floats");
}

unsafe fn call<F: Copy + 'static>(
    matrices: &Matrices<'_, F>,
    out: *mut [F],
    add: bool,
    threads: usize,
    one: F,
) {
    let Matrices { batch, rows, columns, depth, origin, first, second, .. } = *matrices;
    let axes = [batch, rows, columns, depth];
    for (tensor, len) in [(LEFT, first.len()), (RIGHT, second.len()), (OUT, out.len())] {
        let reach = |axis: &Axis| axis.strides[tensor] as i128 * (axis.extent as i128 - 1);
        let least =
            origin[tensor] as i128 + axes.iter().map(|axis| reach(axis).min(0)).sum::<i128>();
        let most =
            origin[tensor] as i128 + axes.iter().map(|axis| reach(axis).max(0)).sum::<i128>();
        assert!(0 <= least && most < len as i128, "a matrix reaches outside its data");
    }
    let parallelism =
        if threads > 1 { gemm::Parallelism::Rayon(threads) } else { gemm::Parallelism::None };
    for at in (0..batch.extent).map(|item| batch.advanced(origin, item)) {
        // SAFETY: every cell is within its buffer, as just checked. The output's are distinct and
        // not in use, by the caller's promise. Floats commute, so the order of factors is free.
        unsafe {
            gemm::gemm(
                rows.extent,
                columns.extent,
                depth.extent,
                out.cast::<F>().add(at[OUT]),
                columns.strides[OUT],
                rows.strides[OUT],
                add,
                first.as_raw().cast::<F>().add(at[LEFT]),
                depth.strides[LEFT],
                rows.strides[LEFT],
                second.as_raw().cast::<F>().add(at[RIGHT]),
                columns.strides[RIGHT],
                depth.strides[RIGHT],
                one,
                one,
                false,
                false,
                false,
                parallelism,
            );
        }
    }
}
