//! The JNI exports behind the Java shim's `org.ibis.shim.NativeBridge`.
//!
//! Every export runs inside [`guard`], so no error or panic reaches the JVM: each has a fallback
//! value that means "go on unscheduled".

mod arguments;
mod cached;
mod call_exports;
mod call_messages;
mod guard;
mod placement;
mod short_circuit;
mod stream_exports;
mod streams;
mod twins;

use ibis_protocol::{Tenant, socket::HookReport};
use jni::{
    EnvUnowned,
    objects::{JClass, JObject, JString},
    sys::{jboolean, jlong},
};

use crate::{
    arguments::{direction, file, offset, payer, saturated, text},
    guard::guard,
};

const NO_HANDLE: jlong = 0;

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
