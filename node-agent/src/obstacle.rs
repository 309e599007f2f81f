//! Filesystems on which windows cannot work.

use std::{fs::File, io, os::fd::AsRawFd, path::Path};

/// Filesystems' magic numbers.
const TMPFS: u32 = 0x0102_1994;
const RAMFS: u32 = 0x8584_58f6;
const OVERLAYFS: u32 = 0x794c_7630;
const ZFS: u32 = 0x2fc1_2fc1;

/// Why reading ahead and writing back through the page cache cannot work there.
pub fn obstacle(dir: &Path) -> Option<&'static str> {
    // Opening anything else might block.
    let dir = dir.is_dir().then(|| File::open(dir))?.ok()?;
    match rustix::fs::fstatfs(&dir).ok()?.f_type as u32 {
        TMPFS | RAMFS => return Some("its files are in memory, not on a disk"),
        ZFS => return Some("ZFS bypasses the page cache"),
        OVERLAYFS => return Some("overlayfs ignores requests to write back; use a volume"),
        _ => {}
    }
    // SAFETY: it takes no pointer, and with no flags does nothing.
    let failed = unsafe { libc::sync_file_range(dir.as_raw_fd(), 0, 0, 0) } != 0;
    let missing = failed && io::Error::last_os_error().raw_os_error() == Some(libc::ENOSYS);
    missing.then_some("this kernel has no sync_file_range")
}
