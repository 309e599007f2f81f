//! Functions that end or replace the program without running its destructors.

use std::ffi::{c_char, c_int};

use crate::{
    next::interpose,
    process::{self, flush},
};

type Strings = *const *const c_char;

interpose! {
    [_exit, _Exit, quick_exit] fn(status: c_int) -> () = |next| {
        flush();
        next(status)
    };
    [execv, execvp] fn(path: *const c_char, arguments: Strings) -> c_int = |next| {
        flush();
        next(path, arguments)
    };
    [execve, execvpe] fn(path: *const c_char, arguments: Strings, env: Strings) -> c_int = |next| {
        flush();
        next(path, arguments, env)
    };
    [fexecve] fn(fd: c_int, arguments: Strings, env: Strings) -> c_int = |next| {
        flush();
        next(fd, arguments, env)
    };
    [execveat]
    fn(dir: c_int, path: *const c_char, arguments: Strings, env: Strings, flags: c_int)
    -> c_int = |next| {
        flush();
        next(dir, path, arguments, env, flags)
    };
    // Its parent ends inside glibc.
    [daemon] fn(keep_dir: c_int, keep_files: c_int) -> c_int = |next| {
        flush();
        next(keep_dir, keep_files)
    };
    // A `fork` that skips the handlers.
    [_Fork] fn() -> c_int = |next| {
        let child = next();
        if child == 0 {
            // SAFETY: this is the new child.
            unsafe { process::after_fork() };
        }
        child
    };
}

#[cfg(target_arch = "x86_64")]
mod variadic {
    use crate::{
        escapes::{Escape, warn},
        next::precede,
        process::flush,
    };

    precede!([execl, execle, execlp] = |_| flush());
    precede!(
        [syscall] = |number| match number {
            libc::SYS_io_setup => warn(Escape::Aio),
            libc::SYS_io_uring_setup => warn(Escape::IoUring),
            _ => {}
        }
    );
}
