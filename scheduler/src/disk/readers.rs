//! How far each reader may go, and when it needs a window.

use std::time::Duration;

use super::{Disk, PageCache, StreamId, UNLIMITED, Windows};

impl<F: PageCache + Clone> Disk<F> {
    pub(super) fn pace_reader(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self.streams.get(&id) else {
            return;
        };
        if stream.closed_at.is_some() {
            return self.release(id);
        }
        if !self.is_paced(stream.tenant) {
            return self.grant(id, UNLIMITED);
        }
        let sizes = self.read_sizes(stream.tenant, self.is_running(id));
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        let Windows::Read(reader) = &mut stream.windows else {
            return;
        };
        let is_cached = |range| stream.file.is_cached(range);
        let wants_window =
            !stream.window_queued && reader.plan(stream.call.clone(), sizes, is_cached);
        let ready = reader.ready();
        if wants_window {
            self.request_window(now, id);
        }
        self.grant(id, ready);
    }
}
