//! A real broker, over HTTP on loopback.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    thread,
};

use ibis_broker::{Broker, Config, Error};
use ibis_protocol::broker::{APPLICATIONS_PATH, JOBS_PATH, JobTable};
use ibis_settings::{Settings, Source};
use reqwest::blocking::Client;
use rustix::process::{Uid, geteuid};
use serde_json::json;
use tokio::sync::oneshot;

const ANY_PORT: &str = "127.0.0.1:0";
/// Fails in `bind`, as another host's address does: it is link-local and names no link.
const ELSEWHERE: &str = "[fe80::1]:9891";

struct Running {
    address: SocketAddr,
    _stop_on_drop: oneshot::Sender<()>,
}

fn start(addresses: &[&str]) -> Result<Running, Error> {
    let mut config = Config::from(&Settings::load(&Source::defaults()).unwrap().broker);
    config.addresses = addresses.iter().map(|&address| address.into()).collect();
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().build().unwrap();
    let broker = runtime.block_on(Broker::bind(config))?;
    let address = broker.address();
    let (stop, stopped) = oneshot::channel();
    thread::spawn(move || runtime.block_on(broker.serve(async { stopped.await.unwrap_or(()) })));
    Ok(Running {
        address,
        _stop_on_drop: stop,
    })
}

impl Running {
    fn send(&self, method: &str, path: &str, body: String) -> (u16, String) {
        let client = Client::builder().no_proxy().build().unwrap();
        let url = format!("http://{}{path}", self.address);
        let request = client.request(method.parse().unwrap(), url).body(body);
        let response = request.send().unwrap();
        (response.status().as_u16(), response.text().unwrap())
    }

    fn put(&self, body: impl ToString) -> (u16, String) {
        self.send("PUT", APPLICATIONS_PATH, body.to_string())
    }

    fn table(&self) -> JobTable {
        let (status, body) = self.send("GET", JOBS_PATH, String::new());
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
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
    let broker = start(&[ANY_PORT]).unwrap();
    assert_eq!(broker.table().jobs, []);
    let report = json!({"applications": [
        {"id": "application_1_1", "user": "ann", "queue": "etl", "tags": ["ibis.weight=32"]},
        {"id": "application_1_2", "name": "é".repeat(999), "settings": {"ibis.job.weight": "8"}},
        {"id": "application_1_3", "settings": {"ibis.job.weight": "heavy"}},
        {"id": "application_1_4", "tags": ["ibis.weight=5000"], "from_a_later_version": true},
        {"id": "no id at all"},
    ]});
    assert_eq!(broker.put(report).0, 204);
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
    let broker = start(&[ANY_PORT]).unwrap();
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

    for (method, path, expected) in [("GET", "/", 404), ("DELETE", JOBS_PATH, 405)] {
        let (status, reason) = broker.send(method, path, String::new());
        assert!(status == expected && reason.contains(JOBS_PATH));
    }
    assert_eq!(broker.table().jobs.len(), 1);
}

#[test]
fn another_user_may_read_but_not_report() {
    if !geteuid().is_root() {
        eprintln!("skipped: only root can make a socket as another user");
        return;
    }
    let broker = start(&[ANY_PORT]).unwrap();
    let address = broker.address;
    let as_nobody = thread::spawn(move || {
        rustix::thread::set_thread_uid(Uid::from_raw(65534)).unwrap();
        let put = format!("PUT {APPLICATIONS_PATH} HTTP/1.0\r\nContent-Length: 0\r\n\r\n");
        let get = format!("GET {JOBS_PATH} HTTP/1.0\r\n\r\n");
        (exchange(address, &put), exchange(address, &get))
    });
    let (put, get) = as_nobody.join().unwrap();
    assert!(put.contains(" 403 ") && put.contains("uid 65534"), "{put}");
    assert!(get.contains(" 200 "), "{get}");
}

#[test]
fn one_of_several_binds_locally_and_serves_once_it_has_a_report() {
    let broker = start(&[ELSEWHERE, ANY_PORT]).unwrap();
    assert!(broker.address.ip().is_loopback());
    assert_eq!(broker.send("GET", JOBS_PATH, String::new()).0, 503);
    broker.put(json!({"applications": []}));
    assert_eq!(broker.table().jobs, []);
    assert!(matches!(
        start(&[ELSEWHERE]),
        Err(Error::NoLocalAddress { .. })
    ));
}

#[test]
fn a_taken_port_says_whether_a_broker_has_it() {
    let first = start(&[ANY_PORT]).unwrap();
    let second = start(&[&first.address.to_string()]);
    assert!(matches!(second, Err(Error::AlreadyRunning(_))));

    let other = TcpListener::bind(ANY_PORT).unwrap();
    let address = other.local_addr().unwrap().to_string();
    let hang_up = thread::spawn(move || other.accept().map(drop));
    assert!(matches!(start(&[&address]), Err(Error::PortTaken(_))));
    hang_up.join().unwrap().unwrap();
}
