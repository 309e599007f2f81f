//! A stream's life: opening, reporting progress, closing, and being let go.

use std::{ops::Range, time::Duration};

use super::{Action, Direction, Disk, Lease, PageCache, Stream, StreamId, TenantId, Windows};
use crate::{KIB, read_ahead::ReadAhead, write_behind::WriteBehind};

impl<F: PageCache + Clone> Disk<F> {
    /// Opens a stream at the start of `range`. A reader stops at its end; a writer has none.
    pub fn open(
        &mut self,
        now: Duration,
        tenant: TenantId,
        direction: Direction,
        range: Range<u64>,
        file: F,
    ) -> StreamId {
        self.streams_opened += 1;
        let id = StreamId(self.streams_opened);
        let (position, state) = (range.start, &mut self.tenants[tenant.0]);
        state.streams.insert(id);
        let windows = match direction {
            Direction::Read => {
                self.open_readers += 1;
                Windows::Read(ReadAhead::new(range, state.last_read_bytes))
            }
            Direction::Write => {
                state.open_writers += 1;
                Windows::Write(WriteBehind::new(position))
            }
        };
        let stream = Stream {
            file,
            tenant,
            windows,
            call: position..position.saturating_add(1),
            scattered_bytes: 0,
            reserved_bytes: 0,
            granted: None,
            window_queued: false,
            window_end: None,
            lease: Lease::default(),
            closed_at: None,
        };
        self.streams.insert(id, stream);
        self.mark_active(now, tenant);
        self.pace(now, id);
        id
    }

    /// A stream has read or written everything before `call`, which is what it does next.
    pub fn on_progress(&mut self, now: Duration, id: StreamId, call: Range<u64>) {
        let Some(stream) = self.open_stream(id) else {
            return;
        };
        let was_waiting = stream
            .granted
            .is_some_and(|granted| granted < stream.call.end);
        let position = call.start.max(stream.call.start);
        let moved_bytes = position - stream.call.start;
        stream.call = position..call.end.max(position);
        let tenant = stream.tenant;
        match &mut stream.windows {
            Windows::Read(reader) => {
                let skipped = reader.skip_to(position);
                // A client gives up waiting before Hadoop's timeouts, and then reads by itself.
                if was_waiting && skipped > 0 {
                    self.charge_out_of_turn(tenant, skipped);
                }
                self.note_read(tenant, moved_bytes);
            }
            Windows::Write(writer) => {
                let written = writer.extend_to(position);
                self.on_dirtied(now, id, written, written);
            }
        }
        self.mark_active(now, tenant);
        self.pace(now, id);
    }

    /// A stream has moved `bytes` away from its position, in calls of which `seeks` jumped. For
    /// buffered writes, `dirtied` bounds them all; otherwise it is empty.
    pub fn on_scattered(
        &mut self,
        now: Duration,
        id: StreamId,
        bytes: u64,
        seeks: u32,
        dirtied: Range<u64>,
    ) {
        // A contended disk's budget stands for disk time, most of which such writes spend seeking.
        let seek_bytes = if self.is_contended() {
            self.seek_bytes()
        } else {
            0
        };
        let Some(stream) = self.open_stream(id) else {
            return;
        };
        let tenant = stream.tenant;
        if let (Windows::Write(writer), false) = (&mut stream.windows, dirtied.is_empty()) {
            let pages = (dirtied.end - dirtied.start).div_ceil(4 * KIB);
            let backlog_bytes = bytes.saturating_add(seek_bytes * pages.min(seeks.into()));
            writer.scatter(dirtied, backlog_bytes);
            stream.scattered_bytes = stream.scattered_bytes.saturating_add(bytes);
            self.on_dirtied(now, id, bytes, backlog_bytes);
        } else {
            self.note_read(tenant, bytes);
        }
        self.mark_active(now, tenant);
        self.pace(now, id);
    }

    /// A stream has ended. What it left unwritten stays on its tenant's account.
    pub fn close(&mut self, now: Duration, id: StreamId) {
        self.cancel_call(now, id);
        self.reserve(now, id, 0);
        let Some(stream) = self
            .streams
            .get_mut(&id)
            .filter(|it| it.closed_at.is_none())
        else {
            return;
        };
        stream.closed_at = Some(now);
        let tenant = &mut self.tenants[stream.tenant.0];
        tenant.held.remove(&id);
        tenant.logs.remove(&id);
        match &stream.windows {
            Windows::Read(reader) => {
                self.open_readers -= 1;
                // It counts until it is released.
                if tenant.open_readers() == 1 {
                    self.kernel_readahead.forget(stream.tenant);
                }
                let bytes = reader.bytes_read(stream.call.start);
                if bytes > 0 {
                    tenant.last_read_bytes = bytes;
                }
            }
            Windows::Write(_) => {
                tenant.open_writers -= 1;
                tenant.closed_writers += 1;
            }
        }
        let tenant = stream.tenant;
        self.pace(now, id);
        self.wake_writers(now, tenant);
    }

    pub(super) fn open_stream(&mut self, id: StreamId) -> Option<&mut Stream<F>> {
        self.streams
            .get_mut(&id)
            .filter(|stream| stream.closed_at.is_none())
    }

    /// Reconsiders one stream, after anything that may concern it.
    pub(super) fn pace(&mut self, now: Duration, id: StreamId) {
        match self.streams.get(&id).map(Stream::direction) {
            Some(Direction::Read) => self.pace_reader(now, id),
            Some(Direction::Write) => {
                self.plan_write_back(now, id);
                self.pace_writer(now, id);
            }
            None => {}
        }
    }

    pub(super) fn grant(&mut self, id: StreamId, until: u64) {
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        if stream.granted.replace(until) != Some(until) {
            self.actions.push_back(Action::Grant(id, until));
        }
    }

    pub(super) fn release(&mut self, id: StreamId) {
        let Some(stream) = self.streams.remove(&id) else {
            return;
        };
        let tenant = &mut self.tenants[stream.tenant.0];
        tenant.streams.remove(&id);
        tenant.closed_writers -= u64::from(stream.direction() == Direction::Write);
        self.actions.push_back(Action::Release(stream.file));
    }
}
