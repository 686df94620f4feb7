//! Dense data that may have gaps.
//!
//! Between the cells of a strided view from another crate may lie padding, or elements that someone
//! else is writing, so no slice may span them. Kernels borrow only the cells that they read.

use std::marker::PhantomData;
use std::ops::Index;

pub struct Cells<'a, T> {
    start: *const T,
    len: usize,
    borrow: PhantomData<&'a [T]>,
}

// SAFETY: this gives out only `&T`, as a shared slice does.
unsafe impl<T: Sync> Send for Cells<'_, T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Cells<'_, T> {}

impl<T> Clone for Cells<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Cells<'_, T> {}

impl<'a, T> Cells<'a, T> {
    #[inline(always)]
    pub fn new(slice: &'a [T]) -> Self {
        Self { start: slice.as_ptr(), len: slice.len(), borrow: PhantomData }
    }

    /// # Safety
    ///
    /// The `len` elements from `start` on lie in one allocation. The value goes into a `Dense` whose
    /// cells among them are initialized, and are not written for `'a`.
    #[cfg(any(feature = "faer", feature = "nalgebra", feature = "ndarray"))]
    pub unsafe fn with_gaps(start: *const T, len: usize) -> Self {
        Self { start, len, borrow: PhantomData }
    }

    /// The elements from the first to the last cell, gaps included.
    #[inline(always)]
    pub fn len(self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn as_raw(self) -> *const [T] {
        std::ptr::slice_from_raw_parts(self.start, self.len)
    }

    /// The same data, counted from `first`.
    #[inline(always)]
    pub fn after(self, first: usize) -> Self {
        let len = self.len.checked_sub(first).expect("within the tensor");
        Self { start: self.start.wrapping_add(first), len, ..self }
    }

    /// Consecutive cells, with no gap among them.
    #[inline(always)]
    pub fn slice(self, first: usize, len: usize) -> &'a [T] {
        // In this order, a loop over slices of one length compares once for each.
        assert!(len <= self.len && first <= self.len - len);
        // SAFETY: in bounds by the assertion. Kernels find places from a tensor's shape and strides
        // alone, never from a scalar's code, so these are cells and not gaps.
        unsafe { std::slice::from_raw_parts(self.start.add(first), len) }
    }

    #[inline(always)]
    pub fn chunk<const N: usize>(self, first: usize) -> &'a [T; N] {
        self.slice(first, N).as_array().expect("of just that length")
    }
}

impl<T> Index<usize> for Cells<'_, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, place: usize) -> &T {
        assert!(place < self.len);
        // SAFETY: as in `slice`.
        unsafe { &*self.start.add(place) }
    }
}
