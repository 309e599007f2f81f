//! The limits on connections, heads and bodies.

use std::{
    io::{Read, Write},
    net::TcpStream,
    thread,
    time::Duration,
};

use ibis_protocol::{
    CredentialRole,
    broker::{MODE_PATH, REPORTS_PATH},
};
use serde_json::json;

use crate::{Running, access::Credentials, agents::report, start};

/// Only ends a test that hangs.
const PATIENCE: Duration = Duration::from_secs(120);

impl Running {
    /// A broker that refuses need not read it all.
    fn begin(&self, text: &str) -> TcpStream {
        let mut socket = TcpStream::connect(self.address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let _ = socket.write_all(text.as_bytes());
        socket
    }
}

/// What came before the connection was closed or reset.
fn rest_of(mut socket: TcpStream) -> String {
    let mut answer = Vec::new();
    if let Err(error) = socket.read_to_end(&mut answer) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8(answer).unwrap()
}

#[test]
fn one_address_gets_a_quarter_of_the_connections_and_is_told_so() {
    let broker = start(&[("ibis.broker.max-connections", "8")]);
    let held = [broker.begin(""), broker.begin("")];
    let refusal = rest_of(broker.begin(""));
    assert!(refusal.contains(" 503 ") && refusal.contains("at most 2 connections"));
    drop(held);
    let is_served = |_| {
        thread::sleep(Duration::from_millis(10));
        rest_of(broker.begin("GET /v1/jobs HTTP/1.0\r\n\r\n")).contains(" 200 ")
    };
    assert!((0..3000).any(is_served));
}

#[test]
fn an_endless_head_is_cut_off() {
    let broker = start(&[]);
    let head = |bytes| format!("GET /v1/jobs HTTP/1.0\r\nCookie: {}", "x".repeat(bytes));
    assert!(rest_of(broker.begin(&(head(16 << 10) + "\r\n\r\n"))).contains(" 200 "));
    assert!(rest_of(broker.begin(&head(40 << 10))).contains(" 431 "));
}

#[test]
fn each_body_is_refused_by_its_length_before_it_is_sent() {
    let broker = start(&[]);
    for (route, most) in [
        ("PUT /v1/applications", 32 << 20),
        ("POST /v1/reports", 16 << 20),
        ("POST /v1/findings", 16 << 20),
        ("POST /v1/disks", 256 << 10),
        ("POST /v1/heat", 4 << 20),
        ("PUT /v1/mode", 4 << 20),
        ("POST /v1/overrides", 16 << 10),
        ("PUT /v1/jobs/application_1_1/declaration", 16 << 10),
    ] {
        let head = format!("{route} HTTP/1.0\r\nContent-Length: {}\r\n\r\n", most + 1);
        let answer = rest_of(broker.begin(&head));
        assert!(answer.contains(" 413 "), "{route}: {answer}");
        assert!(answer.contains(&format!("{most} bytes")), "{answer}");
    }
}

#[test]
fn a_body_of_no_stated_length_is_cut_off_too() {
    let broker = start(&[]);
    let head = "POST /v1/overrides HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\
        Transfer-Encoding: chunked\r\n\r\n";
    let pieces = "1\r\n \r\n".repeat((16 << 10) + 1);
    let answer = rest_of(broker.begin(&format!("{head}{pieces}")));
    assert!(answer.contains(" 413 "), "{answer}");
}

#[test]
fn deep_json_is_refused_and_long_names_are_cut() {
    let broker = start(&[]);
    let deep = format!(
        "{{\"tenant\": \"x\", \"policy\": {{\"weight\": {}",
        "[".repeat(9999)
    );
    let (status, reason) = broker.send("POST", "/v1/overrides", deep);
    assert!(status == 400 && reason.contains("recursion"), "{reason}");

    broker.report(report(&"n".repeat(9999), 1, &[]));
    let status: serde_json::Value = broker.get("/v1/cluster");
    assert_eq!(status["nodes"][0]["name"], json!("n".repeat(256) + "..."));
}

#[test]
fn a_mode_for_too_many_nodes_is_refused_whole() {
    let broker = start(&[]);
    let nodes = Vec::from_iter((0..=100_000).map(|at| format!("n{at}")));
    let (status, reason) = broker.send("PUT", MODE_PATH, json!({"mode": "off", "nodes": nodes}));
    assert!(
        status == 429 && reason.contains("at most 100000"),
        "{reason}"
    );
    assert_eq!(broker.report(report("n0", 1, &[])).order, None);
}

#[test]
fn strangers_large_bodies_crowd_out_only_each_other() {
    let credentials = Credentials::new();
    let broker = credentials.broker(&[]);
    let head = format!(
        "POST {REPORTS_PATH} HTTP/1.1\r\nHost: h\r\nConnection: close\r\nExpect: 100-continue\r\n\
         Content-Length: {}\r\n\r\n",
        16 << 20
    );
    let _held = [(); 16].map(|()| {
        let (mut socket, mut answer) = (broker.begin(&head), [0_u8; 12]);
        socket.read_exact(&mut answer).unwrap();
        assert_eq!(&answer, b"HTTP/1.1 100");
        socket
    });
    let refusal = rest_of(broker.begin(&head));
    assert!(refusal.contains(" 429 ") && refusal.contains("268435456"));

    broker.report(report("small", 1, &["x"]));
    let large = report("large", 1, &["x"]).to_string() + &" ".repeat(1 << 20);
    let secret = credentials.of(CredentialRole::Agent);
    let answer = broker.send_as(Some(&secret), "POST", REPORTS_PATH, large);
    assert_eq!(answer.0, 200);
}

#[test]
#[ignore = "make test-security"]
fn a_caller_that_stalls_loses_its_connection() {
    let broker = start(&[]);
    let stalled = [
        "",
        "GET /v1/jobs HT",
        "GET /v1/jobs HTTP/1.1\r\nHost: h\r\n\r\n",
        "POST /v1/reports HTTP/1.0\r\nContent-Length: 9\r\n\r\n{",
    ];
    let [silent, _, idle, slow] = stalled.map(|text| broker.begin(text)).map(rest_of);
    assert!(silent.is_empty() && idle.contains(" 200 ") && slow.contains(" 408 "));
}
