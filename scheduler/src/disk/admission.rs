//! Where a request waits: parked behind its tenant's limit, in the fair queue, or ahead of that.

use std::time::Duration;

use super::{
    Direction, Disk, PageCache, StreamId, TenantId, Windows,
    flight::{Pattern, SPARE_SLOTS, Work},
};
use crate::rate::Rate;

/// A tenant that was served this lately has only paused, and may make up for it.
const PAUSE: Duration = Duration::from_secs(1);
/// How much disk time a tenant's urgent requests may take beyond its share.
const URGENT_BURST: Duration = Duration::from_millis(250);
/// Up to this size a request is small, whatever the disk.
const SMALL_BYTES: u64 = 128 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Fetch,
    WriteBack,
    Call,
    Sync,
}

impl Purpose {
    pub fn is_leased(self) -> bool {
        matches!(self, Self::Call | Self::Sync)
    }

    /// Buffered writes have met the limit already, when they were made.
    pub fn is_limited(self) -> bool {
        matches!(self, Self::Fetch | Self::Call)
    }
}

/// A stream's claim to a turn. The work is chosen when the turn comes, so that a stream which has
/// left, or has no more need, costs nothing.
#[derive(Debug, Clone, Copy)]
pub(super) struct Request {
    pub stream: StreamId,
    pub tenant: TenantId,
    pub purpose: Purpose,
    /// Whether it could backfill, when it was queued.
    pub small: bool,
    /// Its name to an ordering policy.
    pub ticket: u64,
}

impl<F: PageCache + Clone> Disk<F> {
    pub(super) fn limit(&self, tenant: TenantId) -> Option<&Rate> {
        self.tenants[tenant.0]
            .limit
            .as_ref()
            .filter(|_| self.tuning.enforce)
    }

    pub(super) fn request_window(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self.streams.get_mut(&id).filter(|it| !it.window_queued) else {
            return;
        };
        stream.window_queued = true;
        let (tenant, direction) = (stream.tenant, stream.direction());
        self.tenants[tenant.0].write_backs += u32::from(direction == Direction::Write);
        let purpose = match direction {
            Direction::Read => Purpose::Fetch,
            Direction::Write => Purpose::WriteBack,
        };
        self.admit(now, id, tenant, purpose);
    }

    pub(super) fn admit(
        &mut self,
        now: Duration,
        stream: StreamId,
        tenant: TenantId,
        purpose: Purpose,
    ) {
        let request = Request {
            stream,
            tenant,
            purpose,
            small: false,
            ticket: 0,
        };
        self.tenants[tenant.0].requests += 1;
        if purpose.is_limited() && self.limit(tenant).is_some() {
            let first = self.is_running(stream);
            let parked = &mut self.tenants[tenant.0].parked;
            parked.insert(if first { 0 } else { parked.len() }, request);
            self.unpark(now, tenant);
        } else {
            self.enqueue(now, request);
        }
    }

    /// Requests count against a limit when they are sent, so only one at a time is let through.
    pub(super) fn unpark(&mut self, now: Duration, id: TenantId) {
        while let Some(&request) = self.tenants[id.0].parked.front() {
            match self.limit(id) {
                Some(_) if self.tenants[id.0].limited_queued > 0 => return,
                Some(limit) if limit.due() > now => return self.wake_at_limit(id),
                _ => {}
            }
            self.tenants[id.0].parked.pop_front();
            self.enqueue(now, request);
        }
    }

    pub(super) fn wake_at_limit(&mut self, tenant: TenantId) {
        if let Some(limit) = self.limit(tenant) {
            self.limit_timers.insert((limit.due(), tenant));
        }
    }

    pub(super) fn run_limit_timers(&mut self, now: Duration) {
        while let Some(&(_, tenant)) = self.limit_timers.first().filter(|(due, _)| *due <= now) {
            self.limit_timers.pop_first();
            self.unpark(now, tenant);
            self.wake_writers(now, tenant);
        }
    }

    fn enqueue(&mut self, now: Duration, mut request: Request) {
        // Only now, so that tickets are in order of arrival however long a limit has parked it.
        request.ticket = self.orders.next_ticket();
        let id = request.tenant;
        let work = self.work(request, u64::MAX);
        let is_tiny = work.as_ref().is_some_and(|work| work.bytes <= SMALL_BYTES);
        request.small = work.is_some_and(|work| self.slots(&work) <= SPARE_SLOTS);
        self.small_queued += u32::from(request.small);
        let backlogged = self.queue.is_backlogged(id);
        let tenant = &mut self.tenants[id.0];
        tenant.limited_queued += u32::from(request.purpose.is_limited());
        if !backlogged {
            tenant.waiting_since = now;
        }
        let paused = tenant
            .last_served
            .is_some_and(|served| now < served + PAUSE);
        // A tenant's odd small request, such as a job reading its settings, need not sit out a run.
        let occasional = !paused && !backlogged && self.tuning.slots_by_size;
        let syncs_log = request.purpose == Purpose::Sync && tenant.logs.contains(&request.stream);
        let privileged = tenant.terms.latency.is_some() || occasional || syncs_log;
        if is_tiny && privileged && self.may_be_urgent(id) {
            return self.urgent.push_back(request);
        }
        self.note_queued(now, request);
        let running = self.is_running(request.stream);
        if paused || running {
            self.queue.resume(id, request);
        } else {
            self.queue.push(id, request);
        }
        if running || syncs_log {
            self.queue.put_newest_first(id);
        }
    }

    pub(super) fn may_be_urgent(&self, tenant: TenantId) -> bool {
        let burst_bytes = self.capacity.bytes_in(URGENT_BURST);
        self.tuning.policy.is_fair() && !self.queue.is_ahead_by(tenant, burst_bytes)
    }

    /// Whether another stream of the same tenant has the arm. That seek is the tenant's own doing.
    fn follows_sibling(&self, request: Request) -> bool {
        let is_sibling = |(last, _): (StreamId, u64)| {
            last != request.stream
                && (self.streams.get(&last)).is_some_and(|it| it.tenant == request.tenant)
        };
        self.seek.is_mechanical() && self.arm.is_some_and(is_sibling)
    }

    /// What a request would do now, in a window of `at_most_bytes`. `None` if it has no need any more.
    pub(super) fn work(&self, request: Request, at_most_bytes: u64) -> Option<Work> {
        if request.purpose.is_leased() {
            let mut work = self.call_work(request.stream)?;
            if self.is_merged(request, &work) {
                work.pattern = Pattern::Sequential;
            } else if work.pattern == Pattern::Sequential && self.follows_sibling(request) {
                work.pattern = Pattern::Seek;
            }
            return Some(work);
        }
        let stream = self.streams.get(&request.stream)?;
        let (range, bytes, scattered) = match &stream.windows {
            Windows::Read(_) if !self.is_paced(request.tenant) => return None,
            Windows::Read(reader) => {
                let window_bytes = self.read_sizes(request.tenant, false).window;
                let range = reader.next_window(window_bytes.min(at_most_bytes));
                (range.clone(), range.end - range.start, false)
            }
            Windows::Write(writer) => {
                let dirty =
                    writer.next_window(self.write_window_bytes(request.tenant).min(at_most_bytes));
                (dirty.range, dirty.bytes, dirty.scattered)
            }
        };
        let pattern = match stream.window_end == Some(range.start) {
            _ if scattered => Pattern::Scattered,
            true => Pattern::Sequential,
            false => Pattern::Seek,
        };
        (bytes > 0).then_some(Work {
            range,
            bytes,
            pattern,
        })
    }
}
