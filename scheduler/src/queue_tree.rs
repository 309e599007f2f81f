//! YARN's tree of queues, flattened into one weight for each job.
//!
//! A disk knows only flat weights. To make them act as a hierarchy, the service that the cluster
//! gives now is divided from the root down, max-min fairly: at each queue, a member that wants less
//! than its part keeps what it uses, and its siblings divide the rest. That gives each leaf a
//! *level*, the service that one unit of weight is due there. A job's flat weight is its own weight
//! times its leaf's level, so jobs of one queue keep their ratio.

use std::collections::BTreeMap;

const ROOT: usize = 0;
/// The leaf of all jobs whose queue is not a leaf of the tree.
const UNLISTED: usize = 1;
/// Of the largest sibling's share. A queue with no capacity still runs jobs on spare containers.
const LEAST_SHARE: f64 = 1e-3;
/// Every job waits now and then on a busy disk. One that gets less than this, for its weight, of what
/// another in its queue gets is held back by something else, and cannot use its part.
const LIGHT: f64 = 2.0 / 3.0;
/// A light job is taken to want this much of what it receives.
const HEADROOM: f64 = 1.25;

/// What a job has lately wanted of the cluster's disks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Demand {
    /// Nothing.
    Idle,
    /// No more than it received, or than its limit allows.
    Met {
        /// What it received.
        bytes_per_s: f64,
    },
    /// More than it received: it waited for a disk. Only a little more, if it is far behind its queue.
    Unmet {
        /// What it received.
        bytes_per_s: f64,
    },
}

/// One job's place in the tree.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Claim<'a> {
    /// Its queue's path, such as `root.etl.night`.
    pub queue: &'a str,
    /// Its weight against the other jobs of that queue. Positive and finite.
    pub weight: f64,
    /// What it wants.
    pub demand: Demand,
}

/// The queues, and each one's share against its siblings.
#[derive(Debug, Clone, PartialEq)]
pub struct QueueTree {
    /// A parent comes before its children.
    queues: Vec<Queue>,
}

#[derive(Debug, Clone, PartialEq)]
struct Queue {
    parent: usize,
    share: f64,
    children: BTreeMap<String, usize>,
}

/// A job or a queue, as the queue that holds it sees it.
#[derive(Debug, Clone, Copy)]
struct Member {
    weight: f64,
    /// As a fraction of all service; infinite if unmet, and `None` if idle.
    wanted: Option<f64>,
}

impl Default for QueueTree {
    fn default() -> Self {
        Self::new([])
    }
}

impl QueueTree {
    /// From each queue's path and share, in any order and any unit.
    ///
    /// A parent that is not given has the share 1. A share that is not a positive number counts as
    /// a thousandth of the largest sibling's.
    pub fn new<'a>(shares: impl IntoIterator<Item = (&'a str, f64)>) -> Self {
        let mut tree = Self {
            queues: vec![Queue::under(ROOT), Queue::under(ROOT)],
        };
        for (path, share) in shares {
            let queue = names(path).fold(ROOT, |parent, name| tree.child(parent, name));
            tree.queues[queue].share = positive_or_zero(share);
        }
        for parent in 0..tree.queues.len() {
            tree.scale_children(parent);
        }
        // No unknown name is a better deal than a real queue.
        let top = tree.queues[ROOT].children.values();
        tree.queues[UNLISTED].share = top.map(|&it| tree.queues[it].share).fold(1.0, f64::min);
        tree
    }

    /// The weight that disks should give each job, in the order of `claims`.
    ///
    /// The jobs that wait keep the sum of their weights, so with one queue in use nothing changes,
    /// and weights still mean the same against tenants outside YARN. An idle job gets a weight to
    /// start with, and takes nothing from the others.
    pub fn flat_weights(&self, claims: &[Claim<'_>]) -> Vec<f64> {
        let leaves: Vec<usize> = claims.iter().map(|claim| self.leaf(claim.queue)).collect();
        let jobs = members(claims, &leaves);
        let levels = self.levels(&leaves, &jobs);
        let (mut own, mut due) = (0.0, 0.0);
        for (job, &leaf) in jobs.iter().zip(&leaves) {
            if job.wanted == Some(f64::INFINITY) {
                own += job.weight;
                due += job.weight * levels[leaf];
            }
        }
        (jobs.iter().zip(&leaves))
            .map(|(job, &leaf)| job.weight * (levels[leaf] * own / due))
            .collect()
    }

    fn child(&mut self, parent: usize, name: &str) -> usize {
        let next = self.queues.len();
        let child = *(self.queues[parent].children.entry(name.into())).or_insert(next);
        if child == next {
            self.queues.push(Queue::under(parent));
        }
        child
    }

    /// Brings their shares between `LEAST_SHARE` and 1.
    fn scale_children(&mut self, parent: usize) {
        let children: Vec<usize> = self.queues[parent].children.values().copied().collect();
        let largest = (children.iter().map(|&it| self.queues[it].share)).fold(0.0, f64::max);
        for child in children {
            let share = &mut self.queues[child].share;
            *share = match largest > 0.0 {
                true => (*share / largest).max(LEAST_SHARE),
                false => 1.0,
            };
        }
    }

    fn leaf(&self, path: &str) -> usize {
        names(path)
            .try_fold(ROOT, |at, name| self.queues[at].children.get(name).copied())
            .filter(|&found| found != ROOT && self.queues[found].children.is_empty())
            .unwrap_or(UNLISTED)
    }

    /// For each queue that holds a job, the service that is due to a unit of weight in it.
    fn levels(&self, leaves: &[usize], jobs: &[Member]) -> Vec<f64> {
        let mut members = vec![Vec::new(); self.queues.len()];
        for (&leaf, &job) in leaves.iter().zip(jobs) {
            members[leaf].push(job);
        }
        for (index, queue) in self.queues.iter().enumerate().skip(1).rev() {
            if !members[index].is_empty() {
                let wanted = members[index].iter().filter_map(|member| member.wanted);
                let member = Member {
                    weight: queue.share,
                    wanted: wanted.reduce(|sum, more| sum + more),
                };
                members[queue.parent].push(member);
            }
        }
        let mut due = vec![1.0_f64; self.queues.len()];
        let mut levels = vec![0.0; self.queues.len()];
        for (index, queue) in self.queues.iter().enumerate() {
            if index != ROOT {
                due[index] = levels[queue.parent] * queue.share;
            }
            // A queue that wakes beside a much smaller sibling must not outweigh their parent.
            if queue.parent != ROOT {
                due[index] = due[index].min(due[queue.parent]);
            }
            if !members[index].is_empty() {
                // The floor keeps a chain of very small shares from rounding to nothing.
                levels[index] = level(due[index], &members[index]).max(1e-100);
            }
        }
        levels
    }
}

impl Queue {
    fn under(parent: usize) -> Self {
        Self {
            parent,
            share: 1.0,
            children: BTreeMap::new(),
        }
    }
}

/// The names on a path, below the root.
fn names(path: &str) -> impl Iterator<Item = &str> {
    let mut names = path.split('.').peekable();
    names.next_if_eq(&"root");
    names
}

fn positive_or_zero(number: f64) -> f64 {
    match number.is_finite() && number > 0.0 {
        true => number,
        false => 0.0,
    }
}

/// If there are any, at least one is unmet: while nobody waits, those that would be first stand in.
fn members(claims: &[Claim<'_>], leaves: &[usize]) -> Vec<Member> {
    let received = |claim: &Claim<'_>| match claim.demand {
        Demand::Idle => 0.0,
        Demand::Met { bytes_per_s } | Demand::Unmet { bytes_per_s } => {
            positive_or_zero(bytes_per_s)
        }
    };
    let total = claims.iter().map(received).sum::<f64>().max(1.0);
    let any_active = claims.iter().any(|claim| claim.demand != Demand::Idle);
    let level_of = |claim: &Claim<'_>| received(claim) / claim.weight;
    let mut best_levels = BTreeMap::new();
    for (claim, leaf) in claims.iter().zip(leaves) {
        if matches!(claim.demand, Demand::Unmet { .. }) {
            let best = best_levels.entry(leaf).or_insert(0.0);
            *best = level_of(claim).max(*best);
        }
    }
    let any_waits = !best_levels.is_empty();
    // One that has had nothing yet may want anything.
    let is_light = |claim: &Claim<'_>, leaf: &usize| {
        received(claim) > 0.0 && level_of(claim) < LIGHT * best_levels[leaf]
    };
    let member = |(claim, leaf): (&Claim<'_>, &usize)| Member {
        weight: claim.weight,
        wanted: match claim.demand {
            Demand::Idle if any_active => None,
            Demand::Met { .. } if any_waits => Some(received(claim) / total),
            Demand::Unmet { .. } if is_light(claim, leaf) => {
                Some(HEADROOM * received(claim) / total)
            }
            _ => Some(f64::INFINITY),
        },
    };
    claims.iter().zip(leaves).map(member).collect()
}

/// The service for a unit of weight, when `members` divide `service` max-min fairly.
///
/// If there is enough for all, the rest is due to the one that would run short first. If all are
/// idle, they are taken to start together.
fn level(mut service: f64, members: &[Member]) -> f64 {
    let mut active: Vec<(f64, f64)> = (members.iter())
        .filter_map(|member| Some((member.wanted?, member.weight)))
        .collect();
    active.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let Some((_, modest)) = active.split_last() else {
        return service / members.iter().map(|member| member.weight).sum::<f64>();
    };
    let mut weights: f64 = active.iter().map(|&(_, weight)| weight).sum();
    for &(wanted, weight) in modest {
        if wanted / weight >= service / weights {
            break;
        }
        service -= wanted;
        weights -= weight;
    }
    service / weights
}
