//! Allocation that fails with an error instead of aborting.

use std::alloc::{Layout, alloc_zeroed};
use std::mem::MaybeUninit;

use crate::error::{Result, error};
use crate::scalar::{is, is_built_in};
use crate::{Error, Scalar, parallel, tuning};

#[cold]
fn too_large<T>(count: usize) -> Error {
    let bytes = count as u128 * size_of::<T>() as u128;
    error!(TooLarge, "cannot allocate {bytes} bytes for {count} elements")
}

/// An empty vector with room for `count` elements.
#[inline]
pub fn with_capacity<T>(count: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve_exact(&mut vector, count)?;
    Ok(vector)
}

/// Makes room for `more` further elements and no more.
#[inline]
pub fn reserve_exact<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    if vector.capacity() - vector.len() < more {
        let total = vector.len().saturating_add(more);
        vector.try_reserve_exact(more).map_err(|_| too_large::<T>(total))?;
        prefer_huge_pages(vector);
    }
    Ok(())
}

/// Makes room for `more` further elements, growing geometrically.
#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    if vector.capacity() - vector.len() < more {
        reserve_exact(vector, more.max(vector.len()).max(4))?;
    }
    Ok(())
}

#[inline]
pub fn push<T>(vector: &mut Vec<T>, item: T) -> Result<()> {
    reserve(vector, 1)?;
    vector.push(item);
    Ok(())
}

pub fn collect<I: ExactSizeIterator>(items: I) -> Result<Vec<I::Item>> {
    let mut vector = with_capacity(items.len())?;
    vector.extend(items);
    Ok(vector)
}

pub fn try_collect<T>(items: impl ExactSizeIterator<Item = Result<T>>) -> Result<Vec<T>> {
    let mut vector = with_capacity(items.len())?;
    for item in items {
        vector.push(item?);
    }
    Ok(vector)
}

pub fn copied<T: Clone>(items: &[T]) -> Result<Vec<T>> {
    let mut vector = with_capacity(items.len())?;
    vector.extend_from_slice(items);
    Ok(vector)
}

/// Makes a scratch vector a copy of `items`.
pub fn assign<T: Clone>(vector: &mut Vec<T>, items: &[T]) -> Result<()> {
    vector.clear();
    reserve(vector, items.len())?;
    vector.extend_from_slice(items);
    Ok(())
}

/// Pads a scratch vector with zeros until it has at least `len` elements.
#[inline]
pub fn pad_to<T: Scalar>(vector: &mut Vec<T>, len: usize) -> Result<()> {
    #[inline(never)]
    fn grow<T: Scalar>(vector: &mut Vec<T>, len: usize) -> Result<()> {
        reserve(vector, len - vector.len())?;
        vector.resize(len, T::zero());
        Ok(())
    }
    if vector.len() < len { grow(vector, len) } else { Ok(()) }
}

/// `len` elements of a scratch vector, with any values. They begin where a cache line does, if their size
/// allows it, since a vector that straddles two lines is read twice as slowly.
#[inline]
pub fn aligned<T: Scalar>(vector: &mut Vec<T>, len: usize) -> Result<&mut [T]> {
    const CACHE_LINE: usize = 64;
    let slack = CACHE_LINE / size_of::<T>().max(1);
    pad_to(vector, len.saturating_add(slack))?;
    let lead = vector.as_ptr().align_offset(CACHE_LINE).min(slack);
    Ok(&mut vector[lead..][..len])
}

/// Sets every slot, on several threads if there are many.
pub fn fill_with<T: Send>(slots: &mut [T], value: impl Fn() -> T + Sync) -> Result<()> {
    let threads = parallel::threads_for(size_of_val(slots) / 32);
    parallel::for_each(threads, slots.chunks_mut(4 * tuning::NEST_TASK), |chunk| {
        chunk.fill_with(&value);
        Ok(())
    })
}

/// `count` zeros.
#[inline]
pub fn zeros<T: Scalar>(count: usize) -> Result<Vec<T>> {
    if count >= tuning::NEST_TASK {
        return many_zeros(count);
    }
    let mut vector = with_capacity(count)?;
    vector.extend((0..count).map(|_| T::zero()));
    Ok(vector)
}

#[inline(never)]
fn many_zeros<T: Scalar>(count: usize) -> Result<Vec<T>> {
    let zero_is_all_zero_bits =
        is_built_in::<T>() || is::<T, usize>() || is::<T, u64>() || is::<T, u32>();
    if !zero_is_all_zero_bits || count < tuning::FRESH_PAGE_BYTES / size_of::<T>() {
        let mut vector = with_capacity(count)?;
        fill_with(&mut vector.spare_capacity_mut()[..count], || MaybeUninit::new(T::zero()))?;
        // SAFETY: all `count` elements have just been written.
        unsafe { vector.set_len(count) };
        return Ok(vector);
    }
    // Untouched pages are zero already, and the threads that fill them then share the page faults.
    let layout = Layout::array::<T>(count).map_err(|_| too_large::<T>(count))?;
    // SAFETY: the layout is not empty: `count` is positive and none of these types is zero-sized.
    let start = unsafe { alloc_zeroed(layout) }.cast::<T>();
    if start.is_null() {
        return Err(too_large::<T>(count));
    }
    // SAFETY: the global allocator gave exactly this layout, and zero bits are a valid `T`.
    let vector = unsafe { Vec::from_raw_parts(start, count, count) };
    prefer_huge_pages(&vector);
    Ok(vector)
}

/// Page faults, not arithmetic, bound large results; huge pages take 512 times fewer.
#[inline]
fn prefer_huge_pages<T>(vector: &Vec<T>) {
    let bytes = vector.capacity() * size_of::<T>();
    if bytes >= tuning::HUGE_PAGE_BYTES {
        advise_huge_pages(vector.as_ptr().cast(), bytes);
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
fn advise_huge_pages(start: *const u8, bytes: usize) {
    const PAGE: usize = 4096;
    // From the page's start, or the mapping would split and `realloc` could no longer remap it.
    let lead = start.addr() % PAGE;
    let first_page = start.wrapping_sub(lead).cast_mut().cast();
    // SAFETY: this advice changes neither the contents nor the validity of any memory. A refusal
    // costs only speed.
    unsafe { libc::madvise(first_page, bytes + lead, libc::MADV_HUGEPAGE) };
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn advise_huge_pages(_: *const u8, _: usize) {}
