//! One node's side: what its tenants use, when that is worth a report, and what it has heard.

use std::{collections::BTreeMap, time::Duration};

use super::{
    Draw, HEARTBEAT, MAX_REPORTED_TENANTS, Overall, REFILL, ROUND, Report, Scheme, Service,
    Standing, Steering, Usage,
};

/// Bridges the gaps between a job's blocks and tasks.
const LINGER: Duration = Duration::from_secs(5);
/// A tenant that has left is dropped after this even if no broker has heard its last figures.
const GIVE_UP_AFTER: Duration = Duration::from_secs(15 * 60);
/// After this long with no broker, a node takes an equal part of each floor and cap.
const PARTS_HOLD_FOR: Duration = Duration::from_secs(4);
/// Tilts stay as they are through a restart or a failover, but no longer.
const TILTS_HOLD_FOR: Duration = Duration::from_secs(30);
/// A node that uses this much of its part of a cap would use more.
const PRESSING: f64 = 0.9;
/// Figures from other nodes are a round or two old. Correcting more at once would overshoot.
const GAIN: f64 = 0.4;

/// What a tenant did on one disk in one round.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Sample {
    /// What it read and wrote, cached or not.
    pub bytes: u64,
    /// Its disk time, in bytes.
    pub cost_bytes: u64,
    /// What counts against a cap.
    pub limited_bytes: u64,
    /// The time that its streams waited, summed.
    pub waited: Duration,
    /// Whether it has used the disk lately.
    pub active: bool,
    /// Whether tenants take turns there.
    pub contended: bool,
}

impl Sample {
    /// From running counts: what has been added since `earlier`.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            bytes: self.bytes.saturating_sub(earlier.bytes),
            cost_bytes: self.cost_bytes.saturating_sub(earlier.cost_bytes),
            limited_bytes: self.limited_bytes.saturating_sub(earlier.limited_bytes),
            waited: self.waited.saturating_sub(earlier.waited),
            ..*self
        }
    }

    /// Whether it would have used more of the disk.
    pub fn is_waiting(&self) -> bool {
        self.contended && self.waited >= ROUND / 10
    }
}

/// A tenant's cap and floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Rates {
    /// It gets no more.
    pub limit_bytes_per_s: Option<u64>,
    /// It gets this much if it asks for it.
    pub floor_bytes_per_s: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Sum {
    bytes: u64,
    cost_bytes: u64,
}

impl Sum {
    fn add(&mut self, bytes: u64, cost_bytes: u64) {
        self.bytes = self.bytes.saturating_add(bytes);
        self.cost_bytes = self.cost_bytes.saturating_add(cost_bytes);
    }
}

/// The round that is being added up.
#[derive(Debug, Default)]
struct Round {
    sum: Sum,
    limited_bytes: u64,
    disks: u32,
    contended_disks: u32,
    waiting: bool,
}

#[derive(Debug, Default)]
struct Stay {
    /// As the broker is told.
    told: Service,
    /// Since `told.usage` was worked out.
    untold: Sum,
    round: Round,
    last_round: Usage,
    last_seen: Duration,
    waiting_until: Duration,
    /// The first report that has its final figures.
    settled_in: Option<u64>,
    heard: Standing,
}

/// One agent's part in sharing the cluster. `K` names a tenant.
#[derive(Debug)]
pub struct Member<K> {
    node: u64,
    scheme: Scheme,
    started_at: Duration,
    sequence: u64,
    answered: u64,
    answered_at: Duration,
    stays: BTreeMap<K, Stay>,
    round_began: Duration,
    told_at: Duration,
    news_at: Duration,
    has_news: bool,
    silent_since: Option<Duration>,
    /// Until when the totals are not to be steered by.
    doubted_until: Duration,
    /// Whether the last answer lacked some nodes, and was set aside.
    awaits_totals: bool,
    /// Whether the last silence outlasted the tilts, so that the layout is the better start.
    has_lost_tilts: bool,
}

impl<K: Ord + Clone> Member<K> {
    /// `node` must be new for each run of each agent.
    pub fn new(now: Duration, node: u64, scheme: Scheme) -> Self {
        Self {
            node,
            scheme,
            started_at: now,
            sequence: 0,
            answered: 0,
            answered_at: now,
            stays: BTreeMap::new(),
            round_began: now,
            told_at: now,
            news_at: now,
            has_news: true,
            silent_since: None,
            doubted_until: now,
            awaits_totals: false,
            has_lost_tilts: false,
        }
    }

    /// Follows the cluster's setting.
    pub fn set_scheme(&mut self, scheme: Scheme) {
        self.scheme = scheme;
    }

    /// Notes that a tenant is here. Returns whether it is new, and so worth a report at once.
    pub fn meet(&mut self, now: Duration, tenant: &K, rates: Rates) -> bool {
        if let Some(stay) = self.stays.get_mut(tenant) {
            stay.last_seen = now;
            return false;
        }
        if self.stays.len() >= MAX_REPORTED_TENANTS {
            return false;
        }
        let unmeasured = |whole_bytes_per_s| Draw {
            whole_bytes_per_s,
            used_bytes_per_s: 0,
            pressing: true,
        };
        let usage = Usage {
            disks: 1,
            limit: rates.limit_bytes_per_s.map(unmeasured),
            floor: rates.floor_bytes_per_s.map(unmeasured),
            ..Usage::default()
        };
        let stay = Stay {
            told: Service {
                stay: self.sequence,
                bytes: 0,
                usage,
            },
            last_round: usage,
            last_seen: now,
            ..Stay::default()
        };
        self.stays.insert(tenant.clone(), stay);
        self.has_news = true;
        true
    }

    /// Takes one disk's part of the round, for each tenant that has streams or has done anything.
    pub fn add(&mut self, now: Duration, tenant: &K, sample: Sample) {
        self.meet(now, tenant, Rates::default());
        if let Some(Stay { round, .. }) = self.stays.get_mut(tenant) {
            round.sum.add(sample.bytes, sample.cost_bytes);
            round.limited_bytes = round.limited_bytes.saturating_add(sample.limited_bytes);
            round.disks += u32::from(sample.active);
            round.contended_disks += u32::from(sample.active && sample.contended);
            round.waiting |= sample.is_waiting();
        }
    }

    /// Ends the round. `rates_of` gives a tenant's rates for the whole cluster.
    pub fn end_round(&mut self, now: Duration, rates_of: impl Fn(&K) -> Rates) {
        let length = now.saturating_sub(std::mem::replace(&mut self.round_began, now));
        if self
            .silent_since
            .is_some_and(|it| now > it + PARTS_HOLD_FOR)
        {
            self.stays.values_mut().for_each(Stay::forget_others);
        }
        self.stays.retain(|_, stay| {
            let settled = stay.settled_in.is_some_and(|it| it <= self.answered);
            now < stay.last_seen + if settled { LINGER } else { GIVE_UP_AFTER }
        });
        let since_told = now.saturating_sub(self.told_at);
        let mut due = self.is_periodic();
        for (tenant, stay) in &mut self.stays {
            stay.end_round(now, length, rates_of(tenant));
            due |= stay.has_drifted(since_told, self.scheme);
        }
        if due {
            self.tell();
        }
    }

    fn tell(&mut self) {
        let length = self.round_began.saturating_sub(self.told_at);
        for stay in self.stays.values_mut() {
            let untold = std::mem::take(&mut stay.untold);
            stay.told.usage = stay.last_round;
            // The mean is the better guess for a steady tenant, but one that has left has left.
            if stay.last_round.disks > 0 {
                stay.told.usage.bytes_per_s = per_second(untold.bytes, length);
                stay.told.usage.cost_per_s = per_second(untold.cost_bytes, length);
            }
        }
        (self.told_at, self.news_at) = (self.round_began, self.round_began);
        self.has_news = true;
    }

    /// Floors and caps follow the load from second to second, whatever the scheme.
    fn is_periodic(&self) -> bool {
        let has_rates = |stay: &Stay| stay.told.usage.limit.or(stay.told.usage.floor).is_some();
        self.scheme == Scheme::Periodic || self.stays.values().any(has_rates)
    }

    /// Whether a report is due even though the last still waits for its answer.
    pub fn has_news(&self) -> bool {
        self.has_news
    }

    /// The next report. Send one after each round, unless one is waiting for its answer.
    pub fn report(&mut self, now: Duration, capacity_bytes_per_s: u64) -> Report<K> {
        if self.round_began + ROUND >= self.told_at + HEARTBEAT {
            self.tell();
        }
        self.sequence += 1;
        self.has_news = false;
        let patience = match self.is_periodic() {
            true => Duration::ZERO,
            false => (self.told_at.min(self.answered_at) + HEARTBEAT).saturating_sub(now),
        };
        let tenants = self.stays.iter_mut().map(|(tenant, stay)| {
            stay.settled_in.get_or_insert(self.sequence);
            (tenant.clone(), stay.told)
        });
        Report {
            tenants: tenants.collect(),
            node: self.node,
            sequence: self.sequence,
            age: now.saturating_sub(self.started_at),
            patience,
            capacity_bytes_per_s,
        }
    }

    /// Takes the answer to report number `sequence`, unless a later one has been answered.
    pub fn on_answer<'a>(
        &mut self,
        now: Duration,
        sequence: u64,
        standings: impl IntoIterator<Item = (&'a K, Standing)>,
    ) where
        K: 'a,
    {
        if sequence < self.answered {
            return;
        }
        if let Some(since) = self.silent_since {
            self.has_lost_tilts = now > since + TILTS_HOLD_FOR;
            self.doubted_until = now + REFILL;
        }
        (self.answered, self.answered_at, self.silent_since) = (sequence, now, None);
        self.has_lost_tilts &= self.doubts(now);
        self.awaits_totals = false;
        for (tenant, standing) in standings {
            if let Some(stay) = self.stays.get_mut(tenant) {
                // A quick restart fails no report, so only the broker can say that it is new.
                if standing.partial && stay.heard.nodes > 0 {
                    self.awaits_totals = true;
                    continue;
                }
                if standing.is_news_after(&stay.heard, self.scheme) {
                    self.news_at = now;
                }
                stay.heard = standing;
            }
        }
    }

    /// A report has failed.
    pub fn on_silence(&mut self, now: Duration) {
        if self.silent_since.is_none() && self.answered > 0 {
            (self.doubted_until, self.has_lost_tilts) = (now + TILTS_HOLD_FOR, false);
        }
        self.silent_since.get_or_insert(now);
        self.awaits_totals = false;
    }

    /// Whether a report that had a tenant in it has been answered, during its present stay.
    pub fn is_answered(&self, tenant: &K) -> bool {
        self.stays
            .get(tenant)
            .is_some_and(|stay| stay.told.stay < self.answered)
    }

    /// This node's part of a tenant's `whole` rates.
    pub fn part_of(&self, tenant: &K, whole: Rates) -> Rates {
        self.stays
            .get(tenant)
            .map_or(whole, |stay| stay.part_of(whole))
    }

    /// A tenant's service on this node in the last round, and on the others as last heard.
    pub fn overall(&self, tenant: &K) -> Overall {
        let of = |Stay {
                      last_round, heard, ..
                  }: &Stay| Overall {
            cost_per_s: last_round.cost_per_s as f64 + heard.cost_per_s as f64,
            disks: last_round.disks.saturating_add(heard.disks),
            contended_disks: (last_round.contended_disks).saturating_add(heard.contended_disks),
            spans_nodes: heard.nodes > 0,
            capped: last_round.limit.is_some_and(|draw| draw.pressing),
        };
        self.stays.get(tenant).map(of).unwrap_or_default()
    }

    fn doubts(&self, now: Duration) -> bool {
        self.awaits_totals || now < self.doubted_until
    }

    /// How this round's figures are to be used.
    pub fn steering(&self, now: Duration) -> Steering {
        match self.scheme {
            Scheme::None => Steering::Off,
            Scheme::Layout => Steering::Layout,
            _ if self.doubts(now) && self.has_lost_tilts => Steering::Layout,
            _ if self.doubts(now) => Steering::Hold,
            // The other nodes are correcting too, unheard, so old figures count for ever less.
            Scheme::Periodic | Scheme::Threshold(_) => {
                let rounds = now.saturating_sub(self.news_at).div_duration_f64(ROUND);
                Steering::Feedback(GAIN / rounds.max(1.0).sqrt())
            }
        }
    }
}

impl Stay {
    fn part_of(&self, whole: Rates) -> Rates {
        let equal = 1.0 / (f64::from(self.heard.nodes) + 1.0);
        let part = |rate, part: Option<f64>| (rate as f64 * part.unwrap_or(equal)) as u64;
        Rates {
            limit_bytes_per_s: (whole.limit_bytes_per_s).map(|it| part(it, self.heard.limit_part)),
            floor_bytes_per_s: (whole.floor_bytes_per_s).map(|it| part(it, self.heard.floor_part)),
        }
    }

    /// With no broker, the nodes that it was on take equal parts of its rates.
    fn forget_others(&mut self) {
        self.heard = Standing {
            nodes: self.heard.nodes,
            ..Standing::default()
        };
    }

    fn end_round(&mut self, now: Duration, length: Duration, whole: Rates) {
        let round = std::mem::take(&mut self.round);
        if round.sum.bytes > 0 {
            self.settled_in = None;
        }
        self.told.bytes = self.told.bytes.saturating_add(round.sum.bytes);
        self.untold.add(round.sum.bytes, round.sum.cost_bytes);

        let (part, cost_per_s) = (
            self.part_of(whole),
            per_second(round.sum.cost_bytes, length),
        );
        // What it took before the cap was set is no debt.
        let most = match self.last_round.limit {
            Some(draw) if Some(draw.whole_bytes_per_s) == whole.limit_bytes_per_s => u64::MAX,
            _ => part.limit_bytes_per_s.unwrap_or(0),
        };
        let limited = per_second(round.limited_bytes, length).min(most);
        let limit = whole
            .limit_bytes_per_s
            .zip(part.limit_bytes_per_s)
            .map(|(whole, part)| Draw {
                whole_bytes_per_s: whole,
                used_bytes_per_s: limited,
                pressing: limited > 0 && limited as f64 >= PRESSING * part as f64,
            });
        if round.waiting && !limit.is_some_and(|draw| draw.pressing) {
            self.waiting_until = now + LINGER;
        }
        self.last_round = Usage {
            bytes_per_s: per_second(round.sum.bytes, length),
            cost_per_s,
            disks: round.disks,
            contended_disks: round.contended_disks,
            waiting: round.disks > 0 && now < self.waiting_until,
            limit,
            floor: whole.floor_bytes_per_s.map(|whole| Draw {
                whole_bytes_per_s: whole,
                used_bytes_per_s: cost_per_s,
                pressing: round.waiting,
            }),
        };
    }

    /// Whether what the broker believes has become too wrong.
    fn has_drifted(&self, since_told: Duration, scheme: Scheme) -> bool {
        let (told, now) = (&self.told.usage, &self.last_round);
        let moved = told.disks.abs_diff(now.disks) > told.disks / 4;
        let believed = told.cost_per_s as f64 * since_told.as_secs_f64();
        let error = (self.untold.cost_bytes as f64 - believed).abs() as u64;
        let by_scheme = match scheme {
            // A fast disk's ordinary jitter is more than any sensible number of bytes.
            Scheme::Threshold(bytes) => moved || error > bytes.max(told.cost_per_s / 2),
            Scheme::Layout => moved,
            Scheme::Periodic | Scheme::None => false,
        };
        by_scheme
            || told.waiting != now.waiting
            || (told.disks == 0) != (now.disks == 0)
            || now.limit.or(now.floor).is_some()
    }
}

fn per_second(bytes: u64, length: Duration) -> u64 {
    (bytes as f64 / length.max(ROUND / 2).as_secs_f64()) as u64
}
