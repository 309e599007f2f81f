//! Between a call queue's terms and accounts, and the broker's messages.

use std::time::Duration;

use ibis_protocol::metadata::{
    CallReport, CallTerms, CallUse, CallerName, CallerReport, QueueState,
};
use ibis_scheduler::{
    QueueTree,
    metadata::{Account, JobTerms, State, Terms, Usage},
};

pub fn terms(terms: CallTerms) -> Terms {
    let jobs = terms.jobs.into_iter().map(|job| {
        let terms = JobTerms {
            user: job.user,
            queue: job.queue,
            weight: job.weight.into(),
        };
        (job.id.to_string(), terms)
    });
    let users = terms.users.into_iter();
    Terms {
        jobs: jobs.collect(),
        users: users.map(|(user, weight)| (user, weight.into())).collect(),
        default_weight: terms.default_weight.into(),
        queues: QueueTree::new(terms.queues.iter().map(|it| (it.path.as_str(), it.share))),
    }
}

pub fn state(state: State) -> QueueState {
    match state {
        State::Sharing => QueueState::Sharing,
        State::SwitchedOff => QueueState::SwitchedOff,
        State::Stale => QueueState::Stale,
    }
}

/// The busiest first.
pub fn callers(mut accounts: Vec<Account>) -> Vec<CallerReport> {
    let load = |usage: Usage| usage.served + usage.waited;
    accounts.sort_by_key(|it| std::cmp::Reverse((load(it.recent), load(it.total))));
    accounts.truncate(CallReport::MAX_CALLERS);
    accounts.into_iter().map(caller).collect()
}

fn caller(account: Account) -> CallerReport {
    let (user, job) = (account.caller.user, account.caller.job);
    let unconfirmed = job.is_some() && !account.is_confirmed;
    let tenant = job.unwrap_or_else(|| match user.as_str() {
        _ if account.is_daemons => "daemons".to_owned(),
        "" => "other".to_owned(),
        user => format!("user:{user}"),
    });
    CallerReport {
        name: CallerName {
            tenant: tenant.into(),
            user,
            unconfirmed,
        },
        weight: account.weight,
        waiting: account.waiting as u32,
        total: call_use(account.total),
        recent: call_use(account.recent),
    }
}

fn call_use(usage: Usage) -> CallUse {
    let micros = |time: Duration| time.as_micros() as u64;
    CallUse {
        calls: usage.calls,
        refused: usage.refused,
        served_us: micros(usage.served),
        waited_us: micros(usage.waited),
    }
}
