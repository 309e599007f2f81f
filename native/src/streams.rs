//! The process's client and open streams. Java holds numbers, not pointers, so a stale handle is
//! harmless.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
};

use ibis_client::{Client, Herald, Stream, Tally, Waker};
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

pub static TALLY: Tally = Tally::new();
static HERALD: Mutex<Herald> = Mutex::new(Herald::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `agent_users` lists names or ids, with commas. Those that do not exist here are left out.
pub fn new_client(socket: String, agent_users: &str) -> Client {
    let by_name = |name| Some(User::from_name(name).ok()??.uid.as_raw());
    let users = agent_users.split(',').map(str::trim);
    let uids = users.filter_map(|user| user.parse().ok().or_else(|| by_name(user)));
    Client::new(socket.into(), uids)
}

pub fn configure(socket: String, agent_users: &str) {
    let client = new_client(socket, agent_users);
    lock(&TABLE).client = Some(client);
}

pub fn client() -> Option<Client> {
    lock(&TABLE).client.clone()
}

pub fn herald() -> MutexGuard<'static, Herald> {
    lock(&HERALD)
}

/// `None` while the process has no descriptor to spare.
pub fn waker() -> Option<&'static Waker> {
    static WAKER: OnceLock<Waker> = OnceLock::new();
    WAKER.get().or_else(|| {
        let waker = Waker::new().ok()?;
        Some(WAKER.get_or_init(|| waker))
    })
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
