//! The exports behind `org.ibis.shim.NativeTwins`. None waits, and each falls back on not waiting.

use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::{FileExt, OpenOptionsExt},
    sync::{Mutex, PoisonError},
    time::{Duration, UNIX_EPOCH},
};

use ibis_scheduler::twins::{EXCHANGE_PAUSE, GRACE_BYTES, Node, Server, Twins};
use jni::{
    EnvUnowned,
    objects::{JClass, JString},
    sys::jlong,
};
use rustix::fs::{FlockOperation, flock};

use crate::{
    arguments::{offset, saturated, text},
    guard::guard,
};

const UNKNOWN: jlong = -1;
/// Several times the largest notes.
const MOST_NOTES_BYTES: u64 = 1 << 20;

static TWINS: Mutex<Option<Twins>> = Mutex::new(None);

/// The clock is read under the lock, so that threads never show it out of order.
fn with<T>(body: impl FnOnce(&mut Twins, Duration) -> T) -> Option<T> {
    let mut twins = TWINS.lock().unwrap_or_else(PoisonError::into_inner);
    Some(body(twins.as_mut()?, UNIX_EPOCH.elapsed().ok()?))
}

/// No reader waits for this file: neither for its lock nor for its disk.
fn exchange_through(path: &str) -> io::Result<()> {
    let mut options = File::options();
    options.read(true).write(true).create(true).mode(0o600);
    let file = options.custom_flags(libc::O_NOFOLLOW).open(path)?;
    flock(&file, FlockOperation::NonBlockingLockExclusive)?;
    let mut old = Vec::new();
    (&file).take(MOST_NOTES_BYTES).read_to_end(&mut old)?;
    let old = String::from_utf8_lossy(&old);
    if let Some(new) = with(|twins, now| twins.exchange(now, &old)).flatten() {
        file.write_all_at(new.as_bytes(), 0)?;
        file.set_len(new.len() as u64)?;
    }
    Ok(())
}

/// The server at `host:port`, or -1.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeTwins_server<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    address: JString<'a>,
) -> jlong {
    guard(env, UNKNOWN, |env| {
        Ok(Server::at(&text(env, &address)?).map_or(UNKNOWN, |it| saturated(it.0)))
    })
}

/// Begins, on the host of `local`. A negative `node` or `rotation_ms` is left to the core. Returns
/// the milliseconds between exchanges, or -1.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeTwins_start<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    local: jlong,
    node: jlong,
    rotation_ms: jlong,
) -> jlong {
    guard(env, UNKNOWN, |_| {
        let host = Node::Host(Server(offset(local)).host());
        let node = node.try_into().map_or(host, Node::Number);
        let fixed = rotation_ms.try_into().ok().map(Duration::from_millis);
        *TWINS.lock().unwrap_or_else(PoisonError::into_inner) = Some(Twins::new(node, fixed));
        Ok(EXCHANGE_PAUSE.as_millis() as jlong)
    })
}

/// What a reader takes after a request or a wait before it asks again.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeTwins_graceBytes<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) -> jlong {
    guard(env, jlong::MAX, |_| Ok(saturated(GRACE_BYTES)))
}

/// The most that a connection's receive buffer should hold, or 0 to leave it as on stock.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeTwins_receiveBytes<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) -> jlong {
    guard(env, 0, |_| {
        let bound = with(|twins, now| twins.receive_bytes(now));
        Ok(bound.flatten().map_or(0, saturated))
    })
}

/// The milliseconds that a reader of `server` should wait.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeTwins_delay<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    server: jlong,
) -> jlong {
    guard(env, 0, |_| {
        let delay = with(|twins, now| twins.delay(now, Server(offset(server))));
        Ok(delay.unwrap_or_default().as_nanos().div_ceil(1_000_000) as jlong)
    })
}

/// Counts bytes from `server`.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeTwins_count<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    server: jlong,
    bytes: jlong,
) {
    guard(env, (), |_| {
        with(|twins, now| twins.on_bytes(now, Server(offset(server)), offset(bytes)));
        Ok(())
    });
}

/// Exchanges notes through `file`, unless that is null. Returns the chosen rotation's milliseconds,
/// 0 if it is off, or -1 before the first verdict.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeTwins_exchange<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    file: JString<'a>,
) -> jlong {
    guard(env, UNKNOWN, |env| {
        if !file.is_null() {
            // Until the next try, the process goes by its own notes.
            let _ = exchange_through(&text(env, &file)?);
        }
        let millis = |it: &Twins| it.chosen().unwrap_or_default().as_millis() as jlong;
        let chosen = with(|twins, _| twins.has_chosen().then(|| millis(twins)));
        Ok(chosen.flatten().unwrap_or(UNKNOWN))
    })
}
