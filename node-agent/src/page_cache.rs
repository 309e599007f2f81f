//! The system calls that move a file's windows between the device and the page cache.
//!
//! None of them changes the file, or is needed for its data to be safe.

mod cachestat;
mod mapping;
mod probe;
mod write_back;

use std::{
    io,
    num::NonZeroU64,
    ops::Range,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use ibis_scheduler::{PageCache, Transfer};
use rustix::fs::{self, Advice, FileType, OFlags};

use self::{cachestat::cachestat, mapping::Mapping};
use crate::{loan::Loan, stat::Stat};

/// Waiting for one byte in each stretch of this size waits for the window, without copying it.
const PROBE_STRIDE_BYTES: usize = 128 << 10;
/// Where pages are 4 KiB.
const HUGE_PAGE_BYTES: u64 = Transfer::HUGE_PAGE_BYTES;
/// A fetch that started no I/O but took this long waited for somebody else's.
const FETCH_WAITED: Duration = Duration::from_millis(2);

/// A client's regular file, open for reading, or a directory that stands for many small files on
/// its disk and has no windows. Clones share the descriptor.
#[derive(Debug, Clone)]
pub struct CachedFile(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    /// A directory's is not kept, or its filesystem could not be unmounted.
    file: Option<Loan>,
    device: u64,
    inode: u64,
    /// `mincore` calls every page cached in a file that the caller does not own.
    may_use_mincore: bool,
}

impl CachedFile {
    pub fn new(file: Loan, stat: &Stat) -> io::Result<Self> {
        let (may_use_mincore, file) = match stat.kind {
            FileType::RegularFile => (Self::prepare(file.as_fd(), stat.owner)?, Some(file)),
            FileType::Directory => (false, None),
            _ => return Err(io::Error::other("it is not a regular file")),
        };
        Ok(Self(Arc::new(Inner {
            file,
            device: stat.device,
            inode: stat.inode,
            may_use_mincore,
        })))
    }

    /// Readies a regular file for windows, and says whether `mincore` may be used on it.
    fn prepare(fd: BorrowedFd<'_>, owner: u32) -> io::Result<bool> {
        // A writable one would be the application's own, whose write errors we must not consume.
        if fs::fcntl_getfl(fd)? & (OFlags::RWMODE | OFlags::PATH) != OFlags::RDONLY {
            return Err(io::Error::other("its descriptor is not read-only"));
        }
        fs::fadvise(fd, 0, None, Advice::Random)?;
        let uid = rustix::process::geteuid();
        let is_ours = uid.is_root() || uid.as_raw() == owner;
        // Mapping a file for `mincore` would update its access time, which can wait for the journal.
        Ok(is_ours && fs::fcntl_setfl(fd, OFlags::NOATIME).is_ok())
    }

    /// The filesystem's device number.
    pub fn device(&self) -> u64 {
        self.0.device
    }

    pub fn inode(&self) -> u64 {
        self.0.inode
    }

    /// Its name now, which the kernel knows without the disk.
    pub fn path(&self) -> Option<PathBuf> {
        std::fs::read_link(format!("/proc/self/fd/{}", self.fd().ok()?.as_raw_fd())).ok()
    }

    pub fn is_deleted(&self) -> bool {
        self.fd().and_then(Stat::of).is_ok_and(|it| it.is_deleted)
    }

    pub fn is_directory(&self) -> bool {
        self.0.file.is_none()
    }

    fn fd(&self) -> io::Result<BorrowedFd<'_>> {
        let file = self.0.file.as_ref().ok_or(io::ErrorKind::IsADirectory)?;
        Ok(file.as_fd())
    }

    /// Reads `range` into the page cache and waits for it. Returns what came from the device.
    ///
    /// `on_sent` is called once the device has all of it to do, unless that fails.
    /// The kernel silently cuts a request down to `piece_bytes`, so it gets several.
    pub fn fetch(
        &self,
        range: Range<u64>,
        piece_bytes: u64,
        in_huge_pages: bool,
        on_sent: impl FnOnce(),
    ) -> io::Result<u64> {
        let (started, read_before) = (Instant::now(), thread_read_bytes());
        let mut rest = range.clone();
        while in_huge_pages && self.fetch_huge_page(&rest, piece_bytes) {
            rest.start += HUGE_PAGE_BYTES;
        }
        self.request(&rest, piece_bytes)?;
        on_sent();
        for offset in rest.rev().step_by(PROBE_STRIDE_BYTES) {
            rustix::io::pread(self.fd()?, &mut [0], offset)?;
        }
        let length = range.end - range.start;
        Ok(match thread_read_bytes() - read_before {
            0 if started.elapsed() >= FETCH_WAITED => length,
            read => read.min(length),
        })
    }

    fn request(&self, range: &Range<u64>, piece_bytes: u64) -> io::Result<()> {
        for start in range.clone().step_by(piece_bytes as usize) {
            let length = NonZeroU64::new(piece_bytes.min(range.end - start));
            fs::fadvise(self.fd()?, start, length, Advice::WillNeed)?;
        }
        Ok(())
    }

    /// Reads the huge page at the start of `range`, if that works here. `WILLNEED` only makes small
    /// pages, but from Linux 5.18 a fault with this advice reads exactly one huge one.
    fn fetch_huge_page(&self, range: &Range<u64>, piece_bytes: u64) -> bool {
        let page_bytes = rustix::param::page_size();
        let fits = range.start.is_multiple_of(HUGE_PAGE_BYTES)
            && range.end - range.start >= HUGE_PAGE_BYTES;
        let fetch = || {
            let mapping = Mapping::new(self.fd()?, range.start, HUGE_PAGE_BYTES as usize)?;
            mapping.advise_one_huge_page_a_fault()?;
            let read_before = thread_read_bytes();
            mapping.populate(page_bytes)?;
            // Older kernels read one small page. So do the newest after a hundred faults that all
            // missed, until they see some that hit, as those below will.
            if thread_read_bytes() - read_before < HUGE_PAGE_BYTES {
                self.request(&(range.start..range.start + HUGE_PAGE_BYTES), piece_bytes)?;
            }
            mapping.populate(HUGE_PAGE_BYTES as usize)
        };
        fits && page_bytes == 4096 && fetch().is_ok()
    }

    /// Writes back `range` and waits for it. Returns what went to the device.
    /// `on_sent` is as for [`fetch`](Self::fetch).
    pub fn write_back(&self, range: Range<u64>, on_sent: impl FnOnce()) -> io::Result<u64> {
        // Nobody will read it, or the last to close it frees it: either way the disk is spared.
        // And to the kernel, a length of 0 means the whole rest of the file.
        if self.is_directory() || self.is_deleted() || range.is_empty() {
            return Ok(0);
        }
        let wrote = write_back::write_back(self.fd()?, &range, on_sent)?;
        Ok(u64::from(wrote) * (range.end - range.start))
    }

    fn cached_pages_by_mincore(&self, pages: &Range<u64>) -> Option<u64> {
        if !self.0.may_use_mincore {
            return None;
        }
        let page_bytes = rustix::param::page_size() as u64;
        let length = ((pages.end - pages.start) * page_bytes) as usize;
        let mapping = Mapping::new(self.fd().ok()?, pages.start * page_bytes, length).ok()?;
        mapping.cached_pages()
    }
}

impl PageCache for CachedFile {
    /// When the kernel will not say, the window takes a turn, and is refunded if it was cached.
    fn is_cached(&self, range: Range<u64>) -> bool {
        let Ok(fd) = self.fd() else {
            return true;
        };
        let page_bytes = rustix::param::page_size() as u64;
        let pages = range.start / page_bytes..range.end.div_ceil(page_bytes);
        let cached = cachestat(fd, &range).map(|it| it.cached);
        cached.or_else(|| self.cached_pages_by_mincore(&pages)) == Some(pages.end - pages.start)
    }

    /// A directory stands for many files, whose offsets have nothing to do with each other.
    fn identity(&self) -> Option<(u64, u64)> {
        (!self.is_directory()).then(|| (self.device(), self.inode()))
    }
}

/// Such as `(6, 12)`.
fn kernel_release() -> (u32, u32) {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let mut numbers = release.split(|it: char| !it.is_ascii_digit());
    let mut next = || numbers.next().and_then(|it| it.parse().ok()).unwrap_or(0);
    (next(), next())
}

/// What this thread has asked devices for so far.
fn thread_read_bytes() -> u64 {
    use nix::sys::resource::{UsageWho, getrusage};
    getrusage(UsageWho::RUSAGE_THREAD).map_or(0, |usage| usage.block_reads() as u64 * 512)
}

#[cfg(test)]
mod tests {
    use std::{fs::File, io::Write, os::fd::OwnedFd};

    use super::*;
    use crate::users::Users;

    const MIB: u64 = 1 << 20;

    fn take(fd: impl Into<OwnedFd>) -> io::Result<CachedFile> {
        let file = Users::default().get(0, true).lend(fd.into());
        let stat = Stat::of(file.as_fd())?;
        CachedFile::new(file, &stat)
    }

    /// A file of 4 MiB on a real disk, none of it cached.
    fn cold_file() -> (tempfile::NamedTempFile, CachedFile) {
        let beside_us = std::env::current_exe().unwrap();
        let mut file = tempfile::NamedTempFile::new_in(beside_us.parent().unwrap()).unwrap();
        file.write_all(&vec![7; 4 * MIB as usize]).unwrap();
        file.as_file().sync_all().unwrap();
        fs::fadvise(file.as_file(), 0, None, Advice::DontNeed).unwrap();
        let cached = take(File::open(file.path()).unwrap()).unwrap();
        (file, cached)
    }

    #[test]
    fn a_fetch_brings_in_its_window_and_nothing_else() {
        let (_file, cached) = cold_file();
        assert!(!cached.is_cached(MIB..2 * MIB));
        assert_eq!(
            cached.fetch(MIB..2 * MIB, 128 << 10, false, || ()).unwrap(),
            MIB
        );
        assert!(cached.is_cached(MIB..2 * MIB));
        let pages = 0..4 * MIB / rustix::param::page_size() as u64;
        assert_eq!(cached.cached_pages_by_mincore(&pages), Some(pages.end / 4));
    }

    #[test]
    fn huge_pages_too_bring_in_their_window_and_nothing_else() {
        let page_bytes = rustix::param::page_size() as u64;
        for window in [0..2 * MIB, 0..3 * MIB, MIB..4 * MIB, 2 * MIB..4 * MIB] {
            let (_file, cached) = cold_file();
            let length = window.end - window.start;
            assert_eq!(
                cached.fetch(window.clone(), MIB, true, || ()).unwrap(),
                length
            );
            assert!(cached.is_cached(window));
            let pages = cached.cached_pages_by_mincore(&(0..4 * MIB / page_bytes));
            assert_eq!(pages, Some(length / page_bytes));
        }
    }

    #[test]
    fn a_file_that_was_cut_short_does_not_fault_the_agent() {
        let (file, cached) = cold_file();
        file.as_file().set_len(MIB).unwrap();
        assert!(cached.fetch(0..4 * MIB, MIB, true, || ()).is_ok());
        assert!(cached.fetch(2 * MIB..4 * MIB, MIB, true, || ()).is_ok());
        assert!(cached.is_cached(0..MIB));
    }

    #[test]
    fn windows_past_the_end_are_harmless() {
        let (_file, cached) = cold_file();
        assert!(!cached.is_cached(8 * MIB..9 * MIB));
        assert!(cached.fetch(8 * MIB..9 * MIB, MIB, false, || ()).is_ok());
        assert!(cached.write_back(8 * MIB..9 * MIB, || ()).is_ok());
    }

    #[test]
    fn a_deleted_file_is_not_written_back() {
        let (mut file, cached) = cold_file();
        file.write_all(&vec![7; MIB as usize]).unwrap();
        file.close().unwrap();
        assert_eq!(cached.write_back(4 * MIB..5 * MIB, || ()).unwrap(), 0);
    }

    #[test]
    fn a_directory_names_its_disk_and_has_no_windows() {
        let (file, cached) = cold_file();
        let dir = fs::open(
            file.path().parent().unwrap(),
            OFlags::PATH,
            fs::Mode::empty(),
        );
        let dir = take(dir.unwrap()).unwrap();
        assert_eq!(dir.device(), cached.device());
        assert!(dir.is_cached(0..MIB));
        assert_eq!(dir.write_back(0..MIB, || ()).unwrap(), 0);
    }

    #[test]
    fn only_read_only_regular_files_are_taken() {
        let reason = |file: File| take(file).unwrap_err().to_string();
        assert_eq!(
            reason(tempfile::tempfile().unwrap()),
            "its descriptor is not read-only"
        );
        assert_eq!(
            reason(File::open("/dev/null").unwrap()),
            "it is not a regular file"
        );
    }
}
