//! Refuses a runaway allocation. libFuzzer's own `-malloc_limit_mb` needs a sanitizer.

use std::alloc::{GlobalAlloc, Layout, System};

const LARGEST_BYTES: usize = 64 << 20;

struct Capped;

#[global_allocator]
static ALLOCATOR: Capped = Capped;

// SAFETY: each call goes to `System` unchanged, or reports a failure by a null pointer.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match layout.size() {
            ..=LARGEST_BYTES => unsafe { System.alloc(layout) },
            _ => std::ptr::null_mut(),
        }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match size {
            ..=LARGEST_BYTES => unsafe { System.realloc(pointer, layout, size) },
            _ => std::ptr::null_mut(),
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}
