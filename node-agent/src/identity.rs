//! Whose I/O a stream is: what its client claims, checked against what the agent knows.

use std::{
    collections::BTreeMap,
    sync::Mutex,
    time::{Duration, Instant},
};

use ibis_protocol::{Tenant, socket::Open};
use ibis_settings::Settings;
use nix::unistd::{Uid, User};

use crate::policies::Policies;

const CLIENT_PREFIX: &str = "client:";
/// A client that has heard nothing for 0.4 s starts to doubt the agent.
const NAME_WITHIN: Duration = Duration::from_millis(150);
const KEEP_NAMES_FOR: Duration = Duration::from_secs(300);
const MAX_NAMES: usize = 100_000;

/// Who is at the other end of the socket.
#[derive(Debug)]
pub enum Caller {
    /// Root, the agent's own user or a daemon.
    Trusted,
    Other {
        uid: u32,
        name: Option<String>,
    },
}

/// Replaces what the caller may not claim.
///
/// Nobody gains by a name that is not theirs or that nobody has heard of: it stands for their user.
pub fn check_claims(policies: &Policies, caller: &Caller, open: &mut Open) {
    spell_plainly(&mut open.tenant);
    let name = open.tenant.as_str();
    let owner = policies.owner_of(&open.tenant);
    let is_client = name.starts_with(CLIENT_PREFIX);
    match caller {
        Caller::Trusted => {
            let user = open.user.as_deref().filter(|user| !user.is_empty());
            let false_claim = match is_client {
                true => !policies.admits_client(&open.tenant, user),
                false => owner.zip(user).is_some_and(|(owner, user)| owner != user),
            };
            if false_claim {
                open.tenant = user.map_or(String::new(), of_user).into();
            }
        }
        Caller::Other { uid, name: user } => {
            let is_theirs = user.as_deref().is_some_and(|user| match is_client {
                true => policies.lists_user(&open.tenant, user),
                false => owner == Some(user) || name == of_user(user),
            });
            // They may hold themselves back, but not a job or a service that others are part of.
            let asked = std::mem::take(&mut open.policy);
            if !is_theirs {
                open.tenant = format!("uid:{uid}").into();
                open.policy.limit_bytes_per_s = asked.limit_bytes_per_s;
            }
        }
    }
}

/// An application has one name, or each spelling of it would have a share.
pub fn spell_plainly(tenant: &mut Tenant) {
    if let Some(id) = tenant.application() {
        *tenant = id.into();
    }
}

fn of_user(user: &str) -> String {
    format!("user:{user}")
}

/// Whether an ordinary user's claim to this tenant could hold, so that their name is worth finding.
pub fn depends_on_user(tenant: &Tenant) -> bool {
    let name = tenant.as_str();
    name.starts_with(CLIENT_PREFIX) || name.starts_with("user:") || tenant.application().is_some()
}

/// The users of `ibis.agent.daemon-users` that exist here: the default list names the usual ones.
pub fn daemon_uids(settings: &Settings) -> Vec<u32> {
    let by_name = |name: &str| Some(User::from_name(name).ok()??.uid.as_raw());
    let listed = settings.agent.daemon_users.iter();
    listed
        .filter_map(|name| name.parse().ok().or_else(|| by_name(name)))
        .collect()
}

/// Unix users' names. The system may ask a directory server, so answers are kept.
#[derive(Debug)]
pub struct UserNames(Mutex<BTreeMap<u32, (Instant, Option<String>)>>);

pub static USER_NAMES: UserNames = UserNames(Mutex::new(BTreeMap::new()));

impl UserNames {
    /// An answer that comes too late serves the user's next stream.
    pub async fn of(&'static self, uid: u32) -> Option<String> {
        let known = self.0.lock().ok()?.get(&uid).cloned();
        let known = match known {
            Some((at, name)) if at.elapsed() < KEEP_NAMES_FOR => return name,
            stale => stale.and_then(|(_, name)| name),
        };
        let look_up = tokio::task::spawn_blocking(move || {
            let name = User::from_uid(Uid::from_raw(uid)).ok()?.map(|it| it.name);
            let mut names = self.0.lock().ok()?;
            if names.len() >= MAX_NAMES {
                names.clear();
            }
            names.insert(uid, (Instant::now(), name.clone()));
            name
        });
        let answer = tokio::time::timeout(NAME_WITHIN, look_up).await;
        answer.ok().and_then(Result::ok).flatten().or(known)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ibis_protocol::{Direction, JobPolicy, Kind};
    use ibis_settings::Source;
    use serde_json::json;

    use super::*;

    const JOB: &str = "application_1_0001";

    fn checked(caller: &Caller, tenant: &str, user: Option<&str>) -> (String, JobPolicy) {
        let source = Source::defaults()
            .define("ibis.tenant.client:hbase.users", "hbase")
            .define("ibis.tenant.client:etl.weight", "4")
            .define("ibis.agent.exempt", "client:logs");
        let mut policies = Policies::new(Arc::new(Settings::load(&source).unwrap()));
        let job = json!({"id": JOB, "name": "", "user": "ann", "queue": "", "weight": 8});
        let answer = json!({
            "sync": "periodic", "threshold_bytes": 0, "default_weight": 1, "jobs_tag": 1,
            "jobs": [job], "tenants": [],
        });
        policies.on_answer(1, serde_json::from_value(answer).unwrap());
        let mut policy = JobPolicy::default();
        (policy.weight, policy.limit_bytes_per_s) = ("9".parse().ok(), Some(1 << 20));
        let mut open = Open {
            tenant: tenant.to_owned().into(),
            policy,
            kind: Kind::Hdfs,
            direction: Direction::Read,
            position: 0,
            end: 0,
            fail_opens: 0,
            user: user.map(str::to_owned),
        };
        check_claims(&policies, caller, &mut open);
        (open.tenant.to_string(), open.policy)
    }

    #[test]
    fn a_daemon_s_caller_gets_only_names_that_can_be_its_own() {
        for (claim, user, tenant) in [
            (JOB, Some("ann"), JOB),
            (JOB, None, JOB),
            ("job_1_1", None, JOB),
            (JOB, Some("bob"), "user:bob"),
            ("client:hbase", Some("hbase"), "client:hbase"),
            ("client:hbase", Some("bob"), "user:bob"),
            ("client:hbase", None, "other"),
            ("client:etl", None, "client:etl"),
            ("client:logs", Some("bob"), "client:logs"),
            ("client:invented", Some("bob"), "user:bob"),
            ("client:invented", None, "other"),
            ("nightly", None, "nightly"),
        ] {
            assert_eq!(checked(&Caller::Trusted, claim, user).0, tenant, "{claim}");
        }
    }

    #[test]
    fn an_ordinary_user_names_only_what_is_theirs_and_sets_no_policy_for_it() {
        for (name, claim, granted) in [
            ("ann", JOB, true),
            ("bob", JOB, false),
            ("ann", "application_1_0002", false),
            ("ann", "user:ann", true),
            ("ann", "user:bob", false),
            ("hbase", "client:hbase", true),
            ("ann", "client:hbase", false),
            ("ann", "client:logs", false),
            ("ann", "background:recovery", false),
        ] {
            let caller = Caller::Other {
                uid: 7,
                name: Some(name.into()),
            };
            let (tenant, policy) = checked(&caller, claim, Some("ann"));
            assert_eq!(tenant, if granted { claim } else { "uid:7" }, "{name}");
            assert_eq!(policy.weight, None);
            assert_eq!(policy.limit_bytes_per_s.is_some(), !granted);
        }
    }
}
