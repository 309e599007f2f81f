//! The exports behind `org.ibis.shim.NativePlacement`. Each falls back on Hadoop's own choice.
//!
//! Volumes come as their storage ids, with commas between, and semicolons between candidates. One
//! string crosses far sooner than arrays of them.

use std::{
    sync::{LazyLock, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use ibis_protocol::{
    Mode,
    disks::{ClusterDisks, DiskLoad},
};
use ibis_scheduler::placement::{DRAWS, Figures, Load, Placer, Sighting};
use jni::{
    EnvUnowned,
    objects::{JByteBuffer, JClass, JString},
    sys::{jboolean, jdouble, jint, jlong},
};

use crate::{
    arguments::{offset, text},
    guard::guard,
};

const UNREADABLE: jint = -1;

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
/// The NameNode's and the DataNode's, in case one JVM has both.
static PLACERS: LazyLock<[Mutex<Placer<String>>; 2]> = LazyLock::new(Default::default);

fn placer(of_datanode: jboolean) -> MutexGuard<'static, Placer<String>> {
    let placer = PLACERS[usize::from(of_datanode)].lock();
    placer.unwrap_or_else(PoisonError::into_inner)
}

fn sighting(disk: DiskLoad, age: Duration) -> Sighting<String> {
    let bytes = disk.read_bytes_per_second as f64 + disk.written_bytes_per_second as f64;
    let volumes = disk.volumes.into_iter().filter_map(|volume| {
        let fullness = volume.fullness();
        Some((volume.storage_id?, fullness))
    });
    Sighting {
        volumes: volumes.collect(),
        load: Load {
            busy: disk.busy,
            streams: disk.streams,
            queue: disk.queue,
            outside: disk.outside_bytes_per_second as f64 / bytes.max(1.0),
            hung: disk.hung,
        },
        age,
    }
}

/// The disks of the nodes that take part.
fn sightings(cluster: ClusterDisks, delay: Duration) -> impl Iterator<Item = Sighting<String>> {
    let nodes = cluster.nodes.into_iter();
    (nodes.filter(|it| it.placement && it.mode == Mode::Enforce)).flat_map(move |node| {
        let age = Duration::from_millis(node.age_ms) + delay;
        node.disks.into_iter().map(move |it| sighting(it, age))
    })
}

/// How many nodes to draw for each replica.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativePlacement_draws<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
) -> jint {
    guard(env, 1, |_| Ok(DRAWS as jint))
}

/// Takes the JSON at the start of a direct buffer, and returns how many of its disks count.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativePlacement_update<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    of_datanode: jboolean,
    json: JByteBuffer<'a>,
    length: jint,
    delay_ms: jlong,
) -> jint {
    guard(env, UNREADABLE, |env| {
        let now = EPOCH.elapsed();
        let start = env.get_direct_buffer_address(&json)?;
        let length = (env.get_direct_buffer_capacity(&json)?).min(offset(length.into()) as usize);
        // SAFETY: only the JVM knows this memory. It has that capacity, lives as long as `json`,
        // and is written only by our caller.
        let bytes = unsafe { std::slice::from_raw_parts(start, length) };
        let Ok(cluster) = serde_json::from_slice(bytes) else {
            return Ok(UNREADABLE);
        };
        let delay = Duration::from_millis(offset(delay_ms));
        let figures = Figures::new(now, sightings(cluster, delay));
        let disks = figures.disks();
        let old = placer(of_datanode).update(now, figures);
        drop(old);
        Ok(disks.try_into().unwrap_or(jint::MAX))
    })
}

/// The index of the candidate that gets a new replica.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativePlacement_place<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    of_datanode: jboolean,
    candidates: JString<'a>,
) -> jint {
    guard(env, 0, |env| {
        let text = text(env, &candidates)?;
        let candidates = Vec::from_iter(text.split(';').map(|it| Vec::from_iter(it.split(','))));
        Ok(placer(of_datanode).place(EPOCH.elapsed(), &candidates) as jint)
    })
}

/// Whether to try a writer's neighbours in place of its own node, which has these volumes.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativePlacement_shouldLeave<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    volumes: JString<'a>,
) -> jboolean {
    guard(env, false, |env| {
        let text = text(env, &volumes)?;
        let volumes = Vec::from_iter(text.split(','));
        Ok(placer(false).should_leave(EPOCH.elapsed(), &volumes))
    })
}

/// The index of the replica to read first.
#[unsafe(no_mangle)]
pub extern "system" fn Java_org_ibis_shim_NativePlacement_read<'a>(
    env: EnvUnowned<'a>,
    _: JClass<'a>,
    replicas: JString<'a>,
    chance: jdouble,
) -> jint {
    guard(env, 0, |env| {
        let text = text(env, &replicas)?;
        let replicas = Vec::from_iter(text.split(','));
        Ok(placer(false).read(EPOCH.elapsed(), &replicas, chance) as jint)
    })
}
