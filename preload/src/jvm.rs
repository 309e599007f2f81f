//! Has each JVM that a container starts load the shim, which tags its HDFS clients.
//!
//! The option goes into the `java` launcher's arguments. `JAVA_TOOL_OPTIONS` would be lost when a job
//! sets it, and has each JVM print a line that breaks scripts which read `java -version`.

use std::{
    env,
    ffi::{CStr, CString, OsStr, c_char, c_int, c_void},
    mem,
    os::unix::ffi::OsStrExt,
    path::Path,
    slice,
};

use rustix::fs::{Access, Mode, OFlags};

use crate::{next::symbol, process, thread::fenced};

/// With any of these, a JVM that is given an agent may refuse to start.
const OBSTACLES: [&str; 5] = [
    "-Djava.system.class.loader=",
    "--limit-modules",
    "-Xshare:dump",
    "-XX:ArchiveClassesAtExit",
    "-XX:AOT",
];

pub type Arguments = *const *const c_char;

/// The launcher's arguments with the agent first, unless that could keep this JVM from starting.
///
/// # Safety
/// The parameters are those of `JLI_Launch`.
pub unsafe fn with_agent(
    (count, arguments): (c_int, Arguments),
    version: *const c_char,
) -> Option<(c_int, Arguments)> {
    fenced(|| {
        let jar = process::job()?.java_agent.as_deref()?;
        if count < 2 || version.is_null() {
            return None;
        }
        // SAFETY: there are so many C strings, and the version is one too.
        let (given, text) = unsafe {
            let given = slice::from_raw_parts(arguments, count as usize);
            (given, |it| CStr::from_ptr(it).to_bytes())
        };
        let option = CString::new([b"-javaagent:", jar.to_bytes()].concat()).ok()?;
        let inherited = ["JAVA_TOOL_OPTIONS", "_JAVA_OPTIONS"].map(env::var_os);
        let inherited = inherited.iter().flatten();
        let inherited = inherited.flat_map(|it| it.as_bytes().split(u8::is_ascii_whitespace));
        let mut options = given.iter().map(|&it| text(it)).chain(inherited);
        let is_obstacle = |it: &[u8]| {
            it == option.as_bytes()
                || OBSTACLES
                    .iter()
                    .any(|start| it.starts_with(start.as_bytes()))
        };
        let too_old = text(version).starts_with(b"1.") && !text(version).starts_with(b"1.8");
        if too_old || options.any(is_obstacle) || !can_load_agents() || is_whole(jar) != Some(true)
        {
            return None;
        }
        let ours = [given[0], option.into_raw().cast_const()];
        let extended = [&ours, &given[1..], &[std::ptr::null()]].concat();
        Some((count + 1, extended.leak().as_ptr()))
    })?
}

/// A runtime that was cut down with `jlink` may lack the module.
fn can_load_agents() -> bool {
    // SAFETY: all zeroes is a `Dl_info`.
    let mut launcher: libc::Dl_info = unsafe { mem::zeroed() };
    let address: *const c_void = symbol(c"JLI_Launch");
    // SAFETY: on success the name is a C string that lives as long as the library.
    let library = unsafe {
        if libc::dladdr(address, &raw mut launcher) == 0 || launcher.dli_fname.is_null() {
            return false;
        }
        Path::new(OsStr::from_bytes(
            CStr::from_ptr(launcher.dli_fname).to_bytes(),
        ))
    };
    // Up to Java 11 the launcher's library is in a directory of its own.
    let exists = |name| rustix::fs::access(library.with_file_name(name), Access::READ_OK).is_ok();
    exists("libinstrument.so") || exists("../libinstrument.so")
}

/// Whether the jar can be read, and ends as a zip file with no comment does.
fn is_whole(jar: &CStr) -> Option<bool> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
    let file = rustix::fs::open(jar, flags, Mode::empty()).ok()?;
    let mut record = [0; 22];
    let bytes = rustix::fs::fstat(&file).ok()?.st_size as u64;
    rustix::io::pread(&file, &mut record, bytes.checked_sub(22)?).ok()?;
    Some(record.starts_with(b"PK\x05\x06"))
}
