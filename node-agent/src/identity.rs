//! Whose I/O a stream is: what its client claims, checked against what the agent knows.

use ibis_protocol::{Kind, Tenant, socket::Open};

use crate::policies::Policies;

const CLIENT_PREFIX: &str = "client:";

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

impl Caller {
    /// Whom a stream is known to be for.
    pub fn user<'a>(&'a self, open: &'a Open) -> Option<&'a str> {
        let user = match self {
            Self::Trusted => &open.user,
            Self::Other { name, .. } => name,
        };
        user.as_deref().filter(|user| !user.is_empty())
    }
}

/// What became of a claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Upheld,
    /// Its job is unlisted but may have just started, so it holds for now.
    Doubted,
    /// It stands for its user, or for `other`, until its job is listed.
    Suspended,
    Replaced,
}

impl Verdict {
    pub fn holds(self) -> bool {
        matches!(self, Self::Upheld | Self::Doubted)
    }

    pub fn may_change(self) -> bool {
        matches!(self, Self::Doubted | Self::Suspended)
    }
}

/// Replaces what the caller may not claim.
///
/// Nobody gains by a name that is not theirs or that nobody has heard of: it stands for their user.
pub fn check_claims(policies: &Policies, caller: &Caller, open: &mut Open) -> Verdict {
    spell_plainly(&mut open.tenant);
    let user = caller.user(open).map(str::to_owned);
    let user = user.as_deref();
    let Caller::Other { uid, .. } = caller else {
        let verdict = judge_for_daemon(policies, open, user);
        if !verdict.holds() {
            open.tenant = user.map_or_else(|| String::new().into(), of_user);
        }
        return verdict;
    };
    // They may hold themselves back, but not a job or a service that others are part of.
    let asked = std::mem::take(&mut open.policy);
    let by_uid = Tenant::from(format!("uid:{uid}"));
    let leaves_policy = open.tenant.user().is_some()
        && policies.has_policy(&by_uid)
        && !policies.has_policy(&open.tenant);
    if !leaves_policy && user.is_some_and(|user| is_theirs(policies, &open.tenant, user)) {
        return Verdict::Upheld;
    }
    let is_ruled = |by_name: &Tenant| policies.has_policy(by_name) && !policies.has_policy(&by_uid);
    let by_name = user.map(of_user).filter(is_ruled);
    open.tenant = by_name.unwrap_or(by_uid);
    // A limit of 0 is none.
    let most = policies.admins_policy(&open.tenant).limit_bytes_per_s;
    let is_tighter = |limit: &u64| most.is_none_or(|most| (1..most).contains(limit));
    open.policy.limit_bytes_per_s = asked.limit_bytes_per_s.filter(is_tighter);
    Verdict::Replaced
}

/// Whether a daemon's stream may name a job that a client made up. The others are the daemon's own
/// errands, and programs under `ibis run`.
pub fn is_hearsay(open: &Open) -> bool {
    matches!(open.kind, Kind::Hdfs | Kind::Shuffle | Kind::Spill)
}

fn judge_for_daemon(policies: &Policies, open: &Open, user: Option<&str>) -> Verdict {
    let tenant = &open.tenant;
    let is_unknown_job = tenant.application().is_some() && policies.job(tenant).is_none();
    let holds = match user {
        _ if tenant.as_str().starts_with(CLIENT_PREFIX) => policies.admits_client(tenant, user),
        // Even a moment's belief would be a way out of that policy.
        Some(user) if is_unknown_job && policies.has_policy(&of_user(user)) => {
            return Verdict::Suspended;
        }
        Some(user) if policies.is_unlisted(tenant) => {
            return match policies.believes(tenant, user) {
                true => Verdict::Doubted,
                false => Verdict::Suspended,
            };
        }
        Some(user) => policies.owner_of(tenant).is_none_or(|owner| owner == user),
        // There is nobody to distrust afterwards, so there is no moment's belief either.
        None if is_hearsay(open) && policies.is_disowned(tenant) => return Verdict::Suspended,
        None => true,
    };
    match holds {
        true => Verdict::Upheld,
        false => Verdict::Replaced,
    }
}

fn is_theirs(policies: &Policies, tenant: &Tenant, user: &str) -> bool {
    match tenant.as_str().starts_with(CLIENT_PREFIX) {
        true => policies.lists_user(tenant, user),
        false => policies.owner_of(tenant) == Some(user) || *tenant == of_user(user),
    }
}

/// An application has one name, or each spelling of it would have a share.
pub fn spell_plainly(tenant: &mut Tenant) {
    if let Some(id) = tenant.application() {
        *tenant = id.into();
    }
}

fn of_user(user: &str) -> Tenant {
    format!("user:{user}").into()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ibis_protocol::{Direction, JobPolicy, Kind};
    use ibis_settings::{Settings, Source};
    use serde_json::json;

    use super::*;

    const JOB: &str = "application_1_0001";

    fn without_broker() -> Policies {
        let source = Source::defaults()
            .define("ibis.tenant.client:hbase.users", "hbase")
            .define("ibis.tenant.client:etl.weight", "4")
            .define("ibis.tenant.user:capped.limit", "64k")
            .define("ibis.tenant.uid:8.limit", "64k")
            .define("ibis.tenant.uid:9.limit", "8m")
            .define("ibis.agent.exempt", "client:logs");
        Policies::new(Arc::new(Settings::load(&source).unwrap()))
    }

    fn list(policies: &mut Policies, id: &str) {
        let job = json!({"id": id, "name": "", "user": "ann", "queue": "", "weight": 8});
        let answer = json!({
            "sync": "periodic", "threshold_bytes": 0, "default_weight": 1, "jobs_tag": 1,
            "jobs": [job], "tenants": [],
        });
        policies.on_answer(1, serde_json::from_value(answer).unwrap());
    }

    fn checked(caller: &Caller, tenant: &str, user: Option<&str>) -> (String, JobPolicy) {
        let mut policies = without_broker();
        list(&mut policies, JOB);
        checked_by(&policies, caller, tenant, user)
    }

    fn checked_by(
        policies: &Policies,
        caller: &Caller,
        tenant: &str,
        user: Option<&str>,
    ) -> (String, JobPolicy) {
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
        check_claims(policies, caller, &mut open);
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
            ("client:etl", Some("capped"), "user:capped"),
            ("client:logs", Some("capped"), "user:capped"),
            ("application_1_0002", Some("bob"), "user:bob"),
            ("application_1_0002", None, "other"),
            ("client:invented", Some("bob"), "user:bob"),
            ("client:invented", None, "other"),
            ("nightly", None, "nightly"),
        ] {
            assert_eq!(checked(&Caller::Trusted, claim, user).0, tenant, "{claim}");
        }
    }

    #[test]
    fn with_no_user_a_job_counts_just_after_its_end_and_while_the_broker_cannot_say() {
        const NEXT: &str = "application_1_0002";
        let tenant =
            |policies: &Policies, claim| checked_by(policies, &Caller::Trusted, claim, None).0;
        let mut policies = without_broker();
        assert_eq!(tenant(&policies, NEXT), NEXT);
        list(&mut policies, JOB);
        assert_eq!(tenant(&policies, NEXT), "other");
        policies.on_silence();
        assert_eq!(tenant(&policies, NEXT), NEXT);
        list(&mut policies, NEXT);
        let claims = [JOB, NEXT, "application_1_0003"];
        assert_eq!(claims.map(|it| tenant(&policies, it)), [JOB, NEXT, "other"]);
    }

    #[test]
    fn a_user_with_a_policy_leaves_it_only_for_a_listed_job() {
        let tenants = |policies: &mut Policies| {
            ["bob", "capped"].map(|user| {
                policies.doubt(&JOB.to_owned().into(), user);
                checked_by(policies, &Caller::Trusted, JOB, Some(user)).0
            })
        };
        let mut policies = without_broker();
        assert_eq!(tenants(&mut policies), [JOB, "user:capped"]);
        list(&mut policies, "application_1_0002");
        assert_eq!(tenants(&mut policies), [JOB, "user:capped"]);
    }

    #[test]
    fn an_ordinary_user_can_neither_leave_nor_raise_the_admin_s_limit() {
        for (uid, name, tenant, limit) in [
            (7, "capped", "user:capped", None),
            (8, "ann", "uid:8", None),
            (9, "ann", "uid:9", Some(1 << 20)),
        ] {
            for claim in ["invented", &format!("user:{name}")] {
                let name = Some(name.to_owned());
                let (found, policy) = checked(&Caller::Other { uid, name }, claim, None);
                assert_eq!((found.as_str(), policy.limit_bytes_per_s), (tenant, limit));
            }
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
