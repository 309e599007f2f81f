//! What a seek costs, learned from the reads that the disk serves.
//!
//! A request's service time is the time since the device last finished anything, or since the
//! request was sent if that is later: its latency, less its wait behind others. Requests that
//! continue the previous one give the time for each byte, and what the rest take beyond that is the
//! seek. Medians keep out other programs' I/O, and the stop and go of a throttled volume.
//!
//! Writes show nothing: the filesystem places them where it likes, and the disk may cache them.

use std::{collections::VecDeque, time::Duration};

use crate::{KIB, MIB};

/// For a disk that calls itself rotational.
const FIRST_GUESS: Duration = Duration::from_millis(6);
/// No hard disk seeks faster, and no flash is as slow.
const MECHANICAL: Duration = Duration::from_millis(2);
const LONGEST: Duration = Duration::from_millis(30);
/// In a longer transfer, a seek is lost in the transfer's own variation.
const CLEAR_TRANSFER: Duration = Duration::from_millis(30);
/// The longest seek of a fast array. Reads that its cache answers would suggest more.
const MOST_BYTES: u64 = 16 * MIB;
const SAMPLES: usize = 64;
const ENOUGH_SAMPLES: usize = 6;
/// Up to this size the transfer is negligible beside a seek.
const SMALL_BYTES: u64 = 64 * KIB;

#[derive(Debug)]
pub(crate) struct Seek {
    time: Duration,
    mechanical: bool,
    /// The median of `seconds_per_byte`.
    usual_seconds_per_byte: Option<f64>,
    seconds_per_byte: VecDeque<f64>,
    /// Service seconds and bytes of requests that did not continue the previous one.
    jumps: VecDeque<(f64, u64)>,
    has_news: bool,
}

fn remember<T>(samples: &mut VecDeque<T>, sample: T) {
    if samples.len() == SAMPLES {
        samples.pop_front();
    }
    samples.push_back(sample);
}

/// The lower quartile and the median.
fn quartiles(samples: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    let mut sorted = Vec::from_iter(samples);
    sorted.sort_by(f64::total_cmp);
    (sorted.len() >= ENOUGH_SAMPLES).then(|| (sorted[sorted.len() / 4], sorted[sorted.len() / 2]))
}

impl Seek {
    pub fn new(prior: Option<Duration>, rotational: bool) -> Self {
        let guess = if rotational {
            FIRST_GUESS
        } else {
            Duration::ZERO
        };
        // A profile that wrongly denied an arm would stand: without runs, few requests continue.
        let time = prior.filter(|&time| time >= MECHANICAL).unwrap_or(guess);
        Self {
            time: time.min(LONGEST),
            mechanical: time >= MECHANICAL,
            usual_seconds_per_byte: None,
            seconds_per_byte: VecDeque::new(),
            jumps: VecDeque::new(),
            has_news: false,
        }
    }

    pub fn time(&self) -> Duration {
        self.time
    }

    /// What an arm's seek takes the place of, once reads have shown it. The disk's mean speed would
    /// give too little, the more so the more it seeks.
    pub fn in_bytes(&self) -> Option<u64> {
        let per_byte = self
            .usual_seconds_per_byte
            .filter(|&it| self.mechanical && it > 0.0)?;
        Some(((self.time.as_secs_f64() / per_byte) as u64).min(MOST_BYTES))
    }

    /// Whether the disk has an arm, and so gains from staying with one file for a while.
    pub fn is_mechanical(&self) -> bool {
        self.mechanical
    }

    pub fn on_done(&mut self, service: Duration, bytes: u64, continued: bool) {
        self.has_news = true;
        if !continued {
            remember(&mut self.jumps, (service.as_secs_f64(), bytes));
        } else if bytes > SMALL_BYTES {
            remember(
                &mut self.seconds_per_byte,
                service.as_secs_f64() / bytes as f64,
            );
        }
    }

    pub fn on_tick(&mut self) {
        if !std::mem::take(&mut self.has_news) {
            return;
        }
        let per_byte = quartiles(self.seconds_per_byte.iter().copied()).map(|(_, median)| median);
        self.usual_seconds_per_byte = per_byte;
        let extras = |longest_transfer: Duration| {
            quartiles(self.jumps.iter().filter_map(|&(seconds, bytes)| {
                let transfer = per_byte.or((bytes <= SMALL_BYTES).then_some(0.0))? * bytes as f64;
                (transfer <= longest_transfer.as_secs_f64())
                    .then_some((seconds - transfer).max(0.0))
            }))
        };
        let threshold = MECHANICAL.as_secs_f64();
        if let Some((low, median)) = extras(CLEAR_TRANSFER) {
            // Noise can lift a median, but only an arm makes three jumps in four slow.
            self.mechanical = low >= threshold;
            let longest = if self.mechanical { LONGEST } else { MECHANICAL };
            self.time = Duration::from_secs_f64(median).min(longest);
        } else if let Some((_, median)) = extras(Duration::MAX) {
            // Long requests cannot measure a seek, but they can show that there is none.
            if median < threshold / 2.0 && self.jumps.len() >= 2 * ENOUGH_SAMPLES {
                (self.mechanical, self.time) = (false, Duration::from_secs_f64(median));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is learned from 1 MiB windows that take these times, in turn.
    fn learn(continuing_ms: &[u64], jumping_ms: &[u64]) -> (bool, u128) {
        let mut seek = Seek::new(None, true);
        for (times, continued) in [(continuing_ms, true), (jumping_ms, false)] {
            for &ms in times.iter().cycle().take(100) {
                seek.on_done(Duration::from_millis(ms), 1 << 20, continued);
            }
        }
        seek.on_tick();
        (seek.is_mechanical(), (seek.time().as_micros() + 500) / 1000)
    }

    #[test]
    fn a_hard_disk_s_seek_shows_through_outliers() {
        assert_eq!(
            learn(&[16, 16, 17, 16, 90], &[25, 24, 25, 26, 400]),
            (true, 9)
        );
    }

    #[test]
    fn a_seek_is_priced_at_the_speed_between_seeks() {
        let mut seek = Seek::new(None, true);
        assert_eq!(seek.in_bytes(), None);
        for ms in [16, 16, 16, 90].repeat(5) {
            seek.on_done(Duration::from_millis(ms), MIB, true);
            seek.on_done(Duration::from_millis(8), 0, false);
        }
        seek.on_tick();
        assert!(seek.in_bytes().unwrap().abs_diff(MIB / 2) <= 1);
    }

    #[test]
    fn a_throttled_volume_and_a_noisy_ssd_have_no_arm() {
        assert_eq!(learn(&[1, 1, 1, 1, 96], &[1, 1, 1, 96]), (false, 0));
        assert_eq!(learn(&[2, 8, 14], &[1, 12, 15]), (false, 2));
    }
}
