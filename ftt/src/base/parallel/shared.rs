//! Writing to one buffer from several threads.

use std::marker::PhantomData;

/// A mutable slice that several threads write at places which interleave, so that `split_at_mut`
/// cannot separate them. Bounds are checked; that the places differ is the caller's promise.
pub struct Shared<'a, T> {
    start: *mut T,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: this gives out only `&mut T`, each to one thread, which needs just `T: Send`.
unsafe impl<T: Send> Sync for Shared<'_, T> {}

impl<'a, T> Shared<'a, T> {
    pub fn new(slice: &'a mut [T]) -> Self {
        Self { start: slice.as_mut_ptr(), len: slice.len(), borrow: PhantomData }
    }

    /// # Safety
    ///
    /// Nothing else may use these elements while the returned slice lives.
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "the purpose of this type")]
    pub unsafe fn slice(&self, first: usize, len: usize) -> &mut [T] {
        assert!(first <= self.len && len <= self.len - first);
        // SAFETY: in bounds by the assertion, and exclusive by the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(first), len) }
    }

    /// # Safety
    ///
    /// Nothing else may use this element while the returned reference lives.
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "the purpose of this type")]
    pub unsafe fn at(&self, index: usize) -> &mut T {
        assert!(index < self.len);
        // SAFETY: in bounds by the assertion, and exclusive by the caller's promise.
        unsafe { &mut *self.start.add(index) }
    }

    /// The elements from `first` on, under the same promise. As a local value, its bounds stay in
    /// registers while the elements are written.
    #[inline(always)]
    pub fn part(&self, first: usize) -> Shared<'_, T> {
        let len = self.len.checked_sub(first).expect("within the buffer");
        Shared { start: self.start.wrapping_add(first), len, borrow: PhantomData }
    }

    /// The whole buffer, for a foreign routine that writes a strided part of it.
    pub fn as_raw(&self) -> *mut [T] {
        std::ptr::slice_from_raw_parts_mut(self.start, self.len)
    }
}
