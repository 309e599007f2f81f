//! The rates and times of a job's policy, as people type them.

use std::{ops::RangeInclusive, time::Duration};

use crate::{
    error::excerpt,
    values::{self, GIB, KIB},
};

const RATES: RangeInclusive<u64> = 64 * KIB..=1024 * GIB;
const LATENCIES: RangeInclusive<Duration> = Duration::from_micros(100)..=Duration::from_secs(10);

/// Text that is no rate or time, or one past the limits. Its message gives a good example.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("\"{}\" is not {expected}", excerpt(.text))]
pub struct UnitError {
    text: String,
    expected: &'static str,
}

impl UnitError {
    /// What would have been right, for a message that shows the text itself.
    pub fn expectation(&self) -> String {
        format!("expected {}", self.expected)
    }
}

/// Bytes a second, from `300m`, `300MB/s` or `300 MiB/s`. Every unit is binary, as in Hadoop.
///
/// The limits are `64k` and `1t`.
pub fn parse_rate(text: &str) -> Result<u64, UnitError> {
    let trimmed = text.trim();
    let size = match trimmed.rsplit_once('/') {
        Some((size, per)) if is_second(per.trim()) => size.trim_end(),
        _ => trimmed,
    };
    values::size(RATES)(size).map_err(|_| UnitError {
        text: text.into(),
        expected: "a rate from 64k to 1t bytes a second, such as 300m or 300 MiB/s",
    })
}

fn is_second(unit: &str) -> bool {
    ["s", "sec", "second"].contains(&unit.to_ascii_lowercase().as_str())
}

/// A time in Hadoop's units, such as `20ms` or `500us`. A bare number is milliseconds.
///
/// The limits are `100us` and `10s`.
pub fn parse_latency(text: &str) -> Result<Duration, UnitError> {
    let time = values::latency(text.trim()).ok();
    time.filter(|time| LATENCIES.contains(time))
        .ok_or_else(|| UnitError {
            text: text.into(),
            expected: "a time from 100us to 10s, as a whole number and a unit, such as 20ms",
        })
}

/// Bytes, from `300m` or `300 MiB`. Every unit is binary. The limits are `1m` and `1p`.
pub fn parse_size(text: &str) -> Result<u64, UnitError> {
    values::size(1 << 20..=1 << 50)(text.trim()).map_err(|_| UnitError {
        text: text.into(),
        expected: "a size from 1m to 1p, such as 500g or 2 TiB",
    })
}

/// A time in Hadoop's units, such as `30m`. A bare number is seconds. The limits are `1s` and `30d`.
pub fn parse_time(text: &str) -> Result<Duration, UnitError> {
    values::time(text.trim()).map_err(|_| UnitError {
        text: text.into(),
        expected: "a time from 1s to 30d, as a whole number and a unit, such as 6h",
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_rate_is_binary() {
        for text in [
            "300m",
            "300M",
            "314572800",
            "300MB/s",
            "300 MiB/s",
            " 300 MB / sec ",
            "300m/S",
        ] {
            assert_eq!(parse_rate(text), Ok(300 << 20), "{text}");
        }
        for (text, rate) in [("64k", 65_536), ("1t", 1 << 40), ("1.5GB/s", 3 << 29)] {
            assert_eq!(parse_rate(text), Ok(rate), "{text}");
        }
    }

    #[test]
    fn a_bad_rate_is_refused_with_an_example() {
        for text in [
            "", "/s", "0", "300", "65535", "1025g", "-1m", "1,5m", "300Mbps", "300m/h", "3m/s/s",
            "NaN", "9e99",
        ] {
            let message = parse_rate(text).unwrap_err().to_string();
            assert!(message.contains("such as 300m"), "{text}: {message}");
        }
    }

    #[test]
    fn latencies_take_hadoops_units() {
        for (text, micros) in [
            ("20", 20_000),
            (" 20MS ", 20_000),
            ("100us", 100),
            ("10s", 10_000_000),
        ] {
            assert_eq!(parse_latency(text), Ok(Duration::from_micros(micros)));
        }
        for text in ["", "0", "99us", "10001", "-5ms", "1.5s", "5m", "soon"] {
            let message = parse_latency(text).unwrap_err().to_string();
            assert!(message.contains("such as 20ms"), "{text}: {message}");
        }
    }

    #[test]
    fn refused_text_cannot_drive_a_terminal() {
        let message = parse_rate("\u{1b}[2J\n").unwrap_err().to_string();
        assert!(!message.contains(char::is_control), "{message:?}");
    }
}
