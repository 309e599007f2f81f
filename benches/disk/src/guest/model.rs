//! When a modelled disk finishes each request.

use std::time::Duration;

use ibis_lab::MIB;
use ibis_protocol::Direction;

/// A request this close to the last one is on the same track.
const NEAR_BYTES: u64 = 256 << 10;
/// Requests up to this size are counted apart from those of streams.
const SMALL_BYTES: u64 = 8 << 10;

/// Equal channels that take requests first come, first served.
#[derive(Debug, Clone, Copy)]
pub struct Spec {
    pub channels: u32,
    pub channel_bytes_per_s: u64,
    pub per_request: Duration,
    pub seek: Duration,
    /// How the guest's kernel is set up for it, under every arm.
    pub max_request_bytes: u64,
    pub readahead_bytes: u64,
}

pub const HARD_DISK: Spec = Spec {
    channels: 1,
    channel_bytes_per_s: 60 * MIB,
    per_request: Duration::ZERO,
    seek: Duration::from_millis(8),
    max_request_bytes: MIB,
    readahead_bytes: 4 * MIB,
};

pub const SSD: Spec = Spec {
    channels: 4,
    channel_bytes_per_s: 25 * MIB,
    per_request: Duration::from_millis(1),
    seek: Duration::ZERO,
    max_request_bytes: MIB / 2,
    readahead_bytes: 2 * MIB,
};

impl Spec {
    pub fn service(&self, bytes: u64, seeks: bool) -> Duration {
        let transfer = Duration::from_secs_f64(bytes as f64 / self.channel_bytes_per_s as f64);
        self.per_request + self.seek * u32::from(seeks) + transfer
    }

    /// With every channel busy.
    pub fn requests_per_s(&self, bytes: u64, seeks: bool) -> f64 {
        f64::from(self.channels) / self.service(bytes, seeks).as_secs_f64()
    }
}

/// Seconds of the channels' time, by what they were spent on.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Busy {
    pub small_reads: f64,
    pub large_reads: f64,
    pub writes: f64,
}

pub struct Model {
    spec: Spec,
    free_at: Vec<Duration>,
    head: u64,
    pub busy: Busy,
    /// Off between trials, when requests take no time.
    pub timed: bool,
}

impl Model {
    pub fn new(spec: Spec) -> Self {
        let free_at = vec![Duration::ZERO; spec.channels as usize];
        Self {
            spec,
            free_at,
            head: 0,
            busy: Busy::default(),
            timed: false,
        }
    }

    /// Takes a request that arrives `now`, and returns when it is done.
    pub fn submit(
        &mut self,
        now: Duration,
        direction: Direction,
        offset: u64,
        bytes: u64,
    ) -> Duration {
        let Some(channel) = self.free_at.iter_mut().min().filter(|_| self.timed) else {
            return now;
        };
        let service = self
            .spec
            .service(bytes, offset.abs_diff(self.head) > NEAR_BYTES);
        self.head = offset + bytes;
        *match direction {
            Direction::Write => &mut self.busy.writes,
            _ if bytes <= SMALL_BYTES => &mut self.busy.small_reads,
            _ => &mut self.busy.large_reads,
        } += service.as_secs_f64();
        *channel = now.max(*channel) + service;
        *channel
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn finish_ms(spec: Spec, requests: &[(u64, u64)]) -> Vec<f64> {
        let mut model = Model {
            timed: true,
            ..Model::new(spec)
        };
        let mut submit = |&(offset, bytes)| {
            model.submit(Duration::ZERO, Direction::Read, offset * MIB, bytes * MIB)
        };
        requests
            .iter()
            .map(|request| (submit(request).as_secs_f64() * 1e3).round())
            .collect()
    }

    #[test]
    fn a_hard_disk_seeks_only_between_distant_requests() {
        assert_eq!(
            finish_ms(HARD_DISK, &[(0, 3), (3, 3), (90, 3)]),
            [50.0, 100.0, 158.0]
        );
    }

    #[test]
    fn an_ssd_serves_a_request_on_each_channel() {
        assert_eq!(finish_ms(SSD, &[(9, 1); 5]), [41.0, 41.0, 41.0, 41.0, 82.0]);
    }
}
