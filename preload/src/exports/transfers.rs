//! Functions that move a file's bytes.

use std::{
    ffi::{c_int, c_uint, c_void},
    ptr::null_mut,
};

use ibis_protocol::Direction::{Read, Write};
use libc::iovec;

use crate::{
    calls::{self, Guard::Nothing, plain, sought, sync, vector},
    copies::{End, copy},
    escapes,
    file::At::{self, Cursor, Offset},
    next::{interpose, interpose_on_files},
};

/// For `preadv2` and `pwritev2`.
fn cursor_or(offset: i64) -> At {
    if offset == -1 { Cursor } else { Offset(offset) }
}

interpose_on_files! {
    [read] fn(fd: c_int, data: *mut u8, bytes: usize) -> isize = |next| {
        plain(fd, Read, (Cursor, Nothing), bytes, move |skip, bytes| {
            next(fd, data.wrapping_add(skip), bytes)
        })
    };
    [write] fn(fd: c_int, data: *const u8, bytes: usize) -> isize = |next| {
        calls::write(fd, data, bytes, move || next(fd, data, bytes))
    };
    [pread, pread64] fn(fd: c_int, data: *mut u8, bytes: usize, at: i64) -> isize = |next| {
        plain(fd, Read, (Offset(at), Nothing), bytes, move |skip, bytes| {
            next(fd, data.wrapping_add(skip), bytes, at + skip as i64)
        })
    };
    [pwrite, pwrite64] fn(fd: c_int, data: *const u8, bytes: usize, at: i64) -> isize = |next| {
        plain(fd, Write, (Offset(at), Nothing), bytes, move |skip, bytes| {
            next(fd, data.wrapping_add(skip), bytes, at + skip as i64)
        })
    };
    [__read_chk] fn(fd: c_int, data: *mut u8, bytes: usize, room: usize) -> isize = |next| {
        plain(fd, Read, (Cursor, Nothing), bytes, move |skip, bytes| {
            next(fd, data.wrapping_add(skip), bytes, room - skip)
        })
    };
    [__pread_chk, __pread64_chk]
    fn(fd: c_int, data: *mut u8, bytes: usize, at: i64, room: usize) -> isize = |next| {
        plain(fd, Read, (Offset(at), Nothing), bytes, move |skip, bytes| {
            next(fd, data.wrapping_add(skip), bytes, at + skip as i64, room - skip)
        })
    };

    [readv] fn(fd: c_int, list: *const iovec, count: c_int) -> isize = |next| {
        vector(fd, Read, Cursor, (list, count), || next(fd, list, count))
    };
    [writev] fn(fd: c_int, list: *const iovec, count: c_int) -> isize = |next| {
        vector(fd, Write, Cursor, (list, count), || next(fd, list, count))
    };
    [preadv, preadv64] fn(fd: c_int, list: *const iovec, count: c_int, at: i64) -> isize = |next| {
        vector(fd, Read, Offset(at), (list, count), || next(fd, list, count, at))
    };
    [pwritev, pwritev64]
    fn(fd: c_int, list: *const iovec, count: c_int, at: i64) -> isize = |next| {
        vector(fd, Write, Offset(at), (list, count), || next(fd, list, count, at))
    };
    [preadv2, preadv64v2]
    fn(fd: c_int, list: *const iovec, count: c_int, at: i64, flags: c_int) -> isize = |next| {
        vector(fd, Read, cursor_or(at), (list, count), || next(fd, list, count, at, flags))
    };
    [pwritev2, pwritev64v2]
    fn(fd: c_int, list: *const iovec, count: c_int, at: i64, flags: c_int) -> isize = |next| {
        vector(fd, Write, cursor_or(at), (list, count), || next(fd, list, count, at, flags))
    };

    [lseek, lseek64] fn(fd: c_int, offset: i64, whence: c_int) -> i64 = |next| {
        sought(fd, next(fd, offset, whence))
    };
    [fsync, fdatasync] fn(fd: c_int) -> c_int = |next| sync(fd, || next(fd));
}

interpose! {
    [sendfile, sendfile64] fn(to: c_int, from: c_int, at: *mut i64, bytes: usize) -> isize = |next| {
        copy(End(from, at), End(to, null_mut()), bytes, |bytes| next(to, from, at, bytes))
    };
    [copy_file_range, splice]
    fn(from: c_int, from_at: *mut i64, to: c_int, to_at: *mut i64, bytes: usize, flags: c_uint)
    -> isize = |next| {
        copy(End(from, from_at), End(to, to_at), bytes, |bytes| {
            next(from, from_at, to, to_at, bytes, flags)
        })
    };

    [mmap, mmap64]
    fn(near: *mut c_void, bytes: usize, access: c_int, flags: c_int, fd: c_int, at: i64)
    -> *mut c_void = |next| {
        let call = |more| next(near, bytes, access, flags | more, fd, at);
        if flags & libc::MAP_ANONYMOUS != 0 {
            return call(0);
        }
        let address = match access {
            libc::PROT_READ => calls::map(fd, at, bytes, call),
            _ => call(0),
        };
        if address != libc::MAP_FAILED {
            escapes::mapped(fd, bytes, at);
        }
        address
    };
}
