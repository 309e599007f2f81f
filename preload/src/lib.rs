//! The libc interposer behind `ibis run`, and in YARN's containers.
//!
//! Each export passes its call on to libc. If the descriptor is a managed file, an
//! [`ibis_client::Tracker`] hears of the call before and after, and may make it wait.
//!
//! This code runs in signal handlers, inside `malloc`, and between `vfork` and `exec`. So it has a
//! heap of its own, makes its system calls directly, and never enters itself twice on one thread.

#![cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]

mod calls;
mod copies;
mod escapes;
mod exports;
mod file;
mod heap;
mod job;
mod jvm;
mod lane;
mod next;
mod pool;
mod process;
mod quick;
mod reopen;
mod role;
mod sockets;
mod stdio;
mod table;
mod thread;
mod turn;
