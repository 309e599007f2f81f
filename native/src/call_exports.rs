//! The exports behind `org.ibis.shim.CallBridge`: a NameNode's call queue.
//!
//! The calls themselves stay in Java, under their tickets.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, PoisonError, RwLock,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use ibis_protocol::{
    Mode,
    metadata::{CallAnswer, CallReport, application_in},
};
use ibis_scheduler::metadata::{CallQueue, Caller, CallerId, IfFull, Lane, State, Ticket};
use jni::{
    EnvUnowned,
    objects::{JClass, JString},
    sys::{jboolean, jint, jlong},
};

use crate::{
    arguments::{offset, text},
    call_messages,
    guard::guard,
};

/// No room, or no call to run.
const NONE: jint = -1;
/// Java then serves its calls in their order of arrival, for good.
const FAULT: jint = -2;
/// There is no room for this job, whose client is to try again later.
const BACK_OFF: jint = -3;
/// The handler is to let other threads run, and then ask again.
const GIVE_WAY: jint = -4;
/// A lane crosses as its index here. 0 is what Java uses when in doubt.
const LANES: [Lane; 4] = [Lane::Job, Lane::Lease, Lane::DataNode, Lane::Vital];

static QUEUES: RwLock<BTreeMap<jlong, Arc<Mutex<Port>>>> = RwLock::new(BTreeMap::new());
static NEXT_HANDLE: AtomicI64 = AtomicI64::new(1);

/// One RPC port's queue.
struct Port {
    queue: CallQueue,
    opened: Instant,
    reported_at: Duration,
    handlers: u32,
    terms_tag: u64,
}

/// `None` if the queue is closed, or has panicked.
fn with_port<T>(handle: jlong, body: impl FnOnce(&mut Port, Duration) -> T) -> Option<T> {
    let port = QUEUES.read().ok()?.get(&handle)?.clone();
    let mut port = port.lock().ok()?;
    let now = port.opened.elapsed();
    Some(body(&mut port, now))
}

/// Twice the ticket, and one more if a handler should be woken.
fn encoded(ticket: Option<Ticket>, queue: &CallQueue) -> jint {
    ticket.map_or(NONE, |it| 2 * it.0 as jint + jint::from(queue.has_work()))
}

fn nanos(time: jlong) -> Duration {
    Duration::from_nanos(offset(time))
}

/// Makes a queue, and returns its handle, or 0.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_open<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    capacity: jint,
) -> jlong {
    guard(env, 0, |_| {
        let port = Port {
            queue: CallQueue::new(Duration::ZERO, capacity.try_into().unwrap_or(1)),
            opened: Instant::now(),
            reported_at: Duration::ZERO,
            handlers: 0,
            terms_tag: 0,
        };
        let handle = NEXT_HANDLE.fetch_add(1, Relaxed);
        let mut queues = QUEUES.write().unwrap_or_else(PoisonError::into_inner);
        queues.insert(handle, Arc::new(Mutex::new(port)));
        Ok(handle)
    })
}

/// Frees a queue.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_close<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
) {
    guard(env, (), |_| {
        let mut queues = QUEUES.write().unwrap_or_else(PoisonError::into_inner);
        queues.remove(&handle);
        Ok(())
    });
}

/// The lane of a protocol's method.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_lane<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    protocol: JString<'a>,
    method: JString<'a>,
) -> jint {
    guard(env, 0, |env| {
        let lane = Lane::of(&text(env, &protocol)?, &text(env, &method)?);
        Ok(LANES.iter().position(|&it| it == lane).unwrap_or(0) as jint)
    })
}

/// The id under which a user's calls with this caller context are queued.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_identify<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    user: JString<'a>,
    context: JString<'a>,
) -> jint {
    guard(env, 0, |env| {
        let caller = Caller {
            user: text(env, &user)?,
            job: application_in(&text(env, &context)?).map(String::from),
        };
        let id = with_port(handle, |port, now| port.queue.identify(now, caller));
        Ok(id.map_or(0, |it| it.0 as jint))
    })
}

/// Queues a call.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_offer<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    caller: jint,
    lane: jint,
    may_back_off: jboolean,
) -> jint {
    guard(env, FAULT, |_| {
        let caller = CallerId(caller as usize);
        let lane = LANES.get(lane as usize).copied().unwrap_or(Lane::Job);
        let outcome = with_port(handle, |Port { queue, .. }, now| {
            let if_full = match may_back_off && queue.state() == State::Sharing {
                true => IfFull::BackOff,
                false => IfFull::Block,
            };
            match queue.on_call(now, caller, lane, if_full) {
                None if if_full == IfFull::BackOff => BACK_OFF,
                ticket => encoded(ticket, queue),
            }
        });
        Ok(outcome.unwrap_or(FAULT))
    })
}

/// Ends the call `done`, unless that is negative, and gives the next one.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_next<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    done: jint,
    lock_wait_ns: jlong,
) -> jint {
    guard(env, FAULT, |_| {
        let outcome = with_port(handle, |Port { queue, .. }, now| {
            if let Ok(done) = done.try_into() {
                queue.on_done(now, Ticket(done), nanos(lock_wait_ns));
                if queue.should_give_way(now) {
                    return GIVE_WAY;
                }
            }
            encoded(queue.poll(now), queue)
        });
        Ok(outcome.unwrap_or(FAULT))
    })
}

/// Lets time pass. Returns whether a handler should be woken.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_tick<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    handlers: jint,
    cpu_wait_ns: jlong,
) -> jboolean {
    guard(env, true, |_| {
        let has_work = with_port(handle, |port, now| {
            port.handlers = handlers.try_into().unwrap_or(0);
            (port.queue).on_tick(now, port.handlers as usize, nanos(cpu_wait_ns));
            port.queue.has_work()
        });
        Ok(has_work.unwrap_or(true))
    })
}

/// The next report for the broker, in JSON, or null.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_report<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    node: JString<'a>,
    number: jint,
) -> JString<'a> {
    guard(env, JString::default(), |env| {
        let node = text(env, &node)?;
        let taken = with_port(handle, |port, now| {
            let interval = now - std::mem::replace(&mut port.reported_at, now);
            let report = CallReport {
                node,
                port: number.try_into().unwrap_or(0),
                age_ms: now.as_millis() as u64,
                terms_tag: port.terms_tag,
                state: call_messages::state(port.queue.state()),
                handlers: port.handlers,
                depth: port.queue.depth() as u32,
                waiting: port.queue.waiting() as u32,
                interval_ms: interval.as_millis() as u64,
                callers: Vec::new(),
            };
            (report, port.queue.take_accounts())
        });
        let json = taken.and_then(|(report, accounts)| {
            let callers = call_messages::callers(accounts);
            serde_json::to_string(&CallReport { callers, ..report }).ok()
        });
        json.map_or(Ok(JString::default()), |json| env.new_string(json))
    })
}

/// Takes the broker's answer. Returns null, or what is wrong with it.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_CallBridge_answer<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    handle: jlong,
    json: JString<'a>,
) -> JString<'a> {
    guard(env, JString::default(), |env| {
        let answer: CallAnswer = match serde_json::from_str(&text(env, &json)?) {
            Ok(answer) => answer,
            Err(error) => return env.new_string(error.to_string()),
        };
        let (enforce, tag) = (answer.mode == Mode::Enforce, answer.terms_tag);
        let terms = answer.terms.map(call_messages::terms);
        with_port(handle, |port, now| {
            port.queue.on_terms(now, enforce, terms);
            port.terms_tag = tag;
        });
        Ok(JString::default())
    })
}
