//! Whether a range can be read without the disk.

use std::{
    ops::Range,
    os::fd::{AsRawFd, BorrowedFd},
    ptr,
};

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

/// Linux 6.5 and later.
const SYS_CACHESTAT: libc::c_long = 451;
/// A larger read is worth a stream, and its pages could be evicted before it gets to them.
const MAX_BYTES: u64 = 4 << 20;

/// False if in doubt. Never waits for the disk, and starts no read.
pub fn is_cached(file: BorrowedFd<'_>, range: Range<u64>) -> bool {
    if range.is_empty() || range.end - range.start > MAX_BYTES {
        return false;
    }
    let page_bytes = rustix::param::page_size() as u64;
    let start = range.start - range.start % page_bytes;
    let pages = (range.end - start).div_ceil(page_bytes);
    let (asked, mut counts) = ([start, pages * page_bytes], [0_u64; 5]);
    // SAFETY: libc has no wrapper. The kernel reads two u64 and writes five, as the arrays hold.
    let failed = unsafe { libc::syscall(SYS_CACHESTAT, file.as_raw_fd(), &asked, &mut counts, 0) };
    if failed == 0 {
        counts[0] == pages
    } else {
        is_resident(file, start, pages as usize)
    }
}

fn is_resident(file: BorrowedFd<'_>, start: u64, pages: usize) -> bool {
    // `mincore` calls every page cached in a file that the caller does not own.
    let own_uid = rustix::process::geteuid().as_raw();
    if !rustix::fs::fstat(file).is_ok_and(|stat| stat.st_uid == own_uid) {
        return false;
    }
    let (mut states, bytes) = (vec![0_u8; pages], pages * rustix::param::page_size());
    let none = ProtFlags::empty();
    // SAFETY: the mapping is new, is never touched, and is gone when the block ends. `states` has a
    // byte for each of its pages.
    let known = unsafe {
        mmap(ptr::null_mut(), bytes, none, MapFlags::SHARED, file, start).is_ok_and(|map| {
            let known = libc::mincore(map, bytes, states.as_mut_ptr()) == 0;
            munmap(map, bytes).is_ok() && known
        })
    };
    known && states.iter().all(|state| state & 1 == 1)
}

#[cfg(test)]
mod tests {
    use std::{
        fs::{self, File},
        num::NonZeroU64,
        os::fd::AsFd,
    };

    use rustix::fs::{Advice, fadvise};

    use super::*;

    #[test]
    fn both_ways_of_asking_see_a_missing_page() {
        const HALF: u64 = MAX_BYTES;
        // Beside the program is a real disk, as a temporary directory may not be.
        let path = std::env::current_exe().unwrap().with_extension("cached");
        fs::write(&path, vec![7; 2 * HALF as usize]).unwrap();
        let file = File::open(&path).unwrap();
        fs::remove_file(path).unwrap();
        file.sync_all().unwrap();
        fadvise(&file, HALF, NonZeroU64::new(HALF), Advice::DontNeed).unwrap();

        let (fd, page) = (file.as_fd(), rustix::param::page_size() as u64);
        assert!(is_cached(fd, HALF - 5000..HALF));
        assert!(!is_cached(fd, HALF - 5000..HALF + 1));
        assert!(!is_cached(fd, 7..7));
        assert!(is_resident(fd, HALF - page, 1));
        assert!(!is_resident(fd, HALF - page, 2));
    }
}
