//! atomic-matrix behind the face of allocator.h. It uses the crate's untyped calls, which take a size at run time and
//! skip its checks of types and offsets.

use atomic_matrix::prelude::*;
use std::ffi::{CStr, c_char};

#[unsafe(no_mangle)]
unsafe extern "C" fn heap_open(name: *const c_char, size: usize) -> Box<MatrixHandler> {
    let name = unsafe { CStr::from_ptr(name) }.to_string_lossy().into_owned();
    let heap = AtomicMatrix::bootstrap(Some(name), size).expect("Cannot open the matrix");
    // Only one process uses it, so its file can go at once, and is not left behind by a crash.
    unsafe { heap.die() }.expect("Cannot remove the matrix");
    Box::new(heap)
}

#[unsafe(no_mangle)]
extern "C" fn heap_close(_heap: Box<MatrixHandler>, _name: *const c_char) {}

#[unsafe(no_mangle)]
extern "C" fn allocate(heap: &MatrixHandler, size: usize) -> u64 {
    let block = heap.allocate_raw(size as u32).expect("The matrix is out of memory");
    block.offset().into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn release(heap: &MatrixHandler, block: u64) {
    let header = RelativePtr::new(block as u32 - HEADER_SPACE);
    heap.matrix().ack(&header, heap.base_ptr());
}

#[unsafe(no_mangle)]
extern "C" fn locate(heap: &MatrixHandler, block: u64) -> *const u8 {
    heap.base_ptr().wrapping_add(block as usize)
}
