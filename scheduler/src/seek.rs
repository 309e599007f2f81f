//! What a seek costs, learned from the reads that the disk serves.
//!
//! A request's service time is the time since the device last finished anything, or since the
//! request was sent if that is later: its latency, less its wait behind others. Requests that
//! continue the previous one give the time for each byte, and what the rest take beyond that is the
//! seek. Medians keep out other programs' I/O, and the stop and go of a throttled volume.
//!
//! Writes show nothing: the filesystem places them where it likes, and the disk may cache them.

mod look;

use std::{collections::VecDeque, time::Duration};

use self::look::{Doubt, Look};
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
/// A disk does not lose an arm that it has shown, but a busy machine can report ends in bunches for
/// a while. So it takes up to this many ticks to overturn that.
const TICKS_TO_LOSE_ARM: u32 = 40;
const SAMPLES: usize = 64;
const ENOUGH_SAMPLES: usize = 6;
/// Up to this size the transfer is negligible beside a seek.
const SMALL_BYTES: u64 = 64 * KIB;

/// One read, as the device served it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Read {
    pub service: Duration,
    pub bytes: u64,
    pub continued: bool,
    /// A write's end is reported late, so its time may have gone to this read.
    pub beside_writes: bool,
}

#[derive(Debug)]
pub(crate) struct Seek {
    time: Duration,
    mechanical: bool,
    /// Whether neither reads nor a profile stand behind that.
    is_guess: bool,
    /// How many more ticks without a sign of the arm leave that verdict standing.
    trust_ticks: u32,
    /// Present once the kernel, a profile or a long spell of reads has suggested an arm.
    doubt: Option<Doubt>,
    look: Option<Look>,
    /// The median of `continued.seconds_per_byte`.
    usual_seconds_per_byte: Option<f64>,
    continued: Continued,
    /// Requests that did not continue the previous one.
    jumps: VecDeque<Read>,
    has_news: bool,
}

/// What requests took that continued the previous one.
#[derive(Debug, Default)]
struct Continued {
    seconds_per_byte: VecDeque<f64>,
    /// The small ones: on a network's volume, a round trip.
    small_seconds: VecDeque<f64>,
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
        let profiled = prior.filter(|&time| time >= MECHANICAL);
        let time = profiled.unwrap_or(guess);
        Self {
            time: time.min(LONGEST),
            mechanical: time >= MECHANICAL,
            is_guess: profiled.is_none(),
            trust_ticks: 0,
            doubt: (time >= MECHANICAL).then_some(Doubt::FRESH),
            look: None,
            usual_seconds_per_byte: None,
            continued: Continued::default(),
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

    /// Flash may call itself rotational, and a disk that is only written never says otherwise.
    pub fn has_shown_arm(&self) -> bool {
        self.mechanical && !self.is_guess
    }

    pub fn on_done(&mut self, read: Read) {
        self.has_news = true;
        if !read.continued {
            remember(&mut self.jumps, read);
        } else if read.bytes > SMALL_BYTES {
            let per_byte = read.service.as_secs_f64() / read.bytes as f64;
            remember(&mut self.continued.seconds_per_byte, per_byte);
        } else {
            remember(
                &mut self.continued.small_seconds,
                read.service.as_secs_f64(),
            );
        }
    }

    pub fn on_tick(&mut self) {
        self.end_fruitless_look();
        if !std::mem::take(&mut self.has_news) {
            return;
        }
        let is_doubted = !self.mechanical && self.doubt.is_some();
        if is_doubted && self.could_hide_seek() && self.is_doubt_due() {
            return self.look_for_arm_again();
        }
        self.usual_seconds_per_byte =
            quartiles(self.continued.seconds_per_byte.iter().copied()).map(|(_, median)| median);
        let threshold = MECHANICAL.as_secs_f64();
        match self.extras(CLEAR_TRANSFER, true) {
            // Noise can lift a median, but only an arm makes three jumps in four slow.
            Some((low, _)) if low >= threshold => self.on_arm_seen(),
            Some((_, median)) => match self.seek_in_bunches() {
                Some(time) => (self.time, self.look) = (time, None),
                None => self.on_no_arm_seen(median),
            },
            // Long requests cannot measure a seek, but they can show that there is none.
            None => {
                let plenty = self.jumps.len() >= 2 * ENOUGH_SAMPLES;
                let extras = self.extras(Duration::MAX, true).filter(|_| plenty);
                if let Some((_, median)) = extras.filter(|it| it.1 < threshold / 2.0) {
                    self.on_no_arm_seen(median);
                }
            }
        }
    }

    fn could_hide_seek(&self) -> bool {
        let seconds = quartiles(self.jumps.iter().map(|it| it.service.as_secs_f64()));
        seconds.is_some_and(|(low, _)| low >= FIRST_GUESS.as_secs_f64())
            || (self.mean_small_jump()).is_some_and(|mean| mean >= MECHANICAL.as_secs_f64())
    }

    fn is_doubt_due(&mut self) -> bool {
        self.doubt.as_mut().is_some_and(Doubt::is_due_after_tick)
    }

    /// Reads that continued beside unscheduled I/O, or on a busy CPU, seem as slow as jumps. Only runs
    /// and the share order bring better ones, and only a disk with an arm gets those.
    fn look_for_arm_again(&mut self) {
        self.look = Some(Look::new(self.time, std::mem::take(&mut self.continued)));
        self.usual_seconds_per_byte = None;
        (self.mechanical, self.is_guess, self.time) = (true, true, FIRST_GUESS);
    }

    fn end_fruitless_look(&mut self) {
        if let Some(look) = self.look.take_if(Look::is_over_after_tick) {
            (self.mechanical, self.time, self.continued) = (false, look.time, look.continued);
        }
    }

    /// Small calls may report their ends in bunches, so that most seem to take no time. Their mean
    /// still has the seeks. Losing the arm then would last, since cheaper calls go in larger bunches.
    fn seek_in_bunches(&self) -> Option<Duration> {
        if !self.mechanical {
            return None;
        }
        let mean = self.mean_small_jump()? - self.least_seconds();
        (mean >= MECHANICAL.as_secs_f64()).then(|| Duration::from_secs_f64(mean).min(LONGEST))
    }

    /// In seconds, if most jumps are small.
    fn mean_small_jump(&self) -> Option<f64> {
        let small = (self.jumps.iter()).filter(|it| it.bytes <= SMALL_BYTES && !it.beside_writes);
        let seconds = Vec::from_iter(small.map(|it| it.service.as_secs_f64()));
        (2 * seconds.len() > self.jumps.len())
            .then(|| seconds.iter().sum::<f64>() / seconds.len() as f64)
    }

    /// What even a small request takes without a seek.
    fn least_seconds(&self) -> f64 {
        quartiles(self.continued.small_seconds.iter().copied()).map_or(0.0, |(low, _)| low)
    }

    /// The quartiles of what jumps took beyond their transfer, in seconds.
    fn extras(&self, longest_transfer: Duration, beside_writes_too: bool) -> Option<(f64, f64)> {
        let least = self.least_seconds();
        let jumps = self
            .jumps
            .iter()
            .filter(|it| beside_writes_too || !it.beside_writes);
        quartiles(jumps.filter_map(|jump| {
            let transfer = self.usual_seconds_per_byte.map(|it| it * jump.bytes as f64);
            let transfer = match jump.bytes {
                ..=SMALL_BYTES => transfer.unwrap_or(0.0).max(least),
                _ => transfer?,
            };
            (transfer <= longest_transfer.as_secs_f64())
                .then_some((jump.service.as_secs_f64() - transfer).max(0.0))
        }))
    }

    fn on_arm_seen(&mut self) {
        let measured = self.extras(CLEAR_TRANSFER, false);
        self.time = match measured {
            Some((_, median)) => Duration::from_secs_f64(median).clamp(MECHANICAL, LONGEST),
            None if self.mechanical => self.time,
            None => FIRST_GUESS,
        };
        (self.mechanical, self.is_guess, self.look) = (true, false, None);
        // Times beside writes are too rough to earn trust.
        if measured.is_some_and(|(low, _)| low >= MECHANICAL.as_secs_f64()) {
            self.trust_ticks = (self.trust_ticks + 4).min(TICKS_TO_LOSE_ARM);
        }
        if self.trust_ticks == TICKS_TO_LOSE_ARM {
            self.doubt.get_or_insert(Doubt::FRESH);
        }
    }

    fn on_no_arm_seen(&mut self, median_seconds: f64) {
        if let Some(left) = self.trust_ticks.checked_sub(1) {
            self.trust_ticks = left;
        } else {
            (self.mechanical, self.look) = (false, None);
            self.time = Duration::from_secs_f64(median_seconds).min(MECHANICAL);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(ms: u64, bytes: u64, continued: bool) -> Read {
        Read {
            service: Duration::from_millis(ms),
            bytes,
            continued,
            beside_writes: false,
        }
    }

    /// A tick in which every read is a small jump of `ms`.
    fn jump(seek: &mut Seek, ms: u64, beside_writes: bool) -> (bool, u128) {
        (0..SAMPLES).for_each(|_| {
            seek.on_done(Read {
                beside_writes,
                ..read(ms, 4096, false)
            })
        });
        seek.on_tick();
        (seek.is_mechanical(), seek.time().as_millis())
    }

    #[test]
    fn an_arm_that_has_shown_itself_outlasts_a_spell_of_odd_times() {
        let mut seek = Seek::new(None, true);
        (0..10).for_each(|_| assert_eq!(jump(&mut seek, 8, false), (true, 8)));
        (0..40).for_each(|_| assert_eq!(jump(&mut seek, 0, false), (true, 8)));
        assert_eq!(jump(&mut seek, 0, false), (false, 0));
    }

    #[test]
    fn calls_that_end_in_bunches_deny_an_arm_only_if_their_mean_does() {
        let after_bunches = |gap_ms| {
            let mut seek = Seek::new(None, true);
            for ms in [0, 0, 0, gap_ms].repeat(SAMPLES) {
                seek.on_done(read(ms, 4096, false));
            }
            seek.on_tick();
            (seek.is_mechanical(), (seek.time().as_micros() + 500) / 1000)
        };
        assert_eq!([32, 4].map(after_bunches), [(true, 8), (false, 0)]);
    }

    #[test]
    fn a_volume_that_takes_as_long_for_any_small_call_has_no_arm() {
        let after_calls = |continuing_ms| {
            let mut seek = Seek::new(None, true);
            (0..SAMPLES).for_each(|_| seek.on_done(read(continuing_ms, 4096, true)));
            jump(&mut seek, 5, false).0
        };
        assert_eq!([1, 5].map(after_calls), [true, false]);
    }

    #[test]
    fn reads_beside_writes_show_an_arm_but_not_its_time() {
        let mut seek = Seek::new(None, false);
        assert_eq!(jump(&mut seek, 70, true), (true, 6));
        assert_eq!(jump(&mut seek, 8, false), (true, 8));
        assert_eq!(jump(&mut seek, 70, true), (true, 8));
    }

    /// What is learned from 1 MiB windows that take these times, in turn.
    fn learn(continuing_ms: &[u64], jumping_ms: &[u64]) -> (bool, u128) {
        let mut seek = Seek::new(None, true);
        for (times, continued) in [(continuing_ms, true), (jumping_ms, false)] {
            for &ms in times.iter().cycle().take(100) {
                seek.on_done(read(ms, 1 << 20, continued));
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
            seek.on_done(read(ms, MIB, true));
            seek.on_done(read(8, 0, false));
        }
        seek.on_tick();
        assert!(seek.in_bytes().unwrap().abs_diff(MIB / 2) <= 1);
    }

    /// Whether it has an arm at each tick, after a spell in which every 1 MiB window took `jump_ms`.
    /// Windows continue only in runs, and then take `continuing_ms`.
    fn arms_after_alike_times(rotational: bool, jump_ms: u64, continuing_ms: u64) -> Vec<bool> {
        let mut seek = Seek::new(None, rotational);
        for continued in [true, false].repeat(SAMPLES) {
            seek.on_done(read(jump_ms, MIB, continued));
        }
        Vec::from_iter((0..2000).map(|_| {
            seek.on_tick();
            for rank in 0..10 {
                seek.on_done(match seek.is_mechanical() && rank > 0 {
                    true => read(continuing_ms, MIB, true),
                    false => read(jump_ms, MIB, false),
                });
            }
            seek.is_mechanical()
        }))
    }

    #[test]
    fn an_arm_that_other_io_hid_is_found_again() {
        let arms = arms_after_alike_times(true, 25, 17);
        assert_eq!(arms.iter().position(|&arm| arm), Some(8));
        assert!(arms[8..].iter().all(|&arm| arm));
    }

    #[test]
    fn a_missing_arm_is_looked_for_ever_more_seldom_and_never_on_fast_or_known_flash() {
        let looks = |rotational, ms| {
            let arms = arms_after_alike_times(rotational, ms, ms);
            Vec::from_iter((0..arms.len()).filter(|&tick| arms[tick]))
        };
        assert_eq!(looks(true, 10), [8, 41, 170, 683, 1196, 1709]);
        assert_eq!([looks(true, 3), looks(false, 10)], [[], []]);
    }

    #[test]
    fn an_arm_is_found_again_among_small_calls_whether_or_not_they_end_in_bunches() {
        for times_ms in [[8, 8, 8, 8], [0, 0, 0, 32]] {
            let mut seek = Seek::new(None, true);
            (0..SAMPLES).for_each(|_| seek.on_done(read(7, 4096, true)));
            let has_arm = |_: &u32| {
                for ms in times_ms.repeat(SAMPLES) {
                    seek.on_done(read(ms, 4096, false));
                }
                seek.on_tick();
                seek.is_mechanical()
            };
            assert!((0..40).filter(has_arm).eq(8..40), "{times_ms:?}");
        }
    }

    #[test]
    fn a_look_ends_if_no_read_continues() {
        let mut seek = Seek::new(None, true);
        (0..SAMPLES).for_each(|_| seek.on_done(read(10, MIB, true)));
        let has_arm = |_: &u32| {
            (0..SAMPLES).for_each(|_| seek.on_done(read(10, MIB, false)));
            seek.on_tick();
            seek.is_mechanical()
        };
        assert!((0..40).filter(has_arm).eq(8..16));
    }

    #[test]
    fn a_glimpse_of_an_arm_on_known_flash_starts_no_looks() {
        let mut seek = Seek::new(None, false);
        assert_eq!(jump(&mut seek, 70, true), (true, 6));
        for _ in 0..100 {
            for continued in [true, false].repeat(SAMPLES) {
                seek.on_done(read(10, MIB, continued));
            }
            seek.on_tick();
            assert!(!seek.is_mechanical());
        }
    }

    #[test]
    fn a_throttled_volume_and_a_noisy_ssd_have_no_arm() {
        assert_eq!(learn(&[1, 1, 1, 1, 96], &[1, 1, 1, 96]), (false, 0));
        assert_eq!(learn(&[2, 8, 14], &[1, 12, 15]), (false, 2));
    }
}
