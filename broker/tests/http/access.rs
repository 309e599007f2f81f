//! Who may call what.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use ibis_access::{DEFAULT_NAME, Store};
use ibis_protocol::{
    CredentialRole::{self, Admin, Agent, Reader, ResourceManager},
    broker::{ACCESS_PATH, APPLICATIONS_PATH, AccessStatus, MODE_PATH, REPORTS_PATH},
};
use serde_json::json;
use tempfile::TempDir;

use crate::{ANY_PORT, ELSEWHERE, Running, agents::report, exchange, start, start_at};

const MASTER: &str = "the first job's own secret";
const OTHER_MASTER: &str = "the second job's own secret";
/// Well formed, and in no list.
const UNKNOWN: &str = "0123456789abcdef0123456789abcdef";
const NO_LOCAL_USER: (&str, &str) = ("ibis.security.trust-local-user", "false");

/// One credential for each role.
pub struct Credentials(TempDir);

impl Credentials {
    pub fn new() -> Self {
        let credentials = Self(tempfile::tempdir().unwrap());
        credentials.store().set_up(|_| None).unwrap();
        credentials.store().add(Reader, DEFAULT_NAME, None).unwrap();
        credentials
    }

    fn store(&self) -> Store {
        Store::at(self.0.path())
    }

    pub fn of(&self, role: CredentialRole) -> String {
        let text = fs::read_to_string(self.store().secret_file(role, DEFAULT_NAME));
        text.unwrap().trim().to_owned()
    }

    /// With two jobs running.
    pub fn broker(&self, settings: &[(&str, &str)]) -> Running {
        let mut settings = settings.to_vec();
        settings.push(("ibis.security.dir", self.0.path().to_str().unwrap()));
        let broker = start(&settings);
        let jobs = json!({"applications": [
            {"id": "application_1_1", "secrets": [MASTER]},
            {"id": "application_1_2", "secrets": [OTHER_MASTER]},
        ]});
        let secret = self.of(ResourceManager);
        let answer = broker.send_as(Some(&secret), "PUT", APPLICATIONS_PATH, jobs);
        assert_eq!(answer.0, 204, "{answer:?}");
        broker
    }
}

/// The callers that get past the guard. With no body, no route changes anything.
fn admitted(broker: &Running, credentials: &Credentials, route: &str) -> String {
    let roles = [Admin, Agent, Reader, ResourceManager];
    let mut callers = Vec::from_iter(roles.map(|it| (it.name(), Some(credentials.of(it)))));
    callers.extend([
        ("master", Some(MASTER.to_owned())),
        ("other-master", Some(OTHER_MASTER.to_owned())),
        ("unknown", Some(UNKNOWN.to_owned())),
        ("none", None),
    ]);
    let (method, path) = route.split_once(' ').unwrap();
    callers.retain(|(_, secret)| {
        let (status, answer) = broker.send_as(secret.as_deref(), method, path, "");
        assert!(
            secret
                .as_ref()
                .is_none_or(|it| !answer.contains(it.as_str()))
        );
        assert!([200, 400, 401, 403].contains(&status), "{route}: {answer}");
        status <= 400
    });
    match Vec::from_iter(callers.iter().map(|it| it.0)) {
        names if names.len() == 8 => "anybody".to_owned(),
        names => names.join(" "),
    }
}

#[test]
fn each_caller_is_allowed_only_its_own_part() {
    let credentials = Credentials::new();
    let brokers = ["changes", "agents", "all"]
        .map(|scope| credentials.broker(&[("ibis.security.authenticate", scope), NO_LOCAL_USER]));
    let (read, report) = (
        ["anybody", "anybody", "admin reader"],
        ["anybody", "agent", "agent"],
    );
    for (route, expected) in [
        ("GET /v1/jobs", read),
        ("GET /v1/cluster", read),
        ("GET /v1/blame", read),
        ("GET /v1/access", read),
        ("GET /v1/disks", read),
        ("GET /v1/heat", read),
        ("GET /", read),
        (
            "GET /v1/jobs/application_1_1",
            ["anybody", "anybody", "admin reader master"],
        ),
        ("PUT /v1/jobs/application_1_1/declaration", ["master"; 3]),
        ("PUT /v1/applications", ["resourcemanager"; 3]),
        ("POST /v1/reports", report),
        ("POST /v1/findings", report),
        ("POST /v1/disks", report),
        ("POST /v1/heat", report),
        ("POST /v1/metadata/reports", report),
        ("GET /v1/metadata/blame", read),
        ("GET /v1/metadata/metrics", read),
        ("POST /v1/overrides", ["admin"; 3]),
        ("PUT /v1/mode", ["admin"; 3]),
        ("GET /page/main.js", ["anybody"; 3]),
    ] {
        let found = brokers
            .each_ref()
            .map(|it| admitted(it, &credentials, route));
        assert_eq!(found, expected, "{route}");
    }
}

#[test]
fn the_broker_s_own_user_needs_no_credential_except_as_an_agent() {
    let credentials = Credentials::new();
    let broker = credentials.broker(&[("ibis.security.authenticate", "all")]);
    let local = "master other-master unknown none";
    for (route, expected) in [
        ("PUT /v1/mode", format!("admin {local}")),
        ("GET /v1/jobs", format!("admin reader {local}")),
        ("POST /v1/reports", "agent".to_owned()),
    ] {
        assert_eq!(admitted(&broker, &credentials, route), expected, "{route}");
    }
    let rebound = "GET /v1/jobs HTTP/1.0\r\nHost: other.example\r\n\r\n";
    assert!(exchange(broker.address, rebound).contains(" 401 "));
}

#[test]
fn a_browser_is_asked_for_a_password_that_can_only_read() {
    let credentials = Credentials::new();
    let broker = credentials.broker(&[("ibis.security.authenticate", "all"), NO_LOCAL_USER]);
    let asked = exchange(broker.address, "GET / HTTP/1.0\r\n\r\n");
    assert!(asked.contains("www-authenticate: Basic"), "{asked}");
    let ask = |route: &str, secret: &str| {
        let proof = BASE64_STANDARD.encode(format!("ann:{secret}"));
        let request = format!("{route} HTTP/1.0\r\nAuthorization: Basic {proof}\r\n\r\n");
        exchange(broker.address, &request)[9..12].to_owned()
    };
    assert_eq!(ask("GET /v1/cluster", &credentials.of(Reader)), "200");
    assert_eq!(ask("GET /v1/cluster", UNKNOWN), "401");
    assert_eq!(ask("PUT /v1/mode", &credentials.of(Admin)), "403");
}

#[test]
fn another_site_s_page_can_link_here_and_no_more() {
    let broker = start(&[]);
    let foreign = "Sec-Fetch-Site: cross-site";
    let link = format!("{foreign}\r\nSec-Fetch-Mode: navigate\r\nSec-Fetch-Dest: document");
    for (route, headers, status) in [
        ("GET /v1/blame", "Sec-Fetch-Site: same-origin", "200"),
        ("GET /", link.as_str(), "200"),
        ("GET /page/main.js", "Origin: http://127.0.0.1", "200"),
        ("GET /v1/blame", foreign, "403"),
        ("GET /v1/blame", "Sec-Fetch-Site: same-site", "403"),
        ("GET /v1/jobs", "Origin: http://other.example", "403"),
        ("POST /v1/overrides", link.as_str(), "403"),
        ("POST /v1/reports", "Origin: null", "403"),
        ("PUT /v1/mode", "Origin: http://127.0.0.1", "403"),
    ] {
        let answer = exchange(
            broker.address,
            &format!("{route} HTTP/1.0\r\n{headers}\r\n\r\n"),
        );
        assert_eq!(&answer[9..12], status, "{route} with {headers}");
        assert!(answer.contains("cross-origin-resource-policy: same-origin"));
        assert!(answer.contains("x-frame-options: DENY"));
    }
}

#[test]
fn agents_with_no_credential_or_an_old_one_are_named() {
    let credentials = Credentials::new();
    let old = credentials.of(Agent);
    credentials
        .store()
        .rotate(Agent, DEFAULT_NAME, None)
        .unwrap();
    let (new, broker) = (credentials.of(Agent), credentials.broker(&[]));
    for (node, secret) in [("a", UNKNOWN), ("b", old.as_str()), ("c", new.as_str())] {
        let answer = broker.send_as(Some(secret), "POST", REPORTS_PATH, report(node, 1, &[]));
        assert_eq!(answer.0, 200);
    }
    let status: AccessStatus = broker.get(ACCESS_PATH);
    assert_eq!(status.agents_without_credential, ["a"]);
    assert_eq!(status.agents_with_old_credential, ["b"]);
    assert_eq!(status.agents_without_tls, ["a", "b", "c"]);
}

#[test]
fn a_secret_that_anyone_can_read_is_not_accepted() {
    let credentials = Credentials::new();
    let file = credentials.store().secret_file(Admin, DEFAULT_NAME);
    fs::set_permissions(file, Permissions::from_mode(0o644)).unwrap();
    let broker = credentials.broker(&[NO_LOCAL_USER]);
    assert_eq!(admitted(&broker, &credentials, "PUT /v1/mode"), "");
    let warnings = broker.get::<AccessStatus>(ACCESS_PATH).warnings;
    assert!(warnings[0].contains("admin.secret"), "{warnings:?}");
}

#[test]
fn a_standby_that_knows_no_credential_still_sends_callers_on() {
    let standby = start_at(&[ELSEWHERE, ANY_PORT], &[NO_LOCAL_USER]).unwrap();
    assert_eq!(
        standby.send_as(Some(UNKNOWN), "PUT", MODE_PATH, "{}").0,
        503
    );
    assert_eq!(standby.put("{}").0, 403);
}
