//! A real broker, over HTTP on loopback.

mod access;
mod agents;
mod blame;
mod disks;
mod golden;
mod heat;
mod limits;
mod namenodes;
mod openapi;
mod policies;

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    thread,
};

use ibis_broker::{Broker, Error};
use ibis_protocol::broker::{APPLICATIONS_PATH, JOBS_PATH, JobTable, MODE_PATH, OVERRIDES_PATH};
use ibis_settings::{Settings, Source};
use reqwest::blocking::Client;
use rustix::process::{Uid, geteuid};
use serde::de::DeserializeOwned;
use serde_json::json;
use tempfile::TempDir;
use tokio::sync::oneshot;

const MIB: u64 = 1 << 20;
const ANY_PORT: &str = "127.0.0.1:0";
/// Fails in `bind`, as another host's address does: it is link-local and names no link.
const ELSEWHERE: &str = "[fe80::1]:9891";

struct Running {
    address: SocketAddr,
    _stop_on_drop: oneshot::Sender<()>,
    _state: TempDir,
}

fn start(settings: &[(&str, &str)]) -> Running {
    start_at(&[ANY_PORT], settings).unwrap()
}

fn start_at(addresses: &[&str], settings: &[(&str, &str)]) -> Result<Running, Error> {
    let state = tempfile::tempdir().unwrap();
    let file = state.path().join("state.json");
    let source = Source::defaults().define("ibis.broker.state-file", file.to_str().unwrap());
    let source = settings
        .iter()
        .fold(source, |source, it| source.define(it.0, it.1));
    let mut settings = Settings::load(&source).unwrap();
    settings.broker.addresses = addresses.iter().map(|&address| address.into()).collect();
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().build().unwrap();
    let broker = runtime.block_on(Broker::bind(settings))?;
    let address = broker.address();
    let (stop, stopped) = oneshot::channel();
    thread::spawn(move || runtime.block_on(broker.serve(async { stopped.await.unwrap_or(()) })));
    Ok(Running {
        address,
        _stop_on_drop: stop,
        _state: state,
    })
}

impl Running {
    fn send(&self, method: &str, path: &str, body: impl ToString) -> (u16, String) {
        self.send_as(None, method, path, body)
    }

    fn send_as(
        &self,
        secret: Option<&str>,
        method: &str,
        path: &str,
        body: impl ToString,
    ) -> (u16, String) {
        let body = body.to_string();
        let (status, answer) = self.send_unchecked(secret, method, path, body.clone());
        openapi::check(method, path, &body, status, &answer);
        (status, answer)
    }

    fn send_unchecked(
        &self,
        secret: Option<&str>,
        method: &str,
        path: &str,
        body: String,
    ) -> (u16, String) {
        let client = Client::builder().no_proxy().build().unwrap();
        let url = format!("http://{}{path}", self.address);
        let mut request = client.request(method.parse().unwrap(), url).body(body);
        if let Some(secret) = secret {
            request = request.bearer_auth(secret);
        }
        let response = request.send().unwrap();
        (response.status().as_u16(), response.text().unwrap())
    }

    fn put(&self, body: impl ToString) -> (u16, String) {
        self.send("PUT", APPLICATIONS_PATH, body)
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> T {
        let (status, body) = self.send("GET", path, "");
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    fn table(&self) -> JobTable {
        self.get(JOBS_PATH)
    }
}

/// Sends a request as written, on a socket made by the calling thread.
fn exchange(address: SocketAddr, request: &str) -> String {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn a_report_becomes_the_table() {
    let broker = start(&[]);
    assert_eq!(broker.table().jobs, []);
    let report = json!({"applications": [
        {"id": "application_1_1", "user": "ann", "queue": "etl", "tags": ["ibis.weight=32"]},
        {"id": "application_1_2", "name": "é".repeat(999), "settings": {"ibis.job.weight": "8"}},
        {"id": "application_1_3", "settings": {"ibis.job.weight": "heavy"}},
        {"id": "application_1_4", "tags": ["ibis.weight=5000"], "from_a_later_version": true},
        {"id": "no id at all"},
    ]});
    let (status, _) = broker.send_unchecked(None, "PUT", APPLICATIONS_PATH, report.to_string());
    assert_eq!(status, 204);
    let jobs = broker.table().jobs;
    let granted: Vec<(f64, usize)> = (jobs.iter())
        .map(|job| (job.weight.into(), job.warnings.len()))
        .collect();
    assert_eq!(granted, [(32.0, 0), (8.0, 0), (1.0, 1), (1000.0, 1)]);
    assert_eq!((&*jobs[0].user, &*jobs[0].queue), ("ann", "etl"));
    assert_eq!(jobs[1].name.chars().count(), 259);
}

#[test]
fn a_refused_request_has_a_reason_and_changes_nothing() {
    let broker = start(&[]);
    broker.put(json!({"applications": [{"id": "application_1_1"}]}));
    for malformed in ["", "{}", "{\"applications\": 3}", &"[".repeat(9999)] {
        let (status, reason) = broker.put(malformed);
        assert_eq!(status, 400);
        assert!(reason.starts_with("expected JSON"), "{reason}");
    }
    let (status, reason) = broker.put(json!({"applications": vec![0; 100_001]}));
    assert!(status == 413 && reason.contains("100000"), "{reason}");

    let huge = format!("PUT {APPLICATIONS_PATH} HTTP/1.0\r\nContent-Length: 33554433\r\n\r\n");
    let answer = exchange(broker.address, &huge);
    assert!(answer.contains(" 413 ") && answer.contains("33554432"));

    let from_a_page = format!("POST {OVERRIDES_PATH} HTTP/1.0\r\nOrigin: null\r\n\r\n");
    assert!(exchange(broker.address, &from_a_page).contains(" 403 "));

    for (method, path, expected) in [("GET", "/v1", 404), ("DELETE", JOBS_PATH, 405)] {
        let (status, reason) = broker.send(method, path, String::new());
        assert!(status == expected && reason.contains(JOBS_PATH));
    }
    assert_eq!(broker.table().jobs.len(), 1);
}

#[test]
fn another_user_may_read_but_change_no_policy() {
    if !geteuid().is_root() {
        eprintln!("skipped: only root can make a socket as another user");
        return;
    }
    let broker = start(&[]);
    let address = broker.address;
    let as_nobody = thread::spawn(move || {
        rustix::thread::set_thread_uid(Uid::from_raw(65534)).unwrap();
        let ask = |route| {
            exchange(
                address,
                &format!("{route} HTTP/1.0\r\nContent-Length: 0\r\n\r\n"),
            )
        };
        let changes = [
            format!("PUT {APPLICATIONS_PATH}"),
            format!("PUT {MODE_PATH}"),
            format!("POST {OVERRIDES_PATH}"),
            format!("PUT {JOBS_PATH}/application_1_1/declaration"),
        ];
        (changes.map(ask), ask(format!("GET {JOBS_PATH}")))
    });
    let (changes, get) = as_nobody.join().unwrap();
    for put in changes {
        assert!(put.contains(" 403 ") && put.contains("uid 65534"), "{put}");
    }
    assert!(get.contains(" 200 "), "{get}");
}

#[test]
fn one_of_several_binds_locally_and_serves_once_it_has_a_report() {
    let broker = start_at(&[ELSEWHERE, ANY_PORT], &[]).unwrap();
    assert!(broker.address.ip().is_loopback());
    assert_eq!(broker.send("GET", JOBS_PATH, String::new()).0, 503);
    broker.put(json!({"applications": []}));
    assert_eq!(broker.table().jobs, []);
    assert!(matches!(
        start_at(&[ELSEWHERE], &[]),
        Err(Error::NoLocalAddress { .. })
    ));
}

#[test]
fn a_standby_takes_over_the_orders_in_a_shared_file() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("state.json");
    let shared = [("ibis.broker.state-file", file.to_str().unwrap())];
    let [active, standby] = [(); 2].map(|()| start_at(&[ELSEWHERE, ANY_PORT], &shared).unwrap());
    let report = json!({"applications": [{"id": "application_1_0001"}]});
    active.put(&report);
    let order = json!({"tenant": "application_1_0001", "policy": {"weight": 9}});
    assert_eq!(active.send("POST", OVERRIDES_PATH, order).0, 200);
    standby.put(&report);
    assert_eq!(f64::from(standby.table().jobs[0].weight), 9.0);
}

#[test]
fn a_taken_port_says_whether_a_broker_has_it() {
    let first = start(&[]);
    let second = start_at(&[&first.address.to_string()], &[]);
    assert!(matches!(second, Err(Error::AlreadyRunning(_))));

    let other = TcpListener::bind(ANY_PORT).unwrap();
    let address = other.local_addr().unwrap().to_string();
    let hang_up = thread::spawn(move || other.accept().map(drop));
    assert!(matches!(
        start_at(&[&address], &[]),
        Err(Error::PortTaken(_))
    ));
    hang_up.join().unwrap().unwrap();
}
