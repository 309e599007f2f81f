//! Hadoop's typed getters. `None` is where Hadoop throws or, for a boolean, takes the default.

use std::{collections::HashSet, time::Duration};

/// Java's `String.trim`, which knows nothing of Unicode spaces.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c| c <= ' ')
}

/// `getBoolean`.
pub(crate) fn boolean(text: &str) -> Option<bool> {
    trim(text).to_ascii_lowercase().parse().ok()
}

/// `getInt`.
pub(crate) fn integer(text: &str) -> Option<i32> {
    let text = trim(text).to_ascii_lowercase();
    if text.starts_with("0x") || text.starts_with("-0x") {
        return i32::from_str_radix(&text.replacen("0x", "", 1), 16).ok();
    }
    text.parse().ok()
}

/// `getLongBytes`.
pub(crate) fn long_bytes(text: &str) -> Option<i64> {
    let text = trim(text);
    match "kmgtpe".find(text.chars().last()?.to_ascii_lowercase()) {
        Some(index) => {
            let number: i64 = text[..text.len() - 1].parse().ok()?;
            number.checked_mul(1 << (10 * (index + 1)))
        }
        None => text.parse().ok(),
    }
}

/// `getTimeDuration`, for times that are not negative. A bare number counts in `own_unit`.
pub(crate) fn duration(text: &str, own_unit: Duration) -> Option<Duration> {
    const SECOND: u128 = 1_000_000_000;
    let units = [
        ("ns", 1),
        ("us", 1000),
        ("ms", 1_000_000),
        ("s", SECOND),
        ("m", 60 * SECOND),
        ("h", 3600 * SECOND),
        ("d", 86_400 * SECOND),
    ];
    let text = trim(text).to_ascii_lowercase();
    let (number, unit_ns) = units
        .iter()
        .find_map(|(suffix, unit_ns)| Some((text.strip_suffix(suffix)?, *unit_ns)))
        .unwrap_or((&text, own_unit.as_nanos()));
    let total_ns = u128::from(number.parse::<u64>().ok()?) * unit_ns;
    Some(Duration::from_nanos(total_ns.try_into().ok()?))
}

/// `getTrimmedStringCollection`: split at commas and newlines, without blanks or repeats.
pub(crate) fn list(text: &str) -> Vec<&str> {
    let mut seen = HashSet::new();
    let items = text.split([',', '\n']).map(trim);
    items
        .filter(|item| !item.is_empty() && seen.insert(*item))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn booleans() {
        let read = [" TRUE ", "False", "yes", "1", " "].map(boolean);
        assert_eq!(read, [Some(true), Some(false), None, None, None]);
    }

    #[test]
    fn integers() {
        let read = [" 42 ", "0x1F", "-0x10", "010"].map(integer);
        assert_eq!(read, [42, 31, -16, 10].map(Some));
        assert_eq!(["1k", "1.0", "", "2147483648"].map(integer), [None; 4]);
    }

    #[test]
    fn sizes() {
        let read = ["4096", "1k", "128M", "7e"].map(long_bytes);
        assert_eq!(read, [4096, 1024, 134_217_728, 7 << 60].map(Some));
        assert_eq!(
            ["128MB", "1.5g", "1 g", "8e", "", "é"].map(long_bytes),
            [None; 6]
        );
    }

    #[test]
    fn durations() {
        let in_seconds = |text| duration(text, Duration::from_secs(1));
        let read = ["100ms", "5M", "1d", "30", "2h", "3s", "4000us", "5000000ns"].map(in_seconds);
        let millis = [100, 300_000, 86_400_000, 30_000, 7_200_000, 3000, 4, 5];
        assert_eq!(read, millis.map(|ms| Some(Duration::from_millis(ms))));
        let bad = ["1.5s", "1h30m", "10 s", "-1", "18446744073709551615d"];
        assert_eq!(bad.map(in_seconds), [None; 5]);
    }

    #[test]
    fn lists() {
        assert_eq!(list("/a, /b,,/a"), ["/a", "/b"]);
        assert_eq!(list("\n  /a\n  /b c,\n"), ["/a", "/b c"]);
    }
}
