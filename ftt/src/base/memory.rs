//! Allocation that is charged to the memory limit, and fails with an error instead of aborting.

use std::alloc::{Layout, alloc_zeroed};
use std::mem::MaybeUninit;

use super::{budget, parallel};
use crate::error::{Result, error};
use crate::scalar::{is, is_built_in};
use crate::{Error, Scalar, tuning};

#[cold]
fn too_large<T>(count: usize) -> Error {
    let bytes = count as u128 * size_of::<T>() as u128;
    error!(TooLarge, "cannot allocate {bytes} bytes for {count} elements")
}

/// An empty vector with room for `count` elements.
#[inline(never)]
pub fn with_capacity<T>(count: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve_exact(&mut vector, count)?;
    Ok(vector)
}

/// Makes room for `more` further elements and no more.
#[inline(never)]
pub fn reserve_exact<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    let missing = more.saturating_sub(vector.capacity() - vector.len());
    if missing > 0 {
        budget::charge(missing.saturating_mul(size_of::<T>()))?;
        grow_uncharged(vector, more)?;
    }
    Ok(())
}

#[inline(never)]
pub fn grow_uncharged<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    let total = vector.len().saturating_add(more);
    vector.try_reserve_exact(more).map_err(|_| too_large::<T>(total))?;
    prefer_huge_pages(vector);
    Ok(())
}

/// What a vector has allocated.
pub fn bytes_of<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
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

/// [`collect`] for items whose number is not known.
pub fn gather<T>(items: impl Iterator<Item = T>) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    for item in items {
        push(&mut vector, item)?;
    }
    Ok(vector)
}

pub fn repeated<T: Clone>(item: T, count: usize) -> Result<Vec<T>> {
    collect(std::iter::repeat_n(item, count))
}

pub fn try_collect<T>(items: impl ExactSizeIterator<Item = Result<T>>) -> Result<Vec<T>> {
    let mut vector = with_capacity(items.len())?;
    for item in items {
        vector.push(item?);
    }
    Ok(vector)
}

#[inline(never)]
pub fn copied<T: Clone>(items: &[T]) -> Result<Vec<T>> {
    let mut vector = with_capacity(items.len())?;
    vector.extend_from_slice(items);
    Ok(vector)
}

/// Sets every slot, on several threads if there are many.
#[inline(never)]
pub fn fill_with<T: Send>(slots: &mut [T], value: impl Fn() -> T + Sync) -> Result<()> {
    let threads = parallel::threads_for(size_of_val(slots) / 32);
    parallel::for_each(threads, slots.chunks_mut(4 * tuning::task_size()), |chunk| {
        chunk.fill_with(&value);
        Ok(())
    })
}

/// `count` zeros.
#[inline(never)]
pub fn zeros<T: Scalar>(count: usize) -> Result<Vec<T>> {
    if count >= tuning::task_size() {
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
    if !zero_is_all_zero_bits || count < tuning::fresh_page_bytes() / size_of::<T>() {
        let mut vector = with_capacity(count)?;
        fill_with(&mut vector.spare_capacity_mut()[..count], || MaybeUninit::new(T::zero()))?;
        // SAFETY: all `count` elements have just been written.
        unsafe { vector.set_len(count) };
        return Ok(vector);
    }
    // Untouched pages are zero already, and the threads that fill them then share the page faults.
    let layout = Layout::array::<T>(count).map_err(|_| too_large::<T>(count))?;
    budget::charge(layout.size())?;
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

/// `count` numbers with any values, if that spares a pass of zeros. For work that is bound by memory, that pass is a
/// third of the time.
#[inline]
pub fn any_numbers<T: Scalar>(count: usize) -> Option<Vec<T>> {
    let is_cleared =
        (tuning::task_size()..tuning::fresh_page_bytes() / size_of::<T>().max(1)).contains(&count);
    if !is_built_in::<T>() || !is_cleared {
        return None;
    }
    #[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
    if let Ok(mut vector) = with_capacity::<T>(count) {
        // SAFETY: the compiler must take the assembly to have written the buffer, so that holds some bytes, and any
        // bytes are a built-in number.
        unsafe {
            std::arch::asm!("/* {0} */", in(reg) vector.as_mut_ptr(), options(nostack, preserves_flags));
            if cfg!(debug_assertions) {
                // A NaN or -1, so that a kernel which leaves a cell out cannot pass the tests by luck.
                vector.as_mut_ptr().write_bytes(u8::MAX, count);
            }
            vector.set_len(count);
        }
        return Some(vector);
    }
    None
}

/// `count` values that are all about to be overwritten.
#[inline]
pub fn any_values<T: Scalar>(count: usize) -> Result<Vec<T>> {
    any_numbers(count).map_or_else(|| zeros(count), Ok)
}

/// Page faults, not arithmetic, bound large results; huge pages take 512 times fewer.
#[inline]
fn prefer_huge_pages<T>(vector: &Vec<T>) {
    let bytes = bytes_of(vector);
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
