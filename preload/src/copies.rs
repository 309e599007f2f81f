//! Calls that move bytes from one descriptor to another inside the kernel.

use std::os::fd::RawFd;

use ibis_protocol::Direction;
use rustix::fs::{FileType, Stat};

use crate::{
    calls::{self, KERNEL_MAX_BYTES, PIECE_BYTES},
    file::At,
    table::{self, borrow},
    turn::Turn,
};

/// `cp` asks for a whole file at once. Pieces let the agent count it, and take over part-way.
const UNPACED_PIECE_BYTES: usize = 8 * PIECE_BYTES;
/// The largest pipe that a user may make, by default.
const PIPE_BYTES: usize = 1 << 20;

/// A descriptor, and null or the offset to use in place of its own.
#[derive(Clone, Copy)]
pub struct End(pub RawFd, pub *mut i64);

impl End {
    fn turn(self, direction: Direction) -> Option<Turn> {
        let file = table::managed(self.0)?;
        let at = match self.1.is_null() {
            true => At::Cursor,
            // SAFETY: the program says that an offset is there.
            false => At::Offset(unsafe { self.1.read_unaligned() }),
        };
        Turn::take(self.0, file, direction, at)
    }

    fn stat(self) -> Option<Stat> {
        rustix::fs::fstat(borrow(self.0)).ok()
    }
}

fn is_regular(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode).is_file()
}

/// `call(bytes)` moves up to so many, and advances both offsets.
pub fn copy(from: End, to: End, bytes: usize, call: impl Fn(usize) -> isize) -> isize {
    let mut turns = [from.turn(Direction::Read), to.turn(Direction::Write)];
    if turns.iter().all(Option::is_none) {
        return call(bytes);
    }
    let (Some(source), Some(target)) = (from.stat(), to.stat()) else {
        return call(bytes);
    };
    // Callers ask for far more than there is, and the agent should hear only of what can come.
    let is_pipe = |stat: &Stat| FileType::from_raw_mode(stat.st_mode).is_fifo();
    let piped = is_pipe(&source) || is_pipe(&target);
    if FileType::from_raw_mode(target.st_mode).is_socket() {
        turns.iter_mut().flatten().for_each(Turn::hurry);
    }
    let start = turns[0].as_ref().map_or(0, Turn::offset);
    let available = match is_regular(&source) && source.st_size > 0 {
        true => (source.st_size as u64).saturating_sub(start) as usize,
        false => PIPE_BYTES,
    };
    let expected = (bytes.min(available)).min(if piped { PIPE_BYTES } else { KERNEL_MAX_BYTES });
    // Within one file, the whole call may be refused for an overlap that no piece has.
    let one_file = (source.st_dev, source.st_ino) == (target.st_dev, target.st_ino);
    let valid = isize::try_from(bytes).is_ok();
    if expected <= PIECE_BYTES || one_file || !valid || calls::has_size_limit() {
        return scheduled(&mut turns, expected, || call(bytes));
    }
    // The guess can be wrong, so only the kernel says where the copy ends.
    let bytes = bytes.min(KERNEL_MAX_BYTES);
    calls::repeat(bytes, |done| {
        let paced = done == 0 || turns.iter_mut().flatten().any(Turn::is_paced);
        let most = if paced {
            PIECE_BYTES
        } else {
            UNPACED_PIECE_BYTES
        };
        let piece = most.min(bytes - done);
        let likely = piece.min(expected.saturating_sub(done));
        (piece, scheduled(&mut turns, likely, || call(piece)))
    })
}

fn scheduled(turns: &mut [Option<Turn>], bytes: usize, call: impl FnOnce() -> isize) -> isize {
    turns.iter_mut().flatten().for_each(|it| it.before(bytes));
    let result = call();
    turns.iter_mut().flatten().for_each(|it| it.after(result));
    result
}
