//! stdio, whose reads and writes inside glibc pass no exported function.
//!
//! Every stream does them through a table of methods, so we put ours in that table. That covers
//! each stdio function there is, sees real transfers and not buffered ones, and adds nothing to a
//! `getc` or `printf` that stays within its buffer.

use std::{
    ffi::{CStr, c_int, c_void},
    mem::transmute,
    ptr, slice,
    sync::atomic::{AtomicPtr, Ordering::Relaxed},
};

use ibis_protocol::Direction;
use libc::FILE;
use rustix::mm::{MprotectFlags, mprotect};

use crate::{calls, file::At, next::symbol, table};

/// The words in glibc's `struct _IO_jump_t`, which is part of its ABI.
const METHODS: usize = 21;

type Transfer = unsafe extern "C-unwind" fn(*mut FILE, *mut u8, isize) -> isize;
type Seek = unsafe extern "C-unwind" fn(*mut FILE, i64, c_int) -> i64;
type Close = unsafe extern "C-unwind" fn(*mut FILE) -> c_int;

static READ: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
static WRITE: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
static SEEK: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
static CLOSE: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());

/// The start of glibc's `struct _IO_FILE`, from its public header.
#[repr(C)]
struct Stream {
    flags: c_int,
    pointers: [*mut c_void; 13],
    fd: c_int,
}

/// As `fileno`, but it leaves `errno` alone, and gives -1 for null.
pub fn descriptor(stream: *mut FILE) -> c_int {
    // SAFETY: callers have the stream from glibc, or from a program that is passing it there.
    unsafe { stream.cast::<Stream>().as_ref() }.map_or(-1, |stream| stream.fd)
}

#[inline(always)]
fn transfer(
    original: &AtomicPtr<c_void>,
    direction: Direction,
    (stream, buffer, bytes): (*mut FILE, *mut u8, isize),
) -> isize {
    // SAFETY: `hook` stored glibc's method, which gets its own arguments or a part of the buffer.
    let call = |skip, bytes| unsafe {
        let original = transmute::<*mut c_void, Transfer>(original.load(Relaxed));
        original(stream, buffer.wrapping_add(skip), bytes as isize)
    };
    calls::plain(
        descriptor(stream),
        direction,
        // The stream is locked.
        (At::Cursor, calls::Guard::TheCaller),
        bytes as usize,
        call,
    )
}

extern "C-unwind" fn read(stream: *mut FILE, buffer: *mut u8, bytes: isize) -> isize {
    transfer(&READ, Direction::Read, (stream, buffer, bytes))
}

extern "C-unwind" fn write(stream: *mut FILE, buffer: *mut u8, bytes: isize) -> isize {
    transfer(&WRITE, Direction::Write, (stream, buffer, bytes))
}

extern "C-unwind" fn seek(stream: *mut FILE, offset: i64, whence: c_int) -> i64 {
    // SAFETY: `hook` stored glibc's method.
    let to = unsafe { transmute::<*mut c_void, Seek>(SEEK.load(Relaxed))(stream, offset, whence) };
    calls::sought(descriptor(stream), to)
}

extern "C-unwind" fn close(stream: *mut FILE) -> c_int {
    table::forget(descriptor(stream));
    // SAFETY: `hook` stored glibc's method.
    unsafe { transmute::<*mut c_void, Close>(CLOSE.load(Relaxed))(stream) }
}

/// `None` if this glibc is not laid out as expected. Only words that hold the very function that we
/// mean to wrap are changed.
pub fn hook() -> Option<()> {
    let hooks: [(&CStr, _, *mut c_void); 4] = [
        (c"_IO_file_read", &READ, read as *mut _),
        (c"_IO_file_write", &WRITE, write as *mut _),
        (c"_IO_file_seek", &SEEK, seek as *mut _),
        (c"_IO_file_close", &CLOSE, close as *mut _),
    ];
    for (name, original, _) in hooks {
        original.store(ptr::NonNull::new(symbol(name))?.as_ptr(), Relaxed);
    }
    for name in [c"_IO_file_jumps", c"_IO_wfile_jumps"] {
        let start = ptr::NonNull::new(symbol(name))?.cast::<AtomicPtr<c_void>>();
        // SAFETY: the symbol is such a table, and lives as long as the process.
        let methods = unsafe { slice::from_raw_parts(start.as_ptr(), METHODS) };
        let mut changes = Vec::new();
        for (_, original, ours) in hooks {
            let original = original.load(Relaxed);
            changes.push((
                methods.iter().find(|it| it.load(Relaxed) == original)?,
                ours,
            ));
        }
        overwrite(&changes)?;
    }
    Some(())
}

/// Sets words that the loader may have made read-only, and leaves their pages as it found them.
fn overwrite(changes: &[(&AtomicPtr<c_void>, *mut c_void)]) -> Option<()> {
    let page_bytes = rustix::param::page_size();
    let page_of = |word: &AtomicPtr<c_void>| word.as_ptr().map_addr(|it| it & !(page_bytes - 1));
    for on_page in changes.chunk_by(|a, b| page_of(a.0) == page_of(b.0)) {
        let page = page_of(on_page[0].0).cast();
        // SAFETY: the page is glibc's data, and stays readable throughout.
        let protect = |flags| unsafe { mprotect(page, page_bytes, flags) }.ok();
        let read_only = !is_writable(on_page[0].0);
        if read_only {
            protect(MprotectFlags::READ | MprotectFlags::WRITE)?;
        }
        for (word, value) in on_page {
            word.store(*value, Relaxed);
        }
        if read_only {
            protect(MprotectFlags::READ)?;
        }
    }
    Some(())
}

/// Has the kernel add zero to the word, which fails cleanly where a store would fault.
fn is_writable(word: &AtomicPtr<c_void>) -> bool {
    let add_zero = libc::FUTEX_OP(libc::FUTEX_OP_ADD, 0, libc::FUTEX_OP_CMP_EQ, 0);
    let (operation, word) = (
        libc::FUTEX_WAKE_OP | libc::FUTEX_PRIVATE_FLAG,
        word.as_ptr(),
    );
    // SAFETY: it changes nothing, and nobody waits on this word.
    unsafe { libc::syscall(libc::SYS_futex, word, operation, 0, 0usize, word, add_zero) >= 0 }
}
