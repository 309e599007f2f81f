//! The kinds of value that `ibis.*` keys take. Each parser gets trimmed text.

use std::{
    fmt::Display, net::Ipv6Addr, ops::RangeInclusive, path::PathBuf, str::FromStr, time::Duration,
};

use ibis_protocol::{BackgroundProfile, Tenant};

use crate::{
    hadoop::{dirs, getters},
    show::show_size,
};

pub(crate) const KIB: u64 = 1 << 10;
pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const GIB: u64 = 1 << 30;

/// What `sockaddr_un` holds, less the final NUL.
const LONGEST_SOCKET_PATH: usize = 107;
const LONGEST_LIST: usize = 1024;

/// Why a value was not taken.
#[derive(Debug, PartialEq)]
pub(crate) enum Rejection {
    /// The settings cannot be used.
    Fatal(String),
    /// The default stands in, with a warning.
    Ignored(String),
}

pub(crate) type Parsed<T> = Result<T, Rejection>;

fn fatal(problem: impl Display) -> Rejection {
    Rejection::Fatal(problem.to_string())
}

pub(crate) fn parsed<T: FromStr<Err: Display>>(text: &str) -> Parsed<T> {
    text.parse().map_err(fatal)
}

/// As in Hadoop, a bad boolean is never an error.
pub(crate) fn boolean(text: &str) -> Parsed<bool> {
    getters::boolean(text).ok_or_else(|| Rejection::Ignored("expected true or false".into()))
}

pub(crate) fn auto<T>(parse: impl Fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<Option<T>> {
    move |text| match parse(text) {
        _ if text.eq_ignore_ascii_case("auto") => Ok(None),
        Err(Rejection::Fatal(problem)) => Err(fatal(problem + ", or auto")),
        other => other.map(Some),
    }
}

pub(crate) fn count(range: RangeInclusive<u32>) -> impl Fn(&str) -> Parsed<u32> {
    move |text| {
        let count = getters::integer(text).and_then(|number| u32::try_from(number).ok());
        count.filter(|count| range.contains(count)).ok_or_else(|| {
            fatal(format!(
                "expected a whole number from {} to {}",
                range.start(),
                range.end()
            ))
        })
    }
}

pub(crate) fn size(range: RangeInclusive<u64>) -> impl Fn(&str) -> Parsed<u64> {
    move |text| {
        let bytes = getters::long_bytes(text).and_then(|bytes| u64::try_from(bytes).ok());
        let bytes = bytes.or_else(|| spelt_size(text));
        bytes.filter(|bytes| range.contains(bytes)).ok_or_else(|| {
            let (least, most) = (show_size(*range.start()), show_size(*range.end()));
            fatal(format!(
                "expected a size from {least} to {most}, such as 4m or 4 MiB"
            ))
        })
    }
}

/// Hadoop's `getStorageSize` forms, and also a space or `iB`. Every unit is binary, as there.
fn spelt_size(text: &str) -> Option<u64> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let unit = unit.trim_start().to_ascii_lowercase();
    let names = [
        "byte", "kilobyte", "megabyte", "gigabyte", "terabyte", "petabyte", "exabyte",
    ];
    let power = names.iter().position(|name| {
        let ending = unit.strip_prefix(&name[..1]);
        let short = ending == Some("") || (*name != "byte" && matches!(ending, Some("b" | "ib")));
        short || unit.strip_suffix('s').unwrap_or(&unit) == *name
    })?;
    let bytes = number.parse::<f64>().ok()? * 1024f64.powi(power as i32);
    (bytes < i64::MAX as f64).then_some(bytes.round() as u64)
}

pub(crate) fn latency(text: &str) -> Parsed<Duration> {
    let range = Duration::from_micros(10)..=Duration::from_secs(10);
    getters::duration(text, Duration::from_millis(1))
        .filter(|time| range.contains(time))
        .ok_or_else(|| fatal("expected a time from 10us to 10s, such as 20ms or 500us"))
}

pub(crate) fn time(text: &str) -> Parsed<Duration> {
    let second = Duration::from_secs(1);
    getters::duration(text, second)
        .filter(|time| (second..=30 * 24 * 3600 * second).contains(time))
        .ok_or_else(|| fatal("expected a time from 1s to 30d, such as 30m or 6h"))
}

pub(crate) fn rate(text: &str) -> Parsed<u64> {
    crate::parse_rate(text).map_err(|error| fatal(error.expectation()))
}

/// A policy's latency target.
pub(crate) fn target(text: &str) -> Parsed<Duration> {
    crate::parse_latency(text).map_err(|error| fatal(error.expectation()))
}

/// In either spelling.
pub(crate) fn background_profile(text: &str) -> Parsed<BackgroundProfile> {
    let text = text.to_ascii_lowercase().replace([' ', '_'], "-");
    parsed(&text.replace("favor-", "favour-"))
}

pub(crate) fn tenants(text: &str) -> Parsed<Vec<Tenant>> {
    list(text, |item| Ok(item.trim().to_owned().into()))
}

pub(crate) fn socket_path(text: &str) -> Parsed<PathBuf> {
    let names_a_file = text.starts_with('/') && !text.ends_with('/');
    if !names_a_file || text.len() > LONGEST_SOCKET_PATH || text.contains(char::is_control) {
        return Err(fatal(format!(
            "expected the absolute path of a file, of at most {LONGEST_SOCKET_PATH} bytes"
        )));
    }
    if text.contains("${") {
        return Err(fatal("a variable in it is not set"));
    }
    Ok(text.into())
}

pub(crate) fn file_path(text: &str) -> Parsed<PathBuf> {
    if text.is_empty() || text.ends_with('/') || text.contains(char::is_control) {
        return Err(fatal("expected the path of a file"));
    }
    if text.contains("${") {
        return Err(fatal("a variable in it is not set"));
    }
    Ok(text.into())
}

pub(crate) fn dir_path(text: &str) -> Parsed<PathBuf> {
    match text.trim_end_matches('/') {
        "" => Err(fatal("expected the path of a directory")),
        path => file_path(path),
    }
}

pub(crate) fn optional_file(text: &str) -> Parsed<Option<PathBuf>> {
    (!text.is_empty()).then(|| file_path(text)).transpose()
}

pub(crate) fn optional_absolute_file(text: &str) -> Parsed<Option<PathBuf>> {
    match text {
        "" => Ok(None),
        _ if text.starts_with('/') => file_path(text).map(Some),
        _ => Err(fatal("expected the absolute path of a file")),
    }
}

pub(crate) fn optional_host(text: &str) -> Parsed<Option<String>> {
    match text {
        "" => Ok(None),
        _ if is_host(text) => Ok(Some(text.into())),
        _ => Err(fatal(
            "expected a name of letters, digits, dots, hyphens and underscores",
        )),
    }
}

fn list<T>(text: &str, parse: impl Fn(&str) -> Parsed<T>) -> Parsed<Vec<T>> {
    let items = getters::list(text);
    if items.len() > LONGEST_LIST {
        return Err(fatal(format!(
            "a list may have at most {LONGEST_LIST} items"
        )));
    }
    items.into_iter().map(parse).collect()
}

pub(crate) fn absolute_dirs(text: &str) -> Parsed<Vec<PathBuf>> {
    list(text, |item| {
        let dir = dirs::local_dir(item).ok().filter(|dir| dir.is_absolute());
        dir.ok_or_else(|| fatal("expected absolute local paths, with commas between them"))
    })
}

pub(crate) fn data_dirs(text: &str) -> Parsed<Vec<PathBuf>> {
    let dirs = list(text, |item| dirs::data_dir(item).map_err(fatal))?;
    Ok(dirs.into_iter().flatten().collect())
}

pub(crate) fn local_dirs(text: &str) -> Parsed<Vec<PathBuf>> {
    list(text, |item| dirs::local_dir(item).map_err(fatal))
}

/// A host name, an IPv4 address, or an IPv6 address in brackets.
pub(crate) fn is_host(text: &str) -> bool {
    match text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(inside) => inside.parse::<Ipv6Addr>().is_ok(),
        None => {
            let plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
            (1..=253).contains(&text.len()) && text.chars().all(plain)
        }
    }
}

pub(crate) fn address(text: &str) -> Parsed<String> {
    match text
        .rsplit_once(':')
        .map(|(host, port)| (host, port.parse::<u16>()))
    {
        Some((host, Ok(port))) if is_host(host) => Ok(format!("{host}:{port}")),
        _ => Err(fatal(
            "expected host:port, with a port up to 65535, such as 127.0.0.1:9890",
        )),
    }
}

pub(crate) fn addresses(text: &str) -> Parsed<Vec<String>> {
    list(text, |item| match address(item)? {
        any_port if any_port.ends_with(":0") => Err(fatal(
            "expected a port from 1 to 65535, since agents could not find a broker at port 0",
        )),
        address => Ok(address),
    })
}

pub(crate) fn words(text: &str) -> Parsed<Vec<String>> {
    list(text, |item| Ok(item.into()))
}

fn user(text: &str) -> Parsed<String> {
    let odd = |c: char| c.is_whitespace() || c.is_control() || ",;:/{}".contains(c);
    if text.len() > 256 || text.contains(odd) {
        return Err(fatal(
            "expected a Unix user name, or in a list, names with commas between",
        ));
    }
    Ok(text.into())
}

pub(crate) fn optional_user(text: &str) -> Parsed<Option<String>> {
    (!text.is_empty()).then(|| user(text)).transpose()
}

pub(crate) fn users(text: &str) -> Parsed<Vec<String>> {
    list(text, user)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_hadoops_suffixes_and_spelt_out_ones() {
        let any = size(0..=u64::MAX);
        for text in [
            "16777216",
            "16m",
            "16384K",
            "16MB",
            "16 MiB",
            "16 mb",
            "16megabytes",
        ] {
            assert_eq!(any(text), Ok(16 * MIB), "{text}");
        }
        for (text, bytes) in [("1.5GB", 1_610_612_736), ("2k", 2048), ("10bytes", 10)] {
            assert_eq!(any(text), Ok(bytes), "{text}");
        }
        for text in [
            "", "MB", "-1m", "1,5m", "16 MBs", "1bb", "8e", "1.2.3m", "1.5", "16 m b",
        ] {
            assert!(any(text).is_err(), "{text}");
        }
    }

    #[test]
    fn addresses_need_a_host_and_a_port() {
        for text in ["a-b.example:1", "0.0.0.0:0", "[::1]:65535"] {
            assert_eq!(address(text).as_deref(), Ok(text));
        }
        for text in [
            "host",
            ":1",
            "h:",
            "h:65536",
            "http://h:1",
            "::1:80",
            "a b:1",
            "${h}:1",
        ] {
            assert!(address(text).is_err(), "{text}");
        }
    }
}
