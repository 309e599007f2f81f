//! The JNI exports behind the Java shim's `org.ibis.shim.NativeBridge`.
//!
//! Every export runs inside [`guard`], so no error or panic reaches the JVM: each has a fallback
//! value that means "go on unscheduled".

mod cached;
mod guard;
mod short_circuit;
mod streams;

use std::{
    os::fd::{AsRawFd, BorrowedFd},
    time::Duration,
};

use ibis_client::{Gate, Payer, Stream};
use ibis_protocol::{Direction, Kind, Tenant, socket::HookReport};
use jni::{
    Env, EnvUnowned,
    errors::Result,
    jni_sig, jni_str,
    objects::{JClass, JLongArray, JObject, JString},
    sys::{jboolean, jint, jlong},
};

use crate::guard::guard;

const NO_HANDLE: jlong = 0;
const KEEP_WAITING: jlong = -1;

fn text(env: &Env<'_>, string: &JString<'_>) -> Result<String> {
    if string.is_null() {
        Ok(String::new())
    } else {
        string.try_to_string(env)
    }
}

fn offset(value: jlong) -> u64 {
    value.try_into().unwrap_or(0)
}

fn saturated(value: u64) -> jlong {
    value.try_into().unwrap_or(jlong::MAX)
}

/// Says where the agent listens, and who it may run as besides this user and root.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_configure<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    socket: JString<'a>,
    agent_users: JString<'a>,
) {
    guard(env, (), |env| {
        streams::configure(text(env, &socket)?, &text(env, &agent_users)?);
        Ok(())
    });
}

fn direction(write: jboolean) -> Direction {
    if write {
        Direction::Write
    } else {
        Direction::Read
    }
}

/// The file behind a `java.io.FileDescriptor`, unless that is null or closed.
fn file<'a>(env: &mut Env<'_>, descriptor: &'a JObject<'_>) -> Result<Option<BorrowedFd<'a>>> {
    if descriptor.is_null() {
        return Ok(None);
    }
    let fd = env
        .get_field(descriptor, jni_str!("fd"), jni_sig!("I"))?
        .i()?;
    // SAFETY: Java has only the number. Our caller is the file's owner, which is about to use it.
    Ok((fd >= 0).then(|| unsafe { BorrowedFd::borrow_raw(fd) }))
}

fn payer(env: &Env<'_>, [tenant, user, kind]: [&JString<'_>; 3]) -> Result<Payer> {
    let tenant = Tenant::from(text(env, tenant)?);
    let tenant = tenant.application().map_or(tenant, Tenant::from);
    let kind = text(env, kind)?.parse().unwrap_or(Kind::Other);
    Ok(Payer::new(tenant, &text(env, user)?, kind))
}

/// The tenant of an HDFS client, or null.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_hdfsTenant<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    client_name: JString<'a>,
    user: JString<'a>,
) -> JString<'a> {
    guard(env, JString::default(), |env| {
        let tenant = Tenant::of_hdfs_client(&text(env, &client_name)?, &text(env, &user)?);
        env.new_string(tenant.as_str())
    })
}

/// Opens a stream. Returns its handle, or 0.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_open<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    descriptor: JObject<'a>,
    tenant: JString<'a>,
    user: JString<'a>,
    kind: JString<'a>,
    write: jboolean,
    position: jlong,
    end: jlong,
) -> jlong {
    guard(env, NO_HANDLE, |env| {
        let (Some(client), Some(file)) = (streams::client(), file(env, &descriptor)?) else {
            return Ok(NO_HANDLE);
        };
        let payer = payer(env, [&tenant, &user, &kind])?;
        let range = offset(position)..offset(end);
        let stream = client.open_for(file.as_raw_fd(), payer, direction(write), range);
        Ok(stream.map_or(NO_HANDLE, streams::insert))
    })
}

/// Whether all of a small range is in the page cache.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_cached<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    descriptor: JObject<'a>,
    position: jlong,
    end: jlong,
) -> jboolean {
    guard(env, false, |env| {
        let range = offset(position)..offset(end);
        Ok(file(env, &descriptor)?.is_some_and(|file| cached::is_cached(file, range)))
    })
}

/// Counts bytes that were served without a stream.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_tally<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    descriptor: JObject<'a>,
    tenant: JString<'a>,
    user: JString<'a>,
    kind: JString<'a>,
    write: jboolean,
    bytes: jlong,
) {
    guard(env, (), |env| {
        if let (Some(client), Some(file)) = (streams::client(), file(env, &descriptor)?) {
            let payer = payer(env, [&tenant, &user, &kind])?;
            streams::TALLY.add(&client, file, payer, direction(write), offset(bytes));
        }
        Ok(())
    });
}

/// Sets how long a stream waits before it takes a small step anyway.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_setPatience<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    millis: jint,
) {
    guard(env, (), |_| {
        let patience = Duration::from_millis(offset(millis.into()));
        streams::with(handle, |stream| stream.set_patience(patience));
        Ok(())
    });
}

fn limit(gate: Option<Gate>) -> jlong {
    match gate {
        Some(Gate::Go(limit)) => saturated(limit),
        Some(Gate::Wait) => KEEP_WAITING,
        None => jlong::MAX,
    }
}

/// Returns the offset up to which the stream may go, or -1 while it has to wait.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_advance<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    position: jlong,
    wanted: jlong,
) -> jlong {
    guard(env, jlong::MAX, |_| {
        let advance = |it: &mut Stream| it.advance(offset(position), offset(wanted));
        Ok(limit(streams::with(handle, advance)))
    })
}

/// As `advance`, without blocking. After -1, `awaitReady` returns the handle once.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_tryAdvance<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    position: jlong,
    wanted: jlong,
) -> jlong {
    guard(env, jlong::MAX, |_| {
        let Some(waker) = streams::waker() else {
            return Ok(saturated(offset(wanted)));
        };
        Ok(limit(streams::with(handle, |stream| {
            let gate = stream.try_advance(offset(position), offset(wanted));
            if gate == Gate::Wait {
                waker.watch(stream, offset(handle));
            }
            gate
        })))
    })
}

/// The handles that are worth another `tryAdvance`, or null if it cannot tell.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_awaitReady<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) -> JLongArray<'a> {
    guard(env, JLongArray::default(), |env| {
        let Some(waker) = streams::waker() else {
            return Ok(JLongArray::default());
        };
        let handles = Vec::from_iter(waker.wait().into_iter().map(saturated));
        let array = JLongArray::new(env, handles.len())?;
        array.set_region(env, 0, &handles)?;
        Ok(array)
    })
}

/// Whether the agent does the stream's reading ahead.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_paced<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
) -> jboolean {
    guard(env, false, |_| {
        Ok(streams::with(handle, |it| it.is_paced()) == Some(true))
    })
}

/// Ends a stream at `position`. An unknown handle is ignored.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_close<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    position: jlong,
) {
    guard(env, (), |_| {
        if let Some(stream) = streams::remove(handle) {
            stream.close(offset(position));
        }
        Ok(())
    });
}

/// Notes that a group of hooks is on, or with a problem, off.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_reportHooks<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    role: JString<'a>,
    group: JString<'a>,
    problem: JString<'a>,
) {
    guard(env, (), |env| {
        let problem = Some(text(env, &problem)?).filter(|_| !problem.is_null());
        let report = HookReport::new(&text(env, &role)?, &text(env, &group)?, problem.as_deref());
        streams::herald().set(report);
        Ok(())
    });
}

/// Sends the hook reports to an agent that does not have them yet, and the tally.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_sendReports<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) {
    guard(env, (), |_| {
        if let Some(client) = streams::client() {
            streams::herald().repeat(&client);
            streams::TALLY.flush();
        }
        Ok(())
    });
}

/// The next line for the daemon's log, or null.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_takeNotice<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) -> JString<'a> {
    guard(env, JString::default(), |env| {
        match guard::take_notice().or_else(|| streams::client()?.take_notice()) {
            Some(notice) => env.new_string(notice),
            None => Ok(JString::default()),
        }
    })
}

/// How many streams have gone unscheduled.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_failOpens<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) -> jlong {
    guard(env, 0, |_| {
        let of_client = streams::client().map_or(0, |client| client.fail_opens());
        Ok(saturated(of_client + guard::faults()))
    })
}

/// Panics, so that a test can show in a real JVM that the guard holds.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_panicForTest<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) -> jlong {
    guard(env, 0, |_| panic!("a panic on purpose"))
}
