//! The JNI exports behind the Java shim's `org.ibis.shim.NativeBridge`.
//!
//! Every export runs inside [`guard`], so no error or panic reaches the JVM: each has a fallback
//! value that means "go on unscheduled".

mod guard;
mod streams;

use ibis_client::Gate;
use ibis_protocol::{Direction, Kind, Tenant};
use jni::{
    Env, EnvUnowned,
    errors::Result,
    jni_sig, jni_str,
    objects::{JClass, JObject, JString},
    sys::{jboolean, jlong},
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
    agent_user: JString<'a>,
) {
    guard(env, (), |env| {
        streams::configure(text(env, &socket)?, &text(env, &agent_user)?);
        Ok(())
    });
}

/// Opens a stream on an HDFS block's file. Returns its handle, or 0.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativeBridge_open<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    descriptor: JObject<'a>,
    client_name: JString<'a>,
    user: JString<'a>,
    write: jboolean,
    position: jlong,
    end: jlong,
) -> jlong {
    guard(env, NO_HANDLE, |env| {
        let Some(client) = streams::client().filter(|_| !descriptor.is_null()) else {
            return Ok(NO_HANDLE);
        };
        let fd = env
            .get_field(&descriptor, jni_str!("fd"), jni_sig!("I"))?
            .i()?;
        if fd < 0 {
            return Ok(NO_HANDLE);
        }
        let client_name = text(env, &client_name)?;
        let tenant = Tenant::of_hdfs_client(&client_name, &text(env, &user)?);
        let kind = if client_name.is_empty() {
            Kind::Background
        } else {
            Kind::Hdfs
        };
        let direction = if write {
            Direction::Write
        } else {
            Direction::Read
        };
        let stream = client.open(fd, tenant, kind, direction, offset(position)..offset(end));
        Ok(stream.map_or(NO_HANDLE, streams::insert))
    })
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
        Ok(
            match streams::with(handle, |it| it.advance(offset(position), offset(wanted))) {
                Some(Gate::Go(limit)) => saturated(limit),
                Some(Gate::Wait) => KEEP_WAITING,
                None => jlong::MAX,
            },
        )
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
