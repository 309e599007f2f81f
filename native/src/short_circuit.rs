//! The exports behind `org.ibis.shim.BlockTracker`.
//!
//! A handle is a tracker's address, so that a client's many threads share no lock. The Java class
//! gives each to one thread at a time, and closes it once.

use std::{os::fd::AsRawFd, ptr, sync::OnceLock, time::Duration};

use ibis_client::{Client, Tracker};
use ibis_protocol::Kind;
use jni::{
    EnvUnowned, jni_sig, jni_str,
    objects::{JClass, JObject, JString},
    sys::{jboolean, jint, jlong},
};

use crate::{NO_HANDLE, file, guard::guard, offset, streams, text};

/// For a thread that other requests are queued behind.
const HURRIED_WAIT: Duration = Duration::from_millis(100);

static CLIENT: OnceLock<Client> = OnceLock::new();

fn pointer(handle: jlong) -> *mut Tracker {
    ptr::with_exposed_provenance_mut(handle as usize)
}

fn with(env: EnvUnowned<'_>, handle: jlong, body: impl FnOnce(&mut Tracker)) {
    guard(env, (), |_| {
        // SAFETY: it is zero, or from `open` and the caller's alone.
        unsafe { pointer(handle).as_mut() }.map(body);
        Ok(())
    });
}

/// Says where the agent listens, and who it may run as.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_BlockTracker_configure<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    socket: JString<'a>,
    agent_users: JString<'a>,
) {
    guard(env, (), |env| {
        let client = streams::new_client(text(env, &socket)?, &text(env, &agent_users)?);
        CLIENT.get_or_init(|| client);
        Ok(())
    });
}

/// Starts to follow the reads of a `FileChannel`. Returns a handle, or 0.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_BlockTracker_open<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    channel: JObject<'a>,
    tenant: JString<'a>,
    hurried: jboolean,
) -> jlong {
    guard(env, NO_HANDLE, |env| {
        let signature = jni_sig!("Ljava/io/FileDescriptor;");
        let descriptor = env.get_field(&channel, jni_str!("fd"), signature)?.l()?;
        let tenant = text(env, &tenant)?.into();
        let tracker = (CLIENT.get().zip(file(env, &descriptor)?))
            .and_then(|(client, file)| client.track_reads(file.as_raw_fd(), tenant, Kind::Hdfs));
        Ok(tracker.map_or(NO_HANDLE, |mut tracker| {
            if hurried {
                tracker.set_patience(HURRIED_WAIT);
            }
            Box::into_raw(Box::new(tracker)).expose_provenance() as jlong
        }))
    })
}

/// A read is about to be made. May wait.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_BlockTracker_begin<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    position: jlong,
    bytes: jint,
) {
    with(env, handle, |it| {
        it.before(offset(position), offset(bytes.into()));
    });
}

/// It has read so much, or -1 at the end.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_BlockTracker_end<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    bytes: jint,
) {
    with(env, handle, |it| it.after(offset(bytes.into())));
}

/// Reports what is still uncounted.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_BlockTracker_flush<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
) {
    with(env, handle, Tracker::flush);
}

/// Ends a tracker.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_BlockTracker_close<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
) {
    guard(env, (), |_| {
        if handle != NO_HANDLE {
            // SAFETY: it is from `open`, and is not used again.
            drop(unsafe { Box::from_raw(pointer(handle)) });
        }
        Ok(())
    });
}
