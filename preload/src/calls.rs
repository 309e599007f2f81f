//! Reads, writes, seeks and syncs on one descriptor.

use std::{ffi::c_int, os::fd::RawFd};

use ibis_protocol::{Direction, socket::MAX_CALL_BYTES};
use rustix::process::{Resource, getrlimit};

use crate::{
    file::{At, File},
    lane::Turn,
    process, table,
    thread::{errno, set_errno},
};

pub const PIECE_BYTES: usize = MAX_CALL_BYTES as usize;
/// Linux moves no more than this in one call.
pub const KERNEL_MAX_BYTES: usize = 0x7fff_f000;

/// A call on one buffer. `call(skip, bytes)` does that part of it.
#[inline(always)]
pub fn plain(
    fd: RawFd,
    direction: Direction,
    at: At,
    bytes: usize,
    call: impl Fn(usize, usize) -> isize,
) -> isize {
    let Some(file) = table::managed(fd) else {
        return call(0, bytes);
    };
    if bytes > PIECE_BYTES && can_split(file, direction, at, bytes) {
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

/// Whether several calls would mean the same as the one.
#[cold]
fn can_split(file: &File, direction: Direction, at: At, bytes: usize) -> bool {
    // Appends are atomic, and so is a call's use of an offset that threads share.
    let atomic = match at {
        At::Cursor => !process::is_single_threaded(),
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
