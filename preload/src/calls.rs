//! Reads, writes, seeks and syncs on one descriptor.

use std::{
    cell::Cell,
    ffi::{c_int, c_void},
    os::fd::RawFd,
};

use ibis_protocol::{Direction, socket::MAX_CALL_BYTES};
use rustix::{
    fs::SeekFrom,
    process::{Resource, getrlimit},
};

use crate::{
    file::{At, File},
    process,
    role::Role,
    table::{self, borrow},
    thread::{errno, set_errno},
    turn::Turn,
};

pub const PIECE_BYTES: usize = MAX_CALL_BYTES as usize;
/// Linux moves no more than this in one call.
pub const KERNEL_MAX_BYTES: usize = 0x7fff_f000;
/// Java's pieces are 8 MiB, and start on a page.
const MAX_COPIED_MAPPING_BYTES: usize = 9 << 20;

/// What keeps other threads from using a descriptor's offset between the pieces of a call.
#[derive(Clone, Copy, PartialEq)]
pub enum Guard {
    Nothing,
    TheCaller,
}

/// A call on one buffer. `call(skip, bytes)` does that part of it.
#[inline(always)]
pub fn plain(
    fd: RawFd,
    direction: Direction,
    (at, guard): (At, Guard),
    bytes: usize,
    call: impl Fn(usize, usize) -> isize,
) -> isize {
    if direction == Direction::Read
        && let Some(file) = table::get(fd).file()
        && file.quick.admits(bytes)
    {
        let result = call(0, bytes);
        if result > 0 {
            file.quick.count(result as u64);
            file.advance(direction, at, file.offset(direction, at) + result as u64);
        }
        return result;
    }
    tracked(fd, direction, (at, guard), bytes, call)
}

#[inline(never)]
fn tracked(
    fd: RawFd,
    direction: Direction,
    (at, guard): (At, Guard),
    bytes: usize,
    call: impl Fn(usize, usize) -> isize,
) -> isize {
    let Some(file) = table::managed(fd) else {
        return call(0, bytes);
    };
    if bytes > PIECE_BYTES && can_split(file, direction, (at, guard), bytes) {
        return in_pieces(Turn::take(fd, file, direction, at), bytes, call);
    }
    let Some(mut turn) = Turn::take(fd, file, direction, at) else {
        return call(0, bytes);
    };
    turn.before(bytes.min(KERNEL_MAX_BYTES));
    let result = call(0, bytes);
    turn.after(result);
    result
}

/// A `write`, which `whole` makes as one call.
#[inline(always)]
pub fn write(fd: RawFd, data: *const u8, bytes: usize, whole: impl Fn() -> isize) -> isize {
    if bytes > PIECE_BYTES {
        return large_write(fd, data, bytes, whole);
    }
    let at = (At::Cursor, Guard::Nothing);
    tracked(fd, Direction::Write, at, bytes, |_, _| whole())
}

/// If it goes in pieces, one seek first claims their range, so no other user of the offset gets in.
#[cold]
fn large_write(fd: RawFd, data: *const u8, bytes: usize, whole: impl Fn() -> isize) -> isize {
    let seek = |by: i64| rustix::fs::seek(borrow(fd), SeekFrom::Current(by)).ok();
    let claimed = Cell::new(None);
    let at = (At::Cursor, Guard::TheCaller);
    let result = tracked(fd, Direction::Write, at, bytes, |skip, piece| {
        if skip == 0 && piece < bytes {
            claimed.set(seek(bytes as i64).map(|end| end - bytes as u64));
        }
        let Some(start) = claimed.get() else {
            return whole();
        };
        let (data, offset) = (data.wrapping_add(skip), start + skip as u64);
        // SAFETY: the kernel checks the buffer, which is part of the program's.
        unsafe { libc::syscall(libc::SYS_pwrite64, fd, data, piece, offset) as isize }
    });
    if claimed.get().is_some() && result != bytes as isize {
        seek(result.max(0) as i64 - bytes as i64);
    }
    result
}

/// Whether several calls would mean the same as the one.
#[cold]
fn can_split(file: &File, direction: Direction, (at, guard): (At, Guard), bytes: usize) -> bool {
    // Appends are atomic, and so is a call's use of an offset that threads share.
    let atomic = match at {
        At::Cursor => guard == Guard::Nothing && !process::is_single_threaded(),
        At::Offset(offset) => offset.checked_add_unsigned(bytes as u64).is_none(),
    };
    // The whole would be refused, and so must its first piece be.
    let invalid = bytes > KERNEL_MAX_BYTES || file.is_direct() && !bytes.is_multiple_of(4096);
    let limited = direction == Direction::Write && has_size_limit();
    !(atomic || file.appends(direction) || invalid || limited)
}

/// A write across `ulimit -f` is cut short, but one that starts there kills the program.
pub fn has_size_limit() -> bool {
    getrlimit(Resource::Fsize).current.is_some()
}

#[cold]
fn in_pieces(turn: Option<Turn>, bytes: usize, call: impl Fn(usize, usize) -> isize) -> isize {
    let Some(mut turn) = turn else {
        return call(0, bytes);
    };
    repeat(bytes, |done| {
        let left = bytes - done;
        let first = left.min(PIECE_BYTES);
        // Only asking shows whether the agent is pacing this file. If not, the call stays atomic.
        turn.before(first);
        let piece = if turn.is_paced() { first } else { left };
        let result = call(done, piece);
        turn.after(result);
        (piece, result)
    })
}

/// Calls `step(done)`, which gives the bytes that it tried and its result, until one falls short.
/// As in the kernel, an error after some progress is left for the next call to meet.
pub fn repeat(bytes: usize, mut step: impl FnMut(usize) -> (usize, isize)) -> isize {
    let saved = errno();
    let mut done = 0;
    loop {
        let (tried, result) = step(done);
        match usize::try_from(result) {
            Ok(moved) => done += moved,
            Err(_) if done == 0 => return result,
            Err(_) => set_errno(saved),
        }
        if result != tried as isize || done >= bytes {
            return done as isize;
        }
    }
}

/// A call on a list of buffers.
#[inline(always)]
pub fn vector(
    fd: RawFd,
    direction: Direction,
    at: At,
    (buffers, count): (*const libc::iovec, c_int),
    call: impl FnOnce() -> isize,
) -> isize {
    let valid = !buffers.is_null() && (1..=libc::UIO_MAXIOV).contains(&count);
    let file = table::managed(fd).filter(|_| valid);
    let Some(mut turn) = file.and_then(|file| Turn::take(fd, file, direction, at)) else {
        return call();
    };
    // SAFETY: the program says that there are so many.
    let length = |index| unsafe { buffers.add(index).read_unaligned() }.iov_len;
    let bytes = (0..count as usize)
        .map(length)
        .fold(0, usize::saturating_add);
    turn.before(bytes.min(KERNEL_MAX_BYTES));
    let result = call();
    turn.after(result);
    result
}

/// An `mmap` that only reads. `call(flags)` makes it, with those flags added.
///
/// Where `sendfile` will not do, Java copies a file by mapping it piece by piece and writing all of
/// each, as when Spark joins its shuffle files. Of any other mapping, little may ever be read.
pub fn map(
    fd: RawFd,
    offset: i64,
    bytes: usize,
    call: impl FnOnce(c_int) -> *mut c_void,
) -> *mut c_void {
    let is_copied =
        |file: &&File| file.role() == Role::Shuffle && bytes <= MAX_COPIED_MAPPING_BYTES;
    let in_container = process::job().is_some_and(|job| job.in_container);
    let file = in_container.then(|| table::managed(fd)).flatten();
    let take = |file| Turn::take(fd, file, Direction::Read, At::Offset(offset));
    let Some(mut turn) = file.filter(is_copied).and_then(take) else {
        return call(0);
    };
    turn.before(bytes);
    // Faults would come after the turn.
    let address = call(if turn.is_paced() {
        libc::MAP_POPULATE
    } else {
        0
    });
    turn.after(if address == libc::MAP_FAILED {
        -1
    } else {
        bytes as isize
    });
    address
}

pub fn sync(fd: RawFd, call: impl FnOnce() -> c_int) -> c_int {
    let take = |file| Turn::take(fd, file, Direction::Write, At::Cursor);
    let Some(mut turn) = table::managed(fd).and_then(take) else {
        return call();
    };
    turn.before_sync();
    let result = call();
    turn.after(0);
    result
}

/// Notes the result of a seek, and returns it.
#[inline(always)]
pub fn sought(fd: RawFd, result: i64) -> i64 {
    if let (Some(file), Ok(offset)) = (table::get(fd).file(), result.try_into()) {
        file.seek(offset);
    }
    result
}
