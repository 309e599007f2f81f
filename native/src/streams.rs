//! The process's client and open streams. Java holds numbers, not pointers, so a stale handle is
//! harmless.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use ibis_client::{Client, Stream};
use nix::unistd::User;

/// Each stream has a lock of its own, so that a waiting one holds up no other.
type Shared = Arc<Mutex<Option<Stream>>>;

struct Table {
    client: Option<Client>,
    streams: BTreeMap<i64, Shared>,
    last_handle: i64,
}

static TABLE: Mutex<Table> = Mutex::new(Table {
    client: None,
    streams: BTreeMap::new(),
    last_handle: 0,
});

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn configure(socket: String, agent_user: &str) {
    let by_name = || Some(User::from_name(agent_user).ok()??.uid.as_raw());
    let agent_uid = if agent_user.is_empty() {
        None
    } else {
        agent_user.parse().ok().or_else(by_name)
    };
    lock(&TABLE).client = Some(Client::new(socket.into(), agent_uid));
}

pub fn client() -> Option<Client> {
    lock(&TABLE).client.clone()
}

pub fn insert(stream: Stream) -> i64 {
    let mut table = lock(&TABLE);
    table.last_handle += 1;
    let handle = table.last_handle;
    table
        .streams
        .insert(handle, Arc::new(Mutex::new(Some(stream))));
    handle
}

pub fn with<T>(handle: i64, action: impl FnOnce(&mut Stream) -> T) -> Option<T> {
    let shared = lock(&TABLE).streams.get(&handle).cloned()?;
    lock(&shared).as_mut().map(action)
}

pub fn remove(handle: i64) -> Option<Stream> {
    let shared = lock(&TABLE).streams.remove(&handle)?;
    lock(&shared).take()
}
