//! Starts a range's write-back, and waits for it without learning how it went.
//!
//! A call that waits for write-back also marks any error as seen, and the kernel tells a descriptor
//! that is opened later only of unseen ones. So we watch the pages instead.

use std::{
    io,
    ops::Range,
    os::fd::{AsRawFd, BorrowedFd},
    sync::Once,
    thread,
    time::{Duration, Instant},
};

use super::{cachestat::cachestat, kernel_release, probe::Probe};

/// Writing back a clean range takes microseconds, and no device writes a window this fast.
const WAITED: Duration = Duration::from_micros(100);
/// Between these, a pause is an eighth of the wait so far, and a window seems that much longer at most.
const SHORTEST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(4);
/// Somebody else could keep a range busy for good. It is less than it takes to look hung.
const GIVE_UP_AFTER: Duration = Duration::from_secs(5);
/// Before this, whoever waited took the error even from descriptors that were open.
const ERRORS_BY_DESCRIPTOR_SINCE: (u32, u32) = (4, 13);

/// Returns whether anything went to the device, or `TimedOut` if that is still at it.
/// `on_sent` is called once the device has all of it to do.
pub fn write_back(
    fd: BorrowedFd<'_>,
    range: &Range<u64>,
    on_sent: impl FnOnce(),
) -> io::Result<bool> {
    let started = Instant::now();
    start(fd, range)?;
    let was_slow_to_send = started.elapsed() >= WAITED;
    on_sent();
    let waited = match by_cachestat(fd, range).or_else(|| by_probe(fd, range)) {
        Some(waited) => waited?,
        None => in_the_kernel(fd, range)?,
    };
    Ok(was_slow_to_send || waited)
}

fn start(fd: BorrowedFd<'_>, range: &Range<u64>) -> io::Result<()> {
    sync_file_range(fd, range, libc::SYNC_FILE_RANGE_WRITE)
}

fn by_cachestat(fd: BorrowedFd<'_>, range: &Range<u64>) -> Option<io::Result<bool>> {
    let is_busy = |part: &Range<u64>| Some(cachestat(fd, part)?.being_written > 0);
    // The kernel counts page by page, and the last page is mostly the last to be written.
    let last_byte = range.end.saturating_sub(1)..range.end;
    watch(|| Some(is_busy(&last_byte)? || is_busy(range)?))
}

fn by_probe(fd: BorrowedFd<'_>, range: &Range<u64>) -> Option<io::Result<bool>> {
    let probe = Probe::new(fd, range)?;
    // To the probe, a page that was dirtied again looks like one that is being written.
    watch(|| Some(probe.is_unwritten()? && start(fd, range).is_ok()))
}

/// Waits while `is_busy`, and returns whether it had to. `None` if that cannot tell.
fn watch(is_busy: impl Fn() -> Option<bool>) -> Option<io::Result<bool>> {
    let (started, was_busy) = (Instant::now(), is_busy()?);
    let mut busy = was_busy;
    while busy && started.elapsed() < GIVE_UP_AFTER {
        thread::sleep((started.elapsed() / 8).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        busy = is_busy() == Some(true);
    }
    Some(match busy {
        true => Err(io::ErrorKind::TimedOut.into()),
        false => Ok(was_busy),
    })
}

fn in_the_kernel(fd: BorrowedFd<'_>, range: &Range<u64>) -> io::Result<bool> {
    static NOTICE: Once = Once::new();
    let may_wait = kernel_release() >= ERRORS_BY_DESCRIPTOR_SINCE;
    let price = match may_wait {
        true => {
            "a program that opens a file anew to sync it can miss an error, which is logged here"
        }
        false => "writers are held by their limits, but only roughly by their weights",
    };
    NOTICE.call_once(|| tracing::info!("this kernel cannot show write-back on a disk, so {price}"));
    if !may_wait {
        return Ok(true);
    }
    let started = Instant::now();
    sync_file_range(fd, range, libc::SYNC_FILE_RANGE_WAIT_AFTER)?;
    Ok(started.elapsed() >= WAITED)
}

fn sync_file_range(fd: BorrowedFd<'_>, range: &Range<u64>, flags: libc::c_uint) -> io::Result<()> {
    let offset = |bytes: u64| i64::try_from(bytes).map_err(io::Error::other);
    let (start, count) = (offset(range.start)?, offset(range.end - range.start)?);
    // SAFETY: no crate that we use wraps this call. It takes no pointer, and the descriptor is open.
    match unsafe { libc::sync_file_range(fd.as_raw_fd(), start, count, flags) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(test)]
mod tests {
    use std::{fs::File, io::Write, os::fd::AsFd};

    use super::{super::thread_read_bytes, *};

    const MIB: u64 = 1 << 20;

    /// A file of 8 MiB on a real disk, none of it written back, and the agent's descriptor of it.
    fn dirty_file() -> (tempfile::NamedTempFile, File) {
        let beside_us = std::env::current_exe().unwrap();
        let mut file = tempfile::NamedTempFile::new_in(beside_us.parent().unwrap()).unwrap();
        file.write_all(&vec![7; 8 * MIB as usize]).unwrap();
        let ours = File::open(file.path()).unwrap();
        (file, ours)
    }

    #[test]
    fn the_probe_tells_unwritten_pages_from_cached_ones_and_reads_nothing() {
        let (file, ours) = dirty_file();
        let Some(probe) = Probe::new(ours.as_fd(), &(0..8 * MIB)) else {
            return eprintln!("skipped: it needs Linux 5.13, and ext4 or XFS");
        };
        assert_eq!(probe.is_unwritten(), Some(true));
        file.as_file().sync_all().unwrap();
        let before = thread_read_bytes();
        assert_eq!(probe.is_unwritten(), Some(false));
        assert!(thread_read_bytes() - before < MIB);
    }

    #[test]
    fn each_way_of_watching_returns_only_when_the_other_sees_the_range_written() {
        let ((_first, one), (_second, other)) = (dirty_file(), dirty_file());
        let (one, other, range) = (one.as_fd(), other.as_fd(), 0..8 * MIB);
        let (Some(probe), Some(_)) = (Probe::new(one, &range), cachestat(one, &range)) else {
            return eprintln!("skipped: it needs Linux 6.5, and ext4 or XFS");
        };
        start(one, &range).unwrap();
        assert!(by_cachestat(one, &range).unwrap().is_ok());
        assert_eq!(probe.is_unwritten(), Some(false));

        assert!(by_probe(other, &range).unwrap().unwrap());
        assert_eq!(cachestat(other, &range).unwrap().being_written, 0);
    }
}
