//! Functions that make, copy and close descriptors.

use std::{
    ffi::{c_char, c_int, c_uint, c_void},
    ops::RangeInclusive,
};

use libc::FILE;
use rustix::fs::OFlags;

use crate::{
    next::{Outcome, interpose},
    process, reopen,
    sockets::{self, making_room, vacating},
    stdio, table,
    thread::{Thread, fenced},
};

/// A call that returns a new descriptor, whose number may have been closed without our seeing it.
fn opening(call: impl FnMut() -> c_int) -> c_int {
    let fd = making_room(call);
    table::forget(fd);
    fd
}

fn opening_pair(ends: *mut c_int, call: impl FnMut() -> c_int) -> c_int {
    let result = making_room(call);
    if result == 0 {
        // SAFETY: the kernel has just put two descriptors there.
        let ends = unsafe { ends.cast::<[c_int; 2]>().read_unaligned() };
        ends.into_iter().for_each(table::forget);
    }
    result
}

fn opening_stream(call: impl FnMut() -> *mut FILE) -> *mut FILE {
    let stream = making_room(call);
    table::forget(stdio::descriptor(stream));
    stream
}

/// A failed `mkstemp` leaves its template filled in, which a second try would refuse.
fn opening_temporary(template: *mut c_char, suffix: c_int, call: impl Fn() -> c_int) -> c_int {
    let mut again = false;
    opening(|| {
        if std::mem::replace(&mut again, true) {
            // SAFETY: the first try found six of these before the suffix.
            unsafe {
                (template.add(libc::strlen(template) - suffix as usize - 6)).write_bytes(b'X', 6)
            };
        }
        call()
    })
}

fn duplicating(original: c_int, call: impl FnOnce() -> c_int) -> c_int {
    if sockets::is_ours(original) {
        return Outcome::failure(libc::EBADF);
    }
    let copy = call();
    if copy >= 0 && copy != original {
        table::duplicate(original, copy);
    }
    copy
}

fn closing_all<T>(range: RangeInclusive<c_int>, call: impl FnOnce() -> T) -> T {
    let theirs = table::used(range.clone()).filter(|&fd| !table::get(fd).is_socket());
    theirs.for_each(table::forget);
    vacating(range, call)
}

fn control(fd: c_int, command: c_int, call: impl Fn() -> c_int) -> c_int {
    if sockets::is_ours(fd) {
        return Outcome::failure(libc::EBADF);
    }
    if let libc::F_DUPFD | libc::F_DUPFD_CLOEXEC = command {
        return duplicating(fd, || making_room(call));
    }
    if let libc::F_SETLK | libc::F_SETLKW = command {
        reopen::before_lock();
    }
    let result = call();
    if command == libc::F_SETFL
        && let Some(file) = table::get(fd).file().filter(|_| process::owns_table())
    {
        let flags = rustix::fs::fcntl_getfl(table::borrow(fd));
        fenced(|| file.set_flags(flags.unwrap_or(OFlags::empty())));
    }
    result
}

interpose! {
    [open, open64] fn(path: *const c_char, flags: c_int, mode: c_uint) -> c_int = |next| {
        opening(|| next(path, flags, mode))
    };
    [openat, openat64]
    fn(dir: c_int, path: *const c_char, flags: c_int, mode: c_uint) -> c_int = |next| {
        opening(|| next(dir, path, flags, mode))
    };
    [__open_2, __open64_2, creat, creat64, memfd_create]
    fn(path: *const c_char, bits: c_uint) -> c_int = |next| opening(|| next(path, bits));
    [__openat_2, __openat64_2] fn(dir: c_int, path: *const c_char, flags: c_int) -> c_int = |next| {
        opening(|| next(dir, path, flags))
    };
    [mkstemp, mkstemp64] fn(name: *mut c_char) -> c_int = |next| {
        opening_temporary(name, 0, || next(name))
    };
    [mkostemp, mkostemp64] fn(name: *mut c_char, flags: c_int) -> c_int = |next| {
        opening_temporary(name, 0, || next(name, flags))
    };
    [mkstemps, mkstemps64] fn(name: *mut c_char, suffix: c_int) -> c_int = |next| {
        opening_temporary(name, suffix, || next(name, suffix))
    };
    [mkostemps, mkostemps64] fn(name: *mut c_char, suffix: c_int, flags: c_int) -> c_int = |next| {
        opening_temporary(name, suffix, || next(name, suffix, flags))
    };

    [fopen, fopen64, popen] fn(name: *const c_char, mode: *const c_char) -> *mut FILE = |next| {
        opening_stream(|| next(name, mode))
    };
    [tmpfile, tmpfile64] fn() -> *mut FILE = |next| opening_stream(next);
    [freopen, freopen64]
    fn(path: *const c_char, mode: *const c_char, stream: *mut FILE) -> *mut FILE = |next| {
        let old = stdio::descriptor(stream);
        let reopened = next(path, mode, stream);
        table::forget(old);
        table::forget(stdio::descriptor(reopened));
        reopened
    };

    [socket] fn(family: c_int, kind: c_int, protocol: c_int) -> c_int = |next| {
        opening(|| next(family, kind, protocol))
    };
    [accept] fn(fd: c_int, peer: *mut c_void, bytes: *mut c_uint) -> c_int = |next| {
        opening(|| next(fd, peer, bytes))
    };
    [accept4] fn(fd: c_int, peer: *mut c_void, bytes: *mut c_uint, flags: c_int) -> c_int = |next| {
        opening(|| next(fd, peer, bytes, flags))
    };
    [epoll_create, epoll_create1, inotify_init1] fn(flags: c_int) -> c_int = |next| {
        opening(|| next(flags))
    };
    [eventfd, timerfd_create] fn(value: c_uint, flags: c_int) -> c_int = |next| {
        opening(|| next(value, flags))
    };
    [socketpair] fn(family: c_int, kind: c_int, protocol: c_int, ends: *mut c_int) -> c_int = |next| {
        opening_pair(ends, || next(family, kind, protocol, ends))
    };
    [pipe] fn(ends: *mut c_int) -> c_int = |next| opening_pair(ends, || next(ends));
    [pipe2] fn(ends: *mut c_int, flags: c_int) -> c_int = |next| {
        opening_pair(ends, || next(ends, flags))
    };
    [opendir] fn(path: *const c_char) -> *mut c_void = |next| making_room(|| next(path));

    [dup] fn(fd: c_int) -> c_int = |next| duplicating(fd, || making_room(|| next(fd)));
    [dup2] fn(fd: c_int, to: c_int) -> c_int = |next| {
        duplicating(fd, || vacating(to..=to, || next(fd, to)))
    };
    [dup3] fn(fd: c_int, to: c_int, flags: c_int) -> c_int = |next| {
        duplicating(fd, || vacating(to..=to, || next(fd, to, flags)))
    };
    [fcntl, fcntl64] fn(fd: c_int, command: c_int, argument: usize) -> c_int = |next| {
        control(fd, command, || next(fd, command, argument))
    };
    [lockf, lockf64] fn(fd: c_int, command: c_int, bytes: i64) -> c_int = |next| {
        reopen::before_lock();
        next(fd, command, bytes)
    };

    [close] fn(fd: c_int) -> c_int = |next| {
        if sockets::is_ours(fd) {
            return Outcome::failure(libc::EBADF);
        }
        if Thread::outside().is_none() {
            // SAFETY: what libc would do, but no cancellation point: our own code is the caller.
            return unsafe { libc::syscall(libc::SYS_close, fd) } as c_int;
        }
        table::forget(fd);
        next(fd)
    };
    [close_range] fn(first: c_uint, last: c_uint, flags: c_uint) -> c_int = |next| {
        if flags & libc::CLOSE_RANGE_CLOEXEC != 0 {
            return next(first, last, flags);
        }
        let [from, to] = [first, last].map(|fd| fd.try_into().unwrap_or(c_int::MAX));
        closing_all(from..=to, || next(first, last, flags))
    };
    [closefrom] fn(first: c_int) -> () = |next| {
        closing_all(first.max(0)..=c_int::MAX, || next(first))
    };
}
